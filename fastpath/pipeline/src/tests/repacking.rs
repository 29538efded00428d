use contract::Stream::Rtp;
use contract::{Command, LegId, Terms};
use wire::amr::Packing;

use super::scene::*;
use crate::{Outcome, Tally};

/// The bits of each frame type, from its bit rate over 20 ms, then SID.
pub(super) fn frame_bits(kind: u8) -> usize {
    let rates = [6600, 8850, 12_650, 14_250, 15_850, 18_250, 19_850, 23_050, 23_850, 2000];
    rates.get(usize::from(kind)).map_or(0, |rate| rate / 50)
}

/// A payload of random frames of these types, octet-aligned and bandwidth-efficient. It is built as text.
pub(super) fn both_packings(kinds: &[u8], random: &mut fastrand::Rng) -> [Vec<u8>; 2] {
    let mut fields = vec![format!("{:04b}", 15)];
    for (index, kind) in kinds.iter().enumerate() {
        fields.push(format!("{}{kind:04b}{}", u8::from(index + 1 < kinds.len()), u8::from(random.bool())));
    }
    fields.extend(kinds.iter().map(|&kind| (0..frame_bits(kind)).map(|_| random.digit(2)).collect()));
    let octets = |bits: &String| -> Vec<u8> {
        let octet = |bits| u8::from_str_radix(&format!("{:0<8}", std::str::from_utf8(bits).unwrap()), 2).unwrap();
        bits.as_bytes().chunks(8).map(octet).collect()
    };
    [fields.iter().flat_map(octets).collect(), octets(&fields.concat())]
}

#[test]
fn speech_bits_are_exact_in_both_directions_for_every_mix_of_frames() {
    let mut scene = Scene::call(&[ALIGNED, EFFICIENT, ALIGNED, EFFICIENT]);
    (0..2).for_each(|leg| scene.gate(leg, true));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let kinds: Vec<u8> =
            (0..random.u8(1..=12)).map(|_| random.choice([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 14, 15]).unwrap()).collect();
        let [aligned, efficient] = both_packings(&kinds, &mut random);
        let packets = [rtp(96, 1, &aligned), rtp(114, 1, &efficient)];
        for (talker, packet) in (0..).zip(&packets) {
            scene.send(talker, Rtp, packet);
            assert_eq!([scene.heard(2, Rtp), scene.heard(3, Rtp)].concat(), packets, "{kinds:?}");
        }
    }
}

#[test]
fn repacking_keeps_contributors_and_extensions_and_drops_padding() {
    let mut scene = Scene::call(&[ALIGNED, EFFICIENT]);
    scene.gate(0, true);
    let [aligned, efficient] = both_packings(&[2], &mut fastrand::Rng::with_seed(2));
    let packet = |first: u8, payload_type, payload: &[u8], padding: &[u8]| {
        [&[first][..], &rtp(payload_type, 1, b"csrc\xbe\xde\x00\x01more")[1..], payload, padding].concat()
    };
    scene.send(0, Rtp, &packet(0xb1, 96, &aligned, &[0, 0, 3]));
    assert_eq!(scene.heard(1, Rtp), [packet(0x91, 114, &efficient, &[])]);
}

#[test]
fn a_payload_that_cannot_be_repacked_is_counted_and_not_sent_on_in_the_wrong_packing() {
    let mut scene = Scene::call(&[ALIGNED, EFFICIENT]);
    scene.gate(0, true);
    let (reserved_type, endless_table, short_frame) = ([0xf0, 0x54], [0xf0, 0xfc], [0xf0, 0x44]);
    for payload in [reserved_type, endless_table, short_frame] {
        assert_eq!(scene.send(0, Rtp, &rtp(96, 1, &payload)), Outcome::NoListener);
    }
    assert_eq!(scene.path.counters().tally(Tally::RepackFailed), 3);
}

#[test]
fn each_agreed_payload_type_is_read_in_its_own_packing() {
    let mut scene = Scene::call(&[ALIGNED, EFFICIENT]);
    let sends = [(97, Packing::BandwidthEfficient), (35, Packing::OctetAligned), (97, Packing::OctetAligned)];
    let terms = Terms { sends: sends.into_iter().collect(), ..Terms::default() };
    scene.apply(Command::SetTerms { leg: LegId(0), terms });
    scene.gate(0, true);
    let [aligned, efficient] = both_packings(&[2], &mut fastrand::Rng::with_seed(3));
    for (payload_type, payload) in [(96, &aligned), (97, &efficient), (35, &aligned)] {
        scene.send(0, Rtp, &rtp(payload_type, 1, payload));
        assert_eq!(scene.heard(1, Rtp), [rtp(114, 1, &efficient)]);
    }
    assert_eq!(scene.send(0, Rtp, &rtp(99, 1, &aligned)), Outcome::WrongPayloadType);
}

