//! Which calls' voice is kept, and for how long.

use std::collections::BTreeSet;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recording {
    /// Their IDs, as [`sip::Uri::identity`] writes them. `None` stands for every group, patch and regroup.
    pub groups: Option<BTreeSet<String>>,
    /// First-to-answer calls too.
    pub private_calls: bool,
    pub adhoc_calls: bool,
    pub ambient_listening: bool,
    pub max_age: Duration,
    pub max_bytes: u64,
}

impl Default for Recording {
    fn default() -> Self {
        Self {
            groups: None,
            private_calls: false,
            adhoc_calls: false,
            ambient_listening: false,
            max_age: Duration::from_secs(30 * 24 * 3600),
            max_bytes: 2_000_000_000,
        }
    }
}

impl Recording {
    /// `identity` is as in [`Self::groups`].
    pub fn has_group(&self, identity: &str) -> bool {
        self.groups.as_ref().is_none_or(|groups| groups.contains(identity))
    }
}
