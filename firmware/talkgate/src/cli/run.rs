use std::path::Path;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

use super::{check, logging};
use crate::{Gateway, Site};

pub(super) fn run(config: &Path, level: logging::Level) -> Result<()> {
    let mut site = Site::load(config)?;
    let notes = std::mem::take(&mut site.notes);
    let _log = logging::start(level)?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // These come first, so that a signal during start-up is a clean stop too.
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let stop = async {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        };
        let gateway = Gateway::open(site, pipeline::start)?;
        check::lines(&notes).for_each(|note| tracing::warn!("{note}"));
        gateway.serve(stop).await.map(drop)
    })
}
