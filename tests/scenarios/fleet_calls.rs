//! Group calls across the vehicles of a fleet.

use std::time::Duration;

use bodies::ConferenceInfo;
use mcptt::config::GroupKind;
use mcptt::status::{AbsenceReason, EventKind};
use sip::Method;
use talkgate_tests::sim::*;

/// The chief at the first vehicle, the engine at the second and the ladder at the third.
fn one_each(change: impl FnOnce(&mut Site)) -> (Fleet, [(usize, Phone); 3]) {
    let mut fleet = Fleet::together(3, change);
    let mut at = 0..;
    let radios = ["chief", "engine", "ladder"].map(|name| at.next().map(|at| (at, fleet.crew(at, [name])[0])).unwrap());
    (fleet, radios)
}

/// The chief and the engine at the first vehicle, and the ladder and the medic at the second.
fn two_each(mut fleet: Fleet) -> (Fleet, [(usize, Phone); 4]) {
    let ([chief, engine], [ladder, medic]) = (fleet.crew(0, ["chief", "engine"]), fleet.crew(1, ["ladder", "medic"]));
    (fleet, [(0, chief), (0, engine), (1, ladder), (1, medic)])
}

#[test]
fn a_call_from_any_vehicle_reaches_every_vehicle_with_one_floor() {
    for caller in 0..3 {
        let (mut fleet, radios) = one_each(|_| {});
        fleet.call(radios[caller]).assert_ok();
        for radio @ (at, phone) in radios {
            if at != caller {
                assert_eq!(
                    info_of(fleet[at][phone].last(Method::Invite)).calling_user_id,
                    Some(fleet.id(radios[caller]))
                );
            }
            let start = fleet[at].events.iter().find(|it| it.event == EventKind::CallStarted);
            assert_eq!(start.and_then(|it| it.user.clone()), Some(fleet.id(radios[caller])));
            fleet.assert_heard_by(radio, &radios);
        }
        radios.into_iter().for_each(|(at, phone)| fleet[at].press(phone));
        fleet.settle();
        assert_eq!(radios.iter().filter(|&&(at, phone)| fleet[at].floor_of(phone) == Floor::Granted).count(), 1);
        fleet.assert_nothing_left();
    }
}

#[test]
fn voice_crosses_once_for_each_vehicle_however_many_listen_there() {
    let (mut fleet, radios @ [chief, ..]) = two_each(Fleet::together(2, |_| {}));
    fleet.call(chief).assert_ok();
    fleet.crossed.clear();
    fleet.assert_heard_by(chief, &radios);
    let voice = fleet.crossed.iter().filter(|(.., it)| it.to.port() >= 20000 && it.floor_message().is_none());
    assert_eq!(voice.count(), usize::from(TURN_FRAMES));
}

#[test]
fn a_call_does_not_wait_for_a_vehicle_that_has_gone_silent() {
    for caller in [0, 2] {
        let (mut fleet, radios) = two_each(Fleet::together(2, |_| {}));
        let ((at, phone), start) = (radios[caller], fleet.now());
        fleet.cut(0, 1);
        fleet[at].call(phone).assert_ok();
        fleet[at].press(phone);
        assert_eq!((fleet[at].floor_of(phone), fleet.now()), (Floor::Granted, start));
    }
}

#[test]
fn two_running_calls_become_one_when_their_vehicles_meet() {
    let (mut fleet, radios @ [chief, engine, ladder, medic]) = two_each(Fleet::apart(2, |_| {}));
    for radio in [engine, ladder] {
        fleet.call(radio).assert_ok();
        fleet[radio.0].press(radio.1);
    }
    fleet.talk(&[engine, ladder], 5);
    fleet.meet(0, 1);
    fleet.talk(&[engine, ladder], 10);
    assert_eq!(fleet[1].floor_of(medic.1), Floor::Taken(id("engine")));
    assert_eq!(fleet.heard(medic, engine), (5..15).collect::<Vec<_>>());
    assert!(fleet.heard(chief, ladder).is_empty());
    [engine, ladder].into_iter().for_each(|(at, phone)| fleet[at].release(phone));
    fleet.assert_heard_by(medic, &radios);
}

