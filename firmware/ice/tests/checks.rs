//! The agent against the vectors of RFC 5769, a second STUN implementation, and junk.

use std::net::SocketAddr;

use bytecodec::{DecodeExt, EncodeExt};
use fastrand::Rng;
use ice::{Agent, Reply};
use stun_codec::rfc5245::attributes::*;
use stun_codec::rfc5389::attributes::*;
use stun_codec::rfc5389::methods::BINDING;
use stun_codec::rfc5780::attributes::ChangeRequest;
use stun_codec::{Message, MessageClass, MessageDecoder, MessageEncoder, TransactionId};

stun_codec::define_attribute_enums!(
    Any,
    AnyDecoder,
    AnyEncoder,
    [
        Username,
        MessageIntegrity,
        Fingerprint,
        ErrorCode,
        UnknownAttributes,
        ChangeRequest,
        Priority,
        UseCandidate,
        IceControlling
    ]
);

// RFC 5769 2.1.
const PASSWORD: &str = "VOkJxbRl1RmTxUk/WvJxBt";
const NAME: Option<&str> = Some("evtj:h6vY");
const SAMPLE: [u32; 27] = [
    0x00010058, 0x2112a442, 0xb7e7a701, 0xbc34d686, 0xfa87dfae, 0x80220010, 0x5354554e, 0x20746573, 0x7420636c,
    0x69656e74, 0x00240004, 0x6e0001ff, 0x80290008, 0x932ff9b1, 0x51263b36, 0x00060009, 0x6576746a, 0x3a683676,
    0x59202020, 0x00080014, 0x9aeaa70c, 0xbfd8cb56, 0x781ef2b5, 0xb2d3f249, 0xc1b571a2, 0x80280004, 0xe57a3bcf,
];

fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn transaction() -> TransactionId {
    TransactionId::new(bytes(&SAMPLE[2..5]).try_into().unwrap())
}

fn peer() -> SocketAddr {
    "192.0.2.1:32853".parse().unwrap()
}

fn answer(packet: &[u8]) -> Option<Reply> {
    Agent::new("evtj", PASSWORD).answer(packet, peer())
}

fn unsealed(class: MessageClass, name: Option<&str>, password: Option<&str>, more: &[Any]) -> Message<Any> {
    let mut message = Message::new(class, BINDING, transaction());
    name.into_iter().for_each(|name| message.add_attribute(Username::new(name.into()).unwrap()));
    more.iter().for_each(|attribute| message.add_attribute(attribute.clone()));
    if let Some(password) = password {
        message.add_attribute(MessageIntegrity::new_short_term_credential(&message, password).unwrap());
    }
    message
}

fn encode(message: Message<Any>) -> Vec<u8> {
    MessageEncoder::new().encode_into_bytes(message).unwrap()
}

fn seal(mut message: Message<Any>) -> Vec<u8> {
    message.add_attribute(Fingerprint::new(&message).unwrap());
    encode(message)
}

fn check(name: Option<&str>, password: Option<&str>, more: &[Any]) -> Vec<u8> {
    let usual: [Any; 2] = [Priority::new(7).into(), IceControlling::new(1).into()];
    seal(unsealed(MessageClass::Request, name, password, &[&usual, more].concat()))
}

/// Decoding verifies the FINGERPRINT.
fn read(reply: &Reply) -> Message<Any> {
    let message = MessageDecoder::<Any>::new().decode_from_bytes(&reply.packet).unwrap().unwrap();
    assert!(message.transaction_id() == transaction() && message.get_attribute::<Fingerprint>().is_some());
    message
}

/// The error code, whether the reply is signed, and whether it nominates.
fn gist(reply: &Reply) -> (Option<u16>, bool, bool) {
    let message = read(reply);
    let code = message.get_attribute::<ErrorCode>().map(ErrorCode::code);
    assert_eq!(message.class(), code.map_or(MessageClass::SuccessResponse, |_| MessageClass::ErrorResponse));
    let integrity = message.get_attribute::<MessageIntegrity>();
    let signed = integrity.map(|integrity| integrity.check_short_term_credential(PASSWORD).unwrap()).is_some();
    (code, signed, reply.nominated)
}

#[test]
fn a_check_is_told_its_address_as_rfc_5769_writes_it() {
    let v6 = "[2001:db8:1234:5678:11:2233:4455:6677]:32853".parse().unwrap();
    for (from, words) in [
        (peer(), &[0x00200008, 0x0001a147, 0xe112a643][..]),
        (v6, &[0x00200014, 0x0002a147, 0x0113a9fa, 0xa5d3f179, 0xbc25f4b5, 0xbed2b9d9]),
    ] {
        let reply = Agent::new("evtj", PASSWORD).answer(&check(NAME, Some(PASSWORD), &[]), from).unwrap();
        assert_eq!(gist(&reply), (None, true, false));
        assert!(reply.packet[20..].starts_with(&bytes(words)));
    }
}

