//! Calls for help where a peer is the controlling function. All that is known of them is what passes through.

use bodies::McpttInfo;

use super::Place;
use crate::boundary::Content;
use crate::context::Context;
use crate::id::Id;
use crate::journal::Level;
use crate::status::{AlertKind, EventKind};

impl Context<'_> {
    /// A request in the name of `user` passes, which may call for help. Every member is sent one, so only news is
    /// recorded.
    pub(crate) fn note_far_call_for_help(&mut self, user: &Id, place: &Place, content: &Content) {
        if user.as_str().is_empty() {
            return;
        }
        let McpttInfo { alert_ind, emergency_ind, imminentperil_ind, .. } = content.info;
        for (indication, kind, event, what) in [
            (alert_ind, AlertKind::Alert, EventKind::Alert, "raises an emergency alert"),
            (emergency_ind, AlertKind::Emergency, EventKind::Emergency, "declares an emergency"),
            (imminentperil_ind, AlertKind::ImminentPeril, EventKind::ImminentPeril, "declares imminent peril"),
        ] {
            if indication == Some(true) && self.raise_alert(kind, user, place.clone(), content) {
                self.record_about(Level::Warn, event, user, place.group(), format!("{user} {what}"));
            }
        }
    }

    /// The peer has taken a re-INVITE or a MESSAGE in the name of `user`, or has sent one, which may cancel.
    pub(crate) fn note_far_cancellation(&mut self, user: &Id, place: &Place, info: &McpttInfo) {
        // An emergency call says `false` only to tell that it has no alert.
        if info.emergency_ind == Some(true) || info.imminentperil_ind == Some(true) {
            return;
        }
        let (Place::Group(other) | Place::Beyond(other) | Place::Private(other)) = place;
        let owner = info.originated_by.as_ref().map_or_else(|| user.clone(), Id::new);
        if info.alert_ind == Some(false) && self.cancel_emergency_alert(&owner, other) {
            let text = format!("the alert of {owner} is cancelled by {user}");
            self.record_about(Level::Warn, EventKind::AlertCancelled, &owner, place.group(), text);
        }
        let is_over = |kind| match kind {
            AlertKind::Emergency => info.emergency_ind == Some(false) && info.imminentperil_ind.is_none(),
            AlertKind::ImminentPeril => info.emergency_ind == Some(false) || info.imminentperil_ind == Some(false),
            AlertKind::Alert | AlertKind::StuckButton => false,
        };
        let is_here = |owner: &Id, at: &Place| match (place, at) {
            (Place::Private(_), Place::Private(to)) => [owner, to] == [user, other] || [owner, to] == [other, user],
            _ => at == place,
        };
        if self.cancel_alerts(|owner, alert| is_over(alert.kind) && is_here(owner, &alert.place)) {
            self.record_about(
                Level::Warn,
                EventKind::AllClear,
                user,
                place.group(),
                format!("the emergency is over in {other}"),
            );
        }
    }
}
