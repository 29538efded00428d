//! What the fast path tells the recorder of each packet that it copies.

use std::time::Instant;

use wire::amr::Packing;

use crate::{CallId, LegId};

/// The label of a packet of voice that has passed its talker's gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tapped {
    pub at: Instant,
    pub call: CallId,
    pub leg: LegId,
    /// `None` if SRTP has a payload type that was never agreed.
    pub packing: Option<Packing>,
    pub is_protected: bool,
    /// `None` for plain voice, and for SRTP whose key the fast path lacks.
    pub verified: Option<Verified>,
}

/// The numbers under which an SRTP packet has verified. It need not carry them itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    pub guk_id: u32,
    pub rollover: u32,
}

impl Tapped {
    /// Of plain voice.
    pub fn new(at: Instant, call: CallId, leg: LegId, packing: Option<Packing>) -> Self {
        Self { at, call, leg, packing, is_protected: false, verified: None }
    }

    pub fn protected(self, verified: Option<Verified>) -> Self {
        Self { is_protected: true, verified, ..self }
    }
}

impl Verified {
    pub fn new(guk_id: u32, rollover: u32) -> Self {
        Self { guk_id, rollover }
    }
}
