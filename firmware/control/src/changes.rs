//! The feed of changes, with which a client keeps a copy of the gateway's state.

use mcptt::status::{Call, Group, Patch, Peer, User};
use serde::{Deserialize, Serialize};

/// What is new, different or gone since a cursor. Each entry is whole, and replaces the client's copy.
///
/// It tells of state and not of events: something that changes and changes back between two requests may not be
/// listed. The passing of time alone is no change, though it moves `expires_in_s`, `age_s` and `duration_s`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Changes {
    /// To give in the next request.
    pub cursor: String,
    /// The gateway no longer knows what has changed since the cursor that it was given. The client must empty its
    /// copy: this answer starts again from nothing.
    pub fell_behind: bool,
    /// Not all of it fitted, so ask again at once.
    pub more: bool,
    pub users: Vec<User>,
    pub groups: Vec<Group>,
    pub calls: Vec<Call>,
    pub patches: Vec<Patch>,
    pub peers: Vec<Peer>,
    /// The client may never have been told of some of these.
    pub removed: Vec<Removed>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Removed {
    pub kind: Subject,
    /// The `session` of a call, the `domain` of a peer, and the `id` of anything else.
    pub id: String,
}

impl Removed {
    pub fn new(kind: Subject, id: String) -> Self {
        Self { kind, id }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Subject {
    User,
    Group,
    Call,
    Patch,
    Peer,
    /// One that only a later release knows.
    #[serde(other)]
    Other,
}
