//! Patches, regroups and announcements across the vehicles of a fleet.

use mcptt::config::{GroupKind, Patch};
use mcptt::status::{AlertKind, Urgency};
use sip::Method;
use talkgate_tests::sim::*;

fn with_roof(site: &mut Site) {
    site.group().members.truncate(2);
    site.add_group("roof", &["ladder", "medic"]);
}

fn patch(fleet: &mut Fleet, at: usize, name: &str, groups: &[&str]) {
    let (patch, now) = (Patch { id: id(name), groups: groups.iter().map(|name| id(name)).collect() }, fleet.now());
    fleet[at].core.patch(now, patch).unwrap();
    fleet.settle();
}

fn patches(fleet: &Fleet) -> Vec<usize> {
    (0..fleet.count()).map(|at| fleet[at].core.patches().len()).collect()
}

/// The chief on the fireground at the first vehicle, and the ladder on the roof at the second. The third has nobody.
fn two_groups(kind: GroupKind) -> (Fleet, [(usize, Phone); 2]) {
    let mut fleet = Fleet::together(3, |site| {
        with_roof(site);
        site.0.groups.iter_mut().for_each(|group| group.kind = kind);
    });
    let radios = [(0, fleet[0].member_of("chief", "fireground")), (1, fleet[1].member_of("ladder", "roof"))];
    fleet.settle();
    (fleet, radios)
}

fn call_own_groups(fleet: &mut Fleet, radios: &[(usize, Phone)]) {
    for &(at, phone) in radios {
        if !fleet[at][phone].is_in_call() {
            let sent = fleet[at].call_own_group(phone);
            fleet.settle();
            fleet[at].outcome(phone, &sent).assert_ok();
        }
    }
}

#[test]
fn a_patch_made_on_any_vehicle_joins_its_groups_everywhere_and_outlasts_that_vehicle() {
    for (kind, maker) in [GroupKind::Prearranged, GroupKind::Chat].into_iter().flat_map(|it| [(it, 1), (it, 2)]) {
        let (mut fleet, radios) = two_groups(kind);
        patch(&mut fleet, maker, "all", &["fireground", "roof"]);
        assert_eq!(patches(&fleet), [1, 1, 1]);
        call_own_groups(&mut fleet, &radios);
        radios.into_iter().for_each(|talker| fleet.assert_heard_by(talker, &radios));
        fleet.cut_off(2);
        fleet.advance_secs(2);
        radios.into_iter().for_each(|talker| fleet.assert_heard_by(talker, &radios));
    }
}

#[test]
fn a_patch_removed_while_its_maker_is_away_stays_removed_across_restarts() {
    let (mut fleet, _) = two_groups(GroupKind::Prearranged);
    patch(&mut fleet, 2, "all", &["fireground", "roof"]);
    fleet.restart(2);
    let now = fleet.now();
    fleet[0].core.unpatch(now, &id("all")).unwrap();
    fleet.settle();
    assert_eq!(patches(&fleet), [0, 0, 1]);
    (0..2).for_each(|at| fleet.restart(at));
    fleet.meet_all();
    assert_eq!(patches(&fleet), [0, 0, 0]);
    patch(&mut fleet, 1, "all", &["fireground", "roof"]);
    assert_eq!(patches(&fleet), [1, 1, 1]);
}

#[test]
fn the_same_patch_made_apart_is_one_and_a_different_one_is_shown_as_a_conflict() {
    let mut fleet = Fleet::apart(3, |site| {
        with_roof(site);
        site.add_group("triage", &["visitor"]);
    });
    let radios = [(0, fleet[0].member_of("chief", "fireground")), (1, fleet[1].member_of("ladder", "roof"))];
    (0..2).for_each(|at| patch(&mut fleet, at, "all", &["fireground", "roof"]));
    patch(&mut fleet, 2, "other", &["roof", "triage"]);
    fleet.meet(0, 1);
    assert!(fleet[1].core.patches()[0].problems.is_empty());
    call_own_groups(&mut fleet, &radios[1..]);
    fleet.assert_heard_by(radios[1], &radios);
    fleet.meet_all();
    let problems = fleet[2].core.patches().remove(0).problems;
    assert!(problems.values().any(|it| it.starts_with("sip:roof@fire.example is also in sip:all@")), "{problems:?}");

    let now = fleet.now();
    fleet[1].core.unpatch(now, &id("all")).unwrap();
    fleet.settle();
    assert!((0..3).all(|at| fleet[at].core.patches().iter().map(|it| &it.id).eq([&id("other")])));
}

