//! Affiliation at the server that serves the user (9.2.2.2).

use std::collections::BTreeSet;

use bodies::pidf::{self, AffiliationStatus, Tuple};
use bodies::{Parts, Presence};
use sip::{Method, Request, Response};

use super::PresenceCx;
use crate::boundary::{ClientId, Party, ToControlling};
use crate::config::Right;
use crate::directory::UserIndex;
use crate::headers;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::participating::clients::{Affiliation, Sender, check_precondition};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "9.2.2.2.3";

/// What an affiliation PUBLISH asks for.
#[derive(Default)]
pub(in crate::participating) struct Publication {
    /// It is about its sender's own user.
    pub(in crate::participating) is_own: bool,
    /// The handsets whose affiliations it replaces. A refresh has none.
    pub(in crate::participating) clients: Vec<ClientId>,
    pub(in crate::participating) groups: Vec<Id>,
}

impl PresenceCx<'_, '_> {
    /// 9.2.2.2.3, up to the change itself.
    pub(in crate::participating) fn admit_affiliations(
        &mut self,
        sender: Sender,
        request: &Request,
        parts: &Parts,
    ) -> Result<Publication, Refusal> {
        let served =
            self.cx.served_user(sender, &headers::info(parts)?, &[Right::RequestToAffiliateOtherUsers], CLAUSE)?;
        let document = parts.get::<Presence>()?;
        check_publication(request, document.is_some(), CLAUSE)?;
        let removes = request.expires() == Some(0);
        let mut publication = Publication { is_own: served == sender.index, ..Publication::default() };
        if let Some(client) = self.clients.get(sender.client).filter(|_| publication.is_own) {
            check_precondition(request, client, client.affiliation_tag.as_deref(), document.is_some())?;
        }

        let served_id = self.cx.directory.user_id(served);
        if document.as_ref().is_some_and(|document| !served_id.is_named_by(&document.entity)) {
            self.cx.journal.log(Level::Warn, format!("{served_id}: a PUBLISH is ignored: its entity is another user"));
        } else if removes || document.is_some() {
            let Presence { tuples, p_id, .. } = document.unwrap_or_default();
            let tuple = tuples.into_iter().next();
            publication.clients = self.published_clients(sender, served, tuple.as_ref())?;
            let affiliations = tuple.into_iter().flat_map(|tuple| tuple.affiliations).filter(|_| !removes);
            publication.groups = affiliations.filter_map(|affiliation| affiliation.group).map(Id::new).collect();
            self.subscriptions.affiliation_changed(served, p_id.as_deref().map(shortened));
        }
        Ok(publication)
    }

