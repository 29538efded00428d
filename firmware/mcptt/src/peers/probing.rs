//! Sends probes, answers those of others, and acts on what they find.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use contract::{LegId, Stream};
use sip::{Flow, Method, Request, RequestId, Response, Uri};

use super::condition::condition;
use super::links::Probe;
use super::media_check::Verdict;
use super::probe::{Listing, Question, Standing};
use super::trust::{is_refusal_of_stranger, listed_peer_on};
use super::{Peers, PeersCx};
use crate::directory::PeerIndex;
use crate::journal::{Level, shortened};
use crate::status::{Link, LinkCondition};

/// A peer that is heard, but has answered no probe for this long, does not hear us.
const UNANSWERED_LIMIT: Duration = Duration::from_secs(8);
/// How long it is remembered that another server has refused us, or that someone has asked in a peer's name.
const HINT_LIFE: Duration = Duration::from_secs(30);

impl Peers {
    pub(crate) fn is_probe(&self, id: RequestId) -> bool {
        self.links.probes.contains_key(&id)
    }

    /// The peer whose media ports are being checked on `leg`.
    pub(crate) fn checked_on(&self, leg: LegId) -> Option<PeerIndex> {
        self.links.by_peer.iter().position(|state| state.media.legs().any(|it| it == leg)).map(PeerIndex)
    }

    pub(crate) fn check_legs(&self) -> usize {
        self.links.by_peer.iter().map(|state| state.media.legs().count()).sum()
    }
}

impl PeersCx<'_, '_> {
    pub(super) fn probe(&mut self, peer: PeerIndex) {
        let (now, directory) = (self.cx.now, self.cx.directory);
        let (own, config, state) = (&directory.config, directory.peer(peer), &mut self.state.links.by_peer[peer.0]);
        let Ok(uri) = Uri::parse(&config.controlling_identity) else { return };
        state.is_unanswered = state.answered_at.is_some_and(|at| at + UNANSWERED_LIMIT <= now);
        state.refused_at.take_if(|at| *at + HINT_LIFE <= now);
        state.asks_from.take_if(|(_, at)| *at + HINT_LIFE <= now);

        let takes_part = state.link == Link::Up && matches!(state.standing, Some(Standing::Listed(_)));
        let check = takes_part.then(|| state.media.ask(self.cx, config.flow.remote)).flatten();
        let question =
            Question { domain: own.domain.clone(), port: config.own_address(own).port(), entry: state.entry, check };
        let request =
            Request::new(Method::Options, &uri).with("From", format_args!("<{}>", own.controlling_identity)).to(uri);
        let id = self.sip.request(now, config.flow, question.add_to(request));
        self.state.links.probes.insert(id, Probe { peer, sent: now, check: check.map(|check| check.token) });
    }

    /// It is answered once, and nothing of it is kept.
    pub(crate) fn answer_probe(&mut self, flow: Flow, request: &Request, question: &Question) {
        let (now, directory) = (self.cx.now, self.cx.directory);
        let response = match listed_peer_on(directory, flow) {
            Some(peer) => {
                let (own, config) = (&directory.config, directory.peer(peer));
                let state = &mut self.state.links.by_peer[peer.0];
                let is_outdated = |standing: &Standing| match standing {
                    Standing::Listed(known) => known.entry != question.entry,
                    other => other.is_unlisted(),
                };
                if state.standing.as_ref().is_none_or(is_outdated) {
                    state.hasten_probe(now);
                }
                state.asks_from = Some((question.source(flow), now));
                let listing = Listing {
                    asker: config.domain.clone(),
                    answerer: own.domain.clone(),
                    aid: config.mutual_aid,
                    is_addressed: directory.is_addressed(request.uri(), &own.controlling_identity),
                    entry: state.entry,
                };
                let check = question.check.and_then(|far| state.media.answer(self.cx, flow.remote, far));
                Standing::Listed(listing).answer(check)
            }
            None => self.stranger_standing(question.source(flow), &question.domain).answer(None),
        };
        self.sip.turn_away(flow, request, response);
    }

    fn stranger_standing(&mut self, source: Flow, domain: &str) -> Standing {
        let Some(peer) = self.cx.directory.peer_in(domain) else { return Standing::Unlisted };
        self.state.links.by_peer[peer.0].asks_from = Some((source, self.cx.now));
        match self.cx.directory.peer(peer).flow {
            listed if listed.remote.ip() != source.remote.ip() => Standing::Unlisted,
            listed if listed.transport != source.transport => Standing::ListedOver(listed.transport),
            listed => Standing::ListedAtPort(listed.remote.port()),
        }
    }

