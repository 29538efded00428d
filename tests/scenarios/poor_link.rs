//! Gateways whose link loses, repeats, reorders or blocks floor messages and voice, while SIP passes.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use mcptt::status::{AbsenceReason, EventKind, LinkCondition};
use talkgate_tests::sim::*;
use wire::floor::Kind;

use crate::across_groups::in_call;

/// Whether what the city sends is lost, and what the county sends.
const WAYS: [[bool; 2]; 3] = [[true, true], [true, false], [false, true]];

fn is_media(crossing: &Crossing) -> bool {
    crossing.to.port() != 5060
}

fn is_voice(crossing: &Crossing) -> bool {
    is_media(crossing) && crossing.floor_message().is_none()
}

fn block(at: &mut Incident, ways: [bool; 2], what: fn(&Crossing) -> bool) {
    let city = at.city.config.address.ip();
    at.set_fate(move |it| if what(it) && ways[usize::from(it.from.ip() != city)] { vec![] } else { vec![0] });
}

fn mend(at: &mut Incident) {
    at.set_fate(|_| vec![0]);
}

fn wait(at: &mut Incident, millis: u64) {
    at.advance(Duration::from_millis(millis));
}

fn problems(at: &Incident) -> [Option<String>; 2] {
    [&at.city, &at.county].map(|net| net.core.peers()[0].media_problem.clone())
}

#[track_caller]
fn assert_problems(at: &Incident, start: &str) {
    assert!(problems(at).iter().all(|it| it.as_ref().is_some_and(|it| it.starts_with(start))), "{:?}", problems(at));
}

/// The first word of each line that a gateway has put in its record about the link.
fn recorded(net: &Net) -> Vec<&str> {
    let lines = net.events.iter().filter(|event| event.event == EventKind::Gateway);
    lines.filter_map(|event| event.detail.as_deref()?.split(' ').next()).collect()
}

/// What `why` says of a user.
fn reasons(net: &Net, phone: Phone) -> Vec<AbsenceReason> {
    net.core.absences(net.now, &net[phone].id()).iter().map(|absence| absence.reason).collect()
}

fn with_queues(city: &mut Site, county: &mut Site) {
    (city.group().queueing, county.group().queueing) = (true, true);
}

#[test]
fn blocked_media_leave_each_crew_its_floor_raise_the_alarm_and_heal() {
    for ways in WAYS {
        let (mut at, [chief, engine], [captain, tanker]) = Incident::merged(|_, _| {});
        at.advance_secs(1);
        block(&mut at, ways, is_media);
        at.county.press(tanker);
        at.advance_secs(2);
        assert_eq!(at.county.floor_of(tanker), Floor::Granted, "{ways:?}");
        assert_problems(&at, "floor messages do not pass");
        at.city.press(engine);
        at.talk(&[engine], &[tanker], 500);
        assert_eq!([at.city.heard(chief, engine).len(), at.county.heard(captain, tanker).len()], [500; 2]);
        assert!(at.city.core.patches()[0].problems[COUNTY].contains("do not pass"));
        assert_eq!(at.city.core.peers()[0].state, LinkCondition::NoMedia);
        assert_eq!([reasons(&at.city, chief), reasons(&at.county, captain)], [[AbsenceReason::Link]; 2]);

        at.city.release(engine);
        mend(&mut at);
        at.talk(&[], &[tanker], 100);
        assert_eq!(at.county.heard(captain, tanker).len(), 600, "the talker goes on through the return");
        assert_eq!(at.city.floor_of(chief), Floor::Taken(at.county[tanker].id()));
        at.county.release(tanker);
        at.settle();
        at.assert_joined(chief, captain);
        assert_eq!(problems(&at), [None, None]);
        assert!(reasons(&at.city, chief).is_empty() && reasons(&at.county, captain).is_empty());
        assert_eq!([recorded(&at.city), recorded(&at.county)], [["floor", "media"]; 2]);
    }
}

