//! The call control codec against bytes written out from TS 24.380 8.3, and against junk.

use fastrand::Rng;
use wire::call_control::*;

use crate::codec::hex;

/// An MCPC packet with SSRC 1 around fields given in hex.
fn packet(subtype: u8, fields: &str) -> Vec<u8> {
    let mut packet = crate::codec::packet(subtype, fields);
    packet[8..12].copy_from_slice(b"MCPC");
    packet
}

const SESSION: Option<Session> = Some(Session { kind: SessionKind::Prearranged, uri: "sip:s" });
const CONNECT: Message = Message {
    ack_required: true,
    session: SESSION,
    group: Some("sip:g@x"),
    media_streams: Some(MediaStreams { audio: 1, control: 2 }),
    warning: Some("122 x"),
    answer_state: Some(AnswerState::Confirmed),
    inviter: Some("sip:ab"),
    pck_message: Some(&[0xaa, 0xbb]),
    ..Message::new(Kind::Connect, 1)
};

#[test]
fn every_field_has_the_bytes_of_its_table() {
    let connect = "01060373 69703a73  03077369 703a6740 78000000  00020102  02053132 32207800  04020001 \
                   05067369 703a6162  c00002aa bb000000";
    let cause = Some(ReasonCause::PrivateCallTooLong);
    for (message, bytes) in [
        (CONNECT, packet(0x10, connect)),
        (
            Message { session: SESSION, reason_cause: cause, ..Message::new(Kind::Disconnect, 1) },
            packet(1, "01060373 69703a73  07020008"),
        ),
        (Message { reason_code: Some(2), ..Message::new(Kind::Acknowledge, 1) }, packet(2, "06020002")),
    ] {
        assert_eq!(message.encode().unwrap()[..], bytes);
        assert_eq!(Message::decode(&bytes), Some(message));
    }
}

#[test]
fn unknown_subtypes_and_bad_fields_are_ignored() {
    for other in [packet(3, ""), packet(0x12, "06020000"), crate::codec::packet(2, "06020000")] {
        assert_eq!(Message::decode(&other), None);
    }
    let fields = "63010000  c1000100  06010000  0302ffff  04020007  06020063  06020000  05ff0000";
    let compound = [hex("80c90001 00000001"), packet(3, ""), packet(2, fields)].concat();
    let expected = Message { reason_code: Some(99), ..Message::new(Kind::Acknowledge, 1) };
    assert_eq!(Message::decode(&compound), Some(expected));
}

#[test]
fn a_value_that_does_not_fit_is_refused() {
    let text = "x".repeat(256);
    let (longest, key) = (Some(&text[..255]), [7; MAX_ENCODED_LEN]);
    let session = Some(Session { kind: SessionKind::Chat, uri: &text[..254] });
    let pck_message = Some(&key[..980]);
    let full = Message { session, group: longest, warning: longest, inviter: longest, pck_message, ..CONNECT };
    assert_eq!(Message::decode(&full.encode().unwrap()), Some(full));
    assert_eq!(Message { group: Some(&text), ..CONNECT }.encode(), Err(TooLong));
    assert_eq!(Message { pck_message: Some(&key), ..CONNECT }.encode(), Err(TooLong));
}

#[test]
fn whatever_decodes_from_damaged_packets_encodes_to_the_same() {
    let (mut rng, mut decoded) = (Rng::with_seed(8_3), 0);
    for _ in 0..20_000 {
        let mut bytes = CONNECT.encode().unwrap();
        for _ in 0..rng.usize(1..5) {
            let index = rng.usize(..bytes.len());
            bytes[index] = rng.u8(..) >> rng.u8(..8);
        }
        bytes.truncate(rng.usize(..4 * bytes.len()));
        if let Some(message) = Message::decode(&bytes) {
            assert_eq!(Message::decode(&message.encode().unwrap()), Some(message));
            decoded += 1;
        }
    }
    assert!(decoded > 5_000);
}
