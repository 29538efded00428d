//! `talkgate bench echo`: the least that can stand where a gateway does.

use std::{
    io::Write,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use anyhow::Result;

use super::{network, roster::Seats};

#[derive(clap::Args)]
pub struct Echo {
    /// Where to listen
    #[arg(long, value_name = "IP:PORT")]
    address: SocketAddr,
    /// The one host that is answered
    #[arg(long, value_name = "IP")]
    peer: IpAddr,
    /// How long to run
    #[arg(long, value_name = "S", default_value = "60", value_parser = crate::bench::seconds)]
    seconds: Duration,
    /// DPDK's arguments, to use its first port in place of a kernel socket
    #[arg(last = true, value_name = "EAL")]
    eal: Vec<String>,
}

impl Echo {
    pub(crate) fn run(self) -> Result<()> {
        let seat = Seats::one(self.address, self.peer)?;
        let mut network = network::open(&self.eal, seat, self.peer)?;
        let _ = writeln!(std::io::stderr(), "echoing for {} s", self.seconds.as_secs_f64());
        let (end, mut arrivals) = (Instant::now() + self.seconds, Vec::new());
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            network.rest(left);
            network.receive(&mut |arrival| arrivals.push(arrival));
            for arrival in arrivals.drain(..).filter(|arrival| arrival.from.ip() == self.peer) {
                network.send(0, arrival.from, &arrival.bytes);
            }
        }
        Ok(())
    }
}