#[test]
fn a_call_that_merges_over_blocked_media_has_a_floor_for_as_long_as_its_crew_talks() {
    for ways in WAYS {
        let mut at = Incident::with(|_, _| {});
        let ([chief, _], [captain, tanker]) = at.crews(["chief", "engine"], ["captain", "tanker"]);
        at.patch();
        block(&mut at, ways, is_media);
        at.city.call(chief).assert_ok();
        at.settle();
        // Several hang times, in which the controlling gateway hears nobody.
        for round in 1..=20 {
            at.county.press(tanker);
            at.advance_secs(2);
            assert_eq!(at.county.floor_of(tanker), Floor::Granted, "{ways:?} {round}");
            if round == 1 {
                assert_problems(&at, "floor messages do not pass");
            }
            at.talk(&[], &[tanker], 150);
            at.county.release(tanker);
            assert_eq!(at.county.heard(captain, tanker).len(), round * 150);
        }
    }
}

#[test]
fn media_that_are_blocked_before_the_first_check_is_answered_raise_the_alarm_with_nobody_pressing() {
    let mut at = Incident::with(|_, _| {});
    let ([chief, _], _) = at.crews(["chief", "engine"], ["captain", "tanker"]);
    at.patch();
    block(&mut at, [true; 2], |it| it.floor_message().is_some_and(|message| message.kind == Kind::Ack));
    at.city.call(chief).assert_ok();
    at.settle();
    block(&mut at, [true; 2], is_media);
    at.advance_secs(2);
    assert_problems(&at, "floor messages do not pass");
}

#[test]
fn a_cut_just_after_a_merge_whose_first_check_was_lost_frees_the_floor_within_two_seconds() {
    let mut at = Incident::with(with_queues);
    let ([chief, engine], [_, tanker]) = at.crews(["chief", "engine"], ["captain", "tanker"]);
    at.patch();
    let mut acks = 0..;
    at.set_fate(move |it| {
        let is_ack = it.floor_message().is_some_and(|message| message.kind == Kind::Ack);
        if is_ack && acks.next() == Some(0) { vec![] } else { vec![0] }
    });
    at.city.call(chief).assert_ok();
    at.settle();
    at.county.press(tanker);
    at.talk(&[], &[tanker], 5);
    at.link_up = false;
    at.advance_secs(2);
    at.city.press(engine);
    assert_eq!(at.city.floor_of(engine), Floor::Granted);
}

#[test]
fn a_patch_whose_hang_time_passed_behind_blocked_media_returns_with_the_next_talker() {
    let (mut at, [chief, _], [_, tanker]) = Incident::merged(|_, _| {});
    block(&mut at, [true; 2], is_media);
    at.advance_secs(20);
    at.county.press(tanker);
    at.county.release(tanker);
    at.advance_secs(12);
    assert!(!at.city[chief].is_in_call());
    mend(&mut at);
    at.county.press(tanker);
    at.settle();
    at.talk(&[], &[tanker], 5);
    assert_eq!(at.city[chief].heard(&at.county[tanker]).len(), 5);
}

#[test]
fn a_cut_under_either_crews_talker_gives_the_other_its_floor_within_two_seconds() {
    for (city_talks, phase) in [true, false].into_iter().flat_map(|side| [0, 7, 13, 24].map(|phase| (side, phase))) {
        let (mut at, [_, engine], [_, tanker]) = Incident::merged(with_queues);
        let (city, county) = if city_talks { (vec![engine], vec![]) } else { (vec![], vec![tanker]) };
        city.iter().for_each(|&phone| at.city.press(phone));
        county.iter().for_each(|&phone| at.county.press(phone));
        at.settle();
        at.talk(&city, &county, 25 + phase);
        at.link_up = false;
        if city_talks {
            at.county.press(tanker)
        } else {
            at.city.press(engine)
        }
        at.talk(&city, &county, 100);
        assert_eq!([at.city.floor_of(engine), at.county.floor_of(tanker)], [Floor::Granted, Floor::Granted]);
    }
}

#[test]
fn blocked_voice_raises_the_alarm_and_does_not_cut_a_talker_off_its_own_crew() {
    for city_talks in [true, false] {
        let (mut at, [chief, engine], [captain, tanker]) = Incident::merged(|_, _| {});
        block(&mut at, [true; 2], is_voice);
        let (city, county) = if city_talks { (vec![engine], vec![]) } else { (vec![], vec![tanker]) };
        city.iter().for_each(|&phone| at.city.press(phone));
        county.iter().for_each(|&phone| at.county.press(phone));
        at.settle();
        at.talk(&city, &county, 500);
        assert_eq!(at.city.heard(chief, engine).len() + at.county.heard(captain, tanker).len(), 500);
        assert_problems(&at, "voice does not pass");
        mend(&mut at);
        at.talk(&city, &county, 50);
        assert_eq!(problems(&at), [None, None]);
    }
}

