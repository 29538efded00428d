//! Who may do what, what ends a sign-in, and what another site's page cannot do.

use std::os::unix::fs::MetadataExt;

use rustix::process::Signal;
use serde_json::json;

use super::{
    client::{Client, JSON, actions_of, body_of, id, refusal, restart, start},
    documented_routes,
};
use crate::{
    https::{Https, Reply},
    support::{assert_has, eventually},
};

fn sign_in(gateway: &Https, name: &str, password: &str) -> Reply {
    gateway.request("POST", "/api/session", &[JSON], &json!({ "user": name, "password": password }).to_string())
}

#[test]
fn every_route_takes_its_right_and_no_other_and_each_refusal_is_on_record() {
    let (gateway, _) = start("");
    assert_eq!(refusal(&sign_in(&gateway, "chief", "hunter2")), "403 forbidden");
    let users = [("command", &["watch", "dispatch"][..]), ("watcher", &["watch"]), ("archivist", &["recordings"])];
    let routes = documented_routes().into_iter().filter(|[_, path, _]| path != "/api/session");
    let fill = |path: String| path.replace(['{', '}'], "").replace("z/x/y", "0/0/0");
    let routes: Vec<_> = routes.map(|[method, path, right]| [method, fill(path), right]).collect();
    let handset = crate::signing_in::sign_in(&gateway, "command", "hunter2");
    let handset = Client { field: ("Authorization", format!("Bearer {}", handset["access_token"].as_str().unwrap())) };
    for [method, path, _] in &routes {
        assert_eq!(refusal(&gateway.request(method, path, &[JSON], "{}")), "401 signed-out", "{path}");
    }
    assert_eq!(refusal(&handset.request(&gateway, "GET", "/api/state", "")), "401 signed-out");
    for (name, rights) in users {
        let (client, mut forbidden) = (Client::with_token(&gateway, name), 0);
        let has = |right: &str| rights.contains(&right);
        let told = json!({ "watch": has("watch"), "dispatch": has("dispatch"), "recordings": has("recordings") });
        assert_eq!(client.get(&gateway, "/api/session")["rights"], told);
        // It would never end.
        let is_lasting = |path: &str| path == "/api/events" && has("watch");
        for [method, path, right] in routes.iter().filter(|[_, path, _]| !is_lasting(path)) {
            let reply = client.request(&gateway, method, path, "{}");
            assert_eq!(reply.status == 403, !has(right), "{name}: {method} {path}: {reply:?}");
            assert!(reply.status != 405 && !reply.body.contains("no such route"), "{method} {path}");
            forbidden += usize::from(reply.status == 403);
        }
        assert_eq!(
            actions_of(&gateway.folder, name).iter().filter(|it| it.contains("lacks the right")).count(),
            forbidden
        );
    }

    let bearer = [(handset.field.0, &*handset.field.1)];
    let profile = format!("/xcap/org.3gpp.mcptt.user-profile/users/{}/mcptt-user-profile.xml", id("command"));
    let profile = gateway.request("GET", &profile, &bearer, "").body;
    assert!(profile.contains("allow-private-call") && !profile.contains("console"), "{profile}");
}

