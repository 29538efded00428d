//! RFC 3261 section 14 and RFC 3311: requests inside a session, in both directions.

use std::time::{Duration, Instant};

use super::expiry::Proposal;
use super::{Phase, SDP, Session, advertise};
use crate::endpoint::Subject;
use crate::table::ClientId;
use crate::timers::Timer;
use crate::transaction::{Responder, Sender};
use crate::{Cause, Endpoint, Event, Flow, Method, Request, RequestId, Response, SessionId, TransactionId};

/// The most requests that wait in one session, in each direction.
const MAX_WAITING: usize = 16;
/// The most times that a request is sent again after 491, or after a 500 that asks for no wait.
const MAX_RETRIES: u8 = 5;

/// A request of the peer's that the application has yet to answer.
pub(super) struct Asked {
    /// The CSeq, if it is an INVITE.
    invite: Option<u32>,
    /// Present if it is an INVITE or an UPDATE.
    proposal: Option<Proposal>,
}

/// A request of ours, before the dialog has addressed it.
pub(super) struct Outgoing {
    /// None for a refresh, which the application does not hear of.
    pub(super) id: Option<RequestId>,
    request: Request,
    retries: u8,
}

/// Our re-INVITE or UPDATE in flight.
pub(super) struct Change {
    pub(super) outgoing: Outgoing,
    pub(super) client: ClientId,
    /// Of the last reliable provisional response.
    pub(super) rseq: Option<u32>,
    pub(super) cancelled: bool,
}

fn is_change(request: &Request) -> bool {
    matches!(request.method(), Method::Invite | Method::Update)
}

/// Whether a request opens an offer and answer exchange, of which a session has one at a time.
fn negotiates(request: &Request) -> bool {
    request.method() == Method::Invite || (request.method() == Method::Update && !request.body().is_empty())
}

impl Session {
    fn owes_answer(&self) -> bool {
        self.asked.values().any(|asked| asked.proposal.is_some())
    }

    fn may_change(&self) -> bool {
        let is_idle = self.change.is_none() && self.unacknowledged.is_empty() && !self.owes_answer();
        matches!(self.phase, Phase::Confirmed) && is_idle
    }
}

impl Endpoint {
    /// Sends a request made by [`Request::in_dialog`] once the session is answered. A re-INVITE or an UPDATE also
    /// waits until no other is under way, and is tried again after 491. A timeout, a 408 or a 481 ends the session.
    ///
    /// A re-INVITE may ring until [`Config::ring_limit`](crate::Config::ring_limit), and is then cancelled. It offers
    /// `100rel` only if `request` does, since the SDP answer may then come in [`Event::RequestProgress`] alone.
    pub fn session_request(&mut self, now: Instant, session: SessionId, request: Request) -> RequestId {
        let id = RequestId { serial: self.transactions.next_id(), session: Some(session) };
        match self.sessions.get_mut(session).filter(|session| !session.over) {
            None => self.transactions.fail(Sender::Application(id), 481, "the session has ended"),
            Some(session) if session.waiting.len() >= MAX_WAITING => {
                self.transactions.fail(Sender::Application(id), 503, "16 requests already wait in the session");
            }
            Some(session) => session.waiting.push_back(Outgoing { id: Some(id), request, retries: 0 }),
        }
        self.send_waiting(now, session);
        self.settle(now);
        id
    }

    /// Whether the peer has said that it takes UPDATE.
    pub fn allows_update(&self, session: SessionId) -> bool {
        self.sessions.get(session).is_some_and(|session| session.peer_allows_update)
    }

    /// Whether a re-INVITE or an UPDATE would go at once, and not wait for another or for an ACK.
    pub fn may_change(&self, session: SessionId) -> bool {
        self.sessions.get(session).is_some_and(Session::may_change)
    }

