//! Building messages and addressing them.
//!
//! A name too long for its field is left out, as it would be under privacy: the message matters more than the name.

use std::time::Instant;

use wire::floor::{DenyCause, Indicator, Kind, Message, QueueInfo, RevokeCause, Source, Text};

use super::Server;
use super::grant::Grant;
use super::member::Member;
use super::party::Party;
use super::queue::Rank;
use crate::link::tells_state;
use crate::profile::deny_phrase;
use crate::{Ambient, Mode, Output, ParticipantId, Urgency};

/// Where an RTCP APP packet has its SSRC.
const SSRC: std::ops::Range<usize> = 4..8;

impl Server {
    /// 8.2.3.15.
    pub(super) fn indicator(&self) -> Indicator {
        if let Some(indicator) = self.non_controlling.as_ref().and_then(|non_controlling| non_controlling.indicator) {
            // This side's own broadcast keeps its members from talking, whatever the merged call is.
            return match self.config.broadcast {
                true => Indicator(indicator.0 & !Indicator::NORMAL.0) | Indicator::BROADCAST,
                false => indicator,
            };
        }
        Indicator::default()
            .with(Indicator::TEMPORARY_GROUP, self.config.temporary || (self.is_following() && !self.follows_own_group))
            .with(Indicator::NORMAL, self.urgency == Urgency::Normal && !self.config.broadcast)
            .with(Indicator::BROADCAST, self.config.broadcast)
            .with(Indicator::EMERGENCY, self.urgency == Urgency::Emergency)
            .with(Indicator::IMMINENT_PERIL, self.urgency == Urgency::ImminentPeril)
            .with(Indicator::MULTI_TALKER, matches!(self.config.mode, Mode::MultiTalker { .. }))
    }

    pub(super) fn message(&self, kind: Kind) -> Message {
        Message { indicator: Some(self.indicator()), ..Message::new(kind, self.ssrc) }
    }

    /// 8.2.8.
    pub(super) fn idle_message(&mut self) -> Message {
        Message { sequence: Some(self.next_sequence()), ..self.message(Kind::Idle) }
    }

    /// 8.2.9, as 6.3.4.4.2 step 3 fills it.
    pub(super) fn taken_message(&mut self, grant: &Grant) -> Message {
        let sequence = Some(self.next_sequence());
        let talker = &self.members[&grant.id];
        let mut taken = Message {
            sequence,
            indicator: Some(self.indicator().with(Indicator::DUAL_FLOOR, grant.overriding)),
            audio_ssrc: Some(talker.audio_ssrc),
            ..self.message(Kind::Taken)
        };
        talker.introduce(&mut taken, Text::GrantedParty);
        if self.grants.len() > 1 && self.config.mode != Mode::DualFloor {
            self.list_talkers(&mut taken);
        } else {
            talker.locate(&mut taken);
        }
        taken
    }

