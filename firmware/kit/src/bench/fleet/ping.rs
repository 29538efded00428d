//! `talkgate bench ping`: round trips of a STUN keep-alive, which a gateway's fast path answers and an echo returns.

use std::{
    collections::VecDeque,
    fmt,
    hash::{BuildHasher, RandomState},
    io::Write,
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::{
    PATIENCE,
    latency::{self, Latencies, Percentiles},
    network::{self, Arrival, Network},
    roster::Seats,
};

/// A Binding request with no attributes, up to its transaction ID (RFC 5389).
const REQUEST: [u8; 8] = [0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42];
const LOST_AFTER: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Ping {
    /// A gateway's SIP address and port, or an echo's, which must be yours to test. Several are asked in turn
    #[arg(long, value_name = "IP:PORT", required = true)]
    to: Vec<SocketAddr>,
    /// Where to send from
    #[arg(long, value_name = "IP:PORT")]
    from: SocketAddr,
    /// How many keep-alives each is sent in a second
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    rate: u32,
    /// How long to send
    #[arg(long, value_name = "S", default_value = "10", value_parser = crate::bench::seconds)]
    seconds: Duration,
    /// Get ready, and then wait for a line on standard input
    #[arg(long)]
    after_input: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// DPDK's arguments, to use its first port in place of a kernel socket
    #[arg(last = true, value_name = "EAL")]
    eal: Vec<String>,
}

#[derive(Serialize)]
struct Report {
    to: SocketAddr,
    sent: u64,
    answered: u64,
    /// From when the keep-alive was due, and from when it was sent.
    from_due_ms: Option<Percentiles>,
    round_trip_ms: Option<Percentiles>,
}

struct Probe {
    request: Vec<u8>,
    peer: usize,
    due: Instant,
    sent: Instant,
}

struct Peer {
    address: SocketAddr,
    sent: u64,
    answered: u64,
    from_due: Latencies,
    round_trip: Latencies,
}

impl Peer {
    fn new(address: SocketAddr) -> Self {
        Self { address, sent: 0, answered: 0, from_due: Latencies::default(), round_trip: Latencies::default() }
    }

    fn report(&self) -> Report {
        let (from_due_ms, round_trip_ms) = (self.from_due.percentiles(), self.round_trip.percentiles());
        Report { to: self.address, sent: self.sent, answered: self.answered, from_due_ms, round_trip_ms }
    }
}

struct Prober {
    network: Box<dyn Network>,
    peers: Vec<Peer>,
    /// Oldest first.
    unanswered: VecDeque<Probe>,
    next_id: u64,
}

impl Prober {
    fn send(&mut self, peer: usize, due: Instant) {
        let request = [&REQUEST[..], &[0; 4], &self.next_id.to_be_bytes()].concat();
        self.next_id += 1;
        self.peers[peer].sent += 1;
        let sent = Instant::now();
        self.network.send(0, self.peers[peer].address, &request);
        self.unanswered.push_back(Probe { request, peer, due, sent });
    }

    /// Returns at `until`, or before that when every probe is answered or lost.
    fn listen(&mut self, until: Instant) {
        let Self { network, peers, unanswered, .. } = self;
        loop {
            network.receive(&mut |Arrival { from, bytes, at, .. }| {
                let id = REQUEST.len()..REQUEST.len() + 12;
                let is_answered = |probe: &Probe| {
                    peers[probe.peer].address == from && bytes.get(id.clone()) == probe.request.get(id.clone())
                };
                let place = unanswered.iter().position(is_answered);
                if let Some(Probe { peer, due, sent, .. }) = place.and_then(|place| unanswered.remove(place)) {
                    peers[peer].answered += 1;
                    peers[peer].from_due.add(at - due);
                    peers[peer].round_trip.add(at - sent);
                }
            });
            let now = Instant::now();
            while unanswered.pop_front_if(|probe| now - probe.sent > LOST_AFTER).is_some() {}
            if unanswered.is_empty() || now >= until {
                return;
            }
            network.wait(until - now);
        }
    }

    /// The first exchange also resolves addresses, so it is not counted.
    fn greet(&mut self, peer: usize) -> Result<()> {
        let (address, give_up) = (self.peers[peer].address, Instant::now() + PATIENCE);
        while self.peers[peer].answered == 0 {
            ensure!(Instant::now() < give_up, "{address} does not answer");
            self.send(peer, Instant::now());
            self.listen(Instant::now() + LOST_AFTER);
        }
        self.unanswered.clear();
        self.peers[peer] = Peer::new(address);
        Ok(())
    }
}

impl Ping {
    pub(crate) fn run(self) -> Result<()> {
        let seats = self.to.iter().map(|to| Seats::one(self.from, to.ip())).collect::<Result<Vec<_>>>()?;
        ensure!(self.eal.is_empty() || self.to.len() == 1, "a DPDK port can have only one --to");
        let network = network::open(&self.eal, seats[0], self.to[0].ip())?;
        let peers = self.to.iter().copied().map(Peer::new).collect();
        let mut prober = Prober { network, peers, unanswered: VecDeque::new(), next_id: 0 };
        (0..self.to.len()).try_for_each(|peer| prober.greet(peer))?;
        if self.after_input {
            let _ = writeln!(std::io::stderr(), "waiting for a line of input");
            std::io::stdin().lines().next().context("the input ended before a line came")??;
        }
        self.measure(&mut prober);
        let reports: Vec<_> = prober.peers.iter().map(Peer::report).collect();
        control::terminal::show(self.json, &reports, |reports| reports.iter().map(Report::to_string).collect())
    }

    /// Each probe is due at a random point of its slot. Evenly spaced, all would meet a poller at one point of its sleep.
    fn measure(&self, prober: &mut Prober) {
        let (start, random, peers) = (Instant::now(), RandomState::new(), self.to.len());
        let slot = 1.0 / (f64::from(self.rate) * peers as f64);
        let laps = (self.seconds.as_secs_f64() * f64::from(self.rate)).round().max(1.0) as usize;
        for nth in 0..laps * peers {
            let offset = random.hash_one(nth) as f64 / u64::MAX as f64;
            let due = start + Duration::from_secs_f64((nth as f64 + offset) * slot);
            prober.listen(due);
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            prober.send(nth % peers, due);
        }
        prober.listen(Instant::now() + LOST_AFTER);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} answered {} of {}", self.to, self.answered, self.sent)?;
        latency::line(f, "from when it was due", &self.from_due_ms)?;
        latency::line(f, "from when it was sent", &self.round_trip_ms)
    }
}
