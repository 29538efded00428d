//! What each vehicle in reach has of each group, and so which of them runs the floor of its calls.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Fleet, Slot};
use crate::config::{MAX_GROUPS, MAX_MEMBERS};
use crate::id::Id;

/// Leaves room for regroups, and for a roster that is ahead of this one.
const MAX_KNOWN_GROUPS: usize = 2 * MAX_GROUPS;

/// A call can follow only one other, so a vehicle on which the group is in a patch must lead.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Patching {
    #[default]
    None,
    /// In its copy of another vehicle's patch or regroup.
    Copy,
    /// In one that was made there, or by a peer of that vehicle.
    Original,
}

/// One vehicle's part in one group.
#[derive(Default)]
pub(crate) struct Part {
    pub(crate) affiliated: BTreeSet<Id>,
    pub(crate) patching: Patching,
}

/// The vehicle with the highest leads. Every vehicle works it out alike from what it is told, so none is elected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Standing {
    pub(crate) patching: Patching,
    /// True of every patched group, so that the groups of one patch have one leader.
    takes_part: bool,
}

impl Standing {
    pub(crate) fn new(patching: Patching, has_affiliated: bool) -> Self {
        Self { patching, takes_part: has_affiliated || patching != Patching::None }
    }
}

impl Part {
    fn standing(&self) -> Standing {
        Standing::new(self.patching, !self.affiliated.is_empty())
    }
}

/// By the group's ID, since a vehicle may know of a group before this one's roster does. Only parts that count are kept.
#[derive(Default)]
pub(crate) struct Parts(BTreeMap<Id, BTreeMap<Slot, Part>>);

impl Parts {
    pub(crate) fn of(&self, group: &Id) -> impl Iterator<Item = (Slot, &Part)> {
        self.0.get(group).into_iter().flatten().map(|(&slot, part)| (slot, part))
    }

    pub(crate) fn note_affiliations(&mut self, slot: Slot, group: &Id, users: Vec<Id>, stand: bool) {
        self.change(slot, group, |part| {
            for user in users {
                if !stand {
                    part.affiliated.remove(&user);
                } else if part.affiliated.len() <= MAX_MEMBERS {
                    part.affiliated.insert(user);
                }
            }
        });
    }

    pub(crate) fn note_patching(&mut self, slot: Slot, group: &Id, patching: Patching) {
        self.change(slot, group, |part| part.patching = patching);
    }

    pub(crate) fn forget(&mut self, slot: Slot) {
        self.0.retain(|_, parts| {
            parts.remove(&slot);
            !parts.is_empty()
        });
    }

    fn change(&mut self, slot: Slot, group: &Id, change: impl FnOnce(&mut Part)) {
        if self.0.len() >= MAX_KNOWN_GROUPS && !self.0.contains_key(group) {
            return;
        }
        let parts = self.0.entry(group.clone()).or_default();
        let part = parts.entry(slot).or_default();
        change(part);
        if !part.standing().takes_part {
            parts.remove(&slot);
        }
        if parts.is_empty() {
            self.0.remove(group);
        }
    }
}

impl Fleet {
    /// The vehicle that runs the group's floor. `None` if this one does, whose standing is `own`.
    pub(crate) fn leader_of(&self, group: &Id, own: Standing) -> Option<Slot> {
        let own = (own, Reverse(self.own.as_ref()?.id));
        let rank = |(slot, part): (Slot, &Part)| Some(((part.standing(), Reverse(self.in_reach.get(&slot)?.id)), slot));
        self.groups.of(group).filter_map(rank).max().filter(|&(best, _)| best > own).map(|(_, slot)| slot)
    }
}
