//! RFC 3550: the stream of voice that a handset sends, one frame a packet.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bodies::sdp::Format;

use crate::Frame;

const FRAME_TIME: Duration = Duration::from_millis(20);
pub(crate) const SAMPLES_PER_FRAME: u32 = 320;
/// Ten minutes.
const MAX_WAITING: usize = 30_000;
const VERSION_2: u8 = 0x80;
const MARKER: u8 = 0x80;

pub(crate) struct Talker {
    waiting: VecDeque<Frame>,
    sequence: u16,
    timestamp: u32,
    /// When the frame with `timestamp` is due.
    due: Instant,
    spurt: Spurt,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Spurt {
    Running,
    /// No frame waits, but one that comes in time carries the talkspurt on.
    Dry,
    Over,
}

impl Talker {
    pub(crate) fn new(now: Instant, sequence: u16, timestamp: u32) -> Self {
        Self { waiting: VecDeque::new(), sequence, timestamp, due: now, spurt: Spurt::Over }
    }

    /// Returns how many frames there was room for.
    pub(crate) fn queue(&mut self, frames: impl IntoIterator<Item = Frame>) -> usize {
        let before = self.waiting.len();
        self.waiting.extend(frames.into_iter().take(MAX_WAITING - before));
        self.waiting.len() - before
    }

    pub(crate) fn discard(&mut self) {
        self.waiting.clear();
        self.spurt = Spurt::Over;
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        (!self.waiting.is_empty()).then_some(self.due)
    }

    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<Frame> {
        self.waiting.pop_front_if(|_| self.due <= now)
    }

    /// The next packet. A late frame within a talkspurt keeps its place in time, so that the stream does not drift.
    pub(crate) fn packet(&mut self, now: Instant, frame: &Frame, format: &Format, ssrc: u32) -> Option<Vec<u8>> {
        let payload = frame.to_payload(format.packing)?;
        let silent_frames = now.saturating_duration_since(self.due).as_millis() / FRAME_TIME.as_millis();
        let starts_spurt = self.spurt == Spurt::Over || (self.spurt == Spurt::Dry && silent_frames > 0);
        if starts_spurt {
            self.timestamp = self.timestamp.wrapping_add((silent_frames as u32).wrapping_mul(SAMPLES_PER_FRAME));
            self.due = now;
        }
        let first = [VERSION_2, format.payload_type | if starts_spurt { MARKER } else { 0 }];
        let packet =
            [&first[..], &self.sequence.to_be_bytes(), &self.timestamp.to_be_bytes(), &ssrc.to_be_bytes(), &payload];
        let packet = packet.concat();
        self.sequence = self.sequence.wrapping_add(1);
        self.timestamp = self.timestamp.wrapping_add(SAMPLES_PER_FRAME);
        self.due += FRAME_TIME;
        self.spurt = if self.waiting.is_empty() { Spurt::Dry } else { Spurt::Running };
        Some(packet)
    }
}
