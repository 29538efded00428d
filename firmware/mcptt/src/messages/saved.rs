//! Messages across a restart. Each recipient has a row of its own, so that a report rewrites little.

use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Messages;
use super::store::{Original, Progress};
use crate::id::Id;
use crate::storage::{Key, Stamp, Timeline};

/// Bytes that are stored and shared in base64. They may be someone's words, so they do not print.
#[derive(Clone, Default)]
pub(super) struct Octets(pub(super) Vec<u8>);

impl std::fmt::Debug for Octets {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} bytes", self.0.len())
    }
}

impl Serialize for Octets {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&STANDARD.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Octets {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        STANDARD.decode(String::deserialize(deserializer)?).map(Self).map_err(serde::de::Error::custom)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedMessage {
    serial: u64,
    original: Original,
    accepted: Stamp,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedEntry {
    serial: u64,
    user: Id,
    progress: Progress,
    since: Stamp,
}

impl Messages {
    #[inline]
    pub(crate) fn next_change(&mut self) -> Option<Key> {
        self.store.changed.pop()
    }

    pub(crate) fn change_all(&mut self) {
        let rows = self.store.from(0).flat_map(|(serial, kept)| {
            let entries = kept.entries.keys().map(move |user| Key::MessageEntry(serial, user.to_canonical()));
            entries.chain([Key::Message(serial)])
        });
        self.store.changed = rows.collect();
    }

    pub(crate) fn save(&self, timeline: Timeline, serial: u64) -> Option<Box<SavedMessage>> {
        let kept = self.store.get(serial)?;
        Some(Box::new(SavedMessage {
            serial,
            original: kept.original.clone(),
            accepted: timeline.stamp(kept.accepted),
        }))
    }

    pub(crate) fn save_entry(&self, timeline: Timeline, serial: u64, user: &Id) -> Option<SavedEntry> {
        let (user, entry) = self.store.get(serial)?.entries.get_key_value(user)?;
        let since = timeline.stamp(entry.since);
        Some(SavedEntry { serial, user: user.clone(), progress: entry.progress.clone(), since })
    }

    pub(crate) fn restore(&mut self, now: Instant, timeline: Timeline, saved: SavedMessage) {
        self.store.insert(Some(saved.serial), saved.original, timeline.instant(saved.accepted).min(now));
    }

    /// After its message.
    pub(crate) fn restore_entry(&mut self, now: Instant, timeline: Timeline, saved: SavedEntry) {
        let since = timeline.instant(saved.since).min(now);
        self.store.change(since, saved.serial, &saved.user, |progress| *progress = saved.progress);
    }
}
