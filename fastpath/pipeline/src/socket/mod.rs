//! The driver on kernel UDP sockets. It needs no root and runs on any Linux.

mod batch;
mod bound;
mod ports;

use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use batch::{Pending, Received};
use bound::{Token, watch};
use contract::{LegId, Slot, Stream};
use ports::{AtAddress, Bound, STREAMS};
use rustix::event::{Timespec, epoll};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::config::{Config, Marking, Options};
use crate::counters::{Meter, Outcome, Tally};
use crate::device::{Device, InterfaceWith};
use crate::error::StartError;
use crate::load::{Phase, Stopwatch};
use crate::monitor::WakesBy;
use crate::queue::{Crossing, FleetOutlet};
use crate::stage::{Arrival, Network, Stage, is_unicast};
use crate::thread::{Engine, HEARTBEAT, Poll};

/// Descriptors left for the rest of the daemon, which has a TCP connection to many handsets.
const OTHER_DESCRIPTORS: u64 = 32_768;
/// Sockets are known to epoll by their port, which leaves zero for the core's wake-up.
const DOORBELL: Token = Token { port: 0, is_ipv4: false };
/// Enough batches to empty a media socket of the kernel's usual size, and a bound on a sender that keeps it full.
const BACKLOG_BATCHES: usize = 16;

pub(crate) struct SocketDriver {
    sockets: Sockets,
    ready: Vec<epoll::Event>,
    received: Received,
    /// A talker's voice that a command would have overtaken.
    backlog: Received,
}

impl SocketDriver {
    pub(crate) fn open(config: &Config, options: Options, engine: &Engine) -> Result<Self, StartError> {
        let Options { marking, second_address } = options;
        let addresses: Vec<_> = [config.address].into_iter().chain(second_address.map(|it| it.address)).collect();
        let for_legs = u64::from(config.ports.legs()) * (STREAMS.len() * addresses.len()) as u64;
        raise_descriptor_limit(for_legs + OTHER_DESCRIPTORS);
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC).map_err(StartError::system("create an epoll set"))?;
        watch(&epoll, &engine.core, DOORBELL).map_err(StartError::system("watch the command queue"))?;
        let open = |&address| AtAddress::open(&epoll, SocketAddr::new(address, config.sip_port), config.ports, marking);
        let addresses = addresses.iter().map(open).collect::<Result<_, _>>()?;
        engine.port.set_wakes_by(WakesBy::Socket);
        let sockets = Sockets {
            marking,
            bound: Bound { sip_port: config.sip_port, ports: config.ports, addresses },
            epoll,
            pending: Pending::new(),
            pending_from: DOORBELL,
            fleet: engine.to_fleet.take(),
            meter: engine.meter.clone(),
        };
        Ok(Self { sockets, ready: Vec::with_capacity(256), received: Received::new(), backlog: Received::new() })
    }

    /// Applies every waiting command. `in_hand` is the port whose datagrams have been read and not yet handled.
    ///
    /// Sockets keep no order between them, so a Floor Release or a BYE can be read while voice that was sent before it
    /// still waits. That voice is forwarded before the command that follows from them.
    fn apply_commands(&mut self, engine: &mut Engine, now: Instant, in_hand: Option<u16>) -> bool {
        engine.apply_commands_with(now, &mut self.sockets, |order, stage, sockets| {
            let mut index = 0;
            while let Some(talker) = stage.talker_cut_by(now, order, &mut index) {
                let port = sockets.bound.ports.port(talker, Stream::Rtp);
                if in_hand == Some(port) {
                    sockets.handle(now, port, &mut self.received, stage);
                }
                for is_ipv4 in [true, false] {
                    for _ in 0..BACKLOG_BATCHES {
                        let Some(socket) = sockets.bound.at(Token { port, is_ipv4 }) else { break };
                        socket.receive(&mut self.backlog, &sockets.meter);
                        let has_more = self.backlog.is_full();
                        sockets.handle(now, port, &mut self.backlog, stage);
                        if !has_more {
                            break;
                        }
                    }
                }
            }
        })
    }
}

