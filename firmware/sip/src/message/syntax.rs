//! The small pieces of RFC 3261 section 25 that many headers share.

use memchr::{memchr, memchr2, memchr3};

/// Whether `text` is an RFC 3261 token.
pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty() && token_length(text) == text.len()
}

/// The length of the token that `text` starts with.
pub(crate) fn token_length(text: &str) -> usize {
    const IN_TOKEN: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0);
        while byte < table.len() {
            table[byte] = is_token_char(byte as u8 as char);
            byte += 1;
        }
        table
    };
    text.bytes().position(|byte| !IN_TOKEN[usize::from(byte)]).unwrap_or(text.len())
}

pub(crate) const fn is_token_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '-' | '.' | '!' | '%' | '*' | '_' | '+' | '`' | '\'' | '~')
}

/// Whether `text` is all printable ASCII, as nearly every header is.
pub(crate) fn is_plain(text: &str) -> bool {
    all_bytes(text, |byte| matches!(byte, b' '..=b'~'))
}

/// Tests whole blocks, the last of which overlaps the one before, so that the loop is all vectors.
pub(crate) fn all_bytes(text: &str, test: impl Fn(u8) -> bool) -> bool {
    let passes = |block: &[u8; 16]| block.iter().fold(true, |all, &byte| all & test(byte));
    match text.as_bytes().last_chunk() {
        Some(last) => text.as_bytes().as_chunks().0.iter().all(passes) && passes(last),
        None => text.bytes().all(&test),
    }
}

/// Whether two words are equal in any case. It is quick when they start differently or are spelled alike.
pub(crate) fn same_word(one: &[u8], other: &[u8]) -> bool {
    let initial = |word: &[u8]| word.first().map(|byte| byte | 0x20);
    initial(one) == initial(other) && (one == other || one.eq_ignore_ascii_case(other))
}

/// What is before and after the first `separator`, which is ASCII. It is quicker than [`str::split_once`].
pub(crate) fn cut(text: &str, separator: u8) -> Option<(&str, &str)> {
    memchr(separator, text.as_bytes()).map(|at| (&text[..at], &text[at + 1..]))
}

/// Turns control characters into spaces, so that a value cannot end its line or drive a terminal.
pub(crate) fn one_line(text: &str) -> String {
    let text = text.trim();
    if is_plain(text) { text.to_owned() } else { text.replace(char::is_control, " ") }
}

/// Writes any text as a quoted string, with its quotation marks.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", one_line(text).replace('\\', "\\\\").replace('"', "\\\""))
}

/// Reads a quoted string. Other text comes back unchanged.
pub fn unquoted(text: &str) -> String {
    let Some(inner) = inside_quotes(text) else { return text.to_owned() };
    let mut chars = inner.chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) })).collect()
}

pub(crate) fn inside_quotes(text: &str) -> Option<&str> {
    text.strip_prefix('"')?.strip_suffix('"')
}

/// The first `wanted` byte that is outside quoted strings and angle brackets.
pub(crate) fn find_outside(text: &str, wanted: u8) -> Option<usize> {
    let (bytes, mut at) = (text.as_bytes(), 0);
    loop {
        at += memchr3(wanted, b'"', b'<', &bytes[at..])?;
        at += match bytes[at] {
            byte if byte == wanted => return Some(at),
            b'<' => memchr(b'>', &bytes[at..])? + 1,
            _ => quoted_length(&bytes[at..])?,
        };
    }
}

/// The length of the quoted string that `bytes` starts with, if it is closed.
fn quoted_length(bytes: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// The trimmed, non-empty items between separators.
pub(crate) fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_outside(text, separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(text[..end.unwrap_or(text.len())].trim())
    })
    .filter(|item| !item.is_empty())
}

/// Splits `name=value`. A flag has an empty value.
pub(crate) fn name_and_value(item: &str) -> (&str, &str) {
    cut(item, b'=').map_or((item, ""), |(name, value)| (name.trim(), value.trim()))
}

/// A header value up to its parameters: `presence` for `presence;id=1`.
pub fn without_params(value: &str) -> &str {
    value[..find_outside(value, b';').unwrap_or(value.len())].trim()
}

/// A `;name=value` parameter of a header value, without quotation marks. A flag gives `Some("")`.
pub fn param<'a>(value: &'a str, name: &str) -> Option<&'a str> {
    let params = &value[find_outside(value, b';')? + 1..];
    let (_, value) = split(params, b';').map(name_and_value).find(|(found, _)| found.eq_ignore_ascii_case(name))?;
    Some(inside_quotes(value).unwrap_or(value))
}

/// A decimal number. One beyond 2^32 - 1 counts as that, as RFC 3261 asks for delta-seconds.
pub(crate) fn number(text: &str) -> Option<u32> {
    (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse().unwrap_or(u32::MAX))
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
    let digits: Vec<_> = bytes.iter().map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect();
    String::from_utf8(digits.into_flattened()).expect("the digits are ASCII")
}

/// The byte that a `%` before `text` stands for, and what follows it. Without two hex digits it stands for itself.
pub(crate) fn after_percent(text: &str) -> (u8, &str) {
    let digits = text.get(..2).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()));
    match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
        Some(byte) => (byte, &text[2..]),
        None => (b'%', text),
    }
}
