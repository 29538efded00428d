//! Sends what is owed, to each handset and to each user or group of a peer one MESSAGE at a time (RFC 3428 8).
//!
//! A handset that has fallen silent is asked with OPTIONS until it answers. It may hear the gateway without being
//! heard, and would otherwise be sent the same message again and again. TCP may deliver a message long after its
//! transaction has timed out, so a late answer counts, and such a connection is probed before anything is sent again.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use sip::{Flow, Method, RequestId, Response, TransactionId, Transport};

use super::accepting::accepted;
use super::store::{Item, Kept, Stage};
use super::writing::{Hop, fill};
use super::{ShortMessagesCx, site_group};
use crate::boundary::ClientId;
use crate::config::{Group, Service};
use crate::directory::{Directory, PeerIndex};
use crate::headers;
use crate::id::Id;
use crate::keys::require_spk;
use crate::refusal::Refusal;
use crate::warning::Warning;

/// How many steps are taken before the floor gets a turn.
const SLICE: usize = 16;
/// TDP1 (F.2.1): how long one that could not take a message is given before it is sent again.
const HOLD: Duration = Duration::from_secs(60);
/// Between two tries to reach a handset or a peer.
const REST: Duration = Duration::from_secs(10);
/// How long a sender's response waits for that of a peer's group.
const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Destination {
    /// With its user.
    Handset(Id, ClientId),
    /// A user or a group that is not this gateway's.
    Far(Id),
}

#[derive(Default)]
struct Outbox {
    /// An item stays here when another handset of the user takes it, so that all who are there get it.
    queue: BTreeSet<Item>,
    sending: Option<RequestId>,
    /// Of the last message that was sent to a handset.
    call_id: String,
    rests_until: Option<Instant>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Hold(Item),
    Rest(Destination),
    Answer(u64),
}

/// What is under way. None of it is stored, and all is bounded with the items that are owed.
#[derive(Default)]
pub(super) struct Post {
    outboxes: BTreeMap<Destination, Outbox>,
    /// With no item, the request is a probe.
    sent: BTreeMap<RequestId, (Destination, Option<Item>)>,
    /// The addressees whose handsets or links may have changed.
    to_review: BTreeSet<Id>,
    held: BTreeSet<Item>,
    /// By user, the item that a handset has last left unanswered.
    missed: BTreeMap<Id, Item>,
    /// By user, the message that may yet be answered late, with its Call-ID.
    doubted: BTreeMap<Id, (ClientId, String, Item)>,
    timers: BTreeSet<(Instant, Timer)>,
    /// Senders who wait for the response of a peer's group, by message.
    unanswered: BTreeMap<u64, TransactionId>,
}

impl Post {
    pub(super) fn is_idle(&self) -> bool {
        self.sent.is_empty() && self.timers.is_empty() && self.to_review.is_empty()
    }

    pub(super) fn has_work(&self) -> bool {
        !self.to_review.is_empty()
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.timers.first().map(|&(at, _)| at)
    }

    pub(super) fn hold(&mut self, now: Instant, item: Item) {
        if self.held.insert(item.clone()) {
            self.timers.insert((now + HOLD, Timer::Hold(item)));
        }
    }

    pub(super) fn is_held(&self, item: &Item) -> bool {
        self.held.contains(item)
    }

    pub(super) fn answer_later(&mut self, now: Instant, serial: u64, tx: TransactionId) {
        self.unanswered.insert(serial, tx);
        self.timers.insert((now + PATIENCE, Timer::Answer(serial)));
    }

    /// The queue is made again from what is still owed, once the destination can be reached.
    fn rest(&mut self, now: Instant, to: &Destination) {
        let outbox = self.outboxes.entry(to.clone()).or_default();
        outbox.queue.clear();
        if outbox.rests_until.is_none() {
            outbox.rests_until = Some(now + REST);
            self.timers.insert((now + REST, Timer::Rest(to.clone())));
        }
    }

    /// Whether another handset of the user may yet take the item.
    fn is_tried_elsewhere(&self, user: &Id, item: &Item) -> bool {
        let range =
            Destination::Handset(user.clone(), ClientId::MIN)..=Destination::Handset(user.clone(), ClientId::MAX);
        self.outboxes.range(range).any(|(_, outbox)| {
            let sending = outbox.sending.and_then(|id| self.sent.get(&id)?.1.as_ref());
            outbox.rests_until.is_some() || outbox.queue.contains(item) || sending == Some(item)
        })
    }
}

/// Whether messages may go to a peer: those of this group of ours, if one is given.
pub(super) fn require_open(directory: &Directory, peer: PeerIndex, group: Option<&Group>) -> Result<(), Refusal> {
    directory.require_service_with(peer, Service::Messages)?;
    require_spk(directory, peer, group)
}

