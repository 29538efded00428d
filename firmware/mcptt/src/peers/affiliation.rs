//! Affiliation across gateways (9.2.2.2.6, 9.2.2.3.3).

mod watches;

use std::collections::{BTreeMap, VecDeque};

use bodies::pidf::{Affiliation, Tuple};
use bodies::{Builder, McpttInfo, Presence};
use sip::{Endpoint, Method, Request, RequestId, Response, TransactionId};

use self::watches::Watches;
use super::links::{Links, is_talkgate};
use super::trust::require_own;
use super::{Peers, Role, guest_party, peers_refusal, vehicle_client};
use crate::boundary::{ClientId, Party, ToControlling, ToParticipating};
use crate::client_ids;
use crate::config::Service;
use crate::context::Context;
use crate::directory::{Directory, PeerIndex};
use crate::headers;
use crate::id::Id;
use crate::names::Reader;
use crate::refusal::{Refusal, require};
use crate::storage::Key;

const CLAUSE: &str = "9.2.2.3.3";

/// Between vehicles, the answer to a PUBLISH that a later one has made void.
const SUPERSEDED: u16 = 487;

/// Past this many entries, a withdrawal is sent once and not kept for the link's return.
const MOST_KEPT: usize = 100_000;

#[derive(Default)]
pub(super) struct Affiliations {
    /// The clients that want each of a peer's groups, by user and group. They outlast the link, and are published again
    /// when it returns. An empty entry is a withdrawal that the peer has yet to confirm.
    wanted: BTreeMap<(Id, Id), BTreeMap<ClientId, String>>,
    /// Peers' PUBLISHes that await the controlling function's decision, with their Expires and User-Agent.
    asked: VecDeque<(Party, TransactionId, u32, Option<String>)>,
    /// Peers' users in groups here. Only members get in.
    guests: BTreeMap<(ClientId, Id), Guest>,
    /// Our PUBLISHes that await a response. Each holds a SIP transaction, and so is bounded with those.
    sent: BTreeMap<RequestId, Publication>,
    pub(super) watches: Watches,
    withdrawals_changed: bool,
    /// By domain, the run of each Talkgate that its guests were last known to belong to. It is stored, since they are.
    runs: BTreeMap<String, String>,
    runs_changed: bool,
}

/// The affiliations, with what publishing them needs.
pub(crate) struct AffiliationsCx<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    sip: &'a mut Endpoint,
    links: &'a Links,
    affiliations: &'a mut Affiliations,
}

struct Publication {
    user: Id,
    group: Id,
    withdraws: bool,
}

struct Guest {
    party: Party,
    peer: PeerIndex,
    /// Notices may have been lost with the link.
    missed_notices: bool,
    /// The run of the peer that asked for the affiliation, by the name that it gives itself.
    run: Option<String>,
}

impl Affiliations {
    pub(super) fn serve<'a, 'cx>(
        &'a mut self,
        cx: &'a mut Context<'cx>,
        sip: &'a mut Endpoint,
        links: &'a Links,
    ) -> AffiliationsCx<'a, 'cx> {
        AffiliationsCx { cx, sip, links, affiliations: self }
    }

    pub(super) fn awaits(&self, id: RequestId) -> bool {
        self.sent.contains_key(&id)
    }
}

impl Peers {
    /// The users and groups of the withdrawals that peers have yet to confirm. Nothing else would repeat them.
    pub(crate) fn save_withdrawals(&self) -> Vec<(String, String)> {
        self.affiliations
            .wanted
            .iter()
            .filter(|(_, clients)| clients.is_empty())
            .map(|((user, group), _)| (user.to_string(), group.to_string()))
            .collect()
    }

    pub(crate) fn save_runs(&self) -> BTreeMap<String, String> {
        self.affiliations.runs.clone()
    }

    pub(crate) fn restore_runs(&mut self, directory: &Directory, mut runs: BTreeMap<String, String>) {
        runs.retain(|domain, _| directory.peer_in(domain).is_some());
        self.affiliations.runs = runs;
    }

    /// They are stored in the same row as the runs.
    pub(crate) fn note_agencies_changed(&mut self) {
        self.affiliations.runs_changed = true;
    }

    pub(crate) fn take_changes(&mut self) -> impl Iterator<Item = Key> + use<> {
        let withdrawals = std::mem::take(&mut self.affiliations.withdrawals_changed).then_some(Key::Withdrawals);
        withdrawals.into_iter().chain(std::mem::take(&mut self.affiliations.runs_changed).then_some(Key::Remains))
    }
}

impl AffiliationsCx<'_, '_> {
    pub(crate) fn restore_withdrawal(&mut self, (user, group): (Id, Id)) {
        if self.cx.directory.peer_of(&group).is_some() {
            self.publish_wish(user, group);
        }
    }

