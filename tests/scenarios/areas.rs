//! Emergency alert areas and groups' geographic areas (6.3.2.4), with handsets that follow 12.1.1.4 and 12.1.1.6.

use std::time::Duration;

use bodies::LocationInfo;
use bodies::location::{Configuration, Coordinate, Report};
use mcptt::config::{Area, Member, Protection};
use mcptt::documents::{Catalogue, Document, Form};
use mcptt::geo::{Point, Shape, Standing};
use mcptt::status::EventKind;
use sip::Method;
use talkgate_tests::sim::*;

use crate::calls_for_help::recorded;
use crate::fleet_private::from;
use crate::fleet_roaming::{arrive, radio};

/// A degree of latitude.
const METRES: f64 = 111_195.0;
const CIRCLE: &str = "circle 50,8 200";

fn area(name: &str, shape: &str, group: Option<&str>) -> Area {
    Area::new(name, shape.parse().unwrap(), group.map(str::to_owned))
}

fn site(group: Option<&str>) -> Site {
    Site::with(|site| site.0.areas = vec![area("zone", CIRCLE, group)])
}

/// The handset reports that it is so far north of the circle's centre.
fn walk(net: &mut Net, phone: Phone, metres: f64) -> Outcome {
    net.send(phone, Draft::mcptt("MESSAGE").located_at(50.0 + metres / METRES, 8.0))
}

/// Each notice that it has had: whether it is inside.
fn notices(net: &Net, phone: Phone) -> Vec<bool> {
    let infos = net[phone].received(Method::Message).into_iter().map(info_of);
    infos.filter_map(|info| info.emergency_alert_area_ind.or(info.group_geo_area_ind)).collect()
}

fn configurations(net: &Net, phone: Phone) -> Vec<Configuration> {
    let bodies = net[phone]
        .received(Method::Message)
        .into_iter()
        .filter(|it| String::from_utf8_lossy(it.body()).contains("<Configuration"))
        .map(part_of::<LocationInfo, _>);
    bodies.filter_map(|body| if let LocationInfo::Configuration(it) = body { Some(*it) } else { None }).collect()
}

fn standing(net: &Net, name: &str) -> (Standing, bool, bool) {
    let placing = net.core.placings(net.now, &id(name)).remove(0);
    (placing.standing, placing.is_old, placing.is_untold)
}

fn redraw(net: &mut Net, areas: Vec<Area>) {
    net.config.areas = areas;
    net.core.reload(net.now, net.config.clone()).unwrap();
    net.settle();
}

#[test]
fn a_handset_is_told_once_that_it_has_entered_an_alert_area_and_once_that_it_has_left() {
    let (mut net, [chief, engine]) = site(None).affiliated(["chief", "engine"]);
    assert_eq!(standing(&net, "engine"), (Standing::Unknown, false, false));
    for metres in [900.0, 150.0, 100.0] {
        walk(&mut net, engine, metres).assert_ok();
    }
    let notice = net[engine].last(Method::Message);
    assert_eq!(
        (info_of(notice).request_uri, info_of(notice).emergency_alert_area_ind),
        (Some(id("engine")), Some(true))
    );
    assert_eq!(notice.header("P-Asserted-Identity"), Some("<sip:mcptt@fire.example>"));
    assert_eq!(standing(&net, "engine"), (Standing::Inside, false, false));
    net.alert(engine, true).assert_ok();
    assert_eq!(info_of(net[chief].last(Method::Message)).alert_ind, Some(true));
    walk(&mut net, engine, 400.0).assert_ok();
    assert_eq!((notices(&net, engine), notices(&net, chief)), (vec![true, false], vec![]));
    assert_eq!([EventKind::AreaEntered, EventKind::AreaLeft].map(|kind| recorded(&net, kind).len()), [1, 1]);
    net.advance_secs(120);
    assert_eq!(standing(&net, "engine"), (Standing::Outside, true, false));
    crate::schemas::assert_valid(&net.sent, 2, "sent-area-xml");
}

