//! The fewest and most participants, the per-user limits, and the timers TNG2 and TNG3 (6.3.3.5, 6.3.5.5, 6.3.8.1).

use std::time::Duration;

use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;

const TOO_MANY: &str = "122 too many participants";

#[test]
fn the_caller_waits_for_the_minimum_number_to_start() {
    let site = Site::with(|site| site.group().min_to_start = 2);
    let (mut net, [chief, _engine, ladder]) = site.affiliated(["chief", "engine", "ladder"]);
    net[ladder].on_invite = OnInvite::Stall;
    let call = net.call(chief);
    assert!(call.is_pending());
    net.answer(ladder);
    net.outcome(chief, &call).assert_ok();
}

#[test]
fn a_call_that_cannot_reach_its_minimum_is_refused() {
    let (mut net, [chief, engine]) = Site::with(|site| site.group().min_to_start = 2).affiliated(["chief", "engine"]);
    net.call(chief).assert_status(480);
    assert!(!net[engine].is_in_call());
    net.assert_no_calls();
}

#[test]
fn a_call_ends_when_too_few_members_stay_affiliated() {
    let site = Site::with(|site| site.group().min_affiliated = 3);
    let (mut net, [_chief, _engine, ladder]) = site.in_call(["chief", "engine", "ladder"]);
    net.affiliate(ladder, &[]).assert_ok();
    net.assert_no_calls();
}

#[test]
fn a_full_call_invites_required_members_first_and_says_122() {
    let site = Site::with(|site| {
        site.group().max_participants = Some(2);
        site.member("medic").required = true;
    });
    let (mut net, [chief, engine, medic]) = site.affiliated(["chief", "engine", "medic"]);
    net.call(chief).assert_warning(200, TOO_MANY);
    assert!(net[medic].is_in_call() && net[engine].requests.is_empty());
    net.call(engine).assert_warning(486, TOO_MANY);
    net.send(engine, net.call_draft(engine).to(&net[chief].dialog().target)).assert_warning(486, TOO_MANY);
}

#[test]
fn an_emergency_displaces_the_lowest_listener_from_a_full_call() {
    let site = Site::with(|site| site.group().max_participants = Some(2));
    let (mut net, [chief, engine, ladder]) = site.in_call(["chief", "engine", "ladder"]);
    net.send(ladder, net.call_draft(ladder).emergency(false)).assert_ok();
    assert_eq!([chief, engine, ladder].map(|phone| net[phone].is_in_call()), [true, false, true]);
    net.assert_nothing_left();
}

#[test]
fn an_implicit_affiliation_past_n2_gets_102() {
    let mut site = Site::default().chat();
    site.add_group("rescue", &["chief"]);
    site.user("chief").max_affiliations = Some(1);
    let (mut net, [chief]) = site.signed_on(["chief"]);
    net.affiliate(chief, &[&id("rescue")]).assert_ok();
    net.join_chat(chief).assert_warning(486, "102 too many simultaneous affiliations");
    net.alert(chief, true).assert_warning(486, "102 too many simultaneous affiliations");
    net.assert_no_calls();
}

#[test]
fn an_emergency_call_passes_n6() {
    let mut site = Site::default().chat();
    site.add_group("rescue", &["chief", "engine"]);
    site.user("chief").max_calls = Some(1);
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    net.affiliate(engine, &[&id("rescue")]).assert_ok();
    net.join_chat(chief).assert_ok();
    let rescue = net.invite_draft(chief, "prearranged", &id("rescue"));
    net.send(chief, rescue.clone()).assert_warning(486, "103 maximum simultaneous MCPTT group calls reached");
    net.send(chief, rescue.emergency(false)).assert_ok();
}

/// TNG3 is 60 s and TNG2 100 s. The ladder has left the call.
fn timed_call() -> (Net, [Phone; 3]) {
    let site = Site::with(|site| {
        site.group().max_duration = Some(Duration::from_secs(60));
        site.group().hang_time = Some(Duration::from_secs(600));
        site.0.emergency_time_limit = Some(Duration::from_secs(100));
    });
    let (mut net, phones) = site.in_call(["chief", "engine", "ladder"]);
    net.hang_up(phones[2]).assert_ok();
    (net, phones)
}

#[track_caller]
fn assert_call_ends_in(net: &mut Net, seconds: u64) {
    net.advance_secs(seconds - 1);
    assert_eq!(net.core.summary().calls, 1);
    net.advance_secs(1);
    net.assert_no_calls();
}

#[test]
fn tng3_ends_the_call() {
    let (mut net, [chief, engine, _]) = timed_call();
    assert_call_ends_in(&mut net, 60);
    assert!(!net[chief].is_in_call() && !net[engine].is_in_call());
}

#[test]
fn tng2_replaces_tng3_and_ends_the_emergency() {
    let (mut net, [chief, engine, ladder]) = timed_call();
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    net.advance_secs(99);
    assert_eq!(net.urgency(), Urgency::Emergency);
    net.advance_secs(1);
    for phone in [chief, engine] {
        assert_eq!(net.told(phone, Method::Invite), "emergency=false");
        assert_eq!(net[phone].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.0"));
    }
    assert_eq!(net.told(ladder, Method::Message), "emergency=false");
    assert_call_ends_in(&mut net, 60);
}

#[test]
fn cancelling_an_emergency_starts_tng3_afresh() {
    let (mut net, [_, engine, _]) = timed_call();
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    net.advance_secs(70);
    net.reinvite(engine, |draft| draft.flag("emergency-ind", false)).assert_ok();
    assert_call_ends_in(&mut net, 60);
}
