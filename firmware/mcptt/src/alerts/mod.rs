//! Who needs help, and where each user last was: what the officer sees.
//!
//! The procedures forget a call for help when it is no longer theirs to signal: when a private call or a patch ends, or
//! a member is removed. This table forgets it only when somebody cancels it. It also holds the calls for help in groups
//! that a peer controls, of which no procedure here keeps anything.

mod acknowledgement;
mod all_clears;
mod elsewhere;
mod far;
mod refused;
mod report;
mod saved;
mod stuck;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bodies::location::Coordinate;
use bodies::{Body, LocationInfo};

use self::acknowledgement::Acknowledgement;
use self::all_clears::AllClears;
pub(crate) use self::refused::CallForHelp;
pub(crate) use self::saved::SavedAlerts;
use crate::boundary::Content;
use crate::context::Context;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::status::{AlertKind, Event, EventKind, Location};

/// A peer can make up any number of users, so past this one of those gives way.
const MAX_USERS: usize = 4096;
const MAX_OF_ONE_USER: usize = 32;

/// How often the record takes a new position of a user who needs help.
const POSITION_INTERVAL: Duration = Duration::from_secs(10);

/// Where a call for help was made.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Place {
    Group(Id),
    /// In a group that was patched to this one.
    Beyond(Id),
    /// In a private call with this user.
    Private(Id),
}

#[derive(Clone)]
pub(crate) struct Alert {
    pub(crate) kind: AlertKind,
    pub(crate) place: Place,
    /// `None` if it was stored by a release that kept no time.
    since: Option<Instant>,
    /// When it was last raised.
    repeated: Instant,
    /// A patch has passed it on from a group of this gateway, under which it is listed too.
    pub(crate) is_copy: bool,
    /// Its group has never heard of it, so it does not end when the group returns to normal.
    pub(crate) is_refused: bool,
    /// Why no handset may come to cancel it.
    pub(crate) remark: Option<String>,
    pub(crate) acknowledged: Option<Acknowledgement>,
}

struct InTrouble {
    alerts: Vec<Alert>,
    /// As a peer's user gave it.
    organisation: Option<String>,
    position_recorded: Instant,
}

#[derive(Clone, Copy)]
struct Position {
    latitude: f64,
    longitude: f64,
    at: Instant,
}

impl Position {
    /// One that has been stored or sent may come back different in its last digit.
    fn is_at(&self, latitude: f64, longitude: f64) -> bool {
        (self.latitude - latitude).abs() + (self.longitude - longitude).abs() < 1e-9
    }
}

#[derive(Default)]
pub(crate) struct Alerts {
    by_user: BTreeMap<Id, InTrouble>,
    /// Of this gateway's users, and of those others who need help.
    positions: BTreeMap<Id, Position>,
    pub(crate) all_clears: AllClears,
    /// The users whose rows may have changed during this input.
    pub(crate) changed: Vec<Id>,
}

impl Place {
    pub(crate) fn group(&self) -> Option<&Id> {
        match self {
            Self::Group(group) | Self::Beyond(group) => Some(group),
            Self::Private(_) => None,
        }
    }

    /// The group, or the other user.
    fn id(&self) -> &Id {
        let (Self::Group(id) | Self::Beyond(id) | Self::Private(id)) = self;
        id
    }

    /// An ID has no bound of its own.
    fn shortened(mut self) -> Self {
        let (Self::Group(id) | Self::Beyond(id) | Self::Private(id)) = &mut self;
        let short = shortened(id.as_str());
        if short.len() < id.as_str().len() {
            *id = Id::new(short);
        }
        self
    }

    pub(crate) fn is_beyond(&self) -> bool {
        matches!(self, Self::Beyond(_))
    }
}

impl Alert {
    pub(crate) fn is_urgency(&self) -> bool {
        matches!(self.kind, AlertKind::Emergency | AlertKind::ImminentPeril)
    }
}

