mod root {
    use bodies::{
        AffiliationCommand, AliasPresence, Body, Builder, ConferenceInfo, Error, FloorRequest, LocationInfo, McpttInfo,
        Part, Parts, PocSettings, Presence, Regroup, ResourceLists, Sdp, SessionType, SimpleFilter, alias, conference,
        info, location, management, pidf, regroup, sdp, settings,
    };

    fields!(AffiliationCommand: affiliate de_affiliate);
    fields!(AliasPresence: entity tuple_id aliases take_over p_id);
    methods!(AliasPresence: is_in);
    trait_items!(Body: CONTENT_TYPE parse to_bytes);
    methods!(Builder: new with_part build);
    signature!([T: Body] Builder::with: fn(Builder, &T) -> Builder);
    signature!([A: Into<Vec<u8>>] Builder::with_bytes: fn(Builder, &str, A) -> Builder);
    fields!(ConferenceInfo: entity state version users);
    variants!(Error: Encrypted Signed Multipart { 0 } TooManyParts TooDeep Xml { line, cause } Sdp { line, cause }
        NoSpeech);
    fields!(FloorRequest: dual ssrc priority user queueing participant_type references indicator);
    variants!(LocationInfo: Configuration { 0 } Request { id } Report { 0 });
    fields!(McpttInfo: access_token session_type request_uri calling_user_id called_party_id calling_group_id required
        emergency_ind alert_ind imminentperil_ind broadcast_ind mc_org floor_state associated_group_id originated_by
        client_id alert_ind_rcvd partner_mcptt_id migration_autho_result request_type response_type
        selected_group_change_outcome affiliation_required remotely_initiated_call_outcome
        remotely_initiated_call_request_ind notify_remote_user functional_alias_uri called_functional_alias_uri
        call_to_functional_alias_ind user_requested_priority emergency_alert_area_ind group_geo_area_ind
        non_acknowledged_users emergency_ind_rcvd multiple_devices_ind ambient_listening_type release_reason urgency_ind
        time_of_request call_transfer_ind call_forwarding_ind ric_app_level_priority ric_commencement_mode);
    fields!(Part: media_type disposition content_id content);
    fields!(Parts: parts);
    methods!(Parts: parse find is_signed);
    signature!([T: Body] Parts::get: fn(&Parts) -> Result<Option<T>, Error>);
    signature!([T: Body] Parts::all: fn(&Parts) -> Result<Vec<T>, Error>);
    fields!(PocSettings: entities);
    fields!(Presence: entity tuples p_id group_status group_status_modified_by group_call_ongoing);
    fields!(Regroup: action uri preconfigured groups users);
    fields!(ResourceLists: uris);
    methods!(ResourceLists: to_recipient_list);
    fields!(Sdp: origin speech floor key_mgmt ice lines);
    methods!(Sdp: offer answer);
    variants!(SessionType: Prearranged Chat Private FirstToAnswer AmbientListening Adhoc);
    methods!(SessionType: as_str from_word);
    fields!(SimpleFilter: tuple_id includes);
}

mod alias {
    use bodies::alias::{Alias, AliasPresence, Status};

    fields!(Alias: id status);
    variants!(Status: Activating Activated Deactivating TakeOverPossible);
    methods!(Status: as_str from_word);
}

mod conference {
    use bodies::conference::{ConferenceInfo, EndpointStatus, State, User};

    variants!(EndpointStatus: Pending DialingOut DialingIn Alerting OnHold Connected MutedViaFocus Disconnecting
        Disconnected);
    methods!(EndpointStatus: as_str from_word);
    variants!(State: Full Partial Deleted);
    methods!(State: as_str from_word);
    fields!(User: entity state endpoint status functional_alias);
}

mod info {
    use bodies::info::{
        AmbientType, CallBackUrgency, FloorState, McpttInfo, Outcome, ReleaseReason, RequestType, ResponseType,
        SessionType,
    };

