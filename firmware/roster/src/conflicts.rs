//! What was decided by rule, because changes that were made apart do not agree, and how a person settles it.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use site::identity;

use crate::{
    Replica,
    entry::{Entry, ID, KINDS, LIST, TABLE, USER, joined, parts},
    password,
    register::{Candidate, Contest, DISABLED, ORDINARY, Reading, candidates, stored},
    repair::{Repair, repair},
    replica::Cause,
};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Conflict {
    /// `user`, `group`, `alias` or `area`.
    pub kind: String,
    pub id: String,
    /// The key of the site file, or `disabled` for a user who was both disabled and enabled.
    pub key: String,
    /// What is in use, and what is not. It never quotes a password.
    pub text: String,
}

impl Conflict {
    fn new(name: &str, key: &str, text: String) -> Self {
        match parts(name) {
            (DISABLED, id) => Self { kind: USER.into(), id: id.into(), key: DISABLED.into(), text },
            (kind, id) => Self { kind: kind.into(), id: id.into(), key: key.into(), text },
        }
    }
}

impl From<Repair> for Conflict {
    fn from(Repair { name, field, text }: Repair) -> Self {
        Self::new(&name, &field, text)
    }
}

/// All but the repairs.
pub(crate) fn conflicts(replica: &Replica, reading: &Reading, realm: &str) -> Vec<Conflict> {
    let unknown = Entry::default();
    let mut found = Vec::new();
    let mut changed_while_removed = BTreeSet::new();
    for contest in &reading.contests {
        let (kind, entry) = (parts(&contest.name).0, reading.entries.get(&contest.name).unwrap_or(&unknown));
        let meanings: BTreeSet<_> = contest.candidates.iter().map(|it| meaning(contest, it, entry, realm)).collect();
        if meanings.len() < 2 || !KINDS.contains(&kind) && kind != DISABLED {
            continue;
        }
        if kind == DISABLED || entry.has(ID) || contest.key == ID {
            found.push(Conflict::new(&contest.name, parts(&contest.key).0, describe(replica, contest)));
        } else {
            changed_while_removed.insert(&contest.name);
        }
    }
    // A removal takes out every fact but the password, so any other was written apart from it.
    let is_removed = |name: &str, entry: &Entry| KINDS.contains(&parts(name).0) && !entry.has(ID);
    let has_remains = |entry: &Entry| entry.facts.keys().any(|key| key != password::KEY);
    let remains = reading.entries.iter().filter(|(name, entry)| is_removed(name, entry) && has_remains(entry));
    changed_while_removed.extend(remains.map(|(name, _)| name));
    let text = "it stays removed, though another vehicle changed it meanwhile";
    found.extend(changed_while_removed.into_iter().map(|name| Conflict::new(name, ID, text.into())));
    found
}

/// Equal for values that differ only in how they are written.
fn meaning(contest: &Contest, candidate: &Candidate, entry: &Entry, realm: &str) -> String {
    match (parts(&contest.key), candidate.text.as_str()) {
        (_, "" | LIST | TABLE) => String::new(),
        ((password::KEY, _), text) => password::fingerprint(text, entry, realm),
        ((field, item), text) if text.starts_with('"') && (field == ID || field != "labels" && !item.is_empty()) => {
            field.to_owned()
        }
        (_, text) => text.to_owned(),
    }
}

fn describe(replica: &Replica, contest: &Contest) -> String {
    let ((field, item), is_disabling) = (parts(&contest.key), parts(&contest.name).0 == DISABLED);
    let said = |candidate: &Candidate| {
        let what = match (field, candidate.text.as_str()) {
            (_, text) if is_disabling => if text.is_empty() { "the enable" } else { "the disable" }.to_owned(),
            (_, "") if !item.is_empty() => format!("the removal of {item}"),
            (_, "") => "the removal".to_owned(),
            (password::KEY, _) => "the password".to_owned(),
            (ID, _) => "the addition".to_owned(),
            ("labels", text) => format!("{item} = {text}"),
            (_, text) => text.to_owned(),
        };
        format!("{what} from {}", replica.vehicle_of(&candidate.operation))
    };
    let Some((used, others)) = contest.candidates.split_first() else { return String::new() };
    let others: BTreeSet<_> = others.iter().filter(|other| other.text != used.text).map(said).collect();
    format!("{} is in use, and not {}", said(used), Vec::from_iter(others).join(" or "))
}

impl Replica {
    /// Keeps for good what is in use, for one ID or for all. Returns the conflicts that this has ended.
    pub fn settle(&mut self, id: Option<&str>) -> Result<Vec<Conflict>> {
        let mut settled = self.merged().conflicts().to_vec();
        settled.retain(|conflict| id.is_none_or(|id| identity(id) == conflict.id));
        let name =
            |it: &Conflict| joined(if it.kind == USER && it.key == DISABLED { DISABLED } else { &it.kind }, &it.id);
        let names: BTreeSet<_> = settled.iter().map(name).collect();

        let domain = self.domain();
        let Reading { entries: held, contests } = Reading::of(&self.doc, None, &domain);
        let mut used = held.clone();
        repair(&mut used, &domain);
        let unknown = Entry::default();
        let mut texts = BTreeMap::new();
        for contest in contests.iter().filter(|contest| names.contains(&contest.name)) {
            let text = contest.candidates.first().map_or("", |used| &used.text);
            texts.insert(joined(&contest.name, &contest.key), text);
        }
        for name in names.iter().filter(|name| parts(name).0 != DISABLED) {
            let [held, used] = [&held, &used].map(|entries| entries.get(name).unwrap_or(&unknown));
            for key in held.differences(used).filter(|key| used.has(ID) || *key != password::KEY) {
                texts.insert(joined(name, key), used.text(key).unwrap_or_default());
            }
        }
        let rank = |key: &str| candidates(&self.doc, key, None).iter().map(|it| it.rank).fold(ORDINARY, u32::max);
        let puts = texts.into_iter().map(|(key, text)| (stored(rank(&key), text), key)).map(|(text, key)| (key, text));
        self.commit(None, Cause::Settlement, puts.collect())?;
        Ok(settled)
    }
}
