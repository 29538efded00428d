//! The radio networks and the backhaul, and all that goes wrong on them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::dice::Dice;
use super::plan::Host;
use super::totals::{Tally, Totals};
use crate::sim::Crossing;

/// No datagram is under way for longer.
pub(super) const LONGEST_DELAY: Duration = Duration::from_millis(400);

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
            loss: dice.of([0, 2, 5, 15, 30]),
            duplication: dice.of([0, 2, 10]),
            straggling: dice.of([0, 5, 30]),
            delay: dice.millis(1..50),
        }
    }
}

pub(super) struct Network {
    dice: Dice,
    radio: Weather,
    backhaul: Weather,
    /// Until when nothing passes from one host to another.
    cuts: BTreeMap<(Host, Host), Instant>,
    /// When the last datagram on each path arrives.
    arrivals: BTreeMap<(Host, Host), Instant>,
    in_flight: BTreeMap<(Instant, u64), Crossing>,
    sent: u64,
}

impl Network {
    pub(super) fn new(mut dice: Dice) -> Self {
        let (radio, backhaul) = (Weather::new(&mut dice), Weather::new(&mut dice));
        let (cuts, arrivals, in_flight) = Default::default();
        Self { dice, radio, backhaul, cuts, arrivals, in_flight, sent: 0 }
    }

    pub(super) fn forecast(&self) -> String {
        format!("radio: {:?}, backhaul: {:?}", self.radio, self.backhaul)
    }

    pub(super) fn cut(&mut self, from: Host, to: Host, until: Instant) {
        self.cuts.insert((from, to), until);
    }

    pub(super) fn mend(&mut self) {
        (self.radio, self.backhaul) = (Weather::CLEAR, Weather::CLEAR);
        self.cuts.clear();
    }

    /// Returns false if the datagram is lost.
    pub(super) fn send(&mut self, now: Instant, datagram: Crossing, totals: &mut Totals) -> bool {
        let path = (Host::at(datagram.from), Host::at(datagram.to));
        let weather = if matches!(path, (Host::Gateway(_), Host::Gateway(_))) { self.backhaul } else { self.radio };
        if self.cuts.get(&path).is_some_and(|&until| now < until) || self.dice.percent(weather.loss) {
            totals.count(Tally::Lost);
            return false;
        }
        let copy = self.dice.percent(weather.duplication).then(|| datagram.clone());
        copy.iter().for_each(|_| totals.count(Tally::Duplicated));
        for datagram in copy.into_iter().chain([datagram]) {
            let straggles = self.dice.percent(weather.straggling);
            let at =
                now + if straggles { self.dice.millis(50..LONGEST_DELAY.as_millis() as usize) } else { weather.delay };
            let latest = self.arrivals.entry(path).or_insert(at);
            if at < *latest {
                totals.count(Tally::Reordered);
            }
            *latest = at.max(*latest);
            self.sent += 1;
            self.in_flight.insert((at, self.sent), datagram);
        }
        true
    }

    pub(super) fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.first_key_value().map(|(&(at, _), _)| at)
    }

    pub(super) fn take_arrival(&mut self) -> Option<Crossing> {
        self.in_flight.pop_first().map(|(_, datagram)| datagram)
    }
}
