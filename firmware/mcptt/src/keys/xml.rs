//! A SIP message's XML, opened as it comes in and protected as it goes out (6.6). No procedure sees anything but plain.

use bodies::protection::{self, Fault, Opened, Style, XmlKey};
use bodies::{Body, Builder, ConferenceInfo, Parts};
use memchr::memmem;
use sip::{MAX_MESSAGE, Message, Request, Response};

use crate::refusal::{Refusal, require};
use crate::warning::Warning;

pub(crate) fn not_verified(cause: impl Into<String>) -> Refusal {
    Refusal::new(403, "6.6.3.4.2", cause).warning(Warning::INTEGRITY_CHECK_FAILED)
}

pub(crate) fn not_decrypted(cause: impl Into<String>) -> Refusal {
    Refusal::new(403, "6.6.2.4.2", cause).warning(Warning::CANNOT_DECRYPT)
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Integrity(_) => not_verified(fault.to_string()),
            Fault::Decryption(_) => not_decrypted(fault.to_string()),
            _ => Self::new(400, "RFC 3261 21.4.1", fault.to_string()),
        }
    }
}

/// None if the body cannot be split, which whoever reads it next will find too.
pub(crate) fn parts<Start>(message: &Message<Start>) -> Parts {
    Parts::parse(message.content_type(), message.body()).unwrap_or_default()
}

pub(crate) fn has_xml(parts: &Parts) -> bool {
    parts.is_signed() || parts.parts.iter().any(|part| part.is_xml())
}

/// The refusal of parts under a key that is not held.
pub(crate) fn unknown_key(parts: &Parts, cause: String) -> Refusal {
    if parts.is_signed() { not_verified(cause) } else { not_decrypted(cause) }
}

/// Opens what has come from a sender that is known to do `usual`, and so may not do less.
pub(crate) fn open(parts: Parts, key: &XmlKey, usual: Style) -> Result<Opened, Refusal> {
    let has_xml = has_xml(&parts);
    let opened = protection::open(parts, key)?;
    require(!has_xml || usual.signed.is_none() || opened.style.signed.is_some(), || {
        not_verified("the XML is not signed, and its sender has a key and must sign")
    })?;
    require(usual.encrypted.is_none() || opened.exposed.is_empty() || !opened.style.is_plain(), || {
        not_decrypted("the XML is plain, and its sender has a key and must encrypt")
    })?;
    Ok(opened)
}

/// What a sender does, now that it has also been seen to do `seen`. It never becomes less.
pub(crate) fn raised(mut usual: Style, seen: Style) -> Style {
    usual.encrypted = seen.encrypted.or(usual.encrypted);
    usual.signed = seen.signed.or(usual.signed);
    usual.seals_signalling |= seen.seals_signalling;
    usual
}

pub(crate) fn with_parts<Start>(message: Message<Start>, parts: Parts) -> Message<Start> {
    let is_empty = parts.parts.is_empty();
    let (content_type, body) = Builder::from(parts).build();
    let message = message.with_body(content_type, body);
    if is_empty { message.without("Content-Type") } else { message }
}

/// For a response or an ACK whose XML cannot be believed. Neither can be refused, and its SDP still counts.
pub(crate) fn without_xml<Start>(message: Message<Start>) -> Message<Start> {
    let mut parts = parts(&message);
    parts.parts.retain(|part| !part.media_type.ends_with("xml"));
    with_parts(message, parts)
}

/// A message on its way in or out.
pub(crate) enum Sip {
    Request(Request),
    Response(Response),
}

/// Does the same to a request or a response.
macro_rules! either {
    ($sip:expr, $message:ident => $action:expr) => {
        match $sip {
            Sip::Request($message) => $action,
            Sip::Response($message) => $action,
        }
    };
}

