//! A vehicle tells those in reach of each roll call that it starts and of all that it learns of its own handsets. One
//! that it meets is told everything recent. What is known only grows, so the order in which news comes does not matter.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{DURATION, Entry, Purpose, Question, Reply, Roll, RollCallCx, Round, SLICE, millis};
use crate::config::MAX_MEMBERS;
use crate::fleet::{Message, Slot};
use crate::id::Id;
use crate::journal::Level;
use crate::storage::Key;

/// An older roll call is not passed on.
const RECENT: Duration = Duration::from_secs(3600);
/// The oldest contact that is believed.
const LONGEST_SILENCE: Duration = Duration::from_secs(30 * 24 * 3600);

/// The roll calls that a vehicle is to be told of, each with the last member that it has been told of.
pub(super) type Owed = BTreeMap<(u64, Slot), Option<Id>>;

/// No date is compared: times cross as ages.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum News {
    Head(Box<Head>),
    Members(u64, Vec<Row>),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Head {
    id: u64,
    group: Id,
    date: u64,
    age_ms: u64,
    lasts_ms: u64,
    question: Question,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Row {
    user: Id,
    group: Id,
    was_in: bool,
    reply: Option<Reply>,
    contact_age_ms: Option<u64>,
}

impl Roll {
    fn head(&self, now: Instant, id: u64) -> Message {
        let (age_ms, lasts_ms) = (millis(self.started, now), millis(self.started, self.ends));
        let (group, question) = (self.group.clone(), self.question.clone());
        Message::RollCall(News::Head(Box::new(Head { id, group, date: self.date, age_ms, lasts_ms, question })))
    }
}

fn rows<'a>(now: Instant, id: u64, members: impl Iterator<Item = (&'a Id, &'a Entry)>) -> Message {
    let row = |(user, entry): (&Id, &Entry)| Row {
        user: user.clone(),
        group: entry.group.clone(),
        was_in: entry.was_in,
        reply: entry.reply.clone(),
        contact_age_ms: entry.contact.map(|at| millis(at, now)),
    };
    Message::RollCall(News::Members(id, members.map(row).collect()))
}

impl RollCallCx<'_, '_> {
    pub(crate) fn vehicle_reached(&mut self, slot: Slot) {
        let recent = self.state.all.iter().filter(|(_, roll)| self.cx.now < roll.started + RECENT);
        self.state.owed.extend(recent.map(|(&id, _)| ((id, slot), None)));
        self.state.is_busy |= !self.state.owed.is_empty();
    }

    /// It is also stored. The first time, the members follow, since another vehicle's roster may be behind.
    pub(super) fn share_head(&mut self, id: u64) {
        self.state.changed.push(Key::Roll(id));
        let Some(roll) = self.state.all.get(&id).filter(|_| !self.cx.fleet.is_alone()) else { return };
        self.cx.fleet.tell_all(&roll.head(self.cx.now, id));
        if roll.question.edition == 1 {
            self.state.owed.extend(self.cx.fleet.in_reach.keys().map(|&slot| ((id, slot), None)));
        }
    }

    pub(super) fn share_members<'a>(&mut self, id: u64, users: impl IntoIterator<Item = &'a Id>) {
        let Some(roll) = self.state.all.get(&id).filter(|_| !self.cx.fleet.is_alone()) else { return };
        let mut members = users.into_iter().filter_map(|user| roll.members.get_key_value(user)).peekable();
        if members.peek().is_some() {
            self.cx.fleet.tell_all(&rows(self.cx.now, id, members));
        }
    }

    pub(super) fn share_slice(&mut self) {
        let Some(((id, slot), last)) = self.state.owed.pop_first() else { return };
        let Some(roll) = self.state.all.get(&id) else { return };
        if last.is_none() {
            self.cx.fleet.tell(slot, &roll.head(self.cx.now, id));
        }
        let members: Vec<_> = roll.members_after(last.as_ref()).take(2 * SLICE).collect();
        self.cx.fleet.tell(slot, &rows(self.cx.now, id, members.iter().copied()));
        if let Some(&(user, _)) = members.get(2 * SLICE - 1) {
            self.state.owed.insert((id, slot), Some(user.clone()));
        }
    }

    pub(crate) fn take_news(&mut self, slot: Slot, news: News) {
        match news {
            News::Head(head) => self.take_head(slot, *head),
            News::Members(id, rows) => rows.into_iter().for_each(|row| self.take_row(id, row)),
        }
    }

    fn take_head(&mut self, slot: Slot, Head { id, group, date, age_ms, lasts_ms, question }: Head) {
        let (now, age) = (self.cx.now, Duration::from_millis(age_ms));
        let lasts = Duration::from_millis(lasts_ms).min(DURATION);
        if !self.state.all.contains_key(&id) {
            let Some(started) = now.checked_sub(age).filter(|_| age < RECENT) else { return };
            let members = self.members_of(&group).unwrap_or_default();
            // One that was over before word of it came has no place in this vehicle's record.
            let is_closed = age >= lasts;
            if self.state.insert(id, Roll { members, is_closed, ..Roll::new(now, group, date, started) }) && !is_closed
            {
                let what = format!("has started, by word from {}", self.cx.fleet.name_of(slot));
                self.record(Level::Info, id, &what);
            }
        }
        let Some(roll) = self.state.all.get_mut(&id) else { return };
        // Two vehicles may differ on when it started, and still both must end it.
        roll.ends = roll.ends.min(roll.started + lasts).min(now + lasts.saturating_sub(age));
        if question.edition > roll.question.edition {
            if question.is_playing && roll.is_running(now) {
                roll.round = Round::new(now, Purpose::Locating);
            }
            roll.question = question;
        }
        self.state.changed.push(Key::Roll(id));
    }

    fn take_row(&mut self, id: u64, Row { user, group, was_in, reply, contact_age_ms }: Row) {
        let Some(roll) = self.state.all.get_mut(&id) else { return };
        if !roll.members.contains_key(&user) && roll.members.len() < 2 * MAX_MEMBERS {
            roll.members.insert(user.clone(), Entry::new(group, false));
            self.state.changed.push(Key::RollMember(id, user.to_canonical()));
        }
        let age = contact_age_ms.map(Duration::from_millis).filter(|&age| age < LONGEST_SILENCE);
        self.note_seen(id, &user, was_in, age.and_then(|age| self.cx.now.checked_sub(age)));
        if let Some(reply) = reply {
            self.note_reply(id, &user, reply);
        }
    }
}
