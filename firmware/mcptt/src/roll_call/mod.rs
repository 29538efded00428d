//! Roll calls: the gateway asks a group, by voice and by a short message, and keeps count of who answers. No standard
//! has them.
//!
//! Only what a person does is an answer: a press of the button on that group, or a message. In doubt a member stays
//! unanswered, since someone will then look for them. Every vehicle of a fleet keeps every roll call (`fleet.rs`).

mod answers;
mod asking;
mod fleet;
mod saved;
mod view;

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::{Duration, Instant, UNIX_EPOCH};

use bodies::mcdata::Uuid;
use serde::{Deserialize, Serialize};

pub use self::asking::{Action, Order, Receipt};
pub(crate) use self::fleet::News;
pub(crate) use self::saved::{SavedMember, SavedRoll};
pub(crate) use self::view::Viewer;
pub use self::view::{Answer, Member, RollCall, Slice, State, Tally};
use crate::announcement::AnnouncementId;
use crate::context::Context;
use crate::controlling::Controlling;
use crate::id::Id;
use crate::messages::{Messages, ShortMessagesCx};
use crate::participating::Participating;
use crate::storage::Key;

/// How long a roll call takes answers.
pub const DURATION: Duration = Duration::from_secs(600);
/// So many can be running when another is asked for.
pub const MAX_RUNNING: usize = 16;
/// Beyond these, the oldest one that is over is forgotten.
pub const MAX_KEPT: usize = 32;
/// How many members are dealt with before the caller can bring in floor messages.
const SLICE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Means {
    Press,
    Message,
}

/// A member's first answer, with the latest words. `after_ms` counts from the start, and so is the same everywhere.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Reply {
    by: Means,
    after_ms: u64,
    words: Option<(u64, String)>,
}

struct Entry {
    /// The group that lists the member. In a patch it is one of those that are joined.
    group: Id,
    /// The member has been affiliated at some time in the roll call.
    was_in: bool,
    is_pressing: bool,
    reply: Option<Reply>,
    contact: Option<Instant>,
    /// Why the member was not played the question.
    unheard: Option<String>,
}

/// How the question was put. Whoever puts it again raises the edition.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Question {
    edition: u32,
    /// The ID of the short message.
    message: Option<String>,
    faults: Vec<String>,
    is_playing: bool,
}

struct Roll {
    group: Id,
    /// Unix time, by the gateway that started it.
    date: u64,
    started: Instant,
    ends: Instant,
    question: Question,
    members: BTreeMap<Id, Entry>,
    /// It is over, and the record says how it came out.
    is_closed: bool,
    sound: Option<AnnouncementId>,
    /// The serial number of the first short message that has not been read for an answer.
    unread: u64,
    round: Round,
}

/// A pass over the members, a slice at a time.
struct Round {
    due: Instant,
    after: Option<Id>,
    purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Locating,
    Watching,
    Closing,
}

impl Round {
    fn new(due: Instant, purpose: Purpose) -> Self {
        Self { due, after: None, purpose }
    }
}

impl Roll {
    fn new(now: Instant, group: Id, date: u64, started: Instant) -> Self {
        Self {
            group,
            date,
            started,
            ends: started + DURATION,
            question: Question::default(),
            members: BTreeMap::new(),
            is_closed: false,
            sound: None,
            unread: 0,
            round: Round::new(now, Purpose::Locating),
        }
    }

    fn is_running(&self, now: Instant) -> bool {
        !self.is_closed && now < self.ends
    }

    fn message(&self) -> Option<Uuid> {
        Uuid::parse(self.question.message.as_ref()?)
    }

    fn members_after(&self, last: Option<&Id>) -> impl Iterator<Item = (&Id, &Entry)> {
        self.members.range::<Id, _>((last.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
    }
}

fn millis(from: Instant, to: Instant) -> u64 {
    to.saturating_duration_since(from).as_millis().try_into().unwrap_or(u64::MAX)
}

#[derive(Default)]
pub(crate) struct RollCalls {
    /// By a random number, which is the same on every vehicle.
    all: BTreeMap<u64, Roll>,
    /// Some roll call is not closed, or some vehicle has yet to be told of one.
    is_busy: bool,
    owed: fleet::Owed,
    changed: Vec<Key>,
}

impl RollCalls {
    /// While it is false, nothing here need run.
    #[inline]
    pub(crate) fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// `now` while work remains.
    pub(crate) fn next_deadline(&self, now: Instant, messages: &Messages) -> Option<Instant> {
        let due = |roll: &Roll| if messages.has_from(roll.unread) { now } else { roll.round.due.min(roll.ends) };
        self.all.values().filter(|roll| !roll.is_closed).map(due).chain((!self.owed.is_empty()).then_some(now)).min()
    }

    fn open(&self) -> Vec<u64> {
        self.all.iter().filter(|(_, roll)| !roll.is_closed).map(|(&id, _)| id).collect()
    }

    fn latest_of(&self, now: Instant, group: &Id) -> Option<(u64, &Roll)> {
        let own = self.all.iter().filter(|(_, roll)| roll.group == *group);
        own.max_by_key(|(_, roll)| (roll.is_running(now), roll.started)).map(|(&id, roll)| (id, roll))
    }

    /// Returns whether there was room. Only a roll call that is older, and closed, gives way.
    fn insert(&mut self, id: u64, roll: Roll) -> bool {
        if self.all.len() >= MAX_KEPT {
            let closed = self.all.iter().filter(|(_, it)| it.is_closed && it.started <= roll.started);
            let Some((&oldest, _)) = closed.min_by_key(|(_, it)| it.started) else { return false };
            self.change_whole(oldest);
            self.all.remove(&oldest);
        }
        self.is_busy |= !roll.is_closed;
        self.all.insert(id, roll);
        self.change_whole(id);
        true
    }
}

/// All that these procedures can reach.
pub(crate) struct RollCallCx<'a, 'cx> {
    pub(crate) cx: &'a mut Context<'cx>,
    pub(crate) sip: &'a mut sip::Endpoint,
    pub(crate) participating: &'a mut Participating,
    pub(crate) controlling: &'a mut Controlling,
    pub(crate) peers: &'a mut crate::peers::Peers,
    pub(crate) messages: &'a mut Messages,
    pub(crate) state: &'a mut RollCalls,
}

impl<'cx> RollCallCx<'_, 'cx> {
    pub(crate) fn handle_timeout(&mut self) {
        for id in self.state.open() {
            self.take_outcomes(id);
            if self.read_messages(id) {
                self.go_round(id);
            }
        }
        self.share_slice();
        self.state.is_busy = !self.state.owed.is_empty() || self.state.all.values().any(|roll| !roll.is_closed);
    }

    fn messages_cx(&mut self) -> ShortMessagesCx<'_, 'cx> {
        let Self { cx, sip, participating, controlling, peers, messages, .. } = self;
        ShortMessagesCx { cx, sip, participating, controlling, peers, state: messages }
    }

    fn unix_time(&self) -> u64 {
        self.cx.clock.at(self.cx.now).duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
    }

    fn viewer(&self) -> Viewer<'_> {
        let Self { cx, participating, controlling, messages, state, .. } = self;
        let (now, directory) = (cx.now, cx.directory);
        Viewer { now, directory, fleet: cx.fleet, alerts: cx.alerts, participating, controlling, messages, state }
    }
}
