//! Who may speak for a dialog, and what follows when a flow closes or moves.

use sip::{Cause, Event, Flow, Method, Request};

use crate::bench::{Bench, event, udp};

#[test]
fn only_the_flow_speaks_for_its_dialog() {
    let mut bench = Bench::new();
    bench.called("");
    let home = bench.flow;
    for flow in [udp("192.0.2.66:40000"), udp("192.0.2.9:40001"), Flow::tcp(home.remote)] {
        bench.flow = flow;
        bench.ask("BYE", 1000, "");
        bench.response(481);
    }
    bench.flow = home;
    bench.ask("BYE", 2, "");
    event!(bench, Event::Ended { cause: Cause::Bye(_), .. } => bench.finish());
}

#[test]
fn a_cancel_from_another_address_cancels_nothing() {
    let mut bench = Bench::new();
    bench.ring("");
    bench.flow = udp("192.0.2.66:40000");
    bench.ask("CANCEL", 1, "");
    bench.response(481);
    bench.assert_quiet();
}

#[test]
fn a_closed_connection_fails_calls_that_are_being_set_up() {
    let mut bench = Bench::over_tcp();
    bench.ring("");
    let (_, invite) = bench.dial();
    bench.reply(&invite, 100, "");
    bench.sip.handle_flow_closed(bench.now, bench.flow);
    let events = bench.events();
    assert!(
        events.len() == 2 && events.iter().all(|event| matches!(event, Event::Ended { cause: Cause::FlowLost, .. }))
    );
    bench.assert_quiet();
    bench.finish();
}

#[test]
fn a_call_fails_with_the_connection_of_its_invite_though_its_dialog_is_on_another_flow() {
    let mut bench = Bench::over_tcp();
    let session = bench.ring("");
    bench.sip.move_dialog(bench.now, sip::Usage::Session(session), udp("192.0.2.9:40001"));
    bench.sip.handle_flow_closed(bench.now, bench.flow);
    event!(bench, Event::Ended { cause: Cause::FlowLost, .. } => bench.finish());
}

#[test]
fn an_established_call_outlives_its_connection_for_a_while() {
    let mut bench = Bench::over_tcp();
    let (session, _) = bench.called("");
    bench.sip.session_request(bench.now, session, Request::in_dialog(Method::Info));
    bench.request(Method::Info);
    bench.sip.handle_flow_closed(bench.now, bench.flow);
    event!(bench, Event::Response { response, .. } => assert_eq!(response.status(), 503));
    bench.wait(31.0);
    bench.assert_quiet();
    bench.wait(1.0);
    event!(bench, Event::Ended { cause: Cause::FlowLost, .. } => bench.finish());
}

#[test]
fn a_call_and_its_unanswered_requests_follow_a_moved_flow() {
    let mut bench = Bench::over_tcp();
    let (session, _) = bench.called("");
    bench.sip.handle_flow_closed(bench.now, bench.flow);
    bench.sip.session_request(bench.now, session, Request::in_dialog(Method::Info));
    bench.request(Method::Info);
    let old = std::mem::replace(&mut bench.flow, udp("[2001:db8::9]:5060"));
    bench.sip.move_flow(bench.now, old, bench.flow);
    let info = bench.request(Method::Info);
    assert!(info.header("Via").unwrap().starts_with("SIP/2.0/UDP "));
    bench.reply(&info, 200, "");
    bench.wait(60.0);
    event!(bench, Event::Response { response, .. } => assert!(response.is_success()));
    bench.ask("BYE", 2, "");
    bench.response(200);
    event!(bench, Event::Ended { cause: Cause::Bye(_), .. } => bench.finish());
}
