//! Emergency group calls: origination, upgrade and cancellation (10.1.1.4.2, 10.1.1.4.7, 6.3.3.1).

use mcptt::config::Right;
use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;
use wire::floor::Indicator;

const INFO_PENDING: &str = "149 SIP INFO request pending";

/// The chief and the engine are in a call, which the ladder has left.
fn call(site: Site) -> (Net, [Phone; 3]) {
    let (mut net, phones) = site.in_call(["chief", "engine", "ladder"]);
    net.hang_up(phones[2]).assert_ok();
    (net, phones)
}

/// The same, and the engine has declared an emergency with an alert.
fn engine_in_trouble(site: Site) -> (Net, [Phone; 3]) {
    let (mut net, phones) = call(site);
    net.reinvite(phones[1], |draft| draft.emergency(true)).assert_ok();
    (net, phones)
}

fn without(right: Right) -> Site {
    Site::with(|site| site.set_right("engine", right, false))
}

fn cancel_both(draft: Draft) -> Draft {
    draft.flag("emergency-ind", false).flag("alert-ind", false)
}

#[test]
fn an_emergency_call_affiliates_its_caller_and_invites_with_priority() {
    let (mut net, [chief]) = Site::default().affiliated(["chief"]);
    let engine = net.signed_on("engine");
    net.send(engine, net.call_draft(engine).emergency(true)).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=true");
    assert_eq!(net[chief].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.15"));
    let group = net.core.groups().remove(0);
    assert_eq!((group.urgency, group.alerts, group.affiliated.len()), (Urgency::Emergency, vec![id("engine")], 2));
    net.assert_nothing_left();
}

#[test]
fn an_unauthorised_emergency_gets_403_with_both_indications_false() {
    let dedicated = Site::with(|site| site.user("engine").emergency_group = Some(id("rescue")));
    let forbidden = Site::with(|site| site.group().allow_emergency_call = false);
    for site in [without(Right::EmergencyGroupCall), dedicated, forbidden] {
        let (mut net, [_, engine, _]) = call(site);
        let upgrade = net.reinvite(engine, |draft| draft.emergency(true));
        for outcome in [upgrade, net.send(engine, net.call_draft(engine).emergency(true))] {
            assert_eq!(indications(outcome.assert_status(403)), "emergency=false alert=false");
        }
        assert!(net.urgency() == Urgency::Normal && net[engine].is_in_call());
    }
}

#[test]
fn an_upgrade_reinvites_participants_and_notifies_the_rest() {
    let (net, [chief, engine, ladder]) = engine_in_trouble(Site::default());
    for request in [net[chief].last(Method::Invite), net[ladder].last(Method::Message)] {
        assert_eq!(indications(request), "emergency=true alert=true");
        assert_eq!(info_of(request).calling_user_id, Some(id("engine")));
    }
    assert_eq!(net[chief].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.15"));
    assert_eq!(net[engine].received(Method::Invite).len(), 1);
}

#[test]
fn an_emergency_takes_the_floor_from_the_commander() {
    let (mut net, [chief, engine, _]) = call(Site::default());
    net.press(chief);
    net[engine].offer.add("mc_implicit_request");
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.floor_of(chief), Floor::Revoked(4));
    net.release(chief);
    assert!(net[chief].floor_messages.last().unwrap().indicator.unwrap().contains(Indicator::EMERGENCY));
    net.press(chief);
    net.talk(engine, 1);
    assert_eq!((net.floor_of(engine), net.heard(chief, engine)), (Floor::Granted, vec![0]));
}

#[test]
fn joining_with_an_emergency_upgrades_the_call() {
    let (mut net, [chief, engine, ladder]) = call(Site::default());
    net.send(ladder, net.call_draft(ladder).emergency(false)).assert_warning(200, "123 MCPTT session already exists");
    assert_eq!([chief, engine].map(|phone| net.told(phone, Method::Invite)), ["emergency=true alert=false"; 2]);
}

#[test]
fn a_second_users_emergency_is_announced_by_message() {
    let (mut net, [chief, engine, ladder]) = engine_in_trouble(Site::default());
    net.reinvite(chief, |draft| draft.emergency(true)).assert_ok();
    for phone in [engine, ladder] {
        assert_eq!(net.told(phone, Method::Message), "emergency=true alert=true");
        assert_eq!(info_of(net[phone].last(Method::Message)).calling_user_id, Some(id("chief")));
    }
}

/// 10.1.1.4.7 step 6 d v. In a MESSAGE, `<alert-ind>` false announces a cancellation (12.1.1.3).
#[test]
fn an_emergency_without_an_alert_announces_no_cancelled_alert() {
    let (mut net, [_, engine, ladder]) = call(Site::default());
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.told(ladder, Method::Message), "emergency=true");
}

/// 10.1.1.4.7 steps 6 d v and 8f.
#[test]
fn a_member_who_is_still_ringing_is_told_of_an_emergency() {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net[ladder].on_invite = OnInvite::Ring;
    net.call(chief).assert_ok();
    net.reinvite(engine, |draft| draft.emergency(true)).assert_ok();
    assert_eq!(net.told(ladder, Method::Message), "emergency=true alert=true");
}

#[test]
fn an_unauthorised_alert_gets_149_and_an_info_while_the_emergency_stands() {
    let (mut net, [chief, engine]) = without(Right::ActivateEmergencyAlert).affiliated(["chief", "engine"]);
    net.send(engine, net.call_draft(engine).emergency(true)).assert_warning(200, INFO_PENDING);
    assert_eq!(net[engine].last(Method::Info).header("Info-Package"), Some("g.3gpp.mcptt-info"));
    assert_eq!(net.told(engine, Method::Info), "emergency=true alert=false");
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=false");
    assert_eq!((net.urgency(), net.core.summary().alerts), (Urgency::Emergency, 0));
}

