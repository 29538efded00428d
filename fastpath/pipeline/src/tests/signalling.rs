use std::net::SocketAddr;
use std::time::Duration;

use contract::Stream::{Floor, Rtp};
use contract::{Command, Event, Format, LegId, SourceKind};

use super::scene::*;
use crate::Outcome::{self, NotSip, PrioritySipToCore, SipToCore};

fn send_sip(scene: &mut Scene, message: &[u8]) -> Outcome {
    scene.path.receive(scene.now, handset(0, Rtp), SIP_PORT, message)
}

/// A call whose first handset is registered.
fn registered(formats: &[Format]) -> Scene {
    let mut scene = Scene::call(formats);
    scene.apply(Command::Know { source: handset(0, Rtp), standing: SourceKind::Handset });
    scene
}

fn sip_event(message: &[u8]) -> Event {
    Event::Sip { from: handset(0, Rtp), message: message.into() }
}

#[test]
fn the_scan_is_lenient() {
    let invite = "INVITE sip:a@b SIP/2.0";
    let cases = [
        (sip(invite, "To: <sip:a@b>\r\nFrom: <sip:c@d>;tag=1"), SipToCore),
        (sip(invite, "To: \"x;tag=1\" <sip:a@b;tag=2>"), SipToCore),
        (sip(invite, "To: <sip:a@b>\r\n\r\nResource-Priority: in the body"), SipToCore),
        (sip(invite, "To: <sip:a@b>;tag=1"), PrioritySipToCore),
        (sip(invite, "t  :sip:a@b ; TAG = 1  "), PrioritySipToCore),
        (sip(invite, "TO: <sip:a@b>\r\n\t;tag=1"), PrioritySipToCore),
        (sip(invite, "resource-priority: mcpttp.0"), SipToCore),
        (sip("\r\nSIP/2.0 200 OK", "i: 1"), PrioritySipToCore),
        (b"BYE sip:a@b SIP/2.0\nTo: <sip:a@b>;tag=1\n\n".into(), PrioritySipToCore),
        (b"INVITE  sip:a@b  SIP/7.0".into(), SipToCore),
        (sip("INVITE", "no colon here"), SipToCore),
        (b"\r\n".into(), SipToCore),
        (b"\r\n\r\n".into(), SipToCore),
        (b"GET / HTTP/1.1\r\nHost: a\r\n\r\n".into(), NotSip),
        (speech(1), NotSip),
        (vec![], NotSip),
    ];
    let mut scene = registered(&[]);
    for (message, outcome) in cases {
        assert_eq!(send_sip(&mut scene, &message), outcome, "{}", message.escape_ascii());
        assert_eq!(scene.events(), Vec::from_iter((outcome != NotSip).then(|| sip_event(&message))));
    }
}

#[test]
fn floor_comes_first_then_priority_sip_then_the_rest() {
    let mut scene = registered(&[ALIGNED]);
    let (register, response) = (sip("REGISTER sip:b SIP/2.0", "i: 1"), sip("SIP/2.0 200 OK", "i: 2"));
    send_sip(&mut scene, &register);
    send_sip(&mut scene, &response);
    scene.send(0, Floor, FLOOR_REQUEST);
    let events = scene.events();
    assert!(matches!(&events[0], Event::Floor { leg: LegId(0), message } if message.priority == Some(5)));
    assert_eq!(events[1..], [sip_event(&response), sip_event(&register)]);
}

#[test]
fn a_cancel_waits_behind_its_own_invite_and_no_other() {
    let mut scene = registered(&[]);
    let invite = sip("INVITE sip:a@b SIP/2.0", "Call-ID: one");
    let [cancel, other] = ["i:one ", "Call-ID: two"].map(|id| sip("CANCEL sip:a@b SIP/2.0", id));
    for message in [&invite, &cancel, &other] {
        send_sip(&mut scene, message);
    }
    assert_eq!(scene.events(), [&other, &invite, &cancel].map(|message| sip_event(message)));
}

#[test]
fn a_flood_of_new_requests_costs_no_floor_message_and_no_response() {
    let mut scene = registered(&[ALIGNED]);
    for padding in [0, 60_000] {
        let register = [sip("REGISTER sip:b SIP/2.0", "i: 1"), vec![b'x'; padding]].concat();
        let queued = (0..10_000).take_while(|_| send_sip(&mut scene, &register) == SipToCore).count();
        assert_eq!(send_sip(&mut scene, &register), Outcome::SipQueueFull);
        assert_eq!(send_sip(&mut scene, &sip("SIP/2.0 200 OK", "i: 2")), PrioritySipToCore);
        assert_eq!(scene.send(0, Floor, FLOOR_REQUEST), Outcome::FloorToCore);
        assert!(scene.events()[2..] == vec![sip_event(&register); queued]);
    }
}

