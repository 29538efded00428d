//! Ad hoc group calls across a fleet, and between agencies.

use bodies::ConferenceInfo;
use mcptt::config::Right;
use mcptt::status::{AbsenceReason, AlertKind};
use sip::Method;
use talkgate_tests::sim::Asked::{Criteria, List};
use talkgate_tests::sim::*;

use crate::across_groups::{CAPTAIN, TANKER, from_city, from_county};
use crate::adhoc::{MAY_NOT_TAKE_PART, alerts, in_call, label, missing, protected_draft, report};
use crate::fleet_private::{assert_conversation, assert_no_calls, from, spread};
use crate::group_keys::{member, protect};

#[test]
fn an_adhoc_call_reaches_other_vehicles_whose_users_can_change_and_rejoin_it() {
    let (mut fleet, [chief, engine, ladder]) = spread(label);
    let medic = (1, fleet.crew(1, ["medic"])[0]);
    from(&mut fleet, chief, |net, phone| net.call_adhoc(phone, Criteria("station=4"))).assert_ok();
    fleet.assert_heard_by(engine, &[chief, ladder]);

    from(&mut fleet, ladder, |net, phone| net.change_adhoc(phone, &["medic"], &[])).assert_ok();
    fleet.advance_secs(1);
    assert_conversation(&mut fleet, medic, ladder);

    let session = fleet[1][engine.1].dialog().target.clone();
    from(&mut fleet, engine, |net, phone| net.watch_roster(phone, &session, 3600)).assert_ok();
    assert_eq!(part_of::<ConferenceInfo, _>(fleet[1][engine.1].last(Method::Notify)).users.len(), 4);
    from(&mut fleet, engine, Net::hang_up).assert_ok();
    fleet.advance_secs(5);
    assert_eq!(in_call(&fleet[0]), ["chief", "ladder", "medic"]);
    from(&mut fleet, engine, |net, phone| net.rejoin_adhoc(phone, &session)).assert_ok();
    fleet.advance_secs(5);
    assert_eq!(in_call(&fleet[0]), ["chief", "engine", "ladder", "medic"]);
    assert_conversation(&mut fleet, engine, chief);
    from(&mut fleet, chief, Net::release_adhoc).assert_ok();
    assert_no_calls(&fleet);
    fleet.assert_nothing_left();
}

#[test]
fn an_adhoc_call_of_two_outlasts_a_break_in_the_link_and_a_restart_of_either_vehicle() {
    let (mut fleet, [chief, engine, _]) = spread(|_| {});
    from(&mut fleet, chief, |net, phone| net.call_adhoc(phone, List(&["engine"]))).assert_ok();
    fleet.cut(0, 1);
    fleet.advance_secs(8);
    assert_eq!(missing(&fleet[0]), [(id("engine"), AbsenceReason::Link)]);
    fleet.meet(0, 1);
    fleet.advance_secs(2);
    assert_conversation(&mut fleet, chief, engine);
    for at in [0, 1] {
        fleet.restart(at);
        fleet.advance_secs(3);
        fleet.meet_all();
        fleet.advance_secs(4);
        assert_conversation(&mut fleet, chief, engine);
    }
}

#[test]
fn an_adhoc_emergency_is_listed_at_each_vehicle_in_the_call_and_cleared_from_any() {
    let (mut fleet, [chief, engine, ladder]) = spread(|_| {});
    from(&mut fleet, chief, |net, phone| net.call_adhoc(phone, List(&["engine", "ladder"]))).assert_ok();
    from(&mut fleet, engine, |net, phone| net.reinvite(phone, Draft::adhoc_emergency)).assert_ok();
    (0..3).for_each(|at| assert_eq!(alerts(&fleet[at]), [(AlertKind::Emergency, id("engine"))], "{at}"));
    fleet.advance_secs(3);
    let now = fleet.now();
    fleet[2].core.clear(now, &id("engine"));
    fleet.settle();
    (0..3).for_each(|at| assert_eq!(alerts(&fleet[at]), [], "{at}"));
    for (at, phone) in [chief, engine, ladder] {
        assert_eq!(info_of(fleet[at][phone].last(Method::Invite)).adhoc_emergency_ind, Some(false));
    }
}

#[test]
fn an_adhoc_call_by_distance_asks_other_vehicles_where_their_users_are() {
    let (mut fleet, [chief, engine, ladder]) = spread(|_| {});
    let call = from(&mut fleet, chief, |net, phone| net.call_adhoc(phone, Criteria("within 200")));
    for (at, metres) in [(chief, 0), (engine, 100), (ladder, 900)] {
        assert_eq!(fleet[at.0][at.1].received(Method::Message).len(), 1);
        from(&mut fleet, at, |net, phone| report(net, phone, metres)).assert_ok();
    }
    fleet.advance_secs(1);
    fleet[0].outcome(chief.1, &call).assert_ok();
    assert_eq!(in_call(&fleet[0]), ["chief", "engine"]);
}

