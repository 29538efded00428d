//! Ambient listening: one participant has the floor for the whole call, and the other only listens (4.1.1.2).

use std::time::Instant;

use super::Server;
use super::grant::Origin;
use super::party::Party;
use crate::{Answer, Entry, Joining};

impl Server {
    /// 6.3.4.2.2 step 3a and the last procedure of 6.3.5.2.2. The grant is always a message, never `mc_granted`.
    pub(super) fn join_ambient(&mut self, now: Instant, id: Party, joining: Joining) -> Answer {
        let listened_to = joining.entry == Entry::ListenedTo && self.grants.is_empty();
        if listened_to {
            self.grant(now, id, self.implicit_rank(id), Origin::Unasked);
        } else {
            self.send_floor_state(id);
        }
        self.answer(id, listened_to && joining.implicit_request, false)
    }

    /// The listener is told nothing, and T4 does not run, until the other side has joined.
    pub(super) fn awaits_listened_to(&self) -> bool {
        self.config.ambient.is_some() && self.grants.is_empty() && self.idle.is_none()
    }
}
