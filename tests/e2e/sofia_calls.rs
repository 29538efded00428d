//! Sofia-SIP, a whole user agent that we did not write, as a handset of the daemon on loopback.

use std::sync::atomic::{AtomicU32, Ordering};

use handset::{Call, Event, Frame, Handset, Runner, Urgency};
use serde_json::{Value, json};
use sip::Method;
use wire::floor::{Kind, Text};

use crate::gateway::{GROUP, Gateway, id};
use crate::process::{PATIENCE, eventually};
use crate::sofia::Sofia;

/// The library gives up on a 401 that offers an algorithm which it lacks.
const MD5: &str = "digest_algorithms = ['MD5']";

#[track_caller]
fn expect(handset: &Runner, wanted: &Event) {
    handset.wait_for(PATIENCE, |event| event == wanted).unwrap();
}

/// Frames that nobody has spoken before.
fn words() -> Vec<Frame> {
    static SPOKEN: AtomicU32 = AtomicU32::new(0);
    (0..10).map(|_| Frame::numbered(SPOKEN.fetch_add(1, Ordering::Relaxed))).collect()
}

/// The chief, who is Sofia-SIP, and the pump take the floor in turn, and each hears exactly what the other says.
#[track_caller]
fn converse(chief: &mut Sofia, pump: &Runner) {
    let (chief, question, reply) = (chief.media(), words(), words());
    chief.take_floor();
    expect(pump, &Event::Taken { talker: Some(id("chief")) });
    chief.speak(&question);
    assert_eq!(Vec::from_iter(pump.listen(PATIENCE, question.len()).into_iter().map(|it| it.frame)), question);
    chief.release_floor();
    expect(pump, &Event::Idle);

    pump.act(Handset::press);
    assert_eq!(chief.expect(Kind::Taken).long.text(Text::GrantedParty), Some(id("pump").as_str()));
    pump.act(|handset, now| handset.speak(now, reply.clone()));
    assert_eq!(chief.listen(reply.len()), reply);
    pump.act(Handset::release);
    expect(pump, &Event::Idle);
}

#[track_caller]
fn calls(chief: &mut Sofia, pump: &Runner) {
    chief.ask("call", "nua_r_invite");
    chief.expect("call ready");
    expect(pump, &Event::Connected);
}

#[track_caller]
fn is_called(chief: &mut Sofia, pump: &Runner) {
    pump.act(|handset, now| handset.call(now, Call::prearranged(GROUP)));
    chief.expect("call ready");
    expect(pump, &Event::Connected);
}

/// The gateway's record of the chief's only handset.
#[track_caller]
fn client(gateway: &Gateway) -> Value {
    let clients = gateway.ask("users chief")[0]["clients"].take();
    assert_eq!(clients.as_array().unwrap().len(), 1, "{clients}");
    clients[0].clone()
}

/// The statuses of the final responses that Sofia-SIP got to a method, without the repeated ones.
fn statuses(sofia: &Sofia, method: Method) -> Vec<u16> {
    let received = sofia.messages().into_iter().filter(|it| !it.sent).filter_map(|it| it.response_to(method));
    let mut seen = std::collections::BTreeSet::new();
    let first = received.filter(|it| it.status() >= 200 && seen.insert((it.call_id().to_owned(), it.cseq())));
    first.map(|response| response.status()).collect()
}

#[test]
fn sofia_registers_with_digest_affiliates_and_leaves() {
    let gateway = Gateway::on_loopback(MD5);
    let mut chief = Sofia::signed_on(&gateway, "chief");
    assert_eq!(statuses(&chief, Method::Register), [401, 200]);
    assert_eq!(client(&gateway)["transport"], "tcp");
    assert_eq!(gateway.ask("groups")[0]["affiliated"], json!([id("chief")]));
    let notify = chief.messages().iter().find_map(|it| it.request(Method::Notify)).unwrap();
    assert!(String::from_utf8_lossy(notify.body()).contains(GROUP));

    chief.ask("unregister", "nua_r_unregister");
    assert_eq!(gateway.ask("status")["registrations"], 0);
    assert_eq!(gateway.ask("why"), json!([]));
}

#[test]
fn sofia_is_called_and_talks() {
    let gateway = Gateway::on_loopback(MD5);
    let (mut chief, pump) = (Sofia::signed_on(&gateway, "chief"), gateway.handset("pump", |_| {}));
    is_called(&mut chief, &pump);
    converse(&mut chief, &pump);

    pump.act(|handset, now| handset.change_urgency(now, Urgency::Emergency, false));
    chief.expect("nua_i_invite");
    chief.expect("call ready");
    converse(&mut chief, &pump);

    pump.act(Handset::hang_up);
    chief.expect("nua_i_bye 200");
    eventually("the call was over", || gateway.ask("calls") == json!([]));
    assert_eq!(gateway.ask("why"), json!([]));
}

#[test]
fn sofia_calls_by_tcp_and_raises_an_emergency() {
    let gateway = Gateway::on_loopback(MD5);
    let (mut chief, pump) = (Sofia::signed_on(&gateway, "chief"), gateway.handset("pump", |_| {}));
    calls(&mut chief, &pump);
    let by_tcp = |method| chief.messages().iter().find(|it| it.request(method).is_some()).unwrap().by_tcp;
    assert!(by_tcp(Method::Invite));
    converse(&mut chief, &pump);

    chief.ask("emergency", "nua_r_invite");
    expect(&pump, &Event::UrgencyChanged(Urgency::Emergency));
    converse(&mut chief, &pump);

    chief.ask("hang up", "nua_r_bye");
    expect(&pump, &Event::CallEnded);
    assert_eq!(gateway.ask("why"), json!([]));
}

#[test]
fn sofia_refreshes_its_registration_in_a_call() {
    let gateway = Gateway::on_loopback(&format!("{MD5}\nmax_expires = '8s'"));
    let (mut chief, pump) = (Sofia::signed_on(&gateway, "chief"), gateway.handset("pump", |_| {}));
    is_called(&mut chief, &pump);
    let granted = || statuses(&chief, Method::Register).iter().filter(|&&status| status == 200).count();
    // The library waits at least a quarter of the lifetime, so by then the first registration would have run out.
    eventually("it had refreshed four times", || granted() > 4);
    converse(&mut chief, &pump);
    assert_eq!(gateway.ask("why"), json!([]));
}

/// The shortest interval of RFC 4028 is 90 s, so this test waits for about 45 s. As the caller the library repeats
/// its INVITE, and as the callee it has the gateway refresh.
#[test]
fn sofia_refreshes_its_session_as_caller_and_as_callee() {
    let gateway = Gateway::on_loopback(MD5);
    let [mut chief, mut ladder] = ["chief", "ladder"].map(|user| Sofia::signed_on(&gateway, user));
    let pump = gateway.handset("pump", |_| {});
    [&mut chief, &mut ladder].into_iter().for_each(|sofia| sofia.tell("refresh sessions within 90"));
    calls(&mut chief, &pump);
    ladder.expect("call ready");

    std::thread::sleep(std::time::Duration::from_secs(40));
    chief.expect("nua_r_invite 200");
    ladder.expect("nua_i_update 200");
    for (sofia, method) in [(&chief, Method::Invite), (&ladder, Method::Update)] {
        let refreshed = sofia.messages().iter().rev().find_map(|it| it.response_to(method)).unwrap();
        assert_eq!(refreshed.header("Session-Expires"), Some("90;refresher=uac"));
    }
    converse(&mut chief, &pump);
    assert_eq!(ladder.media().listen(20).len(), 20);
    assert_eq!(gateway.ask("why"), json!([]));
}
