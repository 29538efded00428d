//! When a sleeping thread may rely on its NIC's receive interrupt.
//!
//! Some NICs that accept the setting never raise one, so the thread goes on polling until it has seen an interrupt,
//! and polls again once a frame has come without one.

use std::time::{Duration, Instant};

/// Arming takes system calls on some NICs, so it waits until the port has been idle for this long.
const IDLE_BEFORE_ARMING: Duration = Duration::from_millis(1);
/// The most that a lost interrupt costs.
const TIMEOUT_IN_CALL: Duration = Duration::from_millis(2);
const TIMEOUT: Duration = Duration::from_millis(20);

pub(super) struct Interrupts {
    spacing: Duration,
    /// Until then the NIC would hold the next interrupt back.
    held_until: Instant,
    pub(super) are_trusted: bool,
    pub(super) are_armed: bool,
    /// The last sleep ended with nothing to show for it.
    pub(super) slept_undisturbed: bool,
}

impl Interrupts {
    pub(super) fn new(spacing: Duration, now: Instant) -> Self {
        Self { spacing, held_until: now, are_trusted: false, are_armed: false, slept_undisturbed: false }
    }

    pub(super) fn may_arm(&self, now: Instant, last_work: Instant) -> bool {
        self.are_armed || now >= self.held_until.max(last_work + IDLE_BEFORE_ARMING)
    }

    /// How long to wait for an interrupt. `None` while the port must be polled all the same.
    pub(super) fn timeout(&self, is_in_call: bool) -> Option<Duration> {
        self.are_trusted.then_some(if is_in_call { TIMEOUT_IN_CALL } else { TIMEOUT })
    }

    /// An interrupt or a frame has come while they were armed.
    pub(super) fn note_disarmed(&mut self, now: Instant, has_fired: bool) {
        // After a sleep that something else ended, the interrupt may only be a moment behind its frame.
        self.are_trusted = has_fired || (self.are_trusted && !self.slept_undisturbed);
        (self.held_until, self.are_armed, self.slept_undisturbed) = (now + self.spacing, false, false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPACING: Duration = Duration::from_millis(17);

    #[test]
    fn they_are_relied_on_from_the_first_that_comes_to_the_first_that_is_missed() {
        let now = Instant::now();
        let mut interrupts = Interrupts::new(SPACING, now);
        let mut timeout_after = |slept_undisturbed, has_fired| {
            interrupts.slept_undisturbed = slept_undisturbed;
            interrupts.note_disarmed(now, has_fired);
            interrupts.timeout(false)
        };
        assert_eq!(timeout_after(false, false), None);
        assert_eq!(timeout_after(false, true), Some(TIMEOUT));
        assert_eq!(timeout_after(false, false), Some(TIMEOUT));
        assert_eq!(timeout_after(true, false), None);
        assert_eq!(timeout_after(true, true), Some(TIMEOUT));
    }

    #[test]
    fn the_port_is_polled_while_the_nic_would_hold_an_interrupt_back_and_while_it_is_busy() {
        let start = Instant::now();
        let mut interrupts = Interrupts::new(SPACING, start);
        interrupts.note_disarmed(start, true);
        assert!(!interrupts.may_arm(start + SPACING / 2, start));
        assert!(!interrupts.may_arm(start + SPACING, start + SPACING));
        assert!(interrupts.may_arm(start + SPACING, start));
    }
}
