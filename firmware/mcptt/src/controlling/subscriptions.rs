//! Subscriptions to a call's roster (10.1.3.4), a group's dynamic data (9.2.2.3.9) and one user's affiliation (9.2.2.3.4).

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bodies::pidf::{Affiliation, GroupStatus, Tuple};
use bodies::{ConferenceInfo, McpttInfo, Presence, conference};

use super::GroupRef;
use crate::boundary::{ClientId, Lane, Notice, RoleQueue, RoleSubscriptionId, ToParticipating};
use crate::context::WallClock;
use crate::directory::{GroupIndex, MemberIndex};
use crate::id::Id;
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
pub(super) struct Subscribers {
    roster: Audience,
    data: Audience,
    affiliations: BTreeSet<(MemberIndex, RoleSubscriptionId)>,
    quiet_until: Option<Instant>,
}

#[derive(Default)]
struct Audience {
    subscriptions: BTreeMap<RoleSubscriptionId, MemberIndex>,
    stale: bool,
}

impl Subscribers {
    pub(super) fn roster_changed(&mut self) {
        self.roster.stale = !self.roster.subscriptions.is_empty();
    }

    pub(super) fn data_changed(&mut self) {
        self.data.stale = !self.data.subscriptions.is_empty();
    }

    pub(super) fn has_other_than(&self, member: MemberIndex) -> bool {
        self.roster.subscriptions.values().any(|&subscriber| subscriber != member)
    }

    pub(super) fn remove(&mut self, role_subscription: RoleSubscriptionId) {
        self.roster.subscriptions.remove(&role_subscription);
        self.data.subscriptions.remove(&role_subscription);
        self.affiliations.retain(|&(_, other)| other != role_subscription);
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.quiet_until.filter(|_| self.roster.stale || self.data.stale)
    }
}

/// Tells subscribers of a group, and can change nothing but their subscriptions.
pub(super) struct Notifier<'a> {
    pub(super) group: GroupRef<'a>,
    pub(super) subscribers: &'a mut Subscribers,
    pub(super) routes: &'a mut BTreeMap<RoleSubscriptionId, GroupIndex>,
    pub(super) roles: &'a mut RoleQueue,
    pub(super) now: Instant,
    pub(super) clock: WallClock,
}

