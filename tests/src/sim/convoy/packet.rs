//! Reading a datagram, as the judge and the trace do.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::SocketAddr;

use bodies::{McpttInfo, SessionType};
use wire::{call_control, floor};

use super::plan::{Group, Host, SIP_PORT, User};
use super::radio::KEEP_ALIVE_TYPE;

/// A media port that moves goes to the same place in another block of this size, by which the judge knows its line.
pub(super) const PORT_BLOCK: u16 = 4096;

/// The RTP clock ticks between one packet and the next, and between one user's packets and the next's.
const PACKET_TICKS: u32 = 1600;
const USER_TICKS: u32 = 1 << 27;

/// A datagram, or one message of a TCP connection.
#[derive(Clone)]
pub(super) struct Datagram {
    pub(super) from: SocketAddr,
    pub(super) to: SocketAddr,
    pub(super) carrier: Carrier,
    pub(super) payload: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Carrier {
    Udp,
    /// The first message of a connection.
    NewTcp,
    Tcp,
    /// The connection is closed or unknown.
    Reset,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Traffic {
    Sip,
    Floor,
    Voice,
}

pub(super) enum Packet<'a> {
    Sip(Sip<'a>),
    Floor(Box<floor::Message>),
    CallControl(call_control::Message<'a>),
    Voice(Frame),
    /// The number of a frame that a gateway has played.
    Announced(u32),
    /// A keep-alive, a report or the end of a connection.
    Other,
}

/// Names a packet of voice. Both parts are read from its timestamp, which survives being split or given a new SSRC.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Frame {
    pub(super) talker: User,
    pub(super) sequence: u16,
}

/// A SIP message, read as text and so not by the gateway's parser.
pub(super) struct Sip<'a> {
    /// Up to the first byte that is not text, which only a short message has.
    pub(super) text: &'a str,
    /// `None` in a request.
    pub(super) status: Option<u16>,
    /// From CSeq.
    pub(super) method: &'a str,
}

impl Traffic {
    pub(super) const ALL: [Self; 3] = [Self::Sip, Self::Floor, Self::Voice];
}

impl Datagram {
    pub(super) fn is_sip(&self) -> bool {
        self.gateway_port() == SIP_PORT
    }

    pub(super) fn traffic(&self) -> Traffic {
        match self.gateway_port() {
            SIP_PORT => Traffic::Sip,
            port if port % 4 == 2 => Traffic::Floor,
            _ => Traffic::Voice,
        }
    }

    fn gateway_port(&self) -> u16 {
        if Host::at(self.to).user().is_some() { self.from.port() } else { self.to.port() }
    }
}

impl Frame {
    pub(super) fn header(self, payload_type: u8, ssrc: u32) -> Vec<u8> {
        let timestamp = self.talker.0 as u32 * USER_TICKS + u32::from(self.sequence) * PACKET_TICKS;
        [&[0x80, payload_type][..], &self.sequence.to_be_bytes(), &timestamp.to_be_bytes(), &ssrc.to_be_bytes()]
            .concat()
    }
}

impl<'a> Packet<'a> {
    pub(super) fn read(datagram: &'a Datagram) -> Self {
        let bytes = &datagram.payload[..];
        match (datagram.traffic(), bytes) {
            (Traffic::Sip, _) => Sip::read(bytes).map_or(Self::Other, Self::Sip),
            // STUN, and RTCP reports.
            (_, [..0x80, ..] | [_, 200..=203, ..]) => Self::Other,
            (Traffic::Voice, _) if speech_ones(bytes) > 0 => Self::Announced(speech_ones(bytes) - 1),
            (Traffic::Voice, &[_, payload_type, _, _, a, b, c, d, ..]) if payload_type != KEEP_ALIVE_TYPE => {
                let ticks = u32::from_be_bytes([a, b, c, d]);
                let sequence = (ticks % USER_TICKS / PACKET_TICKS) as u16;
                Self::Voice(Frame { talker: User((ticks / USER_TICKS) as usize), sequence })
            }
            (Traffic::Voice, _) => Self::Other,
            (Traffic::Floor, _) => call_control::Message::decode(bytes).map_or_else(
                || Self::Floor(Box::new(floor::Message::decode(bytes).expect("a floor message is not sound"))),
                Self::CallControl,
            ),
        }
    }
}

impl<'a> Sip<'a> {
    /// `None` for a keep-alive.
    pub(super) fn read(bytes: &'a [u8]) -> Option<Self> {
        let text = bytes.utf8_chunks().next().map(|chunk| chunk.valid()).filter(|text| text.len() > 4)?;
        assert!(text.len() == bytes.len() || text.contains("vnd.3gpp.mcdata-"), "SIP is not text");
        let status = text.strip_prefix("SIP/2.0 ").and_then(|rest| rest[..3].parse().ok());
        let sip = Sip { text, status, method: "" };
        let method = sip.header("CSeq").and_then(|value| value.split(' ').nth(1)).expect("SIP has no CSeq");
        Some(Sip { method, ..sip })
    }

