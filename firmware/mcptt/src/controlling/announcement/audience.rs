//! Who heard an announcement, who did not and why, and the record of that.

use std::collections::BTreeSet;
use std::time::Instant;

use crate::announcement::{Missed, Outcome};
use crate::boundary::{ClientId, Party};
use crate::context::Context;
use crate::controlling::call::Call;
use crate::controlling::{Controlling, GroupRef};
use crate::directory::{GroupIndex, MemberIndex};
use crate::fleet::users::Presence;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::refusal::Refusal;
use crate::status::{Event, EventKind};

pub(super) const NOBODY_AFFILIATED: &str = "nobody is affiliated to it";
const FLOOR_KEPT: &str = "the peer did not give up the floor, which a user in an emergency there may have had";

/// What the participating function knows to keep a handset from hearing the call that it is in.
pub(crate) type Obstacle<'a> = &'a dyn Fn(&Context, &Party) -> Option<String>;

/// When the announcement began, or why it was not played to its end.
type Ending = Result<Instant, String>;

impl Controlling {
    /// The outcome in a group, and on each peer's side of its patch.
    pub(super) fn outcomes(&self, cx: &Context, index: GroupIndex, ending: Ending, obstacle: Obstacle) -> Vec<Outcome> {
        let Some(group) = self.groups.get(cx.directory, index) else { return Vec::new() };
        let is_only_of_groups = !group.state.kind.constituents().is_empty();
        let vehicles = vehicle_outcomes(cx, group, &ending);
        let is_only_elsewhere = group.state.affiliated.is_empty() && !vehicles.is_empty();
        let own = (!is_only_of_groups && !is_only_elsewhere).then(|| self.own_outcome(cx, group, &ending, obstacle));
        let patch = group.state.regrouped.as_ref().map_or(group.id(), |regrouped| &regrouped.id);
        let top = self.find_temporary(patch).and_then(|top| self.groups.get(cx.directory, top));
        let follows_vehicle = group.call.is_some_and(|call| call.vehicles.leader.is_some());
        let far_side = |(id, call, focus): (&Id, Option<&Call>, MemberIndex)| {
            let call = call.filter(|_| !follows_vehicle);
            let is_apart = !is_only_of_groups && group.call.is_none_or(|call| !call.floor.is_following());
            let absent = "it was not in the call: nobody is affiliated there, or `talkgate peers` shows a fault";
            let fault = match (&ending, call.filter(|call| !is_apart && call.is_joined(ClientId::Focus(focus)))) {
                (Err(fault), _) => Some(fault.clone()),
                _ if group.call.is_some_and(|call| call.floor.is_held_apart()) => Some(FLOOR_KEPT.to_owned()),
                (_, None) => Some(absent.to_owned()),
                (&Ok(started), Some(call)) => shortfall(call, ClientId::Focus(focus), started),
            };
            Outcome { far_side: true, ..Outcome::new(id, fault) }
        };
        let sides: Vec<_> = match top {
            Some(top) => {
                let constituents = top.state.kind.constituents().iter().enumerate();
                constituents.map(|(at, id)| (id, top.call, MemberIndex::Listed(at))).collect()
            }
            None => vec![(patch, group.call, MemberIndex::Upstream)],
        };
        let far_sides = sides.into_iter().filter(|(id, ..)| cx.directory.peer_of(id).is_some()).map(far_side);
        own.into_iter().chain(far_sides).chain(vehicles).chain(lost_vehicle_outcomes(cx, group)).collect()
    }

