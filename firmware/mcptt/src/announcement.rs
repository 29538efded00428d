//! What the gateway itself plays to talkgroups, and who heard it. Field names are the command line's JSON.

use serde::{Deserialize, Serialize};

/// The name, in the gateway's domain, that handsets are shown as the talker.
pub const ANNOUNCER: &str = "announcement";
/// The name of the user who may make a radio check in any group, from the gateway itself.
pub const RADIO_CHECK: &str = "radio-check";

/// How many announcements can run at once.
pub const MAX_ANNOUNCEMENTS: usize = 4;
/// How many groups one can be played to, with those that they are patched to.
pub const MAX_GROUPS: usize = 200;
/// Ten minutes.
pub const MAX_FRAMES: usize = 30_000;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Announcement {
    /// What the record calls it.
    pub title: String,
    /// The IDs of groups and patches.
    pub groups: Vec<String>,
    /// 20 ms of AMR-WB each, in the storage format of RFC 4867 5.3.
    pub frames: Vec<Vec<u8>>,
    /// It takes the floor even from a user in an emergency, for whom it would otherwise wait.
    pub is_urgent: bool,
}

impl Announcement {
    pub fn new(title: String, groups: Vec<String>, frames: Vec<Vec<u8>>) -> Self {
        Self { title, groups, frames, is_urgent: false }
    }
}

/// Names an announcement to its [`Core`](crate::Core).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AnnouncementId(pub(crate) u64);

/// What the operator must know of a group before the announcement is over.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    pub group: String,
    pub text: String,
}

/// How an announcement fared in one group.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    pub group: String,
    /// Someone there was sent all of it.
    pub heard: bool,
    /// Why not.
    pub fault: Option<String>,
    /// It is a peer's side of a patch, so only the peer knows who was there.
    pub far_side: bool,
    /// The users who were sent all of it.
    pub reached: Vec<String>,
    pub missed: Vec<Missed>,
    /// How often it lost the floor and took it again.
    pub interruptions: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Missed {
    pub user: String,
    pub affiliated: bool,
    pub cause: String,
}

impl Outcome {
    /// With nobody reached or missed.
    pub fn new(group: &impl ToString, fault: Option<String>) -> Self {
        Self { group: group.to_string(), heard: fault.is_none(), fault, ..Self::default() }
    }
}
