//! Puts together, from both roles and the links, why a user is not hearing a talkgroup.

use std::time::Instant;

use super::Core;
use crate::id::Id;
use crate::participating::Listener;
use crate::peers::guest_client;
use crate::refusal::Refusal;
use crate::status::{Absence, AbsenceReason};

const CLAUSE: &str = "10.1.1.4.6";

impl Core {
    /// Each case of a signed-in handset of `user` that is affiliated to a group, and cannot hear its call or talk in it.
    pub fn absences(&self, now: Instant, user: &str) -> Vec<Absence> {
        let user = &Id::new(user);
        let Some(index) = self.directory.find_user(user) else { return self.absences_of_guest(now, user) };
        let link_trouble = self.link_troubles();
        let explain = |listener: Listener| {
            let mut why = self.absence(now, user, &listener, link_trouble(user, listener.group))?;
            // Its 180 may have been lost, or it may send none. A SIP core sends a 100 of its own.
            let direct = listener.invitation.filter(|&it| self.sip.session_flow(it) != self.directory.config.sip_core);
            let has_responded = direct.is_some_and(|session| self.sip.is_proceeding(session));
            if has_responded && why.absence == Some(AbsenceReason::Unreachable) {
                why = Refusal::new(0, CLAUSE, "it has the invitation, and has not answered")
                    .absence(AbsenceReason::Ringing);
            }
            Some(describe(listener.group, Some(listener.address), why))
        };
        let listeners = self.participating.listeners(now, index, &self.fast_path);
        listeners.filter_map(explain).chain(self.adhoc_absences(now, user)).collect()
    }

    /// The groups of this gateway to which a peer's user is affiliated.
    pub fn groups_of_guest(&self, user: &str) -> Vec<String> {
        self.guest_affiliations(&Id::new(user)).iter().map(Id::to_string).collect()
    }

    fn guest_affiliations(&self, user: &Id) -> Vec<Id> {
        match self.directory.find_user(user) {
            Some(_) => Vec::new(),
            None => self.controlling.groups_of(&self.directory, user, guest_client(user)),
        }
    }

    /// Its own gateway cannot tell whether a call is running here.
    fn absences_of_guest(&self, now: Instant, user: &Id) -> Vec<Absence> {
        let link_trouble = self.link_troubles();
        let explain = |group: Id| {
            let trouble = link_trouble(user, &group);
            let trouble = || trouble.map(|cause| Refusal::new(0, CLAUSE, cause).absence(AbsenceReason::Link));
            let why =
                self.controlling.absence(&self.directory, now, (&group, user, guest_client(user))).or_else(trouble)?;
            Some(describe(&group, None, why))
        };
        self.guest_affiliations(user).into_iter().filter_map(explain).chain(self.adhoc_absences(now, user)).collect()
    }

    fn adhoc_absences(&self, now: Instant, user: &Id) -> impl Iterator<Item = Absence> {
        let all = self.controlling.adhoc_absences(&self.directory, &self.group_keys, now, user);
        all.into_iter().map(|(group, why)| describe(&group, None, why))
    }

    pub(super) fn absence(
        &self,
        now: Instant,
        user: &Id,
        listener: &Listener,
        link_trouble: Option<String>,
    ) -> Option<Refusal> {
        let absent = |reason, cause: String| Refusal::new(0, CLAUSE, cause).absence(reason);
        if listener.is_in_doubt {
            let cause = "it does not respond when asked whether it is still in the call; it may have a new address";
            return Some(absent(AbsenceReason::Unreachable, cause.to_owned()));
        }
        let lacks_key = self.group_keys.is_without_key(listener.client, listener.group);
        let obstacle = listener.obstacle.clone().or_else(|| lacks_key.then(|| crate::group_keys::LACKS_KEY.to_owned()));
        let media = obstacle.map(|cause| absent(AbsenceReason::Media, cause));
        let trouble = || link_trouble.map(|cause| absent(AbsenceReason::Link, cause));
        let Some(peer) = self.directory.peer_of(listener.group) else {
            let own = || self.controlling.absence(&self.directory, now, (listener.group, user, listener.client));
            let cut_off = || {
                let patched = self.controlling.patched_with(&self.directory, listener.group);
                let peer = patched
                    .iter()
                    .filter_map(|id| self.directory.peer_of(id))
                    .find(|&peer| self.peers.is_down(peer))?;
                let domain = &self.directory.peer(peer).domain;
                Some(absent(
                    AbsenceReason::Link,
                    format!("{domain} cannot be reached, so its side of the patch is not heard"),
                ))
            };
            return media.or_else(own).or_else(trouble).or_else(cut_off);
        };
        let domain = listener.group.domain().filter(|_| peer.vehicle().is_some());
        let domain = domain.unwrap_or(&self.directory.peer(peer).domain);
        let far_trouble = peer.vehicle().and_then(|slot| self.fleet.agency_trouble(slot, listener.group));
        let link = match () {
            () if far_trouble.is_some() => far_trouble,
            () if self.peers.is_down(peer) => Some(format!("{domain}, which runs the group, cannot be reached")),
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

fn describe(group: &Id, address: Option<String>, why: Refusal) -> Absence {
    let (reason, setting) = (why.absence_reason(), why.setting.map(str::to_owned));
    Absence { group: group.to_string(), address, reason, cause: why.cause, setting }
}
