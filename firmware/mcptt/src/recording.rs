//! What the core tells the recorder. The voice itself goes there from the fast path.

use std::time::Instant;

use contract::{CallId, LegId};

use crate::status::{CallKind, Location, Urgency};

/// A recorded call has begun, changed or ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Note {
    pub at: Instant,
    pub id: CallId,
    /// `None` once it is over, or no longer recorded.
    pub call: Option<Call>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Call {
    pub session: String,
    pub kind: CallKind,
    /// Its own group, and then those that are patched with it.
    pub groups: Vec<String>,
    /// The users of a private call.
    pub parties: Vec<String>,
    pub urgency: Urgency,
    /// The `key-mgmt` attribute that brought a private call's key.
    pub key_message: Option<String>,
    pub talkers: Vec<Talker>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Talker {
    pub leg: LegId,
    pub user: String,
    pub name: Option<String>,
    /// What floor control expects of its voice. Some handsets use another.
    pub ssrc: Option<u32>,
    /// Its voice comes through another gateway.
    pub is_relayed: bool,
    /// The leg can carry other talkers too.
    pub shares_leg: bool,
    pub position: Option<Location>,
}
