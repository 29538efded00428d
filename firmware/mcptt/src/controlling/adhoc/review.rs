//! Keeps an ad hoc group in step with who meets its criteria (17.4.6.1, 17.4.5.2.1), and with its members' handsets.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{self, Continue};
use std::time::{Duration, Instant};

use super::placing::undetermined;
use super::{Basis, CALLER, MAX_MEMBERS};
use crate::adhoc::MAX_PARTICIPANTS;
use crate::boundary::ClientId;
use crate::config::Right;
use crate::context::Context;
use crate::controlling::release::Release;
use crate::controlling::{CallCx, Controlling, GroupCx, GroupRef};
use crate::directory::{GroupIndex, MemberIndex, UserIndex};
use crate::geo::Point;
use crate::id::Id;
use crate::peers::guest_client;
use crate::refusal::{Refusal, require};
use crate::status::AbsenceReason;
use crate::warning::Warning;

const CLAUSE: &str = "17.4.6.1";
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);
/// How many users are looked at, or asked where they are, before the floor gets a turn.
const SLICE: usize = 1024;
const SURVEY_SLICE: usize = 16;
const BETWEEN_SLICES: Duration = Duration::from_millis(20);
/// How long a caller waits for handsets to say where they are, and for other agencies to say whom they have.
const SURVEY_TIME: Duration = Duration::from_secs(3);
/// A handset is asked where it is this often, unless it says so by itself.
const SURVEY_INTERVAL: Duration = Duration::from_secs(30);
/// An older position brings no one into a call.
const POSITION_KEPT: Duration = Duration::from_secs(600);
/// Someone at the edge of the distance must not drop in and out of the call with each report.
const DISTANCE_TO_LEAVE: f64 = 1.25;

/// What the participating function tells of its users, as in 17.3.6.
pub(crate) struct Handsets<'a> {
    pub(crate) signed_on: &'a dyn Fn(UserIndex) -> Vec<ClientId>,
    /// The users who are to be asked where they are.
    pub(crate) to_locate: Vec<UserIndex>,
}

/// A pass over the roster.
#[derive(Default)]
pub(super) struct Search {
    next_user: usize,
    /// Until when the caller waits for more to be found, once the first pass is over.
    settles_at: Option<Instant>,
    /// When the pass began that last asked for positions, and whether that is the present one.
    surveyed: Option<Instant>,
    is_surveying: bool,
    /// Someone has met the present criteria. Until then no one is taken out for failing to.
    has_found: bool,
}

impl Search {
    pub(super) fn restart(&mut self) {
        (self.next_user, self.surveyed, self.has_found) = (0, None, false);
    }
}

impl super::Adhoc {
    /// Whether a caller whom no one has answered should wait for more to be found.
    pub(in crate::controlling) fn is_searching(&self, now: Instant) -> bool {
        self.awaits_review || (self.criteria.is_some() && self.search.settles_at.is_none_or(|at| now < at))
    }
}

impl Controlling {
    pub(crate) fn has_adhoc_reviews(&self) -> bool {
        !self.routes.adhoc_reviews.is_empty()
    }

    pub(crate) fn review_adhoc_calls(&mut self, cx: &mut Context, handsets: &mut Handsets) {
        for index in std::mem::take(&mut self.routes.adhoc_reviews) {
            self.search(cx, handsets, index);
            self.visit(cx, index, |group| group.review(handsets));
        }
    }

