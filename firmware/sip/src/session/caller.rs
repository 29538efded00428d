//! RFC 3261 13.2 and RFC 3262 section 4: calling.

use std::collections::BTreeMap;
use std::time::Instant;

use super::{Phase, SDP, Session, advertise, sdp_of};
use crate::endpoint::Subject;
use crate::message::syntax;
use crate::table::ClientId;
use crate::transaction::Sender;
use crate::{Cause, Endpoint, Event, Flow, Method, Request, Response, SessionId};

/// The most early dialogs whose reliable responses are followed.
const MAX_EARLY_DIALOGS: usize = 8;

pub(super) struct Calling {
    pub(super) client: ClientId,
    /// For another try after 422.
    invite: Request,
    /// The last RSeq, by To tag.
    rseqs: BTreeMap<String, u32>,
    /// The first SDP in a provisional response, by To tag.
    early_answers: BTreeMap<String, Vec<u8>>,
}

/// RFC 3262 section 5: a 2xx need not repeat an answer, so it is put beside whatever else the 2xx has.
fn with_answer(response: Response, sdp: Vec<u8>, fresh_boundary: String) -> Response {
    let Some(content_type) = response.content_type().filter(|_| !response.body().is_empty()).map(str::to_owned) else {
        return response.without("Content-Type").with_body(SDP, sdp);
    };
    let part = |boundary: &str, media_type: &str, content: &[u8]| {
        [format!("--{boundary}\r\nContent-Type: {media_type}\r\n\r\n").as_bytes(), content, b"\r\n"].concat()
    };
    let (content_type, body) = match syntax::param(&content_type, "boundary") {
        Some(boundary) => (content_type.clone(), [&part(boundary, SDP, &sdp), response.body()].concat()),
        None => {
            let (own, end) =
                (part(&fresh_boundary, &content_type, response.body()), format!("--{fresh_boundary}--\r\n"));
            let body = [part(&fresh_boundary, SDP, &sdp), own, end.into_bytes()].concat();
            (format!("multipart/mixed;boundary={fresh_boundary}"), body)
        }
    };
    response.without("Content-Type").with_body(content_type, body)
}

/// The RSeq of a provisional response that asks for a PRACK.
pub(super) fn reliable_rseq(response: &Response) -> Option<u32> {
    response.number("RSeq").filter(|_| response.has_token("Require", "100rel"))
}

pub(super) fn prack(rseq: u32, response: &Response) -> Request {
    Request::in_dialog(Method::Prack).with("RAck", format!("{rseq} {} INVITE", response.cseq()))
}

impl Endpoint {
    /// Starts a session with an INVITE that carries the offer. Its Contact is kept for the dialog, and a
    /// Session-Expires that it has is used in place of the configured one.
    pub fn invite(&mut self, now: Instant, flow: Flow, request: Request) -> SessionId {
        let id = SessionId(self.transactions.next_id());
        let limit = self.transactions.config.max_sessions;
        if self.sessions.len() >= limit {
            let refusal = self.transactions.refusal(503, &format!("the limit of {limit} sessions is reached"));
            self.events.push(Subject::Session(id), Event::Ended { session: id, cause: Cause::Refused(refusal) });
            return id;
        }
        let (dialog, mut invite) = self.transactions.open_dialog(flow, request);
        advertise(&self.transactions.config, &mut invite);
        let mut session = Session::new(&self.transactions.config, dialog, Phase::Confirmed);
        session.expiry.propose_first(&mut invite);
        session.note_local_sdp(&invite);
        let client = self.transactions.send(now, flow, invite.clone(), Sender::Invite(id));
        let (rseqs, early_answers) = Default::default();
        session.phase = Phase::Calling(Box::new(Calling { client, invite, rseqs, early_answers }));
        self.add_session(id, session);
        self.settle(now);
        id
    }

    /// Whether our INVITE is out and nothing has come back, not even a 100.
    pub fn is_unanswered(&self, session: SessionId) -> bool {
        let phase = self.sessions.get(session).map(|session| &session.phase);
        matches!(phase, Some(Phase::Calling(calling)) if self.transactions.is_unanswered(calling.client))
    }

    /// Whether our INVITE or re-INVITE is out and has had a provisional response, if only a 100.
    pub fn is_proceeding(&self, session: SessionId) -> bool {
        let client = self.sessions.get(session).and_then(|session| match &session.phase {
            Phase::Calling(calling) => Some(calling.client),
            _ => session.change.as_ref().map(|change| change.client),
        });
        client.is_some_and(|client| !self.transactions.is_unanswered(client))
    }

    pub(crate) fn invite_response(&mut self, now: Instant, id: SessionId, response: Response) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        let Phase::Calling(calling) = &mut session.phase else { return };
        match response.status() {
            ..200 => self.invite_progresses(now, id, response),
            200..300 => {
                let early = response.tag("To").and_then(|tag| calling.early_answers.remove(tag));
                let response = match early.filter(|_| sdp_of(&response).is_none()) {
                    Some(sdp) => with_answer(response, sdp, self.transactions.random.token()),
                    None => response,
                };
                session.phase = Phase::Confirmed;
                session.dialog.establish(&response);
                session.note_peer(&response);
                session.expiry.adopt(&response);
                self.events.push(Subject::Session(id), Event::Answered { session: id, response });
                self.restart_session_timer(now, id);
                self.send_waiting(now, id);
            }
            422 if session.expiry.raise(&response) => {
                session.dialog.local_cseq = session.dialog.local_cseq.saturating_add(1);
                calling.invite.set("CSeq", format_args!("{} INVITE", session.dialog.local_cseq));
                session.expiry.propose_first(&mut calling.invite);
                calling.rseqs.clear();
                calling.early_answers.clear();
                let invite = calling.invite.clone();
                calling.client = self.transactions.send(now, session.dialog.flow, invite, Sender::Invite(id));
            }
            408 if response.is_local() => self.drop_session(now, id, Some(Cause::TimedOut)),
            _ => self.drop_session(now, id, Some(Cause::Refused(response))),
        }
    }

    fn invite_progresses(&mut self, now: Instant, id: SessionId, response: Response) {
        let Some(Session { dialog, phase: Phase::Calling(calling), .. }) = self.sessions.get_mut(id) else { return };
        if let Some(tag) = response.tag("To") {
            dialog.establish(&response);
            if let Some(rseq) = reliable_rseq(&response) {
                let is_next = match calling.rseqs.get(tag) {
                    Some(last) => last.checked_add(1) == Some(rseq),
                    None => calling.rseqs.len() < MAX_EARLY_DIALOGS,
                };
                if !is_next {
                    return;
                }
                calling.rseqs.insert(tag.to_owned(), rseq);
                self.transactions.send(now, dialog.flow, dialog.address(prack(rseq, &response)), Sender::Nobody);
            }
            if let Some(sdp) = sdp_of(&response).filter(|_| calling.early_answers.len() < MAX_EARLY_DIALOGS) {
                calling.early_answers.entry(tag.to_owned()).or_insert_with(|| sdp.to_vec());
            }
        }
        self.events.push(Subject::Session(id), Event::Progress { session: id, response });
    }
}
