//! Tells a handset that it has entered or left an emergency alert area (6.3.2.4.1) or a group's area (6.3.2.4.2).
//!
//! Nothing is queued. Each look at a handset compares where it is with what it has confirmed, and sends one MESSAGE
//! to close the gap. The response, or a timer, brings the next look. So a notice that was missed is repeated, and one
//! that has been overtaken is not.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bodies::location::Coordinate;
use bodies::{Builder, LocationInfo, McpttInfo};
use sip::{Method, RequestId, Response};

use crate::boundary::ClientId;
use crate::config::Area;
use crate::directory::{Directory, UserIndex};
use crate::geo::{Point, Shape};
use crate::headers;
use crate::id::Id;
use crate::journal::Level;
use crate::participating::clients::{AreaSubject, Client, Whereabouts};
use crate::participating::messaging::location_configuration;
use crate::participating::timers::Timer;
use crate::participating::{Participating, ParticipatingCx};
use crate::refusal::Refusal;
use crate::status::EventKind;

/// A handset has left only when it is this far outside, or as far as its report may be wrong.
const MARGIN_METRES: f64 = 25.0;
/// A report that may be more wrong than this enters an area only if all that it may mean is inside.
const ROUGH_METRES: f64 = 100.0;
/// A position older than this decides nothing.
pub(crate) const OLD_POSITION: Duration = Duration::from_secs(120);
const RETRY_WAIT: Duration = Duration::from_secs(10);
/// The wait doubles with each refusal in a row, this many times.
const MOST_DOUBLINGS: u32 = 6;
/// How many handsets are held against a new site before the floor gets a turn.
const SLICE: usize = 8;

#[derive(Default)]
pub(in crate::participating) struct AreaNotices {
    /// At most one for each handset, so that its notices come in order.
    sent: BTreeMap<RequestId, (ClientId, Notice)>,
    attempts: BTreeMap<ClientId, Attempt>,
    /// What each user's last handset may believe, in case it only lost its registration.
    signed_off: BTreeMap<UserIndex, Whereabouts>,
    reviewed_up_to: Option<ClientId>,
}

#[derive(Default)]
struct Attempt {
    awaited: Option<RequestId>,
    refusals: u32,
    /// What the last refused notice was about.
    refused: Option<AreaSubject>,
}

#[derive(Clone)]
enum Notice {
    /// Whether the reports that areas need are wanted.
    Reports(bool),
    /// Whether the handset is inside.
    Area(AreaSubject, bool),
}

fn subject_of(group: Option<&Id>) -> AreaSubject {
    group.cloned().map_or(AreaSubject::Alert, AreaSubject::Group)
}

fn is_inside(shape: &Shape, was_inside: bool, point: Point, error_metres: f64) -> bool {
    match was_inside {
        true => shape.is_within(error_metres.max(MARGIN_METRES), point),
        false => {
            shape.contains(point) && (error_metres <= ROUGH_METRES || shape.contains_all_within(error_metres, point))
        }
    }
}

impl Client {
    /// Where it is now, among `areas`. Without a fresh position it stays where it was.
    fn locate_among(&self, now: Instant, areas: &[(&Area, Option<&Id>)]) -> Option<BTreeSet<String>> {
        let fresh = self.fix.filter(|(at, _)| now < *at + OLD_POSITION).map(|(_, coordinate)| coordinate);
        let before = self.whereabouts.inside.as_ref();
        let was_in = |area: &Area| before.is_some_and(|names| names.contains(&area.id));
        let holds = |&&(area, group): &&(&Area, Option<&Id>)| {
            let has = |was_inside, at: Coordinate| {
                is_inside(&area.shape, was_inside, at.into(), at.horizontal_accuracy_metres.unwrap_or_default())
            };
            // The area that had it in this group has been replaced, which must not take a crew indoors off the air.
            let stays = || {
                self.whereabouts.told.contains(&subject_of(group))
                    && !areas.iter().any(|&(other, its)| its == group && was_in(other))
                    && self.fix.is_none_or(|(_, last)| has(true, last))
            };
            fresh.map_or_else(|| was_in(area) || (group.is_some() && stays()), |at| has(was_in(area), at))
        };
        let inside = areas.iter().filter(holds).map(|(area, _)| area.id.clone());
        (!areas.is_empty() && (fresh.is_some() || before.is_some())).then(|| inside.collect())
    }
}

impl Whereabouts {
    /// A notice about an area goes first, so that a handset which refuses to be configured still gets those. One
    /// that it has `refused` goes last.
    fn next_notice(&self, areas: &[(&Area, Option<&Id>)], refused: Option<&AreaSubject>) -> Option<Notice> {
        let is_in = |area: &Area| self.inside.as_ref().is_some_and(|names| names.contains(&area.id));
        let actual: BTreeSet<_> = areas.iter().filter(|(area, _)| is_in(area)).map(|it| subject_of(it.1)).collect();
        let is_placed = self.inside.is_some() || areas.is_empty();
        let owed = || actual.symmetric_difference(&self.told).chain(&self.in_doubt).filter(|_| is_placed);
        let about = |subject: &AreaSubject| Notice::Area(subject.clone(), actual.contains(subject));
        let reports = (self.is_reporting == areas.is_empty()).then_some(Notice::Reports(!areas.is_empty()));
        let next = owed().filter(|&subject| Some(subject) > refused).min();
        next.map(about).or(reports).or_else(|| owed().min().map(about))
    }

