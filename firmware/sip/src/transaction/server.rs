//! RFC 3261 17.2: server transactions.

use std::fmt::Write;
use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::fast::FixedState;

use super::{Outcome, Transactions};
use crate::message::{Headers, Message, syntax};
use crate::table::OnFlow;
use crate::timers::{T1, T2, T4, TRANSACTION_TIMEOUT, Timer};
use crate::{Flow, MAX_MESSAGE, Method, Request, Response, SessionId, SubscriptionId, TransactionId};

/// Room for what is noted in a Via.
const NOTES: usize = 64;
/// The headers that a response repeats after Via.
const ECHOED: [&str; 5] = ["Record-Route", "From", "To", "Call-ID", "CSeq"];
/// Bounds the memory that a stranger's request can hold.
const MAX_ECHOED: usize = 4096;
/// Half the sender's timeout, so that our 500 still finds it waiting.
const ANSWER_LIMIT: Duration = Duration::from_secs(16);

/// Who owes a request its answer.
#[derive(Clone, Copy)]
pub(crate) enum Responder {
    Application,
    /// The INVITE that starts this session.
    Invite(SessionId),
    /// A later request in this session.
    Session(SessionId),
    Notifier(SubscriptionId),
}

/// 17.2.3, widened by what RFC 2543 peers are matched on. Merged requests differ only in `hop`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    /// Of `call`, so that a search seldom has to read any text.
    hash: u64,
    cseq: u32,
    /// The From tag and the Call-ID.
    call: Arc<str>,
    method: Method,
    hop: Option<(IpAddr, Arc<str>)>,
}

impl Key {
    fn new(flow: Flow, request: &Request, method: Method) -> Self {
        let via = request.header_values("Via").next().unwrap_or_default();
        let branch = syntax::param(via, "branch").unwrap_or_default();
        // Not the transport: a large request may come by both UDP and TCP.
        let sent_by = syntax::without_params(via).split_ascii_whitespace().next_back().unwrap_or_default();
        let call = [request.tag("From").unwrap_or_default(), " ", request.call_id()].concat();
        Self {
            hash: FixedState::default().hash_one(&call),
            cseq: request.cseq(),
            call: call.into(),
            method,
            hop: Some((flow.remote.ip(), [branch, " ", sent_by].concat().into())),
        }
    }

    fn is_copy_of(&self, other: &Self) -> bool {
        (self.hash, self.cseq, self.method) == (other.hash, other.cseq, other.method) && self.call == other.call
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Proceeding,
    Accepted,
    Refused,
}

pub(super) struct Server {
    flow: Flow,
    key: Key,
    responder: Responder,
    state: State,
    /// Until the final response.
    echoed: Option<Box<Headers>>,
    tag: String,
    /// The latest response; empty if there is none to repeat.
    last: Vec<u8>,
    resend_after: Duration,
}

impl Server {
    pub(super) fn started_session(&self) -> Option<SessionId> {
        if let Responder::Invite(id) = self.responder { Some(id) } else { None }
    }
}

impl OnFlow for Server {
    fn flow(&mut self) -> &mut Flow {
        &mut self.flow
    }
}

/// What a received request is to the transactions.
pub(crate) enum Arrival {
    /// A retransmission, or the ACK of a refusal.
    Absorbed,
    /// 8.2.2.2: the same request has already come by another path.
    Merged,
    New,
}

impl Transactions {
    pub(crate) fn classify(&mut self, now: Instant, flow: Flow, request: &Request) -> Arrival {
        let is_ack = request.method() == Method::Ack;
        let key = Key::new(flow, request, if is_ack { Method::Invite } else { request.method() });
        let Some((id, server)) = self.server_keys.get(&key).and_then(|&id| Some((id, self.servers.get(id)?))) else {
            let may_merge = !is_ack && key.method != Method::Cancel && request.tag("To").is_none();
            return if may_merge { self.classify_by_earlier_copy(key) } else { Arrival::New };
        };
        match (is_ack, server.state) {
            (true, State::Refused) => {
                let timer_i = if server.flow.is_reliable() { Duration::ZERO } else { T4 };
                self.stop_resending(id);
                self.timers.set(Timer::ServerEnd(id), now + timer_i);
            }
            (true, _) => return Arrival::New,
            (false, _) if server.last.is_empty() => {}
            (false, _) => self.transmit(server.flow, server.last.clone()),
        }
        Arrival::Absorbed
    }

    /// A copy that was refused does not count: some clients answer a challenge without raising CSeq.
    fn classify_by_earlier_copy(&self, key: Key) -> Arrival {
        let (via, first) = (key.hop.map(|(_, via)| via), Key { hop: None, ..key });
        let copies = self.server_keys.range(&first..);
        let copies = copies.take_while(|(key, _)| key.is_copy_of(&first));
        match copies.take(8).filter_map(|(_, &id)| self.servers.get(id)).find(|copy| copy.state != State::Refused) {
            // Its sender has changed address. A refusal would fail a request that is being served, and the response
            // must not go to an address that has proved nothing. It follows when the flow is moved.
            Some(copy) if copy.key.hop.as_ref().map(|(_, via)| via) == via.as_ref() => Arrival::Absorbed,
            Some(_) => Arrival::Merged,
            None => Arrival::New,
        }
    }