#[test]
fn a_cut_link_interrupts_no_talker_and_leaves_each_side_a_floor_within_two_seconds() {
    for (talker, mate, other) in [(0, 1, 2), (2, 3, 0)] {
        let (mut fleet, radios) = two_each(Fleet::together(2, |_| {}));
        let (talker, mate, other) = (radios[talker], radios[mate], radios[other]);
        fleet.call(talker).assert_ok();
        fleet[talker.0].press(talker.1);
        fleet.settle();
        fleet.cut(0, 1);
        fleet.talk(&[talker], 99);
        fleet[other.0].press(other.1);
        assert_eq!(fleet[other.0].floor_of(other.1), Floor::Granted);
        assert_eq!(fleet[talker.0].floor_of(talker.1), Floor::Granted);
        assert_eq!(fleet.heard(mate, talker), (0..99).collect::<Vec<_>>());
        assert!(fleet[0].events.iter().any(|it| it.detail.as_ref().is_some_and(|it| it.contains("engine-1"))));
    }
}

#[test]
fn lone_radios_go_on_hearing_each_other_when_the_leading_vehicle_dies() {
    let (mut fleet, [chief, engine, ladder]) = one_each(|_| {});
    fleet.call(chief).assert_ok();
    fleet[2].press(ladder.1);
    fleet.settle();
    fleet.cut_off(0);
    fleet.talk(&[ladder], 100);
    assert_eq!(fleet[2].floor_of(ladder.1), Floor::Granted);
    assert_eq!(fleet.heard(engine, ladder), (75..100).collect::<Vec<_>>());
    assert_eq!(fleet[1][engine.1].received(Method::Bye).len(), 0);
}

#[test]
fn a_radio_that_signs_on_at_another_vehicle_enters_the_running_call() {
    for (first, late) in [(0, 1), (1, 0)] {
        let mut fleet = Fleet::together(2, |_| {});
        let [chief, engine] = fleet.crew(first, ["chief", "engine"]).map(|phone| (first, phone));
        fleet.call(chief).assert_ok();
        fleet[first].press(chief.1);
        let ladder = (late, fleet.crew(late, ["ladder"])[0]);
        fleet.talk(&[chief], 5);
        assert_eq!([ladder, engine].map(|radio| fleet.heard(radio, chief).len()), [5, 5]);
        assert_eq!(fleet[late].floor_of(ladder.1), Floor::Taken(id("chief")));
    }
}

#[test]
fn whoever_hangs_up_alone_at_a_vehicle_is_not_called_again_in_the_same_call() {
    for (crew, lone) in [(0, 1), (1, 0)] {
        let mut fleet = Fleet::together(2, |_| {});
        let [chief, _] = fleet.crew(crew, ["chief", "engine"]);
        let [ladder] = fleet.crew(lone, ["ladder"]);
        fleet.call((crew, chief)).assert_ok();
        fleet[lone].hang_up(ladder).assert_ok();
        for _ in 0..3 {
            fleet[crew].press(chief);
            fleet.talk(&[(crew, chief)], 300);
            fleet[crew].release(chief);
        }
        assert_eq!(fleet[lone][ladder].received(Method::Invite).len(), 1);
        fleet.advance_secs(60);
        fleet.call((crew, chief)).assert_ok();
        assert!(fleet[lone][ladder].is_in_call());
    }
}

#[test]
fn the_hang_time_and_the_operator_end_the_call_on_every_vehicle() {
    let (mut fleet, [_, _, ladder, _]) =
        two_each(Fleet::together(2, |site| site.group().hang_time = Some(Duration::from_secs(10))));
    fleet.call(ladder).assert_ok();
    fleet.advance_secs(11);
    (0..2).for_each(|at| fleet[at].assert_no_calls());
    fleet.call(ladder).assert_ok();
    let now = fleet.now();
    assert_eq!(fleet[1].core.hang_up(now, GROUP), 1);
    fleet.settle();
    (0..2).for_each(|at| fleet[at].assert_no_calls());
}

#[test]
fn the_last_radio_in_a_call_is_released_wherever_it_is() {
    for last in 0..3 {
        let (mut fleet, radios) = one_each(|_| {});
        fleet.call(radios[1]).assert_ok();
        for (at, phone) in radios.into_iter().filter(|&(at, _)| at != last) {
            fleet[at].hang_up(phone).assert_ok();
            fleet.settle();
        }
        (0..3).for_each(|at| fleet[at].assert_no_calls());
    }
}

