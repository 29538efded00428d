//! Dual floor and multi-talker groups.

use std::time::Duration;

use floor::{Config, Joining, Mode, Participant, ParticipantId, RevokeCause, Timers, Urgency};
use wire::floor::{Indicator, Kind, List, Message, Text};

use crate::scene::{Told::*, *};

const TWO_TALKERS: Mode = Mode::MultiTalker { max_talkers: 2 };
const PREEMPTED: Told = Revoke(RevokeCause::Preempted);

/// `CHIEF` overrides `ENGINE`.
fn overridden() -> Scene {
    let mut scene = Scene::taken(Mode::DualFloor);
    scene.press(CHIEF, PREEMPTIVE);
    scene.forget();
    scene
}

/// Each message's kind, and whether it has the dual floor bit.
fn dual_bits(messages: Vec<Message>) -> Vec<(Kind, bool)> {
    messages.iter().map(|message| (message.kind, message.indicator.unwrap().contains(Indicator::DUAL_FLOOR))).collect()
}

#[test]
fn the_commander_overrides_without_revoking() {
    let mut scene = Scene::taken(Mode::DualFloor);
    scene.press(CHIEF, PREEMPTIVE);
    scene.press(CHIEF, PREEMPTIVE);
    scene.press(LADDER, 100);
    assert_eq!((scene.open_gates(), scene.queue()), (vec![CHIEF, ENGINE], vec![LADDER]));
    assert_eq!(dual_bits(scene.messages(CHIEF)), [(Kind::Granted, true); 2]);
    assert_eq!(dual_bits(scene.messages(ENGINE)), [(Kind::Taken, true)]);
    scene.join(MEDIC, crew(MEDIC), Joining::INVITED);
    assert_eq!(scene.told(MEDIC), [Taken(CHIEF), Taken(ENGINE), Taken(CHIEF)]);
}

#[test]
fn an_override_ends_by_release_silence_or_leaving_and_the_first_talker_goes_on() {
    let endings: [fn(&mut Scene); 3] =
        [|scene| scene.release(CHIEF), |scene| scene.talk(&[ENGINE], 4000), |scene| scene.leave(CHIEF)];
    for end in endings {
        let mut scene = overridden();
        end(&mut scene);
        assert_eq!(scene.open_gates(), [ENGINE]);
        for id in [ENGINE, LADDER] {
            assert_eq!(dual_bits(scene.messages(id)), [(Kind::Idle, true)]);
        }
        let stays = scene.server.participant(CHIEF).is_some();
        assert_eq!(scene.told(CHIEF), if stays { vec![Taken(ENGINE)] } else { vec![] });
    }
}

#[test]
fn an_override_has_its_own_timers_and_no_grace() {
    let (t11_end_of_media_dual, t12_stop_talking_dual) = (Duration::from_secs(1), Duration::from_secs(5));
    let timers = Timers { t11_end_of_media_dual, t12_stop_talking_dual, ..Timers::default() };
    let mut scene = Scene::with(Config { timers, ..config(Mode::DualFloor) });
    scene.press(ENGINE, 0);
    scene.press(CHIEF, PREEMPTIVE);
    scene.wait(1000);
    assert_eq!(scene.open_gates(), [ENGINE]);

    scene.forget();
    scene.press(CHIEF, PREEMPTIVE);
    assert_eq!(scene.only_message(CHIEF).duration, Some(5));
    scene.talk(&[ENGINE, CHIEF], 5000);
    assert_eq!(scene.open_gates(), [ENGINE]);
    assert_eq!(dual_bits(scene.messages(CHIEF)), [(Kind::Revoke, true), (Kind::Taken, false)]);
}

#[test]
fn the_overriding_talker_inherits_the_floor_with_its_time_running() {
    let mut scene = overridden();
    scene.press(LADDER, 0);
    scene.talk(&[ENGINE, CHIEF], 10_000);
    scene.release(ENGINE);
    assert_eq!(dual_bits(scene.messages(MEDIC)), [(Kind::Idle, false), (Kind::Taken, false)]);
    assert_eq!((scene.open_gates(), scene.queue()), (vec![CHIEF], vec![LADDER]));
    scene.talk(&[CHIEF], 20_000);
    assert_eq!(scene.told(CHIEF), [Idle, Revoke(RevokeCause::BurstTooLong)]);
}

