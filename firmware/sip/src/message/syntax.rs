//! The small pieces of RFC 3261 section 25 that many headers share.

/// Whether `text` is an RFC 3261 token.
pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| is_token_char(byte.into()))
}

pub(crate) fn is_token_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '-' | '.' | '!' | '%' | '*' | '_' | '+' | '`' | '\'' | '~')
}

/// Whether `text` is all printable ASCII, as nearly every header is. Not stopping early lets the loop use vectors.
pub(crate) fn is_plain(text: &str) -> bool {
    text.bytes().fold(true, |plain, byte| plain & matches!(byte, b' '..=b'~'))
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
    let (mut in_quotes, mut in_brackets, mut escaped) = (false, false, false);
    text.bytes().position(|byte| {
        if in_quotes {
            in_quotes = escaped || byte != b'"';
            escaped = !escaped && byte == b'\\';
        } else if in_brackets {
            in_brackets = byte != b'>';
        } else if byte == wanted {
            return true;
        } else {
            (in_quotes, in_brackets) = (byte == b'"', byte == b'<');
        }
        false
    })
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
    item.split_once('=').map_or((item, ""), |(name, value)| (name.trim(), value.trim()))
}

/// A header value up to its parameters: `presence` for `presence;id=1`.
pub fn without_params(value: &str) -> &str {
    value[..find_outside(value, b';').unwrap_or(value.len())].trim()
}

/// A `;name=value` parameter of a header value, without quotation marks. A flag gives `Some("")`.
pub fn param<'a>(value: &'a str, name: &str) -> Option<&'a str> {
    let params = &value[find_outside(value, b';')?..];
    let (_, value) = split(params, b';').map(name_and_value).find(|(found, _)| found.eq_ignore_ascii_case(name))?;
    Some(inside_quotes(value).unwrap_or(value))
}

/// A decimal number. One beyond 2^32 - 1 counts as that, as RFC 3261 asks for delta-seconds.
pub(crate) fn number(text: &str) -> Option<u32> {
    (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse().unwrap_or(u32::MAX))
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    let mut text = String::with_capacity(2 * bytes.len());
    text.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]));
    text
}

/// The byte that a `%` before `text` stands for, and what follows it. Without two hex digits it stands for itself.
pub(crate) fn after_percent(text: &str) -> (u8, &str) {
    let digits = text.get(..2).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()));
    match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
        Some(byte) => (byte, &text[2..]),
        None => (b'%', text),
    }
}
