//! RFC 3261 17.1: client transactions. An INVITE's also sends its CANCEL and its ACKs, because those can be needed
//! after the session is gone.

mod login;

use std::time::{Duration, Instant};

pub(crate) use self::login::Challenged;
use super::{Outcome, Transactions};
use crate::dialog::Dialog;
use crate::message::{Headers, RequestLine, syntax};
use crate::table::{ClientId, OnFlow};
use crate::timers::{T1, T2, TRANSACTION_TIMEOUT, Timer};
use crate::{Address, Flow, MAX_MESSAGE, Method, Request, RequestId, Response, SessionId, SubscriptionId, Uri, Usage};

/// The most answers to one INVITE that are acknowledged.
const MAX_FORKS: usize = 8;

/// What an answered INVITE keeps, to acknowledge other forks.
const FOR_ACKS: [&str; 9] =
    ["Via", "Max-Forwards", "Route", "From", "To", "Call-ID", "CSeq", login::CREDENTIALS[0], login::CREDENTIALS[1]];

/// Who waits for a request's responses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sender {
    Nobody,
    Application(RequestId),
    /// The INVITE that starts this session.
    Invite(SessionId),
    /// A re-INVITE or an UPDATE of the application's.
    Change(SessionId),
    /// One that only refreshes the session, and so has no reason to ring.
    Refresh(SessionId),
    /// Any other request of the application's in this session.
    Session(SessionId, RequestId),
    Bye(SessionId),
    Notifier(SubscriptionId),
    Subscriber(SubscriptionId),
}

impl Sender {
    pub(crate) fn dialog(&self) -> Option<Usage> {
        match *self {
            Self::Nobody | Self::Application(_) => None,
            Self::Invite(id) | Self::Change(id) | Self::Refresh(id) | Self::Session(id, _) | Self::Bye(id) => {
                Some(Usage::Session(id))
            }
            Self::Notifier(id) => Some(Usage::Notifier(id)),
            Self::Subscriber(id) => Some(Usage::Subscriber(id)),
        }
    }
}

/// 17.1.3: branch and method.
pub(super) type Key = (String, Method);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Calling,
    Proceeding,
    /// An INVITE has its final response, and repeats of that are acknowledged.
    Finished,
}

pub(super) struct Client {
    flow: Flow,
    key: Key,
    sender: Sender,
    state: State,
    /// Without its body once nothing is left to resend.
    request: Request,
    resend_after: Duration,
    /// A copy has gone by TCP, though its flow is UDP.
    tried_tcp: bool,
    cancelled: bool,
    /// How many challenges the request has already answered.
    challenges: u8,
    /// For a 2xx that crosses the CANCEL, in place of a plain BYE.
    bye: Option<Box<Request>>,
    /// No fewer than the PRACKs that were sent, which the CSeq of a BYE must exceed.
    reliable_responses: u32,
    /// Each with its To tag.
    acks: Vec<(String, Vec<u8>)>,
}

impl OnFlow for Client {
    fn flow(&mut self) -> &mut Flow {
        &mut self.flow
    }
}

impl Client {
    /// 9.1 and 17.1.1.3: the CANCEL, or the ACK of a refusal.
    fn in_same_transaction(&self, method: Method) -> Request {
        let headers = self.request.only(&["Via", "Max-Forwards", "Route", "From", "To", "Call-ID"]);
        let request = headers.restarted(RequestLine { method, uri: self.request.uri().clone() });
        request.with("CSeq", format_args!("{} {method}", self.request.cseq()))
    }

    fn starts_dialog(&self) -> bool {
        self.request.tag("To").is_none()
    }
}

