//! The leg to a controlling server on another gateway: see [`crate::link`].
//!
//! When that server stops answering, this one is *apart*: it controls the floor for its own members, and follows again
//! at the first answer. The leg stays all the while, since SIP may pass where floor messages do not.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use wire::floor::{Indicator, Kind, Message, Source, TrackInfo};

use super::NonControlling;
use super::forwarding::RequestState;
use crate::link::{
    CHECK_INTERVAL, FIRST_WORD_DUE, Link, RELEASE_REPEATS, REPEAT, SILENCE_LIMIT, SLOW_CHECK_INTERVAL, is_before,
    is_check, tells_state,
};
use crate::server::Server;
use crate::server::party::Party;
use crate::{Mode, Output, ParticipantId};

/// Past this many, the oldest Floor Release is not repeated any more.
const MAX_RELEASES: usize = 256;
/// How long after an unnumbered Floor Granted a message that was sent before it may still come.
const OVERTAKEN_WITHIN: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub(in crate::server) struct Uplink {
    pub(in crate::server) leg: ParticipantId,
    pub(in crate::server) link: Link,
    ssrc: u32,
    /// Since when a Floor Request has had no answer.
    requested: Option<Instant>,
    /// Those that are not acknowledged yet.
    releases: VecDeque<Release>,
    /// It stays apart though it is answered.
    is_held_apart: bool,
}

#[derive(Clone, Debug)]
struct Release {
    /// As it was first sent.
    message: Message,
    due: Instant,
    repeats: u8,
}

impl Uplink {
    fn check_due(&self, is_apart: bool) -> Instant {
        let link = &self.link;
        let is_pressing =
            if link.is_checked { !link.is_answered() } else { link.asked < link.started + FIRST_WORD_DUE };
        let interval = match () {
            () if is_apart => CHECK_INTERVAL,
            () if is_pressing => REPEAT,
            () if link.is_checked || link.is_blocked => CHECK_INTERVAL,
            () => SLOW_CHECK_INTERVAL,
        };
        let for_request = self.requested.map(|since| since.max(link.asked) + CHECK_INTERVAL);
        for_request.into_iter().fold(link.asked + interval, Instant::min)
    }

    /// A server that answers no checks is given up only when a member waits for it.
    fn given_up(&self) -> Option<Instant> {
        let since = if self.link.is_checked { self.link.heard } else { self.requested };
        since.map(|since| since + SILENCE_LIMIT)
    }

    pub(in crate::server) fn deadline(&self, is_apart: bool) -> Option<Instant> {
        let limits = [self.given_up().filter(|_| !is_apart), self.link.first_word_due()].into_iter().flatten();
        limits.chain(self.releases.iter().map(|release| release.due)).chain([self.check_due(is_apart)]).min()
    }

    fn output(&mut self, message: &mut Message) -> Output {
        self.link.number(message);
        message.ssrc = self.ssrc;
        Output::Send { to: self.leg, packet: message.encode().to_vec() }
    }

    pub(super) fn send(&mut self, now: Instant, mut message: Message, outputs: &mut VecDeque<Output>) {
        if matches!(message.kind, Kind::Request | Kind::Release) {
            // A repeat of the last Release would end the user's next grant.
            self.releases.retain(|release| !may_be_same_user(&release.message, &message));
        }
        if message.kind == Kind::Request {
            self.requested.get_or_insert(now);
            // Or the request could be denied for a grant that is over.
            self.repeat_releases(now, |_| true, outputs);
        }
        message.ack_required = message.kind == Kind::Release;
        outputs.push_back(self.output(&mut message));
        if message.ack_required {
            self.releases.drain(..self.releases.len().saturating_sub(MAX_RELEASES - 1));
            self.releases.push_back(Release { message, due: now + REPEAT, repeats: 0 });
        }
    }

    fn repeat_releases(&mut self, now: Instant, wanted: impl Fn(&Release) -> bool, outputs: &mut VecDeque<Output>) {
        let mut releases = std::mem::take(&mut self.releases);
        for release in releases.iter_mut().filter(|release| wanted(release)) {
            (release.due, release.repeats) = (now + REPEAT, release.repeats + 1);
            outputs.push_back(self.output(&mut release.message.clone()));
        }
        releases.retain(|release| release.repeats < RELEASE_REPEATS);
        self.releases = releases;
    }

    /// A Talkgate's Ack gives the number of what it acknowledges, so that of an earlier Release does not count.
    fn take_ack(&mut self, ack: &Message) {
        self.releases.retain(|Release { message, .. }| {
            let is_earlier = ack.sequence.zip(message.sequence).is_some_and(|(acked, sent)| is_before(acked, sent));
            is_earlier || !may_be_same_user(message, ack)
        });
    }
}

fn may_be_same_user(one: &Message, other: &Message) -> bool {
    one.long.track_info().zip(other.long.track_info()).is_none_or(|(one, other)| one.references == other.references)
}

impl Server {
    pub(in crate::server) fn supervise_upstream(&mut self, now: Instant) {
        let Some(&NonControlling { upstream: leg, ssrc, ref forwarded, .. }) = self.non_controlling.as_ref() else {
            return;
        };
        if self.uplink.is_none() {
            let requested = (!forwarded.is_empty()).then_some(now);
            let (link, releases) = (Link::new(now, 0), VecDeque::new());
            self.uplink = Some(Uplink { leg, link, ssrc, requested, releases, is_held_apart: false });
            self.send_check(now);
        }
    }

