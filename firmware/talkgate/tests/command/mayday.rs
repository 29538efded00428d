//! What the officer types and reads when someone needs help.

use std::net::{SocketAddr, UdpSocket};

use bodies::{Builder, McpttInfo};
use rustix::process::Signal;
use serde_json::json;

use crate::{
    handset::Handset,
    support::{Daemon, Folder, assert_has, eventually},
};

/// The chief, who is called Pat O'Brien, has raised an alert.
fn chief_in_trouble(gateway_keys: &str) -> (Folder, SocketAddr, Daemon) {
    let (folder, address) = Folder::runnable(gateway_keys);
    folder.edit("site.toml", "answer_mode", "name = \"Pat O'Brien\"\nanswer_mode");
    let daemon = folder.start();
    let mut chief = Handset::udp(address, "chief");
    assert_eq!(chief.register("hunter2"), 200);
    let info =
        McpttInfo { request_uri: Some("sip:attack@fire.example".into()), alert_ind: Some(true), ..Default::default() };
    let tags = "Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit\r\n";
    let place = "<location-info xmlns='urn:3gpp:ns:mcpttLocationInfo:1.0'><Report><CurrentLocation><CurrentCoordinate>\
                 <longitude><threebytes>4194304</threebytes></longitude><latitude><threebytes>4194304</threebytes>\
                 </latitude></CurrentCoordinate></CurrentLocation></Report></location-info>";
    let body = Builder::new().with(&info).with_bytes("application/vnd.3gpp.mcptt-location-info+xml", place);
    let alert = chief.request("MESSAGE", "mcptt", tags, body);
    chief.send(&alert.to_bytes());
    eventually(|| folder.json("alerts") != json!([]));
    (folder, address, daemon)
}

fn commands(folder: &Folder, filter: &str) -> Vec<String> {
    let log = folder.json(&format!("log {filter}"));
    let entries = log.as_array().unwrap().iter().filter(|entry| entry["event"] == "operator");
    entries.map(|entry| entry["detail"].as_str().unwrap().split(": ").next().unwrap().to_owned()).collect()
}

#[test]
fn a_call_for_help_has_the_call_sign_and_a_name_needs_no_quotes() {
    let (folder, _, _daemon) = chief_in_trouble("");
    assert_has(&folder.talkgate("alerts").success(), "ALERT: Pat O'Brien (chief) in attack");
    assert_has(&folder.talkgate("top").success(), "Pat O'Brien (chief)  ALERT");
    assert_eq!(folder.json("users pat obrien")[0]["id"], "sip:chief@fire.example");
    assert_has(&folder.talkgate("why pat obrien").success(), "the user's alert");
    assert_has(&folder.talkgate("lost pat obrien").success(), "the radio of Pat O'Brien (chief)");
    let position = folder.talkgate("locate pat obrien").success();
    assert_has(&position, "45.00000");
    assert_has(&position, "has no radio signed on, so this is the LAST KNOWN position");
    assert_has(&folder.talkgate("clear pat obrien").success(), "no alerts stand");
}

#[test]
fn a_slip_in_the_site_file_does_not_hide_a_mayday() {
    let (folder, _, daemon) = chief_in_trouble("state_dir = 'kept' # not the usual one");
    let good = folder.read("site.toml");
    for (from, to) in [("[[group]]", "[[group"), ("[[group]]", "[[gruop]]"), ("domain", "domian"), ("[gateway]", "")] {
        folder.write("site.toml", good.replace(from, to));
        assert_has(&folder.talkgate("alerts").success(), "ALERT: Pat O'Brien");
        assert_has(&folder.talkgate("log --user chief").success(), "sign-on");
    }
    assert_has(&folder.talkgate("clear chief").success(), "no alerts stand");
    assert_has(&folder.talkgate("lost chief").failure(1), "is signed off and stays disabled");

    // Where the gateway is cannot be told now, and "not running" would be false.
    folder.write("site.toml", good.replace("'kept'", "'kept"));
    assert_has(&folder.talkgate("alerts").failure(1), "not valid TOML");
    folder.write("site.toml", good.replace("state_dir", "stat_dir"));
    assert_has(&folder.talkgate("alerts").failure(1), "stat_dir");
    daemon.stop(Signal::TERM);
    folder.write("site.toml", good + "[[");
    assert_has(&folder.talkgate("lost chief").failure(1), "not valid TOML");
}

#[test]
fn why_shows_the_alert_of_someone_who_is_not_in_the_site() {
    let (folder, address, _daemon) = chief_in_trouble("");
    folder.talkgate("user add tanker").success();
    assert_has(&folder.talkgate("why tanker").success(), "only the site file has that name");
    folder.talkgate("user remove chief").success();
    folder.talkgate("reload").success();
    let why = folder.talkgate("why Chief").success();
    assert_has(&why, "chief is no longer a user of this site; the user's call for help stands");
    assert_has(&why, "ALERT: chief in attack");
    assert_has(&folder.talkgate("why chief --standing").failure(1), "call for help stands");
    let city = UdpSocket::bind((address.ip(), 0)).unwrap();
    let neighbour = format!("[[peer]]\ndomain = 'city.example'\naddress = '{}'\n", city.local_addr().unwrap());
    folder.write("site.toml", folder.read("site.toml") + &neighbour);
    folder.talkgate("reload").success();
    assert_has(&folder.talkgate("why chief@city").success(), "but a neighbour's, whose own `why`");
}

#[test]
fn the_log_of_a_user_or_a_group_has_the_commands_about_it() {
    let (folder, _, daemon) = chief_in_trouble("");
    let rows: String = (1..20).map(|number| format!("chief{number},attack\n")).collect();
    folder.write("roster.csv", format!("user,groups\n{rows}"));
    for words in ["clear chief", "disable pump", "hangup attack", "user change chief --priority 9", "lost chief"] {
        folder.talkgate(words).success();
    }
    folder.talkgate("import roster.csv").success();
    daemon.stop(Signal::TERM);

    let password = "the new password of sip:chief@fire.example is in use";
    let about_chief = ["clear chief", "user change chief", "disable chief", "lost chief", password, "enable chief"];
    assert_eq!(commands(&folder, "--user PatOBrien"), about_chief);
    assert_eq!(commands(&folder, "--user pump"), ["disable pump"]);
    assert_eq!(commands(&folder, "--group attack"), ["hangup attack", "import roster.csv"]);
    assert_eq!(commands(&folder, "--user chief@city.example"), [""; 0]);
    let table = folder.talkgate("log --user chief7").success();
    assert_has(&table, "change group sip:attack@fire.example (sip:chief7@fire.example joins); and more");
    assert!(!table.contains("chief8"), "{table}");
}

#[test]
fn a_misspelt_group_in_a_sheet_gets_a_warning() {
    let (folder, _) = Folder::runnable("");
    folder.write("roster.csv", "user,groups\nladder,Atack\n");
    assert_has(&folder.talkgate("import roster.csv").success(), "sip:Atack@fire.example is a near twin of sip:attack@");
}
