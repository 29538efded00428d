//! Pre-established session call control messages (TS 24.380 8.3).
//!
//! ```
//! use wire::call_control::{Kind, Message, ReasonCode};
//!
//! let busy = Message { reason_code: Some(ReasonCode::Busy.code()), ..Message::new(Kind::Acknowledge, 0x1234) };
//! assert_eq!(Message::decode(&busy.encode().unwrap()), Some(busy));
//! ```

use heapless::Vec;

use crate::app::{self, ACK_BIT, Packet, Writer};
pub use crate::floor::TooLong;

/// The most octets in a string field. A session's URI has one fewer, because its type comes first.
pub const MAX_TEXT_LEN: usize = 255;

/// Every other field at its longest, and a PCK I_MESSAGE of nearly 1000 octets.
pub const MAX_ENCODED_LEN: usize = 2048;

const NAME: [u8; 4] = *b"MCPC";

// Table 8.3.3.1-2.
const MEDIA_STREAMS: u8 = 0;
const SESSION: u8 = 1;
const WARNING: u8 = 2;
const GROUP: u8 = 3;
const ANSWER_STATE: u8 = 4;
const INVITER: u8 = 5;
const REASON_CODE: u8 = 6;
const REASON_CAUSE: u8 = 7;
const PCK_MESSAGE: u8 = 192;

coded! {
    /// The messages of table 8.3.2-1, by the low four bits of their subtype.
    Kind: u8 {
        Connect = 0,
        Disconnect = 1,
        Acknowledge = 2,
    }
}

coded! {
    /// The Session Type of 8.3.3.3.
    #[derive(Default)]
    SessionKind: u8 {
        #[default]
        Unspecified = 0,
        Private = 1,
        Prearranged = 3,
        Chat = 4,
    }
}

coded! {
    /// 8.3.3.6.
    AnswerState: u16 {
        Unconfirmed = 0,
        Confirmed = 1,
    }
}

coded! {
    /// 8.3.3.8: a client's answer.
    ReasonCode: u16 {
        Accepted = 0,
        Busy = 1,
        NotAccepted = 2,
        KeyNotAuthentic = 3,
        IntegrityFailed = 4,
        DecryptionFailed = 5,
    }
}

coded! {
    /// 8.3.3.11: why the server disconnects.
    ReasonCause: u16 {
        Busy = 0,
        KeyNotAuthentic = 1,
        IntegrityFailed = 2,
        DecryptionFailed = 3,
        Inactive = 4,
        TooFewParticipants = 5,
        TooFewAffiliated = 6,
        GroupCallTooLong = 7,
        PrivateCallTooLong = 8,
        BearerFailedCallEnded = 9,
        BearerFailedCallContinues = 10,
    }
}

/// 8.3.3.2: the numbers of the m-lines that a call uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MediaStreams {
    pub audio: u8,
    /// Zero in a call without floor control.
    pub control: u8,
}

/// 8.3.3.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Session<'a> {
    pub kind: SessionKind,
    pub uri: &'a str,
}

/// One call control message. Any kind may carry any field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    pub kind: Kind,
    /// The sender wants an Acknowledge. An Acknowledge itself cannot ask for one.
    pub ack_required: bool,
    pub ssrc: u32,
    pub session: Option<Session<'a>>,
    /// 8.3.3.5.
    pub group: Option<&'a str>,
    pub media_streams: Option<MediaStreams>,
    /// 8.3.3.4.
    pub warning: Option<&'a str>,
    /// Its absence means confirmed.
    pub answer_state: Option<AnswerState>,
    /// 8.3.3.7.
    pub inviter: Option<&'a str>,
    /// 8.3.3.10: a MIKEY-SAKKE I_MESSAGE.
    pub pck_message: Option<&'a [u8]>,
    /// A [`ReasonCode`]. A reserved value is kept, because it is not an acceptance.
    pub reason_code: Option<u16>,
    pub reason_cause: Option<ReasonCause>,
}

impl<'a> Message<'a> {
    /// A message with no fields.
    pub const fn new(kind: Kind, ssrc: u32) -> Self {
        Self {
            kind,
            ack_required: false,
            ssrc,
            session: None,
            group: None,
            media_streams: None,
            warning: None,
            answer_state: None,
            inviter: None,
            pck_message: None,
            reason_code: None,
            reason_cause: None,
        }
    }

