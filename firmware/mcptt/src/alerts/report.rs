//! The calls for help, for operators.

use std::time::{Instant, SystemTime};

use super::{Alert, Alerts, InTrouble, Place};
use crate::context::WallClock;
use crate::directory::Directory;
use crate::id::Id;
use crate::status;

impl Alerts {
    /// Each once, however many groups a patch has passed it to.
    pub(crate) fn distinct(&self) -> impl Iterator<Item = (&Id, &Alert)> {
        self.by_user.iter().flat_map(|(user, it)| it.distinct().map(move |alert| (user, alert)))
    }

    pub(crate) fn describe(
        &self,
        directory: &Directory,
        (now, clock): (Instant, WallClock),
        (user, alert): (&Id, &Alert),
    ) -> status::Alert {
        let profile = directory.profile_of(user);
        let given = || self.by_user.get(user)?.organisation.clone();
        let age = alert.since.map(|since| now.saturating_duration_since(since));
        // The formatter panics on a date before 1970.
        let date = age.and_then(|age| clock.at(now).checked_sub(age)).filter(|date| *date >= SystemTime::UNIX_EPOCH);
        let group = alert.place.group();
        status::Alert {
            kind: alert.kind,
            user: user.to_string(),
            name: profile.and_then(|it| it.name.clone()),
            agency: user.domain().unwrap_or_default().to_owned(),
            neighbour: profile.is_none() && !directory.is_in_our_domain(user),
            organisation: profile.map_or_else(given, |it| it.organisation.clone()),
            group: group.map(Id::to_string),
            group_name: group.and_then(|id| directory.group(directory.find_group(id)?).name.clone()),
            private_call_with: if let Place::Private(other) = &alert.place { Some(other.to_string()) } else { None },
            since: date.map(|date| humantime::format_rfc3339_seconds(date).to_string()),
            age_s: age.map(|age| age.as_secs()),
            location: self.position(now, user),
            registered: None,
            elsewhere: Vec::new(),
            remark: alert.remark.clone(),
            acknowledged: alert.acknowledged.as_ref().map(|it| status::Acknowledgement {
                by: it.by.clone(),
                age_s: now.saturating_duration_since(it.given).as_secs(),
            }),
        }
    }
}

impl InTrouble {
    fn distinct(&self) -> impl Iterator<Item = &Alert> {
        let is_repeat = |at, alert: &Alert| {
            let mut others = self.alerts.iter().enumerate().filter(|(_, other)| other.kind == alert.kind);
            alert.place.is_beyond() && others.any(|(earlier, other)| earlier < at || !other.place.is_beyond())
        };
        self.alerts.iter().enumerate().filter(move |&(at, alert)| !is_repeat(at, alert)).map(|(_, alert)| alert)
    }
}
