//! Emergency alerts to an ad hoc group (TS 24.379 12.1A).

use std::time::Duration;

use bodies::LocationInfo;
use mcptt::config::Right;
use mcptt::status::AlertKind;
use sip::Method;
use talkgate_tests::sim::*;

use crate::adhoc::{MAY_NOT_TAKE_PART, alerts, in_call, label};
use crate::fleet_private::{assert_conversation, from, spread};

/// What each MESSAGE has said of an alert to an ad hoc group.
fn told(net: &Net, phone: Phone) -> Vec<bool> {
    net[phone].received(Method::Message).into_iter().filter_map(|it| info_of(it).adhoc_alert_ind).collect()
}

fn group_told(net: &Net, phone: Phone) -> String {
    info_of(net[phone].last(Method::Message)).calling_group_id.unwrap()
}

#[test]
fn an_adhoc_alert_follows_its_criteria_until_it_is_cancelled() {
    let (mut net, [chief, engine, medic]) = Site::with(label).signed_on(["chief", "engine", "medic"]);
    net.alert_adhoc(chief, "station=4").assert_ok();
    let (receipt, alert) = (info_of(net[chief].last(Method::Message)), net[engine].last(Method::Message));
    assert_eq!((receipt.adhoc_alert_ind_rcvd, receipt.client_id), (Some(true), Some(net[chief].client_id.clone())));
    assert!(matches!(part_of(alert), LocationInfo::Report(_)) && info_of(alert).calling_user_id == Some(id("chief")));
    assert_eq!((alerts(&net), told(&net, medic)), (vec![(AlertKind::Alert, id("chief"))], vec![]));

    let ladder = net.signed_on("ladder");
    net[ladder].on_message = 500;
    net.advance_secs(2);
    net[ladder].on_message = 200;
    net.advance_secs(20);
    assert_eq!([engine, ladder].map(|phone| told(&net, phone)), [vec![true], vec![true, true]]);

    let group = group_told(&net, engine);
    let change = net.message_to(chief, &group).extension("adhoc-alert-ind", true);
    let change = change.extension("req-type", "ad-hoc-emergency-alert-participant-criteria-modification");
    net.send(chief, change.extension("call-participants-criterias", "captain")).assert_ok();
    assert!(info_of(net[chief].last(Method::Message)).resp_type.is_some());
    assert_eq!([engine, medic].map(|phone| told(&net, phone)), [vec![true, false], vec![true]]);

    net.advance_secs(2);
    net.restart(Duration::from_secs(1));
    assert_eq!(alerts(&net).len(), 1);
    net.cancel_adhoc_alert(medic, &group).assert_status(404);
    net.cancel_adhoc_alert(chief, &group).assert_ok();
    assert_eq!([chief, ladder, medic].map(|phone| told(&net, phone).pop()), [Some(false); 3]);
    assert_eq!((alerts(&net), told(&net, engine).len()), (vec![], 2));
    net.call_alerted_group(chief, &group).assert_status(403);
    crate::schemas::assert_valid(&net.sent, 2, "sent-adhoc-alert-xml");
    net.assert_nothing_left();
}

#[test]
fn those_who_are_alerted_can_call_the_adhoc_group_and_the_operator_can_clear_it() {
    let (mut net, [chief, engine, ladder, medic]) = Site::with(label).signed_on(["chief", "engine", "ladder", "medic"]);
    net.alert_adhoc(chief, "4").assert_ok();
    let group = group_told(&net, engine);
    net.call_alerted_group(medic, &group).assert_warning(403, MAY_NOT_TAKE_PART);
    for _ in 0..2 {
        net.call_alerted_group(engine, &group).assert_ok();
        assert_eq!(in_call(&net), ["chief", "engine", "ladder"]);
        net.hang_up(ladder).assert_ok();
        net.call_alerted_group(ladder, &group).assert_warning(200, "123 MCPTT session already exists");
        net.assert_conversation(chief, ladder);
        net.release_adhoc(engine).assert_ok();
        net.assert_no_calls();
    }
    net.core.clear(net.now, &id("chief"));
    net.advance_secs(1);
    assert_eq!([chief, engine].map(|phone| told(&net, phone)), [[true, false]; 2]);
    assert_eq!(info_of(net[chief].last(Method::Message)).originated_by, Some(id("chief")));
    net.assert_nothing_left();
}

