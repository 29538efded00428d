use crate::{
    Body, Error, Part,
    xml::{self, Element, Writer},
};

pub(crate) const NAMESPACE: &str = "urn:ietf:params:xml:ns:resource-lists";

/// The targets of a request (RFC 4826, RFC 5366).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ResourceLists {
    /// The entries of every list, nested ones included, in document order.
    pub uris: Vec<String>,
}

impl ResourceLists {
    /// The list as a part with the disposition that RFC 5366 asks for.
    pub fn to_recipient_list(&self) -> Part {
        Part {
            media_type: Self::CONTENT_TYPE.to_owned(),
            disposition: Some("recipient-list".to_owned()),
            content_id: None,
            content: self.to_bytes(),
        }
    }

    fn collect(&mut self, list: &Element) -> Result<(), Error> {
        for child in &list.children {
            match child.name.as_str() {
                "entry" => self.uris.push(child.require_attribute("uri")?),
                "list" => self.collect(child)?,
                _ => {}
            }
        }
        Ok(())
    }
}

impl Body for ResourceLists {
    const CONTENT_TYPE: &'static str = "application/resource-lists+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut lists = Self::default();
        lists.collect(&xml::parse(bytes, "resource-lists", &[NAMESPACE])?)?;
        Ok(lists)
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("resource-lists", NAMESPACE, |root| {
            root.child("list", |list| {
                for uri in &self.uris {
                    list.child("entry", |entry| {
                        entry.attribute("uri", uri);
                    });
                }
            });
        })
    }
}
