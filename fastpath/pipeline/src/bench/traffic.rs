//! An endless stream of frames for one gateway. The generator and the captures both come from it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use wire::ethernet::{self, Mac};
use wire::floor;
use wire::ip::Addresses;

use super::calls::{Call, Ends, Leg};
use super::mix::{Kind, Mix};
use super::sip::{self, Request};
use super::voice::{LONGEST_PACKET, Speech, scramble};
use crate::frames::{FRAME_ROOM, Framing, MAX_MTU, Outgoing};
use crate::stage::is_unicast;

/// Strangers send from here. It is below the ports that a kernel hands out, so answers disturb no handset.
const STRANGER_PORT: u16 = 5099;
/// The top of the default `media_ports`, and the ports just above.
const CLOSED_PORTS: std::ops::Range<u16> = 59_500..60_500;
/// Registered handsets, if there are any, send one part in this many of the SIP.
const REGISTERED_SHARE: u64 = 4;
const NOISE: usize = 4096;
/// With another MTU a datagram is cut in other places, so that its fragments overlap the first ones.
const OVERLAPPING_MTU: usize = 1280;

/// A gateway, and who sends to it.
#[derive(Clone, Debug)]
pub struct Target {
    /// Its SIP address.
    pub gateway: SocketAddr,
    pub domain: String,
    pub calls: Vec<Call>,
    /// The first of the consecutive addresses that strangers have.
    pub from: IpAddr,
    pub sources: u16,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Link {
    pub own_mac: Mac,
    pub gateway_mac: Mac,
    pub vlan: Option<u16>,
}

impl Target {
    pub fn stranger(&self, number: u64) -> SocketAddr {
        let offset = (number % u64::from(self.sources.max(1))) as u32;
        let address: IpAddr = match self.from {
            IpAddr::V4(first) => Ipv4Addr::from_bits(first.to_bits().saturating_add(offset)).into(),
            IpAddr::V6(first) => Ipv6Addr::from_bits(first.to_bits().saturating_add(offset.into())).into(),
        };
        SocketAddr::new(address, STRANGER_PORT)
    }

    pub(super) fn has_stranger(&self, address: IpAddr) -> bool {
        (self.from..=self.stranger(u64::from(self.sources.max(1)) - 1).ip()).contains(&address)
    }

    /// Those of the closed ports' range that neither a leg nor SIP has.
    pub fn closed_ports(&self) -> Vec<u16> {
        let legs = self.calls.iter().flat_map(Call::legs).map(|leg| leg.audio.gateway.port());
        let open: std::collections::HashSet<u16> = legs.flat_map(|first| first..=first.saturating_add(2)).collect();
        CLOSED_PORTS.filter(|port| !open.contains(port) && *port != self.gateway.port()).collect()
    }

