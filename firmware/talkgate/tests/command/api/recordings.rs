//! Replaying, holding and exporting what was said.

use ::handset::{Call, Event};
use audio::stored;
use serde_json::json;

use super::client::{Client, ROOF, actions_of, id, radio, refusal, site};
use crate::{
    https::Https,
    support::{PATIENCE, assert_has},
};

#[test]
fn a_burst_comes_in_the_stream_and_is_found_heard_held_and_exported_on_record() {
    let (folder, sip) = site();
    folder.write("site.toml", folder.read("site.toml") + &format!("[recording]\ngroups = ['{ROOF}']\n"));
    let gateway = Https::of(folder, sip, "");
    let (folder, archivist) = (&gateway.folder, Client::with_token(&gateway, "archivist"));
    assert_eq!(archivist.get(&gateway, "/api/session")["recording"], true);
    let mut screen = Client::with_token(&gateway, "watcher").screen(&gateway);
    let [ladder, pump] = ["ladder", "pump"].map(|name| radio(sip, name));
    ladder.act(|handset, now| handset.call(now, Call::prearranged(ROOF).talking()));
    ladder.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
    ladder.act(|handset, now| handset.speak(now, stored::read(stored::EVACUATION).unwrap().into_iter().take(25)));
    assert_eq!(pump.listen(PATIENCE, 25).len(), 25);
    ladder.act(|handset, now| handset.release(now));

    let burst = screen.shows("bursts", json!({ "user": id("ladder"), "groups": [ROOF], "complete": true }));
    let (name, start) = (burst["id"].as_str().unwrap(), burst["started_at"].as_u64().unwrap());
    let found = |query: &str| archivist.get(&gateway, &format!("/api/recordings?{query}"))["bursts"].clone();
    assert_eq!(found(&format!("user=ladder&group=roof&from={start}&limit=1")), json!([burst]));
    assert_eq!(["user=pump", "group=attack", &format!("to={}", start - 1)].map(found), [(); 3].map(|()| json!([])));

    let download = |path: &str, file: &str| {
        assert!(archivist.curl(&gateway, path).args(["--fail", "--output", file]).status().unwrap().success());
    };
    download(&format!("/api/recordings/{name}/audio"), "burst.wav");
    let samples: Vec<i16> = hound::WavReader::open(folder.path("burst.wav")).unwrap().samples().flatten().collect();
    assert!(samples.len() == 25 * 320 && samples.iter().any(|&sample| sample > 8000), "{}", samples.len());

    let held = archivist.post(&gateway, "holds", json!({ "name": "Mill fire/2", "from": start }));
    assert_eq!(
        held["holds"],
        json!([{ "name": "Mill fire/2", "from_at": start, "to_at": null, "by": id("archivist") }])
    );
    assert_eq!(archivist.request(&gateway, "DELETE", "/api/holds/Mill%20fire%2F2", "").body, r#"{"holds":[]}"#);
    download("/api/export?group=roof", "incident.tar.gz");
    assert_has(&folder.tool("tar -xvzf incident.tar.gz"), ".wav");
    assert_eq!(folder.json("recordings verify recordings")["by"], id("archivist"));

    for (method, path, expected) in [
        ("GET", "/api/recordings/..%2F1-1/audio", "404 not-found"),
        ("GET", "/api/export?from=2&to=1", "400 bad-request"),
        ("DELETE", "/api/holds/other", "404 not-found"),
    ] {
        assert_eq!(refusal(&archivist.request(&gateway, method, path, "")), expected);
    }
    let recorded = actions_of(folder, "archivist");
    let expected = [
        &format!("recordings play {name} (of {}", id("ladder")),
        "recordings hold Mill fire/2 --since 2",
        "recordings release Mill fire/2",
        &format!("recordings export --group {ROOF} (bursts: 1)"),
        "refused: recordings play",
        "refused: recordings export",
        "refused: recordings release other",
    ];
    let matches = recorded.iter().zip(expected).all(|(entry, start)| entry.starts_with(start));
    assert!(matches && recorded.len() == expected.len(), "{recorded:#?}");
}
