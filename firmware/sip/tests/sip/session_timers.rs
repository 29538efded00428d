//! RFC 4028.

use sip::{Cause, Event, Method, Response};

use crate::bench::{Bench, SDP, event};

#[test]
fn the_refresher_is_chosen_by_table_2() {
    for (caller, ours, granted, required) in [
        ("", None, "1800;refresher=uas", false),
        ("Session-Expires: 10", Some("600;refresher=uac"), "90;refresher=uas", false),
        ("Supported: timer", None, "1800;refresher=uac", true),
        ("Supported: timer\nx: 600", Some("900;refresher=uas"), "600;refresher=uas", true),
        (
            "Supported: timer\nx: 7200;refresher=uas\nMin-SE: 3600",
            Some("900;refresher=uac"),
            "3600;refresher=uas",
            true,
        ),
    ] {
        let mut bench = Bench::new();
        let session = bench.ring(caller);
        let response = ours.iter().fold(Response::new(200), |response, ours| response.with("Session-Expires", ours));
        let answer = bench.accept(session, response);
        assert_eq!((answer.header("Session-Expires"), answer.has_token("Require", "timer")), (Some(granted), required));
    }
}

#[test]
fn too_short_an_interval_gets_422_in_both_directions() {
    let mut bench = Bench::new();
    bench.ask("INVITE", 1, "Supported: timer\nSession-Expires: 89");
    assert_eq!(bench.response(422).number("Min-SE"), Some(90));

    let (_, first) = bench.dial();
    bench.reply(&first, 422, "Min-SE: 3600");
    bench.request(Method::Ack);
    let second = bench.request(Method::Invite);
    assert_eq!([second.number("Session-Expires"), second.number("Min-SE")], [Some(3600); 2]);
    assert_eq!((second.call_id(), second.cseq(), second.body()), (first.call_id(), 2, SDP.as_bytes()));
    bench.reply(&second, 422, "Min-SE: 3600");
    event!(bench, Event::Ended { cause: Cause::Refused(_), .. } => bench.finish());
}

#[test]
fn a_session_lives_while_its_refresher_refreshes() {
    let mut bench = Bench::new();
    bench.called("Supported: timer\nSession-Expires: 120");
    bench.wait(80.0);
    bench.ask("UPDATE", 2, "Supported: timer\nSession-Expires: 120;refresher=uac");
    bench.response(200);
    bench.wait(87.0);
    bench.assert_quiet();
    bench.wait(1.0);
    bench.request(Method::Bye);
    event!(bench, Event::Ended { cause: Cause::Expired, .. } => bench.finish());
}

#[test]
fn a_peer_without_timers_is_probed_and_kept_until_it_falls_silent() {
    let mut bench = Bench::new();
    bench.calling("Allow: INVITE, UPDATE");
    for (wait, status) in [(900.0, 200), (900.0, 500), (225.0, 200)] {
        bench.wait(wait);
        let update = bench.request(Method::Update);
        bench.reply(&update, status, "");
        bench.assert_quiet();
    }
    bench.wait(932.0);
    event!(bench, Event::Ended { cause: Cause::TimedOut, .. } => bench.finish());
}

#[test]
fn without_update_the_refresh_is_a_reinvite_with_the_last_sdp() {
    let mut bench = Bench::new();
    let session = bench.ring("Allow: UPDATE");
    let body = format!("--b\r\nContent-Type: application/sdp\r\n\r\n{SDP}\r\n--b\r\n\r\n<x/>\r\n--b--");
    bench.accept(session, Response::new(200).with_body("multipart/mixed;boundary=b", body));
    bench.ask("ACK", 1, "");
    bench.events();
    bench.wait(900.0);
    let update = bench.request(Method::Update);
    bench.reply(&update, 405, "");
    let invite = bench.request(Method::Invite);
    assert_eq!((invite.content_type(), invite.body()), (Some("application/sdp"), SDP.as_bytes()));
    assert_eq!(invite.header("Session-Expires"), Some("1800;refresher=uac"));
    bench.reply(&invite, 200, "");
    bench.request(Method::Ack);
    bench.assert_quiet();
}
