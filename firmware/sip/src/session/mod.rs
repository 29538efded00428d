//! INVITE sessions: their state, and how they end.

mod callee;
mod caller;
mod changes;
mod expiry;
mod ringing;
mod saved;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use memchr::memmem;

pub use self::saved::SavedSession;
use crate::dialog::{self, Dialog, Usage};
use crate::endpoint::Subject;
use crate::message::{Message, syntax};
use crate::table::{ClientId, OnFlow};
use crate::timers::Timer;
use crate::transaction::{Sender, bye_or_plain};
use crate::{Cause, Config, Endpoint, Event, Flow, Method, Request, Response, SessionId, TransactionId};

const SDP: &str = "application/sdp";

pub(crate) struct Session {
    pub(crate) dialog: Dialog,
    phase: Phase,
    /// The application has ended it, or has been told that it ended.
    over: bool,
    /// What the application wants sent in place of a plain BYE.
    bye: Option<Box<Request>>,
    expiry: expiry::Expiry,
    peer_allows_update: bool,
    /// The SDP that the peer has from us, for a refresh by re-INVITE.
    local_sdp: Option<Vec<u8>>,
    /// The RAck that a PRACK must have. It may come after the 2xx.
    awaited_prack: Option<(u32, u32)>,
    /// INVITEs whose 2xx waits for its ACK, by CSeq.
    unacknowledged: BTreeMap<u32, TransactionId>,
    /// The peer's requests that the application has yet to answer.
    asked: BTreeMap<TransactionId, changes::Asked>,
    change: Option<changes::Change>,
    waiting: VecDeque<changes::Outgoing>,
}

enum Phase {
    Calling(Box<caller::Calling>),
    Called(Box<callee::Called>),
    /// Our 2xx waits for the ACK with this CSeq.
    Accepted(u32),
    Confirmed,
    /// Our BYE is out.
    Closing,
}

impl OnFlow for Session {
    fn flow(&mut self) -> &mut Flow {
        &mut self.dialog.flow
    }
}

impl Session {
    fn new(config: &Config, dialog: Dialog, phase: Phase) -> Self {
        Self {
            dialog,
            phase,
            over: false,
            bye: None,
            expiry: expiry::Expiry::new(config),
            peer_allows_update: false,
            local_sdp: None,
            awaited_prack: None,
            unacknowledged: BTreeMap::new(),
            asked: BTreeMap::new(),
            change: None,
            waiting: VecDeque::new(),
        }
    }

    /// Our INVITE, re-INVITE or UPDATE goes on in another transaction.
    pub(crate) fn follow(&mut self, client: ClientId) {
        match (&mut self.phase, &mut self.change) {
            (Phase::Calling(calling), _) => calling.client = client,
            (_, Some(change)) => change.client = client,
            _ => {}
        }
    }

    fn is_early(&self) -> bool {
        matches!(self.phase, Phase::Calling(_) | Phase::Called(_))
    }

    /// Learns from the peer's INVITE or UPDATE, or from its 2xx to ours.
    fn note_peer<Start>(&mut self, message: &Message<Start>) {
        self.dialog.retarget(message);
        if message.header("Allow").is_some() {
            self.peer_allows_update = message.has_token("Allow", "UPDATE");
        }
    }

    fn note_local_sdp<Start>(&mut self, message: &Message<Start>) {
        if let Some(sdp) = sdp_of(message) {
            self.local_sdp = Some(sdp.to_vec());
        }
    }
}

/// The session description that is a message's body or one of its parts.
fn sdp_of<Start>(message: &Message<Start>) -> Option<&[u8]> {
    let content_type = message.content_type()?;
    if syntax::without_params(content_type).eq_ignore_ascii_case(SDP) {
        return Some(message.body());
    }
    let delimiter = ["\r\n--", syntax::param(content_type, "boundary")?].concat();
    let part = &message.body()[memmem::find(message.body(), b"\r\n\r\nv=0")? + 4..];
    Some(&part[..memmem::find(part, delimiter.as_bytes())?])
}

/// Says what we can do, in an INVITE or an UPDATE or in the 2xx to one.
fn advertise<Start>(config: &Config, message: &mut Message<Start>) {
    message.set_default("Allow", config.allow_list());
    message.set_tokens("Supported", &config.option_tags().collect::<Vec<_>>(), true);
}

