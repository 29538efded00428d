//! The AMR-WB RTP payload format (RFC 4867).

/// How a payload lays out its header, table of contents and speech frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Packing {
    BandwidthEfficient,
    OctetAligned,
}

/// Why a payload cannot be repacked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RepackError {
    /// The table of contents names a frame type that RFC 4867 4.3.2 tells a receiver to discard.
    ReservedFrameType,
    /// The payload ends before the frames that its table of contents lists.
    Truncated,
    NoRoom,
}

const MODE_REQUEST_BITS: usize = 4;
const ENTRY_BITS: usize = 6;
/// The bit of a left-aligned entry that says that another follows.
const FOLLOWED: u8 = 0x80;

impl Packing {
    pub fn other(self) -> Self {
        match self {
            Self::BandwidthEfficient => Self::OctetAligned,
            Self::OctetAligned => Self::BandwidthEfficient,
        }
    }

    /// The room that a field of `bits` takes.
    fn padded(self, bits: usize) -> usize {
        match self {
            Self::BandwidthEfficient => bits,
            Self::OctetAligned => bits.next_multiple_of(8),
        }
    }
}

/// The size of the frame that a left-aligned entry of the table of contents announces (TS 26.201 table 2).
fn frame_bits(entry: u8) -> Result<usize, RepackError> {
    const SPEECH_AND_SID: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
    match entry >> 3 & 0x0f {
        14 | 15 => Ok(0), // SPEECH_LOST and NO_DATA
        kind => SPEECH_AND_SID.get(usize::from(kind)).copied().ok_or(RepackError::ReservedFrameType),
    }
}

/// Reads one to eight bits, left-aligned.
fn bits_at(bytes: &[u8], position: usize, count: usize) -> Result<u8, RepackError> {
    if position + count > bytes.len() * 8 {
        return Err(RepackError::Truncated);
    }
    let pair = [bytes[position / 8], bytes.get(position / 8 + 1).copied().unwrap_or(0)];
    Ok((u16::from_be_bytes(pair) << (position % 8)).to_be_bytes()[0] & (0xff << (8 - count)))
}

/// Moves fields from one payload to another.
struct Copier<'a> {
    from: Packing,
    to: Packing,
    input: &'a [u8],
    read: usize,
    output: &'a mut [u8],
    written: usize,
}

impl Copier<'_> {
    fn field(&mut self, bits: usize) -> Result<(), RepackError> {
        let end = self.written + self.to.padded(bits);
        self.output.get_mut(self.written.div_ceil(8)..end.div_ceil(8)).ok_or(RepackError::NoRoom)?.fill(0);
        for done in (0..bits).step_by(8) {
            let chunk = bits_at(self.input, self.read + done, (bits - done).min(8))?;
            let position = self.written + done;
            let [first, second] = (u16::from_be_bytes([chunk, 0]) >> (position % 8)).to_be_bytes();
            self.output[position / 8] |= first;
            if second != 0 {
                self.output[position / 8 + 1] |= second;
            }
        }
        self.read += self.from.padded(bits);
        self.written = end;
        Ok(())
    }
}

/// Rewrites a payload packed as `from` in the other packing (RFC 4867 4.3 and 4.4), and returns its new length.
pub fn repack(input: &[u8], from: Packing, output: &mut [u8]) -> Result<usize, RepackError> {
    let mut copier = Copier { from, to: from.other(), input, read: 0, output, written: 0 };
    copier.field(MODE_REQUEST_BITS)?;
    let table = copier.read;
    let mut another = true;
    while another {
        another = bits_at(input, copier.read, 1)? != 0;
        copier.field(ENTRY_BITS)?;
    }
    for entry in (table..copier.read).step_by(from.padded(ENTRY_BITS)) {
        copier.field(frame_bits(bits_at(input, entry, ENTRY_BITS)?)?)?;
    }
    Ok(copier.written.div_ceil(8))
}

/// The left-aligned entries of the table of contents. An error is the last item.
#[inline]
fn entries(payload: &[u8], packing: Packing) -> impl Iterator<Item = Result<u8, RepackError>> {
    let mut next = Some(packing.padded(MODE_REQUEST_BITS));
    core::iter::from_fn(move || {
        let position = next?;
        let entry = bits_at(payload, position, ENTRY_BITS);
        next = entry.is_ok_and(|entry| entry & FOLLOWED != 0).then_some(position + packing.padded(ENTRY_BITS));
        Some(entry)
    })
}

/// How many frames a payload lists, or `None` if its table of contents is cut short or lists more than `most`.
#[inline]
pub fn frames(payload: &[u8], packing: Packing, most: usize) -> Option<usize> {
    entries(payload, packing).try_fold(0, |count, entry| entry.ok().map(|_| count + 1).filter(|&count| count <= most))
}

/// Writes a payload of the same packing and mode request that holds only one of the frames, and returns its length.
pub fn extract(input: &[u8], packing: Packing, index: usize, output: &mut [u8]) -> Result<usize, RepackError> {
    let (mut count, mut before, mut wanted) = (0, 0, None);
    for entry in entries(input, packing) {
        let bits = frame_bits(entry?)?;
        if count < index {
            before += packing.padded(bits);
        }
        wanted = wanted.or((count == index).then_some(bits));
        count += 1;
    }
    let bits = wanted.ok_or(RepackError::Truncated)?;
    let mut copier = Copier { from: packing, to: packing, input, read: 0, output, written: 0 };
    copier.field(MODE_REQUEST_BITS)?;
    let table = copier.read;
    copier.read = table + index * packing.padded(ENTRY_BITS);
    copier.field(ENTRY_BITS)?;
    copier.output[table / 8] &= !(FOLLOWED >> (table % 8));
    copier.read = table + count * packing.padded(ENTRY_BITS) + before;
    copier.field(bits)?;
    Ok(copier.written.div_ceil(8))
}
