//! From frames to datagrams: what is the gateway's goes to the stage, and the rest to the kernel.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use wire::ethernet;
use wire::ip::{self, Extent};
use wire::neighbour::Message;
use wire::udp;

use super::{Egress, LONGEST_FRAME, Link, Reassembly};
use crate::allowance::{Allowance, Rate};
use crate::counters::{Meter, Outcome};
use crate::stage::{Arrival, Ending, Stage};

/// The kernel handles a frame on this thread, inside the write to the tap, so a flood of them would starve voice.
const KERNEL_RATE: Rate = Rate { burst: 4096, interval: Duration::from_micros(25) };

/// A received frame.
pub(crate) struct Frame<'a> {
    pub(crate) bytes: &'a mut [u8],
    /// The port has checked the UDP checksum.
    pub(crate) verified: bool,
}

pub(crate) struct Ingress {
    reassembly: Reassembly,
    kernel: Allowance,
    /// Kept apart, because handsets lose the gateway if the kernel stops answering for its address.
    resolution: Allowance,
}

impl Ingress {
    pub(crate) fn new(meter: Meter) -> Self {
        Self { reassembly: Reassembly::new(meter), kernel: Allowance::default(), resolution: Allowance::default() }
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
            let message = Message::parse_arp(packet).filter(|_| link.ether_type == ethernet::ARP);
            return self.pass_on(now, message, link, packet, egress);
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
            let message = Message::parse_discovery(link.source, &header, payload);
            return self.pass_on(now, message, link, packet, egress);
        }

        let (bytes, reassembled) = match header.extent {
            Extent::Whole { .. } => (payload, false),
            Extent::Part(fragment) => (self.reassembly.add(now, &header, fragment, payload)?, true),
        };
        let datagram = udp::Datagram::parse(bytes).ok_or(Outcome::BadFrame)?;
        let to_port = datagram.destination_port();
        if !stage.owns(to_port) {
            police(&mut self.kernel, now)?;
            let (header, rest) = if reassembled { (Some(header), bytes) } else { (None, packet) };
            return to_kernel(&mut egress.link, link, header, rest);
        }
        if (reassembled || !frame.verified) && !datagram.is_intact(header.addresses) {
            return Err(Outcome::BadChecksum);
        }
        let from = SocketAddr::new(header.addresses.source(), datagram.source_port());
        Ok(stage.receive(Arrival { now, from, to_port, payload: datagram.payload() }, egress))
    }

    /// Gives the kernel a packet, and learns from it first if it is about address resolution.
    fn pass_on<L: Link>(
        &mut self,
        now: Instant,
        message: Option<Message>,
        link: ethernet::Header,
        packet: &[u8],
        egress: &mut Egress<L>,
    ) -> Ending {
        police(if message.is_some() { &mut self.resolution } else { &mut self.kernel }, now)?;
        if let Some(message) = message {
            egress.overhear(message);
        }
        to_kernel(&mut egress.link, link, None, packet)
    }
}

fn police(allowance: &mut Allowance, now: Instant) -> Result<(), Outcome> {
    allowance.spend(now, KERNEL_RATE).then_some(()).ok_or(Outcome::KernelTooFast)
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