    /// Runs the floor here, as if the server on another gateway were silent, until [`Self::rejoin`]. Returns whether it
    /// had been following one.
    pub fn hold_apart(&mut self, now: Instant) -> bool {
        let is_following = self.is_following();
        let Some(uplink) = self.uplink.as_mut().filter(|_| is_following) else { return false };
        (uplink.is_held_apart, uplink.requested) = (true, None);
        uplink.releases.clear();
        self.take_control(now);
        self.send_check(now);
        true
    }

    pub fn is_held_apart(&self) -> bool {
        self.uplink.as_ref().is_some_and(|uplink| uplink.is_held_apart)
    }

    /// It follows again at the next answer.
    pub fn rejoin(&mut self, now: Instant) {
        if let Some(uplink) = self.uplink.as_mut().filter(|uplink| uplink.is_held_apart) {
            uplink.is_held_apart = false;
            self.send_check(now);
        }
    }

    /// Returns whether the message is still to be acted on.
    pub(in crate::server) fn hear_upstream(&mut self, now: Instant, message: &Message) -> bool {
        let is_apart = !self.is_following();
        let Some(uplink) = &mut self.uplink else { return true };
        let (leg, link) = (uplink.leg, &mut uplink.link);
        // A Talkgate that has heard nothing yet. The first check may have come before its leg was open.
        let is_greeting =
            !link.is_checked && tells_state(message.kind) && message.source == Some(Source::ControllingFunction);
        if is_greeting {
            (link.is_checked, link.heard) = (true, Some(link.started));
        }
        // News for all shows only that the way down is open.
        let is_answer = is_check(message)
            || (!link.is_checked && (message.long.track_info().is_some() || !tells_state(message.kind)));
        let misses_voice = is_check(message) && link.take_check(now, message);
        if !link.is_checked {
            link.heard = Some(now);
        }
        link.is_blocked = is_apart && !is_answer;
        let is_current = link.admit(now, message);
        uplink.requested.take_if(|_| is_answer);
        if (message.kind, message.acknowledged) == (Kind::Ack, Some(Kind::Release)) {
            uplink.take_ack(message);
        }
        let rejoins = is_apart && is_answer && !uplink.is_held_apart;
        if rejoins {
            let ssrc = uplink.ssrc;
            let claims = self.become_non_controlling(now, leg, ssrc);
            self.outputs.push_back(Output::Rejoined(claims));
        }
        if is_greeting || rejoins {
            self.send_check(now);
        }
        if misses_voice {
            self.prolong_grants(now, leg);
        }
        self.report_link(leg);
        if self.is_following() {
            self.acknowledge_upstream(now, message);
        }
        is_current && self.is_following()
    }

    /// A Floor Idle or Floor Taken may have been sent before the grant that it seems to end, and with no number on the
    /// grant only the controlling server can tell. The talker goes on, as through a merge, while that is asked.
    pub(super) fn question_new_grants(&mut self, now: Instant, message: &Message) {
        let is_dual = message.indicator.is_some_and(|bits| bits.contains(Indicator::DUAL_FLOOR));
        let ends_grants = message.kind == Kind::Idle || self.config.mode == Mode::DualFloor;
        if self.uplink.as_ref().is_none_or(|uplink| uplink.link.is_checked) || is_dual || !ends_grants {
            return;
        }
        for grant in self.grants.clone().into_iter().filter(|grant| !grant.is_revoked() && !grant.overriding) {
            let forwarded =
                self.forwarded(grant.id).filter(|forwarded| forwarded.request_state == RequestState::Granted);
            if forwarded.is_some_and(|forwarded| now < forwarded.sent + OVERTAKEN_WITHIN) {
                self.forward_request(now, grant.id, grant.rank, RequestState::carried(now));
            }
        }
    }

    pub(in crate::server) fn expire_uplink(&mut self, now: Instant) {
        let is_following = self.is_following();
        let Some(uplink) = &mut self.uplink else { return };
        let (leg, is_due) = (uplink.leg, |at: Instant| at <= now);
        let gives_up = is_following && uplink.given_up().is_some_and(is_due);
        uplink.link.is_blocked |= gives_up || uplink.link.first_word_due().is_some_and(is_due);
        if gives_up {
            uplink.requested = None;
            uplink.releases.clear();
        }
        uplink.repeat_releases(now, |release| is_due(release.due), &mut self.outputs);
        let checks = gives_up || is_due(uplink.check_due(!is_following));
        if gives_up {
            self.take_control(now);
        }
        if checks {
            self.send_check(now);
        }
        self.report_link(leg);
    }

    /// Its Track Info names no member. Any server answers a Floor Release (6.3.5.3.7, 6.3.5.4.5), and a Floor Queue
    /// Position Request while someone talks (6.3.5.4.7), which is when a request may rightly have to wait.
    fn send_check(&mut self, now: Instant) {
        let (is_apart, voice) = (!self.is_following(), self.uplink.as_ref().and_then(|it| self.voice_toward(it.leg)));
        let Some(uplink) = &mut self.uplink else { return };
        uplink.link.asked = now;
        let mut check = uplink.link.check(now, Source::NonControllingFunction, voice.filter(|_| !is_apart));
        let references = [(Party::from(uplink.leg).number() ^ self.ssrc).to_be_bytes()];
        check
            .long
            .set_track_info(TrackInfo { queueing: true, participant_type: "unknown", references: &references })
            .ok();
        let standard = |kind| Message { source: check.source, long: check.long.clone(), ..Message::new(kind, 0) };
        let is_overdue = !uplink.link.is_checked && uplink.requested.is_some_and(|at| now >= at + CHECK_INTERVAL);
        let messages = match () {
            () if is_apart => vec![standard(Kind::Release)],
            () if is_overdue => vec![standard(Kind::QueuePositionRequest), check],
            () => vec![check],
        };
        self.outputs.extend(messages.into_iter().map(|mut message| uplink.output(&mut message)));
    }
}
