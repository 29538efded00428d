//! The user agent: what goes in, what comes out, and which part handles it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

use crate::dialog::Usage;
use crate::message::parse::{self, BLANK_LINE, Parsed};
use crate::session::Session;
use crate::subscription::{Notifier, Subscriber};
use crate::table::Table;
use crate::timers::{T1, T2, Timer, Timers};
use crate::transaction::{Outcome, Responder, Sender, Transactions};
use crate::{
    Cause, Config, Event, Flow, Request, RequestId, Response, SessionId, SubscriptionCause, SubscriptionId,
    TransactionId, Transmit,
};

/// A SIP user agent. After any call, drain [`Endpoint::poll_event`] and [`Endpoint::poll_transmit`] and look at
/// [`Endpoint::next_deadline`]. IDs are never reused, and a call with one that is finished does nothing.
pub struct Endpoint {
    pub(crate) transactions: Transactions,
    pub(crate) sessions: Table<SessionId, Session>,
    pub(crate) notifiers: Table<SubscriptionId, Notifier>,
    pub(crate) subscribers: Table<SubscriptionId, Subscriber>,
    /// By our tag, which is random and so unique.
    pub(crate) dialogs: BTreeMap<String, Usage>,
    /// When each closed connection is given up. Among the other timers, a flow would more than double each one's size.
    pub(crate) lost_flows: Timers<Flow>,
    pub(crate) events: Events,
    pub(crate) reports_closing: bool,
    pub(crate) deliveries: VecDeque<(SubscriptionId, bool)>,
}

/// How much state an endpoint holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub transactions: usize,
    pub dialogs: usize,
    pub sessions: usize,
    pub subscriptions: usize,
}

/// What an event is about.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Request,
    Session(SessionId),
    Subscription(SubscriptionId),
}

#[derive(Default)]
pub(crate) struct Events {
    queue: VecDeque<(Subject, Event)>,
    /// What the application has ended while events were waiting.
    suppressed: BTreeSet<Subject>,
}

impl Events {
    pub(crate) fn push(&mut self, subject: Subject, event: Event) {
        self.queue.push_back((subject, event));
    }

    pub(crate) fn suppress(&mut self, subject: Subject) {
        if !self.queue.is_empty() {
            self.suppressed.insert(subject);
        }
    }

    pub(crate) fn any(&self, test: impl Fn(&Event) -> bool) -> bool {
        self.queue.iter().any(|(_, event)| test(event))
    }

    fn pop(&mut self) -> Option<Event> {
        let next =
            std::iter::from_fn(|| self.queue.pop_front()).find(|(subject, _)| !self.suppressed.contains(subject));
        if self.queue.is_empty() {
            self.suppressed.clear();
        }
        next.map(|(_, event)| event)
    }
}

impl Endpoint {
    /// Tags, branches and Call-IDs come from `seed`, which must be secret and new for each run.
    pub fn new(config: Config, seed: [u8; 32]) -> Self {
        Self {
            transactions: Transactions::new(config, seed),
            sessions: Table::new(),
            notifiers: Table::new(),
            subscribers: Table::new(),
            dialogs: BTreeMap::new(),
            lost_flows: Timers::new(),
            events: Events::default(),
            reports_closing: false,
            deliveries: VecDeque::new(),
        }
    }

    /// Takes one datagram, or one message from a [`Framer`](crate::Framer).
    pub fn handle_message(&mut self, now: Instant, flow: Flow, bytes: &[u8]) {
        self.lost_flows.stop(flow);
        if bytes == BLANK_LINE {
            return self.transactions.transmit(flow, b"\r\n".to_vec());
        }
        match parse::message(bytes) {
            Ok(Parsed::Request(request)) => self.receive_request(now, flow, request),
            Ok(Parsed::Response(response)) => self.transactions.receive_response(now, flow, response),
            Err(malformed) => {
                if let Some(request) = malformed.request {
                    self.transactions.refuse(flow, &request, malformed.status, malformed.cause.0);
                }
            }
        }
        self.settle(now);
    }

