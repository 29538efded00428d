//! A short message in a ladder. Its words are left out, since `talkgate messages` has them.

use bodies::Parts;
use bodies::mcdata::{self, SignallingBody};

/// A summary, and the request with words in place of its binary parts. `None` unless it has some.
pub(super) fn describe(message: &[u8]) -> Option<(String, Vec<u8>)> {
    let request = message.starts_with(b"MESSAGE ").then(|| sip::Request::parse(message).ok())??;
    let mut parts = Parts::parse(request.content_type(), request.body()).ok()?;
    let mut summary = None;
    for part in parts.parts.iter_mut().filter(|it| [mcdata::SIGNALLING, mcdata::PAYLOAD].contains(&&*it.media_type)) {
        let words = match SignallingBody::parse(&part.content) {
            Ok(SignallingBody::Message(read)) => {
                summary = Some("MESSAGE, short message".to_owned());
                format!("({read:?})")
            }
            Ok(SignallingBody::Notification(read)) => {
                let disposition = super::describe::spaced(read.disposition).to_lowercase();
                summary = Some(format!("MESSAGE, report: {disposition}"));
                format!("({read:?})")
            }
            _ => format!("({} bytes)", part.content.len()),
        };
        part.content = words.into();
    }
    let (content_type, body) = bodies::Builder::from(parts).build();
    Some((summary?, request.with_body(content_type, body).to_bytes()))
}
