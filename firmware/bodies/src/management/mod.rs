//! The documents of configuration and group management (TS 24.484, TS 24.481), and of XCAP, which carries them.

mod forwarding;
mod group;
mod group_operation;
mod group_writer;
mod handset;
mod mcdata;
mod policy;
mod profile;
mod profile_writer;
mod region;
mod service;
pub mod xcap;

pub use forwarding::CallForwarding;
pub use group::{GroupDocument, Member};
pub use group_operation::GroupOperation;
pub use group_writer::TimerPlace;
pub use handset::{InitialConfiguration, UeConfiguration};
pub use mcdata::{DataProfile, DataServiceConfiguration, GroupMessaging};
pub use policy::{Ruleset, Whom};
pub use profile::{AliasEntry, UserProfile};
pub use region::Region;
pub use service::{FunctionalAlias, ServiceConfiguration};

/// For settings that 3GPP has no element for. They are written only where they are not at their default.
const OWN_NAMESPACE: &str = "urn:talkgate:documents:1";

/// Gives the display name that goes with a URI.
pub type DisplayNames<'a> = &'a dyn Fn(&str) -> Option<&'a str>;