impl Transactions {
    /// 8.1.1: gives a request outside a dialog whichever of From, its tag, To, Call-ID and CSeq it lacks.
    pub(crate) fn complete(&mut self, mut request: Request) -> Request {
        if request.header("From").is_none() {
            request.add("From", Address::new(Uri::of_address(self.config.local)));
        }
        if request.tag("From").is_none() {
            request.set("From", request.from_address().with_param("tag", &self.random.token()));
        }
        if request.header("To").is_none() {
            request.add("To", Address::new(request.uri()));
        }
        request.set_default("Call-ID", self.random.token());
        let (cseq, method) = (request.cseq().max(1), request.method());
        request.set("CSeq", format_args!("{cseq} {method}"));
        request.put_first(request.only(&["Route", "From", "To", "Call-ID", "CSeq"]));
        request
    }

    /// Completes a request that starts a dialog. Its tag is always new, since dialogs are found by it.
    pub(crate) fn open_dialog(&mut self, flow: Flow, mut request: Request) -> (Dialog, Request) {
        for name in ["From", "To"] {
            if let Some(party) = request.header(name).and_then(|value| Address::parse(value).ok()) {
                request.set(name, party.without_param("tag"));
            }
        }
        if request.header("Contact").is_none() {
            request.add("Contact", self.config.default_contact(flow));
        }
        let request = self.complete(request);
        (Dialog::asking(flow, &request), request)
    }

    fn add_hop(&mut self, flow: Flow, request: &mut Request) {
        let sent_by = &self.sent_by[flow.transport as usize][usize::from(flow.remote.is_ipv4())];
        let branch = self.random.token();
        let via = format_args!("{sent_by};branch=z9hG4bK{branch};rport");
        let hops = request.number("Max-Forwards").unwrap_or(70);
        request.put_first(Headers::starting(()).with("Via", via).with("Max-Forwards", hops));
        request.set_default("User-Agent", &self.config.user_agent);
    }

    /// Sends a complete request. If it cannot go, `sender` gets a local response.
    pub(crate) fn send(&mut self, now: Instant, flow: Flow, mut request: Request, sender: Sender) -> ClientId {
        self.add_hop(flow, &mut request);
        let request = self.authorize(request);
        self.start(now, flow, request, sender)
    }

    fn start(&mut self, now: Instant, flow: Flow, request: Request, sender: Sender) -> ClientId {
        let id = ClientId(self.next_id());
        let bytes = request.to_bytes();
        if bytes.len() > MAX_MESSAGE {
            self.fail(sender, 513, "the request is larger than 64 KiB");
            return id;
        }
        // A session has one BYE and an INVITE one CANCEL, so their own limits bound these.
        let is_exempt = matches!(sender, Sender::Bye(_)) || request.method() == Method::Cancel;
        if self.clients.len() >= self.config.max_transactions && !is_exempt {
            let Some(oldest) = self.completed_clients.pop_first() else {
                self.fail(
                    sender,
                    503,
                    &format!("the limit of {} transactions is reached", self.config.max_transactions),
                );
                return id;
            };
            self.remove_client(oldest);
        }
        let key = (branch(request.header("Via")).to_owned(), request.method());
        self.client_keys.insert(key.clone(), id);
        let (state, acks) = (State::Calling, Vec::new());
        let client = Client {
            flow,
            key,
            sender,
            state,
            request,
            resend_after: T1,
            tried_tcp: false,
            cancelled: false,
            challenges: 0,
            bye: None,
            reliable_responses: 0,
            acks,
        };
        self.clients.insert(id, client);
        let length = bytes.len();
        self.transmit(flow, bytes);
        if self.paths.needs_tcp(flow) {
            self.copy_by_tcp(id, length);
        }
        self.timers.set(Timer::ClientEnd(id), now + TRANSACTION_TIMEOUT);
        if !flow.is_reliable() {
            self.timers.set(Timer::ClientResend(id), now + T1);
        }
        id
    }

