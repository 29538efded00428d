//! The spelling of header names.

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

/// These are spelled so in whatever case they came, since some are copied into what is sent.
#[rustfmt::skip]
const KNOWN: [&str; 64] = [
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
        _ => KNOWN.iter().find(|known| known.eq_ignore_ascii_case(name)),
    };
    found.map_or(name, |found| found)
}
