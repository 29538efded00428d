//! The messages of the controlling server (6.5.4.6 to 6.5.4.11 and 6.5.4.17).

use std::time::{Duration, Instant};

use wire::floor::{DenyCause, Indicator, Kind, List, Message, Purpose, QueueInfo, RevokeCause, Source, Text};

use super::forwarding::{RequestState, about_same_user};
use crate::link::tells_state;
use crate::profile::ANONYMOUS;
use crate::server::Server;
use crate::server::grant::{Grant, Origin};
use crate::server::party::Party;
use crate::server::queue::Rank;
use crate::{Ending, Event, Mode, Participant, Urgency};

/// The most that a Duration field can give. A far talker is for the controlling server to time.
const LONGEST_GRANT: Duration = Duration::from_secs(u16::MAX as u64);

impl Server {
    pub(in crate::server) fn acknowledge_upstream(&mut self, now: Instant, message: &Message) {
        if message.ack_required {
            let (source, acknowledged) = (Some(Source::NonControllingFunction), Some(message.kind));
            self.send_upstream(now, Message { source, acknowledged, ..about_same_user(Kind::Ack, message) });
        }
    }

    pub(in crate::server) fn handle_upstream(&mut self, now: Instant, message: &Message) {
        if matches!(message.kind, Kind::Granted | Kind::Taken | Kind::Idle) {
            self.note_kind_of_call(message);
        }
        if tells_state(message.kind) {
            self.question_new_grants(now, message);
        }
        match (message.kind, self.addressee(message)) {
            (Kind::Granted, id) => self.upstream_granted(now, id, message),
            (Kind::Taken, _) => self.upstream_taken(now, message),
            (Kind::Idle, _) => self.upstream_idle(now, message),
            (Kind::Deny, Some(id)) => self.upstream_deny(now, id, message),
            (Kind::Revoke, Some(id)) => self.upstream_revoke(now, id, message),
            (Kind::QueuePositionInfo, Some(id)) => self.upstream_position(now, id, message.queue_info),
            (Kind::QueuedFloorRequests, Some(id)) => self.upstream_cancellation(id, message),
            (Kind::ReleaseMultiTalker, _) => {
                if let Some(id) = self.talker_called(message.long.text(Text::UserId), message.audio_ssrc) {
                    self.end_grant(now, id, Ending::Released);
                }
            }
            _ => {}
        }
    }

    fn note_kind_of_call(&mut self, message: &Message) {
        let Some(non_controlling) = &mut self.non_controlling else { return };
        let per_message = Indicator::QUEUEING | Indicator::DUAL_FLOOR;
        non_controlling.indicator =
            message.indicator.map(|bits| Indicator(bits.0 & !per_message.0)).or(non_controlling.indicator);
        if message.kind == Kind::Taken {
            non_controlling.may_request = message.may_request.unwrap_or(true);
        }
        // A dual floor with one talker is told to members just as a single floor is.
        let multi = non_controlling.indicator.is_some_and(|bits| bits.contains(Indicator::MULTI_TALKER));
        self.config.mode = if multi { Mode::MultiTalker { max_talkers: u8::MAX } } else { Mode::DualFloor };
    }

    /// 6.5.4.6. With no Track Info it answers the implicit request of the INVITE, which is the first in the queue.
    fn upstream_granted(&mut self, now: Instant, id: Option<Party>, granted: &Message) {
        let first = self.queue.iter().next().map(|request| request.id).filter(|_| granted.long.track_info().is_none());
        // A talker from before the merge is yet to be weighed, and must not get company. The grant will be repeated.
        let is_carried =
            |talker| self.non_controlling.as_ref().is_some_and(|non_controlling| non_controlling.is_carried(talker));
        let is_newcomer = |id| self.grants.iter().all(|grant| grant.id != id);
        if self.config.mode == Mode::DualFloor
            && !is_dual(granted)
            && id.or(first).is_some_and(is_newcomer)
            && self.grants.iter().any(|grant| is_carried(grant.id))
        {
            return;
        }
        let Some((id, forwarded)) = id.or(first).and_then(|id| Some((id, self.forwarded(id)?))) else {
            // Its user has let go or left.
            return self.send_upstream(now, about_same_user(Kind::Release, granted));
        };
        let repeated = std::mem::replace(&mut forwarded.request_state, RequestState::Granted) == RequestState::Granted;
        if repeated {
            return;
        }
        forwarded.sent = now;
        forwarded.rank.priority = forwarded.rank.priority.min(granted.priority.unwrap_or(u8::MAX));
        let (rank, overriding) = (forwarded.rank, is_dual(granted));
        if self.config.mode == Mode::DualFloor {
            self.make_way(now, &[id], overriding);
        }
        if let Some(non_controlling) = self.non_controlling.as_mut().filter(|_| !overriding) {
            non_controlling.held_back = None;
        }
        if let Some(grant) = self.grants.iter_mut().find(|grant| grant.id == id) {
            (grant.rank, grant.overriding) = (rank, overriding);
            return;
        }
        self.queue.remove(id);
        self.members.entry(id).and_modify(|member| member.audio_ssrc = granted.audio_ssrc.unwrap_or(member.audio_ssrc));
        // The handset may have stopped repeating its request by now.
        let mut grant = Grant::new(now, id, rank, overriding, Origin::Queue, &self.config);
        grant.duration =
            granted.duration.filter(|&seconds| seconds > 0).map(|seconds| Duration::from_secs(seconds.into()));
        self.begin_grant(now, grant);
    }

