//! Where in its burst each packet's frames belong. A slot is one frame of 20 ms.

use audio::FRAME_SAMPLES;

pub(crate) const SLOT_MS: u32 = 20;
/// Twice the longest burst that is written.
pub(crate) const MOST_SLOTS: u32 = 30_000;
/// How far the timestamps may step back, or run ahead of the arrivals, from one packet to the next.
const PLAUSIBLE: i64 = 100;
/// The same over a whole burst. A handset may send at once what it has buffered.
const MOST_AHEAD: i64 = 3000;

/// The numbers of an RTP header.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    pub(crate) ssrc: u32,
}

impl Header {
    pub(crate) fn of(packet: &[u8]) -> Option<Self> {
        let [_, _, a, b, c, d, e, f, ssrc @ ..] = *packet.first_chunk::<12>()?;
        let (sequence, timestamp) = (u16::from_be_bytes([a, b]), u32::from_be_bytes([c, d, e, f]));
        Some(Self { sequence, timestamp, ssrc: u32::from_be_bytes(ssrc) })
    }
}

/// It follows the RTP timestamps, which know nothing of jitter, and falls back on the arrivals where those make no sense.
#[derive(Default)]
pub(crate) struct Placer {
    /// The packet that lies latest: its header, its slot and when it arrived.
    latest: Option<(Header, i64, u32)>,
    end: u32,
    missing: u32,
}

impl Placer {
    /// The slot of the first of its `frames`.
    pub(crate) fn place(&mut self, header: Header, offset_ms: u32, frames: u32) -> u32 {
        let slot = self.latest.map_or(0, |(before, slot, arrived)| {
            let by_arrival = i64::from(offset_ms.saturating_sub(arrived) / SLOT_MS);
            let ticks = header.timestamp.wrapping_sub(before.timestamp) as i32;
            let step = (f64::from(ticks) / FRAME_SAMPLES as f64).round() as i64;
            let onward = header.sequence.wrapping_sub(before.sequence) as i16;
            let is_plausible = header.ssrc == before.ssrc
                && step.signum() == i64::from(onward.signum())
                && (-PLAUSIBLE..=by_arrival + PLAUSIBLE).contains(&step)
                && slot + step <= i64::from(offset_ms / SLOT_MS) + MOST_AHEAD;
            if !is_plausible {
                return (slot + by_arrival).max(self.end.into());
            }
            self.missing = match onward {
                ..0 => self.missing.saturating_sub(1),
                _ => self.missing.saturating_add((i64::from(onward).min(step) - 1).max(0) as u32),
            };
            slot + step
        });
        if self.latest.is_none_or(|(_, latest, _)| slot > latest) {
            self.latest = Some((header, slot.min(MOST_SLOTS.into()), offset_ms));
        }
        // One that was sent before the first to arrive has no room.
        let Some(slot) = u32::try_from(slot).ok().filter(|&slot| slot < MOST_SLOTS) else { return MOST_SLOTS };
        self.end = self.end.max(slot.saturating_add(frames).min(MOST_SLOTS));
        slot
    }

    pub(crate) fn slots(&self) -> u32 {
        self.end
    }

    pub(crate) fn missing(&self) -> u32 {
        self.missing
    }
}
