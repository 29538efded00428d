//! `peer add`, `change` and `remove`, between real daemons that never restart.

use std::net::SocketAddr;

use serde_json::{Value, json};

use crate::{
    certificates::Authority,
    support::{Folder, Outcome, assert_documented, assert_has, eventually},
};

fn gateway(domain: &str) -> (Folder, SocketAddr) {
    let (folder, address) = Folder::runnable("");
    folder.edit("site.toml", "fire.example", domain);
    (folder, address)
}

fn peer(folder: &Folder) -> Value {
    folder.json("peers")[0].take()
}

/// The command at the end of a problem, as `Folder::talkgate` takes it.
fn advised(text: &Value) -> &str {
    text.as_str().unwrap().rsplit_once("talkgate ").unwrap().1
}

#[test]
fn two_operators_meet_patch_and_part_by_typing_what_they_are_told() {
    let story = |transport: &str| {
        let [(fire, _), (city, at_city)] = ["fire.example", "city.example"].map(gateway);
        // So that not even the TCP port is open beforehand.
        fire.edit("site.toml", "sip_port", "max_tcp_connections = 0\nsip_port");
        let (mut address, mut files) = (at_city.to_string(), "");
        if transport == "tls" {
            let authority = Authority::new();
            authority.enrol(&fire, "fire.example");
            authority.enrol(&city, "city.example");
            (address, files) =
                (at_city.ip().to_string(), " --certificate own.pem --key own.key --authority authority.pem");
        }
        let _daemons = [fire.start(), city.start()];
        let runs = || [&fire, &city].map(|it| it.json("status")["run"].take());
        let before = runs();

        let options = format!("--address {address} --transport {transport} --mutual-aid untrusted{files}");
        let added = fire.json(&format!("peer add city.example {options}"));
        assert_documented(&added);
        assert_eq!(added["applied"], true);
        assert_ne!(added["peer"]["link"], "up");
        let answer = city.talkgate(&format!("{}{files}", advised(&added["other_side"]))).success();
        assert_has(&answer, "the gateway has taken it");
        eventually(|| peer(&fire)["state"] == "up" && peer(&city)["state"] == "up");

        fire.json("patch attack attack@city.example");
        eventually(|| city.json("groups")[0]["patched_into"].is_string());
        fire.talkgate("peer remove CITY").success();
        assert_eq!([fire.json("peers"), fire.json("patch")], [json!([]), json!([])]);
        eventually(|| city.json("groups")[0]["patched_into"].is_null() && peer(&city)["link"] == "down");

        fire.talkgate(&format!("peer add city.example {options}")).success();
        eventually(|| peer(&fire)["state"] == "up" && peer(&city)["state"] == "up");
        assert_eq!(runs(), before);
    };
    std::thread::scope(|scope| {
        ["udp", "tcp", "tls"].map(|it| scope.spawn(move || story(it))).map(|it| it.join().unwrap())
    });
}

#[test]
fn each_fault_is_told_alike_everywhere_and_its_advice_mends_it() {
    let [(fire, at_fire), (city, at_city)] = ["fire.example", "city.example"].map(gateway);
    let _daemons = [fire.start(), city.start()];
    fire.talkgate(&format!("peer add city.example --address {at_city} --mutual-aid untrusted")).success();
    eventually(|| peer(&fire)["state"] == "refused");
    let problem = peer(&fire)["problem"].take();
    let status = fire.json("status");
    assert_eq!((&status["peers_down"], &status["peer_problems"]["city.example"]), (&json!(["city.example"]), &problem));
    for command in ["peers", "status", "doctor --root .", "patch attack attack@city.example"] {
        assert_has(&fire.talkgate(command).stdout, advised(&problem));
    }

    city.talkgate(&format!("peer add fyre.example --address {at_fire}")).success();
    for sign in ["--domain", "--mutual-aid"] {
        eventually(|| peer(&fire)["problem"].as_str().is_some_and(|it| it.contains("change") && it.contains(sign)));
        city.talkgate(advised(&peer(&fire)["problem"])).success();
    }
    eventually(|| peer(&fire)["state"] == "up" && fire.json("patch")[0]["problems"] == json!({}));
    city.talkgate("peer change fire.example --transport tcp").success();
    eventually(|| peer(&fire)["problem"].as_str().is_some_and(|it| it.contains("lists this gateway over tcp")));
    city.talkgate(advised(&peer(&fire)["problem"])).success();
    eventually(|| peer(&fire)["state"] == "up" && city.json("groups")[0]["patched_into"].is_string());
}

