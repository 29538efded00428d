use std::{
    fmt::Debug,
    time::{Duration, UNIX_EPOCH},
};

use bodies::{
    Body, LocationInfo, Presence, ResourceLists, SimpleFilter,
    location::{Coordinate, Report},
};

use crate::{samples, some};

fn assert_round_trip<T: Body + Debug + PartialEq>(value: T) {
    assert_eq!(T::parse(&value.to_bytes()), Ok(value));
}

#[test]
fn every_field_survives_writing_and_reading() {
    assert_round_trip(samples::info());
    assert_round_trip(samples::settings());
    assert_round_trip(samples::presence());
    assert_round_trip(samples::aliases());
    assert_round_trip(samples::filter());
    assert_round_trip(samples::command());
    assert_round_trip(samples::lists());
    assert_round_trip(samples::conference());
    samples::locations().into_iter().for_each(assert_round_trip);
}

#[test]
fn expires_is_written_as_handsets_read_it() {
    let mut presence = samples::presence();
    for (time, text) in [
        (UNIX_EPOCH + Duration::from_millis(1_800_000_000_500), "2027-01-15T08:00:00Z"),
        (UNIX_EPOCH - Duration::from_secs(1), "1970-01-01T00:00:00Z"),
        (UNIX_EPOCH + Duration::from_secs(1 << 50), "9999-12-31T23:59:59Z"),
    ] {
        presence.tuples[0].affiliations[0].expires = Some(time);
        assert!(String::from_utf8(presence.to_bytes()).unwrap().contains(&format!("expires=\"{text}\"")));
    }
}

#[test]
fn expires_is_read_in_any_zone() {
    for text in ["08:00:00", "08:00:00Z", "08:00:00.000Z", "09:30:00+01:30", "03:00:00-05:00"] {
        let xml = format!("<presence entity='e'><tuple><affiliation expires='2027-01-15T{text}'/></tuple></presence>");
        let expires = Presence::parse(xml.as_bytes()).unwrap().tuples[0].affiliations[0].expires;
        assert_eq!(expires, Some(UNIX_EPOCH + Duration::from_secs(1_800_000_000)), "{text}");
    }
}

#[test]
fn a_filter_names_its_tuple_in_either_kind_of_quote() {
    for id in ["\"urn:uuid:1\"", "'urn:uuid:1'", "&quot;urn:uuid:1&quot;"] {
        let include = format!("<include> //pidf:presence/pidf:tuple[@id={id}] </include>");
        let xml = format!("<filter-set><filter id='a'><what>{include}</what></filter></filter-set>");
        assert_eq!(SimpleFilter::parse(xml.as_bytes()).unwrap().tuple_id, some("urn:uuid:1"));
    }
}

#[test]
fn nested_resource_lists_are_flattened() {
    let xml = b"<resource-lists><list><entry uri='a'/><list><entry uri='b'/></list></list></resource-lists>";
    assert_eq!(ResourceLists::parse(xml).unwrap().uris, ["a", "b"]);
}

fn coordinate(bytes: &[u8]) -> Option<Coordinate> {
    let Ok(LocationInfo::Report(report)) = LocationInfo::parse(bytes) else { panic!("not a report") };
    report.coordinate
}

fn report(latitude: &str, longitude: &str) -> Vec<u8> {
    format!(
        "<location-info><Report ReportType='NonEmergency'><CurrentLocation><CurrentCoordinate>
         <longitude><threebytes>{longitude}</threebytes></longitude>
         <latitude><threebytes>{latitude}</threebytes></latitude>
         <anyExt><horizontalaccuracy><onebyteunsignedhalfrange>20</onebyteunsignedhalfrange></horizontalaccuracy></anyExt>
         </CurrentCoordinate></CurrentLocation></Report></location-info>"
    )
    .into_bytes()
}

#[test]
fn latitude_is_sign_and_magnitude_and_longitude_is_twos_complement() {
    for (code, latitude, longitude) in [(0x20_0000, 22.5, 45.0), (0xa0_0000, -22.5, -135.0)] {
        let point = coordinate(&report(&code.to_string(), &code.to_string())).unwrap();
        assert_eq!((point.latitude, point.longitude), (latitude, longitude));
        assert!((point.horizontal_accuracy_metres.unwrap() - 57.3).abs() < 0.1);
    }
}

#[test]
fn a_report_without_a_fix_has_no_coordinate_and_an_impossible_one_is_refused() {
    assert_eq!(coordinate(&report("", "")), None);
    assert!(LocationInfo::parse(&report("16777216", "0")).unwrap_err().to_string().contains("three bytes"));
}

#[test]
fn a_position_survives_to_within_one_step() {
    for (latitude, longitude) in [(51.5007, -0.1246), (-33.8568, 151.2153), (90.0, -180.0), (-90.0, 179.9999)] {
        let sent = Coordinate { latitude, longitude, ..Coordinate::default() };
        let bytes = LocationInfo::Report(Report { coordinate: Some(sent), ..Report::default() }).to_bytes();
        let read = coordinate(&bytes).unwrap();
        assert!((read.latitude - latitude).abs() < 1.1e-5 && (read.longitude - longitude).abs() < 2.2e-5, "{read:?}");
    }
}
