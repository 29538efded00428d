//! RFC 3261 8.2 and section 17, outside any dialog.

use sip::{Config, Event, Method, Request, Response};

use crate::bench::{Bench, config, event, udp, uri};

fn message() -> Request {
    Request::new(Method::Message, uri("sip:peer@example.org"))
}

#[test]
fn what_cannot_be_served_is_refused_with_its_cause_and_leaves_no_state() {
    let huge = format!("X: {}\r\nContact:", "x".repeat(66_000));
    let long_tag = format!("tag={}", "x".repeat(5000));
    for (from, to, status, says) in [
        ("Call-ID: call\r\n", "", 400, "Call-ID"),
        ("<sip:peer@example.org>", "<sip:peer", 400, "From"),
        ("Contact:", "To: <sip:x>\r\nContact:", 400, "To is"),
        ("1 MESSAGE", "1 INVITE", 400, "another method"),
        ("1 MESSAGE", "4294967296 MESSAGE", 400, "CSeq"),
        ("Length: 0", "Length: 5", 400, "shorter"),
        ("Contact:", "l: 1\r\nContact:", 400, "Content-Length"),
        ("Contact:", "Contact", 400, "no name"),
        ("peer.invalid", "peer\u{1b}", 400, "control"),
        ("0\r\n\r\n", "0", 400, "empty line"),
        ("MESSAGE sip:gw@example.org", "MESSAGE sip:gw@", 400, "host"),
        ("MESSAGE sip:", "MESSAGE mailto:", 416, "scheme"),
        ("Contact:", "Require: timer, sec-agree\r\nContact:", 420, "Unsupported: sec-agree\r\n"),
        ("MESSAGE", "BYE", 481, "dialog"),
        ("MESSAGE", "CANCEL", 481, "no INVITE"),
        ("example.org>\r\n", "example.org>;tag=x\r\n", 481, "dialog"),
        ("Contact:", "Max-Forwards: 0\r\nContact:", 483, "Max-Forwards"),
        ("MESSAGE", "SUBSCRIBE", 489, "Event"),
        ("MESSAGE", "DANCE", 501, "CSeq: 1 DANCE"),
        ("SIP/2.0\r\n", "SIP/3.0\r\n", 505, "SIP/2.0"),
        ("Contact:", &huge, 513, "64 KiB"),
        ("tag=peer", &long_tag, 513, "4 KiB"),
    ] {
        let mut bench = Bench::new();
        bench.feed(bench.text("MESSAGE", 1, "", "").replace(from, to));
        let answer = String::from_utf8(bench.transmits().remove(0).bytes).unwrap();
        assert!(answer.starts_with(&format!("SIP/2.0 {status} ")) && answer.contains(says), "{says}: {answer}");
        assert_eq!((bench.sip.counts().transactions, bench.events()), (0, vec![]));
    }
}

#[test]
fn a_broken_ack_or_response_gets_no_answer() {
    let mut bench = Bench::new();
    bench.feed(bench.text("ACK", 1, "", "").replace("Call-ID", "X"));
    bench.feed("SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP x\r\n\r\n");
    bench.feed("\r\n");
    bench.assert_quiet();
}

#[test]
fn options_and_405_list_what_is_allowed() {
    let mut bench = Bench::with(Config { allow: vec![Method::Options, Method::Register], ..config() });
    for (method, status) in [("OPTIONS", 200), ("INVITE", 405)] {
        bench.ask(method, 1, "");
        assert_eq!(bench.response(status).header("Allow"), Some("OPTIONS, REGISTER"));
    }
    bench.finish();
}

#[test]
fn a_keep_alive_is_answered() {
    let mut bench = Bench::over_tcp();
    bench.feed("\r\n\r\n");
    assert_eq!(bench.transmits()[0].bytes, b"\r\n");
}

