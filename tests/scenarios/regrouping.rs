//! Group and user regroup with a preconfigured group (clause 16).

use std::time::Duration;

use bodies::Regroup;
use bodies::regroup::Action;
use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;

pub(crate) const REGROUP: &str = "sip:strike-team@fire.example";
const REGROUPED: &str = "148 group is regrouped";

/// The chief and the captain may regroup. The ladder and the medic are the roof.
pub(crate) fn incident() -> Incident {
    Incident::with(|city, county| {
        city.add_group("template", &["chief"]).preconfigured_only = true;
        city.add_group("roof", &["ladder", "medic"]);
        city.set_right("chief", Right::Regroup, true);
        county.set_right("captain@county.example", Right::Regroup, true);
    })
}

/// `element` is `group` or `user`.
pub(crate) fn request(action: &str, regroup: &str, element: &str, names: &[&str]) -> Draft {
    let ids: Vec<_> = names.iter().map(|name| id(name)).collect();
    Draft::regroup(action, regroup, "sip:template@fire.example", element, &ids)
}

fn of_groups(names: &[&str]) -> Draft {
    request("create", REGROUP, "group", names)
}

fn removal() -> Draft {
    request("remove", REGROUP, "group", &[])
}

/// A city handset's request, once the county has had its say.
pub(crate) fn ask(at: &mut Incident, phone: Phone, draft: Draft) -> Outcome {
    let outcome = at.city.send(phone, draft);
    at.settle();
    at.city.outcome(phone, &outcome)
}

fn notices(handset: &Handset) -> Vec<Action> {
    handset.received(Method::Message).into_iter().filter_map(|it| part_of::<Regroup, _>(it).action).collect()
}

fn call_through(net: &Net, phone: Phone, group: &str) -> Draft {
    net.invite_draft(phone, "prearranged", REGROUP).info(format!("<associated-group-id>{group}</associated-group-id>"))
}

#[test]
fn a_group_regroup_is_announced_called_and_removed_on_both_gateways() {
    let mut at = incident();
    let ([chief], [tanker]) = at.crews(["chief"], ["tanker"]);
    ask(&mut at, chief, of_groups(&["fireground", "roof", "tac@county.example"])).assert_ok();
    let late = at.city.member_of("ladder", "roof");
    at.county.call_own_group(tanker).assert_warning(403, REGROUPED);

    let call = at.county.send(tanker, call_through(&at.county, tanker, COUNTY_GROUP));
    at.settle();
    at.county.outcome(tanker, &call).assert_warning(200, REGROUPED);
    assert_eq!(info_of(at.city[late].last(Method::Invite)).calling_group_id.as_deref(), Some(REGROUP));
    at.assert_joined(late, tanker);

    ask(&mut at, chief, removal()).assert_ok();
    for handset in [&at.city[chief], &at.city[late], &at.county[tanker]] {
        assert_eq!(notices(handset), [Action::Create, Action::Remove], "{}", handset.name);
    }
    at.city.assert_no_calls();
    at.county.assert_no_calls();
}

#[test]
fn a_user_regroup_reaches_users_of_both_gateways_and_those_who_sign_on_later() {
    let mut at = incident();
    let ([chief, engine], [tanker]) = at.crews(["chief", "engine"], ["tanker"]);
    let users = ["chief", "visitor", "tanker@county.example", "rescue@county.example"];
    ask(&mut at, chief, request("create", REGROUP, "user", &users)).assert_ok();
    let (visitor, rescue) = (at.city.signed_on("visitor"), at.county.signed_on("rescue@county.example"));
    at.link_up = false;
    at.advance_secs(10);
    at.link_up = true;
    at.advance_secs(5);
    let call = at.city.invite_draft(chief, "prearranged", REGROUP);
    ask(&mut at, chief, call).assert_ok();
    at.assert_joined(visitor, rescue);
    assert!(at.county[tanker].is_in_call() && at.city[engine].requests.is_empty());

    ask(&mut at, chief, removal()).assert_ok();
    for handset in [&at.city[visitor], &at.county[tanker], &at.county[rescue]] {
        assert_eq!(notices(handset), [Action::Create, Action::Remove], "{}", handset.name);
    }
    at.city.assert_no_calls();
    at.county.assert_no_calls();
}

#[test]
fn a_peers_user_creates_and_removes_a_regroup_here() {
    let mut at = incident();
    let ([chief], [captain]) = at.crews(["chief"], ["captain"]);
    for draft in [of_groups(&["fireground", "tac@county.example"]), removal()] {
        let outcome = at.county.send(captain, draft);
        at.settle();
        at.county.outcome(captain, &outcome).assert_ok();
    }
    assert_eq!(notices(&at.city[chief]), [Action::Create, Action::Remove]);
}

