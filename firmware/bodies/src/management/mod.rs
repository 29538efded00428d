//! The documents that an agency's management system exports. They are only read.

mod group;
mod policy;
mod profile;

pub use group::{GroupDocument, Member};
pub use policy::Ruleset;
pub use profile::{AliasEntry, UserProfile};
