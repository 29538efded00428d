//! Private calls, and requests from one user to another, between the vehicles of a fleet.

use bodies::info::{ReleaseReason, RequestType};
use mcptt::config::Right;
use mcptt::status::AlertKind;
use mcptt::status::AuditEvent::{Ended, Requested, Started};
use sip::Method;
use talkgate_tests::sim::*;

use crate::across_priority::{cancel, upgrade};
use crate::fleet_roaming::{arrive, radio};

/// A handset and its vehicle.
pub(crate) type At = (usize, Phone);

/// The chief, the engine and the ladder, each at a vehicle of their own.
pub(crate) fn spread(change: impl FnOnce(&mut Site)) -> (Fleet, [At; 3]) {
    let mut fleet = Fleet::together(3, change);
    let crew = [(0, "chief"), (1, "engine"), (2, "ladder")].map(|(at, name)| (at, fleet.crew(at, [name])[0]));
    (fleet, crew)
}

pub(crate) fn from(fleet: &mut Fleet, (at, phone): At, act: impl FnOnce(&mut Net, Phone) -> Outcome) -> Outcome {
    let outcome = act(&mut fleet[at], phone);
    fleet.settle();
    fleet[at].outcome(phone, &outcome)
}

pub(crate) fn call(fleet: &mut Fleet, caller: At, called: &str) -> Outcome {
    from(fleet, caller, |net, phone| net.call_user(phone, called))
}

fn call_for_help(fleet: &mut Fleet, caller: At, called: &str, alert: bool) -> Outcome {
    from(fleet, caller, |net, phone| net.send(phone, net.private_draft(phone, PRIVATE, &[called]).emergency(alert)))
}

fn carried(fleet: &mut Fleet, talker: At, listener: At) -> usize {
    let heard = |fleet: &Fleet| fleet[listener.0][listener.1].heard(&fleet[talker.0][talker.1]).len();
    let before = heard(fleet);
    fleet.talk(&[talker], 3);
    heard(fleet) - before
}

#[track_caller]
pub(crate) fn assert_conversation(fleet: &mut Fleet, one: At, other: At) {
    for (talker, listener) in [(one, other), (other, one)] {
        fleet[talker.0].press(talker.1);
        fleet.settle();
        let floors = [talker, listener].map(|(at, phone)| fleet[at].floor_of(phone));
        assert_eq!(floors, [Floor::Granted, Floor::Taken(fleet[talker.0][talker.1].id())]);
        assert_eq!(carried(fleet, talker, listener), 3);
        fleet[talker.0].release(talker.1);
        fleet.settle();
    }
}

#[track_caller]
pub(crate) fn assert_no_calls(fleet: &Fleet) {
    (0..fleet.count()).for_each(|at| fleet[at].assert_no_calls());
}

fn listed(fleet: &Fleet) -> [Vec<AlertKind>; 3] {
    [0, 1, 2].map(|at| fleet[at].core.alerts(fleet.now()).iter().map(|alert| alert.kind).collect())
}

fn is_in_call(fleet: &Fleet, (at, phone): At) -> bool {
    fleet[at][phone].is_in_call()
}

#[test]
fn a_private_call_crosses_with_and_without_floor_control_and_either_end_releases_it() {
    let (mut fleet, [chief, engine, _]) = spread(|_| {});
    call(&mut fleet, chief, "engine").assert_ok();
    assert_conversation(&mut fleet, chief, engine);
    fleet.advance_secs(20);
    assert_conversation(&mut fleet, chief, engine);
    from(&mut fleet, engine, Net::hang_up).assert_ok();
    assert!(!is_in_call(&fleet, chief));

    fleet[1][engine.1].offer.floor = None;
    call(&mut fleet, engine, "chief").assert_ok();
    assert_eq!([carried(&mut fleet, chief, engine), carried(&mut fleet, engine, chief)], [3, 3]);
    from(&mut fleet, engine, Net::hang_up).assert_ok();
    assert_no_calls(&fleet);
    assert!((0..3).all(|at| fleet[at].log.iter().all(|line| !line.contains("do not pass"))));
}

