//! The console's own files, and the map.

use std::fs;

use serde_json::json;

use super::client::{Client, refusal, start};
use crate::support::{Folder, assert_has};

fn finding(folder: &Folder, check: &str) -> String {
    let findings: serde_json::Value = serde_json::from_str(&folder.talkgate("doctor --json").stdout).unwrap();
    findings.as_array().unwrap().iter().find(|it| it["check"] == check).unwrap().to_string()
}

#[test]
fn the_pages_are_served_with_a_strict_policy_and_nothing_else_in_or_beyond_their_folder_is() {
    let (gateway, _) = start("console = 'pages'");
    let folder = &gateway.folder;
    assert_has(&gateway.get("/").body, "make console");
    assert_has(&finding(folder, "console"), "make console");

    fs::create_dir_all(folder.path("pages/assets")).unwrap();
    for name in ["pages/index.html", "pages/assets/main-1a.js", "pages/.hidden.js", "pages/keys.json", "outside.txt"] {
        folder.write(name, name);
    }
    std::os::unix::fs::symlink(folder.path("outside.txt"), folder.path("pages/link.txt")).unwrap();
    assert_has(&finding(folder, "console"), "\"verdict\":\"ok\"");
    let (page, script) = (gateway.get("/"), gateway.get("/assets/main-1a.js?v=1"));
    assert_eq!([&page.body, &script.body], ["pages/index.html", "pages/assets/main-1a.js"]);
    assert_eq!(
        [page.header("Cache-Control"), script.header("Content-Type")],
        [Some("no-cache"), Some("text/javascript; charset=utf-8")]
    );
    assert_has(script.header("Cache-Control").unwrap(), "immutable");
    let policy = page.header("Content-Security-Policy").unwrap();
    assert!(policy.starts_with("default-src 'none'; script-src 'self';") && !policy.contains("unsafe"), "{policy}");
    let ask_again = || gateway.request("GET", "/", &[("If-None-Match", page.header("ETag").unwrap())], "").status;
    assert_eq!(ask_again(), 304);
    folder.write("pages/index.html", "PAGES/INDEX.HTML");
    assert_eq!(ask_again(), 200);

    let whole = format!("/{}", folder.path("outside.txt").display());
    let tricks = ["/../outside.txt", "/assets/../../outside.txt", "/%2e%2e/outside.txt", "/..%2foutside.txt", &whole];
    for path in tricks.into_iter().chain(["/link.txt", "/.hidden.js", "/keys.json", "/assets", "/absent.js"]) {
        assert_eq!(gateway.get(path).status, 404, "{path}");
    }
}

/// The header of version 3, and then 100 bytes of tiles.
fn pmtiles() -> Vec<u8> {
    let mut file = b"PMTiles\x03".to_vec();
    file.extend([127_u64, 0, 127, 0, 127, 0, 127, 100, 1, 1, 1].iter().flat_map(|it| it.to_le_bytes()));
    file.extend([1, 2, 2, 1, 3, 14]);
    file.extend([-5_000_000_i32, 512_500_000, 2_500_000, 517_500_000].iter().flat_map(|it| it.to_le_bytes()));
    file.resize(127, 0);
    file.extend([b'x'; 100]);
    file
}

#[test]
fn either_kind_of_map_is_served_and_a_bad_one_says_why() {
    let (gateway, _) = start("map = 'our map?.tiles'");
    let (folder, watcher) = (&gateway.folder, Client::with_token(&gateway, "watcher"));
    const FILE: &str = "our map?.tiles";
    let problem = || watcher.get(&gateway, "/api/map")["problem"].as_str().unwrap().to_owned();
    assert_has(&problem(), "No such file");
    let not_tiles = [b"SQLite format 3\0".as_slice(), &[7; 600]].concat();
    for (bytes, cause) in [
        (&b""[..], "neither"),
        (&pmtiles()[..200], "cut short"),
        (&not_tiles, "not a database"),
        (b"a secret", "neither"),
    ] {
        folder.write(FILE, bytes);
        assert_has(&problem(), cause);
    }
    assert_has(&finding(folder, "map"), "neither a PMTiles nor an MBTiles file");
    let range = |range| {
        gateway.request("GET", "/api/map/tiles.pmtiles", &[(watcher.field.0, &watcher.field.1), ("Range", range)], "")
    };
    assert_eq!(refusal(&range("bytes=0-6")), "404 not-found");

    folder.write(FILE, pmtiles());
    let tiles = &watcher.get(&gateway, "/api/map")["tiles"];
    assert_eq!(
        json!([tiles["kind"], tiles["format"], tiles["max_zoom"], tiles["bounds"]]),
        json!(["pmtiles", "mvt", 14, [-0.5, 51.25, 0.25, 51.75]])
    );
    for (asked, given, body) in [
        ("bytes=0-6", "bytes 0-6/227", "PMTiles"),
        ("bytes=225-16383", "bytes 225-226/227", "xx"),
        ("bytes=-1", "bytes 226-226/227", "x"),
    ] {
        let reply = range(asked);
        assert_eq!((reply.status, reply.header("Content-Range"), &*reply.body), (206, Some(given), body));
    }
    assert_eq!(["bytes=227-", "bytes=5-4", "bytes=0-1,3-4", "bytes=-0", ""].map(|asked| range(asked).status), [416; 5]);

    fs::remove_file(folder.path(FILE)).unwrap();
    let tables =
        "CREATE TABLE metadata (name, value); CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data);
        INSERT INTO metadata VALUES ('bounds', '-1, 51, 1, 52'), ('json', '{\"vector_layers\": [{\"id\": \"roads\"}]}');
        INSERT INTO tiles VALUES (2, 1, 3, x'89504e47'), (3, 0, 0, x'1f8b08');";
    rusqlite::Connection::open(folder.path(FILE)).unwrap().execute_batch(tables).unwrap();
    let tiles = json!({
        "kind": "mbtiles", "url": "/api/map/tiles/{z}/{x}/{y}", "format": "png", "min_zoom": 2, "max_zoom": 3,
        "bounds": [-1.0, 51.0, 1.0, 52.0], "attribution": null, "layers": ["roads"],
    });
    assert_eq!(watcher.get(&gateway, "/api/map"), json!({ "tiles": tiles, "problem": null }));
    let tile = |place| watcher.request(&gateway, "GET", &format!("/api/map/tiles/{place}"), "");
    assert_eq!(
        [tile("2/1/0").header("Content-Type"), tile("3/0/7").header("Content-Encoding")],
        [Some("image/png"), Some("gzip")]
    );
    assert_eq!(["2/1/3", "2/1/4", "200/0/0", "2/-1/0"].map(|place| tile(place).status), [204, 204, 204, 400]);
}
