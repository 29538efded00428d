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
    #[serde(default)]
    pub name: Option<String>,
    #[serde(default)]
    pub labels: std::collections::BTreeMap<String, String>,
    pub sip: String,
    pub priority: u8,
    pub registered: bool,
    /// The operator has shut the user out.
    #[serde(default)]
    pub disabled: bool,
    /// Its active functional aliases.
    pub aliases: Vec<String>,
    /// Its handsets at this gateway.
    pub clients: Vec<Client>,
    /// Those at other vehicles of the fleet. `registered` and `aliases` count the ones in reach.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub elsewhere: Vec<Elsewhere>,
}

/// A handset that is registered at another vehicle of the fleet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Elsewhere {
    pub vehicle: String,
    /// If false, this is the last that was heard before the vehicle was lost.
    pub in_reach: bool,
    pub authorised: bool,
    pub affiliations: Vec<String>,
    /// Those that its user holds at that vehicle.
    pub aliases: Vec<String>,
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
    /// A request to it got no answer, and it has not been heard from since.
    #[serde(default)]
    pub unresponsive: bool,
    pub location: Option<Location>,
    /// `None` unless it has uploaded a key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub protection: Option<ClientProtection>,
}

impl Client {
    /// How the user agent of a console's handset starts.
    pub const CONSOLE: &str = "Talkgate-console";

    /// Whether it says that it is a console's, and so no radio.
    pub fn is_console(&self) -> bool {
        self.user_agent.as_deref().is_some_and(|agent| agent.starts_with(Self::CONSOLE))
    }
}

/// What a handset's key protects. Its floor control is always among that.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClientProtection {
    /// The CSK-ID in hex, which is no secret.
    pub key_id: String,
    pub key_server: String,
    pub xml_encrypted: bool,
    pub xml_signed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
    pub age_s: u64,
}

/// Its numbers come from a report's whole numbers, or from JSON, and so are never NaN.
impl Eq for Location {}

/// A call for help that nobody has cancelled.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Alert {
    pub kind: AlertKind,
    pub user: String,
    pub name: Option<String>,
    /// The user's domain.
    pub agency: String,
    /// The user is another gateway's.
    pub neighbour: bool,
    pub organisation: Option<String>,
    /// If it came across a patch, the group here that it came to. `None` in a private call.
    pub group: Option<String>,
    pub group_name: Option<String>,
    pub private_call_with: Option<String>,
    /// In UTC. This and `age_s` are `None` if a release that kept no time stored it.
    pub since: Option<String>,
    pub age_s: Option<u64>,
    /// Where the user last was.
    pub location: Option<Location>,
    /// Whether the user has a handset signed on. `None` for a user who is not in the site file.
    pub registered: Option<bool>,
    /// The user's handsets at other vehicles of the fleet. `registered` counts the ones in reach.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub elsewhere: Vec<Elsewhere>,
    /// Why no handset may come to cancel it.
    pub remark: Option<String>,
    #[serde(default)]
    pub acknowledged: Option<Acknowledgement>,
}

/// Somebody's word that a call for help is being dealt with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Acknowledgement {
    /// A user's ID, or a login.
    pub by: String,
    pub age_s: u64,
}

/// The gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AlertKind {
    Emergency,
    Alert,
    ImminentPeril,
    StuckButton,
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
    #[serde(default)]
    pub name: Option<String>,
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
    /// It is over, and lasts only until what was said has been heard.
    #[serde(default)]
    pub ending: bool,
    /// Its voice is encrypted.
    #[serde(default)]
    pub protected: bool,
    /// This gateway keeps its voice.
    #[serde(default)]
    pub recorded: bool,
    /// The users who forwarded this private call, earliest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub forwarded_by: Vec<String>,
    /// It is a private call that a transfer has brought about.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub transferred: bool,
    /// The participants whose handsets have not taken the group's key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub without_key: Vec<String>,
    /// What an ad hoc call's participants must meet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub criteria: Option<String>,
    /// Those who were asked into an ad hoc call, and are not hearing it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<Missing>,
}

/// The part of a [`Call`] that is quick to give, however large the call is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CallOutline {
    pub session: String,
    pub group: Option<String>,
    pub kind: CallKind,
    pub urgency: Urgency,
    pub initiator: String,
    pub duration_s: u64,
    pub talkers: Vec<String>,
    pub queue: Vec<String>,
    pub participant_count: usize,
    /// The first few.
    pub participants: Vec<String>,
    pub broadcast: bool,
    pub protected: bool,
    pub ending: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Missing {
    pub user: String,
    pub reason: AbsenceReason,
    pub cause: String,
    /// The site-file key that would change it.
    pub setting: Option<String>,
}

/// What may be shown of a group's key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GroupKey {
    pub group: String,
    /// Whether every call of the group is encrypted.
    pub protected: bool,
    /// `None` until a handset or a call has needed the key.
    pub key_id: Option<String>,
    /// Only if that was since the gateway started.
    pub replaced_s_ago: Option<u64>,
    pub replaced_because: Option<String>,
    /// How many affiliated handsets have taken the present key.
    pub holders: usize,
    /// In a protected group, the users of those that have not.
    pub without_key: Vec<String>,
}

