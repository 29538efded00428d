//! Floor control, call control and RTCP as SRTCP (TS 33.180 9.4, TS 24.380 13.3). The core seals what goes out.

use std::time::Duration;

use contract::{ControlKeys, FIRST_GATEWAY_INDEX, LegId, Place, Stream};
use srtp::{RtcpKey, RtcpTrailer};
use wire::rtcp;

use crate::allowance::{Allowance, Rate};
use crate::counters::{Outcome, Tally};
use crate::stage::{Arrival, Ending, MAX_MEDIA, Stage};

/// So that no handset can push the others' replay lists out.
const NEW_SSRCS: Rate = Rate { burst: 32, interval: Duration::from_secs(1) };

#[derive(Default)]
pub(super) struct Control {
    /// Each with its fingerprint.
    keys: [Option<(RtcpKey, u64)>; 2],
    is_server: bool,
    new_ssrcs: Allowance,
    /// The far end has pressed under the SSRC that was made for this leg, so a press under any other is for another.
    bound_to: Option<u32>,
}

/// The gateway's indexes have a replay list of their own, because a handset may use the same SSRC. So have reports, which
/// a handset may count apart from its floor messages. The tag covers both distinctions.
fn list_of(fingerprint: u64, index: u32, is_report: bool) -> u64 {
    fingerprint ^ u64::from(index >= FIRST_GATEWAY_INDEX) << 32 ^ u64::from(is_report) << 33
}

/// A Floor Request's subtype is among the bytes that SRTCP leaves clear.
fn is_press(packet: &[u8]) -> bool {
    packet.starts_with(&[0x80, rtcp::APP])
}

impl Stage {
    #[inline(never)]
    pub(in crate::stage) fn set_control_keys(
        &mut self,
        id: LegId,
        keys: &[u8],
        own_ssrc: u32,
        is_server: bool,
    ) -> Option<()> {
        (id.0 < self.ports.legs()).then_some(())?;
        let slot = &mut self.protection.leg_mut(id).control;
        if keys.is_empty() {
            *slot = None;
        } else {
            let (control, mut keys) = (slot.get_or_insert_default(), ControlKeys::read(keys));
            control.keys.fill_with(|| keys.next().map(|key| (key.clone(), key.fingerprint())));
            control.is_server = is_server;
        }
        if is_server {
            for key in ControlKeys::read(keys) {
                self.refuse_through(id, Place::new(key.id(), own_ssrc, RtcpKey::MAX_INDEX));
            }
        }
        self.note_keys(id);
        Some(())
    }

    #[inline(never)]
    pub(in crate::stage) fn refuse_through(&self, id: LegId, Place { key_id, ssrc, index, .. }: Place) -> Option<()> {
        let control = self.protection.legs.get(usize::from(id.0))?.control.as_ref()?;
        let (_, fingerprint) = control.keys.iter().flatten().find(|(key, _)| key.id() == key_id)?;
        // Every core is told, so one that finds another at work can leave it to that.
        let lists = [false, true].map(|is_report| list_of(*fingerprint, index, is_report));
        for seen in lists.into_iter().filter_map(|list| self.protection.shared.stream(list, ssrc, || true)) {
            seen.refuse_through(index);
        }
        Some(())
    }

    /// Only a packet that is authentic and new gets past this, and only such a packet changes anything in it.
    pub(super) fn open_control<'a>(
        &mut self,
        Arrival { now, payload, .. }: Arrival<'_>,
        id: LegId,
        output: &'a mut [u8],
    ) -> Result<(&'a [u8], RtcpTrailer), Tally> {
        let leg = self.protection.legs.get_mut(usize::from(id.0));
        let control = leg.and_then(|leg| leg.control.as_mut()).ok_or(Tally::FloorUnknownKey)?;
        let unkeyed = || if rtcp::is_well_framed(payload) { Tally::FloorUnprotected } else { Tally::FloorUnknownKey };
        let trailer = RtcpTrailer::read(payload).ok_or_else(unkeyed)?;
        let mut named = control.keys.iter().flatten().filter(|(key, _)| key.id() == trailer.key_id).peekable();
        named.peek().ok_or_else(unkeyed)?;
        let opened = named.find_map(|(key, fingerprint)| Some((key.open(payload, output).ok()?.len(), *fingerprint)));
        let (length, fingerprint) = opened.ok_or(Tally::FloorForged)?;

        let is_reflected = trailer.index >= FIRST_GATEWAY_INDEX && !control.is_server;
        let list = list_of(fingerprint, trailer.index, rtcp::packet_type(payload) != Some(rtcp::APP));
        let may_add = || control.new_ssrcs.spend(now, NEW_SSRCS);
        let is_new = !is_reflected
            && self.protection.shared.stream(list, trailer.ssrc, may_add).is_some_and(|seen| seen.admit(trailer.index));
        if is_new { Ok((&output[..length], trailer)) } else { Err(Tally::FloorReplayed) }
    }

    #[inline(never)]
    pub(in crate::stage) fn receive_sealed_floor(&mut self, arrival: Arrival<'_>, id: LegId) -> Ending {
        self.check_source(arrival, id, Stream::Floor)?;
        if arrival.payload.len() > MAX_MEDIA {
            return Err(Outcome::MediaTooLong);
        }
        // All of a handset's calls are under one key, so that a press verifies does not show whose it is.
        let pressed_as = rtcp::ssrc(arrival.payload).filter(|_| is_press(arrival.payload));
        if self.table.get(id).zip(pressed_as).is_some_and(|(leg, ssrc)| leg.is_for_lost_call(arrival.from, ssrc)) {
            return Err(Outcome::WrongSource);
        }
        let made_for_leg = self.table.get(id).and_then(|leg| leg.terms.floor_ssrcs).map(|[ours, _]| ours);
        let bound_to = self.protection.leg_mut(id).control.as_ref().and_then(|control| control.bound_to);
        let is_for_another_leg = bound_to.is_some_and(|bound| Some(bound) == made_for_leg)
            && is_press(arrival.payload)
            && rtcp::ssrc(arrival.payload) != bound_to;
        if is_for_another_leg && !rtcp::is_well_framed(arrival.payload) {
            return Err(self.refuse(Tally::FloorReplayed, Outcome::BadFloor));
        }
        let room = &mut [0; MAX_MEDIA];
        let (payload, trailer) =
            self.open_control(arrival, id, room).map_err(|cause| self.refuse(cause, Outcome::BadFloor))?;
        let outcome = self.read_floor(Arrival { payload, ..arrival }, id, true)?;
        if outcome == Outcome::FloorToCore {
            self.core.verified(id, Place::new(trailer.key_id, trailer.ssrc, trailer.index));
            if let Some(control) = &mut self.protection.leg_mut(id).control {
                control.bound_to = made_for_leg.filter(|&ssrc| ssrc == trailer.ssrc && is_press(payload)).or(bound_to);
            }
        }
        Ok(outcome)
    }
}