    /// A connection has closed or could not be made. Its transactions, and the dialogs that they were setting up, fail
    /// at once. Established dialogs last for [`Config::flow_grace`], in which the flow may come back or be moved.
    pub fn handle_flow_closed(&mut self, now: Instant, flow: Flow) {
        // The transactions go first, so that nothing more is sent to the closed connection.
        for id in self.transactions.close_flow(flow) {
            self.session_loses_invite(now, id);
        }
        for id in self.sessions.on_flow(flow) {
            self.session_loses_flow(now, id);
        }
        for id in self.notifiers.on_flow(flow) {
            self.notifier_loses_flow(id);
        }
        self.settle(now);
        let dialogs = [self.notifiers.on_flow(flow), self.subscribers.on_flow(flow)].concat().len();
        let grace = self.transactions.config.flow_grace;
        if dialogs + self.sessions.on_flow(flow).len() > 0 && self.lost_flows.deadline(flow).is_none() {
            self.lost_flows.set(flow, now + grace);
        }
        if grace.is_zero() {
            self.give_up_flow(now, flow);
            self.settle(now);
        }
    }

    fn give_up_flow(&mut self, now: Instant, flow: Flow) {
        self.lost_flows.stop(flow);
        for id in self.sessions.on_flow(flow) {
            self.lose_session(now, id, Some(Cause::FlowLost));
        }
        for id in [self.notifiers.on_flow(flow), self.subscribers.on_flow(flow)].concat() {
            self.drop_subscription(id, SubscriptionCause::FlowLost);
        }
    }

    /// The peer of `old` is now at `new`: its dialogs and transactions follow.
    pub fn move_flow(&mut self, now: Instant, old: Flow, new: Flow) {
        if old == new {
            return;
        }
        self.lost_flows.stop(old);
        self.transactions.move_servers(old, new);
        self.transactions.move_clients(now, old, new, |_| true);
        self.move_unacknowledged(old, new);
        self.sessions.move_flow(old, new);
        self.subscribers.move_flow(old, new);
        for id in self.notifiers.move_flow(old, new) {
            self.flush_notifier(now, id);
        }
        self.settle(now);
    }

    /// The same for one dialog and our requests in it, where others stay on its flow.
    pub fn move_dialog(&mut self, now: Instant, dialog: Usage, new: Flow) {
        let old = match dialog {
            Usage::Session(id) => self.sessions.move_row(id, new),
            Usage::Notifier(id) => self.notifiers.move_row(id, new),
            Usage::Subscriber(id) => self.subscribers.move_row(id, new),
        };
        let Some(old) = old.filter(|&old| old != new) else { return };
        self.transactions.move_clients(now, old, new, |sender| sender.dialog() == Some(dialog));
        if let Usage::Notifier(id) = dialog {
            self.flush_notifier(now, id);
        }
        self.settle(now);
    }

    /// From now on an unanswered INVITE that has been given up is repeated at most once, on any flow.
    pub fn drop_cancelled_invites(&mut self) {
        self.transactions.drops_cancelled_invites = true;
    }

    /// The peer has been heard from, so the requests that it has missed need not wait for their next retransmission.
    pub fn resend_overdue(&mut self, now: Instant, flow: Flow) {
        self.transactions.resend_overdue(now, flow, 2 * T1);
        self.resume_notifying(now, flow);
    }

    /// The same, for only the INVITEs that would wait longer than any other request does.
    pub fn resend_stalled_invites(&mut self, now: Instant, flow: Flow) {
        self.transactions.resend_overdue(now, flow, T2);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        loop {
            let before_any_flow = self.lost_flows.next().map_or(now, |at| at.min(now));
            if let Some(timer) = self.transactions.timers.pop_due(before_any_flow) {
                self.run_timer(now, timer);
            } else if let Some(flow) = self.lost_flows.pop_due(now) {
                self.give_up_flow(now, flow);
            } else {
                return;
            }
            self.settle(now);
        }
    }

