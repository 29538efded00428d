//! The URI of a user, a group or a functional alias, parsed once.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Compares, sorts and hashes by its canonical form, and prints as it was written. A clone allocates nothing.
#[derive(Clone)]
pub(crate) struct Id(Arc<Forms>);

struct Forms {
    spelling: Box<str>,
    /// `None` if it is the spelling.
    canonical: Option<Box<str>>,
    domain: Option<Box<str>>,
}

impl Id {
    /// Text that is no URI equals only itself.
    pub(crate) fn new(text: impl AsRef<str>) -> Self {
        let text = text.as_ref();
        let uri = sip::Uri::parse(text).ok();
        Self(Arc::new(Forms {
            spelling: text.into(),
            canonical: uri.as_ref().map(sip::Uri::identity).filter(|canonical| canonical != text).map(Into::into),
            domain: uri.map(|uri| uri.host().to_ascii_lowercase().into()),
        }))
    }

    /// For an element that a body may lack. The empty ID names no one.
    pub(crate) fn or_empty(text: Option<&String>) -> Self {
        Self::new(text.map_or("", String::as_str))
    }

    pub(crate) fn all(texts: &[String]) -> Vec<Self> {
        texts.iter().map(Self::new).collect()
    }

    /// The spelling.
    pub(crate) fn as_str(&self) -> &str {
        &self.0.spelling
    }

    pub(crate) fn canonical(&self) -> &str {
        self.0.canonical.as_deref().unwrap_or(&self.0.spelling)
    }

    /// The same ID, spelt in its canonical form.
    pub(crate) fn to_canonical(&self) -> Self {
        match self.0.canonical.clone() {
            Some(spelling) => Self(Arc::new(Forms { spelling, canonical: None, domain: self.0.domain.clone() })),
            None => self.clone(),
        }
    }

    /// In lower case, and empty unless the scheme is `sip` or `sips`. `None` if the text is no URI.
    pub(crate) fn domain(&self) -> Option<&str> {
        self.0.domain.as_deref()
    }

    /// For text that is only compared, such as a setting. It is parsed unless it has the same spelling.
    pub(crate) fn is_named_by(&self, text: &str) -> bool {
        self.as_str() == text || self.canonical() == canonical(text)
    }

    pub(crate) fn is_listed_in(&self, list: &[String]) -> bool {
        list.iter().any(|entry| self.is_named_by(entry))
    }
}

/// Compares two URIs of which neither is kept as an [`Id`], such as a service identity and a Request-URI.
pub(crate) fn same_identity(a: &str, b: &str) -> bool {
    a == b || canonical(a) == canonical(b)
}

fn canonical(text: &str) -> String {
    sip::Uri::parse(text).map_or_else(|_| text.to_owned(), |uri| uri.identity())
}

impl PartialEq for Id {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.canonical() == other.canonical()
    }
}

impl Eq for Id {}

impl Ord for Id {
    fn cmp(&self, other: &Self) -> Ordering {
        self.canonical().cmp(other.canonical())
    }
}

impl PartialOrd for Id {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Id {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.canonical().hash(state);
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// This text names the stored row of an alias or a regroup, and so decides the order in which they are restored.
impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::new)
    }
}

#[cfg(test)]
mod tests {
    use std::hash::{BuildHasher, RandomState};

    use super::*;

    const PLAIN: &str = "sip:chief@fire.example";
    const ODD: &str = "SIP:%63hief@Fire.Example;user=ip";

    #[test]
    fn two_spellings_are_one_id() {
        let (plain, odd, hasher) = (Id::new(PLAIN), Id::new(ODD), RandomState::new());
        assert_eq!(plain, odd);
        assert_eq!(plain.cmp(&odd), Ordering::Equal);
        assert_eq!(hasher.hash_one(&plain), hasher.hash_one(&odd));
        assert!(plain.is_listed_in(&["sip:engine@fire.example".into(), ODD.into()]));
        assert!(!plain.is_named_by("sip:Chief@fire.example"));
    }

    #[test]
    fn it_sorts_by_the_canonical_form() {
        assert!(Id::new("sip:a@fire.example") < Id::new(ODD));
    }

    #[test]
    fn it_is_printed_and_stored_as_written() {
        let (id, quoted) = (Id::new(ODD), format!("{ODD:?}"));
        assert_eq!(id.to_string(), ODD);
        assert_eq!(format!("{id:?}"), quoted);
        assert_eq!(serde_json::to_string(&id).unwrap(), quoted);
        assert_eq!(serde_json::from_str::<Id>(&quoted).unwrap().as_str(), ODD);
        assert_eq!(id.to_canonical().as_str(), PLAIN);
    }

    #[test]
    fn the_domain_has_no_capitals_and_no_port() {
        assert_eq!(Id::new("sip:chief@Fire.Example:5070").domain(), Some("fire.example"));
        assert_eq!(Id::new("tel:+15550100").domain(), Some(""));
    }

    #[test]
    fn text_that_is_no_uri_equals_only_itself() {
        assert_eq!(Id::new("the chief"), Id::new("the chief"));
        assert_ne!(Id::new("the chief"), Id::new("The Chief"));
        assert_eq!(Id::new("the chief").domain(), None);
    }
}