#[test]
fn a_protected_adhoc_call_crosses_a_fleet_and_leaves_out_a_handset_without_the_key() {
    let mut fleet = Fleet::together(2, protect);
    let [chief, engine] = [(0, "chief"), (1, "engine")].map(|(at, name)| (at, member(&mut fleet[at], name, GROUP)));
    let ladder = fleet[1].signed_on_with_keys("ladder");
    fleet.settle();
    let draft = protected_draft(&mut fleet[0], chief.1, List(&["engine", "ladder"]));
    from(&mut fleet, chief, |net, phone| net.send(phone, draft)).assert_ok();
    assert_conversation(&mut fleet, chief, engine);
    assert_eq!(missing(&fleet[0]), [(id("ladder"), AbsenceReason::Media)]);
    fleet[1].follow_keys(ladder, &[GROUP]).assert_ok();
    fleet.advance_secs(4);
    assert_conversation(&mut fleet, chief, (1, ladder));
    assert!(missing(&fleet[0]).is_empty());
}

#[test]
fn an_adhoc_call_invites_a_peers_users_in_either_direction() {
    let mut at = Incident::with(|city, _| city.set_right("ladder", Right::AdhocGroupCallParticipation, false));
    let [chief, engine, _] = ["chief", "engine", "ladder"].map(|name| at.city.signed_on(name));
    let [captain, tanker] = [CAPTAIN, TANKER].map(|name| at.county.signed_on(name));
    from_city(&mut at, chief, |net, phone| net.call_adhoc(phone, List(&["engine", TANKER]))).assert_ok();
    at.assert_joined(engine, tanker);
    from_county(&mut at, tanker, |net, phone| net.change_adhoc(phone, &[CAPTAIN], &[])).assert_ok();
    at.advance_secs(1);
    let session = at.county[tanker].dialog().target.clone();
    from_county(&mut at, tanker, Net::hang_up).assert_ok();
    from_county(&mut at, tanker, |net, phone| net.rejoin_adhoc(phone, &session)).assert_ok();
    assert_eq!(in_call(&at.city), ["captain", "chief", "engine", "tanker"]);
    from_city(&mut at, chief, Net::release_adhoc).assert_ok();
    assert!(!at.county[captain].is_in_call());

    from_county(&mut at, captain, |net, phone| net.call_adhoc(phone, List(&["ladder"])))
        .assert_warning(403, MAY_NOT_TAKE_PART);
    let draft = at.county.adhoc_draft(captain, List(&["chief", "engine"])).adhoc_emergency();
    from_county(&mut at, captain, |net, phone| net.send(phone, draft)).assert_ok();
    at.assert_joined(engine, captain);
    assert_eq!(alerts(&at.city), [(AlertKind::Emergency, id(CAPTAIN))]);
    from_county(&mut at, captain, |net, phone| net.reinvite(phone, |it| it.extension("adhoc-emergency-ind", false)))
        .assert_ok();
    assert_eq!(alerts(&at.city), []);
    from_county(&mut at, captain, Net::release_adhoc).assert_ok();
    at.city.assert_no_calls();
    at.county.assert_no_calls();
}

#[test]
fn a_protected_adhoc_call_goes_to_a_peer_only_if_the_site_allows_resealing() {
    for reseal in [false, true] {
        let mut at = Incident::with(|city, _| {
            protect(city);
            city.0.keys.as_mut().unwrap().reseal = reseal;
        });
        let [chief, _] = ["chief", "engine"].map(|name| member(&mut at.city, name, GROUP));
        let tanker = at.county.signed_on(TANKER);
        let draft = protected_draft(&mut at.city, chief, List(&["engine", TANKER]));
        from_city(&mut at, chief, |net, phone| net.send(phone, draft)).assert_ok();
        let settings =
            Vec::from_iter(at.city.core.calls(at.city.now).remove(0).missing.into_iter().map(|it| it.setting));
        if reseal {
            at.assert_joined(chief, tanker);
        }
        assert_eq!(settings, Vec::from_iter((!reseal).then(|| Some("keys.reseal".to_owned()))));
    }
}

