//! A value of each document with every field set.

use std::time::{Duration, UNIX_EPOCH};

use bodies::{
    AffiliationCommand, AliasPresence, ConferenceInfo, LocationInfo, McpttInfo, PocSettings, Presence, ResourceLists,
    SessionType, SimpleFilter,
    alias::{Alias, Status},
    conference::{EndpointStatus, State, User},
    info::{AmbientType, CallBackUrgency, FloorState, Outcome, ReleaseReason, RequestType, ResponseType},
    location::{Configuration, Coordinate, Report, Requested, Scope, Trigger, Triggers},
    pidf::{Affiliation, AffiliationStatus, GroupStatus, Tuple},
    settings::{AnswerMode, Entity},
};

use crate::some;

const MARKUP: &str = "Fire & \"Rescue\" </a>]]>\r\n\t<b c='d'> Süd";

pub(crate) fn info() -> McpttInfo {
    McpttInfo {
        access_token: some(MARKUP),
        session_type: Some(SessionType::Prearranged),
        request_uri: some("sip:request@a.example"),
        calling_user_id: some("sip:calling@a.example"),
        called_party_id: some("sip:called@a.example"),
        calling_group_id: some("sip:group@a.example"),
        required: Some(true),
        emergency_ind: Some(true),
        alert_ind: Some(false),
        imminentperil_ind: Some(false),
        broadcast_ind: Some(true),
        mc_org: some(MARKUP),
        floor_state: Some(FloorState::Taken),
        associated_group_id: some("sip:associated@a.example"),
        originated_by: some("sip:origin@a.example"),
        client_id: some("urn:uuid:1"),
        alert_ind_rcvd: Some(true),
        partner_mcptt_id: some("sip:partner@b.example"),
        migration_autho_result: Some(false),
        request_type: Some(RequestType::GroupSelectionChange),
        response_type: Some(ResponseType::RemotelyInitiatedGroupCall),
        selected_group_change_outcome: Some(Outcome::Success),
        affiliation_required: Some(true),
        remotely_initiated_call_outcome: Some(Outcome::Fail),
        remotely_initiated_call_request_ind: Some(true),
        notify_remote_user: Some(false),
        functional_alias_uri: some("sip:commander@a.example"),
        called_functional_alias_uri: some("sip:pump@a.example"),
        call_to_functional_alias_ind: Some(true),
        user_requested_priority: Some(7),
        emergency_alert_area_ind: Some(false),
        group_geo_area_ind: Some(true),
        non_acknowledged_users: vec!["sip:x@a.example".into(), "sip:y@a.example".into()],
        emergency_ind_rcvd: Some(true),
        multiple_devices_ind: Some(true),
        ambient_listening_type: Some(AmbientType::RemoteInit),
        release_reason: Some(ReleaseReason::NotSelected),
        urgency_ind: Some(CallBackUrgency::High),
        time_of_request: some("2030-01-31T12:00:00"),
        call_transfer_ind: Some(true),
        call_forwarding_ind: Some(false),
        redirection: None,
        binding_ind: Some(true),
        binding_fa_uri: some("sip:commander@a.example"),
        unbinding_fa_uri: some("sip:pump@a.example"),
        ric_app_level_priority: some("mcpttp.4"),
        ric_commencement_mode: some("manual"),
        end_to_end_security: Some(true),
        participants_criteria: some(MARKUP),
        preconfigured_group_id: some("sip:template@a.example"),
        adhoc_alert_group_ind: Some(false),
        adhoc_emergency_ind: Some(true),
        adhoc_alert_ind: Some(false),
        adhoc_alert_ind_rcvd: Some(true),
        used_priority: Some(7),
        req_type: some("get-userlist-adhoc-group-call-request"),
        resp_type: some("get-userlist-adhoc-group-call-response"),
    }
}

pub(crate) fn settings() -> PocSettings {
    let entity = Entity {
        id: MARKUP.into(),
        answer_mode: Some(AnswerMode::Manual),
        user_profile_index: Some(2),
        multiplex_support: Some(true),
    };
    PocSettings { entities: vec![entity, Entity { id: "bare".into(), ..Entity::default() }] }
}

