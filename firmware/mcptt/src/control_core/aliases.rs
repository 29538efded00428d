//! Joins what the roles, the peers and the fleet each know of functional aliases.

use std::collections::{BTreeMap, BTreeSet};

use super::Dispatch;
use crate::boundary::{AliasRequest, AliasState, AliasTopic, RoleDialogId, ToControlling, ToParticipating};
use crate::controlling::aliases_in_criteria;
use crate::fleet::Slot;
use crate::fleet::users::{Claim, UserMessage};
use crate::id::Id;
use crate::redirection::Way;
use crate::refusal::Refusal;

impl Dispatch<'_> {
    /// The next alias of a peer's whose holders a request needs, and the request's dialog.
    fn needs_holders(&self, message: &ToControlling) -> Option<(Id, Option<RoleDialogId>)> {
        let (caller, aliases, dialog) = match message {
            ToControlling::PrivateCall(dialog, request) => {
                (request.caller.clone(), vec![request.called_alias()?], Some(*dialog))
            }
            ToControlling::Message(_, message) if message.content.info.adhoc_alert_ind == Some(true) => (
                message.party.user.clone(),
                aliases_in_criteria(message.content.info.participants_criteria.as_ref()?),
                None,
            ),
            ToControlling::AdhocCall(dialog, request) => {
                let aliases = aliases_in_criteria(request.content.info.participants_criteria.as_ref()?);
                (request.party.user.clone(), aliases, Some(*dialog))
            }
            ToControlling::PrivateMessage(_, message) if message.info.call_to_functional_alias_ind == Some(true) => {
                let info = &message.info;
                (Id::or_empty(info.calling_user_id.as_ref()), vec![Way::asked_by(info)?.target(info)?], None)
            }
            ToControlling::Alias(request) => match &**request {
                AliasRequest::ShortMessage { sender, alias, .. } => (sender.clone(), vec![alias.clone()], None),
                _ => return None,
            },
            _ => return None,
        };
        let (directory, resolved) = (self.cx.directory, self.controlling.far_alias());
        directory.find_user(&caller)?;
        let left = aliases.into_iter().filter(|it| directory.owner_of_alias(it).is_some() && Some(it) > resolved);
        Some((left.min()?, dialog))
    }

    /// Gives the request back, unless it has to wait for a peer to say who holds an alias.
    pub(super) fn await_holders(&mut self, message: ToControlling) -> Option<ToControlling> {
        let Some((alias, dialog)) = self.needs_holders(&message) else {
            return Some(message);
        };
        self.peers_cx().aliases().resolve_for(alias, dialog, message);
        None
    }

    pub(super) fn route_alias_request(&mut self, request: AliasRequest) {
        match request {
            AliasRequest::Resolved { alias, holders, request } => match (holders, *request) {
                (Err(refusal), ToControlling::PrivateCall(dialog, request))
                    if request.content.info.call_to_functional_alias_ind == Some(true) =>
                {
                    self.cx.roles.tell_participating(ToParticipating::Refuse(dialog, refusal))
                }
                (Err(refusal), ToControlling::Alias(request)) => {
                    if let AliasRequest::ShortMessage { tx, sender, .. } = *request {
                        self.messages_cx().refuse_later(tx, &sender, &refusal);
                    }
                }
                (Err(refusal), ToControlling::PrivateMessage(exchange, _)) => {
                    self.cx.roles.tell_participating(ToParticipating::Outcome(exchange, Err(refusal)))
                }
                (holders, request) => {
                    self.controlling.set_far_holders(alias, holders.ok());
                    self.route_to_controlling(request);
                    self.controlling.clear_far_holders();
                }
            },
            AliasRequest::ShortMessage { tx, sender, alias } => {
                self.messages_cx().redirect_to_holder(tx, &sender, &alias)
            }
            AliasRequest::Watched(id, topic) => {
                let state = self.alias_state(&topic);
                self.peers_cx().aliases().tell_watcher(id, state, None);
            }
            AliasRequest::Changed { user, alias } => self.tell_alias_watchers(&user, &alias, None),
            AliasRequest::Bind(exchange, binding) => self.bind_alias(exchange, binding),
        }
    }

    /// The owner of an alias has decided, be it this gateway or a peer.
    pub(super) fn alias_decided(&mut self, user: Id, alias: Id, outcome: Result<AliasState, Refusal>) {
        let (directory, mut p_id) = (self.cx.directory, None);
        if let Some(index) = directory.find_user(&user) {
            if self.cx.fleet.own.is_some() {
                self.cx.fleet.users.untold.push(index);
            }
            if !matches!(outcome, Ok(AliasState::Active)) && directory.find_alias(&alias).is_none() {
                self.controlling.stop_showing_alias(&mut self.cx, &user, &alias);
            }
            self.participating_cx().handle(ToParticipating::Alias {
                user: user.clone(),
                alias: alias.clone(),
                outcome,
            });
            self.tell_peers_of_bindings(&user, |_, bound| *bound == alias);
        } else {
            p_id = self.peers_cx().aliases().guest_decided(&user, &alias, outcome);
            if !self.cx.fleet.is_alone() {
                let message = self.guests_of(&alias);
                self.cx.fleet.tell_all_of_users(message);
            }
        }
        self.show_bindings(&user);
        self.tell_alias_watchers(&user, &alias, p_id.as_deref());
    }

    /// Another vehicle has said that the user has these aliases, or no longer has them.
    pub(super) fn aliases_changed_elsewhere<'a>(&mut self, user: &Id, aliases: impl Iterator<Item = &'a Id>) {
        aliases.for_each(|alias| self.tell_alias_watchers(user, alias, None));
        self.show_bindings(user);
        self.cx.directory.find_user(user).into_iter().for_each(|user| self.participating.aliases_changed(user));
    }

    /// Those that one of the site's users has, anywhere in the fleet.
    pub(super) fn aliases_of(&self, user: &Id) -> BTreeSet<Id> {
        let here = self.cx.directory.find_user(user).into_iter().flat_map(|it| self.participating.active_aliases(it));
        let elsewhere = self.cx.fleet.users.elsewhere.of(user).flat_map(|(_, presence)| presence.aliases.keys());
        here.chain(elsewhere).cloned().collect()
    }

    fn alias_state(&self, topic: &AliasTopic) -> Vec<Id> {
        match topic {
            AliasTopic::OfUser(user) => self.aliases_of(user).into_iter().collect(),
            AliasTopic::Holders { alias, only } if self.cx.directory.find_alias(alias).is_none() => {
                only.iter().filter(|user| self.peers.aliases.holds(alias, user)).cloned().collect()
            }
            AliasTopic::Holders { alias, only } => {
                let mut holders = self.controlling.holders_of_alias(&self.cx, alias);
                holders.retain(|user| only.as_ref().is_none_or(|only| only == user));
                holders
            }
        }
    }

    fn tell_alias_watchers(&mut self, user: &Id, alias: &Id, p_id: Option<&str>) {
        self.tell_watchers_where(p_id, |topic| match topic {
            AliasTopic::OfUser(watched) => watched == user,
            AliasTopic::Holders { alias: watched, only } => {
                watched == alias && only.as_ref().is_none_or(|it| it == user)
            }
        });
    }

    pub(super) fn tell_watchers_where(&mut self, p_id: Option<&str>, is_due: impl Fn(&AliasTopic) -> bool) {
        let due = self.peers.aliases.watchers().filter(|(_, topic)| is_due(topic));
        for (id, state) in due.map(|(id, topic)| (id, self.alias_state(topic))).collect::<Vec<_>>() {
            self.peers_cx().aliases().tell_watcher(id, state, p_id);
        }
    }

    fn guests_of(&self, alias: &Id) -> UserMessage {
        let guests = self.peers.aliases.guests().filter(|(held, _)| held == alias);
        let claims = guests.map(|(_, user)| (user.clone(), self.cx.fleet.users.own_claim(alias, user))).collect();
        UserMessage::Guests { alias: alias.clone(), claims }
    }

    /// Tells a vehicle that has come into reach which aliases peers' users hold here, and of all bindings.
    pub(super) fn introduce_aliases(&mut self, slot: Slot) {
        let aliases: BTreeSet<_> = self.peers.aliases.guests().map(|(alias, _)| alias.clone()).collect();
        for alias in aliases {
            let message = self.guests_of(&alias);
            self.cx.fleet.tell_of_users(slot, message);
        }
        self.introduce_bindings(slot);
    }

    pub(super) fn take_guests(&mut self, slot: Slot, alias: &Id, claims: BTreeMap<Id, Claim>) {
        self.cx.fleet.users.elsewhere.note_guests(slot, alias, claims);
        self.controlling.settle_alias(&mut self.cx, alias);
        self.tell_watchers_where(None, |topic| matches!(topic, AliasTopic::Holders { alias: it, .. } if it == alias));
    }
}
