//! Functional aliases between servers (9A.2.2).
//!
//! | File | This gateway | Clauses |
//! |---|---|---|
//! | `wishes.rs` | serves a user who wants a peer's alias | 9A.2.2.2.6, 9A.2.2.2.7 |
//! | `lookups.rs` | asks who holds a peer's alias | 9A.2.2.2.8 |
//! | `guests.rs` | owns an alias that a peer's user wants | 9A.2.2.3.3 |
//! | `watchers.rs` | tells a peer of an alias, or of a user's aliases | 9A.2.2.3.4 to 9A.2.2.3.8, 9A.2.2.2.4 |
//!
//! To another vehicle of the fleet, the one that has the link stands in for the peer.

mod guests;
mod lookups;
mod watchers;
mod wishes;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use bodies::info::RequestType;
use bodies::{AliasPresence, Body, Builder, McpttInfo, SimpleFilter};
use sip::{Endpoint, Method, Request, RequestId, SubscriptionCause, SubscriptionId};

use self::guests::{Asked, Guest};
use self::lookups::Lookup;
use self::watchers::Watcher;
use self::wishes::Wish;
use super::Role;
use super::links::Links;
use crate::config::Service;
use crate::context::Context;
use crate::directory::{Directory, PeerIndex};
use crate::headers;
use crate::id::Id;
use crate::refusal::Refusal;

/// In each table. Past it a request is refused.
const MOST_KEPT: usize = 4096;

/// The standard answers 403 whether or not the alias could be taken over. A Talkgate ends the Warning so if it could.
const MAY_BE_TAKEN: &str = "it may be taken over";

/// An alias, and a user.
type Holding = (Id, Id);

#[derive(Default)]
pub(crate) struct PeerAliases {
    wishes: BTreeMap<Holding, Wish>,
    /// Each of these two has at most one entry for a wish.
    publications: BTreeMap<RequestId, Holding>,
    followed: BTreeMap<SubscriptionId, Holding>,
    /// The wishes to be published again, the earliest first.
    retries: VecDeque<(Instant, Holding)>,
    lookups: BTreeMap<SubscriptionId, Lookup>,
    guests: BTreeMap<Holding, Guest>,
    /// It empties within each input.
    asked: Vec<Asked>,
    watchers: BTreeMap<SubscriptionId, Watcher>,
    /// The earliest of the retries and of the lookups' limits.
    pub(super) deadline: Option<Instant>,
    /// How long guests that were restored keep their aliases without a word from their peer.
    restored_until: Option<Instant>,
    /// The aliases whose rows may have changed during this input.
    pub(crate) changed: Vec<Id>,
}

pub(crate) struct AliasesCx<'a, 'cx> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) sip: &'a mut Endpoint,
    pub(super) links: &'a Links,
    pub(super) aliases: &'a mut PeerAliases,
}

impl PeerAliases {
    pub(super) fn awaits(&self, id: RequestId) -> bool {
        self.publications.contains_key(&id)
    }

    pub(crate) fn has(&self, id: SubscriptionId) -> bool {
        self.followed.contains_key(&id) || self.lookups.contains_key(&id) || self.watchers.contains_key(&id)
    }

    fn wake_at(&mut self, at: Instant) {
        self.deadline = Some(self.deadline.map_or(at, |known| known.min(at)));
    }
}

/// Aliases share the presence package with affiliations. A subscription to a peer's user is passed on like any other.
pub(super) fn is_about_aliases(directory: &Directory, request: &Request) -> bool {
    let Some(parts) = headers::parts(request).ok().filter(|_| headers::event(request) == "presence") else {
        return false;
    };
    let info = headers::info(&parts).unwrap_or_default();
    let subject = Id::or_empty(info.request_uri.as_ref());
    let names_aliases = |filter: &[u8]| String::from_utf8_lossy(filter).contains("mcpttPresInfoFA");
    match info.request_type {
        _ if directory.find_alias(&subject).is_some() => true,
        Some(RequestType::FunctionalAliasStatusDetermination) => directory.peer_of(&subject).is_none(),
        _ if directory.find_group(&subject).is_some() => false,
        _ => {
            parts.find(AliasPresence::CONTENT_TYPE).is_some_and(AliasPresence::is_in)
                || parts.find(SimpleFilter::CONTENT_TYPE).is_some_and(names_aliases)
        }
    }
}