#[test]
fn a_sound_link_tells_handsets_nothing_more_and_raises_no_alarm_however_slow() {
    for delay in [0, 300, 700] {
        let (mut at, [_, engine], [captain, _]) = Incident::merged(|_, _| {});
        for step in 0..=delay / 100 {
            at.delay = Duration::from_millis(step * 100);
            at.advance_secs(1);
        }
        at.city.press(engine);
        at.talk(&[engine], &[], 50);
        let told = at.county[captain].floor_messages.len();
        at.talk(&[engine], &[], 500);
        assert_eq!(at.county[captain].floor_messages.len(), told);
        assert_eq!([recorded(&at.city), recorded(&at.county)], [[""; 0]; 2]);
    }
}

/// Turns pass within the county, to the city, by the queue and by pre-emption. Each talker must have the floor within
/// 1.2 s, which allows for one repeat of any message, and then be heard in full on both sides.
fn take_turns(at: &mut Incident, [chief, engine]: [Phone; 2], [captain, tanker]: [Phone; 2]) {
    fn net(at: &mut Incident, in_city: bool) -> &mut Net {
        if in_city { &mut at.city } else { &mut at.county }
    }
    let turn = |at: &mut Incident, in_city: bool, talker: Phone| {
        let is_granted = |_: &u8| {
            let is_granted = net(at, in_city).floor_of(talker) == Floor::Granted;
            if !is_granted {
                wait(at, 100);
            }
            is_granted
        };
        assert!((0..=12).find(is_granted).is_some(), "{talker:?} has {:?}", net(at, in_city).floor_of(talker));
        let heard = |at: &Incident| {
            let voice = if in_city { &at.city[talker] } else { &at.county[talker] };
            let city = [chief, engine].map(|phone| at.city[phone].heard(voice).len());
            city.into_iter().chain([captain, tanker].map(|phone| at.county[phone].heard(voice).len())).sum::<usize>()
        };
        let before = heard(at);
        let talkers = [talker];
        let (city, county) = talkers.split_at(in_city.into());
        at.talk(city, county, 40);
        assert_eq!(heard(at) - before, 3 * 40, "{talker:?} is cut off");
        assert_eq!(net(at, in_city).floor_of(talker), Floor::Granted);
    };
    for (in_city, talker) in [(false, tanker), (false, tanker), (false, captain), (true, engine), (false, tanker)] {
        net(at, in_city).press_at(talker, 0);
        turn(at, in_city, talker);
        net(at, in_city).release(talker);
        net(at, in_city)[talker].floor_messages.clear();
        at.settle();
    }
    at.city.press_at(engine, 0);
    turn(at, true, engine);
    at.county.press_at(tanker, 0);
    at.talk(&[engine], &[], 30);
    at.city.release(engine);
    turn(at, false, tanker);
    at.city.press(chief);
    at.talk(&[], &[tanker], 60);
    assert!(matches!(at.county.floor_of(tanker), Floor::Revoked(_)));
    at.county.release(tanker);
    turn(at, true, chief);
    at.city.release(chief);
    at.advance_secs(3);
    assert_eq!([at.county.floor_of(captain), at.county.floor_of(tanker)], [Floor::Idle, Floor::Idle]);
    assert_eq!([recorded(&at.city), recorded(&at.county)], [[""; 0]; 2]);
}

/// Runs `play` again for each floor message that crosses in it, other than an Ack, and gives that one each fate.
fn with_each_message_upset(fates: &[&[u64]], play: impl Fn(&dyn Fn(&mut Incident))) {
    for fate in fates {
        for victim in 0.. {
            let seen = Rc::new(Cell::new(0));
            play(&|at| {
                let (seen, fate) = (seen.clone(), fate.to_vec());
                at.set_fate(move |crossing| match crossing.floor_message().filter(|it| it.kind != Kind::Ack) {
                    Some(message) if seen.replace(seen.get() + 1) == victim => {
                        println!("message {victim}, {:?}, arrives after {fate:?} ms", message.kind);
                        fate.clone()
                    }
                    _ => vec![0],
                });
            });
            if seen.get() <= victim {
                assert!(victim > 10);
                break;
            }
        }
    }
}

