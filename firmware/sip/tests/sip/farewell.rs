//! A BYE with the application's headers and body, at each moment that one can be sent.

use sip::{Method, Request, Response, SessionId};

use crate::bench::Bench;

fn end(bench: &mut Bench, session: SessionId, why: &str) {
    let bye = Request::in_dialog(Method::Bye).with("Reason", "SIP;cause=200").with_body("text/plain", why);
    bench.sip.end_with(bench.now, session, bye);
}

#[track_caller]
fn assert_bye(mut bench: Bench, why: &str) {
    let bye = bench.request(Method::Bye);
    assert_eq!((bye.header("Reason"), bye.content_type()), (Some("SIP;cause=200"), Some("text/plain")));
    assert_eq!(bye.body(), why.as_bytes());
    assert_eq!((bye.uri().as_str(), bye.to_address().tag()), ("sip:peer@peer.invalid", Some("peer")));
    bench.reply(&bye, 200, "");
    bench.assert_quiet();
    bench.finish();
}

#[test]
fn at_once() {
    let mut bench = Bench::new();
    let session = bench.calling("");
    end(&mut bench, session, "now");
    assert_bye(bench, "now");
}

#[test]
fn after_the_ack_with_the_first_reason_given() {
    let mut bench = Bench::new();
    let session = bench.ring("");
    bench.accept(session, Response::new(200));
    end(&mut bench, session, "first");
    end(&mut bench, session, "second");
    bench.assert_quiet();
    bench.ask("ACK", 1, "");
    assert_bye(bench, "first");
}

#[test]
fn when_a_2xx_crosses_the_cancel() {
    let mut bench = Bench::new();
    let (session, invite) = bench.dial();
    bench.reply(&invite, 180, "");
    end(&mut bench, session, "not selected");
    assert_eq!(bench.request(Method::Cancel).body(), b"");
    bench.reply(&invite, 200, "");
    bench.request(Method::Ack);
    assert_bye(bench, "not selected");
}

#[test]
fn never_for_a_call_that_was_not_answered() {
    let mut bench = Bench::new();
    let session = bench.ring("");
    end(&mut bench, session, "unused");
    assert_eq!(bench.sent(), ["480"]);
    bench.finish();
}
