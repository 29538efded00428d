use super::{Value, read::same_namespace};
use crate::{Error, error::excerpt};

/// Starts the name of an element from a namespace that the document does not know.
pub(super) const FOREIGN: &str = "other:";

/// An element. Names are local, and text and attribute values are trimmed.
#[derive(Debug, Default)]
pub(crate) struct Element {
    pub(crate) name: String,
    pub(crate) line: usize,
    pub(crate) attributes: Vec<(String, String)>,
    /// The namespaces that it declares.
    pub(crate) namespaces: Vec<String>,
    pub(crate) children: Vec<Element>,
    pub(crate) text: String,
}

impl Element {
    /// The name, in whichever namespace.
    pub(crate) fn local_name(&self) -> &str {
        self.name.trim_start_matches(FOREIGN)
    }

    pub(crate) fn declares(&self, namespace: &str) -> bool {
        self.namespaces.iter().any(|declared| same_namespace(namespace, declared))
    }

    /// Whether this element, or one at any depth inside it, is `wanted`.
    pub(crate) fn has(&self, wanted: &impl Fn(&Element) -> bool) -> bool {
        wanted(self) || self.children.iter().any(|child| child.has(wanted))
    }

    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// Children of this name, with those inside `<anyExt>`: 3GPP releases and handsets disagree on which go where.
    pub(crate) fn all_extended<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.all(name).chain(self.extensions().flat_map(move |extension| extension.all(name)))
    }

    fn extensions(&self) -> impl Iterator<Item = &Element> {
        // TS 24.379 also spells it <anyEXT>.
        self.children.iter().filter(|child| child.name.eq_ignore_ascii_case("anyExt"))
    }

    pub(crate) fn child<'a>(&'a self, name: &'a str) -> Option<&'a Element> {
        self.all(name).next().or_else(|| self.extensions().find_map(|extension| extension.all(name).next()))
    }

    /// The first element down this path of names.
    pub(crate) fn at<'a>(&'a self, path: &[&'a str]) -> Option<&'a Element> {
        path.iter().try_fold(self, |element, name| element.child(name))
    }

    /// The element's value, whether it is plain text or wrapped in a child such as `<mcpttURI>`. Empty is `None`.
    pub(crate) fn value<T: Value>(&self) -> Result<Option<T>, Error> {
        let wrappers = self.children.iter().filter(|child| !child.name.starts_with(FOREIGN));
        let mut texts = std::iter::once(self).chain(wrappers).map(|element| element.text.as_str());
        texts.find(|text| !text.is_empty()).map(|text| self.convert(text, None)).transpose()
    }

    /// The value of the first child of this name.
    pub(crate) fn get<T: Value>(&self, name: &str) -> Result<Option<T>, Error> {
        self.child(name).map_or(Ok(None), Element::value)
    }

    /// The same for an optional element to which a later release may add values. One that is not known is passed over.
    pub(crate) fn get_if_known<T: Value>(&self, name: &str) -> Result<Option<T>, Error> {
        self.get(name).or_else(|error| if matches!(error, Error::Encrypted) { Err(error) } else { Ok(None) })
    }

    pub(crate) fn get_at<T: Value>(&self, path: &[&str]) -> Result<Option<T>, Error> {
        self.at(path).map_or(Ok(None), Element::value)
    }

    pub(crate) fn get_all<T: Value>(&self, name: &str) -> Result<Vec<T>, Error> {
        self.all_extended(name).filter_map(|child| child.value().transpose()).collect()
    }

    pub(crate) fn require<T: Value>(&self, name: &str) -> Result<T, Error> {
        self.get(name)?.ok_or_else(|| self.error(format_args!("has no <{name}>")))
    }

    pub(crate) fn attribute<T: Value>(&self, name: &str) -> Result<Option<T>, Error> {
        let found = self.attributes.iter().find(|(key, value)| key == name && !value.is_empty());
        found.map(|(_, value)| self.convert(value, Some(name))).transpose()
    }

    pub(crate) fn require_attribute<T: Value>(&self, name: &str) -> Result<T, Error> {
        self.attribute(name)?.ok_or_else(|| self.error(format_args!("has no \"{name}\" attribute")))
    }

    /// An error about this element; `problem` follows its name.
    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::Xml { line: self.line, cause: format!("<{}> {problem}", excerpt(self.local_name())) }
    }

    fn convert<T: Value>(&self, text: &str, attribute: Option<&str>) -> Result<T, Error> {
        T::read(text).ok_or_else(|| {
            let subject = attribute.map(|name| format!("attribute \"{name}\" ")).unwrap_or_default();
            self.error(format_args!("{subject}is \"{}\", which is not {}", excerpt(text), T::EXPECTED))
        })
    }
}
