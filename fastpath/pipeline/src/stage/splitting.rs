//! Packets of several frames, for listeners whose `maxptime` is shorter. Those get one frame in each packet.

use wire::amr::{self, Packing};
use wire::rtp;

use super::network::MAX_MEDIA;

/// A longer packet is passed on whole, which bounds the work that one can cause.
const MOST_FRAMES: usize = 16;

/// The RTP clock's ticks in one frame.
const FRAME_TICKS: u32 = 320;

/// A packet that is further than this from the one before starts a new run of numbers.
const NEAR: u16 = 64;

/// How one packet is split. It depends on the talker alone, so no listener needs state of its own.
#[derive(Clone, Copy, Default)]
pub(crate) struct Split {
    /// The most frames that the talker has put in a packet. A listener who takes fewer gets every packet split, so that
    /// it sees one run of sequence numbers.
    pub(super) longest: u8,
    frames: u8,
    first_sequence: u16,
}

/// Numbers a talker's frames as if each had a packet.
#[derive(Default)]
pub(super) struct Numbering {
    longest: u8,
    /// How far the newest packet's first frame is ahead of the packet's own number.
    shift: u16,
    /// The newest packet's SSRC, sequence number and count of frames.
    newest: Option<(u32, u16, u8)>,
}

impl Numbering {
    /// A packet that is missing is taken to be as long as this one, so a loss shows and a late packet finds its place.
    #[inline]
    pub(super) fn split(&mut self, packet: rtp::Packet<'_>, packing: Packing) -> Split {
        let frames = packet.payload().and_then(|payload| amr::frames(payload, packing, MOST_FRAMES)).unwrap_or(1) as u8;
        self.longest = self.longest.max(frames);
        let (ssrc, sequence, extra) = (packet.ssrc(), packet.sequence(), u16::from(frames - 1));
        let split = |longest, shift| Split { longest, frames, first_sequence: sequence.wrapping_add(shift) };
        if let Some((newest_ssrc, newest, newest_frames)) = self.newest {
            let (ahead, behind) = (sequence.wrapping_sub(newest), newest.wrapping_sub(sequence));
            if ssrc == newest_ssrc && behind <= NEAR {
                return split(self.longest, self.shift.wrapping_sub(behind * extra));
            }
            let missing = if ssrc == newest_ssrc && ahead <= NEAR { ahead - 1 } else { 0 };
            self.shift = self.shift.wrapping_add(u16::from(newest_frames - 1) + missing * extra);
        }
        self.newest = Some((ssrc, sequence, frames));
        split(self.longest, self.shift)
    }
}

impl Split {
    pub(super) fn frames(self) -> u8 {
        self.frames
    }

    /// Writes the packet that carries one of `whole`'s frames.
    pub(super) fn piece<'a>(
        self,
        whole: &[u8],
        packing: Packing,
        index: u8,
        output: &'a mut [u8; MAX_MEDIA],
    ) -> Option<&'a [u8]> {
        let length = if self.frames == 1 {
            output.get_mut(..whole.len())?.copy_from_slice(whole);
            whole.len()
        } else {
            let packet = rtp::Packet::parse(whole)?;
            let room = packet.copy_header(output)?;
            MAX_MEDIA - room.len() + amr::extract(packet.payload()?, packing, index.into(), room).ok()?
        };
        let sequence = self.first_sequence.wrapping_add(index.into());
        rtp::renumber(output.first_chunk_mut()?, sequence, FRAME_TICKS * u32::from(index));
        Some(&output[..length])
    }
}
