//! Puts fragmented datagrams together in a fixed amount of memory.

use std::ops::Range;
use std::time::{Duration, Instant};

use wire::ip::{self, Addresses, Fragment};

use crate::counters::{Meter, Outcome, Tally};

/// Datagrams in progress. Another one pushes out the oldest, so stray fragments cannot lock real ones out.
const SLOTS: usize = 128;
/// Enough for the longest datagram over the smallest IPv4 MTU.
const FRAGMENTS: usize = 128;
const LONGEST: usize = 1 << 16;
/// Short, because SIP has retransmitted by then, and IPv4 IDs come round again (RFC 4963).
const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
struct Claim {
    addresses: Addresses,
    id: u32,
    since: Instant,
    /// Orders claims, which share their time when they come in one burst.
    serial: u64,
}

struct Slot {
    pieces: Vec<Range<usize>>,
    length: Option<usize>,
}

impl Slot {
    /// Records a piece, and returns the datagram's length once no piece is missing.
    fn add(&mut self, piece: Range<usize>, last: bool) -> Result<Option<usize>, Outcome> {
        if self.pieces.contains(&piece) {
            return Err(Outcome::DuplicateFragment);
        }
        if self.pieces.iter().any(|held| held.start < piece.end && piece.start < held.end) {
            return Err(Outcome::FragmentOverlap);
        }
        if self.pieces.len() == FRAGMENTS || (last && self.length.replace(piece.end).is_some()) {
            return Err(Outcome::BadFragment);
        }
        self.pieces.push(piece);
        match self.length {
            Some(length) if self.pieces.iter().any(|held| held.end > length) => Err(Outcome::BadFragment),
            length => Ok(length.filter(|&length| length == self.pieces.iter().map(Range::len).sum())),
        }
    }
}

pub(crate) struct Reassembly {
    claims: Box<[Option<Claim>]>,
    slots: Box<[Slot]>,
    bytes: Box<[u8]>,
    fragments_seen: u64,
    meter: Meter,
}

impl Reassembly {
    pub(crate) fn new(meter: Meter) -> Self {
        let slots = (0..SLOTS).map(|_| Slot { pieces: Vec::with_capacity(FRAGMENTS), length: None }).collect();
        Self {
            claims: vec![None; SLOTS].into(),
            slots,
            bytes: vec![0; SLOTS * LONGEST].into(),
            fragments_seen: 0,
            meter,
        }
    }

    /// Takes a fragment of a UDP datagram, and returns the datagram if that completes it.
    ///
    /// An overlap discards the whole datagram (RFC 5722). An exact repeat discards only itself (RFC 8200 4.5).
    pub(crate) fn add(
        &mut self,
        now: Instant,
        header: &ip::Header,
        Fragment { id, offset, more }: Fragment,
        payload: &[u8],
    ) -> Result<&[u8], Outcome> {
        let piece = offset..offset + payload.len();
        if piece.is_empty() || piece.end > header.max_payload() || (more && !piece.len().is_multiple_of(8)) {
            return Err(Outcome::BadFragment);
        }
        self.fragments_seen += 1;
        let index = self.slot_for(Claim { addresses: header.addresses, id, since: now, serial: self.fragments_seen });
        let progress = self.slots[index].add(piece.clone(), !more);
        if !matches!(progress, Ok(None) | Err(Outcome::DuplicateFragment)) {
            self.claims[index] = None;
        }
        let length = progress?;
        let bytes = &mut self.bytes[index * LONGEST..][..LONGEST];
        bytes[piece].copy_from_slice(payload);
        length.map(|length| &bytes[..length]).ok_or(Outcome::FragmentHeld)
    }

    fn slot_for(&mut self, new: Claim) -> usize {
        for claim in &mut self.claims {
            if claim.take_if(|claim| new.since - claim.since >= TIMEOUT).is_some() {
                self.meter.note(Tally::ReassemblyAbandoned);
            }
        }
        let is_ours =
            |claim: &Option<Claim>| claim.is_some_and(|old| (old.id, old.addresses) == (new.id, new.addresses));
        if let Some(index) = self.claims.iter().position(is_ours) {
            return index;
        }
        // `None` sorts first, so a free slot is taken before the oldest.
        let index = (0..SLOTS).min_by_key(|&index| self.claims[index].map(|claim| claim.serial)).unwrap_or(0);
        if self.claims[index].replace(new).is_some() {
            self.meter.note(Tally::ReassemblyAbandoned);
        }
        self.slots[index].pieces.clear();
        self.slots[index].length = None;
        index
    }
}
