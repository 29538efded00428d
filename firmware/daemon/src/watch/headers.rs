//! The little that is read of every SIP message, in place. It judges nothing.

use std::sync::LazyLock;

use memchr::memmem::Finder;

static AUDIO: LazyLock<Finder> = LazyLock::new(|| Finder::new(b"\nm=audio "));

pub(super) struct Head<'a> {
    /// A method, or the SIP version.
    pub(super) first_word: &'a [u8],
    pub(super) call_id: &'a [u8],
    /// The Call-ID in it.
    pub(super) target_dialog: Option<&'a [u8]>,
    message: &'a [u8],
}

impl<'a> Head<'a> {
    /// `None` for a keep-alive.
    pub(super) fn read(message: &'a [u8]) -> Option<Self> {
        let message = message.trim_ascii_start();
        let first_word = message.split(u8::is_ascii_whitespace).next().filter(|word| !word.is_empty())?;
        let call_id = header(message, &["Call-ID", "i"]).unwrap_or_default();
        let target = (first_word == b"REFER").then(|| header(message, &["Target-Dialog"])).flatten();
        let target_dialog = target.and_then(|value| value.split(|&byte| byte == b';').next()).map(<[u8]>::trim_ascii);
        Some(Self { first_word, call_id, target_dialog, message })
    }

    fn is_response(&self) -> bool {
        self.first_word.starts_with(b"SIP/")
    }

    /// The port of the SDP's speech, if the message is an INVITE or a response.
    pub(super) fn audio_port(&self) -> Option<u16> {
        (self.is_response() || self.first_word == b"INVITE").then_some(())?;
        let rest = &self.message[AUDIO.find(self.message)? + AUDIO.needle().len()..];
        str::from_utf8(rest.split(|&byte| matches!(byte, b' ' | b'\n')).next()?).ok()?.parse().ok()
    }

    /// The identity that the message gives to the end that is not the gateway.
    pub(super) fn far_end(&self, outgoing: bool) -> Option<String> {
        let names = if outgoing == self.is_response() { ["From", "f"] } else { ["To", "t"] };
        Some(sip::Address::parse(str::from_utf8(header(self.message, &names)?).ok()?).ok()?.uri.identity())
    }
}

/// The first line of the first header field with one of these names.
pub(super) fn header<'a>(message: &'a [u8], names: &[&str]) -> Option<&'a [u8]> {
    let mut start = 0;
    let ends = memchr::memchr_iter(b'\n', message).chain([message.len()]);
    let lines = ends.map(|end| &message[std::mem::replace(&mut start, end + 1)..end]).skip(1);
    lines.take_while(|line| !matches!(*line, b"" | b"\r")).find_map(|line| {
        let colon = line.iter().position(|&byte| byte == b':')?;
        let name = line[..colon].trim_ascii_end();
        names.iter().any(|wanted| name.eq_ignore_ascii_case(wanted.as_bytes())).then(|| line[colon + 1..].trim_ascii())
    })
}
