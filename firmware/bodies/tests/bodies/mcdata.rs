//! The binary messages of TS 24.282 15, against those that other people's programs have made.

use bodies::mcdata::{self, Data, Disposition, Malformed, McdataInfo, Payload, RequestType, SignallingBody, Wanted};
use bodies::{Parts, ResourceLists};

fn recorded(name: &str) -> Option<String> {
    Some(std::fs::read_to_string(prerequisites::shared("interop/mcdata")?.join(name)).unwrap())
}

fn only_payload(bytes: &[u8]) -> Payload {
    match Data::parse(bytes) {
        Ok(Data::Plain(mut payloads)) if payloads.len() == 1 => payloads.remove(0),
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_recorded_messages_of_cims_are_read_and_written_back_the_same() {
    let cases = [("group", RequestType::Group, "현장 도착"), ("one_to_one", RequestType::OneToOne, "확인 바람")];
    for (name, kind, text) in cases {
        let Some(request) = recorded(&format!("cims-{name}_message.txt")) else { return };
        let (head, body) = request.split_once("\r\n\r\n").or_else(|| request.split_once("\n\n")).unwrap();
        let content_type = head.lines().find_map(|line| line.strip_prefix("Content-Type: "));
        let parts = Parts::parse(content_type, body.as_bytes()).unwrap();
        assert_eq!(parts.get::<McdataInfo>().unwrap().unwrap().request_type, Some(kind));
        assert_eq!(parts.get::<ResourceLists>().unwrap().is_some(), kind == RequestType::OneToOne);
        let [signalling, payload] = [mcdata::SIGNALLING, mcdata::PAYLOAD].map(|name| parts.find(name).unwrap());
        let Ok(SignallingBody::Message(read)) = SignallingBody::parse(signalling) else { panic!("{signalling:?}") };
        assert_eq!((read.wanted, &*read.to_bytes()), (Some(Wanted::Delivery), signalling));
        assert_eq!(only_payload(payload).as_text().as_deref(), Some(text));
        assert_eq!(Payload::text(text).to_message(), payload);
    }
}

#[test]
fn the_worked_examples_of_openmcx_are_read_and_written_back_the_same() {
    let Some(text) = recorded("openmcx-examples.txt") else { return };
    let examples: Vec<_> = text.lines().map(|line| base16ct::lower::decode_vec(&line[2..]).unwrap()).collect();
    let [first, words, reply, report] = &examples[..] else { panic!("{text}") };
    let [Ok(SignallingBody::Message(one)), Ok(SignallingBody::Message(other)), Ok(SignallingBody::Notification(read))] =
        [first, reply, report].map(|bytes| SignallingBody::parse(bytes))
    else {
        panic!("{text}")
    };
    assert_eq!((one.date, one.message.to_string()), (1_790_337_600, "6402178c-a86b-498e-92e8-0a0dd96b5911".into()));
    assert_eq!((other.in_reply_to, other.application), (Some(one.message), Some(7)));
    assert_eq!((read.disposition, read.message), (Disposition::DeliveredAndRead, one.message));
    assert_eq!([&one.to_bytes(), &other.to_bytes(), &read.to_bytes()], [first, reply, report]);
    assert_eq!(&Payload::text("Hello Bob").to_message(), words);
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
