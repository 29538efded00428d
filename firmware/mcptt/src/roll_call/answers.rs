//! Taking answers, watching those who have not given one, and closing.

use std::time::{Duration, Instant};

use contract::LegId;
use wire::floor::Kind;

use super::{Entry, Means, Purpose, Reply, RollCallCx, Round, SLICE, millis};
use crate::alerts::Alerts;
use crate::boundary::CallRequest;
use crate::config::MAX_MEMBERS;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::status::{AlertKind, Event, EventKind};
use crate::storage::Key;

/// How often the members' last contact is noted, and told to other vehicles.
const WATCH: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
enum Button {
    Pressed,
    /// Pressed to start or join a call, which may yet be refused.
    Calling,
    Released,
}

/// A radio whose sensor has called for help may hold its own microphone open.
pub(super) fn may_press_by_itself(alerts: &Alerts, user: &Id) -> bool {
    alerts.of(user).iter().any(|alert| matches!(alert.kind, AlertKind::Emergency | AlertKind::Alert))
}

impl RollCallCx<'_, '_> {
    /// It makes no difference whether a request is granted.
    pub(crate) fn floor_message_served(&mut self, leg: LegId, kind: Kind) {
        if matches!(kind, Kind::Request | Kind::Release)
            && let Some((user, group)) = self.controlling.user_on_leg(self.cx.directory, leg)
        {
            self.button_moved(&user, &group, if kind == Kind::Request { Button::Pressed } else { Button::Released });
        }
    }

    /// The press that starts a call comes as an implicit request. A handset may rejoin a call by itself or make one at
    /// another user's request, and a sensor may raise an emergency for a user who is down.
    pub(crate) fn call_requested(&mut self, request: &CallRequest) {
        let is_press = request.media.floor.is_some_and(|floor| floor.implicit_request);
        let info = &request.content.info;
        let may_be_automatic = request.session.is_some()
            || [info.emergency_ind, info.remotely_initiated_call_request_ind].contains(&Some(true));
        if is_press && !may_be_automatic && request.focus.is_none() {
            self.button_moved(&request.party.user, &request.party.group, Button::Calling);
        }
    }

    /// The press of a button that was thought to be stuck counts once its release shows a hand. One who presses in the
    /// call is a member, even if only since the roll call began.
    fn button_moved(&mut self, user: &Id, group: &Id, button: Button) {
        let now = self.cx.now;
        if may_press_by_itself(self.cx.alerts, user) {
            return;
        }
        let is_stuck = self.cx.alerts.of(user).iter().any(|alert| alert.kind == AlertKind::StuckButton);
        for id in self.state.open() {
            let Some(roll) = self.state.all.get_mut(&id).filter(|roll| roll.is_running(now)) else { continue };
            if button == Button::Pressed && !is_stuck && roll.group == *group && roll.members.len() < 2 * MAX_MEMBERS {
                roll.members.entry(user.clone()).or_insert_with(|| Entry::new(group.clone(), true));
            }
            let Some(entry) = roll.members.get_mut(user).filter(|it| roll.group == *group || it.group == *group) else {
                continue;
            };
            let is_down = button != Button::Released;
            let was_down = std::mem::replace(&mut entry.is_pressing, is_down);
            let reply = Reply { by: Means::Press, after_ms: millis(roll.started, now), words: None };
            if (is_down || was_down) && !is_stuck && self.note_reply(id, user, reply) {
                self.share_members(id, [user]);
            }
        }
    }

    /// Returns whether it has caught up. Every vehicle has all the messages, so none is told.
    pub(super) fn read_messages(&mut self, id: u64) -> bool {
        let Some(roll) = self.state.all.get_mut(&id) else { return false };
        let (directory, question, mut replies) = (self.cx.directory, roll.message(), Vec::new());
        for said in self.messages.said_from(roll.unread).take(4 * SLICE) {
            roll.unread = said.serial.saturating_add(1);
            let in_time = (roll.started..=roll.ends).contains(&said.accepted());
            let Some(entry) = roll.members.get(said.sender()).filter(|_| in_time && said.is_senders_own(directory))
            else {
                continue;
            };
            if said.answers(directory, question) || [&roll.group, &entry.group].contains(&said.target()) {
                let after_ms = millis(roll.started, said.accepted());
                let words = Some((after_ms, shortened(&said.content(directory).to_string())));
                replies.push((said.sender().clone(), Reply { by: Means::Message, after_ms, words }));
            }
        }
        let has_caught_up = !self.messages.has_from(roll.unread);
        for (user, reply) in replies {
            self.note_reply(id, &user, reply);
        }
        has_caught_up
    }