    /// 6.5.4.9.
    fn upstream_taken(&mut self, now: Instant, taken: &Message) {
        let (overriding, shared) = (is_dual(taken), self.config.mode != Mode::DualFloor);
        let Some(non_controlling) = &mut self.non_controlling else { return };
        if !overriding && !shared && self.grants.iter().any(|grant| non_controlling.is_carried(grant.id)) {
            non_controlling.held_back = Some(Box::new(taken.clone()));
            return;
        }
        let newest = taken.long.text(Text::GrantedParty);
        let mut ssrcs = taken.long.ssrcs().into_iter().flatten();
        let listed = taken.long.list(List::GrantedUsers).into_iter().flatten().filter(|_| shared);
        let mut named: Vec<_> = listed.map(|user| (Some(user), ssrcs.next())).collect();
        if named.is_empty() {
            named.push((newest, taken.audio_ssrc));
        }
        let talkers: Vec<_> = named.iter().map(|&(user, ssrc)| self.talker_called(user, ssrc)).collect();
        let known: Vec<_> = talkers.iter().flatten().copied().collect();
        self.make_way(now, &known, overriding);
        for ((user, ssrc), talker) in named.into_iter().zip(talkers) {
            let details = (user == newest).then_some(taken);
            match talker {
                None => self.begin_far_grant(now, user, ssrc, details, overriding),
                // With Track Info it answers a member that has been answered here already.
                Some(id) if self.is_far(id) && user == newest && taken.long.track_info().is_none() => {
                    self.grants
                        .iter_mut()
                        .filter(|grant| grant.id == id)
                        .for_each(|grant| grant.overriding = overriding);
                    self.announce_taken(id);
                }
                Some(_) => {}
            }
        }
    }

    pub(super) fn release_held_back(&mut self, now: Instant) {
        let Some(non_controlling) = &self.non_controlling else { return };
        if !self.grants.iter().any(|grant| non_controlling.is_carried(grant.id))
            && let Some(taken) =
                self.non_controlling.as_mut().and_then(|non_controlling| non_controlling.held_back.take())
        {
            self.upstream_taken(now, &taken);
        }
    }

    fn begin_far_grant(
        &mut self,
        now: Instant,
        user: Option<&str>,
        ssrc: Option<u32>,
        taken: Option<&Message>,
        overriding: bool,
    ) {
        let Some(upstream) = self.upstream() else { return };
        let id = self.add_user(upstream, Participant::default());
        self.members.entry(id).and_modify(|member| {
            member.name(user, taken.and_then(|taken| taken.long.text(Text::FunctionalAlias)));
            member.audio_ssrc = ssrc.unwrap_or(member.audio_ssrc);
            // Beside a list of talkers, the locations are those of them all.
            if let Some(taken) = taken.filter(|taken| taken.long.list(List::GrantedUsers).is_none()) {
                member.note(taken);
            }
        });
        if let Some(non_controlling) = self.non_controlling.as_mut().filter(|_| overriding) {
            non_controlling.overriding = Some(id);
        }
        let rank = Rank { precedence: Urgency::Normal, upgrade: false, priority: 0 };
        let mut grant = Grant::new(now, id, rank, overriding, Origin::Direct, &self.config);
        grant.duration = Some(LONGEST_GRANT);
        self.begin_grant(now, grant);
    }

    /// Closes the grants that are over, now that the controlling server has given the floor to `talkers`.
    fn make_way(&mut self, now: Instant, talkers: &[Party], overriding: bool) {
        let Some(non_controlling) = &mut self.non_controlling else { return };
        let second = non_controlling.overriding;
        non_controlling.overriding =
            if overriding { talkers.first().copied() } else { second.filter(|id| !talkers.contains(id)) };
        let is_over = |id: Party| match self.config.mode {
            // A Floor Taken lists the far talkers, and leaves members as they are (6.5.5.4.6).
            Mode::MultiTalker { .. } => id.leg == non_controlling.upstream,
            _ => (second == Some(id)) == overriding && !non_controlling.is_carried(id),
        };
        let over: Vec<_> =
            self.grants.iter().map(|grant| grant.id).filter(|id| !talkers.contains(id) && is_over(*id)).collect();
        for id in over {
            self.close_grant(now, id, Ending::Revoked);
        }
        if let Some(non_controlling) = &mut self.non_controlling {
            non_controlling
                .overriding
                .take_if(|id| !talkers.contains(id) && self.grants.iter().all(|grant| grant.id != *id));
        }
    }

