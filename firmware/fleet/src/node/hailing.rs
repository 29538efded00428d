//! Finding out which vehicle is at an address, and whether packets pass both ways.

use std::{net::SocketAddr, time::Instant};

use super::{
    Node,
    addresses::{BRIEFLY, REMEMBERED},
};
use crate::{
    key::short_hash,
    link_address,
    packet::{Hail, Packet, Route},
};

/// A direct route that has failed must answer so many hails in a row before it is used again.
const ANSWERS_TO_RETURN: u32 = 3;

impl Node {
    pub(crate) fn set_meetings(&mut self, now: Instant, meetings: Vec<SocketAddr>) {
        let named: Vec<_> = meetings.iter().chain(&self.also_meet).map(|sip| link_address(*sip)).collect();
        self.addresses.name(now, &named);
        self.meetings = meetings;
        self.reroute(now);
    }

    /// mDNS has found a link at `address`.
    pub(crate) fn found(&mut self, now: Instant, address: SocketAddr) {
        if let Some(entry) = self.addresses.remember(now, address, REMEMBERED) {
            entry.is_local = true;
            entry.hail_soon(now);
        }
    }

    /// Of the vehicles that share a network and have met, only one keeps announcing itself.
    pub(crate) fn should_announce(&self) -> bool {
        let is_local = |address| self.addresses.get(address).is_some_and(|it| it.is_local);
        !self.adjacent.iter().any(|it| it.run < self.run && is_local(&it.address))
    }

    fn own_hail(&self, nonce: u32) -> Hail {
        Hail { fleet: self.trust.fleet() as u32, from: self.run, nonce }
    }

    fn nonce_for(&self, address: SocketAddr) -> u32 {
        short_hash([&self.salt[..], address.to_string().as_bytes()]) as u32
    }

    pub(super) fn hail(&mut self, now: Instant) {
        for address in self.addresses.take_due(now) {
            self.packets.push((address, Packet::Hail(self.own_hail(self.nonce_for(address))).to_bytes()));
        }
    }

    pub(super) fn hailed(&mut self, now: Instant, from: SocketAddr, hail: Hail) {
        let answer = self.own_hail(hail.nonce);
        self.packets.push((from, Packet::Answer(answer).to_bytes()));
        // Only the leader dials, and it may not know the other's address.
        if hail.fleet == answer.fleet && self.run < hail.from {
            let is_new = self.reached_run(hail.from).is_none();
            self.addresses.remember(now, from, BRIEFLY).into_iter().filter(|_| is_new).for_each(|it| it.hail_soon(now));
        }
    }

    pub(super) fn answered(&mut self, now: Instant, from: SocketAddr, answer: Hail) {
        let own = self.own_hail(self.nonce_for(from));
        if answer.nonce != own.nonce {
            return;
        }
        let Some(entry) = self.addresses.answered(&from) else { return };
        entry.is_of_another_fleet = answer.fleet != own.fleet;
        if entry.is_of_another_fleet || answer.from <= self.run {
            return;
        }
        let answers = entry.answers_in_a_row;
        match self.sessions.values_mut().find(|it| it.is_open() && it.run == Some(answer.from)) {
            None => self.dial(now, answer.from, Route::Direct(from)),
            Some(session) if !session.is_direct() && (session.address.is_none() || answers >= ANSWERS_TO_RETURN) => {
                session.change_route(now, Route::Direct(from));
                self.reroute(now);
            }
            Some(_) => {}
        }
    }
}