    variants!(AmbientType: RemoteInit LocalInit);
    methods!(AmbientType: as_str from_word);
    variants!(CallBackUrgency: Low Normal High);
    methods!(CallBackUrgency: as_str from_word);
    variants!(FloorState: Idle Taken);
    methods!(FloorState: as_str from_word);
    variants!(Outcome: Success Fail);
    methods!(Outcome: as_str from_word);
    variants!(ReleaseReason: PrivateCallExpiry AdministratorAction NotSelected CallForListenedTo CallByListenedTo
        MikeyFailed);
    methods!(ReleaseReason: as_str from_word);
    variants!(RequestType: PrivateCallCallBack PrivateCallCallBackCancel GroupSelectionChange RemotelyInitiatedGroupCall
        RemotelyInitiatedPrivateCall TransferPrivateCall FunctionalAliasStatusDetermination ForwardPrivateCall
        ForwardPrivateCallSettings ForwardPrivateCallSettingsResponse FunctionalAliasGroupBinding);
    methods!(RequestType: as_str from_word);
    variants!(ResponseType: PrivateCallCallBack PrivateCallCallBackCancel GroupSelectionChange
        RemotelyInitiatedGroupCall RemotelyInitiatedPrivateCall TransferPrivateCall ForwardPrivateCall);
    methods!(ResponseType: as_str from_word);
}

mod location {
    use bodies::location::{Configuration, Coordinate, LocationInfo, Report, Requested, Scope, Trigger, Triggers};

    fields!(Configuration: scope non_emergency emergency triggers emergency_triggers);
    fields!(Coordinate: latitude longitude altitude_metres horizontal_accuracy_metres);
    methods!(Coordinate: coded);
    fields!(Report: id emergency trigger_ids serving_cell neighbouring_cells coordinate measured_at);
    fields!(Requested: serving_cell neighbouring_cells coordinate minimum_interval_seconds);
    variants!(Scope: Full Update);
    methods!(Scope: as_str from_word);
    fields!(Trigger: id every);
    fields!(Triggers: any_cell_change periodic travelled_distance initial_log_on group_call private_call
        configuration_received);
}

mod management {
    use bodies::management::{AliasEntry, GroupDocument, Member, Ruleset, UserProfile};

    fields!(AliasEntry: id may_call may_be_called_from);
    fields!(GroupDocument: uri members invite_members disabled preconfigured_group_use_only protect_media
        max_participant_count minimum_number_to_start minimum_number_of_affiliated_members required_members_timeout
        abandon_without_required_members maximum_duration hang_timer audio_cut_in multi_talker_control
        max_number_simultaneous_talkers ruleset);
    methods!(GroupDocument: parse);
    fields!(Member: uri line user_priority required affiliation_to_group_required recvonly multi_talker_allowed);
    methods!(Ruleset: allows);
    fields!(UserProfile: user_id enabled organisation priority max_calls max_affiliations max_authorisations
        implicit_affiliations emergency_group imminent_peril_group alert_group remote_group_selection private_call_list
        incoming_private_call_list emergency_private_recipient private_alert_recipient functional_aliases ruleset);
    methods!(UserProfile: parse);
}

mod pidf {
    use bodies::pidf::{Affiliation, AffiliationStatus, GroupStatus, Presence, Tuple};

    fields!(Affiliation: group client status expires);
    variants!(AffiliationStatus: Affiliating Affiliated Deaffiliating);
    methods!(AffiliationStatus: as_str from_word);
    variants!(GroupStatus: ImminentPeril Emergency);
    methods!(GroupStatus: as_str from_word);
    fields!(Tuple: id affiliations);
}

mod regroup {
    use bodies::regroup::{Action, Regroup};

    variants!(Action: Create Remove);
    methods!(Action: as_str from_word);
}

mod sdp {
    use bodies::sdp::{Direction, Floor, Format, Ice, Line, Origin, Profile, Sdp, Speech};

    variants!(Direction: SendRecv SendOnly RecvOnly Inactive);
    methods!(Direction: sends receives reversed);
    fields!(Floor: address queueing priority granted implicit_request no_floor_ctrl ssrc floor_ssrc);
    methods!(Floor: new);
    fields!(Format: payload_type packing parameters);
    methods!(Format: new);
    fields!(Ice: ufrag password lite);
    variants!(Line: Speech Floor Other { media, protocol, format });
    fields!(Origin: session_id version);
    variants!(Profile: Avp Savp);
    fields!(Speech: rtp rtcp profile direction ssrc formats ptime maxptime);
    methods!(Speech: new answer);
}

mod settings {
    use bodies::settings::{AnswerMode, Entity, PocSettings};

    variants!(AnswerMode: Automatic Manual);
    methods!(AnswerMode: as_str from_word);
    fields!(Entity: id answer_mode user_profile_index multiplex_support);
}
