//! A rate limit: a burst, and then one packet each interval.

use std::time::{Duration, Instant};

#[derive(Default)]
pub(super) struct Allowance {
    spent_until: Option<Instant>,
}

impl Allowance {
    /// Whether one more packet is within the limit.
    pub(super) fn spend(&mut self, now: Instant, burst: u32, interval: Duration) -> bool {
        let spent_until = self.spent_until.map_or(now, |until| until.max(now)) + interval;
        let within = spent_until - now <= interval * burst;
        if within {
            self.spent_until = Some(spent_until);
        }
        within
    }
}
