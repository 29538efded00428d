//! Carries the role boundary to other gateways.
//!
//! A message for a user or a group in a peer's domain becomes SIP here, and a peer's SIP becomes the same messages that
//! the local roles exchange in memory. No procedure is repeated: this module translates, and checks only who is asking.

mod affiliation;
mod ending;
mod links;
mod listening;
mod messages;
mod modes;
mod participant;
mod relay;
mod relay_floor;
mod rights;
mod subscriptions;
mod trunk;

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

use bodies::info::ReleaseReason;
use bodies::{Body, LocationInfo, McpttInfo, Parts, ResourceLists};
use sip::{Endpoint, Event, Flow, Method, Request, RequestId, Response, SessionId, Uri};

use self::affiliation::Affiliations;
use self::links::Links;
use self::listening::Listening;
pub(crate) use self::relay_floor::{describe_fault, describe_recovery};
use self::subscriptions::PeerSubscriptions;
use self::trunk::Trunks;
use crate::boundary::{ClientId, Content, ExchangeId, Party, ToControlling, ToParticipating, Topic};
use crate::config::Config;
use crate::context::{Context, SESSION_PREFIX, session_of};
use crate::directory::{PeerIndex, identity};
use crate::headers;
use crate::refusal::{Refusal, require};

/// Past this many, the oldest of the peers' sessions can no longer be rejoined or subscribed to.
const KEPT_SESSIONS: usize = 4096;

pub(crate) struct Peers {
    links: Links,
    trunks: Trunks,
    affiliations: Affiliations,
    subscriptions: PeerSubscriptions,
    /// The trunks that carry ambient listening to a handset here.
    listening: BTreeMap<SessionId, Listening>,
    /// Our requests that await a response. Each holds a SIP transaction, and so is bounded with those.
    sent: BTreeMap<RequestId, Sent>,
    /// Peers' MESSAGEs that await an outcome.
    received: BTreeMap<ExchangeId, sip::TransactionId>,
    /// The name under which handsets here know each of the peers' sessions (4.5).
    far_sessions: VecDeque<(String, PeerIndex, Uri)>,
}

enum Sent {
    Probe(PeerIndex),
    Change(SessionId),
    /// An offer of fewer AMR-WB modes, for whose answer no handset waits.
    Modes(SessionId),
    Publication {
        user: String,
        group: String,
        withdraws: bool,
    },
    Message(PeerIndex, ExchangeId, messages::Reply),
    /// A MESSAGE that its sender has been told failed. If it arrives after all, it affiliates the user there.
    GivenUp(Box<Party>),
}

/// The function that a request is for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Controlling,
    Terminating,
}

/// The peers, with all that talking to them needs.
pub(crate) struct PeersCx<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    sip: &'a mut Endpoint,
    state: &'a mut Peers,
}

impl Peers {
    pub(crate) fn new(config: &Config, now: Instant) -> Self {
        Self {
            links: Links::new(&config.peers, now),
            trunks: Trunks::default(),
            affiliations: Affiliations::default(),
            subscriptions: PeerSubscriptions::default(),
            listening: BTreeMap::new(),
            sent: BTreeMap::new(),
            received: BTreeMap::new(),
            far_sessions: VecDeque::new(),
        }
    }

    pub(crate) fn serve<'a, 'cx>(&'a mut self, cx: &'a mut Context<'cx>, sip: &'a mut Endpoint) -> PeersCx<'a, 'cx> {
        PeersCx { cx, sip, state: self }
    }
}

