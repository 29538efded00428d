//! What the officer sees of a mayday, however it is made and whatever happens next, and the all-clear.

use std::time::Duration;

use mcptt::config::{Password, PasswordHash};
use mcptt::status::{AlertKind, EventKind, Urgency};
use sip::Method;
use sip::digest::Algorithm;
use talkgate_tests::sim::*;

use crate::across_groups::{self, TANKER, from_city, from_county};

/// Where [`Draft::located`] is.
pub(crate) const THERE: Option<(f64, f64)> = Some((45.0, 90.0));

/// Each as "KIND USER GROUP", with IDs of the city cut short.
pub(crate) fn listed(net: &Net) -> Vec<String> {
    let short = |id: &str| id.trim_start_matches("sip:").trim_end_matches("@fire.example").to_owned();
    let all = net.core.alerts(net.now).into_iter();
    all.map(|it| format!("{:?} {} {}", it.kind, short(&it.user), short(it.group.as_deref().unwrap_or("private"))))
        .collect()
}

pub(crate) fn position(net: &Net) -> Option<(f64, f64)> {
    net.core.alerts(net.now)[0].location.map(|at| (at.latitude, at.longitude))
}

pub(crate) fn recorded(net: &Net, kind: EventKind) -> Vec<(String, bool)> {
    let all = net.events.iter().filter(|it| it.event == kind);
    all.map(|it| (it.user.clone().unwrap_or_default(), it.position.is_some())).collect()
}

pub(crate) fn alert(net: &mut Net, phone: Phone) -> Outcome {
    net.send(phone, net.message_draft(phone).flag("alert-ind", true).located())
}

pub(crate) fn mayday(net: &mut Net, phone: Phone) -> Outcome {
    net.reinvite(phone, |draft| draft.emergency(true).located())
}

pub(crate) fn clear(net: &mut Net, name: &str) -> usize {
    let cleared = net.core.clear(net.now, &id(name)).len();
    net.settle();
    cleared
}

fn report_position(net: &mut Net, phone: Phone) {
    net.send(phone, Draft::mcptt("MESSAGE").located()).assert_ok();
}

#[test]
fn an_alert_keeps_its_time_and_position_when_the_radio_goes_off_and_the_gateway_restarts() {
    let site = Site::with(|site| site.user("engine").name = Some("José".into()));
    let (mut net, [engine, _]) = site.affiliated(["engine", "chief"]);
    alert(&mut net, engine).assert_ok();
    assert_eq!(recorded(&net, EventKind::Alert), [(id("engine"), true)]);
    net.advance_secs(20);
    alert(&mut net, engine).assert_ok();
    net.register_with(engine, net.register_draft(engine).header("Expires", 0), PASSWORD).assert_ok();
    assert_eq!(recorded(&net, EventKind::SignOff), [(id("engine"), true)]);
    net.restart(Duration::from_secs(10));

    let [kept] = &net.core.alerts(net.now)[..] else { panic!("not one alert") };
    assert_eq!((kept.name.as_deref(), kept.registered, kept.neighbour), (Some("José"), Some(false), false));
    assert_eq!((kept.age_s, kept.location.unwrap().age_s, position(&net)), (Some(30), 10, THERE));
    let engine = net.signed_on("engine");
    net.alert(engine, false).assert_ok();
    net.restart(Duration::ZERO);
    assert_eq!((listed(&net), net.core.summary().alerts), (vec![], 0));
}

#[test]
fn the_date_tells_how_long_a_reboot_took_unless_it_has_been_set() {
    for (later, age) in [(600, 600), (400 * 86_400, 0)] {
        let (mut net, [engine]) = Site::default().affiliated(["engine"]);
        alert(&mut net, engine).assert_ok();
        let date = std::time::UNIX_EPOCH + Duration::from_secs(1_800_000_000 + later);
        let saved = mcptt::Saved { rows: net.disk.clone(), downtime: None };
        let alerts = mcptt::Core::restore(net.config.clone(), [1; 32], net.now, date, saved).alerts(net.now);
        assert_eq!((alerts[0].age_s, alerts[0].location.unwrap().age_s), (Some(age), age));
    }
}

