use crate::{
    Body, Error, pidf,
    xml::{self, Writer},
};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:simple-filter";

/// What a subscriber to affiliation status wants to be told (RFC 4661, TS 24.379 9.3.2).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SimpleFilter {
    /// The one tuple wanted: a client ID in a per-user subscription, an MCPTT ID in a per-group one.
    pub tuple_id: Option<String>,
    /// Every other `<include>` expression, as written. These ask for a group's dynamic data.
    pub includes: Vec<String>,
}

impl Body for SimpleFilter {
    const CONTENT_TYPE: &'static str = "application/simple-filter+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "filter-set", &[NAMESPACE])?;
        let mut filter = Self::default();
        for what in root.all("filter").flat_map(|filter| filter.all("what")) {
            for include in what.get_all::<String>("include")? {
                match tuple_id(&include) {
                    Some(id) if filter.tuple_id.is_none() => filter.tuple_id = Some(id.to_owned()),
                    _ => filter.includes.push(include),
                }
            }
        }
        Ok(filter)
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.write(("mcpttPI10", pidf::EXTENSIONS))
    }
}

impl SimpleFilter {
    /// For a subscription to a functional alias (TS 24.379 9A.3.2.2), whose tuple is a user or the alias itself.
    pub fn to_bytes_for_aliases(&self) -> Vec<u8> {
        self.write(("mcpttPIFA10", crate::alias::EXTENSIONS))
    }

    fn write(&self, extensions: (&str, &str)) -> Vec<u8> {
        let tuple = self.tuple_id.as_ref().map(|id| format!("//pidf:presence/pidf:tuple[@id=\"{id}\"]"));
        Writer::document("filter-set", NAMESPACE, |root| {
            root.child("ns-bindings", |bindings| {
                for (prefix, urn) in [("pidf", pidf::NAMESPACE), extensions] {
                    bindings.child("ns-binding", |binding| {
                        binding.attribute("prefix", prefix).attribute("urn", urn);
                    });
                }
            });
            root.child("filter", |filter| {
                filter.attribute("id", "1");
                filter.child("what", |what| what.plain("include", tuple.iter().chain(&self.includes)));
            });
        })
    }
}

/// The ID in `...tuple[@id="ID"]`, with either kind of quote.
fn tuple_id(expression: &str) -> Option<&str> {
    let (_, predicate) = expression.split_once("tuple[")?;
    let quoted = predicate.strip_suffix(']')?.trim().strip_prefix("@id")?.trim_start().strip_prefix('=')?.trim_start();
    ['"', '\''].into_iter().find_map(|quote| quoted.strip_prefix(quote)?.strip_suffix(quote))
}