impl Endpoint {
    /// Ends a session in any state: by CANCEL, by 480, or by BYE once the ACK has come. No event for it follows.
    pub fn end(&mut self, now: Instant, session: SessionId) {
        self.events.suppress(Subject::Session(session));
        self.fail_or_hang_up(now, session);
        self.settle(now);
    }

    /// As [`end`](Self::end). If it comes to a BYE, now, after the ACK or because a 2xx crosses the CANCEL, that has
    /// the headers and body of `bye`, which is made by [`Request::in_dialog`].
    pub fn end_with(&mut self, now: Instant, session: SessionId, mut bye: Request) {
        if let Some(session) = self.sessions.get_mut(session).filter(|session| !session.over) {
            bye.start.method = Method::Bye;
            session.bye = Some(Box::new(bye));
        }
        self.end(now, session);
    }

    /// The Replaces value (RFC 3891) that names a session to its peer. None before it has a dialog, or once it ends.
    pub fn replaces(&self, session: SessionId) -> Option<String> {
        self.live_dialog(session).map(Dialog::replaces)
    }

    /// The session on `flow` that a Target-Dialog value names (RFC 4538). Either tag may be ours, because clients
    /// disagree on whose side is the local one.
    pub fn find_session(&self, flow: Flow, target_dialog: &str) -> Option<SessionId> {
        let ((call_id, [local, remote]), flow) = (dialog::target_dialog(target_dialog)?, self.main_flow(flow));
        [(local, remote), (remote, local)].into_iter().find_map(|(ours, theirs)| {
            let &Usage::Session(id) = self.dialogs.get(ours)? else { return None };
            self.live_dialog(id)?.is_with(flow, call_id, Some(theirs)).then_some(id)
        })
    }

    fn live_dialog(&self, id: SessionId) -> Option<&Dialog> {
        let session = self.sessions.get(id)?;
        (!session.over && session.dialog.is_established()).then_some(&session.dialog)
    }

    /// The flow that a session's requests use.
    pub fn session_flow(&self, session: SessionId) -> Option<Flow> {
        self.sessions.get(session).map(|session| session.dialog.flow)
    }

    /// From now on the end of each answered session is followed by an [`Event::Closed`].
    pub fn report_closing(&mut self) {
        self.reports_closing = true;
    }

    /// Whether the peer may think that a session which has ended still stands. An [`Event::Closed`] will settle it.
    pub fn is_closing(&self, id: SessionId) -> bool {
        let is_undelivered =
            |it: &Event| matches!(it, Event::Closed { session, undelivered: Some(_) } if *session == id);
        self.sessions.get(id).is_some_and(|session| session.over) || self.events.any(is_undelivered)
    }

    pub(crate) fn bye_answered(&mut self, now: Instant, id: SessionId, response: &Response) {
        if response.is_undelivered() { self.lose_session(now, id, None) } else { self.drop_session(now, id, None) }
    }

    fn fail_or_hang_up(&mut self, now: Instant, id: SessionId) {
        match self.sessions.get(id).map(|session| &session.phase) {
            Some(Phase::Called(_)) => self.refuse_invite(now, id, Response::new(480), None),
            Some(Phase::Calling(_)) => self.drop_session(now, id, None),
            _ => self.hang_up(now, id, None),
        }
    }

    fn add_session(&mut self, id: SessionId, session: Session) {
        self.dialogs.insert(session.dialog.local_tag().to_owned(), Usage::Session(id));
        self.sessions.insert(id, session);
    }

    /// RFC 3261 section 15: sends BYE, which a callee may not do before the ACK.
    fn hang_up(&mut self, now: Instant, id: SessionId, cause: Option<Cause>) {
        self.conclude(now, id, cause);
        let Some(session) = self.sessions.get_mut(id) else { return };
        if matches!(session.phase, Phase::Confirmed) {
            session.phase = Phase::Closing;
            let bye = session.dialog.address(bye_or_plain(session.bye.clone()));
            self.transactions.send(now, session.dialog.flow, bye, Sender::Bye(id));
        }
    }

