//! Tells the fleet of the calls for help that are raised or ended at this vehicle.

use crate::boundary::Content;
use crate::controlling::{GroupCx, MaybeCall, View};
use crate::directory::MemberIndex;
use crate::fleet::{CallForHelp, Details, GroupNews, HelpKind, Patching};
use crate::id::Id;
use crate::status::Urgency;

impl HelpKind {
    pub(in crate::controlling) fn of(urgency: Urgency) -> Self {
        if urgency == Urgency::Emergency { Self::Emergency } else { Self::ImminentPeril }
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    pub(in crate::controlling) fn share_call_for_help(
        &mut self,
        kind: HelpKind,
        member: MemberIndex,
        content: &Content,
    ) {
        if self.cx.fleet.own.is_some() {
            let user = self.read().speaker(member).clone();
            self.share_raising(kind, user, self.is_focus(member), content);
        }
    }

    /// An alert has come across a patch. If it is one of the fleet's own, each copy of the patch passes it on alike.
    pub(in crate::controlling) fn share_relayed_alert(&mut self, user: &Id, content: &Content) {
        if self.cx.directory.find_user(user).is_none() || self.leads_patch() {
            self.share_raising(HelpKind::Alert, user.clone(), true, content);
        }
    }

    pub(super) fn leads_patch(&self) -> bool {
        self.standing().patching == Patching::Original && self.leader().is_none()
    }

    fn share_raising(&mut self, kind: HelpKind, user: Id, is_beyond: bool, content: &Content) {
        let is_own_news = !self.state.fleet.is_applying && self.rules().joins_vehicles;
        let Some(origin) = self.cx.fleet.own.as_ref().filter(|_| is_own_news).map(|own| own.id) else { return };
        let call = self.state.fleet.calls_for_help.raise(CallForHelp {
            token: self.cx.ids.wide_random(),
            origin,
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

    pub(in crate::controlling) fn share_end_of_alert(&mut self, user: &Id, by: Option<&Id>) {
        self.share_ending(by, |call| !call.is_urgency() && call.user == *user);
    }

    /// An emergency may have hidden it from the group's state.
    pub(in crate::controlling) fn share_end_of_peril(&mut self, user: &Id) {
        self.share_ending(Some(user), |call| call.kind == HelpKind::ImminentPeril && call.user == *user);
    }

    /// With no `user`, the whole group returns to normal.
    pub(in crate::controlling) fn share_end_of_urgency(&mut self, user: Option<&Id>, by: Option<&Id>) {
        self.share_ending(by, |call| call.is_urgency() && user.is_none_or(|user| call.user == *user));
    }

    fn share_ending(&mut self, by: Option<&Id>, wanted: impl Fn(&CallForHelp) -> bool) {
        if !self.state.fleet.is_applying {
            for calls in self.state.fleet.calls_for_help.end(by, wanted).chunks(super::BATCH) {
                self.tell_fleet(GroupNews::CallsForHelp(calls.to_vec()));
            }
        }
    }
}

impl GroupCx<'_, '_> {
    /// A patch's emergency lasts only while the patch carries it, which only the vehicle that it came to can tell.
    pub(super) fn end_help_that_has_left(&mut self) {
        let Some(own) = self.cx.fleet.own.as_ref().map(|own| own.id) else { return };
        let is_carried_in = |call: &CallForHelp| call.is_beyond && call.is_urgency() && call.origin == own;
        if self.state.fleet.calls_for_help.standing().any(is_carried_in) && !self.has_urgency_from_patch() {
            self.share_ending(None, is_carried_in);
        }
    }

    fn has_urgency_from_patch(&self) -> bool {
        self.state.emergency.raised_by.iter().any(|&it| self.is_focus(it) && it != MemberIndex::FarPatch)
    }

    pub(super) fn share_standing_help(&mut self) {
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
