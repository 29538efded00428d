//! Users cross the edge of an alert area, and take each other's gateways' aliases. After the storm each handset must
//! believe what its gateway does, and no alias may have two holders.

use std::time::Duration;

use mcptt::config::{Alias, Area, Right};
use mcptt::geo::Standing;

use super::World;
use super::plan::{User, Vehicle};
use super::totals::Tally;
use crate::sim::Site;

/// Calls for help are made from its centre.
const AREA: &str = "circle 45,90 500";
/// A peer's alias takes a PUBLISH and a SUBSCRIBE, and the answer to each waits for a disk that may be slow.
const TIME_TO_SPREAD: Duration = Duration::from_millis(1500);

fn command_of(vehicle: Vehicle) -> String {
    format!("sip:command@{vehicle}")
}

pub(super) fn add_to(site: &mut Site, vehicle: Vehicle) {
    site.0.areas.push(Area::new("collapse zone", AREA.parse().expect("it is a shape"), None));
    let users = User::all().map(User::id).collect();
    site.0.aliases.push(Alias { id: command_of(vehicle), users, max_activations: Some(1), allow_takeover: true });
    site.set_right(&vehicle.crew(0).to_string(), Right::TakeoverFunctionalAliasOtherUser, true);
}

impl World {
    fn walk_to(&mut self, user: User, is_inside: bool) {
        self.note(format_args!("* {user} is {} the area", if is_inside { "inside" } else { "outside" }));
        self.with_radio(user, |radio, now| radio.report_position(now, if is_inside { 45.001 } else { 45.01 }, 90.0));
    }

    pub(super) fn walk(&mut self, user: User) -> Option<()> {
        let is_inside = self.dice.percent(50);
        self.walk_to(user, is_inside);
        Some(())
    }

    pub(super) fn change_aliases(&mut self, user: User) -> Option<()> {
        let aliases: Vec<_> = Vehicle::all().filter(|_| self.dice.percent(50)).map(command_of).collect();
        self.note(format_args!("* {user} asks for {aliases:?}"));
        self.with_radio(user, |radio, now| radio.ask_for_aliases(now, &aliases, true));
        Some(())
    }

    /// A peer's alias holds a subscription.
    pub(super) fn give_up_aliases(&mut self) {
        for user in self.present() {
            self.with_radio(user, |radio, now| radio.ask_for_aliases(now, &[], false));
        }
    }

    /// The subscriptions at a gateway for peers' aliases that handsets had when they went for good.
    pub(super) fn aliases_of_the_absent(&mut self, at: Vehicle) -> usize {
        let present = self.present();
        let is_across = |owner: Vehicle, user: &User| owner != user.home() && [owner, user.home()].contains(&at);
        let count =
            |owner| self.commanders(owner).iter().filter(|it| !present.contains(it) && is_across(owner, it)).count();
        Vehicle::all().map(count).sum()
    }

    /// Those whose own gateways have them under the alias.
    fn commanders(&mut self, owner: Vehicle) -> Vec<User> {
        let (now, alias) = (self.now, command_of(owner));
        let has_it =
            |user: &User| self.core_of(user.home()).user(now, &user.id()).is_some_and(|it| it.aliases.contains(&alias));
        User::all().filter(has_it).collect()
    }

    pub(super) fn drill_roles(&mut self) {
        for user in self.present() {
            let now = self.now;
            for placing in self.core_of(user.home()).placings(now, &user.id()) {
                let believed = if self.radios[user.0].believes_inside { Standing::Inside } else { Standing::Outside };
                let agrees = [believed, Standing::Unknown].contains(&placing.standing);
                assert!(agrees, "after the faults, {user} believes that it is {believed:?}, and has {placing:?}");
            }
        }
        let walker = self.dice.pick(self.present()).expect("most handsets stay");
        for is_inside in [true, false] {
            self.walk_to(walker, is_inside);
            self.advance(TIME_TO_SPREAD);
            assert_eq!(self.radios[walker.0].believes_inside, is_inside, "{walker} is not told where it is");
            self.judge.totals.count(Tally::AreaNotices);
        }
        for owner in Vehicle::all() {
            let holders = self.commanders(owner);
            assert!(holders.len() <= 1, "after the faults, {holders:?} all hold the alias of {owner}");
            let chief = owner.next().crew(0);
            if self.present().contains(&chief) {
                self.with_radio(chief, |radio, now| radio.ask_for_aliases(now, &[command_of(owner)], true));
                self.advance(TIME_TO_SPREAD);
                assert_eq!(self.commanders(owner), [chief], "after {chief} has taken over the alias of {owner}");
                self.judge.totals.count(Tally::AliasesAcross);
            }
        }
    }
}
