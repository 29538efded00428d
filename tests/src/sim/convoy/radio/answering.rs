//! What a handset does with invitations, Connects and requests in its sessions.

use std::time::{Duration, Instant};

use bodies::{McpttInfo, Sdp};
use sip::{Event, Method, Request, Response, SessionId, TransactionId};
use wire::call_control;

use super::Radio;
use super::codec::Terms;
use super::line::Ringing;
use crate::sim::convoy::packet::{Sip, group_of_connect, group_of_invite};
use crate::sim::convoy::plan::{Group, RINGING_LIMIT};
use crate::sim::draft::{SDP, body_of};

impl Radio {
    pub(super) fn handle_session_event(&mut self, now: Instant, event: Event) {
        let find = |session| self.lines.iter().position(|line| line.session == session);
        match event {
            Event::Invite { session, request, .. } => self.invited(now, session, &request),
            Event::Answered { session, response } => {
                let (Some(line), Some(sdp)) = (find(session), body_of::<Sdp, _>(&response)) else { return };
                let identity = response.contacts().next().map(|contact| contact.uri.to_string());
                self.lines[line].standing.iter_mut().for_each(|standing| standing.identity = identity.clone());
                self.take_answer(now, line, &sdp);
            }
            Event::SessionRequest { session, tx, request } => match find(session) {
                Some(line) if matches!(request.method(), Method::Invite | Method::Update) => {
                    self.offered_again(now, line, tx, &request);
                }
                _ => self.sip.respond(now, tx, Response::new(200)),
            },
            Event::Ended { session, .. } => self.lines.retain(|line| line.session != session),
            _ => {}
        }
    }

    pub(super) fn take_answer(&mut self, now: Instant, line: usize, sdp: &Sdp) {
        self.lines[line].terms.adopt(sdp);
        self.connect_media(now, line, sdp);
        if sdp.floor.is_some_and(|floor| floor.granted) {
            self.granted(now, line);
        }
    }

    /// A line that it already has in the call stays, until the gateway ends it or fails to refresh it.
    fn invited(&mut self, now: Instant, session: SessionId, invite: &Request) {
        let replaces = invite.header("Replaces").map(|named| self.line_of(named).map(|line| self.lines[line].session));
        if replaces == Some(None) {
            return self.sip.reject(now, session, Response::new(481));
        }
        let info: McpttInfo = body_of(invite).expect("an invitation has no mcptt-info");
        let (port, group) = (self.new_port(), group_of_invite(self.user, &info));
        let line = self.add_line(session, port, Terms::default());
        (self.lines[line].group, self.lines[line].is_broadcast) = (group, info.broadcast_ind == Some(true));
        let is_manual = invite.header("Answer-Mode") == Some("Manual");
        let mut offer = Some(Box::new(body_of(invite).expect("an INVITE has no offer")));
        if let Some(offer) = offer.take_if(|_| self.answers_early && invite.has_token("Supported", "100rel")) {
            let Some(answer) = self.answer_to(line, &offer) else { return self.refuse(now, line, 488) };
            let early = Response::new(if is_manual { 180 } else { 183 }).with("Require", "100rel");
            self.sip.progress(now, session, early.with_body(SDP, answer));
            self.connect_media(now, line, &offer);
        } else if is_manual {
            self.sip.progress(now, session, Response::new(180));
        }
        let until = now + self.time_to_answer(now, group, is_manual);
        self.lines[line].ringing = Some(Ringing { until, offer, tx: None, replaces: replaces.flatten(), group });
    }

    /// A re-INVITE that names a caller, on a pre-established session with no call, rings for a new one.
    fn offered_again(&mut self, now: Instant, line: usize, tx: TransactionId, request: &Request) {
        let offer: Sdp = body_of(request).expect("a re-INVITE has no offer");
        let info = body_of::<McpttInfo, _>(request).filter(|info| info.calling_user_id.is_some());
        if let Some(info) = info.filter(|_| !self.lines[line].is_in_call()) {
            let group = group_of_invite(self.user, &info);
            let until = now + self.time_to_answer(now, group, true);
            self.sip.respond(now, tx, Response::new(180));
            self.lines[line].ringing = Some(Ringing {
                until,
                offer: Some(offer.into()),
                tx: Some((tx, request.cseq())),
                replaces: None,
                group,
            });
        } else {
            self.answer_again(now, line, tx, &offer);
        }
    }

    /// The SIP endpoint leaves it to the application to end a re-INVITE that is cancelled.
    pub(super) fn stop_ringing(&mut self, now: Instant, cancel: &Sip) {
        let Some(line) = cancel.header("Call-ID").and_then(|call_id| self.line_of(call_id)) else { return };
        let is_meant =
            |it: &mut Ringing| it.tx.is_some_and(|(_, cseq)| cancel.header("CSeq") == Some(&format!("{cseq} CANCEL")));
        if let Some((tx, _)) = self.lines[line].ringing.take_if(is_meant).and_then(|ringing| ringing.tx) {
            self.sip.respond(now, tx, Response::new(487));
        }
    }