    pub(crate) fn publish(&mut self, party: Party, affiliates: bool) {
        let key = (party.user.clone(), party.group.clone());
        let Affiliations { wanted, withdrawals_changed, .. } = &mut self.affiliations;
        *withdrawals_changed |= !affiliates || wanted.get(&key).is_some_and(BTreeMap::is_empty);

        let clients = wanted.entry(key.clone()).or_default();
        if affiliates {
            clients.insert(party.client, party.label);
        } else {
            clients.remove(&party.client);
            self.cx.roles.tell_participating(ToParticipating::Affiliation(party, Ok(false)));
        }
        if clients.is_empty() && wanted.len() > MOST_KEPT {
            wanted.remove(&key);
        }
        self.send_publication(key.0, key.1);
    }

    /// A peer that has missed a withdrawal still invites the user. It is refused, and told again.
    pub(super) fn require_not_withdrawn(&mut self, user: &Id, group: &Id) -> Result<(), Refusal> {
        let directory = self.cx.directory;
        let key = directory.site_user_id(user).cloned().zip(directory.group_id(group));
        match key.filter(|key| self.affiliations.wanted.get(key).is_some_and(BTreeMap::is_empty)) {
            Some((user, group)) => {
                let cause = format!("{user} has left {group}");
                self.send_publication(user, group);
                Err(Refusal::new(480, "10.1.1.3.2", cause))
            }
            None => Ok(()),
        }
    }

    /// A peer has accepted a call or an alert, which affiliates its sender if it was not.
    pub(super) fn confirm_affiliation(&mut self, party: Party) {
        let clients = self.affiliations.wanted.get(&(party.user.clone(), party.group.clone()));
        if clients.is_none_or(|clients| !clients.contains_key(&party.client)) {
            self.publish(party, true);
        }
    }

    pub(crate) fn publish_again(&mut self, peer: PeerIndex) {
        self.stop_watching_at(peer);
        let wanted = self.affiliations.wanted.keys();
        for (user, group) in
            wanted.filter(|(_, group)| self.cx.directory.peer_of(group) == Some(peer)).cloned().collect::<Vec<_>>()
        {
            self.send_publication(user, group);
        }
    }

    /// The peer's users are told again of standing alerts and emergencies when they next publish.
    pub(super) fn note_missed_notices(&mut self, peer: PeerIndex) {
        self.affiliations.guests.values_mut().for_each(|guest| guest.missed_notices |= guest.peer == peer);
    }

    /// A Talkgate that restarts publishes again all that it still knows of. Nothing would ever withdraw the rest. A
    /// guest whose run is not known is taken to be this run's.
    pub(super) fn drop_forgotten_guests(&mut self, peer: PeerIndex) {
        let Some(run) = self.links.server(peer).filter(|name| is_talkgate(name)) else { return };
        let is_forgotten =
            |guest: &mut Guest| guest.peer == peer && guest.run.get_or_insert_with(|| run.clone()) != run;
        for (_, guest) in self.affiliations.guests.extract_if(.., |_, guest| is_forgotten(guest)) {
            self.cx.roles.tell_controlling(ToControlling::Deaffiliate(guest.party));
        }
        self.note_guests_run(peer, run.clone());
    }

    /// Nothing would ever withdraw the affiliations of a peer that no longer has us, or that we no longer have.
    pub(super) fn drop_guests(&mut self, peer: PeerIndex) {
        for (_, guest) in self.affiliations.guests.extract_if(.., |_, guest| guest.peer == peer) {
            self.cx.roles.tell_controlling(ToControlling::Deaffiliate(guest.party));
        }
    }

    /// The peer is about to be removed. It is told once that our users have left its groups.
    pub(super) fn forget(&mut self, peer: PeerIndex) {
        self.stop_watching_at(peer);
        let directory = self.cx.directory;
        let wanted = self.affiliations.wanted.extract_if(.., |(_, group), _| directory.peer_of(group) == Some(peer));
        for ((user, group), _) in wanted.collect::<Vec<_>>() {
            self.send_publication(user, group);
        }
        self.drop_guests(peer);
        self.affiliations.runs.remove(&directory.peer(peer).domain);
    }

    pub(super) fn peer_asked(&self, id: RequestId) -> Option<PeerIndex> {
        self.cx.directory.peer_of(&self.affiliations.sent.get(&id)?.group)
    }

    /// The first run that is seen counts at once. A later one counts when the guests of the last have been dropped.
    pub(super) fn note_first_run(&mut self, peer: PeerIndex, run: &str) {
        if is_talkgate(run) && !self.affiliations.runs.contains_key(&self.cx.directory.peer(peer).domain) {
            self.note_guests_run(peer, run.to_owned());
        }
    }