#[test]
fn a_repeated_request_gets_the_same_answer_at_its_source() {
    let mut bench = Bench::new();
    let register = bench.text("REGISTER", 1, "Via: SIP/2.0/UDP b, SIP/2.0/UDP c", "");
    bench.feed(&register);
    bench.feed(&register);
    let tx = event!(bench, Event::Request { tx, .. } => tx);
    bench.sip.respond(bench.now, tx, Response::new(200));
    bench.sip.respond(bench.now, tx, Response::new(403));
    let answer = bench.response(200);
    let top = "SIP/2.0/UDP 10.0.0.9:5060;branch=z9hG4bK1;received=192.0.2.9;rport=40000";
    assert_eq!(answer.header_values("Via").collect::<Vec<_>>(), [top, "SIP/2.0/UDP b", "SIP/2.0/UDP c"]);
    bench.feed(&register);
    assert_eq!(bench.response(200), answer);

    bench.feed(register.replace("z9hG4bK1", "z9hG4bKother"));
    bench.response(482);
    bench.finish();
}

#[test]
fn a_forgotten_request_is_answered_500() {
    let mut bench = Bench::new();
    bench.ask("PUBLISH", 1, "");
    event!(bench, Event::Request { .. } => bench.wait(16.0));
    bench.response(500);
    bench.finish();
}

#[test]
fn a_full_table_forgets_answered_requests_before_it_refuses() {
    let mut bench = Bench::with(Config { max_transactions: 1, ..config() });
    bench.ask("MESSAGE", 1, "");
    let tx = event!(bench, Event::Request { tx, .. } => tx);
    bench.ask("MESSAGE", 2, "");
    assert_eq!(bench.response(503).warning().unwrap(), "the limit of 1 transactions is reached");
    bench.sip.respond(bench.now, tx, Response::new(200));
    bench.ask("MESSAGE", 3, "");
    event!(bench, Event::Request { .. } => assert_eq!(bench.sip.counts().transactions, 1));

    bench.sip.request(bench.now, bench.flow, message());
    bench.sip.request(bench.now, bench.flow, message());
    event!(bench, Event::Response { response, .. } => assert_eq!(response.status(), 503));
}

#[test]
fn a_request_follows_timers_e_and_f() {
    let mut bench = Bench::new();
    let asked = bench.sip.request(bench.now, bench.flow, message());
    bench.request(Method::Message);
    assert_eq!(bench.send_times(), [0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5]);
    let response = event!(bench, Event::Response { id, response } if id == asked => response);
    assert!(response.status() == 408 && response.is_local());
    bench.finish();
}

#[test]
fn a_response_counts_once_and_only_from_the_peer() {
    let mut bench = Bench::new();
    bench.sip.request(bench.now, bench.flow, message().with("Call-ID", "kept").with("CSeq", "9 MESSAGE"));
    let request = bench.request(Method::Message);
    assert_eq!((request.call_id(), request.cseq(), request.number("Max-Forwards")), ("kept", 9, Some(70)));
    bench.flow = udp("192.0.2.66:40000");
    bench.reply(&request, 603, "");
    bench.flow = udp("192.0.2.9:5060");
    bench.reply(&request, 202, "");
    bench.reply(&request, 202, "");
    event!(bench, Event::Response { response, .. } => assert!(response.status() == 202 && !response.is_local()));
    bench.finish();
}

#[test]
fn a_request_that_is_repeated_from_a_new_address_is_answered_there_once_its_flow_has_moved() {
    let mut bench = Bench::new();
    let (message, old) = (bench.text("MESSAGE", 1, "", ""), bench.flow);
    bench.feed(&message);
    let tx = event!(bench, Event::Request { tx, .. } => tx);
    bench.flow = udp("192.0.2.77:5060");
    bench.feed(&message);
    bench.assert_quiet();

    bench.sip.move_flow(bench.now, old, bench.flow);
    bench.sip.respond(bench.now, tx, Response::new(200));
    assert_eq!(bench.transmits().iter().map(|it| it.flow).collect::<Vec<_>>(), [bench.flow]);
}
