//! RFC 3261 13.3 and RFC 3262 section 3: being called.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::expiry::Proposal;
use super::{Phase, Session, advertise, sdp_of};
use crate::dialog::Dialog;
use crate::endpoint::Subject;
use crate::timers::{TRANSACTION_TIMEOUT, Timer};
use crate::transaction::Responder;
use crate::{Cause, Endpoint, Event, Flow, Method, Request, Response, SessionId, TransactionId};

/// The most provisional responses that wait for an earlier one's PRACK. Beyond it the oldest is dropped.
const MAX_HELD: usize = 8;

/// Just after a 2xx has been sent for the second time.
const ACK_OVERDUE_AFTER: Duration = Duration::from_millis(1100);

pub(super) struct Called {
    pub(super) tx: TransactionId,
    cseq: u32,
    proposal: Proposal,
    requires_100rel: bool,
    supports_100rel: bool,
    next_rseq: u32,
    /// Whether the response that waits for its PRACK has SDP, which alone holds the 2xx back.
    sdp_in_flight: bool,
    held: VecDeque<Response>,
    held_answer: Option<Response>,
}

impl Endpoint {
    pub(crate) fn receive_invite(&mut self, now: Instant, flow: Flow, request: Request) {
        let config = &self.transactions.config;
        if self.sessions.len() >= config.max_sessions {
            return self.transactions.refuse_as_full(flow, &request, "sessions", config.max_sessions);
        }
        let proposal = match Proposal::of(config, &request) {
            Ok(proposal) => proposal,
            Err(refusal) => return self.transactions.answer_statelessly(flow, &request, refusal),
        };
        let id = SessionId(self.transactions.next_id());
        let Some(tx) = self.transactions.serve(now, flow, &request, Responder::Invite(id)) else { return };
        let called = Called {
            tx,
            cseq: request.cseq(),
            proposal,
            requires_100rel: request.has_token("Require", "100rel"),
            supports_100rel: request.has_token("Supported", "100rel"),
            next_rseq: 1 + self.transactions.random.below(1 << 30),
            sdp_in_flight: false,
            held: VecDeque::new(),
            held_answer: None,
        };
        let config = &self.transactions.config;
        let dialog = Dialog::answering(config, self.main_flow(flow), &request, self.transactions.tag(tx));
        let mut session = Session::new(config, dialog, Phase::Called(Box::new(called)));
        session.note_peer(&request);
        self.add_session(id, session);
        self.events.push(Subject::Session(id), Event::Invite { session: id, flow, request });
    }

    /// Sends a provisional response. It is reliable if the caller requires that, or if `response` has
    /// `Require: 100rel` and the caller supports it.
    pub fn progress(&mut self, now: Instant, session: SessionId, mut response: Response) {
        let id = session;
        let Some(session) = self.sessions.get_mut(id) else { return };
        let Phase::Called(called) = &mut session.phase else { return };
        if !(101..200).contains(&response.status()) || called.held_answer.is_some() {
            return;
        }
        if session.awaited_prack.is_some() {
            if called.held.len() == MAX_HELD {
                called.held.pop_front();
            }
            return called.held.push_back(response);
        }
        let reliable = called.requires_100rel || (called.supports_100rel && response.has_token("Require", "100rel"));
        response.set_token("Require", "100rel", reliable);
        response.remove("RSeq");
        if reliable {
            response.add("RSeq", called.next_rseq);
            session.awaited_prack = Some((called.next_rseq, called.cseq));
            called.next_rseq += 1;
            called.sdp_in_flight = sdp_of(&response).is_some();
            self.transactions.timers.set(Timer::Prack(id), now + TRANSACTION_TIMEOUT);
        }
        let tx = called.tx;
        session.dialog.share_contact(&mut response);
        session.note_local_sdp(&response);
        self.transactions.respond(now, tx, response);
    }

