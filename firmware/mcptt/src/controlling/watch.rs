//! Subscriptions to a call's roster (10.1.3.4) and to a group's dynamic data (9.2.2.3.9).

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bodies::pidf::{Affiliation, GroupStatus, Tuple};
use bodies::{ConferenceInfo, McpttInfo, Presence, conference};

use super::Talkgroup;
use super::temporary::UPSTREAM;
use crate::boundary::{Lane, Notice, ToParticipating, WatchId};
use crate::directory::{MemberIndex, same_identity};
use crate::refusal::{Refusal, require};
use crate::status::Urgency;
use crate::warning::Warning;

/// Each notification carries the whole state, so changes this close together share one.
const NOTIFY_INTERVAL: Duration = Duration::from_millis(200);

/// As many users as surely fit in one SIP message.
const MOST_LISTED: usize = 200;

/// Affiliations do not expire, which TS 24.379 writes as this many seconds.
const FOREVER: Duration = Duration::from_secs(u32::MAX as u64);

#[derive(Default)]
pub(super) struct Watchers {
    roster: Audience,
    data: Audience,
    quiet_until: Option<Instant>,
}

#[derive(Default)]
struct Audience {
    watches: BTreeMap<WatchId, MemberIndex>,
    stale: bool,
}

impl Watchers {
    pub(super) fn roster_changed(&mut self) {
        self.roster.stale = !self.roster.watches.is_empty();
    }

    pub(super) fn data_changed(&mut self) {
        self.data.stale = !self.data.watches.is_empty();
    }

    pub(super) fn has_other_than(&self, member: MemberIndex) -> bool {
        self.roster.watches.values().any(|&watcher| watcher != member)
    }

    pub(super) fn remove(&mut self, watch: WatchId) {
        self.roster.watches.remove(&watch);
        self.data.watches.remove(&watch);
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.quiet_until.filter(|_| self.roster.stale || self.data.stale)
    }
}

impl Talkgroup<'_, '_> {
    /// 10.1.3.4.1.
    pub(super) fn watch_conference(&mut self, watch: WatchId, user: &str) -> Result<(), Refusal> {
        const CLAUSE: &str = "10.1.3.4.1";
        require(self.state.call.as_ref().is_none_or(|call| !call.broadcast), || {
            Refusal::new(480, CLAUSE, "a broadcast call has no roster").warning(Warning::BROADCAST_SUBSCRIPTION)
        })?;
        let forbidden = |cause| Refusal::new(403, CLAUSE, cause).warning(Warning::MAY_NOT_WATCH);
        let participants = self.participants();
        let upstream = self.state.call.as_ref().and_then(|call| call.merge.upstream.as_ref());
        let focus = upstream.is_some_and(|upstream| same_identity(upstream, user)).then_some(UPSTREAM);
        let member = self.find_member(user).or(focus).filter(|member| participants.contains(member));
        let member = member.ok_or_else(|| forbidden("the user is not in the call"))?;
        require(self.member(member).may_watch, || {
            forbidden("the user may not see who is in the call").setting("group.may_not_watch")
        })?;
        self.routes.watches.insert(watch, self.index);
        self.state.watchers.roster.watches.insert(watch, member);
        self.tell(ToParticipating::Notify(watch, Box::new(self.roster_notice(member, &participants))));
        Ok(())
    }

    /// 9.2.2.3.9.
    pub(super) fn watch_data(&mut self, watch: WatchId, user: &str) -> Result<(), Refusal> {
        const CLAUSE: &str = "9.2.2.3.9";
        let member = self.find_member(user).ok_or_else(|| self.not_a_member(user, CLAUSE))?;
        require(self.member(member).may_watch, || {
            Refusal::new(403, CLAUSE, "the user may not see who is affiliated").setting("group.may_not_watch")
        })?;
        self.routes.watches.insert(watch, self.index);
        self.state.watchers.data.watches.insert(watch, member);
        self.tell(ToParticipating::Notify(watch, Box::new(Notice::GroupData(self.dynamic_data()))));
        Ok(())
    }

