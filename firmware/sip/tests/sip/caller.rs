//! RFC 3261 13.2, section 9 and RFC 3262 section 4.

use sip::{Cause, Event, Method};

use crate::bench::{Bench, event};

#[test]
fn each_2xx_is_acknowledged_along_the_reversed_route() {
    let mut bench = Bench::new();
    let (_, invite) = bench.dial();
    bench.reply(&invite, 200, "Record-Route: <sip:far;lr>\nRecord-Route: <sip:near;lr>");
    let ack = bench.request(Method::Ack);
    assert_eq!((ack.uri().as_str(), ack.cseq()), ("sip:peer@peer.invalid", invite.cseq()));
    assert_eq!(ack.header_values("Route").collect::<Vec<_>>(), ["<sip:near;lr>", "<sip:far;lr>"]);
    assert_ne!(ack.header("Via"), invite.header("Via"));
    bench.reply(&invite, 200, "");
    assert_eq!(bench.request(Method::Ack), ack);
    event!(bench, Event::Answered { .. } => bench.ask("BYE", 1, "Reason: SIP;cause=200"));
    bench.response(200);
    event!(bench, Event::Ended { cause: Cause::Bye(bye), .. } => assert!(bye.header("Reason").is_some()));
    bench.finish();
}

#[test]
fn a_refusal_is_acknowledged_in_its_transaction() {
    let mut bench = Bench::new();
    let (_, invite) = bench.dial();
    for _ in 0..2 {
        bench.reply(&invite, 486, "");
        let ack = bench.request(Method::Ack);
        assert_eq!((ack.header("Via"), ack.uri()), (invite.header("Via"), invite.uri()));
        assert_eq!(ack.to_address().tag(), Some("peer"));
    }
    event!(bench, Event::Ended { cause: Cause::Refused(busy), .. } => assert_eq!(busy.status(), 486));
    bench.finish();
}

#[test]
fn an_invite_follows_timers_a_and_b() {
    let mut bench = Bench::new();
    bench.dial();
    assert_eq!(bench.send_times(), [0.5, 1.5, 3.5, 7.5, 15.5, 31.5]);
    event!(bench, Event::Ended { cause: Cause::TimedOut, .. } => bench.finish());
}

#[test]
fn endless_ringing_is_cancelled() {
    let mut bench = Bench::new();
    let (_, invite) = bench.dial();
    bench.reply(&invite, 100, "");
    bench.wait(180.0);
    assert_eq!(bench.sent(), ["CANCEL"]);
    event!(bench, Event::Ended { cause: Cause::TimedOut, .. } => bench.finish());
}

#[test]
fn cancel_waits_for_a_provisional_and_a_crossing_2xx_gets_a_bye() {
    let mut bench = Bench::new();
    let (session, invite) = bench.dial();
    bench.sip.end(bench.now, session);
    bench.assert_quiet();
    bench.reply(&invite, 180, "");
    let cancel = bench.request(Method::Cancel);
    assert_eq!((cancel.header("Via"), cancel.header("To")), (invite.header("Via"), invite.header("To")));
    bench.reply(&invite, 200, "");
    assert_eq!(bench.sent(), ["ACK", "BYE"]);
    bench.finish();
}

#[test]
fn reliable_responses_get_one_prack_each_and_a_second_fork_is_hung_up() {
    let mut bench = Bench::new();
    let (_, invite) = bench.dial();
    let mut last_cseq = 0;
    for (fork, rseq, is_new) in [("a", 7, true), ("a", 7, false), ("a", 9, false), ("a", 8, true), ("b", 7, true)] {
        bench.reply_as(fork, &invite, 183, &format!("Require: 100rel\nRSeq: {rseq}"));
        if is_new {
            let prack = event!(bench, Event::Progress { .. } => bench.request(Method::Prack));
            assert_eq!(prack.header("RAck").unwrap(), format!("{rseq} 1 INVITE"));
            assert_eq!(prack.to_address().tag(), Some(fork));
            last_cseq = prack.cseq();
        }
        bench.assert_quiet();
    }
    bench.reply_as("a", &invite, 200, "");
    assert_eq!(bench.request(Method::Ack).cseq(), 1);
    bench.reply_as("b", &invite, 200, "");
    bench.request(Method::Ack);
    let bye = bench.request(Method::Bye);
    assert!(bye.to_address().tag() == Some("b") && bye.cseq() > last_cseq);
    event!(bench, Event::Answered { .. } => assert_eq!(bench.sip.counts().sessions, 1));
}
