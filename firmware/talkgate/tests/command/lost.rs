//! `lost`, and the older way of `disable`, a new password and `enable`.

use std::net::UdpSocket;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    handset::Handset,
    support::{Folder, assert_documented, assert_has, eventually},
};

fn password(answer: &Value) -> &str {
    answer["password"].as_str().unwrap()
}

#[test]
fn a_lost_radio_is_out_of_its_call_and_its_replacement_works() {
    for keeps_a_hash in [false, true] {
        let (folder, address) = Folder::runnable("");
        if keeps_a_hash {
            folder.talkgate("user change chief --hash").success();
        }
        let _daemon = folder.start();
        let (mut radio, media) = (Handset::udp(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
        assert_eq!((radio.register("hunter2"), radio.join(&media)), (200, 200));

        let answer = folder.json("lost Chief");
        assert_documented(&answer);
        assert_eq!((&answer["deregistered"], &answer["in_use"]), (&json!(1), &json!(true)));
        radio.await_request("BYE");
        assert_eq!(radio.register("hunter2"), 403);
        assert_eq!(radio.register(password(&answer)), 200);
        assert_eq!(folder.read("site.toml").contains(password(&answer)), !keeps_a_hash);
        assert_eq!(folder.json("status")["alarms"], json!([]));
        eventually(|| folder.talkgate("log").success().contains("its radio is lost"));
    }
}

#[test]
fn other_edits_neither_hold_it_up_nor_are_applied() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    folder.talkgate("user remove pump").success();
    folder.edit("site.toml", "sip_port = 15050", "sip_port = 15061");
    let answer = folder.json("lost chief");
    assert_eq!(Handset::udp(address, "chief").register(password(&answer)), 200);
    assert_eq!(Handset::udp(address, "pump").register("hunter2"), 200);
}

#[test]
fn a_file_that_cannot_be_changed_leaves_the_radio_disabled_and_says_so() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    folder.edit("site.toml", "kind", "knid");
    assert_has(&folder.talkgate("lost chief").failure(1), "chief is signed off and stays disabled");
    assert_eq!(Handset::udp(address, "chief").register("hunter2"), 403);
}

#[test]
fn a_twin_in_the_file_does_not_stand_in_for_the_lost_user() {
    let (folder, _) = Folder::runnable("");
    let _daemon = folder.start();
    folder.edit("site.toml", "sip:pump@", "sip:Pump@");
    assert_has(&folder.talkgate("lost pump").failure(1), "site.toml does not have sip:pump@fire.example");
}

#[test]
fn a_stopped_gateway_shuts_the_radio_out_when_it_starts() {
    let (folder, address) = Folder::runnable("");
    let daemon = folder.start();
    assert_eq!(Handset::udp(address, "chief").register("hunter2"), 200);
    daemon.stop(Signal::TERM);
    let before = folder.read("site.toml");
    assert_has(&folder.talkgate("lost chief").success(), "The gateway is not running");
    let _daemon = folder.start();
    assert_eq!(folder.json("users chief")[0]["registered"], false);
    assert_eq!(Handset::udp(address, "chief").register("hunter2"), 403);

    folder.write("site.toml", before);
    assert_has(&folder.talkgate("reload").success(), "has the password of a lost radio again");
}

#[test]
fn a_rollback_does_not_bring_the_lost_password_back() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    folder.talkgate("user add tanker").success();
    folder.talkgate("apply --confirm-within 1h").success();
    let answer = folder.json("lost chief");
    assert_has(&folder.read("site.toml.rollback"), password(&answer));
    folder.talkgate("rollback").success();
    assert_eq!(folder.json("status")["users"], 2);
    assert_eq!(Handset::udp(address, "chief").register(password(&answer)), 200);
}

#[test]
fn enable_lets_in_only_the_password_of_the_file() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    folder.talkgate("disable chief").success();
    let changed = folder.json("user change chief --new-password");
    assert_has(&folder.talkgate("enable chief").success(), "new password");
    assert_eq!(Handset::udp(address, "chief").register("hunter2"), 403);
    assert_eq!(Handset::udp(address, "chief").register(password(&changed["passwords"][0])), 200);
}
