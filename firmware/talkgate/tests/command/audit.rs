//! Ambient listening, its audit log and `stop-listening`.

use std::{
    fs,
    net::{SocketAddr, UdpSocket},
    os::unix::fs::PermissionsExt,
    time::SystemTime,
};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    handset::Handset,
    support::{Folder, assert_documented, assert_has, eventually},
};

const OLD: &str = r#"{"time":"2020-01-01T00:00:00.000Z","event":"ended","initiator":"a","listener":"a","listened_to":"b","reason":"old"}"#;

/// The chief may listen, and the pump may not.
pub(crate) fn site() -> (Folder, SocketAddr) {
    let (folder, address) = Folder::runnable("");
    folder.edit("site.toml", "answer_mode", "allow = [\"request-remote-initiated-ambient-listening\"]\nanswer_mode");
    folder.edit("site.toml", "[[group]]", "answer_mode = \"manual\"\n[[group]]");
    fs::create_dir(folder.path("state")).unwrap();
    (folder, address)
}

fn registered(address: SocketAddr, user: &str) -> (Handset, UdpSocket) {
    let mut handset = Handset::udp(address, user);
    assert_eq!(handset.register("hunter2"), 200);
    (handset, UdpSocket::bind((address.ip(), 0)).unwrap())
}

/// The chief listens to the pump.
pub(crate) fn listen(address: SocketAddr) -> [(Handset, UdpSocket); 2] {
    let [mut chief, mut pump] = ["chief", "pump"].map(|user| registered(address, user));
    std::thread::scope(|scope| {
        scope.spawn(|| pump.0.answer(&pump.1));
        assert_eq!(chief.0.listen_to("pump", &chief.1), 200);
    });
    [chief, pump]
}

fn be_refused(address: SocketAddr, target: &str) {
    let (mut pump, media) = registered(address, "pump");
    assert_eq!(pump.listen_to(target, &media), 403);
}

fn column(records: &Value, field: &str) -> Value {
    records.as_array().unwrap().iter().map(|record| record[field].clone()).collect()
}

#[test]
fn a_call_that_sigterm_ends_is_on_record_from_start_to_end() {
    let (folder, address) = site();
    assert_eq!(folder.talkgate("audit").success(), "no audit records\n");
    let (before, daemon) = (SystemTime::now(), folder.start());
    let _handsets = listen(address);
    let calls = folder.talkgate("calls").success();
    assert_eq!(
        calls.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>()[..2],
        ["pump", "ambient-listening"]
    );
    assert_eq!(column(&folder.json("audit"), "event"), json!(["requested", "started"]));
    assert_eq!(daemon.stop(Signal::TERM), Some(0));

    let records: Value = folder.read("state/audit.log").lines().map(|line| line.parse::<Value>().unwrap()).collect();
    assert_eq!(column(&records, "event"), json!(["requested", "started", "ended"]));
    assert_eq!(records[2]["listener"], "sip:chief@fire.example");
    assert_eq!(records[2]["listened_to"], "sip:pump@fire.example");
    let time = humantime::parse_rfc3339(records[2]["time"].as_str().unwrap()).unwrap();
    assert!((before..SystemTime::now()).contains(&time));
    assert_eq!(fs::metadata(folder.path("state/audit.log")).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(folder.json("audit"), records);
    assert_eq!(folder.talkgate("audit").success().lines().count(), 4);
    assert_documented(&records[0]);
}

#[test]
fn stop_listening_releases_both_ends_and_gives_its_reason() {
    let (folder, address) = site();
    assert_has(&folder.talkgate("stop-listening pump").failure(3), "not running");
    let _daemon = folder.start();
    let [(mut chief, _), (mut pump, _)] = listen(address);
    assert_has(&folder.talkgate("stop-listening nobody").failure(1), "is not a user of this site");
    assert_eq!(folder.talkgate("stop-listening chief").success(), "nobody is listening to chief\n");
    assert_eq!(folder.json("stop-listening pump"), json!({ "stopped": true }));
    assert_has(&String::from_utf8_lossy(chief.await_request("BYE").body()), "administrator-action");
    pump.await_request("BYE");
    assert_eq!(folder.json("audit")[2]["event"], "ended");
    assert_eq!(folder.json("audit")[2]["reason"], "the operator ended it");
}

#[test]
fn a_log_that_cannot_be_written_is_reported_and_the_call_goes_on() {
    let (folder, address) = site();
    fs::create_dir(folder.path("state/audit.log")).unwrap();
    let daemon = folder.start();
    let _handsets = listen(address);
    let is_report = |line: &str| ["ERROR", "NOT WRITTEN", "\"started\"", "sip:pump"].iter().all(|it| line.contains(it));
    eventually(|| folder.read("log").lines().any(is_report));
    assert_eq!(folder.json("calls")[0]["kind"], "ambient-listening");
    assert_has(&folder.talkgate("audit").failure(1), "cannot read");

    fs::remove_dir(folder.path("state/audit.log")).unwrap();
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
    assert_eq!(column(&folder.json("audit"), "event"), json!(["ended"]));
}

#[test]
fn a_full_file_is_rotated_and_the_oldest_goes() {
    let (folder, address) = site();
    folder.write("state/audit.log", format!("{OLD}{}\n", " ".repeat(8 << 20)));
    (1..=7).for_each(|age| folder.write(&format!("state/audit.log.{age}"), OLD.replace("old", &age.to_string())));
    let daemon = folder.start();
    be_refused(address, "chief");
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
    let refusal = "the user lacks the right request-remote-initiated-ambient-listening";
    assert_eq!(column(&folder.json("audit"), "reason"), json!(["6", "5", "4", "3", "2", "1", "old", refusal]));
    assert_eq!((folder.read("state/audit.log").lines().count(), folder.path("state/audit.log.8").exists()), (1, false));
}

#[test]
fn a_torn_line_or_a_handsets_words_spoil_no_other_record() {
    let (folder, address) = site();
    folder.write("state/audit.log", format!("{OLD}\n{}", &OLD[..40]));
    let daemon = folder.start();
    be_refused(address, "a\u{202e}b");
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
    assert_has(&folder.read("state/audit.log"), "a\\u202eb");
    assert_eq!(fs::metadata(folder.path("state/audit.log")).unwrap().permissions().mode() & 0o777, 0o600);
    let outcome = folder.talkgate("audit");
    assert_eq!((outcome.code, outcome.stdout.lines().count()), (Some(0), 3));
    assert_has(&outcome.stdout, "a\\u{202e}b");
    assert_has(&outcome.stderr, "audit.log:2 is damaged");
}
