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
use crate::queue::FleetOutlet;
use crate::stage::{Arrival, Ending, Stage};

/// The kernel handles a frame on this thread, inside the write to the tap, so a flood of them would starve voice.
const KERNEL_RATE: Rate = Rate { burst: 4096, interval: Duration::from_micros(25) };
/// UDP to a port that is not the gateway's is mostly junk.
const STRAY_UDP_RATE: Rate = Rate { burst: 256, interval: Duration::from_micros(100) };

const MDNS_PORT: u16 = 5353;

/// Datagrams in reassembly.
const KNOWN_DATAGRAMS: usize = 128;
const STRANGERS_DATAGRAMS: usize = 32;

/// A received frame.
pub(crate) struct Frame<'a> {
    pub(crate) bytes: &'a mut [u8],
    /// The port has checked the UDP checksum.
    pub(crate) verified: bool,
}

/// What the hosts of known sources share, or what all other hosts do.
struct Budget {
    reassembly: Reassembly,
    kernel: Allowance,
    /// Kept apart, because handsets lose the gateway if the kernel stops answering for its address.
    resolution: Allowance,
    /// The fleet's UDP carries voice, so junk to other ports must not use up its share.
    fleet: Allowance,
}

pub(crate) struct Ingress {
    known: Budget,
    strangers: Budget,
    stray_udp: Allowance,
}

impl Ingress {
    pub(crate) fn new(meter: Meter) -> Self {
        let [known, strangers] = [KNOWN_DATAGRAMS, STRANGERS_DATAGRAMS].map(|room| Budget {
            reassembly: Reassembly::with_room(room, meter.clone()),
            kernel: Allowance::default(),
            resolution: Allowance::default(),
            fleet: Allowance::default(),
        });
        Self { known, strangers, stray_udp: Allowance::default() }
    }

    #[inline(always)]
    pub(crate) fn receive<L: Link>(
        &mut self,
        now: Instant,
        frame: Frame<'_>,
        stage: &mut Stage,
        egress: &mut Egress<L>,
    ) -> Outcome {
        if let Some(dropped) = self.screen(now, frame.bytes, stage, egress) {
            return dropped;
        }
        let (Ok(outcome) | Err(outcome)) = self.classify(now, frame, stage, egress);
        outcome
    }

    /// Drops most of a flood by its headers alone. Whatever it lets by is parsed again in full.
    #[inline(always)]
    fn screen<L: Link>(&self, now: Instant, frame: &[u8], stage: &Stage, egress: &Egress<L>) -> Option<Outcome> {
        let interface = &egress.interface;
        let (link, start) = ethernet::Header::parse(frame).filter(|(link, _)| interface.accepts(link))?;
        let (addresses, bytes) = ip::plain_udp(link.ether_type, &frame[start..])?;
        let datagram = udp::Datagram::parse(bytes).filter(|_| interface.has(addresses.destination()))?;
        // A copy of the screen for each family keeps an IPv4 address in one register.
        let screened = match addresses {
            ip::Addresses::V4(source, own) => stage.screen(arrival(now, ip::Addresses::V4(source, own), datagram)),
            ip::Addresses::V6(source, own) => stage.screen(arrival(now, ip::Addresses::V6(source, own), datagram)),
        };
        match screened.err()? {
            Outcome::PortClosed if link_port(egress) == Some(datagram.destination_port()) => None,
            Outcome::PortClosed => self.stray_udp.is_spent(now).then_some(Outcome::KernelTooFast),
            outcome => {
                if stage.copier.is_on() {
                    mirror(now, stage, link.ether_type, &frame[start..]);
                }
                Some(outcome)
            }
        }
    }

