//! Following a user's affiliation at the peer that owns the group (9.2.2.2.7), which may end it unasked.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bodies::Presence;
use sip::{Method, Request, SubscriptionId};

use super::AffiliationsCx;
use crate::boundary::Topic;
use crate::directory::PeerIndex;
use crate::headers;
use crate::id::Id;
use crate::peers::Role;
use crate::peers::subscriptions::asking_for;

/// A peer that ends a subscription sooner does not serve it, and would end the next too.
const SERVED: Duration = Duration::from_secs(10);

/// Each entry holds a SIP subscription, and so is bounded with those.
#[derive(Default)]
pub(in crate::peers) struct Watches {
    all: BTreeMap<SubscriptionId, Watch>,
    by_user_and_group: BTreeMap<(Id, Id), SubscriptionId>,
}

struct Watch {
    peer: PeerIndex,
    user_and_group: (Id, Id),
    since: Instant,
    /// As of the last NOTIFY, or else of the PUBLISH.
    is_affiliated: bool,
}

impl Watches {
    pub(in crate::peers) fn has(&self, id: SubscriptionId) -> bool {
        self.all.contains_key(&id)
    }

    pub(in crate::peers) fn count(&self) -> usize {
        self.all.len()
    }
}

impl AffiliationsCx<'_, '_> {
    pub(super) fn watch(&mut self, peer: PeerIndex, key @ (user, group): &(Id, Id)) {
        let watches = &mut self.affiliations.watches;
        let (from, to) = (Role::Terminating, Role::Controlling);
        if !watches.by_user_and_group.contains_key(key)
            && let Ok((flow, request)) =
                self.links.request_to(self.cx.directory, peer, Method::Subscribe, from, to, None)
        {
            let request = asking_for(Some(&Topic::Affiliation { group: group.clone() }), user, request);
            let id = self.sip.subscribe(self.cx.now, flow, request);
            watches
                .all
                .insert(id, Watch { peer, user_and_group: key.clone(), since: self.cx.now, is_affiliated: true });
            watches.by_user_and_group.insert(key.clone(), id);
        }
    }

    pub(super) fn stop_watching(&mut self, key: &(Id, Id)) {
        if let Some(id) = self.affiliations.watches.by_user_and_group.remove(key) {
            self.affiliations.watches.all.remove(&id);
            self.sip.end_subscription(self.cx.now, id, "noresource");
        }
    }

    pub(in crate::peers) fn stop_watching_at(&mut self, peer: PeerIndex) {
        let at_peer = self.affiliations.watches.all.values().filter(|watch| watch.peer == peer);
        let keys: Vec<_> = at_peer.map(|watch| watch.user_and_group.clone()).collect();
        keys.iter().for_each(|key| self.stop_watching(key));
    }

    /// An affiliation that has gone is asked for again. A refusal then tells the handset, and gives `why` the cause.
    pub(in crate::peers) fn status_notified(&mut self, id: SubscriptionId, request: &Request) {
        let Some(watch) = self.affiliations.watches.all.get_mut(&id) else { return };
        let Ok(Ok(Some(status))) = headers::parts(request).map(|parts| parts.get::<Presence>()) else { return };
        let (user, group) = watch.user_and_group.clone();
        let is_listed = status.tuples.iter().any(|it| user.is_named_by(&it.id) && !it.affiliations.is_empty());
        let has_gone = std::mem::replace(&mut watch.is_affiliated, is_listed) && !is_listed;
        if has_gone {
            self.ask_again((user, group));
        }
    }

    /// A peer may end the subscription as it ends the affiliation, and say nothing else.
    pub(in crate::peers) fn watch_ended(&mut self, id: SubscriptionId) {
        let Some(watch) = self.affiliations.watches.all.remove(&id) else { return };
        self.affiliations.watches.by_user_and_group.remove(&watch.user_and_group);
        if self.cx.now >= watch.since + SERVED {
            self.ask_again(watch.user_and_group);
        }
    }

    fn ask_again(&mut self, key: (Id, Id)) {
        if self.affiliations.wanted.get(&key).is_some_and(|clients| !clients.is_empty()) {
            self.send_publication(key.0, key.1);
        }
    }
}