#[test]
fn calls_for_help_cross_a_patch_to_every_vehicle_and_are_cleared_from_any() {
    let (mut fleet, radios @ [(_, chief), (_, ladder)]) = two_groups(GroupKind::Prearranged);
    patch(&mut fleet, 2, "all", &["fireground", "roof"]);
    call_own_groups(&mut fleet, &radios);
    fleet[0].reinvite(chief, |draft| draft.flag("emergency-ind", true).flag("alert-ind", true)).assert_ok();
    fleet.settle();
    assert_eq!(fleet[1].told(ladder, Method::Message), "alert=true");
    let info = info_of(fleet[1][ladder].last(Method::Invite));
    assert_eq!((info.emergency_ind, info.calling_user_id), (Some(true), Some(id("chief"))));

    let now = fleet.now();
    fleet[1].core.clear(now, &id("chief"));
    fleet.settle();
    for at in 0..3 {
        assert!(fleet[at].core.alerts(now).is_empty(), "{at}: {:?}", fleet[at].core.alerts(now));
        assert!(fleet[at].core.groups().iter().all(|it| it.urgency == Urgency::Normal && it.alerts.is_empty()), "{at}");
    }
}

#[test]
fn another_agency_that_is_patched_to_one_vehicle_is_heard_and_helped_at_all() {
    for is_made_by_county in [false, true] {
        let mut fleet = Fleet::together(2, |_| {});
        let (mut city, mut county, now) = (Site(fleet[1].config.clone()), Site::county(), fleet.now());
        city.add_peer(COUNTY, county.0.address);
        county.add_peer(DOMAIN, city.0.address);
        fleet[1].core.reload(now, city.0).unwrap();
        fleet.agencies.push(Net::starting(county.0, [8; 32], now));
        let [chief] = fleet.crew(0, ["chief"]);
        let captain = fleet.agencies[0].member_of("captain@county.example", "tac@county.example");
        let (maker, name) = match is_made_by_county {
            true => (&mut fleet.agencies[0], "aid@county.example"),
            false => (&mut fleet[1], "aid"),
        };
        maker.core.patch(now, Patch { id: id(name), groups: vec![GROUP.into(), COUNTY_GROUP.into()] }).unwrap();
        fleet.settle();

        let call = fleet.agencies[0].own_call_draft(captain).flag("emergency-ind", true).flag("alert-ind", true);
        fleet.agencies[0].send(captain, call);
        fleet.settle();
        let kinds: Vec<_> = fleet[0].core.alerts(now).into_iter().map(|it| it.kind).collect();
        assert!(kinds.contains(&AlertKind::Emergency) && kinds.contains(&AlertKind::Alert), "{kinds:?}");
        assert_eq!(info_of(fleet[0][chief].last(Method::Invite)).emergency_ind, Some(true));
        fleet[0].press(chief);
        fleet.settle();
        fleet.talk(&[(0, chief)], 5);
        assert_eq!(fleet.agencies[0][captain].heard(&fleet[0][chief]).len(), 5);

        let now = fleet.now();
        fleet.agencies[0].core.clear(now, &id("captain@county.example"));
        fleet.settle();
        assert_eq!((fleet[0].urgency(), fleet[0].core.alerts(now).len()), (Urgency::Normal, 0));
    }
}

#[test]
fn a_patch_in_one_site_file_holds_for_the_others_while_that_vehicle_is_in_reach() {
    let (mut fleet, radios @ [(_, chief), (_, ladder)]) = two_groups(GroupKind::Prearranged);
    let (mut site, now) = (Site(fleet[2].config.clone()), fleet.now());
    site.add_patch("all", &["fireground", "roof"]);
    fleet[2].core.reload(now, site.0).unwrap();
    fleet.settle();
    call_own_groups(&mut fleet, &radios);
    fleet.assert_heard_by(radios[0], &radios);
    fleet[0].alert(chief, true).assert_ok();
    fleet.settle();
    assert_eq!(fleet[1].told(ladder, Method::Message), "alert=true");

    fleet.cut_off(2);
    fleet.advance_secs(2);
    assert_eq!(patches(&fleet), [0, 0, 1]);
    fleet.meet_all();
    assert_eq!(patches(&fleet), [1, 1, 1]);
}

