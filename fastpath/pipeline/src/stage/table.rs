//! The legs and calls. A call's legs are a list threaded through the table, so joining allocates nothing.

use std::net::SocketAddr;
use std::time::Instant;

use contract::{CallId, Format, LegConfig, LegId, MAX_LEGS, Stream, Terms};

use super::catch_up_buffer::Cursor;
use super::latch::{Latch, Sender, Verdict};
use super::protection::Keyed;
use super::splitting::Numbering;
use super::ssrcs::{Mark, Ssrcs};
use crate::allowance::Allowance;

/// The fan-out reads only the first cache line, which ends with `rtp.to`.
#[repr(C, align(64))]
pub(super) struct Leg {
    is_open: bool,
    pub(super) listens: bool,
    pub(super) format: Format,
    next: Option<LegId>,
    /// Set while the leg hears its call's catch-up buffer in place of live voice.
    pub(super) catching_up: Option<Cursor>,
    pub(super) rtp: Latch,
    pub(super) gate_open: bool,
    /// The core waits to hear of its next packet.
    pub(super) is_watched: bool,
    pub(super) keyed: Keyed,
    pub(super) call: Option<CallId>,
    previous: Option<LegId>,
    pub(super) next_voice_notice: Option<Instant>,
    pub(super) terms: Terms,
    pub(super) numbering: Numbering,
    /// Tells this leg from earlier ones with the same ID.
    pub(super) serial: u64,
    pub(super) floor_messages: Allowance,
    /// ICE checks from the far end's known addresses are counted apart, so that strangers cannot crowd them out.
    pub(super) known_checks: Allowance,
    pub(super) other_checks: Allowance,
    pub(super) rtcp: Latch,
    pub(super) floor: Option<Latch>,
    ssrcs: Ssrcs,
}

const _: () = assert!(std::mem::offset_of!(Leg, rtp) + size_of::<SocketAddr>() <= 64);

impl Leg {
    fn new(config: &LegConfig, serial: u64) -> Self {
        let latch = |declared| Latch::new(declared, config.signalling);
        Self {
            is_open: true,
            format: config.format,
            terms: Terms::default(),
            numbering: Numbering::default(),
            listens: config.listens,
            gate_open: false,
            is_watched: false,
            keyed: Keyed::default(),
            serial,
            call: None,
            catching_up: None,
            next_voice_notice: None,
            floor_messages: Allowance::default(),
            known_checks: Allowance::default(),
            other_checks: Allowance::default(),
            rtp: latch(config.rtp),
            rtcp: latch(config.rtcp),
            floor: config.floor.map(latch),
            ssrcs: Ssrcs::default(),
            previous: None,
            next: None,
        }
    }

    pub(super) fn reconfigure(&mut self, now: Instant, config: &LegConfig) {
        self.format = config.format;
        self.listens = config.listens;
        self.rtp = self.rtp.redeclared(now, config.rtp, config.signalling);
        self.rtcp = self.rtcp.redeclared(now, config.rtcp, config.signalling);
        self.floor = config.floor.map(|floor| match self.floor {
            Some(earlier) => earlier.redeclared(now, floor, config.signalling),
            None => Latch::new(floor, config.signalling),
        });
    }

    /// The format of RTP that the far end sends under this payload type, if it is voice.
    #[inline]
    pub(super) fn format_of(&self, payload_type: u8) -> Option<Format> {
        let Format::AmrWb { payload_type: own, .. } = self.format else { return Some(self.format) };
        let agreed = self.terms.sends.packing(payload_type).map(|packing| Format::AmrWb { payload_type, packing });
        agreed.or((payload_type == own).then_some(self.format))
    }

    /// Judges the source of a well-formed packet, and learns from it. `None` if the leg has no such stream.
    #[inline]
    pub(super) fn admit(&mut self, now: Instant, from: SocketAddr, stream: Stream, mark: Mark) -> Option<Verdict> {
        let (ssrcs, gate_open) = (self.ssrcs, self.gate_open);
        if matches!(mark, Mark::FloorMessage(ssrc) if self.is_for_lost_call(from, ssrc)) {
            return Some(Verdict::Refused);
        }
        // An offer or answer may have given the handset an SSRC that it has yet to use.
        let agreed = if stream == Stream::Floor { self.terms.floor_ssrcs } else { None };
        let sender = || match agreed.zip(mark.ssrc()) {
            Some((agreed, ssrc)) if agreed.contains(&ssrc) => Sender::Same,
            _ => ssrcs.sender(stream, mark, gate_open),
        };
        let verdict = self.latch(stream)?.admit(now, from, sender);
        match verdict {
            Verdict::Refused => return Some(verdict),
            Verdict::Claimed => self.ssrcs.forget(stream),
            Verdict::Returned => self.ssrcs.forget_latest(stream),
            Verdict::Accepted | Verdict::Moved => {}
        }
        self.ssrcs.note(stream, mark);
        Some(verdict)
    }

