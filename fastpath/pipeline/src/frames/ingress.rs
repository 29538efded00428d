//! From frames to datagrams: what is the gateway's goes to the stage, and the rest to the kernel.

use std::net::SocketAddr;
use std::time::Instant;

use wire::ethernet;
use wire::ip::{self, Extent};
use wire::neighbour::Message;
use wire::udp;

use super::{Egress, LONGEST_FRAME, Link, Reassembly};
use crate::counters::{Meter, Outcome};
use crate::stage::{Arrival, Ending, Stage};

/// A received frame.
pub(crate) struct Frame<'a> {
    pub(crate) bytes: &'a mut [u8],
    /// The port has checked the UDP checksum.
    pub(crate) verified: bool,
}

pub(crate) struct Ingress {
    reassembly: Reassembly,
}

impl Ingress {
    pub(crate) fn new(meter: Meter) -> Self {
        Self { reassembly: Reassembly::new(meter) }
    }

    pub(crate) fn receive<L: Link>(
        &mut self,
        now: Instant,
        frame: Frame<'_>,
        stage: &mut Stage,
        egress: &mut Egress<L>,
    ) -> Outcome {
        let (Ok(outcome) | Err(outcome)) = self.classify(now, frame, stage, egress);
        outcome
    }

    fn classify<L: Link>(
        &mut self,
        now: Instant,
        frame: Frame<'_>,
        stage: &mut Stage,
        egress: &mut Egress<L>,
    ) -> Ending {
        let (link, start) = ethernet::Header::parse(frame.bytes).ok_or(Outcome::BadFrame)?;
        if !egress.interface.accepts(&link) {
            return Err(Outcome::NotForUs);
        }
        let too_long = frame.bytes.len() > LONGEST_FRAME;
        let packet = &mut frame.bytes[start..];
        if !matches!(link.ether_type, ethernet::IPV4 | ethernet::IPV6) {
            if let Some(message) = Message::parse_arp(packet).filter(|_| link.ether_type == ethernet::ARP) {
                egress.overhear(message);
            }
            return to_kernel(&mut egress.link, link, None, packet);
        }

        let (header, span) = ip::Header::parse(link.ether_type, packet).map_err(|error| match error {
            ip::Error::Malformed if too_long => Outcome::FrameTooLong,
            ip::Error::Malformed => Outcome::BadFrame,
            ip::Error::BadChecksum => Outcome::BadChecksum,
        })?;
        if egress.interface.fed_by_kernel && matches!(header.extent, Extent::Whole { .. }) {
            udp::finish_offloaded_checksum(header.addresses, header.protocol, &mut packet[span.clone()]);
        }
        let (packet, payload) = (&packet[..span.end], &packet[span]);
        if header.protocol != ip::UDP || header.addresses.destination() != egress.interface.address {
            if let Some(message) = Message::parse_discovery(link.source, &header, payload) {
                egress.overhear(message);
            }
            return to_kernel(&mut egress.link, link, None, packet);
        }

        let (bytes, reassembled) = match header.extent {
            Extent::Whole { .. } => (payload, false),
            Extent::Part(fragment) => (self.reassembly.add(now, &header, fragment, payload)?, true),
        };
        let datagram = udp::Datagram::parse(bytes).ok_or(Outcome::BadFrame)?;
        let to_port = datagram.destination_port();
        if !stage.owns(to_port) {
            let (header, rest) = if reassembled { (Some(header), bytes) } else { (None, packet) };
            return to_kernel(&mut egress.link, link, header, rest);
        }
        if (reassembled || !frame.verified) && !datagram.is_intact(header.addresses) {
            return Err(Outcome::BadChecksum);
        }
        let from = SocketAddr::new(header.addresses.source(), datagram.source_port());
        Ok(stage.receive(Arrival { now, from, to_port, payload: datagram.payload() }, egress))
    }
}

/// The tap is untagged. A reassembled datagram goes as one packet under a new IP header, whatever the MTU.
fn to_kernel(link: &mut impl Link, header: ethernet::Header, reassembled: Option<ip::Header>, rest: &[u8]) -> Ending {
    let mut headers = [0; ethernet::UNTAGGED_HEADER + 40];
    let mut room = ethernet::Header { vlan: None, ..header }.write(&mut headers);
    if let Some(header) = reassembled {
        room = ip::Header { extent: Extent::Whole { id: None }, ..header }.write(room, rest.len());
    }
    let unused = room.len();
    let taken = link.to_kernel([&headers[..headers.len() - unused], rest]);
    if taken { Ok(Outcome::ToKernel) } else { Err(Outcome::KernelUnreachable) }
}