    fn next_sequence(&mut self) -> u16 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }

    /// Floor Idle or Floor Taken for one participant that is not talking.
    pub(super) fn send_floor_state(&mut self, id: Party) {
        // One Floor Taken lists the talkers of a multi-talker group, but a dual floor takes one for each.
        let told = if self.config.mode == Mode::DualFloor { 2 } else { 1 };
        if self.grants.is_empty() && !self.awaits_listened_to() {
            let idle = self.idle_message();
            self.send(id, idle);
        }
        for index in self.grants.len().saturating_sub(told)..self.grants.len() {
            let grant = self.grants[index];
            if grant.id.leg != id.leg {
                let taken = self.taken_message(&grant);
                self.send(id, taken);
            }
        }
    }

    /// 8.2.5, as 6.3.4.4.2 step 1 fills it.
    pub(super) fn send_granted(&mut self, now: Instant, id: Party) {
        let Some(grant) = self.grant_of(id) else { return };
        let seconds = grant.time_left(now, &self.config.timers).as_millis().div_ceil(1000);
        let granted = Message {
            ack_required: self.config.ambient == Some(Ambient::RemoteInit),
            duration: Some(seconds.try_into().unwrap_or(u16::MAX)),
            audio_ssrc: Some(self.members[&id].audio_ssrc),
            priority: Some(grant.rank.priority),
            indicator: Some(self.indicator().with(Indicator::DUAL_FLOOR, grant.overriding)),
            ..self.message(Kind::Granted)
        };
        self.send(id, granted);
    }

    /// 8.2.6.
    pub(super) fn deny_message(&self, cause: DenyCause) -> Message {
        let mut deny = Message { reject_cause: Some(cause.code()), ..self.message(Kind::Deny) };
        deny.long.set_text(Text::RejectPhrase, deny_phrase(cause)).ok();
        deny
    }

    /// 8.2.10.
    pub(super) fn send_revoke(&mut self, id: Party, cause: RevokeCause, indicator: Indicator) {
        let reject_cause = Some(cause.code());
        self.send(id, Message { reject_cause, indicator: Some(indicator), ..self.message(Kind::Revoke) });
    }

    /// 8.2.13.
    pub(super) fn send_ack(&mut self, id: Party, message: &Message) {
        let source =
            Some(if self.is_following() { Source::NonControllingFunction } else { Source::ControllingFunction });
        let sequence = message.sequence.filter(|_| self.links.all.get(&id.leg).is_some_and(|link| link.is_checked));
        self.send(
            id,
            Message { source, sequence, acknowledged: Some(message.kind), ..Message::new(Kind::Ack, self.ssrc) },
        );
    }

    /// 6.3.5.4.7.
    pub(super) fn send_queue_position(&mut self, now: Instant, id: Party) {
        match self.queue.find(id) {
            Some(_) if self.is_following() => self.ask_upstream_again(now, id, Kind::QueuePositionRequest),
            place => self.send_queue_info(id, place),
        }
    }

    /// Tells a participant again how its waiting request stands.
    pub(super) fn restate_request(&mut self, now: Instant, id: Party) {
        if self.is_following() {
            self.ask_upstream_again(now, id, Kind::Request);
        } else if self.members[&id].can_queue() {
            self.send_queue_position(now, id);
        }
    }

    /// 8.2.12.
    pub(super) fn send_queue_info(&mut self, id: Party, place: Option<(usize, Rank)>) {
        let info = place.map_or(QueueInfo { position: QueueInfo::NOT_QUEUED, priority: 0 }, |(index, rank)| {
            let position = u8::try_from(index + 1).ok().filter(|&position| position < QueueInfo::NOT_QUEUED);
            QueueInfo { position: position.unwrap_or(QueueInfo::POSITION_UNKNOWN), priority: rank.priority }
        });
        self.send(id, Message { queue_info: Some(info), ..self.message(Kind::QueuePositionInfo) });
    }

    /// Tells everyone else of a new talker. A non-controlling function tells of its own users itself (6.5.4.6).
    pub(super) fn announce_taken(&mut self, talker: Party) {
        let Some(&grant) = self.grant_of(talker) else { return };
        let taken = self.taken_message(&grant);
        let (talkers, pending) = (self.talking_legs(), self.pending());
        self.announce(&taken, |id, member| {
            id.leg != talker.leg && !pending.contains(&id) && (follows_several(member) || !talkers.contains(&id.leg))
        });
    }

    /// One of several talkers has stopped. Names one that goes on, to the listeners who would not know otherwise: the
    /// one that stopped, those that follow a single talker, those spared the Floor Idle of a dual floor because they
    /// wait, and all of them after a plain Floor Idle.
    pub(super) fn announce_remaining_talkers(&mut self, ended: &Grant) {
        let Some(&grant) = self.grants.last() else { return };
        let taken = self.taken_message(&grant);
        let (talkers, pending, waiting) = (self.talking_legs(), self.pending(), self.queue.parties());
        let dual = self.config.mode == Mode::DualFloor;
        self.announce(&taken, |id, member| {
            let unaware = id.leg == ended.id.leg
                || !follows_several(member)
                || (dual && (!ended.overriding || waiting.contains(&id)));
            unaware && !talkers.contains(&id.leg) && !pending.contains(&id)
        });
    }

    pub(super) fn announce(&mut self, message: &Message, wanted: impl Fn(Party, &Member) -> bool) {
        // Most receivers get the same message but for its SSRC, so that is encoded once.
        let mut last: Option<(Message, Vec<u8>)> = None;
        for (&id, member) in self.members.iter().filter(|&(&id, member)| id.is_leg() && wanted(id, member)) {
            let mut message = message.clone();
            self.links.number(id.leg, &mut message);
            let mut message = self.address(id, member, message);
            let ssrc = std::mem::take(&mut message.ssrc);
            last.take_if(|(encoded, _)| *encoded != message);
            let mut packet = last.get_or_insert_with(|| (message.clone(), message.encode().to_vec())).1.clone();
            packet[SSRC].copy_from_slice(&ssrc.to_be_bytes());
            self.outputs.push_back(Output::Send { to: id.leg, packet });
        }
    }

    /// Sends a message that is for one participant alone, with its Track Info.
    pub(super) fn send(&mut self, id: Party, mut message: Message) {
        let Some(member) = self.members.get(&id) else { return };
        if let Some(track) = &member.track {
            message.long.set_track_info(track.info()).ok();
        }
        self.links.number(id.leg, &mut message);
        let packet = self.address(id, member, message).encode().to_vec();
        self.outputs.push_back(Output::Send { to: id.leg, packet });
    }

    /// Fills in what depends on the receiver.
    fn address(&self, to: Party, member: &Member, mut message: Message) -> Message {
        let queueing = member.participant.queueing && self.config.mode != Mode::AudioCutIn;
        message.ssrc = member.participant.floor_ssrc.unwrap_or(self.ssrc);
        message.indicator = message.indicator.map(|indicator| indicator.with(Indicator::QUEUEING, queueing));
        if member.participant.non_controlling && tells_state(message.kind) && !self.links.has_heard(to.leg) {
            // Tells a Talkgate that its checks will be answered if they arrive.
            message.source = Some(Source::ControllingFunction);
        }
        if message.kind == Kind::Taken {
            message.may_request = Some(
                self.may_talk(to)
                    && self.non_controlling.as_ref().is_none_or(|non_controlling| non_controlling.may_request),
            );
        }
        member.participant.profile.adapt(message)
    }

    /// The clients that wait here without being able to queue. Floor Taken could end their request (6.2.4.4.11).
    fn pending(&self) -> Vec<Party> {
        let mut waiting = self.queue.parties();
        waiting.retain(|id| !self.is_following() && !self.members[id].can_queue());
        waiting
    }

    fn talking_legs(&self) -> Vec<ParticipantId> {
        self.grants.iter().map(|grant| grant.id.leg).collect()
    }
}

pub(super) fn follows_several(member: &Member) -> bool {
    member.participant.profile.follows_several_talkers()
}