    /// `dialog` starts with its Call-ID.
    fn line_of(&self, dialog: &str) -> Option<usize> {
        let is_named = |own: String| own.split(';').next() == dialog.split(';').next();
        self.lines.iter().position(|line| self.sip.replaces(line.session).is_some_and(is_named))
    }

    fn answer_again(&mut self, now: Instant, line: usize, tx: TransactionId, offer: &Sdp) {
        let answer = self.answer_to(line, offer).expect("a later offer has none of the formats that were agreed");
        self.sip.respond(now, tx, Response::new(200).with_body(SDP, answer));
        self.connect_media(now, line, offer);
    }

    fn time_to_answer(&mut self, now: Instant, group: Option<Group>, is_manual: bool) -> Duration {
        match is_manual {
            false => Duration::ZERO,
            true if self.obliging || self.dice.percent(85) => self.dice.millis(200..2000),
            true if self.dice.percent(60) => self.dice.millis(2000..10_000),
            true => {
                self.ignored.extend(group.map(|group| (group.as_joined_by(self.user), now)));
                RINGING_LIMIT + self.dice.millis(0..10_000)
            }
        }
    }

    pub(super) fn pick_up(&mut self, now: Instant, line: usize) {
        let Some(Ringing { offer, tx, replaces, .. }) = self.lines[line].ringing.take() else { return };
        if let Some(((tx, _), offer)) = tx.zip(offer.as_ref()) {
            return self.answer_again(now, line, tx, offer);
        }
        if !self.obliging && self.dice.percent(5) {
            let group = self.lines[line].group;
            self.note_leaving(now, group);
            self.lines
                .iter_mut()
                .filter(|it| group.is_some() && it.group == group)
                .for_each(|it| it.is_disowned = true);
            let status = self.dice.of([486, 603]);
            return self.refuse(now, line, status);
        }
        let mut response = Response::new(200).with("Contact", self.contact());
        if let Some(offer) = offer {
            let Some(answer) = self.answer_to(line, &offer) else { return self.refuse(now, line, 488) };
            response = response.with_body(SDP, answer);
            self.connect_media(now, line, &offer);
        }
        self.sip.accept(now, self.lines[line].session, response);
        if let Some(replaced) = self.lines.iter().position(|line| Some(line.session) == replaces) {
            self.end_line(now, replaced);
        }
    }

    fn refuse(&mut self, now: Instant, line: usize, status: u16) {
        self.sip.reject(now, self.lines.remove(line).session, Response::new(status));
    }

    fn answer_to(&mut self, line: usize, offer: &Sdp) -> Option<String> {
        let (at, line) = (self.access.named_media(self.lines[line].port), &mut self.lines[line]);
        let floor = offer.floor.map(|offered| {
            let queueing = if offered.queueing && self.queues { "mc_queueing;" } else { "" };
            let priority = offered.priority.map(|priority| format!("mc_priority={priority};")).unwrap_or_default();
            format!("{queueing}{priority}mc_floor_ssrc={}", self.ssrc)
        });
        line.has_floor &= floor.is_some();
        let accepts = self.codec.accept(&mut line.terms, offer);
        accepts.then(|| self.codec.describe(&mut line.terms, at, self.ssrc, floor.as_deref()))
    }

    pub(super) fn handle_call_control(&mut self, now: Instant, index: usize, message: &call_control::Message) {
        let line = &mut self.lines[index];
        let Some(standing) = &mut line.standing else { return };
        let session = message.session.map(|session| session.uri.to_owned());
        let mut reason = call_control::ReasonCode::Accepted;
        if message.kind == call_control::Kind::Disconnect {
            if standing.call.is_none() || standing.call == session {
                line.leave_call();
            }
        } else if standing.call == session {
            // A repetition, or an invitation back into a call that it never knew it had lost.
            standing.gives_up_at = None;
        } else if self.obliging || self.dice.percent(95) {
            // A ringing that the gateway has given up does not outlast a call.
            if let Some((tx, _)) = line.ringing.take().and_then(|ringing| ringing.tx) {
                self.sip.respond(now, tx, Response::new(487));
            }
            if message.inviter.is_some() {
                line.leave_call();
                line.group = group_of_connect(self.user, message);
                line.has_floor = message.media_streams.is_none_or(|streams| streams.control != 0);
            } else {
                // The Disconnect of an earlier call may have come since the REFER.
                (line.group, line.has_floor) = standing.asked;
            }
            line.standing.iter_mut().for_each(|it| (it.call, it.gives_up_at) = (session.clone(), None));
        } else {
            reason = call_control::ReasonCode::Busy;
            let group = group_of_connect(self.user, message).or(line.group);
            self.note_leaving(now, group);
        }
        let ssrc = self.lines[index].floor_ssrc;
        self.send_media(index, 2, crate::sim::pre_established::acknowledgement(ssrc, reason.code() as u8));
    }
}
