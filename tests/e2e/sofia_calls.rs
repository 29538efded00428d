//! Sofia-SIP, a whole user agent that we did not write, as a handset of the daemon on loopback.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use handset::{Call, Event, Frame, Handset, Runner, Urgency};
use serde_json::json;
use sip::Method;
use wire::floor::{Kind, Text};

use crate::gateway::{GROUP, Gateway, id};
use crate::process::{PATIENCE, eventually};
use crate::sofia::{Nat, Sofia};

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

/// The address of each of the chief's handsets that the gateway serves.
fn addresses(gateway: &Gateway) -> Vec<SocketAddr> {
    let users = gateway.ask("users chief");
    let served = users[0]["clients"].as_array().unwrap().iter().filter(|client| client["authorised"] == true);
    served.map(|client| client["address"].as_str().unwrap().parse().unwrap()).collect()
}

/// The statuses of the final responses that Sofia-SIP got to a method, without the repeated ones.
fn statuses(sofia: &Sofia, method: Method) -> Vec<u16> {
    let received = sofia.messages().into_iter().filter(|it| !it.sent).filter_map(|it| it.response_to(method));
    let mut seen = BTreeSet::new();
    let first = received.filter(|it| it.status() >= 200 && seen.insert((it.call_id().to_owned(), it.cseq())));
    first.map(|response| response.status()).collect()
}

#[test]
fn sofia_registers_with_digest_affiliates_and_leaves() {
    let gateway = Gateway::on_loopback("");
    let mut chief = Sofia::signed_on(&gateway, "chief");
    assert_eq!(statuses(&chief, Method::Register), [401, 200]);
    assert_eq!(addresses(&gateway), [chief.address]);
    assert_eq!(gateway.ask("groups")[0]["affiliated"], json!([id("chief")]));
    let notify = chief.messages().iter().find_map(|it| it.request(Method::Notify)).unwrap();
    assert!(String::from_utf8_lossy(notify.body()).contains(GROUP));

    chief.ask("unregister", "nua_r_unregister");
    assert_eq!(gateway.ask("status")["registrations"], 0);
    assert_eq!(gateway.ask("why"), json!([]));
}

