//! The places in group calls that one of a user's handsets gives up for another.

use sip::SessionId;

use super::CallsCx;
use crate::boundary::{ClientId, Party};
use crate::id::Id;
use crate::participating::clients::Client;
use crate::refusal::Refusal;

impl CallsCx<'_, '_> {
    /// The handsets of a spare's user that are in calls where places are limited.
    pub(in crate::participating) fn holders_of_places(&self, spare: ClientId, makes_call: bool) -> Vec<ClientId> {
        let (directory, Some(spare)) = (self.cx.directory, self.clients.get(spare)) else { return Vec::new() };
        let calls = || self.clients.radios(spare.user).map(|client| self.group_calls_of(client).count()).sum::<usize>();
        let has_all_calls = makes_call && directory.user(spare.user).max_calls.is_some_and(|limit| calls() >= limit);
        // A peer's call has one place for each user.
        let has_limit = |group: &Id| match directory.find_group(group) {
            Some(at) => directory.group(at).max_participants.is_some(),
            None => directory.peer_of(group).is_some(),
        };
        let holds_place = |other: &&Client| self.group_calls_of(other).any(|group| has_all_calls || has_limit(group));
        self.clients.authorised(spare.user).filter(holds_place).map(|other| other.id).collect()
    }

    pub(in crate::participating) fn give_up_group_calls(&mut self, client: ClientId, why: &Refusal) {
        for session in self.dialogs_of(client) {
            if self
                .dialogs
                .get(session)
                .and_then(|dialog| dialog.call.as_ref())
                .is_some_and(|call| call.group.is_some())
            {
                self.on_dialog(Some(session), |me, session| me.give_up(session, why.clone()));
            }
        }
    }

    /// A handset has chosen a group. If that is a peer's, its one invitation for the user may be waiting for a silent
    /// handset.
    pub(in crate::participating) fn take_over_invitations(&mut self, party: &Party) {
        let is_peers = self.cx.directory.peer_of(&party.group).is_some();
        let Some(client) = self.clients.get(party.client).filter(|_| is_peers) else { return };
        let silent = self.clients.of(client.user).filter(|other| other.id != client.id && other.reach.is_silent);
        let waits = |&session: &SessionId| {
            let call = self.dialogs.get(session).and_then(|dialog| dialog.call.as_ref());
            call.is_some_and(|call| call.second_try.is_some() && call.group.as_ref() == Some(&party.group))
        };
        for session in silent.flat_map(|other| &other.dialogs).copied().filter(waits).collect::<Vec<_>>() {
            self.on_dialog(Some(session), |me, session| me.give_up(session, Refusal::forgotten()));
        }
    }

    fn group_calls_of<'a>(&'a self, client: &'a Client) -> impl Iterator<Item = &'a Id> {
        let calls = client.dialogs.iter().filter_map(|&session| self.dialogs.get(session)?.call.as_ref());
        calls.filter(|call| !call.is_invitation()).filter_map(|call| call.group.as_ref())
    }
}
