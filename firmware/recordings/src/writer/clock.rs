//! The date, and a clock for the age of recordings that a wrong date cannot move far.

use std::time::{Duration, Instant};

use crate::{Cause, Gap, Time};

/// A smaller step is not marked. In milliseconds.
const JUMP: i64 = 2000;

pub(super) struct Clock {
    pub(super) now: Instant,
    pub(super) time: Time,
    /// It goes on from run to run, and never back.
    pub(super) age: Duration,
}

impl Clock {
    /// Returns the mark of a jump in the date.
    pub(super) fn advance(&mut self, now: Instant, time: Time, max_age: Duration) -> Option<Gap> {
        let expected = self.time_at(now);
        self.age = self.age.saturating_add(now.saturating_duration_since(self.now));
        (self.now, self.time) = (now, time);
        (time.since(expected).abs() > JUMP).then(|| {
            self.leap(expected, max_age);
            Gap::new(expected, time, Cause::Clock, format!("the clock was set from {expected} to {time}"))
        })
    }

    /// Time that was not seen to pass counts for at most half the limit, so that one wrong date cannot delete everything.
    pub(super) fn leap(&mut self, from: Time, max_age: Duration) {
        let claimed = Duration::from_millis(self.time.since(from).max(0) as u64);
        self.age = self.age.saturating_add(claimed.min(max_age / 2));
    }

    pub(super) fn time_at(&self, at: Instant) -> Time {
        let millis = |later: Instant, earlier| later.saturating_duration_since(earlier).as_millis() as i64;
        self.time.plus(millis(at, self.now) - millis(self.now, at))
    }
}
