//! `talkgate area`.

use bodies::Builder;
use serde_json::json;

use crate::{
    handset::Handset,
    support::{Folder, assert_documented, assert_has, eventually},
};

/// Two islands on either side of the antimeridian, one with a lake, and a circle.
const ISLANDS: &str = r#"{"type": "FeatureCollection", "features": [
  {"type": "Feature", "properties": {"name": "Isles"}, "geometry": {"type": "MultiPolygon", "coordinates": [
    [[[179, -17, 5], [181, -17], [181, -16], [179, -16], [179, -17]], [[179.2, -16.8], [179.4, -16.8], [179.4, -16.6]]],
    [[[-178, -17], [-177, -17], [-177, -16], [-178, -17]]]]}},
  {"type": "Feature", "properties": {"radius": 250}, "geometry": {"type": "Point", "coordinates": [178, -18]}}]}"#;

#[test]
fn an_area_is_drawn_listed_with_who_is_inside_kept_and_removed() {
    let (folder, address) = Folder::runnable("");
    let mut daemon = folder.start();
    assert_eq!(folder.talkgate("area").success(), "no areas\n");
    assert_has(
        &folder.talkgate("area add zone --alert --circle 45,90,0.3km").success(),
        "300 m around 45.0000N 90.0000E",
    );
    folder.talkgate("area add ground --group attack --polygon -1,-1;-1,1;1,1").success();
    let mut chief = Handset::udp(address, "chief");
    assert_eq!(chief.register("hunter2"), 200);
    assert_eq!(folder.json("area")[0]["unknown"][0]["user"], "sip:chief@fire.example");
    assert_has(&folder.talkgate("why chief").success(), "position is unknown");

    let place = "<location-info xmlns='urn:3gpp:ns:mcpttLocationInfo:1.0'><Report><CurrentLocation><CurrentCoordinate>\
                 <longitude><threebytes>4194304</threebytes></longitude><latitude><threebytes>4194304</threebytes>\
                 </latitude></CurrentCoordinate></CurrentLocation></Report></location-info>";
    let body = Builder::new().with_bytes("application/vnd.3gpp.mcptt-location-info+xml", place);
    let report = chief.request("MESSAGE", "mcptt", "", body);
    chief.send(&report.to_bytes());
    eventually(|| folder.json("area list")[0]["inside"] != json!([]));
    let listed = folder.json("area list");
    [&listed[0], &listed[0]["inside"][0]].into_iter().for_each(assert_documented);
    assert_has(&folder.talkgate("area").success(), "chief@fire.example (not told)");
    assert_has(&folder.talkgate("why chief").success(), "the user is inside the area zone");
    eventually(|| folder.read("state/events.log").contains("area-entered"));
    assert_has(&folder.read("state/events.log"), "area add zone (an alert area): circle 45,90 300");

    daemon.kill();
    let _daemon = folder.start();
    assert_eq!(folder.json("area remove zone")["shape"], "circle 45,90 300");
    assert_eq!(folder.json("area")[0]["group"], "sip:attack@fire.example");
    assert_has(&folder.talkgate("area remove zone").failure(1), "there is no area zone");
}

#[test]
fn geojson_is_read_longitude_first_and_a_bad_area_changes_nothing() {
    let (folder, _) = Folder::runnable("");
    let _daemon = folder.start();
    folder.write("isles.geojson", format!("\u{feff}{ISLANDS}"));
    let shape = "polygon -17,179 -17,-179 -16,-179 -16,179 hole -16.8,179.2 -16.8,179.4 -16.6,179.4 \
                 polygon -17,-178 -17,-177 -16,-177 circle -18,178 250";
    assert_eq!(folder.json("area add isles --alert --geojson isles.geojson")["shape"], shape);

    let before = folder.read("site.toml");
    folder.write("swapped.json", r#"{"type": "Polygon", "coordinates": [[[37, -122], [38, -122], [38, -121]]]}"#);
    folder.write("grid.json", r#"{"type": "Polygon", "coordinates": [[[530000, 180000], [530100, 180000], [0, 0]]]}"#);
    for (words, cause) in [
        ("isles --alert --geojson swapped.json", "longitude first"),
        ("isles --alert --geojson grid.json", "not in degrees"),
        ("isles --alert --geojson site.toml", "not JSON"),
        ("isles --alert --polygon 0,0;1,1;0,1;1,0", "crosses another"),
        ("isles --alert --circle 51,5,0,1,300", "is no circle"),
        ("isles --group nowhere --circle 0,0,50", "nowhere"),
        ("sip:isles --alert --circle 0,0,50", "colon"),
    ] {
        assert_has(&folder.talkgate(&format!("area add {words}")).failure(1), cause);
    }
    assert_eq!(folder.read("site.toml"), before);
}

#[test]
fn an_area_reaches_the_other_vehicles_of_a_fleet() {
    let [(one, address), (two, _)] = crate::fleet_roster::enrolled();
    let _daemons = [one.start(), two.start()];
    two.talkgate(&format!("fleet meet {address}")).success();
    one.talkgate("area add zone --alert --circle 45,90,300").success();
    eventually(|| two.json("area")[0]["shape"] == "circle 45,90 300");
    two.talkgate("area remove zone").success();
    eventually(|| one.json("area") == json!([]));
}
