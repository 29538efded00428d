use std::net::SocketAddr;
use std::time::Duration;

use super::scene::*;
use crate::control::Stream::{Floor, Rtp};
use crate::control::{Command, LegConfig, LegId};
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

#[test]
fn a_stream_moves_only_after_a_long_silence_and_with_its_own_ssrc() {
    let mut scene = scene_with(behind_nat());
    scene.send_from(nat(7), 0, Floor, FLOOR_REQUEST);
    scene.wait(Duration::from_secs(5));
    assert_eq!(scene.send_from(nat(9), 0, Floor, FLOOR_REQUEST), Outcome::WrongSource);
    scene.wait(Duration::from_secs(60));
    assert_eq!(scene.send_from(nat(9), 0, Floor, b"\x80\xc9\x00\x01else"), Outcome::WrongSource);
    assert_eq!(scene.send_from(nat(9), 0, Floor, b""), Outcome::WrongSource);
    assert_eq!(scene.send_from(nat(9), 0, Floor, FLOOR_REQUEST), Outcome::FloorToCore);
    assert_eq!((floor_destination(&mut scene), scene.path.counters().tally(Tally::AddressMoved)), (nat(9), 1));
}

#[test]
fn the_declared_port_takes_a_stream_back_and_never_loses_it() {
    let mut scene = Scene::call(&[ALIGNED]);
    let neighbour = SocketAddr::new(handset(0, Floor).ip(), 9);
    scene.send_from(neighbour, 0, Floor, FLOOR_REQUEST);
    assert_eq!(scene.send(0, Floor, FLOOR_REQUEST), Outcome::FloorToCore);
    scene.wait(Duration::from_secs(3600));
    assert_eq!(scene.send_from(neighbour, 0, Floor, FLOOR_REQUEST), Outcome::WrongSource);
    assert_eq!(floor_destination(&mut scene), handset(0, Floor));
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
