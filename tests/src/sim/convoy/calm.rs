//! The faults stop. Every group must work again, and once everyone has left, the gateways must hold nothing.

use std::time::Duration;

use super::World;
use super::gateway::Running;
use super::plan::{Group, Role, TRANSACTION, User, Vehicle};
use super::radio::{Kind, Line, SESSION_TIMER, Target};
use super::totals::Tally;

/// By then every gateway has power, and every handset that comes back has.
const ALL_BACK: Duration = Duration::from_secs(15);

/// For the storm's last request to arrive, and the call that it starts to pass the shorter hang time.
const RECOVERY: Duration = Duration::from_secs(55);

/// What a gateway gives each registration after a power cut.
const LONGEST_REGISTRATION: Duration = Duration::from_secs(300);

/// Two peers are probed every 2 s, and each probe's transaction lasts 5 s.
const PROBE_TRANSACTIONS: usize = 2 * 3;

/// RFC 3261 14.1.
const GLARE_WAIT: Duration = Duration::from_secs(4);

impl World {
    pub(super) fn calm(&mut self) {
        self.note(format_args!("* the faults stop"));
        self.network.clear_up();
        self.radios.iter_mut().for_each(|radio| radio.obliging = true);
        self.advance(ALL_BACK);
        self.return_to_own_groups();
        self.advance(RECOVERY - ALL_BACK);
        self.present().into_iter().for_each(|user| self.require_current_documents(user, "after the faults"));
        self.drill_roles();
        self.gather();
        Group::standing().for_each(|group| self.call_roll(group, None));
        self.drill_roll_call();
        self.drill();
        self.give_all_clear();
        self.drill_redirection();
        self.drill_announcements();
        self.drill_documents();
        self.drill_adhoc_call();
        self.drill_messages();
        self.clear_away();
    }

    pub(super) fn present(&self) -> Vec<User> {
        User::all().filter(|user| self.radios[user.0].is_on(self.now)).collect()
    }

    /// Patches stay, and so do the calls of the site's groups, in whatever state the storm has left them.
    fn return_to_own_groups(&mut self) {
        for regroup in Vehicle::all().flat_map(|vehicle| [Group(vehicle, Role::Team), Group(vehicle, Role::Strike)]) {
            self.unpatch(regroup);
        }
        for user in self.present() {
            self.with_radio(user, |radio, _| radio.service.wanted = Some(user.groups().collect()));
            self.hang_up_where(user, |line| line.is_in_call() && line.group.is_none());
        }
    }

    pub(super) fn hang_up_where(&mut self, user: User, ends: impl Fn(&Line) -> bool) {
        for line in (0..self.radios[user.0].lines.len()).rev() {
            if ends(&self.radios[user.0].lines[line]) {
                self.with_radio(user, |radio, now| radio.hang_up(now, line));
            }
        }
    }

    pub(super) fn line_in(&self, user: User, group: Group) -> Option<usize> {
        self.radios[user.0]
            .lines_in(group)
            .rfind(|(_, line)| line.is_in_call() && self.judge.is_seated(user, line))
            .map(|(index, _)| index)
    }

    pub(super) fn members_present(&self, group: Group) -> Vec<User> {
        self.present().into_iter().filter(|user| group.members().contains(user)).collect()
    }

