//! Joins each group to itself across the vehicles of a fleet.
//!
//! Every vehicle keeps a call of its own, with its own handsets. One of them leads, and the others follow its floor as a
//! constituent follows a temporary group, so a lost link leaves each with a whole call. Alerts and emergencies need no
//! call, so they cross in messages, and each vehicle applies them as if its own member had raised them.

mod admission;
mod far_urgency;
mod joining;
mod shared_help;
mod taken_help;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

pub(super) use self::joining::{OtherVehicles, subscriber_id};
pub(super) use self::shared_help::PatchCancellation;
use super::temporary::InviteFocuses;
use super::{Controlling, GroupCx, MaybeCall, View};
use crate::boundary::ClientId;
use crate::context::Context;
use crate::directory::{GroupIndex, MemberIndex};
use crate::fleet::{CallForHelp, CallsForHelp, FarUrgency, GroupNews, Message, Patching, Slot, Standing};
use crate::id::Id;

/// How many users or calls for help go in one message.
const BATCH: usize = 128;
/// How many calls for help are kept for groups that the roster here does not have yet.
const MAX_EARLY: usize = 1024;

/// What a group keeps for the fleet between calls.
#[derive(Default)]
pub(super) struct InFleet {
    pub(super) calls_for_help: CallsForHelp,
    /// Another vehicle's news is being applied, and must not be sent back as this one's.
    pub(super) is_applying: bool,
    /// What the other vehicles have been told.
    standing: Standing,
    told_urgency: Option<FarUrgency>,
    /// What each vehicle says of its patch. Under `None` is what a lost one last said.
    far_urgencies: BTreeMap<Option<Slot>, FarUrgency>,
    /// Who is affiliated at other vehicles, as of the last time that it mattered.
    pub(super) elsewhere: BTreeSet<MemberIndex>,
    /// Those who hung up on the last call here, and the other vehicles' calls that it was joined to.
    hung_up: (BTreeSet<ClientId>, BTreeSet<u32>),
    /// Until then another vehicle's announcement calls every member.
    summoned_until: Option<Instant>,
}

/// Calls for help in groups that are not known here yet.
#[derive(Default)]
pub(super) struct EarlyCalls {
    calls: VecDeque<(Id, CallForHelp)>,
    from_patches: BTreeMap<(Slot, Id), FarUrgency>,
}

impl Controlling {
    /// Takes in the calls for help from before there was a fleet.
    pub(crate) fn fleet_started(&mut self, cx: &mut Context) {
        for index in self.temporaries().map(|(index, _)| index).chain(self.groups_with_news()).collect::<Vec<_>>() {
            self.visit(cx, index, |group| {
                group.share_standing_help();
                group.applying(GroupCx::align_far_urgency);
            });
        }
    }

    pub(crate) fn vehicle_reached(&mut self, cx: &mut Context, slot: Slot) {
        self.describe_regroups_to(cx, slot);
        for index in self.groups_with_news() {
            self.visit(cx, index, |group| group.describe_to(slot));
        }
    }

    /// Call this before its trunks are cut, so that a call finds its new leader before it finds itself alone.
    pub(crate) fn vehicle_lost(&mut self, cx: &mut Context, slot: Slot) {
        cx.fleet.groups.forget(slot);
        self.early_calls.from_patches.retain(|(from, _), _| *from != slot);
        self.return_regroups_of(cx, slot);
        let is_concerned = |&index: &GroupIndex| {
            self.groups.entry(index).is_some_and(|it| it.call.is_some() || !it.state.fleet.far_urgencies.is_empty())
        };
        for index in self.groups.indexes().filter(is_concerned).collect::<Vec<_>>() {
            self.visit(cx, index, |group| {
                group.in_call(|call| call.vehicle_lost(slot));
                group.lose_far_urgency(slot);
            });
        }
    }

