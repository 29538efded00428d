//! A talker's grant, from its start to its end: 'G: Floor Taken' (6.3.4.4) and 'G: pending Floor Revoke' (6.3.4.5).

use std::time::{Duration, Instant};

use wire::floor::{Indicator, RevokeCause};

use super::Server;
use super::party::Party;
use super::queue::Rank;
use crate::{Config, Ending, Event, Mode, Output, Talker, Timers};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Direct,
    /// The client no longer repeats its request, so the server repeats the grant.
    Queue,
    /// The client may have made no request that it could repeat, so the server repeats the grant.
    Unasked,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Grant {
    pub(super) id: Party,
    pub(super) rank: Rank,
    /// In 'D: Floor Taken' (6.3.6.3), where T11 and T12 stand for T1 and T2.
    pub(super) overriding: bool,
    /// In an ambient listening call, where neither T1 nor T2 runs.
    lasting: bool,
    /// Stands for T2 where the controlling server has set the length of the grant.
    pub(super) duration: Option<Duration>,
    /// T1.
    end_of_media: Option<Instant>,
    phase: Phase,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// No voice has come yet. `repeat` is T20 and `sent` is C20.
    Granted { repeat: Option<Instant>, sent: u32 },
    /// `stop` is T2.
    Talking { stop: Instant },
    /// `grace` is T3 and `repeat` is T8.
    Revoked { cause: RevokeCause, indicator: Indicator, grace: Instant, repeat: Instant },
}

impl Grant {
    pub(super) fn new(now: Instant, id: Party, rank: Rank, overriding: bool, origin: Origin, config: &Config) -> Self {
        let (timers, lasting) = (&config.timers, config.ambient.is_some());
        let repeat = (origin != Origin::Direct).then(|| now + timers.t20_floor_granted);
        let rank = Rank { upgrade: false, ..rank };
        let mut grant = Self {
            id,
            rank,
            overriding,
            lasting,
            duration: None,
            end_of_media: None,
            phase: Phase::Granted { repeat, sent: 1 },
        };
        grant.restart_end_of_media(now, timers);
        grant
    }

    pub(super) fn view(&self) -> Talker {
        let revoked = match self.phase {
            Phase::Revoked { cause, .. } => Some(cause),
            _ => None,
        };
        Talker { participant: self.id.leg, priority: self.rank.priority, overriding: self.overriding, revoked }
    }

    pub(super) fn is_revoked(&self) -> bool {
        matches!(self.phase, Phase::Revoked { .. })
    }

    pub(super) fn awaits_voice(&self) -> bool {
        matches!(self.phase, Phase::Granted { .. })
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let of_phase = match self.phase {
            Phase::Granted { repeat, .. } => repeat,
            Phase::Talking { stop } => Some(stop).filter(|_| !self.lasting),
            Phase::Revoked { grace, repeat, .. } => Some(grace.min(repeat)),
        };
        of_phase.into_iter().chain(self.end_of_media).min()
    }

    /// 6.3.4.4.5, 6.3.4.5.3 and 6.3.6.3.5.
    pub(super) fn hear_voice(&mut self, now: Instant, timers: &Timers) {
        self.restart_end_of_media(now, timers);
        if self.awaits_voice() {
            self.phase = Phase::Talking { stop: now + self.time_left(now, timers) };
        }
    }

    pub(super) fn restart_stop_talking(&mut self, now: Instant, timers: &Timers) {
        if let Phase::Talking { stop } = &mut self.phase {
            *stop = now + self.duration.unwrap_or(timers.t2_stop_talking);
        }
    }

    pub(super) fn time_left(&self, now: Instant, timers: &Timers) -> Duration {
        match self.phase {
            Phase::Talking { stop } if !self.lasting => stop.saturating_duration_since(now),
            _ if self.overriding => self.duration.unwrap_or(timers.t12_stop_talking_dual),
            _ => self.duration.unwrap_or(timers.t2_stop_talking),
        }
    }

