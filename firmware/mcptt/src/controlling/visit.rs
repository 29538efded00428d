//! The one way to run a procedure on a group, and how a message finds its group.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{self, Continue};

use bodies::info::ReleaseReason;
use contract::LegId;

use super::groups::GroupEntry;
use super::release::Release;
use super::vehicles::PatchCancellation;
use super::{CallCx, Controlling, GroupCx};
use crate::boundary::{ClientId, RoleDialogId, RoleSubscriptionId};
use crate::context::Context;
use crate::directory::GroupIndex;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::warning::Warning;

/// Leads from what a message names to the group that it is for.
#[derive(Default)]
pub(super) struct Routes {
    pub(super) role_dialogs: BTreeMap<RoleDialogId, (GroupIndex, ClientId)>,
    pub(super) legs: BTreeMap<LegId, GroupIndex>,
    pub(super) sessions: BTreeMap<String, GroupIndex>,
    pub(super) subscriptions: BTreeMap<RoleSubscriptionId, GroupIndex>,

    /// The ambient listening call to each listened-to user.
    pub(super) listened_to: BTreeMap<Id, GroupIndex>,
    /// Ambient listening calls that must give way to another call.
    pub(super) disturbed: Vec<(GroupIndex, ReleaseReason)>,
    /// Those that the fleet has yet to hear of for the patch's other groups.
    pub(super) patch_cancellations: Vec<PatchCancellation>,
    /// The patches in which a group has a new listener.
    pub(super) patches_with_news: Vec<Id>,
    /// The ad hoc groups whose review is due.
    pub(super) adhoc_reviews: Vec<GroupIndex>,
    /// The MESSAGEs about a search for participants that are under way, each with its peer's domain.
    pub(super) adhoc_searches: BTreeMap<crate::boundary::ExchangeId, (GroupIndex, String)>,
    /// The alerts to members of ad hoc groups that are under way. Each holds a SIP transaction, or waits for one.
    pub(super) adhoc_alerts: BTreeMap<crate::boundary::ExchangeId, (GroupIndex, usize)>,
}

impl Controlling {
    /// Runs a procedure on a group, and then whatever follows from the state that it leaves.
    pub(super) fn visit<T>(
        &mut self,
        cx: &mut Context,
        index: GroupIndex,
        procedure: impl FnOnce(&mut GroupCx) -> T,
    ) -> Option<T> {
        let (config, identities, entry) = self.groups.get_mut(cx.directory, index)?;
        let GroupEntry { state, call, subscribers } = entry;
        let mut group = GroupCx { cx, routes: &mut self.routes, index, config, identities, state, subscribers, call };
        self.changed.push(index);
        let result = procedure(&mut group);
        let is_in_fleet = group.cx.fleet.own.is_some();
        if is_in_fleet {
            group.keep_fleet_in_step();
        }
        group.in_call_or_release(|call| call.follow_up());
        if is_in_fleet {
            group.keep_fleet_in_step();
        }
        group.notifier().notify_subscribers();
        let mut deadline = entry.next_deadline();
        if let Some((identities, state)) = self.groups.remove_if_spent(index) {
            if state.kind.rules().is_standing {
                let remark = if state.kind.adhoc().is_some() {
                    "the ad hoc call has ended"
                } else {
                    "the patch or regroup has ended"
                };
                cx.alerts.remark(remark, |_, it| it.place.group() == Some(&identities.group));
            }
            self.keep_remains(cx, &identities, state);
            deadline = None;
        }
        self.deadlines.set(index, deadline);
        if cx.directory.config.recording.is_some() {
            self.follow_recording(cx, index);
        }
        self.release_disturbed(cx);
        if is_in_fleet {
            self.spread_cancellations(cx);
            self.end_rests_in_patches(cx);
        }
        Some(result)
    }

    fn release_disturbed(&mut self, cx: &mut Context) {
        while let Some((ambient, reason)) = self.routes.disturbed.pop() {
            self.visit(cx, ambient, |group| group.in_call_or_release(|call| call.release_because(reason)));
        }
    }

    pub(super) fn named(
        &mut self,
        cx: &mut Context,
        group: &Id,
        procedure: impl FnOnce(&mut GroupCx) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let index = self.find_group(cx, group)?;
        self.try_visit(cx, index, procedure)
    }

    pub(super) fn try_visit(
        &mut self,
        cx: &mut Context,
        index: GroupIndex,
        procedure: impl FnOnce(&mut GroupCx) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        self.visit(cx, index, procedure).unwrap_or(Ok(()))
    }

    /// Runs a procedure on the call that a dialog is part of, for the dialog's client.
    pub(super) fn in_role_dialog(
        &mut self,
        cx: &mut Context,
        role_dialog: RoleDialogId,
        procedure: impl FnOnce(&mut CallCx, ClientId),
    ) {
        self.in_role_dialog_or_release(cx, role_dialog, |call, client| {
            procedure(call, client);
            Continue(())
        });
    }

    /// The same for a procedure that may end the call.
    pub(super) fn in_role_dialog_or_release(
        &mut self,
        cx: &mut Context,
        role_dialog: RoleDialogId,
        procedure: impl FnOnce(&mut CallCx, ClientId) -> ControlFlow<Release>,
    ) {
        if let Some(&(index, client)) = self.routes.role_dialogs.get(&role_dialog) {
            self.visit(cx, index, |group| group.in_call_or_release(|call| procedure(call, client)));
        }
    }

    /// The group whose call has this session identity. One that was made for its call can be neither rejoined nor
    /// subscribed to.
    pub(super) fn session(&self, session: &str, clause: &'static str) -> Result<GroupIndex, Refusal> {
        let ended = || Refusal::new(404, clause, "the call has ended").warning(Warning::NO_SUCH_CALL);
        self.routes
            .sessions
            .get(session)
            .copied()
            .filter(|&index| self.groups.entry(index).is_some_and(|entry| entry.state.kind.rules().is_standing))
            .ok_or_else(ended)
    }

    pub(super) fn find_group(&self, cx: &Context, group: &Id) -> Result<GroupIndex, Refusal> {
        self.groups.find(cx.directory, group).ok_or_else(|| no_such_group(group))
    }
}

impl CallCx<'_, '_> {
    /// What follows in a call from any change.
    fn follow_up(&mut self) -> ControlFlow<Release> {
        self.advance_setup()?;
        let is_in_fleet = self.cx.fleet.own.is_some();
        if is_in_fleet {
            self.release_if_alone()?;
        }
        self.serve_floor()?;
        self.stop_buffering_when_done();
        self.finish_closing()?;
        let buffers = self.call.buffering_until.is_some() && self.call.expects_listener(self.cx.now);
        let expects_a_focus = if is_in_fleet { self.call.expects_a_focus() } else { self.call.merge.is_within_reach() };
        self.call.floor.expect_others(buffers || expects_a_focus);
        self.subscribe_to_far_sides();
        Continue(())
    }
}

pub(super) fn find_site_group(cx: &Context, group: &Id) -> Result<GroupIndex, Refusal> {
    cx.directory.find_group(group).map(GroupIndex::Site).ok_or_else(|| no_such_group(group))
}

/// 6.3.5.2 step 2.
fn no_such_group(group: &Id) -> Refusal {
    Refusal::new(404, "6.3.5.2", format!("there is no group {group}"))
        .warning(Warning::NO_SUCH_GROUP)
        .setting("group.id")
}
