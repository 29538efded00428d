//! From a new connection to a vehicle that is reached, or refused.

use std::time::{Duration, Instant};

use quinn_proto::{ConnectionError, ConnectionHandle, Incoming};

use super::Node;
use crate::{
    Event, SLOTS, Summary, Vehicle,
    key::PublicKey,
    packet::{Route, Run},
    session::{
        Parting, Peer, Session,
        control::{Control, Hello, PROTOCOL},
        quic::ANYWHERE,
    },
    text::tame,
    trust::Standing,
};

/// Connections that are not reached: those that are starting and those that are closing.
const MOST_UNREACHED: usize = 128;
const MOST_STARTING_FROM_ONE_PLACE: usize = 4;
const REST_AFTER_REFUSAL: Duration = Duration::from_secs(5);
/// A vehicle that restarts asks for its own old place once or twice, until that is found dead.
const RIVALS_THAT_MEAN_A_TWIN: u32 = 4;

impl Node {
    pub(super) fn dial(&mut self, now: Instant, run: Run, route: Route) {
        // Strangers that call cannot use up this room.
        let dialled = self.sessions.values().filter(|it| it.slot.is_none() && it.is_leader()).count();
        if dialled < MOST_UNREACHED
            && !self.resting.contains_key(&run)
            && let Ok((handle, quic)) = self.endpoint.connect(now, self.dialling.clone(), ANYWHERE, "vehicle")
        {
            self.sessions.insert(handle, Session::new(now, quic, route, Some(run)));
        }
    }

    pub(super) fn accept(&mut self, now: Instant, incoming: Incoming, by: Route) {
        let is_same_place = |other: &Route| match (other, &by) {
            (Route::Direct(one), Route::Direct(other)) => one.ip() == other.ip(),
            (one, other) => one == other,
        };
        let callers = || self.sessions.values().filter(|it| it.slot.is_none() && !it.is_leader());
        let from_there = callers().filter(|it| it.is_open() && is_same_place(&it.route)).count();
        if callers().count() >= MOST_UNREACHED || from_there >= MOST_STARTING_FROM_ONE_PLACE {
            return self.endpoint.ignore(incoming);
        }
        if let Ok((handle, quic)) = self.endpoint.accept(incoming, now, &mut Vec::new(), None) {
            self.sessions.insert(handle, Session::new(now, quic, by, None));
        }
    }

    pub(super) fn greet(&mut self, now: Instant, handle: ConnectionHandle) {
        let Some(session) = self.sessions.get_mut(&handle) else { return };
        let hello = Hello {
            protocol: PROTOCOL,
            oldest_protocol: PROTOCOL,
            release: self.vehicle.release.clone(),
            fleet: self.trust.fleet(),
            domain: self.domain.clone(),
            run: self.run,
            sip: self.vehicle.address,
            stands_in_for: self.vehicle.stands_in_for,
            invitations: self.trust.chain_to(&self.key),
            trust_digest: self.trust.digest(),
        };
        session.greeted_with = Some((hello.trust_digest, self.trust.ids().len()));
        session.say(now, &Control::Hello(hello));
    }

    pub(super) fn heed(&mut self, now: Instant, handle: ConnectionHandle, bytes: &[u8]) {
        let (Some(session), Ok(control)) = (self.sessions.get_mut(&handle), serde_json::from_slice(bytes)) else {
            return;
        };
        match (control, &mut session.peer) {
            (Control::Hello(hello), None) => self.judge(now, handle, hello),
            (Control::Hello(_), Some(_)) | (_, None) => {}
            (Control::Welcome, Some(_)) => self.reach(now, handle),
            (Control::Holding { records }, Some(_)) => self.learn_holdings(now, handle, records),
            (Control::Record(record), Some(_)) => self.learn_record(now, handle, record),
            (Control::Summary(Summary { roster, handsets }), Some(peer)) => {
                peer.summary = Some(Summary::new(tame(&roster), handsets));
                self.has_changed = true;
            }
            (Control::Adjacent { mut vehicles }, Some(peer)) => {
                vehicles.truncate(SLOTS.into());
                peer.adjacent = vehicles;
                self.reroute(now);
            }
        }
    }

    fn judge(&mut self, now: Instant, handle: ConnectionHandle, mut hello: Hello) {
        let Some(session) = self.sessions.get(&handle) else { return };
        let Some(key) = session.key().filter(|_| session.run.is_none_or(|it| it == hello.run)) else {
            return self.part(now, handle, Parting::Restarting, "another vehicle was expected");
        };
        if hello.fleet == self.trust.fleet() && !self.trust.is_member(&key) {
            self.learn_invitations(now, std::mem::take(&mut hello.invitations));
        }
        if let Some(objection) = self.objection(&key, &hello) {
            return self.refuse(now, handle, &format!("the vehicle at {}", hello.sip), &objection);
        }
        let vehicle = Vehicle {
            id: key.vehicle_id(hello.sip),
            name: self.trust.name_of(&key),
            address: hello.sip,
            release: tame(&hello.release),
            stands_in_for: hello.stands_in_for,
        };
        match self.make_room(now, &vehicle, hello.run) {
            0 => {}
            1..RIVALS_THAT_MEAN_A_TWIN => return self.part(now, handle, Parting::Restarting, "its place is taken"),
            _ => return self.refuse(now, handle, "a second box", &twins(&vehicle.name)),
        }
        let Some(session) = self.sessions.get_mut(&handle) else { return };
        let same = session.greeted_with.filter(|(digest, _)| *digest == hello.trust_digest);
        let holds = same.map(|(_, count)| self.trust.ids()[..count].iter().copied().collect());
        session.say(now, &Control::Welcome);
        if holds.is_none() {
            session.say(now, &Control::Holding { records: self.trust.ids().to_vec() });
        }
        session.run = Some(hello.run);
        session.peer =
            Some(Peer { key, vehicle, summary: None, adjacent: Vec::new(), holds, disputes: Vec::new(), rivals: 0 });
        self.share_records(now);
    }

