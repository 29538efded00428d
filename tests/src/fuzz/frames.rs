//! Ethernet, VLAN, ARP, neighbour discovery, IP, reassembly and UDP, into a fast path that has a call.
//!
//! The first byte chooses the link. Each step is a byte of flags and a frame.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use pipeline::control::{CallId, Command, Format, LegConfig, LegId, PortPlan, SourceKind, Stream};
use pipeline::{InMemoryPort, Outcome};
use wire::amr::Packing;
use wire::checksum::Sum;
use wire::ethernet::{self, Mac};
use wire::ip::{self, Addresses, Extent, Fragment};
use wire::neighbour::{self, Kind, Message};
use wire::udp;

use super::{STEP, samples, steps};

const GATEWAY: u8 = 1;
const TALKER: u8 = 10;
const LISTENER: u8 = 11;
const STRANGER: u8 = 99;
const SIP_PORT: u16 = 5060;
const MEDIA_PORT: u16 = 20_000;
const HANDSET_PORT: u16 = 4000;

/// Flags: the checksums are made right, which no mutation would manage; the frame is the kernel's; a second passes.
const MEND: u8 = 1;
const FROM_KERNEL: u8 = 2;
const WAIT: u8 = 4;

/// Bit 0 is IPv6, and bit 1 a VLAN.
#[derive(Clone, Copy)]
struct Link(u8);

impl Link {
    fn vlan(self) -> Option<u16> {
        (self.0 & 2 != 0).then_some(42)
    }

    fn address(self, host: u8) -> IpAddr {
        match self.0 & 1 {
            0 => Ipv4Addr::new(192, 0, 2, host).into(),
            _ => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host.into()).into(),
        }
    }

    fn toward_gateway(self, host: u8) -> Addresses {
        Addresses::new(self.address(host), self.address(GATEWAY)).expect("they are of one family")
    }

    fn resolution(self, kind: Kind, host: u8) -> Vec<u8> {
        let message = Message { kind, addresses: self.toward_gateway(host), mac: mac(host) };
        message.write(mac(GATEWAY), self.vlan(), &mut [0; neighbour::MAX_FRAME]).to_vec()
    }

    /// The frames of a datagram, with at most `piece` bytes of it in each.
    fn frames(self, host: u8, to_port: u16, payload: &[u8], piece: usize) -> Vec<Vec<u8>> {
        let addresses = self.toward_gateway(host);
        let (mut header, sum) = udp::header(addresses, HANDSET_PORT, to_port, payload.len());
        header[udp::CHECKSUM_AT..].copy_from_slice(&(sum + Sum::of(payload)).finish());
        let datagram = [&header, payload].concat();
        let (destination, source, ether_type) = (mac(GATEWAY), mac(host), addresses.ether_type());
        let link = ethernet::Header { destination, source, vlan: self.vlan(), ether_type };
        let frame = |(index, bytes): (usize, &[u8])| {
            let fragment = Fragment { id: 1, offset: index * piece, more: (index + 1) * piece < datagram.len() };
            let extent = if datagram.len() > piece { Extent::Part(fragment) } else { Extent::Whole { id: None } };
            let ip = ip::Header { addresses, protocol: ip::UDP, hop_limit: 64, extent };
            let mut frame = vec![0; link.size() + ip.size() + bytes.len()];
            ip.write(link.write(&mut frame), bytes.len()).copy_from_slice(bytes);
            frame
        };
        datagram.chunks(piece).enumerate().map(frame).collect()
    }

    /// The talker has the floor, and the listener has the other packing.
    fn port_in_call(self, now: Instant) -> InMemoryPort {
        let ports = PortPlan::new(MEDIA_PORT, MEDIA_PORT + 15).expect("the range holds four legs");
        let mut port = InMemoryPort::new((self.address(GATEWAY), SIP_PORT).into(), mac(GATEWAY), self.vlan(), ports);
        for (leg, host, packing) in [(0, TALKER, Packing::OctetAligned), (1, LISTENER, Packing::BandwidthEfficient)] {
            let (leg, at) = (LegId(leg), SocketAddr::new(self.address(host), HANDSET_PORT));
            let format = Format::AmrWb { payload_type: 104, packing };
            let config = LegConfig { rtp: at, rtcp: at, floor: Some(at), signalling: at.ip(), format, listens: true };
            port.apply(now, &Command::Know { source: at, standing: SourceKind::Handset });
            port.apply(now, &Command::OpenLeg { leg, config });
            port.apply(now, &Command::Attach { leg, call: CallId(0), catch_up: false });
            port.apply(now, &Command::SetGate { leg, open: host == TALKER });
        }
        port
    }
}

