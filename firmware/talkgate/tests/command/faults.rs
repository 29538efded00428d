//! What is taken from under a running gateway: its records, its state, its folder, its limits and its site file.

use std::{
    fs,
    net::{SocketAddr, TcpStream, UdpSocket},
};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, prlimit};
use serde_json::{Value, json};

use crate::{
    handset::Handset,
    support::{Folder, assert_has, eventually},
};

/// The texts of one kind, or of all with an empty `kind`.
fn alarms(folder: &Folder, kind: &str) -> String {
    let status: Value = folder.talkgate("status --json").stdout.parse().unwrap_or_default();
    let all = status["alarms"].as_array().cloned().unwrap_or_else(|| vec![json!({ "kind": "", "text": "no answer" })]);
    all.iter().filter(|it| kind.is_empty() || it["kind"] == kind).map(|it| it["text"].as_str().unwrap()).collect()
}

#[track_caller]
fn await_alarm(folder: &Folder, kind: &str, words: &str) {
    eventually(|| alarms(folder, kind).contains(words));
    assert_has(&folder.talkgate("doctor").stdout, words);
    assert_has(&folder.talkgate("metrics").success(), &format!("alarm{{kind=\"{kind}\"}} 1"));
}

fn log(folder: &Folder) -> Vec<Value> {
    folder.json("log").as_array().unwrap().clone()
}

#[track_caller]
fn await_gap(folder: &Folder) -> Value {
    let gaps = || log(folder).into_iter().filter(|entry| entry["gap"].is_object()).collect::<Vec<_>>();
    eventually(|| !gaps().is_empty());
    let [gap] = gaps().try_into().unwrap();
    gap
}