    pub(crate) fn receive_response(&mut self, now: Instant, flow: Flow, response: Response) {
        let Some(method) = response.cseq_parts().and_then(|(_, method)| Method::named(method)) else { return };
        let key = (branch(response.header_values("Via").next()).to_owned(), method);
        let Some(&id) = self.client_keys.get(&key) else { return };
        let Some(client) = self.clients.get(id) else { return };
        let same_request = response.call_id() == client.request.call_id() && response.cseq() == client.request.cseq();
        if client.flow.remote.ip() != flow.remote.ip() || !same_request {
            return;
        }
        if client.tried_tcp && client.state == State::Calling {
            self.paths.answered_by_tcp(client.flow, flow);
        }
        self.take_challenge(id, &response);
        let Some(client) = self.clients.get_mut(id) else { return };
        match (method, response.is_final()) {
            (Method::Invite, false) => self.invite_proceeds(now, id, response),
            (Method::Invite, true) => self.invite_finishes(now, id, flow, response),
            (_, false) => client.resend_after = T2,
            (_, true) => {
                // Timer K is not kept: a repeated response matches nothing and is dropped all the same.
                self.outcomes.push_back(Outcome::Response(client.sender, response));
                self.remove_client(id);
            }
        }
    }

    fn invite_proceeds(&mut self, now: Instant, id: ClientId, response: Response) {
        let Some(client) = self.clients.get_mut(id).filter(|client| client.state != State::Finished) else { return };
        client.reliable_responses = client.reliable_responses.saturating_add(response.header("RSeq").is_some().into());
        if response.status() > 100 {
            self.outcomes.push_back(Outcome::Response(client.sender, response));
        }
        if client.state == State::Calling {
            client.state = State::Proceeding;
            if self.login.is_none() {
                client.request.drop_body();
            }
            self.timers.stop(Timer::ClientResend(id));
            if client.cancelled {
                self.send_cancel(now, id);
            } else if !matches!(client.sender, Sender::Refresh(_)) {
                self.timers.set(Timer::ClientEnd(id), now + self.config.ring_limit);
            }
        }
    }

    /// 17.1.1.3 and 13.2.2.4. A 2xx that nobody wants, from a second fork or across a CANCEL, also gets a BYE.
    fn invite_finishes(&mut self, now: Instant, id: ClientId, came_by: Flow, response: Response) {
        let Some(client) = self.clients.get_mut(id) else { return };
        let (flow, tag) = (client.flow, response.tag("To").unwrap_or_default().to_owned());
        if let Some(ack) = client.acks.iter().find(|(fork, _)| *fork == tag).map(|(_, ack)| ack.clone()) {
            return self.acknowledge(flow, came_by, ack);
        }
        if client.acks.len() >= MAX_FORKS {
            return;
        }
        let sender = std::mem::replace(&mut client.sender, Sender::Nobody);
        if client.state != State::Finished {
            client.state = State::Finished;
            client.request.keep_only(&FOR_ACKS);
            self.completed_clients.insert(id);
            self.timers.stop(Timer::ClientResend(id));
            self.timers.set(Timer::ClientEnd(id), now + TRANSACTION_TIMEOUT);
        }
        let (mut bye, was_cancelled) = (None, client.cancelled);
        let mut ack;
        if response.is_success() && client.starts_dialog() {
            let mut dialog = Dialog::asking(flow, &client.request);
            dialog.establish(&response);
            ack = dialog.address(Request::in_dialog(Method::Ack));
            dialog.local_cseq = dialog.local_cseq.saturating_add(client.reliable_responses);
            if sender == Sender::Nobody {
                bye = Some(dialog.address(bye_or_plain(client.bye.clone())));
            }
        } else {
            ack = client.in_same_transaction(Method::Ack);
            ack.set("To", response.header("To").unwrap_or_default());
            if let Some(contact) = response.contacts().next().filter(|_| response.is_success()) {
                ack.start.uri = contact.uri;
            }
        }
        if response.is_success() {
            // RFC 3261 22.1.
            client.request.only(&login::CREDENTIALS).headers().for_each(|(name, value)| ack.set(name, value));
            self.add_hop(flow, &mut ack);
        }
        let ack = ack.to_bytes();
        if let Some(client) = self.clients.get_mut(id) {
            client.acks.reserve_exact(1);
            client.acks.push((tag, ack.clone()));
        }
        self.acknowledge(flow, came_by, ack);
        if let Some(bye) = bye {
            self.send(now, flow, bye, Sender::Nobody);
            self.outcomes.extend(was_cancelled.then_some(Outcome::AnsweredLate(flow)));
        }
        self.outcomes.push_back(Outcome::Response(sender, response));
    }

