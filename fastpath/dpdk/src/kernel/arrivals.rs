//! Tells a sleeping thread that a descriptor has had news, without reading that descriptor.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::event::{Timespec, epoll};

/// Readable from the source's next event until it is cleared.
pub(crate) struct Arrivals(OwnedFd);

impl Arrivals {
    pub(crate) fn of(source: impl AsFd) -> io::Result<Self> {
        let set = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        // Edge-triggered, because the source may stay readable: nobody reads an interrupt's count, or a long frame
        // that was not asked for.
        epoll::add(&set, source, epoll::EventData::new_u64(0), epoll::EventFlags::IN | epoll::EventFlags::ET)?;
        Ok(Self(set))
    }

    /// Returns what the source reported, if anything.
    pub(crate) fn clear(&self) -> Option<epoll::EventFlags> {
        let mut events = [MaybeUninit::uninit()];
        // If this is interrupted, the next sleep is cut short and it is called again.
        let (events, _) = epoll::wait(&self.0, &mut events, Some(&Timespec::default())).ok()?;
        events.first().map(|&epoll::Event { flags, .. }| flags)
    }
}

impl AsFd for Arrivals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
