//! Floor control, call control and RTCP on legs that have keys.

use std::net::SocketAddr;

use contract::{Command, ControlKeys, Event, FIRST_GATEWAY_INDEX, LegId, Place, Stream, Terms};
use wire::call_control::{Kind, Message};

use super::keys::*;
use super::scene::*;
use crate::Outcome::{self, *};
use crate::Tally;

/// Leg 0 has key 1, and leg 1 is plain.
fn protected_call() -> Scene {
    let mut scene = Scene::call(&[ALIGNED, ALIGNED]);
    scene.apply(control_keys(0, 1, None));
    scene
}

fn press(key: u8, index: u32) -> Vec<u8> {
    sealed_control(key, index, FLOOR_REQUEST)
}

fn press_as(ssrc: u32, index: u32) -> Vec<u8> {
    sealed_control(1, index, &[&FLOOR_REQUEST[..4], &ssrc.to_be_bytes(), &FLOOR_REQUEST[8..]].concat())
}

fn other_port(leg: u16) -> SocketAddr {
    SocketAddr::new(handset(leg, Stream::Floor).ip(), 5555)
}

impl Scene {
    fn floor(&mut self, leg: u16, packet: &[u8]) -> Outcome {
        self.send(leg, Stream::Floor, packet)
    }

    fn floor_goes_to(&mut self, leg: u16) -> SocketAddr {
        self.apply(Command::SendFloor { leg: LegId(leg), packet: b"any".into() });
        self.path.poll_datagram().unwrap().to
    }
}

#[test]
fn a_sealed_press_and_a_sealed_acknowledge_reach_the_core() {
    let mut scene = protected_call();
    let acknowledge = Message { reason_code: Some(0), ..Message::new(Kind::Acknowledge, 7) }.encode().unwrap();
    assert_eq!([press(1, 0), sealed_control(1, 1, &acknowledge)].map(|it| scene.floor(0, &it)), [FloorToCore; 2]);

    let events = scene.events();
    assert!(matches!(&events[0], Event::Floor { message, .. } if message.priority == Some(5)));
    let verified = |index| Event::Verified { leg: LegId(0), place: Place::new(client_key(1).id(), 7, index) };
    assert_eq!(events[1..], [verified(0), Event::CallControl { leg: LegId(0), reason: Some(0) }, verified(1)]);
}

#[test]
fn a_plain_forged_replayed_or_reflected_press_does_nothing_and_is_counted() {
    let mut scene = protected_call();
    scene.floor(0, &press(1, 500));
    scene.events();
    scene.apply(Command::Watch { leg: LegId(0) });
    let mut forged = press(1, 501);
    forged[14] ^= 1;
    for (packet, cause) in [
        (FLOOR_REQUEST.to_vec(), Tally::FloorUnprotected),
        (FLOOR_REQUEST.repeat(3), Tally::FloorUnprotected),
        (press(2, 501), Tally::FloorUnknownKey),
        (forged, Tally::FloorForged),
        (press(1, 500), Tally::FloorReplayed),
        (press(1, 3), Tally::FloorReplayed),
        (press(1, FIRST_GATEWAY_INDEX + 9), Tally::FloorReplayed),
    ] {
        let before = scene.tally(cause);
        for from in [handset(0, Stream::Floor), other_port(0)].repeat(200) {
            assert_eq!(scene.send_from(from, 0, Stream::Floor, &packet), BadFloor, "{cause:?}");
        }
        assert_eq!(scene.tally(cause) - before, 400, "{cause:?}");
    }
    assert_eq!((scene.events(), scene.floor_goes_to(0)), (vec![], handset(0, Stream::Floor)));
    assert!((501..750).all(|index| scene.floor(0, &press(1, index)) == FloorToCore), "the allowance is whole");
}