#[test]
fn a_call_rings_at_another_vehicle_and_is_answered_declined_or_cancelled() {
    let (mut fleet, [chief, engine, _]) = spread(|_| {});
    fleet[1].publish_settings(engine.1, Answer::Manual).assert_ok();
    fleet[1][engine.1].on_invite = OnInvite::Ring;
    let ringing = call(&mut fleet, chief, "engine");
    assert_eq!(ringing.statuses(), [180]);
    from(&mut fleet, chief, |net, phone| net.cancel(phone, &ringing)).assert_ok();
    assert_eq!(fleet[1][engine.1].received(Method::Cancel).len(), 1);

    let ringing = call(&mut fleet, chief, "engine");
    fleet[1].decline(engine.1, 480, Some("110 user declined the call invitation"));
    fleet.settle();
    fleet[0].outcome(chief.1, &ringing).assert_warning(480, "110 user declined the call invitation");
    assert_no_calls(&fleet);

    let ringing = call(&mut fleet, chief, "engine");
    fleet[1].answer(engine.1);
    fleet.settle();
    fleet[0].outcome(chief.1, &ringing).assert_ok();
    assert_conversation(&mut fleet, chief, engine);
}

#[test]
fn every_handset_of_a_user_rings_wherever_it_is_and_a_dead_link_delays_no_local_answer() {
    let (mut fleet, [chief, ..]) = spread(|_| {});
    let medics = [0, 1, 1, 2].map(|at| (at, fleet[at].signed_on("medic")));
    medics.iter().for_each(|&(at, phone)| fleet[at][phone].on_invite = OnInvite::Ring);
    fleet.settle();
    let ringing = call(&mut fleet, chief, "medic");
    fleet[1].answer(medics[1].1);
    fleet.settle();
    fleet[0].outcome(chief.1, &ringing).assert_ok();
    assert_eq!(medics.map(|(at, phone)| fleet[at][phone].received(Method::Cancel).len()), [1, 0, 1, 1]);
    assert_conversation(&mut fleet, chief, medics[1]);
    from(&mut fleet, chief, Net::hang_up).assert_ok();

    fleet.cut_off(0);
    fleet[0][medics[0].1].on_invite = OnInvite::Answer;
    call(&mut fleet, chief, "medic").assert_ok();
    fleet.advance_secs(5);
    assert_conversation(&mut fleet, chief, medics[0]);
}

#[test]
fn a_first_to_answer_call_rings_at_every_vehicle() {
    let (mut fleet, [chief, engine, ladder]) = spread(|_| {});
    [engine, ladder].into_iter().for_each(|(at, phone)| fleet[at][phone].on_invite = OnInvite::Ring);
    let ringing = from(&mut fleet, chief, |net, phone| {
        net.send(phone, net.private_draft(phone, FIRST_TO_ANSWER, &["engine", "ladder", "medic"]))
    });
    fleet[2].answer(ladder.1);
    fleet.settle();
    assert_eq!(info_of(fleet[0].outcome(chief.1, &ringing).assert_ok()).called_party_id, Some(id("ladder")));
    assert_eq!(fleet[1][engine.1].received(Method::Cancel).len(), 1);
    assert_conversation(&mut fleet, chief, ladder);
}

#[test]
fn a_lost_vehicle_ends_the_call_and_gives_a_prompt_and_true_refusal() {
    let (mut fleet, [chief, engine, ladder]) = spread(|_| {});
    call(&mut fleet, chief, "engine").assert_ok();
    fleet.cut_off(1);
    let pending = call(&mut fleet, ladder, "engine");
    fleet.advance(DETECTION);
    fleet[2].outcome(ladder.1, &pending).assert_status(480);
    assert!(!is_in_call(&fleet, chief) && !is_in_call(&fleet, engine));
    assert_no_calls(&fleet);

    call(&mut fleet, chief, "engine").assert_status(480);
    let cause = fleet[0].core.refusals(fleet.now()).pop().unwrap().cause;
    assert!(cause.contains("was last at engine-1, which cannot be reached"), "{cause}");
    let call_back = crate::call_back::call_back().recipients(&[&id("engine")]);
    from(&mut fleet, chief, |net, phone| net.send(phone, call_back)).assert_status(480);
    call(&mut fleet, chief, "medic").assert_status(404);

    fleet.meet_all();
    call(&mut fleet, chief, "engine").assert_ok();
    assert_conversation(&mut fleet, chief, engine);
}

#[test]
fn a_restart_of_either_vehicle_leaves_no_one_in_a_dead_call() {
    for restarted in [0, 1] {
        let (mut fleet, [chief, engine, _]) = spread(|_| {});
        call(&mut fleet, chief, "engine").assert_ok();
        fleet.restart(restarted);
        fleet.meet_all();
        fleet.advance_secs(2);
        assert!(!is_in_call(&fleet, chief) && !is_in_call(&fleet, engine), "{restarted}");
        assert_no_calls(&fleet);
        call(&mut fleet, chief, "engine").assert_ok();
        assert_conversation(&mut fleet, chief, engine);
    }
}