#[test]
fn a_connection_from_before_a_host_was_listed_must_be_made_again_with_a_certificate() {
    let [(fire, at_fire), (city, at_city)] = ["fire.example", "city.example"].map(gateway);
    let authority = Authority::new();
    authority.enrol(&fire, "fire.example");
    authority.enrol(&city, "city.example");
    Authority::new().certify(&city, "city.example");
    for folder in [&fire, &city] {
        folder.write("site.toml", folder.read("site.toml") + crate::certificates::TLS_FILES);
    }
    let _daemons = [fire.start(), city.start()];
    let says = |folder, words| eventually(|| peer(folder)["problem"].as_str().is_some_and(|it| it.contains(words)));
    city.talkgate(&format!("peer add fire.example --address {} --transport tls", at_fire.ip())).success();
    says(&city, "is not a peer of fire.example");
    fire.talkgate(&format!("peer add city.example --address {} --transport tls", at_city.ip())).success();
    says(&fire, "the certificate of city.example is refused here, because its signer is not trusted");
    says(&city, "fire.example refuses this gateway's certificate");
    assert_eq!([peer(&fire)["state"].take(), peer(&city)["state"].take()], ["refused"; 2]);
}

const NAMING_THE_CITY: &str = r#"
# Our neighbour.
[[peer]]
domain = "city.example"
address = "127.0.0.9"
mutual_aid = "untrusted"
[[group]]
id = "sip:joint@fire.example"
members = ["sip:pump@fire.example", "sip:l2@city.example"] # Both agencies.
[[patch]]
id = "sip:both@fire.example"
groups = ["sip:attack@fire.example", "sip:attack@city.example"]
"#;

#[test]
fn what_names_a_peer_follows_it_or_goes_with_it() {
    let (folder, _) = Folder::runnable("");
    let original = folder.read("site.toml") + NAMING_THE_CITY;
    folder.write("site.toml", &original);
    let dry = folder.talkgate("peer remove city.example --dry-run").success();
    for line in ["remove peer city.example", "sip:l2@city.example is out of members", "remove patch sip:both@"] {
        assert_has(&dry, line);
    }
    assert_eq!(folder.read("site.toml"), original);

    assert_eq!(folder.json("peer change city --domain town.example")["applied"], false);
    assert_eq!(folder.read("site.toml"), original.replace("city.example", "town.example"));
    folder.talkgate("peer change town.example --mutual-aid none").success();
    let core = folder.load().core;
    assert_eq!((core.patches.len(), core.groups[1].members.len()), (0, 2));
    assert_has(&folder.talkgate("peer remove town.example").success(), "takes it when it starts");
    let core = folder.load().core;
    assert_eq!((core.peers.len(), core.groups[1].members.len()), (0, 1));
}

#[test]
fn a_mistake_is_named_and_nothing_is_written() {
    let (folder, own) = Folder::runnable("");
    let original = folder.read("site.toml") + NAMING_THE_CITY;
    folder.write("site.toml", &original);
    for (words, named) in [
        ("add city.example --address 127.0.0.8", "`talkgate peer change` changes it"),
        ("add fire.example --address 127.0.0.8", "this gateway's own domain"),
        ("add town.example --address 127.0.0.9", "already the address of city.example"),
        (&format!("add town.example --address {own}"), "this gateway's own address"),
        ("add town.example --address town.example", "an IP address"),
        ("add sip:town.example --address 127.0.0.8", "a domain name"),
        ("add town.example --address 127.0.0.8 --transport tls", "--certificate"),
        ("change cty.example --address 127.0.0.8", "city.example"),
        ("change city.example --unset address", "address"),
        ("change city.example --set prob=false", "probe"),
        ("remove city.example town.example", "town.example is not a peer"),
    ] {
        assert_has(&folder.talkgate(&format!("peer {words}")).failure(1), named);
        assert_eq!(folder.read("site.toml"), original);
    }
    assert_eq!(folder.talkgate("peer add town.example").code, Some(2));
}

#[test]
fn a_change_that_the_gateway_refuses_is_taken_back() {
    let (folder, _) = gateway("fire.example");
    Authority::new().enrol(&folder, "fire.example");
    let _daemon = folder.start();
    let original = folder.read("site.toml");
    // Each process has a standard input of its own, so only the command can read this key.
    let mut add = folder.command(
        "peer add city.example --address 127.0.0.9 --transport tls --certificate own.pem --key /dev/stdin \
         --authority authority.pem -c site.toml",
    );
    let said = Outcome::from(add.stdin(std::fs::File::open(folder.path("own.key")).unwrap()).output().unwrap());
    assert_has(&said.failure(1), "nothing is changed, since the gateway refuses the site file");
    assert_eq!((folder.read("site.toml"), folder.json("status")["alarms"].take()), (original, json!([])));
    eventually(|| folder.talkgate("log").success().contains("taken back"));
}
