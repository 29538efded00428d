//! Brings the handsets into their calls and out again, a few at a time so that the gateway is not overrun.

use std::time::Instant;

use anyhow::{Context, Result, bail};
use handset::{Call, Event, Handset, Packing};

use super::{Fleet, Group, PATIENCE, Seen};
use crate::bench::legs::{Ends, HeldCall, HeldCalls, Leg};

/// How many handsets are between a request and its result.
const WINDOW: usize = 64;

impl Fleet {
    pub(crate) fn sign_on(&mut self) -> Result<()> {
        let start = |fleet: &mut Self, index| {
            let group = fleet.roster.group_of(index).map(|group| group.id);
            let is_member = group.is_some();
            fleet.signed_on = index + 1;
            fleet.act(index, |handset, now| {
                handset.log_on(now);
                if is_member {
                    handset.affiliate(now, group.as_slice());
                }
            });
        };
        let finishes = |fleet: &Self, seen: &Seen| {
            matches!(&seen.event, Event::Affiliated(groups)
                if !groups.is_empty() || fleet.roster.group_of(seen.handset).is_none())
        };
        self.in_batches("signed on", self.handsets.len(), 1, start, finishes)
    }

    /// A handset that has answered is not yet a listener. Floor Idle shows that the gateway has joined it to the call.
    pub(crate) fn start_calls(&mut self, groups: &[Group]) -> Result<()> {
        let start = |fleet: &mut Self, index: usize| {
            let call = Call::prearranged(&groups[index].id);
            fleet.act(groups[index].caller(), |handset, now| handset.call(now, call));
        };
        let members = groups.first().map_or(1, |group| group.members.len());
        self.in_batches("in their calls", groups.len(), members, start, |_, seen| seen.event == Event::Idle)
    }

    pub(crate) fn take_floors(&mut self, groups: &[Group]) -> Result<()> {
        let start = |fleet: &mut Self, index: usize| fleet.act(groups[index].caller(), Handset::press);
        let finishes = |_: &Self, seen: &Seen| matches!(seen.event, Event::Granted { .. });
        self.in_batches("given the floor", groups.len(), 1, start, finishes)
    }

    /// Fails if any member is not in its call.
    pub(crate) fn describe(&self, groups: &[Group]) -> Result<HeldCalls> {
        let calls = groups.iter().map(|group| self.describe_call(group)).collect::<Result<_>>()?;
        Ok(HeldCalls { gateway: self.gateway, domain: self.roster.domain.clone(), calls })
    }

    fn describe_call(&self, group: &Group) -> Result<HeldCall> {
        let leg = |index: usize| {
            let (user, handset) = (self.roster.user(index), &self.handsets[index]);
            let streams = handset.streams().with_context(|| format!("{user} has lost its call"))?;
            let own = handset.addresses();
            Ok(Leg {
                user,
                sip: own.sip,
                audio: Ends { handset: own.audio, gateway: streams.audio },
                floor: Ends { handset: own.floor, gateway: streams.floor },
                payload_type: streams.payload_type,
                octet_aligned: streams.packing == Packing::OctetAligned,
                audio_ssrc: streams.audio_ssrc,
                floor_ssrc: streams.floor_ssrc,
            })
        };
        let listeners = group.members.clone().skip(1).map(leg).collect::<Result<_>>()?;
        Ok(HeldCall { group: group.id.clone(), talker: leg(group.caller())?, listeners })
    }

    /// Leaves the gateway as it was found, as far as it answers.
    pub(crate) fn sign_off(&mut self) {
        if self.gateway_has_spoken {
            self.events.clear();
            let start = |fleet: &mut Self, index| fleet.act(index, Handset::log_off);
            let finishes = |_: &Self, seen: &Seen| matches!(seen.event, Event::LoggedOff | Event::Failed(..));
            // The run's own result matters more than this one.
            let _ = self.in_batches("signed off", self.signed_on, 1, start, finishes);
        }
    }

    /// Starts `jobs` jobs, each of which is done when `size` handsets have seen an event that `finishes`.
    fn in_batches(
        &mut self,
        result: &str,
        jobs: usize,
        size: usize,
        start: impl Fn(&mut Self, usize),
        finishes: impl Fn(&Self, &Seen) -> bool,
    ) -> Result<()> {
        let (mut started, mut done, all) = (0, 0, jobs * size);
        let mut finished = vec![false; self.handsets.len()];
        let mut give_up = Instant::now() + PATIENCE;
        while done < all {
            if started < jobs && started * size < done + WINDOW {
                start(self, started);
                started += 1;
            }
            let may_start = started < jobs && started * size < done + WINDOW;
            self.turn(if may_start { Instant::now() } else { give_up });
            while let Some(seen) = self.next_event() {
                if finishes(self, &seen) {
                    if !std::mem::replace(&mut finished[seen.handset], true) {
                        (done, give_up) = (done + 1, Instant::now() + PATIENCE);
                    }
                } else if let Event::Failed(procedure, refusal) = seen.event {
                    let user = self.roster.user(seen.handset);
                    bail!(
                        "{procedure:?} failed for {user}: {refusal}. Is the site from `bench site` with these options?"
                    );
                }
            }
            if Instant::now() >= give_up {
                bail!("{} does not answer: {done} of {all} handsets are {result}", self.gateway);
            }
            self.progress(|| format!("{done} of {all} handsets are {result}"));
        }
        Ok(())
    }
}
