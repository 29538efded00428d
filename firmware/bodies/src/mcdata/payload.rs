//! DATA PAYLOAD (TS 24.282 15.1.4): what a message says.

use super::binary::{Reader, put_long};
use super::{AUTHENTICATED, Malformed, PROTECTED};

const DATA_PAYLOAD: u8 = 0x03;
const PAYLOAD: u8 = 0x78;
const PROTECTED_PAYLOAD: u8 = 0x7a;

// Table 15.2.13-2.
const TEXT: u8 = 1;
const HYPERLINKS: u8 = 3;
const STATUS: u8 = 6;
const CODED_TEXT: u8 = 10;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Data {
    Plain(Vec<Payload>),
    /// It is encrypted or signed from end to end (TS 33.180 8.5), so it can only be passed on.
    Protected,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Payload {
    /// The payload content type.
    pub kind: u8,
    pub data: Vec<u8>,
}

impl Data {
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader(bytes);
        match reader.octet()? {
            DATA_PAYLOAD => {}
            kind if kind & !(PROTECTED | AUTHENTICATED) == DATA_PAYLOAD => return Ok(Self::Protected),
            other => return Err(Malformed::OtherType(other)),
        }
        let (count, mut payloads) = (reader.octet()?, Vec::new());
        while let Some((name, value)) = reader.element()? {
            match (name, value) {
                (PROTECTED_PAYLOAD, _) => return Ok(Self::Protected),
                (PAYLOAD, [kind, data @ ..]) => payloads.push(Payload { kind: *kind, data: data.to_vec() }),
                (PAYLOAD, []) => return Err(Malformed::Truncated),
                _ => {}
            }
        }
        if count > 0 && payloads.len() == count.into() { Ok(Self::Plain(payloads)) } else { Err(Malformed::Miscounted) }
    }
}

impl Payload {
    pub fn text(text: &str) -> Self {
        Self { kind: TEXT, data: text.into() }
    }

    /// 14.2.1.1: the `<id>` of one of a group's status values.
    pub fn status(id: u16) -> Self {
        Self { kind: STATUS, data: id.to_string().into() }
    }

    /// A whole DATA PAYLOAD that has only this.
    pub fn to_message(&self) -> Vec<u8> {
        let mut out = vec![DATA_PAYLOAD, 1];
        put_long(&mut out, PAYLOAD, &[&[self.kind][..], &self.data].concat());
        out
    }

    /// `None` unless it is text in a character set that is known. What is not valid there becomes U+FFFD.
    pub fn as_text(&self) -> Option<String> {
        let utf_16 = |bytes: &[u8]| {
            let units: Vec<_> = bytes.chunks(2).map(|it| it.try_into().map_or(0xfffd, u16::from_be_bytes)).collect();
            String::from_utf16_lossy(&units)
        };
        // Coded text starts with IANA's number for its character set.
        match (self.kind, &self.data[..]) {
            (TEXT | HYPERLINKS, text) | (CODED_TEXT, [0, 3 | 106, text @ ..]) => {
                Some(String::from_utf8_lossy(text).into_owned())
            }
            (CODED_TEXT, [0, 4, latin_1 @ ..]) => Some(latin_1.iter().copied().map(char::from).collect()),
            (CODED_TEXT, [3, 0xe8 | 0xf5, text @ ..]) => Some(utf_16(text)),
            _ => None,
        }
    }

    /// The ID is read as digits, or else as a number of one or two octets.
    pub fn as_status(&self) -> Option<u16> {
        let digits = str::from_utf8(&self.data).ok().and_then(|digits| digits.parse().ok());
        match (self.kind, digits, &self.data[..]) {
            (STATUS, Some(id), _) => Some(id),
            (STATUS, None, &[id]) => Some(id.into()),
            (STATUS, None, &[high, low]) => Some(u16::from_be_bytes([high, low])),
            _ => None,
        }
    }
}