#[test]
fn a_groups_area_brings_a_member_into_its_call_and_concerns_nobody_else() {
    let (mut net, [chief, ladder]) = site(Some(GROUP)).in_call(["chief", "ladder"]);
    let [engine, visitor] = ["engine", "visitor"].map(|name| net.signed_on(name));
    [engine, visitor].into_iter().for_each(|phone| _ = walk(&mut net, phone, 0.0).assert_ok());
    let info = info_of(net[engine].last(Method::Message));
    assert_eq!((info.group_geo_area_ind, info.associated_group_id.as_deref()), (Some(true), Some(GROUP)));
    net.affiliate(engine, &[GROUP]).assert_ok();
    assert!(net[engine].is_in_call());
    assert!(net[visitor].received(Method::Message).is_empty());
    walk(&mut net, chief, 900.0).assert_ok();
    assert_eq!([chief, ladder].map(|phone| notices(&net, phone).len()), [0, 0]);
}

#[test]
fn a_handset_at_the_edge_does_not_flap_and_a_rough_position_decides_nothing() {
    let (mut net, [engine]) = site(None).signed_on(["engine"]);
    let roughly = |net: &mut Net, metres: f64| {
        let (latitude, horizontal_accuracy_metres) = (50.0 + metres / METRES, Some(800.0));
        let coordinate =
            Some(Coordinate { latitude, longitude: 8.0, horizontal_accuracy_metres, altitude_metres: None });
        let report = bodies::Body::to_bytes(&LocationInfo::Report(Report { coordinate, ..Report::default() }));
        let draft = Draft::mcptt("MESSAGE")
            .part(<LocationInfo as bodies::Body>::CONTENT_TYPE, String::from_utf8(report).unwrap());
        net.send(engine, draft).assert_ok();
    };
    roughly(&mut net, 0.0);
    assert_eq!(notices(&net, engine), [false; 0]);
    for metres in [195.0, 210.0, 190.0, 220.0, 198.0] {
        walk(&mut net, engine, metres).assert_ok();
    }
    roughly(&mut net, 700.0);
    assert_eq!(notices(&net, engine), [true]);
    for metres in [235.0, 205.0, 230.0] {
        walk(&mut net, engine, metres).assert_ok();
    }
    assert_eq!(notices(&net, engine), [true, false]);
}

#[test]
fn a_notice_that_is_missed_or_refused_is_repeated() {
    let (mut net, [engine]) = site(None).signed_on(["engine"]);
    walk(&mut net, engine, 900.0).assert_ok();
    net[engine].in_coverage = false;
    redraw(&mut net, vec![area("zone", "circle 50,8 2000", None)]);
    net.advance_secs(60);
    assert_eq!((notices(&net, engine).len(), standing(&net, "engine")), (0, (Standing::Inside, false, true)));
    net[engine].in_coverage = true;
    net.advance_secs(15);
    assert_eq!((notices(&net, engine), standing(&net, "engine").2), (vec![true], false));

    net[engine].on_message = 500;
    (0..5).for_each(|_| _ = walk(&mut net, engine, 9000.0).assert_ok());
    assert!(net.core.refusals(net.now).pop().unwrap().cause.contains("refused a notice"));
    net[engine].on_message = 200;
    net.advance_secs(600);
    assert_eq!(notices(&net, engine), [true, false, false]);
}

#[test]
fn reports_are_asked_for_while_an_area_concerns_the_handset() {
    let (mut net, [engine]) = Site::default().signed_on(["engine"]);
    walk(&mut net, engine, 0.0).assert_ok();
    redraw(&mut net, vec![area("zone", CIRCLE, None), area("ground", CIRCLE, Some(GROUP))]);
    let [asked] = &configurations(&net, engine)[..] else { panic!("it is not configured once") };
    assert!(asked.triggers.travelled_distance.is_some() && asked.non_emergency.as_ref().unwrap().coordinate);
    assert_eq!((asked.triggers.periodic.as_ref().unwrap().every, notices(&net, engine)), (30, vec![true, true]));

    // It must not be made to leave the group.
    redraw(&mut net, Vec::new());
    let left: Vec<_> = net[engine].received(Method::Message).into_iter().skip(3).map(info_of).collect();
    assert!(left.iter().all(|info| info.group_geo_area_ind.is_none()));
    assert_eq!(notices(&net, engine), [true, true, false]);
    assert_eq!(configurations(&net, engine)[1].triggers.periodic, None);
    net.assert_nothing_left();
}