#[test]
fn a_regroup_is_refused_with_160_161_163_and_165() {
    let mut at = incident();
    let ([chief, engine], []) = at.crews(["chief", "engine"], []);
    let create = of_groups(&["fireground", "roof"]);
    ask(&mut at, engine, create.clone())
        .assert_warning(403, "160 user not authorised to request creation of a regroup");
    ask(&mut at, chief, removal())
        .assert_warning(403, "163 the group identity indicated in the request does not exist");
    ask(&mut at, chief, create.clone()).assert_ok();
    ask(&mut at, chief, create).assert_warning(403, "165 group ID for regroup already in use");
    ask(&mut at, engine, removal()).assert_warning(403, "161 user not authorised to request removal of a regroup");
    ask(&mut at, chief, request("create", &id("other"), "group", &["roof"])).assert_warning(480, REGROUPED);
}

#[test]
fn an_emergency_call_passes_148_and_then_the_regroup_stays_with_169() {
    let mut at = incident();
    let ([chief, engine], [tanker]) = at.crews(["chief", "engine"], ["tanker"]);
    ask(&mut at, chief, of_groups(&["fireground", "tac@county.example"])).assert_ok();
    let call = at.city.call_draft(engine).emergency(false);
    ask(&mut at, engine, call).assert_ok();
    assert_eq!(at.county.told(tanker, Method::Invite), "emergency=true alert=false");
    ask(&mut at, chief, removal())
        .assert_warning(403, "169 user is not authorised to remove regroup in an emergency state");
    at.city.reinvite(engine, |draft| draft.flag("emergency-ind", false)).assert_ok();
    ask(&mut at, chief, removal()).assert_ok();
}

#[test]
fn a_regroup_that_a_peer_refuses_or_never_hears_of_is_rolled_back() {
    for (far, link_up) in [("nothing@county.example", true), ("tac@county.example", false)] {
        let mut at = incident();
        let ([chief, engine], []) = at.crews(["chief", "engine"], []);
        at.link_up = link_up;
        let outcome = at.city.send(chief, of_groups(&["fireground", far]));
        at.advance_secs(7);
        at.city.outcome(chief, &outcome).assert_status(480);
        assert_eq!(notices(&at.city[engine]), [Action::Create, Action::Remove]);
        at.city.call(chief).assert_ok();
        at.link_up = true;
        at.advance_secs(40);
        assert!(at.city.core.patches().is_empty() && at.county.core.groups()[0].patched_into.is_none());
    }
}

#[test]
fn a_regroup_that_its_gateway_has_lost_ends_and_one_that_it_has_kept_stands() {
    for loses_disk in [true, false] {
        let mut at = incident();
        let ([chief], [_]) = at.crews(["chief"], ["captain"]);
        ask(&mut at, chief, of_groups(&["fireground", "tac@county.example"])).assert_ok();
        if loses_disk {
            at.city.disk.clear();
        }
        at.city.restart(Duration::ZERO);
        at.advance_secs(15);
        assert_eq!(at.county.core.groups()[0].patched_into.is_none(), loses_disk);
    }
}

#[test]
fn a_creation_that_arrives_after_its_removal_is_undone() {
    let mut at = incident();
    let ([chief], [_]) = at.crews(["chief"], ["captain"]);
    at.link_up = false;
    ask(&mut at, chief, of_groups(&["fireground", "tac@county.example"]));
    at.advance_secs(8);
    assert!(at.city.core.patches().is_empty());
    at.link_up = true;
    at.advance_secs(10);
    assert!(at.county.log.iter().any(|line| line.contains("is joined into")));
    assert_eq!(at.county.core.groups()[0].patched_into, None);
}

/// The chief, who may regroup, is at the second vehicle. The ladder is on the roof at the first.
fn two_vehicles() -> (Fleet, [(usize, Phone); 2]) {
    let mut fleet = Fleet::together(2, |site| {
        site.add_group("template", &["chief"]).preconfigured_only = true;
        site.add_group("roof", &["ladder", "medic"]);
        site.set_right("chief", Right::Regroup, true);
    });
    let radios = [(1, fleet.crew(1, ["chief"])[0]), (0, fleet[0].member_of("ladder", "roof"))];
    (fleet, radios)
}

#[test]
fn a_regroup_is_announced_called_and_removed_on_every_vehicle_of_a_fleet() {
    for is_of_users in [false, true] {
        let (mut fleet, radios @ [(_, chief), (_, ladder)]) = two_vehicles();
        let creation = match is_of_users {
            true => request("create", REGROUP, "user", &["chief", "ladder"]),
            false => of_groups(&["fireground", "roof"]),
        };
        fleet[1].send(chief, creation).assert_ok();
        fleet.settle();
        let call = match is_of_users {
            true => fleet[0].invite_draft(ladder, "prearranged", REGROUP),
            false => call_through(&fleet[0], ladder, &id("roof")),
        };
        fleet[0].send(ladder, call);
        fleet.settle();
        assert_eq!(info_of(fleet[1][chief].last(Method::Invite)).calling_group_id.as_deref(), Some(REGROUP));
        radios.into_iter().for_each(|talker| fleet.assert_heard_by(talker, &radios));

        fleet[1].send(chief, removal()).assert_ok();
        fleet.settle();
        assert_eq!(notices(&fleet[0][ladder]), [Action::Create, Action::Remove]);
        (0..2).for_each(|at| fleet[at].assert_no_calls());
    }
}
