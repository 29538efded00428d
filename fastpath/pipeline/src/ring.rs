//! The DPDK driver on a ring port whose far end is in this process. It needs no root, hugepages or tap.
//!
//! The same far end can stand behind any other port, with the gateway in another process.

use std::net::{IpAddr, SocketAddr};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{collections::VecDeque, io};

use contract::PortPlan;
use dpdk::{Eal, Port, Receiver, Transmitter, WakeSource};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use wire::ethernet::{self, Mac};
use wire::ip::{self, Addresses, Extent};
use wire::neighbour::{self, Kind, Message};
use wire::udp;

use crate::counters::Meter;
use crate::error::StartError;
use crate::frames::{Framing, Interface, MAX_MTU, Outgoing, Reassembly};
use crate::port::{PortDriver, VIRTUAL_MAC, open_virtual};
use crate::queue::CoreEnd;
use crate::thread::{FastPath, spawn};

const QUERIES: usize = 100;
const QUERY_INTERVAL: Duration = Duration::from_millis(50);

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
    let (capture, is_ours) = (Box::new(capture), Box::new(|_| true));
    let cable = Cable { transmitter, capture, is_ours, port_mac: None, gateway: (address, VIRTUAL_MAC) };
    Ok((fast_path, core, FarEnd::new(receiver, cable)))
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
    is_ours: Box<dyn Fn(IpAddr) -> bool + Send>,
    /// A real port takes frames only for its own address, so every host has that one.
    port_mac: Option<Mac>,
    /// The MAC address is zero until the gateway has answered.
    gateway: (IpAddr, Mac),
}

impl Cable {
    fn mac_of(&self, host: IpAddr) -> Mac {
        self.port_mac.unwrap_or_else(|| mac_of(host))
    }

    fn tell(&mut self, kind: Kind, addresses: Addresses, asker: Mac) {
        let message = Message { kind, addresses, mac: self.mac_of(addresses.source()) };
        let mut room = [0; neighbour::MAX_FRAME];
        let frame = message.write(asker, None, &mut room);
        self.send(frame.len(), |copy| copy.copy_from_slice(frame));
    }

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
    wake: Option<WakeSource>,
    cable: Cable,
    reassembly: Reassembly,
    arrived: VecDeque<Delivery>,
    next_id: u32,
}

impl FarEnd {
    fn new(receiver: Receiver, cable: Cable) -> Self {
        let reassembly = Reassembly::with_room(128, Meter::new());
        Self { receiver, wake: None, cable, reassembly, arrived: VecDeque::new(), next_id: 0 }
    }

    /// Stands for the hosts that `is_ours`, of which `first` is one, on the first port that DPDK finds. Returns once
    /// the gateway has answered on that link.
    pub fn attach(
        eal: &[String],
        gateway: IpAddr,
        first: IpAddr,
        is_ours: impl Fn(IpAddr) -> bool + Send + 'static,
    ) -> Result<Self, StartError> {
        let silence = || StartError::BadSetting(format!("{gateway} does not answer {first} on this port"));
        let addresses = Addresses::new(first, gateway).ok_or_else(silence)?;
        let opened = Eal::init(eal).and_then(|eal| Port::open(eal, gateway.is_ipv6()));
        let (port, ([receiver], [transmitter])) = opened.map_err(|error| StartError::Dpdk(error.to_string()))?;
        let port_mac = Some(port.mac()).filter(|&mac| ethernet::is_unicast(mac));
        let (capture, is_ours) = (Box::new(|_: &[u8]| {}), Box::new(is_ours));
        let cable = Cable { transmitter, capture, is_ours, port_mac, gateway: (gateway, Mac::default()) };
        let mut far_end = Self::new(receiver, cable);
        for _ in 0..QUERIES {
            far_end.cable.tell(Kind::Query, addresses, ethernet::BROADCAST);
            far_end.flush();
            std::thread::sleep(QUERY_INTERVAL);
            std::iter::from_fn(|| far_end.recv()).take(usize::from(u16::MAX)).for_each(drop);
            if ethernet::is_unicast(far_end.cable.gateway.1) {
                return Ok(far_end);
            }
        }
        Err(silence())
    }

    /// Sleeps until a frame arrives, or for `longest`. Returns false at once on a port that is not sure to wake it.
    pub fn await_frame(&mut self, longest: Duration) -> bool {
        let Some(wake) = &mut self.wake else {
            // Frames that came before the source was made raise nothing, so the caller first looks again.
            self.wake = self.receiver.wake_source().filter(|wake| wake.interrupt_spacing().is_none());
            return self.wake.is_some();
        };
        // An interrupted sleep is only a short one.
        let _ = poll(&mut [PollFd::new(wake, PollFlags::IN)], Timespec::try_from(longest).ok().as_ref());
        wake.clear();
        true
    }

    /// The source and the destination of a frame from `host` to the gateway.
    pub fn macs(&self, host: IpAddr) -> (Mac, Mac) {
        (self.cable.mac_of(host), self.cable.gateway.1)
    }

    /// The frame waits for [`FarEnd::flush`].
    pub fn queue_frame(&mut self, frame: &[u8]) {
        self.cable.send(frame.len(), |copy| copy.copy_from_slice(frame));
    }

    /// Returns how many frames the port took and how many it refused.
    pub fn flush(&mut self) -> (usize, usize) {
        self.cable.transmitter.flush()
    }

    /// Sends a datagram to the gateway, in fragments if it is longer than the MTU of 1500.
    pub fn send(&mut self, from: SocketAddr, to: SocketAddr, payload: &[u8]) -> io::Result<()> {
        let invalid = |cause: &str| io::Error::new(io::ErrorKind::InvalidInput, cause);
        let addresses = Addresses::new(from.ip(), to.ip()).ok_or_else(|| invalid("the addresses differ in family"))?;
        let ((source, destination), ether_type) = (self.macs(from.ip()), addresses.ether_type());
        let link = ethernet::Header { destination, source, vlan: None, ether_type };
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
    (link.destination == cable.mac_of(to.ip())).then(|| Delivery { from, to, payload: datagram.payload().to_vec() })
}

/// Learns from a message and answers a query, which delivers nothing.
fn answer(message: Message, cable: &mut Cable) -> Option<Delivery> {
    if message.sender() == cable.gateway.0 {
        cable.gateway.1 = message.mac;
    }
    let wanted = message.addresses.destination();
    if message.kind == Kind::Query && (cable.is_ours)(wanted) {
        cable.tell(Kind::Answer, Addresses::new(wanted, message.sender())?, message.mac);
    }
    None
}

fn mac_of(host: IpAddr) -> Mac {
    let [a, b, c, d] = match host {
        IpAddr::V4(host) => host.octets(),
        IpAddr::V6(host) => (host.to_bits() as u32).to_be_bytes(),
    };
    [0x02, 0, a, b, c, d]
}
