//! Whatever call for help the storm has left standing is on its officer's list, and the all-clear ends it everywhere.

use std::time::Duration;

use mcptt::Core;
use mcptt::status::{AlertKind, Urgency};

use super::World;
use super::plan::{Host, Vehicle};
use super::totals::Tally;

/// A patch refuses a cancellation for 5 s after the last declaration, and a drill may just have made one.
const QUIET: Duration = Duration::from_secs(6);
const TIME_TO_SPREAD: Duration = Duration::from_millis(500);

impl World {
    pub(super) fn give_all_clear(&mut self) {
        self.advance(QUIET);
        Vehicle::all().for_each(|vehicle| self.check_list(vehicle));
        for vehicle in Vehicle::all() {
            self.acknowledge_all(vehicle);
            let now = self.now;
            // One clearing for each entry must be enough.
            for _ in self.core_of(vehicle).alerts(now) {
                // The list is read anew, since what has crossed a patch may have moved to another of its groups.
                let now = self.now;
                let Some(alert) = self.core_of(vehicle).alerts(now).into_iter().next() else { break };
                let name = alert.group.as_ref().filter(|_| self.dice.percent(50)).unwrap_or(&alert.user);
                let (user, group) = (&alert.user, alert.group.as_deref().unwrap_or("a private call"));
                self.note(format_args!("* the operator of {vehicle} clears {name}, for {user} in {group}"));
                let cleared = self.core_of(vehicle).clear(now, name);
                assert!(cleared.contains(&alert), "clearing {name} at {vehicle} leaves {alert:?}");
                cleared.iter().for_each(|_| self.judge.totals.count(Tally::Cleared));
                self.serve(Host::Gateway(vehicle));
                self.advance(TIME_TO_SPREAD);
            }
        }
        for vehicle in Vehicle::all() {
            let now = self.now;
            assert_eq!(self.core_of(vehicle).alerts(now), [], "{vehicle} has these after the all-clear");
            self.check_list(vehicle);
        }
    }

    fn acknowledge_all(&mut self, vehicle: Vehicle) {
        let (now, core) = (self.now, self.core_of(vehicle));
        let listed = core.alerts(now);
        listed.iter().for_each(|alert| drop(core.acknowledge(now, &alert.user, "the officer")));
        let acknowledged = core.alerts(now).into_iter().filter(|alert| alert.acknowledged.is_some());
        assert_eq!(acknowledged.count(), listed.len(), "{vehicle} must still list each, as acknowledged");
        self.serve(Host::Gateway(vehicle));
    }

    fn check_list(&mut self, vehicle: Vehicle) {
        let (now, core) = (self.now, self.core_of(vehicle));
        let listed = core.alerts(now);
        for group in core.groups() {
            for user in &group.alerts {
                let is_listed = listed.iter().any(|it| it.kind == AlertKind::Alert && it.user == *user);
                assert!(is_listed, "{vehicle} does not list the alert of {user} in {}", group.id);
            }
            let has_cause = listed.iter().any(|it| matches!(it.kind, AlertKind::Emergency | AlertKind::ImminentPeril));
            assert!(has_cause || group.urgency == Urgency::Normal, "{vehicle} lists no one in trouble in {}", group.id);
        }
    }

    pub(super) fn core_of(&mut self, vehicle: Vehicle) -> &mut Core {
        &mut self.gateways[vehicle.0].running().expect("the gateway has power").core
    }
}