#[test]
fn areas_that_overlap_count_as_one_and_a_list_of_users_limits_an_area() {
    let mut site = site(None);
    site.0.areas.push(area("next", "circle 50.003,8 200", None));
    site.0.areas[1].users = Some(vec![id("engine")]);
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    for metres in [0.0, 170.0, 400.0] {
        [chief, engine].into_iter().for_each(|phone| _ = walk(&mut net, phone, metres).assert_ok());
    }
    assert_eq!([chief, engine].map(|phone| notices(&net, phone)), [vec![true, false], vec![true]]);
}

#[test]
fn what_a_handset_was_told_outlasts_a_restart_of_the_gateway_but_not_its_own() {
    let (mut net, [engine]) = site(None).signed_on(["engine"]);
    walk(&mut net, engine, 0.0).assert_ok();
    net.restart(Duration::from_secs(5));
    assert_eq!(standing(&net, "engine"), (Standing::Inside, true, false));
    walk(&mut net, engine, 10.0).assert_ok();
    assert_eq!((notices(&net, engine), configurations(&net, engine).len()), (vec![true], 1));

    net[engine].restart();
    net[engine].requests.clear();
    net.sign_on(engine);
    walk(&mut net, engine, 10.0).assert_ok();
    assert_eq!((notices(&net, engine), configurations(&net, engine).len()), (vec![true], 1));
}

#[test]
fn a_handset_that_leaves_while_its_registration_has_lapsed_is_told_on_its_return() {
    let (mut net, [engine]) = site(None).signed_on(["engine"]);
    walk(&mut net, engine, 0.0).assert_ok();
    net.advance_secs(4000);
    assert_eq!(net.core.summary().registrations, 0);
    net.sign_on(engine);
    walk(&mut net, engine, 900.0).assert_ok();
    assert_eq!(notices(&net, engine), [true, false]);
}

#[test]
fn every_vehicle_knows_who_is_inside_and_a_roaming_handset_is_told_when_it_leaves() {
    let mut fleet = Fleet::together(2, |it| *it = site(None));
    let first = radio(&mut fleet, 0, "engine", "one");
    from(&mut fleet, (0, first), |net, phone| walk(net, phone, 0.0)).assert_ok();
    fleet.advance_secs(11);
    assert_eq!(standing(&fleet[1], "engine"), (Standing::Inside, false, false));
    let second = arrive(&mut fleet, 1, "engine", "one");
    fleet.advance_secs(1);
    from(&mut fleet, (1, second), |net, phone| walk(net, phone, 900.0)).assert_ok();
    assert_eq!((notices(&fleet[1], second), standing(&fleet[0], "engine").0), (vec![false], Standing::Outside));
}

#[test]
fn an_area_of_a_peers_group_sends_a_protected_handset_there() {
    let mut incident = Incident::with(|city, county| {
        city.add_keys(Protection::Optional);
        city.0.areas = vec![area("their ground", CIRCLE, Some(COUNTY_GROUP))];
        county.group().members.push(Member::new(&id("engine")));
    });
    let engine = incident.city.signed_on_with_keys("engine");
    walk(&mut incident.city, engine, 0.0).assert_ok();
    let group = info_of(incident.city[engine].last(Method::Message)).associated_group_id.unwrap();
    assert!(incident.city[engine].capture.iter().all(|it| !String::from_utf8_lossy(it).contains(COUNTY_GROUP)));
    incident.city.affiliate(engine, &[&group]).assert_ok();
    incident.settle();
    assert_eq!(incident.county.core.group(COUNTY_GROUP).unwrap().affiliated, [id("engine")]);
}

