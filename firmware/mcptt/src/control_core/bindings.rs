//! Binding a functional alias to groups (9A.4.2.3), so that the user appears under it there without naming it.
//!
//! A binding lasts until it is undone, and shows only while the user has the alias. A peer cannot know when one of our
//! users has that, so for its groups it is sent the binding when the alias comes, and the unbinding when it goes.

use std::collections::BTreeSet;

use super::Dispatch;
use crate::boundary::{AliasBinding, ExchangeId, ToParticipating};
use crate::controlling::{MAX_BOUND_GROUPS, PendingBinding, UserBindings};
use crate::directory::PeerIndex;
use crate::fleet::Slot;
use crate::fleet::users::UserMessage;
use crate::id::Id;
use crate::journal::Level;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "9A.4.2.3.2";
/// How many users go in one message to another vehicle.
const USERS_AT_A_TIME: usize = 8;

impl Dispatch<'_> {
    pub(super) fn bind_alias(&mut self, exchange: ExchangeId, binding: AliasBinding) {
        if let Err(refusal) = self.admit_binding(exchange, &binding) {
            return self.cx.roles.tell_participating(ToParticipating::Outcome(exchange, Err(refusal)));
        }
        let peers = binding.groups.iter().filter_map(|group| self.cx.directory.peer_of(group)).collect();
        self.ask_next_peer(PendingBinding { exchange, binding, peers, agreed: BTreeSet::new() });
    }

    fn admit_binding(&self, exchange: ExchangeId, binding: &AliasBinding) -> Result<(), Refusal> {
        let (directory, AliasBinding { user, alias, groups, binds }) = (self.cx.directory, binding);
        let unknown = |cause: String| Refusal::new(403, CLAUSE, cause).warning(Warning::NO_BINDING_TARGET);
        let is_own = directory.find_user(user).is_some();
        for group in groups {
            let is_member = directory.find_group(group).is_some_and(|at| directory.find_member(at, user).is_some());
            let is_known = if directory.peer_of(group).is_some() { is_own } else { is_member || !binds };
            require(is_known, || unknown(format!("the user is in no group {group}")).setting("group.members"))?;
        }
        // The vehicle that serves the user has decided the rest.
        if !binds || self.peers.exchanges.is_from_vehicle(exchange) {
            return Ok(());
        }
        require(directory.alias_id(alias).is_some(), || {
            unknown(format!("there is no alias {alias}")).setting("alias.id")
        })?;
        let bound = self.controlling.bindings.of(user);
        if let Some((group, other)) = bound.clone().find(|&(group, other)| groups.contains(group) && other != alias) {
            let cause = format!("the user has bound {other} to {group}, and must undo that first");
            return Err(Refusal::new(403, CLAUSE, cause).warning(Warning::ALREADY_BOUND));
        }
        let all: BTreeSet<_> = bound.map(|(group, _)| group).chain(groups).collect();
        require(all.len() <= MAX_BOUND_GROUPS, || unknown(format!("a user can bind {MAX_BOUND_GROUPS} groups at most")))
    }

    /// Each peer that has one of the groups is asked in turn, and the binding is made once all have agreed.
    fn ask_next_peer(&mut self, mut pending: PendingBinding) {
        let Some(peer) = pending.peers.pop_first() else {
            if !self.peers.exchanges.is_from_vehicle(pending.exchange) {
                self.make_binding(&pending.binding);
            }
            return self.cx.roles.tell_participating(ToParticipating::Outcome(pending.exchange, Ok(())));
        };
        let step = ExchangeId(self.cx.ids.serial());
        self.send_binding(peer, pending.binding.clone(), Some(step));
        pending.agreed.insert(peer);
        self.controlling.bindings.pending.insert(step, pending);
    }

    pub(super) fn binding_answered(&mut self, step: ExchangeId, outcome: Result<(), Refusal>) {
        let Some(pending) = self.controlling.bindings.pending.remove(&step) else { return };
        let Err(refusal) = outcome else { return self.ask_next_peer(pending) };
        // Nothing changes here, so the peers that were asked are told what stood before.
        let PendingBinding { exchange, binding, agreed, .. } = pending;
        if !self.peers.exchanges.is_from_vehicle(exchange) {
            let bound: Vec<_> = self.controlling.bindings.of(&binding.user).map(|(group, _)| group.clone()).collect();
            let groups =
                binding.groups.iter().filter(|group| binding.binds && !bound.contains(group)).cloned().collect();
            let undoing = AliasBinding { groups, binds: false, ..binding.clone() };
            agreed.into_iter().for_each(|peer| self.send_binding(peer, undoing.clone(), None));
            self.tell_peers_of_bindings(&binding.user, |group, _| !binding.binds && binding.groups.contains(group));
        }
        self.cx.roles.tell_participating(ToParticipating::Outcome(exchange, Err(refusal)));
    }

    /// With only those of its groups that are the peer's.
    fn send_binding(&mut self, peer: PeerIndex, mut binding: AliasBinding, exchange: Option<ExchangeId>) {
        binding.groups.retain(|group| self.cx.directory.peer_of(group) == Some(peer));
        if !binding.groups.is_empty() {
            self.peers_cx().messages().send_binding(peer, &binding, exchange);
        }
    }

    fn make_binding(&mut self, binding @ AliasBinding { user, alias, groups, binds }: &AliasBinding) {
        let directory = self.cx.directory;
        let alias = &directory.alias_id(alias).unwrap_or_else(|| alias.clone());
        let Some(changed) = self.controlling.bindings.change(user, alias, binding) else { return };
        let names = groups.iter().map(Id::as_str).collect::<Vec<_>>().join(", ");
        let text = if *binds { format!("binds {alias} to {names}") } else { format!("unbinds {alias} from {names}") };
        self.cx.journal.log(Level::Info, format!("{user} {text}"));
        self.take_bindings(user, changed.clone());
        if directory.find_user(user).is_some() {
            self.cx.fleet.tell_all_of_users(UserMessage::Bindings(vec![(user.clone(), changed)]));
            let is_idle = *binds && !self.aliases_of(user).contains(alias);
            self.tell_peers_of_bindings(user, |group, _| is_idle && groups.contains(group));
        }
    }

    /// They replace the user's, if they are newer.
    pub(super) fn take_bindings(&mut self, user: &Id, bindings: UserBindings) {
        for group in self.controlling.bindings.replace(user, bindings) {
            self.controlling.show_bound_alias(&mut self.cx, user, &group, None);
        }
        self.show_bindings(user);
    }

    /// Brings the groups here into line with the user's bindings, and with the aliases that the user has.
    pub(super) fn show_bindings(&mut self, user: &Id) {
        let bound = self.controlling.bindings.of(user).map(|(group, alias)| (group.clone(), alias.clone()));
        for (group, alias) in bound.collect::<Vec<_>>() {
            let directory = self.cx.directory;
            let has_it = match directory.find_user(user) {
                Some(_) => self.aliases_of(user).contains(&alias),
                None if directory.find_alias(&alias).is_none() => true,
                None => self.controlling.holders_of_alias(&self.cx, &alias).contains(user),
            };
            self.controlling.show_bound_alias(&mut self.cx, user, &group, has_it.then_some(alias));
        }
    }

    /// For each of the user's bindings to a peer's group that is `wanted`, given the group and the alias.
    pub(super) fn tell_peers_of_bindings(&mut self, user: &Id, wanted: impl Fn(&Id, &Id) -> bool) {
        let bound = self.controlling.bindings.of(user).filter(|(group, alias)| wanted(group, alias));
        let far =
            bound.filter_map(|(group, alias)| Some((self.cx.directory.peer_of(group)?, group.clone(), alias.clone())));
        for (peer, group, alias) in far.collect::<Vec<_>>() {
            let binds = self.aliases_of(user).contains(&alias);
            self.send_binding(peer, AliasBinding { user: user.clone(), alias, groups: vec![group], binds }, None);
        }
    }

    /// The peer may have missed or forgotten some.
    pub(super) fn repeat_bindings(&mut self, domain: &str) {
        for user in self.controlling.bindings.all().map(|(user, _)| user.clone()).collect::<Vec<_>>() {
            self.tell_peers_of_bindings(&user, |group, _| {
                group.domain().is_some_and(|it| it.eq_ignore_ascii_case(domain))
            });
        }
    }

    pub(super) fn introduce_bindings(&mut self, slot: Slot) {
        let own = self.controlling.bindings.all().filter(|(user, _)| self.cx.directory.find_user(user).is_some());
        let own: Vec<_> = own.map(|(user, bindings)| (user.clone(), bindings.clone())).collect();
        own.chunks(USERS_AT_A_TIME)
            .for_each(|some| self.cx.fleet.tell_of_users(slot, UserMessage::Bindings(some.to_vec())));
    }
}