impl Destination {
    fn addressee(&self) -> &Id {
        match self {
            Self::Handset(id, _) | Self::Far(id) => id,
        }
    }
}

impl super::Messages {
    pub(crate) fn awaits(&self, id: RequestId) -> bool {
        self.post.sent.contains_key(&id)
    }

    #[inline]
    pub(crate) fn may_be_late_answer(&self, flow: Flow, bytes: &[u8]) -> bool {
        !self.post.doubted.is_empty() && flow.transport != Transport::Udp && bytes.starts_with(b"SIP/2.0 2")
    }
}

impl ShortMessagesCx<'_, '_> {
    /// Notes whose handsets this input has changed.
    pub(crate) fn notice_handsets(&mut self) {
        if self.state.store.owes_anything() {
            let users = self.participating.changed_users().map(|user| self.cx.directory.user_id(user));
            let store = &self.state.store;
            self.state.post.to_review.extend(users.filter(|user| store.owed_to(user).next().is_some()).cloned());
        }
    }

    pub(super) fn deliver_slice(&mut self) {
        for _ in 0..SLICE {
            let post = &mut self.state.post;
            if post.next_deadline().is_some_and(|at| at <= self.cx.now) {
                post.timers.pop_first().into_iter().for_each(|(at, timer)| self.run_timer(at, timer));
            } else if let Some(addressee) = self.state.post.to_review.pop_first() {
                let items: Vec<_> = self.state.store.owed_to(&addressee).cloned().collect();
                self.offer(&addressee, &items);
            } else if let Some(item) = self.state.store.next_fresh() {
                self.offer_fresh(item);
            } else {
                return;
            }
        }
    }

    fn run_timer(&mut self, at: Instant, timer: Timer) {
        let post = &mut self.state.post;
        match timer {
            Timer::Hold(item) => {
                post.held.remove(&item);
                self.offer_fresh(item);
            }
            Timer::Rest(to) => {
                post.outboxes.get_mut(&to).into_iter().for_each(|it| _ = it.rests_until.take_if(|until| *until == at));
                post.to_review.insert(to.addressee().clone());
                self.tidy(&to);
            }
            Timer::Answer(serial) => {
                post.unanswered.remove(&serial).into_iter().for_each(|tx| self.sip.respond(self.cx.now, tx, accepted()))
            }
        }
    }

    fn offer_fresh(&mut self, item: Item) {
        let store = &self.state.store;
        if let Some(kept) = store.get(item.serial).filter(|_| store.is_owed(&item)) {
            self.offer(&kept.addressee(&item).clone(), &[item]);
        }
    }

    /// Queues the items wherever their addressee can be reached from here.
    fn offer(&mut self, addressee: &Id, items: &[Item]) {
        let destinations = match self.cx.directory.find_user(addressee) {
            Some(user) => {
                let handsets = self.participating.messaging_handsets(user);
                handsets.map(|client| Destination::Handset(addressee.clone(), client)).collect()
            }
            None => vec![Destination::Far(addressee.clone())],
        };
        for to in destinations {
            let post = &mut self.state.post;
            let outbox = post.outboxes.entry(to.clone()).or_default();
            if let Destination::Handset(_, client) = to
                && let Some(reach) = self.participating.reach_of(client)
            {
                outbox.rests_until.take_if(|_| !reach.is_silent);
            }
            let sending = outbox.sending.and_then(|id| post.sent.get(&id)?.1.as_ref());
            outbox.queue.extend(items.iter().filter(|&item| Some(item) != sending).cloned());
            self.send_next(&to);
        }
    }

    fn send_next(&mut self, to: &Destination) {
        while let Some(outbox) = self.state.post.outboxes.get_mut(to)
            && outbox.sending.is_none()
            && outbox.rests_until.is_none()
            && let Some(item) = outbox.queue.pop_first()
        {
            if self.is_due(to, &item) {
                match to {
                    Destination::Handset(_, client) => self.send_to_handset(to, *client, item),
                    Destination::Far(_) => self.send_to_peer(to, item),
                }
            }
        }
        self.tidy(to);
    }

    fn tidy(&mut self, to: &Destination) {
        let is_spent = |it: &Outbox| it.sending.is_none() && it.rests_until.is_none() && it.queue.is_empty();
        if self.state.post.outboxes.get(to).is_some_and(is_spent) {
            self.state.post.outboxes.remove(to);
        }
    }

