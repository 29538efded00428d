//! Listening to groups, and talking in them.

use ::handset::{Call, Event, Handset};
use serde_json::json;

use super::{CHAT, Gateway, ROOF, WATER, assert_tone, id, site};
use crate::support::{assert_has, eventually};

fn hear_two_groups_at_once_and_talk_in_each(is_protected: bool) {
    let gateway = Gateway::start(is_protected);
    let (ladder, tanker) = (gateway.radio("ladder", ROOF), gateway.radio("tanker", WATER));
    let mut console = gateway.console("officer", &["roof", WATER]);

    console.talk(json!({ "group": "roof" }), 500.0);
    ladder.hears("officer", 500.0);

    ladder.presses();
    tanker.calls(Call::prearranged(WATER));
    ladder.says(700.0);
    tanker.says(1100.0);
    for (talker, group, hertz) in [("ladder", ROOF, 700.0), ("tanker", WATER, 1100.0)] {
        let call = console.call_with("talker", &id(talker));
        assert_eq!((&call["group"], &call["protected"]), (&json!(group), &json!(is_protected)));
        assert_tone(&console.hear(&call), hertz);
    }
    tanker.releases();
    console.talk(json!({ "group": WATER }), 900.0);
    tanker.hears("officer", 900.0);

    let log = gateway.folder().json("log");
    let is_listening = |entry: &&serde_json::Value| entry["detail"] == format!("listen to {ROOF} {WATER}");
    assert_eq!(log.as_array().unwrap().iter().find(is_listening).unwrap()["login"], id("officer"));
}

#[test]
fn a_console_hears_two_groups_at_once_and_is_heard_from_its_first_word() {
    hear_two_groups_at_once_and_talk_in_each(false);
}

#[test]
fn it_does_so_where_tokens_and_keys_are_required() {
    hear_two_groups_at_once_and_talk_in_each(true);
}

#[test]
fn where_keys_are_optional_a_plain_group_stays_plain() {
    let (folder, sip) = site(false);
    folder.write("site.toml", folder.read("site.toml") + "[keys]\nprotection = 'optional'\n");
    folder.edit("site.toml", "queueing = false", "protection = 'required'");
    let gateway = Gateway::of((folder, sip), false);
    let (ladder, mut console) = (gateway.radio("ladder", ROOF), gateway.console("officer", &[ROOF, WATER]));

    console.talk(json!({ "group": ROOF }), 500.0);
    ladder.hears("officer", 500.0);
    ladder.presses();
    ladder.says(700.0);
    let call = console.call_with("group", ROOF);
    assert_tone(&console.hear(&call), 700.0);
}

#[test]
fn the_floor_goes_by_the_users_priority_and_is_freed_when_the_console_falls_silent_or_goes() {
    let gateway = Gateway::start(false);
    let [ladder, mayor] = ["ladder", "mayor"].map(|name| gateway.radio(name, ROOF));
    let (tanker, mut console) = (gateway.radio("tanker", WATER), gateway.console("officer", &[ROOF, WATER]));
    let press = |group: &str| json!({ "type": "press", "group": group });

    tanker.calls(Call::prearranged(WATER));
    console.send(press(WATER));
    console.expect_press("denied");
    assert_eq!(console.state["press"]["cause"], "somebody else is talking");

    ladder.calls(Call::prearranged(ROOF));
    console.send(press(ROOF));
    console.expect_press("granted");
    ladder.expect(|event| matches!(event, Event::Revoked { .. }));
    mayor.presses();
    console.expect_press("revoked");
    assert_has(console.state["press"]["cause"].as_str().unwrap(), "a higher priority");

    console.send(press(ROOF));
    console.expect_press("queued");
    assert_eq!(console.state["press"]["position"], 1);
    mayor.releases();
    console.expect_press("granted");
    console.expect("/press/cause", "no sound came from the microphone");
    mayor.expect(|event| *event == Event::Idle);

    console.send(press(ROOF));
    console.expect_press("granted");
    mayor.expect(|event| matches!(event, Event::Taken { .. }));
    drop(console);
    mayor.expect(|event| *event == Event::Idle);
    eventually(|| gateway.folder().json("status")["registrations"] == 3);
}

