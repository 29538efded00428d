//! The controlling function's state, for operators.

use std::time::Instant;

use contract::LegId;

use super::groups::GroupEntry;
use super::{Controlling, GroupRef};
use crate::boundary::ClientId;
use crate::context::session_uri;
use crate::directory::{Directory, GroupIndex, MemberIndex, SiteGroupIndex};
use crate::group_keys::GroupKeys;
use crate::id::Id;
use crate::status::{self, Urgency};

impl Controlling {
    pub(crate) fn summarise(&self, summary: &mut status::Summary) {
        summary.calls = self.routes.sessions.len();
    }

    pub(crate) fn groups_in_emergency<'a>(&'a self, directory: &'a Directory) -> impl Iterator<Item = &'a Id> {
        let groups = self.groups.site().filter(|(_, entry)| entry.state.emergency.urgency == Urgency::Emergency);
        groups.map(|(index, _)| &directory.group_identities(index).group)
    }

    /// One of the site file's groups.
    pub(crate) fn report_group(&self, directory: &Directory, index: SiteGroupIndex) -> status::Group {
        let (config, GroupEntry { state, call, .. }) = (directory.group(index), self.groups.site_entry(index));
        let group = GroupRef {
            directory,
            index: GroupIndex::Site(index),
            config,
            identities: directory.group_identities(index),
            state,
            call: call.as_deref(),
        };
        let members = (0..config.members.len()).map(MemberIndex::Listed).filter(|&it| directory.has_member(index, it));
        status::Group {
            id: config.id.clone(),
            name: config.name.clone(),
            kind: config.kind,
            disabled: config.disabled,
            members: names(group, members),
            affiliated: names(group, state.affiliated.keys().copied()),
            in_call: call.is_some(),
            patched_into: state.regrouped.as_ref().map(|regrouped| regrouped.id.to_string()),
            urgency: state.emergency.urgency,
            alerts: group.alerting_users().iter().map(Id::to_string).collect(),
        }
    }

