//! One roster on several real gateways, over a link and by a stick.

use std::{fs, net::SocketAddr, os::unix::fs::PermissionsExt};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Folder, assert_documented, assert_has, eventually};

/// Two vehicles of one fleet, named `one` and `two`. Neither runs, or knows where the other is.
pub(crate) fn enrolled() -> [(Folder, SocketAddr); 2] {
    let [one, two] = [Folder::runnable(""), Folder::runnable("")];
    enrol(&one.0, &two.0);
    [one, two]
}

fn enrol(one: &Folder, two: &Folder) {
    one.talkgate("fleet init one").success();
    one.talkgate(&format!("fleet invite two --out {}", two.path("invitation").display())).success();
    two.talkgate("fleet join invitation").success();
}

fn carry(from: &Folder, to: &Folder) -> Value {
    let _ = fs::remove_file(to.path("stick"));
    assert_documented(&from.json(&format!("fleet export --out {}", to.path("stick").display())));
    to.json("fleet import stick")
}

fn running_user(folder: &Folder, name: &str) -> Option<Value> {
    let id = format!("sip:{name}@fire.example");
    folder.json("users").as_array().unwrap().iter().find(|user| user["id"] == id).cloned()
}

fn is_disabled(folder: &Folder, name: &str) -> bool {
    running_user(folder, name).unwrap()["disabled"] == true
}

fn alarms(folder: &Folder) -> String {
    let status = folder.json("status");
    let is_ours = |alarm: &&Value| ["roster", "site", "site-file"].iter().any(|kind| alarm["kind"] == *kind);
    status["alarms"].as_array().unwrap().iter().filter(is_ours).map(|alarm| format!("{}\n", alarm["text"])).collect()
}

fn version(folder: &Folder) -> Value {
    folder.json("fleet")["vehicles"][0]["roster"].clone()
}

fn record(folder: &Folder) -> String {
    folder.read("state/events.log")
}

#[test]
fn changes_cross_a_link_and_go_on_record_with_their_vehicle() {
    let [(one, address), (two, _)] = [Folder::runnable(""), Folder::runnable("")];
    two.talkgate("user add stranger").success();
    let _daemons = [one.start(), two.start()];
    one.talkgate("disable chief").success();
    enrol(&one, &two);
    eventually(|| running_user(&two, "stranger").is_none() && is_disabled(&two, "chief"));
    two.talkgate(&format!("fleet meet {address}")).success();

    one.talkgate("user add medic").success();
    one.talkgate("reload").success();
    two.talkgate("enable chief").success();
    eventually(|| running_user(&two, "medic").is_some() && !is_disabled(&one, "chief"));

    // Otherwise the disable and the enable of `lost` may arrive together, and neither goes on record.
    two.talkgate("disable pump").success();
    eventually(|| is_disabled(&one, "pump"));
    let password = two.json("lost pump")["password"].as_str().unwrap().to_owned();
    eventually(|| one.read("site.toml").contains(&password) && version(&one) == version(&two));
    eventually(|| !is_disabled(&one, "pump") && record(&one).contains("roster from two: enable sip:pump@"));
    let entries = record(&one);
    let steps = ["disable sip:pump@", "change user sip:pump@fire.example (password)", "enable sip:pump@"];
    assert!(steps.map(|step| entries.find(&format!("roster from two: {step}")).unwrap()).is_sorted(), "{entries}");
    assert!(!entries.contains(&password) && !one.read("log").contains(&password));
    eventually(|| alarms(&one).is_empty() && alarms(&two).is_empty());
}

#[test]
fn a_half_made_edit_is_neither_lost_nor_in_the_way() {
    let [(one, address), (two, _)] = enrolled();
    two.talkgate(&format!("fleet meet {address}")).success();
    let _daemons = [one.start(), two.start()];
    let half_made = two.read("site.toml") + "[[user]]\nid = \"sip:ladder@fire.example";
    two.write("site.toml", &half_made);

    one.talkgate("user add medic").success();
    one.talkgate("reload").success();
    eventually(|| running_user(&two, "medic").is_some());
    assert_eq!(two.read("site.toml"), half_made);

    two.write("site.toml", half_made + "\"\n");
    assert_has(&two.talkgate("reload").success(), "the site file was behind");
    assert_has(&two.read("site.toml"), "sip:medic@");
    eventually(|| running_user(&one, "ladder").is_some());
    assert!(running_user(&one, "medic").is_some());
}

#[test]
fn a_stick_carries_changes_to_a_gateway_that_runs_or_is_stopped() {
    let [(one, _), (two, _)] = enrolled();
    let daemon = one.start();
    one.talkgate("disable pump").success();
    two.talkgate("user add medic").success();

    let imported = carry(&two, &one);
    assert_documented(&imported);
    assert_eq!((&imported["maker"], &imported["vehicles"]), (&json!("two"), &json!(["two"])));
    assert!(running_user(&one, "medic").is_some());
    assert_eq!(carry(&one, &two)["roster"], imported["roster"]);
    assert_eq!(carry(&one, &two)["vehicles"], json!([]));
    drop(daemon);

    let _daemon = two.start();
    eventually(|| is_disabled(&two, "pump"));
    let mut stick = fs::read(two.path("stick")).unwrap();
    assert_eq!(two.path("state/fleet/roster").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!String::from_utf8_lossy(&stick).contains("talkgate-roster"));
    *stick.last_mut().unwrap() ^= 1;
    two.write("stick", stick);
    assert_has(&two.talkgate("fleet import stick").failure(1), "it is damaged");
}

