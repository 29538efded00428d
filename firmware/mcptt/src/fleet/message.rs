//! What vehicles tell each other besides SIP.
//!
//! Vehicles of different releases meet. So a message of an unknown kind is skipped, and a new field needs a default.

use serde::{Deserialize, Serialize};

use crate::id::Id;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Message {
    Users(super::users::UserMessage),
    /// These members have a handset here that is affiliated to the group, or no longer have.
    Affiliations {
        group: Id,
        users: Vec<Id>,
        stand: bool,
    },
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
