//! What the control core and the fast path say to each other.
//!
//! The core sends [`Command`]s and receives [`Event`]s. Both halves work out a leg's UDP ports from the same
//! [`PortPlan`]. This crate holds only those types, so the core builds without the fast path's threads and drivers.

mod keys;
mod slot;
mod tapped;

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use wire::amr::Packing;

pub use self::keys::{ControlKeys, FIRST_GATEWAY_INDEX, Place, VoiceKey, VoiceKeys};
pub use self::slot::Slot;
pub use self::tapped::{Tapped, Verified};

/// The most call legs that can be open at once.
pub const MAX_LEGS: u16 = 10_000;

/// The most SIP sources that can be known at once. Any more are served as strangers.
pub const MAX_SOURCES: u16 = 28_000;

/// The shortest gap between two [`Event::Voice`] notices for one leg while its gate stays as it is.
pub const VOICE_NOTICE_INTERVAL: Duration = Duration::from_millis(100);

/// The longest STUN request that is passed on: what fits in the 576 octets of RFC 8489 6.1.
pub const MAX_STUN_LEN: usize = 548;

/// One party's media in one call. It indexes the fast path's table and fixes the leg's ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LegId(pub u16);

/// A set of legs that hear each other. Below [`MAX_LEGS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId(pub u16);

/// The three flows of a leg, valued by their offset from its first port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Rtp = 0,
    Rtcp = 1,
    Floor = 2,
}

/// Maps legs to UDP ports and back by arithmetic alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortPlan {
    first: u16,
    legs: u16,
}

impl PortPlan {
    /// Three ports are used; the fourth keeps every RTP port even.
    pub const PORTS_PER_LEG: u16 = 4;

    /// Returns `None` if `first..=last` cannot hold one leg.
    pub fn new(first: u16, last: u16) -> Option<Self> {
        let first = first.max(1).checked_next_multiple_of(2)?;
        let legs = ((last.checked_sub(first)? + 1) / Self::PORTS_PER_LEG).min(MAX_LEGS);
        (legs > 0).then_some(Self { first, legs })
    }

    /// How many legs fit. Valid IDs are below this.
    pub fn legs(self) -> u16 {
        self.legs
    }

    pub fn port(self, leg: LegId, stream: Stream) -> u16 {
        self.first + leg.0 * Self::PORTS_PER_LEG + stream as u16
    }

    #[inline]
    pub fn locate(self, port: u16) -> Option<(LegId, Stream)> {
        let offset = port.checked_sub(self.first)?;
        let stream = *[Stream::Rtp, Stream::Rtcp, Stream::Floor].get(usize::from(offset % Self::PORTS_PER_LEG))?;
        let leg = offset / Self::PORTS_PER_LEG;
        (leg < self.legs).then_some((LegId(leg), stream))
    }
}

/// What a leg's RTP carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Plain AMR-WB, which is relabelled and repacked for each listener.
    AmrWb { payload_type: u8, packing: Packing },
    /// SRTP. Its header is authenticated, so packets pass untouched unless [`VoiceKeys`] call for more.
    Protected,
}

/// A leg's far end, as its SDP describes it. Until it has answered the ports are zero, and its packets teach all the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LegConfig {
    pub rtp: SocketAddr,
    pub rtcp: SocketAddr,
    pub floor: Option<SocketAddr>,
    /// Where the leg's signalling comes from. Media counts only from this address or the SDP's, and such
    /// packets set where their stream is sent, which is how a handset behind a NAT is reached.
    pub signalling: IpAddr,
    pub format: Format,
    /// False while the far end has the audio on hold.
    pub listens: bool,
}

/// The numbers under which a far end may send AMR-WB, each with its packing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PayloadTypes {
    /// A bit for each number.
    known: [u64; 2],
    octet_aligned: [u64; 2],
}

impl PayloadTypes {
    #[inline]
    fn bit(payload_type: u8) -> (usize, u64) {
        (usize::from(payload_type >> 6 & 1), 1 << (payload_type & 63))
    }

    #[inline]
    pub fn packing(&self, payload_type: u8) -> Option<Packing> {
        let (word, bit) = Self::bit(payload_type);
        let packing =
            if self.octet_aligned[word] & bit == 0 { Packing::BandwidthEfficient } else { Packing::OctetAligned };
        (self.known[word] & bit != 0).then_some(packing)
    }
}

/// A number that comes twice keeps its first packing.
impl FromIterator<(u8, Packing)> for PayloadTypes {
    fn from_iter<I: IntoIterator<Item = (u8, Packing)>>(formats: I) -> Self {
        let mut types = Self::default();
        for (payload_type, packing) in formats {
            let (word, bit) = Self::bit(payload_type);
            if packing == Packing::OctetAligned {
                types.octet_aligned[word] |= bit & !types.known[word];
            }
            types.known[word] |= bit;
        }
        types
    }
}

/// What offer and answer have settled besides a [`LegConfig`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    /// What the far end may send besides the format that it is sent.
    pub sends: PayloadTypes,
    /// The most frames that it takes in one packet.
    pub max_frames: Option<u8>,
    /// It does not use ICE, so a STUN Binding request from it is a keep-alive like any other.
    pub without_ice: bool,
    /// The two values of `mc_floor_ssrc`, if offer and answer both have one.
    pub floor_ssrcs: Option<[u32; 2]>,
    /// The payload type and packing that it takes inside SRTP.
    pub takes: Option<(u8, Packing)>,
}

/// What a known source is to the gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceKind {
    Handset,
    /// A peer or the SIP core, which speaks for many.
    Server,
}

/// The earlier name of [`SourceKind`].
pub use SourceKind as Standing;