    /// Starts the transaction of a new request, or refuses the request for lack of room.
    pub(crate) fn serve(
        &mut self,
        now: Instant,
        flow: Flow,
        request: &Request,
        responder: Responder,
    ) -> Option<TransactionId> {
        let echoed = echo(flow, request);
        if echoed.headers().map(|(_, value)| value.len()).sum::<usize>() > MAX_ECHOED {
            self.refuse(flow, request, 513, "Via, Record-Route, From, To and Call-ID exceed 4 KiB together");
            return None;
        }
        if self.servers.len() >= self.config.max_transactions {
            let Some(oldest) = self.completed_servers.pop_first() else {
                self.refuse_as_full(flow, request, "transactions", self.config.max_transactions);
                return None;
            };
            self.remove_server(oldest);
        }
        let id = TransactionId(self.next_id());
        let key = Key::new(flow, request, request.method());
        self.server_keys.insert(key.clone(), id);
        let (tag, state, echoed) = (self.random.token(), State::Proceeding, Some(Box::new(echoed)));
        self.servers
            .insert(id, Server { flow, key, responder, state, echoed, tag, last: Vec::new(), resend_after: T1 });
        let limit = if matches!(responder, Responder::Invite(_)) { self.config.ring_limit } else { ANSWER_LIMIT };
        self.timers.set(Timer::ServerEnd(id), now + limit);
        if request.method() == Method::Invite {
            self.respond(now, id, Response::new(100));
        }
        Some(id)
    }

    /// Answers at once, and again if the request is repeated. False if there was no room to.
    pub(crate) fn answer(&mut self, now: Instant, flow: Flow, request: &Request, response: Response) -> bool {
        let id = self.serve(now, flow, request, Responder::Application);
        id.map(|id| self.respond(now, id, response)).is_some()
    }

    /// 8.2.7: answers without keeping state, so that junk cannot fill the table.
    pub(crate) fn answer_statelessly<Start>(&mut self, flow: Flow, request: &Message<Start>, response: Response) {
        let mut tag = DefaultHasher::new();
        (request.header("Via"), request.call_id()).hash(&mut tag);
        let bytes = encode(&self.config.user_agent, &echo(flow, request), &format!("{:x}", tag.finish()), response);
        if bytes.len() <= MAX_MESSAGE {
            self.transmit(flow, bytes);
        }
    }

    pub(crate) fn refuse<Start>(&mut self, flow: Flow, request: &Message<Start>, status: u16, cause: &str) {
        self.answer_statelessly(flow, request, self.refusal(status, cause));
    }

    pub(crate) fn refuse_as_full(&mut self, flow: Flow, request: &Request, what: &str, limit: usize) {
        let refusal = self.refusal(503, &format!("the limit of {limit} {what} is reached"));
        self.answer_statelessly(flow, request, refusal.with("Retry-After", 1));
    }

    /// Who is to answer, while the final response is still owed.
    pub(crate) fn responder(&self, id: TransactionId) -> Option<Responder> {
        self.servers.get(id).filter(|server| server.state == State::Proceeding).map(|server| server.responder)
    }

    /// The To tag of this transaction's responses.
    pub(crate) fn tag(&self, id: TransactionId) -> &str {
        self.servers.get(id).map_or("", |server| &server.tag)
    }

    /// 9.2: answers a CANCEL, and returns the INVITE transaction that it names.
    pub(crate) fn answer_cancel(&mut self, now: Instant, flow: Flow, cancel: &Request) -> Option<TransactionId> {
        let Some(&invite) = self.server_keys.get(&Key::new(flow, cancel, Method::Invite)) else {
            self.refuse(flow, cancel, 481, "no INVITE matches this CANCEL");
            return None;
        };
        let tag = self.tag(invite).to_owned();
        let id = self.serve(now, flow, cancel, Responder::Application)?;
        self.servers.get_mut(id)?.tag = tag;
        self.respond(now, id, Response::new(200));
        Some(invite)
    }

    /// Sends a response, unless the final one has gone. One that an ACK or a PRACK must confirm is repeated.
    pub(crate) fn respond(&mut self, now: Instant, id: TransactionId, response: Response) {
        let Some(server) = self.servers.get_mut(id) else { return };
        let Some(echoed) = &server.echoed else { return };
        let (is_invite, is_reliable) = (server.key.method == Method::Invite, server.flow.is_reliable());
        let (state, resend) = match response.status() {
            ..200 => (State::Proceeding, response.header("RSeq").is_some()),
            200..300 => (State::Accepted, is_invite),
            _ => (State::Refused, is_invite && !is_reliable),
        };
        let bytes = encode(&self.config.user_agent, echoed, &server.tag, response);
        // The copy is the one to keep, since it has no spare room.
        server.last = bytes.clone();
        (server.state, server.resend_after) = (state, T1);
        if state != State::Proceeding {
            server.echoed = None;
        }
        let flow = server.flow;
        self.transmit(flow, bytes);
        if resend {
            self.timers.set(Timer::ServerResend(id), now + T1);
        }
        if state == State::Proceeding {
            return;
        }
        if is_reliable && !is_invite {
            return self.remove_server(id);
        }
        if !resend {
            self.timers.stop(Timer::ServerResend(id));
        }
        if !(is_invite && state == State::Accepted) {
            self.completed_servers.insert(id);
        }
        self.timers.set(Timer::ServerEnd(id), now + TRANSACTION_TIMEOUT);
    }