    /// Answers with a 2xx, which is repeated until the ACK. Its Contact is kept for the dialog, and its
    /// Session-Expires is honoured as far as RFC 4028 leaves the choice to the callee.
    pub fn accept(&mut self, now: Instant, session: SessionId, mut response: Response) {
        let id = session;
        if !response.is_success() {
            return self.reject(now, id, response);
        }
        let Some(session) = self.sessions.get_mut(id) else { return };
        let Phase::Called(called) = &mut session.phase else { return };
        if session.awaited_prack.is_some() && called.sdp_in_flight {
            called.held.clear();
            called.held_answer.get_or_insert(response);
            return;
        }
        let (tx, cseq, proposal) = (called.tx, called.cseq, called.proposal);
        session.phase = Phase::Accepted(cseq);
        session.unacknowledged.insert(cseq, tx);
        self.transactions.timers.stop(Timer::Prack(id));
        self.complete_success(now, id, proposal, &mut response);
        self.transactions.respond(now, tx, response);
        self.send_waiting(now, id);
        self.settle(now);
    }

    /// Follows [`accept`](Self::accept). A caller who has given its INVITE up ignores the 2xx, and the session would
    /// stand in vain for 32 s. With this it is sent OPTIONS if the ACK is late, and a 481 ends the session.
    pub fn chase_ack(&mut self, now: Instant, session: SessionId) {
        if self.sessions.get(session).is_some_and(|it| !it.over && matches!(it.phase, Phase::Accepted(_))) {
            self.transactions.timers.set(Timer::Ack(session), now + ACK_OVERDUE_AFTER);
        }
    }

    pub(crate) fn ask_after_ack(&mut self, now: Instant, id: SessionId) {
        self.session_request(now, id, Request::in_dialog(Method::Options));
    }

    /// Completes our 2xx to an INVITE or an UPDATE, which also refreshes the session.
    pub(super) fn complete_success(
        &mut self,
        now: Instant,
        id: SessionId,
        proposal: Proposal,
        response: &mut Response,
    ) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        session.dialog.share_contact(response);
        session.note_local_sdp(response);
        advertise(&self.transactions.config, response);
        if !session.is_early() {
            session.expiry.grant(&self.transactions.config, proposal, response);
            self.restart_session_timer(now, id);
        }
    }

    /// Refuses an INVITE that has no final response yet. No event for the session follows.
    pub fn reject(&mut self, now: Instant, session: SessionId, response: Response) {
        if self.sessions.get(session).is_some_and(|session| !matches!(session.phase, Phase::Called(_))) {
            return self.end(now, session);
        }
        self.events.suppress(Subject::Session(session));
        let response = if response.status() < 300 { Response::new(500) } else { response };
        self.refuse_invite(now, session, response, None);
    }

    pub(crate) fn fail_invite(&mut self, now: Instant, id: SessionId, status: u16, why: &str, cause: Cause) {
        self.refuse_invite(now, id, self.transactions.refusal(status, why), Some(cause));
    }

    pub(super) fn refuse_invite(&mut self, now: Instant, id: SessionId, response: Response, cause: Option<Cause>) {
        if let Some(Session { phase: Phase::Called(called), .. }) = self.sessions.get(id) {
            self.transactions.respond(now, called.tx, response);
            self.drop_session(now, id, cause);
        }
    }

    pub(super) fn receive_prack(&mut self, now: Instant, id: SessionId, flow: Flow, prack: &Request) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        let mut numbers =
            prack.header("RAck").unwrap_or_default().split_ascii_whitespace().map(|word| word.parse().ok());
        let rack = numbers.next().flatten().zip(numbers.next().flatten());
        if rack.is_none() || rack != session.awaited_prack {
            let refusal = self.transactions.refusal(481, "RAck names no response that waits for a PRACK");
            self.transactions.answer(now, flow, prack, refusal);
            return;
        }
        self.transactions.answer(now, flow, prack, Response::new(200));
        session.awaited_prack = None;
        let Phase::Called(called) = &mut session.phase else { return };
        self.transactions.timers.stop(Timer::Prack(id));
        self.transactions.stop_resending(called.tx);
        let (held, answer) = (std::mem::take(&mut called.held), called.held_answer.take());
        for response in held {
            self.progress(now, id, response);
        }
        if let Some(answer) = answer {
            self.accept(now, id, answer);
        }
    }
}
