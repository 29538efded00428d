//! Floor control messages (TS 24.380 clauses 8.1 and 8.2).
//!
//! ```
//! use wire::floor::{Kind, Message, Text};
//!
//! let mut request = Message { priority: Some(7), ..Message::new(Kind::Request, 0x1234) };
//! request.long.set_text(Text::UserId, "sip:chief@fire.example").unwrap();
//! assert_eq!(Message::decode(&request.encode()), Ok(request));
//! ```

mod decode;
mod encode;
mod id;
mod long;
mod values;

pub use decode::DecodeError;
pub use encode::MAX_ENCODED_LEN;
pub use long::{List, LongFields, Text, TooLong, TrackInfo};
pub use values::{
    CancelResult, DenyCause, Indicator, Kind, Location, MediaFlow, Purpose, QueueInfo, RevokeCause, Source,
};

const NAME: [u8; 4] = *b"MCPT";

/// One floor control message. Any kind may carry any field, as handsets send fields that their message's table lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    /// The sender wants a Floor Ack. Counts only where [`Kind::can_be_acknowledged`].
    pub ack_required: bool,
    /// The RTCP SSRC of the header.
    pub ssrc: u32,
    /// 8.2.3.2.
    pub priority: Option<u8>,
    /// 8.2.3.3, in seconds.
    pub duration: Option<u16>,
    /// 8.2.3.4: a [`DenyCause`] or a [`RevokeCause`]. Its phrase is [`Text::RejectPhrase`].
    pub reject_cause: Option<u16>,
    /// 8.2.3.5.
    pub queue_info: Option<QueueInfo>,
    /// 8.2.3.7, Permission to Request the Floor.
    pub may_request: Option<bool>,
    /// 8.2.3.9.
    pub queue_size: Option<u16>,
    /// 8.2.3.10.
    pub sequence: Option<u16>,
    /// 8.2.3.12.
    pub source: Option<Source>,
    /// 8.2.3.14, Message Type. Some handsets leave the acknowledgment bit in it, which is ignored.
    pub acknowledged: Option<Kind>,
    /// 8.2.3.15.
    pub indicator: Option<Indicator>,
    /// 8.2.3.16.
    pub audio_ssrc: Option<u32>,
    /// 8.2.3.21.
    pub location: Option<Location>,
    /// 8.2.3.23.
    pub purpose: Option<Purpose>,
    /// 8.2.3.25.
    pub cancel_result: Option<CancelResult>,
    /// 8.2.3.26.
    pub media_flow: Option<MediaFlow>,
    /// Identities, lists and the other fields of variable length.
    pub long: LongFields,
}

impl Message {
    /// A message with no fields.
    pub const fn new(kind: Kind, ssrc: u32) -> Self {
        Self {
            kind,
            ack_required: false,
            ssrc,
            priority: None,
            duration: None,
            reject_cause: None,
            queue_info: None,
            may_request: None,
            queue_size: None,
            sequence: None,
            source: None,
            acknowledged: None,
            indicator: None,
            audio_ssrc: None,
            location: None,
            purpose: None,
            cancel_result: None,
            media_flow: None,
            long: LongFields::new(),
        }
    }
}
