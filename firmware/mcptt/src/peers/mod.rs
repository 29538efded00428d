//! Carries the role boundary to other gateways.
//!
//! A message for a user or a group in a peer's domain becomes SIP here, and a peer's SIP becomes the same messages that
//! the local roles exchange in memory. No procedure is repeated: this module translates, and checks only who is asking.
//! Trunks, affiliations, subscriptions and MESSAGEs each have a table, and a view that reaches little else.

mod affiliation;
mod aliases;
mod condition;
mod ending;
mod inbound;
mod link_changes;
mod links;
mod listening;
mod media_check;
mod messages;
mod modes;
mod participant;
mod probe;
mod probing;
mod relay;
mod relay_floor;
mod rights;
mod services;
mod short_messages;
mod subscriptions;
mod trunk;
mod trust;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

use bodies::{Body, LocationInfo, McpttInfo, Parts, ResourceLists};
use sip::{Endpoint, Request, Response};

use self::affiliation::{Affiliations, AffiliationsCx};
use self::aliases::{AliasesCx, PeerAliases};
use self::links::{Links, unreachable};
use self::messages::{Exchanges, MessagesCx};
pub(crate) use self::probe::Question;
pub(crate) use self::relay_floor::{describe_fault, describe_recovery};
pub(crate) use self::short_messages::peer_asking;
use self::subscriptions::{PeerSubscriptions, SubscriptionsCx};
use self::trunk::{Trunks, TrunksCx};
pub(crate) use self::trust::{is_for_a_server, listed_peer_on, require_own};
use crate::boundary::{ClientId, Content, Party};
use crate::config::Config;
use crate::context::Context;
use crate::directory::{Directory, PeerIndex};
use crate::headers;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::warning::Warning;

pub(crate) struct Peers {
    links: Links,
    pub(crate) trunks: Trunks,
    affiliations: Affiliations,
    pub(crate) aliases: PeerAliases,
    pub(crate) subscriptions: PeerSubscriptions,
    pub(crate) exchanges: Exchanges,
}

/// The function that a request is for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Controlling,
    Terminating,
}

/// All of the peers' tables, for what concerns more than one: a SIP event, or a link that comes or goes.
pub(crate) struct PeersCx<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    sip: &'a mut Endpoint,
    state: &'a mut Peers,
}

impl Peers {
    pub(crate) fn new(config: &Config, now: Instant) -> Self {
        let (trunks, affiliations, subscriptions, exchanges) = Default::default();
        Self {
            links: Links::new(&config.peers, now),
            aliases: PeerAliases::default(),
            trunks,
            affiliations,
            subscriptions,
            exchanges,
        }
    }

    pub(crate) fn serve<'a, 'cx>(&'a mut self, cx: &'a mut Context<'cx>, sip: &'a mut Endpoint) -> PeersCx<'a, 'cx> {
        PeersCx { cx, sip, state: self }
    }
}

impl<'cx> PeersCx<'_, 'cx> {
    pub(crate) fn trunks(&mut self) -> TrunksCx<'_, 'cx> {
        let Peers { links, trunks, affiliations, subscriptions, .. } = self.state;
        TrunksCx { cx: self.cx, sip: self.sip, links, trunks, affiliations, subscriptions }
    }

    pub(crate) fn affiliations(&mut self) -> AffiliationsCx<'_, 'cx> {
        self.state.affiliations.serve(self.cx, self.sip, &self.state.links)
    }

    pub(crate) fn aliases(&mut self) -> AliasesCx<'_, 'cx> {
        AliasesCx { cx: self.cx, sip: self.sip, links: &self.state.links, aliases: &mut self.state.aliases }
    }

    pub(crate) fn subscriptions(&mut self) -> SubscriptionsCx<'_, 'cx> {
        self.state.subscriptions.serve(self.cx, self.sip, &self.state.links)
    }

    pub(crate) fn messages(&mut self) -> MessagesCx<'_, 'cx> {
        let Peers { links, exchanges, affiliations, .. } = self.state;
        MessagesCx { cx: self.cx, sip: self.sip, links, exchanges, affiliations }
    }
}

