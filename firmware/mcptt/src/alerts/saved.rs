//! Calls for help across a restart, with where their users last were.

use std::time::{Duration, Instant, SystemTime};

use serde::{Deserialize, Serialize};

use super::{Acknowledgement, Alert, Alerts, InTrouble, MAX_OF_ONE_USER, MAX_USERS, Place, Position};
use crate::boundary::Content;
use crate::context::{Context, WallClock};
use crate::id::Id;
use crate::status::AlertKind;
use crate::storage::{Stamp, Timeline};

/// A date that has moved further than this during a reboot has been set, and does not tell how long that took.
const LONGEST_REBOOT: Duration = Duration::from_secs(30 * 86_400);

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedAlerts {
    user: Id,
    organisation: Option<String>,
    alerts: Vec<SavedAlert>,
    /// Latitude and longitude.
    position: Option<(f64, f64, Moment)>,
}

#[derive(Serialize, Deserialize)]
struct SavedAlert {
    kind: AlertKind,
    place: Place,
    since: Option<Moment>,
    is_copy: bool,
    #[serde(default)]
    is_refused: bool,
    remark: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    acknowledged: Option<(String, Moment)>,
}

/// With the date in seconds, since stamps leave out the time that a reboot took, and an old position must look old.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Moment(Stamp, u64);

fn seconds(date: SystemTime) -> u64 {
    date.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

impl Alerts {
    pub(crate) fn change_all(&mut self) {
        self.changed = self.by_user.keys().cloned().collect();
    }

    pub(crate) fn save(
        &self,
        timeline: Timeline,
        (now, clock): (Instant, WallClock),
        user: &Id,
    ) -> Option<SavedAlerts> {
        let (user, InTrouble { alerts, organisation, .. }) = self.by_user.get_key_value(user)?;
        let date = |at| clock.at(now).checked_sub(now.saturating_duration_since(at)).map_or(0, seconds);
        let moment = |at| Moment(timeline.stamp(at), date(at));
        let save = |Alert { kind, place, since, is_copy, is_refused, remark, acknowledged, .. }: &Alert| SavedAlert {
            kind: *kind,
            place: place.clone(),
            since: since.map(moment),
            is_copy: *is_copy,
            is_refused: *is_refused,
            remark: remark.clone(),
            acknowledged: acknowledged.as_ref().map(|it| (it.by.clone(), moment(it.given))),
        };
        Some(SavedAlerts {
            user: user.clone(),
            organisation: organisation.clone(),
            alerts: alerts.iter().map(save).collect(),
            position: self.positions.get(user).map(|it| (it.latitude, it.longitude, moment(it.at))),
        })
    }
}

impl Context<'_> {
    pub(crate) fn restore_alerts(&mut self, saved: SavedAlerts, timeline: Timeline, after_reboot: bool) {
        let (now, SavedAlerts { user, organisation, alerts, position }) = (self.now, saved);
        if alerts.is_empty() || self.alerts.by_user.len() >= MAX_USERS {
            return;
        }
        let today = seconds(self.clock.at(now));
        let instant = |Moment(stamp, date)| {
            let age = Duration::from_secs(today.saturating_sub(date));
            let by_date = now.checked_sub(age).filter(|_| after_reboot && age < LONGEST_REBOOT);
            timeline.instant(stamp).min(by_date.unwrap_or(now))
        };
        let restore = |SavedAlert { kind, place, since, is_copy, is_refused, remark, acknowledged }| Alert {
            kind,
            place,
            since: since.map(instant),
            repeated: now,
            is_copy,
            is_refused,
            remark,
            acknowledged: acknowledged.map(|(by, given)| Acknowledgement { by, given: instant(given) }),
        };
        let position = position.map(|(latitude, longitude, at)| Position { latitude, longitude, at: instant(at) });
        self.alerts.positions.extend(position.map(|position| (user.clone(), position)));
        let alerts = alerts.into_iter().take(MAX_OF_ONE_USER).map(restore).collect();
        self.alerts.by_user.insert(user, InTrouble { alerts, organisation, position_recorded: now });
    }

    /// A group has come back with this call for help, which a release that had no such rows may have stored.
    pub(crate) fn restore_alert_of_group(&mut self, kind: AlertKind, user: &Id, place: Place, content: &Content) {
        if self.alerts.of(user).iter().all(|known| known.kind != kind || known.place != place) {
            self.raise_alert(kind, user, place, content);
            let added = self.alerts.by_user.get_mut(user).and_then(|it| it.alerts.last_mut());
            added.into_iter().for_each(|alert| alert.since = None);
        }
    }
}
