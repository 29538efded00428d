//! Required members and the acknowledged call set-up timer, TNG1 (6.3.3.3).

use mcptt::config::{Right, WithoutRequired};
use sip::Method;
use talkgate_tests::sim::*;

const PROCEEDED: &str = "111 group call proceeded without all required group members";
const ABANDONED: &str = "112 group call abandoned due to required group members not part of the group session";

/// The chief has called. The engine has answered, and the medic, who is required, rings.
fn waiting_for_medic(action: WithoutRequired, mut site: Site) -> (Net, [Phone; 3], Outcome) {
    site.member("medic").required = true;
    site.group().without_required = action;
    let (mut net, phones) = site.affiliated(["chief", "engine", "medic"]);
    net[phones[2]].on_invite = OnInvite::Ring;
    let call = net.call(phones[0]);
    assert!(call.is_pending() && net[phones[1]].is_in_call());
    (net, phones, call)
}

#[test]
fn the_caller_is_answered_once_the_required_member_has() {
    let (mut net, [chief, _, medic], call) = waiting_for_medic(WithoutRequired::Abandon, Site::default());
    net.advance_secs(4);
    net.answer(medic);
    assert!(net.outcome(chief, &call).assert_ok().warning().is_none());
    net.advance_secs(2);
    assert_eq!(net.core.calls(net.now)[0].participants.len(), 3);
}

#[test]
fn when_tng1_expires_the_call_may_proceed_with_111() {
    let (mut net, [chief, _, medic], call) = waiting_for_medic(WithoutRequired::Proceed, Site::default());
    net.advance_secs(4);
    assert!(net.outcome(chief, &call).is_pending());
    net.advance_secs(1);
    net.outcome(chief, &call).assert_warning(200, PROCEEDED);
    assert!(net[chief].received(Method::Info).is_empty());
    net.answer(medic);
    assert_eq!(net.floor_of(medic), Floor::Idle);
}

#[test]
fn a_caller_with_the_right_is_told_who_is_missing() {
    let site = Site::with(|site| site.set_right("chief", Right::ToReceiveNonAcknowledgedUsersInformation, true));
    let (mut net, [chief, ..], call) = waiting_for_medic(WithoutRequired::Proceed, site);
    net.advance_secs(5);
    net.outcome(chief, &call).assert_warning(200, PROCEEDED);
    let info = net[chief].last(Method::Info);
    assert_eq!(info.header("Info-Package"), Some("g.3gpp.mcptt-info"));
    assert_eq!(info_of(info).non_acknowledged_users, [id("medic")]);
}

#[test]
fn when_tng1_expires_the_call_may_be_abandoned_with_112() {
    let (mut net, [chief, engine, medic], call) = waiting_for_medic(WithoutRequired::Abandon, Site::default());
    net.advance_secs(5);
    net.outcome(chief, &call).assert_warning(480, ABANDONED);
    assert_eq!((net[engine].received(Method::Bye).len(), net[medic].received(Method::Cancel).len()), (1, 1));
    net.assert_no_calls();
}

#[test]
fn a_required_members_refusal_decides_at_once() {
    for (action, status, warning) in
        [(WithoutRequired::Abandon, 486, ABANDONED), (WithoutRequired::Proceed, 200, PROCEEDED)]
    {
        let (mut net, [chief, _, medic], call) = waiting_for_medic(action, Site::default());
        net.decline(medic, 486, None);
        net.outcome(chief, &call).assert_warning(status, warning);
    }
}

#[test]
fn after_tng1_the_caller_still_waits_for_the_minimum() {
    let site = Site::with(|site| site.group().min_to_start = 2);
    let (mut net, [chief, ..], call) = waiting_for_medic(WithoutRequired::Proceed, site);
    net.advance_secs(10);
    assert!(net.outcome(chief, &call).is_pending());
    let ladder = net.signed_on("ladder");
    net.affiliate(ladder, &[GROUP]).assert_ok();
    net.outcome(chief, &call).assert_warning(200, PROCEEDED);
}

#[test]
fn a_required_member_who_is_not_affiliated_is_not_waited_for() {
    let site = Site::with(|site| site.member("medic").required = true);
    let (mut net, [chief, _engine]) = site.affiliated(["chief", "engine"]);
    assert!(net.call(chief).assert_ok().warning().is_none());
}

/// The ladder makes an emergency call while the chief's call still waits.
fn emergency_while_waiting() -> (Net, [Phone; 3], Outcome) {
    let (mut net, [chief, engine, _], call) = waiting_for_medic(WithoutRequired::Abandon, Site::default());
    let ladder = net.signed_on("ladder");
    net[ladder].offer.add("mc_implicit_request");
    net.send(ladder, net.call_draft(ladder).emergency(false)).assert_ok();
    (net, [chief, engine, ladder], call)
}

#[test]
fn an_emergency_caller_is_heard_while_another_call_is_being_set_up() {
    let (mut net, [_, engine, ladder], _) = emergency_while_waiting();
    assert_eq!([ladder, engine].map(|phone| net.floor_of(phone)), [Floor::Granted, Floor::Taken(id("ladder"))]);
    net.talk(ladder, 1);
    assert_eq!(net.heard(engine, ladder), [0]);
}

#[test]
fn an_emergency_call_outlasts_the_set_up_that_it_joined() {
    for cancels in [true, false] {
        let (mut net, [chief, engine, ladder], call) = emergency_while_waiting();
        if cancels {
            net.cancel(chief, &call);
        }
        net.advance_secs(6);
        assert!(net[ladder].is_in_call() && net[engine].is_in_call());
    }
}
