//! RFC 3261 12.2, section 14 and RFC 3311.

use sip::{Cause, Event, Method, Request, Response};

use crate::bench::{Bench, SDP, event};

pub(crate) fn reinvite() -> Request {
    Request::in_dialog(Method::Invite).with_body("application/sdp", SDP)
}

#[test]
fn options_and_a_bodiless_update_are_answered_inside_and_in_order() {
    let mut bench = Bench::new();
    bench.called("");
    bench.ask("OPTIONS", 5, "");
    bench.ask("UPDATE", 6, "");
    bench.ask("INFO", 4, "");
    assert_eq!(bench.sent(), ["200", "200", "500"]);
    bench.assert_quiet();
}

#[test]
fn a_reinvite_is_answered_until_its_ack_and_none_may_overlap_it() {
    let mut bench = Bench::new();
    let (session, first) = bench.called("");
    bench.feed(bench.text("INVITE", 2, "", SDP).replace("peer.invalid", "moved.invalid"));
    let tx = event!(bench, Event::SessionRequest { tx, .. } => tx);
    bench.response(100);
    bench.feed(bench.text("UPDATE", 3, "", SDP));
    assert!(bench.response(500).number("Retry-After").unwrap() <= 10);
    bench.sip.respond(bench.now, tx, Response::new(200));
    assert_eq!(bench.response(200).header("Contact"), first.header("Contact"));
    bench.wait(0.5);
    bench.response(200);
    bench.ask("ACK", 2, "");
    bench.ask("ACK", 2, "");
    event!(bench, Event::Confirmed { ack, .. } => assert_eq!(ack.cseq(), 2));
    bench.wait(40.0);
    bench.assert_quiet();
    bench.sip.end(bench.now, session);
    assert_eq!(bench.request(Method::Bye).uri().host(), "moved.invalid");
}

#[test]
fn the_ack_of_a_refused_reinvite_confirms_nothing() {
    let mut bench = Bench::new();
    bench.called("");
    bench.ask("INVITE", 2, "");
    event!(bench, Event::SessionRequest { tx, .. } => bench.sip.respond(bench.now, tx, Response::new(488)));
    assert_eq!(bench.sent(), ["100", "488"]);
    bench.ask("ACK", 2, "");
    bench.assert_quiet();
}

#[test]
fn a_reinvite_that_overtakes_the_ack_is_served() {
    let mut bench = Bench::new();
    let session = bench.ring("");
    bench.accept(session, Response::new(200));
    bench.ask("INVITE", 2, "");
    event!(bench, Event::SessionRequest { .. } => bench.ask("ACK", 1, ""));
    event!(bench, Event::Confirmed { .. } => ());
}

#[test]
fn our_reinvites_wait_for_the_ack_and_for_each_other() {
    let mut bench = Bench::new();
    let session = bench.ring("");
    bench.accept(session, Response::new(200));
    let ids = [(); 2].map(|()| bench.sip.session_request(bench.now, session, reinvite()));
    bench.assert_quiet();
    bench.ask("ACK", 1, "");
    bench.events();
    for asked in ids {
        let invite = bench.request(Method::Invite);
        bench.assert_quiet();
        bench.reply(&invite, 200, "");
        assert_eq!(bench.request(Method::Ack).cseq(), invite.cseq());
        event!(bench, Event::Response { id, .. } => assert_eq!(id, asked));
    }
}

#[test]
fn glare_gets_491_and_the_caller_tries_again_after_two_to_four_seconds() {
    let mut bench = Bench::over_tcp();
    let session = bench.calling("");
    let asked = bench.sip.session_request(bench.now, session, reinvite());
    let first = bench.request(Method::Invite);
    bench.ask("INVITE", 1, "");
    bench.reply(&first, 491, "");
    bench.wait(2.0);
    assert_eq!(bench.sent(), ["100", "491", "ACK"]);
    bench.wait(2.0);
    let second = bench.request(Method::Invite);
    assert_eq!((second.cseq(), second.body()), (first.cseq() + 1, SDP.as_bytes()));
    bench.reply(&second, 200, "");
    event!(bench, Event::Response { id, response } => assert!(id == asked && response.is_success()));
}

#[test]
fn a_481_ends_the_session_and_a_488_does_not() {
    let mut bench = Bench::new();
    let session = bench.calling("");
    for status in [488, 481] {
        bench.sip.session_request(bench.now, session, Request::in_dialog(Method::Info));
        let info = bench.request(Method::Info);
        bench.reply(&info, status, "");
    }
    let events = bench.events();
    let [Event::Response { .. }, Event::Response { .. }, Event::Ended { cause: Cause::Refused(_), .. }] = events[..]
    else {
        panic!("{events:?}");
    };
    bench.sip.session_request(bench.now, session, reinvite());
    event!(bench, Event::Response { response, .. } => assert_eq!(response.status(), 481));
    bench.finish();
}

#[test]
fn the_wait_after_glare_ends_once_the_peers_change_is_through() {
    let mut bench = Bench::over_tcp();
    let session = bench.calling("");
    bench.sip.session_request(bench.now, session, reinvite());
    let first = bench.request(Method::Invite);
    bench.reply(&first, 491, "");
    bench.wait(0.5);
    bench.ask("INVITE", 1, "");
    event!(bench, Event::SessionRequest { tx, .. } => bench.sip.respond(bench.now, tx, Response::new(200)));
    assert_eq!(bench.sent(), ["ACK", "100", "200"]);
    bench.ask("ACK", 1, "");
    assert_eq!(bench.sent(), ["INVITE"]);
}