    /// One slice of a pass.
    pub(super) fn search(&mut self, cx: &Context, handsets: &mut Handsets, index: GroupIndex) -> Option<()> {
        let (directory, now) = (cx.directory, cx.now);
        let group = self.groups.get(directory, index)?;
        let adhoc = group.state.kind.adhoc()?;
        let (criteria, search) = (adhoc.criteria.as_ref()?, &adhoc.search);
        let matcher = criteria.matcher(directory, |alias| self.holders_if_known(cx, alias));
        let age = |user: &Id| cx.alerts.position(now, user).map_or(Duration::MAX, |at| Duration::from_secs(at.age_s));
        let caller = group.member_id(CALLER);
        let centre = cx.alerts.position(now, caller).map(Point::from);
        let distance = |user: &Id| Some(centre?.metres_to(cx.alerts.position(now, user)?.into()));
        let is_near = |user: &Id| {
            criteria.within.is_none_or(|limit| {
                age(user).max(age(caller)) <= POSITION_KEPT && distance(user).is_some_and(|metres| metres <= limit)
            })
        };
        let is_new = |user: &Id| adhoc.basis_of(user).is_none_or(|basis| basis == Basis::NoLongerMeetsCriteria);
        let is_surveying = match search.next_user {
            0 => criteria.within.is_some() && search.surveyed.is_none_or(|at| now >= at + SURVEY_INTERVAL),
            _ => search.is_surveying,
        };

        let (mut found, mut next_user, mut asked) = (Vec::new(), 0, 0);
        for (count, (at, user)) in directory.users_from(search.next_user).enumerate() {
            if count == SLICE || asked == SURVEY_SLICE {
                next_user = at;
                break;
            }
            let id = directory.user_id(user);
            if id == caller || matcher.fits(directory, id, &directory.user(user).labels) {
                let is_on = || !(handsets.signed_on)(user).is_empty() || cx.fleet.far_clients(id).next().is_some();
                // Those who are off duty must leave room for those who sign on.
                let has_room = adhoc.invitees.len() + found.len() <= MAX_PARTICIPANTS;
                if is_new(id) && is_near(id) && (has_room || is_on()) {
                    found.push(id.clone());
                }
                if is_surveying && age(id) >= SURVEY_INTERVAL / 2 && is_on() {
                    handsets.to_locate.push(user);
                    asked += 1;
                }
            }
        }
        let no_labels = BTreeMap::new();
        let fits = |id: &Id| matcher.fits(directory, id, directory.profile_of(id).map_or(&no_labels, |it| &it.labels));
        let (mut lapsed, mut has_found) = (Vec::new(), search.has_found || !found.is_empty());
        if next_user == 0 {
            let guests = matcher.holders().filter(|id| directory.find_user(id).is_none());
            found.extend(guests.filter(|id| is_new(id) && fits(id) && is_near(id)).take(MAX_MEMBERS).cloned());
            let is_fresh = |id: &Id| age(id).max(age(caller)) <= 2 * SURVEY_INTERVAL;
            let is_far = |id: &Id| {
                is_fresh(id)
                    && distance(id).zip(criteria.within).is_some_and(|(at, limit)| at > limit * DISTANCE_TO_LEAVE)
            };
            let (holders, asked) = (matcher.holders().collect::<Vec<_>>(), criteria.agencies(directory));
            let has_lapsed = |at: usize, id: &Id| match directory.peer_of(id) {
                Some(_) if asked.iter().any(|it| id.domain().is_some_and(|own| it.eq_ignore_ascii_case(own))) => {
                    adhoc.invitees[at].has_lapsed_at_peer
                }
                Some(_) => !matcher.is_unsure && !holders.contains(&id),
                // Another vehicle's aliases are unknown while it is out of reach.
                None => {
                    cx.fleet.users.elsewhere.last_word_of(now, id).next().is_none()
                        && (!(matcher.is_unsure || fits(id)) || is_far(id))
                }
            };
            let members = group.identities.members.iter().enumerate();
            let members = members.filter(|&(at, _)| adhoc.invitees[at].basis == Basis::MeetsCriteria);
            has_found |= !found.is_empty() || members.clone().any(|(at, id)| !has_lapsed(at, id) && is_near(id));
            // Those who are answering a call for help stay until it is over.
            let may_lapse = (has_found || adhoc.asker.is_some()) && !group.is_calling_for_help();
            let members = members.filter(|_| may_lapse);
            let members = members.filter(|&(at, _)| {
                !group.is_in_trouble(MemberIndex::Listed(at)) && !group.is_caller(MemberIndex::Listed(at))
            });
            lapsed.extend(members.filter(|&(at, id)| has_lapsed(at, id)).map(|(at, _)| at));
        }
        let waits = criteria.within.is_some() || (adhoc.asker.is_none() && !criteria.agencies(directory).is_empty());
        let wait = if waits { SURVEY_TIME } else { Duration::ZERO };

        let mut roll = self.roll(index)?;
        found.iter().for_each(|user| _ = roll.enrol(user, Basis::MeetsCriteria));
        lapsed.into_iter().for_each(|at| roll.adhoc.invitees[at].basis = Basis::NoLongerMeetsCriteria);
        let search = &mut roll.adhoc.search;
        search.surveyed = if is_surveying && search.next_user == 0 { Some(now) } else { search.surveyed };
        search.settles_at = search.settles_at.or((next_user == 0).then_some(now + wait));
        (search.next_user, search.is_surveying, search.has_found) = (next_user, is_surveying, has_found);
        Some(())
    }
}

