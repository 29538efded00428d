//! A roster as plain facts, which is the form in which a site file and the replica are compared.
//!
//! An entry's *name* is its kind and the identity of its ID. A fact's *key* is a key of the site file, and for a list
//! or a table also one item of it. So two members that were added apart are two facts, and both stay.

use std::collections::BTreeMap;

use crate::values::unquoted;

pub(crate) const USER: &str = "user";
pub(crate) const GROUP: &str = "group";
pub(crate) const ALIAS: &str = "alias";
pub(crate) const AREA: &str = "area";
pub(crate) const KINDS: [&str; 4] = [USER, GROUP, ALIAS, AREA];

/// An entry exists while it has this fact.
pub(crate) const ID: &str = "id";
/// The facts that say that a list or a table is there at all.
pub(crate) const LIST: &str = "[]";
pub(crate) const TABLE: &str = "{}";

/// No ID and no key has it.
const SEPARATOR: char = '\0';

pub(crate) fn joined(first: &str, second: &str) -> String {
    let mut text = String::with_capacity(first.len() + second.len() + 1);
    text.push_str(first);
    text.push(SEPARATOR);
    text.push_str(second);
    text
}

/// A name's kind and identity, or a key's field and item. The second may be empty.
pub(crate) fn parts(text: &str) -> (&str, &str) {
    text.split_once(SEPARATOR).unwrap_or((text, ""))
}

/// The name and the key in the replica's own key for a fact.
pub(crate) fn name_and_key(whole: &str) -> Option<(&str, &str)> {
    let (at, _) = whole.match_indices(SEPARATOR).nth(1)?;
    Some((&whole[..at], &whole[at + 1..]))
}

/// All the texts that [`joined`] makes from `first`.
pub(crate) fn under(first: &str) -> std::ops::Range<String> {
    joined(first, "")..format!("{first}\u{1}")
}

#[derive(Clone)]
pub(crate) struct Fact {
    /// The value in TOML, spelled in one way.
    pub(crate) text: String,
    /// Lower for a fact that was there first. It is a count of changes, and has nothing to do with a clock.
    pub(crate) order: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Entry {
    pub(crate) facts: BTreeMap<String, Fact>,
}

/// By name.
pub(crate) type Entries = BTreeMap<String, Entry>;

impl Entry {
    pub(crate) fn text(&self, key: &str) -> Option<&str> {
        self.facts.get(key).map(|fact| fact.text.as_str())
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.facts.contains_key(key)
    }

    pub(crate) fn string(&self, key: &str) -> Option<String> {
        unquoted(self.text(key)?)
    }

    pub(crate) fn order(&self, key: &str) -> u64 {
        self.facts.get(key).map_or(u64::MAX, |fact| fact.order)
    }

    /// What the user's handsets register as.
    pub(crate) fn public_identity(&self) -> String {
        self.string("sip").or_else(|| self.string(ID)).unwrap_or_default()
    }

    /// The keys and facts of a list's items, the oldest first.
    pub(crate) fn items(&self, field: &str) -> Vec<(&String, &Fact)> {
        let mut items: Vec<_> = self.facts.range(under(field)).collect();
        items.sort_by_key(|(_, fact)| fact.order);
        items
    }

    /// Adds a fact after all the others, unless it is there.
    pub(crate) fn add(&mut self, key: &str, text: &str) {
        self.facts.entry(key.to_owned()).or_insert_with(|| Fact { text: text.to_owned(), order: u64::MAX });
    }

    /// The keys whose facts are not the same in both.
    pub(crate) fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a String> {
        let changed = self.facts.iter().filter(|(key, fact)| other.text(key) != Some(&fact.text)).map(|(key, _)| key);
        changed.chain(other.facts.keys().filter(|key| !self.has(key)))
    }
}

/// The names and entries of one kind, the oldest first.
pub(crate) fn of_kind<'a>(entries: &'a Entries, kind: &str) -> Vec<(&'a String, &'a Entry)> {
    let mut found: Vec<_> = entries.range(under(kind)).collect();
    found.sort_by_cached_key(|(_, entry)| entry.order(ID));
    found
}

/// Every name, key and value, to be hashed.
pub(crate) fn texts(entries: &Entries) -> impl Iterator<Item = &str> {
    entries.iter().flat_map(|(name, entry)| {
        let facts = entry.facts.iter().flat_map(|(key, fact)| [key.as_str(), &fact.text]);
        ["", name.as_str()].into_iter().chain(facts)
    })
}
