//! The timers and counters of TS 24.380 11.1.3 and 11.2.3, and voice without permission.

use std::time::Duration;

use floor::{Config, Entry, Joining, Mode, Output, RevokeCause, Timers};

use crate::scene::{Told::*, *};

const NO_PERMISSION: Told = Revoke(RevokeCause::NoPermission);
const TOO_LONG: Told = Revoke(RevokeCause::BurstTooLong);

#[test]
fn a_talker_who_drives_out_of_coverage_loses_the_floor_to_the_next_in_the_queue() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(LADDER, 0);
    scene.talk(&[ENGINE], 5000);
    scene.voice(ENGINE);
    scene.wait(3999);
    assert_eq!(scene.open_gates(), [ENGINE]);
    scene.wait(1);
    assert_eq!((scene.told(LADDER), scene.told(ENGINE)), (vec![Position(1), Granted], vec![Taken(LADDER)]));
}

#[test]
fn a_long_burst_is_revoked_thirty_seconds_after_its_first_voice() {
    let mut scene = Scene::taken(Mode::Single);
    scene.wait(2000);
    scene.talk(&[ENGINE], 29_900);
    assert_eq!(scene.told(ENGINE), []);
    scene.talk(&[ENGINE], 100);
    assert_eq!(scene.told(ENGINE), [TOO_LONG]);
    scene.talk(&[ENGINE], 3000);
    assert_eq!((scene.told(ENGINE), scene.open_gates()), (vec![TOO_LONG, TOO_LONG, Idle], vec![]));
}

#[test]
fn a_revoked_talker_who_falls_silent_does_not_use_up_a_long_grace() {
    let timers = Timers { t3_stop_talking_grace: Duration::from_secs(20), ..Timers::default() };
    let mut scene = Scene::with(Config { timers, ..config(Mode::Single) });
    scene.press(ENGINE, 0);
    scene.press(CHIEF, PREEMPTIVE);
    scene.voice(ENGINE);
    scene.wait(4000);
    assert_eq!(scene.open_gates(), [CHIEF]);
}

#[test]
fn a_grant_from_the_queue_is_repeated_until_voice_comes_or_c20_is_reached() {
    for (voice_after, grants) in [(1500, 2), (3900, 3)] {
        let mut scene = Scene::taken(Mode::Single);
        scene.press(LADDER, 0);
        scene.forget();
        scene.release(ENGINE);
        scene.wait(voice_after);
        scene.talk(&[LADDER], 5000);
        assert_eq!(scene.told(LADDER), vec![Granted; grants]);
    }
}

#[test]
fn floor_idle_is_repeated_up_to_c7_and_then_the_call_is_inactive() {
    let mut scene = Scene::taken(Mode::Single);
    scene.release(ENGINE);
    scene.wait(29_999);
    let sequence: Vec<_> = scene.messages(CHIEF).iter().map(|idle| idle.sequence.unwrap()).collect();
    assert_eq!(sequence, (sequence[0]..).take(10).collect::<Vec<_>>());
    scene.forget();
    scene.wait(1);
    assert_eq!(scene.log, [Output::Inactive]);
    scene.wait(30_000);
    assert_eq!(scene.log, [Output::Inactive, Output::Inactive]);
}

#[test]
fn a_call_in_which_nobody_talks_becomes_inactive_and_a_talker_holds_that_off() {
    let mut scene = Scene::empty(Config::default());
    scene.join(CHIEF, crew(CHIEF), Joining { entry: Entry::Originator, ..Joining::INVITED });
    scene.wait(20_000);
    scene.join(ENGINE, crew(ENGINE), Joining::INVITED);
    scene.wait(10_000);
    assert_eq!(scene.log.last(), Some(&Output::Inactive));

    scene.wait(29_000);
    scene.forget();
    scene.press(CHIEF, 0);
    scene.talk(&[CHIEF], 20_000);
    assert!(!scene.log.contains(&Output::Inactive));
}

#[test]
fn voice_without_permission_is_revoked_until_its_sender_releases() {
    let mut scene = Scene::taken(Mode::Single);
    scene.talk(&[ENGINE, LADDER], 1500);
    scene.release(LADDER);
    scene.talk(&[ENGINE], 5000);
    assert_eq!(scene.told(LADDER), [NO_PERMISSION, NO_PERMISSION, Taken(ENGINE)]);
}

#[test]
fn voice_in_flight_at_a_release_is_no_offence_but_later_voice_is() {
    let mut scene = Scene::taken(Mode::Single);
    scene.release(ENGINE);
    scene.talk(&[ENGINE], 500);
    assert_eq!(scene.told(ENGINE), [Idle]);
    scene.voice(ENGINE);
    assert_eq!(scene.told(ENGINE), [NO_PERMISSION]);
    scene.press(ENGINE, 0);
    scene.talk(&[ENGINE], 3000);
    assert_eq!(scene.told(ENGINE), [Granted]);
}

#[test]
fn a_stuck_transmitter_is_dropped_but_a_stray_packet_is_forgiven() {
    let mut scene = Scene::taken(Mode::Single);
    scene.voice(MEDIC);
    scene.talk(&[ENGINE, LADDER], 10_000);
    assert_eq!(scene.told(LADDER), [NO_PERMISSION; 10]);
    assert_eq!(scene.told(MEDIC), [NO_PERMISSION, NO_PERMISSION, Taken(ENGINE)]);
    scene.log.retain(|output| matches!(output, Output::Drop { .. }));
    assert_eq!(scene.log, [Output::Drop { participant: LADDER }]);
}

#[test]
fn every_timer_and_counter_is_settable() {
    let millis = Duration::from_millis;
    let timers = Timers {
        t1_end_of_media: millis(900),
        t2_stop_talking: millis(2000),
        t3_stop_talking_grace: millis(500),
        t4_inactivity: millis(1000),
        t7_floor_idle: millis(100),
        t8_floor_revoke: millis(300),
        t20_floor_granted: millis(100),
        c7_floor_idle: 2,
        c20_floor_granted: 5,
        ..Timers::default()
    };
    let mut scene = Scene::with(Config { timers, ..Config::default() });
    scene.press(ENGINE, 0);
    scene.press(LADDER, 0);
    scene.forget();
    scene.talk(&[ENGINE], 2500);
    scene.wait(900 + 1000);
    assert_eq!(scene.told(ENGINE), [TOO_LONG, TOO_LONG, Taken(LADDER), Idle, Idle]);
    assert_eq!(scene.told(LADDER), [Granted, Granted, Granted, Granted, Granted, Idle, Idle]);
    assert_eq!(scene.log.last(), Some(&Output::Inactive));
}

#[test]
fn extreme_timers_neither_spin_nor_overflow() {
    let timers = Timers { t4_inactivity: Duration::ZERO, t2_stop_talking: Duration::MAX, ..Timers::default() };
    let mut scene = Scene::with(Config { timers, ..Config::default() });
    scene.wait(100);
    scene.press(ENGINE, 0);
    scene.voice(ENGINE);
    assert_eq!(scene.only_message(ENGINE).duration, Some(u16::MAX));
}
