//! `log`, `access-times`, a user's standing, and the journal.

use std::{net::UdpSocket, os::unix::net::UnixDatagram, process::Command};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    handset::Handset,
    support::{Daemon, Folder, Outcome, PATIENCE, assert_documented, assert_has, eventually},
};

fn column(records: &Value, field: &str) -> Vec<Value> {
    records.as_array().unwrap().iter().map(|record| record[field].clone()).collect()
}

#[test]
fn the_log_outlasts_the_daemon_as_a_table_json_and_csv() {
    let (folder, address) = Folder::runnable("");
    let daemon = folder.start();
    let media = UdpSocket::bind((address.ip(), 0)).unwrap();
    let mut chief = Handset::udp(address, "chief");
    assert_eq!((chief.register("hunter2"), chief.join(&media)), (200, 200));
    folder.talkgate("hangup attack").success();
    daemon.stop(Signal::TERM);

    let log = folder.json("log");
    assert_eq!(column(&log, "event"), ["gateway", "sign-on", "call-started", "operator", "call-ended", "gateway"]);
    assert_eq!(column(&log, "detail")[3..5], ["hangup attack", "the operator ended it"]);
    assert_documented(&log[0]);
    assert_eq!(folder.json("log --user chief --group attack --since 1h").as_array().unwrap().len(), 2);
    for words in ["log --user pump", "log --since 2999-01-01T00:00:00"] {
        assert_eq!(folder.json(words), json!([]));
    }
    assert_has(&folder.talkgate("log").success(), "call-started  attack  chief");

    let hostile = json!({ "time": "t", "event": "operator", "user": "=1+1", "detail": "a,\"b\";@SUM(A1)\n\u{1b}" });
    folder.write("state/events.log", hostile.to_string());
    let csv = "time,event,group,user,call,seconds,detail,login,latitude,longitude,local_time,group_name,user_name\n\
               t,operator,,'=1+1,,,\"a,\"\"b\"\";'@SUM(A1)\\n\\u{1b}\",,,,,,\n";
    assert_eq!(folder.talkgate("log --csv").success(), csv);
}

#[test]
fn the_log_has_all_that_happened_before_it_was_asked_for() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let media = UdpSocket::bind((address.ip(), 0)).unwrap();
    let last_event = || column(&folder.json("log"), "event").pop().unwrap_or_default();
    let mut chief = Handset::udp(address, "chief");
    assert_eq!(chief.register("hunter2"), 200);
    // In any one round, the writer may happen to be first.
    for _ in 0..5 {
        assert_eq!(chief.join(&media), 200);
        assert_eq!(last_event(), "call-started");
        folder.talkgate("hangup attack").success();
        assert_eq!(last_event(), "call-ended");
    }
}

#[test]
fn why_says_how_far_a_user_has_come() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let stands = |user: &str| {
        let it = folder.json(&format!("why {user} --standing"));
        assert_documented(&it);
        json!([it["registered"], it["authorised"], it["affiliated"].as_array().unwrap().len(), it["reachable"]])
    };
    assert_eq!(stands("chief"), json!([false, false, 0, false]));
    assert_has(&folder.talkgate("why chief").success(), "no handset is registered as sip:chief@fire.example");
    assert_has(&folder.talkgate("why nobody").success(), "is not a user of this site");

    assert_eq!(Handset::udp(address, "pump").register("hunter2"), 200);
    assert_eq!(stands("pump"), json!([true, true, 0, false]));
    assert_has(&folder.talkgate("why pump").success(), "see user.answer_mode");

    let mut chief = Handset::tcp(address, "chief");
    assert_eq!(chief.register("hunter2"), 200);
    assert_eq!(stands("chief"), json!([true, true, 1, true]));
    drop(chief);
    eventually(|| folder.talkgate("why chief").success().contains("its connection has closed"));
}

#[test]
fn why_names_the_call_that_a_handset_is_not_hearing() {
    let (folder, address) = Folder::runnable("");
    let pump = "id = \"sip:pump@fire.example\"";
    folder.edit("site.toml", pump, &format!("{pump}\nimplicit_affiliations = [\"sip:attack@fire.example\"]"));
    folder.edit("site.toml", "members = [", "members = [\"sip:pump@fire.example\", ");
    let _daemon = folder.start();
    let media = UdpSocket::bind((address.ip(), 0)).unwrap();
    let [mut chief, mut pump] = ["chief", "pump"].map(|name| Handset::udp(address, name));
    assert_eq!((chief.register("hunter2"), pump.register("hunter2")), (200, 200));
    assert_eq!(folder.json("why pump --standing")["absences"], json!([]));

    assert_eq!(chief.join(&media), 200);
    let absences = folder.json("why pump --standing")["absences"].clone();
    assert_eq!(
        (column(&absences, "reason"), column(&absences, "setting")),
        (vec![json!("not-joined")], vec![json!("group.kind")])
    );
    assert_documented(&absences[0]);
    assert_has(&folder.talkgate("why pump").success(), "in sip:attack@fire.example: it has not joined the call");
}

