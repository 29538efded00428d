use std::net::SocketAddr;
use std::time::Duration;

use contract::Stream::{self, Floor, Rtcp, Rtp};
use contract::{Command, Event, LegConfig, LegId, Terms};

use super::scene::*;
use crate::{Outcome, Tally};

fn nat(port: u16) -> SocketAddr {
    ([203, 0, 113, 1], port).into()
}

fn behind_nat() -> LegConfig {
    LegConfig { signalling: nat(0).ip(), ..config(0, ALIGNED) }
}

fn scene_with(config: LegConfig) -> Scene {
    let mut scene = Scene::call(&[ALIGNED; 2]);
    scene.apply(Command::OpenLeg { leg: LegId(0), config });
    scene
}

fn floor_destination(scene: &mut Scene) -> SocketAddr {
    scene.apply(Command::SendFloor { leg: LegId(0), packet: FLOOR_REQUEST.into() });
    scene.path.poll_datagram().unwrap().to
}

#[test]
fn a_receiver_report_teaches_the_floor_address_and_is_no_floor_message() {
    let mut scene = scene_with(behind_nat());
    assert_eq!(floor_destination(&mut scene), handset(0, Floor));
    assert_eq!(scene.send_from(nat(7), 0, Floor, &[RECEIVER_REPORT, DESCRIPTION].concat()), Outcome::RtcpAbsorbed);
    assert_eq!((floor_destination(&mut scene), scene.events()), (nat(7), vec![]));
}

#[test]
fn each_stream_learns_for_itself() {
    let mut scene = scene_with(behind_nat());
    scene.send_from(nat(8), 0, Rtp, &speech(1));
    scene.gate(1, true);
    scene.talk(1, 0..1);
    assert_eq!((scene.sent_to(nat(8)).len(), floor_destination(&mut scene)), (1, handset(0, Floor)));
}

#[test]
fn strangers_and_junk_teach_nothing() {
    let mut scene = scene_with(behind_nat());
    assert_eq!(scene.send_from(([203, 0, 113, 2], 7).into(), 0, Floor, FLOOR_REQUEST), Outcome::WrongSource);
    assert_eq!(scene.send_from(nat(7), 0, Floor, b"not RTCP at all"), Outcome::BadFloor);
    assert_eq!((floor_destination(&mut scene), scene.events()), (handset(0, Floor), vec![]));
}

const STUN_INDICATION: &[u8] = b"\x00\x11\x00\x00\x21\x12\xa4\x42twelve bytes";
const STUN_REQUEST: &[u8] = b"\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes";
const OTHERS_REPORT: &[u8] = b"\x80\xc9\x00\x01else";
const OTHERS_REQUEST: &[u8] = b"\x80\xcc\x00\x03elseMCPT\x00\x02\x05\x00";

/// Where leg 0 is sent a stream now.
fn destination(scene: &mut Scene, stream: Stream) -> SocketAddr {
    if stream == Floor {
        return floor_destination(scene);
    }
    scene.gate(1, true);
    while scene.path.poll_datagram().is_some() {}
    scene.send(1, stream, &if stream == Rtp { speech(1) } else { SENDER_REPORT.into() });
    scene.path.poll_datagram().unwrap().to
}

/// Everything that a handset may send on a stream.
fn packets(stream: Stream) -> Vec<Vec<u8>> {
    let own = match stream {
        Rtp => vec![speech(1), rtp(96, 1, b""), rtp(20, 1, b"x")],
        Rtcp => vec![],
        Floor => vec![FLOOR_REQUEST.into()],
    };
    own.into_iter().chain([RECEIVER_REPORT, b"", STUN_INDICATION, STUN_REQUEST].map(Vec::from)).collect()
}

/// Runs `test` for each stream and each pair of its packets, with an SDP that names an inner address and with one that
/// names `nat(7)`.
fn with_each_pair(test: impl Fn(&mut Scene, Stream, [&[u8]; 2])) {
    let outer = LegConfig { rtp: nat(7), rtcp: nat(7), floor: Some(nat(7)), ..behind_nat() };
    for (config, stream) in
        [behind_nat(), outer].into_iter().flat_map(|it| [Rtp, Rtcp, Floor].map(|stream| (it, stream)))
    {
        for (first, next) in
            packets(stream).iter().flat_map(|it| packets(stream).into_iter().map(move |next| (it, next)))
        {
            println!("{stream:?} at {}: {first:x?} and then {next:x?}", config.rtp);
            let mut scene = scene_with(config);
            scene.apply(Command::SetTerms { leg: LegId(0), terms: Terms { without_ice: true, ..Terms::default() } });
            scene.gate(0, true);
            test(&mut scene, stream, [first, &next]);
        }
    }
}

