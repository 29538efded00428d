//! A console does not take the place of its user's radio.

use std::time::SystemTime;

use ::handset::{Addressee, Call, Event, MessageEvent, Payload};
use serde_json::{Value, json};

use super::{Gateway, ROOF, WATER, assert_tone, id};
use crate::support::{assert_has, eventually};

#[test]
fn many_consoles_leave_their_users_radio_its_place_its_group_and_its_private_calls() {
    let gateway = Gateway::start(false);
    let early = gateway.console("officer", &[WATER]);
    let (own, ladder) = (gateway.radio("officer", ROOF), gateway.radio("ladder", ROOF));
    // More than the handsets that one user may have.
    let mut consoles: Vec<_> = (0..9).map(|_| gateway.console("officer", &[ROOF, WATER])).collect();
    drop(early);

    consoles[0].talk(json!({ "group": ROOF }), 500.0);
    [&own, &ladder].iter().for_each(|radio| radio.hears("officer", 500.0));
    for console in &mut consoles[1..] {
        let call = console.call_with("group", ROOF);
        assert_tone(&console.hear(&call), 500.0);
    }

    own.0.act(|handset, now| handset.hang_up(now));
    ladder.0.act(|handset, now| handset.call(now, Call::private(id("officer"))));
    own.expect(|event| matches!(event, Event::Incoming { group: None, .. }));
    ladder.expect(|event| *event == Event::Connected);
    assert!(own.0.act(|handset, _| handset.in_call() && handset.affiliations() == [ROOF]));
}

#[test]
fn a_listening_console_lets_a_message_in_but_is_no_sign_of_its_user_and_does_not_outlast_the_gateway() {
    let mut gateway = Gateway::start(false);
    let (ladder, mut console) = (gateway.radio("ladder", ROOF), gateway.console("watcher", &[ROOF]));
    ladder.0.act(|handset, now| {
        handset.use_messaging(now, SystemTime::now());
        handset.send_message(now, Addressee::Group(ROOF), &Payload::text("Gas is off"))
    });
    eventually(|| ladder.0.act(|it, _| matches!(it.poll_message_event(), Some(MessageEvent::Accepted(_)))));
    assert_has(&gateway.folder().talkgate("messages").success(), "Gas is off");

    let started = gateway.folder().talkgate("roll-call roof --wait 0 --json");
    let roll: Value = serde_json::from_str(&started.stdout).unwrap_or_else(|_| panic!("{started:?}"));
    let member = |name| roll["members"].as_array().unwrap().iter().find(|it| it["user"] == id(name)).unwrap();
    assert_eq!((&member("watcher")["state"], &member("watcher")["contact_s"]), (&json!("absent"), &Value::Null));
    assert_eq!(member("ladder")["state"], "missing");
    console.call_with("state", "connected");

    gateway.https.daemon.kill();
    gateway.https.daemon = gateway.folder().start();
    assert_eq!(gateway.folder().json("status")["registrations"], 1);
    eventually(|| gateway.folder().read("log").contains("serving https://"));
    gateway.console("watcher", &[ROOF]);
}
