//! A re-INVITE of ours that rings, or is cancelled (RFC 3261 9.1 and 14.1, RFC 3262 section 4).

use sip::{Cause, Event, Method, Request, RequestId, SessionId};

use crate::bench::{Bench, event};
use crate::changes::reinvite;

fn reinviting(mut bench: Bench) -> (Bench, SessionId, RequestId, Request) {
    let (session, _) = bench.called("");
    let id = bench.sip.session_request(bench.now, session, reinvite());
    let invite = bench.request(Method::Invite);
    (bench, session, id, invite)
}

fn ringing() -> (Bench, SessionId, RequestId, Request) {
    let (mut bench, session, asked, invite) = reinviting(Bench::new());
    bench.reply(&invite, 100, "");
    bench.reply(&invite, 180, "");
    event!(bench, Event::RequestProgress { id, response } => assert_eq!((id, response.status()), (asked, 180)));
    (bench, session, asked, invite)
}

#[track_caller]
fn assert_outcome(bench: &mut Bench, asked: RequestId, status: u16) {
    event!(bench, Event::Response { id, response } => assert_eq!((id, response.status()), (asked, status)));
}

/// The session carries another re-INVITE, and then ends with nothing left.
#[track_caller]
fn assert_still_up(mut bench: Bench, session: SessionId) {
    let asked = bench.sip.session_request(bench.now, session, reinvite());
    let invite = bench.request(Method::Invite);
    bench.reply(&invite, 200, "");
    assert_outcome(&mut bench, asked, 200);
    bench.sip.end(bench.now, session);
    assert_eq!(bench.sent(), ["ACK", "BYE"]);
    bench.finish();
}

#[test]
fn it_rings_up_to_the_limit_and_any_answer_leaves_the_session_up() {
    for status in [200, 480, 486, 603] {
        let (mut bench, session, asked, invite) = ringing();
        bench.wait(179.0);
        bench.assert_quiet();
        bench.reply(&invite, status, "");
        bench.request(Method::Ack);
        assert_outcome(&mut bench, asked, status);
        assert_still_up(bench, session);
    }
}

#[test]
fn at_the_limit_it_is_cancelled_and_the_session_stays() {
    let (mut bench, session, asked, invite) = ringing();
    bench.wait(180.0);
    let cancel = bench.request(Method::Cancel);
    bench.reply(&cancel, 200, "");
    bench.reply(&invite, 487, "");
    bench.request(Method::Ack);
    assert_outcome(&mut bench, asked, 487);
    assert_still_up(bench, session);
}

#[test]
fn a_peer_that_ignores_the_cancel_loses_the_session() {
    let (mut bench, _, asked, _) = ringing();
    bench.sip.cancel_request(bench.now, asked);
    bench.wait(32.0);
    let events = bench.events();
    let [Event::Response { response, .. }, Event::Ended { cause: Cause::TimedOut, .. }] = &events[..] else {
        panic!("{events:?}");
    };
    assert_eq!(response.status(), 408);
    bench.finish();
}

#[test]
fn a_refresh_may_not_ring() {
    let mut bench = Bench::over_tcp();
    bench.calling("");
    bench.wait(900.0);
    let refresh = bench.request(Method::Invite);
    bench.reply(&refresh, 180, "");
    bench.wait(32.0);
    event!(bench, Event::Ended { cause: Cause::TimedOut, .. } => bench.finish());
}

#[test]
fn reliable_responses_get_one_prack_each_in_order() {
    let (mut bench, session, asked, invite) = reinviting(Bench::new());
    for (rseq, is_new) in [(7, true), (7, false), (9, false), (8, true)] {
        bench.reply(&invite, 183, &format!("Require: 100rel\nRSeq: {rseq}"));
        if is_new {
            let prack = event!(bench, Event::RequestProgress { .. } => bench.request(Method::Prack));
            assert_eq!(prack.header("RAck").unwrap(), format!("{rseq} {} INVITE", invite.cseq()));
            assert!(prack.cseq() > invite.cseq());
            bench.reply(&prack, 200, "");
        }
        bench.assert_quiet();
    }
    bench.reply(&invite, 200, "");
    assert_eq!(bench.request(Method::Ack).cseq(), invite.cseq());
    assert_outcome(&mut bench, asked, 200);

    assert!(!invite.has_token("Supported", "100rel"));
    bench.sip.session_request(bench.now, session, reinvite().with("Supported", "100rel"));
    assert!(bench.request(Method::Invite).has_token("Supported", "100rel"));
}

#[test]
fn the_cancel_waits_for_a_provisional_and_the_final_response_is_told_without_a_retry() {
    for (status, headers) in [(487, ""), (200, ""), (491, ""), (422, "Min-SE: 3600")] {
        let (mut bench, session, asked, invite) = reinviting(Bench::new());
        bench.sip.cancel_request(bench.now, asked);
        bench.assert_quiet();
        bench.reply(&invite, 180, "");
        let cancel = bench.request(Method::Cancel);
        assert_eq!((cancel.header("Via"), cancel.header("To")), (invite.header("Via"), invite.header("To")));
        assert_eq!(cancel.cseq(), invite.cseq());
        bench.sip.cancel_request(bench.now, asked);
        bench.reply(&cancel, 200, "");
        bench.assert_quiet();
        bench.reply(&invite, status, headers);
        bench.request(Method::Ack);
        assert_outcome(&mut bench, asked, status);
        assert_still_up(bench, session);
    }
}

#[test]
fn one_that_waits_is_dropped_and_a_finished_one_cancels_nothing() {
    let (mut bench, session, first, invite) = ringing();
    let second = bench.sip.session_request(bench.now, session, reinvite());
    bench.sip.cancel_request(bench.now, second);
    assert_outcome(&mut bench, second, 487);
    bench.sip.cancel_request(bench.now, second);
    bench.assert_quiet();
    bench.reply(&invite, 200, "");
    assert_eq!(bench.sent(), ["ACK"]);
    assert_outcome(&mut bench, first, 200);
    assert_still_up(bench, session);
}

#[test]
fn one_that_backs_off_after_glare_is_dropped() {
    let (mut bench, session, asked, invite) = reinviting(Bench::new());
    bench.reply(&invite, 491, "");
    bench.sip.cancel_request(bench.now, asked);
    assert_outcome(&mut bench, asked, 487);
    bench.wait(5.0);
    assert_eq!(bench.sent(), ["ACK"]);
    assert_still_up(bench, session);
}

#[test]
fn ending_the_session_stops_the_ringing() {
    let (mut bench, session, ..) = ringing();
    bench.sip.end(bench.now, session);
    assert_eq!(bench.sent(), ["CANCEL", "BYE"]);
    bench.finish();
}
