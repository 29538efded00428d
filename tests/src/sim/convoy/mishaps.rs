//! What happens to handsets and to the links between gateways.

use std::time::Duration;

use super::World;
use super::faults::Fault;
use super::packet::Traffic;
use super::plan::{Host, User, Vehicle};
use super::radio::{MEDIA_KEEP_ALIVE, Move, Rebinding};
use super::totals::Tally;

/// So that every group keeps three members.
const MOST_GONE: usize = 2;

impl World {
    pub(super) fn lose_coverage(&mut self, user: User) -> Option<()> {
        self.allow(Fault::Fades)?;
        let duration = self.outage_length();
        self.cut_some_way(Host::Handset(user), Host::Gateway(user.home()), &Traffic::ALL, duration);
        self.fade_ends(user, duration);
        Some(())
    }

    /// The handset notices that it is back after `duration`, or does not.
    pub(super) fn fade_ends(&mut self, user: User, duration: Duration) {
        self.judge.totals.count(Tally::Fades);
        self.with_radio(user, |radio, now| radio.regain_coverage(now + duration));
    }

    pub(super) fn partition(&mut self, user: User) -> Option<()> {
        let other = self.dice.pick(Vehicle::all().filter(|&other| other != user.home()))?;
        let kinds: &[Traffic] = match self.allow(Fault::Links).map(|()| self.dice.below(6)) {
            Some(0) => &[Traffic::Sip],
            Some(1) => &[Traffic::Floor],
            Some(2) => &[Traffic::Voice],
            Some(3) => &[Traffic::Floor, Traffic::Voice],
            _ => &Traffic::ALL,
        };
        self.judge.totals.count(if kinds == Traffic::ALL { Tally::Partitions } else { Tally::PartialCuts });
        let duration = self.outage_length();
        self.cut_some_way(Host::Gateway(user.home()), Host::Gateway(other), kinds, duration);
        Some(())
    }

    pub(super) fn vanish(&mut self, user: User) -> Option<()> {
        self.allow(Fault::Reboots)?;
        let absent = self.radios.iter().filter(|radio| !radio.is_on(self.now)).count();
        let duration = Some(self.dice.millis(500..15_000)).filter(|_| absent >= MOST_GONE || self.dice.percent(80));
        self.reboot(user, duration);
        Some(())
    }

    /// With no `duration` the handset is gone for good.
    pub(super) fn reboot(&mut self, user: User, duration: Option<Duration>) {
        let keeps_ports = self.dice.percent(50);
        self.note(format_args!("* {user} loses power, is back after {duration:.1?}, keeps its ports: {keeps_ports}"));
        self.judge.totals.count(Tally::Reboots);
        self.disturb(user, duration.unwrap_or_default());
        self.network.drop_retransmissions(self.now, Host::Handset(user));
        self.with_radio(user, |radio, now| radio.reboot(duration.map(|duration| now + duration), keeps_ports));
    }

    pub(super) fn relocate(&mut self, user: User) -> Option<()> {
        self.allow(Fault::Moves)?;
        let change = self.dice.of([Move::SipPort, Move::MediaPorts, Move::Address, Move::Transport]);
        if change == Move::Transport {
            self.allow(Fault::Tcp)?;
        }
        self.note(format_args!("* {user} changes its {change:?}"));
        self.judge.totals.count(Tally::Moves);
        self.disturb(user, Duration::ZERO);
        self.with_radio(user, |radio, now| radio.relocate(now, change));
        Some(())
    }

    pub(super) fn rebind(&mut self, user: User) -> Option<()> {
        self.allow(Fault::Nats)?;
        let rebinding = self.dice.of([Rebinding::Sip, Rebinding::Media, Rebinding::Both]);
        self.note(format_args!("* the NAT of {user} changes its ports: {rebinding:?}"));
        self.judge.totals.count(Tally::Rebindings);
        self.disturb(user, MEDIA_KEEP_ALIVE);
        self.with_radio(user, |radio, now| radio.rebind(now, rebinding));
        Some(())
    }

    pub(super) fn allow(&self, fault: Fault) -> Option<()> {
        self.plan.faults.has(fault).then_some(())
    }

    fn disturb(&mut self, user: User, duration: Duration) {
        self.contact.fail(Host::Handset(user), Host::Gateway(user.home()), self.now + duration);
    }

    /// It ends with the storm at the latest.
    fn outage_length(&mut self) -> Duration {
        let range = if self.dice.percent(70) { 500..10_000 } else { 10_000..45_000 };
        self.dice.millis(range).min(self.storm_ends().saturating_duration_since(self.now))
    }

    /// In both directions or in one.
    fn cut_some_way(&mut self, one: Host, other: Host, kinds: &[Traffic], duration: Duration) {
        let ways = self.dice.of([[true, true], [true, true], [true, false], [false, true]]);
        for ((from, to), _) in [(one, other), (other, one)].into_iter().zip(ways).filter(|&(_, is_cut)| is_cut) {
            self.cut(from, to, kinds, duration);
        }
    }

    pub(super) fn cut(&mut self, from: Host, to: Host, kinds: &[Traffic], duration: Duration) {
        self.note(format_args!("* no {kinds:?} passes from {from} to {to} for {duration:.1?}"));
        kinds.iter().for_each(|&traffic| self.network.cut(from, to, traffic, self.now + duration));
        self.contact.fail(from, to, self.now + duration);
    }
}
