//! Checks on text that are quick when it is plain ASCII, as it nearly always is.

use std::borrow::Cow;

/// Not stopping early lets the loop use vectors.
pub(crate) fn all_bytes(text: &str, test: impl Fn(u8) -> bool) -> bool {
    text.bytes().fold(true, |all, byte| all & test(byte))
}

pub(crate) fn is_printable(byte: u8) -> bool {
    matches!(byte, b' '..=b'~')
}

pub(crate) fn without_controls(text: &str) -> Cow<'_, str> {
    if all_bytes(text, is_printable) { text.into() } else { text.replace(char::is_control, "").into() }
}

/// The strict check is much the faster.
pub(crate) fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Into::into)
}
