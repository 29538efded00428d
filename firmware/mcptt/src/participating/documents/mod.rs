//! Subscriptions to configuration and group documents (RFC 5875; TS 24.484 6.3.13 and TS 24.481 6.3.13).
//!
//! One belongs to a registered handset and is authorised by its own token, so it may come before the handset's service
//! authorisation. No document is rendered here: the catalogue has every ETag.

mod group_keys;
mod listing;
mod saved;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Instant;

use bodies::ResourceLists;
use sip::{Endpoint, Flow, Request, Response, SubscriptionCause, SubscriptionId};

use self::group_keys::{FollowedKey, Job, Need};
use self::listing::{Interest, Listing};
pub(crate) use self::saved::SavedFollower;
use super::clients::{Clients, Senders};
use crate::boundary::ClientId;
use crate::context::Context;
use crate::directory::{Directory, UserIndex};
use crate::headers;
use crate::refusal::{Refusal, require};
use crate::status::{DocumentSubscription, DocumentSubscriptions};
use crate::warning::Warning;

pub(super) const EVENT: &str = "xcap-diff";
const CLAUSE: &str = "TS 24.484 6.3.13";

/// A handset's oldest subscription gives way past this. One app makes one for each of its groups, and another one for
/// each group's key too.
const MAX_PER_CLIENT: usize = 64;
/// RFC 5875 4.5.
const DEFAULT_EXPIRES: u32 = 3600;

/// A slice of the review after a reload ends with so many documents looked up, or so many NOTIFYs.
const DOCUMENTS_IN_SLICE: usize = 128;
const NOTIFIES_IN_SLICE: usize = 16;
/// Deriving a key takes as long as looking up this many documents.
const KEY_COST: usize = 8;

#[derive(Default)]
pub(super) struct Followers {
    all: BTreeMap<SubscriptionId, Follower>,
    by_client: BTreeMap<ClientId, BTreeSet<SubscriptionId>>,
    review: Option<Review>,
    /// By their tags.
    jobs: BTreeMap<u64, Job>,
    /// They are owed a key, and wait for room among the jobs.
    awaiting_room: BTreeSet<(Need, SubscriptionId)>,
    /// For each user, the last subscription that was refused or lost, unless one has been accepted since.
    setbacks: BTreeMap<UserIndex, (Instant, String)>,
}

struct Follower {
    client: ClientId,
    interest: Interest,
    listing: Listing,
    /// When it was last told of a new version.
    told_at: Option<Instant>,
    keys: Vec<FollowedKey>,
    /// Set until the SUBSCRIBE is answered.
    asked: Option<Asked>,
}

struct Asked {
    expires: Option<u32>,
}

impl Follower {
    fn notice(&self, directory: &Directory) -> Request {
        self.listing.notice(directory, &self.keys)
    }
}

/// A pass over every subscription.
struct Review {
    last: Option<SubscriptionId>,
    /// The site has changed during the pass. Starting afresh at once could starve those that come last.
    is_repeated: bool,
}

impl Followers {
    pub(super) fn client_of(&self, id: SubscriptionId) -> Option<ClientId> {
        self.all.get(&id).map(|follower| follower.client)
    }

    pub(super) fn site_changed(&mut self) {
        match &mut self.review {
            Some(review) => review.is_repeated |= review.last.is_some(),
            None => self.review = (!self.all.is_empty()).then_some(Review { last: None, is_repeated: false }),
        }
    }

    pub(super) fn is_reviewing(&self) -> bool {
        self.review.is_some()
    }

    fn of(&self, client: ClientId) -> Vec<SubscriptionId> {
        self.by_client.get(&client).into_iter().flatten().copied().collect()
    }

    fn remove(&mut self, id: SubscriptionId) -> Option<Follower> {
        let follower = self.all.remove(&id)?;
        [Need::First, Need::Replacement, Need::Repeat]
            .into_iter()
            .for_each(|it| _ = self.awaiting_room.remove(&(it, id)));
        let others = self.by_client.entry(follower.client).or_default();
        others.remove(&id);
        if others.is_empty() {
            self.by_client.remove(&follower.client);
        }
        Some(follower)
    }

