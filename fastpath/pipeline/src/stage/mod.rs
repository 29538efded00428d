//! The pipeline proper. It sees UDP datagrams, commands and the time, and is the same under every driver.

mod catch_up;
mod catch_up_buffer;
mod ice;
mod latch;
mod network;
mod order;
mod police;
mod protection;
mod screen;
mod siblings;
mod signalling;
mod sources;
mod splitting;
mod ssrcs;
mod table;
mod voice;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use catch_up_buffer::CatchUpBuffers;
use contract::{CallId, LegConfig, LegId, MAX_LEGS, PortPlan, Stream, VOICE_NOTICE_INTERVAL};
use latch::Verdict;
pub(crate) use network::{Listener, MAX_MEDIA, Network, is_unicast};
pub(crate) use order::Order;
use protection::Protection;
pub(crate) use protection::{Sealing, Shared};
use siblings::Siblings;
use sources::Sources;
pub(crate) use splitting::Split;
use ssrcs::Mark;
use table::Table;
use wire::stun;

use crate::allowance::Allowance;
use crate::counters::{Meter, Occupancy, Outcome, Tally};
use crate::mirror::{Copier, Mirror};
use crate::queue::Reporter;
use crate::reception::Receptions;
use crate::tap::{Tap, TapWriter};

/// A received UDP datagram.
#[derive(Clone, Copy)]
pub(crate) struct Arrival<'a> {
    pub(crate) now: Instant,
    pub(crate) from: SocketAddr,
    pub(crate) to_port: u16,
    pub(crate) payload: &'a [u8],
}

/// An `Err` is a packet that ended early, so that each check reads as one line with a `?`.
pub(crate) type Ending = Result<Outcome, Outcome>;

pub(crate) struct Stage {
    sip_port: u16,
    ports: PortPlan,
    table: Table,
    buffers: CatchUpBuffers,
    protection: Protection,
    /// The legs whose gates are open.
    talkers: Vec<LegId>,
    /// The legs that are catching up, and when the first of them is next due a packet.
    late_legs: Vec<LegId>,
    deadline: Option<Instant>,
    pub(crate) sources: Sources,
    stranger_messages: Allowance,
    stranger_keep_alives: Allowance,
    /// The other fast-path cores, if there are any.
    siblings: Option<Box<Siblings>>,
    core: Reporter,
    meter: Meter,
    pub(crate) copier: Copier,
    pub(crate) recorder: TapWriter,
    pub(crate) receptions: Receptions,
}

impl Stage {
    pub(crate) fn new(
        sip_port: u16,
        ports: PortPlan,
        core: Reporter,
        meter: Meter,
        (mirror, tap): (Arc<Mirror>, Arc<Tap>),
    ) -> Self {
        let (table, buffers) = (Table::new(ports.legs()), CatchUpBuffers::new());
        let late_legs = Vec::with_capacity(usize::from(ports.legs()));
        Self {
            sip_port,
            ports,
            table,
            buffers,
            protection: Protection::new(ports.legs()),
            talkers: Vec::with_capacity(usize::from(ports.legs())),
            late_legs,
            deadline: None,
            sources: Sources::new(),
            stranger_messages: Allowance::default(),
            stranger_keep_alives: Allowance::default(),
            siblings: None,
            core,
            meter,
            copier: Copier::new(mirror),
            recorder: TapWriter::new(tap),
            receptions: Receptions::new(ports.legs()),
        }
    }

    /// The driver counts the outcome, because it has outcomes of its own.
    pub(crate) fn receive(&mut self, arrival: Arrival<'_>, network: &mut impl Network) -> Outcome {
        if let Some(outcome) = self.hand_over(arrival) {
            return outcome;
        }
        self.copier.received(arrival.to_port, arrival.from, arrival.payload);
        let (Ok(outcome) | Err(outcome)) = match self.ports.locate(arrival.to_port) {
            _ if arrival.to_port == self.sip_port => self.receive_sip(arrival, network),
            None => Err(Outcome::PortClosed),
            Some((leg, stream)) if arrival.payload.is_empty() => {
                self.admit(arrival, leg, stream, Mark::KeepAlive).map(|()| Outcome::MediaKeepAlive)
            }
            Some((leg, stream)) if stun::message_type(arrival.payload).is_some() => {
                self.receive_stun(arrival, leg, stream)
            }
            Some((leg, Stream::Rtp)) => self.receive_rtp(arrival, leg, network),
            Some((leg, Stream::Rtcp)) => self.receive_rtcp(arrival, leg, network),
            Some((leg, Stream::Floor)) => self.receive_floor(arrival, leg),
        };
        outcome
    }