#[test]
fn the_info_waits_for_the_ack() {
    let (mut net, [_, engine, _]) = call(without(Right::ActivateEmergencyAlert));
    net[engine].acknowledges = false;
    net.reinvite(engine, |draft| draft.emergency(true)).assert_warning(200, INFO_PENDING);
    assert!(net[engine].received(Method::Info).is_empty());
    net[engine].acknowledges = true;
    net.advance_secs(1);
    assert_eq!(net[engine].received(Method::Info).len(), 1);
}

#[test]
fn a_cancellation_returns_everyone_to_normal() {
    let (mut net, [chief, engine, ladder]) = engine_in_trouble(Site::default());
    net.reinvite(engine, cancel_both).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "emergency=false alert=false");
    assert_eq!(net[chief].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.0"));
    assert_eq!(net.told(ladder, Method::Message), "emergency=false alert=false");
    assert_eq!((net.urgency(), net.core.summary().alerts), (Urgency::Normal, 0));

    net.press(engine);
    net.press(chief);
    assert_eq!(net.floor_of(engine), Floor::Revoked(4));
}

#[test]
fn a_commander_cancels_anothers_emergency_and_alert() {
    let (mut net, [chief, engine, _]) = engine_in_trouble(Site::default());
    net.reinvite(chief, |draft| cancel_both(draft).info(uri("originated-by", &id("engine")))).assert_ok();
    assert_eq!(info_of(net[engine].last(Method::Invite)).originated_by, Some(id("engine")));
    assert_eq!(net.core.summary().alerts, 0);
}

#[test]
fn an_unauthorised_cancellation_gets_403_with_what_still_stands() {
    let (mut net, [_, engine, _]) = engine_in_trouble(without(Right::CancelGroupEmergency));
    assert_eq!(indications(net.reinvite(engine, cancel_both).assert_status(403)), "emergency=true alert=true");
    assert_eq!(net.urgency(), Urgency::Emergency);
}

#[test]
fn an_emergency_is_not_cancelled_while_its_user_is_talking() {
    let (mut net, [chief, engine, _]) = engine_in_trouble(Site::default());
    net.press(engine);
    let refused = net.reinvite(chief, |draft| draft.flag("emergency-ind", false));
    assert_eq!(indications(refused.assert_status(403)), "emergency=true");
}

#[test]
fn an_unauthorised_alert_cancellation_gets_149_and_the_alert_stands() {
    let (mut net, [chief, engine, _]) = engine_in_trouble(without(Right::CancelEmergencyAlert));
    net.reinvite(engine, cancel_both).assert_warning(200, INFO_PENDING);
    assert_eq!(
        [(engine, Method::Info), (chief, Method::Invite)].map(|(to, by)| net.told(to, by)),
        ["alert=true", "emergency=false"]
    );
    assert_eq!((net.urgency(), net.core.summary().alerts), (Urgency::Normal, 1));
}

#[test]
fn an_alert_is_cancelled_after_another_user_ended_the_emergency() {
    let (mut net, [chief, engine, _]) = engine_in_trouble(Site::default());
    net.reinvite(chief, |draft| draft.flag("emergency-ind", false)).assert_ok();
    net.reinvite(engine, cancel_both).assert_ok();
    assert_eq!(net.core.summary().alerts, 0);
}

#[test]
fn the_groups_emergency_outlasts_its_call() {
    let (mut net, [chief, engine, ladder]) = engine_in_trouble(Site::default());
    net.hang_up(engine).assert_ok();
    net.send(chief, net.call_draft(chief).header("Resource-Priority", "mcpttp.15")).assert_ok();
    assert_eq!(net[ladder].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.15"));
    assert_eq!(net.told(ladder, Method::Invite), "");
}

#[test]
fn resource_priority_without_its_indication_gets_403() {
    let (mut net, [_, engine, ladder]) = call(Site::default());
    for value in ["mcpttp.15", "mcpttp.14"] {
        net.send(ladder, net.call_draft(ladder).header("Resource-Priority", value)).assert_status(403);
        net.reinvite(engine, |draft| draft.header("Resource-Priority", value)).assert_status(403);
    }
}

#[test]
fn contradictory_indications_get_150() {
    const INVALID: &str = "150 invalid combinations of data received in MIME body";
    let (mut net, [_, engine, ladder]) = call(Site::default());
    net.send(ladder, net.call_draft(ladder).emergency(false).imminent_peril()).assert_warning(403, INVALID);
    net.reinvite(engine, |draft| draft.imminent_peril().flag("alert-ind", true)).assert_warning(403, INVALID);
    assert_eq!(net.urgency(), Urgency::Normal);
}

#[test]
fn indications_that_are_missing_or_false_do_not_stop_an_emergency() {
    for extra in [String::new(), flag("imminentperil-ind", false)] {
        let (mut net, [_, engine, _]) = call(Site::default());
        net.reinvite(engine, |draft| draft.flag("emergency-ind", true).info(extra)).assert_ok();
        assert_eq!(net.urgency(), Urgency::Emergency);
    }
}

/// 6.3.3.1.17 makes this combination invalid. A handset that writes every indication sends it to change its media.
#[test]
fn a_reinvite_with_every_indication_false_does_not_end_anothers_emergency() {
    let (mut net, [chief, ..]) = engine_in_trouble(Site::default());
    net.reinvite(chief, |draft| cancel_both(draft).flag("imminentperil-ind", false));
    assert_eq!(net.urgency(), Urgency::Emergency);
}