    /// Brings every member into their groups' calls.
    fn gather(&mut self) {
        self.note(format_args!("* everyone gathers for the roll call"));
        for user in self.present() {
            assert!(self.radios[user.0].service.is_settled(self.now), "{user} cannot register and affiliate");
            // A handset need not have heard that its call is over. The gateway need only have said so.
            for line in (0..self.radios[user.0].lines.len()).rev() {
                let own = &self.radios[user.0].lines[line];
                if !self.judge.is_seated(user, own) {
                    self.with_radio(user, |radio, now| radio.end_line(now, line));
                }
            }
        }
        self.advance(Duration::from_millis(100));
        // The first caller may have missed the end of a regroup, and a REFER that crosses an invitation is refused.
        for (callers, trusts_notice) in [(1, true), (1, false), (usize::MAX, false), (usize::MAX, false)] {
            let absent = |group| {
                let members = self.members_present(group).into_iter();
                members
                    .filter(|&user| self.line_in(user, group).is_none())
                    .take(callers)
                    .map(|user| (user, group))
                    .collect::<Vec<_>>()
            };
            let absent: Vec<_> = Group::standing().flat_map(absent).collect();
            for &(user, group) in &absent {
                let regroup = self.radios[user.0].regroup.filter(|it| trusts_notice && it.as_joined_by(user) == group);
                self.place_call(user, Kind::Plain, Target::Group(regroup.unwrap_or(group)), false);
            }
            if !absent.is_empty() {
                self.advance(Duration::from_millis(2200));
            }
        }
    }

    fn seat(&self, user: User, group: Group) -> (User, usize) {
        let line = self.line_in(user, group);
        (user, line.unwrap_or_else(|| panic!("after the faults, {user} is not in the call of {group}")))
    }

    /// A member who may talk, and their line.
    pub(super) fn some_talker(&mut self, group: Group, among: impl Fn(User) -> bool) -> (User, usize) {
        let able =
            self.members_present(group).into_iter().filter(|&user| user != self.plan.receive_only && among(user));
        let talker = self.dice.pick(able).expect("every group keeps three members");
        self.seat(talker, group)
    }

    pub(super) fn call_roll(&mut self, group: Group, talker: Option<User>) {
        self.call_roll_among(self.members_present(group), group, talker);
    }

    /// One member presses once, and all the others must hear. That is `talker`, if it may talk.
    pub(super) fn call_roll_among(&mut self, members: Vec<User>, group: Group, talker: Option<User>) {
        let chosen = talker.filter(|&user| user != self.plan.receive_only);
        let (talker, line) =
            self.some_talker(group, |user| members.contains(&user) && chosen.is_none_or(|it| it == user));
        let seats: Vec<_> =
            members.into_iter().filter(|&user| user != talker).map(|user| self.seat(user, group)).collect();
        seats.iter().for_each(|&(user, line)| self.radios[user.0].lines[line].last_heard = None);
        self.press_briefly(talker, line);
        // Nothing but an emergency gets a word into another's broadcast.
        if self.radios[talker.0].lines.get(line).is_some_and(|line| line.is_broadcast && !line.was_granted) {
            self.change_call(talker, line, Kind::Emergency);
            self.advance(Duration::from_millis(50));
            self.press_briefly(talker, line);
        }

        // The offer that asks the talker for a lower mode may be waiting to be sent again.
        let mode = self.radios[talker.0].last_mode;
        let lacks_mode = seats.iter().any(|&(user, _)| !self.radios[user.0].has_mode(mode));
        if lacks_mode && self.judge.last_glare.is_some_and(|at| self.now < at + GLARE_WAIT) {
            self.advance(GLARE_WAIT);
            self.press_briefly(talker, line);
        }

        let line_of = |user: User| self.line_in(user, group).map(|line| &self.radios[user.0].lines[line]);
        let granted = line_of(talker).is_some_and(|line| line.was_granted);
        assert!(granted, "after the faults, {talker} presses in {group} and is not granted the floor");
        for &(user, _) in &seats {
            let heard = line_of(user).is_some_and(|line| line.last_heard == Some(talker));
            assert!(heard, "after the faults, {user} does not hear {talker} in {group}");
        }
        seats.iter().for_each(|_| self.judge.totals.count(Tally::RollCall));
    }

    fn press_briefly(&mut self, talker: User, line: usize) {
        let port = self.radios[talker.0].lines[line].port;
        self.note(format_args!("* {talker}:{port} presses for the roll call"));
        self.with_radio(talker, |radio, now| radio.press(now, line, Duration::from_millis(400), false));
        self.advance(Duration::from_millis(700));
    }

