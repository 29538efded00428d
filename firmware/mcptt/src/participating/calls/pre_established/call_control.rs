//! Bringing a handset into a call, and out of it, by Connect and Disconnect (6.3.2.2.5.3, 6.3.2.2.6.3, 6.3.2.2.8.2 and
//! TS 24.380 9.3.2).

use std::time::{Duration, Instant};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bodies::{McpttInfo, SessionType};
use contract::{Command, LegId};
use floor::{CallControl, Connect, PreEstablished, SessionKind};
use sip::{Method, Request, RequestId, Response, SessionId};
use wire::call_control::ReasonCode;

use super::PreEstablishedState;
use crate::boundary::{ClientId, ToControlling};
use crate::config::AnswerMode;
use crate::headers;
use crate::participating::calls::CallsCx;
use crate::participating::calls::dialog::{Call, ConnectWait, HandsetDialog, Phase};
use crate::participating::calls::terminating::Offered;
use crate::refusal::Refusal;
use crate::warning::Warning;

const CLAUSE: &str = "TS 24.380 9.3.2.4";
/// T55 and C55 allow a Connect six seconds, which is too long to miss of a group's call.
const CONNECT_OVERDUE: Duration = Duration::from_secs(1);

/// How long a Disconnect is taken to be under way.
const DISCONNECT_IN_FLIGHT: Duration = Duration::from_secs(2);

impl CallsCx<'_, '_> {
    /// Automatic commencement sends Connect at once. Manual commencement rings by re-INVITE first.
    pub(in crate::participating::calls) fn invite_over(
        &mut self,
        session: SessionId,
        offered: &Offered,
    ) -> Option<SessionId> {
        let (flow, info) = (self.flow_of(session)?, &offered.invitation.content.info);
        let connect = Connect {
            session: self.cx.session_uri_over(Some(flow), offered.focus),
            kind: kind(info.session_type),
            group: info.calling_group_id.clone(),
            inviter: Some(info.calling_user_id.as_deref().unwrap_or(Connect::UNKNOWN_INVITER).into()),
            ..Connect::default()
        };
        let voice = offered.invitation.voice.clone();
        let dialog = self.dialogs.get_mut(session)?;
        let pre_established = dialog.pre_established.as_mut()?;
        pre_established.streams = offered.invitation.floor.is_none().then(|| dialog.leg.speech_alone());
        let PreEstablishedState { control, streams, .. } = &mut **pre_established;
        let phase = if offered.mode == AnswerMode::Automatic {
            let key = voice.key_mgmt.as_deref().and_then(key_for_connect);
            control.connect_with(self.cx.now, &connect, *streams, key.as_deref());
            let wait = info.calling_group_id.as_ref().map(|_| ConnectWait::Until(self.cx.now + CONNECT_OVERDUE));
            Phase::Connecting { offered: voice, wait }
        } else {
            control.reserve();
            dialog.leg.key_mgmt.clone_from(&voice.key_mgmt);
            let request = headers::as_focus(self.cx, flow, offered.focus, Request::in_dialog(Method::Invite));
            // RFC 5373 keeps Answer-Mode out of a re-INVITE, which implies manual answer (6.3.2.2.6.3 note 1).
            let request = offered.complete(request, &dialog.leg.repeat_offer()).without("Answer-Mode");
            Phase::Ringing { reinvite: self.request_on(session, request), offered: voice, connect: Box::new(connect) }
        };
        self.dialogs.begin_call(session, offered.call(phase));
        Some(session)
    }

    /// The last run may have sent a Disconnect that it did not store, and the session's check cannot show that. To
    /// a handset that is still in the call this is a repeat, such as T55 sends when an Acknowledge is lost.
    pub(in crate::participating::calls) fn reconnect_restored_call(&mut self, session: SessionId) -> Option<()> {
        let (flow, dialog) = (self.flow_of(session), self.dialogs.get_mut(session)?);
        let (pre_established, call) = (dialog.pre_established.as_mut()?, dialog.call.as_ref()?);
        pre_established.restored.take().filter(|&restored| restored == call.role_dialog)?;
        let connect = Connect {
            session: self.cx.session_uri_over(flow, call.focus.as_ref()?),
            kind: kind(call.kind),
            group: Some(call.group.as_ref()?.to_string()),
            inviter: Some(Connect::UNKNOWN_INVITER.into()),
            ..Connect::default()
        };
        pre_established.control.connect(self.cx.now, &connect);
        Some(())
    }