#[test]
fn adhoc_criteria_reach_a_peer_only_if_they_name_it() {
    let station =
        |site: &mut Site, name, value: &str| site.user(name).labels = [("station".into(), value.into())].into();
    let mut at = Incident::with(|city, county| {
        label(city);
        station(county, TANKER, "4");
    });
    let [chief, engine] = ["chief", "engine"].map(|name| at.city.signed_on(name));
    let [captain, tanker] = [CAPTAIN, TANKER].map(|name| at.county.signed_on(name));
    let call = |at: &mut Incident, criteria| {
        let call = from_city(at, chief, |net, phone| net.call_adhoc(phone, Criteria(criteria)));
        at.advance_secs(4);
        at.city.outcome(chief, &call).response().status()
    };
    assert_eq!((call(&mut at, "station=4"), in_call(&at.city)), (200, ["chief", "engine"].map(String::from).into()));
    from_city(&mut at, chief, Net::release_adhoc).assert_ok();
    assert_eq!(call(&mut at, "station=9, agency=county"), 403);

    assert_eq!(call(&mut at, "station=4, agency=county.example, agency=fire"), 200);
    at.assert_joined(engine, tanker);
    crate::reload::reload(&mut at.county, |county| {
        station(county, TANKER, "5");
        station(county, CAPTAIN, "4");
    });
    at.advance_secs(2);
    assert_eq!(in_call(&at.city), ["captain", "chief", "engine"]);
    at.assert_joined(chief, captain);
    from_city(&mut at, chief, Net::release_adhoc).assert_ok();

    // The county has stopped searching.
    let sent = at.county.sent.len();
    crate::reload::reload(&mut at.county, |county| station(county, TANKER, "4"));
    at.advance_secs(2);
    assert!(!at.county.sent[sent..].iter().any(|message| message.starts_with(b"MESSAGE")));
    crate::schemas::assert_valid(&[&at.city.sent[..], &at.county.sent].concat(), 2, "sent-adhoc-search-xml");

    at.link_up = false;
    assert_eq!(call(&mut at, "4, agency=county, agency=fire"), 200);
    at.advance_secs(5);
    assert!(missing(&at.city).contains(&(COUNTY.into(), AbsenceReason::Link)), "{:?}", missing(&at.city));
    at.link_up = true;
    at.advance_secs(10);
    assert_eq!(in_call(&at.city), ["captain", "chief", "engine", "tanker"]);
}

/// The chief's call by criteria, which the county's tanker meets.
fn call_with_tanker(change_county: impl FnOnce(&mut Site)) -> (Incident, Phone, Phone) {
    let mut at = Incident::with(|city, county| {
        label(city);
        county.user(TANKER).labels = [("station".into(), "4".into())].into();
        change_county(county);
    });
    let ([chief, _], tanker) = (["chief", "engine"].map(|name| at.city.signed_on(name)), at.county.signed_on(TANKER));
    let criteria = Criteria("station=4, agency=county.example, agency=fire");
    from_city(&mut at, chief, |net, phone| net.call_adhoc(phone, criteria));
    at.advance_secs(4);
    at.assert_joined(chief, tanker);
    (at, chief, tanker)
}

#[test]
fn a_peers_user_who_is_not_in_its_first_list_stays_in_the_adhoc_call() {
    let (mut at, chief, tanker) = call_with_tanker(|county| {
        let like_tanker = county.user(TANKER).clone();
        let off_duty = |number| mcptt::config::User { labels: like_tanker.labels.clone(), ..user_of_county(number) };
        county.0.users.splice(0..0, (0..220).map(off_duty));
    });
    for _ in 0..3 {
        at.advance_secs(15);
        at.assert_joined(chief, tanker);
    }
    assert!(at.county[tanker].received(Method::Bye).is_empty());
}

fn user_of_county(number: usize) -> mcptt::config::User {
    mcptt::config::User::new(&format!("sip:reserve{number}@{COUNTY}"))
}

#[test]
fn a_peer_that_has_no_one_any_more_loses_its_users_from_the_adhoc_call() {
    let (mut at, chief, tanker) = call_with_tanker(|_| {});
    at.county.config.users.iter_mut().for_each(|user| user.labels.clear());
    at.county.restart(std::time::Duration::from_secs(1));
    at.advance_secs(15);
    at.assert_joined(chief, tanker);
    at.advance_secs(15);
    assert_eq!(in_call(&at.city), ["chief", "engine"]);
}

#[test]
fn a_peers_adhoc_call_is_held_to_a_users_list_of_callers() {
    let mut at = Incident::with(|city, _| crate::adhoc::shut_out_all_but_the_ladder(city));
    let (_, captain) = (at.city.signed_on("chief"), at.county.signed_on(CAPTAIN));
    let draft = at.county.adhoc_draft(captain, List(&["chief"]));
    from_county(&mut at, captain, |net, phone| net.send(phone, draft.clone()))
        .assert_warning(403, crate::adhoc::NOT_FROM_THIS_USER);
    from_county(&mut at, captain, |net, phone| net.send(phone, draft.adhoc_emergency())).assert_ok();
}

#[test]
fn only_a_user_with_the_right_changes_the_criteria_of_a_peers_adhoc_call() {
    for may in [false, true] {
        let mut at = Incident::with(|city, county| {
            label(city);
            county.set_right(TANKER, Right::ToModifyAdhocGroupCallParticipantsInfo, may);
        });
        let [chief, _, medic] = ["chief", "engine", "medic"].map(|name| at.city.signed_on(name));
        let tanker = at.county.signed_on(TANKER);
        from_city(&mut at, chief, |net, phone| net.call_adhoc(phone, Criteria("station=4"))).assert_ok();
        from_city(&mut at, chief, |net, phone| net.change_adhoc(phone, &[TANKER], &[])).assert_ok();
        at.advance_secs(1);
        from_county(&mut at, tanker, |net, phone| {
            net.reinvite(phone, |it| it.extension("call-participants-criterias", "station=7"))
        })
        .assert_ok();
        at.advance_secs(2);
        assert_eq!(at.city[medic].is_in_call(), may);
    }
}