pub(crate) fn presence() -> Presence {
    let affiliation = Affiliation {
        group: some("sip:group@a.example"),
        client: some("urn:uuid:1"),
        status: Some(AffiliationStatus::Affiliated),
        expires: Some(UNIX_EPOCH + Duration::from_secs(1_800_000_000)),
    };
    Presence {
        entity: "sip:chief@a.example".into(),
        // RFC 3863 allows no colon in these IDs, although TS 24.379 puts URIs there.
        tuples: vec![
            Tuple { id: "one".into(), affiliations: vec![affiliation] },
            Tuple { id: "two".into(), affiliations: vec![] },
        ],
        p_id: some(MARKUP),
        group_status: Some(GroupStatus::ImminentPeril),
        group_status_modified_by: some("sip:engine@a.example"),
        group_call_ongoing: Some(true),
    }
}

pub(crate) fn aliases() -> AliasPresence {
    let statuses = [Status::Activating, Status::Activated, Status::Deactivating, Status::TakeOverPossible];
    let alias = |status| Alias { id: "sip:commander@a.example".into(), status };
    AliasPresence {
        entity: "sip:chief@a.example".into(),
        tuple_id: "one".into(),
        aliases: statuses.map(Some).into_iter().chain([None]).map(alias).collect(),
        take_over: true,
        p_id: some(MARKUP),
    }
}

pub(crate) fn filter() -> SimpleFilter {
    let ongoing = "//pidf:presence/pidf:additionalData/@pidf:groupCallOngoing";
    SimpleFilter { tuple_id: some("urn:uuid:1"), includes: vec![ongoing.into()] }
}

pub(crate) fn command() -> AffiliationCommand {
    AffiliationCommand {
        affiliate: vec!["sip:a@a.example".into(), "sip:b@a.example".into()],
        de_affiliate: vec!["sip:c@a.example".into()],
    }
}

pub(crate) fn lists() -> ResourceLists {
    ResourceLists { uris: vec!["sip:a@a.example?x=1&y=2".into(), "tel:+15550100".into()] }
}

pub(crate) fn conference() -> ConferenceInfo {
    let present = User {
        display_text: Some("José <&> \"7\"".into()),
        entity: "sip:chief@a.example".into(),
        state: State::Full,
        endpoint: MARKUP.into(),
        status: EndpointStatus::OnHold,
        reason: some(MARKUP),
        functional_alias: some("sip:commander@a.example"),
    };
    let gone = User { entity: "sip:engine@a.example".into(), state: State::Deleted, ..User::default() };
    ConferenceInfo {
        display_text: Some("Tac 1".into()),
        entity: "sip:group@a.example".into(),
        state: State::Partial,
        version: 9,
        users: vec![present, gone],
    }
}

pub(crate) fn locations() -> [LocationInfo; 5] {
    let requested =
        Requested { serving_cell: true, neighbouring_cells: true, coordinate: true, minimum_interval_seconds: 5 };
    let triggers = Triggers {
        any_cell_change: some("cell"),
        periodic: Some(Trigger { id: "periodic".into(), every: 30 }),
        travelled_distance: Some(Trigger { id: "moved".into(), every: 100 }),
        initial_log_on: some("on"),
        group_call: some("group"),
        private_call: some("private"),
        configuration_received: some("configured"),
    };
    let configuration = Configuration {
        scope: Scope::Update,
        non_emergency: Some(Requested { serving_cell: false, ..requested }),
        emergency: Some(requested),
        triggers: Triggers { group_call: None, ..triggers.clone() },
        emergency_triggers: triggers,
    };
    let cell = format!("001001{:028b}", 77);
    let report = Report {
        id: some("7"),
        emergency: true,
        trigger_ids: vec!["periodic".into()],
        serving_cell: Some(cell.clone()),
        neighbouring_cells: vec![cell],
        coordinate: Some(Coordinate {
            latitude: -22.5,
            longitude: -45.0,
            altitude_metres: Some(-3),
            horizontal_accuracy_metres: Some(0.0),
        }),
        measured_at: Some(UNIX_EPOCH + Duration::from_secs(1_800_000_000)),
    };
    [
        LocationInfo::Configuration(Box::new(configuration)),
        LocationInfo::Configuration(Box::default()),
        LocationInfo::Request { id: MARKUP.into() },
        LocationInfo::Report(report),
        LocationInfo::Report(Report::default()),
    ]
}
