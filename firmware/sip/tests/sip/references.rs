//! Naming a dialog (RFC 3891, RFC 4538), and a request inside a URI (RFC 3261 19.1.1).

use sip::{Event, Response, split_uri_headers};

use crate::bench::{Bench, Dice, SDP, event, udp};

#[test]
fn replaces_has_the_peers_tag_as_its_to_tag_in_either_role() {
    let mut bench = Bench::new();
    let (session, answer) = bench.called("");
    let expected = format!("call;to-tag=peer;from-tag={}", answer.to_address().tag().unwrap());
    assert_eq!(bench.sip.replaces(session), Some(expected));

    let (session, invite) = bench.dial();
    assert_eq!(bench.sip.replaces(session), None);
    bench.reply(&invite, 200, "");
    let expected = format!("{};to-tag=peer;from-tag={}", invite.call_id(), invite.from_address().tag().unwrap());
    assert_eq!(bench.sip.replaces(session), Some(expected));
    bench.sip.end(bench.now, session);
    assert_eq!(bench.sip.replaces(session), None);
}

#[test]
fn target_dialog_needs_the_flow_the_call_id_and_both_tags() {
    let mut bench = Bench::new();
    bench.feed(bench.text("INVITE", 1, "", SDP).replace("Call-ID: call", "Call-ID: a<\"b"));
    bench.response(100);
    let session = event!(bench, Event::Invite { session, .. } => session);
    let to = bench.accept(session, Response::new(200)).to_address();
    let value = |text: &str| text.replace("ID", "a<\"b").replace("OURS", to.tag().unwrap());
    let named = value("ID;local-tag=peer;remote-tag=OURS");
    for value in [named.clone(), value("ID ; Remote-Tag = peer;x;local-tag=OURS")] {
        assert_eq!(bench.sip.find_session(bench.flow, &value), Some(session), "{value}");
    }
    for text in
        ["", "ID", "ID;remote-tag=OURS", "ID;local-tag=OURS;remote-tag=OURS", "x;local-tag=peer;remote-tag=OURS"]
    {
        assert_eq!(bench.sip.find_session(bench.flow, &value(text)), None, "{text}");
    }
    assert_eq!(bench.sip.find_session(udp("192.0.2.10:40000"), &named), None);
    bench.sip.end(bench.now, session);
    assert_eq!(bench.sip.find_session(bench.flow, &named), None);
}

#[track_caller]
fn assert_split(text: &str, uri: &str, headers: &[(&str, &str)]) {
    let headers = headers.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    assert_eq!(split_uri_headers(text), (uri, headers));
}

#[test]
fn uri_headers_are_decoded_once_and_in_order() {
    assert_split(" sip:a@b;method=BYE ", "sip:a@b;method=BYE", &[]);
    assert_split("sip:a@b?", "sip:a@b", &[]);
    assert_split("sip:a@b?x=1%20%2541&%79=&x=a+b%26c=d", "sip:a@b", &[("x", "1 %41"), ("y", ""), ("x", "a+b&c=d")]);
    assert_split("sip:who?@b?x=1", "sip:who?@b", &[("x", "1")]);
    assert_split("sip:b?to=a@c", "sip:b", &[("to", "a@c")]);
}

#[test]
fn a_body_of_kilobytes_keeps_every_byte() {
    let body: Vec<u8> = (0..=255).cycle().take(16_000).collect();
    let text = body.iter().fold("sip:a@b?body=".to_owned(), |text, byte| text + &format!("%{byte:02x}"));
    assert_eq!(split_uri_headers(&text), ("sip:a@b", vec![("body".to_owned(), body)]));
}

#[test]
fn what_a_client_left_unescaped_is_kept() {
    let body = "<?xml version=\"1.0\"?>\r\n<a b='sip:c@d'>Fire &amp; Rescue & 100% %é %4</a>\r\n";
    assert_split(
        &format!("sip:a@b?body={body}&Answer-Mode=Auto"),
        "sip:a@b",
        &[("body", body), ("Answer-Mode", "Auto")],
    );
}

#[test]
fn a_damaged_uri_never_grows() {
    let mut dice = Dice(4);
    for _ in 0..3000 {
        let mut bytes = b"sip:a?b@c;d?e=%41&body=%3Cf%3E&g".to_vec();
        dice.mutate(&mut bytes);
        let text = String::from_utf8_lossy(&bytes);
        let (uri, headers) = split_uri_headers(&text);
        assert!(text.trim_start().starts_with(uri));
        assert!(uri.len() + headers.iter().map(|(_, value)| value.len()).sum::<usize>() <= text.len());
    }
}
