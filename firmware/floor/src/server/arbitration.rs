//! Who gets the floor: the answer to a request, and the next grant from the queue.

use std::time::Instant;

use wire::floor::{DenyCause, RevokeCause};

use super::Server;
use super::grant::Origin;
use super::party::Party;
use super::queue::Rank;
use crate::{Event, Mode, Urgency};

impl Server {
    /// Floor Request: 6.3.5.3.4, 6.3.5.4.4 and 6.3.5.5.7.
    pub(super) fn explicit_request(&mut self, now: Instant, id: Party, asked: Option<u8>) {
        if let Some(grant) = self.grant_of(id) {
            // 6.3.4.4.8 and 6.3.6.3.7. A revoked talker has no procedure.
            if !grant.is_revoked() {
                self.send_granted(now, id);
            }
            return;
        }
        let participant = &self.members[&id].participant;
        let priority = asked.min(participant.max_priority).unwrap_or(0);
        let rank = Rank { precedence: participant.precedence, upgrade: false, priority };
        match self.queue.find(id) {
            // 6.3.5.4.4 step 4. A client that repeats its implicit upgrade request keeps that request's place too.
            Some((_, queued)) if queued == rank || queued.upgrade => self.restate_request(now, id),
            _ => self.request(now, id, rank),
        }
    }

    /// Grants, queues or denies a request from a participant that is not talking.
    pub(super) fn request(&mut self, now: Instant, id: Party, rank: Rank) {
        self.forget_unpermitted(id);
        if let Err(cause) = self.admit(id).and_then(|()| self.arbitrate(now, id, rank)) {
            self.queue.remove(id);
            self.deny(id, cause);
        }
    }

    /// 6.3.4.3.3 step 1 and 6.3.4.3.6 step 1.
    fn admit(&self, id: Party) -> Result<(), DenyCause> {
        if !self.may_talk(id) {
            Err(DenyCause::ReceiveOnly)
        } else if self.is_alone() {
            Err(DenyCause::OnlyOneParticipant)
        } else {
            Ok(())
        }
    }

    /// 6.3.5.3.4 step 2 and 6.3.5.4.4 step 2.
    pub(super) fn may_talk(&self, id: Party) -> bool {
        if self.config.ambient.is_some() {
            return self.grant_of(id).is_some();
        }
        let participant = &self.members[&id].participant;
        let name = |id| self.members.get(&id).map(|member| &member.participant.mcptt_id);
        let is_originator =
            [id, id.leg.into()].into_iter().any(|id| name(id).is_some() && name(id) == self.originator.as_ref());
        // A broadcast must not silence a call for help.
        !participant.receive_only
            && (!self.config.broadcast || is_originator || participant.precedence == Urgency::Emergency)
    }

    /// 6.3.4.3.3 step 3, 6.3.4.4.7, 6.3.4.4.7a, 6.3.4.4.12 and 6.3.5.4.4 steps 5 to 9.
    pub(super) fn arbitrate(&mut self, now: Instant, id: Party, rank: Rank) -> Result<(), DenyCause> {
        if self.is_following() {
            self.queue.insert(id, rank);
            return Ok(());
        }
        let was_queued = self.queue.remove(id).is_some();
        if self.has_room_for(id, rank) {
            self.grant(now, id, rank, Origin::Direct);
            return Ok(());
        }
        let preemptive = self.is_preemptive(rank);
        let can_queue = self.members[&id].can_queue();
        if !preemptive && !can_queue {
            return Err(DenyCause::AnotherHasPermission);
        }
        if !preemptive && !was_queued && self.queue.len() >= self.config.max_queue {
            return Err(DenyCause::QueueFull);
        }
        let index = self.queue.insert(id, rank);
        if preemptive {
            self.preempt(now, rank, index);
        }
        // With no grace period the request has been granted by now.
        if let Some((index, _)) = self.queue.find(id) {
            if !can_queue && index >= self.revoked_talkers() {
                self.queue.remove(id);
                return Err(DenyCause::AnotherHasPermission);
            }
            self.report(Event::Queued { participant: id.leg, position: index + 1 });
        }
        Ok(())
    }