#[test]
fn a_chat_group_joins_those_who_call_in_and_invites_nobody() {
    let (mut fleet, [chief, engine, ladder]) = one_each(|site| site.group().kind = GroupKind::Chat);
    fleet[2].join_chat(ladder.1).assert_ok();
    fleet.settle();
    fleet[2].press(ladder.1);
    fleet.settle();
    assert!(matches!(fleet[2].floor_of(ladder.1), Floor::Denied(_)), "nobody would hear it");
    fleet[1].join_chat(engine.1).assert_ok();
    fleet.settle();
    fleet.assert_heard_by(ladder, &[engine]);
    assert!(fleet[0][chief.1].received(Method::Invite).is_empty());
    fleet[0].join_chat(chief.1).assert_ok();
    fleet.assert_heard_by(engine, &[chief, ladder]);
    for (at, phone) in [chief, engine, ladder] {
        fleet[at].hang_up(phone).assert_ok();
        fleet.settle();
    }
    (0..3).for_each(|at| fleet[at].assert_no_calls());
}

#[test]
fn members_at_other_vehicles_count_toward_a_group_s_minimums_and_take_none_of_its_places() {
    let (mut fleet, radios @ [chief, ..]) = two_each(Fleet::together(2, |site| {
        (site.group().min_affiliated, site.group().min_to_start, site.group().max_participants) = (4, 3, Some(2));
        site.member("medic").affiliation_required = true;
    }));
    fleet.call(chief).assert_ok();
    fleet.assert_heard_by(chief, &radios);
}

#[test]
fn a_higher_priority_at_a_following_vehicle_pre_empts() {
    let mut fleet = Fleet::together(2, |_| {});
    let ([engine], [chief]) = (fleet.crew(0, ["engine"]), fleet.crew(1, ["chief"]));
    fleet.call((0, engine)).assert_ok();
    fleet[0].press(engine);
    fleet[1].press(chief);
    fleet.settle();
    fleet[0].release(engine);
    fleet.settle();
    assert_eq!((fleet[1].floor_of(chief), fleet[0].floor_of(engine)), (Floor::Granted, Floor::Taken(id("chief"))));
}

#[test]
fn the_roster_of_a_call_lists_those_at_every_vehicle() {
    let (mut fleet, radios @ [_, (at, engine), _]) = one_each(|_| {});
    fleet.call((at, engine)).assert_ok();
    let session = fleet[at].core.calls(fleet.now())[0].session.clone();
    fleet[at].watch_roster(engine, &session, 600).assert_ok();
    fleet.advance_secs(3);
    let roster: ConferenceInfo = part_of(fleet[at][engine].last(Method::Notify));
    let mut listed: Vec<_> = roster.users.into_iter().map(|user| user.entity).collect();
    listed.sort();
    assert_eq!(listed, radios.map(|radio| fleet.id(radio)));
}

#[test]
fn why_names_a_vehicle_that_refuses_the_call() {
    let (mut fleet, [chief, ..]) = two_each(Fleet::together(2, |_| {}));
    let (mut config, now) = (fleet[1].config.clone(), fleet.now());
    config.groups[0].disabled = true;
    fleet[1].core.reload(now, config).unwrap();
    fleet.call(chief).assert_ok();
    let absences = fleet[0].core.absences(now, &id("chief"));
    assert_eq!(absences.iter().map(|it| it.reason).collect::<Vec<_>>(), [AbsenceReason::Link]);
    assert!(absences[0].cause.starts_with("engine-1 is not in the call"), "{absences:?}");
}

#[test]
fn a_vehicle_that_restarts_in_a_call_joins_it_again() {
    for restarted in 0..2 {
        let (mut fleet, radios) = two_each(Fleet::together(2, |_| {}));
        fleet.call(radios[2]).assert_ok();
        fleet.restart(restarted);
        fleet.meet(0, 1);
        fleet.advance_secs(1);
        radios.into_iter().for_each(|talker| fleet.assert_heard_by(talker, &radios));
    }
}

#[test]
fn sixteen_vehicles_share_one_floor_and_say_nothing_when_idle() {
    let names: Vec<_> = (0..16).map(|at| format!("radio-{at}")).collect();
    let mut fleet = Fleet::together(16, |site| {
        names.iter().for_each(|name| site.add_user(name));
        site.group().members.extend(names.iter().map(|name| mcptt::config::Member::new(&id(name))));
    });
    let radios: Vec<_> = (0..16).map(|at| (at, fleet.crew(at, [&names[at]])[0])).collect();
    fleet.call(radios[9]).assert_ok();
    fleet.assert_heard_by(radios[15], &radios);
    fleet.advance_secs(120);
    fleet.crossed.clear();
    fleet.advance_secs(600);
    assert_eq!(fleet.crossed.len(), 0);
}
