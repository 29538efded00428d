//! Wakes a sleeping thread, at the cost of a system call only when it does sleep.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst, fence};

use rustix::event::{EventfdFlags, eventfd};

pub(super) struct Doorbell {
    event: OwnedFd,
    armed: AtomicBool,
}

impl Doorbell {
    pub(super) fn new() -> rustix::io::Result<Self> {
        Ok(Self { event: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?, armed: AtomicBool::new(true) })
    }

    /// Asks to be woken. The sleeper looks at its queues once more after this, and only then sleeps.
    pub(super) fn arm(&self) {
        // An error means that the count is already zero.
        let _ = rustix::io::read(&self.event, &mut [0; 8]);
        self.armed.store(true, SeqCst);
        fence(SeqCst);
    }

    /// Called after queueing something.
    pub(super) fn ring(&self) {
        fence(SeqCst);
        if self.armed.load(SeqCst) && self.armed.swap(false, SeqCst) {
            self.ring_regardless();
        }
    }

    pub(super) fn ring_regardless(&self) {
        // An error means that the count is at its maximum, which wakes the sleeper too.
        let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}
