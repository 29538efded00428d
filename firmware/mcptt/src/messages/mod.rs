//! Short messages: the standalone SDS of TS 24.282 on the signalling plane, with its reports. Clause numbers in this
//! module are that document's.
//!
//! A message is kept with one entry for each recipient (`store.rs`). Accepting it (`accepting.rs`) and taking a report
//! (`reports.rs`) only change those entries. `delivery.rs` sends whatever the entries say is owed, so a message for a
//! handset that is there takes the same path as one that has waited through a restart. Every vehicle of a fleet has all
//! the entries (`fleet.rs`), and serves the handsets and the peers that it has itself.

mod accepting;
mod answers;
mod delivery;
mod fleet;
mod listing;
mod operator;
mod reading;
mod reports;
mod saved;
mod store;
mod writing;

use std::time::{Duration, Instant, UNIX_EPOCH};

use sip::Endpoint;

pub(crate) use self::fleet::News;
pub(crate) use self::listing::Reader;
pub use self::listing::{Content, Message, Recipient, State, Tally};
pub use self::operator::{Draft, Saying};
pub(crate) use self::reading::{has_data_xml, is_for_data, is_short_message};
pub(crate) use self::saved::{SavedEntry, SavedMessage};
use crate::config::Group;
use crate::context::Context;
use crate::controlling::Controlling;
use crate::directory::Directory;
use crate::id::Id;
use crate::participating::Participating;
use crate::peers::Peers;

/// The most bytes that a message may say: `<max-payload-size-sds-cplane-bytes>`.
pub const MAX_PAYLOAD: usize = 4000;
/// How long a message waits for a recipient.
pub const LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// How long it is listed, and reports on it are taken and wait for its sender.
const REMEMBERED: Duration = Duration::from_secs(48 * 3600);
const MAX_MESSAGES: usize = 2000;
/// Of all messages together.
const MAX_ENTRIES: usize = 50_000;
const MAX_WAITING_FOR_USER: usize = 100;
const MAX_WAITING_FROM_USER: usize = 200;

/// The status values of a group that has none of its own. Each one's ID is its position.
pub const STATUSES: [&str; 6] = ["Available", "En route", "On scene", "Returning", "Out of service", "Accounted for"];

/// How many status values a group may have.
pub const MAX_STATUSES: usize = 100;

/// The user part of the ID under which the operator sends, and gets replies.
pub const OPERATOR: &str = "talkgate";

/// The public service identity of MCData.
pub fn service_identity(domain: &str) -> String {
    format!("sip:mcdata@{domain}")
}

/// The status values of a group, or those that serve for anything else.
pub(crate) fn statuses_of(group: Option<&Group>) -> Vec<(u16, &str)> {
    match group.filter(|group| !group.statuses.is_empty()) {
        Some(group) => group.statuses.iter().map(|(id, words)| (*id, words.as_str())).collect(),
        None => (0..).zip(STATUSES).collect(),
    }
}

fn words_of(group: Option<&Group>, status: u16) -> Option<&str> {
    statuses_of(group).into_iter().find_map(|(id, words)| (id == status).then_some(words))
}

fn site_group<'a>(directory: &'a Directory, id: &Id) -> Option<&'a Group> {
    directory.find_group(id).map(|index| directory.group(index))
}

fn operator_id(directory: &Directory) -> Id {
    Id::new(format!("sip:{OPERATOR}@{}", directory.config.domain))
}

/// A user of that name comes first.
fn is_operator(directory: &Directory, id: &Id) -> bool {
    directory.find_user(id).is_none() && *id == operator_id(directory)
}

#[derive(Default)]
pub(crate) struct Messages {
    store: store::Store,
    post: delivery::Post,
    sharing: fleet::Sharing,
}

/// All that these procedures can reach.
pub(crate) struct ShortMessagesCx<'a, 'cx> {
    pub(crate) cx: &'a mut Context<'cx>,
    pub(crate) sip: &'a mut Endpoint,
    pub(crate) participating: &'a mut Participating,
    pub(crate) controlling: &'a Controlling,
    pub(crate) peers: &'a mut Peers,
    pub(crate) state: &'a mut Messages,
}

impl Messages {
    /// Nothing is kept or under way, so nothing here need run.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.store.is_empty() && self.post.is_idle()
    }

    /// `now` while work remains.
    pub(crate) fn next_deadline(&self, now: Instant) -> Option<Instant> {
        if self.store.has_fresh() || self.post.has_work() || self.sharing.has_work() || self.store.has_unshared() {
            return Some(now);
        }
        self.store.next_deadline().into_iter().chain(self.post.next_deadline()).min()
    }
}

impl ShortMessagesCx<'_, '_> {
    /// Other vehicles are told first, since a user may have a handset there too.
    pub(crate) fn handle_timeout(&mut self) {
        self.record_lost_reports();
        self.expire();
        self.share_slice();
        self.deliver_slice();
    }

    fn unix_time(&self) -> u64 {
        self.cx.clock.at(self.cx.now).duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
    }
}
