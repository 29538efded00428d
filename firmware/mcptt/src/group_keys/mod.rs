//! The keys of the groups' voice (GMKs, TS 33.180 5.7), and when they are replaced.
//!
//! A key is derived from a root, the group, its [`Audience`] and a count. Vehicles that share the root and the roster
//! therefore have the same key with no link, and no key is given to anyone outside the audience that it was made for.
//! The count rises with each change, since a handset may refuse a key that it has retired.

mod audience;
mod fleet;
mod legs;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Bound;
use std::time::Instant;

use ::keys::{Key, Purpose, Secret};
use contract::Slot;
use serde::{Deserialize, Serialize};

pub(crate) use self::audience::Audience;
pub(crate) use self::fleet::SharedKey;
pub(crate) use self::legs::{FarEnd, LACKS_KEY, TIME_TO_FETCH};
use crate::context::Context;
use crate::id::Id;
use crate::journal::Level;
use crate::status::{Event, EventKind};

/// The present key, and those before it under which a talker who is behind is still understood.
const KEYS_KEPT: usize = 4;
/// How many groups or legs are looked at before the floor gets a turn.
const SLICE: usize = 16;
/// A key is active from this many seconds before it is sealed, for handsets whose clocks are slow.
const CLOCK_ALLOWANCE: u64 = 300;

#[derive(Default)]
pub(crate) struct GroupKeys {
    root: Option<Secret<32>>,
    disabled: BTreeSet<Id>,
    /// Only groups whose key has been asked for.
    chains: BTreeMap<Id, Chain>,
    /// What each vehicle in reach has said its present key is.
    elsewhere: BTreeMap<(Slot, Id), Key>,
    legs: legs::Legs,
    /// A pass over the chains is under way, and goes on from here.
    review: Option<Bound<Id>>,
    has_rolled: bool,
    /// Those whose row is to be stored.
    pub(crate) changed: Vec<Id>,
}

/// What a group's key is derived from, besides the root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Edition {
    count: u32,
    audience: Audience,
}

struct Chain {
    edition: Edition,
    /// The present one first. There is none until the root is known.
    keys: VecDeque<Key>,
    /// When the present key took another's place in this run, and why.
    rolled: Option<(Instant, &'static str)>,
    /// The latest activation time that has been given out, and the earliest that the present key may have.
    latest_activation: u64,
    earliest_activation: u64,
}

impl Chain {
    fn new(edition: Edition) -> Self {
        Self { edition, keys: VecDeque::new(), rolled: None, latest_activation: 0, earliest_activation: 0 }
    }
}

impl GroupKeys {
    /// Returns whether it is new.
    pub(crate) fn set_root(&mut self, root: Secret<32>) -> bool {
        self.root.replace(root.clone()) != Some(root)
    }

    /// The site, the root or who is disabled has changed, so every key is to be looked at.
    pub(crate) fn review(&mut self, disabled: &BTreeSet<Id>) {
        if self.root.is_some() {
            self.disabled.clone_from(disabled);
            self.review = Some(Bound::Unbounded);
        }
    }

    pub(crate) fn next_deadline(&self, at_once: Instant) -> Option<Instant> {
        self.root.as_ref()?;
        if self.review.is_some() || self.has_rolled { Some(at_once) } else { self.legs.next_deadline(at_once) }
    }

    /// Whether a key has been replaced since this was last asked.
    pub(crate) fn take_rolls(&mut self) -> bool {
        self.review.is_none() && std::mem::take(&mut self.has_rolled)
    }

    /// When a key that is sealed at `date` becomes active. A handset talks under the key with the latest such time.
    pub(crate) fn activation(&mut self, group: &Id, date: u64) -> u64 {
        let Some(chain) = self.chains.get_mut(group) else { return date };
        let activation = date.saturating_sub(CLOCK_ALLOWANCE).max(chain.earliest_activation).max(1);
        chain.latest_activation = chain.latest_activation.max(activation);
        activation
    }

    pub(crate) fn present(&self, group: &Id) -> Option<&Key> {
        self.chains.get(group)?.keys.front()
    }

    pub(crate) fn last_roll(&self, group: &Id) -> Option<(Instant, &'static str)> {
        self.chains.get(group)?.rolled
    }

    pub(crate) fn save(&self, group: &Id) -> Option<Edition> {
        self.chains.get(group).map(|chain| chain.edition)
    }

    pub(crate) fn restore(&mut self, group: Id, edition: Edition) {
        self.chains.insert(group, Chain::new(edition));
    }

    pub(crate) fn change_all(&mut self) {
        self.changed.extend(self.chains.keys().cloned());
    }
}

impl Context<'_> {
    /// The present key of one of the site's groups. It is brought up to date first, so it never waits for a review.
    pub(crate) fn group_key(&mut self, group: &Id) -> Option<Key> {
        self.update_group_key(group, None)
    }

    pub(crate) fn roll_group_key(&mut self, group: &Id) -> Option<Key> {
        self.group_key(group)?;
        let count = self.group_keys.chains.get(group)?.edition.count.saturating_add(1);
        self.update_group_key(group, Some((count, "the operator asked for it")))
    }

    /// With `raised`, the count becomes at least that, for that cause.
    fn update_group_key(&mut self, group: &Id, raised: Option<(u32, &'static str)>) -> Option<Key> {
        let (directory, table) = (self.directory, &mut *self.group_keys);
        let root = table.root.as_ref()?;
        let Some(index) = directory.find_group(group) else {
            table.changed.extend(table.chains.remove(group).map(|_| group.clone()));
            return None;
        };
        let (group, audience) = (&directory.group_identities(index).group, directory.audience(index, &table.disabled));
        let chain = table.chains.entry(group.clone()).or_insert_with(|| Chain::new(Edition { count: 0, audience }));
        let (count, cause) = match raised {
            _ if audience != chain.edition.audience => {
                (chain.edition.count.saturating_add(1), "its members or their passwords have changed")
            }
            Some((count, cause)) if count > chain.edition.count => (count, cause),
            _ => (chain.edition.count, "the root of all group keys is new"),
        };
        let fields = [group.canonical().as_bytes(), &count.to_be_bytes(), &audience.to_bytes()];
        let key = Key::derive(Purpose::Gmk, root.expose(), &fields);
        if chain.keys.front() == Some(&key) {
            return Some(key);
        }
        let replaces = !chain.keys.is_empty() || count != chain.edition.count;
        chain.edition = Edition { count, audience };
        chain.keys.truncate(KEYS_KEPT - 1);
        chain.keys.push_front(key.clone());
        chain.earliest_activation = chain.latest_activation + 1;
        chain.rolled = replaces.then_some((self.now, cause));
        table.has_rolled |= replaces;
        table.changed.push(group.clone());
        table.legs.key_changed(group);
        self.tell_fleet_of_key(group, None);
        if replaces {
            let detail = format!("its key is replaced by {}: {cause}", key.id());
            let text = format!("{group}: {detail}");
            let event =
                Event { group: Some(group.to_string()), detail: Some(detail), ..Event::new(EventKind::Gateway) };
            self.journal.record(Level::Info, text, event);
        }
        Some(key)
    }

    /// Does one slice of what is due.
    pub(crate) fn work_on_group_keys(&mut self) {
        for _ in 0..SLICE {
            let Some(after) = self.group_keys.review.take() else { return self.work_on_keyed_legs() };
            let next = self.group_keys.chains.range((after, Bound::Unbounded)).next().map(|(group, _)| group.clone());
            if let Some(group) = next {
                self.group_key(&group);
                self.group_keys.review = Some(Bound::Excluded(group));
            }
        }
    }
}
