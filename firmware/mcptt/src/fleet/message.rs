//! What vehicles tell each other besides SIP.
//!
//! Vehicles of different releases meet. So a message of an unknown kind is skipped, and a new field needs a default.

use serde::{Deserialize, Serialize};

use super::{CallForHelp, HelpKind, Patching};
use crate::id::Id;
use crate::storage::Text;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Message {
    Users(super::users::UserMessage),
    Group {
        id: Id,
        news: GroupNews,
    },
    Regroup(SharedRegroup),
    /// By their tokens.
    RegroupsRemoved(Vec<u64>),
    #[serde(rename = "short-messages")]
    Short(crate::messages::News),
    RollCall(crate::roll_call::News),
    GroupKey(crate::group_keys::SharedKey),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum GroupNews {
    /// These members have a handset here that is affiliated to the group, or no longer have.
    Affiliations {
        users: Vec<Id>,
        stand: bool,
    },
    Patching(Patching),
    /// A handset here would now join the group's call, which does not run here.
    Listening,
    /// An announcement is about to be played.
    Announcing,
    CallEnded {
        reason: String,
    },
    /// The leader is about to hang up, though its followers may still need each other.
    Regather,
    CallsForHelp(Vec<CallForHelp>),
    /// What comes into the group's call here through a patch.
    FarUrgency(Option<FarUrgency>),
    /// That has been cancelled here.
    AllClear {
        by: Option<Id>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct FarUrgency {
    pub(crate) kind: HelpKind,
    pub(crate) user: Id,
}

/// A patch or a regroup that stands.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SharedRegroup {
    pub(crate) token: u64,
    pub(crate) request: Text,
    pub(crate) creator: Option<String>,
    /// It is the sender's own setting, so a copy lasts only while the sender is in reach.
    pub(crate) is_configured: bool,
}

impl Message {
    pub(super) fn encode(&self) -> Vec<u8> {
        // It has no map whose keys are not text, which is all that could fail.
        serde_json::to_vec(self).unwrap_or_default()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        serde_json::from_slice(bytes).ok()
    }
}
