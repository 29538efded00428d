//! What is sent at the gateway while the handsets work: the raw generator's junk, fragments and SIP.

use std::{fmt, net::IpAddr};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::roster::{Group, Hosts, Plan};

#[derive(clap::Args)]
pub(crate) struct FloodPlan {
    /// Also send this many datagrams a second of junk, fragments and SIP from strangers. It needs a DPDK port
    #[arg(long, value_name = "RATE", requires_all = ["flood_from", "eal"])]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) flood: Option<u32>,
    /// The strangers' first address
    #[arg(long, value_name = "IP", requires = "flood")]
    pub(super) flood_from: Option<IpAddr>,
    /// How many consecutive addresses they have
    #[arg(long, value_name = "N", default_value_t = 1, requires = "flood")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    pub(super) flood_addresses: u16,
    /// What the flood is made of, as for `bench send --mix`
    #[cfg(feature = "dpdk")]
    #[arg(
        long,
        value_name = "KINDS",
        default_value = "sip=4,junk=2,fragments,closed",
        requires = "flood",
        hide = true
    )]
    pub(super) flood_mix: pipeline::bench::Mix,
    /// Send a quarter of the flood's SIP from this many of the users in calls, under their names and addresses
    #[arg(long, value_name = "N", default_value_t = 0, requires = "flood")]
    pub(super) flood_handsets: usize,
}

impl FloodPlan {
    pub(crate) fn check(&self, plan: &Plan, groups: &[Group]) -> Result<()> {
        let Some(first) = self.flood_from else { return Ok(()) };
        let (gateway, count) = (plan.gateway.ip(), self.flood_addresses.into());
        let strangers = Hosts::new(first, count, gateway).context("--flood-from cannot be used")?;
        let (flooding, users) = (self.flood_handsets, groups.last().map_or(0, |group| group.members.end));
        ensure!(flooding <= users, "--flood-handsets {flooding} is more than the {users} users in calls");
        let handsets = plan.seats()?.hosts;
        let shared = [strangers.position(gateway), strangers.position(handsets.nth(0)), handsets.position(first)];
        ensure!(shared == [None; 3], "the strangers' addresses include the gateway's or a handset's");
        Ok(())
    }
}

#[derive(Default, Serialize)]
pub(crate) struct FloodReport {
    pub(super) datagrams: u64,
    pub(super) datagrams_per_second: f64,
    /// Those that the port took, and those for which it had no room.
    pub(super) frames: u64,
    pub(super) frames_refused: u64,
    /// The gateway's responses to what was sent from registered handsets.
    pub(super) answers: u64,
}

impl fmt::Display for FloodReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { datagrams_per_second: rate, frames, frames_refused, .. } = self;
        writeln!(f, "flood     {rate} datagrams a second, {frames} frames sent, {frames_refused} refused")
    }
}
