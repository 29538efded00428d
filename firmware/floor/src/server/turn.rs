//! A talker's turn, from its grant to its end: 'G: Floor Taken' (6.3.4.4) and 'G: pending Floor Revoke' (6.3.4.5).

use std::time::{Duration, Instant};

use wire::floor::{Indicator, RevokeCause};

use super::Server;
use super::queue::Rank;
use crate::{Config, Ending, Event, Mode, Output, ParticipantId, Talker, Timers};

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
    pub(super) id: ParticipantId,
    pub(super) rank: Rank,
    /// In 'D: Floor Taken' (6.3.6.3), where T11 and T12 stand for T1 and T2.
    pub(super) overriding: bool,
    /// In an ambient listening call, where neither T1 nor T2 runs.
    lasting: bool,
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
    fn new(now: Instant, id: ParticipantId, rank: Rank, overriding: bool, origin: Origin, config: &Config) -> Self {
        let (timers, lasting) = (&config.timers, config.ambient.is_some());
        let repeat = (origin != Origin::Direct).then(|| now + timers.t20_floor_granted);
        let rank = Rank { upgrade: false, ..rank };
        let mut turn =
            Self { id, rank, overriding, lasting, end_of_media: None, phase: Phase::Granted { repeat, sent: 1 } };
        turn.restart_end_of_media(now, timers);
        turn
    }

    pub(super) fn view(&self) -> Talker {
        let revoked = match self.phase {
            Phase::Revoked { cause, .. } => Some(cause),
            _ => None,
        };
        Talker { participant: self.id, priority: self.rank.priority, overriding: self.overriding, revoked }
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
            _ if self.overriding => timers.t12_stop_talking_dual,
            _ => timers.t2_stop_talking,
        }
    }

    fn restart_end_of_media(&mut self, now: Instant, timers: &Timers) {
        let t1 = if self.overriding { timers.t11_end_of_media_dual } else { timers.t1_end_of_media };
        self.end_of_media = (!self.lasting).then(|| now + t1);
    }
}

impl Server {
    /// 6.3.4.4.2, 6.3.4.4.7a step 3 and 6.3.6.3.2.
    pub(super) fn grant(&mut self, now: Instant, id: ParticipantId, rank: Rank, origin: Origin) {
        self.idle = None;
        self.forget_unpermitted(id);
        let overriding = self.config.mode == Mode::DualFloor && !self.turns.is_empty();
        self.turns.push(Turn::new(now, id, rank, overriding, origin, &self.config));
        self.outputs.push_back(Output::Gate { participant: id, open: true });
        self.send_granted(now, id);
        self.announce_taken(id);
        self.report(Event::Granted { participant: id, priority: rank.priority });
    }

    /// Starts a talker's turn afresh, which lifts any revocation.
    pub(super) fn renew_turn(&mut self, now: Instant, id: ParticipantId) {
        if let Some(turn) = self.turns.iter_mut().find(|turn| turn.id == id) {
            *turn = Turn::new(now, id, turn.rank, turn.overriding, Origin::Direct, &self.config);
            self.send_granted(now, id);
        }
    }

    /// 6.3.4.5.2 and 6.3.5.6.2. The talker is still heard during the grace period.
    pub(super) fn revoke(&mut self, now: Instant, id: ParticipantId, cause: RevokeCause) {
        let Some(index) = self.turns.iter().position(|turn| turn.id == id && !turn.is_revoked()) else { return };
        let overriding = self.turns[index].overriding;
        let indicator = self.indicator().with(Indicator::DUAL_FLOOR, overriding);
        self.send_revoke(id, cause, indicator);
        self.report(Event::Revoked { participant: id, cause });

        let Timers { t3_stop_talking_grace: grace, t8_floor_revoke: repeat, .. } = self.config.timers;
        // 6.3.6.3.4 gives an overriding talker no grace when T12 expires.
        if grace.is_zero() || (overriding && cause == RevokeCause::BurstTooLong) {
            return self.end_turn(now, id, Ending::Revoked);
        }
        self.turns[index].end_of_media = None;
        self.turns[index].phase = Phase::Revoked { cause, indicator, grace: now + grace, repeat: now + repeat };
    }

    /// 6.3.4.4.3, 6.3.4.4.6, 6.3.4.4.11 and 6.3.4.5.4 to 6.3.4.5.6, each of which leads to 6.3.4.3.2.
    pub(super) fn end_turn(&mut self, now: Instant, id: ParticipantId, ending: Ending) {
        let Some(index) = self.turns.iter().position(|turn| turn.id == id) else { return };
        let turn = self.turns.remove(index);
        self.outputs.push_back(Output::Gate { participant: id, open: false });
        self.report(Event::Ended { participant: id, ending });
        if let Some(member) = self.members.get_mut(&id) {
            member.last_turn_ended = Some(now);
        }
        match self.config.mode {
            Mode::MultiTalker { .. } => self.announce_multi_talker_release(id),
            Mode::DualFloor if !self.turns.is_empty() => self.end_dual_floor(&turn),
            _ => {}
        }
        if ending == Ending::Left {
            self.members.remove(&id);
        }
        let remaining = self.turns.len();
        self.grant_from_queue(now);
        if self.turns.is_empty() {
            self.enter_idle(now);
        } else if self.turns.len() == remaining {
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
