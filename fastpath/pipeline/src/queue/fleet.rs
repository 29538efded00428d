//! The queues between the fast path and the link to the other vehicles of a fleet.
//!
//! Until the link's end is opened, a [`Slot`]'s address is like any other and the queues take no memory.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Acquire, Ordering::Relaxed};
use std::time::Instant;

use contract::Slot;

use super::doorbell::Doorbell;
use super::lane::{Reader, Writer, lane};
use super::{FastEnd, Signals};
use crate::counters::{Meter, Tally};
use crate::device;
use crate::stage::{Arrival, MAX_MEDIA, Network, Stage};

/// Datagrams and bytes, each way.
const ROOM: (usize, usize) = (4096, 512 << 10);
/// The most that one turn takes from the link, so that the driver's own packets are served too.
const BURST: usize = 256;

/// Where a datagram between two vehicles goes, or where it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Crossing {
    /// The other vehicle.
    pub slot: Slot,
    pub from_port: u16,
    pub to_port: u16,
}

impl Crossing {
    pub fn new(slot: Slot, from_port: u16, to_port: u16) -> Self {
        Self { slot, from_port, to_port }
    }
}

struct Shared {
    /// The link's UDP port, or zero while there is no fleet.
    port: AtomicU16,
    doorbell: Doorbell,
}

/// An outlet for each fast-path core, the inlet of the first, and the link's end.
pub(crate) fn fleet_queues(ends: &[FastEnd]) -> rustix::io::Result<(Vec<FleetOutlet>, FleetInlet, FleetEnd)> {
    let shared = Arc::new(Shared { port: AtomicU16::new(0), doorbell: Doorbell::new()? });
    let (writers, lanes): (Vec<_>, _) = ends.iter().map(|_| lane(ROOM.0, ROOM.1)).unzip();
    let outlets = writers.into_iter().map(|lane| FleetOutlet { lane, shared: shared.clone() }).collect();
    let ((writer, reader), signals) = (lane(ROOM.0, ROOM.1), &ends[0].signals);
    let inlet = FleetInlet { lane: reader, bytes: Vec::with_capacity(MAX_MEDIA), signals: signals.clone() };
    let end = FleetEnd {
        outbound: FleetOutbound { lanes, next: 0, shared },
        inbound: (writer, signals.clone()),
        device: device::Slot::default(),
    };
    Ok((outlets, inlet, end))
}

/// A driver's way into the link.
pub(crate) struct FleetOutlet {
    lane: Writer<Crossing>,
    shared: Arc<Shared>,
}

impl FleetOutlet {
    /// The link's own UDP port, if there is a fleet.
    #[inline]
    pub(crate) fn port(&self) -> Option<u16> {
        Some(self.shared.port.load(Relaxed)).filter(|&port| port != 0)
    }

    /// The vehicle that an address stands for.
    #[inline]
    pub(crate) fn slot_at(&self, address: IpAddr) -> Option<Slot> {
        Slot::at(address).filter(|_| self.port().is_some())
    }

    /// Returns what to count. It never waits.
    pub(crate) fn send(&mut self, crossing: Crossing, payload: &[u8]) -> Tally {
        let is_queued = payload.len() <= MAX_MEDIA && self.lane.push(crossing, payload);
        self.shared.doorbell.ring();
        if is_queued { Tally::Sent } else { Tally::SendFailed }
    }
}

/// A datagram from the link.
struct Incoming {
    from: SocketAddr,
    to_port: u16,
    /// How many commands had been queued before it.
    commands: u64,
}

/// The first core's way out of the link. It hands on what another core serves.
pub(crate) struct FleetInlet {
    lane: Reader<Incoming>,
    bytes: Vec<u8>,
    signals: Arc<Signals>,
}

impl FleetInlet {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.lane.peek().is_none()
    }

    /// Handles the datagrams that no waiting command was queued ahead of. So voice neither passes the opening of its
    /// gate, nor is cut off by a closing that the link's reliable messages have caused since.
    #[inline(never)]
    pub(crate) fn serve(&mut self, now: Instant, stage: &mut Stage, meter: &Meter, network: &mut impl Network) {
        let applied = self.signals.fast_path[0].applied.load(Acquire);
        for _ in 0..BURST {
            let is_due = self.lane.peek().is_some_and(|next| next.commands <= applied);
            let Some(Incoming { from, to_port, .. }) = is_due.then(|| self.lane.pop(&mut self.bytes)).flatten() else {
                break;
            };
            meter.finish(stage.receive(Arrival { now, from, to_port, payload: &self.bytes }, network));
        }
    }
}

/// The link's end of the queues, which does nothing until it is opened.
pub struct FleetEnd {
    outbound: FleetOutbound,
    inbound: (Writer<Incoming>, Arc<Signals>),
    pub(crate) device: device::Slot,
}

impl FleetEnd {
    /// From now on what is sent to a slot's address comes out here, and the network may not send from one. `link` is
    /// the gateway's address with the link's own port, which a DPDK port passes to the kernel along with multicast.
    pub fn open(self, link: SocketAddr) -> (FleetInbound, FleetOutbound) {
        self.outbound.shared.port.store(link.port().max(1), Relaxed);
        self.device.ask(|device| device.receive_multicast().then_some(()));
        let (lane, signals) = self.inbound;
        (FleetInbound { lane, signals, own: link.ip() }, self.outbound)
    }
}

/// Takes what comes out of the link to the fast path.
pub struct FleetInbound {
    lane: Writer<Incoming>,
    signals: Arc<Signals>,
    own: IpAddr,
}

impl FleetInbound {
    /// Returns false if the datagram is too long or there is no room. It never waits.
    pub fn receive(&mut self, Crossing { slot, from_port, to_port }: Crossing, payload: &[u8]) -> bool {
        let first = &self.signals.fast_path[0];
        let from = SocketAddr::new(slot.address(self.own), from_port);
        let incoming = Incoming { from, to_port, commands: first.issued.load(Acquire) };
        let is_queued = payload.len() <= MAX_MEDIA && self.lane.push(incoming, payload);
        first.doorbell.ring();
        is_queued
    }
}

/// Gives what the fast path sends to other vehicles.
///
/// Its descriptor becomes readable when a datagram comes after [`next`](Self::next) has returned `None`.
pub struct FleetOutbound {
    lanes: Vec<Reader<Crossing>>,
    /// The cores take turns.
    next: usize,
    shared: Arc<Shared>,
}

impl FleetOutbound {
    /// Leaves the datagram in `payload`.
    pub fn next(&mut self, payload: &mut Vec<u8>) -> Option<Crossing> {
        self.pop(payload).or_else(|| {
            self.shared.doorbell.arm();
            self.pop(payload)
        })
    }

    fn pop(&mut self, payload: &mut Vec<u8>) -> Option<Crossing> {
        (0..self.lanes.len()).find_map(|_| {
            self.next = (self.next + 1) % self.lanes.len();
            self.lanes[self.next].pop(payload)
        })
    }
}

impl AsFd for FleetOutbound {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.shared.doorbell.as_fd()
    }
}
