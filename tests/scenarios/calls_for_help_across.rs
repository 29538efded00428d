//! A neighbour ends only the calls for help that are its to end, and makes up none in our groups.

use std::time::Duration;

use mcptt::config::{Member, Patch};
use mcptt::status::{EventKind, Urgency};
use talkgate_tests::sim::*;

use crate::across_groups::{self, CAPTAIN, RESCUE, TANKER, from_city, from_county};
use crate::across_scripted::{CONTROLLING, FOREIGN_GROUP, FOREIGNER, TERMINATING, invitation, naming, with_peer};
use crate::calls_for_help::{alert, clear, listed, mayday, recorded};

fn notification(draft: Draft, caller: &str, group: &str) -> Draft {
    naming(draft.to(TERMINATING), &id("chief"), caller).info(uri("mcptt-calling-group-id", group))
}

/// Each way to get a notification past the check of its sender, in the name of `group`.
fn notifications_about(group: &str, caller: &str) -> [Draft; 2] {
    let regroup =
        Draft::regroup("remove", "sip:all@foreign.example", FOREIGN_GROUP, "users-for-regroup", &[id("chief")]);
    let constituent = notification(Draft::mcptt("MESSAGE"), caller, FOREIGN_GROUP);
    [notification(regroup, caller, group), constituent.extension("associated-group-id", group)]
}

#[test]
fn a_peer_neither_cancels_nor_makes_up_an_entry_in_a_group_of_ours() {
    let (mut net, peer) = with_peer(Site::default());
    let [_, engine] = ["chief", "engine"].map(|name| net.member_of(name, "fireground"));
    net.send(engine, net.call_draft(engine).emergency(true)).assert_ok();
    let before = listed(&net);
    let ours = |net: &Net| listed(net).into_iter().filter(|it| !it.ends_with("foreign.example")).collect::<Vec<_>>();
    for (caller, raises) in [("engine", false), ("ladder", true)] {
        for draft in notifications_about(GROUP, &id(caller)) {
            net.send(peer, draft.flag("alert-ind", raises).flag("emergency-ind", raises));
            assert_eq!(ours(&net), before);
        }
    }
    let no_focus = invitation(&net, peer, PRIVATE, "chief", &id("ladder")).without("Contact");
    net.send(peer, no_focus.header("Contact", "<sip:a@203.0.113.1>").emergency(false)).assert_status(403);
    assert_eq!(ours(&net), before);
}

#[test]
fn a_peer_does_not_end_the_alert_of_a_private_call_between_two_users_of_ours() {
    let (mut net, peer) = with_peer(Site::default());
    let [engine, _] = ["engine", "chief"].map(|name| net.signed_on(name));
    net.send(engine, net.private_draft(engine, PRIVATE, &["chief"]).emergency(true)).assert_ok();
    let cancel = || Draft::mcptt("MESSAGE").flag("alert-ind", false).info(uri("originated-by", &id("engine")));
    for draft in [
        notification(cancel(), FOREIGNER, FOREIGN_GROUP),
        naming(cancel().to(TERMINATING), &id("chief"), FOREIGNER),
        naming(cancel().to(CONTROLLING), GROUP, FOREIGNER),
    ] {
        net.send(peer, draft).assert_ok();
        assert_eq!(listed(&net), ["Emergency engine private", "Alert engine private"]);
    }
}

#[test]
fn a_peers_alerts_in_many_groups_push_out_none_of_ours_and_take_bounded_room() {
    let (mut net, peer) = with_peer(Site::default());
    let [_, engine] = ["chief", "engine"].map(|name| net.member_of(name, "fireground"));
    alert(&mut net, engine).assert_ok();
    for number in 0..40 {
        let group = format!("sip:{number}{}@foreign.example", "g".repeat(if number == 39 { 3000 } else { 1 }));
        net.send(peer, notification(Draft::mcptt("MESSAGE"), &id("engine"), &group).flag("alert-ind", true));
    }
    let listed = listed(&net);
    assert_eq!((listed.len(), listed[0].as_str()), (32, "Alert engine fireground"));
    assert!(listed.iter().all(|it| it.len() < 1000));
}

/// MCOP puts `alert-ind` = false in every INVITE.
#[test]
fn the_end_of_imminent_peril_in_a_peers_group_ends_no_alert() {
    let (mut at, [.., tanker]) = across_groups::in_call(|_, _| {});
    from_county(&mut at, tanker, alert).assert_ok();
    from_county(&mut at, tanker, |net, it| net.reinvite(it, Draft::imminent_peril)).assert_ok();
    let cancel = |draft: Draft| draft.flag("imminentperil-ind", false).flag("alert-ind", false);
    from_county(&mut at, tanker, |net, it| net.reinvite(it, cancel)).assert_ok();
    let alert = vec![format!("Alert {TANKER} fireground")];
    assert_eq!([listed(&at.city), listed(&at.county)], [alert.clone(), alert]);
}

