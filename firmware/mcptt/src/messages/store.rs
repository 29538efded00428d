//! The messages that are kept, and how far each has come with each recipient.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use bodies::mcdata::{Data, Signalling, SignallingBody, Uuid};
use serde::{Deserialize, Serialize};

use super::saved::Octets;
use super::{MAX_ENTRIES, MAX_MESSAGES, REMEMBERED};
use crate::collections::Deadlines;
use crate::id::Id;
use crate::storage::Key;

/// Added to a report's disposition for the copy that a peer's group gets, where the sender is ours and is told directly.
pub(super) const FOR_GROUP: u8 = 0x80;

/// A message as it was accepted. It never changes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Original {
    pub(super) sender: Id,
    /// A user, or a group.
    pub(super) target: Id,
    pub(super) is_to_group: bool,
    /// A peer has the controlling function, so reports go by way of that.
    pub(super) is_controlled_by_peer: bool,
    pub(super) signalling: Octets,
    pub(super) payload: Octets,
    /// The MIKEY message with the key of a protected payload.
    pub(super) key: Option<Octets>,
    pub(super) client_id: Option<String>,
    pub(super) alias: Option<String>,
    pub(super) called_alias: Option<String>,
    pub(super) priority: Option<u32>,
    /// Unix time, by the gateway that accepted it.
    pub(super) date: u64,
    pub(super) lifetime_s: u64,
    /// The operator's own words, where the payload is encrypted.
    pub(super) plain: Option<Octets>,
}

impl Original {
    pub(super) fn read_signalling(&self) -> Option<Signalling> {
        if let Ok(SignallingBody::Message(read)) = SignallingBody::parse(&self.signalling.0) {
            Some(read)
        } else {
            None
        }
    }

    /// The same for every copy of a message, on every vehicle. A sender that uses an ID again for other words has sent
    /// another message. Encrypted words may look different each time.
    fn mark(&self, id: Uuid) -> u64 {
        let words = if Data::parse(&self.payload.0) == Ok(Data::Protected) { &[][..] } else { &self.payload.0 };
        let fields = [self.sender.canonical().as_bytes(), self.target.canonical().as_bytes(), words];
        keys::derive(&id.0, &fields).expose().iter().take(8).fold(0, |mark, &octet| mark << 8 | u64::from(octet))
    }
}

/// In the order in which they overrule each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Stage {
    #[default]
    Waiting,
    NoMessaging,
    Expired,
    Refused,
    /// A peer has taken it.
    PassedOn,
    /// A handset has answered 200.
    Received,
    Delivered,
    Read,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Report {
    /// The SDS NOTIFICATION for the message's sender.
    pub(super) body: Octets,
    pub(super) is_told: bool,
}

/// One recipient's part in one message. It only moves forward, so that two vehicles' copies can be merged.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Progress {
    pub(super) stage: Stage,
    /// How often a handset has taken the message and then reported that it could not deliver it.
    pub(super) round: u8,
    /// The user's own group, where the message is to a patch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) via: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) cause: Option<String>,
    /// By the octet of their disposition. See [`FOR_GROUP`].
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) reports: BTreeMap<u8, Report>,
}

impl Progress {
    fn rank(&self) -> (bool, u8, Stage) {
        let is_reported = self.stage >= Stage::Delivered;
        (is_reported, if is_reported { 0 } else { self.round }, self.stage)
    }

    /// Returns whether it has moved.
    pub(super) fn advance(&mut self, stage: Stage) -> bool {
        let is_further = stage > self.stage;
        if is_further {
            (self.stage, self.cause) = (stage, None);
        }
        is_further
    }

    pub(super) fn merge(&mut self, other: Self) {
        if other.rank() > self.rank() {
            (self.stage, self.round, self.cause) = (other.stage, other.round, other.cause);
        }
        self.via = self.via.take().or(other.via);
        for (disposition, report) in other.reports {
            let is_told = report.is_told;
            self.reports.entry(disposition).or_insert(report).is_told |= is_told;
        }
    }

    fn digest(&self, user: &Id) -> u64 {
        let mut hasher = DefaultHasher::new();
        (user, self.rank()).hash(&mut hasher);
        self.reports.iter().for_each(|(disposition, report)| (disposition, report.is_told).hash(&mut hasher));
        hasher.finish()
    }

    fn items(&self, serial: u64, user: &Id) -> Vec<Item> {
        let untold = self.reports.iter().filter(|(_, report)| !report.is_told).map(|(&kind, _)| Some(kind));
        let owed = (self.stage == Stage::Waiting).then_some(None).into_iter().chain(untold);
        owed.map(|report| Item { report, serial, recipient: user.clone() }).collect()
    }
}

pub(super) struct Entry {
    pub(super) progress: Progress,
    /// When its stage last changed.
    pub(super) since: Instant,
}

