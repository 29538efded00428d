//! Applies the calls for help that were raised or ended at other vehicles.

use std::collections::BTreeMap;

use bodies::McpttInfo;

use crate::alerts::Place;
use crate::boundary::{ClientId, Content};
use crate::config::GroupKind;
use crate::controlling::GroupCx;
use crate::controlling::call::Owed;
use crate::controlling::emergency::{Audience, Declared};
use crate::directory::MemberIndex;
use crate::fleet::{CallForHelp, GroupNews, HelpKind, Merged, Slot};
use crate::id::Id;
use crate::priority::Wish;
use crate::status::{AlertKind, EventKind, Urgency};

/// No handset here has sent it, so none is left out when the members are told.
const NO_SENDER: ClientId = ClientId::MIN;

impl GroupCx<'_, '_> {
    /// What changes is passed on, since the vehicle that it came from may not have reached every other.
    pub(super) fn take_calls_for_help(&mut self, from: Option<Slot>, calls: Vec<CallForHelp>) {
        let (mut changes, mut outdated) = (BTreeMap::new(), Vec::new());
        for call in calls {
            match self.state.fleet.calls_for_help.merge(call) {
                (Merged::Nothing, _) => {}
                (Merged::Outdated, call) => outdated.push(call),
                (merged, call) => _ = changes.insert(call.token, (merged, call)),
            }
        }
        if let Some(slot) = from.filter(|_| !outdated.is_empty()) {
            self.tell_vehicle(slot, GroupNews::CallsForHelp(outdated));
        }
        // It may follow one whose end this vehicle has missed, and so still lists. A held button repeats an alert, and
        // that is seen to when it is applied.
        let is_news = |(merged, call): &&(Merged, CallForHelp)| {
            *merged == Merged::Raised || (*merged == Merged::Repeated && call.is_urgency())
        };
        for (_, call) in changes.values().filter(is_news) {
            let kind = match call.kind {
                HelpKind::Alert => AlertKind::Alert,
                HelpKind::ImminentPeril => AlertKind::ImminentPeril,
                HelpKind::Emergency => AlertKind::Emergency,
            };
            self.cx.alerts.renew(&call.user, kind);
        }
        let passed_on = changes.values().filter(|(merged, _)| *merged != Merged::Repeated);
        let passed_on: Vec<_> = passed_on.map(|(_, call)| call.clone()).collect();
        if !passed_on.is_empty() {
            self.tell_fleet(GroupNews::CallsForHelp(passed_on));
        }
        // Raisings come first, so that the group does not return to normal between one emergency and the next.
        let (mut raised, ended): (Vec<_>, Vec<_>) = changes.into_values().map(|(_, it)| it).partition(|it| it.stands());
        raised.sort_by_key(|call| call.kind);
        self.applying(|group| {
            raised.iter().for_each(|call| group.apply_raising(call));
            ended.iter().for_each(|call| group.apply_ending(call));
        });
    }

    pub(in crate::controlling) fn applying(&mut self, apply: impl FnOnce(&mut Self)) {
        let was_applying = std::mem::replace(&mut self.state.fleet.is_applying, true);
        apply(self);
        self.state.fleet.is_applying = was_applying;
    }

    /// A user whom the roster here does not list yet is treated like one beyond a patch.
    pub(super) fn member_for(&self, call: &CallForHelp) -> Option<MemberIndex> {
        self.read().find_member(&call.user).filter(|&member| !call.is_beyond && !self.is_focus(member))
    }

    pub(super) fn apply_raising(&mut self, call: &CallForHelp) {
        let info = McpttInfo {
            calling_user_id: Some(call.user.to_string()),
            alert_ind: (call.kind == HelpKind::Alert).then_some(true),
            mc_org: call.details.organisation.clone(),
            functional_alias_uri: call.details.alias.clone(),
            ..McpttInfo::default()
        };
        let content =
            Content { info, location: call.details.location.clone().map(String::into_bytes), ..Content::default() };
        match (call.kind, self.member_for(call)) {
            (HelpKind::Alert, Some(member)) => {
                self.note_alias(member, &content.info);
                self.alert_members(member, NO_SENDER, &content);
            }
            (HelpKind::Alert, None) => self.take_alert_from(MemberIndex::FarPatch, content),
            (kind, Some(member)) => self.declare_from_afar(member, kind, &content),
            (_, None) => self.align_far_urgency(),
        }
    }

