//! The latest state of each item, in the order of their last changes. An item is there once however often it changes.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use control::{Changes, Error, Removed};

use super::item::{Item, Key};
use crate::cursor;

const LIST: &str = "changes";
/// How many removals are remembered. A client that has missed an earlier one has fallen behind.
const MAX_REMOVED: usize = 4096;
/// An answer ends once it has this many items, or they list this many names.
const MAX_ITEMS: usize = 500;
const MAX_NAMES: usize = 20_000;

#[derive(Clone, Copy)]
pub(super) struct Cursor {
    run: u64,
    /// The client has had every change up to this one.
    seen: u64,
    /// The latest change when the client began. What was gone by then is of no concern to it.
    began: u64,
    /// The answer that it came with was cut short.
    more: bool,
}

impl Cursor {
    pub(super) fn read(text: &str) -> Result<Self, Error> {
        cursor::read(LIST, text).map(|[run, seen, began, more]| Self { run, seen, began, more: more != 0 })
    }

    fn write(self) -> String {
        cursor::write(LIST, [self.run, self.seen, self.began, self.more.into()])
    }
}

pub(super) struct Log {
    run: u64,
    /// Changes are numbered from 1.
    latest: u64,
    /// By the number of the last change. One without an item was removed.
    entries: BTreeMap<u64, (Key, Option<Item>)>,
    numbers: HashMap<Key, u64>,
    removals: BTreeSet<u64>,
    /// The latest change that is no longer known.
    forgotten: u64,
}

impl Log {
    pub(super) fn new(run: u64) -> Self {
        let (entries, numbers, removals) = Default::default();
        Self { run, latest: 0, entries, numbers, removals, forgotten: 0 }
    }

    /// Every client has then fallen behind.
    pub(super) fn clear(&mut self) {
        *self = Self { latest: self.latest + 1, forgotten: self.latest + 1, ..Self::new(self.run) };
    }

    /// `items` is all that there is now.
    pub(super) fn update(&mut self, items: Vec<Item>) {
        let mut present = HashSet::with_capacity(items.len());
        for item in items {
            let key = item.key();
            let known =
                self.numbers.get(&key).and_then(|&number| Some((number, &mut self.entries.get_mut(&number)?.1)));
            present.insert(match known {
                Some((number, Some(old))) if !old.differs_from(&item) => {
                    // Its times are fresh for a client that has yet to be told of it.
                    *old = item;
                    number
                }
                _ => self.push(key, Some(item)),
            });
        }
        let gone = self.entries.iter().filter(|(number, (_, item))| item.is_some() && !present.contains(number));
        for key in gone.map(|(_, (key, _))| key.clone()).collect::<Vec<_>>() {
            let number = self.push(key, None);
            self.removals.insert(number);
        }
        while self.removals.len() > MAX_REMOVED
            && let Some(oldest) = self.removals.pop_first()
            && let Some((key, _)) = self.entries.remove(&oldest)
        {
            self.numbers.remove(&key);
            self.forgotten = oldest;
        }
    }

    fn push(&mut self, key: Key, item: Option<Item>) -> u64 {
        self.latest += 1;
        if let Some(earlier) = self.numbers.insert(key.clone(), self.latest) {
            self.entries.remove(&earlier);
            self.removals.remove(&earlier);
        }
        self.entries.insert(self.latest, (key, item));
        self.latest
    }

    /// Whether the client is fetching the rest of an answer, which needs no new reading.
    pub(super) fn has_more_for(&self, cursor: Cursor) -> bool {
        cursor.more && !self.has_lost(cursor)
    }

    fn has_lost(&self, cursor: Cursor) -> bool {
        cursor.run != self.run || cursor.seen.max(cursor.began) < self.forgotten
    }

    pub(super) fn since(&self, given: Option<Cursor>) -> Result<Changes, Error> {
        let mut changes = Changes::default();
        changes.fell_behind = given.is_some_and(|cursor| self.has_lost(cursor));
        let first = Cursor { run: self.run, seen: 0, began: self.latest, more: false };
        let Cursor { mut seen, began, .. } = given.filter(|_| !changes.fell_behind).unwrap_or(first);
        if seen.max(began) > self.latest {
            return Err(cursor::not_given(LIST));
        }
        let mut unseen =
            self.entries.range(seen + 1..).filter(|&(&number, (_, item))| item.is_some() || number > began);
        let (mut items, mut names) = (0, 0);
        while items < MAX_ITEMS
            && names < MAX_NAMES
            && let Some((&number, ((kind, id), item))) = unseen.next()
        {
            (seen, items, names) = (number, items + 1, names + item.as_ref().map_or(0, Item::names));
            match item {
                Some(item) => item.clone().add_to(&mut changes),
                None => changes.removed.push(Removed::new(*kind, id.clone())),
            }
        }
        changes.more = unseen.next().is_some();
        changes.cursor = Cursor { run: self.run, seen, began, more: changes.more }.write();
        Ok(changes)
    }
}

#[cfg(test)]
mod tests {
    use mcptt::status::Patch;

    use super::*;

    fn patches(numbers: std::ops::Range<usize>) -> Vec<Item> {
        let patch = |id: usize| Patch { id: id.to_string(), groups: vec![], users: vec![], problems: [].into() };
        numbers.map(patch).map(Item::Patch).collect()
    }

    fn after(log: &Log, earlier: &Changes) -> Changes {
        log.since(Some(Cursor::read(&earlier.cursor).unwrap())).unwrap()
    }

    #[test]
    fn what_comes_and_goes_for_ever_takes_bounded_room_and_a_client_that_keeps_up_misses_nothing() {
        let mut log = Log::new(1);
        let mut last = log.since(None).unwrap();
        for round in 0..100 {
            log.update(patches(round * 100..(round + 1) * 100));
            last = after(&log, &last);
            assert_eq!((last.fell_behind, last.patches.len(), last.removed.len()), (false, 100, round.min(1) * 100));
        }
        assert_eq!([log.entries.len(), log.numbers.len()], [100 + MAX_REMOVED; 2]);
    }

    #[test]
    fn a_new_client_is_not_behind_for_removals_from_before_it_began() {
        let mut log = Log::new(1);
        log.update(patches(0..MAX_ITEMS + MAX_REMOVED + 2));
        log.update(patches(0..MAX_ITEMS + 1));
        let first = log.since(None).unwrap();
        let second = after(&log, &first);
        assert_eq!((first.more, first.patches.len()), (true, MAX_ITEMS));
        assert_eq!((second.fell_behind, second.more, second.patches.len(), second.removed.len()), (false, false, 1, 0));
    }

    #[test]
    fn a_client_that_returns_after_the_log_was_freed_starts_again() {
        let mut log = Log::new(1);
        log.update(patches(0..2));
        let before = log.since(None).unwrap();
        log.clear();
        log.update(patches(0..1));
        let again = after(&log, &before);
        assert_eq!((again.fell_behind, again.patches.len()), (true, 1));
        assert!(!after(&log, &again).fell_behind);
    }
}
