//! Patches and regroups in a fleet. Each vehicle makes a copy with the fleet's own groups and users, so that one goes on
//! standing when the vehicles part, and any of them can remove it. One from a site file is its vehicle's own setting,
//! so it is only lent, for as long as that vehicle is in reach.

use std::collections::VecDeque;

use bodies::Regroup;
use serde::{Deserialize, Serialize};

use super::regroup::{Asked, is_patch};
use super::{PastRegroups, Temporary};
use crate::config::{MAX_REGROUPS, Patch};
use crate::context::Context;
use crate::controlling::{Controlling, GroupCx};
use crate::directory::{Directory, Route};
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
    #[serde(skip)]
    pub(super) lender: Option<Slot>,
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
    unmade: VecDeque<(SharedRegroup, Sharing)>,
}

impl Temporary {
    fn shared(&self, directory: &Directory) -> Option<SharedRegroup> {
        Some(SharedRegroup {
            token: self.sharing.token.filter(|_| self.sharing.lender.is_none())?,
            request: Text::of(&self.request),
            creator: self.creator.clone(),
            is_configured: self.is_configured(directory),
        })
    }
}

impl PastRegroups {
    fn note_removed(&mut self, tokens: impl IntoIterator<Item = u64>) {
        let FleetRegroups { removed, unmade } = &mut self.of_fleet;
        for token in tokens {
            unmade.retain(|(it, _)| it.token != token);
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
        if temporary.asked_in.is_none() && !temporary.is_dissolved {
            temporary.sharing.token = Some(self.cx.ids.wide_random());
            let shared = temporary.shared(self.cx.directory);
            shared.into_iter().for_each(|it| self.cx.fleet.tell_all(&Message::Regroup(it)));
        }
    }
}

impl Controlling {
    pub(in crate::controlling) fn describe_regroups_to(&self, cx: &mut Context, slot: Slot) {
        let removed = &self.past_regroups.of_fleet.removed;
        if !removed.is_empty() {
            cx.fleet.tell(slot, &Message::RegroupsRemoved(removed.iter().copied().collect()));
        }
        let made = self.temporaries().filter_map(|(_, temporary)| temporary.shared(cx.directory));
        let waiting =
            self.past_regroups.of_fleet.unmade.iter().map(|(it, _)| it).filter(|it| !it.is_configured).cloned();
        for regroup in made.chain(waiting).collect::<Vec<_>>() {
            cx.fleet.tell(slot, &Message::Regroup(regroup));
        }
    }

    /// A temporary group has gone here. Its twin, made under the same ID while the vehicles were apart, goes too.
    pub(in crate::controlling) fn share_removal(&mut self, cx: &mut Context, temporary: &Temporary) {
        let FleetRegroups { removed, unmade } = &self.past_regroups.of_fleet;
        let has_made_room = !unmade.is_empty();
        let is_returned = temporary.sharing.lender.is_some_and(|slot| !cx.fleet.in_reach.contains_key(&slot));
        if let Some(token) = temporary.sharing.token.filter(|token| !removed.contains(token) && !is_returned) {
            let is_twin = |it: &&SharedRegroup| {
                !it.is_configured && it.request.read::<Regroup>().is_some_and(|it| temporary.id.is_named_by(&it.uri))
            };
            let twins = unmade.iter().map(|(it, _)| it).filter(is_twin).map(|it| it.token);
            let tokens: Vec<_> = twins.chain([token]).collect();
            self.past_regroups.note_removed(tokens.iter().copied());
            cx.fleet.tell_all(&Message::RegroupsRemoved(tokens));
        }
        self.past_regroups.has_made_room |= has_made_room;
    }

    /// What is news here is passed on, since its sender may not reach every vehicle.
    pub(crate) fn take_removals(&mut self, cx: &mut Context, mut tokens: Vec<u64>) {
        let is_removed = |token: &u64| tokens.contains(token);
        let ids = self.temporaries_where(|sharing| sharing.token.as_ref().is_some_and(is_removed));
        // Two full lists would otherwise push each other's oldest out for ever.
        let FleetRegroups { removed, .. } = &self.past_regroups.of_fleet;
        let has_room = removed.len() < REMOVALS_KEPT;
        tokens.retain(|token| !removed.contains(token));
        self.past_regroups.note_removed(tokens.iter().copied());
        if !tokens.is_empty() && (has_room || !ids.is_empty()) {
            cx.fleet.tell_all(&Message::RegroupsRemoved(tokens));
        }
        // Each was listed just now.
        ids.iter().for_each(|id| _ = self.unpatch(cx, id));
    }

