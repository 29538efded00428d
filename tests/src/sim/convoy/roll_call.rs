//! The operator's roll call, which one member answers by a press.

use std::time::Duration;

use mcptt::roll_call::{Action, Order, RollCall, State};
use mcptt::status::AlertKind;

use super::World;
use super::plan::{Group, Host};
use super::totals::Tally;

impl World {
    /// It is silent, since announcements have a drill of their own.
    pub(super) fn drill_roll_call(&mut self) {
        let group = self.dice.pick(Group::standing()).expect("the sites have groups");
        let (talker, _) = self.some_talker(group, |_| true);
        self.note(format_args!("* the operator calls the roll of {group}, and {talker} answers"));
        let id = self.order_roll_call(group, Action::Start);
        let stands = |world: &mut Self, kind| {
            let now = world.now;
            !world.core_of(group.0).alerts_where(now, Some(&talker.id()), Some(kind)).is_empty()
        };
        // A radio that calls for help may press by itself, so its press is no answer.
        let was_in_trouble = stands(self, AlertKind::Emergency) || stands(self, AlertKind::Alert);
        let was_stuck = stands(self, AlertKind::StuckButton);
        self.call_roll(group, Some(talker));
        // A stuck button counts when it is let go, and in another's broadcast that comes only after an emergency.
        let press_counts = !(was_in_trouble || (was_stuck && stands(self, AlertKind::Emergency)));
        self.order_roll_call(group, Action::End);

        let now = self.now;
        let core = self.core_of(group.0);
        let roll = RollCall::gather(|after| core.roll_call(now, &id, after.as_deref()).ok_or(())).expect("it is kept");
        for user in self.members_present(group) {
            let state = roll.members.iter().find(|it| it.user == user.id()).map(|it| it.state);
            let expected = if user == talker && press_counts { State::Answered } else { State::Missing };
            assert_eq!(state, Some(expected), "the roll call of {group} is wrong about {user}");
        }
        if press_counts {
            self.judge.totals.count(Tally::Accounted);
        }
        self.advance(Duration::from_millis(100));
    }

    fn order_roll_call(&mut self, group: Group, action: Action) -> String {
        let (now, mut order) = (self.now, Order::new(&group.id(), action));
        order.silent = true;
        let receipt = self.core_of(group.0).order_roll_call(now, &order).expect("the group has a roll call");
        self.serve(Host::Gateway(group.0));
        receipt.id
    }
}
