//! The fleet is one peer to another agency. The vehicle that has the link tells the others, which then send it their
//! requests for that agency.

use std::collections::{BTreeMap, BTreeSet};

use super::Dispatch;
use crate::config::MAX_PEERS;
use crate::directory::PeerIndex;
use crate::fleet::Slot;
use crate::fleet::users::{Agency, UserMessage};

/// Past this many, those whose vehicles are out of reach are forgotten.
const MOST_KEPT: usize = 4 * MAX_PEERS;

impl Dispatch<'_> {
    /// Tells the other vehicles, if this one's peers or their links have changed.
    pub(super) fn share_agencies(&mut self) {
        let (directory, users) = (self.cx.directory, &mut self.cx.fleet.users);
        let listed = directory.config.peers.iter().enumerate().filter(|(_, peer)| !peer.domain.is_empty());
        let own = listed.map(|(at, peer)| (&peer.domain, self.peers.is_usable(PeerIndex(at))));
        if !own.clone().eq(users.own_agencies.iter().map(|it| (&it.domain, it.is_up))) {
            users.own_agencies = own.map(|(domain, is_up)| Agency { domain: domain.clone(), is_up }).collect();
            let message = UserMessage::Agencies(users.own_agencies.clone());
            self.cx.fleet.tell_all_of_users(message);
        }
    }

    /// `agencies` is `None` if the vehicle is lost. Its agencies are then still known, so that no handset's affiliation
    /// is refused for that.
    pub(super) fn take_agencies(&mut self, slot: Slot, agencies: Option<Vec<Agency>>) {
        let (old, offers) = (self.cx.directory.far_agencies(), &mut self.cx.fleet.users.agencies);
        let (mut routes, vehicle) = (old.clone(), PeerIndex::of_vehicle(slot));
        match agencies {
            Some(agencies) => {
                let entry = |it: Agency| (it.domain.to_ascii_lowercase(), it.is_up);
                offers.insert(slot, agencies.into_iter().take(MAX_PEERS).map(entry).collect());
                routes.retain(|_, through| *through != vehicle);
            }
            None => {
                offers.remove(&slot);
                routes.values_mut().filter(|it| **it == vehicle).for_each(|it| *it = PeerIndex::ABSENT_VEHICLE);
            }
        }
        // A route stays as it is, unless another vehicle's link works where its own does not.
        let mut best = BTreeMap::new();
        for (through, all) in offers.iter().map(|(&slot, all)| (PeerIndex::of_vehicle(slot), all)) {
            for (domain, &is_up) in all {
                let offer = (is_up, old.get(domain) == Some(&through), through);
                best.entry(domain).and_modify(|best| *best = offer.max(*best)).or_insert(offer);
            }
        }
        routes.extend(best.into_iter().map(|(domain, (.., through))| (domain.clone(), through)));
        if routes.len() > MOST_KEPT {
            routes.retain(|_, through| *through != PeerIndex::ABSENT_VEHICLE);
        }
        let changed = routes.iter().filter(|&(domain, through)| old.get(domain) != Some(through));
        let changed: BTreeSet<_> = changed.map(|(_, &through)| through).collect();
        if !routes.keys().eq(old.keys()) {
            self.peers.note_agencies_changed();
        }
        self.cx.directory.set_far_agencies(routes);
        for through in changed {
            self.peers_cx().affiliations().publish_again(through);
            self.peers_cx().aliases().doubt_wishes(through);
        }
    }
}