    /// A response that came by the peer's connection is acknowledged there too, since UDP may not reach it.
    fn acknowledge(&mut self, flow: Flow, came_by: Flow, ack: Vec<u8>) {
        if came_by != flow && came_by.is_reliable() && self.paths.main(came_by) == flow {
            let [old, new] = [flow, came_by].map(|flow| format!("SIP/2.0/{}", flow.transport));
            self.transmit(came_by, String::from_utf8_lossy(&ack).replacen(&old, &new, 1).into_bytes());
        }
        self.transmit(flow, ack);
    }

    /// Gives a request up: it is cancelled, and its sender hears no more.
    pub(crate) fn abandon(&mut self, now: Instant, id: ClientId, bye: Option<Box<Request>>) {
        if let Some(client) = self.clients.get_mut(id) {
            (client.sender, client.bye) = (Sender::Nobody, bye);
        }
        self.cancel(now, id);
    }

    /// 9.1: the CANCEL waits for a provisional response, and only an INVITE has one.
    pub(crate) fn cancel(&mut self, now: Instant, id: ClientId) {
        let Some(client) = self.clients.get_mut(id).filter(|client| !client.cancelled) else { return };
        client.cancelled = true;
        if client.state == State::Proceeding {
            self.send_cancel(now, id);
        }
    }

    fn send_cancel(&mut self, now: Instant, id: ClientId) {
        let Some(client) = self.clients.get(id) else { return };
        let mut cancel = client.in_same_transaction(Method::Cancel);
        client.bye.as_ref().and_then(|bye| bye.header("Reason")).into_iter().for_each(|it| cancel.set("Reason", it));
        self.start(now, client.flow, cancel, Sender::Nobody);
        self.timers.set(Timer::ClientEnd(id), now + TRANSACTION_TIMEOUT);
    }

    pub(crate) fn resend_request(&mut self, now: Instant, id: ClientId) {
        let Some(client) = self.clients.get_mut(id) else { return };
        // 17.1.1.2 lets an INVITE's gaps grow to 16 s, which a handset that is back in coverage would have to wait.
        let gaps_keep_growing = client.request.method() == Method::Invite && !self.paths.has(client.flow);
        let cap = if gaps_keep_growing { TRANSACTION_TIMEOUT } else { T2 };
        // Arriving this late, it could displace the INVITE that has been sent in its place.
        let is_dropped = client.cancelled && (!gaps_keep_growing || self.drops_cancelled_invites);
        if is_dropped && client.request.method() == Method::Invite && client.resend_after > T1 {
            return;
        }
        client.resend_after = (client.resend_after * 2).min(cap);
        if !client.flow.is_reliable() {
            self.timers.set(Timer::ClientResend(id), now + client.resend_after);
        }
        let (flow, bytes) = (client.flow, client.request.to_bytes());
        let (length, may_need_tcp) = (bytes.len(), !client.tried_tcp && !client.cancelled);
        self.transmit(flow, bytes);
        if may_need_tcp {
            self.copy_by_tcp(id, length);
        }
    }

