//! Peers' subscriptions: to one user's standing with an alias (9A.2.2.3.4, 9A.2.2.3.5), to all of its holders
//! (9A.2.2.3.7, 9A.2.2.3.8), and to a user's aliases (9A.2.2.2.4).

use std::time::Duration;

use bodies::alias::{Alias, Status};
use bodies::{AliasHolders, AliasPresence, Builder, SimpleFilter};
use sip::{Method, Request, Response, SubscriptionId};

use super::lookups::Waiter;
use super::{AliasesCx, MOST_KEPT, PeerAliases, require_expires, too_many};
use crate::boundary::{AliasRequest, AliasTopic};
use crate::config::Service;
use crate::directory::PeerIndex;
use crate::headers;
use crate::id::Id;
use crate::peers::trust::require_own;
use crate::refusal::{Refusal, require};

/// As many users as surely fit in one SIP message.
pub(super) const MOST_LISTED: usize = 200;
/// An activation does not expire, which TS 24.379 writes as this many seconds.
const FOREVER: Duration = Duration::from_secs(u32::MAX as u64);
/// A subscriber that has gone without a word holds its place no longer than this.
const GRANTED: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Watcher {
    pub(super) peer: PeerIndex,
    topic: AliasTopic,
    /// The users, or the aliases, that it was last told of.
    told: Option<Vec<Id>>,
}

impl PeerAliases {
    pub(crate) fn watchers(&self) -> impl Iterator<Item = (SubscriptionId, &AliasTopic)> {
        self.watchers.iter().map(|(&id, watcher)| (id, &watcher.topic))
    }
}

impl AliasesCx<'_, '_> {
    pub(in crate::peers) fn handle_subscribe(
        &mut self,
        id: SubscriptionId,
        peer: PeerIndex,
        request: &Request,
    ) -> Result<(), Refusal> {
        let (directory, parts) = (self.cx.directory, headers::parts(request)?);
        directory.require_service_from(peer, Service::Aliases)?;
        let info = headers::info(&parts)?;
        let subject = Id::or_empty(info.request_uri.as_ref());
        let filter = parts.get::<SimpleFilter>()?.and_then(|filter| filter.tuple_id).map(Id::new);
        let only = filter.filter(|tuple| *tuple != subject);
        let topic = if let Some(user) = directory.site_user_id(&subject) {
            // The subscriber's own server has checked its right.
            require_own(directory, peer, info.calling_user_id.as_ref())?;
            AliasTopic::OfUser(user.clone())
        } else {
            let clause = if only.is_some() { "9A.2.2.3.4" } else { "9A.2.2.3.7" };
            require_expires(request, clause)?;
            let is_passed_on = directory.owner_of_alias(&subject).is_some_and(|owner| peer.leads_on_to(owner));
            require(is_passed_on || directory.find_alias(&subject).is_some(), || {
                Refusal::new(403, clause, format!("there is no alias or user {subject}")).setting("alias.id")
            })?;
            require_own(directory, peer, only.as_ref().map(Id::to_string).as_ref())?;
            if is_passed_on && only.is_none() {
                self.look_up(subject, Waiter::Vehicle(id));
                return Ok(());
            }
            AliasTopic::Holders { alias: subject, only }
        };
        if request.expires() != Some(0) && matches!(topic, AliasTopic::Holders { only: Some(_), .. }) {
            // The peer has lost the last one, or has given it up unheard.
            self.end_watchers(|watcher| watcher.peer == peer && watcher.topic == topic);
        }
        require(self.aliases.watchers.len() < 2 * MOST_KEPT, || too_many("9A.2.2.3.4"))?;
        self.aliases.watchers.insert(id, Watcher { peer, topic: topic.clone(), told: None });
        self.sip.accept_subscription(self.cx.now, id, GRANTED, Response::new(200));
        self.cx.roles.tell_controlling(AliasRequest::Watched(id, topic).into());
        Ok(())
    }

    /// Sends a NOTIFY if `state` is news, or answers a PUBLISH. A peer that is out of reach is told when it is back.
    pub(crate) fn tell_watcher(&mut self, id: SubscriptionId, mut state: Vec<Id>, p_id: Option<&str>) {
        let Some(watcher) = self.aliases.watchers.get_mut(&id) else { return };
        state.truncate(MOST_LISTED);
        if self.links.is_down(watcher.peer) || (watcher.told.as_ref() == Some(&state) && p_id.is_none()) {
            return;
        }
        watcher.told = Some(state.clone());
        match watcher.topic.clone() {
            AliasTopic::Holders { alias, only } => self.notify_holders(id, &alias, only.as_ref(), &state, p_id),
            AliasTopic::OfUser(user) => {
                let active = |alias: &Id| Alias { id: alias.to_string(), status: Some(Status::Activated) };
                let document = AliasPresence {
                    entity: user.to_string(),
                    tuple_id: user.to_string(),
                    aliases: state.iter().map(active).collect(),
                    ..AliasPresence::default()
                };
                self.notify(id, Builder::new().with(&document));
            }
        }
    }

    /// A peer that has lost a subscription says so only when it is sent a NOTIFY.
    pub(super) fn tell_watchers_again(&mut self, peer: PeerIndex) {
        for (&id, watcher) in self.aliases.watchers.iter_mut().filter(|(_, watcher)| watcher.peer == peer) {
            watcher.told = None;
            self.cx.roles.tell_controlling(AliasRequest::Watched(id, watcher.topic.clone()).into());
        }
    }

    pub(super) fn notify_holders(
        &mut self,
        id: SubscriptionId,
        alias: &Id,
        only: Option<&Id>,
        holders: &[Id],
        p_id: Option<&str>,
    ) {
        let mut document = AliasHolders::new(alias.as_str(), holders.iter().map(Id::to_string).collect());
        (document.about, document.p_id) = (only.map(Id::to_string), p_id.map(str::to_owned));
        document.expires = Some(self.cx.clock.at(self.cx.now) + FOREVER);
        self.notify(id, Builder::new().with(&document));
    }

    fn notify(&mut self, id: SubscriptionId, body: Builder) {
        self.sip.notify(self.cx.now, id, headers::with_parts(Request::in_dialog(Method::Notify), body));
    }

    pub(super) fn end_watchers(&mut self, is_over: impl Fn(&Watcher) -> bool) {
        for (id, _) in self.aliases.watchers.extract_if(.., |_, watcher| is_over(watcher)) {
            self.sip.end_subscription(self.cx.now, id, "deactivated");
        }
    }
}
