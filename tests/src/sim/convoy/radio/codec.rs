//! A handset's AMR-WB: what it offers and answers (RFC 3264, RFC 4867), sends, and can decode.

use std::fmt::Write;
use std::net::SocketAddr;

use bodies::Sdp;
use wire::amr::Packing;

use crate::sim::convoy::faults::{Fault, Faults};
use crate::sim::dice::Dice;

/// The bits in a frame of each mode.
const FRAME_BITS: [usize; 9] = [132, 177, 253, 285, 317, 365, 397, 461, 477];
const FRAME_MS: u16 = 20;

/// The best mode of a handset that has not got them all.
const NARROW: u8 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Codec {
    packing: Packing,
    payload_type: u8,
    /// It takes the other packing too, and sends both.
    takes_both: bool,
    /// Its answers give payload types numbers of its own.
    renumbers: bool,
    best_mode: u8,
    /// The frames that it likes to put in a packet, and the most that it can take from one.
    frames: u16,
    most_frames: Option<u16>,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::sim::convoy) enum Undecodable {
    PayloadType,
    Packing,
    Mode,
    TooLong,
}

/// What has been agreed on one line.
#[derive(Clone, Default)]
pub(super) struct Terms {
    /// The formats of its own last description.
    own: Vec<Format>,
    /// Those of the gateway's.
    far: Vec<Format>,
    far_most_frames: Option<u16>,
    /// Its own last description, less the origin, and that one's version.
    described: String,
    version: u32,
}

#[derive(Clone, Copy)]
struct Format {
    payload_type: u8,
    packing: Packing,
    /// A bit for each mode of the `mode-set`.
    modes: Option<u16>,
}

impl Codec {
    pub(super) fn new(faults: Faults, dice: &mut Dice) -> Self {
        let (formats, modes) = (faults.has(Fault::Formats), faults.has(Fault::Modes));
        let most_frames = Some(dice.of([1, 2, 12])).filter(|_| dice.percent(40) && modes);
        Self {
            packing: dice.of([Packing::OctetAligned, Packing::BandwidthEfficient]),
            payload_type: if dice.percent(70) && formats { 96 + 2 * dice.below(16) as u8 } else { 104 },
            takes_both: dice.percent(35) && formats,
            renumbers: dice.percent(35) && formats,
            best_mode: if dice.percent(15) && modes { NARROW } else { 8 },
            frames: if dice.percent(30) && modes { most_frames.unwrap_or(4).min(4) } else { 1 },
            most_frames,
        }
    }

    /// The formats of a first offer. A later one keeps those that were agreed.
    pub(super) fn propose(self, terms: &mut Terms) {
        let modes = self.mode_set();
        let format = |packing| Format { payload_type: self.number(packing), packing, modes };
        terms.own = self.packings().map(format).collect();
    }

    /// Returns false if no offered format will do.
    pub(super) fn accept(self, terms: &mut Terms, offer: &Sdp) -> bool {
        terms.adopt(offer);
        let own = self.mode_set();
        let answer = |offered: &Format| Format {
            payload_type: if self.renumbers { self.number(offered.packing) } else { offered.payload_type },
            modes: offered.modes.or(own),
            ..*offered
        };
        let offered = self.packings().filter_map(|packing| terms.far.iter().find(|it| it.packing == packing));
        terms.own = offered.map(answer).collect();
        !terms.own.is_empty()
    }

    /// `floor` is the parameters of the floor line, if there is one.
    pub(super) fn describe(self, terms: &mut Terms, at: SocketAddr, ssrc: u32, floor: Option<&str>) -> String {
        let numbers: String = terms.own.iter().map(|format| format!(" {}", format.payload_type)).collect();
        let (version, host, port) = (if at.is_ipv4() { 4 } else { 6 }, at.ip(), at.port());
        let mut text =
            format!("s=-\r\nc=IN IP{version} {host}\r\nt=0 0\r\nm=audio {port} RTP/AVP{numbers}\r\ni=speech\r\n");
        for Format { payload_type, packing, modes } in &terms.own {
            let aligned = u8::from(*packing == Packing::OctetAligned);
            let modes = modes.map(|set| (0..9).filter(move |mode| set >> mode & 1 == 1).map(|mode| mode.to_string()));
            let modes = modes.map(|modes| format!(";mode-set={}", modes.collect::<Vec<_>>().join(",")));
            _ = write!(text, "a=rtpmap:{payload_type} AMR-WB/16000\r\n");
            _ = write!(text, "a=fmtp:{payload_type} octet-align={aligned}{}\r\n", modes.unwrap_or_default());
        }
        _ = write!(text, "a=ptime:{}\r\n", self.frames * FRAME_MS);
        text.extend(self.most_frames.map(|frames| format!("a=maxptime:{}\r\n", frames * FRAME_MS)));
        _ = write!(text, "a=ssrc:{ssrc} cname:handset\r\n");
        text.extend(floor.map(|it| format!("m=application {} udp MCPTT\r\na=fmtp:MCPTT {it}\r\n", at.port() + 2)));
        terms.version += u32::from(text != terms.described);
        terms.described = text;
        format!("v=0\r\no=- 1 {} IN IP4 0.0.0.0\r\n{}", terms.version, terms.described)
    }

