//! The frame layer and the real queues, on a link that records without allocating.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use contract::{Command, Event, Format, LegConfig, LegId, Stream};
use wire::ethernet::{self, Mac};
use wire::ip::Addresses;
use wire::neighbour::{self, Kind, Message};

use super::scene::{CALL, SIP_PORT, ports};
use crate::frames::{Egress, FRAME_ROOM, Frame, Framing, Ingress, Interface, Link, Outgoing};
use crate::thread::Engine;
use crate::{CoreEnd, Outcome, Tally};

pub(super) const GATEWAY_MAC: Mac = [2, 0, 0, 0, 0, 1];

pub(super) struct TestLink {
    frames: Vec<([u8; FRAME_ROOM], usize)>,
    /// The last frame given to the kernel.
    pub(super) kernel: Vec<u8>,
    pub(super) offloads: Vec<(u8, u8)>,
}

impl Link for TestLink {
    fn frame(&mut self, length: usize) -> Option<&mut [u8; FRAME_ROOM]> {
        self.frames.push(([0xaa; FRAME_ROOM], length));
        self.frames.last_mut().map(|(frame, _)| frame)
    }

    fn offload_checksum(&mut self, header_sizes: (u8, u8)) {
        self.offloads.push(header_sizes);
    }

    fn to_kernel(&mut self, parts: [&[u8]; 2]) -> bool {
        self.kernel.clear();
        parts.iter().for_each(|part| self.kernel.extend_from_slice(part));
        true
    }
}

pub(super) fn ipv4() -> Interface {
    Interface { prefix_len: 24, ..Interface::flat([192, 0, 2, 1].into(), GATEWAY_MAC) }
}

pub(super) fn ipv6() -> Interface {
    Interface { prefix_len: 64, ..Interface::flat("2001:db8::1".parse().unwrap(), GATEWAY_MAC) }
}

/// Both families, with and without a VLAN.
pub(super) fn every_interface() -> [Interface; 4] {
    let tagged = |interface| Interface { vlan: Some(42), ..interface };
    [ipv4(), ipv6(), tagged(ipv4()), tagged(ipv6())]
}

pub(super) fn mac(host: u8) -> Mac {
    [2, 0, 0, 0, 1, host]
}

pub(super) struct Lan {
    pub(super) interface: Interface,
    pub(super) engine: Engine,
    pub(super) core: CoreEnd,
    pub(super) egress: Egress<TestLink>,
    ingress: Ingress,
    now: Instant,
    next_id: u32,
}

impl Lan {
    pub(super) fn new(interface: Interface) -> Self {
        let (engine, core, _) = Engine::new(SIP_PORT, ports()).unwrap();
        let link = TestLink { frames: Vec::with_capacity(4096), kernel: Vec::with_capacity(1 << 17), offloads: vec![] };
        let mut egress = Egress::new(link, interface, ports(), engine.meter.clone());
        egress.fleet = engine.to_fleet.take();
        let ingress = Ingress::new(engine.meter.clone());
        Self { interface, engine, core, egress, ingress, now: Instant::now(), next_id: 0 }
    }

    /// A port of the host whose address ends in this byte.
    pub(super) fn host(&self, host: u8) -> SocketAddr {
        let address: IpAddr = match self.interface.address {
            IpAddr::V4(own) => std::net::Ipv4Addr::from_bits(own.to_bits() & !0xff | u32::from(host)).into(),
            IpAddr::V6(own) => std::net::Ipv6Addr::from_bits(own.to_bits() & !0xff | u128::from(host)).into(),
        };
        SocketAddr::new(address, 4000)
    }

    fn addresses_from(&self, host: u8) -> Addresses {
        Addresses::new(self.host(host).ip(), self.interface.address).unwrap()
    }

    /// The frames of a datagram from a host.
    pub(super) fn frames_from(&mut self, host: u8, to_port: u16, payload: &[u8]) -> Vec<Vec<u8>> {
        self.frames_between(self.addresses_from(host), host, to_port, payload)
    }

