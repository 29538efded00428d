//! What a floor does for an announcement by the gateway itself, whose request is weighed like any other.

use std::time::Instant;

use wire::floor::RevokeCause;

use super::Server;
use super::party::Party;
use crate::{Ending, Urgency};

impl Server {
    /// Whether anyone but `announcer` talks or waits with the precedence of an emergency.
    pub fn has_emergency_besides(&self, announcer: &str) -> bool {
        let talking = self.grants.iter().filter(|grant| !grant.is_revoked()).map(|grant| (grant.id, grant.rank));
        talking
            .chain(self.queue.iter().map(|request| (request.id, request.rank)))
            .any(|(id, rank)| rank.precedence == Urgency::Emergency && !self.is_called(id, announcer))
    }

    /// Pre-empts with no grace every other talker that this server can stop, and starts T2 afresh for `announcer`.
    pub fn clear_for(&mut self, now: Instant, announcer: &str) {
        for grant in self.grants.clone() {
            if self.is_far(grant.id) || self.grant_of(grant.id).is_none() {
                continue;
            }
            if self.is_called(grant.id, announcer) {
                let own = self.grants.iter_mut().filter(|own| own.id == grant.id);
                own.for_each(|own| own.restart_stop_talking(now, &self.config.timers));
                continue;
            }
            if !grant.is_revoked() {
                self.tell_to_stop(grant.id, RevokeCause::Preempted, grant.overriding);
            }
            self.end_grant(now, grant.id, Ending::Revoked);
            self.settle(now);
        }
    }

    fn is_called(&self, id: Party, name: &str) -> bool {
        self.members.get(&id).is_some_and(|member| member.participant.mcptt_id == name)
    }
}
