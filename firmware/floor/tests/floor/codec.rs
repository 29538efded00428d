//! The codec against bytes written out from TS 24.380 clause 8, and against junk.

use fastrand::Rng;
use floor::Mode;
use wire::floor::*;

use crate::scene::{Scene, user};

pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

/// An MCPT packet with SSRC 1 around fields given in hex.
pub(crate) fn packet(subtype: u8, fields: &str) -> Vec<u8> {
    let fields = hex(fields);
    let words = (2 + fields.len() as u16 / 4).to_be_bytes();
    [&[0x80 | subtype, 204], &words[..], &[0, 0, 0, 1], b"MCPT", &fields].concat()
}

const RECEIVER_REPORT_AND_SDES: &str = "80c90001 00000001  81ca0002 00000001 01016100";

/// A message with every field of table 8.2.3.1-2.
fn everything(kind: Kind) -> Message {
    let mut long = LongFields::new();
    for field in [Text::FunctionalAlias, Text::RejectPhrase, Text::GrantedParty, Text::UserId, Text::QueuedUserId] {
        long.set_text(field, &format!("sip:{field:?}@x")).unwrap();
    }
    for field in [List::GrantedUsers, List::FunctionalAliases, List::QueuedUsers] {
        long.set_list(field, ["sip:a@x", "sip:bb@x"]).unwrap();
    }
    long.set_ssrcs([1, 2]).unwrap();
    long.set_locations([Location::NOT_PROVIDED, Location::read(&[7, 1, 2]).unwrap()]).unwrap();
    long.set_track_info(TrackInfo { queueing: true, participant_type: "chief", references: &[[1; 4], [2; 4]] })
        .unwrap();
    Message {
        kind,
        ack_required: kind.can_be_acknowledged(),
        ssrc: 1,
        priority: Some(2),
        duration: Some(3),
        reject_cause: Some(4),
        queue_info: Some(QueueInfo { position: 5, priority: 6 }),
        may_request: Some(true),
        queue_size: Some(7),
        sequence: Some(8),
        source: Some(Source::NonControllingFunction),
        acknowledged: Some(Kind::Deny),
        indicator: Some(Indicator::SYSTEM | Indicator::TEMPORARY_GROUP),
        audio_ssrc: Some(9),
        location: Location::read(&[1, 1, 2, 3, 4, 5, 6, 7]),
        purpose: Some(Purpose::CancelRequest),
        cancel_result: Some(CancelResult::Unknown),
        media_flow: Some(MediaFlow::Resume),
        long,
    }
}

