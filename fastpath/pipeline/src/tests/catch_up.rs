use std::time::Duration;

use contract::Stream::Rtp;
use contract::{CallId, CatchUpSpeed, Command, LegId};

use super::scene::*;
use crate::{Occupancy, Outcome, Tally};

const LONG_ENOUGH: Duration = Duration::from_secs(30);

/// Leg 0 has spoken `packets` into the buffer with nobody listening.
fn buffered(packets: u16) -> Scene {
    let mut scene = Scene::call(&[ALIGNED]);
    scene.apply(Command::Buffer { call: CALL, on: true });
    scene.gate(0, true);
    scene.talk(0, 0..packets);
    scene
}

fn all(sequences: std::ops::Range<u16>) -> Vec<u16> {
    sequences.collect()
}

#[test]
fn a_late_leg_hears_everything_at_twice_real_time_and_then_live() {
    let mut scene = buffered(50);
    assert_eq!(scene.path.counters().outcome(Outcome::VoiceBuffered), 50);
    let answered = scene.now;
    scene.join(1, ALIGNED, true);
    scene.join(2, ALIGNED, false);
    scene.talk(0, 50..150);
    for (sequence, (time, packet)) in (0..).zip(scene.sent_to(handset(1, Rtp))) {
        let (played, live) = (answered + FRAME_TIME / 2 * sequence, answered + FRAME_TIME * sequence - FRAME_TIME * 50);
        assert_eq!(
            (packet, time),
            (speech(sequence as u16), if sequence < 99 { played } else { live }),
            "packet {sequence}"
        );
    }
    assert_eq!((scene.sequences(2), scene.path.next_deadline()), (all(50..150), None));
    assert_eq!(scene.path.counters().tally(Tally::Sent), 250);
}

#[test]
fn the_speed_of_catching_up_can_be_lowered_to_that_of_speech() {
    for (percent, spacing_ms) in [(100, 20), (125, 16), (400, 5)] {
        let (mut scene, speed) = (buffered(50), CatchUpSpeed::from_percent(percent).unwrap());
        scene.apply(Command::SetCatchUpSpeed { call: CALL, speed });
        let answered = scene.now;
        scene.join(1, ALIGNED, true);
        scene.wait(LONG_ENOUGH);
        let times = scene.sent_to(handset(1, Rtp)).into_iter().map(|(time, _)| (time - answered).as_millis());
        assert_eq!(times.collect::<Vec<_>>(), (0..50).map(|index| index * spacing_ms).collect::<Vec<_>>());
    }
}

#[test]
fn catching_up_outlasts_the_buffer_the_burst_and_the_talker() {
    let mut scene = buffered(100);
    scene.join(1, EFFICIENT, true);
    scene.join(2, ALIGNED, false);
    scene.apply(Command::Buffer { call: CALL, on: false });
    scene.talk(0, 100..110);
    scene.close(0);
    scene.gate(2, true);
    scene.talk(2, 110..120);
    assert_eq!(scene.path.occupancy().buffers, 1);
    scene.wait(LONG_ENOUGH);
    assert_eq!((scene.sequences(1), scene.path.occupancy().buffers), (all(0..120), 0));
}

#[test]
fn a_leg_that_answers_after_the_only_other_has_gone_still_hears_it() {
    for leave in [Command::Detach { leg: LegId(0) }, Command::CloseLeg { leg: LegId(0) }] {
        let mut scene = buffered(60);
        scene.apply(leave);
        scene.wait(Duration::from_secs(1));
        scene.join(1, EFFICIENT, true);
        scene.apply(Command::Buffer { call: CALL, on: false });
        scene.wait(LONG_ENOUGH);
        assert_eq!((scene.sequences(1), scene.path.occupancy().buffers), (all(0..60), 0));
    }
}

#[test]
fn a_finished_burst_is_kept_until_the_next_one_starts() {
    let mut scene = buffered(10);
    scene.gate(0, false);
    scene.gate(0, true);
    scene.join(1, ALIGNED, true);
    scene.talk(0, 10..15);
    scene.join(2, ALIGNED, true);
    scene.wait(LONG_ENOUGH);
    assert_eq!((scene.sequences(1), scene.sequences(2)), (all(0..15), all(10..15)));
}

#[test]
fn a_leg_that_talks_while_catching_up_does_not_hear_itself_but_the_next_user_of_its_id_does() {
    let mut scene = buffered(50);
    scene.join(1, ALIGNED, true);
    scene.gate(1, true);
    scene.talk(1, 50..55);
    scene.wait(LONG_ENOUGH);
    assert_eq!(scene.sequences(1), all(0..50));
    scene.close(1);
    scene.join(1, ALIGNED, true);
    scene.wait(LONG_ENOUGH);
    assert_eq!(scene.sequences(1), all(0..55));
}

#[test]
fn a_long_burst_keeps_its_last_fifteen_seconds_without_a_gap() {
    let mut scene = buffered(1000);
    assert_eq!(scene.path.counters().tally(Tally::BufferOverflow), 250);
    scene.join(1, ALIGNED, true);
    scene.wait(Duration::ZERO);
    scene.talk(0, 1000..2000);
    assert_eq!(scene.sequences(1), all(250..2000));
}

#[test]
fn a_shortage_of_buffers_costs_only_the_catch_up() {
    let mut scene = Scene::call(&[ALIGNED]);
    (100..164).for_each(|call| scene.apply(Command::Buffer { call: CallId(call), on: true }));
    scene.apply(Command::Buffer { call: CALL, on: true });
    scene.gate(0, true);
    scene.talk(0, 0..5);
    scene.join(1, ALIGNED, true);
    scene.talk(0, 5..10);
    assert_eq!((scene.sequences(1), scene.path.counters().tally(Tally::BufferShortage)), (all(5..10), 1));
}

#[test]
fn a_call_that_ends_while_catching_up_leaves_nothing_for_the_next() {
    let mut scene = buffered(50);
    scene.join(1, ALIGNED, true);
    (0..2).for_each(|leg| scene.close(leg));
    scene.apply(Command::Buffer { call: CALL, on: false });
    assert_eq!((scene.path.occupancy(), scene.path.next_deadline()), (Occupancy::default(), None));
    scene.apply(Command::Buffer { call: CALL, on: true });
    scene.join(1, ALIGNED, true);
    scene.wait(LONG_ENOUGH);
    assert_eq!(scene.sequences(1), []);
}
