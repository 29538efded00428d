//! Floor control messages (TS 24.380 clause 8).

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecodeError {
    /// Well-formed RTCP, such as a receiver report, that holds no floor message.
    OtherRtcp,
    Truncated,
}

impl Message {
    pub fn decode(_datagram: &[u8]) -> Result<Self, DecodeError> {
        Err(DecodeError::Truncated)
    }
}