#[test]
fn an_old_position_is_shown_as_old_and_later_ones_are_followed_and_recorded() {
    let (mut net, [engine]) = Site::default().affiliated(["engine"]);
    report_position(&mut net, engine);
    net.advance_secs(300);
    net.alert(engine, true).assert_ok();
    assert_eq!(net.core.alerts(net.now)[0].location.unwrap().age_s, 300);
    for _ in 0..25 {
        net.advance_secs(1);
        report_position(&mut net, engine);
    }
    assert_eq!(net.core.alerts(net.now)[0].location.unwrap().age_s, 0);
    assert_eq!(recorded(&net, EventKind::Position), [(id("engine"), true), (id("engine"), true)]);
}

#[test]
fn state_that_has_only_the_groups_rows_still_gives_the_list() {
    let (mut net, [engine, _]) = Site::default().in_call(["engine", "chief"]);
    mayday(&mut net, engine).assert_ok();
    net.disk.retain(|key, _| !key.starts_with("Alerts"));
    net.restart(Duration::ZERO);
    assert_eq!(listed(&net), ["Emergency engine fireground", "Alert engine fireground"]);
    assert_eq!((position(&net), net.core.alerts(net.now)[0].age_s), (THERE, None));
}

#[test]
fn an_emergency_call_that_is_refused_is_listed_unless_its_user_may_not_make_one() {
    let (mut net, [engine, visitor]) =
        Site::with(|site| site.group().min_affiliated = 3).signed_on(["engine", "visitor"]);
    net.send(visitor, net.call_draft(visitor).emergency(false)).assert_status(403);
    assert!(net.send(engine, net.call_draft(engine).emergency(false).located()).response().status() >= 400);
    assert_eq!((listed(&net), position(&net)), (vec!["Emergency engine fireground".to_owned()], THERE));
    assert!(net.core.alerts(net.now)[0].remark.as_ref().unwrap().contains("refused"));
    net.send(engine, net.message_draft(engine).flag("emergency-ind", false)).assert_ok();
    assert_eq!(listed(&net), [""; 0]);
}

#[test]
fn a_private_emergency_outlasts_its_call_until_it_is_cancelled_or_cleared() {
    for by_operator in [false, true] {
        let (mut net, [engine, chief]) = Site::default().signed_on(["engine", "chief"]);
        net.send(engine, net.private_draft(engine, PRIVATE, &["chief"]).emergency(true).located()).assert_ok();
        net.hang_up(engine).assert_ok();
        net.restart(Duration::ZERO);
        assert_eq!(listed(&net), ["Emergency engine private", "Alert engine private"]);
        assert_eq!((position(&net), net.core.summary().emergencies), (THERE, 1));
        if by_operator {
            assert_eq!(clear(&mut net, "engine"), 2);
            for phone in [engine, chief] {
                let told: Vec<_> = net[phone].received(Method::Message).into_iter().map(indications).collect();
                assert_eq!(told, ["alert=false", "emergency=false"]);
            }
        }
        net.call_user(engine, "chief").assert_ok();
        assert_eq!(net.core.calls(net.now)[0].urgency == Urgency::Normal, by_operator);
        net.reinvite(engine, |draft| draft.flag("emergency-ind", false).flag("alert-ind", false)).assert_ok();
        assert_eq!(listed(&net), [""; 0]);
    }
}

#[test]
fn clearing_one_user_leaves_the_group_in_the_emergency_of_another() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    mayday(&mut net, engine).assert_ok();
    mayday(&mut net, ladder).assert_ok();
    assert_eq!(clear(&mut net, "engine"), 2);
    assert_eq!(listed(&net), ["Emergency ladder fireground", "Alert ladder fireground"]);
    for phone in [chief, engine] {
        let told = info_of(net[phone].last(Method::Message));
        assert_eq!((told.alert_ind, told.originated_by), (Some(false), Some(id("engine"))));
    }
    assert_eq!(net.urgency(), Urgency::Emergency);

    assert_eq!((clear(&mut net, "fireground"), net.urgency()), (2, Urgency::Normal));
    assert_eq!([chief, engine, ladder].map(|it| net.told(it, Method::Invite)), ["emergency=false"; 3]);
    assert_eq!(recorded(&net, EventKind::AlertCancelled), [(id("engine"), true), (id("ladder"), true)]);
    net.restart(Duration::ZERO);
    assert_eq!((listed(&net), net.core.groups()[0].alerts.len()), (vec![], 0));
}

