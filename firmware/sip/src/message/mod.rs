//! Requests and responses.

mod address;
mod lines;
mod names;
pub(crate) mod parse;
mod reason;
mod start;
pub(crate) mod syntax;
mod uri;
mod uri_headers;

use std::fmt::{self, Display, Write};

pub use address::Address;
use lines::Lines;
pub use start::{Method, RequestLine, StatusLine};
pub use uri::Uri;
pub use uri_headers::split_uri_headers;

/// The most bytes in one message, body included.
pub const MAX_MESSAGE: usize = 64 * 1024;

/// Room for a start line and Content-Length.
const USUAL_FRAME: usize = 128;

/// Why some text is not SIP. It never repeats the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SyntaxError(pub(crate) &'static str);

impl Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for SyntaxError {}

pub type Request = Message<RequestLine>;
pub type Response = Message<StatusLine>;

/// A [`Request`] or a [`Response`]. Header names are matched in their long form and in any case. No header holds a
/// control character, whether it was received or built.
#[derive(Clone, PartialEq, Eq)]
pub struct Message<Start> {
    pub(crate) start: Start,
    headers: Lines,
    body: Vec<u8>,
}

/// Leaves out credentials, and the body, which may hold an access token or a key.
impl<Start: fmt::Debug> fmt::Debug for Message<Start> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {:?} and {} bytes", self.start, self.headers, self.body.len())
    }
}

/// Headers without a start line.
pub(crate) type Headers = Message<()>;

impl<Start> Message<Start> {
    pub(crate) fn starting(start: Start) -> Self {
        Self { start, headers: Lines::default(), body: Vec::new() }
    }

    pub(crate) fn restarted<New>(self, start: New) -> Message<New> {
        Message { start, headers: self.headers, body: self.body }
    }

    /// Every header line in order, as name and value.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter()
    }

    /// The whole value of each line with this name.
    pub fn header_lines<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.headers.named(name)
    }

    /// The whole value of the first line with this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.first(name)
    }

    /// The comma-separated values of all lines with this name.
    pub fn header_values<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.header_lines(name).flat_map(|line| syntax::split(line, b','))
    }

    /// Whether a list such as Supported, Require or Allow has `token`, in any case and with any parameters.
    pub fn has_token(&self, name: &str, token: &str) -> bool {
        self.header_values(name).any(|value| syntax::without_params(value).eq_ignore_ascii_case(token))
    }

    /// The values of a header that are well-formed addresses.
    pub fn addresses(&self, name: &str) -> impl Iterator<Item = Address> {
        self.header_values(name).filter_map(|value| Address::parse(value).ok())
    }

    /// From. A received message always has one; a message that lacks it gives the anonymous address.
    pub fn from_address(&self) -> Address {
        self.party("From")
    }

    /// To. A received message always has one; a message that lacks it gives the anonymous address.
    pub fn to_address(&self) -> Address {
        self.party("To")
    }

    fn party(&self, name: &str) -> Address {
        self.header(name).and_then(|value| Address::parse(value).ok()).unwrap_or_else(|| Uri::anonymous().into())
    }

    /// The tag of From or To.
    pub(crate) fn tag(&self, name: &str) -> Option<&str> {
        syntax::param(self.header(name)?, "tag").filter(|tag| !tag.is_empty())
    }

    /// The Contact addresses. `Contact: *` is none.
    pub fn contacts(&self) -> impl Iterator<Item = Address> {
        self.addresses("Contact")
    }

    /// Empty only in a message that has not been sent yet.
    pub fn call_id(&self) -> &str {
        self.header("Call-ID").unwrap_or_default()
    }

    /// The sequence number; 0 in a message that has not been sent yet.
    pub fn cseq(&self) -> u32 {
        self.cseq_parts().map_or(0, |(number, _)| number)
    }

    pub(crate) fn cseq_parts(&self) -> Option<(u32, &str)> {
        let (number, method) = syntax::cut(self.header("CSeq")?, b' ')?;
        Some((number.parse().ok()?, method.trim()))
    }

    /// The number that a header starts with, at most 2^32 - 1.
    pub fn number(&self, name: &str) -> Option<u32> {
        syntax::number(syntax::without_params(self.header(name)?))
    }

    /// The Expires header in seconds, at most 2^32 - 1.
    pub fn expires(&self) -> Option<u32> {
        self.number("Expires")
    }

    /// Content-Type with its parameters.
    pub fn content_type(&self) -> Option<&str> {
        self.header("Content-Type")
    }

    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// Adds a header line. Control characters in the value become spaces, and the name keeps only token characters.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.add(name, value);
        self
    }

    /// Removes every line with this name.
    #[must_use]
    pub fn without(mut self, name: &str) -> Self {
        self.remove(name);
        self
    }

    #[must_use]
    pub fn with_body(mut self, content_type: impl Display, body: impl Into<Vec<u8>>) -> Self {
        self.set("Content-Type", content_type);
        self.body = body.into();
        self
    }

    #[must_use]
    pub fn contact(self, address: impl Into<Address>) -> Self {
        self.with("Contact", address.into())
    }

    pub(crate) fn add(&mut self, name: &str, value: impl Display) {
        self.headers.add(name, &value);
    }

    pub(crate) fn set(&mut self, name: &str, value: impl Display) {
        self.remove(name);
        self.add(name, value);
    }

    pub(crate) fn set_default(&mut self, name: &str, value: impl Display) {
        if self.header(name).is_none() {
            self.add(name, value);
        }
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.headers.remove(name);
    }

    /// Adds a line whose name and value are those of another message.
    pub(crate) fn copy_line(&mut self, name: &str, value: &str) {
        self.headers.add_clean(name, value);
    }

    /// Puts a token into a list such as Require, or takes it out.
    pub(crate) fn set_token(&mut self, name: &str, token: &str, present: bool) {
        self.set_tokens(name, &[token], present);
    }

    /// The same for several tokens, which go last in the list.
    pub(crate) fn set_tokens(&mut self, name: &str, tokens: &[&str], present: bool) {
        let is_among = |value: &str, tokens: &[&str]| tokens.iter().any(|token| token.eq_ignore_ascii_case(value));
        let others = self.header_values(name).filter(|value| !is_among(value, tokens));
        let added = tokens.iter().zip(1..).filter(|&(token, next)| present && !is_among(token, &tokens[next..]));
        let list = others.chain(added.map(|(token, _)| *token)).collect::<Vec<_>>().join(", ");
        self.remove(name);
        if !list.is_empty() {
            self.add(name, list);
        }
    }

    /// The lines with these names, in the order of the names.
    pub(crate) fn only(&self, names: &[&str]) -> Headers {
        let mut only = Headers::starting(());
        only.copy_lines(self, names);
        only
    }

    /// Adds the lines of `other` that have these names, in the order of the names.
    pub(crate) fn copy_lines<Other>(&mut self, other: &Message<Other>, names: &[&str]) {
        for name in names {
            other.header_lines(name).for_each(|value| self.copy_line(name, value));
        }
    }

    /// Drops the body and all other lines, and holds no spare room, for a message that is kept a while.
    pub(crate) fn keep_only(&mut self, names: &[&str]) {
        // A clone fits exactly, where the allocator may ignore a request to shrink.
        self.headers = self.only(names).headers.clone();
        self.drop_body();
    }

    /// Puts `first` at the top, in place of any lines with the same names.
    pub(crate) fn put_first(&mut self, first: Headers) {
        self.headers.put_first(first.headers);
    }

    pub(crate) fn drop_body(&mut self) {
        self.body = Vec::new();
    }
}

