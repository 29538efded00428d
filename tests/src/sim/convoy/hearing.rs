//! No handset is left deaf: one that is signed in, affiliated and in contact hears its group's call within 2 s, or
//! its gateway gives a reason that is true.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcptt::status::AbsenceReason;

use super::World;
use super::plan::{Group, Role, User, Vehicle};
use super::totals::Tally;

pub(super) const LIMIT: Duration = Duration::from_secs(2);

/// How often the rule is checked.
const SWEEP: Duration = Duration::from_millis(100);

/// How long a reason that was true is taken to hold, which saves asking at every sweep.
const REASON_HOLDS: Duration = Duration::from_millis(400);

/// More packets than can be under way to one listener.
const MOST_IN_FLIGHT: u32 = 10;

pub(super) struct Hearing {
    /// `None` once everyone is leaving.
    pub(super) next_sweep: Option<Instant>,
    /// The session identity of each group's call, and when it was first seen.
    calls: BTreeMap<Group, (String, Instant)>,
    last_seen: BTreeMap<Group, Instant>,
    members: Vec<Member>,
}

#[derive(Clone, Copy)]
struct Member {
    user: User,
    group: Group,
    /// Since when it has been owed a place in the call, and has had neither that nor a reason.
    out_since: Option<Instant>,
    /// Whether it is owed a place and has one.
    is_in: bool,
    /// The voice that others have been sent since it last heard any.
    missed: Option<Missed>,
    /// It has had a place in this call, which its gateways have had no chance to forget.
    has_joined: bool,
}

#[derive(Clone, Copy)]
struct Missed {
    first: Instant,
    last: Instant,
    packets: u32,
    best_mode: u8,
}

impl Hearing {
    pub(super) fn new(now: Instant) -> Self {
        let member =
            |user, group| Member { user, group, out_since: None, is_in: false, missed: None, has_joined: false };
        let members = User::all().flat_map(|user| user.groups().map(move |group| member(user, group))).collect();
        Self { next_sweep: Some(now), calls: BTreeMap::new(), last_seen: BTreeMap::new(), members }
    }

    /// The user has heard a packet in a group, or the network has lost one of any group.
    pub(super) fn settle(&mut self, user: User, group: Option<Group>) {
        let is_meant = |it: &&mut Member| it.user == user && group.is_none_or(|group| group == it.group);
        self.members.iter_mut().filter(is_meant).for_each(|member| member.missed = None);
    }

    pub(super) fn forget(&mut self, vehicle: Vehicle) {
        for member in self.members.iter_mut().filter(|it| it.user.home() == vehicle || it.group.0 == vehicle) {
            member.has_joined = false;
        }
    }
}

impl World {
    pub(super) fn require_hearing(&mut self) {
        self.hearing.next_sweep = Some(self.now + SWEEP);
        self.follow_calls();
        for index in 0..self.hearing.members.len() {
            self.hearing.members[index] = self.check(self.hearing.members[index]);
        }
    }

    /// A gateway has passed a packet straight on to a listener in `group`, so the others whom it serves are owed it.
    pub(super) fn note_voice(&mut self, at: Vehicle, group: Group, talker: User) {
        let (now, mode) = (self.now, self.radios[talker.0].last_mode);
        // A talker who is not in contact cannot have been asked for a lower mode.
        let crossed = Vehicle::all().filter(|_| self.judge.is_joined(group));
        let links = crossed.filter_map(|vehicle| self.contact.of_link(vehicle, vehicle.next()));
        let contact = self.in_contact_since(talker, group).map(|own| links.fold(own, Instant::max));
        let was_asked = contact.is_some_and(|since| since + LIMIT <= now);
        let is_owed = |it: &&mut Member| it.is_in && it.group == group && (at == it.user.home() || at == group.0);
        let can_hear = |it: &&mut Member| it.user != talker && (was_asked || self.radios[it.user.0].has_mode(mode));
        for member in self.hearing.members.iter_mut().filter(is_owed).filter(can_hear) {
            let missed = member.missed.get_or_insert(Missed { first: now, last: now, packets: 0, best_mode: mode });
            missed.packets += u32::from(missed.last < now);
            (missed.last, missed.best_mode) = (now, mode.max(missed.best_mode));
        }
    }

    fn follow_calls(&mut self) {
        let mut earlier = std::mem::take(&mut self.hearing.calls);
        for call in self.gateways.iter_mut().filter_map(|it| it.running()).flat_map(|it| it.core.calls(self.now)) {
            let Some(group) = call.group.as_deref().and_then(Group::named).filter(|_| !call.ending) else { continue };
            let same = earlier.remove(&group).filter(|(session, _)| *session == call.session);
            if same.is_none() {
                self.hearing.members.iter_mut().filter(|it| it.group == group).for_each(|it| it.has_joined = false);
            }
            self.hearing.last_seen.insert(group, self.now);
            self.hearing.calls.insert(group, same.unwrap_or((call.session, self.now)));
        }
    }

