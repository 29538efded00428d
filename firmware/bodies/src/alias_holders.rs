//! Who holds one functional alias, as servers tell each other (TS 24.379 9A.3.1, 9A.3.2).

use std::time::SystemTime;

use crate::{
    Body, Error, Presence,
    alias::{EXTENSIONS, Status, parse},
    pidf,
    xml::Writer,
};

/// The per-alias form of [`AliasPresence`](crate::AliasPresence).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AliasHolders {
    pub alias: String,
    /// The one user that it is about, who is then the tuple's ID in place of the alias. It is only written.
    pub about: Option<String>,
    /// Those that are written with no status, or as activated or activating.
    pub users: Vec<String>,
    /// It is only written.
    pub expires: Option<SystemTime>,
    pub take_over: bool,
    pub p_id: Option<String>,
}

impl AliasHolders {
    pub fn new(alias: &str, users: Vec<String>) -> Self {
        Self { alias: alias.to_owned(), users, ..Self::default() }
    }
}

impl Body for AliasHolders {
    const CONTENT_TYPE: &'static str = Presence::CONTENT_TYPE;

    /// The clauses disagree on whether a tuple stands for the alias or for a user, so both are read.
    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = parse(bytes)?;
        let mut holders =
            Self { alias: root.require_attribute("entity")?, p_id: root.get("p-id-fa")?, ..Self::default() };
        holders.take_over = root.get("take-over")?.unwrap_or(false);
        for tuple in root.all("tuple") {
            let tuple_user = tuple.attribute::<String>("id")?.filter(|id| *id != holders.alias);
            for parent in tuple.all("status").chain([tuple]) {
                holders.take_over |= parent.get("take-over")?.unwrap_or(false);
                for entry in parent.all("functionalAlias") {
                    if let None | Some(Status::Activated | Status::Activating) = entry.attribute("status")? {
                        holders.users.extend(entry.attribute("user")?.or_else(|| tuple_user.clone()));
                    }
                }
            }
        }
        Ok(holders)
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("presence", pidf::NAMESPACE, |root| {
            root.attribute("xmlns:mcpttPIFA10", EXTENSIONS).attribute("entity", &self.alias);
            if self.about.is_none() || !self.users.is_empty() {
                root.child("tuple", |tuple| {
                    tuple.attribute("id", self.about.as_ref().unwrap_or(&self.alias)).child("status", |status| {
                        for user in &self.users {
                            status.child("mcpttPIFA10:functionalAlias", |out| {
                                out.attribute("user", user).optional_attribute("expires", &self.expires);
                            });
                        }
                        status.plain("mcpttPIFA10:take-over", self.take_over.then_some(&true));
                    });
                });
            }
            root.plain("mcpttPIFA10:p-id-fa", &self.p_id);
        })
    }
}