#[test]
fn a_mayday_across_a_patch_is_counted_once_located_and_cleared_from_either_side() {
    for clears_at_city in [true, false] {
        let (mut at, [chief, _], [_, tanker]) = Incident::merged(|_, county| {
            county.user(TANKER).organisation = Some("Station 4".into());
        });
        mayday(&mut at.county, tanker);
        at.settle();
        assert_eq!(listed(&at.city), ["Emergency", "Alert"].map(|kind| format!("{kind} {TANKER} fireground")));
        let (seen, summary) = (at.city.core.alerts(at.city.now).remove(0), at.city.core.summary());
        assert_eq!((seen.neighbour, seen.agency, seen.organisation), (true, COUNTY.into(), Some("Station 4".into())));
        assert_eq!((position(&at.city), summary.alerts, summary.emergencies), (THERE, 1, 1));

        at.advance_secs(6);
        clear(if clears_at_city { &mut at.city } else { &mut at.county }, TANKER);
        at.settle();
        for (net, phone) in [(&at.city, chief), (&at.county, tanker)] {
            assert_eq!((listed(net), net.urgency()), (vec![], Urgency::Normal), "{clears_at_city}");
            assert_eq!(net.told(phone, Method::Message), "alert=false");
            assert_eq!(net.told(phone, Method::Invite), "emergency=false");
        }
    }
}

#[test]
fn a_neighbours_mayday_outlasts_its_call_and_ends_when_it_is_cancelled_there() {
    let (mut at, _, [_, tanker]) = Incident::merged(|_, _| {});
    mayday(&mut at.county, tanker);
    at.advance_secs(600);
    assert_eq!((at.city.core.summary().calls, listed(&at.city).len()), (0, 2));
    assert_eq!(recorded(&at.city, EventKind::AllClear), []);
    let cancel = Draft::mcptt("MESSAGE").info(uri("mcptt-request-uri", COUNTY_GROUP));
    at.county.send(tanker, cancel.flag("emergency-ind", false).flag("alert-ind", false));
    at.settle();
    assert_eq!([listed(&at.city), listed(&at.county)], [[""; 0]; 2]);
}

#[test]
fn a_neighbours_alert_outlasts_the_patch_and_says_so() {
    let (mut at, _, [_, tanker]) = Incident::merged(|_, _| {});
    mayday(&mut at.county, tanker);
    at.settle();
    at.city.core.unpatch(at.city.now, PATCH).unwrap();
    at.advance_secs(600);
    let remarks: Vec<_> = at.city.core.alerts(at.city.now).into_iter().filter_map(|it| it.remark).collect();
    assert!(remarks.len() == 2 && remarks[1].starts_with("the patch has ended"), "{remarks:?}");
    clear(&mut at.city, TANKER);
    assert_eq!([listed(&at.city).len(), listed(&at.county).len()], [0, 2]);
}

#[test]
fn an_alert_in_a_patch_of_two_groups_here_is_listed_once_under_its_own() {
    let mut net = Site::with(|site| {
        site.add_group("roof", &["ladder"]);
        site.add_patch("both", &["fireground", "roof"]);
    })
    .start();
    let [engine, ladder] = [("engine", "fireground"), ("ladder", "roof")].map(|(user, at)| net.member_of(user, at));
    net.send(engine, net.call_draft(engine).emergency(true)).assert_ok();
    assert_eq!(listed(&net), ["Emergency engine fireground", "Alert engine fireground"]);
    assert_eq!(clear(&mut net, "roof"), 2);
    assert!(net.core.groups().iter().all(|it| it.alerts.is_empty() && it.urgency == Urgency::Normal));
    assert_eq!((listed(&net).len(), net.told(ladder, Method::Message).as_str()), (0, "alert=false"));
}

#[test]
fn a_mayday_in_a_peers_group_is_listed_on_both_gateways() {
    let cancel =
        |net: &mut Net, phone| net.reinvite(phone, |it| it.flag("emergency-ind", false).flag("alert-ind", false));
    let (mut at, [_, engine, _, tanker]) = across_groups::in_call(|_, _| {});
    from_city(&mut at, engine, mayday).assert_ok();
    assert_eq!(listed(&at.county), ["Emergency engine fireground", "Alert engine fireground"]);
    assert_eq!((position(&at.county), recorded(&at.county, EventKind::Alert)), (THERE, vec![(id("engine"), true)]));
    from_city(&mut at, engine, cancel).assert_ok();
    assert_eq!(listed(&at.county), [""; 0]);

    for by_operator in [false, true] {
        from_county(&mut at, tanker, mayday).assert_ok();
        assert_eq!((listed(&at.county), listed(&at.county).len()), (listed(&at.city), 2));
        match by_operator {
            true => assert_eq!(clear(&mut at.county, TANKER), 2),
            false => drop(from_county(&mut at, tanker, cancel).assert_ok()),
        }
        at.settle();
        assert_eq!((listed(&at.city), listed(&at.county), at.city.urgency()), (vec![], vec![], Urgency::Normal));
    }
}

