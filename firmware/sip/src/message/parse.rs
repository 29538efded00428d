//! Bytes to messages.

use std::borrow::Cow;
use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::{
    Address, Headers, Lines, MAX_MESSAGE, Method, Request, RequestLine, Response, StatusLine, SyntaxError, Uri, names,
    syntax,
};

pub(crate) const BLANK_LINE: &[u8] = b"\r\n\r\n";

static HEAD_END: LazyLock<Finder> = LazyLock::new(|| Finder::new(BLANK_LINE));

/// Bounds the cost of looking a header up.
const MAX_HEADERS: usize = 256;

pub(crate) enum Parsed {
    Request(Request),
    Response(Response),
}

pub(crate) struct Malformed {
    pub(crate) status: u16,
    pub(crate) cause: SyntaxError,
    /// The headers, if this is a request that can be answered.
    pub(crate) request: Option<Headers>,
}

type Fault = (u16, SyntaxError);

fn ensure(holds: bool, status: u16, cause: &'static str) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err((status, SyntaxError(cause))) }
}

pub(crate) fn message(bytes: &[u8]) -> Result<Parsed, Malformed> {
    let bytes = bytes.trim_ascii_start();
    let within_limit = &bytes[..bytes.len().min(MAX_MESSAGE)];
    let head_end = HEAD_END.find(within_limit);
    let head = &within_limit[..head_end.unwrap_or(within_limit.len())];
    // The strict check is much the faster.
    let head = str::from_utf8(head).map_or_else(|_| String::from_utf8_lossy(head), Into::into);
    let (lines_checked, (start, mut headers)) = match split_regular_head(&head) {
        Some(split) => (Ok(()), split),
        None => (check_lines(&head), split_any_head(&head)),
    };
    let is_response = start.starts_with("SIP/");

    let checked = ensure(bytes.len() <= MAX_MESSAGE, 513, "the message is larger than 64 KiB").and_then(|()| {
        let head_end = head_end.ok_or((400, SyntaxError("no empty line ends the headers")))?;
        lines_checked?;
        check_headers(&headers)?;
        body(&headers, bytes, head_end + BLANK_LINE.len())
    });
    let (status, cause) = match checked {
        Err(fault) => fault,
        Ok(body) => {
            headers.body = body.to_vec();
            if is_response {
                match status_line(start) {
                    Some(line) => return Ok(Parsed::Response(headers.restarted(line))),
                    None => (400, SyntaxError("the status line is malformed")),
                }
            } else {
                match request_line(start, &headers) {
                    Ok(line) => return Ok(Parsed::Request(headers.restarted(line))),
                    Err(fault) => fault,
                }
            }
        }
    };
    let answerable = !is_response && !start.starts_with("ACK ") && headers.header("Via").is_some();
    Err(Malformed { status, cause, request: answerable.then_some(headers) })
}

/// The start line and the headers of a message's text up to the empty line.
pub(crate) fn split_head(head: &str) -> (&str, Headers) {
    split_regular_head(head).unwrap_or_else(|| split_any_head(head))
}

/// One pass for nearly every message: printable ASCII, with a name and a colon at the start of each header line.
fn split_regular_head(head: &str) -> Option<(&str, Headers)> {
    let (start, mut rest) = plain_line(head)?;
    let mut lines = Lines::with_room(head.len());
    while let Some(text) = rest {
        let line;
        (line, rest) = plain_line(text)?;
        let (name, after) = line.split_at(syntax::token_length(line));
        let value = after.strip_prefix(':').filter(|_| !name.is_empty() && lines.len() < MAX_HEADERS)?;
        lines.add_clean(names::canonical(name), value.trim_ascii());
    }
    Some((start, Headers { headers: lines, ..Headers::starting(()) }))
}

/// The first line if it is printable ASCII, and what follows unless it is the last.
fn plain_line(text: &str) -> Option<(&str, Option<&str>)> {
    let (line, rest) = match syntax::cut(text, b'\r') {
        Some((line, rest)) => (line, Some(rest.strip_prefix('\n')?)),
        None => (text, None),
    };
    syntax::is_plain(line).then_some((line, rest))
}

fn split_any_head(head: &str) -> (&str, Headers) {
    let (start, lines) = head.split_once("\r\n").unwrap_or((head, ""));
    let mut headers = Headers::starting(());
    headers.headers = Lines::with_room(lines.len());
    for (name, value) in unfolded(lines).take(MAX_HEADERS + 1) {
        headers.add(names::canonical(name), value);
    }
    (start, headers)
}

/// RFC 3261 7.3.1: each header's name and value, with its continuation lines joined on. A line without a colon is
/// passed over, so that a malformed request can still be answered.
fn unfolded(lines: &str) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
    let is_continuation = |line: &&str| line.starts_with([' ', '\t']);
    let mut lines = lines.lines().take_while(|line| !line.is_empty()).peekable();
    std::iter::from_fn(move || {
        let (name, value) =
            lines.by_ref().filter(|line| !is_continuation(line)).find_map(|line| line.split_once(':'))?;
        let mut value = Cow::from(value.trim());
        while let Some(more) = lines.next_if(is_continuation) {
            value.to_mut().extend([" ", more.trim()]);
        }
        Some((name.trim(), value))
    })
}

