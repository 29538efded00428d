//! IPv4 (RFC 791) and IPv6 (RFC 8200) headers.

use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::checksum::Sum;
use crate::ethernet;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const ICMPV6: u8 = 58;

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const DESTINATION_OPTIONS: u8 = 60;
const MAX_EXTENSIONS: usize = 8;

const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;

/// A source and a destination of one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Addresses {
    V4(Ipv4Addr, Ipv4Addr),
    V6(Ipv6Addr, Ipv6Addr),
}

impl Addresses {
    pub fn new(source: IpAddr, destination: IpAddr) -> Option<Self> {
        match (source, destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => Some(Self::V4(source, destination)),
            (IpAddr::V6(source), IpAddr::V6(destination)) => Some(Self::V6(source, destination)),
            _ => None,
        }
    }

    #[inline]
    pub fn source(self) -> IpAddr {
        match self {
            Self::V4(source, _) => source.into(),
            Self::V6(source, _) => source.into(),
        }
    }

    #[inline]
    pub fn destination(self) -> IpAddr {
        match self {
            Self::V4(_, destination) => destination.into(),
            Self::V6(_, destination) => destination.into(),
        }
    }

    pub fn ether_type(self) -> u16 {
        match self {
            Self::V4(..) => ethernet::IPV4,
            Self::V6(..) => ethernet::IPV6,
        }
    }

    /// The part of a transport checksum that covers the IP header.
    #[inline]
    pub fn pseudo_header(self, protocol: u8, length: usize) -> Sum {
        let addresses = match self {
            Self::V4(source, destination) => Sum::of(&source.octets()) + Sum::of(&destination.octets()),
            Self::V6(source, destination) => Sum::of(&source.octets()) + Sum::of(&destination.octets()),
        };
        addresses + Sum::word(protocol.into()) + Sum::word(length as u16)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    pub id: u32,
    /// In bytes, and a multiple of eight.
    pub offset: usize,
    pub more: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// A whole packet. IPv4 routers may fragment it only if it has an ID.
    Whole {
        id: Option<u16>,
    },
    Part(Fragment),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub addresses: Addresses,
    /// For IPv6, the first header that is not skipped as an extension.
    pub protocol: u8,
    pub hop_limit: u8,
    pub extent: Extent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    Malformed,
    BadChecksum,
}

/// Where a packet's payload lies. Ethernet's padding is outside it.
pub type Span = core::ops::Range<usize>;

#[inline]
fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

#[inline]
fn array<const N: usize>(bytes: &[u8], at: usize) -> Result<[u8; N], Error> {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or(Error::Malformed)
}

/// The addresses and payload of the commonest packet: UDP, whole, and with no options. No checksum is verified.
#[inline(always)]
pub fn plain_udp(ether_type: u16, packet: &[u8]) -> Option<(Addresses, &[u8])> {
    if ether_type == ethernet::IPV4 {
        let fixed = packet.first_chunk::<20>()?;
        (fixed[0] == 0x45 && fixed[9] == UDP && word(fixed, 6) & !DONT_FRAGMENT == 0).then_some(())?;
        let addresses = Addresses::V4(array(fixed, 12).ok()?.into(), array(fixed, 16).ok()?.into());
        Some((addresses, packet.get(fixed.len()..word(fixed, 2).into())?))
    } else {
        let (fixed, rest) = packet.split_first_chunk::<40>()?;
        (ether_type == ethernet::IPV6 && fixed[0] >> 4 == 6 && fixed[6] == UDP).then_some(())?;
        let addresses = Addresses::V6(array::<16>(fixed, 8).ok()?.into(), array::<16>(fixed, 24).ok()?.into());
        Some((addresses, rest.get(..word(fixed, 4).into())?))
    }
}

impl Header {
    #[inline]
    pub fn parse(ether_type: u16, packet: &[u8]) -> Result<(Self, Span), Error> {
        match (ether_type, packet.first().map(|first| first >> 4)) {
            (ethernet::IPV4, Some(4)) => Self::parse_v4(packet),
            (ethernet::IPV6, Some(6)) => Self::parse_v6(packet),
            _ => Err(Error::Malformed),
        }
    }

