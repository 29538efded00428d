//! The driver on a DPDK port.

mod cores;
mod device;
mod interrupts;
mod setup;

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use contract::PortPlan;
pub(crate) use cores::Cores;
use device::PortDevice;
use dpdk::kernel::{SharedInterface, Tap};
use dpdk::{Receiver, Transmitter, WakeSource};
use interrupts::Interrupts;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
pub(crate) use setup::{VIRTUAL_MAC, check_cores, open_virtual, refused, start, virtual_eal};
use wire::{ethernet, ip, neighbour};

use crate::counters::Tally;
use crate::frames::{Egress, FRAME_ROOM, Frame, Ingress, Interface, LONGEST_FRAME, Link};
use crate::host::Host;
use crate::load::{Phase, Stopwatch};
use crate::monitor::WakesBy;
use crate::queue::NeighbourUpdates;
use crate::thread::{Engine, HEARTBEAT, Poll};

/// While the port is polled, the thread sleeps for a quarter of the time that it has been idle, up to a limit that is
/// lower while any call is up.
const LONGEST_SLEEP_IN_CALL: Duration = Duration::from_micros(500);
const LONGEST_SLEEP: Duration = Duration::from_micros(750);
/// Waking costs far more than a packet does. So after light work the thread lets frames gather for this long, as a
/// NIC holds back its interrupts.
const GATHER: Duration = Duration::from_micros(300);
/// After this many frames without a sleep, gathering could overrun the port's ring, and the thread spins instead.
const HEAVY: usize = 96;
const SPIN: Duration = Duration::from_micros(50);
/// A few talkers to large groups are heavy work too. This many frames sent count as one received.
const SENT_PER_FRAME: usize = 16;
/// The spin is longer by this for each frame just sent, so that its cost stays in proportion to the work.
const SPIN_PER_SENT: Duration = Duration::from_nanos(200);
/// Reading the tap is a system call, which a busy loop makes only this often.
const TAP_INTERVAL: Duration = Duration::from_micros(100);
const TAP_BURST: usize = 64;
/// Holds any frame that segmentation offload makes.
const LONG_FRAME_ROOM: usize = 66_000;

struct PortLink {
    transmitter: Transmitter,
    tap: Option<Tap>,
    host: Option<Arc<Host>>,
    updates: NeighbourUpdates,
}

impl Link for PortLink {
    #[inline]
    fn frame(&mut self, length: usize) -> Option<&mut [u8; FRAME_ROOM]> {
        self.transmitter.frame(length)
    }

    fn offload_checksum(&mut self, (link_header, ip_header): (u8, u8)) {
        self.transmitter.offload_checksum(link_header, ip_header);
    }

    fn to_kernel(&mut self, parts: [&[u8]; 2]) -> bool {
        self.tap.as_ref().is_some_and(|tap| tap.send(parts))
    }

    #[cold]
    fn to_host(&mut self, from_port: u16, to_port: u16, payload: &[u8]) -> bool {
        self.host.as_ref().is_some_and(|host| host.send(from_port, to_port, payload))
    }

    fn overheard(&mut self, message: neighbour::Message) {
        self.updates.send(message);
    }
}

pub(crate) struct PortDriver {
    receiver: Receiver,
    ingress: Ingress,
    egress: Egress<PortLink>,
    shared: Option<SharedInterface>,
    wake_source: Option<WakeSource>,
    /// If that source is an interrupt.
    interrupts: Option<Interrupts>,
    /// An interrupt has come, and its frame has yet to show.
    expects_frame: bool,
    scratch: Box<[u8]>,
    last_work: Instant,
    spin: Duration,
    frames_since_sleep: usize,
    full_bursts: u64,
    /// Every core writes to the tap, but one reads it, which keeps the kernel's frames in order.
    reads_tap: bool,
    next_tap_read: Instant,
    next_tidy: Instant,
}

