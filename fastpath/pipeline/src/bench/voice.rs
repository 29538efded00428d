//! Voice that a listener can check: one AMR-WB frame at 23.85 kbit/s whose bits say where and when it was made.

use std::time::Duration;

use wire::amr::{self, Packing};

use super::calls::Leg;

const RTP_HEADER: usize = 12;
/// No mode request, and one good frame of mode 8 (RFC 4867 4.4).
const AMR_HEADER: [u8; 2] = [0xf0, 0x44];
/// The frame's 477 bits end inside the last octet, which stays zero.
const PAYLOAD: usize = AMR_HEADER.len() + 60;
const TICKS_PER_FRAME: u32 = 320;
pub(super) const LONGEST_PACKET: usize = RTP_HEADER + PAYLOAD;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Speech {
    pub(super) ssrc: u32,
    /// Counts the talker's packets.
    pub(super) number: u32,
    /// Since the run began.
    pub(super) sent: Duration,
}

impl Speech {
    pub(super) fn length(packing: Packing) -> usize {
        LONGEST_PACKET - usize::from(packing == Packing::BandwidthEfficient)
    }

    /// The packet as `leg` would send or hear it.
    pub(super) fn write<'a>(self, leg: &Leg, packet: &'a mut [u8; LONGEST_PACKET]) -> &'a [u8] {
        let first = u32::from_be_bytes([0x80, leg.payload_type & 0x7f, 0, 0]) | self.number & 0xffff;
        let header = [first, self.number.wrapping_mul(TICKS_PER_FRAME), self.ssrc].map(u32::to_be_bytes);
        packet[..RTP_HEADER].copy_from_slice(header.as_flattened());
        let payload = self.payload();
        if leg.packing == Packing::OctetAligned {
            packet[RTP_HEADER..].copy_from_slice(&payload);
            return packet;
        }
        let length = amr::repack(&payload, Packing::OctetAligned, &mut packet[RTP_HEADER..]).unwrap_or(0);
        &packet[..RTP_HEADER + length]
    }

    /// Returns `None` unless every bit of the packet is as [`write`](Self::write) makes it for `leg`.
    pub(super) fn read(leg: &Leg, packet: &[u8]) -> Option<Self> {
        let (header, mut payload) = packet.split_first_chunk::<RTP_HEADER>()?;
        let mut aligned = [0; PAYLOAD];
        if leg.packing != Packing::OctetAligned {
            amr::repack(payload, leg.packing, &mut aligned).ok()?;
            payload = &aligned;
        }
        let (sent, rest) = payload.get(AMR_HEADER.len()..)?.split_first_chunk()?;
        let speech = Self {
            ssrc: u32::from_be_bytes(*header.last_chunk()?),
            number: u32::from_be_bytes(*rest.first_chunk()?),
            sent: Duration::from_nanos(u64::from_be_bytes(*sent)),
        };
        (speech.write(leg, &mut [0; LONGEST_PACKET]) == packet).then_some(speech)
    }

    fn payload(self) -> [u8; PAYLOAD] {
        let (sent, name) = (self.sent.as_nanos() as u64, u64::from(self.number) << 32 | u64::from(self.ssrc));
        let words: [u64; 8] = std::array::from_fn(|index| match index {
            0 => sent,
            1 => name,
            _ => scramble(sent ^ scramble(name) ^ index as u64),
        });
        let mut payload = [0; PAYLOAD];
        payload[..2].copy_from_slice(&AMR_HEADER);
        payload[2..PAYLOAD - 1].copy_from_slice(&words.map(u64::to_be_bytes).as_flattened()[..PAYLOAD - 3]);
        payload
    }
}

/// Noise that is the same in every run.
pub(super) fn scramble(value: u64) -> u64 {
    let product = u128::from(value ^ 0x5555_5555_5555_5555) * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}