    pub(super) fn declare_from_afar(&mut self, member: MemberIndex, kind: HelpKind, content: &Content) {
        self.note_alias(member, &content.info);
        let wish = if kind == HelpKind::Emergency { Wish::Emergency { alert: false } } else { Wish::ImminentPeril };
        let declared = self.declare(member, wish, content, &mut Owed::default());
        // An urgent chat call rings those who have hung up too.
        if self.config.kind == GroupKind::Chat && matches!(declared, Declared::Raised { .. }) {
            self.state.fleet.hung_up = Default::default();
        }
        match self.call_cx() {
            Some(mut call) => call.announce(declared, member, NO_SENDER),
            None => self.announce_without_call(declared, member),
        }
        self.ask_to_be_called();
    }

    pub(super) fn apply_ending(&mut self, call: &CallForHelp) {
        let is_alike = |other: &CallForHelp| (&other.user, other.kind) == (&call.user, call.kind);
        if self.state.fleet.calls_for_help.standing().any(is_alike) {
            return;
        }
        if call.is_urgency() {
            let kind = if call.kind == HelpKind::Emergency { AlertKind::Emergency } else { AlertKind::ImminentPeril };
            let group = Some(self.id());
            let was_listed = self.cx.cancel_alerts_of(&call.user, |it| it.kind == kind && it.place.group() == group);
            self.unlist_echoes_of(&call.user, kind);
            if !self.withdraw_urgency(call) && was_listed {
                let text = format_args!("the call for help by {} is over", call.user);
                self.call_log().record_alarm(EventKind::AllClear, Some(call.user.as_str()), text);
            }
        } else {
            self.withdraw_alert(call);
        }
    }

    fn ended_by(&self, call: &CallForHelp) -> Id {
        call.ended_by.clone().unwrap_or_else(|| Id::new(self.cx.directory.own_identity()))
    }

    fn withdraw_alert(&mut self, call: &CallForHelp) {
        let (user, by, group) = (&call.user, self.ended_by(call), self.id());
        let had_owner = self.drop_alerts_of(user);
        let is_far = self.state.alert_relay.far_alerts().any(|(other, _)| other == user);
        let is_its = |place: &Place| place.group() == Some(group);
        let was_listed = self.cx.cancel_alerts_of(user, |it| it.kind == AlertKind::Alert && is_its(&it.place));
        self.unlist_echoes_of(user, AlertKind::Alert);
        if !(had_owner || is_far || was_listed) {
            return;
        }
        let text = format_args!("the alert of {user} is cancelled by {by}");
        self.call_log().record_alarm(EventKind::AlertCancelled, Some(user.as_str()), text);
        let info = McpttInfo {
            alert_ind: Some(false),
            originated_by: (by != *user).then(|| user.to_string()),
            calling_user_id: Some(by.to_string()),
            ..McpttInfo::default()
        };
        let content = Content { info, ..Content::default() };
        self.notify_members(Audience::Everyone, None, &content);
        self.share_notice(content);
    }

    /// Returns whether the group has stood down.
    fn withdraw_urgency(&mut self, call: &CallForHelp) -> bool {
        let before = self.state.emergency.urgency;
        if before > Urgency::Normal && call.kind == HelpKind::of(before) {
            let (identities, user) = (self.identities, &call.user);
            self.withdraw_raisers(
                |it| it.position().is_some() && identities.member(it) == user,
                call.ended_by.as_ref(),
            );
            self.align_far_urgency();
        }
        self.state.emergency.urgency < before
    }

    /// The group stays as it is while anyone else is in trouble.
    pub(super) fn withdraw_raisers(&mut self, wanted: impl Fn(MemberIndex) -> bool, by: Option<&Id>) {
        let raised_by = &mut self.state.emergency.raised_by;
        if raised_by.iter().all(|&member| wanted(member)) {
            return self.stand_down_for_fleet(by);
        }
        raised_by.retain(|&member| !wanted(member));
        self.in_call(|call| call.align_floor_with_urgency());
    }

    /// What the fleet still has as standing was raised apart from what has ended, and so is declared again.
    pub(super) fn stand_down_for_fleet(&mut self, by: Option<&Id>) {
        self.stand_down(&McpttInfo { calling_user_id: by.map(Id::to_string), ..McpttInfo::default() }, None);
        let rest: Vec<_> = self.state.fleet.calls_for_help.standing().filter(|it| it.is_urgency()).cloned().collect();
        rest.iter().for_each(|call| self.apply_raising(call));
        self.align_far_urgency();
    }
}