    fn restart_end_of_media(&mut self, now: Instant, timers: &Timers) {
        let t1 = if self.overriding { timers.t11_end_of_media_dual } else { timers.t1_end_of_media };
        self.end_of_media = (!self.lasting).then(|| now + t1);
    }
}

impl Server {
    /// 6.3.4.4.2, 6.3.4.4.7a step 3 and 6.3.6.3.2.
    pub(super) fn grant(&mut self, now: Instant, id: Party, rank: Rank, origin: Origin) {
        let overriding = self.config.mode == Mode::DualFloor && !self.grants.is_empty();
        self.begin_grant(now, Grant::new(now, id, rank, overriding, origin, &self.config));
    }

    pub(super) fn begin_grant(&mut self, now: Instant, grant: Grant) {
        let Grant { id, rank, .. } = grant;
        self.idle = None;
        self.forget_unpermitted(id);
        self.move_gate(id, true);
        self.grants.push(grant);
        if !self.is_far(id) {
            self.send_granted(now, id);
        }
        self.announce_taken(id);
        self.report(Event::Granted { participant: id.leg, priority: rank.priority });
    }

    /// A leg's gate is open while anyone behind it talks, and the gate of the controlling function always.
    fn move_gate(&mut self, id: Party, open: bool) {
        if !self.is_far(id) && !self.grants.iter().any(|grant| grant.id.leg == id.leg) {
            self.outputs.push_back(Output::Gate { participant: id.leg, open });
        }
    }

    /// Starts a talker's grant afresh, which lifts any revocation.
    pub(super) fn renew_grant(&mut self, now: Instant, id: Party) {
        if let Some(grant) = self.grants.iter_mut().find(|grant| grant.id == id) {
            let fresh = Grant::new(now, id, grant.rank, grant.overriding, Origin::Direct, &self.config);
            *grant = Grant { duration: grant.duration, ..fresh };
            self.send_granted(now, id);
        }
    }

    /// 6.3.4.5.2 and 6.3.5.6.2. The talker is still heard during the grace period.
    pub(super) fn revoke(&mut self, now: Instant, id: Party, cause: RevokeCause) {
        let Some(index) = self.grants.iter().position(|grant| grant.id == id && !grant.is_revoked()) else { return };
        let overriding = self.grants[index].overriding;
        let indicator = self.tell_to_stop(id, cause, overriding);

        let Timers { t3_stop_talking_grace: grace, t8_floor_revoke: repeat, .. } = self.config.timers;
        // 6.3.6.3.4 gives an overriding talker no grace when T12 expires.
        if grace.is_zero() || (overriding && cause == RevokeCause::BurstTooLong) {
            return self.end_grant(now, id, Ending::Revoked);
        }
        self.grants[index].end_of_media = None;
        self.grants[index].phase = Phase::Revoked { cause, indicator, grace: now + grace, repeat: now + repeat };
    }

    /// Takes the floor at once from the talkers whose MCPTT IDs are `wanted`. Returns whether there were any that this
    /// server can stop: one that follows another can stop only its own participants.
    pub fn stop_talkers(&mut self, now: Instant, wanted: impl Fn(&str) -> bool) -> bool {
        let is_wanted = |grant: &&Grant| {
            Some(grant.id.leg) != self.upstream() && wanted(&self.members[&grant.id].participant.mcptt_id)
        };
        let talkers: Vec<_> = self.grants.iter().filter(is_wanted).map(|grant| (grant.id, grant.overriding)).collect();
        for &(id, overriding) in &talkers {
            self.tell_to_stop(id, RevokeCause::NoPermission, overriding);
            match self.is_following() {
                true => self.serve(now, id.leg, &wire::floor::Message::new(wire::floor::Kind::Release, self.ssrc)),
                false => self.end_grant(now, id, Ending::Revoked),
            }
        }
        self.settle(now);
        !talkers.is_empty()
    }

    /// Sends Floor Revoke, and returns its Floor Indicator.
    pub(super) fn tell_to_stop(&mut self, id: Party, cause: RevokeCause, overriding: bool) -> Indicator {
        let indicator = self.indicator().with(Indicator::DUAL_FLOOR, overriding);
        self.send_revoke(id, cause, indicator);
        self.report(Event::Revoked { participant: id.leg, cause });
        indicator
    }

