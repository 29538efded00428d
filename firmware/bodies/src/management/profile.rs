use super::{Ruleset, policy};
use crate::{
    Error,
    xml::{self, Element},
};

const NAMESPACE: &str = "urn:3gpp:mcptt:user-profile:1.0";

/// What a server needs of an MCPTT user profile (TS 24.484 8.3.2).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UserProfile {
    pub user_id: Option<String>,
    /// `<Status>`.
    pub enabled: bool,
    pub organisation: Option<String>,
    pub priority: Option<u8>,
    pub max_calls: Option<u32>,
    pub max_affiliations: Option<u32>,
    pub max_authorisations: Option<u32>,
    pub implicit_affiliations: Vec<String>,
    /// This and the next two are set only where the entry is a `DedicatedGroup`.
    pub emergency_group: Option<String>,
    pub imminent_peril_group: Option<String>,
    pub alert_group: Option<String>,
    pub remote_group_selection: Vec<String>,
    pub ruleset: Ruleset,
}

impl UserProfile {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "mcptt-user-profile", &[NAMESPACE, policy::NAMESPACE])?;
        let absent = Element::default();
        let calls = root.at(&["Common", "MCPTT-group-call"]).unwrap_or(&absent);
        let on_network = root.child("OnNetwork").unwrap_or(&absent);
        Ok(Self {
            user_id: root.get_at(&["Common", "MCPTTUserID", "uri-entry"])?,
            enabled: root.get("Status")?.unwrap_or(true),
            organisation: root.get_at(&["Common", "MissionCriticalOrganization"])?,
            priority: calls.get("Priority")?,
            max_calls: calls.get("MaxSimultaneousCallsN6")?,
            max_affiliations: on_network.get("MaxAffiliationsN2")?,
            max_authorisations: on_network.get("user-max-simultaneous-authorizations")?,
            implicit_affiliations: entries(on_network, "ImplicitAffiliations")?,
            emergency_group: dedicated_group(calls.at(&["EmergencyCall", "MCPTTGroupInitiation", "entry"]))?,
            imminent_peril_group: dedicated_group(calls.at(&["ImminentPerilCall", "MCPTTGroupInitiation", "entry"]))?,
            alert_group: dedicated_group(calls.at(&["EmergencyAlert", "entry"]))?,
            remote_group_selection: entries(on_network, "RemoteGroupSelectionURIList")?,
            ruleset: Ruleset::read(&root)?,
        })
    }
}

fn entries(parent: &Element, list: &str) -> Result<Vec<String>, Error> {
    parent.all_extended(list).flat_map(|list| list.all("entry")).map(|entry| entry.require("uri-entry")).collect()
}

fn dedicated_group(entry: Option<&Element>) -> Result<Option<String>, Error> {
    match entry {
        Some(entry) if entry.attribute::<String>("entry-info")?.as_deref() == Some("DedicatedGroup") => {
            entry.require("uri-entry").map(Some)
        }
        _ => Ok(None),
    }
}
