//! Finds that a link has come up or gone down, or that a peer has restarted, and tells each table.

use std::time::Duration;

use contract::{Slot, SourceKind};
use sip::{Flow, Request};

use super::PeersCx;
use super::links::{LinkState, is_talkgate};
use super::trunk::Phase;
use super::trust::listed_peer_on;
use crate::boundary::ToControlling;
use crate::config::Peer;
use crate::directory::PeerIndex;
use crate::headers;
use crate::journal::{Level, shortened};
use crate::status::{self, Link};

const PROBE_INTERVAL: Duration = Duration::from_secs(2);
/// Long enough for two probes and their first retransmissions to be lost.
pub(super) const SILENCE_LIMIT: Duration = Duration::from_secs(6);
/// How long a peer that has restarted has to publish its affiliations again.
const REPUBLICATION_LIMIT: Duration = Duration::from_secs(10);

impl PeersCx<'_, '_> {
    /// Something has arrived on `flow`.
    pub(crate) fn heard(&mut self, flow: Flow) {
        let Some(peer) = listed_peer_on(self.cx.directory, flow) else { return };
        let state = &mut self.state.links.by_peer[peer.0];
        state.gives_up_at = (state.link != Link::Unknown).then(|| self.cx.now + SILENCE_LIMIT);
        if state.link == Link::Down {
            self.link_up(peer);
        }
    }

    pub(crate) fn handle_timeout(&mut self) {
        let now = self.cx.now;
        self.trunks().expire_relay_floors();
        self.aliases().handle_timeout();
        for peer in (0..self.state.links.by_peer.len()).map(PeerIndex) {
            if self.state.links.by_peer[peer.0].gives_up_at.take_if(|at| *at <= now).is_some() {
                self.link_down(peer);
            }
            if self.state.links.by_peer[peer.0].republished_by.take_if(|at| *at <= now).is_some() {
                self.affiliations().drop_forgotten_guests(peer);
                self.aliases().drop_forgotten_guests(peer);
                if let Some(since) = self.state.links.by_peer[peer.0].restarted_at.take() {
                    self.cx.roles.tell_controlling(ToControlling::RegroupsRepeated(peer, since));
                }
            }
            let state = &mut self.state.links.by_peer[peer.0];
            state.media.handle_timeout(self.cx);
            if state.next_probe.is_some_and(|at| at <= now) {
                (state.probed_at, state.next_probe) = (Some(now), Some(now + PROBE_INTERVAL));
                self.probe(peer);
            }
        }
    }

    /// Lets go of the peers that have moved or gone in `next`, which lists them in the same order, and meets the new.
    pub(crate) fn prepare_for(&mut self, next: &[Peer]) {
        for (at, peer) in next.iter().enumerate() {
            let old = self.cx.directory.config.peers.get(at);
            if let Some(old) = old.filter(|old| (old.flow, old.probe, &old.spk) == (peer.flow, peer.probe, &peer.spk)) {
                if old != peer {
                    self.state.links.by_peer[at].entry = self.cx.ids.random();
                    self.state.links.by_peer[at].hasten_probe(self.cx.now);
                }
                continue;
            }
            let state = LinkState { entry: self.cx.ids.random(), ..LinkState::new(peer, self.cx.now) };
            self.cx.fast_path.know(peer.flow.remote, SourceKind::Server);
            if let Some(old) = old {
                self.cut_all(PeerIndex(at));
                if peer.domain.is_empty() {
                    self.affiliations().forget(PeerIndex(at));
                    self.aliases().forget(PeerIndex(at));
                    self.state.trunks.forget_sessions_of(PeerIndex(at));
                }
                self.cx.fast_path.forget(old.flow.remote);
                self.state.links.probes.retain(|_, probe| probe.peer.0 != at);
                self.state.links.by_peer[at].media.reset(self.cx);
                self.state.links.by_peer[at] = state;
            } else {
                self.state.links.by_peer.push(state);
            }
        }
    }

    /// A Talkgate names its run in its requests too. If its restart were noticed only at the next probe, what it had
    /// set up meanwhile would be ended with what it has lost.
    pub(crate) fn note_requester(&mut self, flow: Flow, request: &Request) {
        let Some(peer) = self.only_peer_on(flow) else { return };
        let Some(run) = request.header("User-Agent").filter(|name| is_talkgate(name)) else { return };
        match self.state.links.server(peer) {
            Some(known) if is_talkgate(known) => _ = self.note_run(peer, Some(shortened(run))),
            Some(_) => {}
            None => {
                self.leave_presumed_run(peer, run);
                self.state.links.presume_run(peer, Some(run));
            }
        }
    }

