//! SDS SIGNALLING PAYLOAD and SDS NOTIFICATION (TS 24.282 15.1.2 and 15.1.5), coded by TS 24.379 annex I.

use std::fmt;

use super::{AUTHENTICATED, Malformed, PROTECTED};

const SIGNALLING: u8 = 0x01;
const NOTIFICATION: u8 = 0x05;

const IN_REPLY_TO: u8 = 0x21;
const APPLICATION: u8 = 0x22;
const SENDER: u8 = 0x51;
const EXTENDED_APPLICATION: u8 = 0x7d;
/// Its value is the low half of the same octet.
const DISPOSITION_REQUEST: u8 = 0x80;

/// Names a message or a conversation (15.2.9, 15.2.10).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uuid(pub [u8; 16]);

impl Uuid {
    /// RFC 4122 4.4.
    pub fn from_random(mut bytes: [u8; 16]) -> Self {
        bytes[6] = bytes[6] & 0x0f | 0x40;
        bytes[8] = bytes[8] & 0x3f | 0x80;
        Self(bytes)
    }

    /// Reads what [`fmt::Display`] writes.
    pub fn parse(text: &str) -> Option<Self> {
        base16ct::mixed::decode_vec(text.replace('-', "")).ok()?.try_into().ok().map(Self)
    }
}

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|range| base16ct::lower::encode_string(&self.0[range]));
        f.write_str(&groups.join("-"))
    }
}

impl fmt::Debug for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The reports that a sender asks for (15.2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wanted {
    Delivery = 1,
    Read = 2,
    DeliveryAndRead = 3,
}

/// What a report says (15.2.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Disposition {
    Undelivered = 1,
    Delivered = 2,
    Read = 3,
    DeliveredAndRead = 4,
    /// A gateway to another kind of radio cannot tell.
    Prevented = 5,
}

/// What is read of an SDS SIGNALLING PAYLOAD. Pass on the bytes and not this, since they may hold more.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Signalling {
    /// Unix time, by the sender's clock. It has 40 bits.
    pub date: u64,
    pub conversation: Uuid,
    pub message: Uuid,
    pub in_reply_to: Option<Uuid>,
    /// With this or the next, it is for a program on the handset and not for its user.
    pub application: Option<u8>,
    pub extended_application: Option<Vec<u8>>,
    pub wanted: Option<Wanted>,
    pub sender: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notification {
    pub disposition: Disposition,
    pub date: u64,
    pub conversation: Uuid,
    pub message: Uuid,
    pub application: Option<u8>,
    pub extended_application: Option<Vec<u8>>,
    /// Who reports.
    pub sender: Option<String>,
}

/// A body of the type [`super::SIGNALLING`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SignallingBody {
    Message(Signalling),
    Notification(Notification),
}

impl SignallingBody {
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader(bytes);
        let kind = reader.octet()?;
        let disposition = match kind & !AUTHENTICATED {
            SIGNALLING => None,
            NOTIFICATION => Some(Disposition::from_octet(reader.octet()?)?),
            _ if kind & PROTECTED != 0 => return Err(Malformed::Encrypted),
            other => return Err(Malformed::OtherType(other)),
        };
        let date = reader.take(5)?.iter().fold(0, |date, &octet| date << 8 | u64::from(octet));
        let mut read = Signalling { date, conversation: reader.uuid()?, message: reader.uuid()?, ..Default::default() };
        // A signature follows the elements, and nothing marks where it starts.
        read.read_elements(reader).or_else(|fault| if kind & AUTHENTICATED == 0 { Err(fault) } else { Ok(()) })?;
        Ok(match disposition {
            None => Self::Message(read),
            Some(disposition) => {
                Self::Notification(Notification { sender: read.sender.take(), ..read.report(disposition, date) })
            }
        })
    }
}

impl Disposition {
    pub fn from_octet(octet: u8) -> Result<Self, Malformed> {
        let all = [Self::Undelivered, Self::Delivered, Self::Read, Self::DeliveredAndRead, Self::Prevented];
        all.into_iter().find(|&it| it as u8 == octet).ok_or(Malformed::Reserved("type of report"))
    }
}

