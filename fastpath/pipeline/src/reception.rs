//! Loss and jitter of each leg's voice (RFC 3550 6.4.1, A.1, A.3 and A.8).
//!
//! Only voice behind an open gate is measured, and each talk burst is a stream of its own: a handset may number and
//! stamp the next as it likes, and a driver may drop the rest unseen.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use contract::LegId;

/// AMR-WB's RTP clock runs at 16 kHz.
const TICK_NANOS: u64 = 62_500;
/// A.1: a step in the sequence past either of these is a new start.
const MAX_DROPOUT: u16 = 3000;
const MAX_MISORDER: u16 = 100;
/// Set beside the highest sequence number once a burst has begun.
const IN_BURST: u32 = 1 << 16;

/// What a leg has sent in its present call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reception {
    pub leg: LegId,
    pub packets: u32,
    /// Negative if duplicates outnumber losses.
    pub lost: i32,
    pub jitter: Duration,
}

impl Reception {
    /// The part of what was expected that did not come.
    pub fn loss(&self) -> f64 {
        let missing = f64::from(self.lost.max(0));
        missing / (missing + f64::from(self.packets))
    }
}

#[derive(Default)]
#[repr(align(32))]
struct Source {
    received: AtomicU32,
    expected: AtomicU32,
    /// In sixteenths of a tick.
    jitter: AtomicU32,
    transit: AtomicU32,
    ssrc: AtomicU32,
    highest: AtomicU32,
}

/// One core writes, and any thread reads.
#[derive(Clone)]
pub(crate) struct Receptions {
    sources: Arc<[Source]>,
    epoch: Instant,
}

fn raise(cell: &AtomicU32, count: u32) {
    cell.store(cell.load(Relaxed).wrapping_add(count), Relaxed);
}

impl Receptions {
    pub(crate) fn new(legs: u16) -> Self {
        Self { sources: (0..legs).map(|_| Source::default()).collect(), epoch: Instant::now() }
    }

    pub(crate) fn clear(&self, leg: LegId) {
        let Source { received, expected, jitter, highest, .. } = &self.sources[usize::from(leg.0)];
        [received, expected, jitter, highest].into_iter().for_each(|cell| cell.store(0, Relaxed));
    }

    pub(crate) fn end_burst(&self, leg: LegId) {
        self.sources[usize::from(leg.0)].highest.store(0, Relaxed);
    }

    #[inline]
    pub(crate) fn note(&self, leg: LegId, now: Instant, packet: &[u8]) {
        let Some(&[_, _, s0, s1, t0, t1, t2, t3, ref ssrc @ ..]) = packet.first_chunk::<12>() else { return };
        let (sequence, ssrc) = (u16::from_be_bytes([s0, s1]), u32::from_be_bytes(*ssrc));
        let arrival = (now.saturating_duration_since(self.epoch).as_nanos() as u64 / TICK_NANOS) as u32;
        let transit = arrival.wrapping_sub(u32::from_be_bytes([t0, t1, t2, t3]));

        let source = &self.sources[usize::from(leg.0)];
        let highest = source.highest.load(Relaxed);
        let step = sequence.wrapping_sub(highest as u16);
        let is_late = step > u16::MAX - MAX_MISORDER;
        let continues = highest & IN_BURST != 0 && source.ssrc.load(Relaxed) == ssrc && (step < MAX_DROPOUT || is_late);
        if continues {
            // The bound keeps a wild timestamp from overflowing the sum.
            let change = (transit.wrapping_sub(source.transit.load(Relaxed)) as i32).unsigned_abs().min(1 << 24);
            let jitter = source.jitter.load(Relaxed);
            source.jitter.store(jitter + change - ((jitter + 8) >> 4), Relaxed);
        }
        if !(continues && is_late) {
            raise(&source.expected, if continues { step.into() } else { 1 });
            source.highest.store(IN_BURST | u32::from(sequence), Relaxed);
        }
        raise(&source.received, 1);
        source.transit.store(transit, Relaxed);
        source.ssrc.store(ssrc, Relaxed);
    }

    /// The legs that have talked.
    pub(crate) fn read(&self) -> impl Iterator<Item = Reception> {
        (0..).map(LegId).zip(self.sources.iter()).filter_map(|(leg, source)| {
            let packets = Some(source.received.load(Relaxed)).filter(|&packets| packets > 0)?;
            let lost = source.expected.load(Relaxed).wrapping_sub(packets) as i32;
            let jitter = Duration::from_nanos(u64::from(source.jitter.load(Relaxed)) * TICK_NANOS / 16);
            Some(Reception { leg, packets, lost, jitter })
        })
    }
}