    /// 4.1.1.4.
    pub(super) fn is_preemptive(&self, rank: Rank) -> bool {
        self.config.mode == Mode::AudioCutIn
            || rank.precedence != Urgency::Normal
            || self.config.preemptive_priority.is_some_and(|threshold| rank.priority >= threshold)
    }

    /// Whether a request can be granted with nobody revoked.
    pub(super) fn has_room_for(&self, id: Party, rank: Rank) -> bool {
        self.grants.is_empty()
            || match self.config.mode {
                Mode::Single | Mode::AudioCutIn => false,
                Mode::DualFloor => self.may_override(rank),
                Mode::MultiTalker { max_talkers } => self.may_join_talkers(id, rank, max_talkers),
            }
    }

    /// Revokes whoever must make way for the pre-emptive request at `index` in the queue, if it outranks them.
    pub(super) fn preempt(&mut self, now: Instant, rank: Rank, index: usize) {
        let request_state = self.grants.iter().filter(|grant| !grant.is_revoked());
        let victims: Vec<_> = match self.config.mode {
            Mode::AudioCutIn => request_state.map(|grant| grant.id).collect(),
            Mode::DualFloor => self.dual_floor_victims(rank),
            // A place is already being freed for it.
            _ if index < self.revoked_talkers() => Vec::new(),
            Mode::Single | Mode::MultiTalker { .. } => {
                let lowest = request_state.min_by_key(|grant| grant.rank);
                lowest.filter(|grant| grant.rank < rank).map(|grant| grant.id).into_iter().collect()
            }
        };
        for victim in victims {
            self.revoke(now, victim, RevokeCause::Preempted);
        }
    }

    /// A waiting request comes to outrank a talker when that talker's precedence ends, when a higher talker stops, or
    /// when another request takes the place that it had freed.
    fn preempt_for_waiting(&mut self, now: Instant) {
        let waiting: Vec<_> =
            self.queue.iter().take_while(|request| self.is_preemptive(request.rank)).copied().collect();
        for request in waiting {
            // Within one precedence the queue has set the order, so an upgrade keeps the place that it waited for.
            let outranked = |talker: Rank| match request.rank.precedence {
                Urgency::Normal => talker < request.rank,
                precedence => talker.precedence < precedence,
            };
            if self.grants.iter().any(|grant| !grant.is_revoked() && outranked(grant.rank))
                && let Some((index, rank)) = self.queue.find(request.id)
            {
                self.preempt(now, rank, index);
            }
        }
    }

    fn revoked_talkers(&self) -> usize {
        self.grants.iter().filter(|grant| grant.is_revoked()).count()
    }

    /// 6.3.4.3.2 step 3: grants from the front of the queue while there is room.
    pub(super) fn grant_from_queue(&mut self, now: Instant) {
        while let Some(&next) = self.queue.iter().find(|request| self.has_room_for(request.id, request.rank)) {
            self.queue.remove(next.id);
            self.grant(now, next.id, next.rank, Origin::Queue);
        }
    }

    /// Ends every change: fills free places, and tells those who wait how they now stand.
    pub(super) fn settle(&mut self, now: Instant) {
        if self.is_following() {
            return self.inform_upstream(now);
        }
        self.grant_from_queue(now);
        if self.reweigh.is_none() {
            self.preempt_for_waiting(now);
        }
        // A client that cannot queue waits only for a talker that is on its way out (6.3.5.4.4 step 6).
        let (places, members) = (self.revoked_talkers(), &self.members);
        for id in self.queue.extract(|index, request| index >= places && !members[&request.id].can_queue()) {
            self.deny(id, DenyCause::AnotherHasPermission);
        }
        for (index, request) in self.queue.take_moved() {
            if self.members[&request.id].can_queue() {
                self.send_queue_info(request.id, Some((index, request.rank)));
            }
        }
    }

    pub(super) fn deny(&mut self, id: Party, cause: DenyCause) {
        self.send(id, self.deny_message(cause));
        self.report(Event::Denied { participant: id.leg, cause });
    }
}