impl PeersCx<'_, '_> {
    /// Takes what a local participating function says to a peer's controlling function. Returns any other message.
    pub(crate) fn for_controlling(&mut self, message: ToControlling) -> Option<ToControlling> {
        let directory = self.cx.directory;
        if directory.config.peers.is_empty() {
            return Some(message);
        }
        if let Some(session) = message.role_dialog().and_then(|role_dialog| self.state.trunks.relay_of(role_dialog)) {
            self.relay_from_handset(session, message);
            return None;
        }
        let is_far = |uri: &str| directory.peer_of(uri).is_some();
        match message {
            ToControlling::Affiliate(party) | ToControlling::Reachable { party, .. } if is_far(&party.group) => {
                self.publish(party, true)
            }
            ToControlling::Deaffiliate(party) if is_far(&party.group) => self.publish(party, false),
            // What a peer asks is never passed on to a peer, so requests cannot circle.
            ToControlling::Call(role_dialog, request) if self.state.trunks.participant_of(role_dialog).is_none() => {
                self.stop_listening_to(&request.party.user, ReleaseReason::CallByListenedTo, None);
                match self.far_target(request.session.as_deref(), &request.party.group) {
                    Some(target) => self.relay_call(role_dialog, *request, target),
                    None => return Some(ToControlling::Call(role_dialog, request)),
                }
            }
            ToControlling::PrivateCall(role_dialog, request) => {
                self.stop_listening_to(&request.caller, ReleaseReason::CallByListenedTo, None);
                return Some(ToControlling::PrivateCall(role_dialog, request));
            }
            ToControlling::Message(exchange, message) if is_far(&message.party.group) => {
                self.send_group_message(exchange, *message)
            }
            ToControlling::Regroup(exchange, content)
                if content.regroup.as_ref().is_some_and(|regroup| is_far(&regroup.uri)) =>
            {
                self.send_regroup_request(exchange, &content);
            }
            ToControlling::Constituents { exchange, domain, content } if directory.peer_in(&domain).is_some() => {
                self.send_to_constituents(exchange, &domain, &content);
            }
            ToControlling::AlertRelay(content) if content.info.request_uri.as_deref().is_some_and(is_far) => {
                self.relay_alert(&content)
            }
            ToControlling::Delivered(exchange, outcome) | ToControlling::ConstituentsAnswered(exchange, outcome)
                if self.state.received.contains_key(&exchange) =>
            {
                self.answer_message(exchange, outcome);
            }
            ToControlling::Subscribe { role_subscription, user, topic }
                if !self.state.subscriptions.serves(role_subscription) =>
            {
                let (session, group) = match &topic {
                    Topic::Conference { session } => (Some(session.as_str()), None),
                    Topic::GroupData { group } => (None, Some(group.clone())),
                };
                match self.far_target(session, group.as_deref().unwrap_or_default()) {
                    Some(target) => self.subscribe_for_handset(role_subscription, user, group, target),
                    None => return Some(ToControlling::Subscribe { role_subscription, user, topic }),
                }
            }
            ToControlling::Unsubscribe(role_subscription) if self.unsubscribe_handset(role_subscription) => {}
            message => return Some(message),
        }
        None
    }

    /// Takes what a local controlling function says to a peer. Returns any other message.
    pub(crate) fn for_participating(&mut self, message: ToParticipating) -> Option<ToParticipating> {
        let directory = self.cx.directory;
        if directory.config.peers.is_empty() {
            return Some(message);
        }
        if let Some(session) =
            message.role_dialog().and_then(|role_dialog| self.state.trunks.participant_of(role_dialog))
        {
            self.participant_from_controlling(session, message);
            return None;
        }
        match message {
            ToParticipating::Invite(role_dialog, invitation) => match directory.peer_of(&invitation.user) {
                Some(peer) if self.state.trunks.relay_of(role_dialog).is_none() => {
                    self.invite_at(peer, role_dialog, &invitation)
                }
                _ => {
                    self.disturb_called(role_dialog, &invitation);
                    return Some(ToParticipating::Invite(role_dialog, invitation));
                }
            },
            ToParticipating::Deliver(delivery) => match directory.peer_of(&delivery.user) {
                Some(peer) => self.deliver_at(peer, *delivery),
                None => return Some(ToParticipating::Deliver(delivery)),
            },
            ToParticipating::Affiliation(party, outcome) if party.client == guest_client(&party.user) => {
                self.answer_publication(&party, outcome)
            }
            ToParticipating::Outcome(exchange, outcome) if self.state.received.contains_key(&exchange) => {
                self.answer_message(exchange, outcome)
            }
            ToParticipating::Notify(role_subscription, notice)
                if self.state.subscriptions.serves(role_subscription) =>
            {
                self.notify_peer(role_subscription, *notice)
            }
            ToParticipating::EndSubscription(role_subscription, refusal)
                if self.state.subscriptions.serves(role_subscription) =>
            {
                self.end_peers_subscription(role_subscription, refusal)
            }
            message => return Some(message),
        }
        None
    }