    pub(crate) fn take_group_news(&mut self, cx: &mut Context, slot: Slot, id: &Id, mut news: GroupNews) {
        match &mut news {
            GroupNews::Affiliations { users, stand } => {
                cx.fleet.groups.note_affiliations(slot, id, std::mem::take(users), *stand)
            }
            GroupNews::Patching(patching) => cx.fleet.groups.note_patching(slot, id, *patching),
            _ => {}
        }
        match (self.groups.find(cx.directory, id), news) {
            (Some(index), news) => _ = self.visit(cx, index, |group| group.take_news(slot, news)),
            (None, GroupNews::CallsForHelp(calls)) => {
                let early = &mut self.early_calls.calls;
                early.extend(calls.into_iter().map(|call| (id.clone(), call)));
                early.drain(..early.len().saturating_sub(MAX_EARLY));
            }
            (None, GroupNews::FarUrgency(urgency)) => {
                let (early, key) = (&mut self.early_calls.from_patches, (slot, id.clone()));
                early.remove(&key);
                early.extend(urgency.filter(|_| early.len() < MAX_EARLY).map(|urgency| (key, urgency)));
            }
            (None, _) => {}
        }
    }

    /// There may be new groups.
    pub(crate) fn take_early_calls(&mut self, cx: &mut Context) {
        for ((slot, id), urgency) in std::mem::take(&mut self.early_calls.from_patches) {
            self.take_group_news(cx, slot, &id, GroupNews::FarUrgency(Some(urgency)));
        }
        for (id, call) in std::mem::take(&mut self.early_calls.calls) {
            match self.groups.find(cx.directory, &id) {
                Some(index) => _ = self.visit(cx, index, |group| group.take_calls_for_help(None, vec![call])),
                None => self.early_calls.calls.push_back((id, call)),
            }
        }
    }

    /// Vehicles come and go, so a group that had nobody to call a moment ago is called again by the next press.
    pub(super) fn end_rests_in_patches(&mut self, cx: &mut Context) {
        while let Some(patch) = self.routes.patches_with_news.pop() {
            let own = self.find_temporary(&patch);
            let groups = self.constituents_of(&patch).iter().filter_map(|id| self.groups.find(cx.directory, id));
            for index in groups.chain(own).collect::<Vec<_>>() {
                self.visit(cx, index, |group| group.in_call(|call| call.end_rests()));
            }
        }
    }

    fn groups_with_news(&self) -> Vec<GroupIndex> {
        let has_news = |&index: &GroupIndex| {
            self.groups.entry(index).is_some_and(|entry| {
                let state = &entry.state;
                let is_calm = state.emergency.raised_by.is_empty() && state.emergency.alerts.is_empty();
                let is_idle = entry.call.is_none() && state.affiliated.is_empty() && state.regrouped.is_none();
                state.kind.rules().joins_vehicles && !(is_calm && is_idle && state.fleet.calls_for_help.is_empty())
            })
        };
        self.groups.indexes().filter(has_news).collect()
    }
}

impl GroupCx<'_, '_> {
    /// Follows every change to a group of a gateway that is in a fleet.
    pub(super) fn keep_fleet_in_step(&mut self) {
        self.share_regroup();
        if !self.rules().joins_vehicles {
            return;
        }
        let standing = self.standing();
        let before = std::mem::replace(&mut self.state.fleet.standing, standing);
        if before.patching != standing.patching {
            self.tell_fleet(GroupNews::Patching(standing.patching));
        }
        if before != standing {
            self.in_call(|call| call.invite_focuses(InviteFocuses::Talk));
        }
        self.share_urgency_from_patch();
    }

    fn describe_to(&mut self, slot: Slot) {
        let users: Vec<_> = self.state.affiliated.keys().map(|&member| self.member_id(member).clone()).collect();
        let calls: Vec<_> = self.state.fleet.calls_for_help.all().cloned().collect();
        let patching = Some(self.standing().patching).filter(|&it| it != Patching::None);
        // Calls for help come first, so that a call which the rest brings about is urgent from its start.
        let news = (calls.chunks(BATCH).map(|calls| GroupNews::CallsForHelp(calls.to_vec())))
            .chain(patching.map(GroupNews::Patching))
            .chain(self.urgency_from_patch().map(|urgency| GroupNews::FarUrgency(Some(urgency))))
            .chain(users.chunks(BATCH).map(|users| GroupNews::Affiliations { users: users.to_vec(), stand: true }));
        news.for_each(|news| self.tell_vehicle(slot, news));
    }