#[test]
fn a_call_follows_a_handset_that_has_roamed() {
    let (mut fleet, [chief, ..]) = spread(|_| {});
    let old = radio(&mut fleet, 0, "medic", "one");
    let medic = (2, arrive(&mut fleet, 2, "medic", "one"));
    call(&mut fleet, chief, "medic").assert_ok();
    assert_conversation(&mut fleet, chief, medic);
    assert!(fleet[0][old].received(Method::Invite).is_empty());
}

#[test]
fn a_private_emergency_is_listed_at_both_ends_until_either_cancels_it() {
    let (mut fleet, [chief, engine, _]) = spread(|_| {});
    let at_both_ends = [vec![AlertKind::Emergency], vec![AlertKind::Emergency], vec![]];
    call_for_help(&mut fleet, engine, "chief", false).assert_ok();
    assert_eq!(fleet[0].told(chief.1, Method::Invite), "emergency=true alert=false");
    assert_eq!(listed(&fleet), at_both_ends);
    let alert = fleet[0].core.alerts(fleet.now()).remove(0);
    assert_eq!((alert.registered, alert.elsewhere[0].vehicle.as_str()), (Some(true), "engine-1"));
    from(&mut fleet, chief, cancel).assert_ok();
    assert_eq!(info_of(fleet[1][engine.1].last(Method::Invite)).emergency_ind, Some(false));
    assert!(listed(&fleet).iter().all(Vec::is_empty));

    // It outlasts the call, and holds in the next, which the other vehicle controls.
    from(&mut fleet, chief, upgrade).assert_ok();
    from(&mut fleet, chief, Net::hang_up).assert_ok();
    fleet.advance_secs(5);
    assert_eq!(listed(&fleet), at_both_ends);
    call(&mut fleet, chief, "engine").assert_ok();
    assert_eq!(fleet[1][engine.1].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.15"));
    from(&mut fleet, chief, cancel).assert_ok();
    from(&mut fleet, chief, Net::hang_up).assert_ok();
    assert!(listed(&fleet).iter().all(Vec::is_empty));
    call(&mut fleet, engine, "chief").assert_ok();
    assert_eq!(fleet[0][chief.1].last(Method::Invite).header("Resource-Priority"), None);
}

#[test]
fn the_officer_at_either_end_clears_a_private_emergency_for_both() {
    for (officer, hangs_up) in [(0, false), (1, false), (0, true), (1, true)] {
        let (mut fleet, [chief, engine, _]) = spread(|_| {});
        call_for_help(&mut fleet, engine, "chief", true).assert_ok();
        if hangs_up {
            from(&mut fleet, chief, Net::hang_up).assert_ok();
        }
        let now = fleet.now();
        assert_eq!(fleet[officer].core.clear(now, &id("engine")).len(), 2);
        fleet.settle();
        assert!(listed(&fleet).iter().all(Vec::is_empty));
        for (at, phone) in [chief, engine] {
            let told: Vec<_> =
                fleet[at][phone].requests.iter().filter(|it| !it.body().is_empty()).map(info_of).collect();
            assert!(told.iter().any(|info| info.emergency_ind == Some(false)), "{officer} {hangs_up} {at}");
            assert!(told.iter().any(|info| info.alert_ind == Some(false) && info.originated_by == Some(id("engine"))));
        }
    }
}

#[test]
fn an_alert_from_a_private_call_that_is_cancelled_afterwards_goes_at_both_ends() {
    let (mut fleet, [chief, engine, _]) = spread(|_| {});
    call_for_help(&mut fleet, engine, "chief", true).assert_ok();
    from(&mut fleet, chief, Net::hang_up).assert_ok();
    fleet.advance_secs(5);
    from(&mut fleet, engine, |net, phone| net.alert(phone, false)).assert_ok();
    assert_eq!(listed(&fleet), [vec![AlertKind::Emergency], vec![AlertKind::Emergency], vec![]]);
}

#[test]
fn a_call_for_help_to_a_user_who_is_out_of_reach_is_listed() {
    let (mut fleet, [_, engine, _]) = spread(|_| {});
    fleet.cut_off(0);
    fleet.advance(DETECTION);
    call_for_help(&mut fleet, engine, "chief", false).assert_status(480);
    assert_eq!(listed(&fleet)[1], [AlertKind::Emergency]);
}

#[test]
fn ambient_listening_needs_its_right_is_on_record_at_both_ends_and_any_officer_ends_it() {
    let (mut fleet, [chief, engine, ladder]) =
        spread(|site| site.set_right("chief", Right::RequestRemoteInitiatedAmbientListening, true));
    let listen = |net: &mut Net, phone| net.send(phone, net.ambient_draft(phone, "remote-init", "engine"));
    from(&mut fleet, ladder, listen).assert_warning(403, "154 user not authorised to make ambient listening call");
    assert!(fleet[1][engine.1].received(Method::Invite).is_empty());

    from(&mut fleet, chief, listen).assert_ok();
    assert_eq!([carried(&mut fleet, engine, chief), carried(&mut fleet, chief, engine)], [3, 0]);
    let now = fleet.now();
    fleet[2].core.stop_listening_to(now, &id("engine"));
    fleet.settle();
    assert_eq!(fleet[0].release_reason(chief.1, Method::Bye), Some(ReleaseReason::AdministratorAction));
    for at in [0, 1] {
        assert_eq!(fleet[at].audit.iter().map(|it| it.event).collect::<Vec<_>>(), [Requested, Started, Ended]);
    }

    from(&mut fleet, chief, listen).assert_ok();
    call(&mut fleet, ladder, "engine").assert_ok();
    assert_eq!(fleet[0].release_reason(chief.1, Method::Bye), Some(ReleaseReason::CallForListenedTo));
}

#[test]
fn a_call_back_and_a_remote_call_reach_each_handset_once_and_have_one_outcome() {
    let (mut fleet, [chief, engine, _]) =
        spread(|site| site.set_right("chief", Right::RequestRemoteInitPrivateCall, true));
    let engines = [engine, (0, fleet[0].signed_on("engine")), (2, fleet[2].signed_on("engine"))];
    fleet.settle();
    let send = |fleet: &mut Fleet, draft: Draft| {
        from(fleet, chief, |net, phone| net.send(phone, draft.recipients(&[&id("engine")]))).statuses()
    };
    engines[1..].iter().for_each(|&(at, phone)| fleet[at][phone].on_message = 486);
    assert_eq!(send(&mut fleet, crate::call_back::call_back()), [200]);
    fleet[1][engine.1].on_message = 486;
    assert_eq!(send(&mut fleet, crate::call_back::remote_call()), [486]);
    for (at, phone) in engines {
        let kinds: Vec<_> = fleet[at][phone].received(Method::Message).into_iter().map(info_of).collect();
        let kinds: Vec<_> = kinds.into_iter().filter_map(|info| info.request_type).collect();
        assert_eq!(kinds, [RequestType::PrivateCallCallBack, RequestType::RemotelyInitiatedPrivateCall]);
    }
}

#[test]
fn a_handset_at_another_vehicle_is_asked_to_select_or_call_a_group() {
    use crate::remote_requests::{INITIATE, SELECT, ask, commanded, recommend};
    let (mut fleet, [chief, engine, _]) = spread(|site| *site = commanded());
    for (request, kind) in
        [(SELECT, RequestType::GroupSelectionChange), (INITIATE, RequestType::RemotelyInitiatedGroupCall)]
    {
        from(&mut fleet, chief, |net, phone| ask(net, phone, "engine", request)).assert_ok();
        let info = info_of(fleet[1][engine.1].last(Method::Message));
        assert_eq!((info.request_type, info.affiliation_required), (Some(kind), None));
    }
    from(&mut fleet, chief, |net, phone| recommend(net, phone, "engine")).assert_status(404);
    assert!(fleet[0].core.refusals(fleet.now()).pop().unwrap().cause.contains("is at engine-1"));
}

#[test]
fn an_officer_takes_the_floor_from_and_hangs_up_a_user_at_another_vehicle() {
    let (mut fleet, [chief, engine, _]) = spread(|_| {});
    call(&mut fleet, chief, "engine").assert_ok();
    fleet[1].press(engine.1);
    assert_eq!(carried(&mut fleet, engine, chief), 3);
    let now = fleet.now();
    fleet[2].core.revoke(now, &id("engine"));
    fleet.settle();
    assert!(fleet[1][engine.1].floor_messages.iter().any(|it| it.kind == wire::floor::Kind::Revoke));
    assert_eq!(carried(&mut fleet, engine, chief), 0);
    let now = fleet.now();
    fleet[2].core.hang_up(now, &id("engine"));
    fleet.settle();
    assert_no_calls(&fleet);
    assert!(fleet[1].log.contains(&format!("the operator of engine-2 hangs up {}", id("engine"))));
}
