//! What a roll call needs to know of groups.

use contract::LegId;

use super::Controlling;
use crate::directory::{Directory, MemberIndex};
use crate::id::Id;

impl Controlling {
    /// The user whose own leg it is, and the group. A focus speaks for many, and is none. Nor is a handset that
    /// made the call at another user's request, since it may ask for the floor by itself.
    pub(crate) fn user_on_leg(&self, directory: &Directory, leg: LegId) -> Option<(Id, Id)> {
        let group = self.groups.get(directory, *self.routes.legs.get(&leg)?)?;
        let call = group.call?;
        let member = call.member_on(leg).filter(|&it| matches!(it, MemberIndex::Listed(_)))?;
        let is_remote_controlled = call.remotely_initiated && call.initiator.0 == member;
        (!group.is_focus(member) && !is_remote_controlled)
            .then(|| (group.member_id(member).clone(), group.id().clone()))
    }

    /// The groups of a patch that are peers'.
    pub(crate) fn far_parts(&self, directory: &Directory, patch: &Id) -> Vec<Id> {
        let patch = self.groups.find(directory, patch).and_then(|index| self.groups.get(directory, index));
        let parts = patch.iter().flat_map(|patch| patch.state.kind.constituents());
        parts.filter(|id| directory.peer_of(id).is_some()).cloned().collect()
    }
}