    fn check(&self) -> Result<(), String> {
        let gateway = self.gateway.ip();
        let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-.:[]".contains(&byte);
        let mut ends = self.calls.iter().flat_map(Call::legs).flat_map(|leg| [leg.audio, leg.floor]);
        if !is_unicast(self.gateway) {
            Err(format!("{} is not the address of one gateway", self.gateway))
        } else if self.from.is_ipv4() != gateway.is_ipv4() || !is_unicast(self.stranger(0)) {
            Err(format!("{} cannot send to {gateway}: use a host's address of the same family", self.from))
        } else if self.has_stranger(gateway) {
            Err(format!("the {} addresses from {} include the gateway's", self.sources, self.from))
        } else if !(1..=100).contains(&self.domain.len()) || !self.domain.bytes().all(is_name) {
            Err(format!("{:?} is not a domain of at most 100 characters", self.domain))
        } else if let Some(Ends { handset, gateway: end }) =
            ends.find(|ends| ends.gateway.ip() != gateway || ends.handset.is_ipv4() != gateway.is_ipv4())
        {
            Err(format!("a leg runs from {handset} to {end}, so the calls are not those of {gateway}"))
        } else {
            Ok(())
        }
    }
}

pub struct Traffic {
    pub(super) target: Target,
    pub(super) framer: Framer,
    round: Vec<Kind>,
    place: usize,
    listeners: Vec<Leg>,
    closed_ports: Vec<u16>,
    registered: Vec<(String, SocketAddr)>,
    /// How many datagrams of each kind have been made.
    pub(super) made: [u64; Kind::ALL.len()],
    /// How many copies of the voice so far the gateway owes to listeners.
    pub(super) voice_owed: u64,
    /// Keeps this run's SIP transactions apart from the last one's.
    pub(super) salt: u64,
    noise: Vec<u8>,
    text: String,
}

impl Traffic {
    pub fn new(target: Target, link: Link, mix: &Mix) -> Result<Self, String> {
        target.check()?;
        let listeners: Vec<Leg> = target.calls.iter().flat_map(|call| &call.listeners).copied().collect();
        let closed_ports = target.closed_ports();
        for &(kind, _) in mix.weights() {
            match kind {
                Kind::Voice | Kind::Muted | Kind::Floor if listeners.is_empty() => {
                    return Err(format!("{} needs a call with a listener: name a file of calls", kind.name()));
                }
                Kind::Closed if closed_ports.is_empty() => return Err("the calls leave no port closed".into()),
                _ => {}
            }
        }
        Ok(Self {
            target,
            framer: Framer { link, id: 0, room: [0; FRAME_ROOM] },
            round: mix.round(),
            place: 0,
            listeners,
            closed_ports,
            registered: Vec::new(),
            made: Default::default(),
            voice_owed: 0,
            salt: 0,
            noise: (0..(NOISE + LONGEST_PACKET) as u64).map(|index| scramble(scramble(index)) as u8).collect(),
            text: String::new(),
        })
    }

    /// Has these users send a quarter of the SIP, each under its name and from the address at which it is registered.
    pub fn with_registered(self, registered: Vec<(String, SocketAddr)>) -> Self {
        Self { registered, ..self }
    }

    /// Makes the next datagram, as of `now` since the start, and hands over each of its frames.
    pub fn next(&mut self, now: Duration, mut emit: impl FnMut(&[u8])) {
        let kind = self.round[self.place];
        self.place = (self.place + 1) % self.round.len();
        let nth = self.made[kind as usize];
        self.made[kind as usize] += 1;
        let Self { target, framer, text, .. } = self;
        let stranger = Ends { handset: target.stranger(scramble(nth)), gateway: target.gateway };
        let at_port = |port| Ends { gateway: SocketAddr::new(target.gateway.ip(), port), ..stranger };
        let noise = &self.noise[scramble(nth) as usize % NOISE..][..LONGEST_PACKET];
        let serial = self.salt.wrapping_add(nth << 3 | kind as u64);
        match kind {
            Kind::Voice | Kind::Muted => {
                let (leg, lap) = if kind == Kind::Voice {
                    let (call, lap) = in_turn(&target.calls, nth);
                    self.voice_owed += call.listeners.len() as u64;
                    (&call.talker, lap)
                } else {
                    in_turn(&self.listeners, nth)
                };
                let speech = Speech { ssrc: leg.audio_ssrc, number: lap as u32, sent: now };
                framer.whole(leg.audio, speech.write(leg, &mut [0; LONGEST_PACKET]), &mut emit);
            }
            Kind::Floor => {
                let (leg, _) = in_turn(&self.listeners, nth / 2);
                let (&kind, _) = in_turn(&[floor::Kind::Request, floor::Kind::Release], nth);
                framer.whole(leg.floor, &floor::Message::new(kind, leg.floor_ssrc).encode(), &mut emit);
            }
            Kind::Sip => {
                let requests = [Request::Invite, Request::Register, Request::UrgentInvite, Request::Options];
                let (&request, lap) = in_turn(&requests, nth);
                let handset = if self.registered.is_empty() || !lap.is_multiple_of(REGISTERED_SHARE) {
                    sip::write(request, serial, stranger.handset, &target.domain, text);
                    stranger.handset
                } else {
                    let ((user, handset), _) = in_turn(&self.registered, scramble(nth));
                    sip::write_as(user, request, serial, *handset, &target.domain, text);
                    *handset
                };
                framer.whole(Ends { handset, ..stranger }, text.as_bytes(), &mut emit);
            }
            Kind::Junk if self.listeners.is_empty() || nth.is_multiple_of(3) => {
                framer.whole(stranger, noise, &mut emit);
            }
            Kind::Junk => {
                let (leg, _) = in_turn(&self.listeners, nth / 3);
                let ends = if nth % 3 == 1 { leg.audio } else { leg.floor };
                framer.whole(at_port(ends.gateway.port()), noise, &mut emit);
            }
            Kind::Fragments => {
                sip::write(Request::LongInvite, serial, stranger.handset, &target.domain, text);
                let whole = nth.is_multiple_of(3);
                framer.id = framer.id.wrapping_add(1);
                framer.cut(stranger, text.as_bytes(), MAX_MTU, if whole { 0..usize::MAX } else { 0..1 }, &mut emit);
                if nth % 3 == 2 {
                    framer.cut(stranger, text.as_bytes(), OVERLAPPING_MTU, 1..2, &mut emit);
                }
            }
            Kind::Closed => framer.whole(at_port(*in_turn(&self.closed_ports, nth).0), noise, &mut emit),
        }
    }
}

/// Whose turn the `nth` is, and how many turns it has had.
fn in_turn<T>(all: &[T], nth: u64) -> (&T, u64) {
    (&all[(nth % all.len() as u64) as usize], nth / all.len() as u64)
}

pub(super) struct Framer {
    pub(super) link: Link,
    id: u32,
    room: [u8; FRAME_ROOM],
}

impl Framer {
    fn whole(&mut self, ends: Ends, payload: &[u8], emit: &mut impl FnMut(&[u8])) {
        self.cut(ends, payload, MAX_MTU, 0..usize::MAX, emit);
    }

