//! Dual floor control (6.3.6). Every participant hears both talkers.

use wire::floor::Indicator;

use super::Server;
use super::grant::Grant;
use super::messages::follows_several;
use super::party::Party;
use super::queue::Rank;

impl Server {
    /// 6.3.4.4.7 step 3 and 6.3.6.2.2. An upgrade does not share the floor: 6.3.4.4.12 has it revoke.
    pub(super) fn may_override(&self, rank: Rank) -> bool {
        matches!(self.grants[..], [talker] if talker.rank < rank)
            && self.is_preemptive(rank)
            && !rank.upgrade
            && self.queue.iter().next().is_none_or(|front| front.rank <= rank)
    }

    /// Only one talker may override (6.3.6.1). A request that outranks both talkers revokes the overridden one, and
    /// then overrides the other.
    pub(super) fn dual_floor_victims(&self, rank: Rank) -> Vec<Party> {
        if self.grants.iter().any(|grant| !grant.is_revoked() && grant.rank >= rank) {
            return Vec::new();
        }
        self.grants.iter().filter(|grant| rank.upgrade || !grant.overriding).map(|grant| grant.id).collect()
    }

    /// One of the two talkers has stopped. If it is the overriding one: 6.3.6.3.3, 6.3.6.3.4, 6.3.6.3.6 and 6.3.6.3.8.
    /// If not, the other carries on as the only talker, its timers running: 6.3.4.3.2 and 6.3.6.3.9.
    pub(super) fn end_dual_floor(&mut self, ended: &Grant) {
        for grant in &mut self.grants {
            grant.overriding = false;
        }
        let waiting = self.queue.parties();
        let mut idle = self.idle_message();
        idle.indicator = Some(self.indicator().with(Indicator::DUAL_FLOOR, ended.overriding));
        // A queued client would take it for the end of its request (6.2.4.9.8).
        self.announce(&idle, |id, member| id != ended.id && follows_several(member) && !waiting.contains(&id));
    }
}
