//! The GMKs that a handset holds (TS 33.180 5.7).

use std::collections::BTreeMap;

use keys::{Key, KeyId, Opened, Parameters};

/// Others may still talk under a former key.
const MAX_OF_ONE_GROUP: usize = 8;

#[derive(Default)]
pub(crate) struct HeldKeys {
    /// Each group's, in the order of their coming.
    groups: BTreeMap<String, Vec<Held>>,
    /// The sequence number that was last sent, and its rollover counter.
    sent: Option<(u16, u32)>,
}

struct Held {
    key: Key,
    parameters: Parameters,
    /// The gateway no longer gives it to this user, so it serves only to listen.
    is_withdrawn: bool,
}

impl Held {
    fn is_active(&self, date: u64) -> bool {
        let Parameters { activation, expiry, is_revoked, .. } = self.parameters;
        !self.is_withdrawn && !is_revoked && activation <= date && (expiry == 0 || date < expiry)
    }
}

/// One ID has many spellings.
fn name(group: &str) -> String {
    sip::Uri::parse(group).map_or_else(|_| group.to_owned(), |uri| uri.identity())
}

impl HeldKeys {
    /// Returns whether the key is new to it.
    pub(super) fn add(&mut self, group: &str, Opened { key, parameters, .. }: Opened) -> bool {
        let held = self.groups.entry(name(group)).or_default();
        let was_held = held.extract_if(.., |old| old.key.id() == key.id()).any(|old| !old.is_withdrawn);
        held.push(Held { key, parameters: parameters.unwrap_or_default(), is_withdrawn: false });
        held.drain(..held.len().saturating_sub(MAX_OF_ONE_GROUP));
        !was_held
    }

    pub(crate) fn withdraw(&mut self, group: &str) {
        self.groups.get_mut(&name(group)).into_iter().flatten().for_each(|held| held.is_withdrawn = true);
    }

    /// 5.7.1: the one that became active last.
    pub(crate) fn for_talking(&self, group: &str, date: u64) -> Option<&Key> {
        let active = self.groups.get(&name(group))?.iter().filter(|held| held.is_active(date));
        active.max_by_key(|held| held.parameters.activation).map(|held| &held.key)
    }

    /// A short message's payload, if it is under one of these keys.
    pub(crate) fn open_message(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        self.groups.values().flatten().filter(|it| !it.parameters.is_revoked).find_map(|it| it.key.open_message(sealed))
    }

    pub(super) fn find(&self, id: KeyId) -> Option<&Key> {
        let held = self.groups.values().flatten().find(|held| held.key.id() == id && !held.parameters.is_revoked);
        held.map(|held| &held.key)
    }

    /// A key outlasts a call, and the gateway may give a later call the same SSRC. So the index rises across calls.
    pub(super) fn rollover_for(&mut self, sequence: u16) -> u32 {
        let rollover = self.sent.map_or(0, |(last, rollover)| rollover + u32::from(sequence <= last));
        self.sent = Some((sequence, rollover));
        rollover
    }
}