    fn note_guests_run(&mut self, peer: PeerIndex, run: String) {
        self.affiliations.runs.insert(self.cx.directory.peer(peer).domain.clone(), run);
        self.affiliations.runs_changed = true;
    }

    /// Says again what the user's handsets want, which may be nothing.
    pub(super) fn publish_wish(&mut self, user: Id, group: Id) {
        let Affiliations { wanted, withdrawals_changed, .. } = &mut self.affiliations;
        *withdrawals_changed |= wanted.entry((user.clone(), group.clone())).or_default().is_empty();
        self.send_publication(user, group);
    }

    fn send_publication(&mut self, user: Id, group: Id) {
        let Some(peer) = self.cx.directory.peer_of(&group) else { return };
        // A withdrawal always goes, or the peer would keep what it was told before the agreement changed.
        if let Err(refusal) = self.cx.directory.require_service_with(peer, Service::Groups) {
            let clients = self.affiliations.wanted.get(&(user.clone(), group.clone())).filter(|it| !it.is_empty());
            if clients.is_some() {
                return self.tell_outcome(user, group, Err(refusal), false);
            }
        }
        let Ok((flow, request)) =
            self.links.request_to(self.cx.directory, peer, Method::Publish, Role::Terminating, Role::Controlling, None)
        else {
            return;
        };
        let labels =
            self.affiliations.wanted.get(&(user.clone(), group.clone())).into_iter().flat_map(BTreeMap::values);
        let affiliations: Vec<_> = client_ids::in_labels(labels)
            .map(|id| Affiliation { client: Some(id), ..Affiliation::default() })
            .collect();
        let withdraws = affiliations.is_empty();
        let request = request.with("Event", "presence").with("Expires", if withdraws { 0 } else { u32::MAX });
        let info = McpttInfo {
            request_uri: Some(group.to_string()),
            calling_user_id: Some(user.to_string()),
            ..McpttInfo::default()
        };
        let request = self.cx.with_names(Reader::Peer, request, &info);
        let tuples = vec![Tuple { id: user.to_string(), affiliations }];
        let document =
            Presence { entity: group.to_string(), tuples, p_id: Some(self.cx.ids.token()), ..Presence::default() };
        let id = self.sip.request(
            self.cx.now,
            flow,
            headers::with_parts(request, Builder::new().with(&info).with(&document)),
        );
        self.affiliations.sent.insert(id, Publication { user, group, withdraws });
    }

    /// The response decides. With no response the clients stay "affiliating" until the link returns.
    pub(super) fn publication_answered(&mut self, id: RequestId, response: &Response) {
        let Some(Publication { user, group, withdraws }) = self.affiliations.sent.remove(&id) else { return };
        let Some(peer) = self.cx.directory.peer_of(&group) else { return };
        let key = (user.clone(), group.clone());
        let is_outdated = self.affiliations.wanted.get(&key).is_none_or(BTreeMap::is_empty) != withdraws;
        // A PUBLISH that was lost and repeated may have overtaken a later one, so the present wish is sent after it.
        // A vehicle's endpoint says 500 when it has waited in vain for the agency, and is then asked again too.
        if (is_outdated && response.is_success())
            || (response.status() == 500 && !response.is_local() && peer.vehicle().is_some())
            || (response.status() == 408 && response.is_local() && self.links.is_up(peer))
        {
            return self.publish_wish(user, group);
        }
        if is_outdated || response.is_local() || (peer.vehicle().is_some() && response.status() == SUPERSEDED) {
            return;
        }
        self.affiliations.withdrawals_changed |= withdraws;
        let outcome =
            if response.is_success() { Ok(true) } else { Err(peers_refusal(self.cx.directory, peer, response)) };
        if outcome.is_ok() && !withdraws {
            self.watch(peer, &key)
        } else {
            self.stop_watching(&key)
        }
        self.tell_outcome(user, group, outcome, withdraws);
    }

    fn tell_outcome(&mut self, user: Id, group: Id, outcome: Result<bool, Refusal>, withdraws: bool) {
        let (wanted, key) = (&mut self.affiliations.wanted, (user.clone(), group.clone()));
        let clients = if outcome.is_ok() && !withdraws { wanted.get(&key).cloned() } else { wanted.remove(&key) };
        for (client, label) in clients.into_iter().flatten() {
            let party = Party { user: user.clone(), client, label, group: group.clone() };
            self.cx.roles.tell_participating(ToParticipating::Affiliation(party, outcome.clone()));
        }
    }