    /// The same, with any addresses.
    pub(super) fn frames_between(
        &mut self,
        addresses: Addresses,
        host: u8,
        to_port: u16,
        payload: &[u8],
    ) -> Vec<Vec<u8>> {
        let vlan = self.interface.vlan;
        let link =
            ethernet::Header { destination: GATEWAY_MAC, source: mac(host), vlan, ether_type: addresses.ether_type() };
        let framing = Framing { link, mtu: self.interface.mtu, can_offload: false };
        self.next_id += 1;
        let datagram = Outgoing::new(framing, addresses, (4000, to_port), self.next_id, payload).unwrap();
        let frames = datagram.frames().map(|piece| {
            let mut frame = vec![0; piece.size()];
            piece.write(&mut frame);
            frame
        });
        frames.collect()
    }

    pub(super) fn resolution(&self, kind: Kind, host: u8, mac: Mac) -> Vec<u8> {
        let message = Message { kind, addresses: self.addresses_from(host), mac };
        message.write(GATEWAY_MAC, self.interface.vlan, &mut [0; neighbour::MAX_FRAME]).into()
    }

    /// The host asks for the gateway's address, which makes it known.
    pub(super) fn meet(&mut self, host: u8) {
        self.deliver(&mut self.resolution(Kind::Query, host, mac(host)));
    }

    pub(super) fn deliver(&mut self, bytes: &mut [u8]) -> Outcome {
        self.ingress.receive(self.now, Frame { bytes, verified: false }, &mut self.engine.stage, &mut self.egress)
    }

    pub(super) fn deliver_all(&mut self, mut frames: Vec<Vec<u8>>) -> Vec<Outcome> {
        frames.iter_mut().map(|frame| self.deliver(frame)).collect()
    }

    pub(super) fn send_to_leg(&mut self, host: u8, stream: Stream, payload: &[u8]) -> Vec<Outcome> {
        let frames = self.frames_from(host, ports().port(LegId(host.into()), stream), payload);
        self.deliver_all(frames)
    }

    pub(super) fn apply_commands(&mut self) {
        self.engine.apply_commands(self.now, &mut self.egress);
    }

    pub(super) fn apply(&mut self, command: Command) {
        self.core.send(command).unwrap();
        self.apply_commands();
    }

    /// Queues the commands that put a host in the call with its gate open, on the leg of the same number.
    pub(super) fn queue_join(&mut self, host: u8, format: Format) {
        let (leg, at) = (LegId(host.into()), self.host(host));
        let config = LegConfig { rtp: at, rtcp: at, floor: Some(at), signalling: at.ip(), format, listens: true };
        self.core.send(Command::OpenLeg { leg, config }).unwrap();
        self.core.send(Command::Attach { leg, call: CALL, catch_up: true }).unwrap();
        self.core.send(Command::SetGate { leg, open: true }).unwrap();
    }

    pub(super) fn join(&mut self, host: u8, format: Format) {
        self.queue_join(host, format);
        self.apply_commands();
    }

    pub(super) fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        self.egress.tick(self.now);
        while let Some(deadline) = self.egress.deadline().filter(|&deadline| deadline <= end) {
            self.now = deadline;
            self.engine.stage.tick(self.now, &mut self.egress);
            self.egress.tick(self.now);
        }
        self.now = end;
    }

    pub(super) fn sent(&mut self) -> Vec<Vec<u8>> {
        self.egress.link.frames.drain(..).map(|(frame, length)| frame[..length].into()).collect()
    }

    pub(super) fn tally(&self, tally: Tally) -> u64 {
        self.engine.meter.read().tally(tally)
    }

    pub(super) fn sip_received(&mut self) -> Option<Vec<u8>> {
        self.core.recv().and_then(|event| if let Event::Sip { message, .. } = event { Some(message) } else { None })
    }
}

/// An INVITE of exactly this length.
pub(super) fn invite(length: usize) -> Vec<u8> {
    let start = b"INVITE sip:a@b SIP/2.0\r\n\r\n".iter().copied();
    start.chain((0..).map(|index: usize| b'a' + (index % 23) as u8)).take(length).collect()
}
