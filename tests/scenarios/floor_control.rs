//! Floor control through the whole gateway, with voice (TS 24.380 6.3).

use mcptt::config::FloorMode;
use talkgate_tests::sim::*;
use wire::floor::{CancelResult, Indicator, Kind, List, MediaFlow, Message, Purpose};

/// The chief, the engine, the ladder and the medic are in a call, and all can queue. The medic has priority 50.
fn crew(change: impl FnOnce(&mut Site)) -> (Net, [Phone; 4]) {
    let mut site = Site::with(change);
    site.member("medic").priority = Some(50);
    let (mut net, phones) = site.affiliated(["chief", "engine", "ladder", "medic"]);
    phones.iter().for_each(|&phone| net[phone].offer.add("mc_queueing"));
    net.call(phones[0]).assert_ok();
    (net, phones)
}

/// The same. The engine talks and the ladder is queued.
fn ladder_waits() -> (Net, [Phone; 4]) {
    let (mut net, phones) = crew(|_| {});
    net.press(phones[1]);
    net.press(phones[2]);
    assert_eq!(net.floor_of(phones[2]), Floor::Queued { position: 1 });
    (net, phones)
}

fn last(net: &Net, phone: Phone) -> &Message {
    net[phone].floor_messages.last().unwrap()
}

#[test]
fn a_higher_priority_goes_ahead_in_the_queue() {
    let (mut net, [chief, engine, ladder, medic]) = ladder_waits();
    net.press(medic);
    assert_eq!([medic, ladder].map(|phone| net.floor_of(phone)), [1, 2].map(|position| Floor::Queued { position }));
    for (done, next) in [(engine, medic), (medic, ladder)] {
        net.talk(next, 1);
        net.release(done);
        assert_eq!(net.floor_of(next), Floor::Granted);
        net.talk(next, 1);
        assert_eq!(net.heard(chief, next), [1]);
    }
}

#[test]
fn a_queued_user_asks_its_position_and_withdraws() {
    let (mut net, [chief, engine, ladder, _]) = ladder_waits();
    net[ladder].floor_messages.clear();
    net.send_floor(ladder, &Message::new(Kind::QueuePositionRequest, net[ladder].offer.ssrc));
    assert_eq!(last(&net, ladder).queue_info.map(|info| (info.position, info.priority)), Some((1, 10)));
    net.release(ladder);
    net.release(engine);
    assert_eq!(net.floor_of(chief), Floor::Idle);
}

#[test]
fn only_the_commander_cancels_the_queue() {
    let (mut net, [chief, engine, ladder, medic]) = ladder_waits();
    for (phone, result) in [(medic, CancelResult::NotAuthorized), (chief, CancelResult::Removed)] {
        let request = Message::new(Kind::QueuedFloorRequests, net[phone].offer.ssrc);
        net.send_floor(phone, &Message { purpose: Some(Purpose::CancelRequest), ..request });
        assert_eq!(last(&net, phone).cancel_result, Some(result));
    }
    assert_eq!(last(&net, ladder).purpose, Some(Purpose::CancelNotification));
    net.release(engine);
    assert_eq!(net.floor_of(ladder), Floor::Idle);
}

#[test]
fn a_group_without_queueing_denies() {
    let (mut net, [chief, engine, ladder, _]) = crew(|site| site.group().queueing = false);
    assert!(!net.gateway_sdp(chief).floor.unwrap().queueing);
    net.press(engine);
    net.press(ladder);
    assert_eq!(net.floor_of(ladder), Floor::Denied(1));
}

#[test]
fn a_preempted_talker_is_heard_through_the_grace_and_no_longer() {
    let site = |site: &mut Site| site.0.floor_timers.t3_stop_talking_grace = std::time::Duration::from_secs(1);
    let (mut net, [chief, engine, ladder, _]) = crew(site);
    net.press(engine);
    net.press(chief);
    assert_eq!(net.floor_of(engine), Floor::Revoked(4));
    net.talk(chief, 1);
    net.talk(engine, 60);
    assert_eq!(net.floor_of(chief), Floor::Granted);
    net.talk(chief, 1);
    assert_eq!((net.heard(ladder, engine), net.heard(ladder, chief)), (Vec::from_iter(0..49), vec![1]));
}

