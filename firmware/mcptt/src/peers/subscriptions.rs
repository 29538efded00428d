//! Subscriptions across gateways: to a call's roster (10.1.3.3, 10.1.3.4.3, 10.1.3.5.3), and a peer's to a group's
//! affiliations (9.2.2.3.4, 9.2.2.3.9).

use std::collections::BTreeMap;
use std::time::Duration;

use bodies::info::RequestType;
use bodies::{AliasPresence, Builder, ConferenceInfo, McpttInfo, Presence, SimpleFilter};
use sip::{Endpoint, Method, Request, Response, SubscriptionCause, SubscriptionId, Uri};

use super::links::{Links, unreachable};
use super::trust::require_own;
use super::{Role, peers_refusal};
use crate::boundary::{Notice, RoleDialogId, RoleSubscriptionId, ToControlling, ToParticipating, Topic};
use crate::config::Service;
use crate::context::{Context, session_of};
use crate::directory::PeerIndex;
use crate::headers;
use crate::id::Id;
use crate::names::Reader;
use crate::refusal::Refusal;
use crate::warning::Warning;

const GRANTED: Duration = Duration::from_secs(3600);

/// Each entry holds a SIP subscription, and so is bounded with those.
#[derive(Default)]
pub(crate) struct PeerSubscriptions {
    ours: BTreeMap<SubscriptionId, Held>,
    theirs: BTreeMap<RoleSubscriptionId, Served>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Subscriber {
    Handset(RoleSubscriptionId),
    /// A focus here, for the part of its call that is behind this dialog.
    Focus(RoleDialogId),
}

struct Held {
    peer: PeerIndex,
    subscriber: Subscriber,
    notified: bool,
    is_to_aliases: bool,
}

struct Served {
    peer: PeerIndex,
    subscription: SubscriptionId,
    notices: u32,
    /// The one user whose affiliation is wanted.
    only: Option<Id>,
}

/// The subscriptions, with what serving them needs.
pub(crate) struct SubscriptionsCx<'a, 'cx> {
    cx: &'a mut Context<'cx>,
    sip: &'a mut Endpoint,
    links: &'a Links,
    subscriptions: &'a mut PeerSubscriptions,
}

impl PeerSubscriptions {
    pub(super) fn serve<'a, 'cx>(
        &'a mut self,
        cx: &'a mut Context<'cx>,
        sip: &'a mut Endpoint,
        links: &'a Links,
    ) -> SubscriptionsCx<'a, 'cx> {
        SubscriptionsCx { cx, sip, links, subscriptions: self }
    }

    pub(crate) fn has(&self, id: SubscriptionId) -> bool {
        self.ours.contains_key(&id) || self.theirs.values().any(|served| served.subscription == id)
    }

    pub(super) fn count_to_one_user(&self) -> usize {
        self.theirs.values().filter(|served| served.only.is_some()).count()
    }

    /// Whether a handset's subscription has been passed on to a peer.
    pub(crate) fn relays(&self, role_subscription: RoleSubscriptionId) -> bool {
        self.ours.values().any(|held| held.subscriber == Subscriber::Handset(role_subscription))
    }

    pub(crate) fn peer_served(&self, role_subscription: RoleSubscriptionId) -> Option<PeerIndex> {
        Some(self.theirs.get(&role_subscription)?.peer)
    }

    pub(crate) fn serves(&self, role_subscription: RoleSubscriptionId) -> bool {
        self.theirs.contains_key(&role_subscription)
    }
}

/// Completes a SUBSCRIBE. With no topic it is to a roster.
pub(super) fn asking_for(topic: Option<&Topic>, user: &Id, request: Request) -> Request {
    let (event, accept, group) = match topic {
        Some(Topic::GroupData { group } | Topic::Affiliation { group } | Topic::Aliases { of: group }) => {
            ("presence", "application/pidf+xml", Some(group))
        }
        _ => ("conference", "application/conference-info+xml", None),
    };
    let info = McpttInfo {
        request_uri: group.map(Id::to_string),
        request_type: matches!(topic, Some(Topic::Aliases { .. }))
            .then_some(RequestType::FunctionalAliasStatusDetermination),
        calling_user_id: Some(user.to_string()),
        ..McpttInfo::default()
    };
    let mut parts = Builder::new().with(&info);
    if matches!(topic, Some(Topic::Affiliation { .. })) {
        parts = parts.with(&SimpleFilter { tuple_id: Some(user.to_string()), includes: Vec::new() });
    }
    headers::with_parts(request.with("Event", event).with("Expires", u32::MAX).with("Accept", accept), parts)
}

impl SubscriptionsCx<'_, '_> {
    /// `uri` is the session, if the topic is its roster.
    pub(crate) fn subscribe_for_handset(
        &mut self,
        role_subscription: RoleSubscriptionId,
        user: Id,
        topic: &Topic,
        (peer, uri): (PeerIndex, Option<Uri>),
    ) {
        if let Err(refusal) = self.subscribe(peer, uri, user, Some(topic), Subscriber::Handset(role_subscription)) {
            self.cx.roles.tell_participating(ToParticipating::EndSubscription(role_subscription, Some(refusal)));
        }
    }

