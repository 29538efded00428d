//! Legs to other gateways that the floor has found blocked.

use contract::LegId;
use floor::{LinkFault, ParticipantId};

use crate::controlling::{Controlling, GroupCx, GroupRef};
use crate::directory::{Directory, MemberIndex, same_identity};
use crate::hairpin;
use crate::journal::Level;
use crate::peers::{describe_fault, describe_recovery};
use crate::status::{Event, EventKind};

pub(crate) struct FaultyLeg<'a> {
    pub(crate) leg: LegId,
    pub(crate) fault: LinkFault,
    group: GroupRef<'a>,
}

impl FaultyLeg<'_> {
    /// Whether the leg is in the call of `group`, or of the temporary group that it is part of.
    pub(crate) fn concerns(&self, group: &str) -> bool {
        let GroupRef { config, state, .. } = self.group;
        state.kind.constituents().iter().chain([&config.id]).any(|id| same_identity(id, group))
    }
}

impl Controlling {
    pub(crate) fn link_faults<'a>(&'a self, directory: &'a Directory) -> impl Iterator<Item = FaultyLeg<'a>> {
        self.groups.iter(directory).flat_map(|group| {
            let faults = group.call.into_iter().flat_map(|call| call.floor.link_faults());
            faults.map(move |(leg, fault)| FaultyLeg { leg: LegId(leg.0), fault, group })
        })
    }
}

impl GroupCx<'_, '_> {
    /// Has the floor look after a leg, if it leads to another gateway.
    pub(in crate::controlling) fn supervise(&mut self, member: MemberIndex, leg: LegId) {
        let is_far = self.is_focus(member) || self.cx.directory.peer_of(&self.member(member).id).is_some();
        if let Some(call) = self.call.as_mut().filter(|_| is_far && hairpin::twin(leg).is_none()) {
            call.floor.supervise(self.cx.now, ParticipantId(leg.0));
        }
    }

    /// The legs of a peer's users fail together, so only the first to fail and the last to recover are recorded.
    pub(in crate::controlling) fn record_link(&mut self, leg: LegId, fault: Option<LinkFault>) {
        let Some(call) = &mut self.call else { return };
        let Some(member) = call.member_on(leg) else { return };
        if member == MemberIndex::Upstream {
            call.merge.is_unheard = fault.is_some();
        }
        let Some(call) = &self.call else { return };
        let peer_of = |member| {
            let upstream = call.merge.upstream.as_ref().filter(|_| member == MemberIndex::Upstream);
            self.cx.directory.peer_of(upstream.unwrap_or(&self.member(member).id))
        };
        let peer = peer_of(member);
        let mut others = call.floor.link_faults().filter(|(other, _)| other.0 != leg.0);
        if others.any(|(other, _)| call.member_on(LegId(other.0)).is_some_and(|other| peer_of(other) == peer)) {
            return;
        }
        let domain = peer.map_or("the other gateway", |peer| &self.cx.directory.peer(peer).domain);
        let (level, text) = match fault {
            Some(fault) => (Level::Warn, describe_fault(domain, fault)),
            None => (Level::Info, describe_recovery(domain)),
        };
        let event = Event { detail: Some(text.clone()), ..self.event(EventKind::Gateway, None) };
        self.cx.journal.record(level, format!("{}: {text}", self.config.id), event);
    }
}
