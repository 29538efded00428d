//! Drops that need no checksum and no parsing, because the packet could change nothing even if it were sound.

use contract::{Format, Stream};
use wire::{rtp, sip, stun};

use super::{Arrival, Stage};
use crate::counters::Outcome;

impl Stage {
    /// Whether a UDP port is the gateway's at the moment. The kernel may use the others.
    pub(crate) fn owns(&self, port: u16) -> bool {
        port == self.sip_port || self.ports.locate(port).is_some_and(|(leg, _)| self.table.get(leg).is_some())
    }

    /// Returns `Ok` for a datagram that needs a closer look, and `PortClosed` if the port is not the gateway's.
    #[inline(always)]
    pub(crate) fn screen(&self, Arrival { now, from, to_port, payload }: Arrival<'_>) -> Result<(), Outcome> {
        let unless_stun = |outcome| stun::message_type(payload).map(drop).ok_or(outcome);
        if to_port == self.sip_port {
            return if sip::starts_as_text(payload) { Ok(()) } else { unless_stun(Outcome::NotSip) };
        }
        let (id, stream) = self.ports.locate(to_port).ok_or(Outcome::PortClosed)?;
        let leg = self.table.get(id).ok_or(Outcome::PortClosed)?;
        let latch = match (stream, &leg.floor) {
            (Stream::Rtp, _) => &leg.rtp,
            (Stream::Rtcp, _) => &leg.rtcp,
            (Stream::Floor, Some(floor)) => floor,
            (Stream::Floor, None) => return Ok(()),
        };
        if !latch.knows(from.ip()) {
            return unless_stun(Outcome::WrongSource);
        }
        // One packet in each interval of the voice notices goes on, and keeps the notices and the latch fresh.
        let is_muted = stream == Stream::Rtp
            && !leg.gate_open
            && !leg.is_watched
            && leg.next_voice_notice.is_some_and(|next| now < next)
            && latch.is_at(from)
            && rtp::Packet::parse(payload).is_some_and(|packet| match leg.format {
                Format::AmrWb { .. } => packet.has_body() && leg.format_of(packet.payload_type()).is_some(),
                Format::Protected => packet.has_body() && wire::rtcp::packet_type(payload).is_none(),
            });
        if is_muted { Err(Outcome::GateClosed) } else { Ok(()) }
    }
}
