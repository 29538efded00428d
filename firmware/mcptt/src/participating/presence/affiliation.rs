//! Affiliation at the server that serves the user (9.2.2.2).

use std::collections::BTreeSet;

use bodies::pidf::{self, AffiliationStatus, Tuple};
use bodies::{McpttInfo, Parts, Presence};
use sip::{Method, Request, Response};

use crate::boundary::{ClientId, Party, ToControlling};
use crate::config::Right;
use crate::directory::{UserIndex, same_identity};
use crate::headers;
use crate::journal::{Level, shortened};
use crate::participating::clients::Affiliation;
use crate::participating::registry::authorisation::check_precondition;
use crate::participating::{ParticipatingCx, Sender};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "9.2.2.2.3";

impl ParticipatingCx<'_, '_> {
    /// 9.2.2.2.3. An affiliation lasts as long as its registration: one handset never refreshes it.
    pub(in crate::participating) fn publish_affiliation(
        &mut self,
        sender: Sender,
        request: &Request,
        parts: &Parts,
    ) -> Result<Response, Refusal> {
        let served =
            self.served_user(sender, &headers::info(parts)?, &[Right::RequestToAffiliateOtherUsers], CLAUSE)?;
        let document = parts.get::<Presence>()?;
        check_publication(request, document.is_some(), CLAUSE)?;
        let removes = request.expires() == Some(0);
        let own = served == sender.index;
        if let Some(client) = self.client(sender).filter(|_| own) {
            check_precondition(request, client, client.affiliation_tag.as_deref(), document.is_some())?;
        }

        let served_id = &self.cx.directory.user(served).id;
        let tuple = document.as_ref().and_then(|document| document.tuples.first());
        let mut within_limit = true;
        if document.as_ref().is_some_and(|document| !same_identity(&document.entity, served_id)) {
            self.cx.journal.log(Level::Warn, format!("{served_id}: a PUBLISH is ignored: its entity is another user"));
        } else if removes || document.is_some() {
            let affiliations = tuple.iter().flat_map(|tuple| &tuple.affiliations).filter(|_| !removes);
            let groups: Vec<_> = affiliations.filter_map(|affiliation| affiliation.group.as_deref()).collect();
            for client in self.published_clients(sender, served, tuple)? {
                within_limit &= self.set_affiliations(client, &groups);
            }
            let p_id = document.as_ref().and_then(|document| document.p_id.as_deref()).map(shortened);
            self.state.subscriptions.affiliation_changed(served, p_id);
        }

        let tag = self.cx.ids.token();
        if let Some(client) = self.state.clients.get_mut(sender.client).filter(|_| own) {
            client.affiliation_tag = (!removes).then(|| tag.clone());
        }
        // A handset that was still starting up may have refused an invitation.
        if own && !self.client(sender).is_some_and(|client| client.reach.has_missed_nothing()) {
            self.report_reachable(sender.client);
        }
        let response =
            Response::new(200).with("SIP-ETag", tag).with("Expires", self.grant(request.expires()).as_secs());
        Ok(match within_limit {
            true => response,
            false => headers::with_warning(self.cx.directory, response, Warning::TOO_MANY_AFFILIATIONS),
        })
    }

    /// 9.2.2.2.3 steps 1 to 4: the user that a request is about. Another than the sender takes one of `rights`.
    pub(in crate::participating) fn served_user(
        &self,
        sender: Sender,
        info: &McpttInfo,
        rights: &[Right],
        clause: &'static str,
    ) -> Result<UserIndex, Refusal> {
        let Some(id) = info.request_uri.as_deref().filter(|id| !same_identity(id, &sender.user.id)) else {
            return Ok(sender.index);
        };
        require(rights.iter().any(|&right| sender.user.rights.allows(right)), || {
            Refusal::new(403, clause, format!("the user may not act for {id}")).setting("user.allow")
        })?;
        self.cx.directory.find_user(id).ok_or_else(|| Refusal::new(404, clause, format!("there is no user {id}")))
    }