    pub(super) fn header(&self, name: &str) -> Option<&'a str> {
        let mut rest = self.text;
        while let Some(end) = memchr::memchr(b'\r', rest.as_bytes()).filter(|&end| end > 0) {
            if let Some(value) = rest[..end].strip_prefix(name).and_then(|line| line.strip_prefix(": ")) {
                return Some(value);
            }
            rest = &rest[end + 2..];
        }
        None
    }

    /// What lies between the first `start` and the next `end`.
    pub(super) fn between(&self, start: &str, end: char) -> Option<&'a str> {
        self.text.split_once(start)?.1.split(end).next()
    }

    pub(super) fn branch(&self) -> u64 {
        number(self.header("Via").and_then(|via| sip::param(via, "branch")))
    }

    pub(super) fn transaction(&self) -> u64 {
        number((self.branch(), self.method))
    }

    pub(super) fn dialog(&self) -> u64 {
        number(self.header("Call-ID").unwrap_or_default())
    }

    pub(super) fn tag(&self, header: &str) -> Option<u64> {
        self.header(header)?.split_once(";tag=").map(|(_, tag)| number(tag))
    }

    pub(super) fn starts_dialog(&self) -> bool {
        self.status.is_none() && self.method == "INVITE" && self.tag("To").is_none()
    }

    pub(super) fn rtp_port(&self) -> Option<u16> {
        self.between("\nm=audio ", ' ')?.parse().ok()
    }
}

/// A good frame of 12.65 kbit/s, numbered below 200. Handsets send only zeros, and a count of ones outlasts repacking.
pub(super) fn announced_frame(number: u32) -> Vec<u8> {
    let mut frame = vec![0; 33];
    frame[0] = 0x14;
    (0..=number as usize).for_each(|bit| frame[7 + bit / 8] |= 0x80 >> (bit % 8));
    frame
}

/// How many bits of an RTP packet are set, past the longest table of contents that a handset sends.
fn speech_ones(packet: &[u8]) -> u32 {
    packet.iter().skip(18).map(|byte| byte.count_ones()).sum()
}

/// The RTP port of the line that a media address belongs to, within its block.
pub(super) fn line_port(address: SocketAddr) -> u16 {
    (address.port() % PORT_BLOCK) & !3
}

pub(super) fn group_of_invite(user: User, info: &McpttInfo) -> Option<Group> {
    user.invited_to(info.calling_group_id.as_deref()?, info.session_type == Some(SessionType::Chat))
}

pub(super) fn group_of_connect(user: User, connect: &call_control::Message) -> Option<Group> {
    user.invited_to(connect.group?, connect.session?.kind == call_control::SessionKind::Chat)
}

/// Stands for a name that would be dear to keep.
pub(super) fn number(name: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    hasher.finish()
}

impl fmt::Display for Packet<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sip(sip) => sip.fmt(f),
            Self::Floor(message) => {
                write!(f, "Floor {:?}", message.kind)?;
                message.reject_cause.map_or(Ok(()), |cause| write!(f, " cause {cause}"))?;
                let mut names = [floor::Text::GrantedParty, floor::Text::UserId].into_iter();
                names.try_for_each(|name| message.long.text(name).map_or(Ok(()), |id| write!(f, " {id}")))
            }
            Self::CallControl(message) => write!(f, "{:?} {}", message.kind, message.group.unwrap_or_default()),
            Self::Voice(Frame { talker, sequence }) => write!(f, "voice {sequence} of {talker}"),
            Self::Announced(number) => write!(f, "frame {number} of an announcement"),
            Self::Other => f.write_str("keep-alive, report or reset"),
        }
    }
}

impl fmt::Display for Sip<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = |name| self.header(name).unwrap_or_default();
        self.status.map_or(Ok(()), |status| write!(f, "{status} to "))?;
        write!(
            f,
            "{} [{:.6} {}]",
            self.method,
            header("Call-ID"),
            header("CSeq").trim_end_matches(self.method).trim()
        )?;
        self.rtp_port().map_or(Ok(()), |port| write!(f, " port {port}"))?;
        self.between("<mcpttURI>", '<').map_or(Ok(()), |uri| write!(f, " {uri}"))?;
        self.header("Warning").map_or(Ok(()), |warning| write!(f, " {warning}"))
    }
}