impl GroupRef<'_> {
    /// That of its call, or whoever made the group.
    pub(super) fn is_caller(&self, member: MemberIndex) -> bool {
        member == CALLER || self.call.is_some_and(|call| call.initiator.0 == member)
    }

    fn is_calling_for_help(&self) -> bool {
        self.call.is_some() && self.state.emergency.urgency > crate::status::Urgency::Normal
    }

    pub(super) fn is_in_trouble(&self, member: MemberIndex) -> bool {
        self.state.emergency.raised_by.contains(&member) || self.state.emergency.alerts.contains_key(&member)
    }

    /// 17.4.2.2 step 12.
    pub(in crate::controlling) fn no_one_found(&self, now: Instant) -> Option<Refusal> {
        let adhoc = self.state.kind.adhoc().filter(|adhoc| adhoc.invitees.len() == 1 && !adhoc.is_searching(now))?;
        let criteria = adhoc.criteria.as_ref()?;
        let hint = if criteria.within.is_some() { "; a distance needs the caller's position, and theirs" } else { "" };
        Some(undetermined(CLAUSE, format!("no other user meets the criteria {:?}{hint}", criteria.text)))
    }
}

impl GroupCx<'_, '_> {
    pub(super) fn review(&mut self, handsets: &Handsets) {
        if !self.report_to_asker() {
            self.ask_agencies();
            self.review_members(handsets);
        }
        self.plan_review();
    }

    fn review_members(&mut self, handsets: &Handsets) {
        let members = || (0..self.config.members.len()).map(MemberIndex::Listed);
        let (members, mut newcomers): (Vec<_>, _) = (members().collect(), Vec::new());
        for &member in &members {
            self.review_member(handsets, member, &mut newcomers);
        }
        self.in_call(|call| {
            newcomers.retain(|&(_, client)| call.state.invites(call.config, call.call, client));
            if call.invite_in_order(newcomers) {
                call.warned(Warning::TOO_MANY_PARTICIPANTS);
            }
            if call.call.setup.is_some() {
                call.start_buffering();
            }
        });
        // Last, so that a call whose members are all replaced goes on.
        members.into_iter().for_each(|member| self.in_call_or_release(|call| call.drop_if_unwanted(member)));
        self.in_call(|call| call.report_missing());
        self.review_alert();
    }

    fn plan_review(&mut self) {
        let (now, in_setup) = (self.cx.now, self.call.as_ref().is_some_and(|call| call.setup.is_some()));
        if let Some(adhoc) = self.state.kind.adhoc_mut() {
            adhoc.awaits_review = false;
            let wait = match adhoc.search.next_user {
                0 if in_setup && adhoc.is_searching(now) => REVIEW_INTERVAL / 10,
                0 => REVIEW_INTERVAL,
                _ => BETWEEN_SLICES,
            };
            adhoc.review_at = Some(now + wait);
        }
    }

    /// Affiliates the handsets that a member has now, and adds those that are to be invited at once to `newcomers`.
    fn review_member(
        &mut self,
        handsets: &Handsets,
        member: MemberIndex,
        newcomers: &mut Vec<(MemberIndex, ClientId)>,
    ) {
        if !self.state.kind.adhoc().is_some_and(|adhoc| adhoc.is_wanted(member)) || self.read().has_left(member) {
            return;
        }
        let (clients, obstacle) = match self.read().handsets_of(self.cx, handsets, member) {
            Ok(clients) => (clients, None),
            Err(obstacle) => (Vec::new(), Some(obstacle)),
        };
        let GroupCx { state, call, .. } = self;
        let (Some(adhoc), Some(at)) = (state.kind.adhoc_mut(), member.position()) else { return };
        let has_place = |client: &ClientId| call.as_ref().is_some_and(|call| call.participants.contains_key(client));
        let was_blocked = std::mem::replace(&mut adhoc.invitees[at].obstacle, obstacle.clone()).is_some();
        let known = state.affiliated.entry(member).or_default();
        // Until the user has another handset, one that is gone stands for the place that the user may come back to.
        let is_gone = |client: &ClientId| clients.iter().all(|(other, _)| other != client) && !has_place(client);
        let gone: Vec<_> = known.extract_if(.., |client, _| !clients.is_empty() && is_gone(client)).collect();
        for (client, key_group) in clients.iter().filter(|(client, _)| !has_place(client)) {
            adhoc.key_groups.extend(key_group.clone().map(|group| (*client, group)));
            if known.insert(*client, String::new()).is_none() || was_blocked {
                newcomers.push((member, *client));
            }
        }
        gone.iter().for_each(|(client, _)| _ = adhoc.key_groups.remove(client));
        let Some(call) = call.as_mut() else { return };
        gone.iter().for_each(|(client, _)| call.absences.forget(*client));
        if let (Some(setup), Some(obstacle)) = (&mut call.setup, obstacle.filter(|_| member != call.initiator.0)) {
            setup.refused(member, obstacle);
            self.in_call(|call| call.warned(Warning::PROCEEDED_WITHOUT_REQUIRED));
        }
    }
}