    /// 9.2.2.2.3 step 10. A handset's own PUBLISH is for itself, and its tuple gives the client ID that it expects back.
    fn published_clients(
        &mut self,
        sender: Sender,
        served: UserIndex,
        tuple: Option<&Tuple>,
    ) -> Result<Vec<ClientId>, Refusal> {
        let label = tuple.map(|tuple| shortened(&tuple.id)).filter(|label| !label.is_empty());
        if served == sender.index {
            if let Some(client) = self.state.clients.get_mut(sender.client) {
                client.label = label.or(client.label.take());
            }
            return Ok(vec![sender.client]);
        }
        let user = self.cx.directory.user(served);
        let all = || self.state.clients.authorised(served);
        let only_one = all().count() == 1;
        let named =
            all().filter(|client| only_one || label.as_deref().is_none_or(|label| client.label_or_id(user) == label));
        let clients: Vec<_> = named.map(|client| client.id).collect();
        require(!clients.is_empty(), || {
            Refusal::new(404, CLAUSE, format!("{} has no such handset registered", user.id))
        })?;
        Ok(clients)
    }

    /// 9.2.2.2.3 steps 14 to 17: makes `wanted` the client's whole set. Returns false if N2 kept a group out; groups
    /// that it already had come first.
    pub(in crate::participating) fn set_affiliations(&mut self, id: ClientId, wanted: &[&str]) -> bool {
        let directory = self.cx.directory;
        let Some(client) = self.state.clients.get_mut(id) else { return true };
        let user = directory.user(client.user);
        let kept: BTreeSet<_> = wanted.iter().filter_map(|group| directory.group_id(group)).collect();
        let is_dropped = |group: &&String| !kept.contains(*group);
        for group in client.groups().filter(is_dropped).cloned().collect::<Vec<_>>() {
            self.cx.roles.tell_controlling(ToControlling::Deaffiliate(client.party(user, &group)));
            client.affiliations.insert(group, Affiliation::Deaffiliating);
        }
        self.add_affiliations(id, wanted.iter().copied())
    }

    /// 9.2.2.2.15.
    pub(in crate::participating) fn affiliate_to_configured_groups(&mut self, sender: Sender) {
        self.add_affiliations(sender.client, sender.user.implicit_affiliations.iter().map(String::as_str));
    }

