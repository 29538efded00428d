//! What a console is shown.

use ::handset::{Call, Event, Urgency};
use serde_json::{Value, json};

use super::client::{Client, ROOF, actions_of, id, radio, restart, site, start};
use crate::{
    https::Https,
    support::{Folder, PATIENCE, assert_documented, assert_has, eventually, repository},
};

fn assert_in_reference(entry: &Value) {
    let page = std::fs::read_to_string(repository("docs/reference/api.md")).unwrap();
    entry.as_object().unwrap().keys().for_each(|field| assert_has(&page, &format!("\"{field}\":")));
}

#[test]
fn the_stream_follows_the_crew_the_floor_and_the_site_and_only_beats_while_nothing_changes() {
    let (gateway, sip) = start("");
    let watcher = Client::with_token(&gateway, "watcher");
    let mut screen = watcher.screen(&gateway);
    assert_in_reference(&screen.shows("users", json!({ "id": id("ladder"), "name": "Ladder 7", "state": "off" })));
    assert_in_reference(&screen.shows("groups", json!({ "id": ROOF, "members": [id("ladder"), id("pump")] })));
    assert_in_reference(&screen.state["gateway"]);

    let [ladder, pump] = ["ladder", "pump"].map(|name| radio(sip, name));
    screen.shows("users", json!({ "id": id("ladder"), "state": "on", "groups": [ROOF], "vehicle": null }));
    ladder.act(|handset, now| handset.call(now, Call::prearranged(ROOF).talking()));
    pump.wait_for(PATIENCE, |event| matches!(event, Event::Taken { .. })).unwrap();
    ladder.act(|handset, now| handset.speak(now, (0..1000).map(::handset::Frame::numbered)));
    pump.act(|handset, now| handset.press(now));
    let floor = json!({ "group": ROOF, "talkers": [id("ladder")], "queue": [id("pump")], "participant_count": 2 });
    assert_in_reference(&screen.shows("calls", floor));
    // Its age goes up meanwhile, which is no change.
    eventually(|| (0..2).all(|_| screen.next().unwrap().0 == "heartbeat"));
    gateway.folder.talkgate("hangup roof").success();
    screen.until(|state| state["calls"] == json!([]));

    let neighbour = std::net::UdpSocket::bind((sip.ip(), 0)).unwrap();
    let more = format!(
        "[[peer]]\ndomain = 'city.example'\naddress = '{}'\n[[area]]\nid = 'cellar'\nshape = 'circle 51.5,-0.12 50'\n[web]",
        neighbour.local_addr().unwrap()
    );
    gateway.folder.edit("site.toml", "[web]", &more);
    gateway.folder.talkgate("user remove pump").success();
    gateway.folder.talkgate("reload").success();
    assert_in_reference(&screen.shows("links", json!({ "kind": "peer", "name": "city.example", "state": "unknown" })));
    assert_eq!(screen.shows("areas", json!({ "id": "cellar" }))["parts"][0]["radius_m"], 50.0);
    screen.shows("groups", json!({ "id": ROOF, "members": [id("ladder")] }));
    screen.until(|state| !state["users"].to_string().contains("pump"));

    gateway.folder.write("state/secrets.json", "damaged");
    assert_in_reference(&screen.shows("alarms", json!({ "kind": "web" })));
    let sorted = |state: &Value| {
        let mut users = state["users"].as_array().unwrap().clone();
        users.sort_by_key(|user| user["id"].to_string());
        users
    };
    assert_eq!(sorted(&watcher.get(&gateway, "/api/state")), sorted(&screen.state));
}

#[test]
fn an_acknowledgement_is_on_every_console_of_the_fleet_outlasts_a_restart_and_covers_no_new_mayday() {
    let ((one, first), (two, second)) = (site(), Folder::runnable(""));
    one.talkgate("fleet init one").success();
    let mut one = Https::of(one, first, "");
    one.folder.talkgate(&format!("fleet invite two --out {}", two.path("invitation").display())).success();
    two.talkgate("fleet join invitation").success();
    two.talkgate(&format!("fleet meet {first}")).success();
    // The rights come to it in the roster.
    let two = Https::of(two, second, "");
    let (command, watcher) = (Client::with_token(&one, "command"), Client::with_token(&two, "watcher"));
    let mut screens = [command.screen(&one), watcher.screen(&two)];
    screens[0].shows("links", json!({ "kind": "vehicle", "name": "two", "state": "up" }));

    let ladder = radio(second, "ladder");
    screens
        .iter_mut()
        .for_each(|it| drop(it.shows("users", json!({ "id": id("ladder"), "vehicle": "two", "groups": [ROOF] }))));
    let unanswered = json!({ "kind": "emergency", "user": id("ladder"), "name": "Ladder 7", "acknowledged": null });
    let mayday =
        || ladder.act(|handset, now| handset.call(now, Call::prearranged(ROOF).with_urgency(Urgency::Emergency)));
    mayday();
    screens.iter_mut().for_each(|screen| assert_in_reference(&screen.shows("alerts", unanswered.clone())));
    assert_eq!(command.post(&one, "acknowledge", json!({ "user": "ladder" })), json!({ "acknowledged": 1 }));
    let is_answered = |state: &Value| state["alerts"][0]["acknowledged"]["by"] == id("command");
    screens.iter_mut().for_each(|screen| screen.until(is_answered));
    screens[1].shows("groups", json!({ "id": ROOF, "urgency": "emergency" }));
    assert_has(&two.folder.talkgate("alerts").success(), "acknowledged by Command <1>");
    assert_documented(&two.folder.json("alerts")[0]);

    restart(&mut one);
    screens[0] = command.screen(&one);
    assert!(is_answered(&screens[0].state), "{}", screens[0].state);
    screens[0].shows("links", json!({ "name": "two", "state": "up" }));
    assert_eq!(command.post(&one, "clear", json!({ "name": "ladder" })), json!({ "cleared": 1 }));
    screens.iter_mut().for_each(|screen| screen.until(|state| state["alerts"] == json!([])));
    ladder.act(|handset, now| handset.hang_up(now));
    eventually(|| !ladder.act(|handset, _| handset.in_call()));
    mayday();
    screens.iter_mut().for_each(|screen| drop(screen.shows("alerts", unanswered.clone())));

    assert_has(&two.folder.talkgate("acknowledge ladder 7").success(), "acknowledged EMERGENCY: Ladder 7");
    screens[0].until(|state| state["alerts"][0]["acknowledged"]["by"].is_string());
    assert_has(&two.folder.talkgate("acknowledge ladder").success(), "has nothing to acknowledge");
    assert_eq!(actions_of(&one.folder, "command"), ["acknowledge ladder", "clear ladder"]);
}

#[test]
fn a_watcher_is_not_shown_that_somebody_listens_to_them() {
    let (folder, sip) = crate::audit::site();
    folder.edit("site.toml", "[[group]]", "allow = ['console-watch']\n[[group]]");
    let gateway = crate::https::Https::of(folder, sip, "");
    let _handsets = crate::audit::listen(sip);
    assert_eq!(gateway.folder.json("calls")[0]["kind"], "ambient-listening");
    assert_eq!(Client::with_token(&gateway, "pump").get(&gateway, "/api/state")["calls"], json!([]));
}
