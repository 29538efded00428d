//! A call's media plane: its SDP (TS 24.379 6.2.1 and 6.2.2, TS 24.380 14), its voice and its floor messages.

use std::net::SocketAddr;
use std::time::Instant;

use bodies::Sdp;
use bodies::sdp::{Direction, Floor, Format, Origin, Profile, Speech};
use rand_chacha::rand_core::Rng;
use wire::{floor, rtp};

use crate::context::Context;
use crate::participant::{Participant, Server};
use crate::security::VoiceProtection;
use crate::talker::{SAMPLES_PER_FRAME, Talker};
use crate::{Channel, Event, Frame, KeyEvent, Packing, Voice};

/// The most packets that are kept while the answer which they overtook is on its way.
const MAX_EARLY: usize = 64;
/// What the second octet of RTCP reads as (RFC 5761 section 4).
const RTCP_TYPES: std::ops::Range<u8> = 64..96;

/// Where a call's voice and floor messages go, and what the gateway expects in their headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Streams {
    pub audio: SocketAddr,
    pub floor: SocketAddr,
    pub payload_type: u8,
    pub packing: Packing,
    pub audio_ssrc: u32,
    pub floor_ssrc: u32,
}

pub(crate) struct Media {
    pub(crate) participant: Participant,
    pub(crate) talker: Talker,
    pub(crate) protection: VoiceProtection,
    /// Whether the last packet of voice could not be sealed, and whether the last could not be opened.
    pub(crate) is_mute: bool,
    pub(crate) is_deaf: bool,
    ssrc: u32,
    /// Our latest description.
    local: Sdp,
    /// Where voice goes, and how.
    speech: Option<(SocketAddr, Format)>,
    early: Vec<(Channel, SocketAddr, Vec<u8>)>,
}

impl Media {
    pub(crate) fn new(cx: &mut Context, now: Instant) -> Self {
        let origin = Origin { session_id: cx.random.next_u32().into(), version: 0 };
        let speech = Speech::new(cx.addresses.audio, vec![Format::new(cx.config.payload_type, cx.config.packing)]);
        Self {
            participant: Participant::default(),
            talker: Talker::new(now, cx.random.next_u32() as u16, cx.random.next_u32()),
            protection: VoiceProtection::Plain,
            is_mute: false,
            is_deaf: false,
            ssrc: cx.random.next_u32(),
            local: Sdp::offer(origin, speech, None),
            speech: None,
            early: Vec::new(),
        }
    }

    /// Makes the first offer one of SRTP.
    pub(crate) fn offer_protection(&mut self) {
        self.local.speech.profile = Profile::Savp;
    }

    /// Keeps the press and the unspoken frames of a session that this one replaces. The floor is asked for anew.
    pub(crate) fn carry_on_from(&mut self, cx: &mut Context, now: Instant, old: Self) {
        self.talker = old.talker;
        if old.participant.is_pressed() {
            self.participant.press(cx, now);
        }
    }

    /// A later offer keeps the format and the m-lines that were agreed, but not a hold that the gateway asked for.
    pub(crate) fn offer(&mut self, cx: &Context, implicit_request: bool) -> &Sdp {
        let floor = Floor {
            queueing: cx.config.queueing,
            priority: cx.config.floor_priority,
            granted: cx.config.grant_in_answer && self.speech.is_none(),
            implicit_request,
            floor_ssrc: Some(self.ssrc),
            ..Floor::new(cx.addresses.floor)
        };
        let speech = Speech { direction: Direction::SendRecv, ..self.local.speech.clone() };
        self.describe(Sdp { speech, floor: Some(floor), ..self.local.clone() })
    }

    /// Answers an offer and starts to use it.
    pub(crate) fn answer(&mut self, cx: &Context, offer: &Sdp) -> &Sdp {
        let format = choose(cx, offer);
        let floor = offer.floor.map(|offered| Floor {
            queueing: offered.queueing && cx.config.queueing,
            priority: offered.priority,
            floor_ssrc: offered.floor_ssrc.and(Some(self.ssrc)),
            ..Floor::new(cx.addresses.floor)
        });
        self.adopt(cx, offer);
        self.describe(offer.answer(self.local.origin, offer.speech.answer(cx.addresses.audio, &format), floor))
    }

    fn describe(&mut self, mut sdp: Sdp) -> &Sdp {
        // No socket is kept for RTCP, and the port after ours may be another program's.
        sdp.speech.rtcp = sdp.speech.rtp;
        sdp.speech.ssrc = Some(self.ssrc);
        (sdp.speech.ptime, sdp.speech.maxptime) = (Some(20), Some(240));
        sdp.origin.version += u64::from(sdp != self.local);
        self.local = sdp;
        &self.local
    }

    /// Takes the gateway's offer or answer.
    pub(crate) fn adopt(&mut self, cx: &Context, remote: &Sdp) {
        self.speech = Some((remote.speech.rtp, choose(cx, remote)));
        self.participant.audio_ssrc = remote.floor.and_then(|floor| floor.ssrc).or(self.participant.audio_ssrc);
        self.participant.server = remote.floor.map(|floor| Server {
            address: floor.address,
            ssrc: floor.floor_ssrc.unwrap_or(self.ssrc),
            priority: cx.config.floor_priority.min(floor.priority),
        });
    }

    pub(crate) fn streams(&self) -> Option<Streams> {
        let ((audio, format), server) = (self.speech.as_ref()?, self.participant.server?);
        Some(Streams {
            audio: *audio,
            floor: server.address,
            payload_type: format.payload_type,
            packing: format.packing,
            audio_ssrc: self.participant.audio_ssrc.unwrap_or(self.ssrc),
            floor_ssrc: server.ssrc,
        })
    }