    /// Takes the SIP events that concern a peer, or that try to pass for one's. Returns any other.
    pub(crate) fn handle_sip(&mut self, event: Event) -> Option<Event> {
        let now = self.cx.now;
        if let Event::Invite { flow, request, .. } | Event::Request { flow, request, .. } = &event {
            self.note_requester(*flow, request);
        }
        match event {
            Event::Invite { session, flow, request } if self.is_for_a_server(flow, &request) => {
                if let Err(refusal) = self
                    .caller(flow, &request)
                    .and_then(|(peer, role)| self.handle_invite(session, flow, peer, role, &request))
                {
                    let response = self.refuse(&request, &refusal);
                    self.sip.reject(now, session, response);
                }
            }
            Event::Request { tx, flow, request } if self.is_for_a_server(flow, &request) => {
                let handled = self.caller(flow, &request).and_then(|(peer, role)| match (request.method(), role) {
                    (Method::Publish, Role::Controlling) => self.handle_publish(tx, peer, &request),
                    (Method::Message, _) => self.handle_message(tx, peer, role, &request),
                    (method, _) => {
                        Err(Refusal::new(501, "RFC 3261 21.5.2", format!("{method} is not served for peers")))
                    }
                });
                if let Err(refusal) = handled {
                    let response = self.refuse(&request, &refusal);
                    self.sip.respond(now, tx, response);
                }
            }
            Event::Subscribe { subscription, flow, request } if self.is_for_a_server(flow, &request) => {
                if let Err(refusal) = self
                    .caller(flow, &request)
                    .and_then(|(peer, _)| self.handle_subscribe(subscription, peer, &request))
                {
                    let response = self.refuse(&request, &refusal);
                    self.sip.reject_subscription(now, subscription, response);
                }
            }
            Event::Response { id, response } => match self.state.sent.remove(&id) {
                Some(Sent::Probe(peer)) => self.probe_answered(peer, &response),
                Some(Sent::Change(session)) => self.change_answered(session, &response),
                Some(Sent::Modes(session)) if response.is_success() => drop(self.adopt_answer(session, &response)),
                Some(Sent::Modes(session)) => {
                    if let Some(trunk) = self.state.trunks.get_mut(session) {
                        trunk.leg.note_refusal();
                        self.cx.fast_path.modes.note_failure(trunk.leg.id, &response);
                    }
                }
                Some(Sent::Publication { user, group, withdraws }) => {
                    self.publication_answered(user, group, withdraws, &response)
                }
                Some(Sent::Message(peer, exchange, reply)) => self.message_answered(peer, exchange, reply, &response),
                Some(Sent::GivenUp(party)) if response.is_success() => self.publish_wish(party.user, party.group),
                Some(Sent::GivenUp(_)) => {}
                None => return Some(Event::Response { id, response }),
            },
            Event::Notified { subscription, request } => self.notified(subscription, &request),
            Event::SubscriptionEnded { subscription, cause } if self.subscription_ended(subscription, &cause) => {}
            event => return self.handle_trunk_event(event),
        }
        None
    }

