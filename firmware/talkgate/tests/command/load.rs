//! `talkgate bench site`, `handsets` and `hold` against a real daemon.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use serde_json::{Value, json};

use crate::support::{Daemon, Folder, PATIENCE, assert_has, repository};

const ROSTER: &str = "--users 13 --members 4 --dispatch 5";

/// Returns the options that aim the handsets at it. They share its loopback address, which no other test has.
pub(crate) fn gateway() -> (Folder, Daemon, String) {
    let (folder, address) = Folder::runnable("");
    let (host, port) = (address.ip(), address.port());
    folder.write("site.toml", folder.run(&format!("bench site --address {host} {ROSTER}")).success());
    folder.edit("site.toml", "[network]", &format!("[network]\nsip_port = {port}\nmedia_ports = [20000, 20999]"));
    // A machine that stalls must not pass for a flood.
    folder.edit("site.toml", "[gateway]", "[gateway]\ncongestion_delay = '1m'");
    let daemon = folder.start();
    (folder, daemon, format!("--gateway {address} --from {host} {ROSTER}"))
}

#[track_caller]
fn printed(folder: &Folder, words: &str) -> Value {
    let outcome = folder.run(words);
    assert_eq!(outcome.code, Some(0), "{outcome:?}");
    serde_json::from_str(&outcome.stdout).unwrap()
}

#[test]
fn handsets_talk_make_emergency_calls_and_leave_nothing_behind() {
    let (folder, _daemon, aim) = gateway();
    let load = "--seconds 1 --turn 0.5 --emergency --dispatch-every 0.5 --json";
    let report = printed(&folder, &format!("bench handsets {aim} {load}"));
    let counts = ["handsets", "legs", "presses", "granted"].map(|key| report[key].clone());
    assert_eq!(json!(counts), json!([18, 12, 6, 6]));
    assert_eq!(report["dispatch"]["completed"], 2);
    assert!(report["voice_heard"].as_u64() > Some(0) && report["voice_heard"] == report["voice_expected"], "{report}");
    assert_has(&folder.read("log"), "emergency");

    let status = folder.json("status");
    assert_eq!(json!([status["calls"], status["legs"], status["refusals"]]), json!([0, 0, 0]));
    let page = std::fs::read_to_string(repository("docs/guides/bench-kit.md")).unwrap();
    for key in [&report, &report["dispatch"]].into_iter().flat_map(|object| object.as_object().unwrap().keys()) {
        assert!(page.contains(&format!("`{key}`")), "{key} is not documented");
    }
}

#[test]
fn a_held_call_forwards_what_a_generator_sends_for_its_talker() {
    let (folder, _daemon, aim) = gateway();
    let held = printed(&folder, &format!("bench hold {aim} --calls 2 --leave"));
    assert_eq!(folder.json("status")["legs"], 8);
    let (talker, listener) = (&held["calls"][1]["talker"], &held["calls"][1]["listeners"][2]);
    let end = |leg: &Value, side: &str| leg["audio"][side].as_str().unwrap().parse::<SocketAddr>().unwrap();
    let [mouth, ear] = [talker, listener].map(|leg| UdpSocket::bind(end(leg, "handset")).unwrap());

    let ssrc = (talker["audio_ssrc"].as_u64().unwrap() as u32).to_be_bytes();
    let header = [0x80, talker["payload_type"].as_u64().unwrap() as u8, 0, 1, 0, 0, 0, 0];
    let packet = [&header[..], &ssrc, &[0xf1, 0x40], &[0; 31]].concat();
    mouth.send_to(&packet, end(talker, "gateway")).unwrap();
    ear.connect(end(listener, "gateway")).unwrap();
    ear.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut heard = [0; 100];
    let length = ear.recv(&mut heard).unwrap();
    assert_eq!(heard[..length], packet);
}

#[test]
fn idle_groups_share_the_dispatch_calls() {
    let (folder, _daemon, aim) = gateway();
    let load = "--calls 1 --seconds 0.4 --emergency --dispatch-every 0.1 --dispatch-idle-groups --json";
    let report = printed(&folder, &format!("bench handsets {aim} {load}"));
    assert_eq!(json!([report["dispatch"]["calls"], report["dispatch"]["completed"]]), json!([4, 4]));
    assert_has(&folder.read("log"), "sip:group2@");
}

#[test]
fn ping_is_answered_by_a_gateway_and_by_an_echo() {
    let (folder, _daemon, aim) = gateway();
    let gateway: SocketAddr = aim.split(' ').nth(1).unwrap().parse().unwrap();
    let host = gateway.ip();
    let mut echo = folder.command(&format!("bench echo --address {host}:7007 --peer {host}")).spawn().unwrap();
    let outcome =
        folder.run(&format!("bench ping --from {host}:7008 --to {gateway} --to {host}:7007 --seconds 0.1 --json"));
    echo.kill().and_then(|()| echo.wait()).unwrap();
    let reports: Vec<Value> = serde_json::from_str(&outcome.stdout).expect(&outcome.stderr);
    let counts: Vec<_> =
        reports.iter().map(|report| json!([report["to"], report["sent"], report["answered"]])).collect();
    assert_eq!(counts, [json!([gateway, 10, 10]), json!([format!("{host}:7007"), 10, 10])]);
}

#[test]
fn a_floor_that_is_refused_fails_the_run() {
    let (folder, daemon, aim) = gateway();
    drop(daemon);
    let group = "id = \"sip:group0@bench.example\"";
    folder.edit("site.toml", group, &format!("{group}\nreceive_only = [\"sip:user1@bench.example\"]"));
    let _daemon = folder.start();
    let outcome = folder.run(&format!("bench handsets {aim} --calls 1 --seconds 0.2 --turn 0.1"));
    assert_eq!(outcome.code, Some(1));
    assert_has(&outcome.stdout, "1 of 2 presses granted");
    assert_has(&outcome.stderr, "1 presses got no floor");
}

#[test]
fn mistakes_are_named() {
    let (folder, _daemon, aim) = gateway();
    let complaint = |words: &str, code| {
        let outcome = folder.run(&format!("bench {words}"));
        assert_eq!(outcome.code, Some(code), "{outcome:?}");
        outcome.stderr
    };
    assert_has(&complaint(&format!("handsets --from {}", Ipv4Addr::LOCALHOST), 2), "--gateway");
    assert_has(&complaint(&format!("handsets {aim} --flood 10 --flood-from 127.0.0.9"), 2), "EAL");
    assert_has(&complaint(&format!("handsets {aim} --calls 4"), 1), "more than the 3 groups");
    assert_has(&complaint(&format!("handsets {aim} --first-port 65530"), 1), "the ports run out");
    assert_has(&complaint(&format!("hold {aim} --password wrong"), 1), "Registration failed for sip:user");
    assert_has(&complaint("ping --from 127.0.0.1:0 --to 127.0.0.1:7007", 1), "not one host's port");
    assert_has(&complaint("site --address 127.0.0.1 --domain a\"b", 2), "use a name like");
}
