//! From datagrams to frames: routing, next-hop resolution, and the fan-out's header templates.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use contract::{LegId, PortPlan, Slot, Stream};

use wire::dscp;
use wire::ethernet::{self, Mac};
use wire::ip::Addresses;
use wire::neighbour::{self, Kind, Message};
use wire::udp;

use super::compose::{Framing, Outgoing, udp_over_ip};
use super::neighbours::{Lookup, Neighbours};
use super::template::{Copies, LONGEST_HEADERS, Template};
use super::{Interface, Link};
use crate::counters::{Meter, Tally};
use crate::queue::{Crossing, FleetOutlet};
use crate::stage::{Listener, Network, is_unicast};

const SWEEP: Duration = Duration::from_millis(250);

pub(crate) struct Egress<L> {
    pub(crate) link: L,
    pub(crate) fleet: Option<FleetOutlet>,
    pub(super) interface: Interface,
    neighbours: Neighbours,
    next_sweep: Option<Instant>,
    /// By leg. Like the table of legs, it takes memory only as far as it is used.
    templates: Vec<Template>,
    ports: PortPlan,
    first_port: u16,
    /// Advances when a neighbour may have changed, which makes every template look its neighbour up again.
    epoch: u64,
    next_id: u32,
    meter: Meter,
}

impl<L: Link> Egress<L> {
    pub(crate) fn new(link: L, interface: Interface, ports: PortPlan, meter: Meter) -> Self {
        Self {
            link,
            fleet: None,
            interface,
            neighbours: Neighbours::new(),
            next_sweep: None,
            templates: Vec::with_capacity(ports.legs().into()),
            ports,
            first_port: ports.port(LegId(0), Stream::Rtp),
            epoch: 1,
            // The kernel sends from the same address, and a restart must not repeat the last run's IDs.
            next_id: std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ()) as u32,
            meter,
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.next_sweep
    }

    pub(crate) fn tick(&mut self, now: Instant) {
        if self.next_sweep.is_some_and(|next| now < next) {
            return;
        }
        self.next_sweep = Some(now + SWEEP);
        self.epoch += 1;
        let lost = self.neighbours.sweep(|hop| query(&mut self.link, &self.interface, &self.meter, hop));
        self.meter.add(Tally::Unresolved, lost);
    }

    #[cfg(any(feature = "dpdk", test))]
    pub(crate) fn set_mtu(&mut self, mtu: usize) {
        // The least that IPv4 allows a link, which still leaves a fragment of either family room for data.
        let mtu = mtu.max(68);
        self.epoch += u64::from(std::mem::replace(&mut self.interface.mtu, mtu) != mtu);
    }

    /// Learns from ARP or neighbour discovery. Whoever asks for our address is about to be sent something (RFC 826).
    pub(crate) fn overhear(&mut self, message: Message) {
        let asks_for_us = message.kind == Kind::Query && self.interface.has(message.addresses.destination());
        let sender = message.sender();
        let is_neighbour = self.interface.toward(sender).and_then(|own| own.next_hop(sender)) == Some(sender);
        if ethernet::is_unicast(message.mac) && is_neighbour {
            let moved = self.neighbours.learn(sender, message.mac, asks_for_us, |frame| self.link.send(frame));
            self.epoch += u64::from(moved);
        }
    }

    /// Sends a frame that the kernel made, tagging it if the link is a VLAN.
    pub(crate) fn send_from_kernel(&mut self, frame: &[u8]) {
        self.meter.note(Tally::FromKernel);
        let Some((header, start)) = ethernet::Header::parse(frame) else { return };
        let (header, payload) = (ethernet::Header { vlan: self.interface.vlan, ..header }, &frame[start..]);
        if payload.len() > self.interface.mtu {
            // The port would lose it without a word.
            return self.meter.note(Tally::SendFailed);
        }
        if let Some(room) = self.link.frame(header.size() + payload.len()) {
            header.write(room)[..payload.len()].copy_from_slice(payload);
            dscp::copy_to_vlan_tag(&mut room[..header.size() + payload.len()]);
        }
    }

    #[inline]
    pub(super) fn slot_at(&self, address: IpAddr) -> Option<Slot> {
        self.fleet.as_ref()?.slot_at(address)
    }

    /// Another vehicle has no route: its packets go into the link.
    fn route(&self, to: SocketAddr) -> Option<(Addresses, IpAddr)> {
        let is_on_wire = is_unicast(to) && self.slot_at(to.ip()).is_none();
        let own = self.interface.toward(to.ip()).filter(|_| is_on_wire)?;
        Some((Addresses::new(own.address, to.ip())?, own.next_hop(to.ip())?))
    }

    fn resolve(&mut self, hop: IpAddr) -> Option<Mac> {
        match self.neighbours.look_up(hop) {
            Lookup::Known(mac) => return Some(mac),
            Lookup::New => query(&mut self.link, &self.interface, &self.meter, hop),
            Lookup::Pending | Lookup::TableFull => {}
        }
        None
    }

