use std::time::Duration;

use contract::Stream::{Rtcp, Rtp};
use contract::{CallId, Command, Event, Format, LegConfig, LegId, MAX_LEGS};
use wire::amr::Packing;

use super::scene::*;
use crate::{Occupancy, Outcome, Tally};

#[test]
fn only_an_open_gates_voice_is_forwarded_and_never_to_the_talker() {
    let mut scene = Scene::call(&[ALIGNED; 3]);
    assert_eq!(scene.send(0, Rtp, &speech(1)), Outcome::GateClosed);
    scene.gate(0, true);
    assert_eq!(scene.send(0, Rtp, &speech(2)), Outcome::VoiceForwarded);
    assert_eq!(scene.send(1, Rtp, &speech(3)), Outcome::GateClosed);
    scene.gate(0, false);
    assert_eq!(scene.send(0, Rtp, &speech(4)), Outcome::GateClosed);
    assert_eq!([0, 1, 2].map(|leg| scene.heard(leg, Rtp)), [vec![], vec![speech(2)], vec![speech(2)]]);
}

#[test]
fn two_talkers_hear_each_other_and_another_call_hears_neither() {
    let mut scene = Scene::call(&[ALIGNED; 4]);
    scene.apply(Command::Attach { leg: LegId(3), call: CallId(9), catch_up: false });
    for leg in [0, 1] {
        scene.gate(leg, true);
    }
    scene.talk(0, 10..11);
    scene.talk(1, 20..21);
    assert_eq!([0, 1, 2, 3].map(|leg| scene.sequences(leg)), [vec![20], vec![10], vec![10, 20], vec![]]);
}

#[test]
fn each_listener_gets_its_own_payload_type_and_the_marker_survives() {
    let mut scene = Scene::call(&[ALIGNED, Format::AmrWb { payload_type: 115, packing: Packing::OctetAligned }]);
    scene.gate(0, true);
    scene.send(0, Rtp, &rtp(0x80 | 96, 1, &[0xf0, 0x7c]));
    assert_eq!(scene.heard(1, Rtp), [rtp(0x80 | 115, 1, &[0xf0, 0x7c])]);
}

#[test]
fn what_is_not_speech_is_counted_and_does_not_look_like_talking() {
    let mut scene = Scene::call(&[ALIGNED; 2]);
    scene.gate(0, true);
    let packets = [
        (rtp(0, 1, &[0xff; 160]), Outcome::WrongPayloadType),
        (rtp(101, 2, &[1, 0, 0, 160]), Outcome::WrongPayloadType),
        (rtp(96, 3, &[]), Outcome::MediaKeepAlive),
        (vec![], Outcome::MediaKeepAlive),
        (SENDER_REPORT.into(), Outcome::RtcpAbsorbed),
        (rtp(96, 4, &[0; 1489]), Outcome::MediaTooLong),
        (speech(5)[..11].into(), Outcome::BadRtp),
    ];
    for (packet, outcome) in packets {
        assert_eq!(scene.send(0, Rtp, &packet), outcome);
    }
    assert_eq!((scene.heard(1, Rtp), scene.events()), (vec![], vec![]));
}

#[test]
fn srtp_passes_untouched_and_only_between_protected_legs() {
    let mut scene = Scene::call(&[Format::Protected, Format::Protected, ALIGNED]);
    scene.gate(0, true);
    // Its padding bit is set, and the last byte is part of the authentication tag and no count.
    let packet = [&[0xa0][..], &rtp(0x80 | 107, 1, &[0xee; 72])[1..]].concat();
    let report = [SENDER_REPORT, b"\x80\x00\x00\x01auth-tag.."].concat();
    assert_eq!(scene.send(0, Rtp, &packet), Outcome::VoiceForwarded);
    assert_eq!(scene.send(0, Rtcp, &report), Outcome::RtcpForwarded);
    assert_eq!((scene.heard(1, Rtp), scene.heard(1, Rtcp)), (vec![packet], vec![report]));
    assert_eq!((scene.heard(2, Rtp), scene.heard(2, Rtcp)), (vec![], vec![]));
    assert_eq!(scene.path.counters().tally(Tally::ProtectionMismatch), 1);
}

