//! The calls for help as the officer sees them, and the all-clear.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Instant;

use super::{Core, Dispatch};
use crate::alerts::{Alert, Place};
use crate::fleet::users::UserMessage;
use crate::id::Id;
use crate::journal::Level;
use crate::status::{self, Acknowledgement, AlertKind, EventKind};
use crate::storage::Key;

impl Core {
    /// Every alert, emergency and stuck button that nobody has cancelled: the gravest first, and then the oldest.
    pub fn alerts(&self, now: Instant) -> Vec<status::Alert> {
        self.describe_alerts(now, |_, _| true)
    }

    /// Those of one user, or only of one kind.
    pub fn alerts_where(&self, now: Instant, user: Option<&str>, kind: Option<AlertKind>) -> Vec<status::Alert> {
        let user = user.map(Id::new);
        self.describe_alerts(now, |owner, alert| {
            user.as_ref().is_none_or(|user| user == owner) && kind.is_none_or(|kind| kind == alert.kind)
        })
    }

    /// Where a user last was, even if the handset is off. A peer's user is known only while in need of help.
    pub fn last_position(&self, now: Instant, user: &str) -> Option<status::Location> {
        self.alerts.position(now, &Id::new(user))
    }

    /// The operator's all-clear for a user, a group or a patch. Returns what it has ended.
    pub fn clear(&mut self, now: Instant, id: &str) -> Vec<status::Alert> {
        self.finish_reload(now);
        let named: Vec<_> =
            self.controlling.constituents_of(&Id::new(id)).iter().cloned().chain([Id::new(id)]).collect();
        let is_named = |user: &Id, alert: &Alert| {
            named.contains(user) || alert.place.group().is_some_and(|group| named.contains(group))
        };
        // What has crossed a patch is listed as one with the user's others of its kind, and so is cleared with them.
        let wanted = |user: &Id, alert: &Alert| {
            let mut alike = self.alerts.of(user).iter().filter(|other| other.kind == alert.kind);
            let is_one_with = |other: &Alert| alert.place.is_beyond() || other.place.is_beyond();
            is_named(user, alert) || alike.any(|other| is_named(user, other) && is_one_with(other))
        };
        let cleared = self.describe_alerts(now, wanted);
        let all = self.alerts.iter().filter(|(user, alert)| wanted(user, alert));
        let all: Vec<_> = all.map(|(user, alert)| (user.clone(), alert.clone())).collect();
        self.dispatch(now, |dispatch| {
            cleared.iter().for_each(|alert| dispatch.record_clearing(alert));
            for (user, alert) in &all {
                dispatch.cx.cancel_alerts_of(user, |it| it.kind == alert.kind && it.place == alert.place);
                let is_off = |user| !dispatch.participating.has_radio(user);
                let awaits_sign_on = dispatch.cx.directory.find_user(user).is_some_and(is_off);
                dispatch.cx.alerts.all_clears.note(now, user, alert, awaits_sign_on);
            }
            dispatch.share_ended_help(true);
            all.iter().for_each(|(user, alert)| dispatch.end_signalling(user, alert));
            named.iter().for_each(|group| dispatch.controlling.clear_group(&mut dispatch.cx, group));
        });
        self.ledger.iter_mut().for_each(|ledger| ledger.note(now, Key::Remains));
        cleared
    }

    /// Notes that `by` is dealing with a user's calls for help, here and at the vehicles in reach. Returns those that
    /// had no acknowledgement.
    pub fn acknowledge(&mut self, now: Instant, user: &str, by: &str) -> Vec<status::Alert> {
        self.finish_reload(now);
        let user = &Id::new(user);
        let is_new = |alert: &Alert| alert.acknowledged.is_none();
        let mut acknowledged = self.describe_alerts(now, |owner, alert| owner == user && is_new(alert));
        acknowledged.iter_mut().for_each(|it| it.acknowledged = Some(Acknowledgement { by: by.into(), age_s: 0 }));
        // Only these, since another vehicle may list one that nobody here has seen.
        let alerts = self.alerts.of(user).iter().map(|it| (it.kind, it.place.clone())).collect();
        self.dispatch(now, |dispatch| {
            dispatch.cx.alerts.acknowledge(now, (user, by), |_, _| true);
            dispatch.cx.fleet.tell_all_of_users(UserMessage::Acknowledged {
                user: user.clone(),
                alerts,
                by: by.into(),
            });
        });
        acknowledged
    }

