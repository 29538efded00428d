//! The operator changes the site, and every handset must come to know the versions of its documents that a GET would give.

use std::time::Duration;

use mcptt::config::{Group, Member, Right};

use super::World;
use super::gateway::Outage;
use super::plan::{Host, User, Vehicle};
use super::totals::Tally;
use crate::sim::documents::served_versions;

const PROMISE: Duration = Duration::from_secs(2);
const DOWNTIME: Duration = Duration::from_secs(1);
/// A handset on TCP has to connect and register again first.
const RECONNECTING: Duration = Duration::from_secs(3);

impl Vehicle {
    /// A group that comes and goes, and that nobody calls.
    pub(super) fn staging_id(self) -> String {
        format!("sip:staging@{self}")
    }
}

impl World {
    pub(super) fn edit_site(&mut self, user: User) -> Option<()> {
        self.judge.totals.count(Tally::SiteEdits);
        self.change_site(user.home());
        Some(())
    }

    /// A gateway that has no power finds the change when it starts.
    fn change_site(&mut self, vehicle: Vehicle) {
        let crew = User::all().filter(|user| user.home() == vehicle);
        let members: Vec<_> = crew.filter(|_| self.dice.percent(40)).map(|user| Member::new(&user.id())).collect();
        let ids: Vec<_> = members.iter().map(|member| &member.id).collect();
        self.note(format_args!("* the operator of {vehicle} changes a right, and gives staging the members {ids:?}"));
        self.change_keys(vehicle);
        let gateway = &mut self.gateways[vehicle.0];
        gateway.config.groups.retain(|group| group.id != vehicle.staging_id());
        gateway
            .config
            .groups
            .extend((!members.is_empty()).then(|| Group { members, ..Group::new(&vehicle.staging_id()) }));
        let user = self.dice.below(gateway.config.users.iter().filter(|it| it.id != vehicle.visitor_id()).count());
        let (rights, right) = (&mut gateway.config.users[user].rights, Right::RequestAffiliatedGroups);
        *rights = rights.with(right, !rights.allows(right));
        self.reload(vehicle);
    }

    pub(super) fn reload(&mut self, vehicle: Vehicle) {
        let gateway = &mut self.gateways[vehicle.0];
        let config = gateway.config.clone();
        if let Some(running) = gateway.running() {
            let prepared = running.core.site_in_use().prepare_reload(config).expect("the change needs no restart");
            assert!(running.core.begin_reload(self.now, prepared));
            self.serve(Host::Gateway(vehicle));
        }
    }

    pub(super) fn require_current_documents(&self, user: User, when: &str) {
        let following = &self.radios[user.0].following;
        let served = served_versions(&self.gateways[user.home().0].config, &user.id(), &following.paths);
        assert_eq!(following.versions, served, "{when}, {user} does not know of its documents");
    }

    pub(super) fn drill_documents(&mut self) {
        // The last drill may have restarted a gateway.
        self.advance(RECONNECTING);
        let vehicle = self.dice.pick(Vehicle::all()).expect("there are vehicles");
        let crew: Vec<_> = self.present().into_iter().filter(|user| user.home() == vehicle).collect();
        self.change_site(vehicle);
        self.advance(PROMISE);
        for &user in &crew {
            self.require_current_documents(user, "2 s after a reload");
            self.judge.totals.count(Tally::Told);
        }

        // Nobody is to hear anything more.
        self.hearing.next_sweep = None;
        let outage = self.dice.of([Outage::Crash, Outage::PowerCut]);
        self.stop_for(vehicle, outage, DOWNTIME);
        self.change_site(vehicle);
        self.advance(DOWNTIME + RECONNECTING);
        for user in crew.into_iter().filter(|user| self.radios[user.0].is_reachable_after(outage)) {
            self.require_current_documents(user, "after a restart");
            self.judge.totals.count(Tally::ToldAfterRestart);
        }
    }
}