#[test]
fn any_packet_from_a_new_binding_moves_its_stream_at_once_and_a_late_one_does_not_move_it_back() {
    with_each_pair(|scene, stream, [first, next]| {
        for (packet, port, expected) in [(first, 7, 7), (next, 9, 9), (first, 7, 9), (next, 11, 11)] {
            scene.send_from(nat(port), 0, stream, packet);
            assert_eq!(destination(scene, stream), nat(expected));
            scene.wait(Duration::from_millis(100));
        }
        assert_eq!(scene.path.counters().tally(Tally::AddressMoved), 2);
    });
}

#[test]
fn a_watched_leg_in_no_call_reports_any_packet_once_even_from_a_new_binding() {
    with_each_pair(|scene, stream, [first, next]| {
        let heard = |scene: &mut Scene| scene.events().iter().filter(|it| matches!(it, Event::Heard { .. })).count();
        scene.apply(Command::Detach { leg: LegId(0) });
        scene.send_from(nat(7), 0, stream, next);
        for (packet, port) in [(first, 7), (next, 9)] {
            scene.apply(Command::Watch { leg: LegId(0) });
            scene.send_from(([203, 0, 113, 2], port).into(), 0, stream, packet);
            assert_eq!(heard(scene), 0);
            for expected in [1, 0] {
                scene.send_from(nat(port), 0, stream, packet);
                assert_eq!(heard(scene), expected);
            }
        }
    });
}

#[test]
fn a_press_on_a_leg_in_no_call_reaches_the_core() {
    let mut scene = scene_with(behind_nat());
    scene.apply(Command::Detach { leg: LegId(0) });
    scene.apply(Command::Watch { leg: LegId(0) });
    scene.send_from(nat(7), 0, Floor, FLOOR_REQUEST);
    assert!(matches!(scene.events()[..], [Event::Heard { .. }, Event::Floor { .. }]));
}

#[test]
fn an_ice_check_ends_a_watch_and_teaches_no_address() {
    let mut scene = scene_with(behind_nat());
    scene.apply(Command::Watch { leg: LegId(0) });
    scene.send_from(nat(7), 0, Floor, STUN_REQUEST);
    assert!(matches!(scene.events()[..], [Event::Heard { .. }, Event::Stun { .. }]));
    assert_eq!(floor_destination(&mut scene), handset(0, Floor));
}

#[test]
fn a_neighbours_ssrc_never_moves_a_stream() {
    let mut scene = scene_with(behind_nat());
    scene.send_from(nat(7), 0, Floor, FLOOR_REQUEST);
    for silence in [0, 60] {
        scene.wait(Duration::from_secs(silence));
        for packet in [OTHERS_REPORT, OTHERS_REQUEST] {
            assert_eq!(scene.send_from(nat(9), 0, Floor, packet), Outcome::WrongSource);
        }
    }
    assert_eq!(floor_destination(&mut scene), nat(7));
}

#[test]
fn a_new_ssrc_moves_a_stream_in_a_first_floor_message_and_in_granted_voice() {
    let mut scene = scene_with(behind_nat());
    scene.send_from(nat(7), 0, Floor, OTHERS_REPORT);
    assert_eq!(scene.send_from(nat(9), 0, Floor, FLOOR_REQUEST), Outcome::FloorToCore);

    scene.send_from(nat(8), 0, Rtp, &speech(1));
    let mut granted = speech(2);
    granted[8] = 0x55;
    assert_eq!(scene.send_from(nat(10), 0, Rtp, &granted), Outcome::WrongSource);
    scene.gate(0, true);
    assert_eq!(scene.send_from(nat(10), 0, Rtp, &granted), Outcome::VoiceForwarded);
}

#[test]
fn a_port_that_is_still_in_use_takes_its_stream_back_and_then_yields_only_to_its_own_ssrc() {
    let mut scene = scene_with(behind_nat());
    scene.send_from(nat(7), 0, Floor, FLOOR_REQUEST);
    scene.send_from(nat(9), 0, Floor, b"");
    for _ in 0..10 {
        scene.wait(Duration::from_secs(5));
        scene.send_from(nat(7), 0, Floor, b"");
        for port in [9, 10] {
            assert_eq!(scene.send_from(nat(port), 0, Floor, b""), Outcome::WrongSource);
        }
        assert_eq!(floor_destination(&mut scene), nat(7));
    }
    assert_eq!(scene.send_from(nat(11), 0, Floor, FLOOR_REQUEST), Outcome::FloorToCore);
    scene.wait(Duration::from_secs(15));
    scene.send_from(nat(12), 0, Floor, b"");
    assert_eq!(floor_destination(&mut scene), nat(12));
}