    /// The peer has restarted before it has answered any probe, if `run` is not the one that was presumed.
    fn leave_presumed_run(&mut self, peer: PeerIndex, run: &str) {
        let is_over = |presumed: &mut String| is_talkgate(run) && *presumed != shortened(run);
        if self.state.links.by_peer[peer.0].presumed_run.take_if(is_over).is_some() {
            self.cut_all(peer);
            self.affiliations().publish_again(peer);
        }
    }

    /// Peers that connect from one host cannot be told apart.
    fn only_peer_on(&self, flow: Flow) -> Option<PeerIndex> {
        let peers = &self.cx.directory.config.peers;
        let is_alone = peers.iter().filter(|peer| headers::comes_from(flow, peer.flow)).count() == 1;
        listed_peer_on(self.cx.directory, flow).filter(|peer| is_alone || peers[peer.0].flow == flow)
    }

    /// Returns whether the link has come up.
    pub(super) fn note_run(&mut self, peer: PeerIndex, server: Option<String>) -> bool {
        self.leave_presumed_run(peer, server.as_deref().unwrap_or_default());
        self.state.links.by_peer[peer.0].presumed_run = None;
        let state = &mut self.state.links.by_peer[peer.0];
        if state.server != server {
            state.republished_by = Some(self.cx.now + REPUBLICATION_LIMIT);
        }
        let restarted = std::mem::replace(&mut state.server, server.clone()).is_some_and(|old| Some(old) != server);
        if restarted {
            state.restarted_at = server.is_some_and(|name| is_talkgate(&name)).then_some(self.cx.now);
            self.cut_all(peer);
        }
        let comes_up = restarted || self.state.links.by_peer[peer.0].link == Link::Unknown;
        if comes_up {
            self.link_up(peer);
        }
        comes_up
    }

    fn link_up(&mut self, peer: PeerIndex) {
        let state = &mut self.state.links.by_peer[peer.0];
        let was_down = state.link == Link::Down;
        (state.link, state.gives_up_at) = (Link::Up, Some(self.cx.now + SILENCE_LIMIT));
        (state.answered_at, state.is_unanswered) = (Some(self.cx.now), false);
        let domain = &self.cx.directory.peer(peer).domain;
        self.note_link(Level::Info, format!("the link to {domain} is up"), was_down);
        self.resume(peer);
    }

    /// Tells the peer again all that it may have missed or refused.
    pub(super) fn resume(&mut self, peer: PeerIndex) {
        self.aliases().resume(peer);
        self.affiliations().publish_again(peer);
        self.cx.roles.tell_controlling(ToControlling::PeerUp(self.cx.directory.peer(peer).domain.clone()));
    }

    fn link_down(&mut self, peer: PeerIndex) {
        let was_up = self.state.links.is_up(peer);
        self.note_link(Level::Warn, format!("{} does not answer", self.cx.directory.peer(peer).domain), was_up);
        let state = &mut self.state.links.by_peer[peer.0];
        if state.link == Link::Up {
            (state.link, state.asks_from) = (Link::Down, None);
            state.media.reset(self.cx);
            self.cut_all(peer);
            self.aliases().suspend_guests(peer);
        } else {
            // Without probes, silence may be one slow handset, and is no reason to end running calls.
            self.trunks().cut_trunks(|trunk| trunk.peer == peer && matches!(trunk.phase, Phase::Inviting { .. }));
            self.messages().fail_messages(peer);
        }
    }

    /// A link that is lost, and its return, belong in the record of an incident.
    pub(super) fn note_link(&mut self, level: Level, text: String, is_recorded: bool) {
        let event = status::Event { detail: Some(text.clone()), ..status::Event::new(status::EventKind::Gateway) };
        if is_recorded { self.cx.journal.record(level, text, event) } else { self.cx.journal.log(level, text) }
    }

    /// The fleet's link watches a vehicle, so it is not probed.
    pub(crate) fn vehicle_reached(&mut self, slot: Slot) {
        self.state.links.vehicles.insert(slot);
    }

    pub(crate) fn vehicle_lost(&mut self, slot: Slot) {
        self.state.links.vehicles.remove(&slot);
        self.cut_all(PeerIndex::of_vehicle(slot));
        self.affiliations().withdraw_for(PeerIndex::of_vehicle(slot));
        self.aliases().forget(PeerIndex::of_vehicle(slot));
    }

    pub(super) fn cut_all(&mut self, peer: PeerIndex) {
        self.trunks().cut_trunks(|trunk| trunk.peer == peer);
        self.subscriptions().cut_subscriptions(peer);
        self.messages().fail_messages(peer);
        self.affiliations().note_missed_notices(peer);
        self.affiliations().stop_watching_at(peer);
        self.aliases().cut(peer);
    }
}
