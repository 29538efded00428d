//! Broadcast group calls (4.12).

use sip::Method;
use talkgate_tests::sim::*;
use wire::floor::Indicator;

fn broadcast() -> (Net, [Phone; 3]) {
    let (mut net, phones) = Site::default().affiliated(["engine", "chief", "ladder"]);
    net[phones[0]].offer.add("mc_implicit_request");
    net.send(phones[0], net.call_draft(phones[0]).info("<broadcast-ind>true</broadcast-ind>")).assert_ok();
    (net, phones)
}

#[test]
fn only_the_originator_of_a_broadcast_is_heard() {
    let (mut net, [engine, chief, ladder]) = broadcast();
    assert_eq!(info_of(net[chief].last(Method::Invite)).broadcast_ind, Some(true));
    let taken = net[chief].floor_messages.last().unwrap();
    assert!(taken.may_request == Some(false) && taken.indicator.unwrap().contains(Indicator::BROADCAST));

    net.press(chief);
    assert_eq!(net.floor_of(chief), Floor::Denied(5));
    net.talk(chief, 1);
    net.talk(engine, 1);
    assert_eq!((net.heard(ladder, engine), net.heard(ladder, chief)), (vec![0], vec![]));
}

#[test]
fn a_broadcast_ends_with_its_originator_or_its_hang_time() {
    let (mut net, [engine, ..]) = broadcast();
    net.hang_up(engine).assert_ok();
    net.assert_no_calls();

    let (mut net, [engine, ..]) = broadcast();
    net.release(engine);
    net.advance_secs(31);
    net.assert_no_calls();
}

#[test]
fn a_subscription_to_a_broadcast_gets_105() {
    let (mut net, [_, chief, _]) = broadcast();
    let session = net[chief].dialog().target.clone();
    net.watch_roster(chief, &session, u32::MAX)
        .assert_warning(480, "105 subscription not allowed in a broadcast group call");
}

#[test]
fn the_originator_of_a_broadcast_still_talks_after_a_rejoin() {
    let (mut net, [engine, ..]) = broadcast();
    net.send(engine, net.call_draft(engine).to(&net[engine].dialog().target)).assert_ok();
    net.press(engine);
    assert_eq!(net.floor_of(engine), Floor::Granted);
}