    #[cold]
    #[inline(never)]
    fn receive_from_host(&mut self, arrival: Arrival<'_>, network: &mut impl Network) {
        let outcome = self.receive(arrival, network);
        self.meter.finish(outcome);
    }

    fn send(&self, from_port: u16, to: SocketAddr, payload: &[u8], network: &mut impl Network) {
        self.copier.sent(from_port, to, payload);
        network.send(from_port, to, payload);
    }

    /// Checks that a packet comes from the leg's far end, and learns that end's address from it.
    fn admit(&mut self, arrival: Arrival<'_>, id: LegId, stream: Stream, mark: Mark) -> Result<(), Outcome> {
        if matches!(mark, Mark::KeepAlive)
            && self.table.get(id).is_some_and(|leg| leg.keyed.covers(stream))
            && !self.may_admit_unproved(arrival, id, stream)
        {
            return Err(Outcome::WrongSource);
        }
        let verdict = self.table.get_mut(id).and_then(|leg| leg.admit(arrival.now, arrival.from, stream, mark));
        match verdict.ok_or(Outcome::PortClosed)? {
            Verdict::Accepted => {}
            Verdict::Moved | Verdict::Returned | Verdict::Claimed => self.meter.note(Tally::AddressMoved),
            Verdict::Refused => return Err(Outcome::WrongSource),
        }
        self.notice_heard(id);
        Ok(())
    }

    /// The watch stays on until the core has room for the news.
    fn notice_heard(&mut self, id: LegId) {
        if let Some(watched) = self.table.get_mut(id).filter(|leg| leg.is_watched) {
            watched.is_watched = !self.core.heard(id);
        }
    }

    pub(crate) fn apply(&mut self, now: Instant, order: Order, bytes: &[u8], network: &mut impl Network) {
        self.meter.note_command();
        let applied = match self.localise(order) {
            Order::SendSip { to } => {
                self.send_sip(to, bytes, network);
                Some(())
            }
            Order::SendFloor { leg } => self.send_floor(leg, bytes, network),
            Order::OpenLeg { leg, config } => self.open_leg(now, leg, &config, network).map(|()| self.note_keys(leg)),
            Order::SetTerms { leg, terms } => {
                self.table.get_mut(leg).map(|leg| leg.terms = terms).map(|()| self.note_keys(leg))
            }
            Order::SetControlKeys { leg, own_ssrc, is_server } => {
                self.set_control_keys(leg, bytes, own_ssrc, is_server)
            }
            Order::RefuseThrough { leg, place } => self.refuse_through(leg, place),
            Order::SetVoiceKeys { leg, has_keys, seed } => self.set_voice_keys(leg, has_keys.then_some(bytes), seed),
            Order::Attach { leg, call, catch_up } => self.attach(now, leg, call, catch_up),
            Order::Detach { leg } => self.set_gate(leg, false).map(|()| {
                self.receptions.clear(leg);
                self.detach(leg);
            }),
            Order::SendStun { leg, stream, to } => self.send_stun(leg, stream, to, bytes, network),
            Order::Nominate { leg, stream, address } => self.nominate(leg, stream, address),
            Order::SetGate { leg, open } => self.set_gate(leg, open),
            Order::Buffer { call, on } => self.set_buffer(call, on),
            Order::SetCatchUpSpeed { call, speed } => {
                (call.0 < MAX_LEGS).then(|| self.buffers.of(call).into_iter().for_each(|buffer| buffer.speed = speed))
            }
            Order::Watch { leg } => self.table.get_mut(leg).map(|leg| leg.is_watched = true),
            Order::CloseLeg { leg } => {
                let closed = self.close_leg(leg, network);
                self.wipe_keys(leg);
                closed
            }
            Order::Know { source, kind } => {
                self.meter.add(Tally::SourceShortage, self.sources.know(source, kind).is_none().into());
                Some(())
            }
            Order::Forget { source } => self.sources.forget(source),
            Order::Receive { from, to_port } => {
                self.receive_from_host(Arrival { now, from, to_port, payload: bytes }, network);
                Some(())
            }
            Order::Record { call, on } => self.recorder.set(call, on),
        };
        if applied.is_none() {
            self.meter.note(Tally::CommandIgnored);
        }
        self.meter.show(self.occupancy(), self.sources.len());
    }