    /// A handset that is told that it has left a group's area leaves the group. That must not follow from the removal
    /// of the group's last area, after which the group is open wherever its members are.
    fn forget_groups_without(&mut self, areas: &[(&Area, Option<&Id>)]) {
        let stands = |subject: &AreaSubject| match subject {
            AreaSubject::Alert => true,
            AreaSubject::Group(id) => areas.iter().any(|&(_, group)| group == Some(id)),
        };
        self.told.retain(stands);
        self.in_doubt.retain(stands);
    }
}

impl Participating {
    /// Has every handset held against the areas, a slice at a time.
    pub(crate) fn review_areas(&mut self, now: Instant) {
        self.area_notices.reviewed_up_to = None;
        self.timers.set(Timer::AreaReview, Some(now));
    }

    /// The areas may have changed, or gone, while the gateway was stopped.
    pub(crate) fn review_restored_areas(&mut self, directory: &Directory, now: Instant) {
        let has_some = |id| self.clients.get(id).is_some_and(|client| !client.whereabouts.is_blank());
        if !directory.config.areas.is_empty() || self.clients.ids().any(has_some) {
            self.review_areas(now);
        }
    }

    /// Those of each of the user's handsets that are signed on here, with when it last gave a position.
    pub(crate) fn whereabouts_of(&self, user: UserIndex) -> impl Iterator<Item = (&Whereabouts, Option<Instant>)> {
        self.clients.authorised_radios(user).map(|client| (&client.whereabouts, client.fix.map(|(at, _)| at)))
    }
}

impl ParticipatingCx<'_, '_> {
    pub(super) fn review_areas_slice(&mut self) {
        let ids: Vec<_> = self.state.clients.ids_after(self.state.area_notices.reviewed_up_to).take(SLICE).collect();
        self.state.area_notices.reviewed_up_to = ids.last().copied();
        self.state.timers.set(Timer::AreaReview, (ids.len() == SLICE).then_some(self.cx.now));
        ids.into_iter().for_each(|id| self.check_areas(id));
    }

    /// A handset has signed on, and is asked for reports (13.2.2).
    pub(super) fn begin_reports(&mut self, id: ClientId, user: UserIndex) {
        if let Some((remembered, client)) =
            self.state.area_notices.signed_off.remove(&user).zip(self.state.clients.get_mut(id))
        {
            client.whereabouts.in_doubt.extend(remembered.in_doubt);
        }
        if self.cx.directory.areas_for(user).next().is_none() {
            self.messaging().configure_location(user, id);
        }
        self.repeat_areas(id);
    }

    /// The handset may have forgotten all that it was told. The timer lets the response to its request go first.
    pub(super) fn repeat_areas(&mut self, id: ClientId) {
        let is_concerned =
            |client: &Client| !(self.cx.directory.config.areas.is_empty() && client.whereabouts.is_blank());
        if self.state.clients.get(id).is_some_and(is_concerned) {
            self.forget_area_attempt(id);
            if let Some(client) = self.state.clients.get_mut(id) {
                (client.whereabouts, client.fix) = (client.whereabouts.doubted(), None);
            }
            self.state.timers.set(Timer::Areas(id), Some(self.cx.now));
        }
    }

    /// The handset has come from another vehicle, where it had this.
    pub(super) fn inherit_whereabouts(&mut self, id: ClientId, former: &Whereabouts) {
        let Some(client) = self.state.clients.get_mut(id).filter(|_| !former.is_blank()) else { return };
        let own = &mut client.whereabouts;
        if own.inside.is_none() {
            *own = Whereabouts { is_reporting: own.is_reporting, ..former.clone() };
        } else {
            let unknown_here = former.doubted().in_doubt.into_iter().filter(|subject| !own.told.contains(subject));
            own.in_doubt.extend(unknown_here);
        }
        self.check_areas(id);
    }

    pub(super) fn end_reports(&mut self, id: ClientId) {
        self.forget_area_attempt(id);
        if let Some(client) = self.state.clients.get(id).filter(|client| !client.whereabouts.doubted().is_blank()) {
            self.state.area_notices.signed_off.insert(client.user, client.whereabouts.doubted());
        }
    }

    fn forget_area_attempt(&mut self, id: ClientId) {
        if let Some(Attempt { awaited, .. }) = self.state.area_notices.attempts.remove(&id) {
            awaited.and_then(|request| self.state.area_notices.sent.remove(&request));
            self.state.timers.set(Timer::Areas(id), None);
        }
    }