#[test]
fn only_a_packet_that_verified_moves_floor_control_or_rtcp() {
    let mut scene = protected_call();
    scene.apply(Command::SetTerms { leg: LegId(0), terms: Terms { without_ice: true, ..Terms::default() } });
    let stun = |kind: u8| [&[0, kind, 0, 0, 0x21, 0x12, 0xa4, 0x42][..], &[0; 12]].concat();
    for stream in [Stream::Floor, Stream::Rtcp] {
        for keep_alive in [vec![], stun(0x01), stun(0x11)] {
            assert_eq!(scene.send_from(other_port(0), 0, stream, &keep_alive), WrongSource);
            assert_eq!(scene.send(0, stream, &keep_alive), MediaKeepAlive);
        }
    }
    assert_eq!(scene.send_from(other_port(0), 0, Stream::Rtcp, RECEIVER_REPORT), BadRtcp);
    assert_eq!(scene.floor_goes_to(0), handset(0, Stream::Floor));

    assert_eq!(scene.send_from(other_port(0), 0, Stream::Floor, &sealed_control(1, 0, RECEIVER_REPORT)), RtcpAbsorbed);
    assert_eq!(scene.floor_goes_to(0), other_port(0));
}

#[test]
fn a_copy_from_another_host_does_not_spoil_the_press_that_it_overtakes() {
    let mut scene = protected_call();
    assert_eq!(scene.send_from(handset(9, Stream::Floor), 0, Stream::Floor, &press(1, 0)), WrongSource);
    assert_eq!(scene.floor(0, &press(1, 0)), FloorToCore);
}

#[test]
fn a_press_counts_once_under_its_key_on_any_leg_and_in_any_later_call() {
    let mut scene = protected_call();
    scene.apply(control_keys(1, 1, None));
    assert_eq!([0, 1].map(|leg| scene.floor(leg, &press(1, 4))), [FloorToCore, BadFloor]);
    assert_eq!([1, 0].map(|leg| scene.floor(leg, &press(1, 3))), [FloorToCore, BadFloor]);
    for call in 0..200 {
        [0, 1].into_iter().for_each(|leg| scene.close(leg));
        scene.apply(control_keys(0, 1, None));
        scene.join(0, ALIGNED, false);
        assert_eq!(scene.floor(0, &press_as(1000 + call, 0)), FloorToCore);
    }
    assert_eq!([press(1, 4), press_as(1000, 0)].map(|old| scene.floor(0, &old)), [BadFloor; 2]);
}

#[test]
fn a_handset_that_uses_its_legs_own_ssrc_cannot_have_a_press_diverted_there() {
    let mut scene = protected_call();
    scene.apply(control_keys(1, 1, None));
    scene.apply(Command::SetTerms { leg: LegId(0), terms: Terms { floor_ssrcs: Some([50, 51]), ..Terms::default() } });
    assert_eq!(scene.floor(0, &press_as(50, 0)), FloorToCore);
    assert_eq!([0, 1].map(|leg| scene.floor(leg, &press_as(60, 1))), [BadFloor, FloorToCore]);
    let acknowledge = Message::new(Kind::Acknowledge, 61).encode().unwrap();
    assert_eq!(scene.floor(0, &sealed_control(1, 2, &acknowledge)), FloorToCore);
}

#[test]
fn a_press_for_a_lost_call_does_not_take_a_new_call_on_the_same_port() {
    let mut scene = protected_call();
    scene.apply(Command::SetTerms { leg: LegId(0), terms: Terms { floor_ssrcs: Some([50, 51]), ..Terms::default() } });
    assert_eq!(scene.send_from(other_port(0), 0, Stream::Floor, &press_as(60, 0)), WrongSource);
    assert_eq!(scene.floor_goes_to(0), handset(0, Stream::Floor));
    assert_eq!(scene.send_from(other_port(0), 0, Stream::Floor, &press_as(50, 1)), FloorToCore);
    assert_eq!(scene.floor_goes_to(0), other_port(0));
}

