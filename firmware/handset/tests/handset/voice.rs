//! RFC 3550 and RFC 4867.

use handset::{Channel, Config, Event, Frame, Packing};
use wire::floor::{Kind, Message};

use crate::rig::{AUDIO, Rig, config, gateway};

/// A comfort noise frame: type 9, good, 40 bits.
const SID: [u8; 6] = [0x4c, 0xff, 0x00, 0xff, 0x00, 0xff];

fn number(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte))
}

#[test]
fn speech_waits_for_the_floor_and_then_goes_every_20_ms() {
    let (mut rig, _) = Rig::in_call(config());
    rig.handset.press(rig.now);
    rig.handset.speak(rig.now, (0..3).map(Frame::numbered));
    rig.wait(100);
    assert_eq!(rig.sent_to(AUDIO).len(), 0);
    rig.send_floor(Message { audio_ssrc: Some(42), ..Message::new(Kind::Granted, 1) });
    rig.wait(39);
    let [first, second] = rig.sent_to(AUDIO).try_into().unwrap();
    assert_eq!([first[1], second[1]], [0x80 | 101, 101]);
    let step =
        |later: &[u8], range: std::ops::Range<usize>| number(&later[range.clone()]).wrapping_sub(number(&first[range]));
    assert_eq!((step(&second, 2..4), step(&second, 4..8), number(&first[8..12])), (1, 320, 42));
    rig.wait(961);
    assert_eq!((rig.sent_to(AUDIO).len(), rig.events().pop()), (1, Some(Event::Spoken)));

    rig.handset.speak(rig.now, [Frame::numbered(3)]);
    let [later] = rig.sent_to(AUDIO).try_into().unwrap();
    assert_eq!((later[1], step(&later, 2..4), step(&later, 4..8)), (0x80 | 101, 3, 16_000));
}

#[test]
fn a_revoke_drops_the_speech_that_waits() {
    let mut rig = Rig::talking(config());
    rig.handset.speak(rig.now, (0..50).map(Frame::numbered));
    rig.send_kind(Kind::Revoke);
    rig.send_kind(Kind::Idle);
    rig.handset.press(rig.now);
    rig.send_kind(Kind::Granted);
    rig.wait(1000);
    assert_eq!((rig.handset.has_floor(), rig.sent_to(AUDIO).len()), (true, 1));
}

#[test]
fn a_frame_is_packed_and_unpacked_as_rfc_4867_lays_it_out() {
    for (packing, payload_type, payload) in [
        (Packing::OctetAligned, 100, [0xf0, 0x4c, 0xff, 0x00, 0xff, 0x00, 0xff]),
        // 1111 0 1001 1, then the 40 bits, then padding.
        (Packing::BandwidthEfficient, 101, [0xf4, 0xff, 0xc0, 0x3f, 0xc0, 0x3f, 0xc0]),
    ] {
        let (mut rig, _) = Rig::in_call(Config { packing, ..config() });
        rig.handset.send_frame(rig.now, &Frame::new(&SID).unwrap());
        let [packet] = rig.sent_to(AUDIO).try_into().unwrap();
        assert_eq!((packet[1] & 0x7f, &packet[12..]), (payload_type, &payload[..]));

        for length in 0..=packet.len() {
            rig.handset.handle_datagram(rig.now, Channel::Audio, gateway(AUDIO), &packet[..length]);
        }
        let [Event::Voice(voice)] = &rig.events()[..] else { panic!("only the whole packet is heard") };
        assert_eq!((voice.frame.as_bytes(), voice.payload_type), (&SID[..], payload_type));
        assert_eq!(voice.ssrc, number(&packet[8..12]));
    }
}

#[test]
fn each_frame_of_a_packet_is_heard() {
    let (mut rig, _) = Rig::in_call(Config { packing: Packing::OctetAligned, ..config() });
    let packet = [&[0x80, 100, 0, 1, 0, 0, 0, 0, 0, 0, 0, 9, 0xf0, 0xfc, 0x4c], &SID[1..]].concat();
    rig.handset.handle_datagram(rig.now, Channel::Audio, gateway(AUDIO), &packet);
    let [Event::Voice(nothing), Event::Voice(noise)] = &rig.events()[..] else { panic!("two frames are heard") };
    assert_eq!((nothing.frame.as_bytes(), noise.frame.as_bytes(), noise.timestamp), (&[0x7c][..], &SID[..], 320));
}

#[test]
fn a_last_word_that_the_bye_has_passed_is_heard() {
    let (mut rig, session) = Rig::in_call(Config { packing: Packing::OctetAligned, ..config() });
    let packet = [&[0x80, 100, 0, 1, 0, 0, 0, 0, 0, 0, 0, 9, 0xf0], &SID[..]].concat();
    rig.gateway.end(rig.now, session);
    assert_eq!(rig.events(), [Event::CallEnded]);
    for (wait, port, frames) in [(0, AUDIO, 1), (0, AUDIO + 4, 0), (1000, AUDIO, 0)] {
        rig.wait(wait);
        rig.handset.handle_datagram(rig.now, Channel::Audio, gateway(port), &packet);
        assert_eq!(rig.events().len(), frames);
    }
}
