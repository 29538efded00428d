//! The core's configuration, as plain data. Whoever builds it checks it: IDs are valid and unique, and every ID that
//! one entry names exists or is in a peer's domain.

mod area;
mod forwarding;
mod keys;
mod passwords;
mod recording;
mod services;
mod token_keys;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use contract::{CatchUpSpeed, PortPlan};

pub use self::area::{Area, MAX_AREAS};
pub use self::forwarding::{Forwarding, MAX_FORWARDINGS};
pub use self::keys::{KeyServer, Keys, Protection};
pub use self::recording::Recording;
pub use self::services::Service;
pub use self::token_keys::TokenKeys;
pub use crate::rights::{Right, Rights};

pub const MAX_USERS: usize = 20_000;
pub const MAX_GROUPS: usize = 5_000;
pub const MAX_MEMBERS: usize = 2_000;
pub const MAX_ALIASES: usize = 5_000;
pub const MAX_PEERS: usize = 64;
/// Patches and regroups together.
pub const MAX_REGROUPS: usize = 256;
pub const MAX_CONSTITUENTS: usize = 32;
/// How many private calls one user can have placed at a time. An emergency doubles it.
pub(crate) const MAX_PRIVATE_CALLS: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The SIP domain and digest realm.
    pub domain: String,
    /// Where handsets reach SIP. Media uses the same IP address.
    pub address: SocketAddr,
    /// An address of the other IP version, with the same ports, for handsets that use that version.
    pub second_address: Option<IpAddr>,
    /// Where SIP over TLS is reached.
    pub tls_port: u16,
    pub ports: PortPlan,
    /// What handsets are provisioned to call. The gateway asserts the first as its own.
    pub service_identities: Vec<String>,
    /// What handsets call to set up a pre-established session.
    pub pre_established_identity: String,
    /// What peers call to reach this gateway's groups, and its users.
    pub controlling_identity: String,
    pub terminating_identity: String,
    /// Offered in this order.
    pub digest_algorithms: Vec<sip::digest::Algorithm>,
    /// Whether a handset proves its password in every request, and not only when it registers.
    pub challenge_every_request: bool,
    /// With this a handset is authorised only by an access token. Without it, registering is enough.
    pub tokens: Option<Tokens>,
    /// The longest registration, publication or subscription granted.
    pub max_expires: Duration,
    /// Whether a caller is answered, and buffered, while automatically answering handsets have yet to confirm.
    pub media_buffering: bool,
    /// `<allow-adhoc-group-call-support>`.
    pub adhoc_calls: bool,
    /// How fast those handsets then hear what they missed.
    pub catch_up_speed: CatchUpSpeed,
    /// How long an invited handset may ring.
    pub no_answer_timeout: Duration,
    /// A request that has waited this long for the core starts no ordinary call.
    pub congestion_delay: Duration,
    /// TNG2. Without it, a group's emergency lasts until someone cancels it.
    pub emergency_time_limit: Option<Duration>,
    /// The private call timer, which also ends ambient listening.
    pub private_call_limit: Option<Duration>,
    /// How often one private call can be forwarded at once.
    pub max_immediate_forwardings: usize,
    pub resource_priority: ResourcePriority,
    /// Handsets are asked to report their location this often.
    pub location_interval: Option<Duration>,
    pub floor_timers: floor::Timers,
    pub users: Vec<User>,
    pub groups: Vec<Group>,
    pub aliases: Vec<Alias>,
    pub areas: Vec<Area>,
    pub peers: Vec<Peer>,
    /// A SIP core whose registrations and asserted identities are believed.
    pub sip_core: Option<sip::Flow>,
    /// Temporary groups that exist from the start.
    pub patches: Vec<Patch>,
    /// Where handsets fetch their documents, such as `https://192.0.2.1:8443`. Without it there are none.
    pub web_origin: Option<String>,
    /// The authorisation and token endpoints of an outside identity server, if handsets sign in there.
    pub outside_identity_endpoints: Option<(String, String)>,
    /// With this the gateway is the site's key server.
    pub keys: Option<Keys>,
    pub recording: Option<Recording>,
}

