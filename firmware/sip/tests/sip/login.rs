//! RFC 3261 22.2: an endpoint with credentials answers challenges by itself.

use sip::digest::{Client, Credentials};
use sip::{Event, Method, Request};

use crate::bench::{Bench, event, uri};

fn with_credentials() -> Bench {
    let mut bench = Bench::new();
    bench.sip.answer_challenges(Client::new("gw", "secret", [3; 32]));
    bench
}

/// Challenges `request`, and returns the request that answers.
fn challenge(bench: &mut Bench, request: &Request, more: &str) -> Request {
    bench.reply(request, 401, &format!("WWW-Authenticate: Digest realm=\"r\", nonce=\"n\", qop=\"auth\"{more}"));
    if request.method() == Method::Invite {
        bench.request(Method::Ack);
    }
    let again = bench.request(request.method());
    assert!(
        Credentials::parse(again.header("Authorization").unwrap()).unwrap().proves(request.method().as_str(), "secret")
    );
    assert_eq!(
        (again.cseq(), again.body(), again.header("To")),
        (request.cseq() + 1, request.body(), request.header("To"))
    );
    assert_ne!(again.header("Via"), request.header("Via"));
    again
}

#[test]
fn each_request_of_a_call_is_repeated_with_credentials_and_the_application_hears_of_none() {
    let mut bench = with_credentials();
    let (session, invite) = bench.dial();
    bench.reply(&invite, 100, "");
    let invite = challenge(&mut bench, &invite, "");
    bench.reply(&invite, 200, "");
    assert_eq!(bench.request(Method::Ack).header("Authorization"), invite.header("Authorization"));
    event!(bench, Event::Answered { .. } => ());
    for method in [Method::Update, Method::Info] {
        bench.sip.session_request(bench.now, session, Request::in_dialog(method));
        let first = bench.request(method);
        let second = challenge(&mut bench, &first, ", stale=true");
        bench.reply(&second, 200, "");
        event!(bench, Event::Response { response, .. } => assert_eq!(response.status(), 200));
    }
    bench.sip.end(bench.now, session);
    let bye = bench.request(Method::Bye);
    let bye = challenge(&mut bench, &bye, "");
    assert_eq!(bye.cseq(), 8);
    bench.reply(&bye, 200, "");
    bench.finish();
}

#[test]
fn the_repeated_invite_is_the_one_that_is_cancelled() {
    let mut bench = with_credentials();
    let (session, invite) = bench.dial();
    let invite = challenge(&mut bench, &invite, "");
    bench.reply(&invite, 100, "");
    bench.sip.end(bench.now, session);
    assert_eq!(bench.request(Method::Cancel).header("Via"), invite.header("Via"));
    bench.finish();
}

#[test]
fn a_challenge_that_persists_is_reported() {
    for (more, answered) in [("", 1), (", stale=true", 3)] {
        let mut bench = with_credentials();
        bench.sip.request(bench.now, bench.flow, Request::new(Method::Message, uri("sip:peer@example.org")));
        let first = bench.request(Method::Message);
        let last = (0..answered).fold(first, |request, _| challenge(&mut bench, &request, more));
        bench.reply(&last, 401, &format!("WWW-Authenticate: Digest realm=\"r\", nonce=\"n\"{more}"));
        event!(bench, Event::Response { response, .. } => assert_eq!(response.status(), 401));
        bench.finish();
    }
}
