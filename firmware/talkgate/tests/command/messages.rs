//! What the operator types and reads of short messages.

use rustix::process::Signal;

use crate::{
    handset::Handset,
    support::{Folder, assert_documented, assert_has},
};

const HOSTILE: &str = "=cmd|' /C calc'!A0;@SUM(1)\u{1b}[2J\nforged \"line\"";

#[test]
fn a_message_waits_through_a_crash_and_its_text_stays_text_wherever_it_is_shown() {
    let (folder, _) = Folder::runnable("");
    let mut daemon = folder.start();
    let sent = folder.command("send -c site.toml --wait 0 pump").arg(HOSTILE).output().unwrap();
    assert!(sent.status.success(), "{sent:?}");
    daemon.kill();
    let daemon = folder.start();

    let message = &folder.json("messages")[0];
    assert_documented(message);
    assert_eq!([&message["text"], &message["recipients"][0]["cause"]], [HOSTILE, "the user is not signed on"]);
    let one = format!("messages {}", &message["id"].as_str().unwrap()[..8]);
    let shown =
        ["messages --waiting", &one, "messages pump --csv", "log", "log --csv"].map(|it| folder.talkgate(it).success());
    for text in shown.iter().chain([&String::from_utf8(sent.stdout).unwrap()]) {
        assert!(text.contains("\\u{1b}[2J\\nforged") && !text.contains('\u{1b}'), "{text}");
    }
    assert_has(&shown[2], ",\"'=cmd|' /C calc'!A0;'@SUM(1)");
    assert_has(&folder.talkgate("calls").success(), "short messages that wait for someone: 1");
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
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
