//! One QUIC connection to one vehicle, and the route that its packets take.
//!
//! The end with the lower [`Run`] leads: it dials, probes and chooses the route. The other answers by whatever route
//! the last packet came.

mod congestion;
pub(crate) mod control;
mod liveness;
pub(crate) mod quic;
mod streams;
mod tls;

use std::{
    collections::HashSet,
    net::SocketAddr,
    time::{Duration, Instant},
};

use control::{Adjacent, Control};
use liveness::{Liveness, Verdict};
use quinn_proto::{Connection, ConnectionEvent, VarInt};
use rustls::pki_types::CertificateDer;
use streams::Streams;
pub(crate) use streams::{Lane, Overflow};

use crate::{
    Summary, Vehicle,
    key::PublicKey,
    packet::{Route, Run},
    trust::{Dispute, RecordId},
};

const TIME_TO_GREET: Duration = Duration::from_secs(4);

/// Why a connection is closed. The other end is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parting {
    Stopping = 0,
    Silent = 1,
    /// It may be made again at once.
    Restarting = 2,
    /// The reason is for the operator.
    Refused = 3,
}

impl Parting {
    pub(crate) fn code(self) -> VarInt {
        VarInt::from_u32(self as u32)
    }
}

pub(crate) struct Session {
    pub(crate) quic: Connection,
    streams: Streams,
    pub(crate) liveness: Liveness,
    pub(crate) route: Route,
    /// Where the vehicle was last heard with no relay.
    pub(crate) address: Option<SocketAddr>,
    pub(crate) started: Instant,
    /// The run that was dialled, or that the hello named.
    pub(crate) run: Option<Run>,
    /// Its hello has been accepted.
    pub(crate) peer: Option<Peer>,
    /// It has accepted this vehicle's hello too.
    pub(crate) slot: Option<u8>,
    /// The digest of the records that this vehicle held when it said hello, and their number.
    pub(crate) greeted_with: Option<(u64, usize)>,
    /// The route that the next packets try, in place of the usual one.
    trial: Option<Route>,
    /// Something has arrived since its streams were last read.
    pub(crate) has_news: bool,
}

pub(crate) struct Peer {
    pub(crate) key: PublicKey,
    pub(crate) vehicle: Vehicle,
    pub(crate) summary: Option<Summary>,
    pub(crate) adjacent: Vec<Adjacent>,
    /// The records that need not be sent to it, once that is known.
    pub(crate) holds: Option<HashSet<RecordId>>,
    pub(crate) disputes: Vec<Dispute>,
    /// How often another box has asked for its place.
    pub(crate) rivals: u32,
}

impl Session {
    pub(crate) fn new(now: Instant, quic: Connection, route: Route, run: Option<Run>) -> Self {
        Self {
            liveness: Liveness::new(now, quic.side().is_client()),
            quic,
            streams: Streams::default(),
            address: if let Route::Direct(address) = route { Some(address) } else { None },
            route,
            started: now,
            run,
            peer: None,
            slot: None,
            greeted_with: None,
            trial: None,
            has_news: true,
        }
    }

    pub(crate) fn is_leader(&self) -> bool {
        self.quic.side().is_client()
    }

    pub(crate) fn is_direct(&self) -> bool {
        matches!(self.route, Route::Direct(_))
    }

    pub(crate) fn is_open(&self) -> bool {
        !self.quic.is_closed()
    }

    /// The key that the other end has proved that it holds.
    pub(crate) fn key(&self) -> Option<PublicKey> {
        let keys = self.quic.crypto_session().peer_identity()?.downcast::<Vec<CertificateDer>>().ok()?;
        PublicKey::from_der(keys.first()?).filter(|_| !self.quic.is_handshaking())
    }