/// How a SIP message fared on its way to the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backlog {
    /// When it began to wait.
    pub since: Instant,
    /// So much from its source was waiting ahead of it that more would soon be dropped.
    pub crowded: bool,
}

/// How fast a listener that answered late hears what it has missed, against the speed of speech.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CatchUpSpeed {
    percent: u16,
}

impl CatchUpSpeed {
    pub const DEFAULT: Self = Self { percent: 200 };
    pub const PERCENTS: RangeInclusive<u16> = 100..=400;

    pub fn from_percent(percent: u16) -> Option<Self> {
        Self::PERCENTS.contains(&percent).then_some(Self { percent })
    }

    /// How long this much speech takes to play.
    pub fn time_to_play(self, speech: Duration) -> Duration {
        speech * 100 / self.percent.into()
    }

    /// How long a listener takes to reach a talker who goes on talking. `None` if it never does.
    pub fn time_to_gain(self, lag: Duration) -> Option<Duration> {
        (lag * 100).checked_div((self.percent - 100).into())
    }
}

/// From the core to the fast path. Commands take effect whole and in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    SendSip {
        to: SocketAddr,
        message: Vec<u8>,
    },
    /// Sends an encoded floor or call control message from the leg's floor port.
    SendFloor {
        leg: LegId,
        packet: Vec<u8>,
    },
    /// Opens a leg with its gate closed, or changes an open leg and keeps its call and gate.
    OpenLeg {
        leg: LegId,
        config: LegConfig,
    },
    /// Replaces an open leg's terms. A leg opens with the default ones.
    SetTerms {
        leg: LegId,
        terms: Terms,
    },
    /// From now on the leg's floor control, call control and RTCP count only as SRTCP under these keys. The core seals
    /// what it sends. Keys may be set before the leg opens, and `CloseLeg` wipes them.
    SetControlKeys {
        leg: LegId,
        keys: Option<ControlKeys>,
        /// The SSRC of what the core sends, by which that is known if it is sent back.
        own_ssrc: u32,
        /// The far end is a server, which may also use indexes from [`FIRST_GATEWAY_INDEX`] on.
        is_server: bool,
    },
    /// Counts this index and all before it as replays. It brings back an [`Event::Verified`] of an earlier run.
    RefuseThrough {
        leg: LegId,
        place: Place,
    },
    /// Replaces a leg's voice keys. They too may be set before it opens, and `CloseLeg` wipes them.
    SetVoiceKeys {
        leg: LegId,
        keys: Option<VoiceKeys>,
        /// Random, and the same throughout a run. The gateway's own GUK-IDs count on from it.
        seed: u32,
    },
    /// Makes an open leg part of a call. With `catch_up` it first hears what the call has buffered.
    Attach {
        leg: LegId,
        call: CallId,
        catch_up: bool,
    },
    /// Takes a leg out of its call and closes its gate. It stays open, with the addresses that it has learned.
    Detach {
        leg: LegId,
    },
    /// Sends the answer to an [`Event::Stun`] from the stream's port.
    SendStun {
        leg: LegId,
        stream: Stream,
        to: SocketAddr,
        packet: Vec<u8>,
    },
    /// Ties a stream to an address that ICE has authenticated: it is sent there, and accepted from nowhere else. This
    /// lasts until an `OpenLeg` changes the leg's signalling address or gives the stream a third address.
    Nominate {
        leg: LegId,
        stream: Stream,
        address: SocketAddr,
    },
    /// While its gate is open, a leg's voice goes to every other leg of its call.
    SetGate {
        leg: LegId,
        open: bool,
    },
    /// Starts or stops keeping a call's voice for legs that have yet to answer. It is kept even while the call has no leg.
    Buffer {
        call: CallId,
        on: bool,
    },
    /// How fast a call's buffer is played to late legs. Each new buffer starts with [`CatchUpSpeed::DEFAULT`].
    SetCatchUpSpeed {
        call: CallId,
        speed: CatchUpSpeed,
    },
    /// Asks for one [`Event::Heard`], at the next packet of any kind from the leg's far end.
    Watch {
        leg: LegId,
    },
    CloseLeg {
        leg: LegId,
    },
    /// Gives a SIP source a share of the core that strangers cannot take, until as many `Forget`s have followed.
    Know {
        source: SocketAddr,
        standing: SourceKind,
    },
    Forget {
        source: SocketAddr,
    },
    /// Handles a datagram that the gateway's own host has made, as if it had arrived from the network.
    Receive {
        from: SocketAddr,
        to_port: u16,
        payload: Vec<u8>,
    },
    /// Starts or stops copying, for the recorder, the voice that passes a gate of this call.
    Record {
        call: CallId,
        on: bool,
    },
}

/// From the fast path to the core.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Floor {
        leg: LegId,
        message: Box<wire::floor::Message>,
    },
    /// Follows the floor messages of an SRTCP packet, so that the core can remember it across a restart.
    Verified {
        leg: LegId,
        place: Place,
    },
    /// The Acknowledge of a Connect or Disconnect, with its Reason Code (TS 24.380 8.3.6).
    CallControl {
        leg: LegId,
        reason: Option<u16>,
    },
    /// A STUN Binding request, from anyone. A leg that uses ICE learns nothing from it.
    Stun {
        leg: LegId,
        stream: Stream,
        from: SocketAddr,
        packet: Vec<u8>,
    },
    /// RTP is arriving on a leg, whether or not its gate is open. Floor control's timers run on this.
    Voice {
        leg: LegId,
    },
    /// A packet has come from the far end of a leg since [`Command::Watch`].
    Heard {
        leg: LegId,
    },
    /// A SIP message or a keep-alive.
    Sip {
        from: SocketAddr,
        message: Vec<u8>,
    },
    /// Another program holds one of the leg's ports, so the leg cannot be used.
    PortTaken {
        leg: LegId,
    },
}
