//! Somebody's word that a call for help is being dealt with. It cancels nothing, and no handset is told.

use std::time::{Duration, Instant};

use super::{Alerts, Place};
use crate::id::Id;
use crate::journal::shortened;
use crate::status::AlertKind;

/// A peer tells each member of one call for help, and its retransmissions may take this long.
const COPYING_TIME: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Acknowledgement {
    /// A user's ID, or a login.
    pub(super) by: String,
    pub(super) given: Instant,
}

impl Alerts {
    /// Acknowledges those of the user's `wanted` calls for help that have no acknowledgement, and returns how many.
    pub(crate) fn acknowledge(
        &mut self,
        now: Instant,
        (user, by): (&Id, &str),
        wanted: impl Fn(AlertKind, &Place) -> bool,
    ) -> usize {
        let alerts = self.by_user.get_mut(user).into_iter().flat_map(|it| &mut it.alerts);
        let mut count = 0;
        for alert in alerts.filter(|it| it.acknowledged.is_none() && wanted(it.kind, &it.place)) {
            alert.acknowledged = Some(Acknowledgement { by: shortened(by), given: now });
            count += 1;
        }
        self.changed.extend((count > 0).then(|| user.clone()));
        count
    }

    /// The user has called for help again while the last call stands, and must be seen again.
    pub(crate) fn renew(&mut self, user: &Id, kind: AlertKind) {
        let alerts = self.by_user.get_mut(user).into_iter().flat_map(|it| &mut it.alerts);
        alerts.filter(|it| it.kind == kind).for_each(|it| it.acknowledged = None);
        self.changed.push(user.clone());
    }

    /// The same where a peer is the controlling function, unless this is only one more copy of what was acknowledged.
    pub(super) fn renew_far(&mut self, now: Instant, user: &Id, kind: AlertKind, place: &Place) {
        let alerts = self.by_user.get_mut(user).into_iter().flat_map(|it| &mut it.alerts);
        for alert in alerts.filter(|it| it.kind == kind && it.place == *place) {
            alert.acknowledged.take_if(|it| now >= it.given.min(alert.repeated) + COPYING_TIME);
        }
    }
}
