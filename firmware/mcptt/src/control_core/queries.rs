//! The site's users, groups and calls, as an operator sees them: one, all, or a part at a time.

use std::time::{Duration, Instant};

use super::Core;
use crate::directory::{GroupIndex, UserIndex};
use crate::id::Id;
use crate::status;

/// Names a call to [`Core::call`]. It does not outlast its `Core`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallKey(pub(super) GroupIndex);

impl Core {
    /// The user with this MCPTT ID, in any spelling.
    pub fn user(&self, now: Instant, id: &str) -> Option<status::User> {
        Some(self.report_user(now, self.directory.find_user(&Id::new(id))?))
    }

    fn report_user(&self, now: Instant, index: UserIndex) -> status::User {
        let mut user = self.participating.report_user(&self.directory, index, now);
        user.elsewhere = self.fleet.report_elsewhere(now, self.directory.user_id(index));
        for handset in user.elsewhere.iter().filter(|handset| handset.in_reach) {
            user.registered = true;
            let others: Vec<_> = handset.aliases.iter().filter(|it| !user.aliases.contains(it)).cloned().collect();
            user.aliases.extend(others);
        }
        user
    }

    /// How long ago, and why, a handset of the user was last signed off, if that was since the start.
    pub fn last_sign_off(&self, now: Instant, id: &str) -> Option<(Duration, &str)> {
        let (at, reason) = self.participating.last_sign_off(self.directory.find_user(&Id::new(id))?)?;
        Some((now.saturating_duration_since(*at), reason))
    }

    /// `None` for an unknown user.
    pub fn document_subscriptions(&self, now: Instant, id: &str) -> Option<status::DocumentSubscriptions> {
        Some(self.participating.report_followers(self.directory.find_user(&Id::new(id))?, now))
    }

    /// The site file's group with this ID, in any spelling. A patch is not one: see [`Core::patches`].
    pub fn group(&self, id: &str) -> Option<status::Group> {
        Some(self.controlling.report_group(&self.directory, self.directory.find_group(&Id::new(id))?))
    }

    pub fn users(&self, now: Instant) -> Vec<status::User> {
        self.users_from(now, 0).map(|(_, user)| user).collect()
    }

    pub fn groups(&self) -> Vec<status::Group> {
        self.groups_from(0).map(|(_, group)| group).collect()
    }

    /// The users at position `start` and later, each with its position. Only those that are taken are built.
    ///
    /// A user keeps its position through a reload, and new users come last. Positions do not outlast this `Core`.
    pub fn users_from(&self, now: Instant, start: usize) -> impl Iterator<Item = (usize, status::User)> {
        let users = self.directory.users_from(start);
        users.map(move |(at, index)| (at, self.report_user(now, index)))
    }

    /// The same for groups.
    pub fn groups_from(&self, start: usize) -> impl Iterator<Item = (usize, status::Group)> {
        let groups = self.directory.groups_from(start);
        groups.map(|(at, index)| (at, self.controlling.report_group(&self.directory, index)))
    }

    /// The running calls, in the order of [`Core::calls`].
    pub fn call_keys(&self) -> Vec<CallKey> {
        self.controlling.groups_in_calls().map(CallKey).collect()
    }

    /// `None` if it has ended. A group's key also names its next call.
    pub fn call(&self, now: Instant, key: CallKey) -> Option<status::Call> {
        self.controlling.report_call(&self.directory, &self.group_keys, key.0, now)
    }
}