    /// If the link is down, the trunk is about to end.
    pub(super) fn subscribe_far(
        &mut self,
        (peer, uri): (PeerIndex, Option<Uri>),
        group: Id,
        role_dialog: RoleDialogId,
    ) {
        let _ = self.subscribe(peer, uri, group, None, Subscriber::Focus(role_dialog));
    }

    fn subscribe(
        &mut self,
        peer: PeerIndex,
        uri: Option<Uri>,
        user: Id,
        topic: Option<&Topic>,
        subscriber: Subscriber,
    ) -> Result<(), Refusal> {
        let is_to_aliases = matches!(topic, Some(Topic::Aliases { .. }));
        let to = if is_to_aliases { Role::Terminating } else { Role::Controlling };
        self.cx.directory.require_service_with(peer, if is_to_aliases { Service::Aliases } else { Service::Groups })?;
        let from = if matches!(subscriber, Subscriber::Focus(_)) { Role::Controlling } else { Role::Terminating };
        let (flow, request) = self.links.request_to(self.cx.directory, peer, Method::Subscribe, from, to, uri)?;
        let id = self.sip.subscribe(self.cx.now, flow, asking_for(topic, &user, request));
        self.subscriptions.ours.insert(id, Held { peer, subscriber, notified: false, is_to_aliases });
        Ok(())
    }

    pub(crate) fn unsubscribe_handset(&mut self, role_subscription: RoleSubscriptionId) {
        self.unsubscribe(Subscriber::Handset(role_subscription));
    }

    fn unsubscribe(&mut self, subscriber: Subscriber) {
        if let Some((id, _)) = self.subscriptions.ours.extract_if(.., |_, held| held.subscriber == subscriber).next() {
            self.sip.end_subscription(self.cx.now, id, "noresource");
        }
    }

    pub(super) fn unsubscribe_far(&mut self, role_dialog: RoleDialogId) {
        self.unsubscribe(Subscriber::Focus(role_dialog));
    }

    pub(super) fn notified(&mut self, subscription: SubscriptionId, request: &Request) {
        let Some(held) = self.subscriptions.ours.get_mut(&subscription) else { return };
        let Ok(parts) = headers::parts(request) else { return };
        let notice = match (parts.get::<ConferenceInfo>(), parts.get::<Presence>()) {
            _ if held.is_to_aliases => match parts.get::<AliasPresence>() {
                Ok(Some(aliases)) => Notice::Aliases(aliases),
                _ => return,
            },
            (Ok(Some(roster)), _) => Notice::Conference(Box::new(headers::info(&parts).unwrap_or_default()), roster),
            (_, Ok(Some(data))) => Notice::GroupData(data),
            _ => return,
        };
        held.notified = true;
        match (held.subscriber, notice) {
            (Subscriber::Handset(role_subscription), notice) => {
                self.cx.roles.tell_participating(ToParticipating::Notify(role_subscription, Box::new(notice)))
            }
            (Subscriber::Focus(role_dialog), Notice::Conference(_, roster)) => {
                self.cx.roles.tell_controlling(ToControlling::FarRoster(role_dialog, roster.users))
            }
            (Subscriber::Focus(_), Notice::GroupData(_) | Notice::Aliases(_)) => {}
        }
    }

    /// Ends the subscriptions to and from a peer that is lost, so that no handset trusts a stale roster.
    pub(super) fn cut_subscriptions(&mut self, peer: PeerIndex) {
        let why = unreachable(self.cx.directory, peer);
        for (id, held) in self.subscriptions.ours.extract_if(.., |_, held| held.peer == peer) {
            self.sip.end_subscription(self.cx.now, id, "noresource");
            if let Subscriber::Handset(role_subscription) = held.subscriber {
                let refusal = (!held.notified).then(|| why.clone());
                self.cx.roles.tell_participating(ToParticipating::EndSubscription(role_subscription, refusal));
            }
        }
        for (role_subscription, served) in self.subscriptions.theirs.extract_if(.., |_, served| served.peer == peer) {
            self.sip.end_subscription(self.cx.now, served.subscription, "noresource");
            self.cx.roles.tell_controlling(ToControlling::Unsubscribe(role_subscription));
        }
    }

