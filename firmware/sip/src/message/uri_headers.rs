//! RFC 3261 19.1.1: the `?` part of a URI, which holds the headers and the `body` of a request to be made.

use super::syntax;

/// Splits the text of a URI into the URI proper and its percent-decoded headers, in order.
///
/// What a client failed to escape is kept: an `&` separates only before `name=`, and a `%` that starts no escape is
/// itself. Names and values may therefore hold any character.
pub fn split_uri_headers(text: &str) -> (&str, Vec<(String, Vec<u8>)>) {
    let text = text.trim_start();
    let Some(question) = question_mark(text) else { return (text.trim_end(), Vec::new()) };
    let mut rest = &text[question + 1..];
    let mut headers = Vec::new();
    while !rest.is_empty() {
        let end = rest.match_indices('&').map(|(at, _)| at).find(|at| starts_header(&rest[at + 1..]));
        let (header, others) = end.map_or((rest, ""), |end| (&rest[..end], &rest[end + 1..]));
        let (name, value) = header.split_once('=').unwrap_or((header, ""));
        if !name.trim().is_empty() {
            headers.push((String::from_utf8_lossy(&decode(name.trim())).into_owned(), decode(value)));
        }
        rest = others;
    }
    (text[..question].trim_end(), headers)
}

/// A user part may hold `?` and a sloppy value `@`, but only the value has a `?name=` before it.
fn question_mark(text: &str) -> Option<usize> {
    let host = text.find('@').unwrap_or(0);
    text.match_indices('?').map(|(at, _)| at).find(|&at| at >= host || starts_header(&text[at + 1..]))
}

fn starts_header(text: &str) -> bool {
    let rest = text.trim_start_matches(syntax::is_token_char);
    rest.len() < text.len() && rest.starts_with('=')
}

fn decode(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for (byte, rest) in pieces.map(syntax::after_percent) {
        bytes.push(byte);
        bytes.extend(rest.as_bytes());
    }
    bytes
}
