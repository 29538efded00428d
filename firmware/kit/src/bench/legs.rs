//! The calls that `talkgate bench hold` has set up, as it prints them and as packet generators read them.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct HeldCalls {
    /// The gateway's SIP address.
    pub(super) gateway: SocketAddr,
    pub(super) domain: String,
    pub(super) calls: Vec<HeldCall>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct HeldCall {
    pub(super) group: String,
    /// Has the floor, so the gateway forwards its voice.
    pub(super) talker: Leg,
    pub(super) listeners: Vec<Leg>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct Leg {
    pub(super) user: String,
    /// The address that the handset registered from.
    pub(super) sip: SocketAddr,
    pub(super) audio: Ends,
    pub(super) floor: Ends,
    pub(super) payload_type: u8,
    /// Otherwise AMR-WB is bandwidth-efficient.
    pub(super) octet_aligned: bool,
    /// For the header of the handset's RTP.
    pub(super) audio_ssrc: u32,
    /// For the header of its floor messages.
    pub(super) floor_ssrc: u32,
}

/// The two ends of one stream. The gateway takes it only from `handset`.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub(super) struct Ends {
    pub(super) handset: SocketAddr,
    pub(super) gateway: SocketAddr,
}
