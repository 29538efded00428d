//! Functional aliases at the server that serves the user (9A.2.2.2).

use std::collections::BTreeMap;

use bodies::alias::{Alias, Status};
use bodies::{AliasPresence, Body, Parts};
use sip::{Method, Request, Response};

use super::PresenceCx;
use super::affiliation::check_publication;
use crate::boundary::{AliasState, ClientId, ToControlling};
use crate::directory::{Directory, UserIndex};
use crate::headers;
use crate::id::Id;
use crate::journal::shortened;
use crate::participating::Participating;
use crate::participating::clients::{Sender, check_precondition};
use crate::refusal::Refusal;

const CLAUSE: &str = "9A.2.2.2.3";

/// Only a peer knows which of its aliases exist, so these bound what one user can ask of peers.
const MOST_OF_PEERS: usize = 32;
const LONGEST_ID: usize = 256;

/// Each user's aliases, by ID as the directory spells it (9A.2.2.2.2). They last while the user has a handset on.
#[derive(Default)]
pub(in crate::participating) struct Aliases(BTreeMap<UserIndex, BTreeMap<Id, Status>>);

impl Aliases {
    /// The alias as the directory spells it, if the user has it active.
    pub(in crate::participating) fn active<'d>(
        &'d self,
        directory: &Directory,
        user: UserIndex,
        alias: &Id,
    ) -> Option<&'d Id> {
        let (id, status) = self.0.get(&user)?.get_key_value(alias)?;
        (*status == Status::Activated && directory.alias_id(id).is_some()).then_some(id)
    }

    pub(in crate::participating) fn of(&self, user: UserIndex) -> impl Iterator<Item = (&Id, &Status)> {
        self.0.get(&user).into_iter().flatten()
    }

    pub(in crate::participating) fn forget(&mut self, user: UserIndex) {
        self.0.remove(&user);
    }
}

impl PresenceCx<'_, '_> {
    /// Affiliations and aliases share the presence package, so the body or else the entity tag tells them apart.
    pub(in crate::participating) fn is_about_aliases(&self, sender: Sender, request: &Request, parts: &Parts) -> bool {
        let tag = self.clients.get(sender.client).and_then(|client| client.alias_tag.as_deref());
        parts.find(AliasPresence::CONTENT_TYPE).is_some_and(AliasPresence::is_in)
            || (tag.is_some() && tag == request.header("SIP-If-Match"))
    }

    /// 9A.2.2.2.3.
    pub(in crate::participating) fn publish_aliases(
        &mut self,
        sender: Sender,
        request: &Request,
        parts: &Parts,
    ) -> Result<Response, Refusal> {
        self.cx.served_user(sender, &headers::info(parts)?, &[], CLAUSE)?;
        let document = parts.get::<AliasPresence>()?;
        check_publication(request, document.is_some(), CLAUSE)?;
        if let Some(client) = self.clients.get(sender.client) {
            check_precondition(request, client, client.alias_tag.as_deref(), document.is_some())?;
        }
        let removes = request.expires() == Some(0);
        let is_own = document.as_ref().is_none_or(|document| sender.id.is_named_by(&document.entity));
        if is_own && (removes || document.is_some()) {
            let document = document.unwrap_or_default();
            let wanted: Vec<_> =
                document.aliases.into_iter().filter(|_| !removes).map(|alias| Id::new(alias.id)).collect();
            self.set_aliases(sender.index, &wanted, document.take_over);
            self.subscriptions.aliases_changed(sender.index, document.p_id.as_deref().map(shortened));
        }
        let tag = self.cx.ids.token();
        if let Some(client) = self.clients.get_mut(sender.client) {
            client.alias_tag = (!removes).then(|| tag.clone());
        }
        Ok(Response::new(200).with("SIP-ETag", tag).with("Expires", self.cx.grant(request.expires()).as_secs()))
    }

