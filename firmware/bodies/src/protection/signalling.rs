//! The binary signalling of a short message, encrypted for one hop (TS 24.282 6.6.3.3, TS 33.180 9.5.3).

use keys::Key;

use super::Fault;
use crate::mcdata::{self, SignallingBody};
use crate::{Part, Parts};

fn signalling(parts: &mut Parts) -> impl Iterator<Item = &mut Part> {
    parts.parts.iter_mut().filter(|part| part.media_type == mcdata::SIGNALLING)
}

/// It takes the date of what it protects, so that a retransmission comes out the same.
pub(super) fn seal(parts: &mut Parts, key: &Key) -> Result<(), Fault> {
    for part in signalling(parts) {
        let date = match SignallingBody::parse(&part.content) {
            Ok(SignallingBody::Message(message)) => message.date,
            Ok(SignallingBody::Notification(report)) => report.date,
            Err(_) => 0,
        };
        part.content = key.seal_message(&part.content, date).map_err(|error| Fault::Malformed(error.to_string()))?;
    }
    Ok(())
}

/// Returns whether any was encrypted.
pub(super) fn open(parts: &mut Parts, key: &Key) -> Result<bool, Fault> {
    let mut was_sealed = false;
    for part in signalling(parts).filter(|part| part.content.first().is_some_and(|kind| kind & mcdata::PROTECTED != 0))
    {
        let failure = || Fault::Decryption("the signalling beside it was changed, or is under another key".into());
        (part.content, was_sealed) = (key.open_message(&part.content).ok_or_else(failure)?, true);
    }
    Ok(was_sealed)
}
