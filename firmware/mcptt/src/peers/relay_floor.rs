//! The floor messages of a relay (TS 24.380 6.4), and what becomes of them on a poor link.

use contract::{Command, LegId};
use floor::{LinkFault, Relayed};
use sip::SessionId;
use wire::floor::{Kind, Message, RevokeCause};

use super::relay::Relay;
use super::rights::Counterpart;
use super::trunk::{Trunks, TrunksCx};
use crate::compatibility;
use crate::config::Right;
use crate::directory::PeerIndex;
use crate::id::Id;
use crate::journal::Level;
use crate::status::{Event, EventKind};

pub(crate) struct FaultyRelay<'a> {
    pub(crate) peer: PeerIndex,
    pub(crate) user: &'a Id,
    /// `None` in a private call.
    pub(crate) group: Option<&'a Id>,
    pub(crate) fault: LinkFault,
}

pub(crate) fn describe_fault(domain: &str, fault: LinkFault) -> String {
    match fault {
        LinkFault::Floor => format!("floor messages do not pass to or from {domain}, so its side is cut off the call"),
        LinkFault::Voice => format!("voice does not pass to or from {domain}, although floor messages do"),
    }
}

pub(crate) fn describe_recovery(domain: &str) -> String {
    format!("media pass to and from {domain} again")
}

impl Trunks {
    /// Whether what is behind a relay is another trunk, and no handset.
    fn is_back_to_back(&self, relay: SessionId) -> bool {
        self.get(relay).is_some_and(|trunk| self.participant_of(trunk.role_dialog).is_some())
    }

    pub(crate) fn peer_behind(&self, leg: LegId) -> Option<PeerIndex> {
        Some(self.get(*self.by_leg.get(&leg)?)?.peer)
    }

    pub(crate) fn legs(&self) -> impl Iterator<Item = LegId> {
        self.by_leg.keys().copied()
    }

    pub(crate) fn relay_faults(&self) -> impl Iterator<Item = FaultyRelay<'_>> {
        self.all.values().filter_map(|trunk| {
            let Relay { user, counterpart, floor, .. } = trunk.relay.as_ref()?;
            let group = if let Counterpart::Group(group) = counterpart { Some(group) } else { None };
            Some(FaultyRelay { peer: trunk.peer, user, group, fault: floor.as_ref()?.fault()? })
        })
    }
}

impl TrunksCx<'_, '_> {
    /// Starts to pass floor messages, once both sides have agreed on floor control.
    pub(super) fn start_relay_floor(&mut self, session: SessionId) {
        if self.trunks.is_back_to_back(session) {
            return;
        }
        let relay = self.trunks.get_mut(session).and_then(|trunk| trunk.relay.as_mut());
        if let Some(relay) = relay.filter(|relay| relay.floor.is_none()) {
            relay.floor = Some(floor::Relay::new(self.cx.now, self.cx.ids.random()));
            self.serve_relay_floor(session);
        }
    }

    /// TS 24.380 6.4.2.
    pub(crate) fn forward_floor(&mut self, leg: LegId, mut message: Box<Message>) {
        let (now, directory) = (self.cx.now, self.cx.directory);
        if self.trunks.by_leg.get(&leg).is_some_and(|&session| self.trunks.is_back_to_back(session)) {
            return self.pass_floor_through(leg, &message);
        }
        self.watch_button(leg, &message);
        let Some((session, from_peer, Relay { handset: Some(handset), floor: Some(floor), user, .. })) =
            self.relay_on(leg)
        else {
            return;
        };
        if from_peer {
            floor.handle_server(now, message);
        } else {
            let Some(user) = directory.profile_of(user) else { return };
            message.priority =
                compatibility::meant_priority(handset.compatibility, message.priority).min(Some(user.priority));
            if !user.rights.allows(Right::LocationInfoWhenTalking) {
                compatibility::withhold_location(&mut message);
            }
            floor.handle_handset(now, message);
        }
        self.serve_relay_floor(session);
    }

