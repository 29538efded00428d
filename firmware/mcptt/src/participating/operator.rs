//! What the operator does to handsets: by a command, or by changing the site file.

use super::ParticipatingCx;
use crate::boundary::ToControlling;
use crate::directory::{Directory, UserIndex};
use crate::refusal::{Refusal, require};

impl ParticipatingCx<'_, '_> {
    /// Ends the calls of a user's handsets, whoever controls them. Returns how many there were.
    pub(crate) fn hang_up_user(&mut self, user: UserIndex) -> usize {
        let dialogs = self.state.clients.of(user).flat_map(|client| &client.dialogs).copied();
        let role_dialog_of = |session| Some((session, self.state.dialogs.get(session)?.call.as_ref()?.role_dialog));
        let calls: Vec<_> = dialogs.filter_map(role_dialog_of).collect();
        for &(session, role_dialog) in &calls {
            self.on_dialog(Some(session), |me, session| me.hang_up(session, None));
            self.tell(ToControlling::Left { role_dialog, deliberate: true, reason: None });
        }
        calls.len()
    }

    /// Returns how many handsets were registered.
    pub(crate) fn disable(&mut self, user: UserIndex) -> usize {
        self.state.disabled.insert(self.cx.directory.user(user).id.clone());
        let clients: Vec<_> = self.state.clients.of(user).map(|client| client.id).collect();
        clients.iter().for_each(|&client| self.deregister(client, "the operator disabled its user"));
        clients.len()
    }

    pub(super) fn require_enabled(&self, user: UserIndex) -> Result<(), Refusal> {
        require(!self.state.disabled.contains(&self.cx.directory.user(user).id), || {
            Refusal::new(403, "RFC 3261 10.3", "the operator has disabled the user; `talkgate enable` undoes that")
        })
    }

    /// A disabled user who is removed stays disabled, since a rollback may bring it back with its old password.
    pub(crate) fn reload(&mut self, old: &Directory) {
        let directory = self.cx.directory;
        for id in self.state.clients.ids().collect::<Vec<_>>() {
            let Some(client) = self.state.clients.get_mut(id) else { continue };
            let (before, user) = (old.user(client.user), directory.user(client.user));
            if user.sip != before.sip {
                self.deregister(id, "the site file no longer has its identity");
                continue;
            }
            client.compatibility = client.registration.compatibility(user);
            // Asking again gets the refusal that withdraws it.
            for group in
                client.groups().filter(|group| old.peer_of(group).is_some() && directory.peer_of(group).is_none())
            {
                self.cx.roles.tell_controlling(ToControlling::Affiliate(client.party(user, group)));
            }
            if client.authorised {
                let added = user.implicit_affiliations.iter().filter(|it| !before.implicit_affiliations.contains(it));
                self.add_affiliations(id, added.map(String::as_str));
            }
        }
        self.state.aliases.retain(|&user, _| directory.has_user(user));
        self.review_subscriptions();
    }
}
