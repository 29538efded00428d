//! Patches and regroups in a fleet. Each vehicle makes a copy with the fleet's own groups and users, so that one goes on
//! standing when the vehicles part, and any of them can remove it. One from the site file stays its vehicle's own.

use std::collections::VecDeque;

use bodies::Regroup;
use serde::{Deserialize, Serialize};

use super::regroup::{Asked, is_patch};
use super::{PastRegroups, Temporary};
use crate::config::{MAX_REGROUPS, Patch};
use crate::context::Context;
use crate::controlling::{Controlling, GroupCx};
use crate::fleet::{Message, SharedRegroup, Slot};
use crate::id::Id;
use crate::journal::Level;
use crate::storage::Text;

/// A vehicle that has been away for more removals than this brings back a patch, to be removed again.
const REMOVALS_KEPT: usize = 1024;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(in crate::controlling) struct Sharing {
    /// Set once the fleet has been told of it. It tells it from an earlier one with the same ID.
    token: Option<u64>,
    pub(super) is_copy: bool,
}

impl Sharing {
    pub(super) fn is_unshared(&self) -> bool {
        self.token.is_none()
    }
}

#[derive(Default)]
pub(in crate::controlling) struct FleetRegroups {
    pub(in crate::controlling) removed: VecDeque<u64>,
    /// Those that cannot be made here yet, since a group is unknown or is in another patch.
    unmade: VecDeque<SharedRegroup>,
}

impl Temporary {
    fn shared(&self) -> Option<SharedRegroup> {
        Some(SharedRegroup {
            token: self.sharing.token?,
            request: Text::of(&self.request),
            creator: self.creator.clone(),
        })
    }
}

impl PastRegroups {
    fn note_removed(&mut self, tokens: impl IntoIterator<Item = u64>) {
        let FleetRegroups { removed, unmade } = &mut self.of_fleet;
        for token in tokens {
            unmade.retain(|it| it.token != token);
            if !removed.contains(&token) {
                removed.push_back(token);
            }
        }
        removed.drain(..removed.len().saturating_sub(REMOVALS_KEPT));
    }
}

impl GroupCx<'_, '_> {
    /// Tells the fleet of a temporary group, once it stands.
    pub(in crate::controlling) fn share_regroup(&mut self) {
        let Some(temporary) = self.state.kind.temporary_mut().filter(|it| it.sharing.token.is_none()) else { return };
        if temporary.asked_in.is_none() && !temporary.is_dissolved && !temporary.is_configured(self.cx.directory) {
            temporary.sharing.token = Some(self.cx.ids.wide_random());
            temporary.shared().into_iter().for_each(|it| self.cx.fleet.tell_all(&Message::Regroup(it)));
        }
    }
}

impl Controlling {
    pub(in crate::controlling) fn describe_regroups_to(&self, cx: &mut Context, slot: Slot) {
        let removed = &self.past_regroups.of_fleet.removed;
        if !removed.is_empty() {
            cx.fleet.tell(slot, &Message::RegroupsRemoved(removed.iter().copied().collect()));
        }
        for regroup in self.temporaries().filter_map(|(_, temporary)| temporary.shared()) {
            cx.fleet.tell(slot, &Message::Regroup(regroup));
        }
    }

    /// A temporary group has gone here. Its twin, made under the same ID while the vehicles were apart, goes too.
    pub(in crate::controlling) fn share_removal(&mut self, cx: &mut Context, temporary: &Temporary) {
        let is_twin =
            |it: &&SharedRegroup| it.request.read::<Regroup>().is_some_and(|it| temporary.id.is_named_by(&it.uri));
        let FleetRegroups { removed, unmade } = &self.past_regroups.of_fleet;
        let is_ours = temporary.sharing.token.is_none_or(|token| !removed.contains(&token));
        let twins = unmade.iter().filter(is_twin).map(|it| it.token).filter(|_| is_ours);
        let tokens: Vec<_> = twins.chain(temporary.sharing.token).collect();
        if !tokens.is_empty() {
            self.past_regroups.note_removed(tokens.iter().copied());
            cx.fleet.tell_all(&Message::RegroupsRemoved(tokens));
        }
        self.past_regroups.has_made_room |= !self.past_regroups.of_fleet.unmade.is_empty();
    }