    /// Only a packet that QUIC finds genuine and new counts as a sign of life, or can change the route.
    pub(crate) fn receive(&mut self, now: Instant, event: ConnectionEvent, by: Route) {
        let before = self.signs_of_life();
        self.quic.handle_event(event);
        self.has_news = true;
        if self.signs_of_life() == before {
            return;
        }
        if !self.is_leader() {
            self.take_route(by);
        } else if by != self.route {
            if self.liveness.search_step().is_some() {
                self.change_route(now, by);
            }
            return;
        }
        self.trial = None;
        self.liveness.heard(now, self.is_direct(), self.quic.rtt());
    }

    /// The leader needs to know that packets pass both ways.
    fn signs_of_life(&self) -> u64 {
        if self.is_leader() {
            return congestion::acknowledged(&self.quic);
        }
        let frames = self.quic.stats().frame_rx;
        frames.acks + frames.ping + frames.stream + frames.datagram + frames.immediate_ack
    }

    fn take_route(&mut self, route: Route) {
        if let Route::Direct(address) = route {
            self.address = Some(address);
        }
        self.route = route;
    }

    /// The probe that follows brings the other end along.
    pub(crate) fn change_route(&mut self, now: Instant, route: Route) {
        self.take_route(route);
        self.trial = None;
        self.liveness.restart(now);
    }

    pub(crate) fn is_searching(&self) -> bool {
        self.is_leader() && self.liveness.search_step().is_some()
    }

    /// Makes the latest probe take one of `detours` or the usual route, in turn.
    pub(crate) fn search(&mut self, detours: Vec<Route>) {
        let step = self.liveness.search_step().unwrap_or_default();
        self.trial = detours.get(step % (detours.len() + 1)).cloned();
    }

    pub(crate) fn sending_route(&self) -> &Route {
        self.trial.as_ref().unwrap_or(&self.route)
    }

    /// Returns whether it has sent a probe, or `None` if the other end is given up.
    pub(crate) fn keep_time(&mut self, now: Instant) -> Option<bool> {
        if self.quic.poll_timeout().is_some_and(|due| due <= now) {
            self.quic.handle_timeout(now);
        }
        if !self.is_open() {
            return Some(false);
        }
        if self.slot.is_none() {
            return (now < self.started + TIME_TO_GREET).then_some(false);
        }
        match self.liveness.check(now, self.quic.rtt()) {
            Verdict::Wait => Some(false),
            Verdict::Probe => {
                self.quic.ping();
                Some(true)
            }
            Verdict::Silent => None,
        }
    }

    pub(crate) fn deadline(&mut self) -> Option<Instant> {
        let own = if self.slot.is_some() { self.liveness.due } else { self.started + TIME_TO_GREET };
        self.quic.poll_timeout().into_iter().chain(self.is_open().then_some(own)).min()
    }

    pub(crate) fn send(&mut self, lane: Lane, message: Vec<u8>) -> Result<(), Overflow> {
        self.streams.queue(lane, message)
    }

    pub(crate) fn say(&mut self, now: Instant, control: &Control) {
        let message = serde_json::to_vec(control).expect("control messages hold only text and numbers");
        if self.send(Lane::CONTROL, message).is_err() {
            self.close(now, Parting::Restarting, "too much was waiting to be sent");
        }
    }

    pub(crate) fn send_datagram(&mut self, bytes: Vec<u8>) {
        // Like any datagram, it is lost if there is no room.
        if self.quic.datagrams().max_size().is_some_and(|most| bytes.len() <= most) {
            let _ = self.quic.datagrams().send(bytes.into(), true);
        } else {
            let _ = self.send(Lane::LONG_DATAGRAMS, bytes);
        }
    }

    pub(crate) fn read(&mut self) -> Result<Option<(Lane, Vec<u8>)>, Overflow> {
        self.streams.read(&mut self.quic, self.slot.is_some())
    }

    pub(crate) fn write(&mut self) {
        if self.is_open() {
            self.streams.write(&mut self.quic);
        }
    }

    pub(crate) fn close(&mut self, now: Instant, parting: Parting, reason: &str) {
        self.quic.close(now, parting.code(), reason.as_bytes().to_vec().into());
        self.streams = Streams::default();
    }
}
