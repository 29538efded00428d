//! Requests within a call, from the handset (10.1.1.3.1.3, 11.1.1.3.1.3) and to it (10.1.1.3.6, 11.1.1.3.3).

use bodies::{Builder, McpttInfo, Sdp};
use sip::{Method, Request, RequestId, Response, SessionId, TransactionId};

use super::CallsCx;
use super::dialog::Phase;
use crate::alerts::Place;
use crate::boundary::{Content, Lane, ToControlling};
use crate::headers;
use crate::leg::{check_addresses, read_answer};
use crate::participating::clients::Sender;
use crate::participating::content::read_content;
use crate::priority::Wish;
use crate::redirection::{dialog_named_in, is_announced};
use crate::refusal::{Refusal, require};
use crate::status::Urgency;

impl CallsCx<'_, '_> {
    /// The handset has acknowledged a 200.
    pub(in crate::participating) fn confirmed(&mut self, session: SessionId, ack: &Request) {
        self.adopt_answer(session, ack);
        if let Some(role_dialog) = self.dialogs.call_mut(session).map(|call| call.role_dialog) {
            self.cx.roles.tell_controlling(ToControlling::Confirmed(role_dialog));
        }
    }

    pub(in crate::participating) fn handle_session_request(
        &mut self,
        session: SessionId,
        tx: TransactionId,
        request: &Request,
    ) {
        let Some(sender) = self.sender_on(session) else { return };
        let in_call = self.dialogs.call_mut(session).is_some();
        let outcome = match request.method() {
            Method::Invite | Method::Update if in_call => {
                self.forward_update(session, sender, tx, request).map(|()| None).inspect_err(|why| {
                    if let Some(group) = self.dialogs.get(session).and_then(|it| it.call.as_ref()?.group.clone()) {
                        self.list_refused_invite(sender, request, Some(group), why);
                    }
                })
            }
            Method::Invite | Method::Update => self.modify_pre_established(session, request).map(Some),
            Method::Refer => self.refer_on(session, tx, request),
            Method::Info if request.body().is_empty() => Ok(Some(Response::new(200))),
            Method::Info => {
                Err(Refusal::new(469, "RFC 6086 4.2.2", "no info package is served").header("Recv-Info", ""))
            }
            Method::Message => self.clients.report_location(self.cx, sender, request).map(Some),
            _ => Err(Refusal::new(481, "RFC 6665 4.1.3", "the gateway has no such subscription")),
        };
        match outcome {
            Ok(None) => {}
            Ok(Some(response)) => self.sip.respond(self.cx.now, tx, response),
            Err(refusal) => {
                let response = self.cx.refuse(&sender.user.id, request.method(), &refusal);
                self.sip.respond(self.cx.now, tx, response);
            }
        }
    }

    fn forward_update(
        &mut self,
        session: SessionId,
        sender: Sender,
        tx: TransactionId,
        request: &Request,
    ) -> Result<(), Refusal> {
        const CLAUSE: &str = "10.1.1.3.1.3";
        let parts = headers::parts(request)?;
        let mut content = read_content(self.cx, self.clients, self.aliases, sender, request, &parts)?;
        match Wish::read(&content.info, Urgency::ImminentPeril) {
            Ok(Wish::Emergency { .. }) => self.cx.require_capacity(Lane::UrgentCalls, CLAUSE)?,
            Ok(Wish::Nothing) | Err(_) => {}
            Ok(_) => self.cx.require_capacity(Lane::Notices, CLAUSE)?,
        }
        let Some(dialog) = self.dialogs.get_mut(session) else { return Ok(()) };
        let busy = || Refusal::new(491, "RFC 3311 5.2", "the call is being set up or changed");
        let call = dialog.call.as_mut().ok_or_else(busy)?;
        require(matches!(call.phase, Phase::Established), busy)?;
        let unchanged = || dialog.leg.last_remote().map(|remote| stand_in_for_offer(remote, request));
        let offer = parts.get::<Sdp>()?.or_else(unchanged).ok_or_else(busy)?;
        call.urgency = call.urgency.max(self.cx.directory.config.resource_priority.urgency_of(&content));
        check_addresses(&self.cx.directory.config, &offer, CLAUSE)?;
        // A later offer need not repeat the key.
        let mut media = dialog.leg.media(&offer);
        media.voice.protected |= dialog.leg.is_protected();
        content.info.session_type = None;
        if call.kind == Some(bodies::SessionType::Adhoc) {
            content.listed = crate::adhoc::listed(&parts)?;
        }
        call.help =
            call.group.clone().and_then(|group| self.cx.help_by_call(sender.id, &content.info, Place::Group(group)));
        call.phase = Phase::Updating { tx, method: request.method(), offer: Box::new(offer) };
        let role_dialog = call.role_dialog;
        self.cx.roles.tell_controlling(ToControlling::Update(role_dialog, Box::new((content, media))));
        Ok(())
    }