#[test]
fn use_candidate_nominates_only_where_it_is_signed() {
    let reply = answer(&check(NAME, Some(PASSWORD), &[UseCandidate::new().into()])).unwrap();
    assert_eq!(gist(&reply), (None, true, true));

    let mut appended = unsealed(MessageClass::Request, NAME, Some(PASSWORD), &[]);
    appended.add_attribute(UseCandidate::new());
    assert_eq!(answer(&seal(appended)), None);
}

#[test]
fn the_sample_request_of_rfc_5769_is_authentic_and_in_the_wrong_role() {
    assert_eq!(gist(&answer(&bytes(&SAMPLE)).unwrap()), (Some(487), true, false));
}

#[test]
fn wrong_or_missing_credentials_get_an_unsigned_error() {
    for (name, password, code) in [
        (NAME, Some("another password"), 401),
        (Some("h6vY:evtj"), Some(PASSWORD), 401),
        (Some("evtjx:h6vY"), Some(PASSWORD), 401),
        (Some("evtj"), Some(PASSWORD), 401),
        (None, Some(PASSWORD), 400),
        (NAME, None, 400),
    ] {
        let request = check(name, password, &[UseCandidate::new().into()]);
        let reply = answer(&request).unwrap();
        assert_eq!(gist(&reply), (Some(code), false, false));
        assert!(reply.packet.len() <= request.len());
    }
}

#[test]
fn an_attribute_that_must_be_understood_gets_420() {
    let more = [ChangeRequest::new(true, true).into(), UseCandidate::new().into()];
    let reply = answer(&check(NAME, Some(PASSWORD), &more)).unwrap();
    assert_eq!(gist(&reply), (Some(420), true, false));
    assert_eq!(read(&reply).get_attribute::<UnknownAttributes>().unwrap().unknowns(), [3.into()]);
}

#[test]
fn what_is_no_check_or_would_amplify_gets_no_answer() {
    let good = check(NAME, Some(PASSWORD), &[]);
    for packet in [
        seal(unsealed(MessageClass::Request, None, None, &[])),
        encode(unsealed(MessageClass::Request, NAME, Some(PASSWORD), &[])),
        seal(unsealed(MessageClass::Indication, NAME, Some(PASSWORD), &[])),
        answer(&good).unwrap().packet,
        [&good[..], &[0; 4]].concat(),
    ] {
        assert_eq!(answer(&packet), None);
    }
    for index in 0..good.len() {
        let mut damaged = good.clone();
        damaged[index] ^= 1;
        assert_eq!((answer(&damaged), answer(&good[..index])), (None, None));
    }
}

/// The junk has a right length and FINGERPRINT, so that it gets past the first checks.
#[test]
fn junk_never_nominates_or_amplifies() {
    let (mut rng, mut answered) = (Rng::with_seed(8445), 0);
    for _ in 0..20_000 {
        let mut packet = bytes(&SAMPLE[..5]);
        if rng.bool() {
            packet.extend(bytes(&SAMPLE[15..19]));
        }
        for _ in 0..rng.usize(..5) {
            let kind = rng.choice([0x06, 0x08, 0x1c, 0x24, 0x25, 0x8028, 0x8029, 0x7777]).unwrap();
            let any = rng.u32(..40);
            let length = rng.choice([0, 4, 16, 20, 32, any]).unwrap();
            packet.extend(bytes(&[kind << 16 | length]));
            packet.extend((0..length.next_multiple_of(4)).map(|_| rng.u8(..)));
        }
        let length = packet.len() as u16 - 12;
        packet[2..4].copy_from_slice(&length.to_be_bytes());
        let fingerprint = stun_types::attribute::Fingerprint::compute(&[&packet]);
        packet.extend(bytes(&[0x80280004, u32::from_be_bytes(fingerprint) ^ 0x5354554e]));
        if let Some(reply) = answer(&packet) {
            assert!(matches!(gist(&reply), (Some(400 | 401), false, false)) && reply.packet.len() <= packet.len());
            answered += 1;
        }
    }
    assert!(answered > 2_000, "{answered}");
}

#[test]
fn debug_output_hides_the_password() {
    assert_eq!(format!("{:?}", Agent::new("evtj", PASSWORD)), r#"Agent { ufrag: "evtj", .. }"#);
}
