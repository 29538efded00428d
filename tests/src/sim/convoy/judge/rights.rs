//! Who has left which group, and which groups have been joined into one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::Judge;
use super::legs::{Leg, Part};
use super::requests::Open;
use crate::sim::convoy::packet::Sip;
use crate::sim::convoy::plan::{Group, Host, Role, User, Vehicle};
use crate::sim::convoy::radio::{Kind, Target};

/// How long a withdrawal may take to reach the peer that owns the group: 64 × T1.
const WITHDRAWAL: Duration = Duration::from_secs(32);

#[derive(Default)]
pub(super) struct Rights {
    /// When a request last came that could affiliate a user to a group.
    wished: BTreeMap<(User, Group), Instant>,
    /// When the gateway acknowledged that a user has left a group, if no such request has come since.
    left: BTreeMap<(User, Group), Instant>,
    temporaries: Vec<Temporary>,
    /// Those who have started a broadcast or declared an emergency or peril.
    may_broadcast: BTreeSet<User>,
    in_trouble: BTreeSet<User>,
}

/// A patch or a regroup, from when it was asked for.
struct Temporary {
    id: Group,
    groups: Vec<Group>,
    asked: Instant,
    until: Option<Instant>,
}

impl Judge {
    pub(in crate::sim::convoy) fn note_kind(&mut self, user: User, kind: Kind) {
        if matches!(kind, Kind::Broadcast | Kind::Emergency | Kind::ImminentPeril) {
            self.rights.may_broadcast.insert(user);
        }
        if matches!(kind, Kind::Emergency | Kind::ImminentPeril) {
            self.rights.in_trouble.insert(user);
        }
    }

    pub(in crate::sim::convoy) fn joined(&mut self, id: Group, groups: Vec<Group>) {
        self.rights.temporaries.push(Temporary { id, groups, asked: self.now, until: None });
    }

    pub(in crate::sim::convoy) fn parted(&mut self, id: Group) {
        self.part(|temporary| temporary.id == id);
    }

    pub(in crate::sim::convoy) fn stands(&self, id: Group) -> bool {
        self.rights.temporaries.iter().any(|temporary| temporary.id == id && temporary.until.is_none())
    }

    pub(in crate::sim::convoy) fn is_joined(&self, group: Group) -> bool {
        self.rights.temporaries.iter().any(|temporary| temporary.until.is_none() && temporary.groups.contains(&group))
    }

    pub(super) fn part_all_of(&mut self, vehicle: Vehicle) {
        self.part(|temporary| temporary.id.0 == vehicle);
    }

    fn part(&mut self, which: impl Fn(&Temporary) -> bool) {
        for temporary in self.rights.temporaries.iter_mut().filter(|temporary| which(temporary)) {
            temporary.until.get_or_insert(self.now);
        }
    }

    /// Whether the groups have been one at any time since `since`.
    pub(super) fn were_joined(&self, groups: [Group; 2], since: Instant) -> bool {
        let joins = |it: &&Temporary| groups.iter().all(|group| it.groups.contains(group));
        self.rights.temporaries.iter().filter(joins).any(|it| it.until.is_none_or(|until| until >= since))
    }

    pub(super) fn was_ever_joined(&self, group: Group) -> bool {
        self.were_joined([group, group], self.start)
    }

    pub(super) fn may_broadcast(&self, user: User) -> bool {
        self.rights.may_broadcast.contains(&user)
    }

    /// A broadcast goes on as an ordinary call when its originator leaves and another member is in trouble.
    pub(super) fn may_have_outlasted_broadcaster(&self, group: Group) -> bool {
        let broadcasts = |leg: &Leg| {
            matches!(leg.part, Some(Part::Placed { call, .. })
                if call.kind == Kind::Broadcast && call.target == Target::Group(group))
        };
        group.members().iter().any(|member| self.rights.in_trouble.contains(member))
            && !self.legs[group.0.0].open.values().any(broadcasts)
    }

    /// One who asks for a broadcast in such a call merely joins it, and must not be taken for its originator.
    pub(super) fn forget_outlasted_broadcast(&mut self, of: Group) {
        if self.may_have_outlasted_broadcaster(of) {
            for leg in self.legs.iter_mut().flat_map(|legs| legs.open.values_mut()) {
                if let Some(Part::InvitedTo { group, broadcast }) = &mut leg.part {
                    *broadcast &= *group != of;
                }
            }
        }
    }

    /// Why a user may take no part in a group's call.
    pub(super) fn bar(&self, user: User, group: Group) -> Option<String> {
        if !group.members().contains(&user) {
            return Some(format!("{user} is no member of {group}"));
        }
        let left = *self.rights.left.get(&(user, group))?;
        let grace = if group.0 == user.home() { Duration::ZERO } else { WITHDRAWAL };
        (left + grace < self.now).then(|| format!("{user} left {group} at {}", self.clock(left)))
    }

    /// A request has come for the first time.
    pub(super) fn note_wish(&mut self, from: Host, request: &Sip) {
        let Host::Handset(user) = from else { return };
        let called = self.call_of(request).and_then(|call| match call.target {
            Target::Group(group) => Some(group.as_joined_by(user)),
            Target::Users(_) => None,
        });
        let is_named = |group: &Group| matches!(request.method, "PUBLISH" | "MESSAGE") && names(request, *group);
        for group in user.groups().filter(|group| called == Some(*group) || is_named(group)) {
            self.rights.wished.insert((user, group), self.now);
            self.rights.left.remove(&(user, group));
        }
        if let Some((regroup, "create")) = regroup_of(request) {
            self.joined(regroup, if regroup.1 == Role::Strike { regroup.constituents().into() } else { Vec::new() });
        }
    }

    /// A request has got 200.
    pub(super) fn note_grant(&mut self, open: &Open) {
        let (Host::Handset(user), request) = (open.from, open.sip()) else { return };
        let is_affiliation = request.method == "PUBLISH" && !request.text.contains("p-id-fa");
        for group in user.groups().filter(|&group| is_affiliation && !names(&request, group)) {
            if self.rights.wished.get(&(user, group)).is_none_or(|&wished| wished < open.since) {
                self.rights.left.entry((user, group)).or_insert(self.now);
            }
        }
        if let Some((regroup, "remove")) = regroup_of(&request) {
            self.part(|temporary| temporary.id == regroup && temporary.asked < open.since);
        }
    }
}

fn names(request: &Sip, group: Group) -> bool {
    request.text.contains(&group.id())
}

fn regroup_of<'a>(request: &Sip<'a>) -> Option<(Group, &'a str)> {
    let action = request.between("<regroup-action>", '<').filter(|_| request.method == "MESSAGE")?;
    Some((Group::named(request.between("<mcptt-regroup-uri><mcptt-regroup-uri>", '<')?)?, action))
}
