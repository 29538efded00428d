//! The handsets as hosts on the far side of a DPDK port.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use anyhow::{Error, Result, ensure};
use pipeline::{
    bench::{Link, Target, Traffic, is_about_flood},
    ring::{Delivery, FarEnd},
};

use super::{
    FloodPlan, FloodReport,
    network::{Arrival, Network},
    roster::Seats,
};
use crate::bench::{aim::raw_calls, legs::HeldCalls};

/// Not every port can wake the handsets, and spinning would take a core from a gateway on the same machine.
const POLL: Duration = Duration::from_micros(20);
const RESTING_POLL: Duration = Duration::from_micros(100);
const BURST: usize = 1024;

/// The most of the flood between two looks at the handsets.
const FLOOD_BURST: u64 = 32;
/// What a stalled flood owes beyond this many datagrams is never sent, so that it stays steady.
const MAX_OWED: u64 = 1024;

pub(super) struct Port {
    far_end: FarEnd,
    seats: Seats,
    flood: Option<Flood>,
}

struct Flood {
    traffic: Traffic,
    rate: f64,
    started: Instant,
    /// Datagrams sent or given up.
    passed: u64,
    report: FloodReport,
}

impl Flood {
    fn owed(&self) -> u64 {
        (self.started.elapsed().as_secs_f64() * self.rate) as u64 - self.passed
    }

    fn send_due(&mut self, far_end: &mut FarEnd) {
        let owed = self.owed();
        let count = owed.min(FLOOD_BURST);
        (0..count).for_each(|_| self.traffic.next(Duration::ZERO, |frame| far_end.queue_frame(frame)));
        let (taken, refused) = far_end.flush();
        self.passed += count + owed.saturating_sub(MAX_OWED);
        self.report.datagrams += count;
        self.report.frames += taken as u64;
        self.report.frames_refused += refused as u64;
    }
}

impl Port {
    pub(super) fn open(eal: &[String], seats: Seats, gateway: IpAddr) -> Result<Self> {
        ensure!(seats.hosts.position(gateway).is_none(), "the handsets' addresses include the gateway's {gateway}");
        let is_ours = move |host| seats.hosts.position(host).is_some();
        let far_end = FarEnd::attach(eal, gateway, seats.hosts.nth(0), is_ours)?;
        Ok(Self { far_end, seats, flood: None })
    }
}

impl Network for Port {
    fn send(&mut self, handset: usize, to: SocketAddr, bytes: &[u8]) -> bool {
        self.far_end.send(self.seats.of(handset), to, bytes).is_ok()
    }

    fn receive(&mut self, take: &mut dyn FnMut(Arrival)) {
        if let Some(flood) = &mut self.flood {
            flood.send_due(&mut self.far_end);
        }
        for Delivery { from, to, payload } in std::iter::from_fn(|| self.far_end.recv()).take(BURST) {
            // No soft handset made these requests, and reading the answers would make all of them late.
            if let Some(flood) =
                self.flood.as_mut().filter(|_| payload.starts_with(b"SIP/2.0 ") && is_about_flood(&payload))
            {
                flood.report.answers += 1;
            } else if let Some(handset) = self.seats.at(to) {
                take(Arrival { handset, from, bytes: payload, at: Instant::now() });
            }
        }
    }

    fn wait(&mut self, longest: Duration) {
        if self.flood.as_ref().is_none_or(|flood| flood.owed() < FLOOD_BURST) {
            std::thread::sleep(longest.min(POLL));
        }
    }

    fn rest(&mut self, longest: Duration) {
        if !self.far_end.await_frame(longest) {
            std::thread::sleep(longest.min(RESTING_POLL));
        }
    }

    fn start_flood(&mut self, plan: &FloodPlan, held: HeldCalls, registered: Vec<(String, SocketAddr)>) -> Result<()> {
        let (Some(rate), Some(from)) = (plan.flood, plan.flood_from) else { return Ok(()) };
        let (calls, sources) = (raw_calls(&held), plan.flood_addresses);
        let target = Target { gateway: held.gateway, domain: held.domain, calls, from, sources };
        let (own_mac, gateway_mac) = self.far_end.macs(from);
        let link = Link { own_mac, gateway_mac, vlan: None };
        let traffic = Traffic::new(target, link, &plan.flood_mix).map_err(Error::msg)?.with_registered(registered);
        let report = FloodReport::default();
        self.flood = Some(Flood { traffic, rate: rate.into(), started: Instant::now(), passed: 0, report });
        Ok(())
    }

    fn stop_flood(&mut self) -> Option<FloodReport> {
        let Flood { started, report, .. } = self.flood.take()?;
        let rate = report.datagrams as f64 / started.elapsed().as_secs_f64();
        Some(FloodReport { datagrams_per_second: rate.round(), ..report })
    }
}
