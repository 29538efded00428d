//! Private and ad hoc calls.

use ::handset::{Call, Event, Handset, Procedure};
use serde_json::json;

use super::{Gateway, ROOF, WATER, assert_tone, id};
use crate::support::assert_has;

fn call_and_be_called(is_protected: bool) {
    let gateway = Gateway::start(is_protected);
    let (ladder, tanker) = (gateway.radio("ladder", ROOF), gateway.radio("tanker", WATER));
    let mut console = gateway.console("officer", &[]);

    console.send(json!({ "type": "call", "users": ["mayor"] }));
    assert_eq!(console.news("ended")["kind"], "private");

    for (users, kind) in [(json!(["ladder"]), "private"), (json!(["ladder", "tanker"]), "adhoc")] {
        console.send(json!({ "type": "call", "users": users }));
        let call = console.call_with("state", "connected");
        assert_eq!((&call["kind"], &call["protected"]), (&json!(kind), &json!(is_protected)));
        let called = [&ladder, &tanker].into_iter().take(users.as_array().unwrap().len());
        called.clone().for_each(|radio| drop(radio.expect(|event| *event == Event::Connected)));
        console.talk(json!({ "call": call["id"] }), 500.0);
        called.for_each(|radio| radio.hears("officer", 500.0));
        ladder.presses();
        ladder.says(700.0);
        assert_tone(&console.hear(&call), 700.0);
        console.send(json!({ "type": "hang-up", "call": call["id"] }));
        console.expect("/calls", json!([]));
        if kind == "private" {
            ladder.expect(|event| *event == Event::CallEnded);
        }
    }

    ladder.0.act(|handset, now| handset.call(now, Call::private(id("officer"))));
    let call = console.call_with("state", "ringing");
    assert_eq!(call["users"], json!([id("ladder")]));
    console.send(json!({ "type": "hang-up", "call": call["id"] }));
    let refusal = ladder.expect(|event| matches!(event, Event::Failed(Procedure::Call, _)));
    assert_has(&format!("{refusal:?}"), "declined");
    console.expect("/calls", json!([]));

    ladder.0.act(|handset, now| handset.call(now, Call::private(id("officer"))));
    let call = console.call_with("state", "ringing");
    console.send(json!({ "type": "answer", "call": call["id"] }));
    ladder.expect(|event| *event == Event::Connected);
    ladder.presses();
    ladder.says(900.0);
    assert_tone(&console.hear(&call), 900.0);
    ladder.0.act(Handset::hang_up);
    assert_eq!(console.news("ended")["call"], call["id"]);
}

#[test]
fn a_console_makes_private_and_ad_hoc_calls_and_declines_or_answers_one() {
    call_and_be_called(false);
}

#[test]
fn those_calls_are_protected_where_keys_are_required() {
    call_and_be_called(true);
}
