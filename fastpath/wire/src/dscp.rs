//! The marks that tell switches, routers and Wi-Fi which packets go first (RFC 2474, and 802.1Q's priority).

use crate::checksum::Sum;
use crate::ethernet;

/// A differentiated services code point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dscp(u8);

impl Dscp {
    /// Expedited forwarding, which RFC 4594 gives to telephony.
    pub const EF: Self = Self(46);
    /// Class selector 5, which RFC 4594 gives to signalling.
    pub const CS5: Self = Self(40);
    pub const MAX: u8 = 63;

    pub fn new(value: u8) -> Option<Self> {
        (value <= Self::MAX).then_some(Self(value))
    }

    /// IPv4's type of service, or IPv6's traffic class.
    pub fn octet(self) -> u8 {
        self.0 << 2
    }

    /// Marks a frame that holds an IP packet as [`ip::Header::write`](crate::ip::Header::write) makes it.
    pub fn mark(self, frame: &mut [u8]) {
        let Some((link, start)) = ethernet::Header::parse(frame) else { return };
        let Some(header) = frame[start..].first_chunk_mut::<20>() else { return };
        if link.ether_type == ethernet::IPV4 {
            (header[1], header[10], header[11]) = (self.octet(), 0, 0);
            let checksum = !Sum::of(header).fold();
            header[10..12].copy_from_slice(&checksum.to_be_bytes());
        } else {
            (header[0], header[1]) = (0x60 | self.octet() >> 4, self.octet() << 4);
        }
        copy_to_vlan_tag(frame);
    }
}

/// Gives a tagged frame the priority of its packet's class, since many switches look no further than the tag.
pub fn copy_to_vlan_tag(frame: &mut [u8]) {
    let Some((link @ ethernet::Header { vlan: Some(_), .. }, start)) = ethernet::Header::parse(frame) else { return };
    let class = match (link.ether_type, &frame[start..]) {
        (ethernet::IPV4, &[_, octet, ..]) => octet >> 5,
        (ethernet::IPV6, &[first, ..]) => first >> 1 & 7,
        _ => return,
    };
    let priority = &mut frame[ethernet::UNTAGGED_HEADER];
    *priority = *priority & 0x1f | class << 5;
}
