//! The addresses at which a vehicle may be, and when each is hailed.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    time::{Duration, Instant},
};

const BETWEEN_HAILS: Duration = Duration::from_secs(1);
/// Past this many silent addresses, each is hailed less often.
const HAILS_A_SECOND: usize = 16;
const LEAST_BETWEEN_HAILS: Duration = Duration::from_millis(200);
const MOST_ADDRESSES: usize = 256;
/// Longer than mDNS remembers, so that one of the two always finds a vehicle that comes back.
pub(super) const REMEMBERED: Duration = Duration::from_secs(600);
/// For an address that nothing vouches for but its own hail.
pub(super) const BRIEFLY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Addresses(BTreeMap<SocketAddr, Entry>);

pub(super) struct Entry {
    is_named: bool,
    /// mDNS has found it, so it shares this vehicle's network.
    pub(super) is_local: bool,
    pub(super) is_of_another_fleet: bool,
    /// A direct link uses it, so it needs no hails.
    is_linked: bool,
    until: Instant,
    due: Instant,
    hailed: Option<Instant>,
    /// The last hail is still unanswered.
    is_awaited: bool,
    pub(super) answers_in_a_row: u32,
}

impl Addresses {
    pub(super) fn get(&self, address: &SocketAddr) -> Option<&Entry> {
        self.0.get(address)
    }

    pub(super) fn remember(&mut self, now: Instant, address: SocketAddr, time: Duration) -> Option<&mut Entry> {
        if !self.0.contains_key(&address) && self.0.len() >= MOST_ADDRESSES {
            let spare = self.0.iter().filter(|(_, it)| !it.is_named && !it.is_linked && it.until < now + time);
            let oldest = *spare.min_by_key(|(_, it)| it.until)?.0;
            self.0.remove(&oldest);
        }
        let entry = self.0.entry(address).or_insert(Entry {
            is_named: false,
            is_local: false,
            is_of_another_fleet: false,
            is_linked: false,
            until: now,
            due: now,
            hailed: None,
            is_awaited: false,
            answers_in_a_row: 0,
        });
        entry.until = entry.until.max(now + time);
        Some(entry)
    }

    /// These are hailed for good, and any that were named before are forgotten.
    pub(super) fn name(&mut self, now: Instant, named: &[SocketAddr]) {
        self.0.retain(|address, it| !it.is_named || named.contains(address));
        for address in named {
            if let Some(entry) = self.remember(now, *address, REMEMBERED * 2) {
                entry.is_named = true;
            }
        }
    }

    pub(super) fn set_linked(&mut self, now: Instant, linked: &[SocketAddr]) {
        linked.iter().for_each(|address| _ = self.remember(now, *address, REMEMBERED));
        for (address, entry) in &mut self.0 {
            if std::mem::replace(&mut entry.is_linked, linked.contains(address)) {
                (entry.until, entry.answers_in_a_row) = (now + REMEMBERED, 0);
            }
        }
    }

    /// Returns the entry if it was waiting for an answer.
    pub(super) fn answered(&mut self, address: &SocketAddr) -> Option<&mut Entry> {
        let entry = self.0.get_mut(address).filter(|it| it.is_awaited)?;
        (entry.is_awaited, entry.answers_in_a_row) = (false, entry.answers_in_a_row.saturating_add(1));
        Some(entry)
    }

    pub(super) fn take_due(&mut self, now: Instant) -> Vec<SocketAddr> {
        self.0.retain(|_, it| it.is_named || it.is_linked || now < it.until);
        let unlinked = self.0.values().filter(|it| !it.is_linked).count();
        let rest = BETWEEN_HAILS * unlinked.max(HAILS_A_SECOND) as u32 / HAILS_A_SECOND as u32;
        let due = self.0.iter_mut().filter(|(_, it)| !it.is_linked && it.due <= now);
        due.map(|(address, entry)| {
            if std::mem::replace(&mut entry.is_awaited, true) {
                entry.answers_in_a_row = 0;
            }
            (entry.hailed, entry.due) = (Some(now), now + rest);
            *address
        })
        .collect()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.0.values().filter(|it| !it.is_linked).map(|it| it.due).min()
    }
}

impl Entry {
    pub(super) fn hail_soon(&mut self, now: Instant) {
        self.due = self.due.min(self.hailed.map_or(now, |it| it + LEAST_BETWEEN_HAILS));
    }
}
