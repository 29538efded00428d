//! Where a user's private calls go.

use std::time::Duration;

/// How often one call can be forwarded, for whatever reasons.
pub const MAX_FORWARDINGS: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Forwarding {
    /// An MCPTT ID or a functional alias.
    pub target: String,
    pub target_is_alias: bool,
    /// How long the user's handsets ring first (TNP1). With `None` calls are forwarded at once.
    pub after: Option<Duration>,
}

impl Forwarding {
    /// How long they ring unless the site says.
    pub const USUAL_WAIT: Duration = Duration::from_secs(20);

    /// At once, and to a user.
    pub fn to(target: &str) -> Self {
        Self { target: target.to_owned(), target_is_alias: false, after: None }
    }
}
