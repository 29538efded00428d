//! Tells the fleet of the calls for help that are raised or ended at this vehicle.
//!
//! One by the fleet's own user is kept under the group in which it was raised, and under no other. Each vehicle's copy
//! of a patch passes it on to the other groups there. What only comes back through a patch therefore never ends one,
//! since that may be the echo of an earlier cancellation.

use crate::alerts::Alert;
use crate::boundary::Content;
use crate::context::Context;
use crate::controlling::{Controlling, GroupCx, MaybeCall, View};
use crate::directory::MemberIndex;
use crate::fleet::{CallForHelp, Details, GroupNews, HelpKind};
use crate::id::Id;
use crate::status::{AlertKind, Urgency};

impl HelpKind {
    pub(in crate::controlling) fn of(urgency: Urgency) -> Self {
        if urgency == Urgency::Emergency { Self::Emergency } else { Self::ImminentPeril }
    }
}

/// A cancellation in one group of a patch, which holds for the others too.
pub(in crate::controlling) struct PatchCancellation {
    patch: Id,
    /// Whose alert it ends. With `None` it ends the emergency.
    alert_of: Option<Id>,
    by: Option<Id>,
}

impl Controlling {
    pub(in crate::controlling) fn spread_cancellations(&mut self, cx: &mut Context) {
        while let Some(PatchCancellation { patch, alert_of, by }) = self.routes.patch_cancellations.pop() {
            let is_meant = |call: &CallForHelp| match &alert_of {
                Some(user) => !call.is_urgency() && call.user == *user,
                None => call.is_urgency(),
            };
            for index in self.regrouped_into(&patch) {
                self.visit(cx, index, |group| {
                    let ended = group.share_ending(by.as_ref(), is_meant);
                    group.applying(|group| ended.iter().for_each(|call| group.apply_ending(call)));
                });
            }
        }
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    pub(in crate::controlling) fn share_call_for_help(
        &mut self,
        kind: HelpKind,
        member: MemberIndex,
        content: &Content,
    ) {
        if self.cx.fleet.own.is_none() {
            return;
        }
        let user = self.read().speaker(member).clone();
        match self.is_focus(member) {
            false => self.share_raising(kind, user, false, content),
            true if kind == HelpKind::Alert => self.share_relayed_alert(&user, content),
            true => {}
        }
    }

    /// An alert has come across a patch. The other vehicles have no copy of another agency's part in that.
    pub(in crate::controlling) fn share_relayed_alert(&mut self, user: &Id, content: &Content) {
        if self.cx.fleet.own.is_some() && (self.is_of_another_agency(user) || self.is_in_patch_of_peer()) {
            self.share_raising(HelpKind::Alert, user.clone(), true, content);
        }
    }

    /// A cancellation has come across a patch. Returns false if the alert stands all the same.
    pub(in crate::controlling) fn share_relayed_cancellation(&mut self, user: &Id, by: Option<&Id>) -> bool {
        let is_its = |call: &CallForHelp| !call.is_urgency() && call.user == *user;
        let is_by_agency = by.is_some_and(|by| self.is_of_another_agency(by));
        self.share_ending(by, |call| is_its(call) && (call.is_beyond || is_by_agency));
        !self.state.fleet.calls_for_help.standing().any(is_its)
    }

    /// Whether a patch's wish to end the group's emergency is only the echo of another's end.
    pub(in crate::controlling) fn outlasts_cancellation_by(&self, member: MemberIndex) -> bool {
        self.is_focus(member)
            && self.state.fleet.calls_for_help.standing().any(CallForHelp::is_urgency)
            && !self.is_of_another_agency(self.read().speaker(member))
    }

    /// Whether a patch tells of a call for help by one of the fleet's users that has ended since.
    pub(in crate::controlling) fn is_outdated_echo(&self, user: &Id, kind: AlertKind) -> bool {
        self.cx.fleet.own.is_some()
            && self.cx.directory.find_user(user).is_some()
            && !self.is_in_patch_of_peer()
            && !self.cx.alerts.of(user).iter().any(|it| it.kind == kind)
            && !self.state.fleet.calls_for_help.standing().any(|it| it.user == *user)
    }

    fn is_of_another_agency(&self, user: &Id) -> bool {
        self.cx.directory.find_user(user).is_none() && !self.cx.directory.is_in_our_domain(user)
    }

    fn is_in_patch_of_peer(&self) -> bool {
        let merged_into = self.call.running().and_then(|call| call.merge.upstream.as_ref());
        let patch = self.state.regrouped.as_ref().map(|regrouped| &regrouped.id).or(merged_into);
        patch.is_some_and(|patch| !self.cx.directory.is_in_our_domain(patch))
    }

    fn share_raising(&mut self, kind: HelpKind, user: Id, is_beyond: bool, content: &Content) {
        if self.state.fleet.is_applying || !self.rules().joins_vehicles {
            return;
        }
        let call = self.state.fleet.calls_for_help.raise(CallForHelp {
            token: self.cx.ids.wide_random(),
            user,
            kind,
            is_beyond,
            raised: 0,
            ended: 0,
            ended_by: None,
            details: Details::of(content),
            is_of_this_run: true,
        });
        self.tell_fleet(GroupNews::CallsForHelp(vec![call]));
    }

    /// A member or the operator has cancelled it.
    pub(in crate::controlling) fn share_end_of_alert(&mut self, user: &Id, by: Option<&Id>) {
        self.share_ending(by, |call| !call.is_urgency() && call.user == *user);
        self.cancel_in_patch(Some(user.clone()), by);
    }

    /// A patch has listed the user's call for help under its other groups too, and may have ended since.
    pub(in crate::controlling) fn unlist_echoes_of(&mut self, user: &Id, kind: AlertKind) {
        let is_alike = |alert: &Alert| alert.kind == kind;
        let stands = self.cx.alerts.of(user).iter().any(|it| is_alike(it) && !it.place.is_beyond());
        if self.cx.fleet.own.is_some() && !stands && !self.is_of_another_agency(user) {
            self.cx.cancel_alerts_of(user, is_alike);
        }
    }

    /// An emergency may have hidden it from the group's state.
    pub(in crate::controlling) fn share_end_of_peril(&mut self, user: &Id) {
        self.share_ending(Some(user), |call| call.kind == HelpKind::ImminentPeril && call.user == *user);
    }

    pub(in crate::controlling) fn share_end_of_urgency(&mut self, user: &Id, by: &Id) {
        self.share_ending(Some(by), |call| call.is_urgency() && call.user == *user);
    }

    /// The group is about to stand down. With `is_own`, that has not come through a patch.
    pub(in crate::controlling) fn share_standing_down(&mut self, by: Option<&Id>, is_own: bool) {
        self.share_ending(by, CallForHelp::is_urgency);
        if is_own && !self.state.fleet.is_applying && !self.state.emergency.raised_by.is_empty() {
            self.clear_far_urgency(by);
            if self.call.running().is_some() {
                self.cancel_in_patch(None, by);
            }
        }
    }

    fn cancel_in_patch(&mut self, alert_of: Option<Id>, by: Option<&Id>) {
        if let Some(regrouped) = self.state.regrouped.as_ref().filter(|_| self.cx.fleet.own.is_some()) {
            let cancellation = PatchCancellation { patch: regrouped.id.clone(), alert_of, by: by.cloned() };
            self.routes.patch_cancellations.push(cancellation);
        }
    }

    /// Returns those that it has ended.
    fn share_ending(&mut self, by: Option<&Id>, wanted: impl Fn(&CallForHelp) -> bool) -> Vec<CallForHelp> {
        let is_own_news = !self.state.fleet.is_applying;
        let ended = self.state.fleet.calls_for_help.end(by, |call| is_own_news && wanted(call));
        ended.chunks(super::BATCH).for_each(|calls| self.tell_fleet(GroupNews::CallsForHelp(calls.to_vec())));
        ended
    }
}

impl GroupCx<'_, '_> {
    /// A call that outlasted its patch may have been stored with an alert that has been cancelled since.
    fn drop_restored_echoes(&mut self) {
        let focuses = self.state.emergency.alerts.keys().filter(|&&member| self.is_focus(member));
        for user in focuses.map(|&member| self.read().speaker(member).clone()).collect::<Vec<_>>() {
            if !self.is_of_another_agency(&user) && !self.is_in_patch_of_peer() {
                self.state.emergency.alerts.remove(&MemberIndex::Upstream);
                self.unlist_echoes_of(&user, AlertKind::Alert);
            }
        }
    }

    /// What was raised before there was a fleet.
    pub(super) fn share_standing_help(&mut self) {
        self.drop_restored_echoes();
        let (group, emergency) = (self.read(), &self.state.emergency);
        let alerts = emergency.alerts.keys().map(|&member| (HelpKind::Alert, member));
        let raisers = emergency.raised_by.iter().map(|&member| (HelpKind::of(emergency.urgency), member));
        let is_shared = |&(kind, member): &(HelpKind, MemberIndex)| {
            self.state.fleet.calls_for_help.standing().any(|it| it.kind == kind && it.user == *group.speaker(member))
        };
        for (kind, member) in alerts.chain(raisers).filter(|it| !is_shared(it)).collect::<Vec<_>>() {
            let content = self.read().alert_content(member).unwrap_or_default();
            self.share_call_for_help(kind, member, &content);
        }
    }
}
