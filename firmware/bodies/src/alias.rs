//! A user's functional aliases as presence information (RFC 3863, TS 24.379 9A.3.1).

use crate::{
    Body, Error, Presence, pidf,
    xml::{self, Element, Writer, keywords},
};

pub(crate) const EXTENSIONS: &str = "urn:3gpp:ns:mcpttPresInfoFA:1.0";

keywords! {
    Status {
        Activating = "activating",
        Activated = "activated",
        Deactivating = "deactivating",
        TakeOverPossible = "take-over-possible",
    }
}

/// The per-user form. It shares its media type with [`Presence`]; [`AliasPresence::is_in`] tells them apart.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AliasPresence {
    /// The MCPTT ID.
    pub entity: String,
    /// The client ID.
    pub tuple_id: String,
    pub aliases: Vec<Alias>,
    pub take_over: bool,
    /// `<p-id-fa>`: names a PUBLISH, so that its sender can recognise the NOTIFY that follows from it.
    pub p_id: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Alias {
    pub id: String,
    pub status: Option<Status>,
}

impl AliasPresence {
    /// Whether a PIDF document is about aliases and not about affiliation. One that gives up every alias may show
    /// that only by the namespace it declares. One that cannot be read is not.
    pub fn is_in(bytes: &[u8]) -> bool {
        let of_aliases = |element: &Element| {
            ["functionalAlias", "take-over", "p-id-fa"].contains(&element.name.as_str()) || element.declares(EXTENSIONS)
        };
        let of_affiliation = |element: &Element| ["affiliation", "p-id"].contains(&element.local_name());
        parse(bytes).is_ok_and(|root| root.has(&of_aliases) && !root.has(&of_affiliation))
    }
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Element, Error> {
    xml::parse(bytes, "presence", &[pidf::NAMESPACE, EXTENSIONS])
}

impl Body for AliasPresence {
    const CONTENT_TYPE: &'static str = Presence::CONTENT_TYPE;

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = parse(bytes)?;
        let mut presence = Self {
            entity: root.require_attribute("entity")?,
            tuple_id: root.child("tuple").map_or(Ok(None), |tuple| tuple.attribute("id"))?.unwrap_or_default(),
            p_id: root.get("p-id-fa")?,
            ..Self::default()
        };
        for parent in root.all("tuple").flat_map(|tuple| tuple.all("status").chain([tuple])).chain([&root]) {
            presence.take_over |= parent.get("take-over")?.unwrap_or(false);
            for alias in parent.all("functionalAlias") {
                let (id, status) = (alias.require_attribute("functionalAliasID")?, alias.attribute("status")?);
                presence.aliases.push(Alias { id, status });
            }
        }
        Ok(presence)
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("presence", pidf::NAMESPACE, |root| {
            root.attribute("xmlns:mcpttPIFA10", EXTENSIONS).attribute("entity", &self.entity);
            root.child("tuple", |tuple| {
                tuple.attribute("id", &self.tuple_id).child("status", |status| {
                    for alias in &self.aliases {
                        status.child("mcpttPIFA10:functionalAlias", |out| {
                            out.attribute("functionalAliasID", &alias.id).optional_attribute("status", &alias.status);
                        });
                    }
                    status.plain("mcpttPIFA10:take-over", self.take_over.then_some(&true));
                });
            });
            root.plain("mcpttPIFA10:p-id-fa", &self.p_id);
        })
    }
}
