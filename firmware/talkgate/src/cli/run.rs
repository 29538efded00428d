//! `talkgate run`.

use std::{os::unix::process::CommandExt, path::Path, process::Command};

use anyhow::{Context, Result};
use control::terminal::printable;
use daemon::{
    AlreadyRunning, Gateway, Stop,
    reload::{Reloader, trial},
};
use pipeline::{Driver, StartError};
use site::Site;
use tokio::signal::unix::{SignalKind, signal};

use super::{SiteFile, check, logging};

#[derive(clap::Args)]
pub(super) struct Run {
    #[command(flatten)]
    site: SiteFile,
    /// The least severe messages to log
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: logging::Level,
    /// More arguments for DPDK, after those of the site file
    #[arg(long, value_name = "ARGUMENTS", allow_hyphen_values = true)]
    eal: Option<String>,
    /// Use the socket driver whatever the site file says, and raise an alarm that gives this reason
    #[arg(long, value_name = "REASON")]
    fallback: Option<String>,
    /// When a new site file takes a restart, exit with 0 and leave that to the service manager
    #[arg(long)]
    exit_to_restart: bool,
}

#[derive(Debug)]
pub(super) struct DpdkFailed(StartError);

impl std::fmt::Display for DpdkFailed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for DpdkFailed {}

impl Run {
    pub(super) fn run(self) -> Result<()> {
        let log = logging::start(self.log)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let outcome = runtime.block_on(self.serve());
        // A task that waits for a disk must not hold up the exit.
        runtime.shutdown_background();
        let restarts = match outcome {
            Err(error) if !error.is::<AlreadyRunning>() && trial::Trial::find(&self.site.config).is_some() => {
                tracing::error!("the new site file does not run: {}", printable(&format!("{error:#}")));
                tracing::warn!("{}", printable(&trial::roll_back(&self.site.config)?));
                true
            }
            outcome => outcome?,
        };
        drop(log);
        if !restarts || self.exit_to_restart {
            return Ok(());
        }
        // DPDK starts only once in a process.
        let mut arguments = std::env::args_os();
        let program = arguments.next().context("this program has no name")?;
        Err(Command::new(program).args(arguments).exec()).context("cannot start again")
    }

    /// Returns whether to start again.
    async fn serve(&self) -> Result<bool> {
        // These come first, so that a signal during start-up is a clean stop too.
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let hang_up = signal(SignalKind::hangup())?;
        let (reloader, mut site) = Reloader::open(&self.site.config)?;
        let notes = std::mem::take(&mut site.notes);
        self.adjust(&mut site);
        let mut gateway = open(&self.site.config, site)?;
        check::lines(&notes).for_each(|note| tracing::warn!("{note}"));
        let (reloading, mut restarts) = (reloader.serve(&mut gateway, hang_up), false);
        let stop = async {
            tokio::select! {
                _ = terminate.recv() => Stop::KeepCalls,
                _ = interrupt.recv() => Stop::EndCalls,
                () = reloading => {
                    restarts = true;
                    Stop::KeepCalls
                }
            }
        };
        gateway.serve_until(stop).await?;
        Ok(restarts)
    }

    /// What the board has decided.
    fn adjust(&self, site: &mut Site) {
        if let Driver::Dpdk(dpdk) = &mut site.fast_path.driver {
            dpdk.eal.extend(self.eal.iter().flat_map(|words| words.split_whitespace()).map(String::from));
            if self.fallback.is_some() {
                (site.fast_path.driver, site.fallback) = (Driver::Socket, self.fallback.clone());
            }
        }
    }
}

fn open(site_file: &Path, site: Site) -> Result<Gateway> {
    let uses_dpdk = site.fast_path.driver != Driver::Socket;
    let (options, real_time) = (site.fast_path_options(), site.real_time);
    let start = |config| {
        let (mut fast_path, core) = pipeline::start_with(config, options)?;
        if real_time && let Err(cause) = fast_path.take_real_time_priority() {
            tracing::info!("other programs can delay a press, since real-time priority was refused: {cause}");
        }
        Ok((fast_path, core))
    };
    Gateway::open_from(Some(site_file), site, start).map_err(|error| match error.downcast::<StartError>() {
        Ok(cause) if uses_dpdk => DpdkFailed(cause).into(),
        Ok(cause) => cause.into(),
        Err(other) => other,
    })
}
