//! A clock that outlasts the process and cannot be set, and the boot within which it counts.

use std::fs;

use rustix::time::{ClockId, clock_gettime};

/// Empty if the kernel will not say.
pub(crate) fn boot_id() -> String {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned()
}

pub(crate) fn uptime_ms() -> i64 {
    let since_boot = clock_gettime(ClockId::Boottime);
    since_boot.tv_sec * 1000 + since_boot.tv_nsec / 1_000_000
}
