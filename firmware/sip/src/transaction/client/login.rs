//! RFC 3261 22.2 and 22.3: a request that is challenged is sent again with credentials.

use std::time::Instant;

use super::{Outcome, Sender, State, Transactions};
use crate::table::ClientId;
use crate::{Endpoint, Flow, Method, Request, Response, digest};

pub(super) const CREDENTIALS: [&str; 2] = ["Authorization", "Proxy-Authorization"];

/// The most challenges that one request answers. After the first, only one that says `stale` is worth answering.
const MAX_CHALLENGES: u8 = 3;

/// A request that is to be sent again. Its sender has not heard of the challenge.
pub(crate) struct Challenged {
    flow: Flow,
    request: Request,
    sender: Sender,
    challenges: u8,
}

/// The application numbers its own REGISTERs, and so repeats them itself.
fn takes_credentials(request: &Request) -> bool {
    !matches!(request.method(), Method::Register | Method::Cancel)
}

impl Transactions {
    /// Uses the last challenge, which saves a round trip while its nonce lasts.
    pub(super) fn authorize(&mut self, request: Request) -> Request {
        match &mut self.login {
            Some(login) if takes_credentials(&request) => login.authorize(request),
            _ => request,
        }
    }

    /// If `response` is a challenge that can be answered, the transaction ends without its sender.
    pub(super) fn take_challenge(&mut self, id: ClientId, response: &Response) {
        let Some((login, client)) = self.login.as_mut().zip(self.clients.get_mut(id)) else { return };
        let is_stale = ["WWW-Authenticate", "Proxy-Authenticate"].iter().any(|it| response.has_token(it, "stale=true"));
        let may_pass = client.challenges == 0 || (is_stale && client.challenges < MAX_CHALLENGES);
        let is_wanted = client.state != State::Finished && !client.cancelled && takes_credentials(&client.request);
        if may_pass && is_wanted && login.challenged(response) {
            self.outcomes.push_back(Outcome::Challenged(Box::new(Challenged {
                flow: client.flow,
                request: client.request.clone(),
                sender: std::mem::replace(&mut client.sender, Sender::Nobody),
                challenges: client.challenges + 1,
            })));
        }
    }
}

impl Endpoint {
    /// From now on a 401 or a 407 to any request but REGISTER is answered. Only one that persists is reported.
    pub fn answer_challenges(&mut self, credentials: digest::Client) {
        self.transactions.login = Some(credentials);
    }

    pub(crate) fn send_again(&mut self, now: Instant, challenged: Challenged) {
        let Challenged { flow, mut request, sender, challenges } = challenged;
        let mut cseq = request.cseq().saturating_add(1);
        if let Some((_, dialog)) = request.tag("From").and_then(|tag| self.dialog_tagged(tag)) {
            dialog.local_cseq = dialog.local_cseq.saturating_add(1);
            cseq = dialog.local_cseq;
        }
        request.set("CSeq", format!("{cseq} {}", request.method()));
        let id = self.transactions.send(now, flow, request, sender);
        if let Some(client) = self.transactions.clients.get_mut(id) {
            client.challenges = challenges;
        }
        if let Sender::Invite(session) | Sender::Change(session) | Sender::Refresh(session) = sender
            && let Some(session) = self.sessions.get_mut(session)
        {
            session.follow(id);
        }
    }
}
