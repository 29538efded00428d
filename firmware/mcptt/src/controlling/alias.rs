//! Functional aliases at the server that owns them (9A.2.2.3).

use std::collections::{BTreeMap, BTreeSet};

use bodies::McpttInfo;

use super::groups::GroupEntry;
use super::{Controlling, GroupCx, MaybeCall, View};
use crate::boundary::{AliasState, ToParticipating};
use crate::config::Right;
use crate::context::Context;
use crate::directory::{Directory, MemberIndex};
use crate::id::Id;
use crate::journal::Level;
use crate::refusal::{Refusal, require};

const CLAUSE: &str = "9A.2.2.3.3";
const MOST_REMEMBERED: usize = 256;

/// Who has activated each alias, earliest first.
#[derive(Default)]
pub(super) struct Holders {
    pub(super) by_alias: BTreeMap<Id, Vec<Id>>,
    /// The aliases that have changed hands during this input.
    pub(super) changed: Vec<Id>,
    /// A peer's alias and its holders, while the request that asked for them is served.
    far: Option<(Id, Vec<Id>)>,
    /// What peers last said of some of theirs. An ad hoc call goes by this for as long as it runs.
    last_said: BTreeMap<Id, Vec<Id>>,
}

impl Holders {
    /// 9A.2.2.3.7.
    pub(super) fn of(&self, cx: &Context, alias: &Id) -> Vec<Id> {
        let limit = cx.directory.find_alias(alias).and_then(|alias| alias.max_activations);
        cx.fleet.users.holders(alias, self.here(cx.directory, alias), limit)
    }

    /// Those whose handsets are at this vehicle of a fleet.
    fn here(&self, directory: &Directory, alias: &Id) -> &[Id] {
        directory.site_alias_id(alias).and_then(|alias| self.by_alias.get(alias)).map_or(&[], Vec::as_slice)
    }
}

impl Controlling {
    /// Who holds an alias, earliest first, anywhere in the fleet. For a peer's, see `Dispatch::await_holders`.
    pub(crate) fn holders_of_alias(&self, cx: &Context, alias: &Id) -> Vec<Id> {
        match &self.alias_holders.far {
            Some((far, holders)) if far == alias => holders.clone(),
            _ => self.alias_holders.of(cx, alias),
        }
    }

    /// The same, with the last answer for a peer's alias. `None` if there has been none since the gateway started.
    pub(super) fn holders_if_known(&self, cx: &Context, alias: &Id) -> Option<Vec<Id>> {
        match cx.directory.owner_of_alias(alias) {
            Some(_) => self.alias_holders.last_said.get(alias).cloned(),
            None => Some(self.alias_holders.of(cx, alias)),
        }
    }

    /// `said` is `None` if the lookup has failed. Running calls go by the last answer, which must then stand.
    pub(crate) fn set_far_holders(&mut self, alias: Id, said: Option<Vec<Id>>) {
        let last_said = &mut self.alias_holders.last_said;
        if let Some(holders) = said {
            if last_said.len() >= MOST_REMEMBERED && !last_said.contains_key(&alias) {
                last_said.pop_first();
            }
            last_said.insert(alias.clone(), holders);
        }
        let holders = last_said.get(&alias).cloned().unwrap_or_default();
        self.alias_holders.far = Some((alias, holders));
    }

    pub(crate) fn clear_far_holders(&mut self) {
        self.alias_holders.far = None;
    }

    /// The one that has just been resolved.
    pub(crate) fn far_alias(&self) -> Option<&Id> {
        self.alias_holders.far.as_ref().map(|(alias, _)| alias)
    }

    pub(super) fn activate_alias(&mut self, cx: &mut Context, user: Id, alias: Id, take_over: bool) {
        let outcome = self.try_activate(cx, &user, &alias, take_over);
        cx.roles.tell_participating(ToParticipating::Alias { user, alias, outcome });
    }