impl Signalling {
    pub fn new(date: u64, conversation: Uuid, message: Uuid) -> Self {
        Self { date, conversation, message, ..Self::default() }
    }

    /// 6.2.3.1: a report on this message.
    pub fn report(&self, disposition: Disposition, date: u64) -> Notification {
        Notification {
            disposition,
            date,
            conversation: self.conversation,
            message: self.message,
            application: self.application,
            extended_application: self.extended_application.clone(),
            sender: None,
        }
    }

    /// The first of a repeated element counts, and one that is not known is passed over.
    fn read_elements(&mut self, mut reader: Reader) -> Result<(), Malformed> {
        while let Some((name, value)) = reader.element()? {
            match name {
                IN_REPLY_TO => _ = self.in_reply_to.get_or_insert(Reader(value).uuid()?),
                APPLICATION => _ = self.application.get_or_insert(Reader(value).octet()?),
                EXTENDED_APPLICATION => _ = self.extended_application.get_or_insert(value.to_vec()),
                SENDER => _ = self.sender.get_or_insert(String::from_utf8_lossy(value).into_owned()),
                _ if name & 0xf0 == DISPOSITION_REQUEST => {
                    let all = [Wanted::Delivery, Wanted::Read, Wanted::DeliveryAndRead];
                    let wanted = all.into_iter().find(|&it| it as u8 == name & 0x0f);
                    self.wanted.get_or_insert(wanted.ok_or(Malformed::Reserved("request for reports"))?);
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![SIGNALLING];
        put_start(&mut out, self.date, [self.conversation, self.message]);
        out.extend(self.in_reply_to.iter().flat_map(|id| [IN_REPLY_TO].into_iter().chain(id.0)));
        out.extend(self.application.iter().flat_map(|&id| [APPLICATION, id]));
        out.extend(self.wanted.map(|wanted| DISPOSITION_REQUEST | wanted as u8));
        put_end(&mut out, &self.extended_application, &self.sender);
        out
    }
}

impl Notification {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![NOTIFICATION, self.disposition as u8];
        put_start(&mut out, self.date, [self.conversation, self.message]);
        out.extend(self.application.iter().flat_map(|&id| [APPLICATION, id]));
        put_end(&mut out, &self.extended_application, &self.sender);
        out
    }
}

fn put_start(out: &mut Vec<u8>, date: u64, ids: [Uuid; 2]) {
    out.extend(&date.to_be_bytes()[3..]);
    out.extend(ids.iter().flat_map(|id| id.0));
}

fn put_end(out: &mut Vec<u8>, extended_application: &Option<Vec<u8>>, sender: &Option<String>) {
    extended_application.iter().for_each(|id| put_long(out, EXTENDED_APPLICATION, id));
    sender.iter().for_each(|id| put_long(out, SENDER, id.as_bytes()));
}

/// An element with two octets of length. What they cannot count is left off.
pub(super) fn put_long(out: &mut Vec<u8>, name: u8, value: &[u8]) {
    let length = u16::try_from(value.len()).unwrap_or(u16::MAX);
    out.push(name);
    out.extend(length.to_be_bytes());
    out.extend(&value[..length.into()]);
}

pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..count).ok_or(Malformed::Truncated)
    }

    pub(super) fn octet(&mut self) -> Result<u8, Malformed> {
        Ok(self.take(1)?[0])
    }

    fn uuid(&mut self) -> Result<Uuid, Malformed> {
        self.take(16)?.try_into().map(Uuid).map_err(|_| Malformed::Truncated)
    }

    /// The next optional element's identifier and value. The identifier tells how its length is found.
    pub(super) fn element(&mut self) -> Result<Option<(u8, &'a [u8])>, Malformed> {
        // Some senders leave a line end after a part's content.
        if matches!(self.0, b"" | b"\r\n") {
            return Ok(None);
        }
        let name = self.octet()?;
        let length = match name {
            0x80.. => 0,
            IN_REPLY_TO => 16,
            APPLICATION => 1,
            0x51..=0x53 | 0x78..=0x7f => u16::from_be_bytes([self.octet()?, self.octet()?]).into(),
            _ => self.octet()?.into(),
        };
        Ok(Some((name, self.take(length)?)))
    }
}
