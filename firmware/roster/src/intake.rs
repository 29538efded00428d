//! Turns the edits of a site file into changes of the roster.
//!
//! An edit is what differs from the roster that the file was written from, its *base*. It becomes a change that knows
//! only of that base. So an old file undoes nothing, and an edit of an old file merges like one made on another vehicle.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Result, ensure};
use automerge::ChangeHash;
use site::{
    edit::fleet::{LARGE_REMOVAL, RESTRICTIONS, is_large},
    identity,
};

use crate::{
    Replica, SiteFile,
    digest::digest,
    entry::{Entries, Entry, GROUP, ID, USER, joined, parts, texts, under},
    fit::fit,
    merged::require_domain,
    password,
    register::{DOUBTFUL, ORDINARY, Reading, candidates, stored},
    repair::repair,
    replica::{Cause, Message, short},
    stamp::mark,
};

/// How many changes the new password of a lost radio counts for, against one that was made apart from it.
const URGENT: u32 = 1000;

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Intake {
    /// Whether the roster has changed.
    pub has_changes: bool,
    /// The edits that were not taken, and why.
    pub notes: Vec<String>,
}

/// A state of the roster that the file may have been written from.
struct Base {
    heads: Vec<ChangeHash>,
    /// The file comes from a state that this replica has not seen, so what differs may be no edit at all.
    is_doubtful: bool,
}

/// How a file differs from a base.
struct Edits {
    base: Base,
    /// All that the replica held then.
    held: Entries,
    /// As much of it as the file was given.
    shown: Entries,
    /// The entries that differ.
    names: Vec<String>,
    count: usize,
}

impl Replica {
    /// Makes changes of the file's edits. After an error, nothing has changed.
    pub fn take_in(&mut self, file: &SiteFile) -> Result<Intake> {
        self.take(file, None)
    }

    /// The same for one user's password, and for no other edit. It is for a lost radio, so it replaces every other.
    pub fn take_in_password(&mut self, file: &SiteFile, user: &str) -> Result<Intake> {
        self.take(file, Some(&joined(USER, &identity(user))))
    }

    /// Whether the file has an edit that has not been taken in, and that writing the roster into it would lose.
    pub fn lacks_edits_of(&self, file: &SiteFile) -> bool {
        self.compare(file, &self.digests(file)).is_some_and(|edits| edits.count > 0)
    }

    /// Of the file's stamp and of its roster.
    fn digests(&self, file: &SiteFile) -> [String; 2] {
        let stamp = file.stamp.as_ref().map_or(self.own.vehicle.clone(), ToString::to_string);
        [digest(12, [stamp]), digest(12, texts(&file.entries))]
    }

    /// Of several bases, the one that the file is nearest to counts.
    fn compare(&self, file: &SiteFile, [stamp, content]: &[String; 2]) -> Option<Edits> {
        self.bases(file, stamp, content).into_iter().map(|base| self.edits(base, file)).min_by_key(|it| it.count)
    }

    fn take(&mut self, file: &SiteFile, only_password_of: Option<&str>) -> Result<Intake> {
        require_domain(&self.domain(), file)?;
        let digests = self.digests(file);
        let Some(edits) = self.compare(file, &digests) else { return Ok(Intake::default()) };
        let [stamp, content] = digests;
        let mut change = Change { replica: self, file, edits: &edits, puts: Vec::new(), notes: Vec::new() };
        match only_password_of {
            Some(name) => change.password_alone(name),
            None => {
                guard_removal(&edits, file)?;
                edits.names.iter().for_each(|name| change.entry(name));
            }
        }
        let Change { mut puts, notes, .. } = change;
        // The order of the facts is the one in which other vehicles write them.
        puts.sort_by_key(|&(order, ..)| order);
        let (before, puts) = (self.doc.get_heads(), puts.into_iter().map(|(_, key, text)| (key, text)).collect());
        let cause = Cause::File(&stamp, if only_password_of.is_none() { &content } else { "-" });
        self.commit(Some(&edits.base.heads), cause, puts)?;
        let new: Vec<_> = self.doc.get_heads().iter().filter(|head| !before.contains(head)).map(short).collect();
        let has_changes = !new.is_empty();
        if only_password_of.is_none() && !edits.base.is_doubtful {
            self.own.in_file = if has_changes { new } else { edits.base.heads.iter().map(short).collect() };
        }
        Ok(Intake { has_changes, notes })
    }

