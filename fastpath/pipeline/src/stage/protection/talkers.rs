//! Voice on its way in: it is verified, and given the numbers under which it can be sealed again.

use std::time::{Duration, Instant};

use contract::{Format, LegId, Stream, Verified};
use srtp::{GroupKey, Layout, RtpTrailer, Window};
use wire::amr::Packing;
use wire::rtp;

use super::Protection;
use crate::allowance::{Allowance, Rate};
use crate::counters::{Outcome, Tally};
use crate::stage::{Arrival, Ending, MAX_MEDIA, Mark, Network, Stage};

/// The streams that are remembered of one leg. A peer's leg can carry several talkers at once.
const STREAMS: usize = 4;

/// Holds one frame at any rate.
const USUAL: usize = 128;

/// So that no talker can run through the gateway's GUK-IDs.
const NEW_CONTEXTS: Rate = Rate { burst: 64, interval: Duration::from_millis(500) };

/// What is known of a packet's protection. It goes with the packet to other cores and into the catch-up buffer.
#[derive(Clone, Copy)]
pub(crate) struct Sealing {
    /// `None` for plain voice.
    pub(super) under: Option<Under>,
    /// The payload type and packing inside, if the talker has agreed on them.
    pub(super) inner: Option<(u8, Packing)>,
    pub(super) rollover: u32,
    /// No two packets ever have the same context and index. A packet with none cannot be sealed again.
    pub(super) context: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Under {
    pub(super) key_id: u32,
    pub(super) guk_id: u32,
    layout: Layout,
}

impl Sealing {
    pub(crate) fn key_id(&self) -> Option<u32> {
        Some(self.under?.key_id)
    }

    pub(crate) fn verified(&self) -> Option<Verified> {
        Some(Verified::new(self.under?.guk_id, self.rollover))
    }
}

/// One SSRC under one key.
#[derive(Clone, Copy)]
struct Run {
    name: (u32, Option<Under>),
    window: Window,
    context: Option<u32>,
}

#[derive(Default)]
pub(super) struct Talker {
    /// The one last used comes first.
    runs: [Option<Run>; STREAMS],
    new_contexts: Allowance,
    /// It has sent a packet that verified, so one under no known key is not its own.
    is_proved: bool,
}

impl Talker {
    fn place(&self, name: (u32, Option<Under>)) -> Option<usize> {
        self.runs.iter().position(|run| run.as_ref().is_some_and(|run| run.name == name))
    }

    fn rollover_of(&self, name: (u32, Option<Under>), sequence: u16) -> u32 {
        self.place(name).and_then(|place| self.runs[place]).map_or(0, |run| run.window.rollover_of(sequence))
    }

    #[inline]
    fn run(&mut self, name: (u32, Option<Under>)) -> &mut Run {
        match self.place(name) {
            Some(0) => {}
            Some(place) => self.runs[..=place].rotate_right(1),
            None => {
                self.runs.rotate_right(1);
                self.runs[0] = None;
            }
        }
        self.runs[0].get_or_insert(Run { name, window: Window::default(), context: None })
    }
}

fn index(rollover: u32, packet: rtp::Packet<'_>) -> u64 {
    u64::from(rollover) << 16 | u64::from(packet.sequence())
}

impl Protection {
    /// The context of the leg's latest run.
    #[inline]
    fn context(&mut self, now: Instant, id: LegId) -> Option<u32> {
        let talker = &mut self.legs.get_mut(usize::from(id.0))?.talker;
        let run = talker.runs[0].as_mut()?;
        if run.context.is_none() && talker.new_contexts.spend(now, NEW_CONTEXTS) {
            run.context = Some(self.seed?.wrapping_add(self.shared.next_context()));
        }
        run.context
    }

    /// A plain talker may repeat its numbers with other speech. Then a new context begins.
    #[inline(never)]
    pub(in crate::stage) fn number_plain(
        &mut self,
        now: Instant,
        id: LegId,
        packet: rtp::Packet<'_>,
        packing: Packing,
    ) -> Sealing {
        let run = self.leg_mut(id).talker.run((packet.ssrc(), None));
        let mut rollover = run.window.rollover_of(packet.sequence());
        if !run.window.admit(index(rollover, packet)) {
            (run.window, run.context, rollover) = (Window::default(), None, 0);
            run.window.admit(index(rollover, packet));
        }
        Sealing { under: None, inner: Some((packet.payload_type(), packing)), rollover, context: self.context(now, id) }
    }

    /// Opens a packet that has verified before, on another core or before it was buffered.
    #[inline(never)]
    pub(in crate::stage) fn reopen<'a>(
        &self,
        sealing: Sealing,
        key: Option<&GroupKey>,
        packet: &[u8],
        output: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        let Under { guk_id, layout, .. } = sealing.under?;
        self.ciphers
            .borrow_mut()
            .with(key?, guk_id, |cipher| cipher.open(layout, sealing.rollover, packet, output))
            .ok()
    }
}

impl Stage {
    /// Lets a benchmark play the same packets again.
    #[cfg(feature = "dpdk")]
    pub(crate) fn forget_voice_of(&mut self, id: LegId) {
        self.protection.leg_mut(id).talker = Talker::default();
    }

