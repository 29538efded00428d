//! Whose voice goes where, and basic floor control through the whole gateway.

use talkgate_tests::sim::*;
use wire::amr::Packing;

#[test]
fn only_the_floor_holder_is_heard_and_never_by_itself() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.talk(engine, 2);
    net.press(engine);
    assert_eq!([engine, chief].map(|phone| net.floor_of(phone)), [Floor::Granted, Floor::Taken(id("engine"))]);
    net.talk(engine, 3);
    net.press(ladder);
    assert_eq!(net.floor_of(ladder), Floor::Denied(1));
    net.talk(ladder, 3);
    net.release(engine);
    assert_eq!(net.floor_of(chief), Floor::Idle);
    net.talk(engine, 2);

    assert_eq!(net.heard(chief, engine), [2, 3, 4]);
    assert_eq!(net.heard(ladder, engine), [2, 3, 4]);
    assert!(net[engine].rtp.is_empty() && net.heard(chief, ladder).is_empty());
    net.assert_nothing_left();
}

#[test]
fn each_listener_gets_its_own_payload_type_and_packing() {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net[engine].offer.packing = Packing::BandwidthEfficient;
    net.call(chief).assert_ok();
    assert_ne!(net[engine].offer.payload_type, net[chief].offer.payload_type);
    for talker in [chief, engine] {
        net.press(talker);
        net.talk(talker, 2);
        net.release(talker);
    }
    for (listener, talker) in [(engine, chief), (ladder, chief), (chief, engine), (ladder, engine)] {
        assert_eq!(net.heard(listener, talker), [0, 1]);
    }
}

#[test]
fn an_implicit_request_is_granted_in_the_answer_only_if_the_offer_allows() {
    for (parameters, granted_in_sdp) in [("mc_implicit_request;mc_granted", true), ("mc_implicit_request", false)] {
        let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
        net[chief].offer.add(parameters);
        let line = sdp_of(net.call(chief).assert_ok()).floor.unwrap();
        assert_eq!((line.implicit_request, line.granted, line.priority), (true, granted_in_sdp, Some(200)));
        assert_eq!([chief, engine].map(|phone| net.floor_of(phone)), [Floor::Granted, Floor::Taken(id("chief"))]);
        net.talk(chief, 1);
        assert_eq!(net.heard(engine, chief), [0]);
    }
}

#[test]
fn a_talker_who_falls_silent_loses_the_floor() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net.press(engine);
    net.talk(engine, 300);
    assert_eq!(net.floor_of(chief), Floor::Taken(id("engine")));
    net.advance_secs(5);
    assert_eq!(net.floor_of(chief), Floor::Idle);
}

#[test]
fn a_stuck_button_is_revoked_and_then_cut_off() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net.press(engine);
    net.talk(engine, 1510);
    assert_eq!(net.floor_of(engine), Floor::Revoked(2));
    net.talk(engine, 200);
    assert_eq!(net.floor_of(chief), Floor::Idle);
    assert!((1640..=1660).contains(&net.heard(chief, engine).len()));
}

#[test]
fn a_stranger_can_neither_take_the_floor_nor_be_heard() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    let stranger = net.phone("visitor");
    net[stranger].dialogs = net[engine].dialogs.clone();
    net.press(stranger);
    assert_eq!(net.floor_of(chief), Floor::Idle);
    net.press(engine);
    net.talk(stranger, 2);
    net.hang_up(stranger).assert_status(401);
    assert!(net[chief].rtp.is_empty());
    assert_eq!(net.floor_of(chief), Floor::Taken(id("engine")));
}

#[test]
fn a_handset_behind_a_nat_is_reached_where_its_packets_come_from() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].offer.host = [198, 51, 100, 7].into();
    net.call(chief).assert_ok();
    net.press(engine);
    assert_eq!(net.floor_of(engine), Floor::Granted);
    net.talk(engine, 1);
    net.release(engine);
    net.press(chief);
    net.talk(chief, 1);
    assert_eq!((net.heard(chief, engine), net.heard(engine, chief)), (vec![0], vec![0]));
}

#[test]
fn a_re_invite_moves_and_holds_the_voice() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net.press(chief);
    for (port, direction) in [(6000, "sendrecv"), (6000, "inactive"), (7000, "sendrecv")] {
        (net[engine].offer.rtp_port, net[engine].offer.direction) = (port, direction);
        net.send_in_call(engine, net.reinvite_draft(engine)).assert_ok();
        net.talk(chief, 1);
    }
    assert_eq!(net.heard(engine, chief), [0, 2]);
}

#[test]
fn a_leg_whose_port_is_taken_is_not_used_again() {
    let [(mut rehearsal, _), (mut net, [chief, engine])] =
        [(); 2].map(|()| Site::default().affiliated(["chief", "engine"]));
    rehearsal.call(chief).assert_ok();
    let (first_leg, _) = net.config.ports.locate(rehearsal.gateway_sdp(chief).speech.rtp.port()).unwrap();
    net.fast_path.take_port_of(first_leg);
    net.call(chief);
    assert!(!net[chief].is_in_call());
    net.advance_secs(20);
    net.call(chief).assert_ok();
    assert!(net[chief].is_in_call() && net[engine].is_in_call());
    net.assert_nothing_left();
}
