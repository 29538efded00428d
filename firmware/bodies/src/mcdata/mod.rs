//! The bodies of a short message (TS 24.282): its XML, and the binary messages of clause 15.

mod binary;
mod info;
mod payload;

pub use binary::{Disposition, Notification, Signalling, SignallingBody, Uuid, Wanted};
pub use info::{McdataInfo, RequestType};
pub use payload::{Data, Payload};

/// The media type of an SDS SIGNALLING PAYLOAD or an SDS NOTIFICATION.
pub const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
/// The media type of a DATA PAYLOAD.
pub const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";

/// The bit of a message's type that says that it is encrypted (15.2.2, TS 33.180 8.5).
pub const PROTECTED: u8 = 0x40;
/// The bit that says that it is signed.
const AUTHENTICATED: u8 = 0x80;

/// Why a binary message cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Malformed {
    Truncated,
    /// It is of this type, which is not the one expected.
    OtherType(u8),
    Reserved(&'static str),
    /// Its number of payloads is not the number that it has.
    Miscounted,
    Encrypted,
}

impl std::fmt::Display for Malformed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Truncated => f.write_str("ends too soon"),
            Self::OtherType(kind) => write!(f, "is of the message type {kind}, which is not that of a short message"),
            Self::Reserved(what) => write!(f, "has a reserved {what}"),
            Self::Miscounted => f.write_str("does not have as many payloads as it says"),
            Self::Encrypted => f.write_str("is encrypted under a key that is not held"),
        }
    }
}

impl std::error::Error for Malformed {}
