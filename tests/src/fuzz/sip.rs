//! The SIP scan, the framer, messages, URIs, addresses and digest. The input is a datagram, and also a stream.

use std::fmt::Display;
use std::net::SocketAddr;
use std::time::Instant;

use sip::digest::{self, Authenticator, Credentials, Verdict};
use sip::{Address, Endpoint, Flow, Framer, MAX_MESSAGE, Message, Method, Request, Response, SyntaxError, Uri};

use super::{MOST_AMPLIFICATION, samples};
use crate::sim::{DOMAIN, PASSWORD};

const SOURCE: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 10)), 5070);

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = samples::sip_messages();
    let mut client = digest::Client::new("unit-chief", "a guess", [1; 32]);
    assert!(client.challenged(&authenticator().challenge(Instant::now(), SOURCE, false)));
    seeds.push(client.authorize(Request::parse(&seeds[0]).expect("the sample is sound")).to_bytes());
    seeds.push([&seeds[0][..], b"\r\n\r\n\r\n", &seeds[1]].concat());
    let lines = [
        r#""A \"b\"" <sips:a%41:secret@[2001:db8::1]:5061;lr;x=y?Subject=a%20b&body=c>;tag=1;+g.x="a,b";expires=5"#,
        "tel:+1-555-0100;phone-context=a.example",
        "urn:URN-7:3gpp-service",
        "OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/UDP a,b\r\nf: sip:a\r\nt: sip:b\r\n ;tag=1\r\ni: 1\r\nCSeq: 1 OPTIONS\r\n\r\n",
    ];
    seeds.extend(lines.map(Vec::from));
    seeds
}

pub(super) fn run(input: &[u8]) {
    let _ = (wire::sip::scan(input), wire::sip::starts_as_text(input), wire::sip::claims_urgency(input));
    assert!(wire::sip::nonces(input).count() <= 4);
    let piece = 1 + usize::from(input.last().copied().unwrap_or(0));
    assert_eq!(framed(input.chunks(piece)), framed([input]), "how a stream is cut changes its messages");
    answer(input);
    super::history::run(input);

    if let Ok(request) = Request::parse(input) {
        check_message(&request, Request::parse);
        check_value(request.uri().as_str());
        let mut server = authenticator();
        let now = Instant::now();
        if let Some(credentials) = server.credentials(&request) {
            assert_ne!(server.verify(now, SOURCE, &request, &credentials, PASSWORD), Verdict::Accepted);
        }
    } else if let Ok(response) = Response::parse(input) {
        check_message(&response, Response::parse);
        let _ = response.warning();
        let mut client = digest::Client::new("unit-chief", PASSWORD, [1; 32]);
        if client.challenged(&response) {
            let request = client.authorize(Request::in_dialog(Method::Register));
            assert!(request.headers().all(|(_, value)| !value.contains(char::is_control)));
        }
    } else {
        check_value(&String::from_utf8_lossy(input));
    }
}

fn authenticator() -> Authenticator {
    Authenticator::new(digest::Config::new(DOMAIN), [2; 32])
}

/// The messages of a stream, and the error that ends it.
fn framed<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> (Vec<Vec<u8>>, Option<SyntaxError>) {
    let (mut framer, mut messages) = (Framer::new(), Vec::new());
    for piece in pieces {
        framer.push(piece);
        loop {
            match framer.next_message() {
                Ok(Some(message)) => messages.push(message),
                Ok(None) => break,
                Err(error) => return (messages, Some(error)),
            }
        }
    }
    (messages, None)
}

/// What an endpoint answers by itself is short.
fn answer(datagram: &[u8]) {
    let mut endpoint = Endpoint::new(sip::Config::new(([192, 0, 2, 1], 5060).into(), "Fuzzed"), [3; 32]);
    let (mark, flow) = (endpoint.mark(), Flow::udp(SOURCE));
    endpoint.handle_message(Instant::now(), flow, datagram);
    endpoint.limit_amplification(mark, flow, datagram.len());
    let sent: usize = std::iter::from_fn(|| endpoint.poll_transmit()).map(|transmit| transmit.bytes.len()).sum();
    assert!(sent <= MOST_AMPLIFICATION * datagram.len(), "{sent} bytes answer {}", datagram.len());
}

fn check_message<Start: Display>(message: &Message<Start>, parse: fn(&[u8]) -> Result<Message<Start>, SyntaxError>) {
    for (name, value) in message.headers() {
        assert!(!value.contains(char::is_control), "{name} holds a control character");
        if ["From", "To", "Contact", "Refer-To", "Authorization"].contains(&name) {
            check_value(value);
        }
    }
    let _ = (message.expires(), message.contacts().count(), message.has_token("Require", "timer"));

    // Writing adds Content-Length and spaces, which can take a message past a limit.
    let written = message.to_bytes();
    if written.len() <= MAX_MESSAGE && message.headers().count() < 256 {
        let again = parse(&written).expect("what was written cannot be read");
        assert_eq!(again.to_bytes().escape_ascii().to_string(), written.escape_ascii().to_string());
        let summary = wire::sip::scan(&written).expect("the scan does not take it for SIP");
        assert_eq!(summary.call_id, message.call_id().as_bytes());
        assert_eq!(framed([&written[..]]), (vec![written], None));
    }
}

/// Reads text as each kind of header value.
fn check_value(text: &str) {
    let _ = (sip::split_uri_headers(text), sip::param(text, "tag"), sip::without_params(text), sip::unquoted(text));
    if let Ok(uri) = Uri::parse(text) {
        assert_eq!(Uri::parse(uri.as_str()).as_ref(), Ok(&uri));
        let _ = (uri.identity(), uri.param("lr"), uri.port());
    }
    if let Ok(address) = Address::parse(text) {
        let again = Address::parse(&address.to_string()).expect("the written address cannot be read");
        assert_eq!((&again.uri, again.tag()), (&address.uri, address.tag()));
        let _ = (address.expires(), address.params().count());
    }
    if let Some(credentials) = Credentials::parse(text) {
        assert!(!credentials.to_string().contains(char::is_control));
        let _ = credentials.user();
    }
}
