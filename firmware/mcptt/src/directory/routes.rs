//! Which gateway serves a user or controls a group. A reload replaces the table while calls go on.

use std::collections::HashMap;

use super::{Directory, PeerIndex};
use crate::config::Config;
use crate::id::Id;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    Local,
    Peer(PeerIndex),
}

/// Where the IDs go that the site file does not define, by domain in lower case.
pub(super) struct Routes(HashMap<String, Route>);

impl Routes {
    /// The gateway's own domain is one entry among the others. It leads to the regroups that are made here.
    pub(super) fn new(config: &Config) -> Self {
        let peers = config.peers.iter().enumerate().map(|(at, peer)| (&peer.domain, Route::Peer(PeerIndex(at))));
        let entries = [(&config.domain, Route::Local)].into_iter().chain(peers.rev());
        Self(entries.map(|(domain, route)| (domain.to_ascii_lowercase(), route)).collect())
    }
}

impl Route {
    fn peer(self) -> Option<PeerIndex> {
        match self {
            Self::Local => None,
            Self::Peer(peer) => Some(peer),
        }
    }
}

impl Directory {
    /// `None` if no known gateway has the ID. What the site file defines is local, whatever its domain.
    pub(crate) fn route(&self, id: &Id) -> Option<Route> {
        if self.find_user(id).is_some() || self.find_group(id).is_some() {
            return Some(Route::Local);
        }
        let domain = id.domain()?;
        self.route_of_domain(domain).or_else(|| self.agencies.vehicle_for(domain).map(Route::Peer))
    }

    /// The peer that a user or a group is routed to.
    pub(crate) fn peer_of(&self, id: &Id) -> Option<PeerIndex> {
        if self.config.peers.is_empty() && self.agencies.is_unused() { None } else { self.route(id)?.peer() }
    }

    /// Only one of the site file's.
    pub(crate) fn peer_in(&self, domain: &str) -> Option<PeerIndex> {
        self.route_of_domain(&domain.to_ascii_lowercase())?.peer()
    }

    fn route_of_domain(&self, domain: &str) -> Option<Route> {
        self.routes.0.get(domain).copied()
    }
}
