//! What the controlling server is told (6.5.4.2 to 6.5.4.4), and told again until it answers.

use std::time::{Duration, Instant};

use wire::floor::{DenyCause, Kind, List, Message, QueueInfo, RevokeCause, Text};

use crate::server::Server;
use crate::server::member::Track;
use crate::server::party::Party;
use crate::server::queue::Rank;
use crate::{Ending, Event};

const REPEAT_UNANSWERED: Duration = Duration::from_millis(500);
/// A queued request is repeated too, in case every copy of its grant was lost.
const REPEAT_QUEUED: Duration = Duration::from_secs(4);
/// How long an answer may take, beyond the grace period of a talker whom the request pre-empts.
const ANSWER_DUE: Duration = Duration::from_secs(3);
/// How long a talker from before the merge goes on with no verdict.
const VERDICT_DUE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub(super) struct Forwarded {
    /// Outlasts the member, for the release of one that leaves.
    request: Message,
    pub(super) rank: Rank,
    pub(super) request_state: RequestState,
    /// When it was last sent, or answered.
    pub(super) sent: Instant,
    /// The place in the queue that the member last heard of.
    pub(super) told: Option<QueueInfo>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RequestState {
    /// It had the floor before the merge, and keeps it for now.
    Carried {
        until: Instant,
    },
    Unanswered {
        until: Instant,
    },
    Queued,
    Granted,
}

impl RequestState {
    pub(super) fn carried(now: Instant) -> Self {
        Self::Carried { until: now + VERDICT_DUE }
    }
}

impl Forwarded {
    pub(super) fn is_carried(&self) -> bool {
        matches!(self.request_state, RequestState::Carried { .. })
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self.request_state {
            RequestState::Carried { until } | RequestState::Unanswered { until } => {
                Some(until.min(self.sent + REPEAT_UNANSWERED))
            }
            RequestState::Queued => Some(self.sent + REPEAT_QUEUED),
            RequestState::Granted => None,
        }
    }
}

impl Server {
    /// Ends every change: releases what members no longer want, and requests what is new or has changed in rank.
    pub(in crate::server) fn inform_upstream(&mut self, now: Instant) {
        self.release_held_back(now);
        let Some(non_controlling) = &self.non_controlling else { return };
        let upstream = non_controlling.upstream;
        let over: Vec<_> = non_controlling.forwarded.keys().copied().filter(|&id| !self.is_engaged(id)).collect();
        for id in over {
            if let Some(forwarded) = self.forget_forwarded(id) {
                self.send_upstream(now, about_same_user(Kind::Release, &forwarded.request));
            }
        }
        for id in self.users_behind(upstream) {
            if self.grant_of(id).is_none() {
                self.members.remove(&id);
            }
        }
        let talking = self.grants.iter().map(|grant| (grant.id, grant.rank)).filter(|&(id, _)| !self.is_far(id));
        let wanted: Vec<_> = talking.chain(self.queue.iter().map(|request| (request.id, request.rank))).collect();
        for (id, rank) in wanted {
            let rank = Rank { upgrade: false, ..rank };
            let request_state = match self.forwarded(id) {
                Some(forwarded) if forwarded.rank == rank => continue,
                Some(forwarded) if forwarded.is_carried() => forwarded.request_state,
                _ => self.unanswered(now),
            };
            self.forward_request(now, id, rank, request_state);
        }
    }

    /// 6.5.4.2. The request is built afresh, so that it holds nothing that the handset has no right to claim.
    pub(super) fn forward_request(&mut self, now: Instant, id: Party, rank: Rank, request_state: RequestState) {
        let member = &self.members[&id];
        let mut track = self.track_upstream(id);
        // A denial would end the grant before the INFO had been weighed.
        track.queueing |= matches!(request_state, RequestState::Carried { .. });
        let mut request = Message {
            priority: Some(rank.priority),
            indicator: Some(rank.precedence.indicator()),
            audio_ssrc: Some(member.audio_ssrc),
            ..Message::new(Kind::Request, self.ssrc)
        };
        request.long.set_track_info(track.info()).ok();
        member.introduce(&mut request, Text::UserId);
        member.locate(&mut request);
        self.send_upstream(now, request.clone());
        if let Some(non_controlling) = &mut self.non_controlling {
            non_controlling.forwarded.insert(id, Forwarded { request, rank, request_state, sent: now, told: None });
        }
    }

    /// 6.5.4.4, or a repeated request. The member hears the answer even if it is no news.
    pub(in crate::server) fn ask_upstream_again(&mut self, now: Instant, id: Party, kind: Kind) {
        let Some(forwarded) = self.forwarded(id) else { return };
        forwarded.told = None;
        let request = &forwarded.request;
        let message = if kind == Kind::Request { request.clone() } else { about_same_user(kind, request) };
        self.send_upstream(now, message);
    }

    pub(in crate::server) fn forward_cancellation(&mut self, now: Instant, id: Party, request: &Message) {
        let mut message = Message { purpose: request.purpose, ..Message::new(request.kind, self.ssrc) };
        // Without its list, the message would cancel every request.
        let listed = request.long.list(List::QueuedUsers).map(|users| message.long.set_list(List::QueuedUsers, users));
        if listed.is_none_or(|result| result.is_ok()) {
            message.long.set_track_info(self.track_upstream(id).info()).ok();
            self.members[&id].introduce(&mut message, Text::UserId);
            self.send_upstream(now, message);
        }
    }

    pub(in crate::server) fn expire_forwarded(&mut self, now: Instant) {
        if !self.is_following() {
            return;
        }
        // In this order, so that repeats keep the order of the queue.
        let talking = self.grants.iter().map(|grant| grant.id);
        for id in talking.chain(self.queue.iter().map(|request| request.id)).collect::<Vec<_>>() {
            let talks = self.grant_of(id).is_some();
            let Some(forwarded) = self.forwarded(id) else { continue };
            match forwarded.request_state {
                _ if forwarded.deadline().is_none_or(|deadline| deadline > now) => {}
                RequestState::Carried { until } if until <= now => self.stop_at_once(now, id, RevokeCause::Preempted),
                RequestState::Unanswered { until } if until <= now && talks => {
                    forwarded.request_state = RequestState::Granted
                }
                RequestState::Unanswered { until } if until <= now => {
                    self.refuse(id, self.deny_message(DenyCause::Other))
                }
                _ => {
                    forwarded.sent = now;
                    let request = forwarded.request.clone();
                    self.send_upstream(now, request);
                }
            }
        }
        self.settle(now);
    }

    pub(super) fn stop_at_once(&mut self, now: Instant, id: Party, cause: RevokeCause) {
        let Some(grant) = self.grant_of(id) else { return };
        self.tell_to_stop(id, cause, grant.overriding);
        self.end_grant(now, id, Ending::Revoked);
    }

    pub(super) fn refuse(&mut self, id: Party, deny: Message) {
        let cause = deny.reject_cause.and_then(DenyCause::from_code).unwrap_or(DenyCause::Other);
        self.queue.remove(id);
        self.send(id, deny);
        self.report(Event::Denied { participant: id.leg, cause });
        // Floor Idle was kept from it while it waited.
        if self.grants.is_empty() {
            self.send_floor_state(id);
        }
    }

    pub(super) fn unanswered(&self, now: Instant) -> RequestState {
        RequestState::Unanswered { until: now + self.config.timers.t3_stop_talking_grace + ANSWER_DUE }
    }

    pub(super) fn forwarded(&mut self, id: Party) -> Option<&mut Forwarded> {
        self.non_controlling.as_mut()?.forwarded.get_mut(&id)
    }

    pub(super) fn forget_forwarded(&mut self, id: Party) -> Option<Forwarded> {
        self.non_controlling.as_mut()?.forwarded.remove(&id)
    }

    /// 6.5.4.2 steps 1b and 1c. Only another server's Track Info is passed on: a handset could pose as many users.
    pub(super) fn track_upstream(&self, id: Party) -> Track {
        let member = &self.members[&id];
        let first = || Track { queueing: false, participant_type: "unknown".into(), references: Vec::new() };
        let mut track = member.track.clone().filter(|_| !id.is_leg()).unwrap_or_else(first);
        track.queueing = member.can_queue();
        track.references.push((id.number() ^ self.ssrc).to_be_bytes());
        track
    }

    /// The member that the Track Info of a message from upstream names.
    pub(super) fn addressee(&self, message: &Message) -> Option<Party> {
        let reference = u32::from_be_bytes(*message.long.track_info()?.references.last()?);
        Some(Party::from_number(reference ^ self.ssrc)).filter(|&id| self.members.contains_key(&id) && !self.is_far(id))
    }
}

/// A message with the Track Info and User ID of another.
pub(super) fn about_same_user(kind: Kind, other: &Message) -> Message {
    let mut message = Message::new(kind, other.ssrc);
    other.long.track_info().and_then(|track| message.long.set_track_info(track).ok());
    other.long.text(Text::UserId).and_then(|user| message.long.set_text(Text::UserId, user).ok());
    message
}
