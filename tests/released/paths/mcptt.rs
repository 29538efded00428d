mod root {
    use mcptt::{Changes, Core, Level, Log, Output, Saved, config, status};

    fields!(Changes: replaces_all rows);
    methods!(Changes: is_empty apply_to);
    methods!(Core: restart_needed_for reload hang_up revoke set_disabled is_user_or_group restore unreadable_rows
        suspend changes_deadline take_changes handle_saved save_everything new note_backlog note_arrival poll_access
        is_congested handle_fast_path handle_tcp handle_tcp_closed handle_tls handle_tls_closed is_registered set_date
        handle_timeout next_deadline is_fanning_out poll_output shut_down stop_listening_to locate patch unpatch patches
        peers summary users groups calls leg_use knows refusals);
    variants!(Level: Debug Info Warn);
    fields!(Log: level text event);
    variants!(Output: FastPath { 0 } Tcp { to, message } Tls { to, message } Log { 0 } Audit { 0 });
    fields!(Saved: rows downtime);
}

mod config {
    use mcptt::config::{
        Alias, AliasLimits, AnswerMode, Config, FloorMode, Group, GroupKind, MAX_ALIASES, MAX_CONSTITUENTS, MAX_GROUPS,
        MAX_MEMBERS, MAX_PEERS, MAX_REGROUPS, MAX_USERS, Member, MutualAid, Password, PasswordHash, Patch, Peer,
        ResourcePriority, Right, Rights, TokenKeys, Tokens, User, WithoutRequired,
    };

    use crate::prelude::*;

    typed_fields!(Alias { id: String, users: Vec<String>, max_activations: Option<usize>, allow_takeover: bool });
    typed_fields!(AliasLimits { alias: String, may_call: Vec<String>, callable_from: Vec<String> });
    variants!(AnswerMode: Automatic Manual);
    typed_fields!(Config { domain: String, address: SocketAddr, tls_port: u16, ports: pipeline::control::PortPlan,
        service_identities: Vec<String>, pre_established_identity: String, controlling_identity: String,
        terminating_identity: String, digest_algorithms: Vec<sip::digest::Algorithm>, challenge_every_request: bool,
        tokens: Option<Tokens>, max_expires: Duration, media_buffering: bool, no_answer_timeout: Duration,
        congestion_delay: Duration, emergency_time_limit: Option<Duration>, private_call_limit: Option<Duration>,
        resource_priority: ResourcePriority, location_interval: Option<Duration>, floor_timers: floor::Timers,
        users: Vec<User>, groups: Vec<Group>, aliases: Vec<Alias>, peers: Vec<Peer>, sip_core: Option<sip::Flow>,
        patches: Vec<Patch> });
    signature!(Config::new: fn(&str, SocketAddr, pipeline::control::PortPlan) -> Config);
    variants!(FloorMode: Single Dual AudioCutIn MultiTalker { max_talkers: u8 });
    typed_fields!(Group { id: String, kind: GroupKind, members: Vec<Member>, disabled: bool, preconfigured_only: bool,
        protect_media: bool, allow_emergency_call: bool, allow_imminent_peril_call: bool, allow_emergency_alert: bool,
        max_participants: Option<usize>, min_to_start: usize, min_affiliated: usize, required_timeout: Duration,
        without_required: WithoutRequired, max_duration: Option<Duration>, hang_time: Option<Duration>,
        release_when_initiator_leaves: bool, floor_mode: FloorMode, queueing: bool, preemptive_priority: Option<u8> });
    signature!(Group::new: fn(&str) -> Group);
    variants!(GroupKind: Prearranged Chat);
    const _: usize = MAX_ALIASES;
    const _: usize = MAX_CONSTITUENTS;
    const _: usize = MAX_GROUPS;
    const _: usize = MAX_MEMBERS;
    const _: usize = MAX_PEERS;
    const _: usize = MAX_REGROUPS;
    const _: usize = MAX_USERS;
    typed_fields!(Member { id: String, priority: Option<u8>, required: bool, affiliation_required: bool,
        receive_only: bool, may_initiate: bool, may_join: bool, may_watch: bool, multi_talker: bool });
    signature!(Member::new: fn(&str) -> Member);
    variants!(MutualAid: None Untrusted Trusted);
    typed_fields!(Password { 0: String });
    typed_fields!(PasswordHash { username: String, algorithm: sip::digest::Algorithm, hash: Password });
    typed_fields!(Patch { id: String, groups: Vec<String> });
    typed_fields!(Peer {
        domain: String,
        flow: sip::Flow,
        mutual_aid: MutualAid,
        probe: bool,
        allow_ambient_listening: bool,
        controlling_identity: String,
        terminating_identity: String
    });
    signature!(Peer::new: fn(&str, sip::Flow) -> Peer);
    typed_fields!(ResourcePriority { normal: String, imminent_peril: String, emergency: String });
    variants!(Right: PrearrangedGroupCall ChatGroupCall EmergencyGroupCall CancelGroupEmergency ImminentPerilCall
        CancelImminentPeril ActivateEmergencyAlert CancelEmergencyAlert PrivateCall PrivateCallToAnyUser
        PrivateCallParticipation ToReceivePrivateCallFromAnyUser EmergencyPrivateCall CancelPrivateEmergencyCall
        AutomaticCommencement ManualCommencement RequestFirstToAnswerCall RequestPrivateCallCallBack
        CancelPrivateCallCallBack ToReceiveNonAcknowledgedUsersInformation LocationInfoWhenTalking ForceAutoAnswer
        Regroup RequestAffiliatedGroups RequestToAffiliateOtherUsers RecommendToAffiliateOtherUsers
        RequestRemoteInitGroupCall RequestRemoteInitPrivateCall RequestLocallyInitiatedAmbientListening
        RequestRemoteInitiatedAmbientListening QueryFunctionalAliasOtherUser TakeoverFunctionalAliasOtherUser);
    methods!(Right: ALL);
    signature!(Right::name: fn(Right) -> &'static str);
    signature!(Right::from_name: fn(&str) -> Option<Right>);
    signature!(Rights::everyday: fn() -> Rights);
    signature!(Rights::local_policy: fn() -> Rights);
    signature!(Rights::with: fn(Rights, Right, bool) -> Rights);
    signature!(Rights::allows: fn(Rights, Right) -> bool);
    signature!(TokenKeys::parse: fn(&str) -> Result<TokenKeys, String>);
    typed_fields!(Tokens { keys: TokenKeys, issuer: Option<String>, audience: Option<String>, check_dates: bool });
    signature!(Tokens::new: fn(TokenKeys) -> Tokens);
    typed_fields!(User { id: String, sip: String, password: Option<Password>, password_hashes: Vec<PasswordHash>,
        priority: u8, rights: Rights, organisation: Option<String>, answer_mode: Option<AnswerMode>,
        compatibility: Option<floor::Profile>, implicit_affiliations: Vec<String>, max_affiliations: Option<usize>,
        max_calls: Option<usize>, max_authorisations: Option<usize>, emergency_group: Option<String>,
        imminent_peril_group: Option<String>, alert_group: Option<String>, remote_group_selection: Vec<String>,
        may_call: Vec<String>, callable_from: Vec<String>, emergency_recipient: Option<String>,
        alert_recipient: Option<String>, alias_limits: Vec<AliasLimits> });
    signature!(User::new: fn(&str) -> User);
    signature!(User::has_username: fn(&User, &str) -> bool);
    variants!(WithoutRequired: Proceed Abandon);
}

mod status {
    use mcptt::status::{
        Access, Audit, AuditEvent, Call, CallKind, Client, Event, EventKind, Group, LegUse, Link, Location, Patch,
        Peer, Refused, Summary, Urgency, User,
    };

