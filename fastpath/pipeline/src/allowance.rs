//! Rate limits.

use std::time::{Duration, Instant};

/// A burst of packets at once, and after that one each interval.
#[derive(Clone, Copy)]
pub(crate) struct Rate {
    pub(crate) burst: u32,
    pub(crate) interval: Duration,
}

/// How much of a [`Rate`] has been used, kept as the time at which all of it is available again.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance(Option<Instant>);

impl Allowance {
    /// Uses one packet's worth, or returns false if there is none left.
    pub(crate) fn spend(&mut self, now: Instant, rate: Rate) -> bool {
        let restored = self.0.map_or(now, |restored| restored.max(now)) + rate.interval;
        let allowed = restored - now <= rate.interval * rate.burst;
        if allowed {
            self.0 = Some(restored);
        }
        allowed
    }
}