    fn next_to_review(&mut self) -> Option<SubscriptionId> {
        let review = self.review.as_mut()?;
        let after = review.last.map_or(Bound::Unbounded, Bound::Excluded);
        let next = self.all.range((after, Bound::Unbounded)).next().map(|(&id, _)| id);
        review.last = next;
        if next.is_none() && !std::mem::take(&mut review.is_repeated) {
            self.review = None;
        }
        next
    }

    pub(super) fn report(&self, clients: &Clients, user: UserIndex, now: Instant) -> DocumentSubscriptions {
        let of_handsets = clients.of(user).flat_map(|client| {
            let followers = self.of(client.id).into_iter().filter_map(|id| self.all.get(&id));
            followers.map(|follower| DocumentSubscription {
                address: client.registration.flow.remote,
                documents: follower.listing.len(),
                told_of_change: follower.told_at.map(|at| now.saturating_duration_since(at)),
            })
        });
        let setback = self.setbacks.get(&user).map(|(at, cause)| (now.saturating_duration_since(*at), cause.clone()));
        DocumentSubscriptions { active: of_handsets.collect(), setback }
    }
}

/// All that this area's procedures can reach.
pub(super) struct DocumentsCx<'a, 'cx> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) sip: &'a mut Endpoint,
    pub(super) clients: &'a Clients,
    pub(super) followers: &'a mut Followers,
}

impl DocumentsCx<'_, '_> {
    /// RFC 5875 4.4 leaves the Request-URI open, and apps differ in which of the initial configuration's they use.
    pub(super) fn subscribe(&mut self, id: SubscriptionId, flow: Flow, request: &Request) -> Result<(), Refusal> {
        let senders = Senders { cx: self.cx, sip: self.sip, clients: self.clients };
        let (client, user) = senders.claimant(flow, request).map(|it| (it.id, it.user)).ok_or_else(|| {
            Refusal::new(404, CLAUSE, format!("the user is not registered from {flow}")).warning(Warning::USER_UNKNOWN)
        })?;
        let follower = self.admit(client, user, request).inspect_err(|why| self.note_setback(client, &why.cause))?;
        self.followers.setbacks.remove(&user);
        self.keep(id, follower);
        self.review_keys(id);
        self.tell(id);
        Ok(())
    }

    /// Sends the whole state. The first NOTIFY follows the 200 at once, since one app unsubscribes a moment after that,
    /// and never gets its groups unless it has the NOTIFY.
    fn tell(&mut self, id: SubscriptionId) {
        // A key that is still being sealed would be listed as gone.
        let awaits_keys = self.awaits_keys(id);
        let Some(follower) = self.followers.all.get_mut(&id).filter(|_| !awaits_keys) else { return };
        let notice = follower.notice(self.cx.directory);
        if let Some(Asked { expires }) = follower.asked.take() {
            let granted = self.cx.grant(expires.or(Some(DEFAULT_EXPIRES)));
            self.sip.accept_subscription(self.cx.now, id, granted, Response::new(200));
        }
        self.sip.notify(self.cx.now, id, notice);
    }

    fn admit(&self, client: ClientId, user: UserIndex, request: &Request) -> Result<Follower, Refusal> {
        let parts = headers::parts(request)?;
        let interest = match headers::info(&parts)?.access_token {
            Some(token) => Interest::granted_by(self.cx, user, &token)?,
            None if self.clients.needs_no_token(client) => Interest::default(),
            None => {
                let refusal = Refusal::new(403, CLAUSE, "the SUBSCRIBE has no access token");
                return Err(refusal.warning(Warning::AUTHORISATION_FAILED));
            }
        };
        let paths = parts.get::<ResourceLists>()?.map(|list| list.uris).unwrap_or_default();
        let (interest, keys) = read_list(interest, paths, &[])?;
        let listing = self.first_listing((client, user), &interest, &keys)?;
        let asked = Some(Asked { expires: request.expires() });
        Ok(Follower { client, interest, listing, told_at: None, keys, asked })
    }