    fn take_news(&mut self, slot: Slot, news: GroupNews) {
        match news {
            GroupNews::Affiliations { stand: false, .. } => {
                self.in_call(|call| call.invite_vehicles(InviteFocuses::Talk))
            }
            GroupNews::Affiliations { .. } | GroupNews::Patching(_) | GroupNews::Listening => {
                self.note_listener_in_patch();
                self.in_call(|call| call.call_vehicle_again(slot))
            }
            GroupNews::FarUrgency(urgency) => self.take_far_urgency(slot, urgency),
            GroupNews::AllClear { by } => self.take_all_clear(by),
            GroupNews::Regather => self.in_call(|call| call.call.vehicles.retry_soon(call.cx.now)),
            GroupNews::Announcing => self.answer_summons(),
            GroupNews::CallEnded { reason } => self.end_with_vehicle(slot, &reason),
            GroupNews::CallsForHelp(calls) => self.take_calls_for_help(Some(slot), calls),
        }
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    pub(super) fn tell_fleet(&mut self, news: GroupNews) {
        if !self.cx.fleet.is_alone() && self.rules().joins_vehicles {
            self.cx.fleet.tell_all(&Message::Group { id: self.id().clone(), news });
        }
    }

    fn tell_vehicle(&mut self, slot: Slot, news: GroupNews) {
        self.cx.fleet.tell(slot, &Message::Group { id: self.id().clone(), news });
    }

    /// A member has gained a handset in the group, or lost its last.
    pub(super) fn share_affiliation(&mut self, member: MemberIndex, stand: bool) {
        if stand {
            self.note_listener_in_patch();
        }
        if !self.cx.fleet.is_alone() {
            self.tell_fleet(GroupNews::Affiliations { users: vec![self.member_id(member).clone()], stand });
        }
    }

    fn note_listener_in_patch(&mut self) {
        let regrouped = self.state.regrouped.as_ref().filter(|_| self.cx.fleet.own.is_some());
        self.routes.patches_with_news.extend(regrouped.map(|it| it.id.clone()));
    }

    pub(super) fn note_affiliated_elsewhere(&mut self) {
        let users = self.cx.fleet.groups.of(self.id()).flat_map(|(_, part)| &part.affiliated);
        self.state.fleet.elsewhere = users.filter_map(|user| self.read().find_member(user)).collect();
    }

    pub(super) fn has_members_elsewhere(&self) -> bool {
        self.cx.fleet.groups.of(self.id()).any(|(_, part)| !part.affiliated.is_empty())
    }

    fn standing(&self) -> Standing {
        let patching = match &self.state.regrouped {
            Some(regrouped) if regrouped.is_copy => Patching::Copy,
            Some(_) => Patching::Original,
            // Another system's temporary group needs no agreement beforehand.
            None if self.call.running().is_some_and(|call| call.merge.upstream.is_some()) => Patching::Original,
            None => Patching::None,
        };
        Standing::new(patching, !self.state.affiliated.is_empty())
    }

    /// `None` if this vehicle runs the group's floor.
    pub(super) fn leader(&self) -> Option<Slot> {
        let is_shared = !self.cx.fleet.is_alone() && self.rules().joins_vehicles;
        is_shared.then(|| self.cx.fleet.leader_of(self.id(), self.standing()))?
    }
}

impl super::GroupState {
    /// How many members are affiliated, at any vehicle.
    pub(super) fn affiliated_anywhere(&self) -> usize {
        self.affiliated.len() + self.fleet.elsewhere.iter().filter(|it| !self.affiliated.contains_key(it)).count()
    }

    pub(super) fn is_affiliated_anywhere(&self, member: MemberIndex) -> bool {
        self.affiliated.contains_key(&member) || self.fleet.elsewhere.contains(&member)
    }
}
