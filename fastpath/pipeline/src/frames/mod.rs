//! Ethernet, IP and UDP around the stage, for a driver that deals in frames. Nothing here knows DPDK.

mod compose;
mod egress;
mod ingress;
mod memory;
mod neighbours;
mod reassembly;
mod template;

use std::net::IpAddr;

#[cfg(any(feature = "dpdk", test))]
pub(crate) use compose::{Framing, Outgoing};
pub(crate) use egress::Egress;
pub(crate) use ingress::{Frame, Ingress};
pub use memory::InMemoryPort;
pub(crate) use reassembly::Reassembly;
use wire::ethernet::{self, Mac};
use wire::ip::Addresses;
use wire::udp;

use crate::config::{Marking, OwnAddress};

pub(crate) const MAX_MTU: usize = 1500;
pub(crate) const LONGEST_FRAME: usize = ethernet::TAGGED_HEADER + MAX_MTU;
pub(crate) const FRAME_ROOM: usize = 1536;

/// Where frames go: out of the port, or to the kernel. It counts what it sends and fails to send.
pub(crate) trait Link {
    /// Queues a frame of `length` bytes, for the caller to fill.
    fn frame(&mut self, length: usize) -> Option<&mut [u8; FRAME_ROOM]>;

    /// Has the port finish the UDP checksum of the last frame, given the sizes of its link and IP headers.
    fn offload_checksum(&mut self, header_sizes: (u8, u8));

    /// Gives the kernel one frame made of these parts.
    fn to_kernel(&mut self, parts: [&[u8]; 2]) -> bool;

    /// Sends a datagram to a port of the gateway's own address, and returns whether anyone has that port.
    fn to_host(&mut self, _from_port: u16, _to_port: u16, _payload: &[u8]) -> bool {
        false
    }

    /// Hears of ARP and neighbour discovery, whose answers need not arrive at the core that asked.
    fn overheard(&mut self, _message: wire::neighbour::Message) {}

    fn send(&mut self, frame: &[u8]) {
        if let Some(room) = self.frame(frame.len()) {
            room[..frame.len()].copy_from_slice(frame);
        }
    }
}

/// The gateway's place on its link.
#[derive(Clone, Copy)]
pub(crate) struct Interface {
    pub(crate) mac: Mac,
    pub(crate) vlan: Option<u16>,
    pub(crate) mtu: usize,
    pub(crate) address: IpAddr,
    pub(crate) prefix_len: u8,
    pub(crate) router: Option<IpAddr>,
    pub(crate) second_address: Option<OwnAddress>,
    pub(crate) finishes_checksums: bool,
    /// Frames may carry checksums that a kernel left for hardware.
    pub(crate) fed_by_kernel: bool,
    pub(crate) marking: Marking,
}

impl Interface {
    /// An untagged link with no router, on which every address is a neighbour.
    pub(crate) fn flat(address: IpAddr, mac: Mac) -> Self {
        let (finishes_checksums, fed_by_kernel) = (false, false);
        Self {
            mac,
            vlan: None,
            mtu: MAX_MTU,
            address,
            prefix_len: 0,
            router: None,
            second_address: None,
            finishes_checksums,
            fed_by_kernel,
            marking: Marking::default(),
        }
    }

    pub(crate) fn first_address(&self) -> OwnAddress {
        OwnAddress { address: self.address, prefix_len: self.prefix_len, router: self.router }
    }

    #[cfg(feature = "dpdk")]
    pub(crate) fn addresses(&self) -> impl Iterator<Item = OwnAddress> + use<> {
        [self.first_address()].into_iter().chain(self.second_address)
    }

    #[inline(always)]
    fn has(&self, address: IpAddr) -> bool {
        address == self.address || self.second_address.is_some_and(|second| address == second.address)
    }

    /// The gateway's address of the same IP version as `other`.
    fn toward(&self, other: IpAddr) -> Option<OwnAddress> {
        if other.is_ipv4() == self.address.is_ipv4() { Some(self.first_address()) } else { self.second_address }
    }

    /// A shared interface also shows the port what the kernel sends on it, from our own address.
    #[inline]
    fn accepts(&self, header: &ethernet::Header) -> bool {
        let for_us = header.destination == self.mac || header.destination[0] & 1 == 1;
        for_us && header.vlan == self.vlan && header.source != self.mac
    }

    fn header_to(&self, destination: Mac, addresses: Addresses) -> ethernet::Header {
        ethernet::Header { destination, source: self.mac, vlan: self.vlan, ether_type: addresses.ether_type() }
    }

    /// The bytes in front of an unfragmented datagram's payload.
    fn headers_size(&self, is_ipv4: bool) -> usize {
        let link = if self.vlan.is_some() { ethernet::TAGGED_HEADER } else { ethernet::UNTAGGED_HEADER };
        link + if is_ipv4 { 20 } else { 40 } + udp::HEADER
    }
}
