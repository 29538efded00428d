//! Whether each peer can be reached.
//!
//! A peer is probed with OPTIONS, and any message from it shows that it is there. One that has never answered a probe
//! may simply not answer probes, so it is tried each time, and given up only when it ignores a call.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use contract::Slot;
use sip::{Flow, Method, Request, RequestId, Uri};

use super::media_check::MediaChecks;
use super::probe::Standing;
use super::{Peers, Role};
use crate::config::Peer;
use crate::directory::{Directory, PeerIndex};
use crate::headers;
use crate::journal::shortened;
use crate::refusal::{Refusal, require};
use crate::status::{AbsenceReason, Link};

/// Long enough for an INVITE to be sent four times.
const CALL_SILENCE_LIMIT: Duration = Duration::from_secs(4);

pub(super) struct Links {
    /// For the site file's peers.
    pub(super) by_peer: Vec<LinkState>,
    /// Those in reach.
    pub(super) vehicles: BTreeSet<Slot>,
    /// The probes that await a response.
    pub(super) probes: BTreeMap<RequestId, Probe>,
}

pub(super) struct Probe {
    pub(super) peer: PeerIndex,
    pub(super) sent: Instant,
    /// The token of the media check that it names.
    pub(super) check: Option<u64>,
}

pub(super) struct LinkState {
    /// Whether it is heard. Calls are tried unless this is `Down`, whatever else the probes find.
    pub(super) link: Link,
    pub(super) next_probe: Option<Instant>,
    pub(super) gives_up_at: Option<Instant>,
    /// The Server header field of its last answer. A Talkgate's changes when it restarts.
    pub(super) server: Option<String>,
    /// Until a probe is answered, the run of a Talkgate with which calls have been set up.
    pub(super) presumed_run: Option<String>,
    /// When the affiliations from before its restart end.
    pub(super) republished_by: Option<Instant>,
    /// When it was found to be a Talkgate that had restarted, until then.
    pub(super) restarted_at: Option<Instant>,
    /// What its last answer to a probe said of us.
    pub(super) standing: Option<Standing>,
    pub(super) media: MediaChecks,
    /// Zero for a peer that the gateway started with, and otherwise new with each change of its entry.
    pub(super) entry: u32,
    pub(super) probed_at: Option<Instant>,
    /// When the last probe that it answered was sent.
    pub(super) last_answered: Option<Instant>,
    /// When that answer came, or the link returned.
    pub(super) answered_at: Option<Instant>,
    pub(super) is_unanswered: bool,
    /// When it refused a request as a stranger's.
    pub(super) refused_at: Option<Instant>,
    /// Where the last probe in its name came from, and when.
    pub(super) asks_from: Option<(Flow, Instant)>,
    pub(super) recorded_fault: Option<String>,
}

impl Links {
    pub(super) fn new(peers: &[Peer], now: Instant) -> Self {
        let by_peer = peers.iter().map(|peer| LinkState::new(peer, now)).collect();
        Self { by_peer, vehicles: BTreeSet::new(), probes: BTreeMap::new() }
    }

    pub(super) fn presume_run(&mut self, peer: PeerIndex, name: Option<&str>) {
        let Some(state) = self.by_peer.get_mut(peer.0) else { return };
        if state.server.is_none() && state.presumed_run.is_none() {
            state.presumed_run = name.filter(|name| is_talkgate(name)).map(shortened);
        }
    }

    pub(super) fn is_up(&self, peer: PeerIndex) -> bool {
        self.link(peer) == Link::Up
    }

    pub(super) fn is_down(&self, peer: PeerIndex) -> bool {
        self.link(peer) == Link::Down
    }

    fn link(&self, peer: PeerIndex) -> Link {
        match peer.vehicle() {
            Some(slot) if self.vehicles.contains(&slot) => Link::Up,
            Some(_) => Link::Down,
            None => self.by_peer[peer.0].link,
        }
    }

    /// A request that someone waits for has gone to a peer.
    pub(super) fn expect_reply(&mut self, now: Instant, peer: PeerIndex) {
        if let Some(state) = self.by_peer.get_mut(peer.0) {
            state.gives_up_at.get_or_insert(now + CALL_SILENCE_LIMIT);
        }
    }

    /// A request from one of our functions to one of a peer's, or to `uri` there. It fails at once if the link is down.
    pub(super) fn request_to(
        &self,
        directory: &Directory,
        peer: PeerIndex,
        method: Method,
        from: Role,
        to: Role,
        uri: Option<Uri>,
    ) -> Result<(Flow, Request), Refusal> {
        require(!self.is_down(peer), || unreachable(directory, peer))?;
        let config = directory.peer(peer);
        let identity =
            if to == Role::Controlling { &config.controlling_identity } else { &config.terminating_identity };
        let invalid = |_| Refusal::new(500, "4.2", format!("{identity} is not a URI")).setting("peer.domain");
        let uri = uri.map_or_else(|| Uri::parse(identity).map_err(invalid), Ok)?;
        let own = if from == Role::Controlling {
            directory.config.controlling_identity.clone()
        } else {
            directory.own_identity()
        };
        Ok((config.flow, headers::for_service(method, &uri, &own, identity)))
    }

    pub(super) fn server(&self, peer: PeerIndex) -> Option<&String> {
        self.by_peer.get(peer.0)?.server.as_ref()
    }
}

pub(super) fn is_talkgate(name: &str) -> bool {
    name.starts_with("Talkgate/")
}

impl LinkState {
    pub(super) fn new(peer: &Peer, now: Instant) -> Self {
        let next_probe = peer.probe.then_some(now);
        Self {
            link: Link::Unknown,
            next_probe,
            gives_up_at: None,
            server: None,
            presumed_run: None,
            republished_by: None,
            restarted_at: None,
            standing: None,
            media: MediaChecks::default(),
            entry: 0,
            probed_at: None,
            last_answered: None,
            answered_at: None,
            is_unanswered: false,
            refused_at: None,
            asks_from: None,
            recorded_fault: None,
        }
    }
}

impl Peers {
    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.links
            .by_peer
            .iter()
            .flat_map(|state| [state.next_probe, state.gives_up_at, state.republished_by, state.media.next_deadline()])
            .chain([self.trunks.floor_deadlines.next(), self.aliases.deadline])
            .flatten()
            .min()
    }

    /// Whether nothing says that one of the site file's peers is gone, or takes this gateway for a stranger.
    pub(crate) fn is_usable(&self, peer: PeerIndex) -> bool {
        let is_unlisted = |state: &LinkState| state.standing.as_ref().is_some_and(Standing::is_unlisted);
        self.links.by_peer.get(peer.0).is_some_and(|state| state.link != Link::Down && !is_unlisted(state))
    }

    pub(crate) fn is_down(&self, peer: PeerIndex) -> bool {
        self.links.is_down(peer)
    }
}

pub(super) fn unreachable(directory: &Directory, peer: PeerIndex) -> Refusal {
    // A handset takes 503 to mean that its own server has failed.
    let cause = format!("{} cannot be reached", directory.peer(peer).domain);
    let refusal = Refusal::new(480, "RFC 3261 21.4.18", cause).absence(AbsenceReason::Link);
    if peer.vehicle().is_some() { refusal } else { refusal.setting("peer.address") }
}
