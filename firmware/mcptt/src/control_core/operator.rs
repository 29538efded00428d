//! What the operator can change while the gateway serves.

use std::time::Instant;

use super::Core;
use crate::fleet::users::Command;
use crate::id::Id;
use crate::storage::Key;

impl Core {
    /// Ends a group's call, or takes a user out of every call. Returns how many calls that concerned.
    pub fn hang_up(&mut self, now: Instant, id: &str) -> usize {
        let id = &Id::new(id);
        let user = self.directory.find_user(id);
        self.dispatch(now, |dispatch| match user {
            Some(user) => {
                dispatch.pass_command(id, Command::HangUp);
                dispatch.participating_cx().hang_up_user(user)
            }
            None => dispatch.controlling.hang_up(&mut dispatch.cx, id),
        })
    }

    /// Takes the floor from a user, or from whoever talks in a group. Returns in how many calls it did.
    pub fn revoke(&mut self, now: Instant, id: &str) -> usize {
        let id = &Id::new(id);
        self.dispatch(now, |dispatch| {
            dispatch.pass_command(id, Command::Revoke);
            dispatch.controlling.revoke(&mut dispatch.cx, id)
        })
    }

    /// Shuts a user out until further notice, or lets them in again. Returns how many handsets were deregistered, or
    /// `None` for an unknown user.
    pub fn set_disabled(&mut self, now: Instant, user: &str, disabled: bool) -> Option<usize> {
        let index = self.directory.find_user(&Id::new(user))?;
        self.ledger.iter_mut().for_each(|ledger| ledger.note(now, Key::Disabled));
        self.changed_users.iter_mut().for_each(|noted| _ = noted.insert(index));
        self.participating.disabled.remove(self.directory.user_id(index));
        let handsets = disabled.then(|| self.dispatch(now, |dispatch| dispatch.participating_cx().disable(index)));
        if self.directory.config.keys.is_some() {
            self.review_group_keys(now);
        }
        Some(handsets.unwrap_or(0))
    }

    pub fn is_disabled(&self, user: &str) -> bool {
        self.participating.disabled.contains(&Id::new(user))
    }

    /// Whether `id` names a user, a group or a patch of this gateway, or anything of a peer's.
    pub fn is_user_or_group(&self, id: &str) -> bool {
        let id = &Id::new(id);
        let is_patch = || self.controlling.has_patch(id);
        let directory = &self.directory;
        directory.find_user(id).is_some()
            || directory.find_group(id).is_some()
            || directory.peer_of(id).is_some()
            || is_patch()
    }
}