#[test]
fn an_adhoc_alert_that_finds_no_one_is_listed_unless_its_user_may_not_raise_it() {
    let site = Site::with(|site| site.set_right("engine", Right::ActivateAdhocGroupEmergencyAlert, false));
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    assert_eq!(info_of(net.alert_adhoc(engine, "group=fireground").assert_status(403)).adhoc_alert_ind, Some(false));
    (0..2).for_each(|_| _ = net.alert_adhoc(chief, "station=9").assert_status(403));
    assert_eq!(alerts(&net), [(AlertKind::Alert, id("chief"))]);
    net.cancel_adhoc_alert(chief, "").assert_ok();
    assert_eq!(alerts(&net), []);
}

#[test]
fn an_adhoc_alert_reaches_other_vehicles_whose_users_can_call_its_group() {
    let (mut fleet, [chief, engine, ladder]) = spread(label);
    from(&mut fleet, chief, |net, phone| net.alert_adhoc(phone, "station=4")).assert_ok();
    let group = group_told(&fleet[1], engine.1);
    from(&mut fleet, engine, |net, phone| net.call_alerted_group(phone, &group)).assert_ok();
    assert_conversation(&mut fleet, ladder, chief);
    from(&mut fleet, engine, Net::release_adhoc).assert_ok();

    from(&mut fleet, chief, |net, phone| net.alert_adhoc(phone, "captain")).assert_ok();
    fleet.advance_secs(3);
    assert_eq!(told(&fleet[1], engine.1), [true, false]);
    (0..3).for_each(|at| assert_eq!(alerts(&fleet[at]), [(AlertKind::Alert, id("chief"))], "{at}"));
    from(&mut fleet, chief, |net, phone| net.cancel_adhoc_alert(phone, &group)).assert_ok();
    assert_eq!(told(&fleet[2], ladder.1), [true, false]);
    (0..3).for_each(|at| assert_eq!(alerts(&fleet[at]), [], "{at}"));
    fleet.assert_nothing_left();
}

#[test]
fn an_ordinary_alert_in_an_adhoc_call_reaches_its_members() {
    let (mut fleet, [chief, engine, _]) = spread(|_| {});
    let call = from(&mut fleet, chief, |net, phone| net.call_adhoc(phone, Asked::List(&["engine"])));
    let group = info_of(call.assert_ok()).calling_group_id.unwrap();
    from(&mut fleet, chief, |net, phone| net.send(phone, net.message_to(phone, &group).flag("alert-ind", true)))
        .assert_ok();
    for (at, phone) in [chief, engine] {
        assert_eq!((fleet[at].told(phone, Method::Message), alerts(&fleet[at]).len()), ("alert=true".into(), 1));
    }
}

#[test]
fn a_late_request_about_an_adhoc_alert_neither_raises_nor_ends_another() {
    let site = Site::with(|site| {
        label(site);
        site.set_right("engine", Right::CancelAdhocGroupEmergencyAlert, true);
    });
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    let cancel = |net: &mut Net, group: &str| {
        let draft = net.message_to(engine, group).extension("adhoc-alert-ind", false);
        net.send(engine, draft.info(uri("originated-by", &id("chief"))))
    };
    net.alert_adhoc(chief, "4").assert_ok();
    let first = group_told(&net, engine);
    cancel(&mut net, &first).assert_ok();
    let change = net.message_to(chief, &first).extension("adhoc-alert-ind", true);
    let change = change.extension("req-type", "ad-hoc-emergency-alert-participant-criteria-modification");
    net.send(chief, change.extension("call-participants-criterias", "4")).assert_status(404);
    assert_eq!(alerts(&net), []);

    net.alert_adhoc(chief, "4").assert_ok();
    cancel(&mut net, &first).assert_status(404);
    assert_eq!(alerts(&net), [(AlertKind::Alert, id("chief"))]);
}