    /// The response to a publication that has been carried out. An affiliation lasts as long as its registration: one
    /// handset never refreshes it.
    pub(in crate::participating) fn confirm_affiliations(
        &mut self,
        sender: Sender,
        request: &Request,
        publication: &Publication,
        within_limit: bool,
    ) -> Response {
        let tag = self.cx.ids.token();
        if let Some(client) = self.clients.get_mut(sender.client).filter(|_| publication.is_own) {
            client.affiliation_tag = (request.expires() != Some(0)).then(|| tag.clone());
        }
        // A handset that was still starting up may have refused an invitation.
        if publication.is_own {
            self.clients.invite_again(self.cx, sender.client);
        }
        let response =
            Response::new(200).with("SIP-ETag", tag).with("Expires", self.cx.grant(request.expires()).as_secs());
        match within_limit {
            true => response,
            false => headers::with_warning(self.cx.directory, response, Warning::TOO_MANY_AFFILIATIONS),
        }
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
            if let Some(client) = self.clients.get_mut(sender.client) {
                client.label = label.or(client.label.take());
            }
            return Ok(vec![sender.client]);
        }
        let user = self.cx.directory.user(served);
        let all = || self.clients.authorised_radios(served);
        let only_one = all().count() == 1;
        let named =
            all().filter(|client| only_one || label.as_deref().is_none_or(|label| client.label_or_id(user) == label));
        let clients: Vec<_> = named.map(|client| client.id).collect();
        require(!clients.is_empty(), || {
            let elsewhere = self.cx.fleet.served_elsewhere(self.cx.directory.user_id(served));
            Refusal::new(
                404,
                CLAUSE,
                elsewhere.unwrap_or_else(|| format!("{} has no such handset registered", user.id)),
            )
        })?;
        Ok(clients)
    }

    /// Withdraws each of the client's affiliations that is not `wanted`.
    pub(in crate::participating) fn keep_affiliations(&mut self, id: ClientId, wanted: &[Id]) {
        let directory = self.cx.directory;
        let Some(client) = self.clients.get_mut(id) else { return };

        let kept: BTreeSet<_> = wanted.iter().filter_map(|group| directory.group_id(group)).collect();
        let is_dropped = |group: &&Id| !kept.contains(*group);
        for group in client.groups().filter(is_dropped).cloned().collect::<Vec<_>>() {
            self.cx.roles.tell_controlling(ToControlling::Deaffiliate(client.party(directory, &group)));
            client.affiliations.insert(group, Affiliation::Deaffiliating);
        }
    }

    pub(in crate::participating) fn affiliate_restored_clients(&mut self) {
        let clients = &*self.clients;
        for client in clients.ids().filter_map(|id| clients.get(id)) {
            for group in client.groups() {
                let party = client.party(self.cx.directory, group);
                self.cx.roles.tell_controlling(ToControlling::Affiliate(party));
            }
        }
    }

    /// 9.2.2.2.7 and 9.2.2.2.13.
    pub(in crate::participating) fn affiliation_decided(&mut self, party: &Party, outcome: Result<bool, Refusal>) {
        if let Err(refusal) = &outcome {
            self.cx.journal.refused(self.cx.now, party.user.as_str(), Method::Publish.as_str(), refusal);
        }
        if let Some(user) = self.cx.directory.find_user(&party.user) {
            self.subscriptions.affiliation_changed(user, None);
        }
        let wants = self.clients.get(party.client).is_some_and(|own| own.affiliations.contains_key(&party.group));
        // A peer's acceptance can outlive the wish for it, and nothing else would withdraw it.
        if !wants && matches!(outcome, Ok(true)) && self.cx.directory.peer_of(&party.group).is_some() {
            return self.cx.roles.tell_controlling(ToControlling::Deaffiliate(party.clone()));
        }
        let Some(client) = self.clients.get_mut(party.client) else { return };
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
    pub(super) fn affiliation_document(&self, served: UserIndex, reader: ClientId, only: Option<&str>) -> Presence {
        let user = self.cx.directory.user(served);
        let mut clients: Vec<_> = self.clients.authorised(served).collect();
        clients.retain(|client| only.is_none_or(|label| client.label.as_deref().is_none_or(|own| own == label)));
        clients.sort_by_key(|client| client.id != reader);
        let affiliation = |(group, status): (&Id, &Affiliation)| pidf::Affiliation {
            group: Some(group.to_string()),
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

    /// TS 24.282 8.3.2.5: the groups whose messages each of the user's handsets gets.
    pub(super) fn data_affiliation_document(
        &self,
        served: UserIndex,
        reader: ClientId,
        only: Option<&str>,
    ) -> Presence {
        let (directory, user) = (self.cx.directory, self.cx.directory.user(served));
        let mut clients: Vec<_> = self.clients.of(served).filter(|it| it.is_bound_for_data()).collect();
        clients.retain(|it| {
            it.id == reader || (it.has_messaging() && only.is_none_or(|_| it.data.label.as_deref() == only))
        });
        clients.sort_by_key(|client| client.id != reader);
        let tuples = clients.into_iter().map(|client| {
            let groups: BTreeSet<_> = client.groups().chain(&client.data.groups).collect();
            let affiliation = |group: &Id| {
                let status = match client.affiliations.get(group) {
                    _ if !client.is_in_for_messages(group) => return None,
                    // Only a peer's group has yet to agree, or can refuse.
                    Some(Affiliation::Affiliating) if directory.peer_of(group).is_some() => {
                        AffiliationStatus::Affiliating
                    }
                    None if directory.find_group(group).is_none() => return None,
                    _ => AffiliationStatus::Affiliated,
                };
                Some(pidf::Affiliation { group: Some(group.to_string()), status: Some(status), ..Default::default() })
            };
            let label = client.data.label.as_deref().or(only).unwrap_or(client.label_or_id(user));
            Tuple { id: label.to_owned(), affiliations: groups.into_iter().filter_map(affiliation).collect() }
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
