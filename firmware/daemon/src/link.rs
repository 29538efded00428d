use std::os::fd::{AsFd, BorrowedFd};

use pipeline::{
    CoreEnd, Counters, FastPath, Full,
    control::{Backlog, Command, Event},
};

/// The fast path as the daemon uses it. Tests put one in its place that stalls or dies on cue.
pub(super) trait Link: Send {
    /// Signalled when there is an event, or room for a refused command.
    fn doorbell(&self) -> BorrowedFd<'_>;
    /// A sleeping fast path sees the command only after [`flush`](Self::flush).
    fn send(&mut self, command: Command) -> Result<(), Full>;
    fn flush(&mut self) {}
    fn recv(&mut self) -> Option<Event>;
    /// Of the last event.
    fn backlog(&self) -> Option<Backlog>;
    fn is_running(&self) -> bool;
    fn counters(&self) -> Counters;

    fn counters_by_core(&self) -> Vec<Counters> {
        vec![self.counters()]
    }

    /// Whether the ports of every leg that has been opened take packets. If not, the doorbell rings when they may.
    fn ports_are_ready(&mut self) -> bool {
        true
    }

    /// Of the floor message that was just received.
    fn floor_arrival(&self) -> Option<std::time::Instant> {
        None
    }

    fn heartbeats(&self) -> Vec<u64> {
        self.fast_path().map(FastPath::heartbeats).unwrap_or_default()
    }

    /// The real one, for what only it can tell.
    fn fast_path(&self) -> Option<&FastPath> {
        None
    }
}

impl Link for (FastPath, CoreEnd) {
    fn doorbell(&self) -> BorrowedFd<'_> {
        self.1.as_fd()
    }

    fn send(&mut self, command: Command) -> Result<(), Full> {
        self.1.queue(command)
    }

    fn flush(&mut self) {
        self.1.flush();
    }

    fn recv(&mut self) -> Option<Event> {
        self.1.recv()
    }

    fn ports_are_ready(&mut self) -> bool {
        self.1.ports_are_ready()
    }

    fn backlog(&self) -> Option<Backlog> {
        self.1.backlog()
    }

    fn floor_arrival(&self) -> Option<std::time::Instant> {
        self.1.floor_arrival()
    }

    fn is_running(&self) -> bool {
        self.0.is_running()
    }

    fn counters(&self) -> Counters {
        self.0.counters()
    }

    fn counters_by_core(&self) -> Vec<Counters> {
        self.0.counters_by_core()
    }

    fn fast_path(&self) -> Option<&FastPath> {
        Some(&self.0)
    }
}
