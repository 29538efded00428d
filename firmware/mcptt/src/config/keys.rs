//! Whether and how calls are protected with keys (TS 33.180).

use std::collections::HashSet;
use std::time::Duration;

use super::{Config, Group};
use crate::documents::XCAP_PATH;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protection {
    /// A handset is served with or without keys.
    #[default]
    Optional,
    Required,
}

/// Whose key sets handsets use, and where they fetch them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyServer {
    Own,
    /// An outside one, whose key sets the gateway has imported and hands out.
    Imported,
    /// An outside one at this HTTPS address.
    At(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Keys {
    pub kms: KeyServer,
    pub protection: Protection,
    /// Whether voice may be opened and sealed again between the groups of a patch (TS 33.180 annex L).
    pub reseal: bool,
    /// How long the root of the group keys is used before a new one is made.
    pub group_key_lifetime: Duration,
}

impl Keys {
    pub fn new(protection: Protection) -> Self {
        Self { kms: KeyServer::Own, protection, reseal: false, group_key_lifetime: Duration::from_secs(30 * 86_400) }
    }
}

impl Config {
    /// Every name under which a handset may seal a key for the gateway, the usual one first. The standards give the
    /// server its domain and its service identities, and the group server a SIP URI and an HTTP one.
    pub fn key_identities(&self) -> Vec<String> {
        let mut all = self.service_identities.clone();
        all.extend([format!("sip:mcptt@{}", self.domain), self.domain.clone(), format!("sip:{}", self.domain)]);
        all.extend(
            [&self.pre_established_identity, &self.terminating_identity, &self.controlling_identity].map(String::clone),
        );
        all.push(crate::messages::service_identity(&self.domain));
        if let Some(origin) = &self.web_origin {
            all.extend(["", XCAP_PATH, &format!("{XCAP_PATH}/")].map(|path| format!("{origin}{path}")));
        }
        let mut seen = HashSet::new();
        all.retain(|identity| !identity.is_empty() && seen.insert(identity.clone()));
        all
    }

    /// Whether every handset must have keys.
    pub fn requires_protection(&self) -> bool {
        self.keys.as_ref().is_some_and(|keys| keys.protection == Protection::Required)
    }

    /// Whether only a handset with keys may take part in the group.
    pub fn requires_protection_in(&self, group: &Group) -> bool {
        self.requires_protection() || group.protection == Protection::Required
    }
}
