//! The SSRCs that a leg's far end has used. They tell its packets from a neighbour's when it turns up at a new port.

use contract::Stream;

use super::latch::Sender;

/// What a packet shows of its sender.
#[derive(Clone, Copy)]
pub(super) enum Mark {
    /// A keep-alive has no SSRC, or one that means nothing.
    KeepAlive,
    Report(u32),
    Voice(u32),
    FloorMessage(u32),
    /// It is new, and was sealed with the far end's key.
    Verified(u32),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Ssrcs {
    /// By stream, the first and the latest. A handset talks under the SSRC of each grant, and reports under its own.
    used: [Option<[u32; 2]>; 3],
    /// Floor messages may have an SSRC to themselves (TS 24.380 14.2.7).
    has_sent_floor_message: bool,
}

impl Mark {
    pub(super) fn ssrc(self) -> Option<u32> {
        match self {
            Self::KeepAlive => None,
            Self::Report(ssrc) | Self::Voice(ssrc) | Self::FloorMessage(ssrc) | Self::Verified(ssrc) => Some(ssrc),
        }
    }
}

impl Ssrcs {
    pub(super) fn has_used(&self, ssrc: u32) -> bool {
        self.used.iter().flatten().any(|used| used.contains(&ssrc))
    }

    pub(super) fn sender(&self, stream: Stream, mark: Mark, gate_open: bool) -> Sender {
        let Some(ssrc) = mark.ssrc() else { return Sender::Unknown };
        match mark {
            Mark::Verified(_) => Sender::Same,
            _ if self.has_used(ssrc) => Sender::Same,
            Mark::Voice(_) if gate_open => Sender::Unknown,
            Mark::Report(_) if self.used[stream as usize].is_none() => Sender::Unknown,
            Mark::FloorMessage(_) if !self.has_sent_floor_message => Sender::Unknown,
            _ => Sender::Other,
        }
    }

    #[inline]
    pub(super) fn note(&mut self, stream: Stream, mark: Mark) {
        if let Some(ssrc) = mark.ssrc() {
            self.used[stream as usize].get_or_insert([ssrc; 2])[1] = ssrc;
            self.has_sent_floor_message |= matches!(mark, Mark::FloorMessage(_));
        }
    }

    /// What the stream had taught was a neighbour's.
    pub(super) fn forget(&mut self, stream: Stream) {
        self.used[stream as usize] = None;
        self.has_sent_floor_message &= stream != Stream::Floor;
    }

    /// A neighbour may have had the stream for a while.
    pub(super) fn forget_latest(&mut self, stream: Stream) {
        self.used[stream as usize].iter_mut().for_each(|[first, latest]| *latest = *first);
        self.has_sent_floor_message &= stream != Stream::Floor;
    }
}