impl GroupRef<'_> {
    /// 17.2.4: one who has hung up or declined stays a member, and comes back only by rejoining or by being added again.
    fn has_left(&self, member: MemberIndex) -> bool {
        let clients = || self.state.affiliated.get(&member).into_iter().flat_map(BTreeMap::keys);
        self.call.is_some_and(|call| {
            clients().any(|it| call.declined.contains(it)) && !clients().any(|it| call.participants.contains_key(it))
        })
    }

    /// Those that can be invited, each with the group whose key it is to use.
    fn handsets_of(
        &self,
        cx: &Context,
        handsets: &Handsets,
        member: MemberIndex,
    ) -> Result<Vec<(ClientId, Option<Id>)>, Refusal> {
        let (directory, id) = (self.directory, self.member_id(member));
        let absent = |reason, cause: &str| Refusal::new(480, CLAUSE, cause).absence(reason);
        let Some(user) = directory.find_user(id) else {
            return match directory.peer_of(id) {
                Some(_) => self.key_group_of_guest(id).map(|key_group| vec![(guest_client(id), key_group)]),
                None if directory.find_alias(id).is_some() => {
                    Err(absent(AbsenceReason::Refused, "no one held the alias when it was asked for"))
                }
                None => Err(absent(AbsenceReason::Refused, "there is no such user").setting("user.id")),
            };
        };
        require(member == CALLER || self.has_right(member, Right::AdhocGroupCallParticipation), || {
            crate::adhoc::may_not_take_part("17.3.2.1.2")
        })?;
        let caller = self.call.map_or(CALLER, |call| call.initiator.0);
        if member != caller && !self.is_calling_for_help() && self.state.emergency.alerts.is_empty() {
            directory.user(user).require_callable_adhoc(self.member_id(caller))?;
        }
        let here = (handsets.signed_on)(user).into_iter().map(|client| (client, &[][..]));
        let all: Vec<_> = here.chain(cx.fleet.far_clients(id).map(|(client, _, groups)| (client, groups))).collect();
        require(!all.is_empty(), || match cx.fleet.users.elsewhere.last_word_of(cx.now, id).next() {
            Some((vehicle, _)) => {
                absent(AbsenceReason::Link, &format!("the user was last at {}, which cannot be reached", vehicle.name))
            }
            None => absent(AbsenceReason::Unreachable, "the user has no handset that is signed on"),
        })?;
        self.with_key_groups(cx, id, all)
    }
}

impl CallCx<'_, '_> {
    /// 17.4.3.1.2.1.
    fn drop_if_unwanted(&mut self, member: MemberIndex) -> ControlFlow<Release> {
        let cause = match self.state.kind.adhoc().and_then(|adhoc| adhoc.invitee(member)).map(|it| it.basis) {
            Some(Basis::Removed) => "another participant has removed the user",
            Some(Basis::NoLongerMeetsCriteria) => "the user no longer meets the call's criteria",
            _ => return Continue(()),
        };
        let Some(clients) = self.state.affiliated.remove(&member) else { return Continue(()) };
        let why = Refusal::new(0, "17.4.3.1.2.1", format!("taken out of {}: {cause}", self.config.id));
        self.cx.journal.floor_trouble(self.cx.now, &self.member(member).id, "voice", &why);
        for &client in clients.keys() {
            self.call.declined.remove(&client);
            self.call.absences.forget(client);
            self.state.kind.adhoc_mut().into_iter().for_each(|adhoc| _ = adhoc.key_groups.remove(&client));
        }
        self.subscribers.roster_changed();
        clients.keys().try_for_each(|&client| self.drop_for(client, cause))
    }
}