    /// The ACK or the PRACK has come.
    pub(crate) fn stop_resending(&mut self, id: TransactionId) {
        self.timers.stop(Timer::ServerResend(id));
        if let Some(server) = self.servers.get_mut(id).filter(|server| server.state != State::Proceeding) {
            server.last = Vec::new();
            self.completed_servers.insert(id);
        }
    }

    pub(crate) fn resend_response(&mut self, now: Instant, id: TransactionId) {
        let Some(server) = self.servers.get_mut(id) else { return };
        // RFC 3262 section 3 puts no cap on a provisional response's gaps.
        let cap = if server.state == State::Proceeding { TRANSACTION_TIMEOUT } else { T2 };
        server.resend_after = (server.resend_after * 2).min(cap);
        self.timers.set(Timer::ServerResend(id), now + server.resend_after);
        let (flow, bytes) = (server.flow, server.last.clone());
        self.transmit(flow, bytes);
    }

    pub(crate) fn end_server(&mut self, id: TransactionId) {
        let Some(server) = self.servers.get(id) else { return };
        match (server.state, server.responder) {
            (State::Proceeding, responder) => return self.outcomes.push_back(Outcome::Unanswered(id, responder)),
            (_, Responder::Invite(session) | Responder::Session(session)) if !self.completed_servers.contains(&id) => {
                self.outcomes.push_back(Outcome::NoAck(session));
            }
            _ => {}
        }
        self.remove_server(id);
    }

    pub(super) fn remove_server(&mut self, id: TransactionId) {
        let Some(server) = self.servers.remove(id) else { return };
        self.server_keys.remove(&server.key);
        self.completed_servers.remove(&id);
        self.timers.stop(Timer::ServerEnd(id));
        self.timers.stop(Timer::ServerResend(id));
    }

    /// Moves every transaction on the flow of this one.
    pub(crate) fn move_with_server(&mut self, id: TransactionId, new: Flow) {
        if let Some(old) = self.servers.get(id).map(|server| server.flow).filter(|&old| old != new) {
            self.move_servers(old, new);
        }
    }

    pub(crate) fn move_servers(&mut self, old: Flow, new: Flow) {
        for id in self.servers.move_flow(old, new) {
            let Some(server) = self.servers.get_mut(id) else { continue };
            self.server_keys.remove(&server.key);
            server.key.hop = server.key.hop.take().map(|(_, via)| (new.remote.ip(), via));
            self.server_keys.entry(server.key.clone()).or_insert(id);
        }
    }
}

/// The headers to repeat, with the source noted in the top Via (18.2.1, RFC 3581).
fn echo<Start>(flow: Flow, request: &Message<Start>) -> Headers {
    let mut vias = request.header_values("Via");
    let top = vias.next().unwrap_or_default();
    let (mut noted, mut wants_port) = (String::with_capacity(top.len() + NOTES), false);
    for (index, item) in syntax::split(top, b';').enumerate() {
        let is = |name: &str| syntax::name_and_value(item).0.eq_ignore_ascii_case(name);
        let may_be_ours = item.starts_with(['r', 'R']);
        if may_be_ours && is("rport") {
            wants_port |= index > 0 || top.starts_with(';');
        } else if !(may_be_ours && is("received")) {
            noted.extend([if noted.is_empty() { "" } else { ";" }, item]);
        }
    }
    // Writing to a string cannot fail.
    let _ = write!(noted, ";received={}", flow.remote.ip());
    if wants_port {
        let _ = write!(noted, ";rport={}", flow.remote.port());
    }
    let mut echoed = vias.fold(Headers::starting(()).with("Via", noted), |all, via| all.with("Via", via));
    echoed.copy_lines(request, &ECHOED);
    echoed
}

/// 8.2.6: completes a response.
fn encode(server_name: &str, echoed: &Headers, tag: &str, mut response: Response) -> Vec<u8> {
    let mut first = Headers::starting(());
    let may_start_dialog = (101..300).contains(&response.status());
    for (name, value) in echoed.headers() {
        match name {
            "Record-Route" if !may_start_dialog => {}
            "To" if response.status() > 100 && echoed.tag("To").is_none() => {
                first.add(name, format_args!("{value};tag={tag}"))
            }
            _ => first.copy_line(name, value),
        }
    }
    response.put_first(first);
    response.set_default("Server", server_name);
    response.to_bytes()
}