impl Config {
    pub fn new(domain: &str, address: SocketAddr, ports: PortPlan) -> Self {
        Self {
            domain: domain.to_owned(),
            address,
            second_address: None,
            tls_port: 5061,
            ports,
            service_identities: vec![format!("sip:mcptt@{domain}")],
            pre_established_identity: format!("sip:mcptt-pre@{domain}"),
            controlling_identity: format!("sip:mcptt-ctrl@{domain}"),
            terminating_identity: format!("sip:mcptt-term@{domain}"),
            digest_algorithms: vec![sip::digest::Algorithm::Md5, sip::digest::Algorithm::Sha256],
            challenge_every_request: false,
            tokens: None,
            max_expires: Duration::from_secs(3600),
            media_buffering: true,
            adhoc_calls: true,
            catch_up_speed: CatchUpSpeed::DEFAULT,
            no_answer_timeout: Duration::from_secs(60),
            // By then a call has used up most of its time to set up, and its sender repeats it at 500 ms.
            congestion_delay: Duration::from_millis(200),
            emergency_time_limit: None,
            private_call_limit: None,
            max_immediate_forwardings: 3,
            resource_priority: ResourcePriority::default(),
            location_interval: None,
            floor_timers: floor::Timers::default(),
            users: Vec::new(),
            groups: Vec::new(),
            aliases: Vec::new(),
            areas: Vec::new(),
            peers: Vec::new(),
            sip_core: None,
            patches: Vec::new(),
            web_origin: None,
            outside_identity_endpoints: None,
            keys: None,
            recording: None,
        }
    }

    /// Where a handset at `remote` reaches SIP.
    pub fn address_toward(&self, remote: IpAddr) -> SocketAddr {
        let second = self.second_address.filter(|second| second.is_ipv4() == remote.is_ipv4());
        second.map_or(self.address, |second| SocketAddr::new(second, self.address.port()))
    }

    /// The first, and then the second if there is one.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> + use<> {
        [self.address.ip()].into_iter().chain(self.second_address)
    }
}

/// Which access tokens (TS 33.180 B.2.2) are believed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tokens {
    /// Those of an outside identity server. The gateway's own tokens are believed too, and only `check_dates` concerns them.
    pub keys: TokenKeys,
    /// What `iss` must be.
    pub issuer: Option<String>,
    /// What `aud` must be or contain.
    pub audience: Option<String>,
    /// False on a gateway that never knows the date.
    pub check_dates: bool,
}

impl Tokens {
    pub fn new(keys: TokenKeys) -> Self {
        Self { keys, issuer: None, audience: None, check_dates: true }
    }
}

/// Resource-Priority values (RFC 8101), each as `namespace.priority`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ResourcePriority {
    pub normal: String,
    pub imminent_peril: String,
    pub emergency: String,
}

impl Default for ResourcePriority {
    fn default() -> Self {
        Self { normal: "mcpttp.0".into(), imminent_peril: "mcpttp.14".into(), emergency: "mcpttp.15".into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AnswerMode {
    Automatic,
    Manual,
}

/// A secret that `Debug` does not print.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(pub String);

impl std::fmt::Debug for Password {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Password(..)")
    }
}

/// What is kept in place of a password, for one digest username and one algorithm.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PasswordHash {
    pub username: String,
    pub algorithm: sip::digest::Algorithm,
    /// H(A1) in lower-case hexadecimal. It is enough to register with.
    pub hash: Password,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    /// The MCPTT ID.
    pub id: String,
    /// What people call the user. It is any text, so escape it wherever it goes.
    pub name: Option<String>,
    /// The roster's other columns, such as rank and station.
    pub labels: BTreeMap<String, String>,
    /// The public user identity.
    pub sip: String,
    /// Without it or `password_hashes` the user cannot register.
    pub password: Option<Password>,
    pub password_hashes: Vec<PasswordHash>,
    /// The highest floor priority, in groups that give the user none of their own.
    pub priority: u8,
    pub rights: Rights,
    /// `<MissionCriticalOrganization>`, sent with the user's emergency alerts.
    pub organisation: Option<String>,
    /// Used while a handset has published no settings.
    pub answer_mode: Option<AnswerMode>,
    /// Overrides the profile that the handset's User-Agent selects.
    pub compatibility: Option<floor::Profile>,
    /// `<ImplicitAffiliations>`.
    pub implicit_affiliations: Vec<String>,
    /// `<MaxAffiliationsN2>`.
    pub max_affiliations: Option<usize>,
    /// `<MaxSimultaneousCallsN6>`.
    pub max_calls: Option<usize>,
    /// `<user-max-simultaneous-authorizations>`.
    pub max_authorisations: Option<usize>,
    /// The `DedicatedGroup` for emergency calls: the only group on which the user may make one.
    pub emergency_group: Option<String>,
    /// The same for imminent peril calls.
    pub imminent_peril_group: Option<String>,
    /// The same for emergency alerts.
    pub alert_group: Option<String>,
    /// `<RemoteGroupSelectionURIList>`: the users whose selected group this user may change.
    pub remote_group_selection: Vec<String>,
    /// `<PrivateCall>`: whom the user may call, if it lacks the right to call any user. An empty list restricts nothing.
    pub may_call: Vec<String>,
    /// `<IncomingPrivateCallList>`: who may call the user, in the same way.
    pub callable_from: Vec<String>,
    /// The only user to whom this one may make an emergency private call.
    pub emergency_recipient: Option<String>,
    /// The same for an alert in a private call.
    pub alert_recipient: Option<String>,
    /// It takes the right to forward calls.
    pub forwarding: Option<Forwarding>,
    /// To whom the user may transfer a call, if it lacks the right to transfer to any user.
    pub may_transfer_to: Vec<String>,
    pub may_transfer_to_aliases: Vec<String>,
    /// `<FunctionalAliasList>`.
    pub alias_limits: Vec<AliasLimits>,
    /// The user can create a group while owning fewer than this, and with the right to regroup.
    pub max_groups: usize,
}

impl User {
    pub fn new(id: &str) -> Self {
        Self {
            id: id.to_owned(),
            name: None,
            labels: BTreeMap::new(),
            sip: id.to_owned(),
            password: None,
            password_hashes: Vec::new(),
            priority: 0,
            rights: Rights::everyday(),
            organisation: None,
            answer_mode: None,
            compatibility: None,
            implicit_affiliations: Vec::new(),
            max_affiliations: None,
            max_calls: None,
            max_authorisations: None,
            emergency_group: None,
            imminent_peril_group: None,
            alert_group: None,
            remote_group_selection: Vec::new(),
            may_call: Vec::new(),
            callable_from: Vec::new(),
            emergency_recipient: None,
            alert_recipient: None,
            forwarding: None,
            may_transfer_to: Vec::new(),
            may_transfer_to_aliases: Vec::new(),
            alias_limits: Vec::new(),
            max_groups: 10,
        }
    }

