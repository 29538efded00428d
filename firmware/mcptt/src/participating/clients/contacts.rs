//! The contacts that one handset has registered (RFC 3261 10.3 step 7).

use std::time::Instant;

use serde::{Deserialize, Serialize};
use sip::{Address, Uri};

use crate::storage::{Stamp, Timeline};

/// Past this many, the one that was registered longest ago gives way.
pub(in crate::participating) const MAX_CONTACTS: usize = 8;

/// In the order of their last registration.
#[derive(Default)]
pub(in crate::participating) struct Contacts(Vec<Binding<Instant>>);

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::participating) struct Binding<Time> {
    pub(in crate::participating) uri: Uri,
    /// Its `q`, in thousandths.
    preference: u16,
    pub(in crate::participating) until: Time,
}

impl<Time> Binding<Time> {
    pub(in crate::participating) fn new(contact: &Address, until: Time) -> Self {
        let q = contact.param("q").and_then(|q| q.parse::<f32>().ok()).filter(|q| (0.0..=1.0).contains(q));
        Self { uri: contact.uri.clone(), preference: (q.unwrap_or(1.0) * 1000.0).round() as u16, until }
    }
}

impl Contacts {
    pub(in crate::participating) fn add(&mut self, binding: Binding<Instant>) {
        self.remove(&binding.uri);
        self.0.drain(..self.0.len().saturating_sub(MAX_CONTACTS - 1));
        self.0.push(binding);
    }

    pub(in crate::participating) fn remove(&mut self, uri: &Uri) {
        self.0.retain(|binding| binding.uri != *uri);
    }

    pub(in crate::participating) fn has(&self, uri: &Uri) -> bool {
        self.0.iter().any(|binding| binding.uri == *uri)
    }

    pub(in crate::participating) fn live(&self, now: Instant) -> impl Iterator<Item = &Binding<Instant>> {
        self.0.iter().filter(move |binding| binding.until > now)
    }

    /// The highest `q`, and of those the newest.
    pub(super) fn preferred(&self, now: Instant) -> Option<&Uri> {
        self.live(now).max_by_key(|binding| binding.preference).map(|binding| &binding.uri)
    }

    /// Nothing for a single contact, which the registration itself holds.
    pub(in crate::participating) fn save(&self, timeline: Timeline) -> Vec<Binding<Stamp>> {
        let save = |it: &Binding<_>| Binding {
            uri: it.uri.clone(),
            preference: it.preference,
            until: timeline.stamp(it.until),
        };
        self.0.iter().filter(|_| self.0.len() > 1).map(save).collect()
    }

    /// `only` is the registration's contact, which lasts `until` whatever was saved of it.
    pub(in crate::participating) fn restore(
        saved: Vec<Binding<Stamp>>,
        timeline: Timeline,
        only: &Uri,
        until: Instant,
    ) -> Self {
        let mut contacts = Self::default();
        for Binding { uri, preference, until } in saved {
            contacts.add(Binding { uri, preference, until: timeline.instant(until) });
        }
        if contacts.0.iter().all(|binding| binding.until < until) {
            contacts.add(Binding::new(&Address::new(only), until));
        }
        contacts
    }
}
