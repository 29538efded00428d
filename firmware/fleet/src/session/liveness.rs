//! When to ask whether a vehicle is still there, and when to give it up.
//!
//! An idle link carries one packet a second each way. Only when an answer is late are probes sent quickly, so a dead
//! vehicle is found soon, and a few lost packets are not mistaken for one.

use std::time::{Duration, Instant};

const DIRECT_REST: Duration = Duration::from_secs(1);
/// Each hop of a relayed route is watched by its own two ends, which report its loss.
const RELAYED_REST: Duration = Duration::from_secs(5);
const BETWEEN_PROBES: Duration = Duration::from_millis(45);
/// The leader's probe should have come by then.
const FOLLOWER_DELAY: Duration = Duration::from_millis(90);
/// Probes are counted and not timed, so a stall of this box does not lose the others.
const PROBES: u32 = 10;
const PROBES_ON_ONE_ROUTE: u32 = 3;

pub(crate) struct Liveness {
    is_leader: bool,
    unanswered: u32,
    pub(super) due: Instant,
}

pub(crate) enum Verdict {
    Wait,
    Probe,
    Silent,
}

impl Liveness {
    pub(super) fn new(now: Instant, is_leader: bool) -> Self {
        Self { is_leader, unanswered: 0, due: now }
    }

    pub(super) fn heard(&mut self, now: Instant, is_direct: bool, round_trip: Duration) {
        let rest = if is_direct { DIRECT_REST } else { RELAYED_REST };
        let delay = if self.is_leader { Duration::ZERO } else { FOLLOWER_DELAY + round_trip };
        (self.unanswered, self.due) = (0, now + rest + delay);
    }

    /// Starts afresh, as on a new route.
    pub(super) fn restart(&mut self, now: Instant) {
        (self.unanswered, self.due) = (0, now);
    }

    /// There is a reason to doubt the vehicle, so the rest is cut short.
    pub(crate) fn doubt(&mut self, now: Instant) {
        if self.unanswered == 0 {
            self.due = self.due.min(now);
        }
    }

    /// How many probes have been sent since the usual route was last given a fair chance.
    pub(super) fn search_step(&self) -> Option<usize> {
        self.unanswered.checked_sub(PROBES_ON_ONE_ROUTE + 1).map(|it| it as usize)
    }

    pub(super) fn check(&mut self, now: Instant, round_trip: Duration) -> Verdict {
        if now < self.due {
            return Verdict::Wait;
        }
        if self.unanswered == PROBES {
            return Verdict::Silent;
        }
        self.unanswered += 1;
        let waits_for_answer = [1, PROBES].contains(&self.unanswered);
        self.due = now + BETWEEN_PROBES + if waits_for_answer { round_trip * 3 / 2 } else { Duration::ZERO };
        Verdict::Probe
    }
}
