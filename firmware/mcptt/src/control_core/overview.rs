//! What a live display reads many times a second. Nothing here builds a list of a group's members.

use std::time::Instant;

use super::{CallKey, Core};
use crate::messages::Message;
use crate::status;

impl Core {
    /// The positions, as in [`Core::users_from`], of the users whose handsets may have changed since it was last
    /// called. The first call has the core begin to note them.
    pub fn take_changed_users(&mut self) -> Vec<usize> {
        self.changed_users.replace(Default::default()).into_iter().flatten().map(|user| user.position()).collect()
    }

    pub fn stop_noting_changed_users(&mut self) {
        self.changed_users = None;
    }

    #[cold]
    pub(super) fn note_changed_users(&mut self) {
        self.changed_users.iter_mut().for_each(|noted| noted.extend(self.participating.changed_users()));
    }

    /// A call with at most `listed` of its participants. `None` if it has ended.
    pub fn call_outline(&self, now: Instant, key: CallKey, listed: usize) -> Option<status::CallOutline> {
        self.controlling.outline_call(&self.directory, key.0, now, listed)
    }

    /// The site file's groups that are urgent or in a patch: each one's ID, its urgency and the patch.
    pub fn unusual_groups(&self) -> Vec<(String, status::Urgency, Option<String>)> {
        self.controlling.unusual_groups(&self.directory).collect()
    }

    /// The messages that are kept, the latest first, with their tallies and without their recipients.
    pub fn latest_messages(&self, now: Instant, skipped: usize, most: usize) -> Vec<Message> {
        self.read_messages(now).latest(skipped, most)
    }

    /// The ID of each roll call that is kept, and whether it is running.
    pub fn roll_call_ids(&self, now: Instant) -> Vec<(String, bool)> {
        self.view_roll_calls(now).ids()
    }
}