    /// Takes the floor from a talker, and tells nobody.
    pub(super) fn close_grant(&mut self, now: Instant, id: Party, ending: Ending) -> Option<Grant> {
        let grant = self.grants.remove(self.grants.iter().position(|grant| grant.id == id)?);
        self.move_gate(id, false);
        self.report(Event::Ended { participant: id.leg, ending });
        for id in [id, id.leg.into()] {
            self.members.entry(id).and_modify(|member| member.last_grant_ended = Some(now));
        }
        Some(grant)
    }

    /// Tells listeners that a talker has stopped, where the next Floor Idle or Floor Taken would not say so.
    pub(super) fn announce_end(&mut self, grant: &Grant) {
        match self.config.mode {
            Mode::MultiTalker { .. } => self.announce_multi_talker_release(grant.id),
            Mode::DualFloor if !self.grants.is_empty() => self.end_dual_floor(grant),
            _ => {}
        }
    }

    /// 6.3.4.4.3, 6.3.4.4.6, 6.3.4.4.11 and 6.3.4.5.4 to 6.3.4.5.6, each of which leads to 6.3.4.3.2.
    pub(super) fn end_grant(&mut self, now: Instant, id: Party, ending: Ending) {
        let Some(grant) = self.close_grant(now, id, ending) else { return };
        self.announce_end(&grant);
        if ending == Ending::Left {
            self.members.remove(&id);
        }
        // The Floor Taken for a new overriding talker does not name the other one.
        let dual = self.config.mode == Mode::DualFloor;
        if dual {
            self.announce_remaining_talkers(&grant);
        }
        let remaining = self.grants.len();
        if !self.is_following() {
            self.grant_from_queue(now);
        }
        if self.grants.is_empty() {
            self.enter_idle(now);
        } else if !dual && self.grants.len() == remaining {
            self.announce_remaining_talkers(&grant);
        }
    }

    pub(super) fn expire_grants(&mut self, now: Instant) {
        // Earliest first, so that a late call does what timely ones would have done.
        while let Some((deadline, index)) =
            self.grants.iter().enumerate().filter_map(|(index, grant)| Some((grant.deadline()?, index))).min()
            && deadline <= now
        {
            self.expire_grant(now, index);
            self.settle(now);
        }
    }

    fn expire_grant(&mut self, now: Instant, index: usize) {
        let timers = self.config.timers;
        let far = self.is_far(self.grants[index].id);
        let grant = &mut self.grants[index];
        let id = grant.id;
        // 6.3.4.4.3, 6.3.4.5.6 and 6.3.6.3.3.
        if grant.end_of_media.is_some_and(|deadline| deadline <= now) {
            return self.end_grant(now, id, Ending::Silent);
        }
        match grant.phase {
            // 6.3.4.4.9.
            Phase::Granted { sent, .. } if sent < timers.c20_floor_granted => {
                grant.phase = Phase::Granted { repeat: Some(now + timers.t20_floor_granted), sent: sent + 1 };
                self.send_granted(now, id);
            }
            // 6.3.4.4.10.
            Phase::Granted { sent, .. } => grant.phase = Phase::Granted { repeat: None, sent },
            // A far talker is for the controlling server to revoke.
            Phase::Talking { .. } if far => self.end_grant(now, id, Ending::Revoked),
            // 6.3.4.4.4 and 6.3.6.3.4.
            Phase::Talking { .. } => self.revoke(now, id, RevokeCause::BurstTooLong),
            // 6.3.4.5.5.
            Phase::Revoked { grace, .. } if grace <= now => self.end_grant(now, id, Ending::Revoked),
            // 6.3.5.6.3.
            Phase::Revoked { cause, indicator, ref mut repeat, .. } => {
                *repeat = now + timers.t8_floor_revoke;
                self.send_revoke(id, cause, indicator);
            }
        }
    }
}