    /// Returns the peer, if it has just been found to take us for a stranger. It then holds none of our groups.
    pub(crate) fn probe_answered(&mut self, id: RequestId, response: &Response) -> Option<PeerIndex> {
        let Probe { peer, sent, check } = self.state.links.probes.remove(&id).filter(|_| !response.is_local())?;
        let (now, (standing, far)) = (self.cx.now, Standing::of(response));
        let has_resumed = self.note_run(peer, response.header("Server").map(shortened));
        let state = &mut self.state.links.by_peer[peer.0];
        // An answer that was held up must not undo a later one.
        if state.last_answered.is_some_and(|later| later > sent) {
            return None;
        }
        (state.last_answered, state.answered_at, state.is_unanswered) = (Some(sent), Some(now), false);
        // A link that loses much may have lost an INVITE so often that its next repeat is a quarter of a minute off.
        self.sip.resend_stalled_invites(now, self.cx.directory.peer(peer).flow);
        let old = state.standing.replace(standing.clone());
        let (is_new, is_listed) = (old.as_ref() != Some(&standing), matches!(standing, Standing::Listed(_)));
        match check {
            Some(token) if is_listed => state.media.answered(self.cx, (sent, token), far),
            None if is_listed && state.media.verdict == Verdict::Awaited => state.next_probe = Some(now),
            _ if is_new && !is_listed => state.media.reset(self.cx),
            _ => {}
        }
        let has_dropped_us = standing.is_unlisted() && !old.as_ref().is_some_and(Standing::is_unlisted);
        if has_dropped_us {
            self.cut_all(peer);
            self.affiliations().drop_guests(peer);
            self.aliases().forget(peer);
        } else if is_new && is_listed && !has_resumed {
            self.resume(peer);
        }
        self.note_condition(peer);
        has_dropped_us.then_some(peer)
    }

    /// An earlier release says nothing in its answer to a probe, but does say why it refuses a request.
    pub(super) fn note_outcome(&mut self, peer: PeerIndex, response: &Response) {
        if let Some(state) = self.state.links.by_peer.get_mut(peer.0).filter(|_| !response.is_local()) {
            state.refused_at = is_refusal_of_stranger(response).then_some(self.cx.now);
        }
    }

    pub(crate) fn pinged(&mut self, peer: PeerIndex, leg: LegId, stream: Stream, from: SocketAddr, packet: &[u8]) {
        self.state.links.by_peer[peer.0].media.pinged(self.cx, leg, stream, from, packet);
        self.note_condition(peer);
    }

    pub(crate) fn abandon_check_leg(&mut self, leg: LegId) {
        self.state.links.by_peer.iter_mut().for_each(|state| state.media.abandon_leg(self.cx, leg));
    }

    /// Puts a fault, and its end, on record. A running call records what it finds of the media itself.
    fn note_condition(&mut self, peer: PeerIndex) {
        let (directory, state) = (self.cx.directory, &mut self.state.links.by_peer[peer.0]);
        let (condition, problem) = condition(&directory.config, directory.peer(peer), state);
        let is_in_call = || self.state.trunks.all.values().any(|trunk| trunk.peer == peer);
        match (condition, problem) {
            (LinkCondition::NoMedia, _) if is_in_call() => {}
            (LinkCondition::Refused | LinkCondition::NoAid | LinkCondition::NoMedia, Some(problem))
                if state.recorded_fault.as_ref() != Some(&problem) =>
            {
                state.recorded_fault = Some(problem.clone());
                self.note_link(Level::Warn, problem, true);
            }
            (LinkCondition::Up, _) if state.recorded_fault.take().is_some() => {
                let text = format!("{} accepts this gateway, and media pass", directory.peer(peer).domain);
                self.note_link(Level::Info, text, true);
            }
            _ => {}
        }
    }
}

impl super::links::LinkState {
    /// At most twice a second, so that two gateways cannot drive each other.
    pub(super) fn hasten_probe(&mut self, now: Instant) {
        const GAP: Duration = Duration::from_millis(500);
        if let Some(next) = &mut self.next_probe {
            *next = (*next).min(self.probed_at.map_or(now, |last| now.max(last + GAP)));
        }
    }
}