    #[inline]
    fn parse_v4(packet: &[u8]) -> Result<(Self, Span), Error> {
        let fixed = array::<20>(packet, 0)?;
        let span = 4 * usize::from(fixed[0] & 0x0f)..usize::from(word(&fixed, 2));
        if span.start < fixed.len() || packet.get(span.clone()).is_none() {
            return Err(Error::Malformed);
        }
        if !Sum::of(&packet[..span.start]).is_valid() {
            return Err(Error::BadChecksum);
        }
        let (id, flags) = (word(&fixed, 4), word(&fixed, 6));
        let extent = match (usize::from(flags & 0x1fff) * 8, flags & MORE_FRAGMENTS != 0) {
            (0, false) => Extent::Whole { id: (flags & DONT_FRAGMENT == 0).then_some(id) },
            (offset, more) => Extent::Part(Fragment { id: id.into(), offset, more }),
        };
        let addresses = Addresses::V4(array(&fixed, 12)?.into(), array(&fixed, 16)?.into());
        Ok((Self { addresses, protocol: fixed[9], hop_limit: fixed[8], extent }, span))
    }

    fn parse_v6(packet: &[u8]) -> Result<(Self, Span), Error> {
        let fixed = array::<40>(packet, 0)?;
        let packet = packet.get(..fixed.len() + usize::from(word(&fixed, 4))).ok_or(Error::Malformed)?;
        let addresses = Addresses::V6(array::<16>(&fixed, 8)?.into(), array::<16>(&fixed, 24)?.into());
        let mut header =
            Self { addresses, protocol: fixed[6], hop_limit: fixed[7], extent: Extent::Whole { id: None } };
        let mut start = fixed.len();
        for _ in 0..MAX_EXTENSIONS {
            if !matches!(header.protocol, HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION_OPTIONS) {
                break;
            }
            let extension = array::<8>(packet, start)?;
            if header.protocol == ROUTING && extension[3] != 0 {
                // Segments are left, so the packet is still on its way to somewhere else.
                break;
            }
            if core::mem::replace(&mut header.protocol, extension[0]) != FRAGMENT {
                start += 8 + 8 * usize::from(extension[1]);
                continue;
            }
            start += 8;
            let (offset, more) = (usize::from(word(&extension, 2) & !7), extension[3] & 1 != 0);
            if offset != 0 || more {
                header.extent = Extent::Part(Fragment { id: u32::from_be_bytes(array(&extension, 4)?), offset, more });
                break;
            }
        }
        (start <= packet.len()).then_some((header, start..packet.len())).ok_or(Error::Malformed)
    }

    /// How many bytes [`write`](Self::write) takes.
    pub fn size(&self) -> usize {
        match (self.addresses, self.extent) {
            (Addresses::V4(..), _) => 20,
            (Addresses::V6(..), Extent::Whole { .. }) => 40,
            (Addresses::V6(..), Extent::Part(_)) => 48,
        }
    }

    /// The most that a packet can carry once it is whole.
    pub fn max_payload(&self) -> usize {
        match self.addresses {
            Addresses::V4(..) => 65_515,
            Addresses::V6(..) => 65_535,
        }
    }

    /// Starts `packet` with the header of a payload of `length` bytes, and returns the rest.
    pub fn write<'a>(&self, packet: &'a mut [u8], length: usize) -> &'a mut [u8] {
        let (header, rest) = packet.split_at_mut(self.size());
        let total = header.len() + length;
        match self.addresses {
            Addresses::V4(source, destination) => {
                let (id, flags) = match self.extent {
                    Extent::Whole { id } => id.map_or((0, DONT_FRAGMENT), |id| (id, 0)),
                    Extent::Part(Fragment { id, offset, more }) => {
                        (id as u16, (offset / 8) as u16 | if more { MORE_FRAGMENTS } else { 0 })
                    }
                };
                let words = [0x4500, total as u16, id, flags, u16::from_be_bytes([self.hop_limit, self.protocol]), 0];
                header[..12].copy_from_slice(words.map(u16::to_be_bytes).as_flattened());
                header[12..].copy_from_slice([source.octets(), destination.octets()].as_flattened());
                let checksum = !Sum::of(header).fold();
                header[10..12].copy_from_slice(&checksum.to_be_bytes());
            }
            Addresses::V6(source, destination) => {
                let [high, low] = ((total - 40) as u16).to_be_bytes();
                header[..8].copy_from_slice(&[0x60, 0, 0, 0, high, low, self.protocol, self.hop_limit]);
                header[8..40].copy_from_slice([source.octets(), destination.octets()].as_flattened());
                if let Extent::Part(Fragment { id, offset, more }) = self.extent {
                    let [high, low] = (offset as u16 | u16::from(more)).to_be_bytes();
                    header[6] = FRAGMENT;
                    header[40..].copy_from_slice([[self.protocol, 0, high, low], id.to_be_bytes()].as_flattened());
                }
            }
        }
        rest
    }
}
