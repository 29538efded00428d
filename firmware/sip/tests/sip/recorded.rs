//! A real handset's requests, from `../shared/interop/mcop` where that exists.

use sip::digest::{Authenticator, Config, Verdict};
use sip::{Cause, Event, Request, Response};

use crate::bench::{Bench, event};

fn recorded(name: &str) -> Option<String> {
    let path = prerequisites::shared(&format!("interop/mcop/{name}.sip"))?;
    Some(std::fs::read_to_string(path).unwrap())
}

#[test]
fn its_registers_ask_for_a_challenge_and_prove_the_password() {
    let (bench, mut authenticator) = (Bench::new(), Authenticator::new(Config::new("organization.org"), [1; 32]));
    let Some(first) = recorded("0001-REGISTER") else { return };
    assert_eq!(authenticator.credentials(&Request::parse(first.as_bytes()).unwrap()), None);
    for (name, expires) in [("0003-REGISTER", 1700), ("0105-REGISTER", 0)] {
        let request = Request::parse(recorded(name).unwrap().as_bytes()).unwrap();
        assert_eq!(request.contacts().map(|contact| contact.expires()).collect::<Vec<_>>(), [Some(expires)]);
        let credentials = authenticator.credentials(&request).unwrap();
        assert_eq!(credentials.user(), "mcptt-test-A");
        // The nonce is the recording server's.
        let verdict = |password| authenticator.verify(bench.now, bench.flow.remote, &request, &credentials, password);
        assert_eq!(["test", "tesT"].map(verdict), [Verdict::Stale, Verdict::Wrong]);
    }
}

#[test]
fn its_conversation_reaches_the_application_whole() {
    let mut bench = Bench::new();
    for name in ["0005-PUBLISH", "0007-SUBSCRIBE", "0011-PUBLISH", "0013-PUBLISH", "0101-PUBLISH", "0103-PUBLISH"] {
        let Some(text) = recorded(name) else { return };
        bench.feed(&text);
        let request = event!(bench, Event::Request { request, .. } | Event::Subscribe { request, .. } => request);
        assert_eq!(request.body(), text.split_once("\r\n\r\n").unwrap().1.as_bytes());
        assert_eq!(request.uri().identity(), "sip:mcptt-server-orig-part.organization.org");
    }
    bench.feed(recorded("0015-INVITE").unwrap());
    let session = event!(bench, Event::Invite { session, .. } => session);
    bench.response(100);
    let tag = format!("tag={}", bench.accept(session, Response::new(200)).to_address().tag().unwrap());
    bench.feed(recorded("0017-ACK").unwrap().replace("tag=srv", &tag));
    event!(bench, Event::Confirmed { .. } => bench.feed(recorded("0098-BYE").unwrap().replace("tag=srv", &tag)));
    event!(bench, Event::Ended { cause: Cause::Bye(_), .. } => bench.response(200));
}
