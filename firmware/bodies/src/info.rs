//! MCPTT information (TS 24.379 F.1).

use crate::{
    Body, Error,
    redirection::Redirection,
    xml::{self, Element, Writer, keywords},
};

const NAMESPACE: &str = "urn:3gpp:ns:mcpttInfo:1.0";
const URI: &str = "mcpttURI";
const STRING: &str = "mcpttString";
const BOOLEAN: &str = "mcpttBoolean";

keywords! {
    SessionType {
        Prearranged = "prearranged" | "pre-arranged",
        Chat = "chat",
        Private = "private",
        FirstToAnswer = "first-to-answer",
        AmbientListening = "ambient-listening",
        Adhoc = "adhoc",
    }
}

keywords! {
    FloorState {
        Idle = "floor-idle",
        Taken = "floor-taken",
    }
}

keywords! {
    RequestType {
        PrivateCallCallBack = "private-call-call-back-request",
        PrivateCallCallBackCancel = "private-call-call-back-cancel-request",
        GroupSelectionChange = "group-selection-change-request",
        RemotelyInitiatedGroupCall = "remotely-initiated-group-call-request",
        RemotelyInitiatedPrivateCall = "remotely-initiated-private-call-request",
        TransferPrivateCall = "transfer-private-call-request",
        FunctionalAliasStatusDetermination = "functional-alias-status-determination",
        ForwardPrivateCall = "forward-private-call-request" | "forwarding-private-call-request",
        ForwardPrivateCallSettings = "forward-private-call-settings-request",
        ForwardPrivateCallSettingsResponse = "forward-private-call-settings-response",
        FunctionalAliasGroupBinding = "fa-group-binding-req",
    }
}

keywords! {
    ResponseType {
        PrivateCallCallBack = "private-call-call-back-response",
        PrivateCallCallBackCancel = "private-call-call-back-cancel-response",
        GroupSelectionChange = "group-selection-change-response",
        RemotelyInitiatedGroupCall = "remotely-initiated-group-call-response",
        RemotelyInitiatedPrivateCall = "remotely-initiated-private-call-response",
        TransferPrivateCall = "transfer-private-call-response",
        // The schema has the first spelling, and 11.1.9.2.2 the second.
        ForwardPrivateCall = "forward-private-call-response" | "forwarding-private-call-response",
    }
}

keywords! {
    Outcome {
        Success = "success",
        Fail = "fail",
    }
}

keywords! {
    /// Who starts an ambient listening call: the listener (remote) or the user who is listened to (local).
    AmbientType {
        RemoteInit = "remote-init",
        LocalInit = "local-init",
    }
}

keywords! {
    ReleaseReason {
        PrivateCallExpiry = "private-call-expiry" | "private-call-timer-expiry",
        AdministratorAction = "administrator-action",
        NotSelected = "not selected for call",
        CallForListenedTo = "call-request-for-listened-to-client",
        CallByListenedTo = "call-request-initiated-by-listened-to-client",
        MikeyFailed = "authentication of the MIKEY-SAKE I_MESSAGE failed"
            | "authentication of the MIKEY-SAKKE I_MESSAGE failed",
    }
}

keywords! {
    CallBackUrgency {
        Low = "low",
        Normal = "normal",
        High = "high",
    }
}

