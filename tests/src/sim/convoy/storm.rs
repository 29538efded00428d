//! The storm: users do anything at any time, and anything fails.

use std::time::{Duration, Instant};

use mcptt::config::Patch;

use super::World;
use super::plan::{Group, Host, Role, User, Vehicle};
use super::radio::{Kind, Target};

const LENGTH: Duration = Duration::from_secs(45);

type Action = fn(&mut World, User) -> Option<()>;

/// What happens, by or near a user who is picked by chance, and its weight.
const ACTIONS: [(Action, usize); 20] = [
    (World::press, 120),
    (World::call_group, 24),
    (World::call_user, 12),
    (World::hang_up, 20),
    (World::change_urgency, 6),
    (World::alert, 3),
    (World::write_message, 5),
    (World::affiliate, 6),
    (World::walk, 6),
    (World::change_aliases, 4),
    (World::stand_by, 20),
    (World::regroup, 3),
    (World::patch, 3),
    (World::edit_site, 4),
    (World::lose_coverage, 3),
    (World::vanish, 3),
    (World::relocate, 4),
    (World::rebind, 4),
    (World::partition, 2),
    (World::stop_gateway, 2),
];

impl World {
    pub(super) fn storm(&mut self) {
        let (plan, forecast) = (self.plan, self.network.forecast());
        self.note(format_args!("{plan:?}, {forecast}"));
        // Each seed leaves some things out and does others more, which reaches states that an even mix seldom does.
        let weights = ACTIONS.map(|(_, weight)| weight * if weight > 20 { 1 } else { self.dice.of([0, 1, 1, 2]) });
        let choices: Vec<_> =
            (0..ACTIONS.len()).flat_map(|action| std::iter::repeat_n(action, weights[action])).collect();
        self.advance(Duration::from_secs(2));
        while self.now < self.storm_ends() {
            let (action, _) = ACTIONS[choices[self.dice.below(choices.len())]];
            if let Some(user) = self.dice.pick(User::all().filter(|user| self.radios[user.0].is_usable(self.now))) {
                action(self, user);
            }
            // Some things happen together, and race.
            let pause = if self.dice.percent(30) { self.dice.millis(0..30) } else { self.dice.millis(30..700) };
            self.advance(pause);
        }
    }

    pub(super) fn storm_ends(&self) -> Instant {
        self.start + LENGTH
    }

    pub(super) fn place_call(&mut self, user: User, kind: Kind, target: Target, talks: bool) {
        match target {
            Target::Group(group) => self.note(format_args!("* {user} calls {group}: {kind:?}")),
            Target::Users([called, _]) => self.note(format_args!("* {user} calls {called}: {kind:?}")),
        }
        let call = self.judge.number_call(user, kind, target);
        self.with_radio(user, |radio, now| radio.call(now, call, talks));
    }

    pub(super) fn change_call(&mut self, user: User, line: usize, kind: Kind) {
        let port = self.radios[user.0].lines[line].port;
        self.note(format_args!("* {user}:{port} changes the call to {kind:?}"));
        self.judge.note_kind(user, kind);
        self.with_radio(user, |radio, now| radio.change_urgency(now, line, kind));
    }

    pub(super) fn unpatch(&mut self, temporary: Group) -> Option<()> {
        self.gateways[temporary.0.0].running()?.core.unpatch(self.now, &temporary.id()).ok()?;
        self.note(format_args!("* the operator removes {temporary}"));
        self.judge.parted(temporary);
        self.serve(Host::Gateway(temporary.0));
        Some(())
    }

    fn line_in_call(&mut self, user: User) -> Option<usize> {
        let lines = &self.radios[user.0].lines;
        self.dice.pick((0..lines.len()).filter(|&line| lines[line].is_in_call()))
    }

    /// Now and then one that the user is no member of.
    fn some_group(&mut self, user: User) -> Option<Group> {
        match self.dice.below(100) {
            0..5 => self.dice.pick(Group::standing()),
            5..55 => {
                let mut teams = Vehicle::all().map(|vehicle| Group(vehicle, Role::Team));
                let team = teams.find(|&team| self.judge.stands(team) && team.members().contains(&user));
                team.or_else(|| self.dice.pick(user.groups()))
            }
            _ => self.dice.pick(user.groups()),
        }
    }

    fn press(&mut self, user: User) -> Option<()> {
        let line = self.line_in_call(user)?;
        let duration = if self.dice.percent(93) { self.dice.millis(50..2500) } else { self.dice.millis(2500..14_000) };
        let (port, sticks) = (self.radios[user.0].lines[line].port, self.dice.percent(12));
        self.note(format_args!("* {user}:{port} presses for {duration:.1?}{}", if sticks { ", heedless" } else { "" }));
        self.with_radio(user, |radio, now| radio.press(now, line, duration, sticks));
        Some(())
    }

