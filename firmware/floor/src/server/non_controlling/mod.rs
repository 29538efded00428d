//! Non-controlling mode (6.5), and the switches into it and out of it.
//!
//! The grants mirror those of the controlling server, a far talker being a user behind the leg to it, and the queue is
//! the passive one. So members are told of the floor by the same code in both modes, and a switch moves nothing.

mod forwarding;
mod uplink;
mod upstream;

use std::collections::BTreeMap;
use std::time::Instant;

use wire::floor::{Indicator, Location, Message};

use self::forwarding::{Forwarded, RequestState};
pub(super) use self::uplink::Uplink;
use super::Server;
use super::grant::Grant;
use super::party::Party;
use crate::profile::ANONYMOUS;
use crate::{Claim, Ending, Mode, Output, ParticipantId};

#[derive(Clone, Debug)]
pub(super) struct NonControlling {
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

impl NonControlling {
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
        self.become_non_controlling(now, upstream, upstream_ssrc.unwrap_or(self.ssrc))
    }

    fn become_non_controlling(&mut self, now: Instant, upstream: ParticipantId, ssrc: u32) -> Vec<Claim> {
        while let Some(grant) = self.grants.iter().find(|grant| grant.is_revoked()) {
            self.end_grant(now, grant.id, Ending::Revoked);
        }
        self.start_idle_if_new(now);
        self.non_controlling = Some(NonControlling {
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
        for grant in self.grants.clone() {
            self.forward_request(now, grant.id, grant.rank, RequestState::carried(now));
        }
        self.settle(now);
        self.grants.iter().map(|grant| self.claim(grant)).collect()
    }

    /// Says whether what it follows is the same group on another gateway, which members are not shown as a temporary one.
    pub fn follow_own_group(&mut self, is_own: bool) {
        self.follows_own_group = is_own;
    }

    pub fn is_following(&self) -> bool {
        self.non_controlling.is_some()
    }

    /// Whether it has a leg to a controlling function. While that is blocked it does not follow.
    pub fn is_merged(&self) -> bool {
        self.merged_by().is_some()
    }

    pub(super) fn merged_by(&self) -> Option<ParticipantId> {
        self.upstream().or(self.uplink.as_ref().map(|uplink| uplink.leg))
    }

    pub(super) fn upstream(&self) -> Option<ParticipantId> {
        self.non_controlling.as_ref().map(|non_controlling| non_controlling.upstream)
    }

    /// Whether it is a talker that the controlling server has announced.
    pub(super) fn is_far(&self, id: Party) -> bool {
        self.upstream() == Some(id.leg)
    }

    /// 6.3.2.3.
    pub(super) fn take_control(&mut self, now: Instant) {
        let Some(upstream) = self.upstream() else { return };
        let talkers = self.grants.len();
        for id in self.users_behind(upstream) {
            if let Some(grant) = self.close_grant(now, id, Ending::Left) {
                self.announce_end(&grant);
            }
            self.members.remove(&id);
        }
        self.outputs.push_back(Output::Gate { participant: upstream, open: false });
        if let Some(non_controlling) = self.non_controlling.take() {
            self.config.mode = non_controlling.own_mode;
        }
        self.fit_talkers_to_mode(now);
        if let Some(grant) = self.grants.last().filter(|_| self.grants.len() < talkers) {
            self.announce_taken(grant.id);
        }
        self.grant_from_queue(now);
        if self.grants.is_empty() && talkers > 0 {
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
        while self.grants.len() > most
            && let Some(&lowest) = self.grants.iter().rev().min_by_key(|grant| grant.rank)
        {
            self.cut_off(now, &lowest);
        }
        for (index, grant) in self.grants.iter_mut().enumerate() {
            grant.overriding = index == 1 && self.config.mode == Mode::DualFloor;
        }
    }

    /// Where the talker of a claim has let the others know that they are.
    pub fn location_of(&self, claim: &Claim) -> Option<Location> {
        let member = self.members.values().find(|member| member.audio_ssrc == claim.ssrc)?;
        member.public_location().first().copied().filter(|&location| location != Location::NOT_PROVIDED)
    }

    fn claim(&self, grant: &Grant) -> Claim {
        let (member, track) = (&self.members[&grant.id], self.track_upstream(grant.id));
        Claim {
            dual: grant.overriding,
            ssrc: member.audio_ssrc,
            priority: grant.rank.priority,
            user: member.public_id().unwrap_or(ANONYMOUS).into(),
            queueing: track.queueing,
            participant_type: track.participant_type,
            references: track.references.into_iter().map(u32::from_be_bytes).collect(),
            indicator: Some(grant.rank.precedence.indicator().0),
        }
    }

    fn send_upstream(&mut self, now: Instant, message: Message) {
        if let Some(uplink) = &mut self.uplink {
            uplink.send(now, message, &mut self.outputs);
        } else if let Some(&NonControlling { upstream, ssrc, .. }) = self.non_controlling.as_ref() {
            self.outputs
                .push_back(Output::Send { to: upstream, packet: Message { ssrc, ..message }.encode().to_vec() });
        }
    }
}