/// The children of `<mcptt-Params>`, named as there without the `mcptt-` prefix. An empty element is `None`.
///
/// `<MKFC-GKTPs>` is neither kept nor written, so copying this value never passes group keys on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct McpttInfo {
    pub access_token: Option<String>,
    pub session_type: Option<SessionType>,
    pub request_uri: Option<String>,
    pub calling_user_id: Option<String>,
    pub called_party_id: Option<String>,
    pub calling_group_id: Option<String>,
    pub required: Option<bool>,
    pub emergency_ind: Option<bool>,
    pub alert_ind: Option<bool>,
    pub imminentperil_ind: Option<bool>,
    pub broadcast_ind: Option<bool>,
    pub mc_org: Option<String>,
    pub floor_state: Option<FloorState>,
    pub associated_group_id: Option<String>,
    pub originated_by: Option<String>,
    pub client_id: Option<String>,
    pub alert_ind_rcvd: Option<bool>,
    pub partner_mcptt_id: Option<String>,
    pub migration_autho_result: Option<bool>,

    // The rest are written inside <anyExt>, and read from there or beside it.
    pub request_type: Option<RequestType>,
    pub response_type: Option<ResponseType>,
    pub selected_group_change_outcome: Option<Outcome>,
    pub affiliation_required: Option<bool>,
    pub remotely_initiated_call_outcome: Option<Outcome>,
    pub remotely_initiated_call_request_ind: Option<bool>,
    pub notify_remote_user: Option<bool>,
    pub functional_alias_uri: Option<String>,
    pub called_functional_alias_uri: Option<String>,
    pub call_to_functional_alias_ind: Option<bool>,
    pub user_requested_priority: Option<u32>,
    pub emergency_alert_area_ind: Option<bool>,
    pub group_geo_area_ind: Option<bool>,
    pub binding_ind: Option<bool>,
    pub binding_fa_uri: Option<String>,
    pub unbinding_fa_uri: Option<String>,
    pub non_acknowledged_users: Vec<String>,
    pub emergency_ind_rcvd: Option<bool>,
    pub multiple_devices_ind: Option<bool>,
    pub ambient_listening_type: Option<AmbientType>,
    pub release_reason: Option<ReleaseReason>,
    pub urgency_ind: Option<CallBackUrgency>,
    /// As the client wrote it: it names no time zone, so it can only be passed on.
    pub time_of_request: Option<String>,
    pub call_transfer_ind: Option<bool>,
    pub call_forwarding_ind: Option<bool>,
    pub redirection: Option<Box<Redirection>>,
    pub ric_app_level_priority: Option<String>,
    pub ric_commencement_mode: Option<String>,
    pub end_to_end_security: Option<bool>,
    /// `<call-participants-criterias>`.
    pub participants_criteria: Option<String>,
    pub preconfigured_group_id: Option<String>,
    /// `<adhoc-grp-emg-alert-grp-ind>`.
    pub adhoc_alert_group_ind: Option<bool>,
    pub adhoc_emergency_ind: Option<bool>,
    pub adhoc_alert_ind: Option<bool>,
    pub adhoc_alert_ind_rcvd: Option<bool>,
    pub used_priority: Option<u32>,
    /// This and the next take the values that came after `request_type` and `response_type` were closed.
    pub req_type: Option<String>,
    pub resp_type: Option<String>,
}

impl Body for McpttInfo {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcptt-info+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut root = xml::parse(bytes, "mcpttinfo", &[NAMESPACE])?;
        // The schema also allows extensions beside <mcptt-Params>.
        let (inner, outer): (Vec<_>, _) = root.children.drain(..).partition(|child| child.name == "mcptt-Params");
        root.children = inner.into_iter().flat_map(|params| params.children).collect();
        root.children.extend(outer);
        Self::read(&root)
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("mcpttinfo", NAMESPACE, |root| {
            root.child("mcptt-Params", |params| {
                self.write_params(params);
                params.child_unless_empty("anyExt", |extensions| self.write_extensions(extensions));
            });
        })
    }
}

impl McpttInfo {
    /// What either `<emergency-ind>` or `<adhoc-emergency-ind>` says. If they differ, there is an emergency.
    pub fn emergency(&self) -> Option<bool> {
        self.emergency_ind.max(self.adhoc_emergency_ind)
    }

