//! Well-formed SIP requests for a flood. Each starts a new transaction, so none is absorbed as a repeat.

use std::fmt::{Display, Write};
use std::net::SocketAddr;

/// Takes an INVITE to the 2.5 KB of a real handset's.
const PADDING: usize = 1400;
/// The end of every Call-ID.
const MARK: &str = "@bench.invalid";
const INFO: &str = "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>\
    <session-type>prearranged</session-type></mcptt-Params></mcpttinfo>";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Request {
    Invite,
    /// Claims `Resource-Priority`, to which it has no right.
    UrgentInvite,
    /// Too long for one frame.
    LongInvite,
    Register,
    Options,
}

/// Whether a SIP message is one of the generator's requests, or the answer to one.
pub fn is_about_flood(message: &[u8]) -> bool {
    message.windows(MARK.len()).any(|window| window == MARK.as_bytes())
}

pub(super) fn write(request: Request, number: u64, from: SocketAddr, domain: &str, text: &mut String) {
    write_as(&format_args!("stranger{}", number % 10_000), request, number, from, domain, text);
}

pub(super) fn write_as(
    user: &dyn Display,
    request: Request,
    number: u64,
    from: SocketAddr,
    domain: &str,
    text: &mut String,
) {
    let (method, callee, to) = match request {
        Request::Register => ("REGISTER", "", user),
        Request::Options => ("OPTIONS", "mcptt@", &"mcptt" as _),
        _ => ("INVITE", "mcptt@", &"mcptt" as _),
    };
    text.clear();
    // Writing to a string cannot fail.
    let _ = write!(
        text,
        "{method} sip:{callee}{domain} SIP/2.0\r\n\
         Via: SIP/2.0/UDP {from};branch=z9hG4bK{number:x};rport\r\n\
         Max-Forwards: 70\r\n\
         From: <sip:{user}@{domain}>;tag={number:x}\r\n\
         To: <sip:{to}@{domain}>\r\n\
         Call-ID: {number:x}{MARK}\r\n\
         CSeq: 1 {method}\r\n\
         Contact: <sip:{user}@{from}>;+g.3gpp.mcptt\r\n"
    );
    if method != "INVITE" {
        return text.push_str("Content-Length: 0\r\n\r\n");
    }
    if request == Request::UrgentInvite {
        text.push_str("Resource-Priority: mcpttp.15\r\n");
    }
    let (family, host) = (if from.is_ipv4() { 4 } else { 6 }, from.ip());
    let body = format!(
        "--part\r\nContent-Type: application/sdp\r\n\r\n\
         v=0\r\no=- 1 1 IN IP{family} {host}\r\ns=-\r\nc=IN IP{family} {host}\r\nt=0 0\r\n\
         m=audio 6000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\nm=application 6002 udp MCPTT\r\n\r\n\
         --part\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n{INFO}{}\r\n--part--\r\n",
        " ".repeat(if request == Request::LongInvite { PADDING } else { 0 })
    );
    let _ = write!(
        text,
        "Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n\
         Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit\r\n\
         P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n\
         Content-Type: multipart/mixed;boundary=part\r\n\
         Content-Length: {}\r\n\r\n{body}",
        body.len()
    );
}