    /// Asks by SIP whether a handset whose Connect is overdue is there. Its NAT may have closed the floor port.
    pub(in crate::participating::calls) fn chase_connect(&mut self, session: SessionId) {
        let now = self.cx.now;
        let Some(dialog) = self.dialogs.get_mut(session) else { return };
        let Some(Call { phase: Phase::Connecting { wait: Some(wait), .. }, .. }) = &mut dialog.call else { return };
        if let Some(client) = self.clients.get(dialog.client).filter(|_| wait.deadline().is_some_and(|at| at <= now)) {
            *wait = ConnectWait::Overdue;
            client.probe(self.cx, self.sip);
        }
    }

    /// SIP has come from the handset, so a call whose Connect is overdue is offered by SIP instead. A user who has picked
    /// up is spared a second ring if one repeat of the Connect will do.
    pub(in crate::participating::calls) fn retry_overdue_connects(&mut self, client: ClientId) {
        for session in self.dialogs_of(client) {
            let phase = self.dialogs.get(session).and_then(|dialog| Some(&dialog.call.as_ref()?.phase));
            if matches!(phase, Some(Phase::Connecting { wait: Some(ConnectWait::Overdue), .. })) {
                self.on_dialog(Some(session), Self::retry_connect);
            }
        }
    }

    fn retry_connect(&mut self, session: SessionId) {
        let Some(HandsetDialog { call: Some(call), pre_established: Some(pre_established), .. }) =
            self.dialogs.get_mut(session)
        else {
            return;
        };
        match &mut call.phase {
            Phase::Connecting { wait, .. } if call.has_rung && !call.is_connect_repeated => {
                call.is_connect_repeated = true;
                *wait = Some(ConnectWait::Until(self.cx.now + CONNECT_OVERDUE / 2));
                pre_established.control.repeat_connect();
            }
            _ => {
                pre_established.is_in_doubt = true;
                self.give_up(session, Refusal::forgotten());
            }
        }
    }

    /// The final response to a re-INVITE that rang, or to the INFO before a Disconnect.
    pub(in crate::participating::calls) fn pre_established_answered(
        &mut self,
        session: SessionId,
        id: RequestId,
        response: &Response,
    ) {
        let Some(dialog) = self.dialogs.get_mut(session) else { return };
        let Some(pre_established) = &mut dialog.pre_established else { return };
        if pre_established.given_up.take_if(|given_up| *given_up == id).is_some() && response.is_success() {
            let client = dialog.client;
            return self.clients.invite_again(self.cx, client);
        }
        if pre_established.release_info.take_if(|release_info| *release_info == id).is_some() {
            return pre_established.control.disconnect(self.cx.now, None);
        }
        let Some(call) = &mut dialog.call else { return };
        let Phase::Ringing { reinvite, offered, connect } = &call.phase else { return };
        if *reinvite == id && response.is_success() {
            pre_established.control.connect_with(self.cx.now, connect, pre_established.streams, None);
            let wait = call.group.as_ref().map(|_| ConnectWait::Until(self.cx.now + CONNECT_OVERDUE));
            call.phase = Phase::Connecting { offered: offered.clone(), wait };
        } else if *reinvite == id {
            pre_established.control.released_by_client();
            self.lose_call(session, self.invitation_refusal(session, response, "6.3.2.2.6.3"));
        }
    }

    /// 6.3.2.2.8.2 and 11.1.6.3.2.3: the call is over, and `info` is the body that a BYE would have had.
    pub(in crate::participating::calls) fn disconnect(
        &mut self,
        session: SessionId,
        call: &Call,
        info: Option<&McpttInfo>,
    ) {
        self.answer_held_request(call);
        self.stop_ringing(call);
        let release_info = info.filter(|_| !call.is_invitation()).map(|info| self.send_info(session, info));
        self.vacate(session, |control, now| {
            if release_info.is_none() {
                control.disconnect(now, None);
            }
        });
        if let Some(pre_established) = self.dialogs.get_mut(session).and_then(|dialog| dialog.pre_established.as_mut())
        {
            (pre_established.release_info, pre_established.owes_acknowledge) = (release_info, true);
            pre_established.disconnected = call.focus.clone().map(|focus| (focus, self.cx.now + DISCONNECT_IN_FLIGHT));
            if let Phase::Ringing { reinvite, .. } = call.phase {
                pre_established.given_up = Some(reinvite);
            }
        }
    }

    pub(super) fn stop_ringing(&mut self, call: &Call) {
        if let Phase::Ringing { reinvite, .. } = call.phase {
            self.sip.cancel_request(self.cx.now, reinvite);
        }
    }