    #[inline(never)]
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
            let is_known = message.is_some_and(|message| stage.sources.knows_host(message.addresses.source()));
            return self.pass_on(now, is_known, message, link, packet, egress);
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
        let is_known = || stage.sources.knows_host(header.addresses.source());
        if header.protocol != ip::UDP {
            let message = Message::parse_discovery(link.source, &header, payload);
            return self.pass_on(now, is_known(), message, link, packet, egress);
        }
        // Another vehicle's packets come only out of the link.
        if egress.slot_at(header.addresses.source()).is_some() {
            return Err(Outcome::WrongSource);
        }
        if !egress.interface.has(header.addresses.destination()) {
            // Discovery, or what is sent to a vehicle for which this one stands in.
            let is_discovery = || udp::Datagram::parse(payload).is_some_and(|it| it.destination_port() == MDNS_PORT);
            if link_port(egress).is_some() && (ethernet::is_unicast(link.destination) || is_discovery()) {
                police(if is_known() { &mut self.known.fleet } else { &mut self.strangers.fleet }, now, KERNEL_RATE)?;
            } else {
                police(&mut self.stray_udp, now, STRAY_UDP_RATE)?;
            }
            return to_kernel(&mut egress.link, link, None, packet);
        }

        // Only a handset on the gateway itself has this address, and it does not come by the port.
        if egress.interface.has(header.addresses.source()) {
            return Err(Outcome::WrongSource);
        }

        let (bytes, reassembled) = match header.extent {
            Extent::Whole { .. } => (payload, false),
            Extent::Part(fragment) => {
                let reassembly = if is_known() { &mut self.known.reassembly } else { &mut self.strangers.reassembly };
                (reassembly.add(now, &header, fragment, payload)?, true)
            }
        };
        let datagram = udp::Datagram::parse(bytes).ok_or(Outcome::BadFrame)?;
        let arrival = arrival(now, header.addresses, datagram);
        if !stage.owns(arrival.to_port) {
            if link_port(egress) == Some(arrival.to_port) {
                police(if is_known() { &mut self.known.fleet } else { &mut self.strangers.fleet }, now, KERNEL_RATE)?;
            } else {
                police(&mut self.stray_udp, now, STRAY_UDP_RATE)?;
            }
            let (header, rest) = if reassembled { (Some(header), bytes) } else { (None, packet) };
            return to_kernel(&mut egress.link, link, header, rest);
        }
        if (reassembled || !frame.verified) && !datagram.is_intact(header.addresses) {
            return Err(Outcome::BadChecksum);
        }
        Ok(stage.receive(arrival, egress))
    }

    /// Gives the kernel a packet, and learns from it first if it is about address resolution.
    fn pass_on<L: Link>(
        &mut self,
        now: Instant,
        is_known: bool,
        message: Option<Message>,
        link: ethernet::Header,
        packet: &[u8],
        egress: &mut Egress<L>,
    ) -> Ending {
        let budget = if is_known { &mut self.known } else { &mut self.strangers };
        police(if message.is_some() { &mut budget.resolution } else { &mut budget.kernel }, now, KERNEL_RATE)?;
        if let Some(message) = message {
            egress.overhear(message);
            egress.link.overheard(message);
        }
        to_kernel(&mut egress.link, link, None, packet)
    }
}

/// The UDP port of the link to the other vehicles, if there is a fleet.
#[inline]
fn link_port<L>(egress: &Egress<L>) -> Option<u16> {
    egress.fleet.as_ref().and_then(FleetOutlet::port)
}

#[inline(always)]
fn arrival(now: Instant, addresses: ip::Addresses, datagram: udp::Datagram<'_>) -> Arrival<'_> {
    let from = SocketAddr::new(addresses.source(), datagram.source_port());
    Arrival { now, from, to_port: datagram.destination_port(), payload: datagram.payload() }
}

/// Shows a capture what the screen drops. Parsing again keeps the screen's own values in registers.
#[cold]
fn mirror(now: Instant, stage: &Stage, ether_type: u16, packet: &[u8]) -> Option<()> {
    let (addresses, bytes) = ip::plain_udp(ether_type, packet)?;
    let Arrival { from, to_port, payload, .. } = arrival(now, addresses, udp::Datagram::parse(bytes)?);
    stage.copier.received(to_port, from, payload);
    Some(())
}

fn police(allowance: &mut Allowance, now: Instant, rate: Rate) -> Result<(), Outcome> {
    allowance.spend(now, rate).then_some(()).ok_or(Outcome::KernelTooFast)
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