/// Records the refusal of a peer's request, and makes its response.
fn refuse(cx: &mut Context, request: &Request, refusal: &Refusal) -> Response {
    cx.journal.refused(cx.now, request.from_address().uri.as_str(), request.method().as_str(), refusal);
    headers::refusal(cx.directory, refusal)
}

/// A peer's failure response, with all that is passed on of it.
fn peers_refusal(directory: &Directory, peer: PeerIndex, response: &Response) -> Refusal {
    if response.is_local() {
        return unreachable(directory, peer);
    }
    let parts = headers::parts(response).unwrap_or_default();
    let listed = response.header("P-Refused-URI-List").and_then(|_| parts.get::<ResourceLists>().ok().flatten());
    let status = response.status();
    let said = response.warning().unwrap_or_else(|| response.reason().to_owned());
    let (own, peer, warning) = (&directory.config, directory.peer(peer), headers::first_warning(response));
    // To an INVITE the same warning has other meanings too.
    let is_to_message = || response.header("CSeq").is_some_and(|it| it.ends_with("MESSAGE"));
    let cause = match warning {
        _ if trust::is_refusal_of_stranger(response) => condition::not_listed(own, peer),
        Some(Warning::FOCUS_ASSIGNED) if is_to_message() => condition::no_aid(own, peer),
        _ => format!("{} answered {status}: {said}", peer.domain),
    };
    Refusal {
        warning,
        info: parts.get::<McpttInfo>().ok().flatten().map(Box::new),
        members: listed.unwrap_or_default().uris,
        ..Refusal::new(if matches!(status, 300..=399 | 401 | 407 | 503) { 480 } else { status }, "6.3.2.1.5", cause)
    }
}

/// A peer invites and affiliates by user, so all of a user's handsets there are one client here.
pub(crate) fn guest_client(user: &Id) -> ClientId {
    let mut hasher = DefaultHasher::new();
    user.canonical().hash(&mut hasher);
    ClientId::guest(hasher.finish())
}

/// One of our users at another vehicle, in an agency's group. The user may be in it at a third vehicle too.
fn vehicle_client(vehicle: PeerIndex, user: &Id) -> ClientId {
    let mut hasher = DefaultHasher::new();
    (vehicle.0, user.canonical()).hash(&mut hasher);
    ClientId::guest(hasher.finish())
}

/// The user that a peer's request is made for, and the group that it names.
fn guest_party(directory: &Directory, peer: PeerIndex, info: &McpttInfo) -> Party {
    let user = Id::or_empty(info.calling_user_id.as_ref());
    let group = Id::or_empty(info.associated_group_id.as_ref().or(info.request_uri.as_ref()));
    Party {
        client: if directory.passes_on(peer, &group) { vehicle_client(peer, &user) } else { guest_client(&user) },
        label: crate::journal::shortened(info.client_id.as_deref().unwrap_or(user.as_str())),
        user,
        group,
    }
}

/// What a peer's request carries. `<MKFC-GKTPs>` is not read, and so never passed on.
fn content_of(request: &Request, parts: &Parts) -> Result<Content, Refusal> {
    let is_report = |text: &&[u8]| matches!(LocationInfo::parse(text), Ok(LocationInfo::Report(_)));
    let mut info = headers::info(parts)?;
    if request.method() == sip::Method::Invite {
        info.redirection.iter_mut().for_each(|it| it.replaces = None);
        crate::redirection::read_replaces(request, &mut info);
    } else if info.request_type == Some(bodies::info::RequestType::ForwardPrivateCall) {
        // 6.3.2.6 names no calling user, and the peer must answer for whoever forwards.
        let by = info.redirection.as_ref().and_then(|it| it.forwarding.by.clone());
        info.calling_user_id = by.or(info.calling_user_id);
    }
    Ok(Content {
        info,
        listed: Vec::new(),
        location: parts.find(LocationInfo::CONTENT_TYPE).filter(is_report).map(<[u8]>::to_vec),
        resource_priority: headers::resource_priority(request),
        regroup: parts.get()?.map(Box::new),
    })
}