#[test]
fn an_alert_that_cannot_reach_a_peers_group_is_still_listed() {
    let (mut at, [.., tanker]) = across_groups::affiliated(|_, _| {});
    at.link_up = false;
    at.advance_secs(30);
    assert!(from_county(&mut at, tanker, alert).response().status() >= 400);
    assert_eq!((listed(&at.county), position(&at.county)), (vec![format!("Alert {TANKER} fireground")], THERE));
}

#[test]
fn a_button_is_stuck_from_the_talk_limit_until_a_hand_lets_go() {
    let (mut net, [_, engine, _]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.press(engine);
    net.talk(engine, 29 * 50);
    assert_eq!(listed(&net), [""; 0]);
    net.talk(engine, 60);
    // As a handset does when it is told to stop.
    net.release(engine);
    net.advance_secs(5);
    assert_eq!(listed(&net), ["StuckButton engine fireground"]);
    assert_eq!((recorded(&net, EventKind::StuckButton).len(), net.core.summary().alerts), (1, 0));

    net.press(engine);
    net.talk(engine, 10);
    net.release(engine);
    assert_eq!((listed(&net).len(), recorded(&net, EventKind::ButtonReleased).len()), (0, 1));
}

#[test]
fn a_handset_that_talks_on_when_it_is_cut_off_is_stuck_until_it_is_cleared() {
    let (mut net, [_, engine, _]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.press(engine);
    net.talk(engine, 10);
    net.core.revoke(net.now, &id("engine"));
    while recorded(&net, EventKind::MemberDropped).is_empty() {
        assert!(net.core.calls(net.now)[0].duration_s < 25);
        net.talk(engine, 10);
    }
    net.restart(Duration::ZERO);
    assert_eq!(net.core.alerts_where(net.now, None, Some(AlertKind::StuckButton)).len(), 1);
    assert_eq!((clear(&mut net, "engine"), listed(&net).len()), (1, 0));
}

#[test]
fn a_stuck_button_is_seen_by_its_own_gateway_wherever_the_floor_is() {
    let (patched, _, [_, in_patch]) = Incident::merged(|_, _| {});
    let (shared, [.., in_shared]) = across_groups::in_call(|_, _| {});
    for (mut at, tanker) in [(patched, in_patch), (shared, in_shared)] {
        at.county.press(tanker);
        at.talk(&[], &[tanker], 31 * 50);
        assert!(matches!(&listed(&at.county)[..], [only] if only.starts_with("StuckButton tanker@county")));
    }
}

#[test]
fn a_new_password_signs_the_handset_off_at_a_reload_or_a_start_and_a_hash_of_the_old_one_does_not() {
    let hash = Password(Algorithm::Md5.password_hash("unit-engine", DOMAIN, PASSWORD));
    let hashed = PasswordHash { username: "unit-engine".into(), algorithm: Algorithm::Md5, hash };
    for (is_new, restarts) in [(true, false), (true, true), (false, false), (false, true)] {
        let (mut net, [chief, engine, _]) = Site::default().in_call(["chief", "engine", "ladder"]);
        let user = net.config.users.iter_mut().find(|user| user.id == id("engine")).unwrap();
        (user.password, user.password_hashes) =
            if is_new { (Some(Password("another".into())), vec![]) } else { (None, vec![hashed.clone()]) };
        match restarts {
            true => net.restart(Duration::ZERO),
            false => net.core.reload(net.now, net.config.clone()).unwrap(),
        }
        net.settle();
        assert_eq!(net.core.user(net.now, &id("engine")).unwrap().registered, !is_new);
        assert_eq!(recorded(&net, EventKind::SignOff).len(), usize::from(is_new));
        net.press(engine);
        net.talk(engine, 3);
        assert_eq!(net.heard(chief, engine).len(), if is_new { 0 } else { 3 });
    }
}