#[test]
fn documents_have_a_groups_area_only_where_they_can_have_it_exactly() {
    let served = |shape: &str| {
        let mut site = Site::with(|site| site.0.areas = vec![area("zone", shape, Some(GROUP))]);
        site.0.web_origin = Some("https://192.0.2.1:8443".into());
        let (catalogue, user) = (Catalogue::new(&site.0).unwrap(), id("engine"));
        let paths = [documents::group_path(GROUP), documents::profile_folder(&user) + "mcptt-user-profile-0.xml"];
        paths
            .map(|path| catalogue.render(Some(&user), &Document::at(&path).unwrap(), Form::default()).unwrap().body)
            .map(|body| String::from_utf8(body).unwrap())
    };
    let [group, profile] = served("circle 45,90 200");
    let circle = "<Longitude>4194304</Longitude><Latitude>4194304</Latitude></Center><Radius>200</Radius>";
    assert!(group.contains("mandatory-geographic-area") && group.contains(circle), "{group}");
    assert!(profile.contains("<RulesForDeaffiliation>") && profile.matches(circle).count() == 2, "{profile}");
    assert_eq!(served("polygon 0,0 0,1 1,1").map(|it| it.matches("<Corner>").count()), [3, 6]);
    assert_eq!(served("polygon 0,0 0,9 9,9 hole 1,5 1,6 2,6").map(|it| it.contains("Corner")), [false; 2]);
}

#[test]
fn a_shape_may_have_holes_and_several_parts_and_cross_the_antimeridian() {
    let text = "polygon -17,179 -17,-179 -16,-179 -16,179 hole -16.6,179.9 -16.6,-179.9 -16.4,-179.9 -16.4,179.9 circle 0,180 1000";
    let shape: Shape = text.parse().unwrap();
    assert_eq!((shape.to_string(), shape.require_simple()), (text.to_owned(), Ok(())));
    let inside = [(-16.9, 179.5), (-16.9, -179.5), (-16.9, 180.0), (0.0, -179.999)];
    let outside = [(-16.5, 180.0), (-16.5, 0.0), (-16.5, -0.5), (-16.5, 178.0), (-16.5, -178.0), (0.1, 180.0)];
    assert!(inside.iter().all(|&(north, east)| shape.contains(Point::new(north, east))));
    assert!(!outside.iter().any(|&(north, east)| shape.contains(Point::new(north, east))));
    assert_eq!(Point::new(0.0, 179.5).metres_to(Point::new(0.0, -179.5)).round(), METRES);

    let fault = |text: &str| text.parse::<Shape>().and_then(|shape| shape.require_simple()).unwrap_err();
    let many: String = (0..501).map(|at| format!(" {},{}", at % 2, f64::from(at) / 100.0)).collect();
    for (text, cause) in [
        ("polygon 0,0 1,1 0,1 1,0", "crosses another"),
        ("polygon 0,0 1,1 2,2", "encloses no ground"),
        ("polygon 0,0 1,1 0,0", "three different corners"),
        ("polygon 80,0 80,120 80,-120", "round a pole"),
        ("circle 91,0 100", "no latitude"),
        ("circle 0,NaN 100", "no longitude"),
        ("circle 0,0 NaN", "a radius is from"),
        ("", "no circle and no polygon"),
        (format!("polygon{many}").as_str(), "the limit is 500"),
    ] {
        assert!(fault(text).contains(cause), "{text}: {}", fault(text));
    }
}

#[test]
fn a_crew_with_old_positions_stays_in_its_group_when_its_area_is_replaced_by_one_that_holds_them() {
    for (replacement, told) in [("circle 50,8 900", &[true][..]), ("circle 51,8 900", &[true, false])] {
        let (mut net, [engine]) = site(Some(GROUP)).signed_on(["engine"]);
        walk(&mut net, engine, 0.0).assert_ok();
        net.advance_secs(200);
        redraw(&mut net, vec![area("wider", replacement, Some(GROUP))]);
        assert_eq!(notices(&net, engine), told);
    }
}

#[test]
fn a_notice_that_is_refused_does_not_keep_back_the_others() {
    let (mut net, [engine]) = site(None).signed_on(["engine"]);
    redraw(&mut net, vec![area("zone", CIRCLE, None), area("ground", CIRCLE, Some(GROUP))]);
    net[engine].on_message = 415;
    walk(&mut net, engine, 0.0).assert_ok();
    net.advance_secs(11);
    assert_eq!(info_of(net[engine].last(Method::Message)).group_geo_area_ind, Some(true));
}