    /// Stops a session's work, and tells the application if there is a cause to tell.
    fn conclude(&mut self, now: Instant, id: SessionId, cause: Option<Cause>) {
        let Some(session) = self.sessions.get_mut(id).filter(|session| !session.over) else { return };
        session.over = true;
        if let Some(change) = session.change.take() {
            self.transactions.abandon(now, change.client, None);
        }
        session.waiting.clear();
        for tx in std::mem::take(&mut session.asked).into_keys() {
            self.transactions.respond(now, tx, Response::new(487));
        }
        for timer in [Timer::Prack(id), Timer::Ack(id), Timer::Glare(id), Timer::Session(id)] {
            self.transactions.timers.stop(timer);
        }
        if let Some(cause) = cause {
            // RFC 3326: the peer should not take any BYE that follows for a user's hanging up.
            session.bye = Some(Box::new(Request::in_dialog(Method::Bye).with("Reason", "SIP;cause=408")));
            self.events.push(Subject::Session(id), Event::Ended { session: id, cause });
        }
    }

    /// Forgets a session without a BYE. An INVITE that is still open is cancelled or answered 487.
    pub(crate) fn drop_session(&mut self, now: Instant, id: SessionId, cause: Option<Cause>) {
        self.remove_session(now, id, cause, true);
    }

    /// The same, when the peer could not be told.
    pub(crate) fn lose_session(&mut self, now: Instant, id: SessionId, cause: Option<Cause>) {
        self.remove_session(now, id, cause, false);
    }

    fn remove_session(&mut self, now: Instant, id: SessionId, cause: Option<Cause>, peer_knows: bool) {
        self.conclude(now, id, cause);
        let Some(mut session) = self.sessions.remove(id) else { return };
        if self.reports_closing && !session.is_early() {
            let undelivered = (!peer_knows).then(|| session.dialog.address(bye_or_plain(session.bye.take())));
            self.events.push(Subject::Request, Event::Closed { session: id, undelivered });
        }
        self.dialogs.remove(session.dialog.local_tag());
        for tx in session.unacknowledged.into_values() {
            self.transactions.stop_resending(tx);
        }
        match session.phase {
            Phase::Calling(calling) => self.transactions.abandon(now, calling.client, session.bye),
            Phase::Called(called) => self.transactions.respond(now, called.tx, Response::new(487)),
            _ => {}
        }
    }

    /// A 2xx that is being repeated on another of the peer's flows follows too, since that may have gone with `old`.
    pub(crate) fn move_unacknowledged(&mut self, old: Flow, new: Flow) {
        for id in self.sessions.on_flow(old) {
            for &tx in self.sessions.get(id).into_iter().flat_map(|session| session.unacknowledged.values()) {
                self.transactions.move_with_server(tx, new);
            }
        }
    }

    pub(crate) fn session_loses_flow(&mut self, now: Instant, id: SessionId) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        if matches!(session.phase, Phase::Confirmed) {
            session.asked.clear();
            session.unacknowledged.clear();
        } else {
            self.lose_session(now, id, Some(Cause::FlowLost));
        }
    }

    /// The dialog may be on another flow than its INVITE, which can now be neither answered nor timed out.
    pub(crate) fn session_loses_invite(&mut self, now: Instant, id: SessionId) {
        if self.sessions.get(id).is_some_and(|session| matches!(session.phase, Phase::Called(_) | Phase::Accepted(_))) {
            self.lose_session(now, id, Some(Cause::FlowLost));
        }
    }

    fn receive_bye(&mut self, now: Instant, id: SessionId, flow: Flow, bye: Request) {
        // A BYE frees state, so it counts even when there is no room for its transaction.
        self.transactions.answer(now, flow, &bye, Response::new(200));
        self.drop_session(now, id, Some(Cause::Bye(bye)));
    }

    pub(crate) fn receive_ack(&mut self, now: Instant, id: SessionId, ack: Request) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        let Some(tx) = session.unacknowledged.remove(&ack.cseq()) else { return };
        self.transactions.stop_resending(tx);
        if matches!(session.phase, Phase::Accepted(cseq) if cseq == ack.cseq()) {
            session.phase = Phase::Confirmed;
            self.transactions.timers.stop(Timer::Ack(id));
        }
        if session.over {
            return self.hang_up(now, id, None);
        }
        self.events.push(Subject::Session(id), Event::Confirmed { session: id, ack });
        self.send_waiting(now, id);
    }

    /// RFC 3261 13.3.1.4.
    pub(crate) fn never_acknowledged(&mut self, now: Instant, id: SessionId) {
        if let Some(session) = self.sessions.get_mut(id).filter(|session| matches!(session.phase, Phase::Accepted(_))) {
            session.phase = Phase::Confirmed;
        }
        self.hang_up(now, id, Some(Cause::NoAck));
    }
}
