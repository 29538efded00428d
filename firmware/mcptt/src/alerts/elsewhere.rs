//! Positions, and calls for help in private calls, as they pass between the vehicles of a fleet.

use std::time::{Duration, Instant};

use super::{Alert, Alerts, Place, Position};
use crate::context::Context;
use crate::fleet::users::DatedPosition;
use crate::id::Id;
use crate::status::AlertKind;

/// Word of a cancellation may have crossed a call for help that was made this lately.
const CROSSING_TIME: Duration = Duration::from_secs(2);

impl Alerts {
    pub(crate) fn dated_position(&self, now: Instant, user: &Id) -> Option<DatedPosition> {
        let Position { latitude, longitude, at } = *self.positions.get(user)?;
        let age_ms = now.saturating_duration_since(at).as_millis().try_into().ok()?;
        Some(DatedPosition { user: user.clone(), latitude, longitude, age_ms })
    }

    pub(crate) fn users_in_trouble(&self) -> impl Iterator<Item = &Id> {
        self.by_user.keys()
    }
}

impl Alert {
    /// Whether it may be newer than a cancellation that another vehicle tells of now.
    pub(crate) fn may_have_crossed(&self, now: Instant) -> bool {
        now < self.repeated + CROSSING_TIME
    }

    /// One that is listed only at other vehicles.
    pub(crate) fn unlisted(now: Instant, kind: AlertKind, place: Place) -> Self {
        let (since, remark, acknowledged) = (None, None, None);
        Self { kind, place, since, repeated: now, is_copy: false, is_refused: false, remark, acknowledged }
    }
}

impl Context<'_> {
    /// The newer position stands. One that came in an alert has no age, so the same with its true age replaces it.
    pub(crate) fn take_dated_position(&mut self, DatedPosition { user, latitude, longitude, age_ms }: DatedPosition) {
        let at = self.now.checked_sub(Duration::from_millis(age_ms));
        let Some((user, at)) = self.directory.site_user_id(&user).zip(at) else { return };
        let gives_way = |known: &Position| known.at <= at || known.is_at(latitude, longitude);
        if self.alerts.positions.get(user).is_none_or(gives_way) {
            self.keep_position(user, Position { latitude, longitude, at });
        }
    }
}
