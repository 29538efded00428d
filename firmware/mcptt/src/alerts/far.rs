//! Calls for help where a peer is the controlling function. All that is known of them is what passes through.

use bodies::McpttInfo;

use super::{Alert, Place};
use crate::boundary::Content;
use crate::context::Context;
use crate::id::Id;
use crate::journal::Level;
use crate::priority::Wish;
use crate::status::{AlertKind, EventKind, Urgency};

impl Context<'_> {
    /// A request in the name of `user` passes, which may call for help. Every member is sent one, so only news is
    /// recorded. One that stands needs a new acknowledgement, since its end may have been missed.
    pub(crate) fn note_far_call_for_help(&mut self, user: &Id, place: &Place, content: &Content) {
        self.list_far_call_for_help(user, place, content, true);
    }

    /// An invitation to a call that others here are in tells only what they have been told.
    pub(crate) fn note_far_late_entry(&mut self, user: &Id, place: &Place, content: &Content) {
        self.list_far_call_for_help(user, place, content, false);
    }

    fn list_far_call_for_help(&mut self, user: &Id, place: &Place, content: &Content, may_be_new: bool) {
        if user.as_str().is_empty() {
            return;
        }
        let McpttInfo { alert_ind, adhoc_alert_ind, imminentperil_ind, .. } = content.info;
        let alert_ind = alert_ind.or(adhoc_alert_ind);
        let emergency_ind = content.info.emergency();
        for (indication, kind, event, what) in [
            (alert_ind, AlertKind::Alert, EventKind::Alert, "raises an emergency alert"),
            (emergency_ind, AlertKind::Emergency, EventKind::Emergency, "declares an emergency"),
            (imminentperil_ind, AlertKind::ImminentPeril, EventKind::ImminentPeril, "declares imminent peril"),
        ] {
            if indication != Some(true) {
                continue;
            }
            if may_be_new {
                self.alerts.renew_far(self.now, user, kind, place);
            }
            if self.raise_alert(kind, user, place.clone(), content) {
                self.record_about(Level::Warn, event, user, place.group(), format!("{user} {what}"));
            }
        }
    }

    /// The peer has taken a re-INVITE in the name of `user`, or has sent one, which may cancel.
    pub(crate) fn note_far_change(&mut self, user: &Id, place: &Place, info: &McpttInfo) {
        // Some handsets say `false` of an alert in every INVITE. It is meant only with the end of an emergency.
        let ends_alert = Wish::read(info, Urgency::Normal).is_ok_and(|it| it == Wish::CancelEmergency { alert: true });
        self.note_far_cancellation(user, place, &McpttInfo { alert_ind: ends_alert.then_some(false), ..info.clone() });
    }

    /// The peer has sent a MESSAGE in the name of `user`, which may cancel.
    pub(crate) fn note_far_cancellation(&mut self, user: &Id, place: &Place, info: &McpttInfo) {
        // An emergency call says `false` only to tell that it has no alert.
        if info.emergency() == Some(true) || info.imminentperil_ind == Some(true) {
            return;
        }
        let other = place.id();
        let is_here = |owner: &Id, at: &Place| match (place, at) {
            (Place::Private(_), Place::Private(to)) => [owner, to] == [user, other] || [owner, to] == [other, user],
            _ => at == place,
        };
        let owner = info.originated_by.as_ref().map_or_else(|| user.clone(), Id::new);
        if info.alert_ind.or(info.adhoc_alert_ind) == Some(false)
            && self.cancel_alerts_of(&owner, |it| it.kind == AlertKind::Alert && is_here(&owner, &it.place))
        {
            let text = format!("the alert of {owner} is cancelled by {user}");
            self.record_about(Level::Warn, EventKind::AlertCancelled, &owner, place.group(), text);
        }
        let is_over = |kind| match kind {
            AlertKind::Emergency => info.emergency() == Some(false) && info.imminentperil_ind.is_none(),
            AlertKind::ImminentPeril => info.emergency() == Some(false) || info.imminentperil_ind == Some(false),
            AlertKind::Alert | AlertKind::StuckButton => false,
        };
        let is_ended =
            |owner: &Id, it: &Alert| is_over(it.kind) && is_here(owner, &it.place) && (!it.is_refused || owner == user);
        if is_over(AlertKind::ImminentPeril) && self.cancel_alerts(is_ended) {
            let text = format!("the emergency is over in {other}");
            self.record_about(Level::Warn, EventKind::AllClear, user, place.group(), text);
        }
    }
}