    pub(super) fn count_alerts(&self, summary: &mut status::Summary) {
        let mut places: BTreeSet<_> = self.controlling.groups_in_emergency(&self.directory).collect();
        for (user, alert) in self.alerts.distinct() {
            match (alert.kind, &alert.place) {
                (AlertKind::Alert, _) => summary.alerts += 1,
                (AlertKind::Emergency, place) => _ = places.insert(place.group().unwrap_or(user)),
                (AlertKind::ImminentPeril | AlertKind::StuckButton, _) => {}
            }
        }
        summary.emergencies = places.len();
    }

    fn describe_alerts(&self, now: Instant, wanted: impl Fn(&Id, &Alert) -> bool) -> Vec<status::Alert> {
        let describe = |(user, alert): (&Id, &Alert)| {
            let mut described = self.alerts.describe(&self.directory, (now, self.clock), (user, alert));
            described.elsewhere = self.fleet.report_elsewhere(now, user);
            let is_elsewhere = described.elsewhere.iter().any(|it| it.in_reach && it.authorised);
            let is_on = |user| is_elsewhere || self.participating.has_radio(user);
            described.registered = self.directory.find_user(user).map(is_on);
            described
        };
        let mut all: Vec<_> =
            self.alerts.distinct().filter(|(user, alert)| wanted(user, alert)).map(describe).collect();
        all.sort_by_key(|alert| (alert.kind, Reverse(alert.age_s.unwrap_or(u64::MAX))));
        all
    }
}

impl Dispatch<'_> {
    fn record_clearing(&mut self, cleared: &status::Alert) {
        let (event, what) = match cleared.kind {
            AlertKind::Alert => (EventKind::AlertCancelled, "alert"),
            AlertKind::Emergency => (EventKind::AllClear, "emergency"),
            AlertKind::ImminentPeril => (EventKind::AllClear, "imminent peril"),
            AlertKind::StuckButton => (EventKind::AllClear, "stuck button"),
        };
        let (user, group) = (Id::new(&cleared.user), cleared.group.as_ref().map(Id::new));
        self.cx.record_about(
            Level::Warn,
            event,
            &user,
            group.as_ref(),
            format!("the operator clears the {what} of {user}"),
        );
    }

    fn end_signalling(&mut self, user: &Id, alert: &Alert) {
        let is_sent = match alert.place.group().filter(|group| self.cx.directory.peer_of(group).is_some()) {
            Some(group) => self.cancel_at_peer(group, user, alert),
            None => {
                self.controlling.clear(&mut self.cx, user, alert);
                true
            }
        };
        let is_untold = matches!(alert.place, Place::Group(_)) && (!is_sent || alert.remark.is_some());
        if is_untold && self.cx.directory.find_user(user).is_some() {
            self.cx.give_all_clear(user, alert);
        }
    }

    /// Returns false if the peer cannot be reached.
    fn cancel_at_peer(&mut self, group: &Id, user: &Id, alert: &Alert) -> bool {
        // The peer would end the whole group's emergency, so that waits for the last who is in trouble.
        let is_another = |(_, it): (&Id, &Alert)| it.kind == alert.kind && it.place == alert.place && !it.is_refused;
        let must_wait = alert.kind == AlertKind::Emergency && self.cx.alerts.iter().any(is_another);
        must_wait || self.peers_cx().messages().cancel_at_peer(group, user, alert.kind)
    }
}
