//! The positions that wait to be sent to the other vehicles.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::id::Id;

/// Together these hold ordinary positions to about 1.5 kbit/s on a link, however many handsets report.
const INTERVAL: Duration = Duration::from_secs(10);
const MOST_AT_A_TIME: usize = 16;

/// How long after `locate` a user's reports are sent at once.
const LOCATE_WAIT: Duration = Duration::from_secs(30);

/// It has an age and no date, since the vehicles' clocks may differ.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct DatedPosition {
    pub(crate) user: Id,
    pub(crate) latitude: f64,
    pub(crate) longitude: f64,
    pub(crate) age_ms: u64,
}

/// Each user is in it at most once.
#[derive(Default)]
pub(crate) struct PositionQueue {
    /// Those whose handsets have reported during this input.
    pub(crate) reported: Vec<Id>,
    turns: VecDeque<Id>,
    /// Those in `turns`, and whether each still has something to send.
    is_unsent: BTreeMap<Id, bool>,
    due: Option<Instant>,
    located: BTreeSet<Id>,
    located_until: Option<Instant>,
}

impl PositionQueue {
    pub(super) fn due(&self) -> Option<Instant> {
        self.due
    }

    pub(crate) fn push(&mut self, now: Instant, user: Id) {
        if self.is_unsent.insert(user.clone(), true).is_none() {
            self.turns.push_back(user);
        }
        self.due.get_or_insert(now + INTERVAL);
    }

    /// Returns whether the user's position was waiting.
    pub(crate) fn take(&mut self, user: &Id) -> bool {
        self.is_unsent.get_mut(user).is_some_and(std::mem::take)
    }

    pub(crate) fn take_due(&mut self, now: Instant) -> Vec<Id> {
        let mut users = Vec::new();
        if self.due.is_some_and(|due| due <= now) {
            while users.len() < MOST_AT_A_TIME
                && let Some(user) = self.turns.pop_front()
            {
                users.extend((self.is_unsent.remove(&user) == Some(true)).then_some(user));
            }
            self.due = (!self.turns.is_empty()).then(|| now + INTERVAL);
        }
        users
    }

    /// Another vehicle's operator waits for the user's next report.
    pub(crate) fn note_located(&mut self, now: Instant, user: Id) {
        if self.located_until.replace(now + LOCATE_WAIT).is_some_and(|until| until <= now) {
            self.located.clear();
        }
        self.located.insert(user);
    }

    pub(crate) fn is_located(&self, now: Instant, user: &Id) -> bool {
        self.located_until.is_some_and(|until| now < until) && self.located.contains(user)
    }
}
