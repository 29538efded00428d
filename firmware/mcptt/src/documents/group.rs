//! A group's document (TS 24.481 7.2.8).

use std::collections::BTreeMap;

use bodies::management::{self, GroupDocument, Ruleset, Whom};

use super::count;
use crate::config::{FloorMode, Group, GroupKind, Member, WithoutRequired};

/// What a member may do besides talking.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Powers {
    initiate: bool,
    join: bool,
    watch: bool,
    see_members: bool,
}

impl Powers {
    const ALL: Self = Self { initiate: true, join: true, watch: true, see_members: true };

    fn of(member: &Member) -> Self {
        Self {
            initiate: member.may_initiate,
            join: member.may_join,
            watch: member.may_watch,
            see_members: member.may_see_members,
        }
    }

    fn actions(self, group: &Group) -> Vec<String> {
        let actions = [
            ("allow-initiate-conference", self.initiate),
            ("join-handling", self.join),
            ("on-network-allow-getting-member-list", self.see_members),
            ("on-network-allow-getting-affiliation-list", self.watch),
            ("on-network-allow-conference-state", self.watch),
            ("allow-MCPTT-emergency-call", group.allow_emergency_call),
            ("allow-imminent-peril-call", group.allow_imminent_peril_call),
            ("allow-MCPTT-emergency-alert", group.allow_emergency_alert),
        ];
        actions.into_iter().filter(|&(_, is_allowed)| is_allowed).map(|(name, _)| name.to_owned()).collect()
    }
}

/// With every member. `priority_of` gives a user's own floor priority.
pub(super) fn whole(group: &Group, priority_of: impl Fn(&str) -> u8) -> GroupDocument {
    let mut restricted = BTreeMap::<_, Vec<_>>::new();
    for member in group.members.iter().filter(|member| Powers::of(member) != Powers::ALL) {
        restricted.entry(Powers::of(member)).or_default().push(member.id.as_str());
    }
    // A rule can only grant. The common one comes first, since MCOP reads no other.
    let mut ruleset = Ruleset::default();
    ruleset.grant(Whom::MembersExcept(restricted.values().flatten().copied().collect()), Powers::ALL.actions(group));
    restricted.into_iter().for_each(|(powers, ids)| ruleset.grant(Whom::Only(ids), powers.actions(group)));
    let members = group.members.iter().map(|member| entry(member, priority_of(&member.id))).collect();
    GroupDocument { members, ruleset, ..settings(group) }
}

/// With no list, and no rule that names anyone but `reader`, who is `None` if not a member.
pub(super) fn without_members(group: &Group, reader: Option<&Member>) -> GroupDocument {
    let mut ruleset = Ruleset::default();
    match reader.filter(|member| Powers::of(member) != Powers::ALL) {
        Some(member) => ruleset.grant(Whom::Only(vec![&member.id]), Powers::of(member).actions(group)),
        None => ruleset.grant(Whom::MembersExcept(Vec::new()), Powers::ALL.actions(group)),
    }
    GroupDocument { ruleset, ..settings(group) }
}

/// For a member who may not see the others (TS 24.481 7.2.12.1).
pub(super) fn with_own_entry(group: &Group, reader: &Member, own_priority: u8) -> GroupDocument {
    GroupDocument { members: vec![entry(reader, own_priority)], ..without_members(group, Some(reader)) }
}

fn entry(member: &Member, own_priority: u8) -> management::Member {
    management::Member {
        uri: member.id.clone(),
        line: 0,
        user_priority: member.priority.unwrap_or(own_priority),
        lacks_priority: false,
        required: member.required,
        affiliation_to_group_required: member.affiliation_required,
        recvonly: member.receive_only,
        multi_talker_allowed: member.multi_talker,
    }
}

fn settings(group: &Group) -> GroupDocument {
    let max_talkers = match group.floor_mode {
        FloorMode::MultiTalker { max_talkers } => Some(max_talkers),
        FloorMode::Single | FloorMode::Dual | FloorMode::AudioCutIn => None,
    };
    let has_own_timeout = group.required_timeout != Group::new("").required_timeout;
    GroupDocument {
        uri: group.id.clone(),
        display_name: group.name.clone(),
        members: Vec::new(),
        invite_members: group.kind == GroupKind::Prearranged,
        disabled: group.disabled,
        preconfigured_group_use_only: group.preconfigured_only,
        protect_media: Some(group.protect_media),
        protect_floor_control_signalling: false,
        max_participant_count: group.max_participants.map(count),
        minimum_number_to_start: Some(count(group.min_to_start)),
        minimum_number_of_affiliated_members: Some(count(group.min_affiliated)),
        required_members_timeout: (has_own_timeout || group.members.iter().any(|member| member.required))
            .then_some(group.required_timeout),
        abandon_without_required_members: Some(group.without_required == WithoutRequired::Abandon),
        maximum_duration: group.max_duration,
        hang_timer: group.hang_time,
        audio_cut_in: group.floor_mode == FloorMode::AudioCutIn,
        multi_talker_control: max_talkers.is_some(),
        max_number_simultaneous_talkers: max_talkers,
        ruleset: Ruleset::default(),
        messaging: None,
        mandatory_area: Vec::new(),
        dual_floor: group.floor_mode == FloorMode::Dual,
        no_queueing: !group.queueing,
        preemptive_priority: group.preemptive_priority,
        release_when_initiator_leaves: group.release_when_initiator_leaves,
    }
}
