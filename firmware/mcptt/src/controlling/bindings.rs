//! Which functional alias each user has bound to which group (9A.4).

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Controlling, GroupRef};
use crate::boundary::{AliasBinding, ExchangeId};
use crate::config::MAX_USERS;
use crate::context::Context;
use crate::directory::{GroupIndex, MemberIndex, PeerIndex};
use crate::id::Id;

pub(crate) const MAX_BOUND_GROUPS: usize = 64;

/// Of two copies that differ, every vehicle keeps the greater.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct UserBindings {
    /// How often they have changed.
    version: u64,
    by_group: BTreeMap<Id, Id>,
}

/// A request that waits for a peer.
pub(crate) struct PendingBinding {
    pub(crate) exchange: ExchangeId,
    pub(crate) binding: AliasBinding,
    /// Those that have yet to be asked.
    pub(crate) peers: BTreeSet<PeerIndex>,
    /// Those that have agreed, or may have.
    pub(crate) agreed: BTreeSet<PeerIndex>,
}

#[derive(Default)]
pub(crate) struct Bindings {
    by_user: BTreeMap<Id, UserBindings>,
    /// Each holds a SIP transaction, and so is bounded with those.
    pub(crate) pending: BTreeMap<ExchangeId, PendingBinding>,
    /// The users whose rows have changed during this input.
    pub(crate) changed: Vec<Id>,
}

impl Bindings {
    /// Each group, with its alias.
    pub(crate) fn of(&self, user: &Id) -> impl Iterator<Item = (&Id, &Id)> + Clone + use<'_> {
        self.by_user.get(user).into_iter().flat_map(|bindings| &bindings.by_group)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (&Id, &UserBindings)> {
        self.by_user.iter()
    }

    pub(crate) fn save(&self, user: &Id) -> Option<UserBindings> {
        self.by_user.get(user).cloned()
    }

    /// What the user's bindings become by a request, unless it changes nothing. `alias` is the spelling to keep.
    pub(crate) fn change(&self, user: &Id, alias: &Id, request: &AliasBinding) -> Option<UserBindings> {
        let old = self.save(user).unwrap_or_default();
        let mut by_group = old.by_group.clone();
        match request.binds {
            true => by_group.extend(request.groups.iter().map(|group| (group.clone(), alias.clone()))),
            false => by_group.retain(|group, bound| bound != alias || !request.groups.contains(group)),
        }
        (by_group != old.by_group).then(|| UserBindings { version: old.version.saturating_add(1), by_group })
    }

    /// Returns the groups that are no longer bound.
    pub(crate) fn replace(&mut self, user: &Id, new: UserBindings) -> Vec<Id> {
        // The site's users, and as many of peers' again.
        let has_room = self.by_user.len() < 2 * MAX_USERS;
        if !self.by_user.get(user).map_or(has_room, |old| *old < new) {
            return Vec::new();
        }
        let unbound =
            self.of(user).map(|(group, _)| group.clone()).filter(|it| !new.by_group.contains_key(it)).collect();
        self.changed.push(user.clone());
        self.by_user.insert(user.clone(), new);
        unbound
    }

    pub(super) fn change_all(&mut self) {
        self.changed = self.by_user.keys().cloned().collect();
    }
}

impl Controlling {
    /// In a running call too, the user appears under `alias` from now on, unless they name another.
    pub(crate) fn show_bound_alias(&mut self, cx: &mut Context, user: &Id, group: &Id, alias: Option<Id>) {
        let Some(index) = cx.directory.find_group(group) else { return };
        let Some(member) = cx.directory.find_member(index, user) else { return };
        if self.groups.site_entry(index).state.bound_aliases.get(&member) == alias.as_ref() {
            return;
        }
        self.visit(cx, GroupIndex::Site(index), |group| {
            group.state.bound_aliases.remove(&member);
            group.state.bound_aliases.extend(alias.map(|alias| (member, alias)));
            group.in_call(|call| call.refresh_on_floor(|other| other == member));
            group.subscribers.roster_changed();
        });
    }
}

impl GroupRef<'_> {
    /// The alias that a member's last request named, or else the one that they have bound to the group.
    pub(super) fn alias_of(&self, member: MemberIndex) -> Option<String> {
        self.state.aliases.get(&member).or_else(|| self.state.bound_aliases.get(&member)).map(Id::to_string)
    }
}