    /// After a restart the port may be one that the handset still presses on, for a call that was lost.
    pub(super) fn is_for_lost_call(&self, from: SocketAddr, ssrc: u32) -> bool {
        self.terms.floor_ssrcs.is_some_and(|agreed| !agreed.contains(&ssrc))
            && !self.ssrcs.has_used(ssrc)
            && self.floor.is_some_and(|latch| latch.is_first_from_other_port(from))
    }

    pub(super) fn latch(&mut self, stream: Stream) -> Option<&mut Latch> {
        match stream {
            Stream::Rtp => Some(&mut self.rtp),
            Stream::Rtcp => Some(&mut self.rtcp),
            Stream::Floor => self.floor.as_mut(),
        }
    }
}

pub(super) struct Table {
    /// It has room for every leg, and takes memory only up to the highest that has been opened.
    legs: Vec<Leg>,
    first_of_call: Box<[Option<LegId>]>,
    opened: u64,
    pub(super) open_legs: usize,
    pub(super) open_calls: usize,
}

impl Table {
    pub(super) fn new(legs: u16) -> Self {
        Self {
            legs: Vec::with_capacity(legs.into()),
            first_of_call: vec![None; usize::from(MAX_LEGS)].into(),
            opened: 0,
            open_legs: 0,
            open_calls: 0,
        }
    }

    #[inline]
    pub(super) fn get(&self, id: LegId) -> Option<&Leg> {
        self.legs.get(usize::from(id.0)).filter(|leg| leg.is_open)
    }

    pub(super) fn get_mut(&mut self, id: LegId) -> Option<&mut Leg> {
        self.legs.get_mut(usize::from(id.0)).filter(|leg| leg.is_open)
    }

    /// Opens a leg of the plan that is not open.
    pub(super) fn open(&mut self, id: LegId, config: &LegConfig) {
        self.opened += 1;
        self.open_legs += 1;
        let (index, closed) = (usize::from(id.0), || Leg { is_open: false, ..Leg::new(config, 0) });
        self.legs.resize_with(self.legs.len().max(index + 1), closed);
        self.legs[index] = Leg::new(config, self.opened);
    }

    /// Closes an open leg that is in no call.
    pub(super) fn close(&mut self, id: LegId) {
        self.open_legs -= 1;
        self.legs[usize::from(id.0)].is_open = false;
    }

    /// Puts an open leg that is in no call into one.
    pub(super) fn join(&mut self, id: LegId, call: CallId) {
        let next = self.first_of_call[usize::from(call.0)].replace(id);
        match next.and_then(|next| self.get_mut(next)) {
            Some(next) => next.previous = Some(id),
            None => self.open_calls += 1,
        }
        if let Some(leg) = self.get_mut(id) {
            (leg.call, leg.next) = (Some(call), next);
        }
    }

    /// Takes a leg out of its call.
    pub(super) fn leave(&mut self, id: LegId) -> Option<()> {
        let leg = self.get_mut(id)?;
        let (call, previous, next) = (leg.call.take()?, leg.previous.take(), leg.next.take());
        match previous.and_then(|previous| self.get_mut(previous)) {
            Some(previous) => previous.next = next,
            None => self.first_of_call[usize::from(call.0)] = next,
        }
        if let Some(next) = next.and_then(|next| self.get_mut(next)) {
            next.previous = previous;
        }
        self.open_calls -= usize::from(previous.is_none() && next.is_none());
        Some(())
    }

    #[inline]
    pub(super) fn members(&self, call: CallId) -> impl Iterator<Item = (LegId, &Leg)> + Clone {
        let mut next = self.first_of_call[usize::from(call.0)];
        std::iter::from_fn(move || {
            let id = next?;
            let leg = self.get(id)?;
            next = leg.next;
            Some((id, leg))
        })
    }
}