#[test]
fn a_browser_gets_a_strict_cookie_that_no_other_origin_can_use_and_guessing_is_slowed() {
    let (gateway, _) = start("");
    let reply = sign_in(&gateway, " command ", "hunter2");
    assert_eq!([&body_of(&reply)["user"], &body_of(&reply)["name"]], [&id("command"), "Command <1>"]);
    let (cookie, attributes) = reply.header("Set-Cookie").unwrap().split_once("; ").unwrap();
    assert!(cookie.starts_with("__Host-") && !reply.body.contains(cookie.split_once('=').unwrap().1));
    assert_has(attributes, "Path=/; Secure; HttpOnly; SameSite=Strict");

    let (cookies, own) = (format!("other=1; {cookie}"), format!("https://{}", gateway.address));
    let ask = |fields: &[(&str, &str)]| {
        gateway.request("POST", "/api/locate", &[&[("Cookie", &*cookies)], fields].concat(), r#"{"user": "pump"}"#)
    };
    let other_port = format!("https://{}:1", gateway.address.ip());
    for origin in ["https://other.example", "null", &other_port, &own.replace("https", "http")] {
        assert_eq!(refusal(&ask(&[JSON, ("Origin", origin)])), "403 cross-site");
    }
    for site in ["cross-site", "same-site"] {
        assert_eq!(refusal(&ask(&[JSON, ("Origin", &own), ("Sec-Fetch-Site", site)])), "403 cross-site");
    }
    for kind in ["text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"] {
        assert_eq!(refusal(&ask(&[("Content-Type", kind)])), "415 not-json");
    }
    let foreign = [("Cookie", cookie), ("Origin", "https://other.example"), ("Upgrade", "websocket"), JSON];
    for (method, path) in
        [("GET", "/api/events"), ("GET", "/api/voice"), ("POST", "/api/session"), ("OPTIONS", "/api/patch")]
    {
        let reply = gateway.request(method, path, &foreign, "");
        assert_eq!((&*refusal(&reply), reply.header("Access-Control-Allow-Origin")), ("403 cross-site", None));
    }
    assert_eq!(ask(&[JSON, ("Origin", &own), ("Sec-Fetch-Site", "same-origin")]).status, 200);
    assert_has(&gateway.folder.talkgate("why pump").success(), "no app has signed in as this user");
    assert!(!gateway.folder.talkgate("why pump").success().contains("asked for nothing"));
    let signed_out = gateway.request("DELETE", "/api/session", &[("Cookie", cookie)], "");
    assert_has(signed_out.header("Set-Cookie").unwrap(), "=; Max-Age=0;");
    assert_eq!(refusal(&ask(&[JSON])), "401 signed-out");
    assert_eq!(actions_of(&gateway.folder, "command"), ["locate pump", "sign out of the console"]);

    assert_eq!(sign_in(&gateway, "nobody", "hunter2").body, sign_in(&gateway, "watcher", "hunter3").body);
    let slip = gateway.request("POST", "/api/session", &[JSON], r#"{"user": "watcher", "password": 123456}"#);
    assert!(slip.status == 400 && !slip.body.contains("123456"));
    eventually(|| {
        let reply = sign_in(&gateway, "watcher", "hunter3");
        refusal(&reply) == "429 too-many-guesses" && reply.header("Retry-After").is_some()
    });
}

#[test]
fn a_sign_in_outlasts_a_restart_and_ends_with_its_stream_when_its_grounds_do() {
    let (mut gateway, _) = start("");
    let [kept, left] = ["archivist", "command"].map(|name| Client::with_token(&gateway, name));
    let screen = left.screen(&gateway);
    assert_eq!(left.request(&gateway, "DELETE", "/api/session", "").status, 200);
    assert_has(&screen.ending(), "signed out");

    let set_rights = |list: &str| format!("user change watcher --set allow=[{list}]");
    let (both, one) = (set_rights("'console-watch','console-recordings'"), set_rights("'console-watch'"));
    let mut ended = vec![left];
    for (name, commands, cause) in [
        ("watcher", &["disable watcher", "enable watcher"][..], "disabled"),
        ("watcher", &[&both, "reload", "status", &one, "reload"], "lost the right console-recordings"),
        ("watcher", &["user change watcher --new-password", "reload"], "password was changed"),
        ("command", &["user remove command", "reload"], "removed"),
    ] {
        let client = Client::with_token(&gateway, name);
        let screen = client.screen(&gateway);
        for command in commands {
            gateway.folder.talkgate(command).success();
            if *command == "status" {
                assert_eq!(client.get(&gateway, "/api/session")["rights"]["recordings"], true);
            }
        }
        assert_eq!(refusal(&client.request(&gateway, "GET", "/api/state", "")), "401 signed-out");
        assert_has(&screen.ending(), cause);
        ended.push(client);
    }

    restart(&mut gateway);
    assert_eq!(kept.get(&gateway, "/api/session")["user"], id("archivist"));
    assert!(ended.iter().all(|client| client.request(&gateway, "GET", "/api/session", "").status == 401));
    gateway.daemon.signal(Signal::TERM);
    eventually(|| gateway.folder.talkgate("log").success().contains("talkgate stops"));
    restart(&mut gateway);
    assert_eq!(kept.get(&gateway, "/api/session")["user"], id("archivist"));

    const FILE: &str = "state/console-sign-ins.json";
    assert_eq!(gateway.folder.path(FILE).metadata().unwrap().mode() & 0o777, 0o600);
    assert!(!gateway.folder.read(FILE).contains(&kept.field.1["Bearer ".len()..]));
    gateway.folder.write(FILE, r#"{"version": 2}"#);
    restart(&mut gateway);
    assert_eq!(refusal(&kept.request(&gateway, "GET", "/api/session", "")), "401 signed-out");
    assert_has(&gateway.folder.read("log"), "it is version 2, of a later release");
    Client::with_token(&gateway, "archivist");
}
