//! The record says who gave each command.

use std::os::unix::fs::{MetadataExt, chown};

use serde_json::Value;

use crate::support::{Folder, Outcome, assert_has, eventually};

fn commands(folder: &Folder) -> Vec<Value> {
    folder.json("log").as_array().unwrap().iter().filter(|entry| entry["event"] == "operator").cloned().collect()
}

#[test]
fn every_change_has_its_login_and_no_password_whether_or_not_the_gateway_runs() {
    let (folder, _) = Folder::runnable("");
    let run = |words: &str| {
        let mut command = folder.command(&format!("{words} --json -c site.toml"));
        command.env("SUDO_USER", "ann").env("SSH_CONNECTION", "192.0.2.7 50000 192.0.2.1 22");
        Outcome::from(command.output().unwrap()).success().parse::<Value>().unwrap()
    };
    let first = run("user add tanker")["passwords"][0]["password"].clone();
    run("user add ladder --dry-run");
    let _daemon = folder.start();
    let second = run("user change pump --new-password")["passwords"][0]["password"].clone();
    run("reload");
    run("disable pump");

    eventually(|| commands(&folder).len() == 4);
    let starts = ["user add tanker: add user sip:tanker@", "user change pump: change user", "reload", "disable pump"];
    for (entry, start) in commands(&folder).iter().zip(starts) {
        assert!(entry["detail"].as_str().unwrap().starts_with(start), "{entry}");
        assert_eq!(entry["ssh_from"], "192.0.2.7");
        // Where the kernel knows a login, that comes first.
        if std::fs::read_to_string("/proc/self/loginuid").unwrap_or_default().parse().unwrap_or(u32::MAX) == u32::MAX {
            assert_eq!(entry["login"], "ann");
        }
    }
    for password in [first.as_str().unwrap(), second.as_str().unwrap(), "hunter2"] {
        assert!(!folder.read("state/events.log").contains(password));
    }
}

#[test]
fn a_lost_radio_an_import_and_a_rollback_are_recorded_while_the_gateway_is_stopped() {
    let (folder, _) = Folder::runnable("");
    folder.write("roster.csv", "user,password\ntanker,correct-horse\n");
    folder.talkgate("import roster.csv").success();
    folder.talkgate("lost pump");
    folder.write("site.toml.rollback", folder.read("site.toml"));
    folder.talkgate("rollback").success();
    let commands = commands(&folder);
    let first_words = commands.iter().map(|entry| entry["detail"].as_str().unwrap().split(':').next().unwrap());
    assert_eq!(first_words.collect::<Vec<_>>(), ["import roster.csv", "lost pump", "rollback"]);
    assert!(commands.iter().all(|entry| entry["login"].is_string()));
    let record = folder.read("state/events.log");
    assert!(folder.load().core.users.iter().all(|user| !record.contains(&user.password.as_ref().unwrap().0)));
}

#[test]
fn what_root_records_before_the_first_start_belongs_to_the_gateways_user() {
    let (folder, _) = Folder::runnable("");
    if chown(folder.path(""), Some(54_321), Some(54_321)).is_err() {
        return prerequisites::skip("cannot give a folder away");
    }
    folder.talkgate("user add tanker").success();
    assert_eq!(["state", "state/events.log"].map(|name| folder.path(name).metadata().unwrap().uid()), [54_321; 2]);
}

#[test]
fn an_edit_that_cannot_be_recorded_is_made_and_says_so() {
    let (folder, _) = Folder::runnable("");
    std::fs::create_dir_all(folder.path("state/events.log")).unwrap();
    assert_has(&folder.talkgate("user add tanker").success(), "the change is made, but is not on record");
    assert_has(&folder.read("site.toml"), "tanker");
}