    /// 9A.2.2.3.3 steps 4 to 12.
    fn try_activate(&mut self, cx: &mut Context, user: &Id, id: &Id, take_over: bool) -> Result<AliasState, Refusal> {
        let forbidden = |cause: String, key| Refusal::new(403, CLAUSE, cause).setting(key);
        let directory = cx.directory;
        let (site_id, alias) = directory
            .site_alias_id(id)
            .zip(directory.find_alias(id))
            .ok_or_else(|| forbidden(format!("there is no alias {id}"), "alias.id"))?;
        require(user.is_listed_in(&alias.users), || forbidden(format!("the user may not act as {id}"), "alias.users"))?;
        if self.alias_holders.here(directory, id).contains(user) {
            return Ok(AliasState::Active);
        }
        let (holders, mut displaced) = (self.alias_holders.of(cx, id), None);
        let is_holder = holders.contains(user);
        if !is_holder && alias.max_activations.is_some_and(|limit| holders.len() >= limit) {
            let right = Right::TakeoverFunctionalAliasOtherUser;
            // A peer has checked its own user's right.
            let may_take = alias.allow_takeover && directory.profile_of(user).is_none_or(|u| u.rights.allows(right));
            let Some(earliest) = holders.first().filter(|_| may_take).cloned() else {
                let key = if alias.allow_takeover { "user.allow" } else { "alias.max_activations" };
                return Err(forbidden(format!("{id} is held by as many users as it allows"), key));
            };
            if !take_over {
                return Ok(AliasState::TakeOverPossible);
            }
            self.deactivate_alias(cx, earliest.clone(), site_id.clone());
            displaced = Some(earliest);
        }
        if cx.fleet.own.is_some() {
            cx.fleet.users.claim(site_id, user, displaced, is_holder);
            cx.fleet.users.untold.extend(directory.find_user(user));
        }
        self.alias_holders.changed.push(site_id.clone());
        self.alias_holders.by_alias.entry(site_id.clone()).or_default().push(user.clone());
        cx.journal.log(Level::Info, format!("{user} acts as {}", alias.id));
        Ok(AliasState::Active)
    }

    /// Takes the alias from those here who have lost it to a claim at another vehicle.
    pub(crate) fn settle_alias(&mut self, cx: &mut Context, alias: &Id) {
        let directory = cx.directory;
        let Some(id) = directory.site_alias_id(alias) else { return };
        let holders: BTreeSet<_> = self.alias_holders.of(cx, id).into_iter().collect();
        let losers = self.alias_holders.here(directory, id).iter().filter(|user| !holders.contains(user));
        for user in losers.cloned().collect::<Vec<_>>() {
            let why = Refusal::new(0, CLAUSE, format!("{id} has gone to a user at another vehicle"));
            cx.journal.refused(cx.now, user.as_str(), "PUBLISH", &why.setting("alias.max_activations"));
            self.deactivate_alias(cx, user, id.clone());
        }
    }

    /// 9A.2.2.3.3 step 11 and 9A.2.2.3.6. Running calls stop showing the user under the alias.
    pub(super) fn deactivate_alias(&mut self, cx: &mut Context, user: Id, alias: Id) {
        let holders = self.alias_holders.by_alias.get_mut(&alias);
        if holders.is_some_and(|holders| holders.extract_if(.., |holder| *holder == user).count() > 0) {
            self.alias_holders.changed.push(alias.clone());
            if cx.fleet.own.is_some() {
                cx.fleet.users.withdraw_claim(&alias, &user);
                cx.fleet.users.untold.extend(cx.directory.find_user(&user));
            }
            cx.journal.log(Level::Info, format!("{user} no longer acts as {alias}"));
            self.stop_showing_alias(cx, &user, &alias);
        }
        cx.roles.tell_participating(ToParticipating::Alias { user, alias, outcome: Ok(AliasState::Inactive) });
    }

    pub(crate) fn stop_showing_alias(&mut self, cx: &mut Context, user: &Id, alias: &Id) {
        let is_shown = |GroupEntry { state, .. }: &GroupEntry| {
            !state.kind.rules().leads_merged_calls && state.aliases.values().any(|shown| shown == alias)
        };
        let groups = self.groups.indexes().filter(|&index| self.groups.entry(index).is_some_and(is_shown));
        for index in groups.collect::<Vec<_>>() {
            self.visit(cx, index, |group| group.drop_alias(user, alias));
        }
    }
}

impl GroupCx<'_, '_> {
    fn drop_alias(&mut self, user: &Id, alias: &Id) {
        if let Some(member) =
            self.read().find_member(user).filter(|member| self.state.aliases.get(member).is_some_and(|a| a == alias))
        {
            self.state.aliases.remove(&member);
            self.in_call(|call| call.refresh_on_floor(|other| other == member));
            self.subscribers.roster_changed();
        }
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    /// Keeps the alias that a member's request names. The participating function has checked that it is active.
    pub(super) fn note_alias(&mut self, member: MemberIndex, info: &McpttInfo) {
        let speaker = info
            .calling_user_id
            .as_deref()
            .filter(|_| self.is_focus(member))
            .map(crate::journal::shortened)
            .map(Id::new);
        let is_new_call = info.session_type.is_some() || speaker.is_some();
        if self.is_focus(member) {
            let speaker = speaker.unwrap_or_else(|| self.read().speaker(member).clone());
            // The alert is its last speaker's, and must not pass for the next one's.
            if self.state.speakers.insert(member, speaker.clone()).is_some_and(|last| last != speaker) {
                self.state.emergency.alerts.remove(&member);
            }
        }
        match &info.functional_alias_uri {
            Some(alias) => drop(self.state.aliases.insert(member, Id::new(alias))),
            None if is_new_call => drop(self.state.aliases.remove(&member)),
            None => {}
        }
    }
}
