//! Small containers that both roles use.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

/// At most one deadline for each key.
#[derive(Debug)]
pub(crate) struct Deadlines<K> {
    by_key: BTreeMap<K, Instant>,
    by_time: BTreeSet<(Instant, K)>,
}

impl<K> Default for Deadlines<K> {
    fn default() -> Self {
        Self { by_key: BTreeMap::new(), by_time: BTreeSet::new() }
    }
}

impl<K: Copy + Ord> Deadlines<K> {
    pub(crate) fn set(&mut self, key: K, deadline: Option<Instant>) {
        if let Some(old) = self.by_key.remove(&key) {
            self.by_time.remove(&(old, key));
        }
        if let Some(deadline) = deadline {
            self.by_key.insert(key, deadline);
            self.by_time.insert((deadline, key));
        }
    }

    pub(crate) fn get(&self, key: K) -> Option<Instant> {
        self.by_key.get(&key).copied()
    }

    pub(crate) fn next(&self) -> Option<Instant> {
        self.by_time.first().map(|&(deadline, _)| deadline)
    }

    pub(crate) fn take_first_due(&mut self, now: Instant) -> Option<K> {
        let &(_, key) = self.by_time.first().filter(|&&(at, _)| at <= now)?;
        self.set(key, None);
        Some(key)
    }

    /// Removes and returns the keys that are due.
    pub(crate) fn take_due(&mut self, now: Instant) -> Vec<K> {
        let due: Vec<K> = self.by_time.iter().take_while(|&&(at, _)| at <= now).map(|&(_, key)| key).collect();
        for &key in &due {
            self.set(key, None);
        }
        due
    }
}

/// Hands out the fast path's table slots.
///
/// A freed slot rests, so that a late packet of one call does not reach the next. Rested slots are used before fresh
/// ones, which keeps a quiet gateway's ports close together.
#[derive(Debug)]
pub(crate) struct Slots {
    fresh: [Range<u16>; 2],
    /// Taken out of turn, and still within `fresh`.
    claimed: BTreeSet<u16>,
    freed: VecDeque<(Instant, u16)>,
}

impl Slots {
    /// A peer may go on sending for as long as the BYE takes to get through.
    const REST: Duration = Duration::from_secs(40);

    pub(crate) fn new(count: u16) -> Self {
        Self::starting_at(0, count)
    }

    /// The slots below `first` come last.
    pub(crate) fn starting_at(first: u16, count: u16) -> Self {
        Self { fresh: [first..count, 0..first], claimed: BTreeSet::new(), freed: VecDeque::new() }
    }

    pub(crate) fn take(&mut self, now: Instant) -> Option<u16> {
        let rested = self.freed.front().is_some_and(|&(at, _)| now >= at + Self::REST);
        let fresh = if rested { None } else { self.fresh.iter_mut().flatten().find(|slot| !self.claimed.remove(slot)) };
        fresh.or_else(|| self.freed.pop_front().map(|(_, slot)| slot))
    }

    pub(crate) fn available(&self) -> impl Iterator<Item = u16> {
        let fresh = self.fresh.iter().cloned().flatten().filter(|slot| !self.claimed.contains(slot));
        self.freed.iter().map(|&(_, slot)| slot).chain(fresh)
    }

    /// Takes one slot by its number, if it is free.
    pub(crate) fn claim(&mut self, slot: u16) -> bool {
        if self.fresh.iter().any(|range| range.contains(&slot)) && self.claimed.insert(slot) {
            return true;
        }
        self.freed.iter().position(|&(_, free)| free == slot).and_then(|at| self.freed.remove(at)).is_some()
    }

    pub(crate) fn free(&mut self, now: Instant, slot: u16) {
        self.freed.push_back((now, slot));
    }
}
