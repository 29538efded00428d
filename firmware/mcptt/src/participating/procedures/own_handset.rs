//! A handset on the gateway itself, for which the operator vouches.

use sip::Flow;

use crate::boundary::Party;
use crate::directory::{Directory, MemberIndex, UserIndex};
use crate::id::Id;
use crate::participating::{Participating, ParticipatingCx};

const MAX_CHECKS: usize = 4;

impl Participating {
    pub(crate) fn vouch_for(&mut self, flow: Flow, user: UserIndex, group: Id) -> Result<(), String> {
        if self.clients.vouched_for.len() >= MAX_CHECKS {
            return Err(format!("{MAX_CHECKS} radio checks are running on it already"));
        }
        self.clients.vouched_for.insert(flow, (user, group));
        Ok(())
    }

    /// Whether the party makes a radio check, and so counts as a member of the group that it checks.
    pub(crate) fn is_checking(&self, directory: &Directory, party: &Party) -> bool {
        self.clients.checked_group(party.client) == Some(&party.group)
            && party.user == directory.own_member(MemberIndex::RadioCheck).1
    }
}

impl ParticipatingCx<'_, '_> {
    pub(crate) fn stop_vouching_for(&mut self, flow: Flow) {
        for client in self.state.clients.ids_on(flow).collect::<Vec<_>>() {
            self.deregister(client, "its radio check is over");
        }
        self.state.clients.vouched_for.remove(&flow);
    }
}