    /// RFC 4028 7.4. A change that is already on its way refreshes the session too.
    pub(super) fn refresh(&mut self, now: Instant, id: SessionId) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        if session.change.is_none() && !session.waiting.iter().any(|waiting| is_change(&waiting.request)) {
            let method = if session.peer_allows_update { Method::Update } else { Method::Invite };
            session.waiting.push_back(Outgoing { id: None, request: Request::in_dialog(method), retries: 0 });
        }
        self.send_waiting(now, id);
    }

    /// Sends the waiting requests whose turn has come.
    pub(crate) fn send_waiting(&mut self, now: Instant, id: SessionId) {
        let Some(session) = self.sessions.get_mut(id).filter(|session| !session.is_early()) else { return };
        let backing_off = self.transactions.timers.deadline(Timer::Glare(id)).is_some();
        for mut outgoing in std::mem::take(&mut session.waiting) {
            let flow = session.dialog.flow;
            match outgoing.id {
                Some(request) if !is_change(&outgoing.request) => {
                    let sender = Sender::Session(id, request);
                    self.transactions.send(now, flow, session.dialog.address(outgoing.request), sender);
                }
                _ if backing_off || !session.may_change() => session.waiting.push_back(outgoing),
                _ => {
                    if let (None, Method::Invite, Some(sdp)) =
                        (outgoing.id, outgoing.request.method(), &session.local_sdp)
                    {
                        outgoing.request = outgoing.request.with_body(SDP, sdp.clone());
                    }
                    let mut request = outgoing.request.clone();
                    advertise(&self.transactions.config, &mut request);
                    request.set_token("Supported", "100rel", outgoing.request.has_token("Supported", "100rel"));
                    session.expiry.propose(&mut request);
                    let sender = if outgoing.id.is_some() { Sender::Change(id) } else { Sender::Refresh(id) };
                    let client = self.transactions.send(now, flow, session.dialog.address(request), sender);
                    session.change = Some(Change { outgoing, client, rseq: None, cancelled: false });
                }
            }
        }
    }

    pub(crate) fn change_response(&mut self, now: Instant, id: SessionId, response: Response) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        let Some(Change { outgoing: mut change, cancelled, .. }) = session.change.take() else { return };
        let try_again = match response.status() {
            200..300 => {
                session.note_peer(&response);
                session.note_local_sdp(&change.request);
                session.expiry.adopt(&response);
                false
            }
            _ if cancelled => false,
            422 => session.expiry.raise(&response),
            405 | 501 if change.id.is_none() && change.request.method() == Method::Update => {
                session.peer_allows_update = false;
                change.request = Request::in_dialog(Method::Invite);
                true
            }
            // 12.2.2: a later request of ours has overtaken it.
            500 if change.retries < MAX_RETRIES && response.number("Retry-After") == Some(0) => {
                change.retries += 1;
                true
            }
            491 if change.retries < MAX_RETRIES => {
                // 14.1: the side that chose the Call-ID waits longer.
                let random = &mut self.transactions.random;
                let steps = if session.dialog.we_asked { 210 + random.below(191) } else { random.below(201) };
                self.transactions.timers.set(Timer::Glare(id), now + Duration::from_millis(10) * steps);
                change.retries += 1;
                true
            }
            _ => false,
        };
        if try_again {
            session.waiting.push_front(change);
        } else {
            if response.is_success() {
                self.restart_session_timer(now, id);
                if change.id.is_none() && !response.body().is_empty() {
                    self.events
                        .push(Subject::Session(id), Event::Refreshed { session: id, response: response.clone() });
                }
            }
            self.session_response(now, id, change.id, response);
        }
        self.send_waiting(now, id);
    }

    /// Reports a final response. 12.2.1.2: a 408 or a 481 ends the dialog.
    pub(crate) fn session_response(
        &mut self,
        now: Instant,
        id: SessionId,
        request: Option<RequestId>,
        response: Response,
    ) {
        if self.sessions.get(id).is_none_or(|session| session.over) {
            return;
        }
        let cause = match response.status() {
            408 => Some(Cause::TimedOut),
            481 => Some(Cause::Refused(response.clone())),
            _ => None,
        };
        if let Some(request) = request {
            self.events.push(Subject::Session(id), Event::Response { id: request, response });
        }
        if cause.is_some() {
            self.hang_up(now, id, cause);
        }
    }

    pub(crate) fn receive_in_session(&mut self, now: Instant, id: SessionId, flow: Flow, request: Request) {
        match request.method() {
            Method::Bye => return self.receive_bye(now, id, flow, request),
            Method::Prack => return self.receive_prack(now, id, flow, &request),
            _ => {}
        }
        let proposal = match self.admit(id, &request) {
            Ok(proposal) => proposal,
            Err(refusal) => {
                self.transactions.answer(now, flow, &request, refusal);
                return;
            }
        };
        let Some(tx) = self.transactions.serve(now, flow, &request, Responder::Session(id)) else { return };
        let Some(session) = self.sessions.get_mut(id) else { return };
        let invite = (request.method() == Method::Invite).then(|| request.cseq());
        session.asked.insert(tx, Asked { invite, proposal });
        if is_change(&request) {
            session.note_peer(&request);
            if !negotiates(&request) {
                return self.respond_in_session(now, id, tx, Response::new(200));
            }
        }
        self.events.push(Subject::Session(id), Event::SessionRequest { session: id, tx, request });
    }

    /// 14.2 and RFC 3311 5.2: whether the session can take this request now.
    fn admit(&mut self, id: SessionId, request: &Request) -> Result<Option<Proposal>, Response> {
        let Some(session) = self.sessions.get(id).filter(|session| !session.over) else {
            return Err(self.transactions.refusal(481, "the session is ending"));
        };
        let is_invite = request.method() == Method::Invite;
        let we_negotiate = session.change.as_ref().is_some_and(|change| negotiates(&change.outgoing.request));
        if (negotiates(request) && we_negotiate) || (is_invite && matches!(session.phase, Phase::Calling(_))) {
            return Err(Response::new(491));
        }
        let overlaps = (negotiates(request) && session.owes_answer()) || (is_invite && session.is_early());
        if overlaps || session.asked.len() + session.unacknowledged.len() >= MAX_WAITING {
            let refusal = self.transactions.refusal(500, "an earlier request is not finished");
            return Err(refusal.with("Retry-After", self.transactions.random.below(11)));
        }
        is_change(request).then(|| Proposal::of(&self.transactions.config, request)).transpose()
    }

    pub(crate) fn respond_in_session(
        &mut self,
        now: Instant,
        id: SessionId,
        tx: TransactionId,
        mut response: Response,
    ) {
        if response.is_final()
            && let Some(session) = self.sessions.get_mut(id)
            && let Some(Asked { invite, proposal: Some(proposal) }) = session.asked.remove(&tx)
            && response.is_success()
        {
            session.unacknowledged.extend(invite.map(|cseq| (cseq, tx)));
            self.complete_success(now, id, proposal, &mut response);
            // The wait after a 491 is there to let the peer's change through. Ours, which may be urgent, can follow it.
            self.transactions.timers.stop(Timer::Glare(id));
        }
        self.transactions.respond(now, tx, response);
        self.send_waiting(now, id);
    }
}
