//! MESSAGE from and to handsets.

pub(super) mod location;
pub(super) mod messages;
pub(super) mod regroup;
