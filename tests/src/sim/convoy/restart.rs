//! A gateway stops without warning, and starts again. What it has acknowledged must survive.

use std::time::Duration;

use super::World;
use super::gateway::Outage;
use super::network::LONGEST_DELAY;
use super::plan::{Group, Host, User, Vehicle};
use super::totals::Tally;

impl World {
    pub(super) fn stop_gateway(&mut self, user: User) -> Option<()> {
        let vehicle = user.home();
        self.gateways[vehicle.0].running()?;
        // Around the time that something is stored and acknowledged.
        if self.dice.percent(50) {
            self.affiliate(user);
            let wait = self.dice.millis(1..150);
            self.advance(wait);
        }
        let outage = self.dice.of([Outage::Crash, Outage::Crash, Outage::PowerCut, Outage::EmptyDisk]);
        let duration = LONGEST_DELAY
            + if self.dice.percent(60) { self.dice.millis(1..2000) } else { self.dice.millis(2000..12_000) };
        self.stop_for(vehicle, outage, duration);
        Some(())
    }

    pub(super) fn stop_for(&mut self, vehicle: Vehicle, outage: Outage, duration: Duration) {
        let is_kept = self.gateways[vehicle.0].stop(outage, self.now + duration);
        self.note(format_args!("* {vehicle} stops for {duration:.1?}: {outage:?}, batch kept: {is_kept:?}"));
        match is_kept {
            Some(true) => self.judge.stored_batch(vehicle),
            Some(false) => self.judge.totals.count(Tally::LostBatches),
            None => {}
        }
        self.contact.stop(vehicle, self.now + duration);
        self.hearing.forget(vehicle);
        for user in User::all().filter(|user| user.home() == vehicle) {
            self.with_radio(user, |radio, now| radio.lose_connection(now, outage == Outage::Crash));
        }
        self.judge.stopped(vehicle, outage == Outage::EmptyDisk);
        self.serve(Host::Gateway(vehicle));
    }

    pub(super) fn restarted(&mut self, vehicle: Vehicle, outage: Outage) {
        self.judge.totals.count(if outage == Outage::EmptyDisk { Tally::EmptyRestarts } else { Tally::Restarts });
        if outage == Outage::EmptyDisk {
            self.letters.note_empty_disk(vehicle);
        }
        for user in User::all().filter(|user| user.home() == vehicle) {
            self.with_radio(user, |radio, now| radio.lose_connection(now, false));
        }
        let core = &self.gateways[vehicle.0].running().expect("it has just started").core;
        let (users, patches) = (core.users(self.now), core.patches());
        // A removal that was not yet stored is undone, as the operator can see.
        for patch in patches {
            let groups = patch.groups.iter().filter_map(|id| Group::named(id)).collect();
            self.judge.joined(Group::named(&patch.id).expect("no one has made this patch"), groups);
        }
        for restored in users.into_iter().filter(|it| it.id != vehicle.visitor_id()) {
            let user = User::named(&restored.id).expect("the site has no such user");
            // A move that was not yet stored is undone, so the handset has to be served on its new flow again.
            let addresses: Vec<_> = restored.clients.iter().filter_map(|client| client.address.parse().ok()).collect();
            self.radios[user.0].note_known_at(&addresses);
            if outage == Outage::EmptyDisk {
                let delay = self.dice.millis(1..8000);
                self.with_radio(user, |radio, now| radio.service.forget(now + delay));
                // The gateway cannot take back a notice that it no longer knows of.
                self.radios[user.0].believes_inside = false;
            } else if let Some(groups) = self.radios[user.0].service.acknowledged(self.now) {
                assert!(!restored.clients.is_empty(), "{vehicle} has lost the registration of {user}");
                for group in groups.iter().filter(|group| group.members().contains(&user)) {
                    let is_kept = restored.clients.iter().any(|client| client.affiliations.contains(&group.id()));
                    assert!(is_kept, "{vehicle} has lost {user} from {group}");
                }
                self.judge.totals.count(Tally::Survivors);
            }
        }
    }
}
