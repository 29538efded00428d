//! Address resolution: ARP (RFC 826) and IPv6 neighbour discovery (RFC 4861), as one kind of message.

use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::checksum::Sum;
use crate::ethernet::{self, Mac};
use crate::ip::{self, Addresses, Extent};

/// The longest frame that [`Message::write`] makes.
pub const MAX_FRAME: usize = ethernet::TAGGED_HEADER + 40 + DISCOVERY;

const ARP_PREFIX: [u8; 7] = [0, 1, 8, 0, 6, 4, 0];
const MIN_FRAME: usize = 60;
const DISCOVERY: usize = 32;
const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const SOLICITED: u8 = 0x40;
const OVERRIDE: u8 = 0x20;
/// Proves that no router has forwarded the packet.
const HOP_LIMIT: u8 = 255;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Query,
    Answer,
}

/// Either kind tells that the first address is at `mac`. The second is the address asked for, or the one that asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    pub addresses: Addresses,
    pub mac: Mac,
}

impl Message {
    pub fn parse_arp(packet: &[u8]) -> Option<Self> {
        let (&operation, rest) = packet.strip_prefix(&ARP_PREFIX)?.split_first()?;
        let kind = *[Kind::Query, Kind::Answer].get(usize::from(operation).checked_sub(1)?)?;
        let address = |at: usize| Some(Ipv4Addr::from(*rest.get(at..)?.first_chunk::<4>()?));
        Some(Self { kind, addresses: Addresses::V4(address(6)?, address(16)?), mac: *rest.first_chunk()? })
    }

    /// RFC 4861 7.1. Without a link-layer address option, the sender is taken to be at the frame's `source`.
    pub fn parse_discovery(source: Mac, header: &ip::Header, icmp: &[u8]) -> Option<Self> {
        let (fixed, mut options) = icmp.split_first_chunk::<24>().filter(|_| header.protocol == ip::ICMPV6)?;
        let Addresses::V6(from, to) = header.addresses else { return None };
        let target = Ipv6Addr::from(*fixed.last_chunk::<16>()?);
        let (kind, addresses, wanted) = match fixed[..2] {
            [SOLICITATION, 0] => (Kind::Query, Addresses::V6(from, target), 1),
            [ADVERTISEMENT, 0] => (Kind::Answer, Addresses::V6(target, to), 2),
            _ => return None,
        };
        let intact = (header.addresses.pseudo_header(ip::ICMPV6, icmp.len()) + Sum::of(icmp)).is_valid();
        let mut mac = source;
        while let [code, words, ..] = *options {
            let option;
            (option, options) = options.split_at_checked(8 * usize::from(words)).filter(|_| words > 0)?;
            if code == wanted {
                mac = *option[2..].first_chunk()?;
            }
        }
        let whole = matches!(header.extent, Extent::Whole { .. });
        (intact && whole && header.hop_limit == HOP_LIMIT).then_some(Self { kind, addresses, mac })
    }

    pub fn sender(&self) -> IpAddr {
        self.addresses.source()
    }

    /// Writes the whole frame. An answer goes to `asker`; a query goes to everyone who may hold the address.
    pub fn write<'a>(&self, asker: Mac, vlan: Option<u16>, frame: &'a mut [u8; MAX_FRAME]) -> &'a [u8] {
        frame.fill(0);
        let mut link = ethernet::Header { destination: asker, source: self.mac, vlan, ether_type: ethernet::ARP };
        match self.addresses {
            Addresses::V4(sender, other) => {
                let (operation, target) = if self.kind == Kind::Query { (1, [0; 6]) } else { (2, asker) };
                link.destination = if self.kind == Kind::Query { ethernet::BROADCAST } else { asker };
                let fields: [&[u8]; 6] =
                    [&ARP_PREFIX, &[operation], &self.mac, &sender.octets(), &target, &other.octets()];
                fill(link.write(frame), fields);
                &frame[..MIN_FRAME]
            }
            Addresses::V6(sender, other) => {
                let (start, target, option, to) = match self.kind {
                    Kind::Query => {
                        let [.., a, b, c] = other.octets();
                        link.destination = [0x33, 0x33, 0xff, a, b, c];
                        let solicited_node = [0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, a, b, c];
                        ([SOLICITATION, 0, 0, 0, 0], other, 1, solicited_node.into())
                    }
                    // RFC 4861 7.2.6: an answer to everyone is one that nobody has asked for.
                    Kind::Answer if other.is_multicast() => ([ADVERTISEMENT, 0, 0, 0, OVERRIDE], sender, 2, other),
                    Kind::Answer => ([ADVERTISEMENT, 0, 0, 0, SOLICITED | OVERRIDE], sender, 2, other),
                };
                link.ether_type = ethernet::IPV6;
                let (addresses, extent) = (Addresses::V6(sender, to), Extent::Whole { id: None });
                let header = ip::Header { addresses, protocol: ip::ICMPV6, hop_limit: HOP_LIMIT, extent };
                let icmp = &mut header.write(link.write(frame), DISCOVERY)[..DISCOVERY];
                fill(icmp, [&start, &[0; 3], &target.octets(), &[option, 1], &self.mac]);
                let checksum = !(addresses.pseudo_header(ip::ICMPV6, DISCOVERY) + Sum::of(icmp)).fold();
                icmp[2..4].copy_from_slice(&checksum.to_be_bytes());
                &frame[..link.size() + header.size() + DISCOVERY]
            }
        }
    }
}

fn fill<const N: usize>(output: &mut [u8], fields: [&[u8]; N]) {
    for (slot, byte) in output.iter_mut().zip(fields.into_iter().flatten()) {
        *slot = *byte;
    }
}
