//! Turns a UDP datagram into Ethernet frames.

use wire::checksum::Sum;
use wire::ethernet;
use wire::ip::{self, Addresses, Extent, Fragment};
use wire::udp;

const HOP_LIMIT: u8 = 64;

/// The header of a UDP packet that is not fragmented.
pub(crate) fn udp_over_ip(addresses: Addresses, id: Option<u16>) -> ip::Header {
    ip::Header { addresses, protocol: ip::UDP, hop_limit: HOP_LIMIT, extent: Extent::Whole { id } }
}

pub(crate) struct Outgoing<'a> {
    link: ethernet::Header,
    ip: ip::Header,
    id: u32,
    mtu: usize,
    udp: [u8; udp::HEADER],
    payload: &'a [u8],
    /// The checksum is left for the port to finish.
    pub(crate) offloaded: bool,
}

/// How datagrams leave on one link.
#[derive(Clone, Copy)]
pub(crate) struct Framing {
    pub(crate) link: ethernet::Header,
    pub(crate) mtu: usize,
    pub(crate) can_offload: bool,
}

impl<'a> Outgoing<'a> {
    /// Returns `None` if the payload is too long for UDP.
    pub(crate) fn new(
        Framing { link, mtu, can_offload }: Framing,
        addresses: Addresses,
        (from_port, to_port): (u16, u16),
        id: u32,
        payload: &'a [u8],
    ) -> Option<Self> {
        let ip = udp_over_ip(addresses, Some(id as u16));
        let length = Some(udp::HEADER + payload.len()).filter(|&length| length <= ip.max_payload())?;
        let (mut udp, sum) = udp::header(addresses, from_port, to_port, payload.len());
        // A port sees one frame at a time, so it cannot sum a fragmented datagram.
        let offloaded = can_offload && ip.size() + length <= mtu;
        let checksum = match offloaded {
            true => addresses.pseudo_header(ip::UDP, length).fold().to_be_bytes(),
            false => (sum + Sum::of(payload)).finish(),
        };
        udp[udp::CHECKSUM_AT..].copy_from_slice(&checksum);
        Some(Self { link, ip, id, mtu, udp, payload, offloaded })
    }

    /// The lengths of the link and IP headers of an unfragmented datagram.
    pub(crate) fn header_sizes(&self) -> (u8, u8) {
        (self.link.size() as u8, self.ip.size() as u8)
    }

    pub(crate) fn frames(&self) -> impl ExactSizeIterator<Item = Piece<'_>> {
        let length = udp::HEADER + self.payload.len();
        let part =
            |offset, more| ip::Header { extent: Extent::Part(Fragment { id: self.id, offset, more }), ..self.ip };
        let fits = self.ip.size() + length <= self.mtu;
        let step = if fits { length } else { (self.mtu - part(0, true).size()) & !7 };
        (0..length).step_by(step).map(move |offset| {
            let end = length.min(offset + step);
            Piece {
                link: &self.link,
                ip: if fits { self.ip } else { part(offset, end < length) },
                udp: if offset == 0 { &self.udp } else { &[] },
                payload: &self.payload[offset.saturating_sub(udp::HEADER)..end - udp::HEADER],
            }
        })
    }
}

/// One frame of a datagram.
pub(crate) struct Piece<'a> {
    link: &'a ethernet::Header,
    ip: ip::Header,
    udp: &'a [u8],
    payload: &'a [u8],
}

impl Piece<'_> {
    pub(crate) fn size(&self) -> usize {
        self.link.size() + self.ip.size() + self.udp.len() + self.payload.len()
    }

    pub(crate) fn write(&self, frame: &mut [u8]) {
        let rest = self.ip.write(self.link.write(frame), self.udp.len() + self.payload.len());
        let (udp, rest) = rest.split_at_mut(self.udp.len());
        udp.copy_from_slice(self.udp);
        rest[..self.payload.len()].copy_from_slice(self.payload);
    }
}
