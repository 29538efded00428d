//! A talker's turn, from its grant to its end: 'G: Floor Taken' (6.3.4.4) and 'G: pending Floor Revoke' (6.3.4.5).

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
pub(super) struct Turn {
    pub(super) id: Party,
    pub(super) rank: Rank,
    /// In 'D: Floor Taken' (6.3.6.3), where T11 and T12 stand for T1 and T2.
    pub(super) overriding: bool,
    /// In an ambient listening call, where neither T1 nor T2 runs.
    lasting: bool,
    /// Stands for T2 where the controlling server has set the length of the turn.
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

impl Turn {
    pub(super) fn new(now: Instant, id: Party, rank: Rank, overriding: bool, origin: Origin, config: &Config) -> Self {
        let (timers, lasting) = (&config.timers, config.ambient.is_some());
        let repeat = (origin != Origin::Direct).then(|| now + timers.t20_floor_granted);
        let rank = Rank { upgrade: false, ..rank };
        let mut turn = Self {
            id,
            rank,
            overriding,
            lasting,
            duration: None,
            end_of_media: None,
            phase: Phase::Granted { repeat, sent: 1 },
        };
        turn.restart_end_of_media(now, timers);
        turn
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
        let overriding = self.config.mode == Mode::DualFloor && !self.turns.is_empty();
        self.begin_turn(now, Turn::new(now, id, rank, overriding, origin, &self.config));
    }

    pub(super) fn begin_turn(&mut self, now: Instant, turn: Turn) {
        let Turn { id, rank, .. } = turn;
        self.idle = None;
        self.forget_unpermitted(id);
        self.move_gate(id, true);
        self.turns.push(turn);
        if !self.is_far(id) {
            self.send_granted(now, id);
        }
        self.announce_taken(id);
        self.report(Event::Granted { participant: id.leg, priority: rank.priority });
    }

    /// A leg's gate is open while anyone behind it talks, and the gate of the controlling function always.
    fn move_gate(&mut self, id: Party, open: bool) {
        if !self.is_far(id) && !self.turns.iter().any(|turn| turn.id.leg == id.leg) {
            self.outputs.push_back(Output::Gate { participant: id.leg, open });
        }
    }

    /// Starts a talker's turn afresh, which lifts any revocation.
    pub(super) fn renew_turn(&mut self, now: Instant, id: Party) {
        if let Some(turn) = self.turns.iter_mut().find(|turn| turn.id == id) {
            let fresh = Turn::new(now, id, turn.rank, turn.overriding, Origin::Direct, &self.config);
            *turn = Turn { duration: turn.duration, ..fresh };
            self.send_granted(now, id);
        }
    }

    /// 6.3.4.5.2 and 6.3.5.6.2. The talker is still heard during the grace period.
    pub(super) fn revoke(&mut self, now: Instant, id: Party, cause: RevokeCause) {
        let Some(index) = self.turns.iter().position(|turn| turn.id == id && !turn.is_revoked()) else { return };
        let overriding = self.turns[index].overriding;
        let indicator = self.tell_to_stop(id, cause, overriding);

        let Timers { t3_stop_talking_grace: grace, t8_floor_revoke: repeat, .. } = self.config.timers;
        // 6.3.6.3.4 gives an overriding talker no grace when T12 expires.
        if grace.is_zero() || (overriding && cause == RevokeCause::BurstTooLong) {
            return self.end_turn(now, id, Ending::Revoked);
        }
        self.turns[index].end_of_media = None;
        self.turns[index].phase = Phase::Revoked { cause, indicator, grace: now + grace, repeat: now + repeat };
    }