#[test]
fn a_plain_leg_follows_a_nat_under_an_ssrc_that_was_agreed_since_its_last_press() {
    let mut scene = protected_call();
    let plain_press = |ssrc: u32| [&FLOOR_REQUEST[..4], &ssrc.to_be_bytes(), &FLOOR_REQUEST[8..]].concat();
    assert_eq!(scene.floor(1, &plain_press(40)), FloorToCore);
    scene.apply(Command::SetTerms { leg: LegId(1), terms: Terms { floor_ssrcs: Some([50, 51]), ..Terms::default() } });
    let outcomes = [60, 50].map(|ssrc| scene.send_from(other_port(1), 1, Stream::Floor, &plain_press(ssrc)));
    assert_eq!((outcomes, scene.floor_goes_to(1)), ([WrongSource, FloorToCore], other_port(1)));
}

#[test]
fn reports_that_are_counted_apart_do_not_make_a_press_look_old() {
    let mut scene = protected_call();
    assert_eq!(
        [0, 900, 900].map(|it| scene.send(0, Stream::Rtcp, &sealed_control(1, it, RECEIVER_REPORT))),
        [RtcpAbsorbed, RtcpAbsorbed, BadRtcp]
    );
    assert_eq!(scene.floor(0, &press(1, 0)), FloorToCore);
}

#[test]
fn what_an_earlier_run_heard_is_refused() {
    let mut scene = protected_call();
    scene.apply(Command::RefuseThrough { leg: LegId(0), place: Place::new(client_key(1).id(), 7, 200) });
    assert!((0..=200).all(|index| scene.floor(0, &press(1, index)) == BadFloor));
    assert_eq!(scene.floor(0, &press(1, 201)), FloorToCore);
}

#[test]
fn a_server_may_use_high_indexes_but_not_the_gateways_own_ssrc_of_any_leg() {
    let mut scene = Scene::call(&[ALIGNED, ALIGNED]);
    for leg in [0, 1] {
        let keys = Some(ControlKeys::new(&client_key(1), None));
        scene.apply(Command::SetControlKeys { leg: LegId(leg), keys, own_ssrc: 40 + u32::from(leg), is_server: true });
    }
    let outcomes = [40, 41, 42].map(|ssrc| scene.floor(0, &press_as(ssrc, FIRST_GATEWAY_INDEX + 5)));
    assert_eq!(outcomes, [BadFloor, BadFloor, FloorToCore]);
}

#[test]
fn two_keys_count_during_a_renewal_and_none_after_the_leg_has_closed() {
    let mut scene = protected_call();
    scene.apply(control_keys(0, 2, Some(1)));
    assert_eq!([1, 2, 3].map(|key| scene.floor(0, &press(key, 0))), [FloorToCore, FloorToCore, BadFloor]);
    scene.apply(control_keys(0, 2, None));
    scene.join(0, EFFICIENT, false);
    assert_eq!([1, 2].map(|key| scene.floor(0, &press(key, 1))), [BadFloor, FloorToCore]);

    scene.close(0);
    scene.join(0, ALIGNED, false);
    assert_eq!(scene.floor(0, FLOOR_REQUEST), FloorToCore);
}

#[test]
fn rtcp_neither_leaves_nor_reaches_a_protected_leg() {
    let mut scene = protected_call();
    [0, 1].into_iter().for_each(|leg| scene.gate(leg, true));
    assert_eq!(scene.send(0, Stream::Rtcp, &sealed_control(1, 0, SENDER_REPORT)), RtcpAbsorbed);
    assert_eq!(scene.send(0, Stream::Rtp, &sealed_control(1, 1, SENDER_REPORT)), RtcpAbsorbed);
    assert_eq!(scene.send(0, Stream::Rtp, SENDER_REPORT), BadRtcp);
    assert_eq!(scene.send(1, Stream::Rtcp, SENDER_REPORT), RtcpAbsorbed);
    assert_eq!(scene.path.poll_datagram(), None);
}

#[test]
fn commands_print_no_key() {
    let printed = format!("{:?} {:?}", control_keys(0, 0xa7, Some(0xa7)), voice_keys(0, ALIGNED, &[0xa7]));
    assert!(printed.contains("GroupKey { id: 16777383, .. }") && printed.contains("session: .., id: 536871079"));
    assert!(!printed.contains("167,"), "{printed}");
}
