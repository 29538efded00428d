//! Affiliations, functional aliases and handsets' subscriptions.

pub(super) mod affiliation;
pub(super) mod alias;
pub(super) mod subscriptions;
