//! Session descriptions as MCPTT uses them: one AMR-WB stream and at most one floor control channel
//! (RFC 3264, RFC 4867, TS 24.379 6.2.1 and 6.2.2, TS 24.380 12.1 and 14).

mod modes;
mod read;
mod write;

use std::net::{Ipv4Addr, SocketAddr};

use wire::amr::Packing;

pub use self::modes::Modes;
use crate::{Body, Error};

const UNSPECIFIED: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// An offer or an answer. Parsing one with no usable speech stream gives [`Error::NoSpeech`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sdp {
    pub origin: Origin,
    pub speech: Speech,
    pub floor: Option<Floor>,
    /// The value of `a=key-mgmt`, such as `mikey AQAF...` (RFC 4567).
    pub key_mgmt: Option<String>,
    /// With this, each address of the description is also written as a host candidate.
    pub ice: Option<Ice>,
    /// The host name that the description gives in place of an address. Each such address is left unspecified.
    pub host_name: Option<String>,
    /// Every m-line, in order. Left empty, speech is written first and then the floor.
    pub lines: Vec<Line>,
}

/// The numbers of the o-line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    pub session_id: u64,
    /// Rises by one each time that the description changes.
    pub version: u64,
}

/// The writer's ICE credentials (RFC 8839 5.4). A peer's candidates are not kept: a lite agent sends no checks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ice {
    pub ufrag: String,
    pub password: String,
    pub lite: bool,
}

/// What one m-line is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Line {
    Speech,
    /// Written with port 0 when there is no [`Sdp::floor`].
    Floor,
    /// A stream that MCPTT has no use for. It is written with port 0.
    Other {
        media: String,
        protocol: String,
        format: String,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Speech {
    pub rtp: SocketAddr,
    /// From `a=rtcp`, or else the port after `rtp`.
    pub rtcp: SocketAddr,
    pub profile: Profile,
    pub direction: Direction,
    /// From the first `a=ssrc`.
    pub ssrc: Option<u32>,
    /// The usable formats, preferred first. Never empty after parsing.
    pub formats: Vec<Format>,
    /// Milliseconds of speech that the writer would like in a packet.
    pub ptime: Option<u16>,
    pub maxptime: Option<u16>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profile {
    #[default]
    Avp,
    /// SRTP.
    Savp,
}

/// What the writer of the description does on a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    #[default]
    SendRecv,
    SendOnly,
    RecvOnly,
    Inactive,
}

/// Single-channel AMR-WB without CRCs, interleaving or robust sorting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Format {
    pub payload_type: u8,
    pub packing: Packing,
    /// The fmtp parameters other than `octet-align=1`, each as `name=value`.
    pub parameters: Vec<String>,
}

/// The media plane control channel and its `mc_` parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Floor {
    pub address: SocketAddr,
    pub queueing: bool,
    pub priority: Option<u8>,
    pub granted: bool,
    pub implicit_request: bool,
    pub no_floor_ctrl: bool,
    /// `mc_ssrc`: the RTP SSRC that the offerer is to use once its implicit request is granted.
    pub ssrc: Option<u32>,
    /// `mc_floor_ssrc`: the SSRC that the writer wants in the floor messages sent to it.
    pub floor_ssrc: Option<u32>,
}

impl Sdp {
    /// A first offer.
    pub fn offer(origin: Origin, speech: Speech, floor: Option<Floor>) -> Self {
        Self { origin, speech, floor, ..Self::default() }
    }

    /// The answer to this offer: the same m-lines in the same order, with all but these two refused (RFC 3264 6).
    /// `floor` is dropped if none was offered.
    pub fn answer(&self, origin: Origin, speech: Speech, floor: Option<Floor>) -> Self {
        Self { origin, speech, floor: self.floor.and(floor), lines: self.layout(), ..Self::default() }
    }

    /// `lines`, completed with a place for each stream that has none.
    fn layout(&self) -> Vec<Line> {
        let streams = [Some(Line::Speech), self.floor.map(|_| Line::Floor)].into_iter().flatten();
        self.lines.iter().cloned().chain(streams.filter(|line| !self.lines.contains(line))).collect()
    }
}

impl Body for Sdp {
    const CONTENT_TYPE: &'static str = "application/sdp";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        read::read(&crate::text::lossy(bytes))
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.text().into_bytes()
    }
}

impl Speech {
    /// A two-way RTP/AVP stream with RTCP on the next port.
    pub fn new(rtp: SocketAddr, formats: Vec<Format>) -> Self {
        let (profile, direction) = Default::default();
        Self { rtp, rtcp: next_port(rtp), profile, direction, ssrc: None, formats, ptime: None, maxptime: None }
    }

    /// Accepts this offered stream at `rtp` with `format`, which is one of its own and keeps its parameters
    /// (RFC 4867 8.3.1).
    pub fn answer(&self, rtp: SocketAddr, format: &Format) -> Self {
        Self { profile: self.profile, direction: self.direction.reversed(), ..Self::new(rtp, vec![format.clone()]) }
    }
}

impl Default for Speech {
    fn default() -> Self {
        Self::new(UNSPECIFIED, Vec::new())
    }
}

fn next_port(rtp: SocketAddr) -> SocketAddr {
    SocketAddr::new(rtp.ip(), rtp.port().saturating_add(1))
}

impl Profile {
    fn as_str(self) -> &'static str {
        match self {
            Self::Avp => "RTP/AVP",
            Self::Savp => "RTP/SAVP",
        }
    }
}

impl Direction {
    pub fn sends(self) -> bool {
        matches!(self, Self::SendRecv | Self::SendOnly)
    }

    pub fn receives(self) -> bool {
        matches!(self, Self::SendRecv | Self::RecvOnly)
    }

    /// The same stream as the other end sees it.
    pub fn reversed(self) -> Self {
        match self {
            Self::SendOnly => Self::RecvOnly,
            Self::RecvOnly => Self::SendOnly,
            same => same,
        }
    }

    fn as_str(self) -> &'static str {
        match self {
            Self::SendRecv => "sendrecv",
            Self::SendOnly => "sendonly",
            Self::RecvOnly => "recvonly",
            Self::Inactive => "inactive",
        }
    }
}

impl Format {
    pub fn new(payload_type: u8, packing: Packing) -> Self {
        Self { payload_type, packing, parameters: Vec::new() }
    }
}

impl Floor {
    /// A channel with no parameters.
    pub fn new(address: SocketAddr) -> Self {
        Self { address, ..Self::default() }
    }
}

impl Default for Floor {
    fn default() -> Self {
        Self {
            address: UNSPECIFIED,
            queueing: false,
            priority: None,
            granted: false,
            implicit_request: false,
            no_floor_ctrl: false,
            ssrc: None,
            floor_ssrc: None,
        }
    }
}
