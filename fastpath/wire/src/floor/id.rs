//! Field IDs (TS 24.380 table 8.2.3.1-2).

pub(super) const PRIORITY: u8 = 0;
pub(super) const DURATION: u8 = 1;
pub(super) const REJECT_CAUSE: u8 = 2;
pub(super) const QUEUE_INFO: u8 = 3;
pub(super) const GRANTED_PARTY: u8 = 4;
pub(super) const PERMISSION: u8 = 5;
pub(super) const USER_ID: u8 = 6;
pub(super) const QUEUE_SIZE: u8 = 7;
pub(super) const SEQUENCE: u8 = 8;
pub(super) const QUEUED_USER_ID: u8 = 9;
pub(super) const SOURCE: u8 = 10;
pub(super) const TRACK_INFO: u8 = 11;
pub(super) const MESSAGE_TYPE: u8 = 12;
pub(super) const INDICATOR: u8 = 13;
pub(super) const AUDIO_SSRC: u8 = 14;
pub(super) const GRANTED_USERS: u8 = 15;
pub(super) const SSRCS: u8 = 16;
pub(super) const ALIAS: u8 = 17;
pub(super) const ALIASES: u8 = 18;
pub(super) const LOCATION: u8 = 19;
pub(super) const LOCATIONS: u8 = 20;
pub(super) const PURPOSE: u8 = 21;
pub(super) const QUEUED_USERS: u8 = 22;
pub(super) const CANCEL_RESULT: u8 = 23;
pub(super) const MEDIA_FLOW: u8 = 24;

pub(super) const LAST: u8 = MEDIA_FLOW;
