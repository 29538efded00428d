//! Wakes a sleeping thread, at the cost of a system call only when it does sleep.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst, fence};

use rustix::event::{EventfdFlags, eventfd};

pub(super) struct Doorbell {
    event: OwnedFd,
    armed: AtomicBool,
    /// Rings that have been begun and not yet read. While there are none, arming needs no system call.
    unread: AtomicU64,
}

impl Doorbell {
    pub(super) fn new() -> rustix::io::Result<Self> {
        Ok(Self {
            event: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            armed: AtomicBool::new(true),
            unread: AtomicU64::new(0),
        })
    }

    /// Asks to be woken. The sleeper looks at its queues once more after this, and only then sleeps.
    pub(super) fn arm(&self) {
        let mut count = [0; 8];
        // An error means that the ring has yet to be written.
        if self.unread.load(SeqCst) > 0 && rustix::io::read(&self.event, &mut count).is_ok() {
            self.unread.fetch_sub(u64::from_ne_bytes(count), SeqCst);
        }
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
        self.unread.fetch_add(1, SeqCst);
        // An error means that the count is at its maximum, which wakes the sleeper too.
        let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}
