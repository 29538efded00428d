//! Asks the port how it is, on a thread of its own: a NIC can take milliseconds to answer.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use crate::counters::Meter;
use crate::device::{Device, Slot};

const INTERVAL: Duration = Duration::from_millis(250);

/// How the port stood a moment ago.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortReport {
    /// DPDK's name for the port's driver. The socket driver has none.
    pub driver: Option<String>,
    pub link_is_down: bool,
    /// The lesser of the setting and the port's own. Under the socket driver the kernel sees to it.
    pub mtu: Option<u16>,
    /// How many of DPDK's packet buffers are in use, and how many there are.
    pub buffers: Option<(usize, usize)>,
    pub wakes_by: WakesBy,
}

/// How an idle fast path learns that a packet has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WakesBy {
    Polling,
    Socket,
    Interrupt,
}

impl WakesBy {
    pub fn name(self) -> &'static str {
        match self {
            Self::Polling => "polling",
            Self::Socket => "socket",
            Self::Interrupt => "interrupt",
        }
    }
}

/// Atomics, so that no real-time thread waits for a lock that the monitor holds. Zero is unknown.
#[derive(Default)]
pub(crate) struct PortState {
    driver: OnceLock<String>,
    link_is_down: AtomicBool,
    mtu: AtomicU16,
    buffers_in_use: AtomicUsize,
    buffers: AtomicUsize,
    wakes_by: AtomicUsize,
}

impl PortState {
    pub(crate) fn mtu(&self) -> Option<u16> {
        Some(self.mtu.load(Relaxed)).filter(|&mtu| mtu > 0)
    }

    pub(crate) fn set_wakes_by(&self, wakes_by: WakesBy) {
        self.wakes_by.store(wakes_by as usize, Relaxed);
    }

    pub(crate) fn report(&self) -> PortReport {
        PortReport {
            driver: self.driver.get().cloned(),
            link_is_down: self.link_is_down.load(Relaxed),
            mtu: self.mtu(),
            buffers: Some((self.buffers_in_use.load(Relaxed), self.buffers.load(Relaxed))).filter(|it| it.1 > 0),
            wakes_by: [WakesBy::Polling, WakesBy::Socket, WakesBy::Interrupt][self.wakes_by.load(Relaxed)],
        }
    }

    /// `meter` is the monitor's own.
    pub(crate) fn refresh(&self, device: &dyn Device, meter: &Meter) {
        if let Some(driver) = device.driver() {
            self.driver.get_or_init(|| driver.into());
        }
        self.link_is_down.store(device.link_is_up() == Some(false), Relaxed);
        device.follow_mtu().into_iter().for_each(|mtu| self.mtu.store(mtu, Relaxed));
        let (in_use, all) = device.buffers().unwrap_or_default();
        self.buffers_in_use.store(in_use, Relaxed);
        self.buffers.store(all, Relaxed);
        let counted = meter.read();
        for (tally, total) in device.losses() {
            meter.add(tally, total.saturating_sub(counted.tally(tally)) as usize);
        }
    }
}

/// Its thread ends when this is dropped, or when the driver has no device.
pub(crate) struct Monitor {
    _stop: mpsc::Sender<()>,
}

impl Monitor {
    pub(crate) fn start(device: Slot, state: Arc<PortState>, meter: Meter) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let refresh = move || {
            device
                .ask(|device| {
                    state.refresh(device, &meter);
                    Some(())
                })
                .is_some()
        };
        let run = move || while stopped.recv_timeout(INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) && refresh() {};
        std::thread::Builder::new().name("port-monitor".into()).spawn(run)?;
        Ok(Self { _stop: stop })
    }
}
