//! What the gateway serves over HTTPS and DNS, and its [`metrics`].
//!
//! It runs on threads of its own. A route reads the site from a [`Snapshot`], and reaches the rest of the gateway through
//! [`Shared`]. `docs/design/web.md` gives the limits and the reasons.

mod allowance;
mod certificates;
pub mod console;
mod counters;
pub mod dns;
pub mod enrolment;
pub mod identity;
mod key_server;
mod keyring;
pub mod metrics;
mod page;
mod random;
mod reserve;
mod routes;
mod running;
mod server;
mod shared;
pub mod trail;
mod upkeep;
pub mod xcap;

use std::{
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

pub use certificates::{AUTHORITY_FILE, authority_in, is_believable, replace_authority};
pub use console::Line;
pub use reserve::Reserve;
pub use running::{Threads, start};
pub use server::Client;
pub use shared::{Host, Job, Later, Shared, Snapshot};

/// Adds the secrets that `[web]` needs and that nobody has made yet.
///
/// The server calls it whenever they change. So do the commands that begin a fleet, invite to it and revoke from it, so
/// that vehicles share the same secrets before they have ever met. `web` is `None` on a vehicle with no `[web]`.
pub fn make_missing_secrets(
    secrets: &mut secrets::Secrets,
    web: Option<&site::Web>,
    domain: &str,
    state_dir: &Path,
) -> anyhow::Result<()> {
    if web.is_some_and(|web| web.certificate.is_none()) {
        certificates::make_if_missing(secrets, domain)?;
    }
    identity::renew_keys(secrets, state_dir, web.is_some())
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Since 1970.
fn seconds(date: SystemTime) -> u64 {
    date.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// Keeps a listener that cannot accept, usually for want of file descriptors, from spinning.
pub async fn pause_after(error: std::io::Error, listener: &str) {
    if error.kind() != std::io::ErrorKind::ConnectionAborted {
        tracing::warn!("cannot accept a {listener} connection: {error}");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
