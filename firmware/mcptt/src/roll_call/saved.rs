//! Roll calls across a restart. Each member has a row, so that an answer rewrites little.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{DURATION, Entry, Question, Reply, Roll, RollCallCx, RollCalls, millis};
use crate::id::Id;
use crate::storage::{Key, Stamp, Timeline};

const RESTARTED: &str = "the gateway restarted, so it may have missed a press or cut the question short";
const LOST_TIME: &str = "the gateway has been off for an unknown time, so this is older than it says";

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedRoll {
    id: u64,
    group: Id,
    date: u64,
    started: Stamp,
    ends: Stamp,
    question: Question,
    is_closed: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedMember {
    id: u64,
    user: Id,
    group: Id,
    was_in: bool,
    reply: Option<Reply>,
    /// From the roll call's start.
    contact_ms: Option<i64>,
    unheard: Option<String>,
}

impl RollCalls {
    #[inline]
    pub(crate) fn next_change(&mut self) -> Option<Key> {
        self.changed.pop()
    }

    pub(crate) fn change_all(&mut self) {
        self.all.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.change_whole(id));
    }

    pub(super) fn change_whole(&mut self, id: u64) {
        let users = self.all.get(&id).into_iter().flat_map(|roll| roll.members.keys());
        self.changed.extend(users.map(|user| Key::RollMember(id, user.to_canonical())).chain([Key::Roll(id)]));
    }

    pub(crate) fn save(&self, timeline: Timeline, id: u64) -> Option<Box<SavedRoll>> {
        let &Roll { ref group, date, started, ends, ref question, is_closed, .. } = self.all.get(&id)?;
        let [started, ends] = [started, ends].map(|at| timeline.stamp(at));
        Some(Box::new(SavedRoll {
            id,
            group: group.clone(),
            date,
            started,
            ends,
            question: question.clone(),
            is_closed,
        }))
    }

    pub(crate) fn save_member(&self, id: u64, user: &Id) -> Option<Box<SavedMember>> {
        let roll = self.all.get(&id)?;
        let (user, entry) = roll.members.get_key_value(user)?;
        let from_start = |at| millis(roll.started, at).checked_signed_diff(millis(at, roll.started));
        Some(Box::new(SavedMember {
            id,
            user: user.clone(),
            group: entry.group.clone(),
            was_in: entry.was_in,
            reply: entry.reply.clone(),
            contact_ms: entry.contact.and_then(from_start),
            unheard: entry.unheard.clone(),
        }))
    }
}

impl RollCallCx<'_, '_> {
    /// After the messages. Answers must not pass for fresher than they are, so after a reboot the date decides how old
    /// it is, and it ends if the date has gone back.
    pub(crate) fn restore(&mut self, timeline: Timeline, saved: SavedRoll, is_reboot: bool) {
        let SavedRoll { id, group, date, started, ends, mut question, is_closed } = saved;
        let (now, [started, ends]) = (self.cx.now, [started, ends].map(|stamp| timeline.instant(stamp)));
        let (lasts, age) =
            (ends.saturating_duration_since(started).min(DURATION), now.saturating_duration_since(started));
        let by_date = self.unix_time().checked_sub(date).map(Duration::from_secs).filter(|&it| it > age);
        let started = now.checked_sub(by_date.filter(|_| is_reboot).unwrap_or(age));
        let is_lost = started.is_none() || (is_reboot && by_date.is_none());
        let started = started.or(now.checked_sub(age)).unwrap_or(now);
        let ends = if is_lost { now.min(started + lasts) } else { started + lasts };

        question.edition = question.edition.saturating_add(question.is_playing.into());
        question.is_playing = false;
        let fault = if is_lost { Some(LOST_TIME) } else { (!is_closed).then_some(RESTARTED) };
        question.faults.retain(|it| Some(it.as_str()) != fault);
        question.faults.extend(fault.map(String::from));
        let unread = if is_reboot { self.messages.next_serial() } else { 0 };
        self.state.insert(id, Roll { ends, question, is_closed, unread, ..Roll::new(now, group, date, started) });
    }

    /// After its roll call.
    pub(crate) fn restore_member(&mut self, saved: SavedMember) {
        let SavedMember { id, user, group, was_in, reply, contact_ms, unheard } = saved;
        let Some(roll) = self.state.all.get_mut(&id) else { return };
        let at = |ms: i64| match Duration::from_millis(ms.unsigned_abs()) {
            distance if ms < 0 => roll.started.checked_sub(distance),
            distance => roll.started.checked_add(distance),
        };
        let contact = contact_ms.and_then(at).map(|at| at.min(self.cx.now));
        self.state.changed.push(Key::RollMember(id, user.to_canonical()));
        roll.members.insert(user, Entry { reply, contact, unheard, ..Entry::new(group, was_in) });
    }
}
