//! Every vehicle keeps every message, so that one reaches its user at any vehicle even if the sender's has gone.
//!
//! A vehicle tells those in reach of each message that it accepts and each entry that it changes. Two that meet compare
//! digests, and ask for what differs. Entries only move forward, so the order in which news comes does not matter.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::store::{Item, Kept, Original, Progress};
use super::{REMEMBERED, ShortMessagesCx};
use crate::fleet::{Message, Slot};
use crate::id::Id;

/// How many entries, or digests, go in one piece of news.
const ENTRIES: usize = 32;
const DIGESTS: usize = 256;

/// A message is named by its mark. No date is compared: times cross as ages.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum News {
    Message(Box<Whole>),
    Entries(Entries),
    /// Marks, each with its digest.
    Held(Vec<(u64, u64)>),
    Wanted(Vec<u64>),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Whole {
    original: Original,
    age_ms: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Entries {
    mark: u64,
    /// Each with the age of its stage, in milliseconds.
    entries: Vec<(Id, Progress, u64)>,
}

#[derive(Default)]
pub(super) struct Sharing {
    /// The messages that a vehicle is to be told of, each with the last entry that it has been told of.
    wanted: BTreeMap<(u64, Slot), Option<Id>>,
    /// The vehicles that have just been met, each with the first message whose digest it has not been given.
    newcomers: BTreeMap<Slot, u64>,
}

impl Sharing {
    pub(super) fn has_work(&self) -> bool {
        !self.wanted.is_empty() || !self.newcomers.is_empty()
    }
}

fn age_ms(now: Instant, at: Instant) -> u64 {
    now.saturating_duration_since(at).as_millis().try_into().unwrap_or(u64::MAX)
}

fn before(now: Instant, age_ms: u64) -> Instant {
    now.checked_sub(Duration::from_millis(age_ms).min(REMEMBERED)).unwrap_or(now)
}

fn entries<'a>(now: Instant, kept: &Kept, users: impl Iterator<Item = &'a Id>) -> Message {
    let entries = users.filter_map(|user| kept.entries.get_key_value(user));
    let entries = entries.map(|(user, entry)| (user.clone(), entry.progress.clone(), age_ms(now, entry.since)));
    Message::Short(News::Entries(Entries { mark: kept.mark, entries: entries.collect() }))
}

impl ShortMessagesCx<'_, '_> {
    pub(crate) fn vehicle_reached(&mut self, slot: Slot) {
        let sharing = &mut self.state.sharing;
        sharing.wanted.retain(|&(_, to), _| to != slot);
        if !self.state.store.is_empty() {
            sharing.newcomers.insert(slot, 0);
        }
    }

    pub(super) fn share_whole(&mut self, serial: u64) {
        self.state.sharing.wanted.extend(self.cx.fleet.in_reach.keys().map(|&slot| ((serial, slot), None)));
    }

    pub(super) fn share_entry(&mut self, serial: u64, user: &Id) {
        if !self.cx.fleet.is_alone() {
            self.state.store.unshared.insert((serial, user.clone()));
        }
    }

    pub(super) fn share_slice(&mut self) {
        let (now, fleet) = (self.cx.now, &mut *self.cx.fleet);
        let (store, sharing) = (&mut self.state.store, &mut self.state.sharing);
        // The oldest first, which is then the order in which they are delivered.
        for _ in 0..fleet.in_reach.len().max(1) {
            let Some(((serial, slot), last)) = sharing.wanted.pop_first() else { break };
            let Some(kept) = store.get(serial) else { continue };
            if last.is_none() {
                let whole = Whole { original: kept.original.clone(), age_ms: age_ms(now, kept.accepted) };
                fleet.tell(slot, &Message::Short(News::Message(Box::new(whole))));
            }
            let rest = kept.entries.range((last.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
            let users: Vec<_> = rest.map(|(user, _)| user).take(ENTRIES).collect();
            fleet.tell(slot, &entries(now, kept, users.iter().copied()));
            if users.len() == ENTRIES {
                sharing.wanted.insert((serial, slot), users.last().copied().cloned());
            }
        }
        if let Some(&(serial, _)) = store.unshared.first() {
            let of_first = store.unshared.iter().take_while(|it| it.0 == serial).take(ENTRIES).count();
            let users: Vec<_> = std::iter::from_fn(|| store.unshared.pop_first()).take(of_first).collect();
            let news = store.get(serial).map(|kept| entries(now, kept, users.iter().map(|(_, user)| user)));
            news.iter().for_each(|news| fleet.tell_all(news));
        }
        if let Some((slot, first)) = sharing.newcomers.pop_first() {
            let held = store.from(first).take(DIGESTS).map(|(_, kept)| (kept.mark, kept.digest));
            fleet.tell(slot, &Message::Short(News::Held(held.collect())));
            sharing.newcomers.extend(store.from(first).nth(DIGESTS).map(|(next, _)| (slot, next)));
        }
    }

    pub(crate) fn take_news(&mut self, slot: Slot, news: News) {
        let (now, store) = (self.cx.now, &mut self.state.store);
        match news {
            News::Message(whole) => {
                let is_known = store.find(&whole.original).is_some();
                if !is_known && u128::from(whole.age_ms) < REMEMBERED.as_millis() && store.make_room(1, 0, None) {
                    store.insert(None, whole.original, before(now, whole.age_ms));
                }
            }
            News::Entries(Entries { mark, entries }) => {
                let Some(serial) = store.with_mark(mark) else { return };
                entries.into_iter().for_each(|entry| self.merge_entry(slot, serial, entry));
            }
            News::Held(held) => {
                let own = |mark| Some(store.get(store.with_mark(mark)?)?.digest);
                let differing = held.into_iter().filter(|&(mark, digest)| own(mark) != Some(digest));
                let wanted: Vec<_> = differing.map(|(mark, _)| mark).collect();
                if !wanted.is_empty() {
                    self.cx.fleet.tell(slot, &Message::Short(News::Wanted(wanted)));
                }
            }
            News::Wanted(marks) => {
                let serials = marks.into_iter().filter_map(|mark| store.with_mark(mark));
                self.state.sharing.wanted.extend(serials.map(|serial| ((serial, slot), None)));
            }
        }
    }

    fn merge_entry(&mut self, slot: Slot, serial: u64, (user, progress, age_ms): (Id, Progress, u64)) {
        let (now, store) = (self.cx.now, &mut self.state.store);
        let Some(kept) = store.get(serial) else { return };
        let is_new = !kept.entries.contains_key(&user);
        // A vehicle that has its own link to an agency is given time to use it, so that the agency gets one copy.
        let links = self.cx.fleet.users.agencies.get(&slot);
        let has_link = |id: &Id| id.domain().and_then(|domain| links?.get(domain)) == Some(&true);
        let reports = progress.reports.iter().filter(|(_, it)| !it.is_told).map(|(&kind, _)| Some(kind));
        let items =
            reports.chain(is_new.then_some(None)).map(|report| Item { report, serial, recipient: user.clone() });
        items.filter(|item| has_link(kept.addressee(item))).for_each(|item| self.state.post.hold(now, item));
        if !is_new || store.make_room(0, 1, Some(serial)) {
            store.change(before(now, age_ms), serial, &user, |own| own.merge(progress));
        }
    }
}