    fn open_leg(&mut self, now: Instant, id: LegId, config: &LegConfig, network: &mut impl Network) -> Option<()> {
        if let Some(leg) = self.table.get_mut(id) {
            leg.reconfigure(now, config);
            return Some(());
        }
        (id.0 < self.ports.legs()).then_some(())?;
        let holds_sip_port = self.ports.locate(self.sip_port).is_some_and(|(leg, _)| leg == id);
        match if holds_sip_port { Err(Tally::LegPortTaken) } else { network.claim_ports(id) } {
            Ok(()) => self.table.open(id, config),
            Err(cause) => {
                self.meter.note(cause);
                self.core.port_taken(id);
            }
        }
        Some(())
    }

    fn attach(&mut self, now: Instant, id: LegId, call: CallId, catch_up: bool) -> Option<()> {
        if self.table.get(id).filter(|_| call.0 < MAX_LEGS)?.call != Some(call) {
            self.detach(id);
            self.table.join(id, call);
            if catch_up {
                self.start_catching_up(now, id, call);
            }
        }
        Some(())
    }

    fn detach(&mut self, id: LegId) {
        self.stop_catching_up(id);
        self.table.leave(id);
    }

    fn set_gate(&mut self, id: LegId, open: bool) -> Option<()> {
        let call = self.table.get(id)?.call;
        if let Some(call) = call.filter(|_| open)
            && let Some(buffer) = self.buffers.of(call)
        {
            buffer.burst_pending |= self.table.members(call).all(|(_, leg)| !leg.gate_open);
        }
        let leg = self.table.get_mut(id)?;
        if leg.gate_open != open {
            self.receptions.end_burst(id);
            self.talkers.retain(|&talker| talker != id);
            self.talkers.extend(open.then_some(id));
        }
        leg.gate_open = open;
        leg.next_voice_notice = None;
        Some(())
    }

    /// The next talker, from `index` on, whose voice would reach fewer listeners after `order`. A driver that may have
    /// let the order overtake that voice takes it in first. The core has moved on, so it gets no notice of that voice.
    pub(crate) fn talker_cut_by(&mut self, now: Instant, order: Order, index: &mut usize) -> Option<LegId> {
        let (Order::SetGate { leg, open: false } | Order::Detach { leg } | Order::CloseLeg { leg }) = order else {
            return None;
        };
        let (call, leaves) = (self.table.get(leg)?.call?, !matches!(order, Order::SetGate { .. }));
        while let Some(&id) = self.talkers.get(*index) {
            *index += 1;
            let talker = self.table.get_mut(id)?;
            if id == leg {
                talker.next_voice_notice = Some(now + VOICE_NOTICE_INTERVAL);
            }
            if id == leg || (leaves && talker.call == Some(call)) {
                return Some(id);
            }
        }
        None
    }

    fn set_buffer(&mut self, call: CallId, on: bool) -> Option<()> {
        (call.0 < MAX_LEGS).then_some(())?;
        if !on {
            self.buffers.stop(call);
        } else if !self.buffers.start(call) {
            self.meter.note(Tally::BufferShortage);
        }
        Some(())
    }

    fn close_leg(&mut self, id: LegId, network: &mut impl Network) -> Option<()> {
        self.core.leg_closed(id);
        self.set_gate(id, false)?;
        self.detach(id);
        self.table.close(id);
        self.receptions.clear(id);
        network.release_ports(id);
        Some(())
    }

    /// When [`tick`](Self::tick) next has work.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub(crate) fn occupancy(&self) -> Occupancy {
        Occupancy { legs: self.table.open_legs, calls: self.table.open_calls, buffers: self.buffers.in_use() }
    }

    /// Whether the core has been sent anything since the last call.
    pub(crate) fn take_news(&mut self) -> bool {
        self.core.take_news()
    }
}
