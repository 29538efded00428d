//! One fault at a time, in a running call on a clear network. Two seconds after it, the call must work for everyone.

use std::time::Duration;

use super::World;
use super::faults::Fault;
use super::hearing::LIMIT;
use super::packet::Traffic;
use super::plan::{Group, Host, Role, User};
use super::totals::Tally;

const DRILLS: usize = 3;

/// How often someone talks while a drill waits, so that the call outlasts its hang time.
const CHATTER: Duration = Duration::from_secs(4);

/// A handset refreshes its registration sooner, which puts it in contact from wherever it is.
const LONGEST_WAIT: Duration = Duration::from_secs(100);

impl World {
    pub(super) fn drill(&mut self) {
        let group = self.dice.pick(Group::standing()).expect("the sites have groups");
        self.note(format_args!("* the drills begin in {group}"));
        for _ in 0..DRILLS {
            let user = self.dice.pick(self.members_present(group)).expect("every group keeps three members");
            // A broadcast rightly ends when its caller is lost.
            if self.broadcaster_in(group) == Some(user) {
                continue;
            }
            let drill = self.dice.of([Self::drill_reboot, Self::drill_fade, Self::drill_move, Self::drill_rebinding]);
            if drill(self, user, group).is_some() {
                self.await_contact(user, group);
                self.call_roll(group, Some(user));
                self.call_roll(group, None);
                self.judge.totals.count(Tally::Drills);
            }
        }
        self.drill_link(group);
    }

    fn broadcaster_in(&mut self, group: Group) -> Option<User> {
        let calls = self.gateways[group.0.0].running()?.core.calls(self.now);
        User::named(&calls.iter().find(|call| call.broadcast && call.group == Some(group.id()))?.initiator)
    }

    fn drill_reboot(&mut self, user: User, _: Group) -> Option<()> {
        self.allow(Fault::Reboots)?;
        let duration = self.dice.millis(100..3000);
        self.reboot(user, Some(duration));
        Some(())
    }

    fn drill_fade(&mut self, user: User, group: Group) -> Option<()> {
        self.allow(Fault::Fades)?;
        let (handset, gateway, duration) =
            (Host::Handset(user), Host::Gateway(user.home()), self.dice.millis(500..45_000));
        self.cut(handset, gateway, &Traffic::ALL, duration);
        self.cut(gateway, handset, &Traffic::ALL, duration);
        self.fade_ends(user, duration);
        // The re-INVITE that tells of it fails, and so the gateway gives the handset up.
        if self.dice.percent(50) {
            let (other, line) = self.some_talker(group, |other| other != user);
            self.change_call(other, line, super::radio::Kind::Emergency);
        }
        Some(())
    }

    fn drill_move(&mut self, user: User, _: Group) -> Option<()> {
        self.relocate(user)
    }

    fn drill_rebinding(&mut self, user: User, _: Group) -> Option<()> {
        self.rebind(user)
    }

    /// Returns 2 s after the handset is signed in, affiliated and in contact, or after its user has picked up.
    fn await_contact(&mut self, user: User, group: Group) {
        let (began, mut chatter, mut ready) = (self.now, self.now, self.now);
        loop {
            let radio = &self.radios[user.0];
            let contact = self.in_contact_since(user, group).filter(|_| radio.service.is_settled(self.now));
            let picks_up = radio.lines_in(group).filter_map(|(_, line)| line.picks_up_at()).max();
            ready = ready.max(contact.map_or(self.now, |since| since.min(self.now))).max(picks_up.unwrap_or(ready));
            if ready + LIMIT <= self.now {
                return;
            }
            assert!(self.now < began + LONGEST_WAIT, "{user} cannot get back into service");
            if chatter <= self.now && ready == self.now {
                chatter = self.now + CHATTER;
                let (other, line) = self.some_talker(group, |other| other != user);
                self.with_radio(other, |radio, now| radio.press(now, line, Duration::from_millis(200), false));
            }
            self.advance(Duration::from_millis(100));
        }
    }

    /// A group that is patched to a peer's keeps a floor of its own when the link, or only its media, is cut.
    fn drill_link(&mut self, group: Group) -> Option<()> {
        self.allow(Fault::Links)?;
        let (own, far) = (group.0, group.0.next());
        let patch = Group(far, Role::Patch);
        let joined = Group::standing().any(|it| self.judge.is_joined(it));
        let crew: Vec<_> = self.members_present(group).into_iter().filter(|user| user.home() == own).collect();
        if joined || crew.len() < 2 {
            return None;
        }
        self.make_patch(patch, vec![Group(far, group.1), group])?;
        self.advance(Duration::from_millis(500));
        self.call_roll(group, None);
        let kinds = if self.dice.percent(50) { &Traffic::ALL[..] } else { &[Traffic::Floor, Traffic::Voice] };
        let duration = LIMIT + Duration::from_millis(1500);
        self.cut(Host::Gateway(own), Host::Gateway(far), kinds, duration);
        self.cut(Host::Gateway(far), Host::Gateway(own), kinds, duration);
        self.advance(LIMIT);
        self.call_roll_among(crew, group, None);
        self.judge.totals.count(Tally::LinkDrills);
        self.advance(Duration::from_secs(1));
        Some(())
    }
}
