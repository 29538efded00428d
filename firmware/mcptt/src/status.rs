//! Snapshots of the core for operators. Field names are the command line's JSON.

use serde::{Deserialize, Serialize};

use crate::config::{GroupKind, MutualAid};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub users: usize,
    pub groups: usize,
    pub registrations: usize,
    pub calls: usize,
    pub legs: usize,
    pub sip_transactions: usize,
    pub sip_dialogs: usize,
    pub emergencies: usize,
    pub alerts: usize,
    /// Requests refused since the start.
    pub refusals: u64,
    /// Those of them that were for want of time or room.
    #[serde(default)]
    pub congestion_refusals: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct User {
    pub id: String,
    pub sip: String,
    pub priority: u8,
    pub registered: bool,
    /// The operator has shut the user out.
    #[serde(default)]
    pub disabled: bool,
    /// Its active functional aliases.
    pub aliases: Vec<String>,
    pub clients: Vec<Client>,
}

/// One registered handset. Its text fields come from the handset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Client {
    pub address: String,
    pub transport: String,
    pub user_agent: Option<String>,
    pub client_id: Option<String>,
    pub expires_in_s: u64,
    pub authorised: bool,
    /// `automatic` or `manual`. Without one the handset cannot be called.
    pub answer_mode: Option<String>,
    pub affiliations: Vec<String>,
    pub pre_established_sessions: usize,
    pub location: Option<Location>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
    pub age_s: u64,
}

/// How urgent a group's calls are, lowest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Urgency {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Group {
    pub id: String,
    pub kind: GroupKind,
    pub disabled: bool,
    pub members: Vec<String>,
    pub affiliated: Vec<String>,
    pub in_call: bool,
    pub urgency: Urgency,
    /// Users with an outstanding emergency alert.
    pub alerts: Vec<String>,
    /// The temporary group that it is part of.
    pub patched_into: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Call {
    /// Only group calls have one.
    pub group: Option<String>,
    /// The MCPTT session identity.
    pub session: String,
    pub kind: CallKind,
    pub broadcast: bool,
    pub urgency: Urgency,
    pub initiator: String,
    pub duration_s: u64,
    pub participants: Vec<String>,
    /// Invited and yet to answer.
    pub invited: Vec<String>,
    pub talkers: Vec<String>,
    /// Waiting for the floor, next first.
    pub queue: Vec<String>,
}

/// What an open media leg is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LegUse<'a> {
    /// A user's MCPTT ID, or a peer's domain.
    pub party: &'a str,
    /// The user part of its call's session identity, once it has a call.
    pub session: Option<&'a str>,
    pub group: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallKind {
    Prearranged,
    Chat,
    Private,
    FirstToAnswer,
    AmbientListening,
    /// The call of a patch or regroup. Its participants are groups.
    Temporary,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    pub domain: String,
    pub address: String,
    pub transport: String,
    pub mutual_aid: MutualAid,
    pub link: Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Link {
    /// It has never answered a probe.
    Unknown,
    Up,
    Down,
}

/// A patch or a regroup that this gateway controls.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Patch {
    pub id: String,
    pub groups: Vec<String>,
    /// The members of a user regroup.
    pub users: Vec<String>,
    /// Why a peer has not taken up its part, by domain.
    pub problems: std::collections::BTreeMap<String, String>,
}

/// A use of ambient listening, for the audit log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Audit {
    pub event: AuditEvent,
    pub initiator: String,
    pub listener: String,
    pub listened_to: String,
    /// Why it was refused, or why it ended.
    pub reason: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AuditEvent {
    Refused,
    Requested,
    Started,
    Ended,
}

/// A request that was refused.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refused {
    pub age_s: u64,
    /// The MCPTT ID, or the identity that an unknown sender claimed.
    pub user: String,
    /// The SIP method.
    pub request: String,
    pub status: u16,
    /// The code of TS 24.379 table 4.4.2-2.
    pub warning: Option<u16>,
    pub cause: String,
    pub clause: String,
    /// The site-file key that would change the answer.
    pub setting: Option<String>,
}