    /// 10.1.3.4.2 and 9.2.2.3.10.
    pub(super) fn notify_watchers(&mut self) {
        let watchers = &mut self.state.watchers;
        if !(watchers.roster.stale || watchers.data.stale) || watchers.quiet_until.is_some_and(|at| at > self.cx.now) {
            return;
        }
        watchers.quiet_until = Some(self.cx.now + NOTIFY_INTERVAL);
        // Waiting for the last round to leave keeps these from piling up.
        if self.cx.mail.has_fan_out() {
            return;
        }
        if std::mem::take(&mut watchers.data.stale) {
            let data = self.dynamic_data();
            for &watch in self.state.watchers.data.watches.keys() {
                self.cx
                    .mail
                    .fan_out(Lane::Ordinary, ToParticipating::Notify(watch, Box::new(Notice::GroupData(data.clone()))));
            }
        }
        if std::mem::take(&mut self.state.watchers.roster.stale) {
            let participants = self.participants();
            self.end_conference_watches(|member| !participants.contains(&member));
            for (&watch, &member) in &self.state.watchers.roster.watches {
                let notice = self.roster_notice(member, &participants);
                self.cx.mail.fan_out(Lane::Ordinary, ToParticipating::Notify(watch, Box::new(notice)));
            }
        }
    }

    pub(super) fn end_conference_watches(&mut self, ends: impl Fn(MemberIndex) -> bool) {
        for (watch, _) in self.state.watchers.roster.watches.extract_if(.., |_, member| ends(*member)) {
            self.routes.watches.remove(&watch);
            self.cx.mail.tell_participating(ToParticipating::EndWatch(watch, None));
        }
    }

    pub(super) fn end_data_watches(&mut self, ends: impl Fn(MemberIndex) -> bool) {
        for (watch, _) in self.state.watchers.data.watches.extract_if(.., |_, member| ends(*member)) {
            self.routes.watches.remove(&watch);
            self.cx.mail.tell_participating(ToParticipating::EndWatch(watch, None));
        }
    }

    fn participants(&self) -> BTreeSet<MemberIndex> {
        let seats = self.state.call.iter().flat_map(|call| call.seats.values());
        seats.filter(|seat| seat.media.is_some()).map(|seat| seat.member).collect()
    }

    /// 6.3.3.4.
    fn roster_notice(&self, watcher: MemberIndex, participants: &BTreeSet<MemberIndex>) -> Notice {
        let info = McpttInfo {
            request_uri: (watcher != UPSTREAM).then(|| self.member(watcher).id.clone()),
            calling_group_id: Some(self.config.id.clone()),
            ..McpttInfo::default()
        };
        let users = participants.iter().filter(|&&member| !self.is_focus(member)).map(|&member| conference::User {
            entity: self.member(member).id.clone(),
            endpoint: self.member(member).id.clone(),
            functional_alias: self.state.aliases.get(&member).cloned(),
            status: conference::EndpointStatus::Connected,
            ..conference::User::default()
        });
        let others = self.state.call.iter().flat_map(|call| call.seats.values()).filter(|seat| seat.member != watcher);
        let mut users = users.chain(others.filter_map(|seat| seat.far.roster.as_ref()).flatten().cloned());
        let listed = users.by_ref().take(MOST_LISTED).collect();
        let state = if users.next().is_some() { conference::State::Partial } else { conference::State::Full };
        let roster = ConferenceInfo { entity: self.config.id.clone(), state, users: listed, ..Default::default() };
        Notice::Conference(Box::new(info), roster)
    }

    /// 9.3.1.2, per-group dynamic data.
    fn dynamic_data(&self) -> Presence {
        let expires = Some(self.cx.clock.at(self.cx.now) + FOREVER);
        let affiliation = |label: &String| Affiliation { client: Some(label.clone()), expires, ..Default::default() };
        let tuples = self.state.affiliated.iter().take(MOST_LISTED).map(|(&member, clients)| Tuple {
            id: self.member(member).id.clone(),
            affiliations: clients.values().map(affiliation).collect(),
        });
        let emergency = &self.state.emergency;
        Presence {
            entity: self.config.id.clone(),
            tuples: tuples.collect(),
            p_id: None,
            group_status: match emergency.urgency {
                Urgency::Normal => None,
                Urgency::ImminentPeril => Some(GroupStatus::ImminentPeril),
                Urgency::Emergency => Some(GroupStatus::Emergency),
            },
            group_status_modified_by: emergency.changed_by.map(|member| self.speaker(member).clone()),
            group_call_ongoing: Some(self.state.call.is_some()),
        }
    }
}
