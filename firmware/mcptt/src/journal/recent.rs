//! The latest refusals. Neither strangers nor one noisy handset can push out another user's.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use crate::status::Refused;

const OF_USERS: usize = 512;
const OF_ONE_USER: usize = 16;
const OF_OTHERS: usize = 256;

#[derive(Default)]
pub(super) struct Recent {
    /// The IDs of the site's users.
    pub(super) users: Arc<HashSet<String>>,
    of_users: VecDeque<Entry>,
    of_others: VecDeque<Entry>,
    count: u64,
}

struct Entry {
    number: u64,
    at: Instant,
    refused: Refused,
}

impl Recent {
    pub(super) fn push(&mut self, at: Instant, refused: Refused) {
        let (entries, oldest) = if self.users.contains(&refused.user) {
            let mut own = self.of_users.iter().enumerate().rev().filter(|(_, it)| it.refused.user == refused.user);
            let surplus = own.nth(OF_ONE_USER - 1).map(|(position, _)| position);
            let oldest = surplus.or((self.of_users.len() == OF_USERS).then_some(0));
            (&mut self.of_users, oldest)
        } else {
            let oldest = (self.of_others.len() == OF_OTHERS).then_some(0);
            (&mut self.of_others, oldest)
        };
        oldest.and_then(|position| entries.remove(position));
        self.count += 1;
        entries.push_back(Entry { number: self.count, at, refused });
    }

    /// Oldest first.
    pub(super) fn list(&self, now: Instant) -> Vec<Refused> {
        let mut entries: Vec<_> = self.of_users.iter().chain(&self.of_others).collect();
        entries.sort_by_key(|entry| entry.number);
        let aged = |it: &Entry| Refused { age_s: now.saturating_duration_since(it.at).as_secs(), ..it.refused.clone() };
        entries.into_iter().map(aged).collect()
    }
}
