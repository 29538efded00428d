//! How far each handset has come in signing in, for `talkgate why`.
//!
//! The web side notes each step here, and the thread that grants the floor never takes the lock. The first steps name
//! no user, so they are kept by address, and count as a user's once that address has named one.

use std::collections::HashMap;
use std::fmt::Display;
use std::hash::Hash;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// At least so many of the latest users and addresses are remembered, and at most twice as many.
const USERS: usize = 4096;
const ADDRESSES: usize = 1024;
/// Of one user or address. The oldest gives way.
const NOTES: usize = 24;
const KEPT_CHARACTERS: usize = 200;

/// In the order in which a handset takes them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Step {
    /// The one-time link of `talkgate enrol`.
    Enrolment,
    /// TLS.
    Handshake,
    InitialConfiguration,
    /// The profile with no rights, which some apps fetch before they sign in.
    DefaultProfile,
    /// The form is asked for.
    Form,
    /// The form is sent back.
    Password,
    /// A code or a refresh token is exchanged.
    Token,
    /// The certificate of the handset's own key server.
    KeyServer,
    KeySet,
    /// The certificates of peers' key servers.
    OtherKeyServers,
    UeConfiguration,
    UserProfile,
    ServiceConfiguration,
    /// The document of the group with this ID.
    Group(String),
    /// A path below the XCAP root that names no document.
    UnknownDocument,
}

/// The last attempt at one step from one address.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Note {
    pub step: Step,
    pub from: IpAddr,
    pub at: Instant,
    /// `None` if the step was done.
    pub refusal: Option<String>,
    /// How many attempts in a row have ended so.
    pub times: u32,
}

#[derive(Clone, Default)]
pub struct Trail(Arc<Mutex<Notes>>);

#[derive(Default)]
struct Notes {
    by_user: Latest<String, USERS>,
    by_address: Latest<IpAddr, ADDRESSES>,
    /// The last step that named a user.
    named: Latest<IpAddr, USERS>,
}

impl Trail {
    /// `user` is the MCPTT ID of one of the site's users, as the site file spells it, if the request names one.
    pub fn done(&self, from: IpAddr, user: Option<&str>, step: Step) {
        self.note(from, user, step, None);
    }

    /// `cause` is in plain words, and says what would help. It must hold no token or password, nor an unknown name,
    /// which may be a password typed in the wrong field.
    pub fn refused(&self, from: IpAddr, user: Option<&str>, step: Step, cause: impl Display) {
        self.note(from, user, step, Some(shortened(&cause.to_string())));
    }

    /// The address has a console that is signed in, so its connections are no sign of a handset that is stuck.
    pub(crate) fn note_console(&self, from: IpAddr) {
        let note =
            Note { step: Step::Handshake, from: from.to_canonical(), at: Instant::now(), refusal: None, times: 1 };
        *self.lock().named.entry(from.to_canonical()) = vec![note];
    }

    fn note(&self, from: IpAddr, user: Option<&str>, step: Step, refusal: Option<String>) {
        let step = if let Step::Group(id) = step { Step::Group(shortened(&id)) } else { step };
        let note = Note { step, from: from.to_canonical(), at: Instant::now(), refusal, times: 1 };
        let mut notes = self.lock();
        match user {
            Some(user) => {
                *notes.named.entry(note.from) = vec![note.clone()];
                keep(notes.by_user.entry(user.to_owned()), note);
            }
            None => keep(notes.by_address.entry(note.from), note),
        }
    }

    /// The user's notes, with those that name nobody from the same addresses and from `registered_at`. Oldest first.
    pub fn of(&self, user: &str, registered_at: &[IpAddr]) -> Vec<Note> {
        let notes = self.lock();
        let mut all = notes.by_user.get(&user.to_owned()).to_vec();
        let mut addresses: Vec<_> = all.iter().map(|note| note.from).chain(registered_at.iter().copied()).collect();
        addresses.sort();
        addresses.dedup();
        all.extend(addresses.iter().flat_map(|address| notes.by_address.get(address)).cloned());
        all.sort_by_key(|note| note.at);
        all
    }

    /// The notes of each address that has named no user, oldest first.
    pub fn of_strangers(&self) -> Vec<Vec<Note>> {
        let notes = self.lock();
        let all = notes.by_address.iter();
        all.filter(|(address, _)| notes.named.get(address).is_empty()).map(|(_, notes)| notes.clone()).collect()
    }

    /// Every note of a refusal, with its user if it has one.
    pub fn refusals(&self) -> Vec<(Option<String>, Note)> {
        let notes = self.lock();
        let named = notes.by_user.iter().flat_map(|(user, notes)| notes.iter().map(move |note| (Some(user), note)));
        let all = named.chain(notes.by_address.iter().flat_map(|(_, notes)| notes).map(|note| (None, note)));
        all.filter(|(_, note)| note.refusal.is_some()).map(|(user, note)| (user.cloned(), note.clone())).collect()
    }

    fn lock(&self) -> MutexGuard<'_, Notes> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn keep(notes: &mut Vec<Note>, mut note: Note) {
    if let Some(at) = notes.iter().position(|it| (&it.step, it.from) == (&note.step, note.from)) {
        let last = notes.remove(at);
        note.times = if last.refusal == note.refusal { last.times.saturating_add(1) } else { 1 };
    } else if notes.len() == NOTES {
        // A user's many groups must not push out the steps before them.
        let is_spare = |it: &Note| matches!(it.step, Step::Group(_)) && it.refusal.is_none();
        notes.remove(notes.iter().position(is_spare).unwrap_or(0));
    }
    notes.push(note);
}

fn shortened(text: &str) -> String {
    text.chars().take(KEPT_CHARACTERS).collect()
}

/// Remembers the keys that were last written to. When the newer half is full, the older is forgotten.
struct Latest<K, const HALF: usize> {
    newer: HashMap<K, Vec<Note>>,
    older: HashMap<K, Vec<Note>>,
}

impl<K, const HALF: usize> Default for Latest<K, HALF> {
    fn default() -> Self {
        Self { newer: HashMap::new(), older: HashMap::new() }
    }
}

impl<K: Eq + Hash, const HALF: usize> Latest<K, HALF> {
    fn get(&self, key: &K) -> &[Note] {
        self.newer.get(key).or_else(|| self.older.get(key)).map_or(&[], Vec::as_slice)
    }

    fn iter(&self) -> impl Iterator<Item = (&K, &Vec<Note>)> {
        self.newer.iter().chain(&self.older)
    }

    fn entry(&mut self, key: K) -> &mut Vec<Note> {
        let known = self.older.remove(&key);
        if self.newer.len() >= HALF && !self.newer.contains_key(&key) {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.entry(key).or_insert_with(|| known.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn a_flood_of_addresses_or_groups_is_bounded_and_costs_a_user_no_step() {
        let (trail, chief) = (Trail::default(), IpAddr::from([10, 0, 0, 1]));
        trail.done(chief, Some("chief"), Step::Token);
        (0..100).for_each(|group| trail.done(chief, Some("chief"), Step::Group(group.to_string())));
        (0..10_000).for_each(|number| trail.refused(Ipv4Addr::from(number).into(), None, Step::Handshake, "no"));

        let notes = trail.of("chief", &[]);
        assert_eq!((notes.len(), &notes[0].step), (NOTES, &Step::Token));
        assert!((ADDRESSES..=2 * ADDRESSES).contains(&trail.of_strangers().len()));
    }
}