    /// Takes a pre-established dialog's leg out of its call.
    pub(super) fn vacate(&mut self, session: SessionId, then: impl FnOnce(&mut PreEstablished, Instant)) {
        let Some(dialog) = self.dialogs.get_mut(session) else { return };
        self.cx.fast_path.send(Command::Detach { leg: dialog.leg.id });
        dialog.leg.paused = false;
        dialog.leg.key_mgmt = None;
        if let Some(pre_established) = &mut dialog.pre_established {
            then(&mut pre_established.control, self.cx.now);
        }
    }

    pub(in crate::participating) fn acknowledged(&mut self, leg: LegId, reason: Option<u16>) {
        self.on_dialog(self.dialogs.of_leg(leg), |me, session| {
            if let Some(pre_established) =
                me.dialogs.get_mut(session).and_then(|dialog| dialog.pre_established.as_mut())
            {
                (pre_established.owes_acknowledge, pre_established.is_in_doubt) = (false, false);
                pre_established.last_reason = reason.and_then(ReasonCode::from_code);
                pre_established.control.handle_acknowledge(me.cx.now, reason);
            }
        });
    }

    /// Carries out all that a dialog's call control asks for.
    pub(in crate::participating::calls) fn serve_call_control(&mut self, session: SessionId) {
        while let Some(dialog) = self.dialogs.get_mut(session)
            && let Some(output) =
                dialog.pre_established.as_mut().and_then(|pre_established| pre_established.control.poll_output())
        {
            match output {
                CallControl::Send(packet) => {
                    self.cx.fast_path.call_control.push_back(Command::SendFloor { leg: dialog.leg.id, packet });
                }
                // An invited handset joins only now, and hears from the buffer what was said since the Connect.
                CallControl::Accepted => match (&dialog.call, dialog.leg.last_remote()) {
                    (Some(call), Some(remote)) if call.is_invitation() => self.take_answer(session, remote),
                    (Some(Call { role_dialog, .. }), _) => {
                        self.cx.roles.tell_controlling(ToControlling::Confirmed(*role_dialog))
                    }
                    (None, _) => {}
                },
                CallControl::Busy => self.lose_call(session, Refusal::new(486, CLAUSE, "the handset is busy")),
                CallControl::Rejected => {
                    let why = match dialog.pre_established.as_ref().and_then(|it| it.last_reason) {
                        Some(ReasonCode::KeyNotAuthentic) => {
                            let cause = "the handset cannot open the call's key; its keys or a clock may be wrong";
                            Refusal::new(488, CLAUSE, cause).warning(Warning::KEY_NOT_AUTHENTIC)
                        }
                        _ => Refusal::new(480, CLAUSE, "the handset refused the Connect"),
                    };
                    self.lose_call(session, why)
                }
                CallControl::NoAnswer => {
                    dialog
                        .pre_established
                        .iter_mut()
                        .for_each(|it| (it.is_in_doubt, it.owes_acknowledge) = (true, true));
                    self.lose_call(session, Refusal::unreachable(CLAUSE, "the Connect was not acknowledged"))
                }
            }
        }
    }

    /// The handset has not taken the call, and call control has dealt with its side.
    fn lose_call(&mut self, session: SessionId, why: Refusal) {
        if let (Some(sender), Some(call)) = (self.sender_on(session), self.dialogs.take_call(session)) {
            self.answer_held_request(&call);
            self.vacate(session, |_, _| {});
            self.report_end(sender, call, Err(why));
        }
    }
}

/// TS 24.380 8.3.3.10: the MIKEY message of an `a=key-mgmt` line, if a Connect can carry it.
pub(super) fn key_for_connect(key_mgmt: &str) -> Option<Vec<u8>> {
    let (_, encoded) = key_mgmt.split_once(' ').filter(|(protocol, _)| protocol.eq_ignore_ascii_case("mikey"))?;
    BASE64_STANDARD.decode(encoded.trim()).ok().filter(|key| key.len() <= Connect::LONGEST_KEY)
}

pub(in crate::participating) fn kind(session_type: Option<SessionType>) -> SessionKind {
    match session_type {
        Some(SessionType::Prearranged) => SessionKind::Prearranged,
        Some(SessionType::Chat) => SessionKind::Chat,
        Some(SessionType::Private | SessionType::FirstToAnswer) => SessionKind::Private,
        _ => SessionKind::Unspecified,
    }
}
