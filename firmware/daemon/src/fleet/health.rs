//! What the fleet's threads tell the operator. The control thread never takes the lock.

use std::sync::{
    Arc, Mutex, PoisonError,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use control::FleetHealth;

#[derive(Default)]
pub(crate) struct Health {
    /// `None` until the link runs.
    report: Mutex<Option<FleetHealth>>,
    pub(super) sent: AtomicU64,
    pub(super) received: AtomicU64,
    pub(super) dropped: AtomicU64,
}

pub(crate) type SharedHealth = Arc<Health>;

impl Health {
    pub(super) fn set(&self, report: FleetHealth) {
        *self.report.lock().unwrap_or_else(PoisonError::into_inner) = Some(report);
    }

    pub(crate) fn read(&self) -> Option<FleetHealth> {
        let mut report = self.report.lock().unwrap_or_else(PoisonError::into_inner).clone()?;
        [report.packets_sent, report.packets_received, report.packets_dropped] =
            [&self.sent, &self.received, &self.dropped].map(|count| count.load(Relaxed));
        Some(report)
    }
}
