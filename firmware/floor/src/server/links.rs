//! The legs on which another gateway brings its users to this floor: see [`crate::link`].

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use wire::floor::{Kind, MediaFlow, Message, Source};

use super::Server;
use crate::link::{CHECK_INTERVAL, Link, SILENCE_LIMIT, SLOW_CHECK_INTERVAL, is_check, tells_state};
use crate::{Ending, LinkFault, Output, ParticipantId};

#[derive(Clone, Debug, Default)]
pub(super) struct Links {
    pub(super) all: BTreeMap<ParticipantId, Link>,
    /// Those that must keep checking: every non-controlling function, and a relay while its handset talks or waits.
    watched: BTreeSet<ParticipantId>,
}

impl Links {
    pub(super) fn remove(&mut self, leg: ParticipantId) {
        self.all.remove(&leg);
        self.watched.remove(&leg);
    }

    /// Another make of participating function would pass a number on to a handset that may not expect it.
    pub(super) fn number(&mut self, leg: ParticipantId, message: &mut Message) {
        if let Some(link) = self.all.get_mut(&leg).filter(|link| link.is_checked || tells_state(message.kind)) {
            link.number(message);
        }
    }

    pub(super) fn has_heard(&self, leg: ParticipantId) -> bool {
        self.all.get(&leg).is_some_and(|link| link.heard.is_some())
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.watched.iter().filter_map(|leg| deadline(&self.all[leg])).min()
    }
}

fn deadline(link: &Link) -> Option<Instant> {
    let interval = if link.is_blocked { SLOW_CHECK_INTERVAL } else { CHECK_INTERVAL };
    match link.heard {
        None => link.first_word_due().into_iter().chain([link.asked + interval]).min(),
        Some(heard) => (link.is_checked && !link.is_blocked).then(|| heard + SILENCE_LIMIT),
    }
}

impl Server {
    /// Says that a leg which has just joined, or is now followed, crosses a network to another gateway. From then on
    /// the server mends lost, repeated and late messages on it, and goes on without it while it is blocked.
    pub fn supervise(&mut self, now: Instant, leg: ParticipantId) {
        if self.merged_by() == Some(leg) {
            return self.supervise_upstream(now);
        }
        let Some(participant) = self.participant(leg) else { return };
        if participant.non_controlling {
            self.links.watched.insert(leg);
        }
        self.links.all.entry(leg).or_insert_with(|| Link::new(now, self.sequence));
    }

    /// The supervised legs that do not work.
    pub fn link_faults(&self) -> impl Iterator<Item = (ParticipantId, LinkFault)> {
        let upstream = self.uplink.iter().map(|uplink| (&uplink.leg, &uplink.link));
        upstream.chain(&self.links.all).filter_map(|(&leg, link)| Some((leg, link.fault()?)))
    }

    /// Returns whether the message is still to be served.
    pub(super) fn hear_link(&mut self, now: Instant, leg: ParticipantId, message: &Message) -> bool {
        let Some(link) = self.links.all.get_mut(&leg) else { return true };
        link.heard = Some(now);
        link.is_blocked &= link.is_checked;
        let is_current = link.admit(now, message);
        // A non-controlling function that hears no answer runs its own floor, and releases this one for all its users.
        let is_apart = (message.kind, message.source) == (Kind::Release, Some(Source::NonControllingFunction))
            && message.sequence.is_some();
        if is_check(message) || (is_apart && is_current) {
            self.answer_check(now, leg, message);
        }
        self.report_link(leg);
        is_current && !is_apart && !is_check(message)
    }

    fn answer_check(&mut self, now: Instant, leg: ParticipantId, check: &Message) {
        let Some(member) = self.members.get(&leg.into()) else { return };
        let (is_constituent, voice) = (member.participant.non_controlling, self.voice_toward(leg));
        let voice = voice.filter(|_| member.flow == MediaFlow::Resume);
        let Some(link) = self.links.all.get_mut(&leg) else { return };
        let misses_voice = link.take_check(now, check);
        if !link.is_overtaken(check) {
            link.is_blocked = !is_check(check);
            match is_constituent || (check.queue_size.is_some() && self.config.ambient.is_none()) {
                true => self.links.watched.insert(leg),
                false => self.links.watched.remove(&leg),
            };
        }
        let answer = link.check(now, Source::ControllingFunction, voice);
        if link.is_blocked {
            self.clear_leg(now, leg);
        }
        let Some(id) = self.sender(now, leg, check) else { return };
        self.send(id, answer);
        if is_constituent {
            // Its own crew hears that talker.
            if misses_voice {
                self.prolong_grants(now, leg);
            }
            self.send_floor_state(id);
        }
    }

    pub(super) fn expire_links(&mut self, now: Instant) {
        let is_due = |leg: &&ParticipantId| deadline(&self.links.all[leg]).is_some_and(|at| at <= now);
        for leg in self.links.watched.iter().filter(is_due).copied().collect::<Vec<_>>() {
            let Some(link) = self.links.all.get_mut(&leg) else { continue };
            if link.heard.is_some() {
                link.is_blocked = true;
                self.clear_leg(now, leg);
            } else {
                link.is_blocked |= link.first_word_due().is_some_and(|at| at <= now);
                link.asked = now;
                // An INFO may have given it the floor.
                if link.is_blocked && !link.has_voice(now) {
                    self.clear_leg(now, leg);
                }
                self.ask_for_ack(leg);
            }
            self.report_link(leg);
        }
    }

    /// 6.5.4.8 and 6.5.4.9 have any non-controlling function answer this.
    fn ask_for_ack(&mut self, leg: ParticipantId) {
        let state = match self.grants.last().copied() {
            Some(grant) => self.taken_message(&grant),
            None => self.idle_message(),
        };
        self.send(leg.into(), Message { ack_required: true, ..state });
    }

    /// Nobody here can hear the users behind a blocked leg, so they must not hold up those who can be heard.
    fn clear_leg(&mut self, now: Instant, leg: ParticipantId) {
        self.queue.extract(|_, request| request.id.leg == leg);
        self.end_grant(now, leg.into(), Ending::Silent);
        for id in self.users_behind(leg) {
            self.end_grant(now, id, Ending::Silent);
            self.members.remove(&id);
        }
        self.settle(now);
    }

    /// When voice last went to a leg, and its SSRC.
    pub(super) fn voice_toward(&self, leg: ParticipantId) -> Option<(Instant, u32)> {
        let (at, talker) = self.last_voice.filter(|(_, talker)| talker.leg != leg)?;
        Some((at, self.members.get(&talker)?.audio_ssrc))
    }

    pub(super) fn link_mut(&mut self, leg: ParticipantId) -> Option<&mut Link> {
        let upstream = self.uplink.as_mut().filter(|uplink| uplink.leg == leg);
        upstream.map(|uplink| &mut uplink.link).or_else(|| self.links.all.get_mut(&leg))
    }

    pub(super) fn report_link(&mut self, leg: ParticipantId) {
        if let Some(fault) = self.link_mut(leg).and_then(|link| link.take_change().then(|| link.fault())) {
            self.outputs.push_back(Output::Link { participant: leg, fault });
        }
    }
}