    /// 18.1.1, the other way round: UDP goes first, so that a peer that takes it waits for no connection. The copy has
    /// the same branch, so a peer that gets both sees one request.
    fn copy_by_tcp(&mut self, id: ClientId, length: usize) {
        let Some(client) = self.clients.get_mut(id) else { return };
        let Some(tcp) = self.paths.tcp_beside(client.flow, length) else { return };
        client.tried_tcp = true;
        let mut copy = client.request.clone();
        change_transport(&mut copy, client.flow, tcp);
        self.transmit(tcp, copy.to_bytes());
    }

    /// Repeats at once each request whose retransmissions have grown more than `gap` apart.
    pub(crate) fn resend_overdue(&mut self, now: Instant, flow: Flow, gap: Duration) {
        let is_overdue = |it: &Client| it.state == State::Calling && !it.cancelled && it.resend_after > gap;
        for id in self.clients.on_flow(flow) {
            if self.clients.get(id).is_some_and(is_overdue) && !flow.is_reliable() {
                self.restart_resending(now, id);
            }
        }
    }

    fn restart_resending(&mut self, now: Instant, id: ClientId) {
        let Some(client) = self.clients.get_mut(id) else { return };
        (client.resend_after, client.tried_tcp) = (T1 / 2, false);
        self.timers.stop(Timer::ClientResend(id));
        self.resend_request(now, id);
    }

    /// Whether nothing at all has answered the request yet.
    pub(crate) fn is_unanswered(&self, id: ClientId) -> bool {
        self.clients.get(id).is_some_and(|client| client.state == State::Calling)
    }

    pub(crate) fn end_client(&mut self, now: Instant, id: ClientId) {
        match self.clients.get(id) {
            Some(client) if client.state == State::Proceeding && !client.cancelled => {
                if matches!(client.sender, Sender::Change(_)) {
                    // Nobody picked up, which says nothing against the session. The answer to the CANCEL decides.
                    return self.cancel(now, id);
                }
                self.fail(client.sender, 408, "no final response came");
                self.abandon(now, id, None);
            }
            _ => self.fail_client(id, 408, "no response came"),
        }
    }

    pub(super) fn fail_client(&mut self, id: ClientId, status: u16, cause: &str) {
        if let Some(client) = self.remove_client(id) {
            self.fail(client.sender, status, cause);
        }
    }

    pub(crate) fn fail(&mut self, sender: Sender, status: u16, cause: &str) {
        self.outcomes.push_back(Outcome::Response(sender, self.refusal(status, cause)));
    }

    fn remove_client(&mut self, id: ClientId) -> Option<Client> {
        let client = self.clients.remove(id)?;
        self.client_keys.remove(&client.key);
        self.completed_clients.remove(&id);
        self.timers.stop(Timer::ClientEnd(id));
        self.timers.stop(Timer::ClientResend(id));
        Some(client)
    }

    /// A request that the old flow has not answered is sent over the new one at once.
    pub(crate) fn move_clients(&mut self, now: Instant, old: Flow, new: Flow, moves: impl Fn(&Sender) -> bool) {
        for id in self.clients.on_flow(old) {
            if !self.clients.get(id).is_some_and(|client| moves(&client.sender)) {
                continue;
            }
            self.clients.move_row(id, new);
            let Some(client) = self.clients.get_mut(id).filter(|client| client.state == State::Calling) else {
                continue;
            };
            change_transport(&mut client.request, old, new);
            if !client.cancelled {
                self.restart_resending(now, id);
            }
        }
    }
}

fn change_transport(request: &mut Request, old: Flow, new: Flow) {
    let via = request.header("Via").unwrap_or_default();
    let via = via.replacen(&old.transport.to_string(), &new.transport.to_string(), 1);
    request.put_first(Headers::starting(()).with("Via", via));
}

pub(crate) fn bye_or_plain(bye: Option<Box<Request>>) -> Request {
    bye.map_or_else(|| Request::in_dialog(Method::Bye), |bye| *bye)
}

fn branch(via: Option<&str>) -> &str {
    via.and_then(|via| syntax::param(via, "branch")).unwrap_or_default()
}