impl PortDriver {
    /// A driver with no path to the kernel.
    pub(crate) fn new(queues: (Receiver, Transmitter), interface: Interface, ports: PortPlan, engine: &Engine) -> Self {
        let (link, now) = (
            PortLink { transmitter: queues.1, tap: None, host: None, updates: NeighbourUpdates::default() },
            Instant::now(),
        );
        let wake_source = queues.0.wake_source();
        let spacing = wake_source.as_ref().and_then(WakeSource::interrupt_spacing);
        if wake_source.is_some() && spacing.is_none() {
            engine.port.set_wakes_by(WakesBy::Socket);
        }
        let mut egress = Egress::new(link, interface, ports, engine.meter.clone());
        egress.fleet = engine.to_fleet.take();
        Self {
            receiver: queues.0,
            wake_source,
            expects_frame: false,
            interrupts: spacing.map(|spacing| Interrupts::new(spacing, now)),
            ingress: Ingress::new(engine.meter.clone()),
            egress,
            shared: None,
            scratch: vec![0; LONG_FRAME_ROOM].into(),
            last_work: now,
            spin: SPIN,
            frames_since_sleep: 0,
            full_bursts: 0,
            reads_tap: true,
            next_tap_read: now,
            next_tidy: now,
        }
    }

    /// One poll, in which `prepare` sees each received frame first. The null port's frames are blank without it.
    pub(crate) fn poll_with(&mut self, engine: &mut Engine, mut prepare: impl FnMut(&mut [u8])) {
        let mut stopwatch = Stopwatch::sampling(self.full_bursts);
        let burst = self.receiver.receive();
        let (now, received) = (Instant::now(), burst.len() > 0);
        self.full_bursts = if burst.len() == dpdk::RECEIVE_BURST { self.full_bursts + 1 } else { 0 };
        stopwatch.lap(&engine.meter, Phase::Receive, received);
        for _ in 0..self.egress.link.updates.waiting() {
            self.egress.link.updates.recv().into_iter().for_each(|message| self.egress.overhear(message));
        }
        self.frames_since_sleep = self.frames_since_sleep.saturating_add(burst.len());
        engine.port.mtu().into_iter().for_each(|mtu| self.egress.set_mtu(mtu.into()));
        let had_commands = engine.apply_commands(now, &mut self.egress);
        stopwatch.lap(&engine.meter, Phase::Commands, had_commands);
        let mut worked = had_commands || received;
        for (bytes, verified) in burst {
            prepare(bytes);
            let whole = self.shared.as_ref().and_then(|shared| complete(shared, bytes, &mut self.scratch));
            let frame = Frame { bytes: whole.unwrap_or(bytes), verified };
            engine.meter.finish(self.ingress.receive(now, frame, &mut engine.stage, &mut self.egress));
        }
        engine.wake_core_for_news();
        engine.stage.tick(now, &mut self.egress);
        self.egress.tick(now);
        stopwatch.lap(&engine.meter, Phase::Process, received);
        if self.reads_tap && now >= self.next_tap_read {
            worked |= self.read_tap(now);
        }
        let (sent, refused) = self.egress.link.transmitter.flush();
        stopwatch.lap(&engine.meter, Phase::Transmit, sent + refused > 0);
        self.frames_since_sleep = self.frames_since_sleep.saturating_add(sent / SENT_PER_FRAME);
        engine.meter.add(Tally::Sent, sent);
        engine.meter.add(Tally::SendFailed, refused);
        self.expects_frame &= !received;
        if received && self.interrupts.as_ref().is_some_and(|interrupts| interrupts.are_armed) {
            self.clear_wake_source(engine);
        }
        if worked {
            // Light work does not cut short the spin that heavy work has earned.
            let left = self.spin.saturating_sub(now - self.last_work);
            (self.last_work, self.spin) = (now, left.max(SPIN + SPIN_PER_SENT * sent as u32));
        } else if self.frames_since_sleep < HEAVY || now - self.last_work >= self.spin {
            self.sleep(now, engine);
        }
    }

    fn read_tap(&mut self, now: Instant) -> bool {
        for count in 0..TAP_BURST {
            let Some(frame) = self.egress.link.tap.as_ref().and_then(|tap| tap.receive(&mut self.scratch)) else {
                self.next_tap_read = now + TAP_INTERVAL;
                return count > 0;
            };
            self.egress.send_from_kernel(frame);
        }
        true
    }

