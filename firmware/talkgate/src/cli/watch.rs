//! Commands that follow the running gateway.

mod capture;
mod ladder;
mod top;

use anyhow::Result;
use control::Request;

use super::{Common, query::ask, show};

#[derive(clap::Subcommand)]
pub(super) enum Watch {
    /// Watch calls, talkers, peers and alarms live, and drill into a call's messages
    #[command(after_help = "Examples:\n  talkgate top\n  talkgate top --interval 5s\n  talkgate top --json")]
    Top(top::Top),
    /// Show a call's SIP and floor messages, or list the calls whose messages are kept
    #[command(after_help = "Examples:\n  talkgate ladder\n  talkgate ladder 5f3a09c1\n  talkgate ladder attack --full")]
    Ladder(ladder::Ladder),
    /// Write the gateway's packets as pcapng, for Wireshark
    #[command(after_help = "Examples:\n  talkgate capture --user pump --seconds 60 -w pump.pcapng\n  \
                            ssh gw talkgate capture --call attack | wireshark -k -i -")]
    Capture(capture::Capture),
    /// Print the counters in Prometheus's text format
    Metrics(Common),
}

impl Watch {
    pub(super) fn run(self) -> Result<()> {
        match self {
            Self::Top(top) => top.run(),
            Self::Ladder(ladder) => ladder.run(),
            Self::Capture(capture) => capture.run(),
            Self::Metrics(common) => metrics(&common),
        }
    }
}

fn metrics(common: &Common) -> Result<()> {
    let page: String = ask(common, &Request::Metrics)?;
    let samples = page.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.rsplit_once(' '));
    let samples = samples.map(|(name, value)| (name.to_owned(), value.parse().unwrap_or_default()));
    show(common.json, &samples.collect::<serde_json::Map<_, _>>(), |_| page.clone())
}
