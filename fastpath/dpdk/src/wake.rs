//! What can wake a thread when a frame arrives on its queue.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use dpdk_sys as sys;
use rustix::event::epoll::EventFlags;

use crate::kernel::Arrivals;
use crate::port::Port;

/// Its descriptor becomes readable when a frame arrives after [`arm`](Self::arm).
pub struct WakeSource {
    arrivals: Arrivals,
    source: Source,
}

enum Source {
    Socket(OwnedFd),
    Interrupt { port: Arc<Port>, queue: u16, spacing: Duration, is_armed: bool },
}

impl WakeSource {
    /// `None` if the queue can only be polled. Only the thread that polls the queue may use it.
    pub(crate) fn of(port: &Arc<Port>, queue: u16) -> Option<Self> {
        if let Some(socket) = port.sockets.get(usize::from(queue)) {
            let socket = socket.try_clone().ok()?;
            return Some(Self { arrivals: Arrivals::of(&socket).ok()?, source: Source::Socket(socket) });
        }
        let spacing = port.interrupt_spacing?;
        // SAFETY: the port is started, and the call checks the queue.
        let descriptor = Some(unsafe { sys::rte_eth_dev_rx_intr_ctl_q_get_fd(port.id, queue) }).filter(|&it| it > 0)?;
        // SAFETY: the port keeps the descriptor open, and the borrow ends with this line.
        let arrivals = Arrivals::of(unsafe { BorrowedFd::borrow_raw(descriptor) }).ok()?;
        Some(Self { arrivals, source: Source::Interrupt { port: port.clone(), queue, spacing, is_armed: false } })
    }

    /// How long an interrupt may be held back after the one before. `None` for a socket, which never fails to wake.
    pub fn interrupt_spacing(&self) -> Option<Duration> {
        match self.source {
            Source::Socket(_) => None,
            Source::Interrupt { spacing, .. } => Some(spacing),
        }
    }

    /// Returns false if it was armed already. Otherwise poll once more before sleeping: a frame that came just
    /// before this raises no interrupt.
    pub fn arm(&mut self) -> bool {
        let Source::Interrupt { port, queue, is_armed: is_armed @ false, .. } = &mut self.source else { return false };
        // SAFETY: the queue is started and this thread's. A port that refuses is found out by its silence.
        unsafe { sys::rte_eth_dev_rx_intr_enable(port.id, *queue) };
        *is_armed = true;
        true
    }

    /// Makes the descriptor unreadable, and spares the processor an interrupt for each further frame. Returns whether
    /// the source had fired. Poll the port after this.
    pub fn clear(&mut self) -> bool {
        let fired = self.arrivals.clear();
        match &mut self.source {
            Source::Socket(socket) if fired.is_some_and(|flags| flags.contains(EventFlags::ERR)) => {
                // The interface was set down. Left there, the error would fail the first send or read once it is up.
                let _ = rustix::net::sockopt::socket_error(socket);
            }
            Source::Interrupt { port, queue, is_armed: is_armed @ true, .. } => {
                // SAFETY: the queue is started and this thread's.
                unsafe { sys::rte_eth_dev_rx_intr_disable(port.id, *queue) };
                *is_armed = false;
            }
            _ => {}
        }
        fired.is_some()
    }
}

impl AsFd for WakeSource {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.arrivals.as_fd()
    }
}
