//! Keeps an overloaded real-time core from using all of its CPU. It leaves short gaps for SSH and storage, and so
//! keeps the priority that the floor needs, which the fast path's guard takes from a thread that never sleeps.

use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// Under the guard's 90.
const MOST_PERCENT: u32 = 80;
/// Work of up to five times this, such as inviting the largest group, is done without a pause.
const MOST_CREDIT: Duration = Duration::from_millis(8);
/// A press that comes during a pause waits for its end.
const PAUSE: Duration = Duration::from_micros(200);

pub(super) struct Pauses {
    /// The time and the thread's run time, as last read.
    clocks: (Instant, Duration),
    /// How far the thread is under its share.
    credit: Duration,
}

impl Pauses {
    pub(super) fn new() -> Self {
        Self { clocks: (Instant::now(), run_time()), credit: MOST_CREDIT }
    }

    pub(super) fn take_if_due(&mut self) {
        let now = Instant::now();
        // Reading the run time is a system call.
        if now >= self.clocks.0 + 2 * PAUSE && self.is_due(now, run_time()) {
            std::thread::sleep(PAUSE);
        }
    }

    fn is_due(&mut self, now: Instant, has_run: Duration) -> bool {
        let (before, had_run) = std::mem::replace(&mut self.clocks, (now, has_run));
        let earned = self.credit + (now - before) * MOST_PERCENT / 100;
        self.credit = earned.saturating_sub(has_run.saturating_sub(had_run)).min(MOST_CREDIT);
        self.credit.is_zero()
    }
}

fn run_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_burst_runs_through_and_endless_work_leaves_a_fifth_of_the_time() {
        let (start, turn) = (Instant::now(), Duration::from_micros(400));
        let mut pauses = Pauses { clocks: (start, Duration::ZERO), credit: MOST_CREDIT };
        let (mut has_run, mut paused) = (Duration::ZERO, Duration::ZERO);
        while has_run < Duration::from_secs(4) {
            has_run += turn;
            if pauses.is_due(start + has_run + paused, has_run) {
                assert!(has_run >= 5 * MOST_CREDIT);
                paused += PAUSE;
            }
        }
        let percent = 100 * paused.as_millis() / (paused + has_run).as_millis();
        assert!((19..=21).contains(&percent), "{percent}");
    }
}