#[test]
fn the_declared_port_takes_a_stream_from_a_neighbour_that_was_first() {
    let mut scene = Scene::call(&[ALIGNED]);
    let neighbour = SocketAddr::new(handset(0, Floor).ip(), 9);
    scene.send_from(neighbour, 0, Floor, OTHERS_REQUEST);
    assert_eq!(scene.send(0, Floor, FLOOR_REQUEST), Outcome::FloorToCore);
    scene.wait(Duration::from_secs(3600));
    assert_eq!(scene.send_from(neighbour, 0, Floor, OTHERS_REQUEST), Outcome::WrongSource);
    assert_eq!(floor_destination(&mut scene), handset(0, Floor));
}

#[test]
fn the_port_that_a_new_offer_gave_up_never_draws_its_stream_back() {
    let moved = LegConfig { rtp: nat(9), rtcp: nat(9), floor: Some(nat(9)), ..behind_nat() };
    with_each_pair(|scene, stream, [first, late]| {
        scene.send_from(nat(7), 0, stream, first);
        scene.apply(Command::OpenLeg { leg: LegId(0), config: moved });
        for delay in [1, 60] {
            scene.wait(Duration::from_secs(delay));
            scene.send_from(nat(7), 0, stream, late);
            assert_eq!(destination(scene, stream), nat(9));
            scene.send_from(nat(9), 0, stream, first);
        }
    });
}

#[test]
fn a_port_that_goes_on_sending_after_a_new_offer_keeps_its_stream_only_if_it_is_a_nats() {
    for (declared, expected) in [(nat(7), nat(9)), (nat(5), nat(7))] {
        let mut scene = scene_with(LegConfig { floor: Some(declared), ..behind_nat() });
        scene.send_from(nat(7), 0, Floor, FLOOR_REQUEST);
        scene.apply(Command::OpenLeg { leg: LegId(0), config: LegConfig { floor: Some(nat(9)), ..behind_nat() } });
        scene.wait(Duration::from_secs(5));
        assert_eq!(scene.send_from(nat(7), 0, Floor, FLOOR_REQUEST), Outcome::FloorToCore);
        assert_eq!(floor_destination(&mut scene), expected);
    }
}

#[test]
fn a_new_inner_port_may_keep_its_outer_port_until_another_is_heard() {
    let mut scene = scene_with(behind_nat());
    scene.send_from(nat(7), 0, Floor, FLOOR_REQUEST);
    scene.apply(Command::OpenLeg { leg: LegId(0), config: LegConfig { floor: Some(handset(0, Rtp)), ..behind_nat() } });
    for (port, expected) in [(7, 7), (9, 9), (7, 9)] {
        scene.send_from(nat(port), 0, Floor, b"");
        assert_eq!(floor_destination(&mut scene), nat(expected));
    }
}

#[test]
fn a_new_offer_keeps_what_was_learned_unless_it_changes_the_address() {
    let mut scene = scene_with(behind_nat());
    scene.send_from(nat(7), 0, Floor, FLOOR_REQUEST);
    scene.apply(Command::OpenLeg { leg: LegId(0), config: LegConfig { listens: false, ..behind_nat() } });
    assert_eq!(floor_destination(&mut scene), nat(7));
    scene.apply(Command::OpenLeg { leg: LegId(0), config: LegConfig { floor: Some(nat(11)), ..behind_nat() } });
    assert_eq!(floor_destination(&mut scene), nat(11));
}

#[test]
fn nothing_is_sent_to_an_unspecified_address() {
    let mut scene = scene_with(LegConfig { floor: Some(([0; 4], 9).into()), ..behind_nat() });
    scene.apply(Command::SendFloor { leg: LegId(0), packet: FLOOR_REQUEST.into() });
    assert_eq!((scene.path.poll_datagram(), scene.path.counters().tally(Tally::NoRoute)), (None, 1));
}

#[test]
fn a_new_binding_moves_a_stream_at_once_again_when_the_second_sender_is_long_gone() {
    for (quiet, expected) in [(35, 7), (40, 11)] {
        let mut scene = scene_with(behind_nat());
        for port in [7, 9, 7] {
            scene.send_from(nat(port), 0, Rtp, b"");
            scene.wait(Duration::from_secs(5));
        }
        for _ in 1..quiet / 5 {
            scene.send_from(nat(7), 0, Rtp, b"");
            scene.wait(Duration::from_secs(5));
        }
        scene.send_from(nat(11), 0, Rtp, b"");
        assert_eq!(destination(&mut scene, Rtp), nat(expected), "after {quiet} s");
    }
}