    fn first_listing(
        &self,
        (client, user): (ClientId, UserIndex),
        interest: &Interest,
        keys: &[FollowedKey],
    ) -> Result<Listing, Refusal> {
        let listing = Listing::default().followed_by(interest.versions(self.cx.directory, user), true)?;
        let has_key = keys.iter().any(|key| self.may_have_key(client, user, key.group(), interest.reads_groups));
        require(listing.len() > 0 || has_key, || {
            let cause = match keys.first().map(|key| crate::journal::shortened(key.group().as_str())) {
                Some(group) if self.cx.directory.config.keys.is_none() => {
                    let cause = format!("it asks for the key of {group}, and the gateway has no keys");
                    return Refusal::new(403, CLAUSE, cause).setting("keys.protection");
                }
                Some(group) => format!("the user may not have the key of {group}"),
                None => {
                    format!("the user may read none of the documents that it names, such as {}", interest.example())
                }
            };
            Refusal::new(403, CLAUSE, cause).setting("group.members")
        })?;
        Ok(listing)
    }

    /// RFC 5875 4.4 and 4.7: readies the whole state that a refresh is about to be sent. With no list, as one app sends
    /// it, the first list stands. So does the first token, which that app goes on presenting after it has expired.
    pub(super) fn prepare_refresh(&mut self, id: SubscriptionId, request: &Request) -> Result<(), Refusal> {
        let Some(follower) = self.followers.all.get(&id).filter(|_| request.expires() != Some(0)) else {
            return Ok(());
        };
        let Some(user) = self.clients.get(follower.client).map(|client| client.user) else { return Ok(()) };
        let paths = headers::parts(request)?.get::<ResourceLists>()?.map(|list| list.uris);
        let wanted = paths.map(|paths| read_list(follower.interest.clone(), paths, &follower.keys)).transpose()?;
        let is_same = |(interest, keys): &(Interest, Vec<FollowedKey>)| {
            *interest == follower.interest
                && keys.iter().map(FollowedKey::group).eq(follower.keys.iter().map(FollowedKey::group))
        };
        let (client, before) = (follower.client, follower.keys.clone());
        let (listing, (interest, keys)) = match wanted.filter(|wanted| !is_same(wanted)) {
            Some(wanted) => (self.first_listing((client, user), &wanted.0, &wanted.1)?, wanted),
            None if self.sip.is_informed(id) => {
                (follower.listing.without_history(), (follower.interest.clone(), before.clone()))
            }
            None => return Ok(()),
        };
        let dropped = before.into_iter().filter(|old| keys.iter().all(|it| it.group() != old.group()));
        self.note_keys_left(id, client, &dropped.collect::<Vec<_>>(), false);
        if !keys.is_empty() {
            self.sip.insist_on_notifying(id);
        }
        self.sip.restate(id, listing.notice(self.cx.directory, &keys));
        self.followers.all.entry(id).and_modify(|it| (it.interest, it.listing, it.keys) = (interest, listing, keys));
        self.review_keys(id);
        Ok(())
    }

    fn keep(&mut self, id: SubscriptionId, follower: Follower) {
        let own = self.followers.by_client.entry(follower.client).or_default();
        let most = MAX_PER_CLIENT * (1 + usize::from(self.cx.directory.config.keys.is_some()));
        let surplus = own.first().copied().filter(|_| own.len() >= most);
        own.insert(id);
        if !follower.keys.is_empty() {
            self.sip.insist_on_notifying(id);
        }
        self.followers.all.insert(id, follower);
        self.note_keys_taken(id);
        surplus.into_iter().for_each(|oldest| self.end(oldest, "noresource"));
    }

    /// Tells some of those whose documents a reload has changed.
    pub(super) fn review_slice(&mut self) {
        let (mut documents, mut notifies) = (0, 0);
        while documents < DOCUMENTS_IN_SLICE
            && notifies < NOTIFIES_IN_SLICE
            && let Some(id) = self.followers.next_to_review()
        {
            documents += self
                .followers
                .all
                .get(&id)
                .map_or(1, |it| it.interest.len().max(it.listing.len()) + KEY_COST * it.keys.len());
            notifies += usize::from(self.review(id, self.sip.is_informed(id)));
        }
    }