    /// The payload type, mode and payload of a packet, in the best mode that is allowed. `turn` picks among the formats.
    pub(super) fn encode(self, terms: &Terms, turn: usize) -> Option<(u8, u8, Vec<u8>)> {
        let usable = || terms.far.iter().filter(|far| terms.own.iter().any(|own| own.packing == far.packing));
        let format = usable().nth(turn % usable().count().max(1))?;
        let answered = terms.own.iter().find(|own| own.packing == format.packing).and_then(|own| own.modes);
        let mode =
            [format.modes, answered].into_iter().flatten().fold(self.modes(), |all, set| all & set).checked_ilog2()?;
        let frames = self.frames.min(terms.far_most_frames.unwrap_or(u16::MAX)).max(1);
        Some((format.payload_type, mode as u8, silence(format.packing, mode as usize, frames.into())))
    }

    pub(super) fn decode(self, terms: &Terms, payload_type: u8, payload: &[u8]) -> Result<(), Undecodable> {
        let format =
            terms.own.iter().find(|format| format.payload_type == payload_type).ok_or(Undecodable::PayloadType)?;
        let (first, step) = layout(format.packing);
        let bit = |at: usize| payload.get(at / 8).map_or(0, |byte| usize::from(byte >> (7 - at % 8) & 1));
        let mode = (1..5).fold(0, |mode, at| mode << 1 | bit(first + at));
        let frames = 1 + (0..).take_while(|frame| bit(first + frame * step) == 1).count();
        match () {
            () if mode > self.best_mode.into() => Err(Undecodable::Mode),
            () if self.most_frames.is_some_and(|most| frames > most.into()) => Err(Undecodable::TooLong),
            () if payload.len() != length(format.packing, mode, frames) => Err(Undecodable::Packing),
            () => Ok(()),
        }
    }

    pub(super) fn has_mode(self, mode: u8) -> bool {
        mode <= self.best_mode
    }

    fn modes(self) -> u16 {
        (2 << self.best_mode) - 1
    }

    fn mode_set(self) -> Option<u16> {
        (self.best_mode == NARROW).then(|| self.modes())
    }

    fn packings(self) -> impl Iterator<Item = Packing> {
        [self.packing].into_iter().chain(self.takes_both.then(|| self.packing.other()))
    }

    fn number(self, packing: Packing) -> u8 {
        self.payload_type + u8::from(packing != self.packing)
    }
}

impl Terms {
    /// Takes the gateway's offer or answer.
    pub(super) fn adopt(&mut self, sdp: &Sdp) {
        let read = |format: &bodies::sdp::Format| {
            let set = format.parameters.iter().find_map(|parameter| parameter.strip_prefix("mode-set="));
            let modes =
                set.map(|set| set.split(',').map(|mode| 1 << mode.parse::<u8>().expect("a mode is no number")).sum());
            Format { payload_type: format.payload_type, packing: format.packing, modes }
        };
        self.far = sdp.speech.formats.iter().map(read).collect();
        self.far_most_frames = sdp.speech.maxptime.map(|limit| limit / FRAME_MS);
    }
}

/// The bit at which the table of contents starts, and the bits of each entry.
fn layout(packing: Packing) -> (usize, usize) {
    if packing == Packing::OctetAligned { (8, 8) } else { (4, 6) }
}

fn length(packing: Packing, mode: usize, frames: usize) -> usize {
    let ((first, step), bits) = (layout(packing), FRAME_BITS[mode]);
    let bits = if packing == Packing::OctetAligned { bits.next_multiple_of(8) } else { bits };
    (first + frames * (step + bits)).div_ceil(8)
}

/// Good frames whose speech bits are all zero, with no mode request.
fn silence(packing: Packing, mode: usize, frames: usize) -> Vec<u8> {
    let (mut payload, (first, step)) = (vec![0; length(packing, mode, frames)], layout(packing));
    payload[0] = 0xf0;
    for frame in 0..frames {
        let entry = usize::from(frame + 1 < frames) << 5 | mode << 1 | 1;
        for (bit, at) in (0..6).rev().zip(first + frame * step..) {
            payload[at / 8] |= ((entry >> bit & 1) as u8) << (7 - at % 8);
        }
    }
    payload
}