/// The length that Content-Length declares, if there is one.
pub(crate) fn content_length(headers: &Headers) -> Result<Option<usize>, SyntaxError> {
    let mut lengths = headers.header_lines("Content-Length").map(syntax::number);
    match lengths.next() {
        None => Ok(None),
        Some(Some(length)) if lengths.all(|other| other == Some(length)) => Ok(Some(length as usize)),
        Some(_) => Err(SyntaxError("Content-Length is not one number")),
    }
}

/// RFC 3261 18.3: without Content-Length the body is the rest of the datagram, and bytes beyond it are dropped.
fn body<'a>(headers: &Headers, bytes: &'a [u8], start: usize) -> Result<&'a [u8], Fault> {
    let length = content_length(headers).map_err(|cause| (400, cause))?.unwrap_or(bytes.len() - start);
    ensure(length <= MAX_MESSAGE - start, 513, "the message is larger than 64 KiB")?;
    bytes.get(start..start + length).ok_or((400, SyntaxError("the body is shorter than Content-Length")))
}

/// Finds what [`unfolded`] passes over, and control characters.
fn check_lines(head: &str) -> Result<(), Fault> {
    let mut start = 0;
    for (index, end) in memchr::memmem::find_iter(head.as_bytes(), b"\r\n").chain([head.len()]).enumerate() {
        let line = &head[std::mem::replace(&mut start, end + 2)..end];
        let is_clean = syntax::is_plain(line) || !line.contains(|c: char| c.is_control() && c != '\t');
        ensure(is_clean, 400, "a header holds a control character")?;
        let named = line.split_once(':').is_some_and(|(name, _)| syntax::is_token(name.trim_end()));
        let folded = index > 1 && line.starts_with([' ', '\t']);
        ensure(index == 0 || named || folded, 400, "a header line has no name")?;
    }
    Ok(())
}

/// RFC 3261 8.1.1: the headers that every message has.
fn check_headers(headers: &Headers) -> Result<(), Fault> {
    let single = |name| {
        let mut lines = headers.header_lines(name);
        lines.next().filter(|_| lines.next().is_none())
    };
    let is_address = |name| single(name).is_some_and(Address::is_valid);
    let is_via = |via: &str| via.get(..3).is_some_and(|name| name.eq_ignore_ascii_case("SIP")) && via.contains(' ');
    ensure(headers.headers.len() <= MAX_HEADERS, 513, "the message has more than 256 headers")?;
    ensure(headers.header_values("Via").next().is_some_and(is_via), 400, "Via is missing or malformed")?;
    ensure(is_address("From"), 400, "From is missing, repeated or malformed")?;
    ensure(is_address("To"), 400, "To is missing, repeated or malformed")?;
    ensure(single("Call-ID").is_some_and(|id| !id.is_empty()), 400, "Call-ID is missing or repeated")?;
    ensure(single("CSeq").and(headers.cseq_parts()).is_some(), 400, "CSeq is missing, repeated or malformed")
}

fn request_line(line: &str, headers: &Headers) -> Result<RequestLine, Fault> {
    let mut words = line.split_ascii_whitespace();
    let (Some(name), Some(uri), Some(version), None) = (words.next(), words.next(), words.next(), words.next()) else {
        return Err((400, SyntaxError("the request line is not a method, a URI and a version")));
    };
    ensure(version.eq_ignore_ascii_case("SIP/2.0"), 505, "only SIP/2.0 is served")?;
    let method = Method::named(name).ok_or((501, SyntaxError("the method is unknown")))?;
    ensure(headers.cseq_parts().is_some_and(|(_, method)| method == name), 400, "CSeq names another method")?;
    ensure(headers.body.is_empty() || headers.content_type().is_some(), 400, "the body has no Content-Type")?;
    Ok(RequestLine { method, uri: Uri::parse(uri).map_err(|cause| (400, cause))? })
}

fn status_line(line: &str) -> Option<StatusLine> {
    let rest = line.strip_prefix("SIP/2.0 ")?;
    let (status, reason) = rest.split_once(' ').unwrap_or((rest, ""));
    let status = status.parse().ok().filter(|status| (100..700).contains(status))?;
    Some(StatusLine { status, reason: syntax::one_line(reason) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_way_reads_a_head_as_the_general_way_does_or_not_at_all() {
        let head = "BYE sip:a@b SIP/2.0\r\nv: SIP/2.0/UDP b\r\ncall-id:1 \r\nSubject:\r\nX-Y:  a: b";
        assert!(split_regular_head(head).is_some());
        for at in 0..=head.len() {
            for put in ["", " ", "\t", ":", "\r", "\n", "\r\n", "\r\n ", "\0", "\x7f", "é", "\u{85}", "\"", "a"] {
                for rest in [&head[at..], head.get(at + 1..).unwrap_or_default(), ""] {
                    let changed = [&head[..at], put, rest].concat();
                    if let Some(quick) = split_regular_head(&changed) {
                        assert_eq!((quick, Ok(())), (split_any_head(&changed), check_lines(&changed)), "{changed:?}");
                    }
                }
            }
        }
    }
}
