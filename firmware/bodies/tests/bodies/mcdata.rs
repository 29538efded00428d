//! The binary messages of TS 24.282 15.

use bodies::Parts;
use bodies::mcdata::{Data, Disposition, Malformed, PAYLOAD, Payload, SignallingBody, Uuid, Wanted};

fn only_payload(bytes: &[u8]) -> Payload {
    match Data::parse(bytes) {
        Ok(Data::Plain(mut payloads)) if payloads.len() == 1 => payloads.remove(0),
        other => panic!("{other:?}"),
    }
}

#[test]
fn each_element_is_where_the_tables_put_it() {
    let (date, conversation, message) = ([1, 2, 3, 4, 5], [0xc0; 16], [0xd0; 16]);
    let start = [&date[..], &conversation, &message].concat();
    let reply =
        [&[1][..], &start, &[0x21], &[0xe0; 16], &[0x22, 7, 0x83, 0x7d, 0, 2, 1, b'x', 0x51, 0, 1, b'y']].concat();
    let Ok(SignallingBody::Message(read)) = SignallingBody::parse(&reply) else { panic!() };
    assert_eq!((read.date, read.conversation.0, read.message.0), (0x01_0203_0405, conversation, message));
    assert_eq!((read.in_reply_to, read.wanted), (Some(Uuid([0xe0; 16])), Some(Wanted::DeliveryAndRead)));
    assert_eq!(read.to_bytes(), reply);
    let report = [&[5, 4][..], &start, &[0x22, 7, 0x7d, 0, 2, 1, b'x']].concat();
    assert_eq!(read.report(Disposition::DeliveredAndRead, read.date).to_bytes(), report);
    assert_eq!(Payload::text("é").to_message(), [3, 1, 0x78, 0, 3, 1, 0xc3, 0xa9]);
    assert_eq!(Uuid::parse(&read.message.to_string()), Some(read.message));
}

#[test]
fn a_binary_part_may_come_in_base64() {
    let body =
        format!("--b\r\nContent-Type: {PAYLOAD}\r\nContent-Transfer-Encoding: base64\r\n\r\nAwF4AAMBaGk=\r\n--b--");
    let parts = Parts::parse(Some("multipart/mixed;boundary=b"), body.as_bytes()).unwrap();
    assert_eq!(only_payload(parts.find(PAYLOAD).unwrap()).as_text().as_deref(), Some("hi"));
}

#[test]
fn unknown_elements_are_passed_over_and_a_message_that_is_cut_short_is_refused() {
    let start = [&[1][..], &[7; 37]].concat();
    let with_unknown = [&start[..], &[0x30, 1, 0xff, 0x9f, 0x7e, 0, 2, 0x21, 0x21, 0x82]].concat();
    let Ok(SignallingBody::Message(read)) = SignallingBody::parse(&with_unknown) else { panic!() };
    assert_eq!((read.wanted, read.in_reply_to), (Some(Wanted::Read), None));
    assert!((0..start.len()).all(|end| SignallingBody::parse(&start[..end]) == Err(Malformed::Truncated)));
    assert_eq!(SignallingBody::parse(&[2; 40]), Err(Malformed::OtherType(2)));
    assert_eq!(Data::parse(&[3, 2, 0x78, 0, 1, 1]), Err(Malformed::Miscounted));
    assert_eq!([&[0x43, 0][..], &[3, 1, 0x7a, 0, 0]].map(Data::parse), [Ok(Data::Protected), Ok(Data::Protected)]);
}

#[test]
fn a_status_and_coded_text_are_read_in_each_form() {
    let payload = |value: &[u8]| only_payload(&[&[3, 1, 0x78, 0, value.len() as u8], value].concat());
    assert_eq!([&b"\x0612"[..], b"\x06\x0c", b"\x06\x00\x0c"].map(|it| payload(it).as_status()), [Some(12); 3]);
    for coded in [&b"\x0a\x00\x6a\xc3\xa9"[..], b"\x0a\x00\x04\xe9", b"\x0a\x03\xf5\x00\xe9"] {
        assert_eq!(payload(coded).as_text().as_deref(), Some("é"));
    }
    assert_eq!(payload(b"\x02bytes").as_text(), None);
}
