//! The control socket as a program uses it: error codes, look-up by ID, pages and the feed of changes.

use std::{io::Write, os::unix::net::UnixStream};

use rustix::process::Signal;
use serde_json::{Value, json};
use talkgate::control::{self, ErrorCode, Request};

use crate::{
    handset::Handset,
    support::{Folder, PATIENCE, assert_has, eventually},
    watch::Crew,
};

const CHIEF: &str = "sip:chief@fire.example";
const PUMP: &str = "sip:pump@fire.example";
const ATTACK: &str = "sip:attack@fire.example";
const LISTS: [&str; 6] = ["users", "groups", "calls", "patches", "peers", "removed"];

/// All that the gateway writes in answer to one line.
fn exchange(folder: &Folder, request: &Value) -> String {
    let mut stream = UnixStream::connect(folder.path("state/control.sock")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(format!("{request}\n").as_bytes()).unwrap();
    std::io::read_to_string(stream).unwrap()
}

/// Reads the answer as clients without error codes do.
fn try_ask(folder: &Folder, request: &Value) -> Result<Value, String> {
    serde_json::from_str(&exchange(folder, request)).unwrap()
}

#[track_caller]
fn ask(folder: &Folder, request: Value) -> Value {
    try_ask(folder, &request).unwrap()
}

/// Also checks that the text is the same with and without the code.
#[track_caller]
fn code(folder: &Folder, mut request: Value) -> Value {
    let text = try_ask(folder, &request).unwrap_err();
    request["error_codes"] = true.into();
    let mut error: Value = serde_json::from_str(&exchange(folder, &request)).unwrap();
    assert_eq!(error["Err"], text);
    error["code"].take()
}

fn ids(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|entry| entry["id"].as_str().unwrap()).collect()
}

fn users(numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| format!("[[user]]\nid = 'sip:u{number}@fire.example'\npassword = 'hunter2'\n")).collect()
}

fn reload(folder: &Folder, text: impl AsRef<[u8]>) {
    folder.write("site.toml", text);
    folder.talkgate("reload").success();
}

/// Each page's items, from `cursor` to the end.
fn pages(folder: &Folder, list: &str, mut cursor: Value, limit: Option<usize>) -> Vec<Vec<Value>> {
    let mut pages = Vec::new();
    loop {
        let page = ask(folder, json!({ "ask": list, "cursor": cursor, "limit": limit }));
        pages.push(page["items"].as_array().unwrap().clone());
        cursor = page["next"].clone();
        if cursor.is_null() {
            return pages;
        }
    }
}

/// A client of the feed.
struct Follower<'a>(&'a Folder, Value);

impl Follower<'_> {
    fn next(&mut self) -> Value {
        let changes = ask(self.0, json!({ "ask": "changes", "cursor": self.1 }));
        self.1 = changes["cursor"].clone();
        changes
    }
}

fn counts(changes: &Value) -> [usize; 6] {
    LISTS.map(|list| changes[list].as_array().unwrap().len())
}

#[test]
fn each_failure_has_its_code_and_only_for_a_client_that_asks() {
    let (folder, _) = Folder::runnable("");
    let _daemon = folder.start();
    for (request, expected) in [
        (json!({ "ask": "dance" }), "bad-request"),
        (json!({ "ask": "user" }), "bad-request"),
        (json!({ "ask": "users", "user": "nobody" }), "unknown-user"),
        (json!({ "ask": "locate", "user": "nobody" }), "unknown-user"),
        (json!({ "ask": "capture", "user": "nobody", "kinds": [] }), "unknown-user"),
        (json!({ "ask": "group", "group": "chief" }), "unknown-group"),
        (json!({ "ask": "hang-up", "name": "nobody" }), "unknown-user-or-group"),
        (json!({ "ask": "ladder", "call": "0000zz" }), "unknown-call"),
        (json!({ "ask": "unpatch", "name": "attack" }), "unknown-patch"),
        (json!({ "ask": "patch", "groups": ["attack", "absent"] }), "patch-refused"),
        (json!({ "ask": "site", "step": "confirm" }), "site-refused"),
    ] {
        assert_eq!(code(&folder, request.clone()), expected, "{request}");
    }
    assert_eq!(
        exchange(&folder, &json!({ "ask": "users", "user": "nobody" })),
        "{\"Err\":\"sip:nobody@fire.example is not a user of this site; `talkgate users` lists them\"}\n"
    );
    assert_eq!(exchange(&folder, &json!({ "ask": "calls", "error_codes": true })), "{\"Ok\":[]}\n");

    let request = Request::Locate { user: "nobody".into() };
    let error = control::ask::<usize>(&folder.path("state/control.sock"), &request).unwrap_err();
    assert_eq!(error.downcast_ref::<control::Error>().unwrap().code, ErrorCode::UnknownUser);
}