    /// The likelier comes first. There is none if this very file has been dealt with before.
    fn bases(&self, file: &SiteFile, stamp: &str, content: &str) -> Vec<Base> {
        let changes = self.doc.get_changes_meta(&[]);
        let hashes: HashMap<_, _> = changes.iter().map(|change| (short(&change.hash), change.hash)).collect();
        let find = |heads: &[String]| {
            let found: Option<Vec<_>> = heads.iter().map(|head| hashes.get(head).copied()).collect();
            found.filter(|found| !found.is_empty())
        };
        // An editor that stays open saves again under the stamp that it read, and a generated file never has one.
        let under_stamp = || changes.iter().filter(|it| Message::read(it.message.as_deref()).stamp == stamp);
        let last_saved = under_stamp().max_by_key(|change| change.start_op).map(|change| vec![change.hash]);
        let sure = |heads| Base { heads, is_doubtful: false };
        let in_file = find(&self.own.in_file);
        let (stamped, is_own) = match &file.stamp {
            None if self.own.before_joining.as_deref() == Some(content) => return Vec::new(),
            None => (in_file.clone(), false),
            // The fleet is just being started, so the stamp is another's.
            Some(_) if changes.len() == 1 => (in_file.clone(), false),
            Some(_) if under_stamp().any(|it| Message::read(it.message.as_deref()).content == content) => {
                return Vec::new();
            }
            Some(stamp) => (find(&stamp.heads), stamp.vehicle == mark(&self.own.vehicle)),
        };
        let bases: Vec<_> = last_saved.into_iter().chain(stamped).map(sure).collect();
        if !bases.is_empty() {
            return bases;
        }
        // This vehicle's own file can only be ahead of its replica. Any other may lack what is here.
        vec![Base { heads: in_file.filter(|_| is_own).unwrap_or_default(), is_doubtful: true }]
    }

    fn edits(&self, base: Base, file: &SiteFile) -> Edits {
        let heads = Some(base.heads.as_slice()).filter(|heads| *heads != self.doc.get_heads());
        let held = Reading::of(&self.doc, heads, &file.domain).entries;
        let mut shown = held.clone();
        repair(&mut shown, &file.domain);
        fit(&mut shown, file, file.stamp.as_ref().map_or(&BTreeSet::new(), |stamp| &stamp.lacks));
        let (absent, mut names, mut count) = (Entry::default(), Vec::new(), 0);
        for name in file.entries.keys().chain(shown.keys().filter(|name| !file.entries.contains_key(*name))) {
            let [old, new] = [&shown, &file.entries].map(|entries| entries.get(name).unwrap_or(&absent));
            let differences = old.differences(new).count();
            names.extend((differences > 0).then(|| name.clone()));
            count += differences;
        }
        Edits { base, held, shown, names, count }
    }
}

/// A file that has been cut short or emptied is still valid, and would empty every vehicle.
fn guard_removal(edits: &Edits, file: &SiteFile) -> Result<()> {
    let mut harms = Vec::new();
    for kind in [USER, GROUP] {
        let before = || edits.shown.range(under(kind));
        let (count, of) = (before().filter(|(name, _)| !file.entries.contains_key(*name)).count(), before().count());
        let leaves_none = count > 0 && file.entries.range(under(kind)).next().is_none();
        harms.extend((is_large(count, of) || leaves_none).then(|| format!("{count} of {of} {kind}s")));
    }
    ensure!(
        harms.is_empty() || file.stamp.as_ref().is_some_and(|stamp| stamp.allows_large_removal),
        "this would remove {} from the whole fleet; if that is meant, {}",
        harms.join(" and "),
        match file.stamp {
            Some(_) => format!("add the word {LARGE_REMOVAL} to the \"Fleet roster\" line of the site file"),
            None => "edit the site file that the gateway last wrote".to_owned(),
        }
    );
    Ok(())
}

struct Change<'a> {
    replica: &'a Replica,
    file: &'a SiteFile,
    edits: &'a Edits,
    /// Each with its place in the file.
    puts: Vec<(u64, String, String)>,
    notes: Vec<String>,
}