impl Alerts {
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&Id, &Alert)> {
        self.by_user.iter().flat_map(|(user, it)| it.alerts.iter().map(move |alert| (user, alert)))
    }

    pub(crate) fn of(&self, user: &Id) -> &[Alert] {
        self.by_user.get(user).map_or(&[], |it| &it.alerts)
    }

    pub(crate) fn position(&self, now: Instant, user: &Id) -> Option<Location> {
        let Position { latitude, longitude, at } = *self.positions.get(user)?;
        Some(Location { latitude, longitude, age_s: now.saturating_duration_since(at).as_secs() })
    }

    /// For the record, which follows only those who need help.
    pub(crate) fn position_if_in_trouble(&self, now: Instant, user: &str) -> Option<Location> {
        let user = (!self.by_user.is_empty()).then(|| Id::new(user))?;
        self.by_user.contains_key(&user).then(|| self.position(now, &user))?
    }

    /// The user is no longer in the site file.
    pub(crate) fn forget_position(&mut self, user: &Id) {
        if !self.by_user.contains_key(user) {
            self.positions.remove(user);
        }
    }

    /// Says of the `wanted` ones why no handset may come to cancel them.
    pub(crate) fn remark(&mut self, text: &str, wanted: impl Fn(&Id, &Alert) -> bool) {
        for (user, it) in &mut self.by_user {
            for alert in it.alerts.iter_mut().filter(|alert| wanted(user, alert)) {
                alert.remark = Some(shortened(text));
                self.changed.push(user.clone());
            }
        }
    }
}