    fn is_due(&self, to: &Destination, item: &Item) -> bool {
        let Some(kept) = self.state.store.get(item.serial).filter(|_| !self.state.post.is_held(item)) else {
            return false;
        };
        let is_live = item.report.is_some() || self.cx.now < kept.expires();
        let Destination::Handset(_, client) = *to else { return is_live && self.state.store.is_owed(item) };
        let is_refused = |stage| item.report.is_none() && matches!(stage, Stage::Refused | Stage::Expired);
        let group = kept.group_for(&item.recipient).filter(|_| item.report.is_none());
        is_live
            && kept.entries.get(&item.recipient).is_some_and(|entry| !is_refused(entry.progress.stage))
            && self.participating.takes_messages_of(self.cx.directory, client, group)
    }

    fn send_to_handset(&mut self, to: &Destination, client: ClientId, item: Item) {
        let (now, Some(reach)) = (self.cx.now, self.participating.reach_of(client)) else { return };
        // It is looked at again when it has a connection.
        if !reach.is_connected {
            return self.state.post.outboxes.get_mut(to).into_iter().for_each(|outbox| outbox.queue.clear());
        }
        let is_doubted = self.state.post.doubted.get(to.addressee()).is_some_and(|(doubted, ..)| *doubted == client);
        let needs_probe = reach.is_silent || (is_doubted && reach.flow.transport != Transport::Udp);
        let (request, item) = match self.participating.request_for_messages(self.cx, client, needs_probe) {
            Some(probe) if needs_probe => (Some(probe), None),
            empty => {
                let call_id = self.cx.ids.token();
                let empty = empty.map(|request| request.with("Call-ID", &call_id));
                self.state.post.outboxes.entry(to.clone()).or_default().call_id = call_id;
                let kept = self.state.store.get(item.serial);
                (empty.zip(kept).and_then(|(empty, kept)| fill(self.cx, empty, Hop::Handset, kept, &item)), Some(item))
            }
        };
        if let Some(request) = request {
            let id = self.sip.request(now, reach.flow, request);
            self.note_sent(to, id, item);
        }
    }

    fn send_to_peer(&mut self, to: &Destination, item: Item) {
        let (now, directory) = (self.cx.now, self.cx.directory);
        let Some(kept) = self.state.store.get(item.serial) else { return };
        // The vehicle that has the link sends it. A reload may yet give this one a link.
        let Some((peer, hop)) = self.hop_to_peer(kept, &item).filter(|(peer, _)| peer.vehicle().is_none()) else {
            return self.state.post.hold(now, item);
        };
        if let Err(why) = require_open(directory, peer, site_group(directory, &kept.original.target)) {
            return self.refused(to, &item, &why);
        }
        let Ok((flow, empty)) = self.peers.request_for_messages(self.cx, peer, hop == Hop::Controlling) else {
            return self.state.post.rest(now, to);
        };
        if let Some(request) = fill(self.cx, empty, hop, kept, &item) {
            let id = self.sip.request(now, flow, request);
            self.note_sent(to, id, Some(item));
        }
    }

    fn hop_to_peer(&self, kept: &Kept, item: &Item) -> Option<(PeerIndex, Hop)> {
        let original = &kept.original;
        let controller = if original.is_to_group { &original.target } else { &original.sender };
        let (id, hop) = match original.is_controlled_by_peer {
            true => (controller, Hop::Controlling),
            false => (kept.addressee(item), Hop::Terminating),
        };
        Some((self.cx.directory.peer_of(id)?, hop))
    }

    fn note_sent(&mut self, to: &Destination, id: RequestId, item: Option<Item>) {
        let post = &mut self.state.post;
        post.outboxes.entry(to.clone()).or_default().sending = Some(id);
        post.sent.insert(id, (to.clone(), item));
    }

    pub(crate) fn handle_response(&mut self, id: RequestId, response: &Response) {
        let post = &mut self.state.post;
        let Some((to, item)) = post.sent.remove(&id) else { return };
        if let Some(outbox) = post.outboxes.get_mut(&to) {
            outbox.sending = None;
            // After a probe the queue is made again, so that the oldest goes first.
            outbox.queue.retain(|_| item.is_some());
        }
        let is_missed = match to {
            Destination::Handset(_, client) => self.participating.has_missed(self.cx, client, response),
            Destination::Far(_) => response.is_local(),
        };
        match (item, &to) {
            (Some(item), _) if response.is_success() => self.taken(&to, &item),
            (item, _) if is_missed => self.missed(&to, item),
            (Some(item), _) => self.declined(&to, item, response),
            (None, Destination::Handset(user, client)) => {
                self.participating.serve(self.cx, self.sip).note_reach(*client, true);
                self.state.post.doubted.extract_if(user..=user, |_, (doubted, ..)| doubted == client).for_each(drop);
                self.state.post.to_review.insert(user.clone());
            }
            (None, Destination::Far(_)) => {}
        }
        self.send_next(&to);
    }

