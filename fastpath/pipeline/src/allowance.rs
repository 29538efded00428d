//! Rate limits.

use std::time::{Duration, Instant};

/// A burst of packets at once, and after that one each interval.
#[derive(Clone, Copy)]
pub(crate) struct Rate {
    pub(crate) burst: u32,
    pub(crate) interval: Duration,
}

/// How much of a [`Rate`] has been used, kept as the time from which the next packet is allowed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance(Option<Instant>);

impl Allowance {
    #[inline]
    pub(crate) fn is_spent(&self, now: Instant) -> bool {
        self.0.is_some_and(|next| now < next)
    }

    /// Uses one packet's worth, or returns false if there is none left. A refusal costs one comparison.
    #[inline]
    pub(crate) fn spend(&mut self, now: Instant, rate: Rate) -> bool {
        let allowed = !self.is_spent(now);
        if allowed {
            let rested = now - rate.interval * (rate.burst - 1);
            self.0 = Some(self.0.map_or(rested, |next| next.max(rested)) + rate.interval);
        }
        allowed
    }
}
