//! What the core hands to storage and gets back: rows of JSON, whose shape is the state's format.
//!
//! A row names users and groups by ID, never by position, so it outlives a change of the site file. Renaming a field of
//! any `Saved` type changes the format, and needs a migration in the daemon's store. A field that is
//! added needs a default.

mod gate;
mod ledger;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bodies::Body;
use serde::{Deserialize, Serialize};
use sip::{SavedSession, SavedSubscription, SessionId, SubscriptionId, Timed};

pub(crate) use self::ledger::Ledger;
use crate::alerts::SavedAlerts;
use crate::boundary::{ClientId, Content};
use crate::controlling::{SavedGroup, SavedRemains};
use crate::directory::GroupIndex;
use crate::fast_path::SavedIndex;
use crate::id::Id;
use crate::participating::{SavedClient, SavedDialog, SavedDropped, SavedFollower, SavedInterest, SavedUserRegroup};

/// All that storage holds.
#[derive(Clone, Debug, Default)]
pub struct Saved {
    pub rows: BTreeMap<String, String>,
    /// How long ago the last changes were taken. After a reboot no clock can be trusted to tell.
    pub downtime: Option<Duration>,
}

/// What storage must write, wholly or not at all.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// Every other row is to go.
    pub replaces_all: bool,
    /// Keys and values. A row without a value is deleted.
    pub rows: Vec<(String, Option<String>)>,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && !self.replaces_all
    }

    pub fn apply_to(self, rows: &mut BTreeMap<String, String>) {
        if self.replaces_all {
            rows.clear();
        }
        for (key, value) in self.rows {
            match value {
                Some(value) => rows.insert(key, value),
                None => rows.remove(&key),
            };
        }
    }
}

/// Names a row for one run. Each run starts by replacing all rows.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    Client(ClientId),
    Session(SessionId),
    Subscription(SubscriptionId),
    Group(GroupIndex),
    Alias(Id),
    /// By user.
    Bindings(Id),
    UserRegroup(Id),
    Alerts(Id),
    Edition(Id),
    Disabled,
    Remains,
    Withdrawals,
    /// By the fingerprint of a key.
    Index(u64),
    Message(u64),
    /// A message, and one of its recipients.
    MessageEntry(u64, Id),
    /// A roll call.
    Roll(u64),
    RollMember(u64, Id),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Record {
    Clock(Stamp),
    Client(SavedClient),
    /// One without a dialog can only be ended.
    Session {
        sip: SavedSession,
        timer: Option<Stamp>,
        #[serde(rename = "line")]
        dialog: Option<Box<SavedDialog>>,
    },
    /// It takes the place of a session that has ended, until the handset has its BYE.
    Dropped(Box<SavedDropped>),
    /// One without an interest is a peer's.
    Subscription {
        sip: SavedSubscription,
        expires: Option<Stamp>,
        interest: Option<SavedInterest>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        documents: Option<Box<SavedFollower>>,
    },
    Group(Box<SavedGroup>),
    Alias {
        id: String,
        holders: Vec<String>,
        /// For a peer's alias, the other users whom the peer may take to have it.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        withdrawn: Vec<String>,
    },
    Bindings(Id, crate::controlling::UserBindings),
    UserRegroup(SavedUserRegroup),
    Alerts(SavedAlerts),
    /// It holds no key, and gives none without the root.
    GroupKey(Id, crate::group_keys::Edition),
    Disabled(BTreeSet<String>),
    Remains {
        #[serde(flatten)]
        groups: SavedRemains,
        #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
        peer_runs: BTreeMap<String, String>,
        /// The domains of other vehicles' peers.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        far_agencies: Vec<String>,
    },
    Withdrawals(Vec<(String, String)>),
    Index(SavedIndex),
    Message(Box<crate::messages::SavedMessage>),
    MessageEntry(crate::messages::SavedEntry),
    Roll(Box<crate::roll_call::SavedRoll>),
    RollMember(Box<crate::roll_call::SavedMember>),
}

/// Milliseconds on a clock that goes on from run to run, and has nothing to do with the date.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Stamp(u64);

impl Stamp {
    pub(crate) fn earlier_by(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(millis(duration)))
    }
}

/// Converts between this run's instants and stamps.
#[derive(Clone, Copy)]
pub(crate) struct Timeline {
    start: Instant,
    at_start: Stamp,
}

impl Timeline {
    pub(crate) fn new(start: Instant, last: Stamp, downtime: Duration) -> Self {
        Self { start, at_start: Stamp(last.0.saturating_add(millis(downtime))) }
    }

    pub(crate) fn stamp(self, at: Instant) -> Stamp {
        let (after, before) = (at.saturating_duration_since(self.start), self.start.saturating_duration_since(at));
        Stamp(self.at_start.0.saturating_add(millis(after)).saturating_sub(millis(before)))
    }

    pub(crate) fn instant(self, stamp: Stamp) -> Instant {
        let distance = Duration::from_millis(stamp.0.abs_diff(self.at_start.0));
        let at =
            if stamp.0 < self.at_start.0 { self.start.checked_sub(distance) } else { self.start.checked_add(distance) };
        at.unwrap_or(self.start)
    }

    pub(crate) fn timed<T>(self, state: T, deadline: Option<Stamp>) -> Timed<T> {
        Timed { state, deadline: deadline.map(|stamp| self.instant(stamp)) }
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

/// A body as it is sent, so that the wire format is the only one that must stay readable.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Text(String);

impl Text {
    pub(crate) fn of(body: &impl Body) -> Self {
        Self(String::from_utf8_lossy(&body.to_bytes()).into_owned())
    }

    pub(crate) fn read<T: Body>(&self) -> Option<T> {
        T::parse(self.0.as_bytes()).ok()
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedContent {
    info: Text,
    /// Bytes, since its sender chose its encoding.
    location: Option<Vec<u8>>,
    resource_priority: Option<String>,
    regroup: Option<Text>,
}

impl From<&Content> for SavedContent {
    fn from(Content { info, location, resource_priority, regroup, listed: _ }: &Content) -> Self {
        let (location, resource_priority) = (location.clone(), resource_priority.clone());
        Self { info: Text::of(info), location, resource_priority, regroup: regroup.as_deref().map(Text::of) }
    }
}

impl From<SavedContent> for Content {
    fn from(SavedContent { info, location, resource_priority, regroup }: SavedContent) -> Self {
        let regroup = regroup.and_then(|text| text.read()).map(Box::new);
        Self { info: info.read().unwrap_or_default(), location, resource_priority, regroup, listed: Vec::new() }
    }
}