    /// 6.5.4.8. On a dual floor it ends the grant of one talker.
    fn upstream_idle(&mut self, now: Instant, idle: &Message) {
        let overriding = is_dual(idle);
        let Some(non_controlling) = &mut self.non_controlling else { return };
        let second = non_controlling.overriding.take();
        if !overriding {
            non_controlling.held_back = None;
        }
        let is_over = |&id: &Party| (second == Some(id)) == overriding && !non_controlling.is_carried(id);
        for id in self.grants.iter().map(|grant| grant.id).filter(is_over).collect::<Vec<_>>() {
            self.end_grant(now, id, Ending::Released);
        }
        if self.grants.is_empty() && !overriding {
            self.relay_idle(idle.long.track_info().is_none());
            // Nobody is queued on an idle floor, so these requests or their grants were lost. They are made afresh.
            if let Some(non_controlling) = &mut self.non_controlling {
                non_controlling.forwarded.retain(|_, forwarded| forwarded.request_state != RequestState::Queued);
            }
        }
    }

    /// 6.5.4.7. A talker would discard a Floor Deny, so it gets Floor Revoke.
    fn upstream_deny(&mut self, now: Instant, id: Party, deny: &Message) {
        if self.forwarded(id).is_none_or(|forwarded| forwarded.request_state == RequestState::Granted) {
            return;
        }
        if self.grant_of(id).is_some() {
            self.stop_at_once(now, id, RevokeCause::Preempted);
        } else {
            self.forget_forwarded(id);
            let mut passed =
                self.deny_message(deny.reject_cause.and_then(DenyCause::from_code).unwrap_or(DenyCause::Other));
            passed.reject_cause = deny.reject_cause.or(passed.reject_cause);
            deny.long.text(Text::RejectPhrase).and_then(|phrase| passed.long.set_text(Text::RejectPhrase, phrase).ok());
            self.refuse(id, passed);
        }
    }

    /// 6.5.4.10. A talker from before the merge has no grace, because another is being heard already.
    fn upstream_revoke(&mut self, now: Instant, id: Party, revoke: &Message) {
        let cause = revoke.reject_cause.and_then(RevokeCause::from_code).unwrap_or(RevokeCause::Other);
        if self.forwarded(id).is_some_and(|forwarded| forwarded.is_carried()) {
            self.stop_at_once(now, id, cause);
        } else {
            self.revoke(now, id, cause);
        }
    }

    /// 6.5.4.11.
    fn upstream_position(&mut self, now: Instant, id: Party, info: Option<QueueInfo>) {
        let (waits, can_queue) = (self.queue.find(id).is_some(), self.members[&id].can_queue());
        let (Some(info), Some(forwarded)) = (info.filter(|_| waits), self.forwarded(id)) else { return };
        if info.position == QueueInfo::NOT_QUEUED {
            // The request is made afresh.
            self.forget_forwarded(id);
            return;
        }
        (forwarded.request_state, forwarded.sent) = (RequestState::Queued, now);
        if forwarded.told.replace(info) != Some(info) && can_queue {
            self.send(id, Message { queue_info: Some(info), ..self.message(Kind::QueuePositionInfo) });
            self.report(Event::Queued { participant: id.leg, position: info.position.into() });
        }
    }

    fn upstream_cancellation(&mut self, id: Party, message: &Message) {
        if message.purpose == Some(Purpose::CancelNotification)
            && let Some(by) = self.upstream()
            && self.queue.remove(id).is_some()
        {
            self.forget_forwarded(id);
            self.report(Event::Cancelled { participant: id.leg, by });
        }
        let mut message = Message { ack_required: false, ..message.clone() };
        message.long.remove_track_info();
        self.send(id, message);
    }

    /// The talker whom a message means. Only its SSRC can tell that an unnamed one is a member.
    fn talker_called(&self, user: Option<&str>, ssrc: Option<u32>) -> Option<Party> {
        let user = user.filter(|&user| user != ANONYMOUS);
        self.grants.iter().map(|grant| grant.id).find(|&id| {
            let member = &self.members[&id];
            member.public_id() == user
                && ssrc.map_or(user.is_some() || self.is_far(id), |ssrc| ssrc == member.audio_ssrc)
        })
    }
}

fn is_dual(message: &Message) -> bool {
    message.indicator.is_some_and(|bits| bits.contains(Indicator::DUAL_FLOOR))
}