#[test]
fn no_floor_message_of_a_patch_does_harm_by_being_lost_late_or_repeated() {
    with_each_message_upset(&[&[], &[200], &[1100], &[0, 200], &[0, 1100]], |upset| {
        let (mut at, city, county) = Incident::merged(with_queues);
        upset(&mut at);
        take_turns(&mut at, city, county);
    });
}

#[test]
fn a_lost_release_holds_up_a_crew_that_cannot_queue_for_a_fifth_of_a_second_at_most() {
    let patched = Incident::merged(|_, _| {});
    let relayed = in_call(|_, _| {});
    for (mut at, engine, tanker) in [(patched.0, patched.1[1], patched.2[1]), (relayed.0, relayed.1[1], relayed.1[3])] {
        at.county.press(tanker);
        at.talk(&[], &[tanker], 10);
        block(&mut at, [true; 2], is_media);
        at.county.release(tanker);
        at.settle();
        mend(&mut at);
        wait(&mut at, 200);
        at.city.press(engine);
        assert_eq!(at.city.floor_of(engine), Floor::Granted);
    }
}

#[test]
fn no_floor_message_of_a_relayed_handset_does_harm_by_coming_again_later() {
    with_each_message_upset(&[&[0, 200], &[0, 1100]], |upset| {
        let (mut at, [chief, engine, captain, tanker]) = in_call(|city, _| city.group().queueing = true);
        at.advance_secs(1);
        upset(&mut at);
        for (round, talker) in [tanker, tanker, captain, tanker].into_iter().enumerate() {
            at.county.press(talker);
            at.settle();
            let before = at.city[chief].heard(&at.county[talker]).len();
            for _ in 0..40 {
                at.talk(&[], &[talker], 1);
                assert_eq!(at.county.floor_of(talker), Floor::Granted, "round {round}");
            }
            assert_eq!(at.city[chief].heard(&at.county[talker]).len() - before, 40);
            at.county.release(talker);
            at.settle();
        }
        at.advance_secs(2);
        at.city.press(engine);
        assert_eq!(at.city.floor_of(engine), Floor::Granted);
    });
}

#[test]
fn a_relayed_handset_behind_blocked_media_is_denied_frees_the_floor_and_comes_back() {
    for ways in WAYS {
        let (mut at, [chief, engine, captain, tanker]) = in_call(|_, _| {});
        at.advance_secs(1);
        at.county.press(captain);
        at.settle();
        block(&mut at, ways, is_media);
        at.county.press(tanker);
        at.advance_secs(2);
        assert!(at.county[tanker].floor_messages.iter().any(|message| message.kind == Kind::Deny), "{ways:?}");
        assert!(problems(&at)[1].as_ref().is_some_and(|it| it.contains("do not pass")));
        assert_eq!(reasons(&at.county, tanker), [AbsenceReason::Link]);
        at.county.release(captain);
        at.city.press(engine);
        wait(&mut at, 100);
        at.city.press(engine);
        assert_eq!(at.city.floor_of(engine), Floor::Granted, "{ways:?}");
        at.city.release(engine);

        mend(&mut at);
        at.advance_secs(2);
        assert_eq!(problems(&at), [None, None]);
        assert_eq!(recorded(&at.county), ["floor", "media"]);
        at.county.press(tanker);
        at.settle();
        at.talk(&[], &[tanker], 5);
        assert_eq!(at.city[chief].heard(&at.county[tanker]).len(), 5);
        assert!(at.county[tanker].floor_messages.iter().all(|message| message.kind != Kind::Ack));
    }
}

#[test]
fn a_relayed_handset_that_only_listens_has_its_blocked_link_noticed() {
    for (what, problem) in [(is_media as fn(&Crossing) -> bool, "floor"), (is_voice, "voice")] {
        let (mut at, [_, engine, ..]) = in_call(|_, _| {});
        at.advance_secs(1);
        block(&mut at, [true; 2], what);
        at.city.press(engine);
        at.talk(&[engine], &[], 200);
        assert_eq!(recorded(&at.county), [problem]);
    }
}
