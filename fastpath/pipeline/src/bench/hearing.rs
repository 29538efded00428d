//! Counts and checks what a gateway sends back.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use wire::checksum::Sum;
use wire::ip::{self, Extent};
use wire::neighbour::Message;
use wire::{ethernet, udp};

use super::calls::{Call, Leg};
use super::traffic::Target;
use super::voice::{LONGEST_PACKET, Speech};

/// Delays are counted by the microsecond up to this. Longer ones count as this long.
const LONGEST_DELAY_US: usize = 200_000;
/// Address resolution is shorter than this, and voice is longer.
const VOICE_FRAME: usize = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Heard {
    /// Whatever the port received.
    pub frames: u64,
    /// Voice that reached the right listener, once, in order and with every bit as it should be.
    pub voice: u64,
    /// Voice that was damaged, or that reached someone who should not hear it.
    pub wrong_voice: u64,
    /// Good voice that came again, or after a later packet.
    pub disordered_voice: u64,
    pub floor: u64,
    pub sip: u64,
}

#[derive(Clone, Copy)]
enum Port {
    Other,
    Sip,
    Floor,
    Audio(u32),
}

struct Listener {
    leg: Leg,
    /// The SSRC that it should hear. A talker should hear none.
    talker: Option<u32>,
    next_number: u32,
}

pub(super) struct Hearing {
    pub(super) heard: Heard,
    checks_voice: bool,
    gateway: IpAddr,
    handsets: HashSet<IpAddr>,
    /// By the gateway's port.
    ports: Vec<Port>,
    listeners: Vec<Listener>,
    /// The last good packet, and its sum without the second octet. Its other copies need only be compared with it.
    last: Option<(Speech, Sum)>,
    last_packet: Vec<u8>,
    delays: Vec<u64>,
}

impl Hearing {
    pub(super) fn new(target: &Target) -> Self {
        let (mut ports, mut listeners) = (vec![Port::Other; 1 << 16], Vec::new());
        ports[usize::from(target.gateway.port())] = Port::Sip;
        for call in &target.calls {
            for (index, &leg) in call.legs().enumerate() {
                ports[usize::from(leg.floor.gateway.port())] = Port::Floor;
                ports[usize::from(leg.audio.gateway.port())] = Port::Audio(listeners.len() as u32);
                listeners.push(Listener { leg, talker: (index > 0).then_some(call.talker.audio_ssrc), next_number: 0 });
            }
        }
        Self {
            heard: Heard::default(),
            checks_voice: true,
            gateway: target.gateway.ip(),
            handsets: target.calls.iter().flat_map(Call::legs).map(|leg| leg.audio.handset.ip()).collect(),
            ports,
            listeners,
            last: None,
            last_packet: Vec::with_capacity(LONGEST_PACKET),
            delays: vec![0; LONGEST_DELAY_US + 1],
        }
    }

    pub(super) fn unchecked(self) -> Self {
        Self { checks_voice: false, ..self }
    }

    pub(super) fn is_handset(&self, address: IpAddr) -> bool {
        self.handsets.contains(&address)
    }

    /// Counts a frame, and returns what it says if it is about address resolution.
    pub(super) fn hear(&mut self, now: Duration, frame: &[u8]) -> Option<Message> {
        self.heard.frames += 1;
        if !self.checks_voice && frame.len() >= VOICE_FRAME {
            self.heard.voice += 1;
            return None;
        }
        let (link, start) = ethernet::Header::parse(frame)?;
        let packet = &frame[start..];
        if link.ether_type == ethernet::ARP {
            return Message::parse_arp(packet);
        }
        let (header, span) = ip::Header::parse(link.ether_type, packet).ok()?;
        let segment = &packet[span];
        if header.protocol != ip::UDP {
            return Message::parse_discovery(link.source, &header, segment);
        }
        let is_later_fragment = matches!(header.extent, Extent::Part(fragment) if fragment.offset > 0);
        if header.addresses.source() == self.gateway && !is_later_fragment {
            match self.ports[usize::from(u16::from_be_bytes(*segment.first_chunk()?))] {
                Port::Other => {}
                Port::Sip => self.heard.sip += 1,
                Port::Floor => self.heard.floor += 1,
                Port::Audio(listener) => match self.check_voice(listener as usize, header.addresses, segment) {
                    Some(speech) => self.count_voice(now, listener as usize, speech),
                    None => self.heard.wrong_voice += 1,
                },
            }
        }
        None
    }

    fn check_voice(&mut self, listener: usize, addresses: ip::Addresses, segment: &[u8]) -> Option<Speech> {
        let (listener, datagram) = (&self.listeners[listener], udp::Datagram::parse(segment)?);
        let packet = datagram.payload();
        let (start, rest) = packet.split_first_chunk::<2>()?;
        let (speech, sum) = match self.last.filter(|_| rest == self.last_packet) {
            Some(last) => last,
            None => {
                let last = (Speech::read(&listener.leg, packet)?, Sum::of(rest));
                self.last_packet.clear();
                self.last_packet.extend_from_slice(rest);
                *self.last.insert(last)
            }
        };
        let pseudo_header = addresses.pseudo_header(ip::UDP, udp::HEADER + packet.len());
        // Across a veth, a kernel socket's checksum is left for hardware that is not there.
        let intact = (pseudo_header + Sum::of(&segment[..udp::HEADER + 2]) + sum).is_valid()
            || segment[udp::CHECKSUM_AT..udp::HEADER] == pseudo_header.fold().to_be_bytes();
        let arrived =
            SocketAddr::new(addresses.destination(), datagram.destination_port()) == listener.leg.audio.handset;
        let labelled =
            *start == [0x80, listener.leg.payload_type] && packet.len() == Speech::length(listener.leg.packing);
        (intact && arrived && labelled && listener.talker == Some(speech.ssrc)).then_some(speech)
    }

    fn count_voice(&mut self, now: Duration, listener: usize, speech: Speech) {
        let listener = &mut self.listeners[listener];
        if speech.number.wrapping_sub(listener.next_number) > u32::MAX / 2 {
            self.heard.disordered_voice += 1;
            return;
        }
        listener.next_number = speech.number.wrapping_add(1);
        self.heard.voice += 1;
        self.delays[(now.saturating_sub(speech.sent).as_micros() as usize).min(LONGEST_DELAY_US)] += 1;
    }

    /// The delay from talker to listener that this share of the good voice did not exceed.
    pub(super) fn delay(&self, share: f64) -> Option<Duration> {
        let (wanted, mut seen) = (((self.heard.voice as f64 * share).ceil() as u64).max(1), 0);
        let reached = self.delays.iter().position(|count| {
            seen += count;
            seen >= wanted
        });
        reached.map(|micros| Duration::from_micros(micros as u64))
    }
}
