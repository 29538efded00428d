//! Cuts a byte stream into messages (RFC 3261 18.3).

use crate::message::parse::{self, BLANK_LINE};
use crate::{MAX_MESSAGE, SyntaxError};

/// The receiving side of one connection. After each [`Framer::push`], call [`Framer::next_message`] until it gives
/// none; the framer then holds less than one message.
#[derive(Debug, Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// Where the next message starts in `buffer`.
    start: usize,
    /// How much of that message is known to have no empty line, so that a trickle is scanned once.
    scanned: usize,
    /// That message's length, once its headers are in.
    length: Option<usize>,
    broken: Option<SyntaxError>,
}

impl Framer {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn push(&mut self, bytes: &[u8]) {
        if self.broken.is_none() {
            self.buffer.drain(..std::mem::take(&mut self.start));
            self.buffer.extend_from_slice(bytes);
        }
    }

    /// Whether a message has begun and is not yet whole.
    pub fn is_midway(&self) -> bool {
        !self.buffer[self.start..].trim_ascii_start().is_empty()
    }

    /// The next message or keep-alive for [`Endpoint::handle_message`](crate::Endpoint::handle_message).
    ///
    /// After an error the stream cannot be read on, and the connection is to be closed. The headers of a message with
    /// an unusable length come out before the error, so that the endpoint can tell the sender why.
    pub fn next_message(&mut self) -> Result<Option<Vec<u8>>, SyntaxError> {
        if let Some(error) = self.broken {
            return Err(error);
        }
        if self.length.is_none() {
            self.length = self.measure()?;
        }
        let Some(message) = self.length.and_then(|length| self.buffer[self.start..].get(..length)) else {
            return Ok(None);
        };
        let message = message.to_vec();
        (self.start, self.scanned, self.length) = (self.start + message.len(), 0, None);
        if self.start == self.buffer.len() {
            // An idle connection keeps no memory.
            (self.buffer, self.start) = (Vec::new(), 0);
        }
        Ok(Some(message))
    }

    fn measure(&mut self) -> Result<Option<usize>, SyntaxError> {
        const TOO_LARGE: SyntaxError = SyntaxError("a message is larger than 64 KiB");
        // A lone CRLF is the answer to a keep-alive.
        if matches!(self.buffer[self.start..], [b'\r', b'\n', next, ..] if next != b'\r') {
            (self.start, self.scanned) = (self.start + 2, 0);
        }
        let waiting = &self.buffer[self.start..];
        let waiting = &waiting[..waiting.len().min(MAX_MESSAGE)];
        let Some(offset) = memchr::memmem::find(&waiting[self.scanned..], BLANK_LINE) else {
            self.scanned = waiting.len().saturating_sub(BLANK_LINE.len() - 1);
            self.broken = (waiting.len() == MAX_MESSAGE).then_some(TOO_LARGE);
            return self.broken.map_or(Ok(None), Err);
        };
        let head = &waiting[..self.scanned + offset];
        let head_length = head.len() + BLANK_LINE.len();
        let (_, headers) = parse::split_head(&String::from_utf8_lossy(head));
        match parse::content_length(&headers).map(Option::unwrap_or_default) {
            Ok(body) if body <= MAX_MESSAGE - head_length => return Ok(Some(head_length + body)),
            Ok(_) => self.broken = Some(TOO_LARGE),
            Err(error) => self.broken = Some(error),
        }
        Ok(Some(head_length))
    }
}