    fn own_outcome(&self, cx: &Context, group: GroupRef, ending: &Ending, obstacle: Obstacle) -> Outcome {
        let mut outcome = Outcome::new(group.id(), ending.clone().err());
        let checker = &cx.directory.own_member(MemberIndex::RadioCheck).1;
        let is_current = |&member: &MemberIndex| match group.index {
            GroupIndex::Site(at) => cx.directory.has_member(at, member),
            GroupIndex::Made(_) => true,
        };
        let members = (0..group.config.members.len()).map(MemberIndex::Listed).filter(is_current);
        for member in members.chain([MemberIndex::RadioCheck]) {
            let (user, clients) = (group.member_id(member), group.state.affiliated.get(&member));
            // That a console plays it says nothing of who has heard it.
            let clients = clients.filter(|clients| clients.keys().any(|client| !client.is_console()));
            let cause_for = |client| match (ending, group.call.filter(|call| call.is_joined(client))) {
                (Err(fault), Some(_)) => Some(fault.clone()),
                (&Ok(started), Some(call)) => shortfall(call, client, started).or_else(|| {
                    let lacks_key = cx.group_keys.is_without_key(client, group.id());
                    let (user, group) = (user.clone(), group.id().clone());
                    obstacle(cx, &Party { user, client, label: String::new(), group })
                        .or_else(|| lacks_key.then(|| crate::group_keys::LACKS_KEY.to_owned()))
                }),
                (_, None) => {
                    let absence = self.absence(cx.directory, cx.now, (group.id(), user, client)).map(|why| why.cause);
                    absence.or_else(|| ending.clone().err()).or_else(|| Some("it was not in the call".into()))
                }
            };
            // One handset of a user's is enough.
            match clients.map(|clients| {
                clients.keys().filter(|it| !it.is_console()).map(|&client| cause_for(client)).min().flatten()
            }) {
                Some(None) => outcome.reached.push(user.to_string()),
                None if user == checker
                    || cx.fleet.groups.of(group.id()).any(|(_, it)| it.affiliated.contains(user)) => {}
                cause => outcome.missed.push(Missed {
                    user: user.to_string(),
                    affiliated: clients.is_some(),
                    cause: cause.flatten().unwrap_or_else(|| "not affiliated".into()),
                }),
            }
        }
        if group.state.affiliated.is_empty() && (outcome.heard || group.call.is_some()) {
            outcome.fault = Some(NOBODY_AFFILIATED.into());
        }
        outcome
    }
}

/// Whether it was passed to each vehicle at which members listen. A follower passes it to all by way of its leader.
fn vehicle_outcomes(cx: &Context, group: GroupRef, ending: &Ending) -> Vec<Outcome> {
    let outcome = |slot| {
        let leader = group.call.and_then(|call| call.vehicles.leader);
        let place = ClientId::Focus(leader.map_or(MemberIndex::Vehicle(slot), |_| MemberIndex::Upstream));
        let fault = match (ending, group.call.filter(|call| call.is_joined(place))) {
            (Err(fault), _) => Some(fault.clone()),
            (_, None) => Some("the vehicle was not in the call".to_owned()),
            (_, Some(call)) if call.floor.is_held_apart() => Some(FLOOR_KEPT.to_owned()),
            (&Ok(started), Some(call)) => shortfall(call, place, started),
        };
        let name = Id::new(format!("{} at {}", group.id(), cx.fleet.name_of(slot)));
        Outcome { far_side: true, ..Outcome::new(&name, fault) }
    };
    let listening = cx.fleet.groups.of(group.id()).filter(|(_, part)| !part.affiliated.is_empty());
    listening.map(|(slot, _)| outcome(slot)).collect()
}

/// A crew that has lately gone out of reach may be the one that most needs an evacuation.
fn lost_vehicle_outcomes(cx: &Context, group: GroupRef) -> Vec<Outcome> {
    let listens = |presence: &Presence| presence.handsets.iter().any(|handset| handset.groups.contains(group.id()));
    let is_in_reach = |user| {
        group.find_member(user).is_some_and(|member| group.state.affiliated.contains_key(&member))
            || cx.fleet.groups.of(group.id()).any(|(_, part)| part.affiliated.contains(user))
    };
    let members = group.identities.members.iter().filter(|_| cx.fleet.own.is_some());
    let last_words =
        members.filter(|user| !is_in_reach(user)).flat_map(|user| cx.fleet.users.elsewhere.last_word_of(cx.now, user));
    let names: BTreeSet<_> =
        last_words.filter(|(_, presence)| listens(presence)).map(|(vehicle, _)| &vehicle.name).collect();
    let outcome = |name| {
        let name = Id::new(format!("{} at {name}", group.id()));
        Outcome { far_side: true, ..Outcome::new(&name, Some("the vehicle is out of reach".to_owned())) }
    };
    names.into_iter().map(outcome).collect()
}