impl Notifier<'_> {
    /// 10.1.3.4.1.
    pub(super) fn subscribe_to_conference(
        &mut self,
        role_subscription: RoleSubscriptionId,
        user: &Id,
    ) -> Result<(), Refusal> {
        const CLAUSE: &str = "10.1.3.4.1";
        require(self.group.call.is_none_or(|call| !call.broadcast), || {
            Refusal::new(480, CLAUSE, "a broadcast call has no roster").warning(Warning::BROADCAST_SUBSCRIPTION)
        })?;
        let forbidden = |cause| Refusal::new(403, CLAUSE, cause).warning(Warning::MAY_NOT_WATCH);
        let joined = self.joined();
        let upstream = self.group.call.and_then(|call| call.merge.upstream.as_ref());
        let focus = upstream.is_some_and(|upstream| upstream == user).then_some(MemberIndex::Upstream);
        let vehicle = || self.group.call?.vehicles.place_of_subscriber(user);
        let member = self.group.find_member(user).or(focus).or_else(vehicle).filter(|member| joined.contains(member));
        let member = member.ok_or_else(|| forbidden("the user is not in the call"))?;
        require(self.group.member(member).may_watch, || {
            forbidden("the user may not see who is in the call").setting("group.may_not_watch")
        })?;
        let may_know = || self.group.has_right(member, crate::config::Right::ToRecvAdhocGroupCallParticipantsInfo);
        require(self.group.state.kind.adhoc().is_none() || may_know(), || {
            forbidden("the user may not see who is in an ad hoc call").setting("user.deny")
        })?;
        self.routes.insert(role_subscription, self.group.index);
        self.subscribers.roster.subscriptions.insert(role_subscription, member);
        self.roles.tell_participating(ToParticipating::Notify(
            role_subscription,
            Box::new(self.roster_notice(member, &joined)),
        ));
        Ok(())
    }

    /// 9.2.2.3.9.
    pub(super) fn subscribe_to_data(
        &mut self,
        role_subscription: RoleSubscriptionId,
        user: &Id,
    ) -> Result<(), Refusal> {
        const CLAUSE: &str = "9.2.2.3.9";
        let member = self.group.find_member(user).ok_or_else(|| self.group.not_a_member(user, CLAUSE))?;
        require(self.group.member(member).may_watch, || {
            Refusal::new(403, CLAUSE, "the user may not see who is affiliated").setting("group.may_not_watch")
        })?;
        self.routes.insert(role_subscription, self.group.index);
        self.subscribers.data.subscriptions.insert(role_subscription, member);
        self.roles.tell_participating(ToParticipating::Notify(
            role_subscription,
            Box::new(Notice::GroupData(self.dynamic_data())),
        ));
        Ok(())
    }

    /// 9.2.2.3.4.
    pub(super) fn subscribe_to_affiliation(
        &mut self,
        role_subscription: RoleSubscriptionId,
        user: &Id,
    ) -> Result<(), Refusal> {
        let member = self.group.find_member(user).ok_or_else(|| self.group.not_a_member(user, "9.2.2.3.4"))?;
        self.routes.insert(role_subscription, self.group.index);
        self.subscribers.affiliations.insert((member, role_subscription));
        self.roles.tell_participating(self.affiliation_notice(member, role_subscription));
        Ok(())
    }

    /// 9.2.2.3.5.
    pub(super) fn affiliation_changed(&mut self, member: MemberIndex) {
        self.subscribers.data_changed();
        let own = self.subscribers.affiliations.range((member, RoleSubscriptionId(0))..);
        for &(_, role_subscription) in own.take_while(|(other, _)| *other == member) {
            self.roles.tell_participating(self.affiliation_notice(member, role_subscription));
        }
    }

    fn affiliation_notice(&self, member: MemberIndex, role_subscription: RoleSubscriptionId) -> ToParticipating {
        let tuples = self.group.state.affiliated.get(&member).map(|clients| self.tuple(member, clients));
        let (entity, tuples) = (self.group.config.id.clone(), tuples.into_iter().collect());
        ToParticipating::Notify(
            role_subscription,
            Box::new(Notice::GroupData(Presence { entity, tuples, ..Presence::default() })),
        )
    }

    /// 10.1.3.4.2 and 9.2.2.3.10.
    pub(super) fn notify_subscribers(&mut self) {
        let subscribers = &mut self.subscribers;
        if !(subscribers.roster.stale || subscribers.data.stale)
            || subscribers.quiet_until.is_some_and(|at| at > self.now)
        {
            return;
        }
        subscribers.quiet_until = Some(self.now + NOTIFY_INTERVAL);
        // Waiting for the last round to leave keeps these from piling up.
        if self.roles.has_fan_out() {
            return;
        }
        if std::mem::take(&mut subscribers.data.stale) {
            let data = self.dynamic_data();
            for &role_subscription in self.subscribers.data.subscriptions.keys() {
                self.roles.fan_out(
                    Lane::Ordinary,
                    ToParticipating::Notify(role_subscription, Box::new(Notice::GroupData(data.clone()))),
                );
            }
        }
        if std::mem::take(&mut self.subscribers.roster.stale) {
            let joined = self.joined();
            self.end_conference_subscriptions(|member| !joined.contains(&member));
            for (&role_subscription, &member) in &self.subscribers.roster.subscriptions {
                let notice = self.roster_notice(member, &joined);
                self.roles.fan_out(Lane::Ordinary, ToParticipating::Notify(role_subscription, Box::new(notice)));
            }
        }
    }

    pub(super) fn end_conference_subscriptions(&mut self, ends: impl Fn(MemberIndex) -> bool) {
        for (role_subscription, _) in self.subscribers.roster.subscriptions.extract_if(.., |_, member| ends(*member)) {
            self.routes.remove(&role_subscription);
            self.roles.tell_participating(ToParticipating::EndSubscription(role_subscription, None));
        }
    }

    pub(super) fn end_data_subscriptions(&mut self, ends: impl Fn(MemberIndex) -> bool) {
        for (role_subscription, _) in self.subscribers.data.subscriptions.extract_if(.., |_, member| ends(*member)) {
            self.routes.remove(&role_subscription);
            self.roles.tell_participating(ToParticipating::EndSubscription(role_subscription, None));
        }
    }

    fn joined(&self) -> BTreeSet<MemberIndex> {
        let participants = self.group.call.iter().flat_map(|call| call.participants.values());
        participants.filter(|participant| participant.media.is_some()).map(|participant| participant.member).collect()
    }

    /// 6.3.3.4.
    fn roster_notice(&self, subscriber: MemberIndex, joined: &BTreeSet<MemberIndex>) -> Notice {
        let info = McpttInfo {
            request_uri: (subscriber.position().is_some() || subscriber.is_own())
                .then(|| self.group.member(subscriber).id.clone()),
            calling_group_id: Some(self.group.config.id.clone()),
            ..McpttInfo::default()
        };
        let users = joined.iter().filter(|&&member| !self.group.is_focus(member)).map(|&member| conference::User {
            entity: self.group.member(member).id.clone(),
            endpoint: self.group.member(member).id.clone(),
            functional_alias: self.group.alias_of(member),
            status: conference::EndpointStatus::Connected,
            ..conference::User::default()
        });
        let others = self
            .group
            .call
            .iter()
            .flat_map(|call| call.participants.values())
            .filter(|participant| participant.member != subscriber);
        let users = users.chain(others.filter_map(|participant| participant.far.roster.as_ref()).flatten().cloned());
        let mut users = users.chain(self.group.absent_from_roster(self.now, subscriber));
        let listed = users.by_ref().take(MOST_LISTED).collect();
        let state = if users.next().is_some() { conference::State::Partial } else { conference::State::Full };
        let roster =
            ConferenceInfo { entity: self.group.config.id.clone(), state, users: listed, ..Default::default() };
        Notice::Conference(Box::new(info), roster)
    }

    fn tuple(&self, member: MemberIndex, clients: &BTreeMap<ClientId, String>) -> Tuple {
        let expires = Some(self.clock.at(self.now) + FOREVER);
        let affiliation = |id| Affiliation { client: Some(id), expires, ..Default::default() };
        let affiliations = crate::client_ids::in_labels(clients.values()).map(affiliation).collect();
        Tuple { id: self.group.member(member).id.clone(), affiliations }
    }

    /// 9.3.1.2, per-group dynamic data.
    fn dynamic_data(&self) -> Presence {
        let listed = self.group.state.affiliated.iter().take(MOST_LISTED);
        let tuples = listed.map(|(&member, clients)| self.tuple(member, clients));
        let emergency = &self.group.state.emergency;
        Presence {
            entity: self.group.config.id.clone(),
            tuples: tuples.collect(),
            p_id: None,
            group_status: match emergency.urgency {
                Urgency::Normal => None,
                Urgency::ImminentPeril => Some(GroupStatus::ImminentPeril),
                Urgency::Emergency => Some(GroupStatus::Emergency),
            },
            group_status_modified_by: emergency.changed_by.map(|member| self.group.speaker(member).to_string()),
            group_call_ongoing: Some(self.group.call.is_some()),
        }
    }
}
