//! What signalling does to the floor: participants join, change and leave.

use std::time::Instant;

use wire::floor::{DenyCause, RevokeCause};

use super::Server;
use super::member::Member;
use super::party::Party;
use super::queue::Rank;
use crate::{Answer, Ending, Entry, Joining, Mode, Participant, ParticipantId, Urgency};

impl Server {
    /// 6.3.5.2.2 and 6.3.4.2.2: call this as the 200 (OK) is sent or received. An ID that is in use leaves first.
    pub fn join(&mut self, now: Instant, id: ParticipantId, participant: Participant, joining: Joining) -> Answer {
        self.leave(now, id);
        let id = Party::from(id);
        if joining.entry == Entry::Originator {
            self.originator = Some(participant.mcptt_id.clone());
        }
        let audio_ssrc = self.unique_audio_ssrc(id, participant.audio_ssrc);
        self.members.insert(id, Member::new(participant, audio_ssrc));
        if self.config.ambient.is_some() {
            return self.join_ambient(now, id, joining);
        }

        let accepted = joining.implicit_request && self.request_on_joining(now, id, joining.entry);
        if !accepted {
            self.start_idle_if_new(now);
            self.send_floor_state(id);
        }
        self.settle(now);
        self.answer(id, accepted, joining.granted_offered)
    }

    /// Takes what a re-INVITE negotiated. `implicit_request` is for the re-INVITE that upgrades the call, not for a
    /// session refresh that repeats its offer (14.5), and counts only from a participant with precedence (6.3.5.3.9
    /// and 6.3.5.4.8). Set the call's urgency first, for the messages to show it.
    pub fn update(
        &mut self,
        now: Instant,
        id: ParticipantId,
        participant: Participant,
        implicit_request: bool,
    ) -> Answer {
        let id = Party::from(id);
        let audio_ssrc = participant.audio_ssrc.map(|offered| self.unique_audio_ssrc(id, Some(offered)));
        let Some(member) = self.members.get_mut(&id) else { return Answer::default() };
        let upgrade = implicit_request && participant.precedence != Urgency::Normal;
        member.audio_ssrc = audio_ssrc.unwrap_or(member.audio_ssrc);
        member.participant = participant;

        self.apply_rights(now, id);
        self.pass_rights_to_users(now, id.leg);
        if upgrade {
            self.upgrade(now, id);
        }
        self.settle(now);
        self.answer(id, upgrade, false)
    }

    /// Gives or takes a participant's precedence with no re-INVITE from it, as when another cancels the emergency.
    pub fn set_precedence(&mut self, now: Instant, id: ParticipantId, precedence: Urgency) {
        let id = Party::from(id);
        let Some(member) = self.members.get_mut(&id) else { return };
        if member.participant.precedence != precedence {
            member.participant.precedence = precedence;
            self.reweigh = (self.queue.len() > 0).then_some(now);
            self.apply_rights(now, id);
            self.settle(now);
        }
    }

    /// Says whether invited participants have yet to answer. While they have, one who is alone may talk, to be buffered.
    pub fn expect_others(&mut self, expected: bool) {
        self.others_expected = expected;
    }

    /// Another server stands for any number of users.
    pub(super) fn is_alone(&self) -> bool {
        self.members.len() == 1
            && !self.others_expected
            && !self.is_merged()
            && self.members.values().all(|member| !member.participant.non_controlling)
    }

    /// What the server holds of a participant, to change and pass to [`update`](Self::update).
    pub fn participant(&self, id: ParticipantId) -> Option<&Participant> {
        self.members.get(&id.into()).map(|member| &member.participant)
    }

    /// Tells a participant again how it stands. Its first message can overtake the SIP response and be lost, so call
    /// this when its ACK arrives.
    pub fn resend_state(&mut self, now: Instant, id: ParticipantId) {
        let id = Party::from(id);
        if !self.members.contains_key(&id) {
            return;
        }
        match self.grant_of(id) {
            Some(grant) if grant.awaits_voice() => self.send_granted(now, id),
            Some(_) => {}
            // Floor Taken would end the client's pending request.
            None if self.queue.find(id).is_some() => self.restate_request(now, id),
            None => self.send_floor_state(id),
        }
    }