    fn run_timer(&mut self, now: Instant, timer: Timer) {
        match timer {
            Timer::ClientEnd(id) => self.transactions.end_client(now, id),
            Timer::ClientResend(id) => self.transactions.resend_request(now, id),
            Timer::ServerEnd(id) => self.transactions.end_server(id),
            Timer::ServerResend(id) => self.transactions.resend_response(now, id),
            Timer::Prack(id) => self.fail_invite(now, id, 504, "no PRACK came", Cause::NoAck),
            Timer::Ack(id) => self.ask_after_ack(now, id),
            Timer::Glare(id) => self.send_waiting(now, id),
            Timer::Session(id) => self.session_timer_fires(now, id),
            Timer::FirstNotify(id) => self.notify_without_state(now, id),
            Timer::SubscriptionEnd(id) => self.subscription_expires(now, id),
            Timer::Resubscribe(id) => self.resubscribe(now, id),
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.transactions.timers.next().into_iter().chain(self.lost_flows.next()).min()
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transactions.transmits.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    pub fn counts(&self) -> Counts {
        Counts {
            transactions: self.transactions.len(),
            dialogs: self.dialogs.len(),
            sessions: self.sessions.len(),
            subscriptions: self.notifiers.len() + self.subscribers.len(),
        }
    }

    /// Sends a request that starts no dialog. A From tag, Call-ID, CSeq, Route or Max-Forwards that it has is kept.
    pub fn request(&mut self, now: Instant, flow: Flow, request: Request) -> RequestId {
        let id = RequestId { serial: self.transactions.next_id(), session: None };
        let request = self.transactions.complete(request);
        self.transactions.send(now, flow, request, Sender::Application(id));
        self.settle(now);
        id
    }

    /// Answers an [`Event::Request`] or an [`Event::SessionRequest`]. One left for 16 s is answered 500.
    pub fn respond(&mut self, now: Instant, tx: TransactionId, response: Response) {
        match self.transactions.responder(tx) {
            Some(Responder::Session(session)) => self.respond_in_session(now, session, tx, response),
            _ => self.transactions.respond(now, tx, response),
        }
        self.settle(now);
    }

    /// RFC 5626 4.4.1: sends a CRLF keep-alive.
    pub fn keep_alive(&mut self, flow: Flow) {
        self.transactions.transmit(flow, BLANK_LINE.to_vec());
    }

    /// Hands what the transactions report to those who wait for it.
    pub(crate) fn settle(&mut self, now: Instant) {
        const UNANSWERED: &str = "the request was not handled in time";
        while let Some(outcome) = self.transactions.outcomes.pop_front() {
            match outcome {
                Outcome::Response(sender, response) => self.deliver(now, sender, response),
                Outcome::Challenged(request) => self.send_again(now, *request),
                Outcome::AnsweredLate(flow) if self.reports_closing => {
                    self.events.push(Subject::Request, Event::AnsweredLate { flow });
                }
                Outcome::AnsweredLate(_) => {}
                Outcome::NoAck(id) => self.never_acknowledged(now, id),
                Outcome::Unanswered(tx, responder) => {
                    let refusal = self.transactions.refusal(500, UNANSWERED);
                    match responder {
                        Responder::Invite(id) => self.fail_invite(now, id, 500, UNANSWERED, Cause::TimedOut),
                        Responder::Session(id) => self.respond_in_session(now, id, tx, refusal.clone()),
                        Responder::Notifier(id) => self.drop_subscription(id, SubscriptionCause::Expired),
                        Responder::Application => {}
                    }
                    self.transactions.respond(now, tx, refusal);
                }
            }
        }
    }

    fn deliver(&mut self, now: Instant, sender: Sender, response: Response) {
        match sender {
            Sender::Invite(id) => self.invite_response(now, id, response),
            Sender::Change(id) | Sender::Refresh(id) if !response.is_final() => {
                self.change_progresses(now, id, response)
            }
            _ if !response.is_final() => {}
            Sender::Nobody => {}
            Sender::Application(id) => self.events.push(Subject::Request, Event::Response { id, response }),
            Sender::Change(id) | Sender::Refresh(id) => self.change_response(now, id, response),
            Sender::Session(session, id) => self.session_response(now, session, Some(id), response),
            Sender::Bye(id) => self.bye_answered(now, id, &response),
            Sender::Notifier(id) => self.notify_response(now, id, response),
            Sender::Subscriber(id) => self.subscribe_response(now, id, response),
        }
    }
}