    /// TS 24.380 6.2.4.2.2: acts on the press and the packets that came before the call was up.
    pub(crate) fn start(&mut self, cx: &mut Context, now: Instant) {
        self.participant.open_path(cx);
        for (channel, from, bytes) in std::mem::take(&mut self.early) {
            self.receive(cx, now, channel, from, &bytes);
        }
        self.participant.resume(cx, now);
    }

    pub(crate) fn expects(&self, channel: Channel, from: SocketAddr) -> bool {
        match channel {
            Channel::Audio => self.speech.as_ref().is_some_and(|(audio, _)| *audio == from),
            Channel::Floor => self.participant.server.is_some_and(|server| server.address == from),
            Channel::Sip => false,
        }
    }

    pub(crate) fn receive(&mut self, cx: &mut Context, now: Instant, channel: Channel, from: SocketAddr, bytes: &[u8]) {
        let Some((audio, format)) = &self.speech else {
            if self.early.len() < MAX_EARLY {
                self.early.push((channel, from, bytes.to_vec()));
            }
            return;
        };
        if channel == Channel::Audio && from == *audio {
            self.hear(cx, bytes, &format.clone());
        } else if channel == Channel::Floor && self.participant.server.is_some_and(|server| server.address == from) {
            match cx.security.as_mut().map(|security| security.client.open_floor(bytes)) {
                None => self.take_floor_messages(cx, now, bytes),
                Some(Ok(opened)) => self.take_floor_messages(cx, now, &opened),
                Some(Err(srtp::Error::Replayed)) => {}
                Some(Err(error)) => cx.tell_of_keys(KeyEvent::fault("open a floor message", error)),
            }
        }
    }

    fn take_floor_messages(&mut self, cx: &mut Context, now: Instant, bytes: &[u8]) {
        for message in floor::Message::decode_all(bytes).flatten() {
            self.with_floor(|participant| participant.receive(cx, now, &message));
        }
    }

    fn hear(&mut self, cx: &mut Context, bytes: &[u8], format: &Format) {
        if rtp::Packet::parse(bytes).is_none_or(|packet| RTCP_TYPES.contains(&packet.payload_type())) {
            return;
        }
        let heard = self.protection.open(cx.security.as_ref(), bytes).and_then(|opened| {
            let Some(packet) = opened else { return Ok(()) };
            voices(&packet, format).ok_or("it is not AMR-WB as agreed")?.for_each(|voice| cx.tell(Event::Voice(voice)));
            Ok(())
        });
        let was_deaf = std::mem::replace(&mut self.is_deaf, heard.is_err());
        cx.unopened_voice += u64::from(self.is_deaf);
        if let (Err(cause), false) = (heard, was_deaf) {
            cx.tell_of_keys(KeyEvent::fault("open voice", cause));
        }
    }

    /// Speech that waits belongs to one press, and goes with it.
    pub(crate) fn with_floor(&mut self, act: impl FnOnce(&mut Participant)) {
        let was_pressed = self.participant.is_pressed();
        act(&mut self.participant);
        if was_pressed && !self.participant.is_pressed() {
            self.talker.discard();
        }
    }

    pub(crate) fn send_frame(&mut self, cx: &mut Context, now: Instant, frame: &Frame) {
        let ssrc = self.participant.audio_ssrc.unwrap_or(self.ssrc);
        if let Some((to, format)) = &self.speech
            && let Some(packet) = self.talker.packet(now, frame, format, ssrc)
        {
            let sealed = self.protection.seal(cx.security.as_mut(), now, packet);
            match (std::mem::replace(&mut self.is_mute, sealed.is_err()), sealed) {
                (_, Ok(packet)) => cx.transmit(Channel::Audio, *to, packet),
                (false, Err(cause)) => cx.tell_of_keys(KeyEvent::fault("seal voice", cause)),
                (true, Err(_)) => {}
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let speech = self.talker.next_deadline().filter(|_| self.participant.has_permission());
        speech.into_iter().chain(self.participant.next_deadline()).min()
    }

    /// Does what is due: a retry, or the next frames.
    pub(crate) fn advance(&mut self, cx: &mut Context, now: Instant) {
        self.with_floor(|participant| participant.handle_timeout(cx, now));
        while self.participant.has_permission()
            && let Some(frame) = self.talker.pop_due(now)
        {
            self.send_frame(cx, now, &frame);
            if self.talker.next_deadline().is_none() {
                cx.tell(Event::Spoken);
            }
        }
    }
}

fn choose(cx: &Context, remote: &Sdp) -> Format {
    let formats = &remote.speech.formats;
    let preferred = formats.iter().find(|format| format.packing == cx.config.packing).or(formats.first());
    preferred.cloned().unwrap_or_else(|| Format::new(cx.config.payload_type, cx.config.packing))
}

/// A packet's frames, whatever its payload type says, so that a wrong one shows.
fn voices(bytes: &[u8], format: &Format) -> Option<impl Iterator<Item = Voice> + use<>> {
    let packet = rtp::Packet::parse(bytes)?;
    let (payload_type, ssrc) = (packet.payload_type(), packet.ssrc());
    let sequence = u16::from_be_bytes(*bytes.get(2..)?.first_chunk()?);
    let first = u32::from_be_bytes(*bytes.get(4..)?.first_chunk()?);
    let frames = Frame::from_payload(packet.payload()?, format.packing)?;
    Some(frames.into_iter().zip(0..).map(move |(frame, index)| Voice {
        frame,
        payload_type,
        ssrc,
        sequence,
        timestamp: first.wrapping_add(index * SAMPLES_PER_FRAME),
    }))
}