    fn objection(&self, key: &PublicKey, hello: &Hello) -> Option<String> {
        let (name, own) = (self.trust.name_of(key), &self.vehicle.name);
        if hello.fleet != self.trust.fleet() {
            Some("the two are of different fleets".to_owned())
        } else if let Some(objection) = self.trust.objection(key) {
            Some(objection)
        } else if hello.oldest_protocol > PROTOCOL {
            Some(format!("{own} must be upgraded to work with release {} on {name}", tame(&hello.release)))
        } else if !hello.domain.eq_ignore_ascii_case(&self.domain) {
            Some(format!("{name} has the SIP domain {}, and {own} has {}", tame(&hello.domain), self.domain))
        } else if key.vehicle_id(hello.sip) == self.vehicle.id {
            Some(twins(own))
        } else {
            None
        }
    }

    /// A run that dials again has given up its old link. Another run with the same ID is a restart or a twin, and
    /// must wait until the old one is found dead. Returns how often that has happened, or 0 if there is room.
    fn make_room(&mut self, now: Instant, vehicle: &Vehicle, run: Run) -> u32 {
        let is_same_id = |it: &Session| it.peer.as_ref().is_some_and(|peer| peer.vehicle.id == vehicle.id);
        for old in self.handles(|it| is_same_id(it) && it.run == Some(run)) {
            self.part(now, old, Parting::Restarting, "it has made a new link");
        }
        let mut rivals = self.sessions.values_mut().filter(|it| is_same_id(it) || it.run == Some(run));
        let Some(Session { peer: Some(peer), liveness, .. }) = rivals.find(|it| it.peer.is_some()) else { return 0 };
        liveness.doubt(now);
        peer.rivals += 1;
        peer.rivals
    }

    pub(super) fn refuse(&mut self, now: Instant, handle: ConnectionHandle, whom: &str, objection: &str) {
        let key = self.sessions.get(&handle).and_then(Session::key);
        let standing = key.map_or(Standing::Unknown, |key| self.trust.standing(&key));
        self.notices.raise(now, standing, format!("{whom} is refused: {objection}"));
        self.rest(now, handle);
        self.part(now, handle, Parting::Refused, objection);
    }

    fn rest(&mut self, now: Instant, handle: ConnectionHandle) {
        let run = self.sessions.get(&handle).and_then(|it| it.run);
        self.resting.extend(run.map(|run| (run, now + REST_AFTER_REFUSAL)));
        self.has_changed = true;
    }

    fn reach(&mut self, now: Instant, handle: ConnectionHandle) {
        let is_free = |slot: &u8| self.sessions.values().all(|it| it.slot != Some(*slot));
        let Some(slot) = (0..SLOTS).map(|step| (self.next_slot + step) % SLOTS).find(is_free) else {
            let objection = format!("{} already has {SLOTS} vehicles in reach, which is the most", self.vehicle.name);
            return self.refuse(now, handle, "a vehicle", &objection);
        };
        let Some(session) = self.sessions.get_mut(&handle).filter(|it| it.slot.is_none()) else { return };
        let Some(vehicle) = session.peer.as_ref().map(|it| it.vehicle.clone()) else { return };
        (session.slot, self.next_slot) = (Some(slot), slot + 1);
        session.say(now, &Control::Adjacent { vehicles: self.adjacent.clone() });
        self.summary.iter().for_each(|it| session.say(now, &Control::Summary(it.clone())));
        tracing::debug!("fleet: reached {} at {}", vehicle.name, vehicle.address);
        self.events.push(Event::Reached { slot, vehicle });
        self.reroute(now);
    }

    /// A refusal is shown, and never believed: only a signed record revokes.
    pub(super) fn closed_by_peer(&mut self, now: Instant, handle: ConnectionHandle, error: &ConnectionError) {
        let ConnectionError::ApplicationClosed(close) = error else {
            return self.lose(now, handle, true, &tame(&error.to_string()));
        };
        let reason = tame(&String::from_utf8_lossy(&close.reason));
        if close.error_code == Parting::Refused.code()
            && let Some(key) = self.sessions.get(&handle).and_then(Session::key)
        {
            let (name, standing) = (self.trust.name_of(&key), self.trust.standing(&key));
            let text = match standing {
                Standing::Member => format!("{name} refuses this vehicle: {reason}"),
                Standing::Unknown => {
                    format!("{name}, which is unknown here and may lie, refuses this vehicle: {reason}")
                }
                _ => format!("{name} is refused: {}", self.trust.objection(&key).unwrap_or_default()),
            };
            self.notices.raise(now, standing, text);
            self.rest(now, handle);
        }
        self.lose(now, handle, true, &format!("it closed the link: {reason}"));
    }
}

fn twins(name: &str) -> String {
    format!("two boxes have the key and the address of {name}")
}
