//! Cutting in: by priority, by emergency, and in an audio cut-in group.

use floor::{Answer, DenyCause, Mode, RevokeCause, Urgency};
use wire::floor::{Indicator, Message};

use crate::scene::{Told::*, *};

const PREEMPTED: Told = Revoke(RevokeCause::Preempted);

#[test]
fn the_commander_cuts_in_once_the_talker_lets_go() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(LADDER, 100);
    scene.press(CHIEF, PREEMPTIVE);
    assert_eq!((scene.open_gates(), scene.queue()), (vec![ENGINE], vec![CHIEF, LADDER]));
    scene.release(ENGINE);
    assert_eq!(scene.told(ENGINE), [PREEMPTED, Taken(CHIEF)]);
    assert_eq!(scene.told(CHIEF), [Position(1), Granted]);
}

#[test]
fn a_talker_who_ignores_the_revoke_is_cut_off_after_the_grace() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(CHIEF, PREEMPTIVE);
    scene.press(ENGINE, 5);
    scene.talk(&[ENGINE], 2900);
    assert_eq!(scene.open_gates(), [ENGINE]);
    scene.wait(100);
    assert_eq!(scene.open_gates(), [CHIEF]);
    assert_eq!(scene.told(ENGINE), [PREEMPTED, PREEMPTED, PREEMPTED, Taken(CHIEF)]);
}

#[test]
fn only_a_strictly_higher_request_at_the_threshold_preempts() {
    for (talker, asked, preempts) in [(5, 199, false), (5, 200, true), (200, 200, false), (200, 201, true)] {
        let mut scene = Scene::idle();
        scene.press(ENGINE, talker);
        scene.press(CHIEF, asked);
        assert_eq!(scene.told(ENGINE).contains(&PREEMPTED), preempts, "{asked} against {talker}");
        assert_eq!(scene.queue(), [CHIEF]);
    }
}

#[test]
fn a_handset_cannot_claim_priority_or_an_emergency() {
    for max_priority in [Some(5), None] {
        let mut scene = Scene::taken(Mode::Single);
        scene.change(LADDER, |ladder| ladder.max_priority = max_priority);
        let indicator = Some(Indicator::EMERGENCY | Indicator::IMMINENT_PERIL);
        scene.send(LADDER, &Message { indicator, ..request(255) });
        assert_eq!(scene.told(ENGINE), []);
        assert_eq!(scene.only_message(LADDER).queue_info.unwrap().priority, max_priority.unwrap_or(0));
    }
}

#[test]
fn a_client_that_cannot_queue_still_preempts_and_is_denied_if_overtaken() {
    let mut scene = Scene::taken(Mode::Single);
    scene.change(LADDER, |ladder| ladder.queueing = false);
    scene.press(LADDER, PREEMPTIVE);
    scene.press(LADDER, PREEMPTIVE);
    assert_eq!((scene.told(ENGINE), scene.told(LADDER)), (vec![PREEMPTED], vec![]));
    scene.press(CHIEF, PREEMPTIVE + 1);
    scene.press(LADDER, PREEMPTIVE);
    assert_eq!(scene.told(LADDER), [Deny(DenyCause::AnotherHasPermission); 2]);
    assert_eq!(scene.queue(), [CHIEF]);
}

#[test]
fn an_emergency_upgrade_preempts_the_highest_priority() {
    let mut scene = Scene::idle();
    scene.change(MEDIC, |medic| medic.max_priority = None);
    scene.press(CHIEF, 255);
    scene.press(LADDER, 255);
    scene.forget();
    let answer = scene.upgrade(MEDIC, Urgency::Emergency);
    assert!(answer.implicit_request && !answer.granted);
    assert_eq!(scene.only_message(CHIEF).indicator, Some(Indicator::EMERGENCY | Indicator::QUEUEING));
    scene.release(CHIEF);
    scene.press(CHIEF, 255);
    assert_eq!(scene.told(MEDIC), [Position(1), Granted]);
}

#[test]
fn an_upgrade_on_an_idle_floor_is_granted() {
    let mut scene = Scene::idle();
    scene.upgrade(MEDIC, Urgency::ImminentPeril);
    assert!(scene.only_message(CHIEF).indicator.unwrap().contains(Indicator::IMMINENT_PERIL));
    assert_eq!(scene.told(MEDIC), [Granted]);
}

#[test]
fn an_upgrade_preempts_an_equal_precedence_but_not_a_higher_one() {
    for (second, preempts) in [(Urgency::ImminentPeril, false), (Urgency::Emergency, true)] {
        let mut scene = Scene::idle();
        scene.upgrade(MEDIC, Urgency::Emergency);
        scene.upgrade(LADDER, second);
        assert_eq!(scene.told(MEDIC).contains(&PREEMPTED), preempts);
    }
}

#[test]
fn a_talker_who_upgrades_while_being_preempted_keeps_the_floor() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(CHIEF, 255);
    scene.upgrade(ENGINE, Urgency::Emergency);
    scene.talk(&[ENGINE], 10_000);
    assert_eq!((scene.told(ENGINE), scene.queue()), (vec![PREEMPTED, Granted], vec![CHIEF]));
}

#[test]
fn precedence_lasts_until_signalling_takes_it_away() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(MEDIC, 0);
    scene.act(|server, now| server.set_precedence(now, MEDIC, Urgency::Emergency));
    scene.release(ENGINE);
    assert_eq!(scene.told(ENGINE), [PREEMPTED, Taken(MEDIC)]);

    scene.act(|server, now| server.set_precedence(now, MEDIC, Urgency::Normal));
    scene.press(CHIEF, PREEMPTIVE);
    assert_eq!(scene.told(MEDIC).last(), Some(&PREEMPTED));
}

#[test]
fn a_reinvite_without_precedence_asks_for_nothing() {
    let mut scene = Scene::idle();
    assert_eq!(scene.upgrade(MEDIC, Urgency::Normal), Answer::default());
    assert_eq!(scene.log, []);
}

#[test]
fn in_an_audio_cut_in_group_every_request_takes_the_floor_at_once() {
    let mut scene = Scene::taken(Mode::AudioCutIn);
    scene.press(LADDER, 0);
    assert_eq!((scene.open_gates(), scene.queue()), (vec![LADDER], vec![]));
    assert_eq!((scene.told(ENGINE), scene.told(LADDER)), (vec![PREEMPTED, Taken(LADDER)], vec![Granted]));
}
