//! Puts together, from both roles and the links, why a user is not hearing a talkgroup.

use std::time::Instant;

use super::Core;
use crate::participating::Listener;
use crate::refusal::Refusal;
use crate::status::{Absence, AbsenceReason, Link};

const CLAUSE: &str = "10.1.1.4.6";

impl Core {
    /// Each case of a signed-in handset of `user` that is affiliated to a group, and cannot hear its call or talk in it.
    pub fn absences(&self, now: Instant, user: &str) -> Vec<Absence> {
        let Some(index) = self.directory.find_user(user) else { return Vec::new() };
        let user = &self.directory.user(index).id;
        let describe = |listener: Listener| {
            let why = self.absence(now, user, &listener)?;
            Some(Absence {
                group: listener.group.to_owned(),
                address: Some(listener.address),
                reason: why.absence_reason(),
                setting: why.setting.map(str::to_owned),
                cause: why.cause,
            })
        };
        self.participating.listeners(now, index, &self.fast_path).filter_map(describe).collect()
    }

    fn absence(&self, now: Instant, user: &str, listener: &Listener) -> Option<Refusal> {
        let absent = |reason, cause: String| Refusal::new(0, CLAUSE, cause).absence(reason);
        let media = listener.obstacle.clone().map(|cause| absent(AbsenceReason::Media, cause));
        let trouble = || self.link_trouble(user, listener.group).map(|cause| absent(AbsenceReason::Link, cause));
        let Some(peer) = self.directory.peer_of(listener.group) else {
            let own = || self.controlling.absence(&self.directory, now, (listener.group, user, listener.client));
            return media.or_else(own).or_else(trouble);
        };
        let domain = &self.directory.peer(peer).domain;
        let is_down = self.peers().iter().any(|peer| peer.domain == *domain && peer.link == Link::Down);
        let link = match () {
            () if is_down => Some(format!("{domain}, which runs the group, cannot be reached")),
            () if !listener.is_confirmed => {
                Some(format!("{domain}, which runs the group, has not confirmed the affiliation"))
            }
            () => None,
        };
        media
            .or(link.map(|cause| absent(AbsenceReason::Link, cause)))
            .or_else(trouble)
            .or_else(|| listener.miss.clone())
    }
}