#[test]
fn the_echo_of_an_old_cancellation_through_a_patch_ends_no_newer_call_for_help() {
    let (mut fleet, radios @ [(_, chief), (_, ladder)]) = two_groups(GroupKind::Prearranged);
    let [engine] = fleet.crew(1, ["engine"]);
    patch(&mut fleet, 1, "all", &["fireground", "roof"]);
    call_own_groups(&mut fleet, &radios);
    fleet[0].alert(chief, true).assert_ok();
    fleet[0].reinvite(chief, |draft| draft.flag("emergency-ind", true)).assert_ok();
    fleet.settle();
    fleet.cut_off(2);
    let now = fleet.now();
    fleet[2].core.clear(now, &id("chief"));
    fleet[0].alert(chief, true).assert_ok();
    fleet[1].reinvite(ladder, |draft| draft.flag("emergency-ind", true)).assert_ok();
    fleet.advance_secs(6);
    fleet.meet_all();
    fleet.advance_secs(6);
    for at in 0..3 {
        let listed: Vec<_> = fleet[at].core.alerts(now).into_iter().map(|it| (it.kind, it.user)).collect();
        assert_eq!(listed, [(AlertKind::Emergency, id("ladder")), (AlertKind::Alert, id("chief"))], "{at}");
    }
    assert_eq!(info_of(fleet[1][engine].last(Method::Invite)).emergency_ind, Some(true));
}

#[test]
fn an_emergency_through_a_patch_is_shown_once_a_vehicle_s_roster_has_the_group() {
    let mut fleet = Fleet::apart(2, with_roof);
    let (whole, now) = (fleet[1].config.clone(), fleet.now());
    fleet[1].config.groups.pop();
    fleet.restart(1);
    let (chief, _) = (fleet[0].member_of("chief", "fireground"), fleet[0].member_of("ladder", "roof"));
    patch(&mut fleet, 0, "all", &["fireground", "roof"]);
    let call = fleet[0].own_call_draft(chief).flag("emergency-ind", true);
    fleet[0].send(chief, call).assert_ok();
    fleet.meet(0, 1);
    fleet[1].core.reload(now, whole).unwrap();
    assert!(fleet[1].core.groups().iter().map(|it| it.urgency).eq([Urgency::Emergency; 2]));
}

#[test]
fn two_talkers_in_patched_groups_become_one_as_soon_as_their_vehicles_meet() {
    let mut fleet = Fleet::apart(3, with_roof);
    let crews = [(0, "chief", "fireground"), (0, "engine", "fireground"), (1, "ladder", "roof"), (1, "medic", "roof")];
    let radios @ [_, engine, ladder, _] = crews.map(|(at, name, group)| (at, fleet[at].member_of(name, group)));
    call_own_groups(&mut fleet, &radios);
    patch(&mut fleet, 2, "all", &["fireground", "roof"]);
    [engine, ladder].into_iter().for_each(|(at, phone)| fleet[at].press(phone));
    fleet.meet_all();
    fleet.talk(&[engine, ladder], 15);
    let granted = [engine, ladder].map(|(at, phone)| fleet[at].floor_of(phone) == Floor::Granted);
    assert_eq!(granted.iter().filter(|&&it| it).count(), 1, "{granted:?}");
}

#[test]
fn the_first_member_of_a_patched_group_hears_the_next_press_at_another_vehicle() {
    let mut fleet = Fleet::together(2, with_roof);
    let [chief, _] = fleet.crew(0, ["chief", "engine"]);
    patch(&mut fleet, 1, "all", &["fireground", "roof"]);
    fleet.call((0, chief)).assert_ok();
    let ladder = fleet[1].member_of("ladder", "roof");
    fleet.assert_heard_by((0, chief), &[(1, ladder)]);
}
