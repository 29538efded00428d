//! The driver on kernel UDP sockets. It needs no root and runs on any Linux.

mod batch;
mod bound;

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use batch::{Pending, Received};
use bound::{BoundSocket, watch};
use contract::{LegId, PortPlan, Slot, Stream};
use rustix::event::{Timespec, epoll};
use rustix::net::sockopt;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::config::{Config, Marking};
use crate::counters::{Meter, Outcome, Tally};
use crate::device::{Device, InterfaceWith};
use crate::error::StartError;
use crate::load::{Phase, Stopwatch};
use crate::monitor::WakesBy;
use crate::queue::{Crossing, FleetOutlet};
use crate::stage::{Arrival, Network, Stage, is_unicast};
use crate::thread::{Engine, HEARTBEAT, Poll};

const STREAMS: [Stream; 3] = [Stream::Rtp, Stream::Rtcp, Stream::Floor];
/// Room for the answers of a whole group, which arrive together.
const SIP_SOCKET_BUFFER: usize = 4 << 20;
/// Descriptors left for the rest of the daemon, which has a TCP connection to many handsets.
const OTHER_DESCRIPTORS: u64 = 32_768;
/// Sockets are known to epoll by their port, which leaves zero for the core's wake-up.
const DOORBELL: u16 = 0;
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
    pub(crate) fn open(config: &Config, marking: Marking, engine: &Engine) -> Result<Self, StartError> {
        raise_descriptor_limit(u64::from(config.ports.legs()) * STREAMS.len() as u64 + OTHER_DESCRIPTORS);
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC).map_err(StartError::system("create an epoll set"))?;
        watch(&epoll, &engine.core, DOORBELL).map_err(StartError::system("watch the command queue"))?;
        let address = SocketAddr::new(config.address, config.sip_port);
        let sip = BoundSocket::bind(&epoll, address, marking.sip, false).map_err(|cause| match cause.kind() {
            ErrorKind::AddrInUse => StartError::PortTaken(address),
            ErrorKind::AddrNotAvailable => StartError::AddressNotLocal(config.address),
            ErrorKind::PermissionDenied => StartError::PortForbidden(config.sip_port),
            _ => StartError::System { action: "open the SIP socket", cause },
        })?;
        // Without privilege the kernel caps these at its own limits, which only matters under load.
        let _ = sockopt::set_socket_recv_buffer_size_force(&sip, SIP_SOCKET_BUFFER)
            .or_else(|_| sockopt::set_socket_recv_buffer_size(&sip, SIP_SOCKET_BUFFER));
        let _ = sockopt::set_socket_send_buffer_size_force(&sip, SIP_SOCKET_BUFFER)
            .or_else(|_| sockopt::set_socket_send_buffer_size(&sip, SIP_SOCKET_BUFFER));
        engine.port.set_wakes_by(WakesBy::Socket);
        let legs = (0..config.ports.legs()).map(|_| None).collect();
        let sockets = Sockets {
            address: config.address,
            marking,
            bound: Bound { sip_port: config.sip_port, ports: config.ports, sip, legs },
            epoll,
            pending: Pending::new(),
            pending_port: config.sip_port,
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
                for _ in 0..BACKLOG_BATCHES {
                    sockets
                        .bound
                        .at(port)
                        .into_iter()
                        .for_each(|socket| socket.receive(&mut self.backlog, &sockets.meter));
                    let has_more = self.backlog.is_full();
                    sockets.handle(now, port, &mut self.backlog, stage);
                    if !has_more {
                        break;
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
            let to_port = self.ready[index].data.u64() as u16;
            let Some(socket) = self.sockets.bound.at(to_port) else { continue };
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
        Some(Arc::new(InterfaceWith::find(self.sockets.address)?))
    }
}

struct Bound {
    sip_port: u16,
    ports: PortPlan,
    sip: BoundSocket,
    legs: Box<[Option<[BoundSocket; 3]>]>,
}

impl Bound {
    fn at(&self, port: u16) -> Option<&BoundSocket> {
        if port == self.sip_port {
            return Some(&self.sip);
        }
        let (leg, stream) = self.ports.locate(port)?;
        Some(&self.legs[usize::from(leg.0)].as_ref()?[stream as usize])
    }
}

struct Sockets {
    address: IpAddr,
    marking: Marking,
    bound: Bound,
    epoll: OwnedFd,
    /// One system call serves one socket, so a batch is a run of datagrams from the same port.
    pending: Pending,
    pending_port: u16,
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
        if let Some(socket) = self.bound.at(self.pending_port).filter(|_| waiting > 0) {
            let sent = self.pending.send(socket);
            self.meter.add(Tally::Sent, sent);
            self.meter.add(Tally::SendFailed, waiting - sent);
        }
    }
}

impl Network for Sockets {
    fn send(&mut self, from_port: u16, to: SocketAddr, payload: &[u8]) {
        if !is_unicast(to) || to.is_ipv4() != self.address.is_ipv4() {
            return self.meter.note(Tally::NoRoute);
        }
        if let (Some(slot), Some(fleet)) = (self.slot_at(to.ip()), &mut self.fleet) {
            return self.meter.note(fleet.send(Crossing::new(slot, from_port, to.port()), payload));
        }
        if from_port != self.pending_port || self.pending.is_full() {
            self.flush();
            self.pending_port = from_port;
        }
        self.pending.push(to, payload);
    }

    fn claim_ports(&mut self, leg: LegId) -> Result<(), Tally> {
        let open = |stream| {
            let address = SocketAddr::new(self.address, self.bound.ports.port(leg, stream));
            // A link that is down may have lost its address. The leg works once that is back.
            BoundSocket::bind(&self.epoll, address, self.marking.of(Some(stream)), true).map_err(|cause| {
                match cause.kind() {
                    ErrorKind::AddrInUse => Tally::LegPortTaken,
                    _ => Tally::LegSocketFailed,
                }
            })
        };
        let [rtp, rtcp, floor] = STREAMS.map(open);
        self.bound.legs[usize::from(leg.0)] = Some([rtp?, rtcp?, floor?]);
        Ok(())
    }

    fn release_ports(&mut self, leg: LegId) {
        self.flush();
        self.bound.legs[usize::from(leg.0)] = None;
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
