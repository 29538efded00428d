//! The keys that name other entries, and what each may name.

use crate::entry::{ALIAS, GROUP, USER};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Only an entry of the site.
    Site,
    /// Or any ID in a peer's domain.
    Peers,
    /// Or any ID in another domain.
    Anywhere,
}

/// A group's keys that list some of its members.
pub(crate) const MARKS: [&str; 8] = [
    "required",
    "affiliation_required",
    "receive_only",
    "may_not_initiate",
    "may_not_join",
    "may_not_watch",
    "may_not_see_members",
    "may_not_multi_talk",
];

/// The kind of entry that `field` names, if it names any.
pub(crate) fn target(kind: &str, field: &str) -> Option<(&'static str, Scope)> {
    Some(match (kind, field) {
        (USER, "implicit_affiliations") => (GROUP, Scope::Peers),
        (USER, "emergency_group" | "imminent_peril_group" | "alert_group") => (GROUP, Scope::Site),
        (USER, "remote_group_selection") | (GROUP, "owner") => (USER, Scope::Site),
        (USER, "may_call" | "callable_from" | "emergency_recipient" | "alert_recipient") => (USER, Scope::Anywhere),
        (USER, "forward_to" | "may_transfer_to") => (USER, Scope::Anywhere),
        (USER, "alias" | "forward_to_alias" | "may_transfer_to_aliases") => (ALIAS, Scope::Anywhere),
        (GROUP, _) if field == "members" || MARKS.contains(&field) => (USER, Scope::Peers),
        (ALIAS, "users") => (USER, Scope::Anywhere),
        _ => return None,
    })
}