    /// A digest username is the user part of either identity, with or without `sip:` and a domain.
    pub fn has_username(&self, username: &str) -> bool {
        let name = username.strip_prefix("sip:").unwrap_or(username).split('@').next();
        // A URI has its letters beyond ASCII escaped, and a username need not.
        let as_uri = name.filter(|it| !it.is_ascii()).and_then(|it| sip::Uri::parse(&format!("sip:{it}@invalid")).ok());
        let name = as_uri.as_ref().map_or(name, sip::Uri::user);
        [&self.sip, &self.id].into_iter().filter_map(|uri| sip::Uri::parse(uri).ok()).any(|uri| uri.user() == name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum GroupKind {
    Prearranged,
    Chat,
}

/// What becomes of a call when a required member does not answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WithoutRequired {
    Proceed,
    Abandon,
}

/// How many may talk at once, and how a talker is displaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FloorMode {
    Single,
    /// A pre-emptive request talks over the talker instead of revoking them.
    Dual,
    /// Every request takes the floor at once.
    AudioCutIn,
    MultiTalker {
        max_talkers: u8,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub id: String,
    /// What people call the group. It is any text, so escape it wherever it goes.
    pub name: Option<String>,
    pub kind: GroupKind,
    pub members: Vec<Member>,
    pub disabled: bool,
    /// `<preconfigured-group-use-only>`: a template for regroups, which takes no calls or alerts itself.
    pub preconfigured_only: bool,
    /// `<protect-media>`: voice is SRTP even where the SDP says RTP/AVP, so it is never relabelled or repacked.
    pub protect_media: bool,
    /// What the group demands, if that is more than the site does.
    pub protection: Protection,
    pub allow_emergency_call: bool,
    pub allow_imminent_peril_call: bool,
    pub allow_emergency_alert: bool,
    /// `<on-network-max-participant-count>`, the caller included.
    pub max_participants: Option<usize>,
    /// `<on-network-minimum-number-to-start>`: how many invited members answer before the caller is answered.
    pub min_to_start: usize,
    /// `<on-network-minimum-number-of-affiliated-members>`.
    pub min_affiliated: usize,
    /// TNG1.
    pub required_timeout: Duration,
    pub without_required: WithoutRequired,
    /// TNG3, `<on-network-maximum-duration>`.
    pub max_duration: Option<Duration>,
    /// `<on-network-hang-timer>`: this group's T4, in place of the site's.
    pub hang_time: Option<Duration>,
    pub release_when_initiator_leaves: bool,
    pub floor_mode: FloorMode,
    pub queueing: bool,
    /// A floor request at or above this pre-empts a lower talker.
    pub preemptive_priority: Option<u8>,
    /// The user who may change and delete the group from a handset. Without one it is the operator's alone.
    pub owner: Option<String>,
    /// The name under which the owner's handset stored the group's document, if that is not made from the ID.
    pub stored_as: Option<String>,
    /// Its members are unknown, because the fleet's roster gives it a document that is not on this vehicle.
    pub lacks_document: bool,
    /// The status values of its short messages, each with its ID. With none, it has [the usual](crate::messages::STATUSES).
    pub statuses: Vec<(u16, String)>,
}

impl Group {
    pub fn new(id: &str) -> Self {
        Self {
            id: id.to_owned(),
            name: None,
            kind: GroupKind::Prearranged,
            members: Vec::new(),
            disabled: false,
            preconfigured_only: false,
            protect_media: false,
            protection: Protection::Optional,
            allow_emergency_call: true,
            allow_imminent_peril_call: true,
            allow_emergency_alert: true,
            max_participants: None,
            min_to_start: 1,
            min_affiliated: 0,
            required_timeout: Duration::from_secs(5),
            without_required: WithoutRequired::Proceed,
            max_duration: None,
            hang_time: None,
            release_when_initiator_leaves: false,
            floor_mode: FloorMode::Single,
            queueing: true,
            preemptive_priority: None,
            owner: None,
            stored_as: None,
            lacks_document: false,
            statuses: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub id: String,
    /// `<user-priority>`, in place of the user's own.
    pub priority: Option<u8>,
    /// `<on-network-required>`.
    pub required: bool,
    /// `<on-network-affiliation-to-group-required>`.
    pub affiliation_required: bool,
    /// `<on-network-recvonly>`.
    pub receive_only: bool,
    /// `<allow-initiate-conference>`.
    pub may_initiate: bool,
    /// `<join-handling>`.
    pub may_join: bool,
    /// `<on-network-allow-conference-state>`.
    pub may_watch: bool,
    /// `<on-network-allow-getting-member-list>`.
    pub may_see_members: bool,
    /// `<multi-talker-allowed>`: may talk alongside others in a multi-talker group.
    pub multi_talker: bool,
}

impl Member {
    pub fn new(id: &str) -> Self {
        Self {
            id: id.to_owned(),
            priority: None,
            required: false,
            affiliation_required: false,
            receive_only: false,
            may_initiate: true,
            may_join: true,
            may_watch: true,
            may_see_members: true,
            multi_talker: true,
        }
    }
}

/// A functional alias: a role, such as incident commander, that users take on and can be called by.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alias {
    pub id: String,
    /// `<mcptt-user-list>`: who may activate it.
    pub users: Vec<String>,
    /// `<max-simultaneous-activations>`.
    pub max_activations: Option<usize>,
    /// `<allow-takeover>`.
    pub allow_takeover: bool,
}

/// Which aliases a user may call, and be called from, while acting as `alias`. An empty list restricts nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AliasLimits {
    pub alias: String,
    /// `<ListOfAllowedFAsToCall>`.
    pub may_call: Vec<String>,
    /// `<ListOfAllowedFAsToBeCalledFrom>`.
    pub callable_from: Vec<String>,
}

/// Another MCPTT system. Its users and groups are those of its domain, and what it asserts is believed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub domain: String,
    pub flow: sip::Flow,
    pub mutual_aid: MutualAid,
    /// Whether it is sent OPTIONS to find out if the link to it works.
    pub probe: bool,
    /// Whether its users may start ambient listening to this gateway's.
    pub allow_ambient_listening: bool,
    /// The only services that may cross to it or from it. `None` allows all.
    pub services: Option<Vec<Service>>,
    pub controlling_identity: String,
    pub terminating_identity: String,
    /// The key that protects XML and floor control between the two (TS 33.180 5.5). It needs [`Config::keys`].
    pub spk: Option<::keys::Key>,
    /// Whether a patch's voice crosses to it under that key.
    pub seal_voice: bool,
}

impl Peer {
    pub fn new(domain: &str, flow: sip::Flow) -> Self {
        Self {
            domain: domain.to_owned(),
            flow,
            mutual_aid: MutualAid::None,
            probe: true,
            allow_ambient_listening: false,
            services: None,
            controlling_identity: format!("sip:mcptt-ctrl@{domain}"),
            terminating_identity: format!("sip:mcptt-term@{domain}"),
            spk: None,
            seal_voice: false,
        }
    }
}

/// What a peer gets when it asks for one of this gateway's groups to join a temporary group (10.1.1.5.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MutualAid {
    None,
    /// The group joins as one participant, and its members stay unknown to the peer.
    Untrusted,
    /// The peer is told the affiliated members, and invites them itself.
    Trusted,
}

/// A temporary group: groups, local or a peer's, whose calls are one call. Handsets go on calling their own group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Patch {
    pub id: String,
    pub groups: Vec<String>,
}
