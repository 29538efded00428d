//! How one fact is kept in the replica, and which value is used when several were written apart.
//!
//! Automerge keeps every value that no later change has replaced. Its own choice among them is arbitrary, so the
//! choice is made here, from the values alone. A removal is a value too, so that it can take part.

use automerge::{Automerge, ChangeHash, ObjId, ROOT, ReadDoc};

use crate::{
    entry::{Entries, Entry, Fact, ID, USER, joined, name_and_key, parts},
    password,
};

/// For a value that may be a mere copy of an older one. It loses to any other.
pub(crate) const DOUBTFUL: u32 = 0;
pub(crate) const ORDINARY: u32 = 1;

/// The kind of the facts that say who is disabled. They outlast the user, as they do in the control core.
pub(crate) const DISABLED: &str = "disabled";

pub(crate) struct Candidate {
    /// For a password or a disable, it goes up with each change.
    pub(crate) rank: u32,
    /// Empty for a removal.
    pub(crate) text: String,
    pub(crate) operation: ObjId,
}

pub(crate) fn stored(rank: u32, text: &str) -> String {
    format!("{rank} {text}")
}

impl Candidate {
    fn read(stored: &str, operation: ObjId) -> Option<Self> {
        let (rank, text) = stored.split_once(' ')?;
        Some(Self { rank: rank.parse().ok()?, text: text.to_owned(), operation })
    }

    fn order(&self) -> u64 {
        match self.operation {
            ObjId::Id(count, ..) => count,
            ObjId::Root => 0,
        }
    }
}

/// The values of one fact, now or as they were at `heads`.
pub(crate) fn candidates(doc: &Automerge, whole_key: &str, heads: Option<&[ChangeHash]>) -> Vec<Candidate> {
    let all = heads.map_or_else(|| doc.get_all(ROOT, whole_key), |heads| doc.get_all_at(ROOT, whole_key, heads));
    all.into_iter().flatten().filter_map(|(value, operation)| Candidate::read(value.as_str()?, operation)).collect()
}

/// A fact that has several values, of which the first is used.
pub(crate) struct Contest {
    pub(crate) name: String,
    pub(crate) key: String,
    pub(crate) candidates: Vec<Candidate>,
}

/// All that a replica holds, with one value for each fact.
#[derive(Default)]
pub(crate) struct Reading {
    /// Of every kind, with what is left of those that were removed.
    pub(crate) entries: Entries,
    pub(crate) contests: Vec<Contest>,
}

impl Reading {
    pub(crate) fn of(doc: &Automerge, heads: Option<&[ChangeHash]>, realm: &str) -> Self {
        let mut reading = Self::default();
        let mut entries: Vec<(String, Entry)> = Vec::new();
        for item in heads.map_or_else(|| doc.map_range(ROOT, ..), |heads| doc.map_range_at(ROOT, .., heads)) {
            let Some((name, key)) = name_and_key(&item.key) else { continue };
            if item.conflict {
                let candidates = candidates(doc, &item.key, heads);
                reading.contests.push(Contest { name: name.to_owned(), key: key.to_owned(), candidates });
                continue;
            }
            let automerge::ValueRef::Scalar(automerge::ScalarValueRef::Str(text)) = &item.value else { continue };
            let Some(only) = Candidate::read(text, item.id()).filter(|only| !only.text.is_empty()) else { continue };
            if entries.last().is_none_or(|(last, _)| last != name) {
                entries.push((name.to_owned(), Entry::default()));
            }
            if let Some((_, entry)) = entries.last_mut() {
                entry.facts.insert(key.to_owned(), Fact { order: only.order(), text: only.text });
            }
        }
        reading.entries = entries.into_iter().collect();
        // A password is judged with the user's identity, which may be contested too.
        reading.contests.sort_by_key(|contest| contest.key == password::KEY);
        reading.contests.iter_mut().for_each(|contest| contest.decide(&mut reading.entries, realm));
        reading
    }
}

impl Contest {
    fn decide(&mut self, entries: &mut Entries, realm: &str) {
        let is_user = parts(&self.name).0 == USER;
        match self.key.as_str() {
            password::KEY if is_user => self.decide_password(entries, realm),
            // Removing a user shuts a radio out. Anything else stays, so that nobody stops hearing.
            ID if is_user => self.prefer(|it| (it.rank > DOUBTFUL, it.text.is_empty())),
            _ => self.prefer(|it| it.rank > DOUBTFUL),
        }
        if let Some(used) = self.candidates.first().filter(|used| !used.text.is_empty()) {
            let fact = Fact { text: used.text.clone(), order: used.order() };
            entries.entry(self.name.clone()).or_default().facts.insert(self.key.clone(), fact);
        }
    }

    /// Ties go to the later text in the alphabet. So `true` wins over `false`, and any value over a removal.
    fn prefer<T: Ord>(&mut self, merit: impl Fn(&Candidate) -> T) {
        self.candidates.sort_by(|one, other| {
            (merit(other), &other.text, one.order()).cmp(&(merit(one), &one.text, other.order()))
        });
    }

    /// A password that has been replaced anywhere is out of the contest, and a change wins over a first password.
    fn decide_password(&mut self, entries: &Entries, realm: &str) {
        let (unknown, name) = (Entry::default(), self.name.clone());
        let user = entries.get(&name).unwrap_or(&unknown);
        let retired = entries.get(&joined(password::RETIRED, parts(&name).1)).unwrap_or(&unknown);
        let is_fresh = |it: &Candidate| !retired.has(&password::fingerprint(&it.text, user, realm));
        self.prefer(|it| (is_fresh(it), !it.text.is_empty(), it.rank));
        // What a removal has kept stays in, to show that the user was removed while its password was changed.
        if user.has(ID) && self.candidates.iter().any(is_fresh) {
            self.candidates.retain(is_fresh);
        }
    }
}