#[test]
fn a_receive_only_member_listens_and_is_denied() {
    let (mut net, [chief, engine, ..]) = crew(|site| site.member("engine").receive_only = true);
    net.press(engine);
    assert_eq!(net.floor_of(engine), Floor::Denied(5));
    net.talk(engine, 1);
    net.press(chief);
    net.talk(chief, 1);
    assert_eq!((net.heard(chief, engine), net.heard(engine, chief)), (vec![], vec![0]));
}

#[test]
fn audio_cut_in_hands_the_floor_over_at_once() {
    let (mut net, [chief, engine, ladder, _]) = crew(|site| site.group().floor_mode = FloorMode::AudioCutIn);
    net.press(chief);
    net.press(engine);
    assert!(net[chief].floor_messages.iter().any(|message| message.kind == Kind::Revoke));
    net.talk(chief, 1);
    net.talk(engine, 1);
    assert_eq!((net.heard(ladder, chief), net.heard(ladder, engine)), (vec![], vec![0]));
}

#[test]
fn on_a_dual_floor_the_commander_is_heard_beside_the_talker() {
    let (mut net, [chief, engine, ladder, _]) = crew(|site| site.group().floor_mode = FloorMode::Dual);
    net.press(engine);
    net.press(chief);
    assert!(last(&net, chief).indicator.unwrap().contains(Indicator::DUAL_FLOOR));
    for _ in 0..2 {
        net.talk(chief, 1);
        net.talk(engine, 1);
        net.release(chief);
    }
    assert_eq!((net.heard(ladder, chief), net.heard(ladder, engine)), (vec![0], vec![0, 1]));
    assert_eq!(net.heard(engine, chief), [0]);
}

#[test]
fn several_talkers_are_heard_up_to_the_limit() {
    let (mut net, [chief, engine, ladder, medic]) =
        crew(|site| site.group().floor_mode = FloorMode::MultiTalker { max_talkers: 2 });
    let talkers = [engine, ladder, medic];
    talkers.iter().for_each(|&phone| net.press(phone));
    let listed: Vec<_> = last(&net, chief).long.list(List::GrantedUsers).unwrap().collect();
    assert_eq!(listed, [id("engine"), id("ladder")]);
    talkers.iter().for_each(|&phone| net.talk(phone, 1));
    net.release(engine);
    talkers.iter().for_each(|&phone| net.talk(phone, 1));
    assert_eq!(talkers.map(|talker| net.heard(chief, talker)), [vec![0], vec![0, 1], vec![1]]);
    assert_eq!(net.heard(engine, ladder), [0, 1]);
}

#[test]
fn the_queue_moves_on_when_the_talker_drives_out_of_coverage() {
    let (mut net, [chief, engine, ladder, _]) = ladder_waits();
    net.talk(engine, 5);
    net[engine].in_coverage = false;
    net.advance_secs(3);
    assert_eq!(net.floor_of(ladder), Floor::Queued { position: 1 });
    net.advance_secs(2);
    assert_eq!(net.floor_of(ladder), Floor::Granted);

    net[engine].in_coverage = true;
    net.talk(engine, 5);
    net.talk(ladder, 1);
    assert_eq!(net.floor_of(engine), Floor::Revoked(3));
    assert_eq!((net.heard(chief, engine).len(), net.heard(chief, ladder)), (5, vec![0]));
}

#[test]
fn a_listener_stops_and_resumes_its_voice() {
    let (mut net, [_, engine, _, medic]) = ladder_waits();
    for flow in [MediaFlow::Stop, MediaFlow::Resume] {
        let request = Message::new(Kind::UnicastMediaFlowControl, net[medic].offer.ssrc);
        net.send_floor(medic, &Message { media_flow: Some(flow), ..request });
        net.talk(engine, 1);
    }
    assert_eq!(net.heard(medic, engine), [1]);
}

#[test]
fn a_client_that_negotiated_no_priority_has_the_default_whatever_it_asks() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[chief].offer.floor = Some("mc_queueing".into());
    net.call(chief).assert_ok();
    net.press(engine);
    net.press(chief);
    assert_eq!((net.floor_of(engine), net.floor_of(chief)), (Floor::Granted, Floor::Queued { position: 1 }));
    assert_eq!(last(&net, chief).queue_info.map(|info| info.priority), Some(0));
}
