//! The AMR-WB RTP payload format (RFC 4867).

/// How a payload lays out its header, table of contents and speech frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Packing {
    BandwidthEfficient,
    OctetAligned,
}
