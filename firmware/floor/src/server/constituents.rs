//! Controlling a temporary group: the users behind the legs of non-controlling functions.

use std::time::Instant;

use wire::floor::{DenyCause, Indicator, Kind, Location, Message, RevokeCause, Text, TrackInfo};

use super::Server;
use super::grant::{Grant, Origin};
use super::party::Party;
use super::queue::Rank;
use crate::{Claim, Ending, Mode, Participant, ParticipantId, Urgency};

/// How many users of one leg are remembered. Those who neither talk nor wait make room.
const MAX_USERS: usize = 256;

impl Server {
    /// 6.3.4.8.4, for one talker at a time: takes the INFO in which a non-controlling function reports who was talking
    /// before the merge. If the floor has no room, the lower in rank stops at once, and on a tie the newcomer.
    pub fn adopt_talker(&mut self, now: Instant, leg: ParticipantId, claim: &Claim) {
        self.adopt_talker_at(now, leg, claim, None);
    }

    /// The same, for a talker whose location is reported too.
    pub fn adopt_talker_at(&mut self, now: Instant, leg: ParticipantId, claim: &Claim, location: Option<Location>) {
        let references: Vec<_> = claim.references.iter().map(|reference| reference.to_be_bytes()).collect();
        let participant_type = &claim.participant_type;
        let track = TrackInfo { queueing: claim.queueing, participant_type, references: &references };
        let known = self.user_on(leg, track);
        // Floor messages have overtaken the INFO, and settled the matter.
        if known.is_some_and(|id| self.queue.find(id).is_none()) {
            return;
        }
        let Some(id) = known.or_else(|| self.admit_user(leg, track)) else { return };
        let audio_ssrc = self.unique_audio_ssrc(id, Some(claim.ssrc));
        let Some(member) = self.members.get_mut(&id) else { return };
        if known.is_none() {
            member.name(Some(&claim.user), None);
            member.location = location.into_iter().collect();
        }
        let precedence = Urgency::shown_by(claim.indicator.map(Indicator));
        (member.audio_ssrc, member.participant.precedence) = (audio_ssrc, precedence);
        let priority = claim.priority.min(member.participant.max_priority.unwrap_or(0));
        let rank = Rank { precedence, upgrade: false, priority };

        self.queue.remove(id);
        if self.is_following() {
            // The claim goes no higher, and a place in the queue would leave two talking until its verdict was overdue.
            let is_taken = !self.grants.is_empty() && !matches!(self.config.mode, Mode::MultiTalker { .. });
            match is_taken && !self.is_preemptive(rank) {
                true => _ = self.tell_to_stop(id, RevokeCause::Preempted, claim.dual),
                false => self.request(now, id, rank),
            }
        } else if self.may_talk(id) && (self.has_room_for(id, rank) || self.displace_talker(now, rank)) {
            self.grant(now, id, rank, Origin::Unasked);
        } else {
            self.tell_to_stop(id, RevokeCause::Preempted, claim.dual);
        }
        self.settle(now);
    }

    /// Stops the lowest talker, if `rank` is above it and no higher request is already pre-empting.
    fn displace_talker(&mut self, now: Instant, rank: Rank) -> bool {
        let outranked = self.queue.iter().any(|request| request.rank > rank && self.is_preemptive(request.rank));
        let lowest = self.grants.iter().min_by_key(|grant| grant.rank);
        let Some(&grant) = lowest.filter(|grant| grant.rank < rank && !outranked) else { return false };
        self.cut_off(now, &grant);
        self.announce_end(&grant);
        true
    }

    /// Pre-empts a talker with no grace.
    pub(super) fn cut_off(&mut self, now: Instant, grant: &Grant) {
        if !grant.is_revoked() {
            self.tell_to_stop(grant.id, RevokeCause::Preempted, grant.overriding);
        }
        self.close_grant(now, grant.id, Ending::Revoked);
    }

    /// Whom a message on a leg is from, if there is room for them.
    pub(super) fn sender(&mut self, now: Instant, leg: ParticipantId, message: &Message) -> Option<Party> {
        let non_controlling = self.participant(leg)?.non_controlling;
        let Some(track) = message.long.track_info().filter(|_| non_controlling) else { return Some(leg.into()) };
        let known = self.user_on(leg, track);
        // The implicit request of a leg names no user, so the first news of that user is its release.
        if known.is_none() && message.kind == Kind::Release && self.grant_of(leg.into()).is_some() {
            self.end_grant(now, leg.into(), Ending::Released);
        }
        let id = known.or_else(|| self.admit_user(leg, track));
        match id {
            Some(id) if message.kind == Kind::Request => self.note_request(now, id, message),
            None if message.kind == Kind::Request => {
                let mut deny = self.deny_message(DenyCause::NoResources);
                deny.long.set_track_info(track).ok();
                self.send(leg.into(), deny);
            }
            _ => {}
        }
        id
    }

    /// A non-controlling function vouches for the identity and the precedence in a request.
    fn note_request(&mut self, now: Instant, id: Party, request: &Message) {
        let audio_ssrc = request.audio_ssrc.map(|offered| self.unique_audio_ssrc(id, Some(offered)));
        let Some(member) = self.members.get_mut(&id) else { return };
        member.name(request.long.text(Text::UserId), request.long.text(Text::FunctionalAlias));
        member.audio_ssrc = audio_ssrc.unwrap_or(member.audio_ssrc);
        let precedence = Urgency::shown_by(request.indicator);
        member.participant.precedence = precedence;
        if let Some(&grant) = self.grant_of(id) {
            self.apply_rights(now, id);
            if grant.is_revoked() && precedence > grant.rank.precedence {
                self.upgrade(now, id);
            }
        }
    }

    /// Gives the users behind a leg what a re-INVITE has negotiated for it.
    pub(super) fn pass_rights_to_users(&mut self, now: Instant, leg: ParticipantId) {
        for id in self.users_behind(leg) {
            let (Some(rights), Some(member)) = (self.rights_behind(leg), self.members.get_mut(&id)) else { continue };
            let Participant { mcptt_id, privacy, functional_alias, precedence, .. } = member.participant.clone();
            member.participant = Participant { mcptt_id, privacy, functional_alias, precedence, ..rights };
            self.apply_rights(now, id);
        }
    }

    fn rights_behind(&self, leg: ParticipantId) -> Option<Participant> {
        self.participant(leg).filter(|participant| participant.non_controlling).cloned()
    }

    fn user_on(&self, leg: ParticipantId, track: TrackInfo<'_>) -> Option<Party> {
        let mut users = self.members.range(Party::behind(leg));
        let found = users.find(|(_, user)| user.track.as_ref().is_some_and(|own| own.references == track.references));
        found.map(|(&id, _)| id)
    }

    fn admit_user(&mut self, leg: ParticipantId, track: TrackInfo<'_>) -> Option<Party> {
        let rights = self.rights_behind(leg)?;
        let users = self.users_behind(leg);
        if users.len() >= MAX_USERS {
            self.members.remove(users.iter().find(|&&id| !self.is_engaged(id))?);
        }
        let id = self.add_user(leg, Participant { precedence: Urgency::Normal, location: None, ..rights });
        let member = self.members.get_mut(&id)?;
        member.name(None, None);
        member.track = Some(track.into());
        Some(id)
    }
}
