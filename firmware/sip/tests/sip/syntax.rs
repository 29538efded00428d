use sip::{Address, Framer, MAX_MESSAGE, Method, Request, Response, Uri};

use crate::bench::{Bench, SDP, uri};

#[test]
fn uris_of_every_shape_come_apart_and_print_as_written() {
    for (text, user, host, port) in [
        ("sip:server.example.org", None, "server.example.org", None),
        ("sips:a:secret@[2001:db8::1]:5061;lr?x=y", Some("a"), "[2001:db8::1]", Some(5061)),
        ("sip:[::1]", None, "[::1]", None),
        ("sip:+1555;npdi?@gw.invalid;user=phone", Some("+1555;npdi?"), "gw.invalid", None),
        ("sip:a%40b@x", Some("a%40b"), "x", None),
        ("tel:g101", Some("g101"), "", None),
        ("urn:uuid:0000:12", Some("uuid:0000:12"), "", None),
    ] {
        let uri = uri(text);
        assert_eq!((uri.user(), uri.host(), uri.port(), uri.as_str()), (user, host, port, text));
    }
    let session = uri("sip:s@x;GR=7?h=1").with_param("a b", "c;d");
    assert_eq!((session.param("gr"), session.as_str()), (Some("7"), "sip:s@x;GR=7;a%20b=c%3Bd?h=1"));
}

#[test]
fn junk_is_no_uri() {
    for text in ["", "sip:", "a@b", "sip:@x", "sip:a@", "sip:a@b@c", "sip:x:65536", "sip:[::1", "sip:a\r\nX@b", "tel:"]
    {
        assert!(Uri::parse(text).is_err(), "{text:?}");
    }
}

#[test]
fn spellings_of_one_identity_compare_equal() {
    for (text, identity) in [
        ("SIP:%41lice@EXAMPLE.org;transport=tcp?subject=x", "sip:Alice@example.org"),
        ("sip:a%3bb@x:05060", "sip:a%3Bb@x:5060"),
        ("sip:jörg@[2001:DB8:0::1]", "sip:j%C3%B6rg@[2001:db8::1]"),
        ("tel:+1-(555)-0100;ext=2", "tel:+15550100"),
        ("tel:G-101", "tel:g-101"),
        ("URN:UUID:Ab", "urn:uuid:Ab"),
    ] {
        assert_eq!(uri(text).identity(), identity);
    }
}

#[test]
fn compact_folded_and_padded_headers_read_as_the_plain_ones() {
    let request = Request::parse(
        b"\r\nMESSAGE tel:g101 SIP/2.0 \r\nv: SIP/2.0/UDP a;branch=1\r\nf: \"A, <\\\"B\\\">\" <sip:a@x>\r\n ;tag=1\r\n\
          t : tel:g101  \r\ni: id\r\nCSEQ:  7\tMESSAGE\r\nk: path,\r\n\tTimer\r\nk: 100rel\r\na: *;require\r\n\
          m: <sip:a,b@x>;+icsi=\"a,b;c\";expires=99999999999, sip:c@y;audio\r\nExpires: 4294967296\r\n\
          c: text/plain\r\nl: 2\r\n\r\nhi and more",
    )
    .unwrap();
    let from = request.from_address();
    assert_eq!((from.name.as_deref(), from.tag()), (Some("A, <\"B\">"), Some("1")));
    assert_eq!((request.call_id(), request.cseq(), request.expires()), ("id", 7, Some(u32::MAX)));
    assert!(request.has_token("supported", "timer") && request.has_token("Supported", "100rel"));
    assert_eq!(request.header("Accept-Contact"), Some("*;require"));
    assert_eq!((request.content_type(), request.body()), (Some("text/plain"), &b"hi"[..]));
    let [first, second] = request.contacts().collect::<Vec<_>>().try_into().unwrap();
    assert_eq!((first.uri.user(), first.param("+icsi"), first.expires()), (Some("a,b"), Some("a,b;c"), Some(u32::MAX)));
    assert_eq!((second.uri.as_str(), second.param("audio")), ("sip:c@y", Some("")));
}

#[test]
fn text_cannot_leave_its_header() {
    const TEXT: &str = "a\"\\\r\nEvil: \u{1b}[2J\u{85}";
    let mut contact = Address::new(uri("sip:x"));
    contact.name = Some(TEXT.to_owned());
    let response = Response::new(403).with_reason(TEXT).with(TEXT, TEXT).with_warning("gw", TEXT).with("l", 9);
    let wire = response.contact(contact.with_param(TEXT, TEXT)).with_body(TEXT, "").to_bytes();
    let wire = String::from_utf8(wire).unwrap();
    assert_eq!(wire.split("\r\n").count(), 8, "{wire}");
    assert!(!wire.replace("\r\n", "").contains(char::is_control));
    assert!(wire.contains("Warning: 399 gw \"a\\\"\\\\  Evil:  [2J\"\r\n"), "{wire}");
}

fn frames(framer: &mut Framer) -> Vec<String> {
    std::iter::from_fn(|| framer.next_message().unwrap()).map(|bytes| String::from_utf8(bytes).unwrap()).collect()
}

#[test]
fn a_stream_gives_the_same_messages_however_it_is_cut() {
    let invite = Bench::new().text("INVITE", 1, "", &format!("{SDP}\r\n\r\n"));
    let compact = invite.replace("Content-Length", "l");
    let stream = format!("\r\n\r\n{invite}\r\n{compact}\r\n\r\n");
    for size in [1, 2, 3, 7, 100, stream.len()] {
        let mut framer = Framer::new();
        let found: Vec<_> = (stream.as_bytes().chunks(size))
            .flat_map(|chunk| {
                framer.push(chunk);
                frames(&mut framer)
            })
            .collect();
        assert_eq!(found, ["\r\n\r\n", &invite, &compact, "\r\n\r\n"], "in pieces of {size}");
    }
}

#[test]
fn an_unusable_length_on_a_stream_is_answered_and_then_fatal() {
    for (length, status) in [("70000", 513), ("-1", 400)] {
        let (mut bench, mut framer) = (Bench::over_tcp(), Framer::new());
        framer.push(bench.text("MESSAGE", 1, "", "").replace("Length: 0", &format!("Length: {length}")).as_bytes());
        bench.feed(framer.next_message().unwrap().unwrap());
        bench.response(status);
        assert!(framer.next_message().is_err());
    }
}

#[test]
fn endless_headers_break_a_stream() {
    let mut framer = Framer::new();
    framer.push(&vec![b'x'; MAX_MESSAGE - 1]);
    assert_eq!(framer.next_message(), Ok(None));
    framer.push(b"x");
    assert!(framer.next_message().is_err());
}

#[test]
fn every_method_keeps_its_name() {
    for method in Method::all() {
        assert_eq!(method.as_str(), format!("{method:?}").to_uppercase());
    }
}
