//! Joining a running call, rejoining it and late entry (10.1.1.4.2 step 15, 10.1.1.4.5, 10.1.1.4.6).

use sip::Method;
use talkgate_tests::sim::*;

/// The ladder has left the call of the chief and the engine.
fn ladder_left(site: Site) -> (Net, [Phone; 3]) {
    let (mut net, phones) = site.in_call(["chief", "engine", "ladder"]);
    net.hang_up(phones[2]).assert_ok();
    (net, phones)
}

fn rejoin(net: &mut Net, phone: Phone, session_of: Phone) -> Outcome {
    net.send(phone, net.call_draft(phone).to(&net[session_of].dialog().target))
}

#[test]
fn calling_a_group_that_is_in_a_call_joins_it_with_123() {
    let (mut net, [chief, engine, ladder]) = ladder_left(Site::default());
    net.press(engine);
    net.call(ladder).assert_warning(200, "123 MCPTT session already exists");
    assert_eq!(net[ladder].dialog().target, net[chief].dialog().target);
    assert_eq!(net.floor_of(ladder), Floor::Taken(id("engine")));
    net.talk(engine, 1);
    assert_eq!(net.heard(ladder, engine), [0]);
    net.assert_nothing_left();
}

#[test]
fn a_member_rejoins_by_the_session_identity() {
    let (mut net, [chief, _, ladder]) = ladder_left(Site::default());
    let outcome = rejoin(&mut net, ladder, chief);
    assert_eq!((outcome.statuses(), outcome.warnings()), (vec![200], vec![]));
    net.press(ladder);
    net.talk(ladder, 1);
    assert_eq!(net.heard(chief, ladder), [0]);
    net.assert_nothing_left();
}

#[test]
fn a_rejoin_is_refused_to_strangers_and_after_the_call() {
    let (mut net, [chief, engine, ladder]) = ladder_left(Site::default());
    let (visitor, medic) = (net.signed_on("visitor"), net.signed_on("medic"));
    rejoin(&mut net, visitor, chief).assert_warning(403, "121 user is not authorised to join the group call");
    rejoin(&mut net, medic, chief).assert_warning(403, "120 user is not affiliated to this group");
    net.hang_up(engine).assert_ok();
    rejoin(&mut net, ladder, chief).assert_status(404);
    net.assert_no_calls();
}

#[test]
fn a_member_who_affiliates_late_is_invited_and_hears_the_talker() {
    let (mut net, [chief, _engine]) = Site::default().in_call(["chief", "engine"]);
    net.press(chief);
    net.talk(chief, 2);
    let ladder = net.signed_on("ladder");
    net.affiliate(ladder, &[GROUP]).assert_ok();
    assert_eq!(net.floor_of(ladder), Floor::Taken(id("chief")));
    net.talk(chief, 2);
    assert_eq!(net.heard(ladder, chief), [2, 3]);
}

#[test]
fn a_member_who_is_back_in_coverage_is_invited() {
    let site = Site::with(|site| site.group().hang_time = Some(std::time::Duration::from_secs(300)));
    let (mut net, [chief, _engine, ladder]) = site.affiliated(["chief", "engine", "ladder"]);
    net[ladder].in_coverage = false;
    net.call(chief).assert_ok();
    net.advance_secs(40);
    net[ladder].in_coverage = true;
    net.register(ladder).assert_ok();
    assert!(net[ladder].is_in_call());
}

#[test]
fn a_member_who_is_back_during_its_invitation_is_invited_at_once() {
    let (mut net, [chief, _engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net[ladder].in_coverage = false;
    net.call(chief).assert_ok();
    net.advance_secs(16);
    net[ladder].in_coverage = true;
    net.register(ladder).assert_ok();
    net.advance_secs(1);
    assert!(net[ladder].is_in_call());
}

#[test]
fn a_member_who_hung_up_is_not_invited_back() {
    let (mut net, [_, _, ladder]) = ladder_left(Site::default());
    net.register(ladder).assert_ok();
    assert_eq!(net[ladder].received(Method::Invite).len(), 1);
}

#[test]
fn a_member_whom_an_alert_affiliates_is_invited_to_the_call() {
    let (mut net, _) = Site::default().in_call(["chief", "engine"]);
    let ladder = net.signed_on("ladder");
    net.alert(ladder, true).assert_ok();
    assert!(net[ladder].is_in_call());
}

/// 6.3.2.2.8.1 step 3.
#[test]
fn the_gateway_asserts_its_identity_in_a_bye() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net.hang_up(chief).assert_ok();
    assert_eq!(net[engine].last(Method::Bye).header("P-Asserted-Identity"), Some("<sip:mcptt@fire.example>"));
}

/// RFC 3311 5.2.
#[test]
fn an_update_without_an_offer_gets_no_answer() {
    let (mut net, [chief, _engine]) = Site::default().in_call(["chief", "engine"]);
    assert!(net.send_in_call(chief, Draft::new("UPDATE")).assert_ok().body().is_empty());
}
