//! Emergency private calls (11.1.1.4.1 to 11.1.1.4.6).

use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;

fn call_for_help(net: &mut Net, phone: Phone, called: &str, alert: bool) -> Outcome {
    net.send(phone, net.private_draft(phone, PRIVATE, &[called]).emergency(alert))
}

fn priority(net: &Net, phone: Phone) -> Option<&str> {
    net[phone].last(Method::Invite).header("Resource-Priority")
}

fn cancellation(draft: Draft) -> Draft {
    draft.flag("emergency-ind", false)
}

#[test]
fn an_emergency_private_call_invites_with_its_priority_and_alert() {
    for alert in [false, true] {
        let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
        call_for_help(&mut net, engine, "chief", alert).assert_ok();
        assert_eq!(net.told(chief, Method::Invite), format!("emergency=true alert={alert}"));
        assert_eq!(priority(&net, chief), Some("mcpttp.15"));
        net.assert_conversation(engine, chief);
        net.assert_nothing_left();
    }
}

#[test]
fn an_emergency_private_call_needs_the_right_and_the_configured_recipient() {
    let mut site = Site::with(|site| site.set_right("ladder", Right::EmergencyPrivateCall, false));
    site.user("engine").emergency_recipient = Some(id("chief"));
    let (mut net, [_chief, engine, ladder]) = site.signed_on(["chief", "engine", "ladder"]);
    for (phone, called) in [(ladder, "chief"), (engine, "ladder")] {
        let refused = call_for_help(&mut net, phone, called, false);
        assert_eq!(indications(refused.assert_status(403)), "emergency=false alert=false");
    }
    let unearned = net.private_draft(engine, PRIVATE, &["chief"]).header("Resource-Priority", "mcpttp.15");
    net.send(engine, unearned).assert_status(403);
    call_for_help(&mut net, engine, "chief", false).assert_ok();
    net.assert_nothing_left();
}

#[test]
fn an_unauthorised_alert_in_a_private_call_gets_149_and_an_info() {
    let site = Site::with(|site| site.set_right("engine", Right::ActivateEmergencyAlert, false));
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    call_for_help(&mut net, engine, "chief", true).assert_warning(200, "149 SIP INFO request pending");
    assert_eq!(net.told(engine, Method::Info), "emergency=true alert=false");
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=false");
    net.assert_nothing_left();
}

#[test]
fn a_private_call_is_upgraded_and_downgraded() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net.call_user(chief, "engine").assert_ok();
    net.reinvite(engine, |draft| draft.emergency(true)).assert_ok();
    assert_eq!(
        (&*net.told(chief, Method::Invite), priority(&net, chief)),
        ("emergency=true alert=true", Some("mcpttp.15"))
    );
    net.reinvite(engine, |draft| cancellation(draft).header("Resource-Priority", "mcpttp.15")).assert_status(403);
    net.reinvite(engine, |draft| cancellation(draft).flag("alert-ind", false)).assert_ok();
    assert_eq!(
        (&*net.told(chief, Method::Invite), priority(&net, chief)),
        ("emergency=false alert=false", Some("mcpttp.0"))
    );
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}

#[test]
fn an_unauthorised_upgrade_or_downgrade_leaves_the_private_call_as_it_is() {
    let mut site = Site::with(|site| site.set_right("chief", Right::EmergencyPrivateCall, false));
    site.set_right("chief", Right::CancelPrivateEmergencyCall, false);
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    net.call_user(chief, "engine").assert_ok();
    net.reinvite(chief, |draft| draft.emergency(false)).assert_status(403);
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(indications(net.reinvite(chief, cancellation).assert_status(403)), "emergency=true");
    assert_eq!(net[engine].received(Method::Invite).len(), 1);
    net.assert_nothing_left();
}

/// 11.1.1.4.1 step 7b.
#[test]
fn an_emergency_between_two_users_outlasts_their_call_until_it_is_cancelled() {
    let (mut net, [chief, engine, ladder]) = Site::default().signed_on(["chief", "engine", "ladder"]);
    call_for_help(&mut net, engine, "chief", false).assert_ok();
    net.hang_up(engine).assert_ok();
    net.call_user(engine, "ladder").assert_ok();
    assert_eq!(priority(&net, ladder), None);
    net.call_user(engine, "chief").assert_ok();
    assert_eq!(priority(&net, chief), Some("mcpttp.15"));
    net.reinvite(engine, cancellation).assert_ok();
    net.hang_up(engine).assert_ok();
    net.call_user(engine, "chief").assert_ok();
    assert_eq!(priority(&net, chief), None);
    net.assert_nothing_left();
}

/// 11.1.1.4.3 step 6.
#[test]
fn an_alert_raised_later_in_an_emergency_private_call_reaches_the_other_end() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    call_for_help(&mut net, engine, "chief", false).assert_ok();
    net.reinvite(engine, |draft| draft.emergency(true)).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=true");
    net.assert_nothing_left();
}

/// 11.1.1.4.3 step 6.
#[test]
fn the_called_users_own_emergency_reaches_a_caller_who_is_in_one() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    call_for_help(&mut net, engine, "chief", false).assert_ok();
    net.reinvite(chief, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(info_of(net[engine].last(Method::Invite)).calling_user_id, Some(id("chief")));
    net.assert_nothing_left();
}

/// 6.3.2.1.3 asks for the right to show a location, and 6.3.2.1.9 does not.
#[test]
fn without_the_right_an_alerts_location_travels_only_in_an_upgrade() {
    let located = [false, true].map(|upgrades| {
        let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
        if upgrades {
            net.call_user(engine, "chief").assert_ok();
            net.reinvite(engine, |draft| draft.emergency(true).located()).assert_ok();
        } else {
            net.send(engine, net.private_draft(engine, PRIVATE, &["chief"]).emergency(true).located()).assert_ok();
        }
        let located = String::from_utf8_lossy(net[chief].last(Method::Invite).body()).contains("CurrentCoordinate");
        net.assert_nothing_left();
        located
    });
    assert_eq!(located, [false, true]);
}

#[test]
fn a_refused_emergency_call_leaves_two_users_as_they_were() {
    for stood in [false, true] {
        let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
        if stood {
            call_for_help(&mut net, engine, "chief", false).assert_ok();
            net.hang_up(engine).assert_ok();
        }
        net.publish_settings(chief, Answer::Manual).assert_ok();
        net[chief].on_invite = OnInvite::Refuse(603, None);
        call_for_help(&mut net, engine, "chief", false).assert_status(603);
        net.call_user(chief, "engine").assert_ok();
        assert_eq!(priority(&net, engine).is_some(), stood);
        net.assert_nothing_left();
    }
}

#[test]
fn an_alert_raised_before_the_other_end_has_answered_follows_the_answer() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net[chief].on_invite = OnInvite::Stall;
    call_for_help(&mut net, engine, "chief", false).assert_ok();
    net.reinvite(engine, |draft| draft.emergency(true)).assert_ok();
    net.answer(chief);
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=true");
    net.assert_nothing_left();
}
