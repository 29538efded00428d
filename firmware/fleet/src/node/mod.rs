//! All the links of one vehicle. It owns no socket and reads no clock, so whole fleets can be tested in virtual time.

mod addresses;
mod greeting;
mod hailing;
mod report;
mod routing;
mod sharing;

use std::{
    collections::{BTreeMap, HashMap},
    net::SocketAddr,
    sync::Arc,
    time::Instant,
};

use addresses::Addresses;
use anyhow::Result;
use quinn_proto::{ClientConfig, ConnectionHandle, DatagramEvent, Endpoint};
use report::Notices;

use crate::{
    Channel, Config, Event, Identity, Summary, Vehicle,
    key::{PublicKey, random},
    packet::{Packet, Route, Run},
    session::{
        Lane, Parting, Peer, Session,
        control::{Adjacent, Control},
        quic::{self, ANYWHERE},
    },
    trust::Trust,
};

pub(crate) struct Node {
    pub(crate) vehicle: Vehicle,
    pub(crate) run: Run,
    key: PublicKey,
    domain: String,
    summary: Option<Summary>,
    pub(crate) trust: Arc<Trust>,
    endpoint: Endpoint,
    dialling: ClientConfig,
    sessions: BTreeMap<ConnectionHandle, Session>,
    next_slot: u8,
    addresses: Addresses,
    /// The SIP addresses that the operator has named, and those that the configuration adds.
    meetings: Vec<SocketAddr>,
    also_meet: Vec<SocketAddr>,
    /// Makes the nonces of hails hard to guess.
    salt: [u8; 16],
    /// The runs that are not dialled again before a time.
    resting: HashMap<Run, Instant>,
    /// What the others were last told.
    adjacent: Vec<Adjacent>,
    /// When routes are next worked out.
    routing_due: Instant,
    has_records_to_share: bool,
    notices: Notices,
    /// The status has changed in a way that should be shown at once.
    pub(crate) has_changed: bool,
    pub(crate) packets: Vec<(SocketAddr, Vec<u8>)>,
    pub(crate) events: Vec<Event>,
}

impl Node {
    pub(crate) fn new(now: Instant, identity: &Identity, trust: Trust, config: &Config) -> Result<Self> {
        let (endpoint, dialling) = quic::endpoint(&identity.key)?;
        let mut node = Self {
            vehicle: Vehicle {
                id: identity.vehicle_id(config.sip),
                name: identity.name.clone(),
                address: config.sip,
                release: config.release.clone(),
                stands_in_for: config.stands_in_for,
            },
            run: Run(u32::from_be_bytes(random()?)),
            key: identity.key.public(),
            domain: config.domain.clone(),
            summary: None,
            trust: Arc::new(trust),
            endpoint,
            dialling,
            sessions: BTreeMap::new(),
            next_slot: 0,
            addresses: Addresses::default(),
            meetings: Vec::new(),
            also_meet: config.also_meet.clone(),
            salt: random()?,
            resting: HashMap::new(),
            adjacent: Vec::new(),
            routing_due: now,
            has_records_to_share: false,
            notices: Notices::default(),
            has_changed: true,
            packets: Vec::new(),
            events: Vec::new(),
        };
        node.set_meetings(now, Vec::new());
        Ok(node)
    }

    pub(crate) fn receive(&mut self, now: Instant, from: SocketAddr, bytes: &[u8]) {
        match Packet::parse(bytes) {
            Some(Packet::Quic(quic)) => self.receive_quic(now, Route::Direct(from), quic),
            Some(Packet::Hail(hail)) => self.hailed(now, from, hail),
            Some(Packet::Answer(answer)) => self.answered(now, from, answer),
            Some(Packet::Relayed { path, next, quic }) => self.receive_relayed(now, from, path, next, quic),
            None => {}
        }
    }

    fn receive_quic(&mut self, now: Instant, by: Route, bytes: &[u8]) {
        match self.endpoint.handle(now, ANYWHERE, None, None, bytes.into(), &mut Vec::new()) {
            Some(DatagramEvent::ConnectionEvent(handle, event)) => {
                let Some(session) = self.sessions.get_mut(&handle) else { return };
                let before = session.route.clone();
                session.receive(now, event, by);
                if session.route != before {
                    self.reroute(now);
                }
            }
            Some(DatagramEvent::NewConnection(incoming)) => self.accept(now, incoming, by),
            // A stranger is told nothing.
            Some(DatagramEvent::Response(_)) | None => {}
        }
    }

    pub(crate) fn send(&mut self, now: Instant, slot: u8, channel: Channel, bytes: Vec<u8>) {
        if self.in_slot(slot).is_some_and(|(_, session)| session.send(Lane::of(channel), bytes).is_err()) {
            self.reset(now, slot);
        }
    }

    pub(crate) fn send_datagram(&mut self, slot: u8, bytes: Vec<u8>) {
        if let Some((_, session)) = self.in_slot(slot) {
            session.send_datagram(bytes);
        }
    }

    pub(crate) fn reset(&mut self, now: Instant, slot: u8) {
        if let Some((handle, _)) = self.in_slot(slot) {
            self.part(now, handle, Parting::Restarting, "a queue overflowed");
        }
    }

    pub(crate) fn publish(&mut self, now: Instant, summary: Summary) {
        if self.summary.replace(summary.clone()).as_ref() != Some(&summary) {
            self.tell_all(now, &Control::Summary(summary));
            self.has_changed = true;
        }
    }

    pub(crate) fn stop(&mut self, now: Instant) {
        // Relayed links go first, while their relays are still known.
        for is_direct in [false, true] {
            for handle in self.handles(|it| it.is_direct() == is_direct) {
                self.part(now, handle, Parting::Stopping, "it is stopping");
                self.transmit(now, handle);
            }
        }
    }

