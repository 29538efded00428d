//! MESSAGE to and from peers: notifications, requests between users, and regrouping.

use std::collections::BTreeMap;

use bodies::info::RequestType;
use bodies::{Builder, McpttInfo, Regroup, ResourceLists};
use sip::{Endpoint, Method, Request, RequestId, Response, TransactionId};

use super::affiliation::{Affiliations, AffiliationsCx};
use super::links::{Links, unreachable};
use super::rights::Counterpart;
use super::trust::{place_at_peer, require_own, require_own_origin, without_peers_users};
use super::{Role, content_of, guest_party, peers_refusal};
use crate::adhoc::Step;
use crate::alerts::Place;
use crate::boundary::{
    AliasBinding, AliasRequest, Content, Delivery, ExchangeId, GroupMessage, Lane, Party, PrivateMessage,
    ToControlling, ToParticipating,
};
use crate::config::{MutualAid, Service};
use crate::context::Context;
use crate::directory::PeerIndex;
use crate::headers;
use crate::id::Id;
use crate::journal::Level;
use crate::names::Reader;
use crate::participating::is_about_private_call;
use crate::refusal::{Refusal, require};
use crate::status::{AlertKind, EventKind};
use crate::warning::Warning;

/// Each entry holds a SIP transaction, and so is bounded with those.
#[derive(Default)]
pub(crate) struct Exchanges {
    /// Our MESSAGEs that await a response.
    sent: BTreeMap<RequestId, Sent>,
    /// Peers' MESSAGEs that await an outcome.
    received: BTreeMap<ExchangeId, (TransactionId, PeerIndex)>,
}

/// The MESSAGEs under way. An alert affiliates its sender.
pub(crate) struct MessagesCx<'a, 'cx> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) sip: &'a mut Endpoint,
    pub(super) links: &'a mut Links,
    pub(super) exchanges: &'a mut Exchanges,
    pub(super) affiliations: &'a mut Affiliations,
}

enum Sent {
    Message(PeerIndex, ExchangeId, Reply),
    /// The operator's, or one that its sender has been told failed. If it arrives, it affiliates the user there.
    Unawaited {
        user: Id,
        group: Id,
    },
    /// A regroup that its sender has been told failed. If it arrives after all, it may undo its own removal, so that is sent again.
    GivenUpRegroup(PeerIndex),
}

/// Who waits for the outcome of a MESSAGE.
enum Reply {
    /// A handset. An emergency notification that succeeds affiliates it.
    Handset(Option<Box<Party>>),
    Delivery,
    Constituents,
}

impl Exchanges {
    pub(super) fn awaits(&self, id: RequestId) -> bool {
        self.sent.contains_key(&id)
    }

    pub(super) fn peer_asked(&self, id: RequestId) -> Option<PeerIndex> {
        if let Sent::Message(peer, ..) = self.sent.get(&id)? { Some(*peer) } else { None }
    }

    pub(crate) fn is_from_peer(&self, exchange: ExchangeId) -> bool {
        self.received.contains_key(&exchange)
    }

    pub(crate) fn is_from_vehicle(&self, exchange: ExchangeId) -> bool {
        self.received.get(&exchange).is_some_and(|(_, peer)| peer.vehicle().is_some())
    }
}