    /// From when all that lies between the handset and the group's gateway has worked. It may be in the future.
    pub(super) fn in_contact_since(&self, user: User, group: Group) -> Option<Instant> {
        let radio = &self.radios[user.0];
        let link = self.contact.of_link(user.home(), group.0);
        (radio.is_on(self.now) && radio.has_settled_in())
            .then(|| self.contact.of_handset(user))
            .map(|own| link.map_or(own, |it| it.max(own)))
    }

    /// Whether the handset and its gateway agree that it is in the group's call.
    pub(super) fn is_in_call(&self, user: User, group: Group) -> bool {
        self.radios[user.0].lines_in(group).any(|(_, line)| line.is_in_call() && self.judge.has_joined(user, line))
    }

    fn check(&mut self, member: Member) -> Member {
        let (Member { user, group, .. }, now) = (member, self.now);
        let idle = Member { out_since: None, is_in: false, missed: None, ..member };
        if !self.radios[user.0].service.acknowledged(now).is_some_and(|groups| groups.contains(&group)) {
            return Member { has_joined: false, ..idle };
        }
        let Some(contact) = self.in_contact_since(user, group).filter(|&since| since <= now) else { return idle };
        let began = self.hearing.calls.get(&group).map(|&(_, began)| began);
        let is_in = began.is_some() && self.is_in_call(user, group);
        // Leaving one call is no refusal of the next, once the gateway must have heard of it.
        // A crash may yet bring back a call that has only just ended.
        let over =
            self.hearing.last_seen.get(&group).map_or(now, |&seen| if seen + LIMIT < now { now } else { self.start });
        let is_back = || self.line_in(user, group).is_some_and(|line| !self.radios[user.0].lines[line].is_disowned);
        let next = began.map_or(over, |began| if is_back() { now } else { began });
        self.radios[user.0].left.retain(|&own, &mut at| own != group || at.max(contact) + LIMIT > next);
        if is_in && !self.radios[user.0].left.contains_key(&group) {
            if let Some(missed) = member.missed.filter(|missed| missed.first + SWEEP < now) {
                let Err(said) = self.explain(member) else { return Member { is_in, has_joined: true, ..idle } };
                let is_deaf = missed.packets > MOST_IN_FLIGHT && missed.first + LIMIT < missed.last;
                let clock = || self.judge.clock(missed.first);
                assert!(!is_deaf, "{user} has heard nothing of {group} since {}, and `why` says {said:?}", clock());
            }
            return Member { out_since: None, is_in, has_joined: true, ..member };
        }
        let radio = &self.radios[user.0];
        if radio.left.contains_key(&group) || radio.lines_in(group).any(|(_, line)| line.is_calling()) {
            return Member { has_joined: false, ..idle };
        }
        let Some(began) = began else { return idle };
        let since = member.out_since.unwrap_or(now).max(began).max(contact);
        if now < since {
            return Member { out_since: Some(since), ..idle };
        }
        let Err(said) = self.explain(idle) else { return Member { out_since: Some(now + REASON_HOLDS), ..idle } };
        let clock = || self.judge.clock(since);
        assert!(
            now < since + LIMIT,
            "{user} has been out of the call of {group} since {}, and `why` says {said:?}",
            clock()
        );
        Member { out_since: Some(since), ..idle }
    }

    /// Asks the handset's gateway and the group's. If neither gives a reason that is true, returns what they say.
    fn explain(
        &mut self,
        Member { user, group, has_joined, missed, .. }: Member,
    ) -> Result<(), Vec<(AbsenceReason, String)>> {
        let gateways = [Some(user.home()), Some(group.0).filter(|&owner| owner != user.home())];
        let mut absences = Vec::new();
        for vehicle in gateways.into_iter().flatten() {
            let core = &self.gateways[vehicle.0].running().expect("a handset is in contact with it").core;
            absences.extend(core.absences(self.now, &user.id()));
        }
        absences.retain(|absence| Group::named(&absence.group).is_some_and(|it| it.as_joined_by(user) == group));
        let (radio, began) = (&self.radios[user.0], self.hearing.calls[&group].1);
        let is_true = |reason| match reason {
            AbsenceReason::Ringing => {
                radio.lines_in(group).any(|(_, line)| line.picks_up_at().is_some())
                    || radio.ignored.get(&group).is_some_and(|&at| began <= at + SWEEP)
            }
            AbsenceReason::Media => missed.is_some_and(|missed| !radio.has_mode(missed.best_mode)),
            AbsenceReason::NotJoined => group.1 == Role::Chat && !has_joined,
            // The sites have room for all, the handset has not refused, and it and the link are known to work.
            _ => false,
        };
        if !absences.iter().any(|absence| is_true(absence.reason)) {
            return Err(absences.into_iter().map(|absence| (absence.reason, absence.cause)).collect());
        }
        self.judge.totals.count(Tally::Explained);
        Ok(())
    }
}