    /// 6.3.3, 6.3.5.8.2 and 6.3.5.9.2. Nothing more is sent to the participant. When the leg to the controlling
    /// function leaves, this server controls the floor again (6.3.2.3).
    pub fn leave(&mut self, now: Instant, id: ParticipantId) {
        if self.merged_by() == Some(id) {
            self.uplink = None;
            self.take_control(now);
            return self.expire_idle(now);
        }
        self.forget_unpermitted(id.into());
        self.queue.extract(|_, request| request.id.leg == id);
        for party in [id.into()].into_iter().chain(self.users_behind(id)) {
            self.end_grant(now, party, Ending::Left);
            self.members.remove(&party);
        }
        self.links.remove(id);
        self.settle(now);
    }

    /// 6.3.5.2.2 steps 1 and 3. Returns whether the request is granted or queued.
    fn request_on_joining(&mut self, now: Instant, id: Party, entry: Entry) -> bool {
        let mut rank = self.implicit_rank(id);
        let counts = match entry {
            Entry::Originator | Entry::Late => true,
            Entry::ChatOrRejoin => rank.upgrade,
            Entry::Invited | Entry::ListenedTo => false,
        };
        let alone = self.is_alone() && entry != Entry::Originator;
        if !counts || alone || !self.may_talk(id) {
            return false;
        }
        if !self.grants.is_empty() && !rank.upgrade {
            // Step 3b i: joining does not pre-empt.
            let highest = self.config.preemptive_priority.map_or(Some(u8::MAX), |threshold| threshold.checked_sub(1));
            let Some(highest) = highest.filter(|_| self.config.mode != Mode::AudioCutIn) else { return false };
            rank.priority = rank.priority.min(highest);
        }
        self.arbitrate(now, id, rank).is_ok()
    }

    /// 6.3.4.3.6 and 6.3.4.4.12.
    pub(super) fn upgrade(&mut self, now: Instant, id: Party) {
        let rank = self.implicit_rank(id);
        if self.grant_of(id).is_none() {
            self.request(now, id, rank);
        } else if !self.may_talk(id) {
            self.deny(id, DenyCause::ReceiveOnly);
        } else if self.queue.iter().any(|request| request.rank.precedence > rank.precedence) {
            self.deny(id, DenyCause::AnotherHasPermission);
        } else {
            // A user behind another server has no negotiated priority of its own.
            if let Some(grant) = self.grants.iter_mut().find(|grant| grant.id == id && id.is_leg()) {
                grant.rank.priority = rank.priority;
            }
            self.renew_grant(now, id);
        }
    }

    pub(super) fn implicit_rank(&self, id: Party) -> Rank {
        let &Participant { precedence, max_priority, .. } = &self.members[&id].participant;
        Rank { precedence, upgrade: precedence != Urgency::Normal, priority: max_priority.unwrap_or(0) }
    }

    /// Brings a participant's grant or queued request into line with its present rights.
    pub(super) fn apply_rights(&mut self, now: Instant, id: Party) {
        let most = self.implicit_rank(id);
        let within_rights = |rank: Rank| Rank {
            precedence: most.precedence,
            upgrade: rank.upgrade && most.upgrade,
            priority: rank.priority.min(most.priority),
        };
        let may_talk = self.may_talk(id);
        if let Some(grant) = self.grants.iter_mut().find(|grant| grant.id == id) {
            grant.rank = within_rights(grant.rank);
            if !may_talk {
                self.revoke(now, id, RevokeCause::NoPermission);
            }
        } else if let Some((_, rank)) = self.queue.find(id)
            && (within_rights(rank) != rank || !may_talk)
        {
            self.request(now, id, within_rights(rank));
        }
    }

    /// 14.3.4 to 14.3.6.
    pub(super) fn answer(&self, id: Party, implicit_request: bool, granted_offered: bool) -> Answer {
        Answer {
            implicit_request,
            granted: implicit_request && granted_offered && self.grant_of(id).is_some(),
            audio_ssrc: implicit_request.then(|| self.members[&id].audio_ssrc),
        }
    }

    /// 14.3.6: the offered SSRC, unless there is none or another participant has it.
    pub(super) fn unique_audio_ssrc(&self, id: Party, offered: Option<u32>) -> u32 {
        /// Odd, so that no two IDs start from the same value.
        const STEP: u32 = 0x9e37_79b9;
        let own = self.ssrc.wrapping_add(STEP.wrapping_mul(id.number().wrapping_add(1)));
        let in_use = |ssrc| self.members.iter().any(|(&other, member)| other != id && member.audio_ssrc == ssrc);
        let mut ssrc = offered.filter(|&offered| !in_use(offered)).unwrap_or(own);
        while in_use(ssrc) {
            ssrc = ssrc.wrapping_add(1);
        }
        ssrc
    }
}
