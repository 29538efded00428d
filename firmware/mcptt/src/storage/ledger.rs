//! What has yet to be stored.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use sip::Transmit;

use super::gate::Gate;
use super::{Changes, Key, Record, Timeline};

/// How long changes gather when no response waits for them. A call's set-up is then one write, or none if it is over.
const GATHERING: Duration = Duration::from_millis(20);

/// How much of the clock a power cut may lose.
const CLOCK_PERIOD: Duration = Duration::from_secs(60);

pub(crate) struct Ledger {
    pub(crate) timeline: Timeline,
    changed: BTreeSet<Key>,
    changed_since: Option<Instant>,
    /// The next batch so far. A later row overrides an earlier one.
    gathered: Changes,
    /// A hash of each row in storage, so that only real changes wear the flash.
    written: BTreeMap<Key, u64>,
    clock_written: Instant,
    /// How many batches have been taken, and how many of them are stored.
    taken: u64,
    stored: u64,
    gate: Gate,
    pub(crate) unreadable_rows: usize,
}

impl Ledger {
    pub(crate) fn new(now: Instant, timeline: Timeline, unreadable_rows: usize) -> Self {
        let (changed, changed_since, gathered, written, gate) = Default::default();
        Self {
            timeline,
            changed,
            changed_since,
            gathered,
            written,
            clock_written: now,
            taken: 0,
            stored: 0,
            gate,
            unreadable_rows,
        }
    }

    pub(crate) fn note(&mut self, now: Instant, key: Key) {
        self.changed_since.get_or_insert(now);
        self.changed.insert(key);
    }

    /// It goes with the next batch, and causes none.
    pub(crate) fn note_for_later(&mut self, key: Key) {
        self.changed.insert(key);
    }

    /// The caller notes every key next.
    pub(crate) fn start_afresh(&mut self, now: Instant) {
        self.gathered = Changes { replaces_all: true, rows: Vec::new() };
        self.changed_since.get_or_insert(now);
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let since = self.changed_since.filter(|_| self.stored == self.taken)?;
        Some(if self.gate.is_holding() || !self.gathered.is_empty() { since } else { since + GATHERING })
    }

    /// Empty until the last slice, so that a batch is the state of one moment.
    pub(crate) fn take(&mut self, now: Instant, most: usize, record_of: impl Fn(&Key) -> Option<Record>) -> Changes {
        for key in std::iter::from_fn(|| self.changed.pop_first()).take(most) {
            let value = record_of(&key).map(|record| json(&record));
            let hash = value.as_deref().map(hash);
            let before = match hash {
                Some(hash) => self.written.insert(key.clone(), hash),
                None => self.written.remove(&key),
            };
            let is_wanted = before != hash || (self.gathered.replaces_all && hash.is_some());
            self.gathered.rows.extend(is_wanted.then(|| (name(&key), value)));
        }
        if !self.changed.is_empty() {
            self.changed_since.get_or_insert(now);
            return Changes::default();
        }
        let mut changes = std::mem::take(&mut self.gathered);
        if !changes.is_empty() || (now >= self.clock_written + CLOCK_PERIOD && !self.written.is_empty()) {
            changes.rows.push(("Clock".to_owned(), Some(json(&Record::Clock(self.timeline.stamp(now))))));
            self.clock_written = now;
        }
        self.changed_since = None;
        self.taken += 1;
        changes
    }

    pub(crate) fn handle_stored(&mut self) {
        self.stored = self.taken;
        self.gate.open(self.stored);
    }

    /// The next message that may leave, of those that were held and then of `fresh`. `is_newcomer` is told which rows
    /// have been written.
    pub(crate) fn next_transmit(
        &mut self,
        mut fresh: impl FnMut() -> Option<Transmit>,
        is_newcomer: impl Fn(&dyn Fn(&Key) -> bool, sip::Flow) -> bool,
    ) -> Option<Transmit> {
        if let Some(released) = self.gate.next_released() {
            return Some(released);
        }
        let batch = self.taken + u64::from(self.changed_since.is_some());
        if batch == self.stored {
            return fresh();
        }
        loop {
            let transmit = fresh()?;
            let flow = transmit.flow;
            let is_newcomer = || is_newcomer(&|key| self.written.contains_key(key), flow);
            if let Some(passed) = self.gate.admit(transmit, batch, is_newcomer) {
                return Some(passed);
            }
        }
    }
}

fn name(key: &Key) -> String {
    format!("{key:?}")
}

fn json(record: &Record) -> String {
    serde_json::to_string(record).expect("a record has no map whose keys are not text")
}

fn hash(value: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
