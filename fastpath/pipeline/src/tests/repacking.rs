use super::scene::*;
use crate::control::Stream::Rtp;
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