    /// A command, another core, a frame from the kernel or the port's wake source ends the sleep at once, except that
    /// the port's frames do not while they are left to gather.
    fn sleep(&mut self, now: Instant, engine: &Engine) {
        if now >= self.next_tidy {
            self.next_tidy = now + HEARTBEAT;
            self.egress.link.transmitter.return_buffers();
        }
        let frames = std::mem::take(&mut self.frames_since_sleep);
        let may_arm = self.interrupts.as_ref().is_none_or(|interrupts| interrupts.may_arm(now, self.last_work));
        let mut watched = self.wake_source.as_mut().filter(|_| may_arm && !(1..HEAVY).contains(&frames));
        if let (Some(source), Some(interrupts)) = (&mut watched, &mut self.interrupts)
            && source.arm()
        {
            interrupts.are_armed = true;
            return;
        }
        let is_in_call = engine.stage.occupancy().legs > 0;
        let shortest = if frames < HEAVY && !self.expects_frame { GATHER } else { Duration::ZERO };
        let polling = ((now - self.last_work) / 4)
            .clamp(shortest, if is_in_call { LONGEST_SLEEP_IN_CALL } else { LONGEST_SLEEP });
        let longest = match (&watched, &self.interrupts) {
            (None, _) => polling,
            (Some(_), Some(interrupts)) => interrupts.timeout(is_in_call).unwrap_or(polling),
            (Some(_), None) => HEARTBEAT,
        };
        let deadlines = [Some(now + longest), engine.stage.deadline(), self.egress.deadline()].into_iter().flatten();
        let timeout = Timespec::try_from(deadlines.fold(self.next_tidy, Instant::min) - now).ok();
        if !engine.may_sleep() || self.egress.link.updates.waiting() > 0 {
            return;
        }
        let core = engine.core.as_fd();
        let tap = self.egress.link.tap.as_ref().filter(|_| self.reads_tap).map_or(core, Tap::as_fd);
        let port = watched.as_deref().map_or(core, WakeSource::as_fd);
        let mut sources = [core, tap, port].map(|source| PollFd::from_borrowed_fd(source, PollFlags::IN));
        // An interrupted sleep is only a short one.
        let woken = poll(&mut sources, timeout.as_ref());
        let [_, tap, port] = sources.map(|source| source.revents());
        if tap.contains(PollFlags::ERR) {
            // Someone deleted the interface. Calls go on, and polling it again would spin.
            self.egress.link.tap = None;
        }
        self.interrupts.iter_mut().for_each(|interrupts| interrupts.slept_undisturbed = woken == Ok(0));
        if watched.is_some() && !port.is_empty() {
            self.clear_wake_source(engine);
            if self.interrupts.is_some() {
                (self.expects_frame, self.last_work) = (true, Instant::now());
            }
        }
        self.next_tap_read = if tap.is_empty() { Instant::now() + TAP_INTERVAL } else { now };
    }

    fn clear_wake_source(&mut self, engine: &Engine) {
        let has_fired = self.wake_source.as_mut().is_some_and(WakeSource::clear);
        if let Some(interrupts) = &mut self.interrupts {
            interrupts.note_disarmed(Instant::now(), has_fired);
            engine.port.set_wakes_by(if interrupts.are_trusted { WakesBy::Interrupt } else { WakesBy::Polling });
        }
    }
}

/// The whole of a frame whose IP packet the port has cut short.
fn complete<'a>(shared: &SharedInterface, frame: &[u8], room: &'a mut [u8]) -> Option<&'a mut [u8]> {
    let (link, start) = ethernet::Header::parse(frame).filter(|_| frame.len() > LONGEST_FRAME)?;
    ip::Header::parse(link.ether_type, &frame[start..]).err()?;
    shared.complete(frame, start, room)
}

impl Poll for PortDriver {
    fn poll(&mut self, engine: &mut Engine) {
        self.poll_with(engine, |_| {});
    }
}