    fn clear_away(&mut self) {
        self.note(format_args!("* everyone hangs up"));
        self.hearing.next_sweep = None;
        User::all().for_each(|user| self.with_radio(user, |radio, now| radio.stop_following(now)));
        self.give_up_aliases();
        // A patch's call waits for its hang time even when no one is left in it.
        if self.plan.hang_time > SESSION_TIMER {
            Vehicle::all().for_each(|vehicle| _ = self.unpatch(Group(vehicle, Role::Patch)));
        }
        // While users stay registered, so that signing off does not sweep up what a call has left behind.
        self.await_clear(SESSION_TIMER + TRANSACTION, "its handsets have hung up", |world, vehicle| {
            for user in world.present().into_iter().filter(|user| user.home() == vehicle) {
                while !world.radios[user.0].lines.is_empty() {
                    world.with_radio(user, |radio, now| radio.end_line(now, 0));
                }
            }
            // The leg of a handset that has missed its BYE stays open for a press, as long as the handset is registered.
            let present = world.present().into_iter().filter(|user| user.home() == vehicle).count();
            let aliases = world.aliases_of_the_absent(vehicle);
            let running = world.gateways[vehicle.0].running().expect("the gateway has power");
            let (summary, fast_path) = (running.core.summary(), running.fast_path.occupancy());
            let ignored = running.fast_path.counters().tally(pipeline::Tally::CommandIgnored);
            assert_eq!(ignored, 0, "the fast path of {vehicle} was sent commands that it could not carry out");
            let legs = fast_path.legs.saturating_sub(running.core.check_legs());
            vec![
                ("calls", summary.calls),
                ("legs", summary.legs),
                ("dialogs", summary.sip_dialogs.saturating_sub(running.core.affiliation_dialogs() + aliases)),
                ("legs of the fast path", if summary.registrations <= present { legs } else { 0 }),
                ("calls of the fast path", fast_path.calls),
                ("recordings", fast_path.buffers),
            ]
        });
        self.note(format_args!("* everyone signs off"));
        for user in self.present() {
            self.with_radio(user, |radio, now| radio.service.sign_off(now));
        }
        self.await_clear(LONGEST_REGISTRATION + TRANSACTION, "its handsets have signed off", |world, vehicle| {
            let Running { core, fast_path, .. } = world.gateways[vehicle.0].running().expect("the gateway has power");
            let (summary, groups, legs) = (core.summary(), core.groups(), fast_path.occupancy().legs);
            let legs = legs.saturating_sub(core.check_legs());
            let affiliated = groups.iter().flat_map(|group| &group.affiliated).filter_map(|id| User::named(id));
            vec![
                ("registrations", summary.registrations),
                ("legs of the fast path", legs),
                ("unanswered requests", world.judge.unanswered(vehicle)),
                ("affiliations", affiliated.count()),
                ("dialogs", summary.sip_dialogs),
                ("transactions", summary.sip_transactions.saturating_sub(PROBE_TRANSACTIONS)),
            ]
        });
    }

    /// Waits until every count of every gateway is zero.
    fn await_clear(
        &mut self,
        limit: Duration,
        since: &str,
        counts: impl Fn(&mut Self, Vehicle) -> Vec<(&'static str, usize)>,
    ) {
        let end = self.now + limit;
        loop {
            let all = Vehicle::all().flat_map(|vehicle| counts(self, vehicle).into_iter().map(move |it| (vehicle, it)));
            let held: Vec<_> = all.filter(|(_, (_, count))| *count > 0).collect();
            let Some((vehicle, (what, count))) = held.first() else { return };
            assert!(self.now < end, "{vehicle} holds {count} {what}, {limit:?} after {since}");
            self.advance(Duration::from_secs(2));
        }
    }
}
