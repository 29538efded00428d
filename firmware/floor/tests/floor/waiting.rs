//! What becomes of a waiting request when the floor changes around it.

use floor::{Mode, ParticipantId, RevokeCause, Urgency};

use crate::scene::{Told::*, *};

const PREEMPTED: Told = Revoke(RevokeCause::Preempted);
const TWO_TALKERS: Mode = Mode::MultiTalker { max_talkers: 2 };

fn set_precedence(scene: &mut Scene, id: ParticipantId, precedence: Urgency) {
    scene.act(|server, now| server.set_precedence(now, id, precedence));
}

/// `MEDIC` talks and `LADDER` waits, both in an emergency.
fn two_emergencies() -> Scene {
    let mut scene = Scene::idle();
    for id in [MEDIC, LADDER] {
        set_precedence(&mut scene, id, Urgency::Emergency);
        scene.press(id, 0);
    }
    scene.forget();
    scene
}

#[test]
fn a_waiting_emergency_preempts_a_talker_whose_own_is_over() {
    let endings: [fn(&mut Scene); 2] = [
        |scene| set_precedence(scene, MEDIC, Urgency::Normal),
        |scene| scene.change(MEDIC, |medic| medic.precedence = Urgency::Normal),
    ];
    for end in endings {
        let mut scene = two_emergencies();
        end(&mut scene);
        scene.talk(&[MEDIC], 3000);
        assert_eq!(scene.open_gates(), [LADDER]);
    }
}

#[test]
fn emergencies_that_end_together_cut_nobody_off() {
    let mut scene = two_emergencies();
    for id in [MEDIC, LADDER] {
        set_precedence(&mut scene, id, Urgency::Normal);
    }
    scene.talk(&[MEDIC], 3000);
    assert_eq!((scene.told(MEDIC), scene.queue()), (vec![], vec![LADDER]));
}

#[test]
fn of_two_upgrades_in_one_grace_period_the_first_has_its_turn() {
    let mut scene = Scene::taken(Mode::Single);
    scene.upgrade(MEDIC, Urgency::Emergency);
    scene.upgrade(LADDER, Urgency::Emergency);
    scene.release(ENGINE);
    scene.talk(&[MEDIC], 5000);
    assert_eq!((scene.told(MEDIC), scene.queue()), (vec![Position(1), Granted], vec![LADDER]));
}

#[test]
fn a_talker_who_upgrades_has_the_negotiated_priority() {
    let mut scene = Scene::taken(Mode::Single);
    scene.upgrade(ENGINE, Urgency::Emergency);
    set_precedence(&mut scene, LADDER, Urgency::Emergency);
    scene.press(LADDER, 6);
    assert_eq!(scene.only_message(ENGINE).priority, Some(u8::MAX));
}

#[test]
fn an_overtaken_request_preempts_the_next_talker() {
    let mut scene = Scene::taken(TWO_TALKERS);
    scene.press(LADDER, 6);
    scene.press(MEDIC, PREEMPTIVE);
    scene.press(CHIEF, PREEMPTIVE + 1);
    scene.talk(&[ENGINE, LADDER], 3000);
    assert_eq!(scene.open_gates(), [CHIEF, MEDIC]);
}

#[test]
fn an_upgrade_preempts_the_first_talker_once_a_higher_override_ends() {
    let mut scene = Scene::taken(Mode::DualFloor);
    set_precedence(&mut scene, CHIEF, Urgency::Emergency);
    scene.press(CHIEF, 0);
    scene.upgrade(MEDIC, Urgency::ImminentPeril);
    scene.release(CHIEF);
    assert_eq!(scene.told(ENGINE).last(), Some(&PREEMPTED));
}

/// After Floor Idle a client is no longer queued (6.2.4.9.8), and discards the grant.
#[test]
fn a_queued_client_gets_no_idle_when_a_dual_floor_ends() {
    for (stops, goes_on) in [(CHIEF, ENGINE), (ENGINE, CHIEF)] {
        let mut scene = Scene::taken(Mode::DualFloor);
        scene.press(CHIEF, PREEMPTIVE);
        scene.press(LADDER, 0);
        scene.release(stops);
        scene.release(goes_on);
        assert_eq!(scene.told(LADDER), [Taken(CHIEF), Position(1), Taken(goes_on), Granted]);
    }
}

/// Floor Taken ends a pending request that has no pre-emptive priority of its own (6.2.4.4.11).
#[test]
fn a_client_that_cannot_queue_gets_no_taken_while_it_preempts() {
    let mut scene = Scene::taken(TWO_TALKERS);
    scene.press(LADDER, 6);
    scene.change(MEDIC, |medic| medic.queueing = false);
    for id in [CHIEF, MEDIC] {
        set_precedence(&mut scene, id, Urgency::Emergency);
        scene.press(id, 0);
    }
    scene.forget();
    scene.release(ENGINE);
    scene.release(LADDER);
    assert_eq!(scene.told(MEDIC), [Stopped(ENGINE), Stopped(LADDER), Granted]);
}

#[test]
fn listeners_learn_who_goes_on_when_the_queue_refills_a_dual_floor() {
    let mut scene = Scene::taken(Mode::DualFloor);
    scene.press(CHIEF, PREEMPTIVE);
    scene.press(LADDER, PREEMPTIVE + 1);
    scene.forget();
    scene.release(ENGINE);
    assert_eq!(scene.told(MEDIC), [Idle, Taken(CHIEF), Taken(LADDER)]);
}
