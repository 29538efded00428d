//! `talkgate bench`: the bench-test kit. Each subcommand has a file of its own.

mod fanout;
mod legs;

use std::time::Duration;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub(crate) enum Bench {
    /// Forward one talker's voice to many listeners, as fast as one thread can
    Fanout(fanout::Fanout),
}

impl Bench {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Fanout(fanout) => fanout.run(),
        }
    }
}

/// Reads a `--seconds`. Every run has an end.
fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.01..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("use a number from 0.01 to 3600")
}
