//! Takes credentials, tokens and keys out of a SIP message. In doubt it masks too much.

const MASK: &str = "[masked]";
const SECRET_HEADERS: [&str; 4] =
    ["authorization", "proxy-authorization", "authentication-info", "proxy-authentication-info"];
/// The rest of the line goes. These are found anywhere, because a REFER carries its bodies escaped in a URI.
const SECRET_LINES: [&str; 5] = ["key-mgmt", "a=crypto", "a%3dcrypto", "ice-pwd", "access_token"];
const TOKEN_ELEMENT: &str = "access-token";
const KEY_PART: &str = "application/mikey";

/// Lines end in `\n`.
pub(super) fn masked(message: &[u8]) -> String {
    let text = without_tokens(&String::from_utf8_lossy(message));
    let (mut shown, mut in_secret_header, mut in_key_part, mut in_key) = (String::new(), false, false, false);
    for line in text.lines() {
        let lower = line.to_ascii_lowercase();
        if in_secret_header && line.starts_with([' ', '\t']) || in_key && !line.starts_with("--") {
            continue;
        }
        let name = lower.split_once(':').map(|(name, _)| name);
        in_secret_header = name.is_some_and(|name| SECRET_HEADERS.contains(&name.trim()));
        in_key = in_key_part && line.is_empty();
        in_key_part = !line.is_empty() && (in_key_part || lower.contains(KEY_PART));
        let header_end = name.filter(|_| in_secret_header).map(|name| name.len() + 1);
        let word_end = || SECRET_LINES.iter().filter_map(|word| Some(lower.find(word)? + word.len())).min();
        match header_end.or_else(word_end) {
            Some(end) => shown.extend([&line[..end], " ", MASK, "\n"]),
            None if in_key => shown.extend(["\n", MASK, "\n"]),
            None => shown.extend([line, "\n"]),
        }
    }
    shown
}

/// Masks from the token element's name to its last mention, whatever its prefix and however it is escaped.
fn without_tokens(text: &str) -> String {
    let lower = text.to_ascii_lowercase();
    let Some(start) = lower.find(TOKEN_ELEMENT).map(|at| at + TOKEN_ELEMENT.len()) else { return text.to_owned() };
    let rest = lower[start..].rfind(TOKEN_ELEMENT).map_or("", |at| &text[start + at + TOKEN_ELEMENT.len()..]);
    let close = if rest.is_empty() { "" } else { "</mcptt-access-token" };
    format!("{}>{MASK}{close}{rest}", &text[..start])
}

#[cfg(test)]
mod tests {
    #[test]
    fn secrets_go_in_every_spelling_and_the_rest_stays() {
        for secret in [
            "Authorization: Digest response=\"SECRET\"",
            "proxy-AUTHORIZATION :Digest a=b,\r\n\tresponse=\"SECRET\",\r\n cnonce=SECRET",
            "Refer-To: <sip:a?body=%3Cmcptt-access-token%3ESECRET%3C%2Fmcptt-access-token%3E>",
            "\r\n<x:mcptt-access-token type=\"Normal\">\r\n<mcpttString>SECRET</mcpttString>\r\n</x:mcptt-access-token>",
            "\r\na=key-mgmt:mikey SECRET\r\na=crypto:1 AES inline:SECRET\r\na=ice-pwd:SECRET",
            "\r\n--b\r\nContent-Type: application/mikey\r\nContent-ID: 1\r\n\r\nSECRET\r\n\r\nSECRET\r\n--b",
        ] {
            let text = super::masked(format!("INVITE sip:é SIP/2.0\r\n{secret}\r\nlast\r\n").as_bytes());
            assert!(text.starts_with("INVITE sip:é SIP/2.0\n") && text.ends_with("\nlast\n"), "{text}");
            assert!(!text.contains("SECRET") && text.contains(super::MASK), "{text}");
        }
        assert!(!super::masked(b"\xff<mcptt-access-token>\nSECRET").contains("SECRET"));
    }
}