    /// The gateways at the two ends look after the link between them, so their checks must pass unchanged.
    fn pass_floor_through(&mut self, leg: LegId, message: &Message) {
        let Some(trunk) = self.trunks.by_leg.get(&leg).and_then(|&session| self.trunks.get(session)) else { return };
        let Some(Relay { handset: Some(behind), far_ssrc, .. }) = &trunk.relay else { return };
        let (leg, ssrc) = match leg == trunk.leg.id {
            true => (behind.leg, behind.floor.and_then(|line| line.floor_ssrc)),
            false => (trunk.leg.id, *far_ssrc),
        };
        let packet = floor::forward(message, floor::Profile::Standard, ssrc);
        self.cx.fast_path.send(Command::SendFloor { leg, packet });
    }

    fn watch_button(&mut self, leg: LegId, message: &Message) {
        if !matches!(message.kind, Kind::Revoke | Kind::Release) {
            return;
        }
        let Some((_, from_peer, relay)) = self.relay_on(leg) else { return };
        let (user, place) = (relay.user.clone(), relay.counterpart.place());
        let cause = message.reject_cause.and_then(RevokeCause::from_code).unwrap_or(RevokeCause::Other);
        match (message.kind, from_peer) {
            (Kind::Revoke, true) => self.cx.note_floor_revoke(&user, place, cause),
            (Kind::Release, false) => self.cx.note_floor_release(&user),
            _ => {}
        }
    }

    pub(crate) fn note_voice(&mut self, leg: LegId) {
        let now = self.cx.now;
        let Some((session, from_peer, Relay { floor: Some(floor), .. })) = self.relay_on(leg) else { return };
        match from_peer {
            true => floor.handle_server_voice(now),
            false => floor.handle_handset_voice(now),
        }
        self.serve_relay_floor(session);
    }

    pub(super) fn expire_relay_floors(&mut self) {
        for session in self.trunks.floor_deadlines.take_due(self.cx.now) {
            let relay = self.trunks.get_mut(session).and_then(|trunk| trunk.relay.as_mut());
            if let Some(floor) = relay.and_then(|relay| relay.floor.as_mut()) {
                floor.handle_timeout(self.cx.now);
                self.serve_relay_floor(session);
            }
        }
    }

    /// Also tells whether the leg is the one to the peer.
    fn relay_on(&mut self, leg: LegId) -> Option<(SessionId, bool, &mut Relay)> {
        let session = *self.trunks.by_leg.get(&leg)?;
        let trunk = self.trunks.get_mut(session)?;
        Some((session, leg == trunk.leg.id, trunk.relay.as_mut()?))
    }

    fn serve_relay_floor(&mut self, session: SessionId) {
        let Some(trunk) = self.trunks.get_mut(session) else { return };
        let Some(Relay { floor: Some(floor), handset: Some(handset), far_ssrc, .. }) = &mut trunk.relay else { return };
        let mut has_changed = false;
        while let Some(output) = floor.poll_output() {
            let (leg, packet) = match output {
                Relayed::ToServer(message) => {
                    (trunk.leg.id, floor::forward(&message, floor::Profile::Standard, *far_ssrc))
                }
                Relayed::ToHandset(message) => {
                    let ssrc = handset.floor.and_then(|line| line.floor_ssrc);
                    (handset.leg, floor::forward(&message, handset.compatibility, ssrc))
                }
                Relayed::Link => {
                    has_changed = true;
                    continue;
                }
            };
            self.cx.fast_path.send(Command::SendFloor { leg, packet });
        }
        let (peer, fault, deadline) = (trunk.peer, floor.fault(), floor.next_deadline());
        self.trunks.floor_deadlines.set(session, Some(deadline));
        if has_changed {
            self.record_relay_link(peer, fault);
        }
    }

    /// A peer's relays fail together, so only the first to fail and the last to recover are recorded.
    fn record_relay_link(&mut self, peer: PeerIndex, fault: Option<LinkFault>) {
        let faulty = self.trunks.relay_faults().filter(|relay| relay.peer == peer).take(2).count();
        let domain = &self.cx.directory.peer(peer).domain;
        let (level, text) = match (fault, faulty) {
            (Some(fault), 1) => (Level::Warn, describe_fault(domain, fault)),
            (None, 0) => (Level::Info, describe_recovery(domain)),
            _ => return,
        };
        self.cx.journal.record(level, text.clone(), Event { detail: Some(text), ..Event::new(EventKind::Gateway) });
    }
}
