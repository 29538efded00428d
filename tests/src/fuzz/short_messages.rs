//! The binary messages of TS 24.282 15, and the XML that goes with them.

use bodies::Body;
use bodies::mcdata::{Data, McdataInfo, SignallingBody};

use crate::sim::sds;

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let [message, _] = sds::ids(1);
    let elements = [&[0x21][..], &message, &[0x22, 7, 0x7d, 0, 2, 1, b'a', 0x51, 0, 1, b'b', 0x30, 1, 0]].concat();
    let named = sds::uri("mcdata-request-uri", "sip:a@b") + "<anyExt><used-priority>3</used-priority></anyExt>";
    vec![
        sds::signalling(1),
        [sds::signalling(2), elements].concat(),
        [&[5, 3][..], &sds::signalling(3)[1..38], &[0x51, 0, 1, b'b']].concat(),
        sds::payload(1, "Wasser marsch 🚒".as_bytes()),
        sds::payload(6, b"12"),
        sds::payload(10, b"\x03\xf5\xd8\x3d\xde\x92"),
        sds::info(&format!("<request-type>group-sds</request-type>{named}")).into(),
    ]
}

pub(super) fn run(input: &[u8]) {
    if let Ok(read) = SignallingBody::parse(input) {
        let written = match &read {
            SignallingBody::Message(message) => message.to_bytes(),
            SignallingBody::Notification(report) => report.to_bytes(),
            _ => return,
        };
        assert_eq!(SignallingBody::parse(&written), Ok(read));
    }
    if let Ok(Data::Plain(payloads)) = Data::parse(input) {
        for payload in payloads {
            assert!(payload.as_text().is_none() || payload.as_status().is_none());
            assert_eq!(Data::parse(&payload.to_message()), Ok(Data::Plain(vec![payload])));
        }
    }
    if let Ok(info) = McdataInfo::parse(input) {
        assert_eq!(McdataInfo::parse(&info.to_bytes()), Ok(info));
    }
}

#[cfg(test)]
mod tests {
    use crate::sim::dice::Dice;

    #[test]
    fn seeded_changes_break_no_property() {
        let (seeds, mut dice) = (super::seeds(), Dice::new(24_282));
        for _ in 0..20_000 {
            let mut input = seeds[dice.below(seeds.len())].clone();
            for _ in 0..=dice.below(3) {
                let (at, octet) = (dice.below(input.len() + 1), dice.below(256) as u8);
                match dice.below(4) {
                    0 => input.truncate(at),
                    1 => input.insert(at, octet),
                    _ => input.get_mut(at).into_iter().for_each(|old| *old = octet),
                }
            }
            super::run(&input);
        }
    }
}
