//! The rules. The judge knows the plan, what users and operators asked for, and each datagram that enters or leaves a
//! gateway. It looks at the gateways' side of the network, so loss excuses nothing that a gateway itself does.

mod legs;
mod requests;
mod rights;
mod voice;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use self::legs::Legs;
use self::requests::Requests;
use self::rights::Rights;
use self::voice::Spoken;
use super::packet::{Carrier, Datagram, Frame, Packet};
use super::plan::{Group, Plan, User, Vehicle};
use super::radio::{Call, Kind, Target};
use super::totals::Totals;

/// How often requests are checked for being overdue.
const SWEEP: Duration = Duration::from_millis(250);

pub(super) struct Judge {
    pub(super) totals: Totals,
    plan: Plan,
    start: Instant,
    now: Instant,
    next_sweep: Instant,
    /// By number.
    calls: Vec<Call>,
    /// Those in which voice has passed, which are the ones that count.
    calls_heard: BTreeSet<usize>,
    /// By vehicle.
    legs: Vec<Legs>,
    /// The legs as they were when the batch that is being written was taken, and the last that was written.
    storing: Vec<Legs>,
    stored: Vec<Legs>,
    requests: Vec<Requests>,
    rights: Rights,
    spoken: BTreeMap<Frame, Spoken>,
    /// The last packet of voice to enter a gateway.
    last_voice: Option<(Vehicle, Frame, Instant)>,
    /// The group that an operator last announced to.
    pub(super) announced_to: Option<Group>,
    /// When two re-INVITEs last met, which holds both up for as long as 4 s (RFC 3261 14.1).
    pub(super) last_glare: Option<Instant>,
    /// How many turns there have been.
    turns: u32,
}

impl Judge {
    pub(super) fn new(plan: Plan, now: Instant) -> Self {
        let no_legs = || Vehicle::all().map(|_| Legs::default()).collect();
        Self {
            totals: Totals::default(),
            plan,
            start: now,
            now,
            next_sweep: now,
            calls: Vec::new(),
            calls_heard: BTreeSet::new(),
            legs: no_legs(),
            storing: no_legs(),
            stored: no_legs(),
            requests: Vehicle::all().map(|_| Requests::default()).collect(),
            rights: Rights::default(),
            spoken: BTreeMap::new(),
            last_voice: None,
            announced_to: None,
            last_glare: None,
            turns: 0,
        }
    }

    pub(super) fn number_call(&mut self, caller: User, kind: Kind, target: Target) -> Call {
        let call = Call { number: self.calls.len(), kind, target };
        self.calls.push(call);
        self.note_kind(caller, kind);
        call
    }

    pub(super) fn pass_time(&mut self, now: Instant) {
        self.now = now;
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP;
            self.require_timely_answers();
        }
    }

    /// A gateway may ignore media that is not `is_known` to come from where its sender is and has said that it is.
    pub(super) fn enters(&mut self, at: Vehicle, datagram: &Datagram, packet: &Packet, is_known: bool) {
        match packet {
            Packet::Sip(sip) => self.sip_enters(at, datagram, sip),
            Packet::Floor(message) => self.floor_enters(at, datagram, message, is_known),
            Packet::CallControl(message) => self.acknowledgement_enters(at, datagram, message),
            Packet::Voice(frame) => self.voice_enters(at, datagram, *frame),
            Packet::Other if datagram.carrier == Carrier::Reset => self.connection_closes(at, datagram.from),
            Packet::Announced(_) | Packet::Other => {}
        }
    }

    pub(super) fn leaves(&mut self, at: Vehicle, datagram: &Datagram, packet: &Packet) {
        match packet {
            Packet::Sip(sip) => self.sip_leaves(at, datagram, sip),
            Packet::Floor(message) => self.floor_leaves(at, datagram, message),
            Packet::CallControl(message) => self.call_control_leaves(at, datagram, message),
            Packet::Voice(frame) => self.voice_leaves(at, datagram, *frame),
            Packet::Announced(_) => self.announcement_leaves(at, datagram),
            Packet::Other => {}
        }
    }

    pub(super) fn began_batch(&mut self, vehicle: Vehicle) {
        self.storing[vehicle.0] = self.legs[vehicle.0].lasting();
    }

    pub(super) fn stored_batch(&mut self, vehicle: Vehicle) {
        self.stored[vehicle.0] = std::mem::take(&mut self.storing[vehicle.0]);
    }

    /// The gateway owes nothing that it was asked before, and its calls are those of its last batch.
    pub(super) fn stopped(&mut self, vehicle: Vehicle, loses_disk: bool) {
        if loses_disk {
            self.stored[vehicle.0] = Legs::default();
        }
        self.requests[vehicle.0] = Requests::default();
        self.legs[vehicle.0] = self.stored[vehicle.0].clone();
        self.part_all_of(vehicle);
    }

    /// A time as the trace gives it.
    pub(super) fn clock(&self, at: Instant) -> String {
        format!("{:.3} s", (at - self.start).as_secs_f64())
    }
}
