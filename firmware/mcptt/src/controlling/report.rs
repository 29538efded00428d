//! The controlling function's state, for operators.

use std::time::Instant;

use contract::LegId;

use super::temporary::{member_of, speaker_of};
use super::{Controlling, GroupState};
use crate::boundary::ClientId;
use crate::config::{Group, GroupKind};
use crate::context::session_uri;
use crate::directory::{Directory, GroupIndex, MemberIndex, is_listed, same_identity};
use crate::status::{self, CallKind, Urgency};

impl Controlling {
    pub(crate) fn summarise(&self, summary: &mut status::Summary) {
        summary.calls = self.routes.sessions.len();
        summary.emergencies = self.groups.iter().filter(|group| group.emergency.urgency == Urgency::Emergency).count();
        summary.alerts = self.groups.iter().map(|group| group.emergency.alerts.len()).sum();
    }

    /// One of the site file's groups.
    pub(crate) fn report_group(&self, directory: &Directory, index: GroupIndex) -> status::Group {
        let (config, state) = (directory.group(index), &self.groups[index.0]);
        let members = (0..config.members.len()).map(MemberIndex::Listed).filter(|&it| directory.has_member(index, it));
        status::Group {
            id: config.id.clone(),
            kind: config.kind,
            disabled: config.disabled,
            members: names(config, members),
            affiliated: names(config, state.affiliated.keys().copied()),
            in_call: state.call.is_some(),
            patched_into: state.regrouped.as_ref().map(|regrouped| regrouped.id.clone()),
            urgency: state.emergency.urgency,
            alerts: alerts(config, state),
        }
    }

    pub(crate) fn groups_of(&self, directory: &Directory, client: ClientId) -> Vec<String> {
        let groups = directory.config.groups.iter().zip(&self.groups);
        groups
            .filter(|(_, state)| state.clients().any(|(_, own)| own == client))
            .map(|(group, _)| group.id.clone())
            .collect()
    }

    /// The temporary group that a group is part of, and if that is this gateway's, its other groups.
    pub(crate) fn patched_with(&self, directory: &Directory, group: &str) -> Vec<String> {
        let regrouped = directory.find_group(group).and_then(|index| self.groups.get(index.0)?.regrouped.as_ref());
        let Some(regrouped) = regrouped else { return Vec::new() };
        let own = self.patches().into_iter().find(|patch| same_identity(&patch.id, &regrouped.id));
        own.map_or_else(|| vec![regrouped.id.clone()], |patch| patch.groups)
    }

    /// How urgent a leg's call is, and whether the leg is talking in it.
    pub(crate) fn urgency_on(&self, leg: LegId) -> Option<(Urgency, bool)> {
        let index = *self.routes.legs.get(&leg)?;
        let temporary = || self.temporaries.standing.get(&index).map(|(_, state)| state);
        let state = self.groups.get(index.0).or_else(temporary).or_else(|| Some(self.private_calls.get(index)?.1))?;
        let talks = state.call.as_ref()?.floor.talkers().any(|talker| talker.participant.0 == leg.0);
        Some((state.emergency.urgency, talks))
    }

    pub(crate) fn patches(&self) -> Vec<status::Patch> {
        self.temporaries.standing.values().filter_map(|(_, state)| Some(state.temporary.as_ref()?.report())).collect()
    }

    pub(crate) fn calls(&self, directory: &Directory, now: Instant) -> Vec<status::Call> {
        let temporaries = self.temporaries.standing.values().map(|(config, state)| (config, state));
        let groups =
            directory.config.groups.iter().zip(&self.groups).chain(temporaries).chain(self.private_calls.iter());
        groups
            .filter_map(|(config, state)| {
                let call = state.call.as_ref()?;
                let included = |present| {
                    let participants =
                        call.participants.values().filter(|participant| participant.media.is_some() == present);
                    let name = |member| match &call.merge.upstream {
                        Some(upstream) if member == MemberIndex::Upstream => upstream.clone(),
                        _ => member_of(config, member).id.clone(),
                    };
                    participants.map(|participant| name(participant.member)).collect()
                };
                Some(status::Call {
                    group: state.private.is_none().then(|| config.id.clone()),
                    session: session_uri(&call.session, directory.config.address),
                    kind: match (&state.private, config.kind) {
                        (Some(private), _) => private.call_kind(),
                        (None, _) if state.temporary.is_some() => CallKind::Temporary,
                        (None, GroupKind::Prearranged) => CallKind::Prearranged,
                        (None, GroupKind::Chat) => CallKind::Chat,
                    },
                    broadcast: call.broadcast,
                    urgency: state.emergency.urgency,
                    initiator: speaker_of(config, state, call.initiator.0).clone(),
                    duration_s: now.saturating_duration_since(call.started).as_secs(),
                    participants: included(true),
                    invited: included(false),
                    talkers: call.floor.talker_names(),
                    queue: call.floor.queue_names(),
                    ending: call.closing.reason.is_some(),
                })
            })
            .collect()
    }
}

/// The users whose alerts are outstanding, in the group or in those that it is joined to.
fn alerts(group: &Group, state: &GroupState) -> Vec<String> {
    let mut users: Vec<_> =
        state.emergency.alerts.keys().map(|&member| speaker_of(group, state, member).clone()).collect();
    for (user, _) in state.alert_relay.far_alerts() {
        if !is_listed(&users, user) {
            users.push(user.clone());
        }
    }
    users
}

fn names(group: &Group, members: impl IntoIterator<Item = MemberIndex>) -> Vec<String> {
    members.into_iter().map(|member| member_of(group, member).id.clone()).collect()
}
