//! STUN on a leg's ports: keep-alives, and ICE connectivity checks. Only the core can tell whether a check is authentic.

use std::net::SocketAddr;
use std::time::Duration;

use contract::{LegId, MAX_STUN_LEN, Stream};
use wire::stun;

use super::{Arrival, Ending, Mark, Network, Stage};
use crate::allowance::Rate;
use crate::counters::Outcome;

/// Well above the one check in 50 ms that an agent sends by default (RFC 8445 14.2).
const RATE: Rate = Rate { burst: 32, interval: Duration::from_millis(20) };

impl Stage {
    pub(super) fn receive_stun(&mut self, arrival: Arrival<'_>, id: LegId, stream: Stream) -> Ending {
        let leg = self.table.get_mut(id).ok_or(Outcome::PortClosed)?;
        let is_known = leg.latch(stream).ok_or(Outcome::PortClosed)?.knows(arrival.from.ip());
        match stun::message_type(arrival.payload) {
            Some(stun::BINDING_REQUEST) => {}
            // RFC 6263 4.4 and RFC 8445 11.
            Some(stun::BINDING_INDICATION) => {
                return self.admit(arrival, id, stream, Mark::KeepAlive).map(|()| Outcome::MediaKeepAlive);
            }
            _ => return Err(Outcome::BadStun),
        }
        if arrival.payload.len() > MAX_STUN_LEN {
            return Err(Outcome::MediaTooLong);
        }
        if leg.terms.without_ice {
            return self.admit(arrival, id, stream, Mark::KeepAlive).map(|()| Outcome::MediaKeepAlive);
        }
        let allowance = if is_known { &mut leg.known_checks } else { &mut leg.other_checks };
        allowance.spend(arrival.now, RATE).then_some(()).ok_or(Outcome::StunTooFast)?;
        if is_known {
            self.notice_heard(id);
        }
        let queued = self.core.stun(id, stream, arrival, is_known);
        if queued { Ok(Outcome::StunToCore) } else { Err(Outcome::StunQueueFull) }
    }

    pub(super) fn send_stun(
        &mut self,
        leg: LegId,
        stream: Stream,
        to: SocketAddr,
        packet: &[u8],
        network: &mut impl Network,
    ) -> Option<()> {
        self.table.get_mut(leg)?.latch(stream)?;
        self.send(self.ports.port(leg, stream), to, packet, network);
        Some(())
    }

    pub(super) fn nominate(&mut self, leg: LegId, stream: Stream, address: SocketAddr) -> Option<()> {
        self.table.get_mut(leg)?.latch(stream)?.nominate(address);
        Some(())
    }
}