    /// Returns whether anything had changed. RFC 5875 4.10 advises 5 s between NOTIFYs, which is too long to wait for
    /// a group at an incident.
    fn review(&mut self, id: SubscriptionId, is_informed: bool) -> bool {
        let has_lost_a_key = self.review_keys(id);
        let Some(follower) = self.followers.all.get_mut(&id) else { return false };
        let Some(client) = self.clients.get(follower.client) else { return false };
        let versions = follower.interest.versions(self.cx.directory, client.user);
        if follower.listing.lists(&versions) && !has_lost_a_key && follower.asked.is_none() {
            return false;
        }
        match follower.listing.followed_by(versions, is_informed) {
            Ok(listing) => {
                follower.told_at = listing.has_news_since(&follower.listing).then_some(self.cx.now);
                follower.listing = listing;
                self.tell(id);
            }
            Err(refusal) => self.give_up(id, &refusal),
        }
        true
    }

    /// The handset is to subscribe afresh.
    fn give_up(&mut self, id: SubscriptionId, refusal: &Refusal) {
        if let Some(client) = self.followers.client_of(id) {
            self.note_setback(client, &refusal.cause);
            self.end(id, "deactivated");
        }
    }

    /// With `were_sent`, the handset has its last NOTIFY.
    fn forget(&mut self, id: SubscriptionId, were_sent: bool) -> Option<Follower> {
        let follower = self.followers.remove(id)?;
        self.note_keys_left(id, follower.client, &follower.keys, were_sent);
        Some(follower)
    }

    /// The SIP endpoint has ended it.
    pub(super) fn ended(&mut self, id: SubscriptionId, cause: &SubscriptionCause) {
        let Some(follower) = self.forget(id, matches!(cause, SubscriptionCause::Unsubscribed)) else { return };
        let cause = match cause {
            SubscriptionCause::Refused(response) if response.is_local() => "the handset did not answer a NOTIFY",
            SubscriptionCause::Expired => "the handset did not renew it",
            // The app has unsubscribed, or has restarted and no longer knows it.
            _ => return,
        };
        self.note_setback(follower.client, cause);
    }

    fn note_setback(&mut self, client: ClientId, cause: &str) {
        if let Some(client) = self.clients.get(client) {
            self.followers.setbacks.insert(client.user, (self.cx.now, crate::journal::shortened(cause)));
        }
    }

    fn end(&mut self, id: SubscriptionId, reason: &str) {
        self.forget(id, false);
        self.sip.end_subscription(self.cx.now, id, reason);
    }

    /// `reason` is one of RFC 6665 4.1.3.
    pub(super) fn end_all_of(&mut self, client: ClientId, reason: &str) {
        self.followers.of(client).into_iter().for_each(|id| self.end(id, reason));
        self.cx.group_keys.forget_handset(client);
    }

    /// Sends nothing, because the handset's dialogs go on from newer copies.
    pub(super) fn discard_all_of(&mut self, client: ClientId) {
        for id in self.followers.of(client) {
            self.forget(id, false);
            self.sip.discard_subscription(id);
        }
    }

    /// An app subscribes before it shows its client ID, and so before it is known to be `former`, restarted.
    pub(super) fn hand_over(&mut self, client: ClientId, former: ClientId) {
        for id in self.followers.of(client) {
            let Some(follower) = self.followers.remove(id) else { continue };
            // So that its row is stored again.
            self.sip.restate(id, follower.notice(self.cx.directory));
            self.keep(id, Follower { client: former, ..follower });
        }
    }
}

/// Parts a SUBSCRIBE's list into documents and keys.
fn read_list(
    interest: Interest,
    mut paths: Vec<String>,
    known: &[FollowedKey],
) -> Result<(Interest, Vec<FollowedKey>), Refusal> {
    require(!paths.is_empty(), || Refusal::new(400, "RFC 5875 4.4", "the SUBSCRIBE lists no document"))?;
    let keys = FollowedKey::take_from(&mut paths, known)?;
    Ok((interest.in_documents(paths)?, keys))
}