    #[inline(never)]
    pub(in crate::stage) fn receive_srtp(
        &mut self,
        arrival: Arrival<'_>,
        id: LegId,
        packet: rtp::Packet<'_>,
        network: &mut impl Network,
    ) -> Ending {
        self.check_source(arrival, id, Stream::Rtp)?;
        // Clearing room for the longest packet would slow the usual one.
        let room: &mut [u8] = if arrival.payload.len() <= USUAL { &mut [0; USUAL] } else { &mut [0; MAX_MEDIA] };
        let (under, rollover, length) = match self.verify_voice(arrival, id, packet, room) {
            Ok(verified) => verified,
            Err(Tally::VoiceUnknownKey) => return self.pass_unopened(arrival, id, packet, network),
            Err(cause) => return Err(self.refuse(cause, Outcome::BadRtp)),
        };
        self.admit(arrival, id, Stream::Rtp, Mark::Verified(packet.ssrc()))?;
        let opened = rtp::Packet::parse(&room[..length]).ok_or(Outcome::BadRtp)?;
        if !opened.has_body() {
            return Ok(Outcome::MediaKeepAlive);
        }
        let leg = self.table.get_mut(id).ok_or(Outcome::PortClosed)?;
        let packing = leg.terms.sends.packing(packet.payload_type());
        let split = packing.map(|packing| leg.numbering.split(opened, packing)).unwrap_or_default();
        let context = if leg.gate_open { self.protection.context(arrival.now, id) } else { None };
        let inner = packing.map(|packing| (packet.payload_type(), packing));
        let sealing = Some(Sealing { under: Some(under), inner, rollover, context });
        self.pass_gate(arrival, id, (Format::Protected, split, sealing), Some(&room[..length]), network)
    }

    /// Returns the key, the rollover counter and the length of the opened packet.
    #[inline]
    fn verify_voice(
        &mut self,
        arrival: Arrival<'_>,
        id: LegId,
        packet: rtp::Packet<'_>,
        output: &mut [u8],
    ) -> Result<(Under, u32, usize), Tally> {
        let Protection { legs, ciphers, shared, .. } = &mut self.protection;
        let leg = legs.get_mut(usize::from(id.0)).ok_or(Tally::VoiceUnknownKey)?;
        let mut cause = Tally::VoiceUnknownKey;
        let verified = Layout::ALL.into_iter().find_map(|layout| {
            let trailer = RtpTrailer::read(arrival.payload, layout)?;
            let key = leg.voice_key(trailer.key_id)?;
            let under = Under { key_id: trailer.key_id, guk_id: key.guk_id.or(trailer.guk_id)?, layout };
            // On a server's leg this reading may be a short MKI and its counter, which cannot be opened there.
            if trailer.rollover.is_some() || key.guk_id.is_some() {
                cause = Tally::VoiceForged;
            }
            let estimate = || leg.talker.rollover_of((packet.ssrc(), Some(under)), packet.sequence());
            let rollover = trailer.rollover.unwrap_or_else(estimate);
            let open = |cipher: &srtp::RtpKey| cipher.open(layout, rollover, arrival.payload, output).map(<[u8]>::len);
            Some((under, rollover, ciphers.get_mut().with(&key.key, under.guk_id, open).ok()?, key.guk_id.is_some()))
        });
        let (under, rollover, length, is_handset) = verified.ok_or(cause)?;

        // What the handset said in an earlier call must not move this one's voice. It may still be heard, because some
        // handsets count afresh in each call.
        let (name, index) = ((packet.ssrc(), Some(under)), index(rollover, packet));
        if is_handset {
            let key = (u64::from(under.key_id) << 32 | u64::from(under.guk_id)).rotate_left(17);
            let seen = shared.stream(key, packet.ssrc(), || leg.talker.new_contexts.spend(arrival.now, NEW_CONTEXTS));
            let is_new = seen.is_some_and(|seen| seen.admit(index as u32));
            if !is_new && !self.table.get(id).is_some_and(|leg| leg.rtp.is_at(arrival.from)) {
                return Err(Tally::VoiceReplayed);
            }
        }
        leg.talker.is_proved = true;
        leg.talker.run(name).window.admit(index).then_some((under, rollover, length)).ok_or(Tally::VoiceReplayed)
    }

    /// The far end may have a key from elsewhere, and so may its listeners. Such voice teaches nothing.
    fn pass_unopened(
        &mut self,
        arrival: Arrival<'_>,
        id: LegId,
        packet: rtp::Packet<'_>,
        network: &mut impl Network,
    ) -> Ending {
        let is_agreed = self.table.get(id).is_some_and(|leg| leg.terms.sends.packing(packet.payload_type()).is_some());
        // RFC 6263 4.6.
        let is_keep_alive = !packet.has_body() || !is_agreed;
        if !is_keep_alive {
            self.meter.note(Tally::VoiceUnknownKey);
            if self.protection.leg_mut(id).talker.is_proved {
                return Err(Outcome::BadRtp);
            }
        }
        self.admit(arrival, id, Stream::Rtp, Mark::KeepAlive)?;
        match is_keep_alive {
            true if packet.has_body() => Err(Outcome::WrongPayloadType),
            true => Ok(Outcome::MediaKeepAlive),
            false => self.pass_gate(arrival, id, (Format::Protected, Default::default(), None), None, network),
        }
    }
}
