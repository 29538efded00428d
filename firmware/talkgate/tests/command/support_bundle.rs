//! `support-bundle`, unpacked by tar.

use serde_json::Value;

use crate::support::{CREW, Folder, MINIMAL, assert_has};

/// Every secret has this in it.
const SECRET: &str = "hunter";

/// Unpacks a fresh bundle, and makes sure that no file in it has a secret.
fn unpack(folder: &Folder) -> impl Fn(&str) -> String {
    let made = folder.json("support-bundle --out b.tar.gz");
    let listed = folder.tool("tar -xzvf b.tar.gz");
    assert_eq!(listed.lines().count(), made["files"].as_array().unwrap().len());
    for file in listed.lines() {
        assert!(!folder.read(file).contains(SECRET), "{file}: {}", folder.read(file));
    }
    |name| folder.read(&format!("talkgate-support/{name}"))
}

#[test]
fn a_running_gateway_gives_every_answer_and_a_site_that_still_loads() {
    let (folder, _) = Folder::runnable("# the old password was hunter1\nmax_expires = '2h' # hunter3");
    let _daemon = folder.start();
    let file = unpack(&folder);
    for query in ["check", "doctor", "status", "users", "groups", "calls", "peers", "patch", "why", "log", "audit"] {
        serde_json::from_str::<Value>(&file(&format!("{query}.json"))).unwrap();
    }
    assert_has(&file("users.json"), "sip:chief@fire.example");
    assert_has(&file("system/meminfo.txt"), "MemTotal");
    let copy = talkgate::Site::load(&folder.path("talkgate-support/site.toml")).unwrap().core;
    assert_eq!((copy.groups, copy.max_expires.as_secs()), (folder.load().core.groups, 7200));
    assert_has(&folder.talkgate("support-bundle --out b.tar.gz").failure(1), "exists");
}

#[test]
fn what_is_not_known_to_be_public_is_left_out() {
    let more = "[[user]]\nid = 'sip:a:hunter4@fire.example'\npasword = '''\nhunter5'''\n\
                password_hash = 'a:b:hunter9'\nallow = [ # hunter6\n{ key = 'hunter7' }]\n[future]\ndomain = ['hunter8']\n";
    let folder = Folder::with_site(format!("{MINIMAL}{CREW}{more}"));
    let file = unpack(&folder);
    assert_has(&file("site.toml"), "pasword = \"(removed)\"");
    assert_has(&file("check.json"), "\"valid\": false");
}

#[test]
fn a_secret_that_a_message_quotes_is_blotted_out() {
    let folder = Folder::with_site(format!("{MINIMAL}{CREW}hunter2 = 1\n"));
    assert_has(&unpack(&folder)("check.json"), "unknown key \\\"(removed)");
}

#[test]
fn a_file_that_is_not_toml_keeps_its_line_numbers_and_no_secret() {
    let broken =
        "[[user]]\npassword = “hunter4”\nhunter5\npassword = '''\nid = 'hunter6'\n'''\n[hunter7]\nid = 'hunter8'\n";
    let text = format!("{MINIMAL}{CREW}{broken}");
    let folder = Folder::with_site(&text);
    let file = unpack(&folder);
    assert_eq!(file("site.toml").lines().count(), text.lines().count());
    assert_eq!(file("site.toml").lines().nth(3), text.lines().nth(3));
    assert_has(&file("missing.txt"), "status.json: site.toml:");
}

#[test]
fn it_can_be_piped_and_needs_no_site_file() {
    let folder = Folder::with_site("");
    folder.write("b.tar.gz", folder.command("support-bundle --out -").output().unwrap().stdout);
    assert_has(&folder.tool("tar -xzOf b.tar.gz talkgate-support/doctor.json"), "there is no absent.toml");
}

#[test]
fn a_record_is_packed_as_its_command_prints_it_but_for_secrets() {
    let (folder, _) = Folder::runnable("");
    std::fs::create_dir_all(folder.path("state/audit.log")).unwrap();
    let line = |number| format!("{{\"time\":\"{number}\",\"event\":\"operator\",\"detail\":\"locate hunter2\"}}\n");
    folder.write("state/events.log", (0..1000).map(line).collect::<String>());
    let file = unpack(&folder);
    assert_eq!(file("log.json"), folder.talkgate("log --json").success().replace("hunter2", "(removed)"));
    assert_has(&file("missing.txt"), "audit.json: talkgate: cannot read");
}