    fn read(params: &Element) -> Result<Self, Error> {
        Ok(Self {
            access_token: params.get("mcptt-access-token")?,
            session_type: params.get("session-type")?,
            request_uri: params.get("mcptt-request-uri")?,
            calling_user_id: params.get("mcptt-calling-user-id")?,
            called_party_id: params.get("mcptt-called-party-id")?,
            calling_group_id: params.get("mcptt-calling-group-id")?,
            required: params.get("required")?,
            emergency_ind: params.get("emergency-ind")?,
            alert_ind: params.get("alert-ind")?,
            imminentperil_ind: params.get("imminentperil-ind")?,
            broadcast_ind: params.get("broadcast-ind")?,
            mc_org: params.get("mc-org")?,
            floor_state: params.get_if_known("floor-state")?,
            associated_group_id: params.get("associated-group-id")?,
            originated_by: params.get("originated-by")?,
            client_id: params.get("mcptt-client-id")?,
            alert_ind_rcvd: params.get("alert-ind-rcvd")?,
            partner_mcptt_id: params.get("partner-mcptt-id")?,
            // The schema and the text of F.1.3 spell this differently.
            migration_autho_result: params
                .get_if_known("migration-autho-result")?
                .or(params.get_if_known("migration-auth-result")?),
            request_type: params.get_if_known("request-type")?,
            response_type: params.get_if_known("response-type")?,
            selected_group_change_outcome: params.get_if_known("selected-group-change-outcome")?,
            affiliation_required: params.get("affiliation-required")?,
            remotely_initiated_call_outcome: params.get_if_known("remotely-initiated-call-outcome")?,
            remotely_initiated_call_request_ind: params.get("remotely-initiated-call-request-ind")?,
            notify_remote_user: params.get("notify-remote-user")?,
            functional_alias_uri: params.get("functional-alias-URI")?,
            called_functional_alias_uri: params.get("called-functional-alias-URI")?,
            call_to_functional_alias_ind: params.get("call-to-functional-alias-ind")?,
            user_requested_priority: params.get_if_known("user-requested-priority")?,
            emergency_alert_area_ind: params.get("emergency-alert-area-ind")?,
            group_geo_area_ind: params.get("group-geo-area-ind")?,
            binding_ind: params.get("binding-ind")?,
            binding_fa_uri: params.get("binding-fa-uri")?,
            unbinding_fa_uri: params.get("unbinding-fa-uri")?,
            non_acknowledged_users: params.get_all("non-acknowledged-user")?,
            emergency_ind_rcvd: params.get("emergency-ind-rcvd")?,
            multiple_devices_ind: params.get("multiple-devices-ind")?,
            ambient_listening_type: params.get("ambient-listening-type")?,
            release_reason: params.get_if_known("release-reason")?,
            urgency_ind: params.get_if_known("urgency-ind")?,
            time_of_request: params.get("time-of-request")?,
            call_transfer_ind: params.get("call-transfer-ind")?,
            call_forwarding_ind: params.get("call-forwarding-ind")?,
            redirection: Redirection::read(params)?,
            ric_app_level_priority: params
                .get("ric-app-level-priority")?
                .or(params.get("ric-application-level-priority")?),
            ric_commencement_mode: params.get("ric-commencement-mode")?,
            end_to_end_security: params.get("end-to-end-security")?,
            participants_criteria: params.get("call-participants-criterias")?,
            preconfigured_group_id: params.get("preconfigured-group-id")?,
            adhoc_alert_group_ind: params.get("adhoc-grp-emg-alert-grp-ind")?,
            adhoc_emergency_ind: params.get("adhoc-emergency-ind")?,
            adhoc_alert_ind: params.get("adhoc-alert-ind")?,
            adhoc_alert_ind_rcvd: params.get("adhoc-alert-ind-rcvd")?,
            used_priority: params.get_if_known("used-priority")?,
            req_type: params.get("req-type")?,
            resp_type: params.get("resp-type")?,
        })
    }