    fn peer_on(&self, flow: Flow) -> Option<PeerIndex> {
        let peers = &self.cx.directory.config.peers;
        let exact = peers.iter().position(|peer| peer.flow == flow);
        exact.or_else(|| peers.iter().position(|peer| headers::comes_from(flow, peer.flow))).map(PeerIndex)
    }

    fn role_addressed(&self, request: &Request) -> Option<Role> {
        let directory = self.cx.directory;
        let is = |identity| directory.is_addressed(request.uri(), identity);
        let controlling = is(&directory.config.controlling_identity).then_some(Role::Controlling);
        controlling.or_else(|| is(&directory.config.terminating_identity).then_some(Role::Terminating))
    }

    fn is_for_a_server(&self, flow: Flow, request: &Request) -> bool {
        self.role_addressed(request).is_some() || (session_of(request.uri()).is_some() && self.peer_on(flow).is_some())
    }

    fn caller(&self, flow: Flow, request: &Request) -> Result<(PeerIndex, Role), Refusal> {
        let stranger =
            || Refusal::new(403, "4.2", format!("{flow} is not a peer of this gateway")).setting("peer.address");
        Ok((self.peer_on(flow).ok_or_else(stranger)?, self.role_addressed(request).unwrap_or(Role::Controlling)))
    }

    /// A peer speaks neither for our users and groups nor for another peer's. Peers that connect from one host cannot
    /// be told apart.
    fn require_own(&self, peer: PeerIndex, claimed: Option<&String>) -> Result<(), Refusal> {
        let (directory, Some(id)) = (self.cx.directory, claimed) else { return Ok(()) };
        let is_ours =
            directory.is_in_our_domain(id) || directory.find_user(id).is_some() || directory.find_group(id).is_some();
        let is_other = |owner| !headers::comes_from(directory.peer(peer).flow, directory.peer(owner).flow);
        require(!is_ours && !directory.peer_of(id).is_some_and(is_other), || {
            let cause = format!("{} cannot speak for {id}", directory.peer(peer).domain);
            Refusal::new(403, "4.2", cause).setting("peer.domain")
        })
    }

    /// A request for a user here comes from the peer's own user or group. Only a group may name any caller.
    fn require_own_origin(&self, peer: PeerIndex, info: &McpttInfo, from_group: bool) -> Result<(), Refusal> {
        match [&info.calling_group_id, &info.associated_group_id].map(Option::as_ref) {
            // A constituent group speaks in the name of its temporary group, which may be anyone's.
            [Some(group), Some(constituent)] if from_group => {
                self.require_own(peer, Some(constituent)).or_else(|_| self.require_own(peer, Some(group)))
            }
            [Some(group), None] if from_group => self.require_own(peer, Some(group)),
            [group, constituent] => [info.calling_user_id.as_ref(), group, constituent]
                .into_iter()
                .try_for_each(|id| self.require_own(peer, id)),
        }
    }

    /// A peer reaches other peers' users by its own links, and not in this gateway's name.
    fn without_peers_users(&self, mut targets: Vec<String>) -> Vec<String> {
        targets.retain(|target| self.cx.directory.peer_of(target).is_none());
        targets
    }

    /// Where a call goes if a peer controls it: to the session that it rejoins, or else to the group's server.
    fn far_target(&self, session: Option<&str>, group: &str) -> Option<(PeerIndex, Option<Uri>)> {
        match session {
            Some(name) => self
                .state
                .far_sessions
                .iter()
                .find(|(known, ..)| known == name)
                .map(|(_, peer, uri)| (*peer, Some(uri.clone()))),
            None => Some((self.cx.directory.peer_of(group)?, None)),
        }
    }

