//! AMR-WB speech frames, and RTP payloads of them (RFC 4867).

use wire::amr::{self, Packing};

/// The frame type and the quality bit of a header or of an entry in the table of contents.
const HEADER_BITS: u8 = 0x7c;
const ANOTHER_FOLLOWS: u8 = 0x80;
const NO_MODE_REQUEST: u8 = 0xf0;

/// 20 ms of speech in the storage format of section 5.3, which codec libraries write and read: a header octet, then
/// the speech bits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame(Vec<u8>);

impl Frame {
    /// The frame that `bytes` starts with. None if it is cut short or of a reserved type.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let (&header, speech) = bytes.split_first()?;
        Self::with_header(header, speech)
    }

    fn with_header(header: u8, speech: &[u8]) -> Option<Self> {
        const SPEECH_AND_SID_OCTETS: [usize; 10] = [17, 23, 32, 36, 40, 46, 50, 58, 60, 5];
        let length = match header >> 3 & 0x0f {
            14 | 15 => 0,
            kind => *SPEECH_AND_SID_OCTETS.get(usize::from(kind))?,
        };
        Some(Self([&[header & HEADER_BITS], speech.get(..length)?].concat()))
    }

    /// A 12.65 kbit/s frame that is not speech and differs for each `number`, to check what a path delivers.
    pub fn numbered(number: u32) -> Self {
        const GOOD_MODE_2: u8 = 0x14;
        let mut bytes = [&[GOOD_MODE_2][..], &number.to_be_bytes().repeat(8)].concat();
        // The last three bits are padding.
        bytes[32] &= 0xf8;
        Self(bytes)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn to_payload(&self, packing: Packing) -> Option<Vec<u8>> {
        convert(&[&[NO_MODE_REQUEST], self.as_bytes()].concat(), Packing::OctetAligned, packing)
    }

    /// Every frame of a payload, or none if any is damaged.
    pub fn from_payload(payload: &[u8], packing: Packing) -> Option<Vec<Self>> {
        let aligned = convert(payload, packing, Packing::OctetAligned)?;
        let rest = aligned.get(1..)?;
        let (table, mut speech) = rest.split_at(rest.iter().position(|entry| entry & ANOTHER_FOLLOWS == 0)? + 1);
        let next = |&entry| {
            let frame = Self::with_header(entry, speech)?;
            speech = &speech[frame.0.len() - 1..];
            Some(frame)
        };
        table.iter().map(next).collect()
    }
}

fn convert(payload: &[u8], from: Packing, to: Packing) -> Option<Vec<u8>> {
    if from == to {
        return Some(payload.to_vec());
    }
    let mut converted = vec![0; 2 * payload.len()];
    let length = amr::repack(payload, from, &mut converted).ok()?;
    converted.truncate(length);
    Some(converted)
}
