//! Reading floor messages from a datagram.

use core::{fmt, iter};

use super::long::{locations, strings, track_info};
use super::{
    CancelResult, Indicator, Kind, List, Location, MediaFlow, Message, NAME, Purpose, QueueInfo, Source, Text, TooLong,
    id,
};
use crate::app::{self, ACK_BIT, BadFrame, Field, Packet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecodeError {
    /// Well-formed RTCP, such as a receiver report, that holds no floor message.
    OtherRtcp,
    Truncated,
    NotRtcp,
    /// The subtype is none of table 8.2.2.1-1, so 8.1.4 has the message ignored.
    UnknownSubtype(u8),
    /// The identities and lists do not fit in [`LongFields`](super::LongFields).
    TooLong,
    /// Skipping a malformed List of Queued Users would turn "cancel these" into "cancel all".
    BadQueuedUsers,
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OtherRtcp => f.write_str("RTCP with no floor message"),
            Self::Truncated => f.write_str("truncated RTCP packet"),
            Self::NotRtcp => f.write_str("not RTCP"),
            Self::UnknownSubtype(subtype) => write!(f, "unknown floor message subtype {subtype}"),
            Self::TooLong => f.write_str("floor message with too many long fields"),
            Self::BadQueuedUsers => f.write_str("malformed List of Queued Users"),
        }
    }
}

impl core::error::Error for DecodeError {}

impl From<BadFrame> for DecodeError {
    fn from(frame: BadFrame) -> Self {
        match frame {
            BadFrame::Truncated => Self::Truncated,
            BadFrame::NotRtcp => Self::NotRtcp,
        }
    }
}

impl Message {
    /// The first floor message of a datagram, which may be compound RTCP.
    pub fn decode(datagram: &[u8]) -> Result<Self, DecodeError> {
        let mut error = if datagram.is_empty() { DecodeError::Truncated } else { DecodeError::OtherRtcp };
        for result in Self::decode_all(datagram) {
            match result {
                Ok(message) => return Ok(message),
                Err(found) => error = found,
            }
        }
        Err(error)
    }

    /// Every floor message of a datagram, which may hold several (8.1.1). Other RTCP packets are passed over.
    pub fn decode_all(datagram: &[u8]) -> impl Iterator<Item = Result<Self, DecodeError>> {
        app::packets(datagram, NAME).map(|packet| Self::from_packet(packet?))
    }

    fn from_packet(Packet { subtype, ssrc, fields }: Packet<'_>) -> Result<Self, DecodeError> {
        let ack_required = subtype & ACK_BIT != 0;
        let kind = Kind::from_code(subtype & !ACK_BIT)
            .filter(|kind| kind.can_be_acknowledged() || !ack_required)
            .ok_or(DecodeError::UnknownSubtype(subtype))?;
        let mut message = Self { ack_required, ..Self::new(kind, ssrc) };
        message.read_fields(fields)?;
        Ok(message)
    }

    /// 8.1.3 and 8.1.4: unknown and malformed fields are skipped. Of a repeated field, the first counts.
    fn read_fields(&mut self, fields: &[u8]) -> Result<(), DecodeError> {
        let mut seen = [false; id::LAST as usize + 1];
        for (id, field) in app::fields(fields) {
            let Some(seen @ false) = seen.get_mut(usize::from(id)) else { continue };
            match field.and_then(|field| self.read_field(id, field)) {
                Some(Ok(())) => *seen = true,
                Some(Err(TooLong)) => return Err(DecodeError::TooLong),
                None if id == id::QUEUED_USERS => return Err(DecodeError::BadQueuedUsers),
                None => {}
            }
        }
        Ok(())
    }

    /// `None` is a malformed value.
    fn read_field(&mut self, id: u8, Field { value, padded }: Field<'_>) -> Option<Result<(), TooLong>> {
        let pair = <[u8; 2]>::try_from(value).ok();
        let word = pair.map(u16::from_be_bytes);
        match id {
            id::PRIORITY => self.priority = Some(pair?[0]),
            id::DURATION => self.duration = Some(word?),
            id::QUEUE_INFO => self.queue_info = Some(QueueInfo { position: pair?[0], priority: pair?[1] }),
            id::PERMISSION => self.may_request = Some(word.filter(|&word| word <= 1)? == 1),
            id::QUEUE_SIZE => self.queue_size = Some(word?),
            id::SEQUENCE => self.sequence = Some(word?),
            id::SOURCE => self.source = Some(Source::from_code(word?)?),
            id::MESSAGE_TYPE => self.acknowledged = Some(Kind::from_code(pair?[0] & !ACK_BIT)?),
            id::INDICATOR => self.indicator = Some(Indicator(word?)),
            id::AUDIO_SSRC => self.audio_ssrc = Some(u32::from_be_bytes(*value.first_chunk()?)),
            id::LOCATION => self.location = Some(Location::read(value)?),
            id::PURPOSE => self.purpose = Some(Purpose::from_code(word?)?),
            id::CANCEL_RESULT => self.cancel_result = Some(CancelResult::from_code(word?)?),
            id::MEDIA_FLOW => self.media_flow = MediaFlow::from_code(pair?[0] & MediaFlow::Resume.code()),
            id::REJECT_CAUSE => {
                let (&cause, phrase) = value.split_first_chunk()?;
                self.reject_cause = Some(u16::from_be_bytes(cause));
                return self.read_text(Text::RejectPhrase, phrase).or(Some(Ok(())));
            }
            id::GRANTED_PARTY => return self.read_text(Text::GrantedParty, value),
            id::USER_ID => return self.read_text(Text::UserId, value),
            id::QUEUED_USER_ID => return self.read_text(Text::QueuedUserId, value),
            id::ALIAS => return self.read_text(Text::FunctionalAlias, value),
            id::GRANTED_USERS => return self.read_list(List::GrantedUsers, value),
            id::ALIASES => return self.read_list(List::FunctionalAliases, value),
            id::QUEUED_USERS => return self.read_list(List::QueuedUsers, value),
            // The text leaves open whether the length counts the padding inside the field. This reads both ways.
            id::TRACK_INFO => return Some(self.long.set_track_info(track_info(padded)?)),
            id::SSRCS => {
                let (&[count, _], ssrcs) = value.split_first_chunk()?;
                let ssrcs = ssrcs.as_chunks().0.iter().copied().map(u32::from_be_bytes);
                return Some(self.long.set_ssrcs(exactly(count, ssrcs)?));
            }
            id::LOCATIONS => {
                let (&count, items) = value.split_first()?;
                return Some(self.long.set_locations(exactly(count, locations(items))?));
            }
            _ => return None,
        }
        Some(Ok(()))
    }

    fn read_text(&mut self, field: Text, value: &[u8]) -> Option<Result<(), TooLong>> {
        let text = app::text(value)?;
        (!text.is_empty()).then(|| self.long.set_text(field, text))
    }

    fn read_list(&mut self, field: List, value: &[u8]) -> Option<Result<(), TooLong>> {
        let (&count, items) = value.split_first()?;
        Some(self.long.set_list(field, exactly(count, strings(items))?))
    }
}

/// The first `count` items, if there are that many.
fn exactly<I: Iterator + Clone>(count: u8, items: I) -> Option<iter::Take<I>> {
    let items = items.take(count.into());
    (items.clone().count() == usize::from(count)).then_some(items)
}
