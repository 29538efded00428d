//! Legs on which the gateway itself talks.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Instant;

use contract::{Command, Format, LegConfig, LegId};
use wire::amr::Packing;

use super::FastPath;
use crate::refusal::Refusal;

impl FastPath {
    /// It takes octet-aligned AMR-WB from [`Self::play`], and is sent nothing.
    pub(crate) fn open_own_leg(
        &mut self,
        now: Instant,
        gateway: SocketAddr,
        payload_type: u8,
    ) -> Result<LegId, Refusal> {
        let (leg, source) = (self.take_leg(now, "10.1.1.4.2")?, own_source(gateway));
        let format = Format::AmrWb { payload_type, packing: Packing::OctetAligned };
        let config =
            LegConfig { rtp: source, rtcp: source, floor: None, signalling: source.ip(), format, listens: false };
        self.own.insert(leg);
        self.send(Command::OpenLeg { leg, config });
        Ok(leg)
    }

    pub(crate) fn play(&mut self, gateway: SocketAddr, to_port: u16, payload: Vec<u8>) {
        self.send(Command::Receive { from: own_source(gateway), to_port, payload });
    }

    pub(crate) fn close_own_leg(&mut self, now: Instant, leg: LegId) {
        self.own.remove(&leg);
        self.close_leg(now, leg);
    }

    pub(crate) fn is_retired(&self, leg: LegId) -> bool {
        self.retired.contains(&leg)
    }
}

/// An address of the IP version that the gateway does not have, so that no packet from the network can claim it.
fn own_source(gateway: SocketAddr) -> SocketAddr {
    let ip: IpAddr = if gateway.is_ipv4() { Ipv6Addr::LOCALHOST.into() } else { Ipv4Addr::LOCALHOST.into() };
    SocketAddr::new(ip, gateway.port())
}