    /// Takes a success that the endpoint will drop, if it is to a message that has timed out.
    pub(crate) fn take_late_answer(&mut self, bytes: &[u8]) {
        let Ok(response) = Response::parse(bytes) else { return };
        if response.header("CSeq").is_some_and(|cseq| cseq.ends_with(Method::Message.as_str())) {
            let late = self.state.post.doubted.extract_if(.., |_, (_, id, _)| id == response.call_id()).next();
            if let Some((user, (client, _, item))) = late {
                self.taken(&Destination::Handset(user, client), &item);
            }
        }
    }

    fn taken(&mut self, to: &Destination, item: &Item) {
        let post = &mut self.state.post;
        if let Some(outbox) = post.outboxes.get_mut(to) {
            outbox.queue.remove(item);
        }
        if let Some(tx) = item.report.is_none().then(|| post.unanswered.remove(&item.serial)).flatten() {
            self.sip.respond(self.cx.now, tx, accepted());
        }
        let stage = if matches!(to, Destination::Far(_)) { Stage::PassedOn } else { Stage::Received };
        match item.report {
            Some(disposition) => self.note_told(item, disposition),
            // Its report that it could not deliver the message has come first.
            None if self.state.post.is_held(item) && stage == Stage::Received && self.is_in_later_round(item) => {}
            None => self.change(item.serial, &item.recipient, |progress| _ = progress.advance(stage)),
        }
    }

    fn is_in_later_round(&self, item: &Item) -> bool {
        let entry = self.state.store.get(item.serial).and_then(|kept| kept.entries.get(&item.recipient));
        entry.is_some_and(|entry| entry.progress.round > 0)
    }

    fn note_told(&mut self, item: &Item, disposition: u8) {
        self.change(item.serial, &item.recipient, |progress| {
            progress.reports.entry(disposition).and_modify(|report| report.is_told = true);
        });
    }

    fn missed(&mut self, to: &Destination, item: Option<Item>) {
        if let Destination::Handset(user, client) = to {
            self.participating.serve(self.cx, self.sip).note_reach(*client, false);
            let post = &mut self.state.post;
            let doubt = post.outboxes.get(to).zip(item.clone()).map(|(it, item)| (*client, it.call_id.clone(), item));
            post.doubted.extend(doubt.map(|doubt| (user.clone(), doubt)));
        }
        // A handset that answers probes and never this item, perhaps for its size, must still get the others.
        if let Some(item) = item.filter(|_| matches!(to, Destination::Handset(..)))
            && self.state.post.missed.insert(to.addressee().clone(), item.clone()).is_some_and(|last| last == item)
        {
            self.state.post.hold(self.cx.now, item);
        }
        self.state.post.rest(self.cx.now, to);
    }

    fn declined(&mut self, to: &Destination, item: Item, response: &Response) {
        let warning = response.header_lines("Warning").find_map(Warning::parse_for_data);
        let is_for_now = matches!(response.status(), 408 | 480 | 486 | 500 | 503 | 504 | 600)
            || matches!(warning.map(Warning::code), Some(139 | 140));
        if is_for_now {
            return self.state.post.hold(self.cx.now, item);
        }
        let who = if matches!(to, Destination::Far(_)) { "the peer" } else { "the handset" };
        let (status, said) = (response.status(), response.warning().unwrap_or_else(|| response.reason().to_owned()));
        // Any other status would have the sender mend or repeat a request that is not at fault.
        let relayed = if matches!(status, 403 | 404 | 488) { status } else { 480 };
        let why = Refusal::new(relayed, "TS 24.282 9.2.2.3.2", format!("{who} answered {status}: {said}"));
        self.refused(to, &item, &Refusal { warning, ..why });
    }

    fn refused(&mut self, to: &Destination, item: &Item, why: &Refusal) {
        let addressee = to.addressee();
        self.cx.journal.refused(self.cx.now, addressee.as_str(), "MESSAGE", why);
        if self.state.post.is_tried_elsewhere(addressee, item) {
            return;
        }
        if let Some(disposition) = item.report {
            return self.note_told(item, disposition);
        }
        self.give_up(item.serial, &item.recipient, Stage::Refused, &why.cause);
        if let Some(tx) = self.state.post.unanswered.remove(&item.serial) {
            self.sip.respond(self.cx.now, tx, headers::refusal(self.cx.directory, why));
            self.note_told(item, bodies::mcdata::Disposition::Undelivered as u8);
            // It was never accepted, so it may be sent again. In a fleet it would come back from another vehicle.
            if self.cx.fleet.own.is_none() {
                self.state.store.remove(item.serial);
            }
        }
    }
}
