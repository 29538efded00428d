//! The DPDK driver on a ring port whose far end is in this process. It needs no root, hugepages or tap.

use std::net::{IpAddr, SocketAddr};
use std::sync::mpsc;
use std::time::Instant;
use std::{collections::VecDeque, io};

use dpdk::{Receiver, Transmitter};
use wire::ethernet::{self, Mac};
use wire::ip::{self, Addresses, Extent};
use wire::neighbour::{self, Kind, Message};
use wire::udp;

use crate::control::PortPlan;
use crate::counters::Meter;
use crate::error::StartError;
use crate::frames::{Framing, Interface, MAX_MTU, Outgoing, Reassembly};
use crate::port::{PortDriver, VIRTUAL_MAC, open_virtual};
use crate::queue::CoreEnd;
use crate::thread::{FastPath, spawn};

/// Starts the fast path at `address`. `capture` sees every Ethernet frame that crosses the port, either way.
///
/// The kernel does not get the address, so there is no TCP. A process can start DPDK once.
pub fn start(
    address: IpAddr,
    sip_port: u16,
    ports: PortPlan,
    capture: impl FnMut(&[u8]) + Send + 'static,
) -> Result<(FastPath, CoreEnd, FarEnd), StartError> {
    let (hand_over, far_queues) = mpsc::sync_channel(1);
    let (fast_path, core) = spawn(sip_port, ports, move |engine| {
        // What is sent on a ring port's queue is received on the same one, so two queues crossed over make a cable.
        let ([near_receiver, far_receiver], [far_transmitter, near_transmitter]) = open_virtual("net_ring0")?;
        drop(hand_over.send((far_receiver, far_transmitter)));
        Ok(PortDriver::new((near_receiver, near_transmitter), Interface::flat(address, VIRTUAL_MAC), ports, engine))
    })?;
    let (receiver, transmitter) =
        far_queues.recv().map_err(io::Error::other).map_err(StartError::system("start the ring port"))?;
    let cable = Cable { transmitter, capture: Box::new(capture) };
    let reassembly = Reassembly::with_room(128, Meter::new());
    Ok((fast_path, core, FarEnd { receiver, cable, reassembly, arrived: VecDeque::new(), next_id: 0 }))
}

/// A UDP datagram that the gateway sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub payload: Vec<u8>,
}

type Capture = Box<dyn FnMut(&[u8]) + Send>;

struct Cable {
    transmitter: Transmitter,
    capture: Capture,
}

impl Cable {
    fn send(&mut self, length: usize, write: impl FnOnce(&mut [u8])) {
        if let Some(frame) = self.transmitter.frame(length) {
            write(&mut frame[..length]);
            (self.capture)(&frame[..length]);
        }
    }
}

/// The network behind the port. It stands for every host but the gateway, and answers ARP and neighbour discovery.
pub struct FarEnd {
    receiver: Receiver,
    cable: Cable,
    reassembly: Reassembly,
    arrived: VecDeque<Delivery>,
    next_id: u32,
}

impl FarEnd {
    /// Sends a datagram to the gateway, in fragments if it is longer than the MTU of 1500.
    pub fn send(&mut self, from: SocketAddr, to: SocketAddr, payload: &[u8]) -> io::Result<()> {
        let invalid = |cause: &str| io::Error::new(io::ErrorKind::InvalidInput, cause);
        let addresses = Addresses::new(from.ip(), to.ip()).ok_or_else(|| invalid("the addresses differ in family"))?;
        let (source, ether_type) = (mac_of(from.ip()), addresses.ether_type());
        let link = ethernet::Header { destination: VIRTUAL_MAC, source, vlan: None, ether_type };
        let framing = Framing { link, mtu: MAX_MTU, can_offload: false };
        self.next_id = self.next_id.wrapping_add(1);
        let datagram = Outgoing::new(framing, addresses, (from.port(), to.port()), self.next_id, payload);
        for piece in datagram.ok_or_else(|| invalid("the payload is too long for UDP"))?.frames() {
            self.cable.send(piece.size(), |frame| piece.write(frame));
        }
        match self.cable.transmitter.flush() {
            (_, 0) => Ok(()),
            _ => Err(io::Error::new(io::ErrorKind::WouldBlock, "the ring to the gateway is full")),
        }
    }

    /// The next datagram from the gateway. A ring wakes nobody, so call this about once a millisecond.
    pub fn recv(&mut self) -> Option<Delivery> {
        while self.arrived.is_empty() {
            let burst = self.receiver.receive();
            if burst.len() == 0 {
                break;
            }
            for (frame, _) in burst {
                (self.cable.capture)(frame);
                self.arrived.extend(accept(frame, &mut self.cable, &mut self.reassembly));
            }
            self.cable.transmitter.flush();
        }
        self.arrived.pop_front()
    }
}

/// Like a real host, it takes only what is addressed to it and has a good checksum.
fn accept(frame: &[u8], cable: &mut Cable, reassembly: &mut Reassembly) -> Option<Delivery> {
    let (link, start) = ethernet::Header::parse(frame)?;
    let packet = &frame[start..];
    if link.ether_type == ethernet::ARP {
        return answer(Message::parse_arp(packet)?, cable);
    }
    let (header, span) = ip::Header::parse(link.ether_type, packet).ok()?;
    let bytes = match header.extent {
        _ if header.protocol != ip::UDP => {
            return answer(Message::parse_discovery(link.source, &header, &packet[span])?, cable);
        }
        Extent::Whole { .. } => &packet[span],
        Extent::Part(fragment) => reassembly.add(Instant::now(), &header, fragment, &packet[span]).ok()?,
    };
    let datagram = udp::Datagram::parse(bytes).filter(|datagram| datagram.is_intact(header.addresses))?;
    let from = SocketAddr::new(header.addresses.source(), datagram.source_port());
    let to = SocketAddr::new(header.addresses.destination(), datagram.destination_port());
    (link.destination == mac_of(to.ip())).then(|| Delivery { from, to, payload: datagram.payload().to_vec() })
}

/// Answers a query, which delivers nothing.
fn answer(query: Message, cable: &mut Cable) -> Option<Delivery> {
    let addresses = Addresses::new(query.addresses.destination(), query.sender())?;
    let answer = Message { kind: Kind::Answer, addresses, mac: mac_of(addresses.source()) };
    let mut room = [0; neighbour::MAX_FRAME];
    let frame = answer.write(query.mac, None, &mut room);
    cable.send(frame.len(), |copy| copy.copy_from_slice(frame));
    None
}

fn mac_of(host: IpAddr) -> Mac {
    let [a, b, c, d] = match host {
        IpAddr::V4(host) => host.octets(),
        IpAddr::V6(host) => (host.to_bits() as u32).to_be_bytes(),
    };
    [0x02, 0, a, b, c, d]
}