#[test]
fn a_call_is_timed_and_voice_from_elsewhere_is_explained() {
    let (folder, address) = Folder::runnable("");
    folder.edit(
        "site.toml",
        "id = \"sip:pump@fire.example\"",
        "id = \"sip:pump@fire.example\"\nanswer_mode = \"automatic\"",
    );
    let _daemon = folder.start();
    let media = UdpSocket::bind((address.ip(), 0)).unwrap();
    let [mut chief, mut pump] = ["chief", "pump"].map(|user| Handset::udp(address, user));
    assert_eq!((chief.register("hunter2"), pump.register("hunter2"), chief.call("pump", &media)), (200, 200, 200));
    let times = folder.json("access-times");
    assert_eq!((column(&times, "count"), &times[2]["limit_ms"]), (vec![json!(0), json!(0), json!(1)], &json!(1000)));
    assert!(times[2]["max_ms"].as_f64() > Some(0.0));
    assert_documented(&times[0]);

    let elsewhere = UdpSocket::bind("127.0.0.1:0").unwrap();
    eventually(|| {
        for port in (20_000..20_100).step_by(4) {
            elsewhere.send_to(&[[0x80, 96].as_slice(), &[1; 30]].concat(), (address.ip(), port)).unwrap();
        }
        folder.talkgate("why").success().contains("came from an address that neither")
    });
}

