//! What the running gateway calls its users and groups.

use serde::{Deserialize, Serialize};

/// The answer to [`Request::Names`](crate::Request::Names).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Names {
    pub domain: String,
    /// Their domains.
    pub peers: Vec<String>,
    /// Each ID with its display name. The users of peers who are members of a group here come last.
    pub users: Vec<(String, Option<String>)>,
    pub groups: Vec<(String, Option<String>)>,
    pub patches: Vec<String>,
}
