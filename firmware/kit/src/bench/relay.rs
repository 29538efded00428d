//! `talkgate bench relay`: the production fast path, with calls that need no signalling.

use std::{
    collections::BTreeMap,
    io::Write,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use control::terminal;
use site::Site;

/// Often enough that the queues to the core do not fill with voice notices.
const DRAIN_INTERVAL: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub struct Relay {
    /// The site file, of which [network] counts
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// The calls to open, as `talkgate bench hold` prints them
    #[arg(long, value_name = "FILE")]
    calls: PathBuf,
    /// How long to run
    #[arg(long, value_name = "S", default_value = "10", value_parser = super::seconds)]
    seconds: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Relay {
    pub(super) fn run(self) -> Result<()> {
        let (config, (_, calls)) = (Site::load(&self.config)?.fast_path, super::aim::read_calls(&self.calls)?);
        let (ports, legs) = (config.ports, calls.iter().map(|call| call.legs().count() as u64).sum::<u64>());
        let (fast_path, mut core) = pipeline::start(config)?;
        pipeline::bench::open_calls(&mut core, ports, &calls)?;
        let open = || fast_path.counters().iter().find(|&(name, _)| name == "open_legs").map_or(0, |(_, legs)| legs);
        (0..200).take_while(|_| open() < legs).for_each(|_| std::thread::sleep(DRAIN_INTERVAL));
        ensure!(open() == legs, "only {} of the {legs} legs opened: each needs free ports of its own", open());
        let _ = writeln!(std::io::stderr(), "relaying {legs} legs for {} s", self.seconds.as_secs_f64());

        let (before, started) = (fast_path.counters(), Instant::now());
        while started.elapsed() < self.seconds {
            std::thread::sleep(DRAIN_INTERVAL);
            while started.elapsed() < self.seconds && core.recv().is_some() {}
        }
        let (after, seconds) = (fast_path.counters(), started.elapsed().as_secs_f64());
        let growth = after.iter().zip(before.iter()).map(|((name, now), (_, then))| (name, now.saturating_sub(then)));
        let counters: BTreeMap<_, _> = growth.filter(|&(_, count)| count > 0).collect();
        let received = after.received() - before.received();
        let rx_pps = received as f64 / seconds;
        let report =
            serde_json::json!({ "seconds": seconds, "rx_packets": received, "rx_pps": rx_pps, "counters": counters });
        control::terminal::show(self.json, &report, |_| {
            let rows = counters.iter().map(|(name, count)| [name.to_string(), count.to_string()]);
            format!("{received} packets in {seconds:.1} s, {rx_pps:.0} a second\n{}", terminal::table(rows))
        })
    }
}
