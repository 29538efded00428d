//! The daemon: sockets, timers and the fast path around the control core.
//!
//! A [`Gateway`] runs the loop that feeds the core and carries out what it says. Beside the loop it serves TCP and TLS,
//! the control socket, storage and the lasting [`records`]. [`reload`] looks after the site file while it runs.

mod access_times;
mod answers;
mod boot;
mod changes;
mod control_socket;
mod cursor;
mod diagnosis;
mod engine;
mod event_log;
mod link;
mod pauses;
pub mod records;
pub mod reload;
mod requests;
mod storage;
mod tcp;
#[cfg(test)]
mod tests;
mod watch;
mod watchdog;

use std::{
    fs::{DirBuilder, File, TryLockError},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use control::Request;
use pipeline::{CoreEnd, Counters, FastPath, StartError};
use site::Site;

use self::{
    changes::ChangeFeed,
    control_socket::ControlSocket,
    engine::Engine,
    link::Link,
    reload::handle::{ReloadHandle, ReloadInbox},
};

/// How long a stop waits for the disk. The rest of two seconds is for the fast path and the log.
const TIME_TO_STOP: Duration = Duration::from_millis(1600);

/// A gateway that holds its ports and is ready to serve. What arrives before then waits for it.
pub struct Gateway {
    site: Site,
    link: Box<dyn Link>,
    tcp: tcp::Listeners,
    control: ControlSocket,
    reload: ReloadInbox,

    /// Last, so that a successor cannot start until everything above is released.
    lock: Option<File>,
}

/// What becomes of running calls when the gateway stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    EndCalls,
    /// They go on after the next start. If the state cannot be stored, they are ended instead.
    KeepCalls,
}

impl Gateway {
    /// `start_fast_path` is [`pipeline::start`], or hands over a fast path that the caller has started. It is called
    /// only once this gateway is known to be the only one on its `state_dir`.
    pub fn open(
        site: Site,
        start_fast_path: impl FnOnce(pipeline::Config) -> Result<(FastPath, CoreEnd), StartError>,
    ) -> Result<Self> {
        let lock = lock(&site.state_dir)?;
        let control = ControlSocket::bind(&site.control_socket)?;
        let link = Box::new(start_fast_path(site.fast_path.clone())?);
        // Under DPDK the kernel has the address only now.
        let tcp = tcp::Listeners::bind(&site)?;
        Ok(Self { site, link, tcp, control, reload: ReloadInbox::default(), lock })
    }

    /// For whoever looks after the site file. Without one, the gateway refuses to reload.
    pub(crate) fn reload_handle(&mut self) -> ReloadHandle {
        let (handle, inbox) = reload::handle::pair();
        self.reload = inbox;
        handle
    }

    /// Serves until `stop` is ready, ends every call, and returns the fast path's final counts.
    /// It needs a tokio runtime with I/O and time enabled.
    pub async fn serve(self, stop: impl Future<Output = ()>) -> Result<Counters> {
        self.serve_until(async {
            stop.await;
            Stop::EndCalls
        })
        .await
    }

    /// The same, with a choice.
    pub async fn serve_until(self, stop: impl Future<Output = Stop>) -> Result<Counters> {
        let Self { lock: _lock, control, tcp, link, site, reload } = self;
        let connections = tcp::Connections::start(tcp, tcp::Policy::of(&site))?;
        let (requester, requests) = requests::channel();
        let _control = control.start(requester.clone())?;
        let changes = ChangeFeed::new(requester.clone());
        let _metrics = web::metrics::serve(site.metrics, move || requester.clone().ask(Request::Metrics));
        let mut engine = Engine::new(site, link, connections, requests, changes, reload)?;
        let stop = engine.serve_until(stop).await;
        let by = Instant::now() + TIME_TO_STOP;
        let outcome = match stop {
            Ok(stop) => engine.shut_down(stop, by).await,
            Err(error) => Err(error),
        };
        engine.finish_records(by).await;
        outcome
    }
}

#[derive(Debug)]
pub struct AlreadyRunning(PathBuf);

impl std::fmt::Display for AlreadyRunning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "another talkgate is already running with state_dir {}", self.0.display())
    }
}

impl std::error::Error for AlreadyRunning {}

/// The kernel releases the lock however the process ends. A disk that cannot hold the lock has nothing to protect.
fn lock(state_dir: &Path) -> Result<Option<File>> {
    let cannot = || format!("cannot use state_dir {}", state_dir.display());
    // Not the folder itself, which may be the site file's and is then locked by the commands that edit that.
    let path = state_dir.join("lock");
    let open = |()| File::open(&path).or_else(|_| File::create(&path));
    let file = match DirBuilder::new().recursive(true).mode(0o750).create(state_dir).and_then(open) {
        Err(error) if is_disk_trouble(&error) => return Ok(None),
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied && state_dir.is_dir() => return Ok(None),
        file => file.with_context(cannot)?,
    };
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Err(AlreadyRunning(state_dir.to_owned()).into()),
        Err(TryLockError::Error(error)) => Err(error).with_context(cannot),
    }
}

/// Whether the disk is at fault, and not the site file. The gateway then serves all the same.
fn is_disk_trouble(error: &std::io::Error) -> bool {
    use rustix::io::Errno;
    matches!(Errno::from_io_error(error), Some(Errno::ROFS | Errno::NOSPC | Errno::DQUOT | Errno::IO | Errno::UCLEAN))
}
