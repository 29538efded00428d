//! What the operator is told of the links to peers, by the probes and by running calls.

use std::time::Instant;

use floor::LinkFault;

use super::Core;
use crate::config::{MutualAid, Patch, Peer};
use crate::directory::{ANOTHER_VEHICLE, PeerIndex};
use crate::id::Id;
use crate::peers::describe_fault;
use crate::status::{self, Link, LinkCondition};

impl Core {
    pub fn peers(&self) -> Vec<status::Peer> {
        self.with_media_problems(self.peers.report(&self.directory))
    }

    /// How many of the fast path's legs are open for a check of the media ports, and not for a call.
    pub fn check_legs(&self) -> usize {
        self.peers.check_legs()
    }

    /// How many SIP dialogs follow an affiliation at a peer or for one. They last as long as it does.
    pub fn affiliation_dialogs(&self) -> usize {
        self.peers.affiliation_dialogs()
    }

    pub fn patches(&self) -> Vec<status::Patch> {
        let (mut patches, mut peers) = (self.controlling.patches(), self.peers());
        for (id, conflict) in self.controlling.patch_conflicts() {
            let patch = patches.iter_mut().find(|patch| id.is_named_by(&patch.id));
            patch.into_iter().for_each(|patch| drop(patch.problems.insert(ANOTHER_VEHICLE.into(), conflict.clone())));
        }
        peers.retain(|peer| peer.link == Link::Down);
        if peers.is_empty() {
            return patches;
        }
        for patch in &mut patches {
            let domains = patch
                .groups
                .iter()
                .chain(&patch.users)
                .filter_map(|id| Some(&self.directory.peer(self.directory.peer_of(&Id::new(id))?).domain));
            let used = domains.filter_map(|domain| peers.iter().find(|peer| peer.domain == *domain));
            patch.problems.extend(used.filter_map(|peer| {
                let lost = (peer.state == LinkCondition::Down).then(|| format!("{} cannot be reached", peer.domain));
                Some((peer.domain.clone(), lost.or_else(|| peer.problem.clone())?))
            }));
        }
        patches
    }

    /// Parts the groups here from those of the peers that `next` removes or gives no more mutual aid. Returns what is
    /// left of the patches, to be made again.
    pub(super) fn end_mutual_aid(&mut self, now: Instant, next: &[Peer]) -> Vec<Patch> {
        let loses_aid =
            |(old, new): (&Peer, &Peer)| old.mutual_aid != MutualAid::None && new.mutual_aid == MutualAid::None;
        let pairs = self.directory.config.peers.iter().zip(next).enumerate();
        let peers: Vec<_> = pairs.filter(|&(_, pair)| loses_aid(pair)).map(|(at, _)| PeerIndex(at)).collect();
        if peers.is_empty() {
            return Vec::new();
        }
        self.dispatch(now, |dispatch| {
            peers.iter().for_each(|&peer| dispatch.controlling.leave_regroups_of(&mut dispatch.cx, peer));
            dispatch.controlling.end_patches_with(&mut dispatch.cx, &peers)
        })
    }

    /// Looks at the links once. The result tells why a user is not hearing all of a group's call, if a link is the cause.
    pub(super) fn link_troubles(&self) -> impl Fn(&Id, &Id) -> Option<String> {
        let trunks = &self.peers.trunks;
        let own: Vec<_> = self.controlling.link_faults(&self.directory, trunks.legs()).collect();
        let relayed: Vec<_> = trunks.relay_faults().collect();
        move |user, group| {
            let mut own = own.iter().filter(|it| it.concerns(group));
            let own = own.find_map(|it| Some((trunks.peer_behind(it.leg)?, it.fault)));
            let relayed =
                || relayed.iter().find(|it| it.user == user && it.group == Some(group)).map(|it| (it.peer, it.fault));
            let name = |peer: PeerIndex| {
                peer.vehicle().map_or(self.directory.peer(peer).domain.as_str(), |slot| self.fleet.name_of(slot))
            };
            let fault = own.or_else(relayed).map(|(peer, fault)| describe_fault(name(peer), fault));
            fault.or_else(|| self.controlling.vehicle_fault(&self.directory, group))
        }
    }

    /// Gives each peer the worst fault of its legs.
    fn with_media_problems(&self, mut peers: Vec<status::Peer>) -> Vec<status::Peer> {
        let own = self.controlling.link_faults(&self.directory, self.peers.trunks.legs());
        let own = own.filter_map(|it| Some((self.peers.trunks.peer_behind(it.leg)?, it.fault)));
        let faults: Vec<(PeerIndex, _)> =
            own.chain(self.peers.trunks.relay_faults().map(|it| (it.peer, it.fault))).collect();
        for peer in &mut peers {
            let of_peer = faults.iter().filter(|&&(at, _)| self.directory.peer(at).domain == peer.domain);
            let worst = of_peer.map(|&(_, fault)| fault).max_by_key(|&fault| fault == LinkFault::Floor);
            let Some(fault) = worst.map(|fault| describe_fault(&peer.domain, fault)) else { continue };
            if peer.link != Link::Down {
                let remedy = "Let UDP pass both ways between the `media_ports` of the two gateways";
                (peer.link, peer.state) = (Link::Down, LinkCondition::NoMedia);
                peer.problem = Some(format!("{fault}. {remedy}"));
            }
            peer.media_problem = Some(fault);
        }
        peers
    }
}
