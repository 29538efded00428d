//! Loss and jitter.

use std::time::Duration;

use contract::{Command, LegId, Stream};

use super::scene::*;

fn talking() -> Scene {
    let mut scene = Scene::call(&[ALIGNED, ALIGNED]);
    scene.gate(0, true);
    scene
}

fn say(scene: &mut Scene, sequence: u16, timestamp: u32) {
    let mut packet = speech(sequence);
    packet[4..8].copy_from_slice(&timestamp.to_be_bytes());
    scene.send(0, Stream::Rtp, &packet);
}

fn counts(scene: &Scene) -> (u32, i32) {
    scene.path.receptions().iter().map(|it| (it.packets, it.lost)).next().unwrap()
}

#[test]
fn loss_counts_gaps_across_a_wrap_and_forgives_late_packets() {
    let mut scene = talking();
    [65_533, 65_535, 2, 1, 3].into_iter().for_each(|sequence| say(&mut scene, sequence, 0));
    assert_eq!(counts(&scene), (5, 2));
    (0..3).for_each(|_| say(&mut scene, 3, 0));
    assert_eq!(counts(&scene), (8, -1));
}

#[test]
fn a_new_burst_or_a_jump_loses_nothing_and_a_new_call_starts_afresh() {
    let mut scene = talking();
    say(&mut scene, 1, 0);
    scene.gate(0, false);
    say(&mut scene, 2, 320);
    scene.gate(0, true);
    say(&mut scene, 50, 999_999);
    say(&mut scene, 30_000, 5);
    assert_eq!((counts(&scene), scene.path.receptions()[0].jitter), ((3, 0), Duration::ZERO));
    scene.apply(Command::Detach { leg: LegId(0) });
    assert_eq!(scene.path.receptions(), []);
}

#[test]
fn jitter_follows_the_formula_of_rfc_3550() {
    let (mut scene, mut random) = (talking(), fastrand::Rng::with_seed(1));
    let (start, mut wanted, mut last) = (scene.now, 0.0, None);
    for sequence in 0..300 {
        let delay = Duration::from_micros(random.u64(..15_000));
        scene.now = start + FRAME_TIME * sequence + delay;
        say(&mut scene, sequence as u16, (sequence * 320).wrapping_sub(9000));
        if let Some(last) = last.replace(delay) {
            wanted += (delay.abs_diff(last).as_secs_f64() - wanted) / 16.0;
        }
    }
    let measured = scene.path.receptions()[0].jitter.as_secs_f64();
    assert!(wanted > 0.002 && (measured - wanted).abs() < 0.0001, "{measured} for {wanted}");
}