#[test]
fn clearing_our_user_in_a_peers_group_leaves_anothers_emergency() {
    let (mut at, [_, engine, _, tanker]) = across_groups::in_call(|_, _| {});
    from_city(&mut at, engine, mayday).assert_ok();
    from_county(&mut at, tanker, mayday).assert_ok();
    clear(&mut at.county, TANKER);
    at.settle();
    assert_eq!(listed(&at.county), ["Emergency engine fireground", "Alert engine fireground"]);
    assert_eq!(at.city.urgency(), Urgency::Emergency);
}

#[test]
fn clearing_a_private_emergency_after_its_call_reaches_the_neighbour_only_from_the_callers_side() {
    for at_callers in [true, false] {
        let (mut at, [chief, .., tanker]) = across_groups::affiliated(|_, _| {});
        let call = |net: &mut Net, it| net.send(it, net.private_draft(it, PRIVATE, &["chief"]).emergency(true));
        from_county(&mut at, tanker, call).assert_ok();
        from_city(&mut at, chief, Net::hang_up).assert_ok();
        assert_eq!(clear(if at_callers { &mut at.county } else { &mut at.city }, TANKER), 2);
        at.settle();
        assert_eq!([listed(&at.city).len(), listed(&at.county).len()], [0, if at_callers { 0 } else { 2 }]);
        assert_eq!(at.county[tanker].received(sip::Method::Message).len(), if at_callers { 2 } else { 0 });
    }
}

#[test]
fn in_a_patch_of_three_groups_the_end_of_one_emergency_leaves_the_other_listed() {
    const ROOF: &str = "roof@county.example";
    let mut at = Incident::with(|_, county| {
        county.group().members = [CAPTAIN, TANKER].map(|it| Member::new(&id(it))).into();
        county.add_group(ROOF, &[RESCUE]);
    });
    let (_, [tanker]) = at.crews(["chief"], ["tanker"]);
    let rescue = at.county.member_of(RESCUE, ROOF);
    let patch = Patch { id: PATCH.into(), groups: vec![GROUP.into(), COUNTY_GROUP.into(), id(ROOF)] };
    at.city.core.patch(at.city.now, patch).unwrap();
    at.settle();
    from_county(&mut at, tanker, |net, it| net.send(it, net.own_call_draft(it).emergency(false))).assert_ok();
    from_county(&mut at, rescue, |net, it| net.reinvite(it, |draft| draft.emergency(false))).assert_ok();
    at.advance_secs(600);
    assert_eq!((at.city.core.summary().calls, listed(&at.city).len()), (0, 2));

    let cancel = Draft::mcptt("MESSAGE").info(uri("mcptt-request-uri", COUNTY_GROUP)).flag("emergency-ind", false);
    from_county(&mut at, tanker, |net, it| net.send(it, cancel)).assert_ok();
    assert_eq!(listed(&at.city), [format!("Emergency {RESCUE} fireground")]);
    assert_eq!(listed(&at.county), [format!("Emergency {RESCUE} {ROOF}")]);
    clear(&mut at.county, RESCUE);
    at.settle();
    assert_eq!([listed(&at.city), listed(&at.county)], [[""; 0]; 2]);
}

#[test]
fn what_a_patch_repeats_after_a_restart_is_neither_recorded_again_nor_fresh() {
    for step in 0..8 {
        let (mut at, _, [_, tanker]) = Incident::merged(|_, _| {});
        let report = format!(
            r#"<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency">
            <CurrentLocation><CurrentCoordinate><longitude><threebytes>{}</threebytes></longitude>
            <latitude><threebytes>{}</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>"#,
            11_115_001 + step * 7919,
            3_596_077 + step * 104_729,
        );
        let located = |draft: Draft| draft.emergency(true).part("application/vnd.3gpp.mcptt-location-info+xml", report);
        from_county(&mut at, tanker, |net, it| net.reinvite(it, located)).assert_ok();
        let entries = |net: &Net| [EventKind::Alert, EventKind::Emergency].map(|kind| recorded(net, kind).len());
        let before = entries(&at.city);
        at.advance_secs(10);
        at.city.restart(Duration::ZERO);
        at.advance_secs(10);
        let ages: Vec<_> = at.city.core.alerts(at.city.now).iter().map(|it| it.location.unwrap().age_s).collect();
        assert_eq!((ages, entries(&at.city)), (vec![20, 20], before));
    }
}
