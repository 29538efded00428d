//! A chief calls some of the crew together. They must hear each other through a fault, and no one else may.

use std::time::Duration;

use mcptt::status::{Call, CallKind};

use super::World;
use super::faults::Fault;
use super::gateway::Outage;
use super::plan::{Group, Host, Role, User, Vehicle};
use super::radio::{Kind, Target};
use super::totals::Tally;

/// For a peer's handset that is heard again to be invited, and for its user to pick up. One on TCP is not heard until
/// it connects.
const RETURNING: Duration = Duration::from_secs(6);
/// The same, after it has signed on.
const GATHERING: Duration = Duration::from_secs(8);

impl World {
    pub(super) fn drill_adhoc_call(&mut self) -> Option<()> {
        let is_ready =
            |user: &User| self.radios[user.0].service.is_settled(self.now) && self.radios[user.0].is_on(self.now);
        // A call that no one can be invited to ends at once.
        let can_answer = |group: Group, user: User| {
            user.home() == group.0 && user != group.0.crew(0) && self.contact.reachable(user).is_some()
        };
        let ready = Vehicle::all().map(|at| Group(at, Role::Adhoc)).filter(|&group| {
            group.members().iter().all(is_ready) && group.members().iter().any(|&user| can_answer(group, user))
        });
        let group = self.dice.pick(ready.collect::<Vec<_>>())?;
        let (at, chief) = (group.0, group.0.crew(0));
        let kind = self.dice.of([Kind::Plain, Kind::Plain, Kind::Emergency]);
        self.place_call(chief, kind, Target::Group(group), false);
        self.advance(GATHERING);
        let call = self.adhoc_call(at);
        // Criteria do not reach a peer's user.
        let members: Vec<_> =
            group.members().into_iter().filter(|it| call.criteria.is_none() || it.home() == at).collect();
        self.require_together(group, &members);

        let user = self.dice.pick(members.iter().copied())?;
        let duration = self.dice.millis(500..3000);
        if self.dice.percent(50) && self.allow(Fault::Reboots).is_some() {
            self.reboot(user, Some(duration));
        } else {
            self.stop_for(user.home(), Outage::Crash, duration);
        }
        self.advance(duration + GATHERING);
        self.require_together(group, &members);

        let (now, id) = (self.now, call.group?);
        let is_listed = self.core_of(at).alerts(now).iter().any(|it| it.group.as_ref() == Some(&id));
        assert_eq!(is_listed, kind == Kind::Emergency, "whether {at} lists an emergency in {id}");
        self.core_of(at).clear(now, &id);
        self.core_of(at).hang_up(now, &id);
        self.serve(Host::Gateway(at));
        self.advance(Duration::from_secs(1));
        Some(())
    }

    fn adhoc_call(&mut self, at: Vehicle) -> Call {
        let now = self.now;
        let call = self.core_of(at).calls(now).into_iter().find(|call| call.kind == CallKind::Adhoc);
        call.unwrap_or_else(|| panic!("{at} has no ad hoc call"))
    }

    /// Everyone hears a talker, unless the handset is out of contact. Then the gateway must say that it is missing.
    fn require_together(&mut self, group: Group, members: &[User]) {
        if members.iter().any(|&user| self.contact.reachable(user).is_some_and(|since| since + RETURNING > self.now)) {
            self.advance(RETURNING);
        }
        let call = self.adhoc_call(group.0);
        let is_in_contact = |&user: &User| {
            self.radios[user.0].service.is_settled(self.now)
                && [self.in_contact_since(user, group), self.contact.reachable(user)]
                    .iter()
                    .all(|since| since.is_some_and(|since| since + RETURNING <= self.now))
        };
        for user in members {
            let is_accounted_for =
                call.participants.contains(&user.id()) != call.missing.iter().any(|it| it.user == user.id());
            assert!(is_accounted_for, "{user} must be either in the ad hoc call or missing from it: {call:?}");
        }
        let present: Vec<_> = members.iter().copied().filter(is_in_contact).collect();
        if present.len() > 1 {
            self.call_roll_among(present, group, None);
            self.judge.totals.count(if call.criteria.is_some() { Tally::AdhocByCriteria } else { Tally::AdhocByList });
        }
    }
}