/// Why a participant was not sent all that was played from `started` on.
fn shortfall(call: &Call, client: ClientId, started: Instant) -> Option<String> {
    let participant = call.participants.get(&client)?;
    let leg = participant.media.as_ref()?.leg;
    if call.floor.link_faults().any(|(faulty, _)| faulty.0 == leg.0) {
        return Some("media do not pass to its gateway; `talkgate peers` says more".into());
    }
    let late = participant.hears_from?.checked_duration_since(started).filter(|late| !late.is_zero())?;
    Some(format!("it came into the call late, and missed the first {:.1} s", late.as_secs_f32()))
}

/// Puts the outcomes of an announcement in their final form, and on record.
pub(super) fn conclude(cx: &mut Context, title: &str, outcomes: &mut Vec<Outcome>) {
    // Each group of a patch reports its far sides.
    outcomes.sort_by(|a, b| (a.far_side, &a.group, !a.heard).cmp(&(b.far_side, &b.group, !b.heard)));
    outcomes.dedup_by(|later, earlier| later.group == earlier.group);
    // A handset that is in one call at a time has heard it through another of its groups.
    let reached: BTreeSet<_> = outcomes.iter().flat_map(|outcome| outcome.reached.clone()).collect();
    for outcome in outcomes.iter_mut().filter(|outcome| !outcome.far_side) {
        let elsewhere = outcome.missed.extract_if(.., |missed| missed.affiliated && reached.contains(&missed.user));
        outcome.reached.extend(elsewhere.map(|missed| missed.user));
        outcome.heard = !outcome.reached.is_empty();
        let fault = outcome.fault.take().unwrap_or_else(|| "no handset was sent all of it".into());
        outcome.fault = (!outcome.heard).then_some(fault);
    }
    outcomes.iter().for_each(|outcome| record(cx, title, outcome));
}

fn record(cx: &mut Context, title: &str, outcome: &Outcome) {
    let Outcome { group, fault, reached, .. } = outcome;
    let announcer = cx.directory.own_member(MemberIndex::Announcer).1.as_str();
    let missed: Vec<_> = outcome.missed.iter().filter(|missed| missed.affiliated).collect();
    let names = missed.iter().map(|missed| missed.user.as_str()).collect::<Vec<_>>().join(", ");
    let (level, result) = match fault {
        Some(fault) => (Level::Warn, format!("was not heard: {fault}")),
        None if outcome.far_side => (Level::Info, "was passed to the peer".to_owned()),
        None if missed.is_empty() => (Level::Info, format!("reached all {} affiliated", reached.len())),
        None => (Level::Warn, format!("reached {} and missed {}: {names}", reached.len(), missed.len())),
    };
    let detail = shortened(&format!("the announcement of {title} {result}"));
    let (text, user) = (format!("{group}: {detail}"), Some(announcer.to_owned()));
    let event = Event { group: Some(group.clone()), user, detail: Some(detail), ..Event::new(EventKind::Operator) };
    cx.journal.record(level, text, event);

    let of_group = fault.iter().map(|fault| (announcer, fault));
    for (user, cause) in of_group.chain(missed.iter().map(|missed| (missed.user.as_str(), &missed.cause))) {
        let why = Refusal::new(0, "10.1.1.4.6", format!("in {group}: the announcement was missed: {cause}"));
        cx.journal.floor_trouble(cx.now, user, "voice", &why);
    }
}