pub(super) struct Kept {
    pub(super) original: Original,
    pub(super) signalling: Signalling,
    pub(super) mark: u64,
    pub(super) accepted: Instant,
    pub(super) entries: BTreeMap<Id, Entry>,
    /// How many of them wait.
    pub(super) waiting: usize,
    /// Equal on two vehicles whose entries agree.
    pub(super) digest: u64,
}

impl Kept {
    pub(super) fn expires(&self) -> Instant {
        self.accepted + Duration::from_secs(self.original.lifetime_s).min(REMEMBERED)
    }

    fn owes_report(&self) -> bool {
        self.entries.values().any(|entry| entry.progress.reports.values().any(|report| !report.is_told))
    }

    /// Whom the item is owed to.
    pub(super) fn addressee<'a>(&'a self, item: &'a Item) -> &'a Id {
        match item.report {
            None => &item.recipient,
            Some(FOR_GROUP..) => &self.original.target,
            Some(_) => &self.original.sender,
        }
    }

    /// The group that a recipient's handset knows the message by.
    pub(super) fn group_for(&self, recipient: &Id) -> Option<&Id> {
        let via = self.entries.get(recipient).and_then(|entry| entry.progress.via.as_ref());
        via.or(self.original.is_to_group.then_some(&self.original.target))
    }
}

/// One MESSAGE that is owed: the message to its recipient, or that recipient's report to the sender. Messages sort
/// before reports, and each by age.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Item {
    pub(super) report: Option<u8>,
    pub(super) serial: u64,
    pub(super) recipient: Id,
}

#[derive(Default)]
pub(super) struct Store {
    /// By a serial number that is this gateway's own.
    kept: BTreeMap<u64, Box<Kept>>,
    last_serial: u64,
    by_mark: BTreeMap<u64, u64>,
    by_id: BTreeSet<(Uuid, u64)>,
    entry_count: usize,
    /// By addressee.
    owed: BTreeMap<Id, BTreeSet<Item>>,
    /// Those of them that have yet to be offered to a handset or a peer.
    fresh: VecDeque<Item>,
    /// When each message expires, and after that when it is forgotten.
    pub(super) deadlines: Deadlines<u64>,
    /// The entries that other vehicles have yet to be told of.
    pub(super) unshared: BTreeSet<(u64, Id)>,
    pub(super) changed: Vec<Key>,
    /// The messages that were forgotten while a report was owed, with their senders, until that is on record.
    pub(super) unreported: Vec<(Uuid, Id)>,
}

impl Store {
    pub(super) fn is_empty(&self) -> bool {
        self.kept.is_empty()
    }

    pub(super) fn has_fresh(&self) -> bool {
        !self.fresh.is_empty()
    }

    pub(super) fn next_fresh(&mut self) -> Option<Item> {
        self.fresh.pop_front()
    }

    pub(super) fn has_unshared(&self) -> bool {
        !self.unshared.is_empty()
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.deadlines.next()
    }

    pub(super) fn get(&self, serial: u64) -> Option<&Kept> {
        self.kept.get(&serial).map(Box::as_ref)
    }

    /// From `first` on, in the order in which they came here.
    pub(super) fn from(&self, first: u64) -> impl DoubleEndedIterator<Item = (u64, &Kept)> {
        self.kept.range(first..).map(|(&serial, kept)| (serial, &**kept))
    }

    pub(super) fn with_mark(&self, mark: u64) -> Option<u64> {
        self.by_mark.get(&mark).copied()
    }

    /// The copy of this message that is kept.
    pub(super) fn find(&self, original: &Original) -> Option<u64> {
        self.with_mark(original.mark(original.read_signalling()?.message))
    }

    /// Whether these very words have gone from here to some group of a peer's, which may be a patch of the copy's.
    pub(super) fn has_sent_to_peer(&self, copy: &Original) -> bool {
        let same_id = copy.read_signalling().into_iter().flat_map(|signalling| self.with_id(signalling.message));
        same_id.map(|(_, kept)| &kept.original).any(|sent| {
            let is_same = sent.signalling.0 == copy.signalling.0 && sent.payload.0 == copy.payload.0;
            is_same && sent.sender == copy.sender && sent.is_to_group && sent.is_controlled_by_peer
        })
    }

    /// The latest first.
    pub(super) fn with_id(&self, id: Uuid) -> impl Iterator<Item = (u64, &Kept)> {
        self.by_id.range((id, 0)..=(id, u64::MAX)).rev().filter_map(|&(_, serial)| Some((serial, self.get(serial)?)))
    }

    pub(super) fn owed_to(&self, addressee: &Id) -> impl Iterator<Item = &Item> {
        self.owed.get(addressee).into_iter().flatten()
    }

    pub(super) fn owes_anything(&self) -> bool {
        !self.owed.is_empty()
    }

    pub(super) fn waiting_for(&self, user: &Id) -> usize {
        self.owed_to(user).take_while(|item| item.report.is_none()).count()
    }