#[test]
fn under_systemd_entries_go_to_the_journal_with_their_fields() {
    if !Command::new("unshare").args(["--mount", "true"]).status().unwrap().success() {
        return prerequisites::skip("cannot make a mount namespace");
    }
    let (folder, address) = Folder::runnable("");
    std::fs::create_dir_all(folder.path("run/systemd/journal")).unwrap();
    let journal = UnixDatagram::bind(folder.path("run/systemd/journal/socket")).unwrap();
    journal.set_read_timeout(Some(PATIENCE)).unwrap();
    let script =
        "mount --bind run /run && : >log && JOURNAL_STREAM=$(stat -c %d:%i log) exec \"$0\" run -c site.toml 2>log";
    let mut run = Command::new("unshare");
    run.args(["--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_talkgate")]).current_dir(folder.path(""));
    let _daemon = Daemon::spawn(run);
    let mut entries = std::iter::repeat_with(|| {
        let mut buffer = [0; 4096];
        let length = journal.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    });
    assert_has(&entries.find(|entry| entry.contains("MESSAGE=serving")).unwrap(), "\nTALKGATE_USERS=2\n");

    let (mut chief, media) = (Handset::udp(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!((chief.register("hunter2"), chief.join(&media)), (200, 200));
    let entry = entries.find(|entry| entry.contains("\nTALKGATE_EVENT=call-started\n")).unwrap();
    for field in
        ["PRIORITY=6\n", "\nTALKGATE_USER=sip:chief@fire.example\n", "\nTALKGATE_GROUP=sip:attack@fire.example\n"]
    {
        assert_has(&entry, field);
    }
    assert_eq!(folder.read("log"), "");
}

#[test]
fn a_log_of_several_files_is_aligned_as_one_and_names_its_damage_once() {
    let (folder, _) = Folder::runnable("");
    std::fs::create_dir_all(folder.path("state")).unwrap();
    let line = |time: &str, user: &str| json!({ "time": time, "event": "talk", "user": user }).to_string();
    folder.write("state/events.log.1", format!("{}\n{{\"cut\n", line("1", "a")));
    folder.write("state/events.log", line("2", "a-longer-name") + "\n");
    let output = folder.command("log -c site.toml").output().unwrap();
    let table = "TIME  EVENT  GROUP  USER           SECONDS  DETAIL\n\
                 1     talk   -      a              -        -\n\
                 2     talk   -      a-longer-name  -        -\n";
    assert_eq!(String::from_utf8(output.stdout).unwrap(), table);
    let warnings = String::from_utf8(output.stderr).unwrap();
    assert!(warnings.lines().count() == 1 && warnings.ends_with("events.log.1:2 is damaged, and is left out\n"));
}

/// A stopped gateway with a neighbour, and these entries on the 21st of December 2026, an hour apart from 06:00 UTC.
fn with_record(entries: &[Value]) -> Folder {
    let (folder, _) = Folder::runnable("");
    folder.edit("site.toml", "answer_mode", "name = 'José Núñez'\nanswer_mode");
    let peer = "[[peer]]\ndomain = 'city.example'\naddress = '127.0.0.1:9'\nmutual_aid = 'trusted'\n";
    folder.write("site.toml", folder.read("site.toml") + peer);
    std::fs::create_dir(folder.path("state")).unwrap();
    let line = |(hour, entry): (u32, &Value)| {
        let mut entry = entry.clone();
        entry["time"] = format!("2026-12-21T{hour:02}:00:00.000Z").into();
        format!("{entry}\n")
    };
    folder.write("state/events.log", (6..).zip(entries).map(line).collect::<String>());
    folder
}

fn log_in_california(folder: &Folder, words: &[&str]) -> Outcome {
    folder.command("log -c site.toml").args(words).env("TZ", "America/Los_Angeles").output().unwrap().into()
}

#[test]
fn a_period_is_read_and_shown_in_local_time_but_for_the_records_own_form() {
    let folder = with_record(&[0, 1, 2, 3].map(|number| json!({ "event": "talk", "duration_ms": number })));
    let picked = |words: &[&str]| {
        let log = log_in_california(&folder, &[words, &["--json"]].concat()).success();
        column(&log.parse().unwrap(), "duration_ms")
    };
    assert_eq!(picked(&["--since", "2026-12-21 07:00:00", "--until", "2026-12-21 08:00:00"]), [1, 2]);
    assert_eq!(picked(&["--since", "2026-12-21 01:00:00", "--local"]), [3]);
    assert_eq!(picked(&["--since", "20 Dec 2026 11pm", "--until", "12/20/2026"]), [1]);
    assert_eq!(picked(&["--until", "2026-12-21 07:00", "--zone", "Europe/Paris"]), [0]);

    assert_has(&log_in_california(&folder, &[]).success(), "2026-12-21T06:00:00.000Z");
    assert_has(&log_in_california(&folder, &["--local"]).success(), "2026-12-20T22:00:00.000-08:00");
    assert_has(&log_in_california(&folder, &["--since", "2026-12-21 07:00:00"]).stderr, "add --local");
    for (words, cause) in [
        (&["--since", "01/02/2027"][..], "write 2027-01-02 or 2027-02-01"),
        (&["--since", "today", "--until", "yesterday"], "before --since"),
    ] {
        let outcome = log_in_california(&folder, words);
        assert!(outcome.code == Some(2) && outcome.stderr.contains(cause), "{outcome:?}");
    }
}

#[test]
fn our_chief_and_the_neighbours_are_told_apart_and_a_position_is_in_every_form() {
    let position = json!({ "latitude": 38.5816, "longitude": -121.4944, "age_s": 0 });
    let alert = |user: &str| json!({ "event": "alert", "user": user, "position": position });
    let ids = ["sip:chief@fire.example", "sip:chief@city.example", "sip:Retired-1@fire.example"];
    let folder = with_record(&ids.map(alert));
    for (typed, id) in [("chief", 0), ("josé núñez", 0), ("chief@city.example", 1), (ids[1], 1), ("retired1", 2)] {
        let log = log_in_california(&folder, &["--json", "--user", typed]).success().parse().unwrap();
        assert_eq!((column(&log, "user"), column(&log, "position")), (vec![json!(ids[id])], vec![position.clone()]));
    }
    let table = folder.talkgate("log").success();
    for words in ["José Núñez", "chief@city.example", "38.58160, -121.49440"] {
        assert_has(&table, words);
    }
    let csv = log_in_california(&folder, &["--csv"]).success();
    assert_has(&csv, ",38.58160,-121.49440,2026-12-20T22:00:00.000-08:00,,José Núñez\n");
    assert_has(&folder.talkgate("log --user cheif").stderr, "did you mean");
}

#[test]
fn a_filter_does_not_hide_a_gap_in_its_period() {
    let gap = |record: &str| {
        let gap =
            json!({ "record": record, "from": null, "to": "2026-12-21T05:00:00.000Z", "lost": 2, "written_late": 0 });
        json!({ "event": "gateway", "detail": format!("gap in {record}"), "gap": gap })
    };
    let folder = with_record(&[gap("events"), gap("audit")]);
    assert_eq!(folder.talkgate("log --user chief --json").stderr, "talkgate: gap in events\n");
    assert_eq!(folder.talkgate("log --user chief --since 2026-12-21T05:30:00Z").success(), "no records\n");
    assert_eq!(folder.talkgate("audit").success(), "no audit records\ngap in audit\n");
}
