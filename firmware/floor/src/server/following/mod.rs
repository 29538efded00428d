//! Non-controlling mode (6.5), and the switches into it and out of it.
//!
//! The turns mirror those of the controlling server, a far talker being a user behind the leg to it, and the queue is
//! the passive one. So members are told of the floor by the same code in both modes, and a switch moves nothing.

mod forwarding;
mod obeying;
mod uplink;

use std::collections::BTreeMap;
use std::time::Instant;

use wire::floor::{Indicator, Message};

use self::forwarding::{Forwarded, Standing};
pub(super) use self::uplink::Uplink;
use super::Server;
use super::party::Party;
use super::turn::Turn;
use crate::profile::ANONYMOUS;
use crate::{Claim, Ending, Mode, Output, ParticipantId};

#[derive(Clone, Debug)]
pub(super) struct Following {
    upstream: ParticipantId,
    /// Heads the messages sent upstream.
    ssrc: u32,
    /// The mode to go back to. Meanwhile it is the controlling server's.
    own_mode: Mode,
    /// The kind of call, as the controlling server last showed it.
    pub(super) indicator: Option<Indicator>,
    /// Permission to Request the Floor, from its last Floor Taken.
    pub(super) may_request: bool,
    /// What it has been told of each member who talks or waits.
    forwarded: BTreeMap<Party, Forwarded>,
    /// The overriding talker of its dual floor (6.5.4.6 step 1b).
    overriding: Option<Party>,
    /// A Floor Taken that waits for the verdict on the talkers from before the merge.
    held_back: Option<Box<Message>>,
}

impl Following {
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.forwarded.values().filter_map(Forwarded::deadline).min()
    }

    fn is_carried(&self, id: Party) -> bool {
        self.forwarded.get(&id).is_some_and(Forwarded::is_carried)
    }
}

impl Server {
    /// 6.5.2.2 and 6.5.2.3: hands the floor to the controlling function at the far end of `upstream`, until that leg
    /// [leaves](Self::leave). `upstream_ssrc` is its `mc_floor_ssrc`. Returns the present talkers, to report by INFO.
    pub fn follow(&mut self, now: Instant, upstream: ParticipantId, upstream_ssrc: Option<u32>) -> Vec<Claim> {
        self.uplink = None;
        self.take_control(now);
        self.leave(now, upstream);
        self.begin_following(now, upstream, upstream_ssrc.unwrap_or(self.ssrc))
    }

    fn begin_following(&mut self, now: Instant, upstream: ParticipantId, ssrc: u32) -> Vec<Claim> {
        while let Some(turn) = self.turns.iter().find(|turn| turn.is_revoked()) {
            self.end_turn(now, turn.id, Ending::Revoked);
        }
        self.start_idle_if_new(now);
        self.following = Some(Following {
            upstream,
            ssrc,
            own_mode: self.config.mode,
            indicator: None,
            may_request: true,
            forwarded: BTreeMap::new(),
            overriding: None,
            held_back: None,
        });
        self.outputs.push_back(Output::Gate { participant: upstream, open: true });
        for turn in self.turns.clone() {
            self.forward_request(now, turn.id, turn.rank, Standing::carried(now));
        }
        self.settle(now);
        self.turns.iter().map(|turn| self.claim(turn)).collect()
    }

    pub fn is_following(&self) -> bool {
        self.following.is_some()
    }

    /// Whether it has a leg to a controlling function. While that is blocked it does not follow.
    pub fn is_merged(&self) -> bool {
        self.merged_by().is_some()
    }

    pub(super) fn merged_by(&self) -> Option<ParticipantId> {
        self.upstream().or(self.uplink.as_ref().map(|uplink| uplink.leg))
    }

    pub(super) fn upstream(&self) -> Option<ParticipantId> {
        self.following.as_ref().map(|following| following.upstream)
    }

    /// Whether it is a talker that the controlling server has announced.
    pub(super) fn is_far(&self, id: Party) -> bool {
        self.upstream() == Some(id.leg)
    }

    /// 6.3.2.3.
    pub(super) fn take_control(&mut self, now: Instant) {
        let Some(upstream) = self.upstream() else { return };
        let talkers = self.turns.len();
        for id in self.users_behind(upstream) {
            if let Some(turn) = self.close_turn(now, id, Ending::Left) {
                self.announce_end(&turn);
            }
            self.members.remove(&id);
        }
        self.outputs.push_back(Output::Gate { participant: upstream, open: false });
        if let Some(following) = self.following.take() {
            self.config.mode = following.own_mode;
        }
        self.fit_talkers_to_mode(now);
        if let Some(turn) = self.turns.last().filter(|_| self.turns.len() < talkers) {
            self.announce_taken(turn.id);
        }
        self.grant_from_queue(now);
        if self.turns.is_empty() && talkers > 0 {
            self.enter_idle(now);
        }
        for request in self.queue.iter().copied().collect::<Vec<_>>() {
            if let Some((index, rank)) = self.queue.find(request.id).filter(|_| self.is_preemptive(request.rank)) {
                self.preempt(now, rank, index);
            }
        }
        self.queue.forget_told();
        self.settle(now);
    }

    /// The temporary group may have allowed more talkers than this one does.
    fn fit_talkers_to_mode(&mut self, now: Instant) {
        let most = match self.config.mode {
            Mode::Single | Mode::AudioCutIn => 1,
            Mode::DualFloor => 2,
            Mode::MultiTalker { max_talkers } => max_talkers.max(1).into(),
        };
        while self.turns.len() > most
            && let Some(&lowest) = self.turns.iter().rev().min_by_key(|turn| turn.rank)
        {
            self.cut_off(now, &lowest);
        }
        for (index, turn) in self.turns.iter_mut().enumerate() {
            turn.overriding = index == 1 && self.config.mode == Mode::DualFloor;
        }
    }

    fn claim(&self, turn: &Turn) -> Claim {
        let (member, track) = (&self.members[&turn.id], self.track_upstream(turn.id));
        Claim {
            dual: turn.overriding,
            ssrc: member.audio_ssrc,
            priority: turn.rank.priority,
            user: member.public_id().unwrap_or(ANONYMOUS).into(),
            queueing: track.queueing,
            participant_type: track.participant_type,
            references: track.references.into_iter().map(u32::from_be_bytes).collect(),
            indicator: Some(turn.rank.precedence.indicator().0),
        }
    }

    fn send_upstream(&mut self, now: Instant, message: Message) {
        if let Some(uplink) = &mut self.uplink {
            uplink.send(now, message, &mut self.outputs);
        } else if let Some(&Following { upstream, ssrc, .. }) = self.following.as_ref() {
            self.outputs
                .push_back(Output::Send { to: upstream, packet: Message { ssrc, ..message }.encode().to_vec() });
        }
    }
}
