//! A re-INVITE of ours that rings (RFC 3262 section 4), and giving it up (RFC 3261 9.1).

use std::time::Instant;

use super::Session;
use super::caller::{prack, reliable_rseq};
use crate::endpoint::Subject;
use crate::transaction::Sender;
use crate::{Endpoint, Event, RequestId, Response, SessionId};

impl Endpoint {
    /// Gives up a [`session_request`](Self::session_request). One that still waits gets a local 487. A re-INVITE that
    /// is out is cancelled and gets the peer's final response, which is a 2xx if that crossed the CANCEL.
    pub fn cancel_request(&mut self, now: Instant, id: RequestId) {
        let Some(owner) = id.session else { return };
        let Some(session) = self.sessions.get_mut(owner) else { return };
        if let Some(at) = session.waiting.iter().position(|waiting| waiting.id == Some(id)) {
            session.waiting.remove(at);
            self.transactions.fail(Sender::Session(owner, id), 487, "the request was cancelled before it was sent");
        } else if let Some(change) = session.change.as_mut().filter(|change| change.outgoing.id == Some(id)) {
            change.cancelled = true;
            self.transactions.cancel(now, change.client);
        }
        self.settle(now);
    }

    pub(crate) fn change_progresses(&mut self, now: Instant, id: SessionId, response: Response) {
        let Some(Session { dialog, change: Some(change), .. }) = self.sessions.get_mut(id) else { return };
        if let Some(rseq) = reliable_rseq(&response) {
            if change.rseq.is_some_and(|last| last.checked_add(1) != Some(rseq)) {
                return;
            }
            change.rseq = Some(rseq);
            dialog.retarget(&response);
            self.transactions.send(now, dialog.flow, dialog.address(prack(rseq, &response)), Sender::Nobody);
        }
        if let Some(request) = change.outgoing.id.filter(|_| !change.cancelled) {
            self.events.push(Subject::Session(id), Event::RequestProgress { id: request, response });
        }
    }
}