    /// 6.3.2.2.10.
    pub(in crate::participating) fn reinvite(&mut self, session: SessionId, content: &Content) {
        if let Some(call) = self.dialogs.call_mut(session).filter(|_| !is_announced(&content.info)) {
            call.urgency = self.cx.directory.config.resource_priority.urgency_of(content);
        }
        if let Some((request, offer)) = self.reinvite_request(session) {
            self.request_on(session, headers::with_content(request, Builder::new().with(&offer), content));
        }
    }

    /// A re-INVITE with no body yet, and the offer for it.
    pub(super) fn reinvite_request(&mut self, session: SessionId) -> Option<(Request, Sdp)> {
        let flow = self.flow_of(session)?;
        let dialog = self.dialogs.get_mut(session)?;
        let request = headers::as_focus(self.cx, flow, dialog.contact_name()?, Request::in_dialog(Method::Invite));
        Some((request, dialog.leg.repeat_offer()))
    }

    /// Returns whether the response is to a request within a dialog.
    pub(in crate::participating) fn handle_response(&mut self, id: RequestId, response: &Response) -> bool {
        let session = self.dialogs.close_request(id);
        self.on_dialog(session, |me, session| me.request_answered(session, id, response));
        session.is_some() || self.bye_answered(id, response)
    }

    /// The final response to a request of ours. A handset that refuses a change stays in the call as it was, and still
    /// hears the emergency.
    fn request_answered(&mut self, session: SessionId, id: RequestId, response: &Response) {
        if self.fails_check(session, id, response) {
            return self.forget_dialog(session);
        }
        if response.is_success() {
            self.adopt_answer(session, response);
        } else if let Some(dialog) = self.dialogs.get_mut(session) {
            dialog.leg.note_refusal();
            self.cx.fast_path.modes.note_failure(dialog.leg.id, response);
        }
        if let Some(call) = self.dialogs.call_mut(session).filter(|call| call.private.is_some())
            && response.header("CSeq").is_some_and(|it| it.ends_with("INVITE"))
        {
            self.cx.roles.tell_controlling(ToControlling::Named(call.role_dialog, dialog_named_in(response)));
        }
        self.pre_established_answered(session, id, response);
    }

    pub(in crate::participating) fn adopt_answer<Start>(&mut self, session: SessionId, message: &sip::Message<Start>) {
        if let (Ok(answer), Some(dialog)) =
            (read_answer(&self.cx.directory.config, message), self.dialogs.get_mut(session))
        {
            dialog.leg.adopt_answer(answer);
            self.sync_leg(session);
        }
    }

    /// 6.3.3.1.8, done once the call is up, so that an emergency does not wait two round trips for it.
    pub(in crate::participating) fn reprioritise(&mut self, session: SessionId, value: &str) {
        self.request_on(session, Request::in_dialog(Method::Update).with("Resource-Priority", value));
    }

    /// 6.3.3.1.18. A call made by REFER gets it in the re-INVITE that it is owed (6.3.2.1.8.5, 6.3.2.1.8.6).
    pub(in crate::participating) fn relay_info(&mut self, session: SessionId, info: &McpttInfo) {
        let call = self.dialogs.call_mut(session).filter(|_| info.non_acknowledged_users.is_empty());
        match call.and_then(|call| call.owed_priority.take()) {
            Some(value) => {
                self.reinvite(
                    session,
                    &Content { info: info.clone(), resource_priority: Some(value), ..Content::default() },
                );
            }
            None => drop(self.send_info(session, info)),
        }
    }

    pub(super) fn send_info(&mut self, session: SessionId, info: &McpttInfo) -> RequestId {
        self.request_on(session, headers::info_request("g.3gpp.mcptt-info", Builder::new().with(info)))
    }
}

/// The 200 to a re-INVITE with no offer is an offer, which says what the gateway wants and so never repeats a hold
/// (RFC 3261 14.2). The answer comes in the ACK.
pub(super) fn stand_in_for_offer(mut remote: Sdp, request: &Request) -> Sdp {
    if request.method() == Method::Invite {
        remote.speech.direction = bodies::sdp::Direction::SendRecv;
    }
    remote
}