    /// 9.2.2.2.6 for each group that is new to the client. Returns false if N2 kept one out.
    pub(in crate::participating) fn add_affiliations<'g>(
        &mut self,
        id: ClientId,
        groups: impl Iterator<Item = &'g str>,
    ) -> bool {
        let Some(user) = self.state.clients.get(id).map(|client| self.cx.directory.user(client.user)) else {
            return true;
        };
        let mut within_limit = true;
        for group in groups {
            match self.begin_affiliation(id, group, CLAUSE) {
                Ok(Some(party)) => self.tell(ToControlling::Affiliate(party)),
                Ok(None) => {}
                Err(refusal) => {
                    within_limit &= refusal.warning != Some(Warning::TOO_MANY_AFFILIATIONS);
                    self.cx.journal.refused(self.cx.now, &user.id, Method::Publish.as_str(), &refusal);
                }
            }
        }
        within_limit
    }

    /// 9.2.2.2.12: marks the client as affiliating. Returns `None` if it already is.
    pub(in crate::participating) fn begin_affiliation(
        &mut self,
        id: ClientId,
        group: &str,
        clause: &'static str,
    ) -> Result<Option<Party>, Refusal> {
        let directory = self.cx.directory;
        let group = &directory
            .group_id(group)
            .ok_or_else(|| Refusal::new(403, "9.2.2.3.3", format!("there is no group {group}")).setting("group.id"))?;

        let Some(client) = self.state.clients.get(id) else { return Ok(None) };
        if client.affiliations.get(group).is_some_and(|&status| status != Affiliation::Deaffiliating) {
            return Ok(None);
        }
        let user = directory.user(client.user);
        if let Some(limit) = user.max_affiliations {
            let groups: BTreeSet<_> = self.state.clients.of(client.user).flat_map(|client| client.groups()).collect();
            require(groups.len() < limit || groups.contains(group), || {
                Refusal::new(486, clause, format!("{group} would be more than the user's {limit} affiliations"))
                    .warning(Warning::TOO_MANY_AFFILIATIONS)
                    .setting("user.max_affiliations")
            })?;
        }
        let party = client.party(user, group);
        if let Some(client) = self.state.clients.get_mut(id) {
            client.affiliations.insert(group.clone(), Affiliation::Affiliating);
            let index = client.user;
            if directory.peer_of(group).is_some() {
                self.take_over_invitations(index, id, group);
            }
        }
        Ok(Some(party))
    }

    /// 9.2.2.2.12 for a call or an alert. A group that does not exist is left to the controlling function to refuse.
    pub(in crate::participating) fn affiliate_implicitly(
        &mut self,
        id: ClientId,
        group: &str,
        clause: &'static str,
    ) -> Result<Option<Party>, Refusal> {
        match self.cx.directory.group_id(group) {
            Some(_) => self.begin_affiliation(id, group, clause),
            None => Ok(None),
        }
    }

    /// 9.2.2.2.14. The controlling function may have recorded the affiliation before the call failed, so it is told.
    pub(in crate::participating) fn cancel_affiliation(&mut self, party: Party) {
        if let Some(client) = self.state.clients.get_mut(party.client) {
            client.affiliations.insert(party.group.clone(), Affiliation::Deaffiliating);
        }
        self.tell(ToControlling::Deaffiliate(party));
    }

    /// 9.2.2.2.7 and 9.2.2.2.13.
    pub(in crate::participating) fn affiliation_decided(&mut self, party: &Party, outcome: Result<bool, Refusal>) {
        if let Err(refusal) = &outcome {
            self.cx.journal.refused(self.cx.now, &party.user, Method::Publish.as_str(), refusal);
        }
        if let Some(user) = self.cx.directory.find_user(&party.user) {
            self.state.subscriptions.affiliation_changed(user, None);
        }
        let wants = self.state.clients.get(party.client).is_some_and(|own| own.affiliations.contains_key(&party.group));
        // A peer's acceptance can outlive the wish for it, and nothing else would withdraw it.
        if !wants && matches!(outcome, Ok(true)) && self.cx.directory.peer_of(&party.group).is_some() {
            return self.tell(ToControlling::Deaffiliate(party.clone()));
        }
        let Some(client) = self.state.clients.get_mut(party.client) else { return };
        match (client.affiliations.get(&party.group), outcome) {
            (Some(Affiliation::Affiliating), Ok(true)) => {
                client.affiliations.insert(party.group.clone(), Affiliation::Affiliated);
            }
            (Some(Affiliation::Deaffiliating), Ok(false)) | (_, Err(_)) => {
                client.affiliations.remove(&party.group);
            }
            // The client has changed its mind since, and another decision is on its way.
            _ => {}
        }
    }

    /// 9.2.2.2.5. The subscriber's own tuple comes first, since one handset reads no other.
    pub(in crate::participating) fn affiliation_document(
        &self,
        served: UserIndex,
        reader: ClientId,
        only: Option<&str>,
    ) -> Presence {
        let user = self.cx.directory.user(served);
        let mut clients: Vec<_> = self.state.clients.authorised(served).collect();
        clients.retain(|client| only.is_none_or(|label| client.label.as_deref().is_none_or(|own| own == label)));
        clients.sort_by_key(|client| client.id != reader);
        let affiliation = |(group, status): (&String, &Affiliation)| pidf::Affiliation {
            group: Some(group.clone()),
            status: Some(match status {
                Affiliation::Affiliating => AffiliationStatus::Affiliating,
                Affiliation::Affiliated => AffiliationStatus::Affiliated,
                Affiliation::Deaffiliating => AffiliationStatus::Deaffiliating,
            }),
            ..pidf::Affiliation::default()
        };
        let tuples = clients.into_iter().map(|client| Tuple {
            id: only.unwrap_or(client.label_or_id(user)).to_owned(),
            affiliations: client.affiliations.iter().map(affiliation).collect(),
        });
        Presence { entity: user.id.clone(), tuples: tuples.collect(), ..Presence::default() }
    }
}

/// 9.2.2.2.3 step 5. A follow-up may ask for the time that it was granted.
pub(in crate::participating) fn check_publication(
    request: &Request,
    has_document: bool,
    clause: &'static str,
) -> Result<(), Refusal> {
    if request.expires() == Some(0) || request.header("SIP-If-Match").is_some() {
        return Ok(());
    }
    require(request.expires() == Some(u32::MAX), || {
        Refusal::new(423, clause, "the publication must ask never to expire").header("Min-Expires", "4294967295")
    })?;
    require(has_document, || Refusal::new(400, "RFC 3903 6", "a first PUBLISH needs a PIDF body"))
}
