//! Which areas a handset is in, and what it has been told of that.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::id::Id;

/// What a notice is about. It names no area, so areas of one kind that overlap count as one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum AreaSubject {
    Alert,
    Group(Id),
}

/// It is stored, and goes with the handset to another vehicle.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Whereabouts {
    /// The names of the areas that it is in. `None` until it has given a position.
    pub(crate) inside: Option<BTreeSet<String>>,
    /// It has confirmed that it is in these.
    pub(crate) told: BTreeSet<AreaSubject>,
    /// It may believe either, so it is told whichever is true.
    pub(crate) in_doubt: BTreeSet<AreaSubject>,
    /// It has accepted the configuration of the reports that areas need.
    pub(crate) is_reporting: bool,
}

impl Whereabouts {
    pub(crate) fn is_blank(&self) -> bool {
        *self == Self::default()
    }

    /// About how many strings it holds.
    pub(crate) fn size(&self) -> usize {
        self.inside.as_ref().map_or(0, BTreeSet::len) + self.told.len() + self.in_doubt.len()
    }

    /// What is still known when a handset signs on afresh, and may or may not remember what it was told.
    pub(crate) fn doubted(&self) -> Self {
        Self { in_doubt: self.told.union(&self.in_doubt).cloned().collect(), ..Self::default() }
    }
}