/// Why one of a user's handsets is not hearing a talkgroup's call, or cannot talk in it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Absence {
    pub group: String,
    /// The handset's.
    pub address: Option<String>,
    pub reason: AbsenceReason,
    pub cause: String,
    /// The site-file key that would change it.
    pub setting: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AbsenceReason {
    /// The user hung up or declined, or the operator took the user out.
    Declined,
    /// The handset rings, or rang and was not answered.
    Ringing,
    Unreachable,
    Busy,
    /// The call is full, or the gateway is.
    NoRoom,
    /// What the handset has agreed to does not let it hear or talk.
    Media,
    /// It is a chat call, which handsets join by themselves.
    NotJoined,
    /// The link to another gateway is at fault.
    Link,
    /// The handset or the gateway refused for another cause.
    Refused,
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
    /// A call to users who were listed, or who meet criteria.
    Adhoc,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    pub domain: String,
    pub address: String,
    pub transport: String,
    pub mutual_aid: MutualAid,
    /// `state` in brief.
    pub link: Link,
    /// What a check or a running call has found not to pass between the media ports.
    #[serde(default)]
    pub media_problem: Option<String>,
    #[serde(default)]
    pub state: LinkCondition,
    /// Why `state` is not `Up`, and what to change on which side.
    #[serde(default)]
    pub problem: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LinkCondition {
    /// The peer accepts this gateway, and media pass both ways.
    Up,
    /// No fault is known, but the peer cannot say whether it accepts this gateway, or media cannot be tested.
    Answers,
    /// The peer accepts this gateway, but refuses its patches.
    NoAid,
    /// The peer accepts this gateway, and the first test of the media ports is under way.
    Checking,
    /// It has never answered a probe.
    #[default]
    Unknown,
    /// It has stopped answering.
    Down,
    /// One side does not accept the other.
    Refused,
    NoMedia,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Link {
    /// It has never answered a probe, or its media ports are still being tested.
    Unknown,
    /// It answers, and nothing is known that would stop a call.
    Up,
    /// It has stopped answering, refuses this gateway, or cannot be reached by media.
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

/// Something that belongs in the lasting record of an incident.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    pub event: EventKind,
    /// `None` in a private call.
    pub group: Option<String>,
    pub user: Option<String>,
    /// The name of the call's session.
    pub call: Option<String>,
    /// How long the call or the talk burst that has just ended lasted.
    pub duration_ms: Option<u64>,
    pub detail: Option<String>,
    /// Where the user last was, while in need of help.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub position: Option<Location>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    CallStarted,
    CallEnded,
    Talk,
    /// A handset dropped out of a group's call without hanging up.
    MemberLost,
    MemberBack,
    Emergency,
    ImminentPeril,
    AllClear,
    Alert,
    AlertCancelled,
    AmbientListening,
    Operator,
    Gateway,
    SignOn,
    SignOff,
    /// The gateway took a handset out of a call.
    MemberDropped,
    /// A user who needs help has reported a position.
    Position,
    StuckButton,
    ButtonReleased,
    AreaEntered,
    AreaLeft,
    CallForwarded,
    CallTransferred,
    /// A short message has been accepted.
    Message,
    MessageUndelivered,
    /// A roll call has started, or is over.
    RollCall,
    RollCallAnswered,
    RollCallMissed,
}

impl Event {
    pub fn new(event: EventKind) -> Self {
        Self { event, group: None, user: None, call: None, duration_ms: None, detail: None, position: None }
    }
}

/// What a user has waited for (TS 22.179 6.15.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    /// The floor of a running call.
    Floor,
    /// The floor of an emergency or imminent peril call, or its set-up.
    Emergency,
    /// An ordinary call, up to its answer or its ringing.
    Call,
}

/// A request that was refused, or a turn that was cut short.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refused {
    pub age_s: u64,
    /// The MCPTT ID, or the identity that an unknown sender claimed.
    pub user: String,
    /// The SIP method, `floor`, `voice` or `call`.
    pub request: String,
    /// Zero unless it was SIP.
    pub status: u16,
    /// The code of TS 24.379 table 4.4.2-2.
    pub warning: Option<u16>,
    pub cause: String,
    pub clause: String,
    /// The site-file key that would change the answer.
    pub setting: Option<String>,
}

/// A user's subscriptions to configuration and group documents.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DocumentSubscriptions {
    pub active: Vec<DocumentSubscription>,
    /// How long ago, and why, one was refused or lost, unless another has been accepted since.
    pub setback: Option<(std::time::Duration, String)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DocumentSubscription {
    pub address: std::net::SocketAddr,
    pub documents: usize,
    /// How long ago it was told of a new version of one.
    pub told_of_change: Option<std::time::Duration>,
}
