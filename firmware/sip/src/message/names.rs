//! The spelling of header names.

use super::syntax::same_word;

/// RFC 3261 7.3.3 and its extensions.
const COMPACT: [(&str, &str); 18] = [
    ("a", "Accept-Contact"),
    ("b", "Referred-By"),
    ("c", "Content-Type"),
    ("d", "Request-Disposition"),
    ("e", "Content-Encoding"),
    ("f", "From"),
    ("i", "Call-ID"),
    ("j", "Reject-Contact"),
    ("k", "Supported"),
    ("l", "Content-Length"),
    ("m", "Contact"),
    ("o", "Event"),
    ("r", "Refer-To"),
    ("s", "Subject"),
    ("t", "To"),
    ("u", "Allow-Events"),
    ("v", "Via"),
    ("x", "Session-Expires"),
];

/// These are spelled so in whatever case they came, since some are copied into what is sent. They are in the order of
/// their initials.
#[rustfmt::skip]
static KNOWN: [&str; 64] = [
    "Accept", "Accept-Encoding", "Accept-Language", "Alert-Info", "Allow", "Authentication-Info", "Authorization",
    "Call-ID", "Call-Info", "Contact", "Content-Disposition", "Content-Encoding", "Content-Language", "Content-Length",
    "Content-Type", "CSeq", "Date", "Diversion", "Error-Info", "Event", "Expires", "From", "History-Info", "Identity",
    "In-Reply-To", "Max-Forwards", "Mime-Version", "Min-Expires", "Min-SE", "Organization", "P-Asserted-Identity",
    "P-Preferred-Identity", "Path", "Priority", "Privacy", "Proxy-Authenticate", "Proxy-Authorization", "Proxy-Require",
    "RAck", "Reason", "Record-Route", "Refer-To", "Referred-By", "Replaces", "Reply-To", "Require", "Retry-After",
    "Route", "RSeq", "Server", "Service-Route", "Session-Expires", "Session-ID", "Subject", "Subscription-State",
    "Supported", "Timestamp", "To", "Unsupported", "User-Agent", "User-to-User", "Via", "Warning", "WWW-Authenticate",
];

/// The long form of a compact name, and the usual spelling of a known one. Any other name is left as it is.
pub(super) fn canonical(name: &str) -> &str {
    let found = match name.len() {
        1 => COMPACT.iter().find(|(compact, _)| compact.eq_ignore_ascii_case(name)).map(|(_, long)| long),
        _ => {
            with_initial_of(name).iter().find(|it| it.len() == name.len() && same_word(it.as_bytes(), name.as_bytes()))
        }
    };
    found.map_or(name, |found| found)
}

fn with_initial_of(name: &str) -> &'static [&'static str] {
    /// For each byte, how many of the known names start with a lesser one.
    const BEFORE: [u8; 257] = {
        let (mut before, mut initial, mut count) = ([0; 257], 0, 0);
        while initial < before.len() {
            while count < KNOWN.len() && (KNOWN[count].as_bytes()[0] as usize) < initial {
                count += 1;
            }
            before[initial] = count as u8;
            initial += 1;
        }
        before
    };
    let initial = name.bytes().next().map_or(0, |byte| usize::from(byte.to_ascii_uppercase()));
    &KNOWN[BEFORE[initial].into()..BEFORE[initial + 1].into()]
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_known_name_is_found_in_any_case() {
        for name in super::KNOWN {
            assert_eq!(super::canonical(&name.to_lowercase()), name);
        }
        assert_eq!(["", "é", "x-other"].map(super::canonical), ["", "é", "x-other"]);
    }
}