impl<'cx> MessagesCx<'_, 'cx> {
    fn affiliations(&mut self) -> AffiliationsCx<'_, 'cx> {
        self.affiliations.serve(self.cx, self.sip, self.links)
    }

    pub(crate) fn send_group_message(&mut self, exchange: ExchangeId, message: GroupMessage) {
        let GroupMessage { party, target, mut content, .. } = message;
        let Some(peer) = self.cx.directory.peer_of(&party.group) else { return };
        let user = self.cx.directory.profile_of(&party.user).filter(|_| target.is_none());
        let checked = user.map(|user| Counterpart::Group(party.group.clone()).require_may_notify(user, &content.info));
        if let Some(refused @ Err(_)) = checked {
            return self.cx.roles.tell_participating(ToParticipating::Outcome(exchange, refused));
        }
        if user.is_some() && content.info.alert_ind == Some(true) {
            let alert =
                Content { info: McpttInfo { alert_ind: Some(true), ..Default::default() }, ..Content::default() };
            self.cx.note_far_call_for_help(&party.user, &Place::Group(party.group.clone()), &alert);
        }
        let cancels_own = content.info.alert_ind == Some(false) && content.info.originated_by.is_none();
        if user.is_some() && cancels_own && self.cx.cancel_emergency_alert(&party.user, None, &party.user) {
            let text = format!("{} cancels the alert of a private call", party.user);
            self.cx.record_about(Level::Warn, EventKind::AlertCancelled, &party.user, None, text);
        }
        // A location goes with an alert and with nothing else.
        content.location.take_if(|_| content.info.alert_ind != Some(true));
        content.info.client_id.get_or_insert_with(|| party.label.clone());
        let reply = Reply::Handset(
            (target.is_none() && content.info.adhoc_alert_ind.is_none() && !party.group.is_adhoc_group())
                .then(|| Box::new(party)),
        );
        let list = target.map(|target| ResourceLists { uris: vec![target.to_string()] }.to_recipient_list());
        let parts = list.into_iter().fold(Builder::new(), Builder::with_part);
        self.send_message(peer, [Role::Terminating, Role::Controlling], parts, &content, Some((exchange, reply)));
    }

    /// The operator's all-clear in a peer's group, where it can be given only in the name of a user of ours. Returns
    /// false if the peer cannot be reached.
    pub(crate) fn cancel_at_peer(&mut self, group: &Id, user: &Id, kind: AlertKind) -> bool {
        let (Some(peer), Some(user)) = (self.cx.directory.peer_of(group), self.cx.directory.site_user_id(user)) else {
            return true;
        };
        let cancellation = match kind {
            AlertKind::Alert => McpttInfo { alert_ind: Some(false), ..McpttInfo::default() },
            AlertKind::Emergency => McpttInfo { emergency_ind: Some(false), ..McpttInfo::default() },
            // No MESSAGE ends imminent peril.
            AlertKind::ImminentPeril | AlertKind::StuckButton => return true,
        };
        let info = McpttInfo {
            request_uri: Some(group.to_string()),
            calling_user_id: Some(user.to_string()),
            client_id: Some(user.to_string()),
            ..cancellation
        };
        let (from, to) = (Role::Terminating, Role::Controlling);
        let Ok((flow, request)) = self.links.request_to(self.cx.directory, peer, Method::Message, from, to, None)
        else {
            return false;
        };
        let request = headers::with_content(request, Builder::new(), &Content { info, ..Content::default() });
        let id = self.sip.request(self.cx.now, flow, request);
        self.exchanges.sent.insert(id, Sent::Unawaited { user: user.clone(), group: group.clone() });
        true
    }

    pub(crate) fn send_regroup_request(&mut self, exchange: ExchangeId, content: &Content) {
        let Some(peer) = content.regroup.as_ref().and_then(|regroup| self.cx.directory.peer_of(&Id::new(&regroup.uri)))
        else {
            return;
        };
        self.send_message(
            peer,
            [Role::Terminating, Role::Controlling],
            Builder::new(),
            content,
            Some((exchange, Reply::Handset(None))),
        );
    }

    pub(crate) fn send_to_constituents(&mut self, exchange: ExchangeId, domain: &str, content: &Content) {
        let Some(peer) = self.cx.directory.peer_in(domain) else { return };
        self.send_message(
            peer,
            [Role::Controlling, Role::Controlling],
            Builder::new(),
            content,
            Some((exchange, Reply::Constituents)),
        );
    }

    /// 9A.4.2.2.2.
    pub(crate) fn send_binding(&mut self, peer: PeerIndex, binding: &AliasBinding, exchange: Option<ExchangeId>) {
        let AliasBinding { user, alias, groups, binds } = binding;
        let info = McpttInfo {
            request_type: Some(RequestType::FunctionalAliasGroupBinding),
            calling_user_id: Some(user.to_string()),
            binding_ind: Some(*binds),
            binding_fa_uri: binds.then(|| alias.to_string()),
            unbinding_fa_uri: (!binds).then(|| alias.to_string()),
            ..McpttInfo::default()
        };
        let list = ResourceLists { uris: groups.iter().map(Id::to_string).collect() };
        let (parts, content) = (Builder::new().with(&list), Content { info, ..Content::default() });
        let reply = exchange.map(|exchange| (exchange, Reply::Handset(None)));
        self.send_message(peer, [Role::Terminating, Role::Controlling], parts, &content, reply);
    }

    pub(crate) fn send_about_search(&mut self, exchange: ExchangeId, peer: PeerIndex, content: &Content) {
        let roles = match Step::of(&content.info) {
            Some(Step::Ask | Step::Stop) => [Role::Controlling, Role::Terminating],
            _ => [Role::Terminating, Role::Controlling],
        };
        self.send_message(peer, roles, Builder::new(), content, Some((exchange, Reply::Delivery)));
    }

    pub(crate) fn relay_alert(&mut self, content: &Content) {
        if let Some(peer) =
            content.info.request_uri.as_ref().and_then(|group| self.cx.directory.peer_of(&Id::new(group)))
        {
            self.send_message(peer, [Role::Controlling, Role::Controlling], Builder::new(), content, None);
        }
    }

    pub(crate) fn deliver_at(&mut self, peer: PeerIndex, delivery: Delivery) {
        let Delivery { user, mut content, exchange, .. } = delivery;
        content.regroup =
            content.regroup.map(|regroup| Box::new(Regroup { users: vec![user.to_string()], ..*regroup }));
        let reply = exchange.map(|exchange| (exchange, Reply::Delivery));
        self.send_message(peer, [Role::Controlling, Role::Terminating], Builder::new(), &content, reply);
    }

    fn send_message(
        &mut self,
        peer: PeerIndex,
        [from, to]: [Role; 2],
        parts: Builder,
        content: &Content,
        reply: Option<(ExchangeId, Reply)>,
    ) {
        let directory = self.cx.directory;
        let allowed = directory.require_service_with(peer, Service::of_message(&content.info));
        match (allowed.and_then(|()| self.links.request_to(directory, peer, Method::Message, from, to, None)), reply) {
            (Ok((flow, request)), reply) => {
                let request = self.cx.with_names(Reader::Peer, request, &content.info);
                let id = self.sip.request(self.cx.now, flow, headers::with_content(request, parts, content));
                if let Some((exchange, reply)) = reply {
                    self.exchanges.sent.insert(id, Sent::Message(peer, exchange, reply));
                    self.links.expect_reply(self.cx.now, peer);
                }
            }
            (Err(refusal), Some((exchange, reply))) => self.pass_outcome(exchange, reply, Err(refusal)),
            (Err(_), None) => {}
        }
    }

    pub(super) fn message_answered(&mut self, id: RequestId, response: &Response) {
        match self.exchanges.sent.remove(&id) {
            Some(Sent::Message(peer, exchange, reply)) => {
                let refusal = (!response.is_success()).then(|| peers_refusal(self.cx.directory, peer, response));
                self.pass_outcome(exchange, reply, refusal.map_or(Ok(()), Err));
            }
            Some(Sent::Unawaited { user, group }) if response.is_success() => {
                self.affiliations().publish_wish(user, group)
            }
            Some(Sent::GivenUpRegroup(peer)) if response.is_success() => self
                .cx
                .roles
                .tell_controlling(ToControlling::RepeatRemovals(self.cx.directory.peer(peer).domain.clone())),
            Some(Sent::Unawaited { .. } | Sent::GivenUpRegroup(_)) | None => {}
        }
    }

    /// Those who wait on a peer that has gone silent are told now, not when their transactions time out.
    pub(super) fn fail_messages(&mut self, peer: PeerIndex) {
        let waiting =
            self.exchanges.sent.extract_if(.., |_, sent| matches!(sent, Sent::Message(to, ..) if *to == peer));
        for (id, sent) in waiting.collect::<Vec<_>>() {
            if let Sent::Message(_, exchange, reply) = sent {
                let given_up = match &reply {
                    Reply::Handset(party) => party.clone().map(|it| Sent::Unawaited { user: it.user, group: it.group }),
                    Reply::Constituents => Some(Sent::GivenUpRegroup(peer)),
                    Reply::Delivery => None,
                };
                self.exchanges.sent.extend(given_up.map(|sent| (id, sent)));
                self.pass_outcome(exchange, reply, Err(unreachable(self.cx.directory, peer)));
            }
        }
    }

    fn pass_outcome(&mut self, exchange: ExchangeId, reply: Reply, outcome: Result<(), Refusal>) {
        match reply {
            Reply::Handset(party) => {
                party
                    .filter(|_| outcome.is_ok())
                    .into_iter()
                    .for_each(|party| self.affiliations().confirm_affiliation(*party));
                self.cx.roles.tell_participating(ToParticipating::Outcome(exchange, outcome));
            }
            Reply::Delivery => self.cx.roles.tell_controlling(ToControlling::Delivered(exchange, outcome)),
            Reply::Constituents => {
                self.cx.roles.tell_controlling(ToControlling::ConstituentsAnswered(exchange, outcome))
            }
        }
    }

    pub(super) fn handle_message(
        &mut self,
        tx: TransactionId,
        peer: PeerIndex,
        role: Role,
        request: &Request,
    ) -> Result<(), Refusal> {
        let directory = self.cx.directory;
        let parts = headers::parts(request)?;
        let content = content_of(request, &parts)?;
        directory.require_service_from(peer, Service::of_message(&content.info))?;
        require(!self.cx.roles.is_congested(Lane::Notices), || {
            Refusal::congested("12.1.3.1", "the gateway is congested")
        })?;
        if Step::of(&content.info).is_some() {
            let (exchange, listed) = (ExchangeId(self.cx.ids.serial()), crate::adhoc::listed(&parts)?);
            self.exchanges.received.insert(exchange, (tx, peer));
            self.cx.roles.tell_controlling(ToControlling::SearchFromPeer(
                exchange,
                peer,
                Box::new(Content { listed, ..content }),
            ));
            return Ok(());
        }
        if role == Role::Terminating {
            if content.regroup.is_none() {
                require_own_origin(self.cx.directory, peer, &content.info, !is_about_private_call(&content.info))?;
                self.note_notification(peer, &content);
            }
            return self.deliver_for_peer(tx, peer, content);
        }
        if is_relayed_alert(&content)
            && content.info.calling_group_id.as_ref().and_then(|group| directory.peer_of(&Id::new(group))) == Some(peer)
            && content.info.request_uri.as_ref().is_some_and(|group| directory.peer_of(&Id::new(group)).is_none())
        {
            self.cx.roles.tell_controlling(ToControlling::AlertRelay(Box::new(content)));
            self.sip.respond(self.cx.now, tx, Response::new(200));
            return Ok(());
        }
        let exchange = ExchangeId(self.cx.ids.serial());
        // The focus of a regroup passes on the name of whoever asked for it.
        if content.regroup.as_ref().is_none_or(|regroup| directory.peer_of(&Id::new(&regroup.uri)).is_none()) {
            require_own(self.cx.directory, peer, content.info.calling_user_id.as_ref())?;
        }
        let (party, features) = (guest_party(directory, peer, &content.info), headers::features(request));
        let targets = Id::all(&parts.get::<ResourceLists>()?.unwrap_or_default().uris);
        let message = match &content.regroup {
            Some(regroup) => {
                require(directory.peer(peer).mutual_aid != MutualAid::None, || {
                    Refusal::new(403, "16.2.4.1", "there is no mutual aid with this peer")
                        .warning(Warning::FOCUS_ASSIGNED)
                        .setting("peer.mutual_aid")
                })?;
                match directory.peer_of(&Id::new(&regroup.uri)) {
                    None => ToControlling::Regroup(exchange, Box::new(content)),
                    Some(owner) if owner == peer => ToControlling::Constituents {
                        exchange,
                        domain: directory.config.domain.clone(),
                        content: Box::new(content),
                    },
                    Some(_) => return Err(Refusal::new(403, "16.2.4.1", "the regroup is another peer's")),
                }
            }
            None if content.info.request_type == Some(RequestType::FunctionalAliasGroupBinding) => {
                AliasRequest::Bind(exchange, AliasBinding::read(party.user, &content.info, targets)?).into()
            }
            None if is_about_private_call(&content.info) => ToControlling::PrivateMessage(
                exchange,
                Box::new(PrivateMessage {
                    features,
                    targets: without_peers_users(self.cx.directory, targets),
                    info: content.info,
                }),
            ),
            None => {
                require(directory.peer_of(&party.group).is_none() || directory.passes_on(peer, &party.group), || {
                    Refusal::new(404, "12.1.3.1", "the group is not this gateway's")
                })?;
                let target = targets
                    .into_iter()
                    .next()
                    .filter(|_| content.info.request_type.is_some() || content.info.response_type.is_some());
                ToControlling::Message(exchange, Box::new(GroupMessage { party, features, target, content }))
            }
        };
        self.exchanges.received.insert(exchange, (tx, peer));
        self.cx.roles.tell_controlling(message);
        Ok(())
    }

    /// 12.1.2.2, 11.1.5.3.2 and 16.2.2.4. A regroup's notification names its users in its own body, and is answered at once.
    fn deliver_for_peer(&mut self, tx: TransactionId, peer: PeerIndex, mut content: Content) -> Result<(), Refusal> {
        let directory = self.cx.directory;
        let listed = content.regroup.as_mut().map(|regroup| std::mem::take(&mut regroup.users));
        let exchange = listed.is_none().then(|| ExchangeId(self.cx.ids.serial()));
        let named = listed
            .filter(|users| !users.is_empty())
            .unwrap_or_else(|| content.info.request_uri.clone().into_iter().collect());
        let served = |id: Id| directory.site_user_id(&id).cloned().or(directory.passes_on(peer, &id).then_some(id));
        let users: Vec<_> = named.iter().map(Id::new).filter_map(served).collect();
        require(!users.is_empty(), || Refusal::new(404, "12.1.2.2", "the MESSAGE is for no user of this gateway"))?;
        for user in users {
            content.info.request_uri = Some(user.to_string());
            let delivery = Delivery { user, client: None, content: content.clone(), exchange };
            self.cx.roles.fan_out(Lane::Notices, ToParticipating::Deliver(Box::new(delivery)));
        }
        match exchange {
            Some(exchange) => drop(self.exchanges.received.insert(exchange, (tx, peer))),
            None => self.sip.respond(self.cx.now, tx, Response::new(200)),
        }
        Ok(())
    }

    /// A receipt does not say whose alert it is about. The notification that goes to every member does.
    fn note_notification(&mut self, peer: PeerIndex, content: &Content) {
        let (directory, info) = (self.cx.directory, &content.info);
        let recipient = Id::or_empty(info.request_uri.as_ref());
        let adhoc_group = info.calling_group_id.as_ref().map(Id::new).filter(Id::is_adhoc_group);
        // Its vehicle tells of its end by a message of the fleet, since a MESSAGE may only withdraw it from one user.
        if let Some((group, slot)) = adhoc_group.zip(peer.vehicle()).filter(|_| info.alert_ind_rcvd.is_none()) {
            self.cx.fleet.note_adhoc_group(&group, slot);
            return self.cx.note_far_call_for_help(
                &Id::or_empty(info.calling_user_id.as_ref()),
                &Place::Group(group),
                content,
            );
        }
        let place = match info.associated_group_id.is_some() || info.calling_group_id.is_some() {
            true => place_at_peer(directory, peer, info),
            false => Some(Place::Private(recipient.to_canonical())),
        };
        let Some(place) = place.filter(|_| directory.find_user(&recipient).is_some()) else { return };
        // The members are told nothing if the group never heard of the emergency.
        if info.emergency_ind_rcvd.is_some() && info.emergency_ind == Some(false) && place.group().is_some() {
            self.cx.cancel_own_urgency(&recipient, AlertKind::Emergency, &place);
        } else if info.alert_ind_rcvd.is_none() && info.emergency_ind_rcvd.is_none() {
            let sender = Id::or_empty(info.calling_user_id.as_ref());
            self.cx.note_far_call_for_help(&sender, &place, content);
            self.cx.note_far_cancellation(&sender, &place, info);
        }
    }

    pub(crate) fn answer_message(&mut self, exchange: ExchangeId, outcome: Result<(), Refusal>) {
        let Some((tx, _)) = self.exchanges.received.remove(&exchange) else { return };
        let response =
            outcome.map_or_else(|refusal| headers::refusal(self.cx.directory, &refusal), |()| Response::new(200));
        self.sip.respond(self.cx.now, tx, response);
    }
}

/// A group passes on an alert or a cancellation. One that comes from a handset names its client.
fn is_relayed_alert(Content { info, regroup, .. }: &Content) -> bool {
    regroup.is_none() && info.client_id.is_none() && (info.alert_ind.is_some() || info.emergency_ind == Some(false))
}
