//! Location reporting (13.2).

use bodies::LocationInfo;
use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;

#[test]
fn a_handset_is_configured_to_report_when_it_signs_on() {
    let site = Site::with(|site| site.0.location_interval = Some(std::time::Duration::from_secs(20)));
    let (net, [engine]) = site.signed_on(["engine"]);
    let message = net[engine].last(Method::Message);
    let LocationInfo::Configuration(configuration) = part_of(message) else { panic!("it is no configuration") };
    assert_eq!(configuration.triggers.periodic.unwrap().every, 20);
    assert_eq!(info_of(message).request_uri, Some(id("engine")));
    assert_eq!(message.header("P-Asserted-Service"), Some("urn:urn-7:3gpp-service.ims.icsi.mcptt"));
}

#[test]
fn a_location_is_requested_and_reported() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    assert_eq!(net.core.locate(net.now, &id("chief")), Some(1));
    net.settle();
    assert!(matches!(part_of(net[chief].last(Method::Message)), LocationInfo::Request { .. }));

    net.send(chief, Draft::mcptt("MESSAGE").located()).assert_ok();
    let location = net.core.users(net.now)[0].clients[0].location.unwrap();
    assert_eq!((location.latitude.round(), location.longitude.round()), (45.0, 90.0));
}

#[test]
fn an_alert_without_a_location_carries_the_last_report() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.send(engine, Draft::mcptt("MESSAGE").located()).assert_ok();
    net.alert(engine, true).assert_ok();
    assert!(matches!(part_of(net[chief].last(Method::Message)), LocationInfo::Report(_)));
}

#[test]
fn a_handset_cannot_ask_others_for_their_location() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    let request =
        r#"<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request RequestId="1"/></location-info>"#;
    let call = net.call_draft(engine).emergency(true).part("application/vnd.3gpp.mcptt-location-info+xml", request);
    net.send(engine, call).assert_ok();
    assert!(!String::from_utf8_lossy(net[chief].last(Method::Invite).body()).contains("location-info"));
}

/// 10.1.1.3.1.1 step 9 and TS 24.380 6.3.4.4.2.
#[test]
fn a_callers_location_reaches_listeners_only_with_the_right() {
    for allowed in [false, true] {
        let site = Site::with(|site| site.set_right("engine", Right::LocationInfoWhenTalking, allowed));
        let (mut net, [chief, engine]) = site.affiliated(["chief", "engine"]);
        net[engine].offer.add("mc_implicit_request");
        net.send(engine, net.call_draft(engine).located()).assert_ok();
        let location = net[chief].floor_messages.last().unwrap().location;
        assert_eq!(location.is_some_and(|location| location != wire::floor::Location::NOT_PROVIDED), allowed);
    }
}