    fn call_group(&mut self, user: User) -> Option<()> {
        let group = self.some_group(user)?;
        let regroup = self.radios[user.0].regroup.filter(|regroup| regroup.as_joined_by(user) == group);
        let unusual = self.dice.of([Kind::Broadcast, Kind::Emergency, Kind::ImminentPeril]);
        let (kind, talks) = (if self.dice.percent(70) { Kind::Plain } else { unusual }, self.dice.percent(60));
        self.place_call(user, kind, Target::Group(regroup.unwrap_or(group)), talks);
        Some(())
    }

    fn call_user(&mut self, user: User) -> Option<()> {
        let far = self.dice.percent(40);
        let others = || User::all().filter(|&other| other != user && (far || other.home() == user.home()));
        let called = [self.dice.pick(others())?, self.dice.pick(others())?];
        let kind = match self.dice.percent(if user.is_chief() { 70 } else { 5 }) {
            true => self.dice.of([Kind::Listen, Kind::BeListenedTo]),
            false => self.dice.of([Kind::Plain, Kind::Plain, Kind::Emergency, Kind::WithoutFloor, Kind::FirstToAnswer]),
        };
        let talks = self.dice.percent(60);
        self.place_call(user, kind, Target::Users(called), talks);
        Some(())
    }

    fn hang_up(&mut self, user: User) -> Option<()> {
        let line = self.dice.pick(0..self.radios[user.0].lines.len())?;
        let port = self.radios[user.0].lines[line].port;
        self.note(format_args!("* {user}:{port} hangs up"));
        self.with_radio(user, |radio, now| radio.hang_up(now, line));
        Some(())
    }

    fn change_urgency(&mut self, user: User) -> Option<()> {
        let line = self.line_in_call(user)?;
        let kind = self.dice.of([Kind::Emergency, Kind::ImminentPeril, Kind::Plain, Kind::Plain]);
        self.change_call(user, line, kind);
        Some(())
    }

    fn alert(&mut self, user: User) -> Option<()> {
        let (group, raised) = (self.some_group(user)?, self.dice.percent(60));
        self.note(format_args!("* {user} {} an alert in {group}", if raised { "raises" } else { "cancels" }));
        self.with_radio(user, |radio, now| radio.alert(now, group, raised));
        Some(())
    }

    pub(super) fn affiliate(&mut self, user: User) -> Option<()> {
        let mut groups: Vec<_> = user.groups().filter(|_| self.dice.percent(60)).collect();
        groups.extend(self.dice.pick(Group::standing()).filter(|_| self.dice.percent(10)));
        self.note(format_args!("* {user} wants {:?}", groups.iter().map(Group::to_string).collect::<Vec<_>>()));
        self.with_radio(user, |radio, _| radio.service.wanted = Some(groups));
        Some(())
    }

    fn stand_by(&mut self, user: User) -> Option<()> {
        self.with_radio(user, |radio, now| radio.stand_by(now));
        Some(())
    }

    fn regroup(&mut self, user: User) -> Option<()> {
        let regroup = Group(user.home(), self.dice.of([Role::Team, Role::Strike]));
        let action = if self.judge.stands(regroup) && self.dice.percent(60) { "remove" } else { "create" };
        let chief = Some(user.home().crew(0)).filter(|chief| self.radios[chief.0].is_usable(self.now))?;
        self.note(format_args!("* {chief} asks to {action} {regroup}"));
        self.with_radio(chief, |radio, now| radio.ask_for_regroup(now, regroup, action));
        Some(())
    }

    fn patch(&mut self, user: User) -> Option<()> {
        let patch = Group(user.home(), Role::Patch);
        if self.judge.stands(patch) {
            return self.unpatch(patch);
        }
        let mut groups = vec![Group(user.home(), self.dice.of([Role::Tac, Role::Chat]))];
        for _ in 0..self.dice.of([1, 1, 2]) {
            groups.extend(self.dice.pick(Group::standing().filter(|group| !groups.contains(group))));
        }
        self.make_patch(patch, groups)
    }

    pub(super) fn make_patch(&mut self, patch: Group, groups: Vec<Group>) -> Option<()> {
        let order = Patch { id: patch.id(), groups: groups.iter().map(|group| group.id()).collect() };
        self.gateways[patch.0.0].running()?.core.patch(self.now, order.clone()).ok()?;
        self.note(format_args!("* the operator makes {order:?}"));
        self.judge.joined(patch, groups);
        self.serve(Host::Gateway(patch.0));
        Some(())
    }
}
