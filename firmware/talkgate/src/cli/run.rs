//! `talkgate run`.

use anyhow::Result;
use pipeline::{Driver, StartError};
use tokio::signal::unix::{SignalKind, signal};

use super::{SiteFile, check, logging};
use crate::{Gateway, Site, Stop};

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
        let mut site = Site::load(&self.site.config)?;
        let notes = std::mem::take(&mut site.notes);
        self.adjust(&mut site);
        let _log = logging::start(self.log)?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let outcome = runtime.block_on(async {
            // These come first, so that a signal during start-up is a clean stop too.
            let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
            let stop = async {
                tokio::select! {
                    _ = terminate.recv() => Stop::KeepCalls,
                    _ = interrupt.recv() => Stop::EndCalls,
                }
            };
            let gateway = open(site)?;
            check::lines(&notes).for_each(|note| tracing::warn!("{note}"));
            gateway.serve_until(stop).await.map(drop)
        });
        // A task that waits for a disk must not hold up the exit.
        runtime.shutdown_background();
        outcome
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

fn open(site: Site) -> Result<Gateway> {
    let uses_dpdk = site.fast_path.driver != Driver::Socket;
    Gateway::open(site, pipeline::start).map_err(|error| match error.downcast::<StartError>() {
        Ok(cause) if uses_dpdk => DpdkFailed(cause).into(),
        Ok(cause) => cause.into(),
        Err(other) => other,
    })
}
