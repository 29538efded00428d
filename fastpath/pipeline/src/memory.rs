//! The stage with no thread, socket or clock, for simulation.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use contract::{Backlog, Command, Event, LegId, PortPlan};

use crate::counters::{Counters, Meter, Occupancy, Outcome, Tally};
use crate::mirror::Mirror;
use crate::queue::{self, Inbox};
use crate::reception::Reception;
use crate::stage::{Arrival, Network, Order, Stage, is_unicast};
use crate::tap::Tap;

/// A UDP datagram that the gateway sends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    pub from_port: u16,
    pub to: SocketAddr,
    pub payload: Vec<u8>,
}

struct Outbox {
    datagrams: VecDeque<Datagram>,
    taken: Vec<LegId>,
    meter: Meter,
}

impl Network for Outbox {
    fn send(&mut self, from_port: u16, to: SocketAddr, payload: &[u8]) {
        if !is_unicast(to) {
            return self.meter.note(Tally::NoRoute);
        }
        self.meter.note(Tally::Sent);
        self.datagrams.push_back(Datagram { from_port, to, payload: payload.to_vec() });
    }

    fn claim_ports(&mut self, leg: LegId) -> Result<(), Tally> {
        if self.taken.contains(&leg) { Err(Tally::LegPortTaken) } else { Ok(()) }
    }
}

/// The fast path as the drivers run it, with the same event queues and their bounds. The caller brings the time.
pub struct InMemory {
    stage: Stage,
    inbox: Inbox,
    outbox: Outbox,
}

impl InMemory {
    pub fn new(sip_port: u16, ports: PortPlan) -> Self {
        let (reporter, inbox) = queue::events(ports);
        let meter = Meter::new();
        let stage = Stage::new(sip_port, ports, reporter, meter.clone(), (Mirror::new(), Arc::default()));
        Self { stage, inbox, outbox: Outbox { datagrams: VecDeque::new(), taken: Vec::new(), meter } }
    }

    /// Pretends that another program holds one of this leg's ports.
    pub fn take_port_of(&mut self, leg: LegId) {
        self.outbox.taken.push(leg);
    }

    pub fn apply(&mut self, now: Instant, command: Command) {
        let (order, bytes) = Order::split(&command);
        if let Order::CloseLeg { leg } = order {
            self.inbox.leg_closed(leg);
        } else if order.has_keys() {
            self.stage.shared().prepare();
        }
        self.stage.apply(now, order, bytes, &mut self.outbox);
    }

    pub fn receive(&mut self, now: Instant, from: SocketAddr, to_port: u16, payload: &[u8]) -> Outcome {
        let outcome = self.stage.receive(Arrival { now, from, to_port, payload }, &mut self.outbox);
        self.outbox.meter.finish(outcome);
        outcome
    }

    /// When [`tick`](Self::tick) next has work. It may be the time of the last call.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.stage.deadline()
    }

    pub fn tick(&mut self, now: Instant) {
        self.stage.tick(now, &mut self.outbox);
    }

    pub fn poll_datagram(&mut self) -> Option<Datagram> {
        self.outbox.datagrams.pop_front()
    }

    /// In the order of [`CoreEnd::recv`](crate::CoreEnd::recv).
    pub fn poll_event(&mut self) -> Option<Event> {
        self.inbox.pop()
    }

    /// As [`CoreEnd::backlog`](crate::CoreEnd::backlog).
    pub fn backlog(&self) -> Option<Backlog> {
        self.inbox.backlog
    }

    pub fn occupancy(&self) -> Occupancy {
        self.stage.occupancy()
    }

    /// As [`FastPath::receptions`](crate::FastPath::receptions).
    pub fn receptions(&self) -> Vec<Reception> {
        self.stage.receptions.read().collect()
    }

    /// As [`FastPath::tap`](crate::FastPath::tap).
    pub fn tap(&self) -> Arc<Tap> {
        self.stage.recorder.tap().clone()
    }

    pub fn counters(&self) -> Counters {
        self.outbox.meter.read()
    }
}
