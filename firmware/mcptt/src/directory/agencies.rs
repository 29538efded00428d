//! The other agencies that this vehicle reaches only through another vehicle of its fleet.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use super::{Directory, PeerIndex};
use crate::id::Id;

/// By domain in lower case. It changes as vehicles come and go, so a directory shares it with its successors. Only the
/// core writes it, and only the thread that prepares a reload also reads it.
#[derive(Clone, Default)]
pub(super) struct Agencies(Arc<OnceLock<RwLock<BTreeMap<String, PeerIndex>>>>);

impl Agencies {
    pub(super) fn is_unused(&self) -> bool {
        self.0.get().is_none()
    }

    pub(super) fn vehicle_for(&self, domain: &str) -> Option<PeerIndex> {
        self.0.get()?.read().unwrap_or_else(PoisonError::into_inner).get(domain).copied()
    }
}

impl Directory {
    /// Each agency, with the vehicle that its requests go to.
    pub(crate) fn far_agencies(&self) -> BTreeMap<String, PeerIndex> {
        self.agencies.0.get().map(|all| all.read().unwrap_or_else(PoisonError::into_inner).clone()).unwrap_or_default()
    }

    pub(crate) fn set_far_agencies(&self, agencies: BTreeMap<String, PeerIndex>) {
        if !(agencies.is_empty() && self.agencies.is_unused()) {
            *self.agencies.0.get_or_init(RwLock::default).write().unwrap_or_else(PoisonError::into_inner) = agencies;
        }
    }

    /// Whether the ID is of an agency that another vehicle has the link to.
    pub(crate) fn is_behind_vehicle(&self, id: &Id) -> bool {
        self.peer_of(id).is_some_and(|peer| peer.vehicle().is_some())
    }

    /// Whether a request from `peer` about `id` is passed on. It is only from a vehicle to a peer of the site file's, so
    /// none can circle.
    pub(crate) fn passes_on(&self, peer: PeerIndex, id: &Id) -> bool {
        self.peer_of(id).is_some_and(|to| peer.leads_on_to(to))
    }
}

impl PeerIndex {
    /// See [`Directory::passes_on`].
    pub(crate) fn leads_on_to(self, next: Self) -> bool {
        self.vehicle().is_some() && next.vehicle().is_none()
    }
}
