//! Since when each handset, and each pair of gateways, has been able to exchange packets.

use std::time::{Duration, Instant};

use super::network::Fate;
use super::packet::{Datagram, Packet};
use super::plan::{Host, User, Vehicle};
use super::radio::MEDIA_KEEP_ALIVE;

/// How long a gateway may take to try a handset that has sent nothing since it came back.
const SLOW_TIMER: Duration = Duration::from_secs(5);

/// How often a gateway probes a peer.
const PROBE_INTERVAL: Duration = Duration::from_secs(2);

/// The longest that the sender of a lost SIP message waits to repeat it: T2.
const SIP_REPEAT: Duration = Duration::from_secs(4);

pub(super) struct Contact {
    /// By user.
    handsets: Vec<Path>,
    /// When each link last failed to carry something, by the vehicle that is at neither end.
    links: Vec<Instant>,
}

#[derive(Clone, Copy)]
struct Path {
    failed_until: Instant,
    /// When the first packet after that reached the gateway.
    heard: Option<Instant>,
    /// The same, leaving out media from a handset on TCP, which cannot be called until it connects.
    reachable: Option<Instant>,
}

fn link(one: Vehicle, other: Vehicle) -> usize {
    if one.next() == other { other.next().0 } else { one.next().0 }
}

impl Contact {
    pub(super) fn new(now: Instant) -> Self {
        let handsets = User::all().map(|_| Path { failed_until: now, heard: None, reachable: None }).collect();
        Self { handsets, links: Vehicle::all().map(|_| now).collect() }
    }

    /// From when the gateway has had the means to know that the handset is there. It may be in the future.
    pub(super) fn of_handset(&self, user: User) -> Instant {
        let Path { failed_until, heard, .. } = self.handsets[user.0];
        heard.into_iter().fold(failed_until + SLOW_TIMER, Instant::min)
    }

    /// When the gateway has first been able to call the handset since their path failed.
    pub(super) fn reachable(&self, user: User) -> Option<Instant> {
        self.handsets[user.0].reachable
    }

    /// As [`Self::of_handset`], for a link. `None` within one vehicle.
    pub(super) fn of_link(&self, one: Vehicle, other: Vehicle) -> Option<Instant> {
        (one != other).then(|| self.links[link(one, other)] + PROBE_INTERVAL)
    }

    pub(super) fn fail(&mut self, one: Host, other: Host, until: Instant) {
        match (one, other) {
            (Host::Handset(user), _) | (_, Host::Handset(user)) => {
                let failed_until = until.max(self.handsets[user.0].failed_until);
                self.handsets[user.0] = Path { failed_until, heard: None, reachable: None };
            }
            (Host::Gateway(one), Host::Gateway(other)) => {
                let failed_until = &mut self.links[link(one, other)];
                *failed_until = until.max(*failed_until);
            }
        }
    }

    pub(super) fn stop(&mut self, vehicle: Vehicle, until: Instant) {
        let crew = User::all().filter(|user| user.home() == vehicle).map(Host::Handset);
        for other in crew.chain([vehicle.next(), vehicle.next().next()].map(Host::Gateway)) {
            self.fail(Host::Gateway(vehicle), other, until);
        }
    }

    pub(super) fn hear(&mut self, user: User, now: Instant, can_be_called: bool) {
        let path = &mut self.handsets[user.0];
        if now >= path.failed_until {
            path.heard.get_or_insert(now);
            path.reachable = path.reachable.or(can_be_called.then_some(now));
        }
    }

    /// A path has failed until what it lost can have been sent again. A handset's lost voice and floor messages are
    /// no reason for it to be out of a call.
    pub(super) fn note_fate(&mut self, now: Instant, datagram: &Datagram, fate: Fate) {
        let (from, to) = (Host::at(datagram.from), Host::at(datagram.to));
        let until = match (fate, Packet::read(datagram)) {
            (Fate::Passes, _) => return,
            (_, Packet::Voice(_) | Packet::Floor(_)) if from.user().or(to.user()).is_some() => return,
            (Fate::Late(until), _) => until,
            (Fate::Lost, _) if to.user().is_some() => now,
            (Fate::Lost, Packet::Sip(_)) => now + SIP_REPEAT,
            (Fate::Lost, Packet::Other) if from.user().is_some() && !datagram.is_sip() => now + MEDIA_KEEP_ALIVE,
            (Fate::Lost, _) => now,
        };
        self.fail(from, to, until);
    }
}