fn mac(host: u8) -> Mac {
    [2, 0, 0, 0, 0, host]
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let options = b"OPTIONS sip:a SIP/2.0\r\nVia: SIP/2.0/UDP a\r\nCall-ID: 1\r\n\r\n";
    let floor_request = wire::floor::Message::new(wire::floor::Kind::Request, 7).encode();
    let mut seeds = Vec::new();
    for link in (0..4).map(Link) {
        let media = |stream: Stream, payload: &[u8]| link.frames(TALKER, MEDIA_PORT + stream as u16, payload, 1400);
        let voice = media(Stream::Rtp, &samples::voice());
        let stories = [
            [voice.clone(), vec![link.resolution(Kind::Answer, LISTENER)], voice].concat(),
            [vec![link.resolution(Kind::Query, LISTENER)], media(Stream::Rtcp, samples::SENDER_REPORT)].concat(),
            [media(Stream::Floor, &floor_request), media(Stream::Floor, &samples::ice_check())].concat(),
            link.frames(TALKER, SIP_PORT, options, 24),
            link.frames(STRANGER, 53, options, 32),
            link.frames(STRANGER, SIP_PORT, samples::STUN_KEEP_ALIVE, 1400),
        ];
        let step = |frame: Vec<u8>| [vec![MEND], frame, STEP.to_vec()].concat();
        seeds.extend(stories.map(|frames| [link.0].into_iter().chain(frames.into_iter().flat_map(step)).collect()));
    }
    seeds
}

pub(super) fn run(input: &[u8]) {
    drop(play(input));
}

fn play(input: &[u8]) -> Vec<Outcome> {
    let Some((&link, input)) = input.split_first() else { return Vec::new() };
    let (link, mut now, mut outcomes) = (Link(link), Instant::now(), Vec::new());
    let mut port = link.port_in_call(now);
    for (&flags, frame) in steps(input).filter_map(<[u8]>::split_first) {
        let mut frame = frame.to_vec();
        if flags & MEND != 0 {
            mend_checksums(&mut frame);
        }
        now += Duration::from_secs((flags & WAIT != 0).into());
        if flags & FROM_KERNEL != 0 {
            port.send_from_kernel(&frame);
            assert!(port.take_sent().len() <= 1);
            continue;
        }
        let outcome = port.receive(now, &mut frame);
        if outcome == Outcome::VoiceForwarded {
            assert_eq!(packet_of(&frame).map(|(header, _)| header.addresses), Some(link.toward_gateway(TALKER)));
        }
        port.take_sent().iter().for_each(|sent| check_sent(link, sent));
        outcomes.push(outcome);
    }
    outcomes
}

/// The IP header of a frame, and where its payload lies in the frame.
fn packet_of(frame: &[u8]) -> Option<(ip::Header, ip::Span)> {
    let (link, start) = ethernet::Header::parse(frame)?;
    let (header, span) = ip::Header::parse(link.ether_type, &frame[start..]).ok()?;
    Some((header, start + span.start..start + span.end))
}

fn mend_checksums(frame: &mut [u8]) -> Option<()> {
    let mend = |bytes: &mut [u8], at: usize, pseudo_header: Sum| {
        bytes.get_mut(at..at + 2)?.fill(0);
        let checksum = (pseudo_header + Sum::of(bytes)).finish();
        bytes[at..at + 2].copy_from_slice(&checksum);
        Some(())
    };
    let (link, start) = ethernet::Header::parse(frame)?;
    if link.ether_type == ethernet::IPV4 {
        let length = 4 * usize::from(frame.get(start)? & 0x0f);
        mend(frame.get_mut(start..start + length)?, 10, Sum::word(0))?;
    }
    let (header, span) = packet_of(frame).filter(|(header, _)| matches!(header.extent, Extent::Whole { .. }))?;
    let at = if header.protocol == ip::UDP { udp::CHECKSUM_AT } else { 2 };
    mend(&mut frame[span.clone()], at, header.addresses.pseudo_header(header.protocol, span.len()))
}

/// Every frame that the gateway makes is its own, fits the link and reads back.
fn check_sent(link: Link, frame: &[u8]) {
    let (header, start) = ethernet::Header::parse(frame).expect("the frame has no header");
    assert!(header.source == mac(GATEWAY) && header.vlan == link.vlan() && frame.len() - start <= 1500);
    if header.ether_type == ethernet::ARP {
        return assert!(Message::parse_arp(&frame[start..]).is_some());
    }
    let (ip, span) = packet_of(frame).expect("the IP header is unsound");
    assert_eq!(ip.addresses.source(), link.address(GATEWAY));
    match (ip.protocol, ip.extent) {
        (ip::UDP, Extent::Part(_)) => {}
        (ip::UDP, _) => assert!(udp::Datagram::parse(&frame[span]).is_some_and(|it| it.is_intact(ip.addresses))),
        _ => assert!(Message::parse_discovery(header.source, &ip, &frame[span]).is_some()),
    }
}

#[test]
fn the_seeds_get_past_the_headers() {
    let outcomes: Vec<_> = seeds().iter().flat_map(|seed| play(seed)).collect();
    for reached in [Outcome::VoiceForwarded, Outcome::FloorToCore, Outcome::SipToCore, Outcome::StunAnswered] {
        assert!(outcomes.iter().filter(|&&outcome| outcome == reached).count() >= 4, "{reached:?}");
    }
}