    pub(super) fn check_areas(&mut self, id: ClientId) {
        let directory = self.cx.directory;
        let Some(client) = self.state.clients.get(id).filter(|client| client.authorised && !id.is_console()) else {
            return;
        };
        let areas: Vec<_> = directory.areas_for(client.user).collect();
        if areas.is_empty() && client.whereabouts.is_blank() {
            return;
        }
        let (user, old) = (directory.user_id(client.user), &client.whereabouts);
        let mut new = Whereabouts { inside: client.locate_among(self.cx.now, &areas), ..old.clone() };
        new.forget_groups_without(&areas);
        let is_in = |it: &Whereabouts, area: &Area| it.inside.as_ref().is_some_and(|names| names.contains(&area.id));
        for &(area, group) in areas.iter().filter(|(area, _)| is_in(old, area) != is_in(&new, area)) {
            let (kind, verb) =
                if is_in(&new, area) { (EventKind::AreaEntered, "enters") } else { (EventKind::AreaLeft, "leaves") };
            self.cx.record_about(Level::Info, kind, user, group, format!("{user} {verb} the area {}", area.id));
        }
        // One that has refused is left in peace for a while, unless it has crossed an edge since.
        let attempt = self.state.area_notices.attempts.get(&id);
        let is_resting = attempt.is_some_and(|it| it.refusals > 0) && self.state.timers.get(Timer::Areas(id)).is_some();
        let may_send = attempt.is_none_or(|it| it.awaited.is_none()) && (!is_resting || new.inside != old.inside);
        if let Some(notice) = new.next_notice(&areas, attempt.and_then(|it| it.refused.as_ref())).filter(|_| may_send) {
            if let Notice::Area(subject, _) = &notice {
                new.told.remove(subject);
                new.in_doubt.insert(subject.clone());
            }
            let request = notice.to_request(directory, client, self.cx.now);
            let request = self.sip.request(self.cx.now, client.registration.flow, request);
            self.state.area_notices.sent.insert(request, (id, notice));
            self.state.area_notices.attempts.entry(id).or_default().awaited = Some(request);
        }
        if new != *old {
            self.state.clients.get_mut(id).into_iter().for_each(|client| client.whereabouts = new.clone());
        }
    }

    /// Returns whether it was the response to a notice.
    pub(super) fn area_notice_answered(&mut self, request: RequestId, response: &Response) -> bool {
        let Some((id, notice)) = self.state.area_notices.sent.remove(&request) else { return false };
        let is_missed = self.state.clients.has_missed(self.cx, id, response);
        let refusals = self.state.area_notices.attempts.remove(&id).map_or(0, |attempt| attempt.refusals);
        let Some(client) = self.state.clients.get_mut(id) else { return true };
        if response.is_success() {
            let whereabouts = &mut client.whereabouts;
            match notice {
                Notice::Reports(are_wanted) => whereabouts.is_reporting = are_wanted,
                Notice::Area(subject, is_inside) => {
                    whereabouts.in_doubt.remove(&subject);
                    whereabouts.told.remove(&subject);
                    whereabouts.told.extend(is_inside.then_some(subject));
                }
            }
            self.state.timers.set(Timer::Areas(id), None);
            self.check_areas(id);
            return true;
        }
        if !is_missed && refusals == 0 {
            let what = if let Notice::Area(..) = notice { "a notice about an area" } else { "to report its position" };
            let why = Refusal::new(response.status(), "6.3.2.4", format!("the handset has refused {what}"));
            self.cx.journal.refused(self.cx.now, &self.cx.directory.user(client.user).id, "MESSAGE", &why);
        }
        let refusals = if is_missed { 0 } else { refusals.saturating_add(1) };
        let wait = RETRY_WAIT * (1 << refusals.saturating_sub(1).min(MOST_DOUBLINGS));
        let refused = match notice {
            Notice::Area(subject, _) if !is_missed => Some(subject),
            _ => None,
        };
        self.state.area_notices.attempts.insert(id, Attempt { awaited: None, refusals, refused });
        self.state.timers.set(Timer::Areas(id), Some(self.cx.now + wait));
        true
    }
}

impl Notice {
    fn to_request(&self, directory: &Directory, client: &Client, now: Instant) -> sip::Request {
        let user = directory.user(client.user);
        let (mut info, mut parts) = (McpttInfo::default(), Builder::new());
        info.request_uri = Some(user.id.clone());
        match self {
            Self::Reports(for_areas) => {
                let configuration = location_configuration(directory.config.location_interval, *for_areas);
                parts = parts.with(&LocationInfo::Configuration(Box::new(configuration)));
            }
            Self::Area(AreaSubject::Alert, is_inside) => info.emergency_alert_area_ind = Some(*is_inside),
            Self::Area(AreaSubject::Group(group), is_inside) => {
                info.associated_group_id = Some(directory.group_id(group).as_ref().unwrap_or(group).to_string());
                info.group_geo_area_ind = Some(*is_inside);
            }
        }
        headers::with_parts(
            headers::to_handset(directory, Method::Message, user, client.contact(now)),
            parts.with(&info),
        )
    }
}