#[test]
fn one_leg_cannot_fill_the_floor_queue() {
    let mut scene = Scene::call(&[ALIGNED; 2]);
    let outcomes: Vec<_> = (0..5000).map(|_| scene.send(0, Floor, FLOOR_REQUEST)).collect();
    assert_eq!(outcomes[255..257], [Outcome::FloorToCore, Outcome::FloorTooFast]);
    assert_eq!(scene.send(1, Floor, FLOOR_REQUEST), Outcome::FloorToCore);
    scene.wait(Duration::from_millis(10));
    assert_eq!(scene.send(0, Floor, FLOOR_REQUEST), Outcome::FloorToCore);
}

#[test]
fn a_taken_port_is_reported_even_when_the_floor_queue_is_full() {
    let mut scene = Scene::call(&[ALIGNED; 20]);
    let last = (0..4000).map(|count| scene.send(count % 20, Floor, FLOOR_REQUEST)).fold(None, |_, last| Some(last));
    assert_eq!(last, Some(Outcome::FloorQueueFull));
    scene.path.take_port_of(LegId(50));
    scene.apply(Command::OpenLeg { leg: LegId(50), config: config(50, ALIGNED) });
    assert_eq!((scene.events().pop(), scene.path.occupancy().legs), (Some(Event::PortTaken { leg: LegId(50) }), 20));
}

/// TS 24.380 8.1.1.
#[test]
fn every_floor_message_of_a_datagram_reaches_the_core() {
    let mut scene = Scene::call(&[ALIGNED]);
    assert_eq!(scene.send(0, Floor, &[RECEIVER_REPORT, FLOOR_REQUEST, FLOOR_REQUEST].concat()), Outcome::FloorToCore);
    assert_eq!(scene.events().len(), 2);
}

#[test]
fn a_reused_leg_does_not_inherit_its_last_users_events() {
    let mut scene = Scene::call(&[ALIGNED]);
    scene.send(0, Floor, FLOOR_REQUEST);
    scene.close(0);
    scene.join(0, ALIGNED, false);
    scene.send(0, Rtp, &speech(1));
    assert_eq!(scene.events(), [Event::Voice { leg: LegId(0) }]);
}

/// The transaction and the mapped addresses of RFC 5769 2.2 and 2.3.
#[test]
fn a_stun_keep_alive_is_answered_without_the_core() {
    let transaction = b"\x21\x12\xa4\x42\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xae";
    let cases: [(&str, &[u8]); 2] = [
        ("192.0.2.1:32853", b"\x00\x20\x00\x08\x00\x01\xa1\x47\xe1\x12\xa6\x43"),
        (
            "[2001:db8:1234:5678:11:2233:4455:6677]:32853",
            b"\x00\x20\x00\x14\x00\x02\xa1\x47\x01\x13\xa9\xfa\xa5\xd3\xf1\x79\xbc\x25\xf4\xb5\xbe\xd2\xb9\xd9",
        ),
    ];
    let mut scene = Scene::call(&[]);
    for (from, mapped) in cases {
        let from: SocketAddr = from.parse().unwrap();
        scene.path.receive(scene.now, from, SIP_PORT, &[&[0, 1, 0, 0], &transaction[..]].concat());
        assert_eq!(scene.sent_to(from)[0].1, [&[1, 1, 0, mapped.len() as u8], &transaction[..], mapped].concat());
    }
    assert_eq!(scene.events(), []);
}

#[test]
fn a_watched_leg_reports_the_next_packet_from_its_far_end_once() {
    let mut scene = Scene::call(&[ALIGNED, ALIGNED]);
    scene.send(1, Floor, RECEIVER_REPORT);
    scene.apply(Command::Watch { leg: LegId(1) });
    scene.send_from("203.0.113.9:4000".parse().unwrap(), 1, Floor, RECEIVER_REPORT);
    assert_eq!(scene.events(), []);

    scene.send(1, Floor, RECEIVER_REPORT);
    scene.send(1, Rtp, b"");
    assert_eq!(scene.events(), [Event::Heard { leg: LegId(1) }]);
}
