use std::time::Duration;

use super::{OWN_NAMESPACE, Ruleset, policy};
use crate::{
    Error, resource_lists,
    xml::{self, Element},
};

pub(super) const NAMESPACE: &str = "urn:oma:xml:poc:list-service";
pub(super) const XDM_NAMESPACE: &str = "urn:oma:xml:xdm:extensions";
pub(super) const MCPTT_NAMESPACE: &str = "urn:3gpp:ns:mcpttGroupInfo:1.0";

/// TS 24.481 table 7.2.2-2, and our own.
const NAMESPACES: &[&str] = &[
    NAMESPACE,
    resource_lists::NAMESPACE,
    policy::NAMESPACE,
    "urn:oma:xml:xdm:common-policy",
    XDM_NAMESPACE,
    MCPTT_NAMESPACE,
    OWN_NAMESPACE,
];

/// What a server needs of one `<list-service>` of a group document (TS 24.481 7.2.2). Fields are named after its
/// elements, without `on-network-`, and a `bool` has the default that 7.2.8 gives it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupDocument {
    pub uri: String,
    pub display_name: Option<String>,
    pub members: Vec<Member>,
    /// True for a prearranged group, false for a chat group.
    pub invite_members: bool,
    pub disabled: bool,
    pub preconfigured_group_use_only: bool,
    /// Kept as written, though 7.2.8 takes its absence as true.
    pub protect_media: Option<bool>,
    /// Only written: a gateway decides it for all its groups.
    pub protect_floor_control_signalling: bool,
    pub max_participant_count: Option<u32>,
    pub minimum_number_to_start: Option<u32>,
    pub minimum_number_of_affiliated_members: Option<u32>,
    pub required_members_timeout: Option<Duration>,
    /// Whether a call is abandoned, rather than proceeding, when that timeout runs out.
    pub abandon_without_required_members: Option<bool>,
    pub maximum_duration: Option<Duration>,
    pub hang_timer: Option<Duration>,
    pub audio_cut_in: bool,
    pub multi_talker_control: bool,
    pub max_number_simultaneous_talkers: Option<u8>,
    pub ruleset: Ruleset,
    /// `<mandatory-geographic-area>`. It is only written.
    pub mandatory_area: Vec<super::Region>,
    pub messaging: Option<super::GroupMessaging>,
    /// This and the next three are Talkgate's own elements.
    pub dual_floor: bool,
    pub no_queueing: bool,
    pub preemptive_priority: Option<u8>,
    pub release_when_initiator_leaves: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Member {
    pub uri: String,
    /// Where the entry is in the document.
    pub line: usize,
    pub user_priority: u8,
    /// There is no `<user-priority>`, so `user_priority` is only its default.
    pub lacks_priority: bool,
    pub required: bool,
    pub affiliation_to_group_required: bool,
    pub recvonly: bool,
    pub multi_talker_allowed: bool,
}

impl GroupDocument {
    pub const CONTENT_TYPE: &str = "application/vnd.oma.poc.groups+xml";

    /// Every group in the document; there is usually one.
    pub fn parse(bytes: &[u8]) -> Result<Vec<Self>, Error> {
        let root = root_of(bytes)?;
        root.all("list-service").map(|group| Self::read(group, group.require_attribute("uri")?)).collect()
    }

    /// The one group that a client sends to be stored. Its `uri` is empty if the client leaves the ID to the server.
    /// A list that refers to other lists is refused, since its members would silently be left out.
    pub fn parse_proposal(bytes: &[u8]) -> Result<Self, Error> {
        let root = root_of(bytes)?;
        let groups: Vec<_> = root.all("list-service").collect();
        let [group] = groups[..] else { return Err(root.error("must have exactly one <list-service>")) };
        let mut listed = group.all("list").flat_map(|list| &list.children);
        if let Some(other) = listed.find(|it| ["external", "entry-ref", "list"].contains(&it.name.as_str())) {
            return Err(other.error("is not supported; give each member as an <entry>"));
        }
        Self::read(group, group.attribute("uri")?.unwrap_or_default())
    }

