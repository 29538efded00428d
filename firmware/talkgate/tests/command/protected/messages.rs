//! Short messages in a group that demands protection.

use std::time::SystemTime;

use ::handset::{Addressee, Event, MessageEvent, Payload};

use super::{Gateway, ROOF, Radio};
use crate::{messages::next_event, support::eventually};

#[test]
fn handsets_read_each_others_words_and_the_operators_under_the_groups_key() {
    let gateway = Gateway::start("protection = 'optional'");
    let [ladder, medic] = ["ladder", "medic"].map(|name| {
        let radio = Radio::of_roof(&gateway, name);
        radio.0.act(|handset, now| {
            handset.use_messaging(now, SystemTime::now());
            handset.log_on(now);
        });
        radio.expect(|event| matches!(event, Event::Affiliated(groups) if !groups.is_empty()));
        eventually(|| radio.roof_key().is_some());
        radio
    });
    let reads = |text| match next_event(&medic.0) {
        MessageEvent::Received { payloads, .. } => assert_eq!(payloads, [Payload::text(text)]),
        other => panic!("{other:?}"),
    };
    ladder.0.act(|handset, now| handset.send_message(now, Addressee::Group(ROOF), &Payload::text("vent open")));
    reads("vent open");
    gateway.talkgate("send roof --wait 0 withdraw");
    reads("withdraw");
    let listed = gateway.folder().json("messages");
    assert!(
        listed[0]["text"].is_null() && listed[0]["protected"] == true && listed[1]["protected"] == true,
        "{listed}"
    );
}
