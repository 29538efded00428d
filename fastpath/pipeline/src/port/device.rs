//! A DPDK port as other threads see it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use dpdk::Port;
use dpdk::kernel::Tap;

use crate::counters::Tally;
use crate::device::Device;

pub(super) struct PortDevice {
    port: Arc<Port>,
    mtu: Option<Mtu>,
}

/// The gateway's MTU follows the port's, which a cellular modem may change at any time.
struct Mtu {
    /// The least that IP allows, and the setting.
    bounds: (u16, u16),
    tap: Tap,
    of_tap: AtomicU16,
}

impl PortDevice {
    pub(super) fn new(port: Arc<Port>) -> Self {
        Self { port, mtu: None }
    }

    pub(super) fn with_tap(self, tap: Tap, bounds: (u16, u16)) -> Self {
        Self { mtu: Some(Mtu { bounds, tap, of_tap: AtomicU16::new(0) }), ..self }
    }
}

impl Device for PortDevice {
    fn link_is_up(&self) -> Option<bool> {
        self.port.link_is_up()
    }

    fn buffers(&self) -> Option<(usize, usize)> {
        Some(self.port.buffers())
    }

    fn driver(&self) -> Option<&str> {
        Some(self.port.driver())
    }

    fn follow_mtu(&self) -> Option<u16> {
        let Mtu { bounds: (least, setting), tap, of_tap } = self.mtu.as_ref()?;
        let mtu = self.port.mtu()?.min(*setting);
        // Under the least, the kernel would take IPv6 off the tap for good.
        let for_tap = mtu.max(*least);
        if of_tap.load(Relaxed) != for_tap && tap.set_mtu(for_tap).is_ok() {
            of_tap.store(for_tap, Relaxed);
        }
        Some(mtu)
    }

    fn receive_multicast(&self) -> bool {
        self.port.receive_multicast()
    }

    fn losses(&self) -> Vec<(Tally, u64)> {
        let losses = self.port.losses();
        vec![
            (Tally::ReceiveOverflow, losses.overflowed),
            (Tally::ReceiveDamaged, losses.damaged),
            (Tally::LostInPort, losses.unsent),
        ]
    }
}
