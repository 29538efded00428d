//! Reading floor messages from a datagram.

use core::{fmt, iter, mem, str};

use super::long::{locations, strings, track_info};
use super::{
    ACK_BIT, CancelResult, Indicator, Kind, List, Location, MediaFlow, Message, NAME, Purpose, QueueInfo, RTCP_APP,
    RTCP_VERSION, Source, Text, TooLong, id,
};

const PADDING_BIT: u8 = 0x20;
const SUBTYPE_BITS: u8 = 0x1f;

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
        let mut rest = datagram;
        let packets = iter::from_fn(move || (!rest.is_empty()).then(|| take_packet(&mut rest)));
        packets.filter_map(|packet| packet.and_then(Self::from_packet).transpose())
    }

    /// 8.1.2. `None` is RTCP of another sort.
    fn from_packet(packet: &[u8]) -> Result<Option<Self>, DecodeError> {
        let Some((&[first, RTCP_APP, _, _, a, b, c, d], named)) = packet.split_first_chunk() else { return Ok(None) };
        let Some(mut fields) = named.strip_prefix(&NAME) else { return Ok(None) };
        if first & PADDING_BIT != 0 {
            let padding = fields.last().copied().unwrap_or(0);
            fields = &fields[..fields.len().checked_sub(padding.into()).ok_or(DecodeError::Truncated)?];
        }
        let subtype = first & SUBTYPE_BITS;
        let ack_required = subtype & ACK_BIT != 0;
        let kind = Kind::from_code(subtype & !ACK_BIT)
            .filter(|kind| kind.can_be_acknowledged() || !ack_required)
            .ok_or(DecodeError::UnknownSubtype(subtype))?;
        let mut message = Self { ack_required, ..Self::new(kind, u32::from_be_bytes([a, b, c, d])) };
        message.read_fields(fields)?;
        Ok(Some(message))
    }

    /// 8.1.3 and 8.1.4: unknown and malformed fields are skipped. Of a repeated field, the first counts.
    fn read_fields(&mut self, mut rest: &[u8]) -> Result<(), DecodeError> {
        let mut seen = [false; id::LAST as usize + 1];
        while let Some(&id) = rest.first() {
            let field = take_field(&mut rest);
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
        // Some senders count the padding in the length.
        let text = str::from_utf8(value).ok()?.trim_end_matches('\0');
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

/// Takes one RTCP packet off `rest`. An error leaves nothing.
fn take_packet<'a>(rest: &mut &'a [u8]) -> Result<&'a [u8], DecodeError> {
    let bytes = mem::take(rest);
    let &[first, packet_type, high, low] = bytes.first_chunk().ok_or(DecodeError::Truncated)?;
    // RFC 5761 section 4 gives the range of RTCP packet types.
    if first >> 6 != RTCP_VERSION || !(192..=223).contains(&packet_type) {
        return Err(DecodeError::NotRtcp);
    }
    let len = 4 * (usize::from(u16::from_be_bytes([high, low])) + 1);
    let packet;
    (packet, *rest) = bytes.split_at_checked(len).ok_or(DecodeError::Truncated)?;
    Ok(packet)
}

struct Field<'a> {
    value: &'a [u8],
    /// The value and the padding after it.
    padded: &'a [u8],
}

/// Takes one field off `rest`. A field that runs past the end leaves nothing.
fn take_field<'a>(rest: &mut &'a [u8]) -> Option<Field<'a>> {
    let bytes = mem::take(rest);
    let (header, len) = match *bytes {
        [id::FIRST_WIDE..=u8::MAX, high, low, ..] => (3, usize::from(u16::from_be_bytes([high, low]))),
        [_, len, ..] => (2, usize::from(len)),
        _ => return None,
    };
    let value = bytes.get(header..header + len)?;
    let field;
    (field, *rest) = bytes.split_at((header + len).next_multiple_of(4).min(bytes.len()));
    Some(Field { value, padded: &field[header..] })
}