    /// Returns whether it is news.
    pub(super) fn note_reply(&mut self, id: u64, user: &Id, reply: Reply) -> bool {
        let Some(roll) = self.state.all.get_mut(&id) else { return false };
        let Some(entry) = roll.members.get_mut(user) else { return false };
        let merged = match entry.reply.clone() {
            Some(old) => {
                let words = old.words.clone().max(reply.words.clone());
                Reply { words, ..if reply.after_ms < old.after_ms { reply } else { old } }
            }
            None => {
                let by = if reply.by == Means::Press { "a press" } else { "a message" };
                let text = format!("{user} has answered the roll call with {by}, after {} s", reply.after_ms / 1000);
                self.cx.record_about(Level::Info, EventKind::RollCallAnswered, user, Some(&roll.group), text);
                reply
            }
        };
        let is_news = entry.reply.as_ref() != Some(&merged);
        if is_news {
            entry.reply = Some(merged);
            self.state.changed.push(Key::RollMember(id, user.to_canonical()));
        }
        is_news
    }

    pub(super) fn go_round(&mut self, id: u64) {
        let now = self.cx.now;
        let Some(roll) = self.state.all.get_mut(&id) else { return };
        if now >= roll.ends && roll.round.purpose != Purpose::Closing {
            roll.round = Round::new(now, Purpose::Closing);
        } else if now < roll.round.due {
            return;
        }
        let purpose = roll.round.purpose;
        let slice = roll.members_after(roll.round.after.as_ref()).take(SLICE);
        let slice: Vec<_> = slice.map(|(user, entry)| (user.clone(), entry.reply.is_some())).collect();
        let is_last = slice.len() < SLICE;
        roll.round.after = slice.last().map(|(user, _)| user.clone());
        if is_last && purpose != Purpose::Closing {
            roll.round = Round::new(now + WATCH, Purpose::Watching);
        }
        let mut changed = Vec::new();
        for (user, has_answered) in &slice {
            changed.extend(self.watch(id, user).then_some(user));
            match purpose {
                Purpose::Locating if !has_answered => self.locate(user),
                Purpose::Closing if !has_answered => self.record_missing(id, user),
                Purpose::Locating | Purpose::Watching | Purpose::Closing => {}
            }
        }
        self.share_members(id, changed);
        if is_last && purpose == Purpose::Closing {
            self.close(id);
        }
    }

    /// Keeps what would be lost if the handset were signed off. Returns whether there was anything new.
    fn watch(&mut self, id: u64, user: &Id) -> bool {
        let viewer = self.viewer();
        let Some(entry) = self.state.all.get(&id).and_then(|roll| roll.members.get(user)) else { return false };
        let (is_in, contact) = (viewer.is_affiliated(user, &entry.group), viewer.last_heard(user));
        self.note_seen(id, user, is_in, contact)
    }

    pub(super) fn note_seen(&mut self, id: u64, user: &Id, is_in: bool, contact: Option<Instant>) -> bool {
        let Some(entry) = self.state.all.get_mut(&id).and_then(|roll| roll.members.get_mut(user)) else { return false };
        let is_news = (is_in && !entry.was_in) || contact > entry.contact;
        if is_news {
            (entry.was_in, entry.contact) = (entry.was_in || is_in, entry.contact.max(contact));
            self.state.changed.push(Key::RollMember(id, user.to_canonical()));
        }
        is_news
    }

    fn locate(&mut self, user: &Id) {
        let Some(index) = self.cx.directory.find_user(user) else { return };
        if self.participating.serve(self.cx, self.sip).request_location(index) > 0 && !self.cx.fleet.is_alone() {
            self.cx.fleet.users.positions.note_located(self.cx.now, user.clone());
        }
    }

    fn record_missing(&mut self, id: u64, user: &Id) {
        let Some(roll) = self.state.all.get(&id) else { return };
        let was_in = roll.members.get(user).is_some_and(|entry| entry.was_in);
        let (level, note) = if was_in { (Level::Warn, "") } else { (Level::Info, ", and was not in the group") };
        let text = format!("{user} did not answer the roll call{note}");
        let event = Event {
            user: Some(shortened(user.as_str())),
            group: Some(shortened(roll.group.as_str())),
            detail: Some(shortened(&text)),
            position: self.cx.alerts.position(self.cx.now, user).filter(|_| was_in),
            ..Event::new(EventKind::RollCallMissed)
        };
        self.cx.journal.record(level, text, event);
    }

    fn close(&mut self, id: u64) {
        self.stop_sound(id);
        let Some(roll) = self.state.all.get_mut(&id) else { return };
        roll.is_closed = true;
        let (all, answered) = (roll.members.len(), roll.members.values().filter(|it| it.reply.is_some()).count());
        self.state.changed.push(Key::Roll(id));
        self.record(Level::Info, id, &format!("is over: {answered} of {all} members answered"));
    }
}