#[test]
fn every_field_of_every_message_survives_a_round_trip() {
    let kinds: Vec<_> = (0..16).filter_map(Kind::from_code).collect();
    assert_eq!(kinds.len(), 13);
    for message in kinds.into_iter().map(everything) {
        assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
}

#[test]
fn the_newest_fields_are_laid_out_as_the_clause_draws_them() {
    let mut result = Message {
        ack_required: true,
        purpose: Some(Purpose::CancelResult),
        cancel_result: Some(CancelResult::SomeNotRemoved),
        ..Message::new(Kind::QueuedFloorRequests, 1)
    };
    result.long.set_list(List::QueuedUsers, ["a:b", "c:d"]).unwrap();
    assert_eq!(result.encode()[..], packet(0b11110, "1609 02 03613a62 03633a64 00  15020001  17020004"));

    let mut taken = Message::new(Kind::Taken, 1);
    taken.long.set_ssrcs([7, 8]).unwrap();
    taken.long.set_locations([Location::NOT_PROVIDED, Location::read(&[4, 1, 2]).unwrap()]).unwrap();
    assert_eq!(taken.encode()[..], packet(0b00010, "100a 02 00 00000007 00000008  1405 02 00 040102 00"));

    let resume = Message { media_flow: Some(MediaFlow::Resume), ..Message::new(Kind::UnicastMediaFlowControl, 1) };
    assert_eq!(resume.encode()[..], packet(0b01011, "18028000"));
}

#[test]
fn unknown_and_malformed_fields_and_padding_are_skipped() {
    let expected = Message { priority: Some(7), ..Message::new(Kind::Request, 1) };
    for fields in [
        "63030102 03000000  00020700",
        "c00005 0002090000  00020700",
        "0d010000  0602fffe  00020700",
        "00020700  00000000",
        "00020700  00020900",
        "00020700  06ff6162",
    ] {
        assert_eq!(Message::decode(&packet(0, fields)).as_ref(), Ok(&expected), "{fields}");
    }
    let rtcp_padding = packet(0x20, "00020700  0d020004");
    assert_eq!(Message::decode(&rtcp_padding), Ok(expected));
}

#[test]
fn track_info_is_read_whether_or_not_its_length_counts_the_inner_padding() {
    for len in ["0a", "07"] {
        let message = Message::decode(&packet(0, &format!("0b{len}0101 61000000 00000009"))).unwrap();
        let track = TrackInfo { queueing: true, participant_type: "a", references: &[[0, 0, 0, 9]] };
        assert_eq!(message.long.track_info(), Some(track));
    }
}

#[test]
fn floor_messages_are_found_in_compound_rtcp() {
    let datagram = [hex(RECEIVER_REPORT_AND_SDES), packet(7, ""), packet(4, ""), packet(0, "")].concat();
    assert_eq!(Message::decode(&datagram), Ok(Message::new(Kind::Release, 1)));
    let kinds: Vec<_> = Message::decode_all(&datagram).map(|result| result.map(|message| message.kind)).collect();
    assert_eq!(kinds, [Err(DecodeError::UnknownSubtype(7)), Ok(Kind::Release), Ok(Kind::Request)]);
}

#[test]
fn what_is_no_floor_message_gets_an_error_that_says_why() {
    let long_text = |id| format!("{id}fe{}", "61".repeat(254));
    for (datagram, error) in [
        (hex(RECEIVER_REPORT_AND_SDES), DecodeError::OtherRtcp),
        (hex("80cc0002 00000001 4d435043"), DecodeError::OtherRtcp),
        (Vec::new(), DecodeError::Truncated),
        (packet(0, "00020700")[..15].to_vec(), DecodeError::Truncated),
        (hex("80600001 00000000 00000001"), DecodeError::NotRtcp),
        (packet(0b10000, ""), DecodeError::UnknownSubtype(16)),
        (packet(14, "15020000 16030205 61000000"), DecodeError::BadQueuedUsers),
        (packet(2, &["04", "06", "09"].map(long_text).concat()), DecodeError::TooLong),
    ] {
        assert_eq!(Message::decode(&datagram), Err(error));
    }
}

#[test]
fn a_value_that_does_not_fit_leaves_the_message_as_it_was() {
    let mut long = everything(Kind::Taken).long;
    assert_eq!(long.set_text(Text::UserId, &"x".repeat(256)), Err(TooLong));
    assert_eq!(long.set_text(Text::RejectPhrase, &"x".repeat(254)), Err(TooLong));
    assert_eq!(long.set_list(List::QueuedUsers, [""; 255]), Err(TooLong));
    assert_eq!(long.set_ssrcs(0..64), Err(TooLong));
    assert_eq!(long, everything(Kind::Taken).long);

    long.set_text(Text::UserId, &"x".repeat(255)).unwrap();
    let fullest = (0..255).rev().find(|&len| long.set_text(Text::GrantedParty, &"x".repeat(len)).is_ok());
    assert!(fullest.is_some_and(|len| len < 254));
    let message = Message { long, ..everything(Kind::Taken) };
    assert_eq!(Message::decode(&message.encode()), Ok(message));
}

#[test]
fn junk_panics_neither_the_codec_nor_the_server() {
    let mut rng = Rng::with_seed(24_380);
    let mut scene = Scene::taken(Mode::MultiTalker { max_talkers: 2 });
    let seed = everything(Kind::Request).encode();
    let mut decoded = 0;
    for _ in 0..10_000 {
        let mut datagram = seed.to_vec();
        datagram[0] = 0x80 | rng.u8(..0x40);
        datagram.truncate(4 * rng.usize(3..=seed.len() / 4));
        datagram[3] = (datagram.len() / 4 - 1) as u8;
        for _ in 0..rng.usize(..12) {
            let index = rng.usize(..datagram.len());
            datagram[index] = if rng.bool() { rng.u8(..) } else { rng.u8(..26) };
        }
        _ = Message::decode(&datagram[..rng.usize(..datagram.len())]);
        let Ok(message) = Message::decode(&datagram) else { continue };
        assert_eq!(Message::decode(&message.encode()).as_ref(), Ok(&message));
        decoded += 1;

        let from = floor::ParticipantId(rng.u16(..4));
        scene.change(from, |participant| {
            participant.may_cancel_queued = rng.bool();
            participant.mcptt_id = user(from).repeat(rng.usize(..14));
        });
        scene.send(from, &message);
        scene.wait(rng.u64(..200));
        scene.forget();
    }
    assert!(decoded > 1000, "only {decoded} packets got past the header");
}