    /// Takes the floor at once from the talkers whose MCPTT IDs are `wanted`. Returns whether there were any that this
    /// server can stop: one that follows another can stop only its own participants.
    pub fn stop_talkers(&mut self, now: Instant, wanted: impl Fn(&str) -> bool) -> bool {
        let is_wanted =
            |turn: &&Turn| Some(turn.id.leg) != self.upstream() && wanted(&self.members[&turn.id].participant.mcptt_id);
        let talkers: Vec<_> = self.turns.iter().filter(is_wanted).map(|turn| (turn.id, turn.overriding)).collect();
        for &(id, overriding) in &talkers {
            self.tell_to_stop(id, RevokeCause::NoPermission, overriding);
            match self.is_following() {
                true => self.serve(now, id.leg, &wire::floor::Message::new(wire::floor::Kind::Release, self.ssrc)),
                false => self.end_turn(now, id, Ending::Revoked),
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
    pub(super) fn close_turn(&mut self, now: Instant, id: Party, ending: Ending) -> Option<Turn> {
        let turn = self.turns.remove(self.turns.iter().position(|turn| turn.id == id)?);
        self.move_gate(id, false);
        self.report(Event::Ended { participant: id.leg, ending });
        for id in [id, id.leg.into()] {
            self.members.entry(id).and_modify(|member| member.last_turn_ended = Some(now));
        }
        Some(turn)
    }

    /// Tells listeners that a talker has stopped, where the next Floor Idle or Floor Taken would not say so.
    pub(super) fn announce_end(&mut self, turn: &Turn) {
        match self.config.mode {
            Mode::MultiTalker { .. } => self.announce_multi_talker_release(turn.id),
            Mode::DualFloor if !self.turns.is_empty() => self.end_dual_floor(turn),
            _ => {}
        }
    }

    /// 6.3.4.4.3, 6.3.4.4.6, 6.3.4.4.11 and 6.3.4.5.4 to 6.3.4.5.6, each of which leads to 6.3.4.3.2.
    pub(super) fn end_turn(&mut self, now: Instant, id: Party, ending: Ending) {
        let Some(turn) = self.close_turn(now, id, ending) else { return };
        self.announce_end(&turn);
        if ending == Ending::Left {
            self.members.remove(&id);
        }
        // The Floor Taken for a new overriding talker does not name the other one.
        let dual = self.config.mode == Mode::DualFloor;
        if dual {
            self.announce_remaining_talkers(&turn);
        }
        let remaining = self.turns.len();
        if !self.is_following() {
            self.grant_from_queue(now);
        }
        if self.turns.is_empty() {
            self.enter_idle(now);
        } else if !dual && self.turns.len() == remaining {
            self.announce_remaining_talkers(&turn);
        }
    }

    pub(super) fn expire_turns(&mut self, now: Instant) {
        // Earliest first, so that a late call does what timely ones would have done.
        while let Some((deadline, index)) =
            self.turns.iter().enumerate().filter_map(|(index, turn)| Some((turn.deadline()?, index))).min()
            && deadline <= now
        {
            self.expire_turn(now, index);
            self.settle(now);
        }
    }

    fn expire_turn(&mut self, now: Instant, index: usize) {
        let timers = self.config.timers;
        let far = self.is_far(self.turns[index].id);
        let turn = &mut self.turns[index];
        let id = turn.id;
        // 6.3.4.4.3, 6.3.4.5.6 and 6.3.6.3.3.
        if turn.end_of_media.is_some_and(|deadline| deadline <= now) {
            return self.end_turn(now, id, Ending::Silent);
        }
        match turn.phase {
            // 6.3.4.4.9.
            Phase::Granted { sent, .. } if sent < timers.c20_floor_granted => {
                turn.phase = Phase::Granted { repeat: Some(now + timers.t20_floor_granted), sent: sent + 1 };
                self.send_granted(now, id);
            }
            // 6.3.4.4.10.
            Phase::Granted { sent, .. } => turn.phase = Phase::Granted { repeat: None, sent },
            // A far talker is for the controlling server to revoke.
            Phase::Talking { .. } if far => self.end_turn(now, id, Ending::Revoked),
            // 6.3.4.4.4 and 6.3.6.3.4.
            Phase::Talking { .. } => self.revoke(now, id, RevokeCause::BurstTooLong),
            // 6.3.4.5.5.
            Phase::Revoked { grace, .. } if grace <= now => self.end_turn(now, id, Ending::Revoked),
            // 6.3.5.6.3.
            Phase::Revoked { cause, indicator, ref mut repeat, .. } => {
                *repeat = now + timers.t8_floor_revoke;
                self.send_revoke(id, cause, indicator);
            }
        }
    }
}