#[test]
fn a_conflict_is_shown_until_it_is_settled() {
    let [(one, _), (two, _)] = enrolled();
    one.talkgate("user change pump --priority 10").success();
    two.talkgate("user change pump --priority 20").success();
    let _daemon = one.start();
    assert_eq!(carry(&two, &one)["conflicts"], 1);
    assert_has(&alarms(&one), "talkgate fleet conflicts");
    assert_has(&one.talkgate("fleet").success(), "Conflicts in the roster: 1");
    assert_has(&one.talkgate("fleet conflicts").success(), "20 from two is in use, and not 10 from one");
    assert_documented(&one.json("fleet conflicts")[0]);

    assert_eq!(one.json("fleet conflicts chief --settle"), json!([]));
    assert_eq!(one.json("fleet conflicts pump --settle")[0]["key"], "priority");
    assert_eq!((alarms(&one), carry(&one, &two)["conflicts"].clone()), (String::new(), json!(0)));
    assert_has(&one.read("site.toml"), "priority = 20");
}

#[test]
fn an_old_or_emptied_site_file_harms_nobody() {
    let [(one, _), _] = enrolled();
    let old = one.read("site.toml");
    let emptied = &old[..old.find("[[user]]").unwrap()];
    one.talkgate("user add medic").success();
    let daemon = one.start();
    one.talkgate("lost pump").success();
    let present = one.load().core.users;

    one.write("site.toml", &old);
    one.talkgate("enable pump").success();
    one.talkgate("reload").success();
    assert_eq!(one.load().core.users.iter().filter(|it| it.password.as_ref().unwrap().0 == "hunter2").count(), 1);
    assert_has(&one.read("site.toml"), "sip:medic@");

    one.write("site.toml", emptied);
    assert_has(&one.talkgate("reload").failure(1), "this would remove 2 of 2 users and 1 of 1 groups");
    daemon.stop(Signal::TERM);
    let _daemon = one.start();
    assert!(running_user(&one, "medic").is_some());
    eventually(|| alarms(&one).contains("is rewritten from the fleet's roster") && one.read("site.toml") != emptied);
    assert_eq!(one.load().core.users, present);

    one.talkgate("group remove attack").success();
    assert_has(&one.talkgate("reload").success(), "groups 0");
    assert_eq!(alarms(&one), "");
}

#[test]
fn a_roster_that_is_lost_or_cannot_be_stored_is_an_alarm_until_that_is_mended() {
    let [(one, _), (two, _)] = enrolled();
    two.write("state/fleet/roster", "talkgate-roster 1\n{}\nrubbish");
    two.talkgate("user add medic").success();
    let _daemon = two.start();
    eventually(|| alarms(&two).contains("has lost the fleet's roster"));
    two.talkgate("disable pump").success();

    fs::create_dir(two.path("state/fleet/.roster.new")).unwrap();
    one.talkgate("user add ladder").success();
    carry(&one, &two);
    assert!(running_user(&two, "medic").is_some() && running_user(&two, "ladder").is_some());
    assert_has(&alarms(&two), "the fleet's roster is not stored");

    fs::remove_dir(two.path("state/fleet/.roster.new")).unwrap();
    two.talkgate("reload").success();
    assert_eq!(alarms(&two), "");
    carry(&two, &one);
    let _daemon = one.start();
    eventually(|| running_user(&one, "medic").is_some() && is_disabled(&one, "pump"));
}

#[test]
fn a_site_can_be_applied_and_rolled_back_in_a_fleet() {
    let [(one, _), _] = enrolled();
    let _daemon = one.start();
    let medic = "\n[[user]]\nid = \"sip:medic@fire.example\"\npassword = \"m\"\n";
    one.write("site.toml", one.read("site.toml").replace("20099", "20199") + medic);
    assert_has(&one.talkgate("reload").failure(1), "takes a restart");
    assert!(running_user(&one, "medic").is_none());

    assert_has(&one.talkgate("apply").success(), "the gateway has restarted");
    one.write("new.toml", one.read("site.toml").replace("\"1m\"", "\"2m\"") + &medic.replace("medic", "ladder"));
    assert_has(&one.talkgate("apply new.toml --confirm-within 1m").success(), "a rollback keeps them");
    one.talkgate("rollback").success();
    eventually(|| alarms(&one).lines().count() == 1);
    let text = one.read("site.toml");
    assert!(["\"1m\"", "sip:medic@", "sip:ladder@"].iter().all(|it| text.contains(it)), "{text}");
}

#[test]
fn a_restore_undoes_no_change_that_the_box_has() {
    let [(one, _), (two, _)] = enrolled();
    one.talkgate("backup --out old.backup").success();
    let password = two.json("lost pump")["password"].as_str().unwrap().to_owned();
    let roster = carry(&two, &one)["roster"].clone();

    one.talkgate("restore old.backup").success();
    let _daemon = one.start();
    eventually(|| one.read("site.toml").contains(&password) && version(&one) == roster);
}