    /// The name under which handsets here know a peer's session.
    fn name_far_session(&mut self, peer: PeerIndex, uri: Option<Uri>) -> String {
        let sessions = &mut self.state.far_sessions;
        if let Some((name, ..)) = sessions.iter().find(|(_, at, known)| *at == peer && Some(known) == uri.as_ref()) {
            return name.clone();
        }
        let name = format!("{SESSION_PREFIX}{}", self.cx.ids.token());
        sessions.extend(uri.map(|uri| (name.clone(), peer, uri)));
        sessions.drain(..sessions.len().saturating_sub(KEPT_SESSIONS));
        name
    }

    /// A request from one of our functions to one of a peer's, or to `uri` there. It fails at once if the link is down.
    fn request_to(
        &self,
        peer: PeerIndex,
        method: Method,
        from: Role,
        to: Role,
        uri: Option<Uri>,
    ) -> Result<(Flow, Request), Refusal> {
        self.require_link(peer)?;
        let (directory, config) = (self.cx.directory, self.cx.directory.peer(peer));
        let identity =
            if to == Role::Controlling { &config.controlling_identity } else { &config.terminating_identity };
        let invalid = |_| Refusal::new(500, "4.2", format!("{identity} is not a URI")).setting("peer.domain");
        let uri = uri.map_or_else(|| Uri::parse(identity).map_err(invalid), Ok)?;
        let own = if from == Role::Controlling {
            directory.config.controlling_identity.clone()
        } else {
            directory.own_identity()
        };
        Ok((config.flow, headers::for_service(method, &uri, &own, identity)))
    }

    fn refuse(&mut self, request: &Request, refusal: &Refusal) -> Response {
        self.cx.journal.refused(self.cx.now, request.from_address().uri.as_str(), request.method().as_str(), refusal);
        headers::refusal(self.cx.directory, refusal)
    }

    /// A peer's failure response, with all that is passed on of it.
    fn peers_refusal(&self, peer: PeerIndex, response: &Response) -> Refusal {
        if response.is_local() {
            return self.unreachable(peer);
        }
        let parts = headers::parts(response).unwrap_or_default();
        let listed = response.header("P-Refused-URI-List").and_then(|_| parts.get::<ResourceLists>().ok().flatten());
        let status = response.status();
        let said = response.warning().unwrap_or_else(|| response.reason().to_owned());
        let cause = format!("{} answered {status}: {said}", self.cx.directory.peer(peer).domain);
        Refusal {
            warning: headers::first_warning(response),
            info: parts.get::<McpttInfo>().ok().flatten().map(Box::new),
            members: listed.unwrap_or_default().uris,
            ..Refusal::new(if matches!(status, 300..=399 | 401 | 407 | 503) { 480 } else { status }, "6.3.2.1.5", cause)
        }
    }
}

/// A peer invites and affiliates by user, so all of a user's handsets there are one client here.
pub(crate) fn guest_client(user: &str) -> ClientId {
    let mut hasher = DefaultHasher::new();
    identity(user).hash(&mut hasher);
    ClientId::guest(hasher.finish())
}

/// The user that a peer's request is made for, and the group that it names.
fn guest_party(info: &McpttInfo) -> Party {
    let user = info.calling_user_id.clone().unwrap_or_default();
    let group = info.associated_group_id.clone().or_else(|| info.request_uri.clone()).unwrap_or_default();
    Party {
        client: guest_client(&user),
        label: crate::journal::shortened(info.client_id.as_deref().unwrap_or(&user)),
        user,
        group,
    }
}

/// What a peer's request carries. `<MKFC-GKTPs>` is not read, and so never passed on.
fn content_of(request: &Request, parts: &Parts) -> Result<Content, Refusal> {
    let is_report = |text: &&[u8]| matches!(LocationInfo::parse(text), Ok(LocationInfo::Report(_)));
    Ok(Content {
        info: headers::info(parts)?,
        location: parts.find(LocationInfo::CONTENT_TYPE).filter(is_report).map(<[u8]>::to_vec),
        resource_priority: headers::resource_priority(request),
        regroup: parts.get()?.map(Box::new),
    })
}
