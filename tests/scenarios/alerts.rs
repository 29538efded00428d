//! Emergency alerts, and cancellations by MESSAGE (12.1.2, 12.1.3).

use bodies::LocationInfo;
use mcptt::config::Right;
use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;

fn without(right: Right) -> Site {
    Site::with(|site| site.set_right("engine", right, false))
}

/// The engine has made an emergency call with an alert.
fn emergency_call(site: Site) -> (Net, [Phone; 2]) {
    let (mut net, [chief, engine]) = site.affiliated(["chief", "engine"]);
    net.send(engine, net.call_draft(engine).emergency(true)).assert_ok();
    (net, [chief, engine])
}

fn cancel_both(net: &mut Net, phone: Phone) -> Outcome {
    net.send(phone, net.message_draft(phone).flag("emergency-ind", false).flag("alert-ind", false))
}

#[test]
fn an_alert_reaches_the_group_with_its_location_and_is_receipted() {
    let site = Site::with(|site| site.user("engine").organisation = Some("Station 7 & 8".into()));
    let (mut net, [chief]) = site.affiliated(["chief"]);
    let (engine, ladder) = (net.signed_on("engine"), net.signed_on("ladder"));
    net.send(engine, net.message_draft(engine).flag("alert-ind", true).located()).assert_ok();

    let alert = net[chief].last(Method::Message);
    assert_eq!(indications(alert), "alert=true");
    assert!(matches!(part_of(alert), LocationInfo::Report(_)));
    let info = info_of(alert);
    let named = [info.request_uri, info.calling_user_id, info.calling_group_id, info.mc_org].map(Option::unwrap);
    assert_eq!(named, [&id("chief"), &id("engine"), GROUP, "Station 7 & 8"]);

    let receipt = info_of(net[engine].last(Method::Message));
    assert_eq!((receipt.alert_ind, receipt.alert_ind_rcvd), (Some(true), Some(true)));
    assert_eq!(receipt.client_id.unwrap(), net[engine].client_id);
    assert_eq!(net.core.groups()[0].affiliated, [id("chief"), id("engine")]);
    assert!(net[ladder].requests.is_empty() && net.urgency() == Urgency::Normal);
    net.assert_nothing_left();
}

#[test]
fn an_alert_is_refused_without_the_right_the_membership_or_a_usable_group() {
    let alert = |site: Site, name| {
        let (mut net, [phone]) = site.signed_on([name]);
        let outcome = net.alert(phone, true);
        assert!(net.core.summary().alerts == 0 && net.core.groups()[0].affiliated.is_empty());
        outcome
    };
    for site in [without(Right::ActivateEmergencyAlert), Site::with(|site| site.group().allow_emergency_alert = false)]
    {
        assert_eq!(indications(alert(site, "engine").assert_status(403)), "alert=false");
    }
    alert(Site::default(), "visitor").assert_warning(403, "120 user is not affiliated to this group");
    alert(Site::with(|site| site.group().preconfigured_only = true), "engine")
        .assert_warning(403, "168 alert is not allowed on the preconfigured group");
}

#[test]
fn a_late_affiliator_gets_the_alerts_that_are_outstanding() {
    let (mut net, [chief, engine, ladder]) = Site::default().signed_on(["chief", "engine", "ladder"]);
    net.alert(engine, true).assert_ok();
    net.alert(chief, true).assert_ok();
    net.alert(chief, false).assert_ok();
    net.affiliate(ladder, &[GROUP]).assert_ok();
    assert_eq!((net[ladder].requests.len(), net.told(ladder, Method::Message).as_str()), (1, "alert=true"));
    assert_eq!(info_of(net[ladder].last(Method::Message)).calling_user_id, Some(id("engine")));
}

#[test]
fn a_member_who_was_out_of_coverage_gets_the_alert_on_its_return() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[chief].in_coverage = false;
    net.alert(engine, true).assert_ok();
    net.advance_secs(40);
    net[chief].in_coverage = true;
    net.register(chief).assert_ok();
    assert_eq!(net.told(chief, Method::Message), "alert=true");
}

#[test]
fn an_alert_is_cancelled_by_its_user_or_by_another() {
    for by_another in [false, true] {
        let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
        net.alert(engine, true).assert_ok();
        let (sender, owner) = if by_another { (chief, Some(id("engine"))) } else { (engine, None) };
        let named = owner.as_ref().map(|owner| uri("originated-by", owner)).unwrap_or_default();
        net.send(sender, net.message_draft(sender).flag("alert-ind", false).info(named)).assert_ok();

        let told = info_of(net[ladder].last(Method::Message));
        assert_eq!((told.alert_ind, told.originated_by), (Some(false), owner));
        let receipt = info_of(net[sender].last(Method::Message));
        assert_eq!((receipt.alert_ind, receipt.alert_ind_rcvd), (Some(false), Some(true)));
        assert_eq!(net.core.summary().alerts, 0);
    }
}

#[test]
fn an_unauthorised_alert_cancellation_by_message_gets_403() {
    let (mut net, [_, engine]) = emergency_call(without(Right::CancelEmergencyAlert));
    assert_eq!(indications(net.alert(engine, false).assert_status(403)), "alert=true");
}

#[test]
fn a_message_cancels_as_much_as_its_sender_may() {
    for (site, receipt, urgency, alerts) in [
        (Site::default(), "emergency=false alert=false", Urgency::Normal, 0),
        (without(Right::CancelEmergencyAlert), "emergency=false alert=true", Urgency::Normal, 1),
        (without(Right::CancelGroupEmergency), "emergency=true alert=false", Urgency::Emergency, 0),
    ] {
        let (mut net, [chief, engine]) = emergency_call(site);
        cancel_both(&mut net, engine).assert_ok();
        assert_eq!(net.told(engine, Method::Message), receipt);
        assert_eq!((net.urgency(), net.core.summary().alerts), (urgency, alerts));
        assert_eq!(info_of(net[chief].last(Method::Invite)).emergency_ind, Some(urgency == Urgency::Emergency));
    }
}

#[test]
fn an_emergency_is_cancelled_by_message_after_its_call() {
    let (mut net, [chief, engine]) = emergency_call(without(Right::CancelGroupEmergency));
    net.hang_up(engine).assert_ok();
    let refused = net.send(engine, net.message_draft(engine).flag("emergency-ind", false));
    assert_eq!(indications(refused.assert_status(403)), "emergency=true");

    net.send(chief, net.message_draft(chief).flag("emergency-ind", false)).assert_ok();
    assert_eq!(net.told(engine, Method::Message), "emergency=false");
    assert_eq!(info_of(net[chief].last(Method::Message)).emergency_ind_rcvd, Some(true));
    assert_eq!((net.urgency(), net.core.summary().alerts), (Urgency::Normal, 1));
}