impl Poll for SocketDriver {
    fn poll(&mut self, engine: &mut Engine) {
        let sleep = match engine.may_sleep() {
            true => engine.stage.deadline().map(|deadline| deadline.saturating_duration_since(Instant::now())),
            false => Some(Duration::ZERO),
        };
        let timeout = Timespec::try_from(sleep.map_or(HEARTBEAT, |sleep| sleep.min(HEARTBEAT))).ok();
        self.ready.clear();
        // An interrupted wait reports nothing, and the next poll waits again.
        let _ = epoll::wait(&self.sockets.epoll, rustix::buffer::spare_capacity(&mut self.ready), timeout.as_ref());
        let mut stopwatch = Stopwatch::start();
        for index in 0..self.ready.len() {
            let token @ Token { port: to_port, .. } = Token::of(&self.ready[index]);
            let Some(socket) = self.sockets.bound.at(token) else { continue };
            socket.receive(&mut self.received, &engine.meter);
            let now = Instant::now();
            stopwatch.lap(&engine.meter, Phase::Receive, true);
            let had_commands = self.apply_commands(engine, now, Some(to_port));
            stopwatch.lap(&engine.meter, Phase::Commands, had_commands);
            self.sockets.handle(now, to_port, &mut self.received, &mut engine.stage);
            engine.wake_core_for_news();
            stopwatch.lap(&engine.meter, Phase::Process, true);
        }
        let now = Instant::now();
        let had_commands = self.apply_commands(engine, now, None);
        stopwatch.lap(&engine.meter, Phase::Commands, had_commands);
        engine.stage.tick(now, &mut self.sockets);
        let has_output = self.sockets.pending.len() > 0;
        self.sockets.flush();
        stopwatch.lap(&engine.meter, Phase::Transmit, has_output);
        engine.wake_core_for_news();
    }

    fn device(&self) -> Option<Arc<dyn Device>> {
        Some(Arc::new(InterfaceWith::find(self.sockets.bound.addresses.first()?.address)?))
    }
}

struct Sockets {
    marking: Marking,
    bound: Bound,
    epoll: OwnedFd,
    /// One system call serves one socket, so a batch is a run of datagrams from the same port.
    pending: Pending,
    pending_from: Token,
    fleet: Option<FleetOutlet>,
    meter: Meter,
}

impl Sockets {
    /// Empties a batch into the stage.
    fn handle(&mut self, now: Instant, to_port: u16, batch: &mut Received, stage: &mut Stage) {
        for (from, payload) in batch.iter() {
            let outcome = match self.slot_at(from.ip()) {
                // Another vehicle's packets come only out of the link.
                Some(_) => Outcome::WrongSource,
                None => stage.receive(Arrival { now, from, to_port, payload }, self),
            };
            self.meter.finish(outcome);
        }
        batch.clear();
    }

    fn slot_at(&self, address: IpAddr) -> Option<Slot> {
        self.fleet.as_ref()?.slot_at(address)
    }

    fn flush(&mut self) {
        let waiting = self.pending.len();
        if let Some(socket) = self.bound.at(self.pending_from).filter(|_| waiting > 0) {
            let sent = self.pending.send(socket);
            self.meter.add(Tally::Sent, sent);
            self.meter.add(Tally::SendFailed, waiting - sent);
        }
    }
}

impl Network for Sockets {
    fn send(&mut self, from_port: u16, to: SocketAddr, payload: &[u8]) {
        if !is_unicast(to) || self.bound.of_version(to.is_ipv4()).is_none() {
            return self.meter.note(Tally::NoRoute);
        }
        if let (Some(slot), Some(fleet)) = (self.slot_at(to.ip()), &mut self.fleet) {
            return self.meter.note(fleet.send(Crossing::new(slot, from_port, to.port()), payload));
        }
        let from = Token { port: from_port, is_ipv4: to.is_ipv4() };
        if from != self.pending_from || self.pending.is_full() {
            self.flush();
            self.pending_from = from;
        }
        self.pending.push(to, payload);
    }

    fn claim_ports(&mut self, leg: LegId) -> Result<(), Tally> {
        self.bound.claim(&self.epoll, leg, self.marking)
    }

    fn release_ports(&mut self, leg: LegId) {
        self.flush();
        self.bound.release(leg);
    }
}

/// Goes as far as it may. A leg that still finds no descriptor is reported like one whose port is taken.
fn raise_descriptor_limit(wanted: u64) {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    if current.is_some_and(|current| current < wanted) {
        let raised = Rlimit { current: Some(wanted), maximum: maximum.map(|maximum| maximum.max(wanted)) };
        let _ = setrlimit(Resource::Nofile, raised)
            .or_else(|_| setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }));
    }
}
