//! Whose key protects an ad hoc call (17.4.2.2 step 11).
//!
//! An ad hoc group has no key of its own: each handset is told a preconfigured group whose key to use. That is one group
//! for all, as far as they share one. A handset outside it is told a group of its own, and the fast path seals the voice
//! again for it, so that no handset is given a key that it did not have.

use std::cmp::Reverse;

use super::Roll;
use super::placing::CLAUSE;
use crate::boundary::{CallRequest, ClientId};
use crate::context::Context;
use crate::controlling::GroupRef;
use crate::directory::Directory;
use crate::id::Id;
use crate::refusal::{Refusal, require};
use crate::status::AbsenceReason;

/// How many of the caller's groups are compared.
const MOST_COMPARED: usize = 32;

pub(super) fn is_member(directory: &Directory, group: &Id, user: &Id) -> bool {
    directory
        .find_group(group)
        .is_some_and(|at| !directory.group(at).disabled && directory.find_member(at, user).is_some())
}

pub(super) fn lacks_key(group: &Id) -> Refusal {
    let cause = format!("the call is encrypted, and the user is neither in {group} nor has another group's key");
    Refusal::new(488, CLAUSE, cause).setting("group.members").absence(AbsenceReason::Media)
}

impl Roll<'_> {
    pub(super) fn choose_key_group(&mut self, cx: &Context, request: &CallRequest) -> Result<(), Refusal> {
        (self.adhoc.key_group, self.config.protect_media) = (None, false);
        self.adhoc.key_groups.clear();
        let (directory, members) = (cx.directory, &self.identities.members);
        let (caller, client) = (&request.party.user, request.party.client);
        let is_guest = directory.find_user(caller).is_none();
        let is_demanded = directory.config.requires_protection();
        let is_asked = request.content.info.end_to_end_security == Some(true) || request.media.voice.protected;
        // Another agency's handset has no key of ours, so its call is protected from the link onward.
        let is_protected = is_asked || (is_demanded && is_guest);
        if !is_protected {
            return require(!is_demanded, || {
                Refusal::new(403, CLAUSE, "this site requires protection, and the ad hoc call asks for none")
                    .setting("keys.protection")
            });
        }
        let own = if is_guest { members.iter().find(|it| directory.find_user(it).is_some()) } else { Some(caller) };
        let usable = directory.groups_from(0).map(|(_, at)| (at, directory.group(at))).filter(|&(at, group)| {
            let has_key = directory.config.keys.is_some() || group.protect_media;
            has_key && !group.disabled && own.is_some_and(|own| directory.find_member(at, own).is_some())
        });
        let id = |at| &directory.group_identities(at).group;
        let mut usable: Vec<_> = usable.map(|(at, group)| (cx.group_keys.holds(client, id(at)), at, group)).collect();
        usable.sort_by_key(|&(holds, _, group)| Reverse((holds, group.preconfigured_only, group.protect_media)));
        let best = usable.into_iter().take(MOST_COMPARED).min_by_key(|&(holds, at, _)| {
            Reverse((holds, members.iter().filter(|user| directory.find_member(at, user).is_some()).count()))
        });
        let (_, at, _) = best.ok_or_else(|| {
            Refusal::new(488, CLAUSE, "the call is to be encrypted, and the caller is in no group that has a key")
                .setting(if directory.config.keys.is_some() { "group.members" } else { "keys.protection" })
        })?;
        (self.adhoc.key_group, self.config.protect_media) = (Some(id(at).clone()), true);
        Ok(())
    }
}

impl GroupRef<'_> {
    fn common_key_group(&self) -> Option<&Id> {
        self.state.kind.adhoc()?.key_group.as_ref()
    }

    /// With keys of its own the gateway decides what may go to a peer when it invites. Without, it can only pass it on.
    pub(super) fn key_group_of_guest(&self, user: &Id) -> Result<Option<Id>, Refusal> {
        match self.common_key_group().filter(|_| !self.has_keys()) {
            Some(common) if !is_member(self.directory, common, user) => Err(lacks_key(common)),
            common => Ok(common.cloned()),
        }
    }

    /// Leaves out the handsets that could not hear. One at another vehicle comes with the groups that it is affiliated to.
    pub(super) fn with_key_groups(
        &self,
        cx: &Context,
        user: &Id,
        handsets: Vec<(ClientId, &[Id])>,
    ) -> Result<Vec<(ClientId, Option<Id>)>, Refusal> {
        let Some(common) = self.common_key_group() else {
            return Ok(handsets.into_iter().map(|(client, _)| (client, None)).collect());
        };
        let is_own = |group: &&Id| is_member(self.directory, group, user);
        let choose = |(client, affiliations): (ClientId, &[Id])| {
            let held = || cx.group_keys.groups_held_by(client).filter(is_own);
            let best = held().find(|&group| group == common).or_else(|| held().next());
            let far = || affiliations.iter().filter(|_| self.has_keys()).find(is_own);
            let group = best.or(Some(common).filter(is_own)).or_else(far)?;
            Some((client, Some(group.clone())))
        };
        let keyed: Vec<_> = handsets.into_iter().filter_map(choose).collect();
        if keyed.is_empty() { Err(lacks_key(common)) } else { Ok(keyed) }
    }
}