    pub(super) fn oldest_of_groups_for(&self, user: &Id) -> Option<u64> {
        let mut waiting = self.owed_to(user).take_while(|item| item.report.is_none()).map(|item| item.serial);
        waiting.find(|&serial| self.get(serial).is_some_and(|kept| kept.original.is_to_group))
    }

    pub(super) fn is_owed(&self, item: &Item) -> bool {
        let items = self.get(item.serial).and_then(|kept| self.owed.get(kept.addressee(item)));
        items.is_some_and(|items| items.contains(item))
    }

    /// Forgets the oldest messages that no one waits for, other than `spared`, until so many more would fit. Returns
    /// whether they do. Those with a report that is still owed go last.
    pub(super) fn make_room(&mut self, messages: usize, entries: usize, spared: Option<u64>) -> bool {
        while self.kept.len() + messages > MAX_MESSAGES || self.entry_count + entries > MAX_ENTRIES {
            let settled = || self.from(0).filter(|&(serial, kept)| kept.waiting == 0 && Some(serial) != spared);
            let found = settled().find(|(_, kept)| !kept.owes_report()).or_else(|| settled().next());
            let Some((serial, kept)) = found else { return false };
            let lost = kept.owes_report().then(|| (kept.signalling.message, kept.original.sender.clone()));
            self.unreported.extend(lost);
            self.remove(serial);
        }
        true
    }

    /// Returns its serial number, which is new unless one is given. `None` if its signalling cannot be read.
    pub(super) fn insert(&mut self, serial: Option<u64>, original: Original, accepted: Instant) -> Option<u64> {
        let signalling = original.read_signalling()?;
        let (mark, serial) = (original.mark(signalling.message), serial.unwrap_or(self.last_serial.saturating_add(1)));
        if self.kept.contains_key(&serial) || self.by_mark.contains_key(&mark) {
            return self.with_mark(mark);
        }
        self.last_serial = self.last_serial.max(serial);
        self.by_mark.insert(mark, serial);
        self.by_id.insert((signalling.message, serial));
        let kept = Kept { original, signalling, mark, accepted, entries: BTreeMap::new(), waiting: 0, digest: 0 };
        self.deadlines.set(serial, Some(kept.expires()));
        self.kept.insert(serial, Box::new(kept));
        self.changed.push(Key::Message(serial));
        Some(serial)
    }

    /// Changes a recipient's entry, which is made if there is none. Returns whether that made a difference.
    pub(super) fn change(&mut self, at: Instant, serial: u64, user: &Id, change: impl FnOnce(&mut Progress)) -> bool {
        let Some(kept) = self.kept.get_mut(&serial) else { return false };
        let old = kept.entries.get(user).map(|it| &it.progress);
        let old = old.map(|it| (it.stage, it.digest(user), it.items(serial, user)));
        let entry = kept.entries.entry(user.clone()).or_insert(Entry { progress: Progress::default(), since: at });
        change(&mut entry.progress);
        let (stage, digest) = (entry.progress.stage, entry.progress.digest(user));
        let items = entry.progress.items(serial, user);
        let (old_stage, old_digest, old_items) = old.map_or((None, 0, Vec::new()), |it| (Some(it.0), it.1, it.2));
        if old_stage != Some(stage) {
            entry.since = at;
        }
        if old_stage.is_some() && old_digest == digest {
            return false;
        }
        self.entry_count += usize::from(old_stage.is_none());
        kept.waiting += usize::from(stage == Stage::Waiting);
        kept.waiting -= usize::from(old_stage == Some(Stage::Waiting));
        kept.digest ^= old_digest ^ digest;
        if stage == Stage::Waiting {
            self.deadlines.set(serial, Some(kept.expires()));
        }
        for item in old_items.iter().filter(|item| !items.contains(item)) {
            forget_item(&mut self.owed, kept, item);
        }
        for item in items.into_iter().filter(|item| !old_items.contains(item)) {
            self.owed.entry(kept.addressee(&item).clone()).or_default().insert(item.clone());
            self.fresh.push_back(item);
        }
        self.changed.push(Key::MessageEntry(serial, user.to_canonical()));
        true
    }

    pub(super) fn remove(&mut self, serial: u64) {
        let Some(kept) = self.kept.remove(&serial) else { return };
        self.by_mark.remove(&kept.mark);
        self.by_id.remove(&(kept.signalling.message, serial));
        self.deadlines.set(serial, None);
        self.entry_count -= kept.entries.len();
        for (user, entry) in &kept.entries {
            entry.progress.items(serial, user).iter().for_each(|item| forget_item(&mut self.owed, &kept, item));
            self.changed.push(Key::MessageEntry(serial, user.to_canonical()));
        }
        self.changed.push(Key::Message(serial));
    }
}

fn forget_item(owed: &mut BTreeMap<Id, BTreeSet<Item>>, kept: &Kept, item: &Item) {
    let addressee = kept.addressee(item);
    if owed.get_mut(addressee).is_some_and(|items| items.remove(item) && items.is_empty()) {
        owed.remove(addressee);
    }
}