impl Change<'_> {
    fn put(&mut self, name: &str, key: &str, rank: u32, text: &str) {
        let whole_key = joined(name, key);
        // With no base, all of the file would be written again.
        let is_there = || candidates(&self.replica.doc, &whole_key, None).iter().any(|it| it.text == text);
        if !self.edits.base.heads.is_empty() || !is_there() {
            let order = self.file.entries.get(name).map_or(u64::MAX, |entry| entry.order(key));
            self.puts.push((order, whole_key, stored(rank, text)));
        }
    }

    fn entry(&mut self, name: &str) {
        let (absent, rank) = (Entry::default(), if self.edits.base.is_doubtful { DOUBTFUL } else { ORDINARY });
        let [held, shown, new] =
            [&self.edits.held, &self.edits.shown, &self.file.entries].map(|it| it.get(name).unwrap_or(&absent));
        let mut keys: BTreeSet<_> = shown.differences(new).collect();
        if shown.has(ID) != new.has(ID) {
            // Nothing that was hidden may come back with an entry that is added again.
            keys.extend(held.facts.keys());
        }
        for (field, _, at_all) in RESTRICTIONS {
            // A repair has denied this right, and would again while the list is there.
            let denial = joined("deny", at_all.name());
            if shown.has(&denial) && !new.has(&denial) && !shown.has(field) {
                keys.extend(held.facts.keys().filter(|key| parts(key).0 == field));
            }
        }
        for key in keys {
            match (key.as_str(), held.text(key)) {
                // It is kept, so that an older one cannot come back with the user.
                (password::KEY, Some(kept)) if !new.has(ID) => self.put(name, key, DOUBTFUL, kept),
                (password::KEY, _) if new.has(key) => self.password(name, new, false),
                _ => self.put(name, key, rank, new.text(key).unwrap_or_default()),
            }
        }
    }

    fn password_alone(&mut self, name: &str) {
        let Some((shown, new)) = self.edits.shown.get(name).zip(self.file.entries.get(name)) else { return };
        match new.text(password::KEY) {
            text if text == shown.text(password::KEY) => {}
            Some(_) => self.password(name, new, true),
            None => self.put(name, password::KEY, ORDINARY, ""),
        }
    }

    /// With `is_urgent`, a radio may be lost, and may have any password that this vehicle has heard of.
    fn password(&mut self, name: &str, user: &Entry, is_urgent: bool) {
        let (doc, base, held) = (&self.replica.doc, &self.edits.base, self.edits.held.get(name));
        let text = user.text(password::KEY).unwrap_or_default();
        let retirement = |text, user| password::retirement(name, &password::fingerprint(text, user, &self.file.domain));
        // What is left of a removed user has no identity to make a fingerprint with.
        let old =
            held.and_then(|held| Some(retirement(held.text(password::KEY)?, if held.has(ID) { held } else { user })));
        let new = retirement(text, user);
        let is_another = old.as_ref() != Some(&new) && held.and_then(|it| it.text(password::KEY)) != Some(text);
        if is_another && !candidates(doc, &new, None).is_empty() {
            let id = parts(name).1;
            self.notes.push(format!("the password of {id} is not taken, because the fleet has replaced it before"));
            return;
        }
        let present = candidates(doc, &joined(name, password::KEY), None);
        let rank = match self.edits.shown.contains_key(name) {
            true => {
                let before = candidates(doc, &joined(name, password::KEY), Some(&base.heads));
                // The file may be old, but its edit is taken in only now.
                let later = present.iter().filter(|_| is_another && !base.is_doubtful);
                let step = u32::from(is_another) * if is_urgent { URGENT } else { 1 };
                before.iter().chain(later).map(|it| it.rank).fold(ORDINARY, u32::max).saturating_add(step)
            }
            // The fleet knows every password that it has replaced, so this one is not older than its own.
            false if base.is_doubtful => ORDINARY + 1,
            false => ORDINARY,
        };
        self.put(name, password::KEY, rank, text);
        let others = present.iter().filter(|it| is_urgent && !it.text.is_empty()).map(|it| retirement(&it.text, user));
        let replaced: BTreeSet<_> = old.into_iter().chain(others).filter(|old| is_another && *old != new).collect();
        self.puts.extend(replaced.into_iter().map(|old| (u64::MAX, old, stored(ORDINARY, "true"))));
    }
}
