//! What the fast path is started with.

use std::net::IpAddr;

use contract::{PortPlan, Stream};
pub use wire::dscp::Dscp;

/// The most threads that can serve a DPDK port. Each has queues to every other.
pub const MAX_CORES: u16 = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    pub address: IpAddr,
    pub sip_port: u16,
    pub ports: PortPlan,
    pub driver: Driver,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Driver {
    /// Kernel UDP sockets, on an address that the machine already has.
    Socket,
    /// The first port that DPDK finds. A process can start this driver once.
    Dpdk(DpdkConfig),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DpdkConfig {
    /// Arguments for DPDK's environment, without a program name.
    pub eal: Vec<String>,
    pub prefix_len: u8,
    /// The next hop for addresses outside the prefix.
    pub router: Option<IpAddr>,
    /// The 802.1Q VLAN that all of the gateway's traffic is on.
    pub vlan: Option<u16>,
    /// The name of the kernel interface that is created and given the address.
    pub tap: String,
    pub mtu: u16,
    /// How many threads serve the port, each with a pair of its queues.
    pub cores: u16,
}

impl DpdkConfig {
    /// An untagged link with no router, an MTU of 1500, one core and a tap called `talkgate0`.
    pub fn new(eal: Vec<String>, prefix_len: u8) -> Self {
        Self { eal, prefix_len, router: None, vlan: None, tap: "talkgate0".into(), mtu: 1500, cores: 1 }
    }
}

/// What [`start_with`](crate::start_with) takes beside a [`Config`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    pub marking: Marking,
    /// An address of the other IP version than [`Config::address`], which has the same ports.
    pub second_address: Option<OwnAddress>,
}

/// An address of the gateway, and its network. The socket driver leaves the network to the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OwnAddress {
    pub address: IpAddr,
    pub prefix_len: u8,
    /// The next hop for addresses outside the prefix.
    pub router: Option<IpAddr>,
}

impl OwnAddress {
    /// With no router.
    pub fn new(address: IpAddr, prefix_len: u8) -> Self {
        Self { address, prefix_len, router: None }
    }

    pub(crate) fn is_on_link(&self, other: IpAddr) -> bool {
        let shared_bits = match (self.address, other) {
            (IpAddr::V4(own), IpAddr::V4(other)) => (own.to_bits() ^ other.to_bits()).leading_zeros(),
            (IpAddr::V6(_), IpAddr::V6(other)) if other.is_unicast_link_local() => return true,
            (IpAddr::V6(own), IpAddr::V6(other)) => (own.to_bits() ^ other.to_bits()).leading_zeros(),
            _ => return false,
        };
        shared_bits >= self.prefix_len.into()
    }

    pub(crate) fn next_hop(&self, to: IpAddr) -> Option<IpAddr> {
        if self.is_on_link(to) {
            Some(to).filter(|&to| to != self.address && !to.is_unspecified())
        } else {
            self.router
        }
    }
}

/// The DSCP that each kind of packet leaves with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Marking {
    /// RTP and RTCP.
    pub voice: Dscp,
    pub floor: Dscp,
    pub sip: Dscp,
}

impl Default for Marking {
    /// Floor control shares the queue of voice, so that neither passes the other on the way.
    fn default() -> Self {
        Self { voice: Dscp::EF, floor: Dscp::EF, sip: Dscp::CS5 }
    }
}

impl Marking {
    /// Of a leg's stream, or with `None` of the SIP port.
    pub(crate) fn of(self, stream: Option<Stream>) -> Dscp {
        match stream {
            Some(Stream::Rtp | Stream::Rtcp) => self.voice,
            Some(Stream::Floor) => self.floor,
            None => self.sip,
        }
    }
}
