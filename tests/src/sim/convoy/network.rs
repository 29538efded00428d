//! The radio networks and the backhaul, and all that goes wrong on them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::faults::{Fault, Faults};
use super::packet::{Carrier, Datagram, Traffic};
use super::plan::Host;
use super::totals::{Tally, Totals};
use crate::sim::dice::Dice;

/// No datagram is under way for longer.
pub(super) const LONGEST_DELAY: Duration = Duration::from_millis(400);

/// What the loss of a segment costs a connection.
const TCP_RETRANSMISSION: Duration = Duration::from_millis(300);

/// How a kind of link treats a datagram. The chances are percentages.
#[derive(Clone, Copy, Debug)]
struct Weather {
    loss: usize,
    duplication: usize,
    /// The chance of a delay that lets others pass.
    straggling: usize,
    delay: Duration,
}

impl Weather {
    const CLEAR: Self = Self { loss: 0, duplication: 0, straggling: 0, delay: Duration::from_millis(5) };

    fn new(dice: &mut Dice) -> Self {
        Self {
            loss: dice.of([0, 0, 2, 5, 15, 30]),
            duplication: dice.of([0, 2, 10]),
            straggling: dice.of([0, 5, 30]),
            delay: dice.millis(1..50),
        }
    }
}

/// What becomes of a datagram.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Passes,
    /// It arrives at this time, behind others that were sent later, or held up by TCP.
    Late(Instant),
    Lost,
}

pub(super) struct Network {
    dice: Dice,
    radio: Weather,
    /// By [`Traffic`].
    backhaul: [Weather; 3],
    /// Until when nothing of a kind passes from one host to another.
    cuts: BTreeMap<(Host, Host, Traffic), Instant>,
    /// When the last datagram on each path arrives, by TCP or not.
    arrivals: BTreeMap<(Host, Host, bool), Instant>,
    in_flight: BTreeMap<(Instant, u64), Datagram>,
    sent: u64,
}

impl Network {
    pub(super) fn new(mut dice: Dice, faults: Faults) -> Self {
        let (radio, backhaul) = (Weather::new(&mut dice), Traffic::ALL.map(|_| Weather::new(&mut dice)));
        let backhaul = if faults.has(Fault::Links) { backhaul } else { [backhaul[0]; 3] };
        let (cuts, arrivals, in_flight) = Default::default();
        Self { dice, radio, backhaul, cuts, arrivals, in_flight, sent: 0 }
    }

    pub(super) fn forecast(&self) -> String {
        format!("radio: {:?}, backhaul for SIP, floor and voice: {:?}", self.radio, self.backhaul)
    }

    pub(super) fn cut(&mut self, from: Host, to: Host, traffic: Traffic, until: Instant) {
        let end = self.cuts.entry((from, to, traffic)).or_insert(until);
        *end = until.max(*end);
    }

    pub(super) fn clear_up(&mut self) {
        (self.radio, self.backhaul) = (Weather::CLEAR, [Weather::CLEAR; 3]);
    }

    pub(super) fn send(&mut self, now: Instant, datagram: &Datagram, totals: &mut Totals) -> Fate {
        let (from, to, traffic) = (Host::at(datagram.from), Host::at(datagram.to), datagram.traffic());
        let weather = if from.user().or(to.user()).is_none() { self.backhaul[traffic as usize] } else { self.radio };
        let cut_until = self.cuts.get(&(from, to, traffic)).copied().filter(|&until| now < until);
        let is_lost = cut_until.is_some() || self.dice.percent(weather.loss);
        let due = now + weather.delay;
        let fate = |at| if at > due { Fate::Late(at) } else { Fate::Passes };
        if datagram.carrier != Carrier::Udp {
            let latest = self.arrivals.entry((from, to, true)).or_insert(due);
            *latest = if is_lost { cut_until.unwrap_or(due) + TCP_RETRANSMISSION } else { due }.max(*latest);
            let at = *latest;
            self.launch(at, datagram);
            return fate(at);
        }
        if is_lost {
            totals.count(Tally::Lost);
            return Fate::Lost;
        }
        let copy = self.dice.percent(weather.duplication).then_some(datagram);
        copy.iter().for_each(|_| totals.count(Tally::Duplicated));
        let mut last = due;
        for datagram in copy.into_iter().chain([datagram]) {
            let straggles = self.dice.percent(weather.straggling);
            let at = if straggles { now + self.dice.millis(50..LONGEST_DELAY.as_millis() as usize) } else { due };
            let latest = self.arrivals.entry((from, to, false)).or_insert(at);
            if at < *latest {
                totals.count(Tally::Reordered);
            }
            (*latest, last) = (at.max(*latest), at.max(last));
            self.launch(at, datagram);
        }
        fate(last)
    }

    fn launch(&mut self, at: Instant, datagram: &Datagram) {
        self.sent += 1;
        self.in_flight.insert((at, self.sent), datagram.clone());
    }

    /// What TCP would have had to send again is lost with its sender's power.
    pub(super) fn drop_retransmissions(&mut self, now: Instant, from: Host) {
        self.in_flight.retain(|&(at, _), datagram| {
            at <= now + LONGEST_DELAY || datagram.carrier == Carrier::Udp || Host::at(datagram.from) != from
        });
    }

    pub(super) fn holds_by_tcp(&self, from: Host, to: Host) -> bool {
        (self.in_flight.values())
            .any(|it| it.carrier != Carrier::Udp && (Host::at(it.from), Host::at(it.to)) == (from, to))
    }

    pub(super) fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.first_key_value().map(|(&(at, _), _)| at)
    }

    pub(super) fn take_arrival(&mut self) -> Option<Datagram> {
        self.in_flight.pop_first().map(|(_, datagram)| datagram)
    }
}
