use std::fmt;

use crate::{multipart::MAX_PARTS, xml::MAX_DEPTH};

/// Why a body cannot be read. Text taken from the body is cut short and escaped, so the message is safe to log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// An element or a URI is confidentiality protected (TS 24.379 6.6.2.4.1).
    Encrypted,
    /// The document holds a `<Signature>` (TS 24.379 6.6.3.4.1).
    Signed,
    /// The body is not laid out as its Content-Type says.
    Multipart(&'static str),
    TooManyParts,
    TooDeep,
    /// The XML is ill-formed, is another document, or has a missing or illegal value.
    Xml {
        line: usize,
        cause: String,
    },
    Sdp {
        line: usize,
        cause: &'static str,
    },
    /// The SDP is sound, but has no AMR-WB stream that can be used.
    NoSpeech,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Encrypted => f.write_str("the XML has encrypted content"),
            Self::Signed => f.write_str("the XML is signed"),
            Self::Multipart(cause) => f.write_str(cause),
            Self::TooManyParts => write!(f, "the body has more than {MAX_PARTS} parts"),
            Self::TooDeep => write!(f, "the XML nests deeper than {MAX_DEPTH} elements"),
            Self::Xml { line, cause } => write!(f, "XML line {line}: {cause}"),
            Self::Sdp { line, cause } => write!(f, "SDP line {line}: {cause}"),
            Self::NoSpeech => f.write_str("the SDP has no usable AMR-WB audio stream"),
        }
    }
}

impl std::error::Error for Error {}

/// The start of a sender's text, with control characters escaped.
pub(crate) fn excerpt(text: &str) -> String {
    const SHOWN: usize = 100;
    let mut shown = String::new();
    for (count, c) in text.chars().enumerate() {
        match c {
            _ if count == SHOWN => return shown + "...",
            '"' | '\'' | '\\' => shown.push(c),
            _ => shown.extend(c.escape_debug()),
        }
    }
    shown
}