    pub(in crate::controlling) fn return_regroups_of(&mut self, cx: &mut Context, slot: Slot) {
        self.past_regroups.of_fleet.unmade.retain(|(_, sharing)| sharing.lender != Some(slot));
        self.temporaries_where(|sharing| sharing.lender == Some(slot)).iter().for_each(|id| _ = self.unpatch(cx, id));
    }

    fn temporaries_where(&self, wanted: impl Fn(Sharing) -> bool) -> Vec<Id> {
        self.temporaries().filter(|(_, it)| wanted(it.sharing)).map(|(_, it)| it.id.clone()).collect()
    }

    pub(crate) fn take_regroup(&mut self, cx: &mut Context, slot: Slot, regroup: SharedRegroup) {
        let (FleetRegroups { removed, unmade }, token) = (&self.past_regroups.of_fleet, Some(regroup.token));
        if removed.contains(&regroup.token) {
            return cx.fleet.tell(slot, &Message::RegroupsRemoved(vec![regroup.token]));
        }
        if unmade.iter().any(|(_, it)| it.token == token) || self.temporaries().any(|(_, it)| it.sharing.token == token)
        {
            return;
        }
        let sharing = Sharing { token, is_copy: true, lender: regroup.is_configured.then_some(slot) };
        let is_kept = match self.copy(cx, &regroup, sharing) {
            Ok(is_made) => is_made,
            Err(cause) if self.past_regroups.of_fleet.unmade.len() < MAX_REGROUPS => {
                cx.journal.log(Level::Info, format!("a patch or regroup of {} waits: {cause}", cx.fleet.name_of(slot)));
                self.past_regroups.of_fleet.unmade.push_back((regroup.clone(), sharing));
                true
            }
            Err(cause) => {
                let text = format!("a patch or regroup of {} cannot be made: {cause}", cx.fleet.name_of(slot));
                return cx.journal.log(Level::Warn, text);
            }
        };
        if is_kept && !regroup.is_configured {
            cx.fleet.tell_all(&Message::Regroup(regroup));
        }
    }

    /// Call this once groups may have become free or known.
    pub(crate) fn copy_waiting_regroups(&mut self, cx: &mut Context) {
        let mut unmade = std::mem::take(&mut self.past_regroups.of_fleet.unmade);
        unmade.retain(|(regroup, sharing)| self.copy(cx, regroup, *sharing).is_err());
        self.past_regroups.of_fleet.unmade = unmade;
    }

    pub(crate) fn take_room_made(&mut self) -> bool {
        std::mem::take(&mut self.past_regroups.has_made_room)
    }

    /// The peers' part stays with the vehicle that has the link to them. Returns whether anything is left to make.
    fn copy(&mut self, cx: &mut Context, shared: &SharedRegroup, sharing: Sharing) -> Result<bool, String> {
        let Some(mut request) = shared.request.read::<Regroup>() else { return Ok(false) };
        let directory = cx.directory;
        let is_ours = |id: &Id| directory.is_in_our_domain(id) || directory.route(id) == Some(Route::Local);
        request.groups.retain(|group| is_ours(&Id::new(group)));
        request.users.retain(|user| is_ours(&Id::new(user)));
        let made = match is_patch(&request) {
            true if request.groups.len() < 2 => return Ok(false),
            true => self.patch_as(cx, Patch { id: request.uri, groups: request.groups }, sharing),
            false if request.groups.is_empty() && request.users.is_empty() => return Ok(false),
            false => self.regroup(cx, request, Asked { exchange: None, creator: shared.creator.clone(), sharing }),
        };
        self.take_early_calls(cx);
        made.map(|()| true).map_err(|refusal| refusal.cause)
    }

    /// For each patch here, why a group of it is not in its calls, if another vehicle's patch is the cause.
    pub(crate) fn patch_conflicts(&self) -> impl Iterator<Item = (&Id, String)> {
        let others: Vec<Regroup> =
            self.past_regroups.of_fleet.unmade.iter().filter_map(|(it, _)| it.request.read()).collect();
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