#[test]
fn a_leg_on_hold_hears_nothing_and_keeps_its_call_and_gate() {
    let mut scene = Scene::call(&[ALIGNED; 2]);
    (0..2).for_each(|leg| scene.gate(leg, true));
    scene.apply(Command::OpenLeg { leg: LegId(1), config: LegConfig { listens: false, ..config(1, ALIGNED) } });
    assert_eq!(scene.send(0, Rtp, &speech(1)), Outcome::NoListener);
    assert_eq!(scene.send(1, Rtp, &speech(2)), Outcome::VoiceForwarded);
}

#[test]
fn voice_notices_are_rate_limited_but_prompt_after_a_gate_change() {
    let mut scene = Scene::call(&[ALIGNED; 2]);
    scene.talk(0, 0..46);
    assert_eq!(scene.events(), vec![Event::Voice { leg: LegId(0) }; 10]);
    for open in [true, false] {
        scene.gate(0, open);
        scene.send(0, Rtp, &speech(0));
        scene.send(0, Rtp, &speech(1));
        assert_eq!(scene.events(), [Event::Voice { leg: LegId(0) }]);
    }
}

#[test]
fn only_the_talkers_sender_report_and_description_reach_listeners() {
    let mut scene = Scene::call(&[ALIGNED; 2]);
    scene.gate(0, true);
    let goodbye = b"\x81\xcb\x00\x01\x00\x00\x00\x07";
    assert_eq!(scene.send(0, Rtcp, &[SENDER_REPORT, DESCRIPTION, goodbye].concat()), Outcome::RtcpForwarded);
    assert_eq!(scene.send(0, Rtcp, &[RECEIVER_REPORT, DESCRIPTION].concat()), Outcome::RtcpAbsorbed);
    assert_eq!(scene.send(1, Rtcp, SENDER_REPORT), Outcome::RtcpAbsorbed);
    assert_eq!(scene.send(0, Rtcp, &SENDER_REPORT[..24]), Outcome::BadRtcp);
    assert_eq!((scene.heard(0, Rtcp), scene.heard(1, Rtcp)), (vec![], vec![[SENDER_REPORT, DESCRIPTION].concat()]));
}

#[test]
fn legs_leave_in_any_order_and_nothing_is_left() {
    for seed in 0..20 {
        let mut scene = Scene::call(&[ALIGNED; 6]);
        let mut legs: Vec<u16> = (0..6).collect();
        fastrand::Rng::with_seed(seed).shuffle(&mut legs);
        while let Some(talker) = legs.pop() {
            scene.gate(talker, true);
            scene.send(talker, Rtp, &speech(talker));
            assert!((0..6).all(|leg| scene.sequences(leg).len() == usize::from(legs.contains(&leg))));
            scene.close(talker);
            assert_eq!(scene.send(talker, Rtp, &speech(talker)), Outcome::PortClosed);
        }
        assert_eq!(scene.path.occupancy(), Occupancy::default());
    }
}

#[test]
fn commands_that_name_nothing_are_counted() {
    let mut scene = Scene::call(&[ALIGNED]);
    scene.apply(Command::OpenLeg { leg: LegId(ports().legs()), config: config(0, ALIGNED) });
    scene.apply(Command::Attach { leg: LegId(0), call: CallId(MAX_LEGS), catch_up: true });
    scene.apply(Command::Buffer { call: CallId(u16::MAX), on: true });
    scene.gate(1, true);
    scene.close(u16::MAX);
    scene.wait(Duration::from_secs(1));
    assert_eq!(scene.path.counters().tally(Tally::CommandIgnored), 5);
    assert_eq!(scene.path.occupancy(), Occupancy { legs: 1, calls: 1, buffers: 0 });
}
