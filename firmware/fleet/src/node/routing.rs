//! Routes through other vehicles. Each vehicle tells those that it reaches which it reaches directly. Nothing is passed
//! on second hand: a vehicle that is learnt of is dialled, and then speaks for itself.

use std::{
    collections::{BTreeMap, VecDeque},
    net::SocketAddr,
    time::{Duration, Instant},
};

use quinn_proto::ConnectionHandle;

use super::{Node, addresses::REMEMBERED};
use crate::{
    packet::{LONGEST_PATH, Packet, Route, Run},
    session::control::{Adjacent, Control},
};

/// Lets a burst of changes be told as one.
const SETTLING: Duration = Duration::from_millis(20);
const BETWEEN_REVIEWS: Duration = Duration::from_secs(1);
const MOST_DETOURS: usize = 3;

impl Node {
    pub(super) fn reroute(&mut self, now: Instant) {
        self.routing_due = self.routing_due.min(now + SETTLING);
        self.has_changed = true;
    }

    pub(super) fn work_out_routes(&mut self, now: Instant) {
        self.routing_due = now + BETWEEN_REVIEWS;
        self.resting.retain(|_, until| now < *until);
        self.notices.expire(now);
        self.tell_adjacent(now);
        let heard_of: Vec<_> = self.reached().flat_map(|(_, peer)| &peer.adjacent).copied().collect();
        for Adjacent { address, .. } in heard_of.into_iter().filter(|it| it.run != self.run) {
            self.addresses.remember(now, address, REMEMBERED);
        }

        let mut paths = self.paths(|_| true);
        for handle in self.handles(|it| it.is_open() && it.run.is_some()) {
            let Some(session) = self.sessions.get(&handle) else { continue };
            let best = session.run.and_then(|run| paths.remove(&run));
            let is_broken = matches!(&session.route, Route::Relayed(path) if !self.is_whole(path));
            let Some(session) = self.sessions.get_mut(&handle).filter(|_| is_broken) else { continue };
            match best.filter(|_| session.is_leader()) {
                Some(path) => session.change_route(now, Route::Relayed(path)),
                None => session.liveness.doubt(now),
            }
        }
        for (run, path) in paths {
            if self.run < run && path.len() > 2 {
                self.dial(now, run, Route::Relayed(path));
            }
        }
    }

    fn tell_adjacent(&mut self, now: Instant) {
        let direct = self.reached().filter(|(it, _)| it.is_direct());
        let adjacent: Vec<_> =
            direct.filter_map(|(it, _)| Some(Adjacent { run: it.run?, address: it.address? })).collect();
        self.addresses.set_linked(now, &adjacent.iter().map(|it| it.address).collect::<Vec<_>>());
        if adjacent != self.adjacent {
            self.tell_all(now, &Control::Adjacent { vehicles: adjacent.clone() });
            self.adjacent = adjacent;
        }
    }

    fn adjacent_to(&self, run: Run) -> impl Iterator<Item = Run> {
        let told = self.reached_run(run).map_or(&[][..], |(_, peer)| &peer.adjacent);
        if run == self.run { &self.adjacent[..] } else { told }.iter().map(|it| it.run)
    }

    fn is_whole(&self, path: &[Run]) -> bool {
        path.windows(2).all(|hop| self.adjacent_to(hop[0]).any(|it| it == hop[1]))
    }

    /// The shortest path to every vehicle that has one, by the first hops that are `allowed`.
    fn paths(&self, allowed: impl Fn(Run) -> bool) -> BTreeMap<Run, Vec<Run>> {
        let (mut paths, mut queue) = (BTreeMap::new(), VecDeque::from([(self.run, vec![self.run])]));
        while let Some((last, path)) = queue.pop_front() {
            for next in self.adjacent_to(last).filter(|&it| it != self.run && (last != self.run || allowed(it))) {
                if path.len() < LONGEST_PATH && !paths.contains_key(&next) {
                    let longer = [&path[..], &[next]].concat();
                    paths.insert(next, longer.clone());
                    queue.push_back((next, longer));
                }
            }
        }
        paths
    }

    /// The usual route is silent, so the probe tries others, each by another first hop.
    pub(super) fn search(&mut self, handle: ConnectionHandle) {
        let Some((session, run)) = self.sessions.get(&handle).and_then(|it| Some((it, it.run?))) else { return };
        let (mut tried, mut detours) = (vec![run], Vec::new());
        // Links that were cut together fall silent together.
        tried.extend(self.reached().filter(|(it, _)| it.is_searching()).filter_map(|(it, _)| it.run));
        if let Route::Relayed(path) = &session.route {
            tried.push(path[1]);
            detours.extend(session.address.map(Route::Direct));
        }
        while detours.len() < MOST_DETOURS
            && let Some(path) = self.paths(|first| !tried.contains(&first)).remove(&run)
        {
            tried.push(path[1]);
            detours.push(Route::Relayed(path));
        }
        self.sessions.get_mut(&handle).into_iter().for_each(|it| it.search(detours.clone()));
    }

    fn address_of(&self, run: Run) -> Option<SocketAddr> {
        self.reached_run(run)?.0.address
    }

    pub(super) fn send_by(&mut self, route: &Route, quic: Vec<u8>) {
        match route {
            Route::Direct(address) => self.packets.push((*address, quic)),
            Route::Relayed(path) => self.pass_on(path.clone(), 1, &quic),
        }
    }

    fn pass_on(&mut self, path: Vec<Run>, next: usize, quic: &[u8]) {
        if let Some(address) = self.address_of(path[next]) {
            self.packets.push((address, Packet::Relayed { path, next, quic }.to_bytes()));
        }
    }

    /// A relay passes packets only between vehicles that it has reached, and cannot read them.
    pub(super) fn receive_relayed(
        &mut self,
        now: Instant,
        from: SocketAddr,
        mut path: Vec<Run>,
        at: usize,
        quic: &[u8],
    ) {
        if path[at] != self.run || self.address_of(path[at - 1]) != Some(from) {
            return;
        }
        if at + 1 < path.len() {
            return self.pass_on(path, at + 1, quic);
        }
        path.reverse();
        self.receive_quic(now, Route::Relayed(path), quic);
    }
}