#[test]
fn a_user_or_a_group_is_found_by_any_spelling_until_it_is_removed() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    assert_eq!(Handset::udp(address, "chief").register("hunter2"), 200);
    for name in ["chief", "chief@fire.example", "sip:chief@FIRE.example"] {
        let user = ask(&folder, json!({ "ask": "user", "user": name }));
        assert_eq!((&user["id"], &user["clients"][0]["affiliations"]), (&json!(CHIEF), &json!([ATTACK])));
    }
    assert_eq!(ask(&folder, json!({ "ask": "user", "user": "pump" })), folder.json("users")[1]);
    for name in ["attack", "sip:attack@FIRE.example"] {
        assert_eq!(ask(&folder, json!({ "ask": "group", "group": name })), folder.json("groups")[0]);
    }

    reload(&folder, folder.read("site.toml").replace("pump", "tanker").replace("attack", "rescue"));
    assert_eq!(code(&folder, json!({ "ask": "user", "user": "pump" })), "unknown-user");
    assert_eq!(code(&folder, json!({ "ask": "group", "group": "attack" })), "unknown-group");
    assert_eq!(ask(&folder, json!({ "ask": "group", "group": "rescue" }))["members"], json!([CHIEF]));
}

#[test]
fn pages_add_up_to_the_list_and_large_groups_make_them_shorter() {
    let (folder, _) = Folder::runnable("");
    let members: Vec<_> = (0..248).map(|number| format!("sip:u{number}@fire.example")).collect();
    let groups: String =
        (0..12).map(|it| format!("[[group]]\nid = 'sip:g{it}@fire.example'\nmembers = {members:?}\n")).collect();
    folder.write("site.toml", folder.read("site.toml") + &users(0..248) + &groups);
    let _daemon = folder.start();
    for (list, whole, limit, lengths) in [
        ("user-page", "users", None, &[100, 100, 50][..]),
        ("user-page", "users", Some(125), &[125, 125]),
        ("group-page", "groups", Some(5), &[5, 5, 3]),
        ("group-page", "groups", None, &[10, 3]),
    ] {
        let pages = pages(&folder, list, Value::Null, limit);
        assert_eq!(pages.iter().map(Vec::len).collect::<Vec<_>>(), lengths);
        assert_eq!(json!(pages.concat()), folder.json(whole));
    }
    for limit in [0, 201] {
        assert_eq!(code(&folder, json!({ "ask": "user-page", "limit": limit })), "bad-request");
    }
}

#[test]
fn a_page_cursor_outlasts_a_reload_and_not_a_restart() {
    let (folder, _) = Folder::runnable("");
    let crew = folder.read("site.toml");
    folder.write("site.toml", crew.clone() + &users(1..6));
    let daemon = folder.start();
    let first = ask(&folder, json!({ "ask": "user-page", "limit": 4 }));
    assert_eq!(ids(&first["items"])[3], "sip:u2@fire.example");

    // The next page's first user goes, so do two before it, and a new one comes earlier in the file.
    reload(&folder, crew + &users(0..1) + &users(4..6));
    let rest = json!(pages(&folder, "user-page", first["next"].clone(), Some(2)).concat());
    assert_eq!(ids(&rest), [4, 5, 0].map(|number| format!("sip:u{number}@fire.example")));

    for (list, cursor) in
        [("group-page", &first["next"]), ("changes", &first["next"]), ("user-page", &json!("users-1"))]
    {
        assert_eq!(code(&folder, json!({ "ask": list, "cursor": cursor })), "bad-cursor");
    }
    daemon.stop(Signal::TERM);
    let _daemon = folder.start();
    assert_eq!(code(&folder, json!({ "ask": "user-page", "cursor": first["next"] })), "stale-cursor");
}