    /// Hands over the `wanted` ones of a datagram's frames.
    fn cut(
        &mut self,
        Ends { handset, gateway }: Ends,
        payload: &[u8],
        mtu: usize,
        wanted: std::ops::Range<usize>,
        emit: &mut impl FnMut(&[u8]),
    ) {
        const SHORTEST_FRAME: usize = 60;
        let Some(addresses) = Addresses::new(handset.ip(), gateway.ip()) else { return };
        let Link { own_mac: source, gateway_mac: destination, vlan } = self.link;
        let link = ethernet::Header { destination, source, vlan, ether_type: addresses.ether_type() };
        let (framing, ports) = (Framing { link, mtu, can_offload: false }, (handset.port(), gateway.port()));
        let Some(datagram) = Outgoing::new(framing, addresses, ports, self.id, payload) else { return };
        for piece in datagram.frames().take(wanted.end).skip(wanted.start) {
            self.room[..SHORTEST_FRAME].fill(0);
            piece.write(&mut self.room);
            emit(&self.room[..piece.size().max(SHORTEST_FRAME)]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn registered_handsets_send_a_quarter_of_each_kind_of_request() {
        let (gateway, from) = ("192.0.2.1:5060".parse().unwrap(), "192.0.2.100".parse().unwrap());
        let target = Target { gateway, domain: "fire.example".into(), calls: Vec::new(), from, sources: 9 };
        let traffic = Traffic::new(target, Link::default(), &"sip".parse().unwrap()).unwrap();
        let mut traffic = traffic.with_registered(vec![("chief".into(), "192.0.2.7:7000".parse().unwrap())]);
        let mut methods = Vec::new();
        for _ in 0..16 {
            traffic.next(Duration::ZERO, |frame| {
                let text = std::str::from_utf8(&frame[42..]).unwrap();
                let is_chiefs = frame[26..30] == [192, 0, 2, 7] && frame[34..36] == 7000u16.to_be_bytes();
                assert_eq!(text.contains("From: <sip:chief@fire.example>"), is_chiefs);
                assert!(sip::is_about_flood(text.as_bytes()));
                methods.extend(text.split(' ').next().filter(|_| is_chiefs).map(str::to_owned));
            });
        }
        assert_eq!(methods, ["INVITE", "REGISTER", "INVITE", "OPTIONS"]);
    }
}