    pub(super) fn ended(&mut self, id: SubscriptionId, cause: &SubscriptionCause) {
        if let Some((role_subscription, _)) =
            self.subscriptions.theirs.extract_if(.., |_, served| served.subscription == id).next()
        {
            self.cx.roles.tell_controlling(ToControlling::Unsubscribe(role_subscription));
            return;
        }
        let Some(Held { peer, subscriber, notified, .. }) = self.subscriptions.ours.remove(&id) else { return };
        if let Subscriber::Handset(role_subscription) = subscriber {
            let refusal = (!notified).then(|| match cause {
                SubscriptionCause::Refused(response) => peers_refusal(self.cx.directory, peer, response),
                _ => unreachable(self.cx.directory, peer),
            });
            self.cx.roles.tell_participating(ToParticipating::EndSubscription(role_subscription, refusal));
        }
    }

    pub(super) fn handle_subscribe(
        &mut self,
        subscription: SubscriptionId,
        peer: PeerIndex,
        request: &Request,
    ) -> Result<(), Refusal> {
        let parts = headers::parts(request)?;
        let info = headers::info(&parts)?;
        let user = info.calling_user_id.or(info.calling_group_id);
        require_own(self.cx.directory, peer, user.as_ref())?;
        let filter = parts.get::<SimpleFilter>()?.unwrap_or_default();
        let only = filter.tuple_id.map(Id::new);
        let is_own_status = filter.includes.is_empty() && only == Some(Id::or_empty(user.as_ref()));
        let topic = match (headers::event(request).as_str(), session_of(request.uri())) {
            ("conference", Some(session)) => Topic::Conference { session: session.to_owned() },
            ("conference", None) => {
                return Err(Refusal::new(404, "10.1.3.4.1", "the Request-URI is no session identity")
                    .warning(Warning::NO_SUCH_CALL));
            }
            ("presence", _) if info.request_type == Some(RequestType::FunctionalAliasStatusDetermination) => {
                Topic::Aliases { of: Id::or_empty(info.request_uri.as_ref()) }
            }
            ("presence", _) if is_own_status => Topic::Affiliation { group: Id::or_empty(info.request_uri.as_ref()) },
            ("presence", _) => Topic::GroupData { group: Id::or_empty(info.request_uri.as_ref()) },
            _ => return Err(headers::bad_event("RFC 6665 4.2.1").header("Allow-Events", "presence, conference")),
        };
        let service = if let Topic::Aliases { .. } = topic { Service::Aliases } else { Service::Groups };
        self.cx.directory.require_service_from(peer, service)?;
        let role_subscription = RoleSubscriptionId(self.cx.ids.serial());
        self.subscriptions.theirs.insert(role_subscription, Served { peer, subscription, notices: 0, only });
        self.cx.roles.tell_controlling(ToControlling::Subscribe {
            role_subscription,
            user: Id::or_empty(user.as_ref()),
            topic,
        });
        Ok(())
    }

    pub(crate) fn notify_peer(&mut self, role_subscription: RoleSubscriptionId, mut notice: Notice) {
        let Some(served) = self.subscriptions.theirs.get_mut(&role_subscription) else { return };
        served.notices += 1;
        if served.notices == 1 {
            self.sip.accept_subscription(self.cx.now, served.subscription, GRANTED, Response::new(200));
        }
        if let (Notice::GroupData(document), Some(only)) = (&mut notice, &served.only) {
            document.tuples.retain(|tuple| only.is_named_by(&tuple.id));
        }
        self.sip.notify(
            self.cx.now,
            served.subscription,
            headers::notice(
                self.cx,
                Reader::Peer,
                &self.cx.directory.config.controlling_identity,
                notice,
                served.notices,
            ),
        );
    }

    pub(crate) fn end_peers_subscription(&mut self, role_subscription: RoleSubscriptionId, refusal: Option<Refusal>) {
        let Some(served) = self.subscriptions.theirs.remove(&role_subscription) else { return };
        match refusal {
            Some(refusal) => self.sip.reject_subscription(
                self.cx.now,
                served.subscription,
                headers::refusal(self.cx.directory, &refusal),
            ),
            None => self.sip.end_subscription(self.cx.now, served.subscription, "noresource"),
        }
    }
}