#[test]
fn the_feed_gives_everything_and_then_only_what_has_changed() {
    let (folder, address) = Folder::runnable("");
    let peer = format!("[[peer]]\ndomain = 'city.example'\naddress = '{}:15070'\nprobe = false\n", address.ip());
    let site = folder.read("site.toml") + &format!("[[group]]\nid = 'sip:water@fire.example'\nmembers = ['{PUMP}']\n");
    folder.write("site.toml", site + &peer);
    let _daemon = folder.start();
    let (mut client, mut slower) = (Follower(&folder, Value::Null), Follower(&folder, Value::Null));
    let first = client.next();
    assert_eq!(
        (counts(&first), &first["fell_behind"], &first["more"]),
        ([2, 2, 0, 0, 1, 0], &json!(false), &json!(false))
    );
    assert_eq!((&first["users"], &first["groups"]), (&folder.json("users"), &folder.json("groups")));
    slower.next();

    let mut chief = Handset::udp(address, "chief");
    assert_eq!(chief.register("hunter2"), 200);
    let changes = client.next();
    assert_eq!((counts(&changes), &changes["users"][0]["registered"]), ([1, 1, 0, 0, 0, 0], &json!(true)));
    assert_eq!(changes["groups"][0]["affiliated"], json!([CHIEF]));

    let time_left = |users: &Value| users[0]["clients"][0]["expires_in_s"].clone();
    eventually(|| time_left(&folder.json("users")) != time_left(&changes["users"]));
    assert_eq!(counts(&client.next()), [0; 6], "time alone is no change");

    folder.talkgate("disable pump").success();
    assert_eq!(ids(&client.next()["users"]), [PUMP]);
    folder.talkgate("patch attack water --as both").success();
    assert_eq!(ids(&client.next()["patches"]), ["sip:both@fire.example"]);
    folder.talkgate("unpatch both").success();
    assert_eq!(client.next()["removed"], json!([{ "kind": "patch", "id": "sip:both@fire.example" }]));

    assert_eq!(counts(&slower.next()), [2, 2, 0, 0, 0, 1], "each comes once, however often it changed");
}

#[test]
fn the_feed_follows_a_call_and_its_floor() {
    let crew = Crew::new();
    let mut client = Follower(&crew.folder, Value::Null);
    client.next();
    crew.call();
    let changes = client.next();
    assert_eq!((&changes["calls"][0]["talkers"], &changes["groups"][0]["in_call"]), (&json!([CHIEF]), &json!(true)));

    crew.folder.talkgate("revoke chief").success();
    eventually(|| crew.folder.json("calls")[0]["talkers"] == json!([]));
    assert_eq!(client.next()["calls"][0]["talkers"], json!([]));

    crew.hang_up();
    assert_eq!(client.next()["removed"], json!([{ "kind": "call", "id": changes["calls"][0]["session"] }]));
}

#[test]
fn a_client_that_has_missed_too_much_or_a_restart_is_told_and_starts_again() {
    let (folder, _) = Folder::runnable("");
    let crew = folder.read("site.toml");
    folder.write("site.toml", crew.clone() + &users(0..4200));
    let daemon = folder.start();
    let (mut client, mut told) = (Follower(&folder, Value::Null), Vec::new());
    loop {
        let changes = client.next();
        assert!(counts(&changes).iter().sum::<usize>() <= 500 && changes["fell_behind"] == false);
        told.extend(changes["users"].as_array().unwrap().clone());
        if changes["more"] == false {
            break;
        }
    }
    assert_eq!(json!(told), folder.json("users"));

    let starts_again = |client: &mut Follower| {
        let changes = client.next();
        assert_eq!((&changes["fell_behind"], counts(&changes)), (&json!(true), [2, 1, 0, 0, 0, 0]));
        let changes = client.next();
        assert_eq!((&changes["fell_behind"], counts(&changes)), (&json!(false), [0; 6]));
    };
    reload(&folder, crew);
    starts_again(&mut client);
    daemon.stop(Signal::TERM);
    let _daemon = folder.start();
    starts_again(&mut client);

    let mut numbers: Vec<_> = client.1.as_str().unwrap().split('-').collect();
    numbers[2] = "18446744073709551615";
    let from_the_future = json!({ "ask": "changes", "cursor": numbers.join("-") });
    assert_has(&try_ask(&folder, &from_the_future).unwrap_err(), "not a cursor that the gateway gave");
}

#[test]
fn the_feed_has_no_thread_until_it_is_asked_and_does_not_hold_up_a_stop() {
    let (folder, _) = Folder::runnable("");
    let daemon = folder.start();
    let threads = format!("/proc/{}/task", folder.json("status")["pid"]);
    let is_running = || {
        let names =
            std::fs::read_dir(&threads).unwrap().map(|thread| std::fs::read(thread.unwrap().path().join("comm")));
        names.flatten().any(|name| name == b"changes\n")
    };
    assert!(!is_running());
    Follower(&folder, Value::Null).next();
    assert!(is_running());
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
}