fn limit(scene: &mut Scene, leg: u16, frames: u8) {
    scene.apply(Command::SetTerms { leg: LegId(leg), terms: Terms { max_frames: Some(frames), ..Terms::default() } });
}

/// The payloads of these frames, each alone and then all in one, in both packings.
fn apart_and_together(kinds: &[u8], random: &mut fastrand::Rng) -> (Vec<[Vec<u8>; 2]>, [Vec<u8>; 2]) {
    let apart: Vec<_> = kinds.iter().map(|&kind| both_packings(&[kind], random)).collect();
    let entry = |(index, [aligned, _]): (usize, &[Vec<u8>; 2])| aligned[1] | u8::from(index + 1 < kinds.len()) << 7;
    let speech = apart.iter().flat_map(|[aligned, _]| aligned[2..].to_vec());
    let aligned: Vec<u8> = [0xf0].into_iter().chain(apart.iter().enumerate().map(entry)).chain(speech).collect();
    let mut efficient = vec![0; aligned.len()];
    let length = wire::amr::repack(&aligned, Packing::OctetAligned, &mut efficient).unwrap();
    efficient.truncate(length);
    (apart, [aligned, efficient])
}

#[test]
fn a_listener_that_takes_short_packets_gets_each_frame_alone_and_in_sequence() {
    for (talker, payload_type) in [(0, 96), (1, 114)] {
        let mut scene = Scene::call(&[[ALIGNED, EFFICIENT][talker], ALIGNED, EFFICIENT, ALIGNED]);
        [(1, 1), (2, 1), (3, 12)].into_iter().for_each(|(leg, frames)| limit(&mut scene, leg, frames));
        scene.gate(0, true);
        let (mut random, mut next) = (fastrand::Rng::with_seed(4), 65_500u16);
        for sequence in (0..200).map(|count| 65_500u16.wrapping_add(count)) {
            let kinds: Vec<u8> = (0..random.u8(1..=12)).map(|_| random.choice([0, 1, 2, 8, 9, 15]).unwrap()).collect();
            let (apart, together) = apart_and_together(&kinds, &mut random);
            scene.send(0, Rtp, &rtp(0x80 | payload_type, sequence, &together[talker]));
            for (leg, packing, payload_type) in [(1, 0, 96), (2, 1, 114)] {
                let expected = (0..).zip(&apart).map(|(index, frame): (u16, _)| {
                    let marker = u8::from(index == 0) << 7;
                    let mut packet = rtp(marker | payload_type, next.wrapping_add(index), &frame[packing]);
                    packet[4..8]
                        .copy_from_slice(&(u32::from_be_bytes(*b"time") + 320 * u32::from(index)).to_be_bytes());
                    packet
                });
                assert_eq!(scene.heard(leg, Rtp), expected.collect::<Vec<_>>(), "{kinds:?}");
            }
            assert_eq!(scene.heard(3, Rtp), [rtp(0x80 | 96, sequence, &together[0])]);
            next = next.wrapping_add(kinds.len() as u16);
        }
    }
}

#[test]
fn split_packets_keep_their_places_when_lost_late_repeated_or_buffered() {
    let mut scene = Scene::call(&[ALIGNED, ALIGNED]);
    limit(&mut scene, 1, 1);
    scene.apply(Command::Buffer { call: CALL, on: true });
    scene.gate(0, true);
    let [two_frames, _] = both_packings(&[2, 2], &mut fastrand::Rng::with_seed(5));
    for sequence in [10, 12, 11, 12, 14] {
        scene.send(0, Rtp, &rtp(96, sequence, &two_frames));
    }
    scene.join(2, EFFICIENT, true);
    limit(&mut scene, 2, 1);
    scene.wait(FRAME_TIME);
    for leg in [1, 2] {
        assert_eq!(scene.sequences(leg), [10, 11, 14, 15, 12, 13, 14, 15, 18, 19]);
    }
}