    fn write_params(&self, out: &mut Writer<'_>) {
        out.wrapped("mcptt-access-token", STRING, &self.access_token);
        out.plain("session-type", &self.session_type);
        out.wrapped("mcptt-request-uri", URI, &self.request_uri);
        out.wrapped("mcptt-calling-user-id", URI, &self.calling_user_id);
        out.wrapped("mcptt-called-party-id", URI, &self.called_party_id);
        out.wrapped("mcptt-calling-group-id", URI, &self.calling_group_id);
        out.wrapped("required", BOOLEAN, &self.required);
        out.wrapped("emergency-ind", BOOLEAN, &self.emergency_ind);
        out.wrapped("alert-ind", BOOLEAN, &self.alert_ind);
        out.wrapped("imminentperil-ind", BOOLEAN, &self.imminentperil_ind);
        out.plain("broadcast-ind", &self.broadcast_ind);
        out.plain("mc-org", &self.mc_org);
        out.plain("floor-state", &self.floor_state);
        out.plain("associated-group-id", &self.associated_group_id);
        out.wrapped("originated-by", URI, &self.originated_by);
        out.wrapped("mcptt-client-id", STRING, &self.client_id);
        out.wrapped("alert-ind-rcvd", BOOLEAN, &self.alert_ind_rcvd);
        out.wrapped("partner-mcptt-id", URI, &self.partner_mcptt_id);
        out.wrapped("migration-autho-result", BOOLEAN, &self.migration_autho_result);
    }

    fn write_extensions(&self, out: &mut Writer<'_>) {
        out.plain("request-type", &self.request_type);
        out.plain("response-type", &self.response_type);
        out.plain("selected-group-change-outcome", &self.selected_group_change_outcome);
        out.plain("affiliation-required", &self.affiliation_required);
        out.plain("remotely-initiated-call-outcome", &self.remotely_initiated_call_outcome);
        out.wrapped("remotely-initiated-call-request-ind", BOOLEAN, &self.remotely_initiated_call_request_ind);
        out.plain("notify-remote-user", &self.notify_remote_user);
        out.wrapped("functional-alias-URI", URI, &self.functional_alias_uri);
        out.wrapped("called-functional-alias-URI", URI, &self.called_functional_alias_uri);
        out.plain("call-to-functional-alias-ind", &self.call_to_functional_alias_ind);
        out.plain("user-requested-priority", &self.user_requested_priority);
        out.plain("emergency-alert-area-ind", &self.emergency_alert_area_ind);
        out.plain("group-geo-area-ind", &self.group_geo_area_ind);
        out.plain("binding-ind", &self.binding_ind);
        out.plain("binding-fa-uri", &self.binding_fa_uri);
        out.plain("unbinding-fa-uri", &self.unbinding_fa_uri);
        out.wrapped("non-acknowledged-user", URI, &self.non_acknowledged_users);
        out.wrapped("emergency-ind-rcvd", BOOLEAN, &self.emergency_ind_rcvd);
        out.wrapped("multiple-devices-ind", BOOLEAN, &self.multiple_devices_ind);
        out.plain("ambient-listening-type", &self.ambient_listening_type);
        out.plain("release-reason", &self.release_reason);
        out.plain("urgency-ind", &self.urgency_ind);
        out.plain("time-of-request", &self.time_of_request);
        out.plain("call-transfer-ind", &self.call_transfer_ind);
        out.plain("call-forwarding-ind", &self.call_forwarding_ind);
        self.redirection.iter().for_each(|redirection| redirection.write(out));
        out.plain("ric-app-level-priority", &self.ric_app_level_priority);
        out.plain("ric-commencement-mode", &self.ric_commencement_mode);
        out.plain("end-to-end-security", &self.end_to_end_security);
        out.plain("call-participants-criterias", &self.participants_criteria);
        out.plain("preconfigured-group-id", &self.preconfigured_group_id);
        out.plain("adhoc-grp-emg-alert-grp-ind", &self.adhoc_alert_group_ind);
        out.plain("adhoc-emergency-ind", &self.adhoc_emergency_ind);
        out.plain("adhoc-alert-ind", &self.adhoc_alert_ind);
        out.plain("adhoc-alert-ind-rcvd", &self.adhoc_alert_ind_rcvd);
        out.plain("used-priority", &self.used_priority);
        out.wrapped("req-type", STRING, &self.req_type);
        out.wrapped("resp-type", STRING, &self.resp_type);
    }
}
