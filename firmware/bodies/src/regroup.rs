//! Regrouping with a preconfigured group (TS 24.379 F.7).

use crate::{
    Body, Error,
    xml::{self, Writer, keywords},
};

const NAMESPACE: &str = "urn:3gpp:ns:preconfiguredRegroup:1.0";

keywords! {
    /// What is to become of the regroup.
    Action {
        Create = "create",
        Remove = "remove",
    }
}

/// A request to create or remove a regroup, or the news of one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Regroup {
    pub action: Option<Action>,
    /// The identity of the temporary group.
    pub uri: String,
    /// The group whose configuration it takes.
    pub preconfigured: Option<String>,
    pub groups: Vec<String>,
    pub users: Vec<String>,
}

impl Body for Regroup {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcptt-regroup+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "mcpttregroup", &[NAMESPACE])?;
        let params = root.child("mcpttregroup-Params").unwrap_or(&root);
        let list = |name, item| params.child(name).map_or(Ok(Vec::new()), |list| list.get_all(item));
        Ok(Self {
            action: params.get("regroup-action")?,
            uri: params.require("mcptt-regroup-uri")?,
            preconfigured: params.child("preconfig-group-id").unwrap_or(params).get("preconfigured-group")?,
            groups: list("groups-for-regroup", "group")?,
            users: list("users-for-regroup", "user")?,
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("mcpttregroup", NAMESPACE, |root| {
            root.child("mcpttregroup-Params", |params| {
                params.child("preconfig-group-id", |id| id.plain("preconfigured-group", &self.preconfigured));
                params.child("mcptt-regroup-uri", |uri| uri.plain("mcptt-regroup-uri", [&self.uri]));
                params.child_unless_empty("groups-for-regroup", |list| list.plain("group", &self.groups));
                params.child_unless_empty("users-for-regroup", |list| list.plain("user", &self.users));
                // The schema requires the element even where there is no action.
                params.child("regroup-action", |element| self.action.iter().for_each(|action| element.text(action)));
            });
        })
    }
}