    fn try_send(&mut self, from_port: u16, to: SocketAddr, payload: &[u8]) -> Result<(), Tally> {
        let Some((addresses, hop)) = self.route(to) else {
            if let (Some(slot), Some(fleet)) = (self.slot_at(to.ip()).filter(|_| is_unicast(to)), &mut self.fleet) {
                self.meter.note(fleet.send(Crossing::new(slot, from_port, to.port()), payload));
                return Ok(());
            }
            let is_taken = to.ip() == self.interface.address && self.link.to_host(from_port, to.port(), payload);
            return if is_taken { Ok(()) } else { Err(Tally::NoRoute) };
        };
        let mac = self.resolve(hop);
        let link = self.interface.header_to(mac.unwrap_or_default(), addresses);
        let can_offload = mac.is_some() && self.interface.finishes_checksums;
        let framing = Framing { link, mtu: self.interface.mtu, can_offload };
        self.next_id = self.next_id.wrapping_add(1);
        let datagram = Outgoing::new(framing, addresses, (from_port, to.port()), self.next_id, payload);
        let datagram = datagram.ok_or(Tally::SendFailed)?;
        if mac.is_none() && !self.neighbours.can_hold(hop, datagram.frames().len()) {
            return Err(Tally::Unresolved);
        }
        let dscp = self.interface.marking.of(self.ports.locate(from_port).map(|(_, stream)| stream));
        for piece in datagram.frames() {
            let room = match mac {
                Some(_) => self.link.frame(piece.size()).map(|room| &mut room[..]),
                None => self.neighbours.hold(hop, piece.size()),
            };
            // The link counts a frame that it has no buffer for.
            let Some(room) = room else { return Ok(()) };
            piece.write(room);
            dscp.mark(room);
        }
        if datagram.offloaded {
            self.link.offload_checksum(datagram.header_sizes());
        }
        Ok(())
    }

    /// Returns `None` if the packet must take the general path, because it needs fragmenting or its hop is unknown.
    #[cold]
    #[inline(never)]
    fn make_template(&mut self, index: usize, from_port: u16, to: SocketAddr, payload_length: usize) -> Option<()> {
        let (addresses, hop) = self.route(to)?;
        let (ip, length) = (udp_over_ip(addresses, None), udp::HEADER + payload_length);
        let mac = self.resolve(hop).filter(|_| ip.size() + length <= self.interface.mtu)?;
        let (udp, sum) = udp::header(addresses, from_port, to.port(), payload_length);
        let mut headers = [0; LONGEST_HEADERS];
        let rest = ip.write(self.interface.header_to(mac, addresses).write(&mut headers), length);
        rest[..udp::HEADER].copy_from_slice(&udp);
        self.interface.marking.voice.mark(&mut headers);
        let epoch = self.epoch_of(to.is_ipv4() == self.interface.address.is_ipv4());
        let template = Template { headers, sum: sum.fold(), payload_length: payload_length as u16, epoch };
        self.templates.resize(self.templates.len().max(index + 1), Template { epoch: 0, ..template });
        self.templates[index] = template;
        Some(())
    }

    /// The two IP versions differ in it, so that a leg that changes version never has its old headers read as new ones.
    #[inline(always)]
    fn epoch_of(&self, is_first_address: bool) -> u64 {
        if is_first_address { self.epoch } else { !self.epoch }
    }

    #[inline(always)]
    fn send_copy(&mut self, packet: &[u8], copies: &Copies<'_>, is_first_address: bool, listener: Listener<'_>) {
        let index = usize::from((listener.from_port - self.first_port) / PortPlan::PORTS_PER_LEG);
        let epoch = self.epoch_of(is_first_address);
        let fits = self.templates.get(index).is_some_and(|template| copies.fit(template, epoch, listener.to));
        if !fits && self.make_template(index, listener.from_port, *listener.to, packet.len()).is_none() {
            self.send_to_listener(packet, listener);
        } else if let Some(frame) = self.link.frame(copies.frame_length()) {
            copies.write(&self.templates[index], listener.second_octet, frame);
        }
    }

    #[inline(never)]
    fn fan_out_in_both_versions<'a>(&mut self, packet: &[u8], listeners: impl Iterator<Item = Listener<'a>>) {
        let is_ipv4 = self.interface.address.is_ipv4();
        let [first, second] = [is_ipv4, !is_ipv4].map(|it| Copies::of(packet, self.interface.headers_size(it)));
        for listener in listeners {
            let is_first = listener.to.is_ipv4() == is_ipv4;
            self.send_copy(packet, if is_first { &first } else { &second }, is_first, listener);
        }
    }
}

fn query(link: &mut impl Link, interface: &Interface, meter: &Meter, hop: IpAddr) {
    if let Some(addresses) = interface.toward(hop).and_then(|own| Addresses::new(own.address, hop)) {
        let query = Message { kind: Kind::Query, addresses, mac: interface.mac };
        link.send(query.write(ethernet::BROADCAST, interface.vlan, &mut [0; neighbour::MAX_FRAME]));
        meter.note(Tally::NeighbourQueries);
    }
}

impl<L: Link> Network for Egress<L> {
    fn send(&mut self, from_port: u16, to: SocketAddr, payload: &[u8]) {
        if let Err(cause) = self.try_send(from_port, to, payload) {
            self.meter.note(cause);
        }
    }

    fn send_to_stranger(&mut self, from_port: u16, to: SocketAddr, payload: &[u8]) {
        match self.route(to) {
            Some((_, hop)) if !self.neighbours.can_spare(hop) => self.meter.note(Tally::Unresolved),
            _ => self.send(from_port, to, payload),
        }
    }

    /// A copy costs a few moves and one addition: the payload is summed once, and the rest comes from the template.
    fn fan_out<'a>(&mut self, packet: &[u8], listeners: impl Iterator<Item = Listener<'a>>) {
        if self.interface.second_address.is_some() {
            return self.fan_out_in_both_versions(packet, listeners);
        }
        let copies = Copies::of(packet, self.interface.headers_size(self.interface.address.is_ipv4()));
        for listener in listeners {
            self.send_copy(packet, &copies, true, listener);
        }
    }
}