#[test]
fn what_a_user_may_not_do_or_cannot_hear_is_said() {
    let gateway = Gateway::start(false);
    assert_eq!(gateway.try_console("archivist", None).err(), Some(403));
    assert_eq!(gateway.try_console("officer", Some("https://other.example")).err(), Some(403));

    let (ladder, mut console) = (gateway.radio("ladder", ROOF), gateway.console("watcher", &[ROOF]));
    assert_eq!(console.state["may_talk"], false);
    for order in [json!({ "type": "press", "group": ROOF }), json!({ "type": "call", "users": ["ladder"] })] {
        console.send(order);
        assert_has(console.news("error")["error"].as_str().unwrap(), "lacks the right console-dispatch");
    }
    console.send(json!({ "type": "shout" }));
    assert_has(console.news("error")["error"].as_str().unwrap(), "not understood");
    console.say(&[0; 7]);
    assert_eq!(console.news("error")["error"], "a frame is 640 bytes");

    console.send(json!({ "type": "listen", "groups": [ROOF, WATER, "cellar"] }));
    console.expect("/groups/1/cause", "the user is not a member of the group");
    console.expect("/groups/2/cause", "there is no such group");
    ladder.calls(Call::prearranged(ROOF));
    ladder.says(700.0);
    let call = console.call_with("group", ROOF);
    assert_tone(&console.hear(&call), 700.0);

    let (folder, member) = (gateway.folder(), format!("{:?}, ", id("watcher")));
    let site = folder.read("site.toml");
    folder.edit("site.toml", &member, "");
    folder.talkgate("reload").success();
    console.expect("/groups/0/state", "failed");
    folder.write("site.toml", site);
    folder.talkgate("reload").success();
    console.expect("/groups/0/state", "listening");

    folder.talkgate("disable watcher").success();
    assert!(console.news("closing")["error"].is_string());
}

#[test]
fn a_chat_group_is_heard_across_a_fleet_and_a_console_neither_starts_its_call_nor_keeps_it() {
    let (first, (folder, sip)) = (Gateway::start(false), site(false));
    first.folder().talkgate("fleet init one").success();
    first.folder().talkgate(&format!("fleet invite two --out {}", folder.path("invitation").display())).success();
    folder.talkgate("fleet join invitation").success();
    folder.talkgate(&format!("fleet meet {}", first.sip)).success();
    let second = Gateway::of((folder, sip), false);
    let calls = || [&first, &second].map(|it| it.folder().json("calls").as_array().unwrap().len());

    let (pump, mut near) = (first.radio("pump", CHAT), first.console("officer", &[CHAT]));
    assert_eq!(calls(), [0, 0]);
    pump.0.act(|handset, now| handset.call(now, Call::chat(CHAT)));
    near.call_with("state", "connected");
    pump.0.act(Handset::hang_up);
    near.expect("/calls", json!([]));
    assert_eq!(calls(), [0, 0]);
    drop(near);

    let mut far = second.console("officer", &[CHAT]);
    pump.0.act(|handset, now| handset.call(now, Call::chat(CHAT)));
    let call = far.call_with("state", "connected");
    far.talk(json!({ "group": CHAT }), 500.0);
    pump.hears("officer", 500.0);
    pump.presses();
    pump.says(700.0);
    assert_tone(&far.hear(&call), 700.0);
}

#[test]
fn another_agencys_groups_are_heard_whether_they_invite_or_not() {
    const OFFICER: &str = "sip:officer@city.example";
    let [(fire, fire_sip), (city, city_sip)] = [site(false), site(false)];
    city.write("site.toml", city.read("site.toml").replace("fire.example", "city.example"));
    fire.write("site.toml", fire.read("site.toml").replace("[\"sip:officer@fire.example\"", &format!("['{OFFICER}'")));
    for (folder, domain, address) in [(&fire, "city.example", city_sip), (&city, "fire.example", fire_sip)] {
        let peer = format!("[[peer]]\ndomain = '{domain}'\naddress = '{address}'\n");
        folder.write("site.toml", folder.read("site.toml") + &peer);
    }
    let [fire, city] = [(fire, fire_sip), (city, city_sip)].map(|site| Gateway::of(site, false));
    eventually(|| city.folder().json("peers")[0]["state"] == "up");
    let (pump, tanker) = (fire.radio("pump", CHAT), fire.radio("tanker", WATER));

    let mut console = city.console("officer", &[CHAT, WATER]);
    for (name, radio, call) in [("pump", pump, Call::chat(CHAT)), ("tanker", tanker, Call::prearranged(WATER))] {
        radio.calls(call);
        let call = console.call_with("talker", &id(name));
        radio.says(700.0);
        assert_tone(&console.hear(&call), 700.0);
    }
}
