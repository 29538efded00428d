//! What the operator types and reads of short messages.

use std::time::SystemTime;

use ::handset::{Addressee, Config, Disposition, MessageEvent, Payload, Runner};
use rustix::process::Signal;

use crate::{
    handset::Handset,
    support::{Folder, PATIENCE, assert_documented, assert_has, eventually},
};

const HOSTILE: &str = "=cmd|' /C calc'!A0;@SUM(1)\u{1b}[2J\nforged \"line\"";

#[test]
fn a_message_waits_through_a_crash_and_its_text_stays_text_wherever_it_is_shown() {
    let (folder, _) = Folder::runnable("");
    let mut daemon = folder.start();
    let send = || folder.command("send -c site.toml --wait 0 pump").arg(HOSTILE).output().unwrap();
    let sent = send();
    assert!(sent.status.success(), "{sent:?}");
    daemon.kill();
    let daemon = folder.start();

    let message = &folder.json("messages")[0];
    assert_documented(message);
    assert_eq!([&message["text"], &message["recipients"][0]["cause"]], [HOSTILE, "the user is not signed on"]);
    let one = format!("messages {}", &message["id"].as_str().unwrap()[..8]);
    let shown = ["messages --waiting", &one, "messages pump --csv"].map(|it| folder.talkgate(it).success());
    assert_has(&shown[2], ",\"'=cmd|' /C calc'!A0;'@SUM(1)");
    assert_has(&folder.talkgate("why pump").success(), "1 message waits for the user");
    assert_has(&folder.talkgate("calls").success(), "short messages that wait for someone: 1");
    // A sender waits for the state and not for the record, whose last entry the crash may have taken.
    assert!(send().status.success());
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
    let logs = ["log", "log --csv"].map(|it| folder.talkgate(it).success());
    for text in shown.iter().chain(&logs).chain([&String::from_utf8(sent.stdout).unwrap()]) {
        assert!(text.contains("\\u{1b}[2J\\nforged") && !text.contains('\u{1b}'), "{text}");
    }
}

#[test]
fn a_message_that_can_reach_no_one_is_a_fault_that_names_its_cause() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let mut chief = Handset::udp(address, "chief");
    assert_eq!(chief.register("hunter2"), 200);
    let unread = folder.command("send -c site.toml chief hello").output().unwrap();
    assert_eq!(unread.status.code(), Some(5));
    assert_has(&String::from_utf8_lossy(&unread.stderr), "the handset has no messaging");
    assert_has(&folder.talkgate("send attack --status asleep").failure(1), "2 On scene");
    assert_has(&folder.talkgate("send nobody hello").failure(1), "nobody");
    assert_eq!(folder.json("messages").as_array().unwrap().len(), 1);
}

#[track_caller]
pub(crate) fn next_event(radio: &Runner) -> MessageEvent {
    let mut event = None;
    eventually(|| {
        event = radio.act(|handset, _| handset.poll_message_event());
        event.is_some()
    });
    event.unwrap()
}

#[test]
fn soft_handsets_write_and_read_and_the_operator_sees_who_has_read() {
    const ATTACK: &str = "sip:attack@fire.example";
    let (folder, address) = Folder::runnable("");
    folder.write("site.toml", folder.read("site.toml").replace("members = [", "members = ['sip:pump@fire.example', "));
    let _daemon = folder.start();
    let [chief, pump] = ["chief", "pump"].map(|name| {
        let config = Config::new(format!("sip:{name}@fire.example").parse().unwrap(), "hunter2", address);
        let radio = Runner::start(config, address.ip()).unwrap();
        radio.act(|handset, now| handset.use_messaging(now, SystemTime::now()));
        radio.join(&[ATTACK], PATIENCE).unwrap();
        radio
    });
    let status = Payload::status(2);
    let id = chief.act(|handset, now| handset.send_message(now, Addressee::Group(ATTACK), &status)).unwrap();
    let (from, group) = ("sip:chief@fire.example".to_owned(), Some(ATTACK.to_owned()));
    assert_eq!(next_event(&pump), MessageEvent::Received { id, from, group, payloads: vec![status] });
    pump.act(|handset, now| handset.mark_read(now, id));
    let report = |disposition| MessageEvent::Reported { id, by: "sip:pump@fire.example".into(), disposition };
    let told = [(); 3].map(|()| next_event(&chief));
    for event in [MessageEvent::Accepted(id), report(Disposition::Delivered), report(Disposition::Read)] {
        assert!(told.contains(&event), "{event:?} is not in {told:?}");
    }
    assert_eq!(folder.json("messages")[0]["status"], "On scene");

    folder.talkgate("send attack --wait 0 hello").success();
    let MessageEvent::Received { id, .. } = next_event(&pump) else { panic!() };
    pump.act(|handset, now| handset.mark_read(now, id));
    let shown = || folder.talkgate(&format!("messages {id}")).success();
    eventually(|| shown().contains("got it 2, read it 1, still waiting 0"));
}