    /// The first call control message of a datagram, which may be compound RTCP.
    pub fn decode(datagram: &'a [u8]) -> Option<Self> {
        app::packets(datagram, NAME).flatten().find_map(Self::from_packet)
    }

    /// 8.3.3.9: an unknown subtype voids the message, and an unknown or malformed field only itself.
    fn from_packet(Packet { subtype, ssrc, fields }: Packet<'a>) -> Option<Self> {
        let ack_required = subtype & ACK_BIT != 0;
        let kind = Kind::from_code(subtype & !ACK_BIT).filter(|&kind| kind != Kind::Acknowledge || !ack_required)?;
        let mut message = Self { ack_required, ..Self::new(kind, ssrc) };
        for (id, field) in app::fields(fields) {
            field.and_then(|field| message.read_field(id, field.value));
        }
        Some(message)
    }

    /// `None` is an unknown field or a malformed value. Of a repeated field, the first counts.
    fn read_field(&mut self, id: u8, value: &'a [u8]) -> Option<()> {
        let word = <[u8; 2]>::try_from(value).ok().map(u16::from_be_bytes);
        let text = || app::text(value).filter(|text| !text.is_empty());
        match (id, value) {
            (MEDIA_STREAMS, &[audio]) => _ = self.media_streams.get_or_insert(MediaStreams { audio, control: 0 }),
            (MEDIA_STREAMS, &[audio, control]) => _ = self.media_streams.get_or_insert(MediaStreams { audio, control }),
            (SESSION, [kind, uri @ ..]) => {
                let kind = SessionKind::from_code(*kind).unwrap_or_default();
                self.session.get_or_insert(Session { kind, uri: app::text(uri)? });
            }
            (WARNING, _) => _ = self.warning.get_or_insert(text()?),
            (GROUP, _) => _ = self.group.get_or_insert(text()?),
            (ANSWER_STATE, _) => _ = self.answer_state.get_or_insert(AnswerState::from_code(word?)?),
            (INVITER, _) => _ = self.inviter.get_or_insert(text()?),
            (REASON_CODE, _) => _ = self.reason_code.get_or_insert(word?),
            (REASON_CAUSE, _) => _ = self.reason_cause.get_or_insert(ReasonCause::from_code(word?)?),
            (PCK_MESSAGE, _) => _ = self.pck_message.get_or_insert(value),
            _ => return None,
        }
        Some(())
    }

    /// The RTCP APP packet, with its fields in the order of tables 8.3.4-1 to 8.3.6-1.
    pub fn encode(&self) -> Result<Vec<u8, MAX_ENCODED_LEN>, TooLong> {
        let ack = if self.ack_required && self.kind != Kind::Acknowledge { ACK_BIT } else { 0 };
        let mut packet = Writer::new(NAME, ack | self.kind.code(), self.ssrc);
        let mut bytes = |id, head: &[u8], tail: &[u8]| packet.field(id, head, tail).ok_or(TooLong);
        [
            self.session.map(|session| bytes(SESSION, &[session.kind.code()], session.uri.as_bytes())),
            self.group.map(|group| bytes(GROUP, group.as_bytes(), &[])),
            self.media_streams.map(|streams| bytes(MEDIA_STREAMS, &[streams.audio, streams.control], &[])),
            self.warning.map(|warning| bytes(WARNING, warning.as_bytes(), &[])),
            self.answer_state.map(|state| bytes(ANSWER_STATE, &state.code().to_be_bytes(), &[])),
            self.inviter.map(|inviter| bytes(INVITER, inviter.as_bytes(), &[])),
            self.pck_message.map(|message| bytes(PCK_MESSAGE, message, &[])),
            self.reason_code.map(|code| bytes(REASON_CODE, &code.to_be_bytes(), &[])),
            self.reason_cause.map(|cause| bytes(REASON_CAUSE, &cause.code().to_be_bytes(), &[])),
        ]
        .into_iter()
        .flatten()
        .collect::<Result<(), TooLong>>()?;
        Ok(packet.finish())
    }
}