#[track_caller]
fn assert_serves(address: SocketAddr) {
    let (mut chief, media) = (Handset::udp(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!((chief.register("hunter2"), chief.join(&media)), (200, 200));
}

/// Returns the way to lift the limit again.
fn limit(folder: &Folder, resource: Resource, most: impl FnOnce(i32) -> u64) -> impl FnOnce() {
    let pid = folder.json("status")["pid"].as_i64().unwrap() as i32;
    let lowered = Rlimit { current: Some(most(pid)), ..getrlimit(resource) };
    let before = prlimit(Pid::from_raw(pid), resource, lowered).unwrap();
    move || _ = prlimit(Pid::from_raw(pid), resource, before).unwrap()
}

#[test]
fn a_first_start_and_an_orderly_restart_raise_nothing_and_mark_nothing() {
    let (folder, _) = Folder::runnable("");
    for user in ["tanker", "ladder"] {
        folder.talkgate(&format!("user add {user}")).success();
        let daemon = folder.start();
        assert_eq!(alarms(&folder, ""), "");
        assert_eq!(daemon.stop(Signal::TERM), Some(0));
    }
    assert_eq!(log(&folder).iter().map(|entry| entry["gap"].is_null()).collect::<Vec<_>>(), [true; 6]);
}

#[test]
fn entries_wait_while_the_record_cannot_be_written() {
    let (folder, address) = Folder::runnable("");
    fs::create_dir_all(folder.path("state/events.log")).unwrap();
    let _daemon = folder.start();
    await_alarm(&folder, "record", "cannot write state/events.log: Is a directory");
    assert_serves(address);
    fs::remove_dir(folder.path("state/events.log")).unwrap();
    let gap = await_gap(&folder)["gap"].clone();
    assert_eq!((&gap["from"], &gap["lost"]), (&log(&folder)[0]["time"], &json!(0)));
    eventually(|| alarms(&folder, "").is_empty() && log(&folder).iter().any(|it| it["event"] == "call-started"));
}

#[test]
fn what_a_run_could_never_write_is_counted_by_the_next() {
    let (folder, _) = Folder::runnable("");
    fs::create_dir_all(folder.path("state/events.log")).unwrap();
    let daemon = folder.start();
    folder.talkgate("disable pump").success();
    daemon.stop(Signal::TERM);
    fs::remove_dir(folder.path("state/events.log")).unwrap();
    let _daemon = folder.start();
    assert_eq!(await_gap(&folder)["gap"]["lost"], 3);
}

#[test]
fn an_audit_that_cannot_be_written_raises_an_alarm_until_it_can() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    fs::create_dir(folder.path("state/audit.log")).unwrap();
    await_alarm(&folder, "record", "the audit record is not being written");
    let (mut pump, media) = (Handset::udp(address, "pump"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!((pump.register("hunter2"), pump.listen_to("chief", &media)), (200, 403));
    eventually(|| folder.read("log").contains("AUDIT RECORD NOT WRITTEN"));
    fs::remove_dir(folder.path("state/audit.log")).unwrap();
    let gap = await_gap(&folder)["gap"].clone();
    assert_eq!((&gap["record"], &gap["lost"]), (&json!("audit"), &json!(1)));
    eventually(|| alarms(&folder, "").is_empty());
}

#[test]
fn a_record_that_is_deleted_or_emptied_says_what_it_held() {
    for (is_running, is_deleted) in [(true, true), (true, false), (false, true), (false, false)] {
        let (folder, _) = Folder::runnable("");
        let mut daemon = Some(folder.start());
        folder.talkgate("user add tanker").success();
        daemon.take_if(|_| !is_running).map(|daemon| daemon.stop(Signal::TERM));
        let before = log(&folder);
        match is_deleted {
            true => fs::remove_file(folder.path("state/events.log")).unwrap(),
            false => folder.write("state/events.log", ""),
        }
        let _daemon = daemon.unwrap_or_else(|| folder.start());
        let (from, to) = (&before[0]["time"], &before.last().unwrap()["time"]);
        let gap = json!({ "record": "events", "from": from, "to": to, "lost": before.len(), "written_late": 0 });
        assert_eq!(await_gap(&folder)["gap"], gap);
        await_alarm(&folder, "record", "was deleted, emptied or cut short");
    }
}

#[test]
fn a_crash_is_a_gap_from_the_last_entry_that_the_gateway_wrote() {
    let (folder, _) = Folder::runnable("");
    let daemon = folder.start();
    folder.talkgate("user add tanker").success();
    daemon.stop(Signal::KILL);
    folder.talkgate("user add ladder").success();
    let _daemon = folder.start();
    let mark = await_gap(&folder);
    assert_eq!((&mark["gap"]["from"], &mark["gap"]["lost"]), (&log(&folder)[1]["time"], &Value::Null));
    assert_has(mark["detail"].as_str().unwrap(), "a crash or a power cut");
    assert_eq!(alarms(&folder, ""), "");
}

#[test]
fn a_disabled_user_stays_so_whatever_becomes_of_the_state() {
    type Harm = fn(&Folder);
    let harms: [(Harm, &str); 4] = [
        (|folder| folder.write("state/state.db", ""), "state.db was empty at the start"),
        (|folder| fs::remove_file(folder.path("state/state.db")).unwrap(), "state.db was missing at the start"),
        (|folder| fs::remove_dir_all(folder.path("state")).unwrap(), "state.db was missing at the start"),
        (
            |folder| {
                folder.write("state/state.db", "nonsense".repeat(999));
                folder.write("state/state.db-wal", "");
            },
            "state.db was damaged",
        ),
    ];
    for (harm, words) in harms {
        let (folder, address) = Folder::runnable("");
        let daemon = folder.start();
        ["disable pump", "disable chief", "enable chief"].iter().for_each(|it| drop(folder.talkgate(it).success()));
        daemon.stop(Signal::TERM);
        harm(&folder);
        let _daemon = folder.start();
        await_alarm(&folder, "storage", words);
        assert_eq!(["pump", "chief"].map(|user| Handset::udp(address, user).register("hunter2")), [403, 200]);
    }
}

#[test]
fn the_state_folder_has_its_own_copy_for_when_none_can_be_kept_beside_the_site_file() {
    let (folder, address) = Folder::runnable("");
    fs::create_dir(folder.path("site.toml.disabled")).unwrap();
    let daemon = folder.start();
    assert_eq!(alarms(&folder, ""), "");
    folder.talkgate("disable pump").success();
    await_alarm(&folder, "storage", "the list of disabled users is out of date");
    daemon.stop(Signal::KILL);
    fs::remove_file(folder.path("state/state.db")).unwrap();
    let _daemon = folder.start();
    await_alarm(&folder, "storage", "state.db was missing at the start");
    assert_eq!(Handset::udp(address, "pump").register("hunter2"), 403);
}

#[test]
fn state_that_is_emptied_under_an_idle_gateway_is_stored_again() {
    for file in ["state/state.db", "state/state.db-wal"] {
        let (folder, address) = Folder::runnable("");
        let daemon = folder.start();
        assert_eq!(Handset::udp(address, "pump").register("hunter2"), 200);
        folder.write(file, "");
        await_alarm(&folder, "storage", "was emptied while the gateway ran");
        daemon.stop(Signal::KILL);
        let _daemon = folder.start();
        assert_eq!((folder.json("status")["registrations"].clone(), alarms(&folder, "")), (json!(1), String::new()));
    }
}

#[test]
fn a_state_folder_that_is_taken_away_is_made_again_with_all_that_belongs_in_it() {
    let (folder, address) = Folder::runnable("");
    let daemon = folder.start();
    assert_eq!(Handset::udp(address, "pump").register("hunter2"), 200);
    folder.talkgate("user add tanker").success();
    fs::rename(folder.path("state"), folder.path("gone")).unwrap();
    await_alarm(&folder, "state-folder", "the state folder state was removed");
    await_alarm(&folder, "storage", "state is being stored again");
    assert_has(&folder.talkgate("run").failure(1), "another talkgate is already running");
    assert_eq!(await_gap(&folder)["gap"]["lost"], folder.read("gone/events.log").lines().count());
    assert_serves(address);
    daemon.stop(Signal::TERM);
    let _daemon = folder.start();
    assert_eq!(folder.json("status")["registrations"], 2);
}

#[test]
fn a_state_folder_that_cannot_be_made_again_still_leaves_the_operator_an_answer() {
    let (folder, _) = Folder::runnable("state_dir = 'disk/state'");
    let daemon = folder.start();
    daemon.signal(Signal::STOP);
    fs::remove_dir_all(folder.path("disk")).unwrap();
    folder.write("disk", "");
    daemon.signal(Signal::CONT);
    await_alarm(&folder, "state-folder", "is gone, and cannot be made again: Not a directory");
    fs::remove_file(folder.path("disk")).unwrap();
    eventually(|| folder.path("disk/state/lock").exists() && !alarms(&folder, "").contains("cannot"));
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
}

#[test]
fn a_gateway_starts_without_a_state_folder_that_it_once_had_and_takes_it_up_again() {
    let (folder, address) = Folder::runnable("");
    fs::create_dir(folder.path("disk")).unwrap();
    std::os::unix::fs::symlink("disk", folder.path("state")).unwrap();
    let daemon = folder.start();
    folder.talkgate("disable pump").success();
    daemon.stop(Signal::TERM);
    fs::remove_dir_all(folder.path("disk")).unwrap();

    let daemon = folder.start();
    await_alarm(&folder, "state-folder", "is gone, and cannot be made again");
    await_alarm(&folder, "storage", "was missing at the start");
    assert_serves(address);
    assert_eq!(Handset::udp(address, "pump").register("hunter2"), 403);

    fs::create_dir(folder.path("disk")).unwrap();
    eventually(|| folder.path("disk/control.sock").exists() && !alarms(&folder, "").contains("cannot"));
    assert_has(&folder.talkgate("run").failure(1), "another talkgate is already running");
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
}

#[test]
fn a_second_loss_also_stands_for_the_first_whose_mark_it_took() {
    let (folder, _) = Folder::runnable("");
    let mut daemon = folder.start();
    eventually(|| !log(&folder).is_empty());
    let first = log(&folder)[0]["time"].clone();
    for is_running in [true, true, false] {
        if is_running {
            folder.write("state/events.log", "");
        } else {
            daemon.stop(Signal::TERM);
            folder.write("state/events.log", "");
            daemon = folder.start();
        }
        assert_eq!(await_gap(&folder)["gap"]["from"], first);
    }
    assert_eq!(await_gap(&folder)["gap"]["lost"], Value::Null);
}

#[test]
fn a_file_size_limit_is_named_and_outlived() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start_logging_to(std::process::Stdio::null());
    let lift = limit(&folder, Resource::Fsize, |_| 100);
    assert_serves(address);
    for kind in ["file-size", "record", "storage"] {
        await_alarm(&folder, kind, "file-size limit is 100 bytes");
    }
    lift();
    eventually(|| alarms(&folder, "").is_empty());
    assert_eq!(log(&folder).iter().filter(|entry| entry["event"] == "call-started").count(), 1);
}

#[test]
fn a_gateway_that_is_out_of_descriptors_can_still_say_so() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let open = |pid| fs::read_dir(format!("/proc/{pid}/fd")).unwrap().count() as u64;
    let _lift = limit(&folder, Resource::Nofile, |pid| open(pid) + 20);
    let connections: Vec<_> = (0..40).map(|_| TcpStream::connect(address).unwrap()).collect();
    await_alarm(&folder, "descriptors", "out of file descriptors");
    assert_eq!(Handset::udp(address, "pump").register("hunter2"), 200);
    drop(connections);
    eventually(|| alarms(&folder, "").is_empty());

    let _lift = limit(&folder, Resource::Nofile, |_| 3);
    await_alarm(&folder, "descriptors", "out of file descriptors");
}

#[test]
fn a_file_that_is_not_the_one_running_is_named_until_a_reload() {
    let (folder, _) = Folder::runnable("");
    folder.write("group.xml", crate::backup::group_document("rescue"));
    let site = folder.read("site.toml") + "[[group]]\nid = 'sip:rescue@fire.example'\ndocument = 'group.xml'\n";
    folder.write("site.toml", &site);
    let _daemon = folder.start();
    folder.write("site.toml", &site);
    assert_eq!(alarms(&folder, ""), "");

    folder.talkgate("user change pump --new-password").success();
    assert_has(&alarms(&folder, "site-file"), "the site file site.toml has changed, and is not the one running");
    assert_has(&folder.talkgate("doctor").stdout, "is not the one running");
    folder.talkgate("reload").success();
    assert_eq!(alarms(&folder, ""), "");

    folder.write("group.xml", folder.read("group.xml") + "\n");
    assert_has(&alarms(&folder, "site-file"), "group.xml, which the site file names, has changed");
    folder.talkgate("reload").success();
    assert_eq!(alarms(&folder, ""), "");
    fs::remove_file(folder.path("group.xml")).unwrap();
    assert_has(&alarms(&folder, "site-file"), "is not on disk");
}
