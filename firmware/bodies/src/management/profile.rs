use super::{CallForwarding, OWN_NAMESPACE, Ruleset, policy};
use crate::{
    Error,
    xml::{self, Element},
};

pub(super) const NAMESPACE: &str = "urn:3gpp:mcptt:user-profile:1.0";

/// What a server needs of an MCPTT user profile (TS 24.484 8.3.2).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UserProfile {
    pub user_id: Option<String>,
    /// That of `<MCPTTUserID>`.
    pub display_name: Option<String>,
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
    /// `<PrivateCallList>`: whom the user may call.
    pub private_call_list: Vec<String>,
    /// `<IncomingPrivateCallList>`: who may call the user.
    pub incoming_private_call_list: Vec<String>,
    /// This and the next are set only where the entry is `UsePreConfigured`.
    pub emergency_private_recipient: Option<String>,
    pub private_alert_recipient: Option<String>,
    pub functional_aliases: Vec<AliasEntry>,
    pub forwarding: Option<CallForwarding>,
    /// `<AllowedMCPTTIdsForCallTransfer>`.
    pub transfer_users: Vec<String>,
    /// `<AllowedFunctionalAliasesForCallTransfer>`.
    pub transfer_aliases: Vec<String>,
    pub ruleset: Ruleset,
    /// `<MCPTTGroupInfo>`.
    pub groups: Vec<String>,
    /// Where a call for help goes if no group is dedicated to it and none is selected.
    pub fallback_group: Option<String>,
    /// `<MaxSimultaneousTransmissionsN7>`.
    pub max_transmissions: Option<u32>,
    /// Talkgate's own element: the rights that 3GPP leaves to local policy, and that the user lacks.
    pub withheld: Vec<String>,
    /// Each group that is joined on entering a region, and left on leaving it. It is only written.
    pub group_regions: Vec<(String, super::Region)>,
}

/// A functional alias that the user may activate. An empty list restricts nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AliasEntry {
    pub id: String,
    /// `<ListOfAllowedFAsToCall>`.
    pub may_call: Vec<String>,
    /// `<ListOfAllowedFAsToBeCalledFrom>`.
    pub may_be_called_from: Vec<String>,
}

impl UserProfile {
    pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-user-profile+xml";

    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "mcptt-user-profile", &[NAMESPACE, policy::NAMESPACE, OWN_NAMESPACE])?;
        let absent = Element::default();
        let calls = root.at(&["Common", "MCPTT-group-call"]).unwrap_or(&absent);
        let private = root.at(&["Common", "PrivateCall"]).unwrap_or(&absent);
        let on_network = root.child("OnNetwork").unwrap_or(&absent);
        Ok(Self {
            group_regions: Vec::new(),
            user_id: root.get_at(&["Common", "MCPTTUserID", "uri-entry"])?,
            display_name: root.at(&["Common", "MCPTTUserID"]).unwrap_or(&absent).get_if_known("display-name")?,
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
            private_call_list: private_call_uris(private, "PrivateCallList")?,
            incoming_private_call_list: private_call_uris(on_network, "IncomingPrivateCallList")?,
            emergency_private_recipient: preconfigured(private.at(&[
                "EmergencyCall",
                "MCPTTPrivateRecipient",
                "entry",
            ]))?,
            private_alert_recipient: preconfigured(on_network.at(&["PrivateEmergencyAlert", "entry"]))?,
            functional_aliases: on_network
                .all_extended("FunctionalAliasList")
                .flat_map(|list| list.all("entry").map(move |entry| AliasEntry::read(list, entry)))
                .collect::<Result<_, _>>()?,
            forwarding: CallForwarding::read(on_network)?,
            transfer_users: entries(on_network, "AllowedMCPTTIdsForCallTransfer")?,
            transfer_aliases: entries(on_network, "AllowedFunctionalAliasesForCallTransfer")?,
            ruleset: Ruleset::read(&root)?,
            // A gateway applies none of these three, so a fault in them does not refuse an agency's export.
            groups: entries(on_network, "MCPTTGroupInfo").unwrap_or_default(),
            fallback_group: [&["EmergencyCall", "MCPTTGroupInitiation", "entry"][..], &["EmergencyAlert", "entry"]]
                .into_iter()
                .find_map(|path| uri_if_used_as(calls.at(path), "UseCurrentlySelectedGroup").ok()?),
            max_transmissions: on_network.get_if_known("MaxSimultaneousTransmissionsN7").unwrap_or_default(),
            withheld: root.get_all("withheld")?,
        })
    }
}

impl AliasEntry {
    /// TS 24.484 has the two lists in the alias's entry (8.3.2.1) and beside the entries (8.3.2.7). The nearer counts.
    fn read(list: &Element, entry: &Element) -> Result<Self, Error> {
        let allowed = |name| entries(if entry.child(name).is_some() { entry } else { list }, name);
        Ok(Self {
            id: entry.require("uri-entry")?,
            may_call: allowed("ListOfAllowedFAsToCall")?,
            may_be_called_from: allowed("ListOfAllowedFAsToBeCalledFrom")?,
        })
    }
}

fn entries(parent: &Element, list: &str) -> Result<Vec<String>, Error> {
    uris(parent, list, "entry")
}

fn private_call_uris(parent: &Element, list: &str) -> Result<Vec<String>, Error> {
    uris(parent, list, "PrivateCallURI")
}

fn uris(parent: &Element, list: &str, item: &str) -> Result<Vec<String>, Error> {
    parent.all_extended(list).flat_map(|list| list.all(item)).map(|entry| entry.require("uri-entry")).collect()
}

fn dedicated_group(entry: Option<&Element>) -> Result<Option<String>, Error> {
    uri_if_used_as(entry, "DedicatedGroup")
}

fn preconfigured(entry: Option<&Element>) -> Result<Option<String>, Error> {
    uri_if_used_as(entry, "UsePreConfigured")
}

fn uri_if_used_as(entry: Option<&Element>, usage: &str) -> Result<Option<String>, Error> {
    match entry {
        Some(entry) if entry.attribute::<String>("entry-info")?.as_deref() == Some(usage) => {
            entry.require("uri-entry").map(Some)
        }
        _ => Ok(None),
    }
}