    /// This gateway's own handsets that are affiliated to a group.
    pub(crate) fn affiliated_handsets<'a>(
        &'a self,
        directory: &'a Directory,
        index: SiteGroupIndex,
    ) -> impl Iterator<Item = (&'a Id, ClientId)> {
        let (members, clients) =
            (&directory.group_identities(index).members, self.groups.site_entry(index).state.clients());
        clients.filter(|(_, it)| !it.is_guest()).filter_map(|(member, it)| Some((members.get(member.position()?)?, it)))
    }

    pub(crate) fn groups_of(&self, directory: &Directory, user: &Id, client: ClientId) -> Vec<Id> {
        let groups = self.groups.site().filter(|&(index, GroupEntry { state, .. })| {
            !state.affiliated.is_empty()
                && directory.find_member(index, user).is_some_and(|member| state.is_affiliated(member, client))
        });
        groups.map(|(index, _)| directory.group_identities(index).group.clone()).collect()
    }

    /// The temporary group that a group is part of, and if that is this gateway's, its other groups.
    pub(crate) fn patched_with(&self, directory: &Directory, group: &Id) -> Vec<Id> {
        let regrouped = directory
            .find_group(group)
            .and_then(|index| self.groups.entry(GroupIndex::Site(index))?.state.regrouped.as_ref());
        let Some(regrouped) = regrouped else { return Vec::new() };
        let own = self.temporaries().find(|(_, temporary)| temporary.id == regrouped.id);
        own.map_or_else(|| vec![regrouped.id.clone()], |(_, temporary)| temporary.constituents().to_vec())
    }

    /// How urgent a leg's call is, and whether the leg is talking in it.
    pub(crate) fn urgency_on(&self, leg: LegId) -> Option<(Urgency, bool)> {
        let GroupEntry { state, call, .. } = self.groups.entry(*self.routes.legs.get(&leg)?)?;
        let talks = call.as_ref()?.floor.talkers().any(|talker| talker.participant.0 == leg.0);
        Some((state.emergency.urgency, talks))
    }

    pub(crate) fn groups_in_calls(&self) -> impl Iterator<Item = GroupIndex> {
        self.groups.indexes().filter(|&index| self.groups.entry(index).is_some_and(|entry| entry.call.is_some()))
    }

    pub(crate) fn unusual_groups<'a>(
        &'a self,
        directory: &'a Directory,
    ) -> impl Iterator<Item = (String, Urgency, Option<String>)> {
        self.groups.site().filter_map(|(index, GroupEntry { state, .. })| {
            let (urgency, patch) = (state.emergency.urgency, state.regrouped.as_ref().map(|it| it.id.to_string()));
            (urgency != Urgency::Normal || patch.is_some()).then(|| (directory.group(index).id.clone(), urgency, patch))
        })
    }

    pub(crate) fn outline_call(
        &self,
        directory: &Directory,
        index: GroupIndex,
        now: Instant,
        listed: usize,
    ) -> Option<status::CallOutline> {
        let group = self.groups.get(directory, index)?;
        let call = group.call?;
        let present = || call.participants.values().filter(|participant| participant.media.is_some());
        Some(status::CallOutline {
            session: session_uri(&call.session, directory.config.address),
            group: group.group_id(),
            kind: group.state.kind.call_kind(group.config),
            urgency: group.state.emergency.urgency,
            initiator: group.speaker(call.initiator.0).to_string(),
            duration_s: now.saturating_duration_since(call.started).as_secs(),
            talkers: call.floor.talker_names(),
            queue: call.floor.queue_names(),
            participant_count: present().count(),
            participants: present().take(listed).map(|it| name_in_call(group, call, it.member)).collect(),
            broadcast: call.broadcast,
            protected: call.voice.protected,
            ending: call.closing.reason.is_some(),
        })
    }

    pub(crate) fn report_call(
        &self,
        directory: &Directory,
        keys: &GroupKeys,
        index: GroupIndex,
        now: Instant,
    ) -> Option<status::Call> {
        let group = self.groups.get(directory, index)?;
        let (config, state, call) = (group.config, group.state, group.call?);
        let included = |present| {
            let participants = call.participants.values().filter(|participant| participant.media.is_some() == present);
            participants.map(|participant| name_in_call(group, call, participant.member)).collect()
        };
        let lacks_key = |it: &&super::call::Participant| it.media.as_ref().is_some_and(|it| keys.lacks_key(it.leg));
        let origin = state.kind.private().map(|private| private.origin().clone()).unwrap_or_default();
        Some(status::Call {
            forwarded_by: origin.forwarded_by,
            transferred: origin.transferred,
            protected: call.voice.protected,
            recorded: self.recorded.has(index),
            without_key: names(group, call.participants.values().filter(lacks_key).map(|it| it.member)),
            criteria: group.report_criteria(),
            missing: group.report_missing(keys, now),
            group: group.group_id(),
            session: session_uri(&call.session, directory.config.address),
            kind: state.kind.call_kind(config),
            broadcast: call.broadcast,
            urgency: state.emergency.urgency,
            initiator: group.speaker(call.initiator.0).to_string(),
            duration_s: now.saturating_duration_since(call.started).as_secs(),
            participants: included(true),
            invited: included(false),
            talkers: call.floor.talker_names(),
            queue: call.floor.queue_names(),
            ending: call.closing.reason.is_some(),
        })
    }
}

fn name_in_call(group: GroupRef, call: &super::call::Call, member: MemberIndex) -> String {
    match (call.vehicles.name_in(member), &call.merge.upstream) {
        (Some(vehicle), _) => vehicle.to_owned(),
        (_, Some(upstream)) if member == MemberIndex::Upstream => upstream.to_string(),
        _ => group.member(member).id.clone(),
    }
}

fn names(group: GroupRef, members: impl IntoIterator<Item = MemberIndex>) -> Vec<String> {
    members.into_iter().map(|member| group.member(member).id.clone()).collect()
}
