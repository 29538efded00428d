//! What is under a driver, as other threads may ask about it. The fast path's threads never do.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};

use crate::counters::Tally;

pub(crate) trait Device: Send + Sync {
    fn link_is_up(&self) -> Option<bool>;

    fn buffers(&self) -> Option<(usize, usize)> {
        None
    }

    /// DPDK's name for the driver.
    fn driver(&self) -> Option<&str> {
        None
    }

    /// Looks at the port's MTU, and returns the one that the gateway is to use.
    fn follow_mtu(&self) -> Option<u16> {
        None
    }

    /// Has a port take every multicast frame from now on, and returns whether it does. The kernel needs no telling.
    fn receive_multicast(&self) -> bool {
        true
    }

    /// What has been lost since the start where the driver cannot see it.
    fn losses(&self) -> Vec<(Tally, u64)> {
        Vec::new()
    }
}

/// Holds the device while the driver runs.
#[derive(Clone, Default)]
pub(crate) struct Slot(Arc<Mutex<Option<Arc<dyn Device>>>>);

/// Empties the slot, so that the device is released by the thread that opened it.
pub(crate) struct Filled(Slot);

impl Slot {
    pub(crate) fn fill(self, device: Option<Arc<dyn Device>>) -> Filled {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = device;
        Filled(self)
    }

    pub(crate) fn ask<T>(&self, question: impl FnOnce(&dyn Device) -> Option<T>) -> Option<T> {
        question(self.0.lock().ok()?.as_deref()?)
    }
}

impl Drop for Filled {
    fn drop(&mut self) {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}

/// Whichever kernel interface has an address. The link is down too while none has it, as when IPv6 has flushed it.
pub(crate) struct InterfaceWith(IpAddr);

impl InterfaceWith {
    /// `None` for an address that is local by a route alone, like most of 127.0.0.0/8.
    pub(crate) fn find(address: IpAddr) -> Option<Self> {
        if_addrs::get_if_addrs().ok()?.iter().any(|interface| interface.ip() == address).then_some(Self(address))
    }
}

impl Device for InterfaceWith {
    fn link_is_up(&self) -> Option<bool> {
        Some(if_addrs::get_if_addrs().ok()?.iter().any(|interface| interface.ip() == self.0 && interface.is_oper_up()))
    }
}
