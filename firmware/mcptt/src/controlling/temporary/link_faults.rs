//! Legs to other gateways that the floor has found blocked.

use std::collections::BTreeSet;

use contract::LegId;
use floor::{LinkFault, ParticipantId};

use crate::controlling::{CallCx, Controlling, GroupRef};
use crate::directory::{Directory, MemberIndex};
use crate::hairpin;
use crate::id::Id;
use crate::journal::Level;
use crate::peers::{describe_fault, describe_recovery};

pub(crate) struct FaultyLeg<'a> {
    pub(crate) leg: LegId,
    pub(crate) fault: LinkFault,
    group: GroupRef<'a>,
}

impl FaultyLeg<'_> {
    /// Whether the leg is in the call of `group`, or of the temporary group that it is part of.
    pub(crate) fn concerns(&self, group: &Id) -> bool {
        let GroupRef { identities, state, .. } = self.group;
        state.kind.constituents().iter().chain([&identities.group]).any(|id| id == group)
    }
}

impl Controlling {
    /// Those in the calls that `legs` are in.
    pub(crate) fn link_faults<'a>(
        &'a self,
        directory: &'a Directory,
        legs: impl Iterator<Item = LegId>,
    ) -> impl Iterator<Item = FaultyLeg<'a>> {
        let groups: BTreeSet<_> = legs.filter_map(|leg| self.routes.legs.get(&leg)).collect();
        groups.into_iter().filter_map(|&index| self.groups.get(directory, index)).flat_map(|group| {
            let faults = group.call.into_iter().flat_map(|call| call.floor.link_faults());
            faults.map(move |(leg, fault)| FaultyLeg { leg: LegId(leg.0), fault, group })
        })
    }
}

impl CallCx<'_, '_> {
    /// Has the floor look after a leg, if it leads to another gateway.
    pub(in crate::controlling) fn supervise(&mut self, member: MemberIndex, leg: LegId) {
        let is_far = self.is_focus(member) || self.cx.directory.peer_of(self.member_id(member)).is_some();
        if (is_far || self.cx.fleet.users.legs.contains(&leg)) && hairpin::twin(leg).is_none() {
            self.call.floor.supervise(self.cx.now, ParticipantId(leg.0));
        }
    }

    /// The legs of a peer's users fail together, so only the first to fail and the last to recover are recorded.
    pub(in crate::controlling) fn record_link(&mut self, leg: LegId, fault: Option<LinkFault>) {
        let Some(member) = self.call.member_on(leg) else { return };
        if member == MemberIndex::Upstream {
            self.call.merge.is_unheard = fault.is_some();
        }
        let peer_of = |member| {
            let upstream = self.call.merge.upstream.as_ref().filter(|_| member == MemberIndex::Upstream);
            self.cx.directory.peer_of(upstream.unwrap_or(self.member_id(member)))
        };
        let peer = peer_of(member);
        let is_same_peer = |other| self.call.member_on(other).is_some_and(|other| peer_of(other) == peer);
        let vehicle = self.call.vehicles.name_in(member);
        if vehicle.is_none()
            && self.call.floor.link_faults().any(|(other, _)| other.0 != leg.0 && is_same_peer(LegId(other.0)))
        {
            return;
        }
        let domain = vehicle.unwrap_or(peer.map_or("the other gateway", |peer| &self.cx.directory.peer(peer).domain));
        let (level, text) = match fault {
            Some(fault) => (Level::Warn, describe_fault(domain, fault)),
            None => (Level::Info, describe_recovery(domain)),
        };
        self.call_log().record_link(level, &text);
    }
}
