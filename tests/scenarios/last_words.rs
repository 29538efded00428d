//! The caller hangs up after a short message, before a slow handset has heard it all.

use std::time::Duration;

use pipeline::control::CatchUpSpeed;
use talkgate_tests::sim::*;

/// The chief has said 60 frames to an engine that is still being paged.
fn spoken(private: bool) -> (Net, [Phone; 2]) {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    net[chief].offer.add("mc_implicit_request;mc_granted");
    if private { net.call_user(chief, "engine") } else { net.call(chief) }.assert_ok();
    net.talk(chief, 60);
    net.release(chief);
    (net, [chief, engine])
}

#[test]
fn a_listener_hears_it_all_whether_it_answers_before_or_after_the_hang_up() {
    for (private, answers_first) in [(false, false), (false, true), (true, false), (true, true)] {
        let (mut net, [chief, engine]) = spoken(private);
        if answers_first {
            net.answer(engine);
        }
        net.hang_up(chief).assert_ok();
        if !answers_first {
            net.advance(Duration::from_millis(500));
            net.answer(engine);
        }
        net.advance_secs(3);
        assert_eq!(net.heard(engine, chief), (0..60).collect::<Vec<_>>());
        assert!(!net[engine].is_in_call());
        net.assert_no_calls();
    }
}

#[test]
fn a_listener_hears_it_all_at_any_speed_of_catching_up_and_the_call_then_ends() {
    for percent in [100, 110, 150, 400] {
        let site = Site::with(|site| site.0.catch_up_speed = CatchUpSpeed::from_percent(percent).unwrap());
        let (mut net, [chief, engine]) = site.affiliated(["chief", "engine"]);
        net[engine].on_invite = OnInvite::Stall;
        net[chief].offer.add("mc_implicit_request;mc_granted");
        net.call(chief).assert_ok();
        net.talk(chief, 60);
        net.answer(engine);
        net.talk(chief, 90);
        let behind = 150 - net.heard(engine, chief).len();
        assert_eq!(behind > 10, percent <= 150, "{behind} frames behind at {percent}%");
        net.hang_up(chief).assert_ok();
        net.advance_secs(2);
        assert_eq!(net.heard(engine, chief), (0..150).collect::<Vec<_>>(), "{percent}");
        net.assert_no_calls();
    }
}

#[test]
fn the_call_does_not_wait_longer_than_the_buffer_lasts() {
    let (mut net, [chief, _engine]) = spoken(false);
    net.hang_up(chief).assert_ok();
    net.advance_secs(4);
    net.assert_no_calls();
}

#[test]
fn the_next_call_does_not_wait_for_the_last() {
    let (mut net, [chief, engine]) = spoken(false);
    net.hang_up(chief).assert_ok();
    net[engine].on_invite = OnInvite::Answer;
    assert!(net.call(chief).warnings().is_empty());
    assert_eq!((net.floor_of(chief), net.carried(chief, engine)), (Floor::Granted, 3));
}

#[test]
fn a_broadcast_that_waits_for_a_late_listener_lets_no_one_else_talk() {
    let (mut net, [chief, engine, ladder, _medic]) = Site::default().affiliated(["chief", "engine", "ladder", "medic"]);
    net[engine].on_invite = OnInvite::Stall;
    net[chief].offer.add("mc_implicit_request;mc_granted");
    net.send(chief, net.call_draft(chief).info("<broadcast-ind>true</broadcast-ind>")).assert_ok();
    net.talk(chief, 10);
    net.hang_up(chief).assert_ok();
    assert!(net.core.calls(net.now)[0].ending);
    net.press(ladder);
    assert!(matches!(net.floor_of(ladder), Floor::Denied(_)), "{:?}", net.floor_of(ladder));
}