impl Sip {
    /// `None` if it has nothing that protection would change.
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        (memmem::find(bytes, b"xml").is_some() || memmem::find(bytes, b"\nWarning:").is_some()).then_some(())?;
        match bytes.trim_ascii_start().starts_with(b"SIP/") {
            true => Response::parse(bytes).ok().map(Self::Response),
            false => Request::parse(bytes).ok().map(Self::Request),
        }
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        either!(self, message => message.header(name))
    }

    pub(crate) fn call_id(&self) -> &str {
        either!(self, message => message.call_id())
    }

    pub(crate) fn method(&self) -> &str {
        self.header("CSeq").and_then(|it| it.split_whitespace().last()).unwrap_or_default()
    }

    pub(crate) fn is_for_data(&self) -> bool {
        either!(self, message => crate::messages::has_data_xml(message.body()))
    }

    pub(crate) fn parts(&self) -> Parts {
        either!(self, message => parts(message))
    }

    pub(crate) fn with(self, name: &str, value: &str) -> Self {
        match self {
            Self::Request(request) => Self::Request(request.with(name, value)),
            Self::Response(response) => Self::Response(response.with(name, value)),
        }
    }

    /// Its sender's address, and then its recipient's.
    pub(crate) fn ends(&self) -> [sip::Address; 2] {
        match self {
            Self::Request(request) => [request.from_address(), request.to_address()],
            Self::Response(response) => [response.to_address(), response.from_address()],
        }
    }

    /// The wire form with these parts, or else with all but its XML.
    pub(crate) fn into_plain(self, opened: Option<Parts>) -> Vec<u8> {
        either!(self, message => match opened {
            Some(parts) => with_parts(message, parts).to_bytes(),
            None => without_xml(message).to_bytes(),
        })
    }

    /// The wire form. A retransmission comes out the same.
    pub(crate) fn into_protected(self, key: &XmlKey, style: Style) -> Result<Vec<u8>, String> {
        either!(self, message => {
            let mut message = message;
            loop {
                let bytes = protect(message.clone(), key, style)?.to_bytes();
                if bytes.len() <= MAX_MESSAGE {
                    return Ok(bytes);
                }
                message = with_shorter_roster(message, bytes.len()).ok_or("it is larger than 64 KiB once protected")?;
            }
        })
    }
}

/// A roster is cut to what fits in one message, and an encrypted ID takes more room. `None` if there is none to cut.
fn with_shorter_roster<Start>(message: Message<Start>, length: usize) -> Option<Message<Start>> {
    let mut parts = parts(&message);
    let part = parts.parts.iter_mut().find(|part| part.media_type == ConferenceInfo::CONTENT_TYPE)?;
    let mut roster = ConferenceInfo::parse(&part.content).ok()?;
    roster
        .users
        .truncate((roster.users.len() * MAX_MESSAGE / length * 15 / 16).min(roster.users.len().checked_sub(1)?));
    part.content = roster.to_bytes();
    Some(with_parts(message, parts))
}

fn protect<Start>(mut message: Message<Start>, key: &XmlKey, style: Style) -> Result<Message<Start>, String> {
    if style.encrypted.is_some() {
        message = without_ids_in_warnings(message);
    }
    let mut parts = parts(&message);
    if !has_xml(&parts) {
        return Ok(message);
    }
    // The header fields of a bare body go with it into its part. That of an INFO is about the whole (RFC 6086 4.3.1).
    if let ([only], Some(_)) = (&mut parts.parts[..], style.signed) {
        only.content_id = message.header("Content-ID").map(|id| id.trim_matches(['<', '>']).to_owned());
        only.disposition = message.header("Content-Disposition").map(str::to_owned);
        message = message.without("Content-ID");
        if message.header("Info-Package").is_none() {
            message = message.without("Content-Disposition");
        }
    }
    let context = [message.call_id(), " ", message.header("CSeq").unwrap_or_default()].concat();
    let parts = protection::protect(parts, key, style, context.as_bytes()).map_err(|fault| fault.to_string())?;
    Ok(with_parts(message, parts))
}

/// A refusal in plain words may name a user or a group.
fn without_ids_in_warnings<Start>(message: Message<Start>) -> Message<Start> {
    let is_id = |word: &str| word.contains('@') || word.contains("sip:") || word.contains("%40");
    if !message.header_lines("Warning").any(is_id) {
        return message;
    }
    let hide = |line: &str| {
        let words: Vec<_> = line.splitn(3, ' ').collect();
        let text = sip::unquoted(words.get(2).unwrap_or(&""));
        let text: Vec<_> = text.split(' ').map(|word| if is_id(word) { "(hidden)" } else { word }).collect();
        format!("{} {}", words[..words.len().min(2)].join(" "), sip::quoted(&text.join(" ")))
    };
    let lines: Vec<_> = message.header_lines("Warning").map(hide).collect();
    lines.into_iter().fold(message.without("Warning"), |message, line| message.with("Warning", line))
}

#[cfg(test)]
mod tests {
    use bodies::conference::User;
    use bodies::protection::Derivation;

    use super::*;

    #[test]
    fn the_longest_roster_is_cut_to_fit_once_it_is_protected() {
        let id = |number| format!("sip:firefighter-{number}@a-long-name.example");
        let users = (0..200).map(|it| User { entity: id(it), endpoint: id(it), ..User::default() }).collect();
        let roster = ConferenceInfo { entity: id(0), users, ..ConferenceInfo::default() };
        let notice = Response::new(200).with_body(ConferenceInfo::CONTENT_TYPE, roster.to_bytes());
        let key = XmlKey::new(&keys::Key::derive(keys::Purpose::Csk, b"seed", &[]), "");
        let sent = Sip::Response(notice).into_protected(&key, Style::full(Derivation::Direct)).unwrap();
        let listed = memmem::find_iter(&sent, b"<user ").count();
        assert!(sent.len() <= MAX_MESSAGE && (120..200).contains(&listed), "{listed}");
    }
}