impl Context<'_> {
    /// Returns whether it is new. `content` is that of the request which raised it.
    pub(crate) fn raise_alert(&mut self, kind: AlertKind, user: &Id, place: Place, content: &Content) -> bool {
        let (now, own) = (self.now, self.directory.site_user_id(user));
        let user = &own.cloned().unwrap_or_else(|| Id::new(shortened(user.canonical())));
        let place = place.shortened();
        self.make_room_for(user);
        self.alerts.changed.push(user.clone());
        let blank = || InTrouble { alerts: Vec::new(), organisation: None, position_recorded: now };
        let trouble = self.alerts.by_user.entry(user.clone()).or_insert_with(blank);
        trouble.organisation = content.info.mc_org.as_deref().map(shortened).or(trouble.organisation.take());
        let alerts = &mut trouble.alerts;
        if kind == AlertKind::Emergency {
            alerts.retain(|known| known.kind != AlertKind::ImminentPeril || known.place != place);
        }
        // Each attempt at an ad hoc call has a group of its own, and the latest stands for those that came to nothing.
        let is_adhoc = |place: &Place| place.group().is_some_and(Id::is_adhoc_group);
        if is_adhoc(&place) {
            alerts.retain(|it| it.kind != kind || it.place == place || !(it.is_refused && is_adhoc(&it.place)));
        }
        let mut known = alerts.iter_mut().find(|known| known.kind == kind && known.place == place);
        // The end of one that no handset could cancel may have been missed, and then this is another.
        known.iter_mut().filter(|it| it.remark.is_some() && !it.is_refused).for_each(|it| it.acknowledged = None);
        let is_new = known.map(|known| (known.repeated, known.is_refused, known.remark) = (now, false, None)).is_none();
        if is_new {
            let is_ours = |place: &Place| matches!(place, Place::Group(it) if self.directory.peer_of(it).is_none());
            let is_copy = place.is_beyond() && alerts.iter().any(|it| it.kind == kind && is_ours(&it.place));
            alerts.push(Alert {
                kind,
                place,
                since: Some(now),
                repeated: now,
                is_copy,
                is_refused: false,
                remark: None,
                acknowledged: None,
            });
            self.limit_alerts_of(user);
        }
        // A handset of ours has had its report noted already, with its true age.
        if own.is_none() || !self.alerts.positions.contains_key(user) {
            self.adopt_position(user, content);
        }
        is_new
    }

    /// A repeated alert carries the report that it had at first, which is no newer for that.
    fn adopt_position(&mut self, user: &Id, content: &Content) {
        let Some(Ok(LocationInfo::Report(report))) = content.location.as_deref().map(LocationInfo::parse) else {
            return;
        };
        let known = self.alerts.positions.get(user);
        if let Some(at) =
            report.coordinate.filter(|at| !known.is_some_and(|known| known.is_at(at.latitude, at.longitude)))
        {
            self.note_position(user, at);
        }
    }

    fn make_room_for(&mut self, user: &Id) {
        let all = &self.alerts.by_user;
        if all.len() < MAX_USERS || all.contains_key(user) {
            return;
        }
        let worth = |(user, it): &(&Id, &InTrouble)| {
            (self.directory.find_user(user).is_some(), it.alerts.iter().map(|alert| alert.repeated).max())
        };
        if let Some(user) = all.iter().min_by_key(worth).map(|(user, _)| user.clone()) {
            let text = format!("the alerts of {user} are no longer listed: {MAX_USERS} users have one");
            self.record_about(Level::Warn, EventKind::Gateway, &user, None, text);
            self.cancel_alerts_of(&user, |_| true);
        }
    }

    /// The oldest gives way on the gateway that has the most, so a peer that makes groups up pushes out only its own.
    fn limit_alerts_of(&mut self, user: &Id) {
        let alerts = self.alerts.of(user);
        if alerts.len() <= MAX_OF_ONE_USER {
            return;
        }
        let owners: Vec<_> = alerts.iter().map(|alert| self.directory.peer_of(alert.place.id())).collect();
        let share = |&at: &usize| owners.iter().filter(|owner| **owner == owners[at]).count();
        let Some(Alert { kind, place, .. }) = (0..alerts.len()).rev().max_by_key(share).map(|at| alerts[at].clone())
        else {
            return;
        };
        let text = format!("a call for help by {user} is no longer listed: the user has {MAX_OF_ONE_USER} others");
        self.record_about(Level::Warn, EventKind::Gateway, user, place.group(), text);
        self.cancel_alerts_of(user, |alert| alert.kind == kind && alert.place == place);
    }

    /// A report has said where the user is.
    pub(crate) fn note_position(&mut self, user: &Id, Coordinate { latitude, longitude, .. }: Coordinate) {
        self.keep_position(user, Position { latitude, longitude, at: self.now });
    }

    fn keep_position(&mut self, user: &Id, position: Position) {
        let now = self.now;
        self.alerts.positions.insert(user.clone(), position);
        let Some(trouble) = self.alerts.by_user.get_mut(user) else { return };
        self.alerts.changed.push(user.clone());
        if now >= trouble.position_recorded + POSITION_INTERVAL {
            trouble.position_recorded = now;
            self.record_about(Level::Info, EventKind::Position, user, None, format!("{user} reports a position"));
        }
    }

    /// Returns whether there were any.
    pub(crate) fn cancel_alerts_of(&mut self, user: &Id, wanted: impl Fn(&Alert) -> bool) -> bool {
        let Some(InTrouble { alerts, .. }) = self.alerts.by_user.get_mut(user) else { return false };
        let mut count = 0;
        for Alert { kind, place, .. } in alerts.extract_if(.., |alert| wanted(alert)) {
            count += 1;
            // No other vehicle has the group of either, and so none would learn of it from that.
            if !self.fleet.is_alone() && place.group().is_none_or(Id::is_adhoc_group) {
                self.fleet.users.ended_help.push((user.clone(), kind, place.id().clone()));
            }
        }
        if alerts.is_empty() {
            self.alerts.by_user.remove(user);
            if self.directory.find_user(user).is_none() {
                self.alerts.positions.remove(user);
            }
        }
        self.alerts.changed.push(user.clone());
        count > 0
    }

    /// The same for every user.
    pub(crate) fn cancel_alerts(&mut self, wanted: impl Fn(&Id, &Alert) -> bool) -> bool {
        let found = self.alerts.iter().filter(|(user, alert)| wanted(user, alert));
        let users: Vec<_> = found.map(|(user, _)| user.clone()).collect();
        for user in &users {
            self.cancel_alerts_of(user, |alert| wanted(user, alert));
        }
        !users.is_empty()
    }

    /// A handset has one alert, so cancelling it anywhere also ends one from a private call that is over. A peer's user
    /// ends that only if the call was with that user.
    pub(crate) fn cancel_emergency_alert(&mut self, user: &Id, group: Option<&Id>, by: &Id) -> bool {
        let ends_any = by == user || self.directory.find_user(by).is_some();
        self.cancel_alerts_of(user, |alert| {
            alert.kind == AlertKind::Alert
                && match &alert.place {
                    Place::Private(other) => ends_any || other == by,
                    place => place.group() == group,
                }
        })
    }

    /// The user has cancelled an emergency or imminent peril of which the group may know nothing.
    pub(crate) fn cancel_own_urgency(&mut self, user: &Id, kind: AlertKind, place: &Place) {
        let is_ended = |alert: &Alert| alert.kind == kind && alert.place == *place;
        if self.alerts.of(user).iter().any(is_ended) {
            let text = format!("{user} cancels the call for help");
            self.record_about(Level::Warn, EventKind::AllClear, user, place.group(), text);
            self.cancel_alerts_of(user, is_ended);
        }
    }

    /// Puts something about a user on record, with the position if the user needs help.
    pub(crate) fn record_about(&mut self, level: Level, kind: EventKind, user: &Id, group: Option<&Id>, text: String) {
        let event = Event {
            user: Some(shortened(user.as_str())),
            group: group.map(|group| shortened(group.as_str())),
            detail: Some(shortened(&text)),
            position: self.alerts.position_if_in_trouble(self.now, user.as_str()),
            ..Event::new(kind)
        };
        self.journal.record(level, text, event);
    }
}