impl<Start: Display> Message<Start> {
    /// The wire form, always with a true Content-Length.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut head = String::with_capacity(USUAL_FRAME + self.headers.as_sent().len() + self.body.len());
        // Writing to a string cannot fail.
        let _ = write!(head, "{}\r\n", self.start);
        let lengths = ["Content-Length", "l"];
        if lengths.iter().any(|name| self.header(name).is_some()) {
            let mut others = self.headers.clone();
            lengths.iter().for_each(|name| others.remove(name));
            head.push_str(others.as_sent());
        } else {
            head.push_str(self.headers.as_sent());
        }
        let _ = write!(head, "Content-Length: {}\r\n\r\n", self.body.len());
        let mut bytes = head.into_bytes();
        bytes.extend_from_slice(&self.body);
        bytes
    }
}

impl Request {
    pub fn new(method: Method, uri: impl Into<Uri>) -> Self {
        Self::starting(RequestLine { method, uri: uri.into() })
    }

    /// A request for a session or a subscription, whose dialog supplies the Request-URI, From and To.
    pub fn in_dialog(method: Method) -> Self {
        Self::new(method, Uri::anonymous())
    }

    /// Reads a whole request, such as a `message/sip` body.
    pub fn parse(bytes: &[u8]) -> Result<Self, SyntaxError> {
        match parse::message(bytes).map_err(|malformed| malformed.cause)? {
            parse::Parsed::Request(request) => Ok(request),
            parse::Parsed::Response(_) => Err(SyntaxError("the message is a response")),
        }
    }

    pub fn method(&self) -> Method {
        self.start.method
    }

    pub fn uri(&self) -> &Uri {
        &self.start.uri
    }

    #[must_use]
    pub fn from(self, address: impl Into<Address>) -> Self {
        self.without("From").with("From", address.into())
    }

    #[must_use]
    pub fn to(self, address: impl Into<Address>) -> Self {
        self.without("To").with("To", address.into())
    }
}

impl Response {
    /// A response with the usual reason phrase.
    pub fn new(status: u16) -> Self {
        Self::starting(StatusLine::new(status))
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, SyntaxError> {
        match parse::message(bytes).map_err(|malformed| malformed.cause)? {
            parse::Parsed::Response(response) => Ok(response),
            parse::Parsed::Request(_) => Err(SyntaxError("the message is a request")),
        }
    }

    pub fn status(&self) -> u16 {
        self.start.status
    }

    pub fn reason(&self) -> &str {
        &self.start.reason
    }

    /// Whether the status is 2xx.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status())
    }

    pub(crate) fn is_final(&self) -> bool {
        self.status() >= 200
    }

    /// Whether the endpoint made this response up, because the request timed out or could not be sent.
    pub fn is_local(&self) -> bool {
        self.header("Via").is_none()
    }

    /// Whether it says only that its request did not arrive: it is local, or a proxy's word for that.
    pub fn is_undelivered(&self) -> bool {
        self.is_local() || matches!(self.status(), 408 | 480 | 503)
    }

    #[must_use]
    pub fn with_reason(mut self, reason: &str) -> Self {
        self.start.reason = syntax::one_line(reason);
        self
    }

    /// Adds `Warning: 399 AGENT "TEXT"` (RFC 3261 20.43).
    #[must_use]
    pub fn with_warning(self, agent: impl Display, text: &str) -> Self {
        self.with("Warning", format_args!("399 {agent} {}", syntax::quoted(text)))
    }

    /// The text of the first Warning.
    pub fn warning(&self) -> Option<String> {
        let warning = self.header_values("Warning").next()?;
        Some(syntax::unquoted(&warning[warning.find('"')?..]))
    }
}
