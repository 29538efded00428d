//! Puts fragmented datagrams together in a fixed amount of memory.

use std::ops::Range;
use std::time::{Duration, Instant};

use wire::ip::{self, Addresses, Fragment};

use crate::counters::{Meter, Outcome, Tally};

/// A host with this many datagrams in progress pushes out its own oldest when there is no room, and not another's.
const SLOTS_PER_HOST: usize = 4;
/// Enough for the longest datagram over the smallest IPv4 MTU.
const FRAGMENTS: usize = 128;
const LONGEST: usize = 1 << 16;
/// Short, because SIP has retransmitted by then, and IPv4 IDs come round again (RFC 4963).
const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
struct Claim {
    addresses: Addresses,
    id: u32,
    until: Instant,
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
    /// No claim runs out before this.
    next_expiry: Option<Instant>,
    meter: Meter,
}

impl Reassembly {
    /// Holds `room` datagrams in progress. Another pushes out the oldest, so strays cannot lock real ones out.
    pub(crate) fn with_room(room: usize, meter: Meter) -> Self {
        let slots = (0..room).map(|_| Slot { pieces: Vec::with_capacity(FRAGMENTS), length: None }).collect();
        Self {
            claims: vec![None; room].into(),
            slots,
            bytes: vec![0; room * LONGEST].into(),
            fragments_seen: 0,
            next_expiry: None,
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
        self.expire(now);
        self.fragments_seen += 1;
        let index =
            self.slot_for(Claim { addresses: header.addresses, id, until: now + TIMEOUT, serial: self.fragments_seen });
        let progress = self.slots[index].add(piece.clone(), !more);
        if !matches!(progress, Ok(None) | Err(Outcome::DuplicateFragment)) {
            self.claims[index] = None;
        }
        let length = progress?;
        let bytes = &mut self.bytes[index * LONGEST..][..LONGEST];
        bytes[piece].copy_from_slice(payload);
        length.map(|length| &bytes[..length]).ok_or(Outcome::FragmentHeld)
    }

    fn expire(&mut self, now: Instant) {
        if self.next_expiry.is_some_and(|next| now < next) {
            return;
        }
        for claim in &mut self.claims {
            if claim.take_if(|claim| claim.until <= now).is_some() {
                self.meter.note(Tally::ReassemblyAbandoned);
            }
        }
        self.next_expiry = self.claims.iter().flatten().map(|claim| claim.until).min();
    }

    fn slot_for(&mut self, new: Claim) -> usize {
        let (mut free, mut oldest, mut own_oldest, mut own) = (None, (u64::MAX, 0), (u64::MAX, 0), 0);
        for (index, claim) in self.claims.iter().enumerate() {
            let Some(claim) = claim else {
                free = free.or(Some(index));
                continue;
            };
            oldest = oldest.min((claim.serial, index));
            if claim.addresses == new.addresses {
                if claim.id == new.id {
                    return index;
                }
                (own, own_oldest) = (own + 1, own_oldest.min((claim.serial, index)));
            }
        }
        let index = free.unwrap_or(if own >= SLOTS_PER_HOST { own_oldest.1 } else { oldest.1 });
        if self.claims[index].replace(new).is_some() {
            self.meter.note(Tally::ReassemblyAbandoned);
        }
        self.slots[index].pieces.clear();
        self.slots[index].length = None;
        index
    }
}
