//! Finding another agency's gateway, and pairing with it.

use std::{
    io::Write,
    process::{Command, Stdio},
};

use serde_json::{Value, json};

use crate::{
    network_of_two::NetworkOfTwo,
    support::{Folder, Outcome, assert_documented, assert_has, eventually},
};

/// Runs both commands at once, and gives each its operator's answer.
fn pair(sides: [(Command, &str); 2]) -> [Outcome; 2] {
    let running = sides.map(|(mut command, answer)| {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(answer.as_bytes()).unwrap();
        child
    });
    let outcomes = running.map(|child| Outcome::from(child.wait_with_output().unwrap()));
    let [one, other] = outcomes.each_ref().map(|it| it.stderr.lines().find(|line| line.starts_with("The code is ")));
    assert!(one.is_some() && one == other, "{outcomes:?}");
    outcomes
}

fn link(site: &Folder) -> Value {
    site.json("peers")[0]["state"].take()
}

#[test]
fn a_neighbour_is_listed_only_while_it_offers_and_is_a_peer_only_after_pairing() {
    let Some(network) = NetworkOfTwo::new(["county.example", "city.example"]) else { return };
    let [county, city] = &network.sites;
    network.connect();
    let _gateways = [network.start(0), network.start(1)];
    let listed = || {
        let output = Outcome::from(network.command(0, "neighbours --json").output().unwrap());
        serde_json::from_str::<Value>(&output.success()).unwrap()
    };
    assert_eq!(listed(), json!([]));
    assert_has(&city.talkgate("neighbours offer attic").failure(1), "attic");
    assert_documented(&city.json("neighbours offer attack"));
    let expected =
        json!([{ "domain": "city.example", "address": "192.0.2.2:5060", "groups": ["attack"], "peer": false }]);
    eventually(|| listed() == expected);
    assert_eq!(county.json("peers"), json!([]));
    city.talkgate("neighbours hide").success();
    eventually(|| listed() == json!([]));

    let commands = [(0, "city"), (1, "county")]
        .map(|(at, other)| network.command(at, &format!("neighbours pair {other}.example")));
    for outcome in pair(commands.map(|it| (it, "yes\n"))) {
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
    }
    eventually(|| link(county) == "up" && link(city) == "up");
    county.talkgate("patch attack attack@city.example").success();
    eventually(|| county.json("patch")[0]["problems"] == json!({}));
}

#[test]
fn only_the_certificate_that_both_operators_confirmed_is_accepted() {
    let [(fire, at_fire), (city, at_city)] = ["", ""].map(Folder::runnable);
    city.edit("site.toml", "fire.example", "city.example");
    let _gateways = [fire.start(), city.start()];
    let attempt = |answer| {
        let at_fire_side = fire.command(&format!("neighbours pair city.example --address {at_city} -c site.toml"));
        let at_city_side = city.command(&format!("neighbours pair fire.example --address {at_fire} -c site.toml"));
        pair([(at_fire_side, "Yes\r\n"), (at_city_side, answer)]).map(|it| it.code)
    };
    let before = [fire.read("site.toml"), city.read("site.toml")];
    assert_eq!([attempt("no\n"), attempt("")], [[Some(1); 2]; 2]);
    assert_eq!([fire.read("site.toml"), city.read("site.toml")], before);
    assert_eq!(attempt("y\n"), [Some(0); 2]);
    eventually(|| link(&fire) == "up" && link(&city) == "up");

    let pinned = fire.load().tls.unwrap();
    let genuine = pinned.fingerprint_of("city.example").unwrap();
    fire.edit("site.toml", genuine, &"0".repeat(64));
    fire.talkgate("reload").success();
    eventually(|| link(&fire) == "refused");
    assert_has(&fire.talkgate("peers").success(), "fingerprint");
    assert_eq!(attempt("y\n"), [Some(0); 2]);
    eventually(|| link(&fire) == "up");

    // A paired certificate proves nothing of a domain that it was not paired for, even one that it names.
    let certificate = site::Tls::certificates_in(&city.path("neighbours.pem"), None).unwrap().remove(0);
    fire.edit("site.toml", "domain = \"city.example\"", "domain = \"town.example\"");
    let tls = fire.load().tls.unwrap();
    assert!(tls.require_server(&certificate, "town.example").is_ok());
    assert!(tls.require_server(&certificate, "city.example").is_err());

    assert_has(&city.talkgate("peer change fire --transport udp").failure(1), "a fingerprint proves nothing");
    assert_has(&city.talkgate("peer change fire --set fingerprint=abc").failure(1), "64 hex digits");
}
