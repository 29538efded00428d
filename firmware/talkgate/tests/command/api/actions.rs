//! What a dispatcher does, and what the handsets and the record make of it.

use ::handset::{Call, Event, MessageEvent, Payload};
use serde_json::json;

use super::client::{Client, ROOF, actions_of, id, radio, refusal, start};
use crate::{
    messages::next_event,
    support::{PATIENCE, assert_has, eventually},
};

#[test]
fn each_action_reaches_the_handsets_and_the_stream_and_is_on_record_once_under_its_user() {
    let (gateway, sip) = start("");
    let command = Client::with_token(&gateway, "command");
    let (mut screen, post) = (command.screen(&gateway), |action, body| command.post(&gateway, action, body));
    let [ladder, pump] = ["ladder", "pump"].map(|name| radio(sip, name));

    ladder.act(|handset, now| handset.call(now, Call::prearranged(ROOF).talking()));
    ladder.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
    ladder.act(|handset, now| handset.speak(now, (0..1000).map(::handset::Frame::numbered)));
    assert_eq!(post("revoke", json!({ "name": "ladder" })), json!({ "calls": 1 }));
    ladder.wait_for(PATIENCE, |event| matches!(event, Event::Revoked { .. })).unwrap();
    assert_eq!(post("hang-up", json!({ "name": "roof" })), json!({ "calls": 1 }));
    ladder.wait_for(PATIENCE, |event| matches!(event, Event::CallEnded)).unwrap();
    assert_eq!(post("locate", json!({ "user": "pump" })), json!({ "handsets": 1 }));

    let patch = post("patch", json!({ "groups": ["roof", "attack"] }));
    screen.shows("groups", json!({ "id": ROOF, "patched_into": patch["id"] }));
    assert_eq!(screen.shows("patches", json!({})), patch);
    post("unpatch", json!({ "name": "roof" }));
    screen.shows("groups", json!({ "id": ROOF, "patched_into": null }));

    let text = "<b>Withdraw</b>\n\nevent: end";
    let sent = post("messages", json!({ "to": "roof", "text": text }));
    let MessageEvent::Received { id: message, from, payloads, .. } = next_event(&pump) else { panic!() };
    assert_eq!((from, payloads), (id("command"), vec![Payload::text(text)]));
    pump.act(|handset, now| handset.mark_read(now, message));
    screen.shows("messages", json!({ "text": text, "tally": { "read": 1, "got": 1, "waiting": 0, "failed": 0 } }));
    let message = command.get(&gateway, &format!("/api/messages/{}", sent["id"].as_str().unwrap()));
    assert_eq!([&message["recipients"][1]["user"], &message["recipients"][1]["state"]], [&id("pump"), "read"]);

    let roll = post("roll-calls", json!({ "group": "roof", "silent": true }));
    pump.act(|handset, now| handset.send_message(now, ::handset::Addressee::Group(ROOF), &Payload::text("Here")));
    screen.shows("roll_calls", json!({ "id": roll["id"], "tally": { "missing": 1, "absent": 0, "answered": 1 } }));
    let members = &command.get(&gateway, &format!("/api/roll-calls/{}", roll["id"].as_str().unwrap()))["members"];
    assert_eq!([&members[0]["user"], &members[1]["answer"]["words"]], [&id("ladder"), "Here"]);
    assert_has(
        &command.get(&gateway, "/api/why?user=ladder")["findings"].to_string(),
        "has not answered the roll call",
    );
    post("roll-calls", json!({ "group": "roof", "action": "end" }));
    screen.shows("roll_calls", json!({ "running": false }));

    assert_eq!(post("shut-out", json!({ "user": "pump" })), json!({ "handsets": 1 }));
    screen.shows("users", json!({ "id": id("pump"), "state": "disabled" }));
    post("readmit", json!({ "user": "pump" }));
    assert_eq!(gateway.folder.json("users pump")[0]["disabled"], false);

    for (action, body, expected) in [
        ("locate", r#"{"user": "nobody"}"#, "404 unknown-user"),
        ("acknowledge", r#"{"user": "nobody"}"#, "404 unknown-user-or-group"),
        ("patch", r#"{"groups": ["roof"]}"#, "409 patch-refused"),
        ("evacuate", r#"{"groups": ["pump"]}"#, "404 unknown-group"),
        ("messages", r#"{"to": "roof"}"#, "400 bad-request"),
        ("revoke", "[", "400 bad-request"),
    ] {
        assert_eq!(refusal(&command.request(&gateway, "POST", &format!("/api/{action}"), body)), expected);
    }
    assert_eq!(refusal(&command.request(&gateway, "GET", "/api/patch", "")), "405 bad-request");
    assert_eq!(refusal(&command.request(&gateway, "GET", "/api/nothing", "")), "404 not-found");
    let recorded = actions_of(&gateway.folder, "command");
    let briefly = recorded.iter().map(|it| it.splitn(3, ": ").take(2).collect::<Vec<_>>().join(": "));
    assert_eq!(
        briefly.collect::<Vec<_>>().join(", "),
        "revoke ladder, hangup roof, locate pump, patch roof attack, unpatch roof, send roof, roll-call roof, \
         roll-call --end roof, disable pump, enable pump, refused: locate nobody, refused: acknowledge nobody, \
         refused: patch roof, refused: evacuate pump, refused: send roof, refused: revoke"
    );
}

#[test]
fn the_evacuation_tone_plays_on_after_its_console_has_gone_and_each_group_has_an_outcome() {
    let (gateway, sip) = start("");
    let (command, watcher) = (Client::with_token(&gateway, "command"), Client::with_token(&gateway, "watcher"));
    let ladder = radio(sip, "ladder");
    let started = command.post(&gateway, "evacuate", json!({ "groups": ["rooof", "roof", "attack"] }));
    assert_eq!(command.request(&gateway, "DELETE", "/api/session", "").status, 200);
    assert_eq!(ladder.listen(PATIENCE, 600).len(), 600);

    let mut screen = watcher.screen(&gateway);
    screen.until(|state| state["announcements"][0]["outcomes"].is_array());
    let announcement = screen.shows("announcements", json!({ "id": started["id"], "by": id("command") }));
    let outcome =
        |name| announcement["outcomes"].as_array().unwrap().iter().find(|it| it["group"] == id(name)).unwrap();
    assert_eq!(["roof", "attack", "rooof"].map(|name| &outcome(name)["heard"]), [true, false, false]);
    assert_eq!([&outcome("roof")["reached"][0], &outcome("roof")["missed"][0]["user"]], [&id("ladder"), &id("pump")]);
    eventually(|| {
        actions_of(&gateway.folder, "command")[0] == "announce the evacuation tone urgently to rooof roof attack"
    });
}