    pub(crate) fn take_removals(&mut self, cx: &mut Context, tokens: Vec<u64>) {
        let is_removed = |temporary: &Temporary| temporary.sharing.token.is_some_and(|it| tokens.contains(&it));
        let ids: Vec<_> = self.temporaries().filter(|(_, it)| is_removed(it)).map(|(_, it)| it.id.clone()).collect();
        self.past_regroups.note_removed(tokens);
        // Each was listed just now.
        ids.iter().for_each(|id| _ = self.unpatch(cx, id));
    }

    pub(crate) fn take_regroup(&mut self, cx: &mut Context, slot: Slot, regroup: SharedRegroup) {
        let FleetRegroups { removed, unmade } = &self.past_regroups.of_fleet;
        if removed.contains(&regroup.token) {
            return cx.fleet.tell(slot, &Message::RegroupsRemoved(vec![regroup.token]));
        }
        let is_known = unmade.iter().any(|it| it.token == regroup.token)
            || self.temporaries().any(|(_, it)| it.sharing.token == Some(regroup.token));
        if !is_known && let Err(cause) = self.copy(cx, &regroup) {
            cx.journal.log(Level::Warn, format!("a patch or regroup of {} waits: {cause}", cx.fleet.name_of(slot)));
            let unmade = &mut self.past_regroups.of_fleet.unmade;
            unmade.push_back(regroup);
            unmade.drain(..unmade.len().saturating_sub(MAX_REGROUPS));
        }
    }

    /// Call this once groups may have become free or known.
    pub(crate) fn copy_waiting_regroups(&mut self, cx: &mut Context) {
        let mut unmade = std::mem::take(&mut self.past_regroups.of_fleet.unmade);
        unmade.retain(|regroup| self.copy(cx, regroup).is_err());
        self.past_regroups.of_fleet.unmade = unmade;
    }

    pub(crate) fn take_room_made(&mut self) -> bool {
        std::mem::take(&mut self.past_regroups.has_made_room)
    }

    /// The peers' part stays with the vehicle that has the link to them.
    fn copy(&mut self, cx: &mut Context, shared: &SharedRegroup) -> Result<(), String> {
        let Some(mut request) = shared.request.read::<Regroup>() else { return Ok(()) };
        let directory = cx.directory;
        let is_ours =
            |id: &Id| directory.is_in_our_domain(id) || directory.route(id) == Some(crate::directory::Route::Local);
        request.groups.retain(|group| is_ours(&Id::new(group)));
        request.users.retain(|user| is_ours(&Id::new(user)));
        let sharing = Sharing { token: Some(shared.token), is_copy: true };
        let made = match is_patch(&request) {
            true if request.groups.len() < 2 => Ok(()),
            true => self.patch_as(cx, Patch { id: request.uri, groups: request.groups }, sharing),
            false if request.groups.is_empty() && request.users.is_empty() => Ok(()),
            false => self.regroup(cx, request, Asked { exchange: None, creator: shared.creator.clone(), sharing }),
        };
        self.take_early_calls(cx);
        made.map_err(|refusal| refusal.cause)
    }

    /// For each patch here, why a group of it is not in its calls, if another vehicle's patch is the cause.
    pub(crate) fn patch_conflicts(&self) -> impl Iterator<Item = (&Id, String)> {
        let others: Vec<Regroup> =
            self.past_regroups.of_fleet.unmade.iter().filter_map(|it| it.request.read()).collect();
        self.temporaries().filter_map(move |(_, own)| {
            let is_shared = |group: &&String| own.constituents().contains(&Id::new(group));
            let differs = |other: &&Regroup| {
                !other.groups.iter().all(|it| is_shared(&it)) || other.groups.len() != own.constituents().len()
            };
            let (other, group) =
                others.iter().filter(differs).find_map(|it| Some((it, it.groups.iter().find(is_shared)?)))?;
            let text =
                format!("{group} is also in {} on another vehicle, and can be heard in only one of them", other.uri);
            Some((&own.id, text))
        })
    }
}
