//! Seeded damage to good packets, and commands in any order.

use std::time::Duration;

use contract::{CallId, Command, Format, LegId, Stream};
use fastrand::Rng;
use wire::checksum::Sum;
use wire::neighbour::Kind;

use super::lan::*;
use super::scene::*;
use crate::frames::Interface;
use crate::{Occupancy, Outcome};

fn damage(random: &mut Rng, good: &[u8]) -> Vec<u8> {
    let mut bytes = good.to_vec();
    for _ in 0..random.u8(..4) {
        let near_the_start = random.usize(..=bytes.len().min(80));
        match (random.u8(..6), bytes.get_mut(near_the_start)) {
            (0 | 1, Some(byte)) => *byte = random.u8(..),
            (2, Some(byte)) => *byte ^= 1 << random.u8(..8),
            (3, Some(byte)) => *byte = random.choice([0, 0xff, 44, 43, b'\n']).unwrap(),
            (4, _) => bytes.truncate(random.usize(..=bytes.len())),
            _ => bytes.extend((0..random.usize(..1600)).map(|_| random.u8(..))),
        }
    }
    bytes
}

fn datagrams() -> Vec<(Option<Stream>, Vec<u8>)> {
    let mut datagrams =
        vec![(None, sip("CANCEL sip:a@b SIP/2.0", "t: <sip:a@b>\r\n ;tag=1\r\ni: 1")), (None, invite(3500))];
    datagrams.push((None, b"\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes".into()));
    datagrams.push((Some(Stream::Floor), [RECEIVER_REPORT, FLOOR_REQUEST].concat()));
    datagrams.push((Some(Stream::Rtcp), [SENDER_REPORT, DESCRIPTION].concat()));
    datagrams
        .extend([speech(1), rtp(114, 1, &[0xff; 1400]), rtp(114, 1, &[0xf4; 61])].map(|rtp| (Some(Stream::Rtp), rtp)));
    datagrams
}

#[test]
fn damaged_datagrams_and_random_commands_never_panic_and_leave_nothing_behind() {
    let (mut random, datagrams) = (Rng::with_seed(4), datagrams());
    let mut scene = Scene::call(&[]);
    let rounds = 30_000;
    for _ in 0..rounds {
        let (leg, call) = (random.u16(..6), CallId(random.u16(..2)));
        let format = random.choice([ALIGNED, ALIGNED, EFFICIENT, Format::Protected]).unwrap();
        match random.u8(..24) {
            0 | 1 => scene.apply(Command::OpenLeg { leg: LegId(leg), config: config(leg, format) }),
            2 | 3 => scene.apply(Command::Attach { leg: LegId(leg), call, catch_up: random.bool() }),
            4 | 5 => scene.gate(leg, random.u8(..4) > 0),
            6 => scene.apply(Command::Buffer { call, on: random.u8(..4) > 0 }),
            7 => scene.close(leg),
            8 => scene.wait(Duration::from_millis(random.u64(..50))),
            _ => drop(scene.events()),
        }
        let (stream, good) = random.choice(&datagrams).unwrap();
        let to_port = stream.map_or(SIP_PORT, |stream| ports().port(LegId(leg), stream));
        scene.path.receive(scene.now, handset(leg, stream.unwrap_or(Stream::Rtp)), to_port, &damage(&mut random, good));
    }
    (0..6).for_each(|leg| scene.close(leg));
    (0..2).for_each(|call| scene.apply(Command::Buffer { call: CallId(call), on: false }));
    assert_eq!((scene.path.occupancy(), scene.path.next_deadline()), (Occupancy::default(), None));
    let counters = scene.path.counters();
    let reached =
        [Outcome::VoiceForwarded, Outcome::VoiceBuffered, Outcome::BadRtp, Outcome::BadFloor, Outcome::NotSip];
    assert!(counters.received() == rounds && reached.iter().all(|&end| counters.outcome(end) > 0), "{counters:?}");
}

#[test]
fn damaged_frames_never_panic() {
    for (seed, interface) in (0..).zip(every_interface()) {
        let (mut random, mut lan) = (Rng::with_seed(seed), Lan::new(Interface { fed_by_kernel: true, ..interface }));
        lan.join(7, ALIGNED);
        lan.join(8, EFFICIENT);
        let mut good = vec![lan.resolution(Kind::Query, 8, mac(8)), lan.resolution(Kind::Answer, 8, mac(8))];
        for (stream, payload) in datagrams() {
            good.extend(lan.frames_from(7, stream.map_or(SIP_PORT, |stream| ports().port(LegId(7), stream)), &payload));
        }
        let start = if interface.vlan.is_some() { 18 } else { 14 };
        let mut seen = [false; Outcome::ALL.len()];
        for _ in 0..10_000 {
            let good = random.choice(&good).unwrap();
            let mut frame = damage(&mut random, good);
            // With its checksum mended, a damaged IPv4 header gets past the first check.
            if let Some(header @ [0x45, ..]) = frame.get_mut(start..start + 20) {
                header[10..12].fill(0);
                let checksum = Sum::of(header).finish();
                header[10..12].copy_from_slice(&checksum);
            }
            seen[lan.deliver(&mut frame) as usize] = true;
            lan.wait(Duration::from_millis(1));
            drop((lan.sent(), lan.core.recv()));
        }
        let reached = [Outcome::VoiceForwarded, Outcome::BadFrame, Outcome::BadFragment, Outcome::FragmentOverlap];
        assert!(reached.iter().all(|&end| seen[end as usize]));
    }
}
