//! Short messages. One that a gateway has accepted in the storm must arrive in the end, and only where it was sent. In
//! the calm one must arrive once, through a fade or a restart, and so must its reports.

use std::time::Duration;

use super::World;
use super::faults::Fault;
use super::gateway::Outage;
use super::packet::Traffic;
use super::plan::{Group, Host, User, Vehicle};
use super::totals::Tally;
use crate::sim::Draft;

const STEP: Duration = Duration::from_secs(1);
const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(32);
/// For a handset to register again, and then for a message that it could not open to be sent anew.
const LONGEST: Duration = Duration::from_secs(150);

#[derive(Default)]
pub(super) struct Letters {
    /// By number: the sender, and whom it may reach.
    sent: Vec<(User, Vec<User>)>,
    /// Each gateway that has lost its disk, with how many messages had been sent when it came back.
    emptied: Vec<(Vehicle, usize)>,
}

impl Letters {
    pub(super) fn note_empty_disk(&mut self, vehicle: Vehicle) {
        self.emptied.push((vehicle, self.sent.len()));
    }
}

impl World {
    pub(super) fn write_message(&mut self, user: User) -> Option<()> {
        if self.dice.percent(50) {
            let other = self.dice.pick(User::all().filter(|&other| other != user))?;
            self.write(user, Draft::sds_to_user(&other.id()), vec![other]);
        } else {
            let group = self.dice.pick(user.groups())?;
            self.write(user, Draft::sds_to_group(&group.id()), group.members());
        }
        Some(())
    }

    fn write(&mut self, user: User, draft: Draft, readers: Vec<User>) -> u32 {
        let number = self.letters.sent.len() as u32;
        self.note(format_args!("* {user} sends the message {number}"));
        self.letters.sent.push((user, readers));
        self.with_radio(user, |radio, now| radio.write(now, draft, number));
        number
    }

    pub(super) fn drill_messages(&mut self) {
        self.hearing.next_sweep = None;
        self.require_storms_messages();
        let group = self.dice.pick(Group::standing()).expect("the sites have groups");
        let members = self.members_present(group);
        let writers = members.iter().copied().filter(|&user| user != self.plan.receive_only);
        let sender = self.dice.pick(writers).expect("every group keeps three members");
        let readers: Vec<_> = members.into_iter().filter(|&user| user != sender).collect();
        let away = self.dice.pick(readers.iter().copied()).filter(|_| self.allow(Fault::Fades).is_some());
        let fade = self.dice.millis(4000..45_000);
        if let Some(user) = away {
            let (handset, gateway) = (Host::Handset(user), Host::Gateway(user.home()));
            self.cut(handset, gateway, &Traffic::ALL, fade);
            self.cut(gateway, handset, &Traffic::ALL, fade);
            self.fade_ends(user, fade);
        }
        let number = self.write(sender, Draft::sds_to_group(&group.id()), group.members());
        self.advance(3 * STEP);
        let restarts = away.is_some() && self.dice.percent(50);
        // A copy that TCP still holds arrives, though its transaction is over and the message has been sent anew.
        let may_get_two = away.filter(|&user| {
            let is_held = self.network.holds_by_tcp(Host::Gateway(user.home()), Host::Handset(user));
            // So does a last repeat whose answer is on its way when the transaction ends.
            let timeout = TRANSACTION_TIMEOUT + if restarts { 4 * STEP } else { Duration::ZERO };
            (is_held && (restarts || fade > TRANSACTION_TIMEOUT - STEP)) || fade.abs_diff(timeout) < STEP
        });
        if let Some(user) = away.filter(|_| restarts) {
            let outage = self.dice.of([Outage::Crash, Outage::PowerCut]);
            self.stop_for(user.home(), outage, STEP);
            self.judge.totals.count(Tally::MessageRestarts);
        }
        let counts = |world: &Self, user: User| {
            let received = world.radios[user.0].mailbox.received.iter().filter(|it| **it == (number, sender));
            let reported = world.radios[sender.0].mailbox.delivered.iter().filter(|it| **it == (number, user));
            [received.count(), reported.count()]
        };
        self.wait_until(|world| readers.iter().all(|&user| !counts(world, user).contains(&0)));
        self.advance(5 * STEP);
        for &user in &readers {
            let [copies, reports] = counts(self, user);
            let is_right = reports == 1 && (copies == 1 || (copies == 2 && may_get_two == Some(user)));
            assert!(is_right, "{user} has {copies} copies of the message {number}, and {sender} {reports} reports");
            self.judge.totals.count(Tally::MessagesOnce);
        }
    }

    fn wait_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let end = self.now + LONGEST;
        while !is_done(self) && self.now < end {
            self.advance(STEP);
        }
    }

    fn require_storms_messages(&mut self) {
        for reader in User::all() {
            for &(number, from) in &self.radios[reader.0].mailbox.received {
                let (sender, readers) = &self.letters.sent[number as usize];
                assert!(
                    from == *sender && readers.contains(&reader),
                    "{reader} has got the message {number} of {from}"
                );
            }
        }
        let mut owed = Vec::new();
        for &number in self.radios.iter().flat_map(|radio| &radio.mailbox.accepted) {
            let (sender, readers) = &self.letters.sent[number as usize];
            let is_lost =
                |user: User| self.letters.emptied.iter().any(|&(at, sent)| at == user.home() && sent > number as usize);
            // Who was affiliated to a group at the time is not known here.
            if let &[reader] = &readers[..]
                && !is_lost(*sender)
                && !is_lost(reader)
                && self.radios[reader.0].is_on(self.now)
            {
                owed.push((reader, (number, *sender)));
            }
        }
        let has_it =
            |world: &Self, (reader, it): &(User, (u32, User))| world.radios[reader.0].mailbox.received.contains(it);
        self.wait_until(|world| owed.iter().all(|it| has_it(world, it)));
        for it @ (reader, (number, sender)) in &owed {
            assert!(has_it(self, it), "the message {number} of {sender} was accepted, and has not reached {reader}");
            self.judge.totals.count(Tally::MessagesInStorm);
        }
    }
}