    /// 9A.2.2.2.3 steps 12 to 15: makes `wanted` the user's whole set.
    pub(in crate::participating) fn set_aliases(&mut self, index: UserIndex, wanted: &[Id], take_over: bool) {
        let directory = self.cx.directory;
        let user = directory.user_id(index);
        let aliases = self.aliases.0.entry(index).or_default();
        for (alias, status) in aliases.iter_mut().filter(|(alias, _)| !wanted.contains(alias)) {
            *status = Status::Deactivating;
            self.cx.roles.tell_controlling(ToControlling::DeactivateAlias { user: user.clone(), alias: alias.clone() });
        }
        let mut of_peers = 0;
        for id in wanted {
            let is_far = directory.owner_of_alias(id).is_some() && id.as_str().len() <= LONGEST_ID;
            of_peers += usize::from(is_far);
            let is_known = directory.find_alias(id).is_some() || (is_far && of_peers <= MOST_OF_PEERS);
            let Some(alias) = &directory.alias_id(id).filter(|_| is_known) else {
                let refusal = match is_far {
                    true => {
                        Refusal::new(403, CLAUSE, format!("a user can have {MOST_OF_PEERS} of peers' aliases at most"))
                    }
                    false => Refusal::new(403, "9A.2.2.3.3", format!("there is no alias {id}")).setting("alias.id"),
                };
                self.cx.journal.refused(self.cx.now, user.as_str(), Method::Publish.as_str(), &refusal);
                continue;
            };
            if !matches!(aliases.get(alias), Some(Status::Activated | Status::Activating)) {
                aliases.insert(alias.clone(), Status::Activating);
                self.cx.roles.tell_controlling(ToControlling::ActivateAlias {
                    user: user.clone(),
                    alias: alias.clone(),
                    take_over,
                });
            }
        }
    }

    /// 9A.2.2.2.7.
    pub(in crate::participating) fn alias_decided(
        &mut self,
        user: &Id,
        alias: Id,
        outcome: Result<AliasState, Refusal>,
    ) {
        let Some(index) = self.cx.directory.find_user(user) else { return };
        let aliases = self.aliases.0.entry(index).or_default();
        match outcome {
            Ok(AliasState::Active) => drop(aliases.insert(alias, Status::Activated)),
            Ok(AliasState::TakeOverPossible) => drop(aliases.insert(alias, Status::TakeOverPossible)),
            Ok(AliasState::Inactive) => drop(aliases.remove(&alias)),
            Err(refusal) => {
                aliases.remove(&alias);
                self.cx.journal.refused(self.cx.now, user.as_str(), Method::Publish.as_str(), &refusal);
            }
        }
        self.subscriptions.aliases_changed(index, None);
    }

    /// 9A.2.2.2.5.
    pub(super) fn alias_document(&self, served: UserIndex, reader: ClientId) -> AliasPresence {
        let user = self.cx.directory.user(served);
        let client = self.clients.authorised(served).max_by_key(|client| client.id == reader);
        // A handset can use only those that it has here. Someone who watches wants all.
        let is_watcher = self.clients.get(reader).is_some_and(|client| client.user != served);
        let elsewhere = self.cx.fleet.users.elsewhere.of(self.cx.directory.user_id(served)).filter(|_| is_watcher);
        let elsewhere = elsewhere.flat_map(|(_, presence)| presence.aliases.keys()).map(|id| (id, &Status::Activated));
        let aliases = self.aliases.of(served).chain(elsewhere).collect::<BTreeMap<_, _>>().into_iter();
        AliasPresence {
            entity: user.id.clone(),
            tuple_id: client.map_or(&*user.id, |client| client.label_or_id(user)).to_owned(),
            aliases: aliases.map(|(id, &status)| Alias { id: id.to_string(), status: Some(status) }).collect(),
            ..AliasPresence::default()
        }
    }

    pub(in crate::participating) fn restore_alias(&mut self, alias: &Id, holders: &[String]) {
        let is_on = |user| self.clients.authorised(user).next().is_some();
        let directory = self.cx.directory;
        let is_guest = |user: &Id| {
            directory.find_alias(alias).is_some()
                && directory.peer_of(user).is_some_and(|peer| peer.vehicle().is_none())
        };
        let stays = |user: &Id| directory.find_user(user).map_or_else(|| is_guest(user), is_on);
        for user in holders.iter().map(Id::new).filter(stays) {
            // A peer's alias waits for the peer's word.
            if let Some(index) = directory.find_user(&user) {
                self.aliases.0.entry(index).or_default().entry(alias.clone()).or_insert(Status::Activating);
            }
            let alias = alias.clone();
            self.cx.roles.tell_controlling(ToControlling::ActivateAlias { user, alias, take_over: false });
        }
    }
}

impl Participating {
    pub(crate) fn active_aliases(&self, user: UserIndex) -> impl Iterator<Item = &Id> {
        self.aliases.of(user).filter(|&(_, &status)| status == Status::Activated).map(|(alias, _)| alias)
    }

    /// Those who watch the user's aliases are told again.
    pub(crate) fn aliases_changed(&mut self, user: UserIndex) {
        self.subscriptions.aliases_changed_for_others(user);
    }
}
