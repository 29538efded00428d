//! Imminent peril group calls (10.1.1.4.2, 10.1.1.4.8, 6.3.3.1.15).

use mcptt::config::Right;
use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;

/// The engine has upgraded its call with the chief. The ladder has left it.
fn in_peril(site: Site) -> (Net, [Phone; 3]) {
    let (mut net, [chief, engine, ladder]) = site.in_call(["chief", "engine", "ladder"]);
    net.hang_up(ladder).assert_ok();
    net.reinvite(engine, Draft::imminent_peril).assert_ok();
    (net, [chief, engine, ladder])
}

fn cancel(draft: Draft) -> Draft {
    draft.flag("imminentperil-ind", false)
}

#[test]
fn an_imminent_peril_call_invites_with_its_priority() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.send(engine, net.call_draft(engine).imminent_peril()).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "peril=true");
    assert_eq!(net[chief].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.14"));
}

#[test]
fn unauthorised_imminent_peril_gets_403() {
    let user = Site::with(|site| site.set_right("engine", Right::ImminentPerilCall, false));
    for site in [user, Site::with(|site| site.group().allow_imminent_peril_call = false)] {
        let (mut net, [_chief, engine]) = site.affiliated(["chief", "engine"]);
        let refused = net.send(engine, net.call_draft(engine).imminent_peril());
        assert_eq!(indications(refused.assert_status(403)), "peril=false");
    }
}

#[test]
fn imminent_peril_is_raised_and_cancelled_in_a_call() {
    let (mut net, [chief, engine, ladder]) = in_peril(Site::default());
    assert_eq!([net.told(chief, Method::Invite), net.told(ladder, Method::Message)], ["peril=true"; 2]);
    net.reinvite(engine, cancel).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "emergency=false peril=false");
    assert_eq!(net[chief].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.0"));
    assert_eq!(net.told(ladder, Method::Message), "peril=false");
}

#[test]
fn a_second_users_peril_is_announced_by_message() {
    let (mut net, [chief, _, ladder]) = in_peril(Site::default());
    net.send(ladder, net.call_draft(ladder).imminent_peril()).assert_ok();
    assert_eq!(net.told(chief, Method::Message), "peril=true");
    assert_eq!(info_of(net[chief].last(Method::Message)).calling_user_id, Some(id("ladder")));
}

#[test]
fn an_unauthorised_cancellation_of_peril_gets_403() {
    let (mut net, [_, engine, _]) =
        in_peril(Site::with(|site| site.set_right("engine", Right::CancelImminentPeril, false)));
    assert_eq!(indications(net.reinvite(engine, cancel).assert_status(403)), "peril=false");
    assert_eq!(net.urgency(), Urgency::ImminentPeril);
}

#[test]
fn an_emergency_replaces_peril_and_later_peril_gets_149() {
    let (mut net, [chief, engine, _]) = in_peril(Site::default());
    net.reinvite(chief, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.told(engine, Method::Invite), "emergency=true alert=false peril=false");

    net.reinvite(engine, Draft::imminent_peril).assert_warning(200, "149 SIP INFO request pending");
    assert_eq!(net.told(engine, Method::Info), "emergency=true peril=false");
    net.reinvite(engine, cancel).assert_ok();
    assert_eq!(net.urgency(), Urgency::Emergency);

    net.reinvite(chief, |draft| draft.flag("emergency-ind", false)).assert_ok();
    assert_eq!(net.urgency(), Urgency::Normal);
}
