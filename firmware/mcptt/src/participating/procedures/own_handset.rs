//! A handset on the gateway itself, for which the operator vouches.

use sip::Flow;

use crate::boundary::{ClientId, Party};
use crate::directory::{Directory, MemberIndex, UserIndex};
use crate::id::Id;
use crate::participating::{Participating, ParticipatingCx};

const MAX_CHECKS: usize = 4;
const MAX_CONSOLES: usize = 32;

impl Participating {
    pub(crate) fn vouch_for(&mut self, flow: Flow, user: UserIndex, group: Id) -> Result<(), String> {
        if self.clients.vouched_for.len() >= MAX_CHECKS {
            return Err(format!("{MAX_CHECKS} radio checks are running on it already"));
        }
        self.clients.vouched_for.insert(flow, (user, group));
        Ok(())
    }

    pub(crate) fn admit_console(&mut self, flow: Flow, user: UserIndex) -> Result<(), String> {
        if self.clients.consoles.len() >= MAX_CONSOLES {
            return Err(format!("{MAX_CONSOLES} consoles have live audio already"));
        }
        self.clients.consoles.insert(flow, user);
        Ok(())
    }

    /// The console's user, and its handset once that has registered.
    pub(crate) fn console_on(&self, flow: Flow) -> Option<(UserIndex, Option<ClientId>)> {
        Some((*self.clients.consoles.get(&flow)?, self.clients.ids_on(flow).next()))
    }

    pub(crate) fn has_console_in(&self, user: UserIndex, group: &Id) -> bool {
        self.clients.of(user).any(|client| client.id.is_console() && client.groups().any(|own| own == group))
    }

    pub(crate) fn has_radio_in(&self, user: UserIndex, group: &Id) -> bool {
        self.clients.radios(user).any(|client| client.groups().any(|own| own == group))
    }

    /// Whether the party makes a radio check, and so counts as a member of the group that it checks.
    pub(crate) fn is_checking(&self, directory: &Directory, party: &Party) -> bool {
        self.clients.checked_group(party.client) == Some(&party.group)
            && party.user == directory.own_member(MemberIndex::RadioCheck).1
    }
}

impl ParticipatingCx<'_, '_> {
    /// Its connection has closed, and it cannot come back on another.
    pub(super) fn dismiss_console(&mut self, flow: Flow) {
        if self.state.clients.consoles.remove(&flow).is_some() {
            for client in self.state.clients.ids_on(flow).collect::<Vec<_>>() {
                self.deregister(client, "its console has closed");
            }
        }
    }

    pub(crate) fn stop_vouching_for(&mut self, flow: Flow) {
        for client in self.state.clients.ids_on(flow).collect::<Vec<_>>() {
            self.deregister(client, "its radio check is over");
        }
        self.state.clients.vouched_for.remove(&flow);
    }
}
