//! Tells the other vehicles of the users here, and takes in what they tell of theirs.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use bodies::info::ReleaseReason;

use super::Dispatch;
use crate::alerts::{Alert, Place};
use crate::directory::UserIndex;
use crate::fleet::users::{Command, Presence, UserMessage};
use crate::fleet::{Slot, Vehicle};
use crate::id::Id;
use crate::journal::Level;
use crate::status::{AlertKind, EventKind};

/// A message ends once it holds about this many strings, so that neither end holds up its floor.
const MESSAGE_SIZE: usize = 512;

impl Dispatch<'_> {
    pub(super) fn users_meet(&mut self, slot: Slot) {
        let (now, fleet) = (self.cx.now, &mut *self.cx.fleet);
        fleet.in_reach.get(&slot).into_iter().for_each(|vehicle| fleet.users.elsewhere.note_return(vehicle));
        fleet.users.newcomers.insert(slot, None);
        let own = self.cx.alerts.users_in_trouble().filter(|user| self.cx.directory.find_user(user).is_some());
        let mut positions = own.filter_map(|user| self.cx.alerts.dated_position(now, user)).peekable();
        while positions.peek().is_some() {
            fleet.tell_of_users(slot, UserMessage::Positions(positions.by_ref().take(MESSAGE_SIZE).collect()));
        }
        drop(positions);
        if !fleet.users.own_agencies.is_empty() {
            fleet.tell_of_users(slot, UserMessage::Agencies(fleet.users.own_agencies.clone()));
        }
        self.introduce_users(slot);
        self.introduce_aliases(slot);
    }

    pub(super) fn users_part(&mut self, slot: Slot, vehicle: Vehicle) {
        let users = &mut self.cx.fleet.users;
        let holdings = users.elsewhere.holdings_at(slot);
        users.elsewhere.note_loss(self.cx.now, slot, vehicle);
        users.newcomers.remove(&slot);
        for (alias, holders) in holdings {
            self.controlling.settle_alias(&mut self.cx, &alias);
            holders.iter().for_each(|user| self.aliases_changed_elsewhere(user, [&alias].into_iter()));
        }
        self.participating_cx().forget_questions_of(slot);
        self.take_agencies(slot, None);
    }

    pub(super) fn run_users_timer(&mut self) {
        if let Some(&slot) = self.cx.fleet.users.newcomers.keys().next() {
            self.introduce_users(slot);
        }
        let due = self.cx.fleet.users.positions.take_due(self.cx.now);
        self.send_positions(due);
    }

    /// Tells a newcomer of the next few users.
    fn introduce_users(&mut self, slot: Slot) {
        // What is noted as told below must not be news to the other vehicles.
        self.settle();
        self.share_users();
        let Some(mut last) = self.cx.fleet.users.newcomers.remove(&slot) else { return };
        let (mut users, mut positions, mut size) = (Vec::new(), Vec::new(), 0);
        while let Some(index) = self.participating.user_after(last) {
            if size >= MESSAGE_SIZE {
                self.cx.fleet.users.newcomers.insert(slot, last);
                break;
            }
            let presence = self.participating_cx().presence_of(index);
            self.cx.fleet.users.told.entry(index).or_insert_with(|| hash_of(&presence));
            positions.extend(self.cx.alerts.dated_position(self.cx.now, &presence.user));
            (last, size) = (Some(index), size + presence.size());
            users.push(presence);
        }
        if !users.is_empty() {
            self.cx.fleet.tell_of_users(slot, UserMessage::Presence(users));
        }
        if !positions.is_empty() {
            self.cx.fleet.tell_of_users(slot, UserMessage::Positions(positions));
        }
    }

    /// Tells the other vehicles what this input has changed.
    pub(super) fn share_users(&mut self) {
        if self.cx.fleet.own.is_none() {
            return;
        }
        self.participating_cx().welcome_roamers();
        self.settle();
        let mut changed = std::mem::take(&mut self.cx.fleet.users.untold);
        changed.extend(self.participating.changed_users());
        changed.sort();
        changed.dedup();
        changed.into_iter().for_each(|user| self.share_presence(user));
        self.share_positions();
        self.share_agencies();
        self.share_ended_help(false);
        if !self.cx.roles.has_fan_out() {
            self.cx.fleet.users.invited.clear();
        }
    }

    fn share_presence(&mut self, index: UserIndex) {
        let presence = self.participating_cx().presence_of(index);
        let (hash, users) = (hash_of(&presence), &mut self.cx.fleet.users);
        users.elsewhere.forget_last_word(&presence);
        let is_news = match presence.handsets.is_empty() {
            true => users.told.remove(&index).is_some(),
            false => users.told.insert(index, hash) != Some(hash),
        };
        if is_news {
            self.cx.fleet.tell_all_of_users(UserMessage::Presence(vec![presence]));
        }
    }

    /// A position goes at once if its user needs help or is being located, and otherwise waits its turn.
    fn share_positions(&mut self) {
        let (now, alerts, is_alone) = (self.cx.now, &*self.cx.alerts, self.cx.fleet.is_alone());
        let (queue, mut urgent) = (&mut self.cx.fleet.users.positions, Vec::new());
        for user in std::mem::take(&mut queue.reported).into_iter().filter(|_| !is_alone) {
            if queue.is_located(now, &user) || !alerts.of(&user).is_empty() {
                queue.take(&user);
                urgent.push(user);
            } else {
                queue.push(now, user);
            }
        }
        urgent.extend(alerts.changed.iter().filter(|user| !alerts.of(user).is_empty() && queue.take(user)).cloned());
        self.send_positions(urgent);
    }

    fn send_positions(&mut self, users: Vec<Id>) {
        let positions: Vec<_> = users.iter().filter_map(|it| self.cx.alerts.dated_position(self.cx.now, it)).collect();
        if !positions.is_empty() {
            self.cx.fleet.tell_all_of_users(UserMessage::Positions(positions));
        }
    }

    pub(super) fn share_ended_help(&mut self, by_operator: bool) {
        for (user, kind, with) in std::mem::take(&mut self.cx.fleet.users.ended_help) {
            self.cx.fleet.tell_all_of_users(UserMessage::HelpEnded { user, kind, with, by_operator });
        }
    }

    pub(super) fn take_user_message(&mut self, slot: Slot, message: UserMessage) {
        match message {
            UserMessage::Presence(users) => users.into_iter().for_each(|presence| self.take_presence(slot, presence)),
            UserMessage::Positions(all) => all.into_iter().for_each(|position| self.cx.take_dated_position(position)),
            UserMessage::HasMoved { binding, marks, within_ms } => {
                self.participating_cx().answer_whether_moved(slot, binding, &marks, Duration::from_millis(within_ms))
            }
            UserMessage::Agencies(agencies) => self.take_agencies(slot, Some(agencies)),
            UserMessage::Guests { alias, claims } => self.take_guests(slot, &alias, claims),
            UserMessage::Bindings(all) => all.into_iter().for_each(|(user, it)| self.take_bindings(&user, it)),
            UserMessage::Moved(binding) => self.participating_cx().let_go(slot, binding),
            UserMessage::Command { user, command } => self.obey(slot, &user, command),
            UserMessage::Acknowledged { user, alerts, by } => self.take_acknowledgement(slot, &user, &alerts, &by),
            UserMessage::HelpEnded { user, kind, with, by_operator } => {
                self.end_help(slot, &user, kind, with, by_operator)
            }
        }
    }

    fn take_acknowledgement(&mut self, slot: Slot, user: &Id, alerts: &[(AlertKind, Place)], by: &str) {
        let is_meant = |kind, place: &Place| alerts.iter().any(|it| it.0 == kind && it.1 == *place);
        if self.cx.alerts.acknowledge(self.cx.now, (user, by), is_meant) > 0 {
            let text = format!("{by} at {} acknowledges the call for help of {user}", self.cx.fleet.name_of(slot));
            self.cx.record_about(Level::Info, EventKind::Operator, user, None, text);
        }
    }

    fn take_presence(&mut self, slot: Slot, presence: Presence) {
        let elsewhere = &mut self.cx.fleet.users.elsewhere;
        elsewhere.forget_last_word(&presence);
        let old = elsewhere.note(slot, presence.clone());
        self.participating_cx().compare_handsets(slot, &presence, old.as_ref());
        // A claim that goes may bring back one that it had displaced.
        let aliases = presence.aliases.keys().chain(old.iter().flat_map(|old| old.aliases.keys()));
        aliases.clone().for_each(|alias| self.controlling.settle_alias(&mut self.cx, alias));
        if !presence.aliases.keys().eq(old.iter().flat_map(|old| old.aliases.keys())) {
            self.aliases_changed_elsewhere(&presence.user, aliases);
        }
    }

    /// Passes on a command about a user. Any vehicle may control a call that the user is in.
    pub(super) fn pass_command(&mut self, user: &Id, command: Command) {
        if self.cx.directory.find_user(user).is_some() {
            self.cx.fleet.tell_all_of_users(UserMessage::Command { user: user.clone(), command });
        }
    }

    fn obey(&mut self, slot: Slot, user: &Id, command: Command) {
        let Some(index) = self.cx.directory.find_user(user) else { return };
        let (has_acted, what) = match command {
            Command::HangUp => (self.participating_cx().hang_up_user(index) > 0, "hangs up"),
            Command::Revoke => (self.controlling.revoke(&mut self.cx, user) > 0, "takes the floor from"),
            Command::Locate => {
                self.cx.fleet.users.positions.note_located(self.cx.now, user.clone());
                (self.participating_cx().request_location(index) > 0, "locates")
            }
            Command::Survey => {
                self.cx.fleet.users.positions.note_located(self.cx.now, user.clone());
                self.participating_cx().request_location(index);
                return;
            }
            Command::StopListening => (self.stop_listening_to(user), "ends the listening to"),
        };
        if has_acted {
            let text = format!("the operator of {} {what} {user}", self.cx.fleet.name_of(slot));
            self.cx.record_about(Level::Info, EventKind::Operator, user, None, text);
        }
    }

    pub(super) fn stop_listening_to(&mut self, user: &Id) -> bool {
        let reason = ReleaseReason::AdministratorAction;
        self.controlling.stop_listening_to(&mut self.cx, user, reason)
            | self.peers_cx().trunks().stop_listening_to(user, reason, None)
    }

    /// After an operator's all-clear, each vehicle tells its own handsets. They have heard of any other cancellation.
    fn end_help(&mut self, slot: Slot, user: &Id, kind: AlertKind, with: Id, by_operator: bool) {
        let place = if with.is_adhoc_group() { Place::Group(with.clone()) } else { Place::Private(with.clone()) };
        let now = self.cx.now;
        let is_ended = |it: &Alert| it.kind == kind && it.place == place;
        let listed = self.cx.alerts.of(user).iter().find(|it| is_ended(it)).cloned();
        if !by_operator && listed.as_ref().is_some_and(|alert| alert.may_have_crossed(now)) {
            return;
        }
        if self.cx.cancel_alerts_of(user, is_ended) {
            let event = if kind == AlertKind::Alert { EventKind::AlertCancelled } else { EventKind::AllClear };
            let text = format!("the call for help of {user} is cancelled at {}", self.cx.fleet.name_of(slot));
            self.cx.record_about(Level::Warn, event, user, None, text);
            self.cx.fleet.users.ended_help.clear();
        }
        if kind == AlertKind::Emergency {
            self.controlling.forget_private_emergency(user, &with);
        }
        // Another agency has been told by the operator's own vehicle.
        let is_of_fleet = [user, &with].iter().all(|end| self.cx.directory.find_user(end).is_some());
        if by_operator && (listed.is_some() || is_of_fleet) {
            let alert = listed.unwrap_or_else(|| Alert::unlisted(now, kind, place));
            self.cx.alerts.all_clears.note(now, user, &alert, false);
            self.controlling.clear(&mut self.cx, user, &alert);
        }
    }
}

fn hash_of(presence: &Presence) -> u64 {
    let mut hasher = DefaultHasher::new();
    presence.hash(&mut hasher);
    hasher.finish()
}
