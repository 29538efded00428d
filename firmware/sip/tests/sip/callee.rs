//! RFC 3261 13.3 and RFC 3262 section 3.

use sip::{Cause, Config, Event, Method, Response};

use crate::bench::{Bench, SDP, config, event, uri};

fn rack(response: &Response) -> String {
    format!("RAck: {} 1 INVITE", response.header("RSeq").unwrap())
}

#[test]
fn a_call_is_answered_and_the_bye_follows_its_route() {
    let mut bench = Bench::new();
    let session = bench.ring("Record-Route: <sip:p1;lr>, <sip:p2;lr>");
    bench.sip.progress(bench.now, session, Response::new(180).contact(uri("sip:focus@gw")));
    let ringing = bench.response(180);
    let answer = bench.accept(session, Response::new(200));
    assert_eq!((answer.to_address(), answer.header("Contact")), (ringing.to_address(), Some("<sip:focus@gw>")));
    assert_eq!(answer.header("Record-Route"), Some("<sip:p1;lr>, <sip:p2;lr>"));
    bench.ask("ACK", 1, "");
    bench.ask("ACK", 1, "");
    event!(bench, Event::Confirmed { .. } => bench.wait(40.0));
    bench.assert_quiet();

    bench.sip.end(bench.now, session);
    let bye = bench.request(Method::Bye);
    assert_eq!((bye.uri().as_str(), bye.to_address().tag()), ("sip:peer@peer.invalid", Some("peer")));
    assert_eq!(bye.header_values("Route").collect::<Vec<_>>(), ["<sip:p1;lr>", "<sip:p2;lr>"]);
    bench.ask("BYE", 2, "");
    bench.response(200);
    bench.finish();
}

#[test]
fn a_strict_router_goes_in_the_request_uri() {
    let mut bench = Bench::new();
    let (session, _) = bench.called("Record-Route: <sip:old>");
    bench.sip.end(bench.now, session);
    let bye = bench.request(Method::Bye);
    assert_eq!((bye.uri().as_str(), bye.header("Route")), ("sip:old", Some("<sip:peer@peer.invalid>")));
}

#[test]
fn a_2xx_is_repeated_even_over_tcp_and_then_given_up() {
    let mut bench = Bench::over_tcp();
    let session = bench.ring("");
    bench.accept(session, Response::new(200));
    bench.wait(31.9);
    assert_eq!(bench.sent(), ["200"; 10]);
    bench.wait(0.1);
    bench.request(Method::Bye);
    event!(bench, Event::Ended { cause: Cause::NoAck, .. } => bench.finish());
}

#[test]
fn the_bye_waits_for_the_ack() {
    let mut bench = Bench::new();
    let session = bench.ring("");
    bench.accept(session, Response::new(200));
    bench.sip.end(bench.now, session);
    bench.assert_quiet();
    bench.ask("ACK", 1, "");
    assert_eq!(bench.sent(), ["BYE"]);
    bench.finish();
}

#[test]
fn a_refusal_is_repeated_until_its_ack() {
    let mut bench = Bench::new();
    let session = bench.ring("");
    bench.sip.reject(bench.now, session, Response::new(486));
    let busy = bench.response(486);
    bench.wait(2.0);
    assert_eq!(bench.sent(), ["486", "486"]);
    bench.join("call", busy.to_address());
    bench.ask("ACK", 1, "");
    assert_eq!(bench.send_times(), []);
    bench.finish();
}

#[test]
fn cancel_ends_a_ringing_call_but_not_an_answered_one() {
    let mut bench = Bench::new();
    let session = bench.ring("");
    bench.ask("CANCEL", 1, "");
    assert_eq!(bench.response(200).to_address(), bench.response(487).to_address());
    bench.sip.accept(bench.now, session, Response::new(200));
    event!(bench, Event::Ended { cause: Cause::Cancelled, .. } => bench.assert_quiet());
    bench.finish();

    let mut bench = Bench::new();
    let (session, cancel) = (bench.ring(""), bench.text("CANCEL", 1, "", ""));
    bench.accept(session, Response::new(200));
    bench.feed(cancel);
    assert_eq!((bench.sent(), bench.events()), (vec!["200".to_owned()], vec![]));
}

#[test]
fn events_that_wait_are_withdrawn_by_end() {
    let mut bench = Bench::new();
    let (session, _) = bench.called("");
    bench.ask("INFO", 2, "");
    bench.ask("BYE", 3, "");
    bench.sip.end(bench.now, session);
    assert_eq!(bench.sent(), ["200", "487"]);
    bench.finish();
}

#[test]
fn a_forgotten_invite_is_answered_500() {
    let mut bench = Bench::new();
    bench.ring("");
    bench.wait(180.0);
    bench.response(500);
    event!(bench, Event::Ended { cause: Cause::TimedOut, .. } => bench.finish());
}

#[test]
fn sessions_are_limited() {
    let mut bench = Bench::with(Config { max_sessions: 1, ..config() });
    bench.ring("");
    bench.ask("INVITE", 2, "");
    assert_eq!(bench.response(503).warning().unwrap(), "the limit of 1 sessions is reached");
}

#[test]
fn a_provisional_response_is_reliable_only_if_both_agree_or_the_caller_insists() {
    for (caller, ours, reliable) in [
        ("Require: 100rel", "", true),
        ("Supported: 100rel", "100rel", true),
        ("Supported: 100rel", "", false),
        ("", "100rel", false),
    ] {
        let mut bench = Bench::new();
        let session = bench.ring(caller);
        bench.sip.progress(bench.now, session, Response::new(183).with("Require", ours));
        let sent = bench.response(183);
        assert_eq!((sent.has_token("Require", "100rel"), sent.header("RSeq").is_some()), (reliable, reliable));
    }
}

#[test]
fn reliable_responses_take_turns_and_only_sdp_holds_the_2xx_back() {
    let mut bench = Bench::new();
    let session = bench.ring("Require: 100rel");
    bench.sip.progress(bench.now, session, Response::new(180));
    bench.sip.progress(bench.now, session, Response::new(183).with_body("application/sdp", SDP));
    let ringing = bench.response(180);
    bench.join("call", ringing.to_address());
    bench.ask("PRACK", 2, "RAck: 0 1 INVITE");
    assert_eq!(bench.sent(), ["481"]);
    bench.ask("PRACK", 3, &rack(&ringing));
    bench.response(200);
    let progress = bench.response(183);
    assert_eq!(progress.number("RSeq"), ringing.number("RSeq").map(|rseq| rseq + 1));
    bench.sip.accept(bench.now, session, Response::new(200));
    bench.assert_quiet();
    bench.ask("PRACK", 4, &rack(&progress));
    assert_eq!([bench.response(200).cseq(), bench.response(200).cseq()], [4, 1]);

    let mut bench = Bench::new();
    let session = bench.ring("Require: 100rel");
    bench.sip.progress(bench.now, session, Response::new(180));
    let ringing = bench.response(180);
    bench.accept(session, Response::new(200));
    bench.ask("PRACK", 2, &rack(&ringing));
    assert_eq!(bench.response(200).cseq(), 2);
}

#[test]
fn a_missing_prack_fails_the_call() {
    let mut bench = Bench::over_tcp();
    let session = bench.ring("Require: 100rel");
    bench.sip.progress(bench.now, session, Response::new(180));
    bench.response(180);
    assert_eq!(bench.send_times(), [0.5, 1.5, 3.5, 7.5, 15.5, 31.5, 32.0]);
    event!(bench, Event::Ended { cause: Cause::NoAck, .. } => bench.finish());
}
