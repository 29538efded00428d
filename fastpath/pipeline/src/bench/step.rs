//! Keeps several cores' null queues in step, so that they are offered what the slowest can take and no more.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How many frames a core may be ahead of the slowest. A line at a steady rate allows as much by its receive rings.
const MOST_AHEAD: u64 = 1024;

/// On cache lines of its own, because each core writes one.
#[derive(Default)]
#[repr(align(128))]
struct Received(AtomicU64);

pub(super) struct Step {
    all: Arc<[Received]>,
    own: usize,
    /// The others need not be read until this core has received as many.
    allowed: u64,
}

impl Step {
    /// One for each core.
    pub(super) fn among(cores: u16) -> impl Iterator<Item = Self> {
        let all: Arc<[Received]> = (0..cores).map(|_| Received::default()).collect();
        (0..cores.into()).map(move |own| Self { all: all.clone(), own, allowed: 0 })
    }

    /// Whether a core that has `received` so many frames may take more.
    pub(super) fn allows(&mut self, received: u64) -> bool {
        self.all[self.own].0.store(received, Relaxed);
        if received >= self.allowed {
            self.allowed = self.all.iter().map(|core| core.0.load(Relaxed)).fold(received, u64::min) + MOST_AHEAD;
        }
        received < self.allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_core_that_is_far_ahead_waits() {
        let mut cores: Vec<_> = Step::among(2).collect();
        assert!(cores[0].allows(MOST_AHEAD - 1));
        assert!(!cores[0].allows(MOST_AHEAD));
        assert!(cores[1].allows(1));
        assert!(cores[0].allows(MOST_AHEAD));
    }
}