    fn read(group: &Element, uri: String) -> Result<Self, Error> {
        if let Some(services) = group.child("supported-services")
            && !services.all("service").any(|service| service.at(&["group-media", "mcptt-speech"]).is_some())
        {
            return Err(services.error("has no <mcptt-speech>, so this is not an MCPTT group"));
        }
        let action: Option<String> =
            group.get("on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members")?;
        Ok(Self {
            mandatory_area: Vec::new(),
            messaging: super::GroupMessaging::read(group)?,
            uri,
            display_name: group.get_if_known("display-name")?,
            members: group
                .all("list")
                .flat_map(|list| list.all("entry"))
                .map(Member::read)
                .collect::<Result<_, _>>()?,
            invite_members: group.get("on-network-invite-members")?.unwrap_or(false),
            disabled: is_marked(group, "on-network-disabled")?,
            preconfigured_group_use_only: group.get("preconfigured-group-use-only")?.unwrap_or(false),
            protect_media: group.get("protect-media")?,
            protect_floor_control_signalling: false,
            max_participant_count: group.get("on-network-max-participant-count")?,
            minimum_number_to_start: group.get("on-network-minimum-number-to-start")?,
            minimum_number_of_affiliated_members: group.get("on-network-minimum-number-of-affiliated-members")?,
            required_members_timeout: group.get("on-network-timeout-for-acknowledgement-of-required-members")?,
            abandon_without_required_members: action.map(|action| action != "proceed"),
            maximum_duration: group.get("on-network-maximum-duration")?,
            hang_timer: group.get("on-network-hang-timer")?,
            audio_cut_in: group.get("mcptt-on-network-audio-cut-in")?.unwrap_or(false),
            multi_talker_control: group.get("multi-talker-control")?.unwrap_or(false),
            max_number_simultaneous_talkers: group.get("max-number-simultaneous-talkers")?,
            ruleset: Ruleset::read(group)?,
            dual_floor: is_marked(group, "dual-floor")?,
            no_queueing: is_marked(group, "no-queueing")?,
            preemptive_priority: group.get("preemptive-priority")?,
            release_when_initiator_leaves: is_marked(group, "release-when-initiator-leaves")?,
        })
    }
}

impl Member {
    fn read(entry: &Element) -> Result<Self, Error> {
        let priority = entry.get("user-priority")?;
        Ok(Self {
            uri: entry.require_attribute("uri")?,
            line: entry.line,
            user_priority: priority.unwrap_or(0),
            lacks_priority: priority.is_none(),
            required: is_marked(entry, "on-network-required")?,
            affiliation_to_group_required: is_marked(entry, "on-network-affiliation-to-group-required")?,
            recvonly: is_marked(entry, "on-network-recvonly")?,
            multi_talker_allowed: is_marked(entry, "multi-talker-allowed")?,
        })
    }
}

fn root_of(bytes: &[u8]) -> Result<Element, Error> {
    let root = xml::parse(bytes, "group", NAMESPACES)?;
    refuse_mandatory_extensions(&root)?;
    root.child("list-service").ok_or_else(|| root.error("has no <list-service>"))?;
    Ok(root)
}

/// These elements are empty and count by their presence, but an exporter that writes `false` in one means it.
fn is_marked(parent: &Element, name: &str) -> Result<bool, Error> {
    Ok(parent.get(name)?.unwrap_or(parent.child(name).is_some()))
}

/// TS 24.481 7.2.8: a document with an extension that must be understood is of no use to a reader that lacks it.
fn refuse_mandatory_extensions(element: &Element) -> Result<(), Error> {
    if element.attribute("must-understand")? == Some(true) {
        return Err(element.error("is an extension marked must-understand, and it is not supported"));
    }
    element.children.iter().try_for_each(refuse_mandatory_extensions)
}