    pub(super) fn handle_publish(
        &mut self,
        tx: TransactionId,
        peer: PeerIndex,
        request: &Request,
    ) -> Result<(), Refusal> {
        require(headers::event(request) == "presence", || {
            headers::bad_event("RFC 3903 6").header("Allow-Events", "presence")
        })?;
        let parts = headers::parts(request)?;
        let info = headers::info(&parts)?;
        require_own(self.cx.directory, peer, info.calling_user_id.as_ref())?;
        let mut party = guest_party(self.cx.directory, peer, &info);
        if request.expires() != Some(0) {
            self.cx.directory.require_service_from(peer, Service::Groups)?;
        }
        let expires = request.expires().filter(|&expires| expires == 0 || expires == u32::MAX).ok_or_else(|| {
            Refusal::new(423, CLAUSE, "an affiliation must ask never to expire").header("Min-Expires", "4294967295")
        })?;
        let is_passed_on = self.cx.directory.passes_on(peer, &party.group);
        require(self.cx.directory.peer_of(&party.group).is_none() || is_passed_on, || {
            Refusal::new(403, CLAUSE, "the group is not this gateway's")
        })?;
        let affiliations = parts
            .get::<Presence>()?
            .into_iter()
            .flat_map(|document| document.tuples)
            .flat_map(|tuple| tuple.affiliations);
        party.label = client_ids::joined(affiliations.filter_map(|it| it.client)).unwrap_or(party.label);
        if is_passed_on {
            self.pass_on_publication(tx, party, expires);
            return Ok(());
        }
        let run = request.header("User-Agent").map(crate::journal::shortened);
        self.note_first_run(peer, run.as_deref().unwrap_or_default());
        self.affiliations.asked.push_back((party.clone(), tx, expires, run));
        let known = self.affiliations.guests.remove(&(party.client, party.group.clone()));
        if expires == 0 {
            self.cx.roles.tell_controlling(ToControlling::Deaffiliate(party));
        } else {
            self.cx.roles.tell_controlling(ToControlling::Affiliate(party.clone()));
            let missed_notices = known.is_some_and(|guest| guest.missed_notices);
            // A repeated PUBLISH means that the user, or the link, is back.
            self.cx.roles.tell_controlling(ToControlling::Reachable { party, missed_notices });
        }
        Ok(())
    }

    /// Another vehicle's PUBLISH waits for the agency's answer, which may be long in coming. It supersedes the last.
    fn pass_on_publication(&mut self, tx: TransactionId, party: Party, expires: u32) {
        let is_same = |(it, ..): &(Party, _, _, _)| it.client == party.client && it.group == party.group;
        let asked = &mut self.affiliations.asked;
        if let Some((_, tx, ..)) = asked.iter().position(is_same).and_then(|at| asked.remove(at)) {
            self.sip.respond(self.cx.now, tx, Response::new(SUPERSEDED));
        }
        asked.push_back((party.clone(), tx, expires, None));
        self.publish(party, expires != 0);
    }

    /// Nothing would ever withdraw what a lost vehicle has asked of the agencies. It asks again when it is back.
    pub(super) fn withdraw_for(&mut self, vehicle: PeerIndex) {
        let Affiliations { asked, wanted, .. } = &mut self.affiliations;
        asked.retain(|(party, ..)| party.client != vehicle_client(vehicle, &party.user));
        let mut withdrawn = Vec::new();
        for (key @ (user, _), clients) in wanted {
            withdrawn.extend(clients.remove(&vehicle_client(vehicle, user)).map(|_| key.clone()));
        }
        withdrawn.into_iter().for_each(|(user, group)| self.publish_wish(user, group));
    }

    pub(crate) fn answer_publication(&mut self, party: &Party, outcome: Result<bool, Refusal>) {
        let asked = &mut self.affiliations.asked;
        let position =
            asked.iter().position(|(waiting, ..)| waiting.client == party.client && waiting.group == party.group);
        let asked = position.and_then(|position| asked.remove(position));
        if let (Ok(true), Some(peer)) = (&outcome, self.cx.directory.peer_of(&party.user)) {
            let stored = self.affiliations.runs.get(&self.cx.directory.peer(peer).domain);
            let run = asked.as_ref().and_then(|(.., run)| run.as_ref()).or(self.links.server(peer)).or(stored).cloned();
            let guest = Guest { party: party.clone(), peer, missed_notices: false, run };
            self.affiliations.guests.insert((party.client, party.group.clone()), guest);
        }
        let Some((_, tx, expires, _)) = asked else { return };
        let response = match outcome {
            Ok(_) => Response::new(200).with("SIP-ETag", self.cx.ids.token()).with("Expires", expires),
            Err(refusal) => {
                let refusal = Refusal { status: 403, warning: None, ..refusal };
                self.cx.journal.refused(self.cx.now, party.user.as_str(), Method::Publish.as_str(), &refusal);
                headers::refusal(self.cx.directory, &refusal)
            }
        };
        self.sip.respond(self.cx.now, tx, response);
    }
}
