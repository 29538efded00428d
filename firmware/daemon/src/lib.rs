//! The daemon: sockets, timers and the fast path around the control core.
//!
//! A [`Gateway`] runs the loop that feeds the core and carries out what it says. Beside the loop it serves TCP and TLS,
//! the control socket, storage and the lasting records. [`reload`] looks after the site file while it runs.

mod access_times;
mod answers;
mod boot;
mod changes;
mod control_socket;
mod cursor;
mod diagnosis;
mod engine;
mod event_log;
mod faults;
mod fleet;
mod key_workers;
mod keyring;
mod limits;
mod link;
mod pauses;
mod recording;
pub mod reload;
mod requests;
mod sign_in_steps;
mod state_folder;
mod storage;
mod tcp;
#[cfg(test)]
mod tests;
mod watch;
mod watchdog;
mod web;

use std::{
    net::SocketAddr,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use control::Request;
use pipeline::{CoreEnd, Counters, FastPath, StartError};
use site::Site;

use self::{
    changes::ChangeFeed,
    engine::{Engine, Inputs},
    faults::Faults,
    fleet::roster::RosterHandle,
    link::Link,
    recording::Recorder,
    reload::{
        handle::{ReloadHandle, ReloadInbox},
        on_disk::OnDisk,
    },
    state_folder::StateFolder,
};
pub use self::{
    fleet::roster::commands as fleet_roster,
    state_folder::{AlreadyRunning, lock},
    storage::state_file,
};

/// How long a stop waits for the disk. The rest of two seconds is for the fast path and the log.
const TIME_TO_STOP: Duration = Duration::from_millis(1600);

/// A gateway that holds its ports and is ready to serve. What arrives before then waits for it.
pub struct Gateway {
    site: Site,
    link: Box<dyn Link>,
    tcp: tcp::Listeners,
    metrics: Option<(SocketAddr, ::web::Reserve)>,
    reload: ReloadInbox,

    /// Last, so that a successor cannot start until everything above is released.
    folder: StateFolder,
}

/// What becomes of running calls when the gateway stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    EndCalls,
    /// They go on after the next start. If the state cannot be stored, they are ended instead.
    KeepCalls,
}

impl Gateway {
    /// `start_fast_path` is [`pipeline::start`], or hands over a fast path that the caller has started. A site with a
    /// second address or its own DSCPs needs [`pipeline::start_with`] and [`Site::fast_path_options`]. It is called
    /// only once this gateway is known to be the only one on its `state_dir`.
    pub fn open(
        site: Site,
        start_fast_path: impl FnOnce(pipeline::Config) -> Result<(FastPath, CoreEnd), StartError>,
    ) -> Result<Self> {
        Self::open_from(None, site, start_fast_path)
    }

    /// The same. What is kept beside `site_file` tells a state folder that has been lost, which stops nothing, from a
    /// wrong `state_dir`.
    pub fn open_from(
        site_file: Option<&Path>,
        site: Site,
        start_fast_path: impl FnOnce(pipeline::Config) -> Result<(FastPath, CoreEnd), StartError>,
    ) -> Result<Self> {
        let folder = StateFolder::open(site_file, &site)?;
        let metrics = site.metrics.map(|address| (address, ::web::Reserve::default()));
        let link = Box::new(start_fast_path(site.fast_path.clone())?);
        // Under DPDK the kernel has the address only now.
        let tcp = tcp::Listeners::bind(&site)?;
        Ok(Self { site, link, tcp, metrics, reload: ReloadInbox::default(), folder })
    }

    /// For whoever looks after the site file. Without one, the gateway refuses to reload.
    pub(crate) fn reload_handle(&mut self, on_disk: Arc<OnDisk>, roster: RosterHandle) -> ReloadHandle {
        let (handle, inbox) = reload::handle::pair(Some(on_disk), roster);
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
        let Self { mut folder, tcp, link, mut site, metrics, reload } = self;
        let connections = tcp::Connections::start(tcp, tcp::Policy::of(&site))?;
        let (requester, requests) = requests::channel();
        let (control, faults) = (folder.control.start(requester.clone())?, Faults::default());
        let upkeep = folder.keep_up(faults.clone()).context("cannot start the thread that keeps the state folder")?;
        let changes = ChangeFeed::new(requester.clone());
        let keys = keyring::Keyrings::start(&site, &faults, &reload.roster).context("cannot start the keys' thread")?;
        let member = self::fleet::Member::new(&mut site, requester.clone(), faults.clone());
        let member = member.with_roster(reload.roster.clone()).with_keys(keys.clone());
        let (fleet, fleet_thread) = self::fleet::start(member, link.fast_path().and_then(FastPath::take_fleet_end))
            .context("cannot start the fleet's thread")?;
        let web = web::Prepared::new(&site, &reload, &requester, &faults, &keys);
        let fetch = move || requester.clone().ask(Request::Metrics);
        let _metrics = metrics
            .map(|at| ::web::metrics::serve(at, fetch))
            .transpose()
            .context("cannot start the metrics' thread")?;
        let recorder =
            Recorder::start(&site.state_dir, &faults, keys.clone()).context("cannot start the recorder's thread")?;
        recorder.set(site.core.recording.clone());
        let recording = recorder.feed(link.fast_path().map(FastPath::tap));
        let inputs = Inputs { link, connections, requests, reload, fleet, keys, recording };
        let mut engine = Engine::new(site, inputs, changes, faults, None)?;
        let web =
            web.map(|web| web.start(engine.site_in_use())).transpose().context("cannot start the web's threads")?;
        engine.take_token_keys();
        let stop = engine.serve_until(stop).await;
        drop(web);
        let by = Instant::now() + TIME_TO_STOP;
        let outcome = match stop {
            Ok(stop) => engine.shut_down(stop, by).await,
            Err(error) => Err(error),
        };
        tokio::join!(recorder.finish(by), engine.finish_records(by));
        fleet_thread.finish(by).await;
        drop(control);
        upkeep.finish(by).await;
        outcome
    }
}
