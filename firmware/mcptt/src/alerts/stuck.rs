//! A button that stays pressed, perhaps because someone lies on it.
//!
//! A handset gives the floor up by itself when it is told to, with its button still down. So only a release that no
//! Floor Revoke has prompted shows that a hand has let go.

use std::time::Duration;

use wire::floor::RevokeCause;

use super::Place;
use crate::boundary::Content;
use crate::context::Context;
use crate::id::Id;
use crate::journal::Level;
use crate::status::{AlertKind, EventKind};

/// A handset answers a Floor Revoke within this, and repeats an answer that was lost.
const HANDSET_REACTION: Duration = Duration::from_secs(2);

impl Context<'_> {
    pub(crate) fn note_stuck_button(&mut self, user: &Id, place: Place, sign: &str) {
        let group = place.group().cloned();
        if self.raise_alert(AlertKind::StuckButton, user, place, &Content::default()) {
            let text = format!("the button of {user} may be stuck: {sign}");
            self.record_about(Level::Warn, EventKind::StuckButton, user, group.as_ref(), text);
        }
    }

    /// The user has been told to stop talking.
    pub(crate) fn note_floor_revoke(&mut self, user: &Id, place: Place, cause: RevokeCause) {
        if cause == RevokeCause::BurstTooLong {
            return self.note_stuck_button(user, place, "it was held for as long as anyone may talk");
        }
        let alerts = self.alerts.by_user.get_mut(user).into_iter().flat_map(|it| &mut it.alerts);
        alerts.filter(|alert| alert.kind == AlertKind::StuckButton).for_each(|alert| alert.repeated = self.now);
    }

    pub(crate) fn note_floor_release(&mut self, user: &Id) {
        let now = self.now;
        let stuck = self.alerts.of(user).iter().filter(|alert| alert.kind == AlertKind::StuckButton);
        let Some(last) = stuck.max_by_key(|alert| alert.repeated).filter(|it| now >= it.repeated + HANDSET_REACTION)
        else {
            return;
        };
        let (group, text) = (last.place.group().cloned(), format!("{user} has let go of the button"));
        self.record_about(Level::Warn, EventKind::ButtonReleased, user, group.as_ref(), text);
        self.cancel_alerts_of(user, |alert| alert.kind == AlertKind::StuckButton);
    }
}