    /// Does whatever is due, and leaves the outcome in `packets` and `events`. Returns when to call it again.
    pub(crate) fn advance(&mut self, now: Instant) -> Instant {
        let handles = self.handles(|_| true);
        for &handle in &handles {
            self.take_news(now, handle);
            self.keep_time(now, handle);
        }
        if std::mem::take(&mut self.has_records_to_share) {
            self.share_records(now);
        }
        if self.routing_due <= now {
            self.work_out_routes(now);
        }
        self.hail(now);
        self.handles(|_| true).into_iter().for_each(|handle| self.transmit(now, handle));
        let deadlines = self.sessions.values_mut().filter_map(Session::deadline).chain(self.addresses.deadline());
        deadlines.fold(self.routing_due, Instant::min)
    }

    fn take_news(&mut self, now: Instant, handle: ConnectionHandle) {
        while let Some(event) = self.sessions.get_mut(&handle).and_then(|it| it.quic.poll()) {
            match event {
                quinn_proto::Event::Connected => self.greet(now, handle),
                quinn_proto::Event::ConnectionLost { reason } => self.closed_by_peer(now, handle, &reason),
                _ => {}
            }
        }
        if !self.sessions.get_mut(&handle).is_some_and(|it| std::mem::take(&mut it.has_news)) {
            return;
        }
        while let Some(session) = self.sessions.get_mut(&handle).filter(|it| it.is_open()) {
            match (session.read(), session.slot) {
                (Err(_), _) => self.part(now, handle, Parting::Restarting, "a message was too long"),
                (Ok(Some((Lane::CONTROL, bytes))), _) => self.heed(now, handle, &bytes),
                (Ok(Some((Lane::LONG_DATAGRAMS, bytes))), Some(slot)) => {
                    self.events.push(Event::Datagram { slot, bytes })
                }
                (Ok(Some((lane, bytes))), Some(slot)) => {
                    self.events.extend(lane.channel().map(|channel| Event::Message { slot, channel, bytes }));
                }
                (Ok(_), slot) => {
                    while let Some(bytes) = session.quic.datagrams().recv() {
                        self.events.extend(slot.map(|slot| Event::Datagram { slot, bytes: bytes.to_vec() }));
                    }
                    break;
                }
            }
        }
    }

    fn keep_time(&mut self, now: Instant, handle: ConnectionHandle) {
        let Some(session) = self.sessions.get_mut(&handle) else { return };
        match session.keep_time(now) {
            None => self.part(now, handle, Parting::Silent, "nothing was heard"),
            Some(true) if session.is_searching() => self.search(handle),
            // It may have closed itself.
            Some(_) if !session.is_open() => self.lose(now, handle, true, "the link was closed"),
            Some(_) => {}
        }
    }

    fn transmit(&mut self, now: Instant, handle: ConnectionHandle) {
        let Some(session) = self.sessions.get_mut(&handle) else { return };
        session.write();
        let (mut packets, mut buffer) = (Vec::new(), Vec::new());
        loop {
            while let Some(event) = session.quic.poll_endpoint_events() {
                self.endpoint.handle_event(handle, event).into_iter().for_each(|it| session.quic.handle_event(it));
            }
            if session.quic.poll_transmit(now, 1, &mut buffer).is_none() {
                break;
            }
            packets.push(std::mem::take(&mut buffer));
        }
        let (route, is_drained) = (session.sending_route().clone(), session.quic.is_drained());
        packets.into_iter().for_each(|packet| self.send_by(&route, packet));
        if is_drained {
            self.lose(now, handle, true, "the link was closed");
            self.sessions.remove(&handle);
        }
    }

    fn part(&mut self, now: Instant, handle: ConnectionHandle, parting: Parting, reason: &str) {
        self.sessions.get_mut(&handle).into_iter().for_each(|it| it.close(now, parting, reason));
        self.lose(now, handle, parting != Parting::Silent, reason);
    }

    fn lose(&mut self, now: Instant, handle: ConnectionHandle, farewell: bool, reason: &str) {
        let Some(session) = self.sessions.get_mut(&handle) else { return };
        if let (Some(peer), Some(slot)) = (session.peer.take(), session.slot.take()) {
            tracing::info!("fleet: lost {} at {}: {reason}", peer.vehicle.name, peer.vehicle.address);
            self.events.push(Event::Lost { slot, farewell });
            self.reroute(now);
        }
    }

    fn tell_all(&mut self, now: Instant, control: &Control) {
        self.sessions.values_mut().filter(|it| it.slot.is_some()).for_each(|it| it.say(now, control));
    }

    fn handles(&self, wanted: impl Fn(&Session) -> bool) -> Vec<ConnectionHandle> {
        self.sessions.iter().filter(|(_, it)| wanted(it)).map(|(handle, _)| *handle).collect()
    }

    fn in_slot(&mut self, slot: u8) -> Option<(ConnectionHandle, &mut Session)> {
        self.sessions.iter_mut().find(|(_, it)| it.slot == Some(slot)).map(|(handle, it)| (*handle, it))
    }

    #[cfg(test)]
    pub(crate) fn session_in(&mut self, slot: u8) -> &mut Session {
        self.in_slot(slot).unwrap().1
    }

    fn reached(&self) -> impl Iterator<Item = (&Session, &Peer)> {
        self.sessions.values().filter(|it| it.slot.is_some()).filter_map(|it| Some((it, it.peer.as_ref()?)))
    }

    fn reached_run(&self, run: Run) -> Option<(&Session, &Peer)> {
        self.reached().find(|(session, _)| session.run == Some(run))
    }
}