#[test]
fn sofia_is_called_and_talks() {
    let gateway = Gateway::on_loopback("");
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

/// RFC 3261 18.1.1: the INVITE is too large for UDP, over which the handset registered.
#[test]
fn sofia_calls_by_tcp_and_raises_an_emergency() {
    let gateway = Gateway::on_loopback("");
    let (mut chief, pump) = (Sofia::signed_on(&gateway, "chief"), gateway.handset("pump", |_| {}));
    calls(&mut chief, &pump);
    let by_tcp = |method| chief.messages().iter().find(|it| it.request(method).is_some()).unwrap().by_tcp;
    assert!(by_tcp(Method::Invite) && !by_tcp(Method::Register));
    converse(&mut chief, &pump);

    chief.ask("emergency", "nua_r_invite");
    expect(&pump, &Event::UrgencyChanged(Urgency::Emergency));
    converse(&mut chief, &pump);

    chief.ask("hang up", "nua_r_bye");
    expect(&pump, &Event::CallEnded);
    assert_eq!(gateway.ask("why"), json!([]));
}

/// The INVITE goes over the connection that the handset made for its PUBLISH, or else over one that the gateway makes.
#[test]
fn sofia_is_called_by_tcp_where_fragments_are_lost() {
    for keeps_its_connection in [true, false] {
        let gateway = Gateway::on_loopback("");
        let (nat, pump) = (Nat::start(&gateway, "chief"), gateway.handset("pump", |_| {}));
        let mut chief = Sofia::start(&gateway, "chief", nat.inside);
        nat.drop_fragments_and_let_connections_in();
        chief.sign_on();
        if !keeps_its_connection {
            nat.close_connections();
        }
        is_called(&mut chief, &pump);
        assert!(chief.messages().iter().find(|it| it.request(Method::Invite).is_some()).unwrap().by_tcp);
        converse(&mut chief, &pump);

        pump.act(|handset, now| handset.change_urgency(now, Urgency::Emergency, false));
        chief.expect("call ready");
        chief.ask("hang up", "nua_r_bye");
        expect(&pump, &Event::CallEnded);
    }
}

#[test]
fn sofia_answers_a_challenge_to_every_request() {
    let gateway = Gateway::on_loopback("challenge_every_request = true");
    let (mut chief, pump) = (Sofia::signed_on(&gateway, "chief"), gateway.handset("pump", |_| {}));
    calls(&mut chief, &pump);
    chief.ask("emergency", "nua_r_invite");
    converse(&mut chief, &pump);
    chief.ask("hang up", "nua_r_bye");
    expect(&pump, &Event::CallEnded);
    // Credentials take the second PUBLISH over the limit for UDP, and a nonce works only on its own flow.
    assert_eq!(statuses(&chief, Method::Publish), [401, 200, 401, 401, 200]);
    assert_eq!(statuses(&chief, Method::Subscribe)[0], 401);
    assert_eq!(statuses(&chief, Method::Invite)[0], 401);
}

#[test]
fn sofia_refreshes_its_registration_in_a_call() {
    let gateway = Gateway::on_loopback("max_expires = '20s'");
    let (mut chief, pump) = (Sofia::signed_on(&gateway, "chief"), gateway.handset("pump", |_| {}));
    is_called(&mut chief, &pump);
    // By then the first registration, and the first publications, would have run out.
    std::thread::sleep(Duration::from_secs(21));
    assert!(statuses(&chief, Method::Register).iter().filter(|&&status| status == 200).count() > 1);
    assert_eq!(gateway.ask("groups")[0]["affiliated"], json!([id("chief"), id("pump")]));
    converse(&mut chief, &pump);
    assert_eq!(gateway.ask("why"), json!([]));
}

/// The shortest interval of RFC 4028 is 90 s, so this test waits for about 45 s. As the caller the library repeats
/// its INVITE, and as the callee it has the gateway refresh.
#[test]
fn sofia_refreshes_its_session_as_caller_and_as_callee() {
    let gateway = Gateway::on_loopback("");
    let [mut chief, mut ladder] = ["chief", "ladder"].map(|user| Sofia::signed_on(&gateway, user));
    let pump = gateway.handset("pump", |_| {});
    [&mut chief, &mut ladder].into_iter().for_each(|sofia| sofia.tell("refresh sessions within 90"));
    calls(&mut chief, &pump);
    ladder.expect("call ready");

    std::thread::sleep(Duration::from_secs(40));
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

#[test]
fn sofia_restarts_on_a_new_port_and_is_invited_back() {
    let gateway = Gateway::on_loopback("");
    let (mut chief, pump) = (Sofia::signed_on(&gateway, "chief"), gateway.handset("pump", |_| {}));
    let _ladder = gateway.handset("ladder", |_| {});
    is_called(&mut chief, &pump);
    converse(&mut chief, &pump);

    // More often than a user may have handsets, because each restart leaves a registration behind.
    for _ in 0..10 {
        // The new one starts before the old one is killed, so that its ports differ.
        chief = Sofia::start(&gateway, "chief", gateway.address);
        chief.sign_on();
        eventually("it was invited", || chief.messages().iter().any(|it| it.request(Method::Ack).is_some()));
        converse(&mut chief, &pump);
        assert_eq!(addresses(&gateway), [chief.address]);
    }
}

/// The library sees its new port in the response to a keep-alive, registers that contact, and removes the old one.
#[test]
fn sofia_keeps_its_call_when_it_registers_from_a_new_nat_port() {
    let gateway = Gateway::on_loopback("");
    let (nat, pump) = (Nat::start(&gateway, "chief"), gateway.handset("pump", |_| {}));
    let mut chief = Sofia::start(&gateway, "chief", nat.inside);
    chief.tell("keep alive every 1");
    chief.sign_on();
    is_called(&mut chief, &pump);

    nat.rebind();
    chief.expect("nua_r_register 200");
    let register = chief.messages().iter().rev().find_map(|it| it.request(Method::Register)).unwrap();
    assert!(register.contacts().count() > 1 && register.contacts().any(|old| old.expires() == Some(0)));
    assert_eq!(addresses(&gateway), [nat.outside()]);
    converse(&mut chief, &pump);
    pump.act(Handset::hang_up);
    chief.expect("nua_i_bye 200");
    let invitations = chief.messages().into_iter().filter_map(|it| it.request(Method::Invite));
    assert_eq!(BTreeSet::from_iter(invitations.map(|invite| invite.call_id().to_owned())).len(), 1);
}

#[test]
fn sofia_is_served_from_a_new_nat_port_before_it_registers_again() {
    let gateway = Gateway::on_loopback("");
    let (nat, pump) = (Nat::start(&gateway, "chief"), gateway.handset("pump", |_| {}));
    let mut chief = Sofia::start(&gateway, "chief", nat.inside);
    chief.sign_on();
    is_called(&mut chief, &pump);

    nat.rebind();
    chief.ask("hang up", "nua_r_bye");
    assert_eq!(statuses(&chief, Method::Bye), [401, 200]);
    expect(&pump, &Event::CallEnded);
    is_called(&mut chief, &pump);
    converse(&mut chief, &pump);

    nat.rebind();
    chief.ask("emergency", "nua_r_invite");
    expect(&pump, &Event::UrgencyChanged(Urgency::Emergency));
    converse(&mut chief, &pump);
}

/// The INVITE goes by TCP and is challenged there. Its ACK, which cannot be, comes from the new UDP port.
#[test]
fn sofia_calls_by_tcp_from_a_new_nat_port_and_can_be_reached() {
    let gateway = Gateway::on_loopback("");
    let (nat, pump) = (Nat::start(&gateway, "chief"), gateway.handset("pump", |_| {}));
    let mut chief = Sofia::start(&gateway, "chief", nat.inside);
    chief.sign_on();

    nat.rebind();
    calls(&mut chief, &pump);
    converse(&mut chief, &pump);
    // The gateway sends no re-INVITE until it has taken the ACK.
    pump.act(|handset, now| handset.change_urgency(now, Urgency::Emergency, false));
    chief.expect("nua_i_invite");
    chief.expect("call ready");
    assert!(chief.messages().iter().all(|it| it.request(Method::Bye).is_none()));
    converse(&mut chief, &pump);
    pump.act(Handset::hang_up);
    chief.expect("nua_i_bye 200");
    let dialogs = chief.messages().into_iter().filter_map(|it| it.request(Method::Invite));
    assert_eq!(BTreeSet::from_iter(dialogs.map(|invite| invite.call_id().to_owned())).len(), 1);
}
