//! A user picks up a second handset, while the first is dead or alive.

use std::time::Duration;

use sip::Method;
use talkgate_tests::sim::*;

fn limited() -> [Site; 3] {
    [
        Site::with(|site| site.user("engine").max_authorisations = Some(1)),
        Site::with(|site| site.user("engine").max_calls = Some(1)),
        Site::with(|site| site.group().max_participants = Some(3)),
    ]
}

/// Signs a spare on and has it call the group. Returns the first refusal or else 200, and how long all that took.
fn try_spare(net: &mut Net, spare: Phone) -> (u16, Duration) {
    let start = net.now;
    net.register(spare).assert_ok();
    let settings = net.settings_draft(spare, Answer::Automatic).info(text("mcptt-access-token", "token"));
    let drafts = [settings, net.affiliation_draft(spare, &[GROUP]), net.call_draft(spare)];
    for draft in drafts {
        let sent = net.send(spare, draft);
        while net.outcome(spare, &sent).is_pending() {
            net.advance(Duration::from_millis(100));
        }
        match net.outcome(spare, &sent).response().status() {
            200 => {}
            refusal => return (refusal, net.now - start),
        }
    }
    (200, net.now - start)
}

#[test]
fn a_dead_handset_makes_way_within_two_seconds() {
    for site in limited() {
        let (mut net, [chief, dead, _ladder]) = site.in_call(["chief", "engine", "ladder"]);
        net[dead].in_coverage = false;
        let spare = net.phone("engine");
        assert_eq!(try_spare(&mut net, spare), (200, Duration::from_millis(1700)));
        net.assert_conversation(chief, spare);
        net.assert_nothing_left();
    }
}

#[test]
fn a_live_handset_keeps_its_place_and_the_limit_holds() {
    for site in limited() {
        let (mut net, [chief, live, _ladder]) = site.in_call(["chief", "engine", "ladder"]);
        let spare = net.phone("engine");
        assert_eq!(try_spare(&mut net, spare), (486, Duration::ZERO));
        net.assert_conversation(chief, live);
    }
}

#[test]
fn no_one_is_asked_where_there_is_no_limit() {
    let (mut net, [_chief, first]) = Site::default().in_call(["chief", "engine"]);
    let spare = net.phone("engine");
    assert_eq!(try_spare(&mut net, spare), (200, Duration::ZERO));
    assert!(net[first].received(Method::Options).is_empty());
}

#[test]
fn an_emergency_call_from_the_spare_does_not_wait() {
    let [_, site, _] = limited();
    let (mut net, [_chief, dead]) = site.in_call(["chief", "engine"]);
    net[dead].in_coverage = false;
    let spare = net.signed_on("engine");
    net.send(spare, net.call_draft(spare).emergency(false)).assert_ok();
}

#[test]
fn in_a_peers_group_the_spare_gets_the_users_one_place_only_from_a_dead_handset() {
    use crate::across_groups::{TANKER, in_call};
    for is_alive in [false, true] {
        let (mut at, [.., first]) = in_call(|_, _| {});
        at.county[first].in_coverage = is_alive;
        let spare = at.county.phone(TANKER);
        at.county.register(spare).assert_ok();
        at.county.publish_settings(spare, Answer::Automatic);
        at.advance(Duration::from_millis(1800));
        at.county.affiliate(spare, &[GROUP]).assert_ok();
        at.advance(Duration::from_millis(200));
        assert_eq!(at.county[spare].is_in_call(), !is_alive);
        assert!(at.county.absences(spare).contains(&mcptt::status::AbsenceReason::NoRoom));
    }
}