/// 9A.2.2.3.3 step 3, 9A.2.2.3.4 step 3 and 9A.2.2.3.7 step 2.
fn require_expires(request: &Request, clause: &'static str) -> Result<u32, Refusal> {
    request.expires().filter(|&expires| expires == 0 || expires == u32::MAX).ok_or_else(|| {
        Refusal::new(423, clause, "the request must ask never to expire").header("Min-Expires", "4294967295")
    })
}

fn too_many(clause: &'static str) -> Refusal {
    Refusal::congested(clause, &format!("the limit of {MOST_KEPT} for aliases between servers is reached"))
}

impl AliasesCx<'_, '_> {
    /// Subscribes to one user's standing with an alias, for good, or else once to all of its holders.
    fn subscribe(&mut self, peer: PeerIndex, alias: &Id, user: Option<&Id>) -> Result<SubscriptionId, Refusal> {
        self.cx.directory.require_service_with(peer, Service::Aliases)?;
        let from = if user.is_some() { Role::Terminating } else { Role::Controlling };
        let (flow, request) =
            self.links.request_to(self.cx.directory, peer, Method::Subscribe, from, Role::Controlling, None)?;
        let expires = if user.is_some() { u32::MAX } else { 0 };
        let request = request.with("Event", "presence").with("Expires", expires).with("Accept", "application/pidf+xml");
        let info = McpttInfo {
            request_uri: Some(alias.to_string()),
            calling_user_id: user.map(Id::to_string),
            ..McpttInfo::default()
        };
        let filter = SimpleFilter { tuple_id: Some(user.unwrap_or(alias).to_string()), ..SimpleFilter::default() };
        let parts = Builder::new().with(&info).with_bytes(SimpleFilter::CONTENT_TYPE, filter.to_bytes_for_aliases());
        Ok(self.sip.subscribe(self.cx.now, flow, headers::with_parts(request, parts)))
    }

    pub(super) fn notified(&mut self, id: SubscriptionId, request: &Request) {
        let Some(document) = headers::parts(request).ok().and_then(|parts| parts.get().ok().flatten()) else { return };
        self.wish_notified(id, &document);
        self.conclude_lookup(id, Ok(Id::all(&document.users)));
    }

    pub(super) fn ended(&mut self, id: SubscriptionId, cause: &SubscriptionCause) {
        self.aliases.watchers.remove(&id);
        self.following_ended(id, cause);
        self.lookup_ended(id, cause);
    }

    pub(super) fn handle_timeout(&mut self) {
        if self.aliases.deadline.is_some_and(|at| at <= self.cx.now) {
            self.retry_wishes();
            self.suspend_unheard_guests();
            self.give_up_lookups(|lookup, now| lookup.until <= now);
            let limits = self.aliases.lookups.values().map(|lookup| lookup.until).chain(self.aliases.restored_until);
            self.aliases.deadline = limits.chain(self.aliases.retries.front().map(|&(at, _)| at)).min();
        }
    }

    /// The peer is lost, or has restarted.
    pub(super) fn cut(&mut self, peer: PeerIndex) {
        self.doubt_wishes(peer);
        self.give_up_lookups(|lookup, _| lookup.peer == peer);
    }

    pub(super) fn resume(&mut self, peer: PeerIndex) {
        self.doubt_wishes(peer);
        self.hasten_retries();
        self.readmit_guests(peer);
        self.tell_watchers_again(peer);
    }

    /// Nothing would ever withdraw what it has asked for. A vehicle asks again when it is back.
    pub(super) fn forget(&mut self, peer: PeerIndex) {
        self.withdraw_for(peer);
        self.drop_guests(|guest| guest.peer == peer);
        self.end_watchers(|watcher| watcher.peer == peer);
    }
}
