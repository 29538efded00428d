//! `reload`, `apply` and the commands that step into calls.

use std::net::{SocketAddr, UdpSocket};

use rustix::process::Signal;
use serde_json::json;

use crate::{
    handset::Handset,
    support::{Folder, assert_documented, assert_has, eventually},
};

const TANKER: &str = "[[user]]\nid = 'sip:tanker@fire.example'\npassword = 'hunter2'\n";

fn in_a_call(address: SocketAddr) -> (Handset, UdpSocket) {
    let (mut chief, media) = (Handset::udp(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!((chief.register("hunter2"), chief.join(&media)), (200, 200));
    (chief, media)
}

/// The site with its SIP port moved to one that tests do not pick.
fn moved(folder: &Folder, address: SocketAddr) -> String {
    folder.read("site.toml").replace(&format!("sip_port = {}", address.port()), "sip_port = 15060")
}

fn await_port(folder: &Folder, port: u16) {
    eventually(|| folder.talkgate("status --json").stdout.contains(&format!(":{port}\"")));
}

fn await_alarm(folder: &Folder, words: &str) {
    eventually(|| folder.talkgate("status").stdout.contains(words));
}

#[test]
fn reload_and_sighup_keep_the_call_and_a_bad_file_changes_nothing() {
    let (folder, address) = Folder::runnable("");
    let (daemon, good) = (folder.start(), folder.read("site.toml"));
    let _call = in_a_call(address);
    let session = folder.json("calls")[0]["session"].clone();

    folder.write("site.toml", format!("{good}{TANKER}pasword = 'x'"));
    assert_has(&folder.talkgate("reload").failure(1), "pasword");
    daemon.signal(Signal::HUP);
    await_alarm(&folder, "the site file is not the one in use: site.toml:");
    assert_eq!(folder.json("status")["users"], 2);

    folder.write("site.toml", format!("{good}{TANKER}"));
    assert_eq!(folder.talkgate("reload").success(), "reloaded: users 3, groups 1\n");
    assert_eq!(Handset::udp(address, "tanker").register("hunter2"), 200);
    assert_documented(&folder.json("reload"));
    folder.write("site.toml", &good);
    daemon.signal(Signal::HUP);
    eventually(|| folder.json("status")["users"] == 2);
    assert_eq!((&folder.json("calls")[0]["session"], &folder.json("status")["alarms"]), (&session, &json!([])));

    folder.write("site.toml", moved(&folder, address));
    assert_has(&folder.talkgate("reload").failure(1), "takes a restart; use `talkgate apply");
}

#[test]
fn a_change_that_is_not_confirmed_is_rolled_back() {
    let (folder, address) = Folder::runnable("");
    let (_daemon, good) = (folder.start(), folder.read("site.toml"));
    let _call = in_a_call(address);
    folder.write("site.toml", moved(&folder, address));
    folder.talkgate("apply --confirm-within 3s");
    eventually(|| {
        let status = folder.talkgate("status").stdout;
        status.contains("did not stay: the last good site file is back") && status.contains(&address.to_string())
    });
    assert_eq!((folder.read("site.toml"), folder.json("status")["calls"].clone()), (good, json!(1)));
    assert_has(&folder.read("site.toml.rejected"), "15060");
    assert_has(&folder.talkgate("confirm").failure(1), "no site file is on trial");
}

#[test]
fn a_confirmed_change_stays_and_one_that_meets_a_reboot_does_not() {
    let (folder, address) = Folder::runnable("");
    let (daemon, good) = (folder.start(), folder.read("site.toml"));
    folder.write("new.toml", moved(&folder, address));
    assert_has(&folder.talkgate("apply new.toml --confirm-within 1h").success(), "has restarted, for [network]");
    await_alarm(&folder, "on trial");
    assert_has(&folder.talkgate("apply new.toml").failure(1), "another site file is on trial");
    daemon.stop(Signal::KILL);
    assert_eq!(folder.talkgate("rollback --if-due").success(), "");
    folder.edit("site.toml.trial", "\"boot\":\"", "\"boot\":\"another-");
    let daemon = folder.start();
    await_port(&folder, address.port());
    assert_eq!(folder.read("site.toml"), good);

    folder.talkgate("apply new.toml --confirm-within 1h").success();
    assert_eq!(folder.talkgate("confirm").success(), "confirmed\n");
    daemon.stop(Signal::KILL);
    let _daemon = folder.start();
    await_port(&folder, 15060);
    assert!(!folder.path("site.toml.rollback").exists());
}

#[test]
fn a_site_that_does_not_run_or_does_not_parse_is_not_kept() {
    let (folder, address) = Folder::runnable("");
    let (_daemon, good) = (folder.start(), folder.read("site.toml"));
    folder.write("new.toml", good.clone() + "nonsense");
    assert!(folder.talkgate("apply new.toml").failure(1).starts_with("new.toml:"));
    folder.write("new.toml", good.replace(&address.ip().to_string(), "192.0.2.99"));
    assert_has(&folder.talkgate("apply new.toml").failure(1), "did not run, and the last good one is back");
    assert_has(&folder.read("log"), "192.0.2.99 is not an address of this machine");
    assert_eq!(folder.read("site.toml"), good);

    folder.write("new.toml", good.clone() + TANKER);
    folder.talkgate("apply new.toml --confirm-within 1h").success();
    assert_has(&folder.talkgate("rollback").success(), "the last good site file is back");
    assert_eq!((folder.read("site.toml"), folder.json("status")["users"].clone()), (good, json!(2)));
}

#[test]
fn hangup_and_disable_act_at_once() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let (mut chief, _media) = in_a_call(address);
    assert_eq!(folder.json("revoke chief"), json!({ "calls": 0 }));
    assert_has(&folder.talkgate("hangup nobody").failure(1), "sip:nobody@fire.example is neither a user nor a group");
    assert_eq!(folder.json("hangup attack"), json!({ "calls": 1 }));
    chief.await_request("BYE");
    assert_eq!(folder.json("disable chief"), json!({ "deregistered": 1 }));
    assert_eq!((chief.register("hunter2"), &folder.json("users chief")[0]["disabled"]), (403, &json!(true)));
    folder.talkgate("enable chief").success();
    assert_eq!(chief.register("hunter2"), 200);
}

#[test]
fn a_trial_is_rolled_back_whatever_has_become_of_its_files() {
    let (folder, _) = Folder::runnable("");
    let (_daemon, good) = (folder.start(), folder.read("site.toml"));
    let is_back = || folder.read("site.toml") == good && folder.json("status")["users"] == 2;
    folder.write("new.toml", good.clone() + TANKER);
    folder.talkgate("apply new.toml --confirm-within 1h").success();
    folder.write("site.toml", "[half an edit");
    folder.talkgate("rollback").success();
    assert!(is_back());

    folder.talkgate("apply new.toml --confirm-within 1h").success();
    std::fs::remove_file(folder.path("site.toml.rollback")).unwrap();
    folder.talkgate("rollback").success();
    assert!(is_back());
}