    use crate::prelude::*;

    variants!(Access: Floor Emergency Call);
    typed_fields!(Audit { event: AuditEvent, initiator: String, listener: String, listened_to: String,
        reason: Option<String> });
    variants!(AuditEvent: Refused Requested Started Ended);
    typed_fields!(Call { group: Option<String>, session: String, kind: CallKind, broadcast: bool, urgency: Urgency,
        initiator: String, duration_s: u64, participants: Vec<String>, invited: Vec<String>, talkers: Vec<String>,
        queue: Vec<String> });
    variants!(CallKind: Prearranged Chat Private FirstToAnswer AmbientListening Temporary);
    typed_fields!(Client { address: String, transport: String, user_agent: Option<String>, client_id: Option<String>,
        expires_in_s: u64, authorised: bool, answer_mode: Option<String>, affiliations: Vec<String>,
        pre_established_sessions: usize, unresponsive: bool, location: Option<Location> });
    typed_fields!(Event { event: EventKind, group: Option<String>, user: Option<String>, call: Option<String>,
        duration_ms: Option<u64>, detail: Option<String> });
    signature!(Event::new: fn(EventKind) -> Event);
    variants!(EventKind: CallStarted CallEnded Talk Emergency ImminentPeril AllClear Alert AlertCancelled
        AmbientListening Operator Gateway);
    typed_fields!(Group { id: String, kind: mcptt::config::GroupKind, disabled: bool, members: Vec<String>,
        affiliated: Vec<String>, in_call: bool, urgency: Urgency, alerts: Vec<String>, patched_into: Option<String> });
    typed_fields!(LegUse { party: &str, session: Option<&str>, group: Option<&str> });
    variants!(Link: Unknown Up Down);
    typed_fields!(Location { latitude: f64, longitude: f64, age_s: u64 });
    typed_fields!(Patch { id: String, groups: Vec<String>, users: Vec<String>, problems: BTreeMap<String, String> });
    typed_fields!(Peer {
        domain: String,
        address: String,
        transport: String,
        mutual_aid: mcptt::config::MutualAid,
        link: Link
    });
    typed_fields!(Refused { age_s: u64, user: String, request: String, status: u16, warning: Option<u16>, cause: String,
        clause: String, setting: Option<String> });
    typed_fields!(Summary {
        users: usize,
        groups: usize,
        registrations: usize,
        calls: usize,
        legs: usize,
        sip_transactions: usize,
        sip_dialogs: usize,
        emergencies: usize,
        alerts: usize,
        refusals: u64,
        congestion_refusals: u64
    });
    variants!(Urgency: Normal ImminentPeril Emergency);
    typed_fields!(User { id: String, sip: String, priority: u8, registered: bool, disabled: bool, aliases: Vec<String>,
        clients: Vec<Client> });
}
