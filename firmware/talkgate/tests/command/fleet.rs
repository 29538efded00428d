//! Enrolling vehicles, with the gateways stopped and running.

use std::{net::SocketAddr, os::unix::fs::PermissionsExt};

use serde_json::Value;

use crate::{
    network_of_two::NetworkOfTwo,
    support::{Folder, assert_documented, assert_has, eventually},
};

pub(crate) fn enrol(inviter: &Folder, name: &str) -> (Folder, SocketAddr) {
    let (vehicle, address) = Folder::runnable("");
    let file = vehicle.path("invitation");
    assert_documented(&inviter.json(&format!("fleet invite {name} --out {}", file.display())));
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_documented(&vehicle.json("fleet join invitation"));
    (vehicle, address)
}

fn seen(at: &Folder, name: &str) -> Value {
    let status = at.json("fleet");
    status["vehicles"].as_array().unwrap().iter().find(|it| it["name"] == name).cloned().unwrap_or_default()
}

#[test]
fn running_gateways_take_up_each_command_at_once() {
    let (first, address) = Folder::runnable("");
    let _first = first.start();
    assert_has(&first.talkgate("fleet").failure(1), "in no fleet");
    assert_eq!(first.json("fleet init engine1")["running"], true);
    let [(second, _), (third, _)] = ["engine2", "engine3"].map(|name| enrol(&first, name));
    assert_has(&second.talkgate(&format!("fleet meet {address}")).success(), "not running");
    let _others = [second.start(), third.start()];
    assert_documented(&third.json(&format!("fleet meet {address}")));
    eventually(|| seen(&second, "engine3")["link"] == "direct" && seen(&second, "engine3")["handsets"] == 0);
    assert_documented(&second.json("fleet"));
    assert_documented(&seen(&second, "engine3"));
    assert_has(&second.talkgate("fleet").success(), &format!("meets engine1 at {address}"));

    assert_documented(&second.json("fleet revoke engine3"));
    eventually(|| seen(&first, "engine3")["link"] == "revoked");
    eventually(|| third.talkgate("fleet").success().contains("engine3 was revoked by engine2"));
    eventually(|| second.talkgate("log").success().contains("fleet revoke engine3: revoked engine3"));
    second.talkgate(&format!("fleet meet {address} --forget")).success();
    eventually(|| second.json("fleet")["meet"] == serde_json::json!([]));

    first.talkgate(&format!("fleet invite engine3 --out {}", third.path("again").display())).success();
    assert_has(&third.talkgate("fleet join again").failure(1), "stop it first");

    first.talkgate("support-bundle --out bundle.tar.gz").success();
    let (bundle, secrets) = (first.tool("tar xzOf bundle.tar.gz"), first.read("state/fleet/key.json"));
    let secrets: Value = serde_json::from_str(&secrets).unwrap();
    assert!(["key", "file_key"].iter().all(|it| !bundle.contains(secrets[it].as_str().unwrap())));
}

#[test]
fn a_backup_carries_the_key_and_undoes_no_revocation() {
    let (first, _) = Folder::runnable("");
    first.talkgate("backup --out alone").success();
    first.talkgate("fleet init engine1").success();
    enrol(&first, "engine2");
    first.talkgate("backup --out old").success();
    first.talkgate("fleet revoke engine2").success();
    first.talkgate("restore old").success();
    assert_eq!(seen(&first, "engine2")["link"], "revoked");

    let (spare, _) = Folder::runnable("");
    spare.talkgate(&format!("restore {}", first.path("old").display())).success();
    assert_eq!(seen(&spare, "engine1")["key"], seen(&first, "engine1")["key"]);
    assert_eq!(spare.path("state/fleet/key.json").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    assert_has(&first.talkgate("restore alone").success(), "this box was engine1 of a fleet");
    assert_has(&first.talkgate("fleet").failure(1), "in no fleet");
}

#[test]
fn a_mistake_is_named_and_enrols_nobody() {
    let (first, address) = Folder::runnable("");
    assert_has(&first.talkgate("fleet invite engine2 --out file").failure(1), "in no fleet");
    first.talkgate("fleet init engine1").success();
    for (words, cause) in [
        ("invite engine2 --out site.toml", "exists, and is left as it is"),
        ("invite engine2 --out absent/file", "cannot write absent/file"),
        ("join site.toml", "not a fleet invitation"),
        ("meet depot", "not an IP address"),
        ("meet [2001:db8::1]", "cannot be reached"),
        (&format!("meet {address}"), "is this gateway"),
    ] {
        assert_has(&first.talkgate(&format!("fleet {words}")).failure(1), cause);
    }
    assert_eq!(first.json("fleet")["vehicles"].as_array().unwrap().len(), 1);

    let (other, _) = Folder::runnable("");
    first.talkgate("fleet invite engine2 --out file").success();
    let as_notepad_saves = format!("\u{feff}{}", first.read("file").replace('\n', "\r\n"));
    other.write("file", as_notepad_saves.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let site = other.read("site.toml");
    for (from, to, cause) in [("fire.example", "police.example", "share one domain"), ("15050", "19995", "media_ports")]
    {
        other.write("site.toml", site.replace(from, to));
        assert_has(&other.talkgate("fleet join file").failure(1), cause);
    }
    other.write("site.toml", site);
    other.talkgate("fleet join file").success();
}

#[test]
fn vehicles_find_each_other_when_their_networks_are_joined() {
    let Some(network) = NetworkOfTwo::new(["fire.example"; 2]) else { return };
    let [first, second] = &network.sites;
    first.talkgate("fleet init engine1").success();
    first.talkgate(&format!("fleet invite engine2 --out {}", second.path("file").display())).success();
    second.talkgate("fleet join file").success();
    let _gateways = [network.start(0), network.start(1)];
    eventually(|| network.sites.iter().all(|site| site.json("fleet")["running"] == true));
    assert_eq!(seen(first, "engine2")["link"], "out-of-reach");
    network.connect();
    eventually(|| seen(first, "engine2")["link"] == "direct" && seen(second, "engine1")["link"] == "direct");
}