#[test]
fn a_request_above_both_talkers_displaces_the_overridden_one() {
    let mut scene = overridden();
    scene.press(LADDER, PREEMPTIVE);
    assert_eq!(scene.told(ENGINE), []);
    scene.press(LADDER, PREEMPTIVE + 1);
    assert_eq!(scene.told(ENGINE), [PREEMPTED]);
    scene.release(ENGINE);
    assert_eq!(scene.open_gates(), [CHIEF, LADDER]);
}

#[test]
fn an_emergency_upgrade_clears_a_dual_floor_and_nobody_slips_in_ahead() {
    let mut scene = overridden();
    scene.upgrade(MEDIC, Urgency::Emergency);
    scene.release(CHIEF);
    scene.press(LADDER, 255);
    scene.release(ENGINE);
    assert_eq!((scene.open_gates(), scene.queue()), (vec![MEDIC], vec![LADDER]));
}

#[test]
fn a_second_talker_joins_and_listeners_get_the_list() {
    let mut scene = Scene::taken(TWO_TALKERS);
    scene.change(ENGINE, |engine| engine.audio_ssrc = Some(11));
    scene.change(LADDER, |ladder| {
        ladder.audio_ssrc = Some(22);
        ladder.functional_alias = Some("sip:roof@fire.example".into());
    });
    scene.press(LADDER, 0);
    assert!(scene.only_message(LADDER).indicator.unwrap().contains(Indicator::MULTI_TALKER));
    assert_eq!(scene.told(ENGINE), [Taken(LADDER)]);
    let taken = scene.only_message(CHIEF);
    assert!(taken.long.list(List::GrantedUsers).unwrap().eq([&*user(ENGINE), &*user(LADDER)]));
    assert!(taken.long.list(List::FunctionalAliases).unwrap().eq(["", "sip:roof@fire.example"]));
    assert!(taken.long.ssrcs().unwrap().eq([11, 22]));
    assert_eq!((taken.long.locations().unwrap().count(), taken.audio_ssrc), (2, None));
}

#[test]
fn each_talker_stops_alone_and_the_queue_fills_the_place() {
    let mut scene = Scene::taken(TWO_TALKERS);
    scene.press(LADDER, 0);
    scene.press(MEDIC, 0);
    assert_eq!(scene.queue(), [MEDIC]);
    scene.forget();
    scene.talk(&[LADDER], 4000);
    assert_eq!(scene.open_gates(), [LADDER, MEDIC]);
    scene.release(LADDER);
    scene.leave(MEDIC);
    assert_eq!(scene.told(CHIEF), [Stopped(ENGINE), Taken(MEDIC), Stopped(LADDER), Stopped(MEDIC), Idle]);
    assert_eq!(scene.told(LADDER), [Stopped(ENGINE), Taken(MEDIC), Taken(MEDIC), Stopped(MEDIC), Idle]);
}

#[test]
fn at_the_limit_a_preemptive_request_revokes_the_lowest_talker() {
    let mut scene = Scene::taken(TWO_TALKERS);
    scene.press(LADDER, 4);
    scene.forget();
    scene.press(CHIEF, PREEMPTIVE);
    assert_eq!((scene.told(ENGINE), scene.told(LADDER)), (vec![], vec![PREEMPTED]));
    scene.talk(&[ENGINE, LADDER], 3000);
    assert_eq!(scene.open_gates(), [CHIEF, ENGINE]);
}

#[test]
fn a_member_who_is_no_multi_talker_waits_for_an_idle_floor() {
    let mut scene = Scene::taken(TWO_TALKERS);
    scene.change(MEDIC, |medic| medic.multi_talker = false);
    scene.press(MEDIC, 0);
    assert_eq!(scene.open_gates(), [ENGINE]);
    scene.release(ENGINE);
    assert_eq!(scene.open_gates(), [MEDIC]);
}

#[test]
fn when_the_list_of_talkers_overflows_the_newest_are_listed() {
    let mut scene = Scene::with(config(Mode::MultiTalker { max_talkers: 20 }));
    for id in (10..30).map(ParticipantId) {
        scene.join(id, Participant { audio_ssrc: Some(id.0.into()), ..crew(id) }, Joining::INVITED);
        scene.press(id, 0);
    }
    let taken = scene.messages(CHIEF).pop().unwrap();
    assert!(taken.long.ssrcs().unwrap().eq(20..30));
    assert_eq!(taken.long.list(List::GrantedUsers).unwrap().last(), taken.long.text(Text::GrantedParty));
}
