//! Writing a floor message.

use heapless::Vec;

use super::long::POOL_LEN;
use super::{Kind, Message, NAME, id};
use crate::app::{ACK_BIT, Writer};

/// The header, the pool, and for each field the most that it adds to what the pool holds of it.
pub const MAX_ENCODED_LEN: usize = 12 + POOL_LEN + 12 * (id::LAST as usize + 1);

impl Message {
    /// The RTCP APP packet. Fields go in the order of the message's table in 8.2, and any others after them.
    pub fn encode(&self) -> Vec<u8, MAX_ENCODED_LEN> {
        let ack = if self.ack_required && self.kind.can_be_acknowledged() { ACK_BIT } else { 0 };
        let mut packet = Writer::new(NAME, ack | self.kind.code(), self.ssrc);
        let listed = field_order(self.kind);
        for id in listed.iter().copied().chain((0..=id::LAST).filter(|id| !listed.contains(id))) {
            self.write_field(id, &mut packet);
        }
        packet.finish()
    }

    /// `None` is a field that the message does not have.
    fn write_field(&self, id: u8, packet: &mut Writer<MAX_ENCODED_LEN>) -> Option<()> {
        let mut write = |head: &[u8], tail: &[u8]| packet.field(id, head, tail);
        match id {
            id::PRIORITY => write(&[self.priority?], &[0]),
            id::DURATION => write(&self.duration?.to_be_bytes(), &[]),
            id::REJECT_CAUSE => write(&self.reject_cause?.to_be_bytes(), self.long.value(id).unwrap_or_default()),
            id::QUEUE_INFO => write(&[self.queue_info?.position], &[self.queue_info?.priority]),
            id::PERMISSION => write(&[0], &[self.may_request?.into()]),
            id::QUEUE_SIZE => write(&self.queue_size?.to_be_bytes(), &[]),
            id::SEQUENCE => write(&self.sequence?.to_be_bytes(), &[]),
            id::SOURCE => write(&self.source?.code().to_be_bytes(), &[]),
            id::MESSAGE_TYPE => write(&[self.acknowledged?.code()], &[0]),
            id::INDICATOR => write(&self.indicator?.0.to_be_bytes(), &[]),
            id::AUDIO_SSRC => write(&self.audio_ssrc?.to_be_bytes(), &[0, 0]),
            id::LOCATION => write(self.location?.as_bytes(), &[]),
            id::PURPOSE => write(&self.purpose?.code().to_be_bytes(), &[]),
            id::CANCEL_RESULT => write(&self.cancel_result?.code().to_be_bytes(), &[]),
            id::MEDIA_FLOW => write(&[self.media_flow?.code()], &[0]),
            _ => write(self.long.value(id)?, &[]),
        }
    }
}

/// Tables 8.2.4-1 to 8.2.16-1.
fn field_order(kind: Kind) -> &'static [u8] {
    use id::*;
    match kind {
        Kind::Request => &[PRIORITY, USER_ID, TRACK_INFO, INDICATOR, ALIAS, LOCATION],
        Kind::Granted => {
            &[DURATION, AUDIO_SSRC, PRIORITY, USER_ID, QUEUE_SIZE, QUEUED_USER_ID, QUEUE_INFO, TRACK_INFO, INDICATOR]
        }
        Kind::Deny => &[REJECT_CAUSE, USER_ID, TRACK_INFO, INDICATOR],
        Kind::Release | Kind::ReleaseMultiTalker => &[USER_ID, TRACK_INFO, INDICATOR],
        Kind::Idle => &[SEQUENCE, TRACK_INFO, INDICATOR],
        Kind::Taken => &[
            GRANTED_PARTY,
            PERMISSION,
            USER_ID,
            SEQUENCE,
            TRACK_INFO,
            INDICATOR,
            AUDIO_SSRC,
            ALIAS,
            GRANTED_USERS,
            SSRCS,
            ALIASES,
            LOCATION,
            LOCATIONS,
        ],
        Kind::Revoke => &[REJECT_CAUSE, TRACK_INFO, INDICATOR],
        Kind::QueuePositionRequest => &[USER_ID, TRACK_INFO],
        Kind::QueuePositionInfo => &[USER_ID, AUDIO_SSRC, QUEUED_USER_ID, QUEUE_INFO, TRACK_INFO, INDICATOR],
        Kind::Ack => &[SOURCE, MESSAGE_TYPE, TRACK_INFO, LOCATION],
        Kind::QueuedFloorRequests => &[ALIAS, TRACK_INFO, QUEUED_USERS, USER_ID, PURPOSE, CANCEL_RESULT],
        Kind::UnicastMediaFlowControl => &[USER_ID, TRACK_INFO, MEDIA_FLOW],
    }
}
