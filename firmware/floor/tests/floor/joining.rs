//! Joining, implicit requests and leaving.

use floor::{Answer, Entry, Joining, Mode, Participant, ParticipantId, RevokeCause, Urgency};

use crate::scene::{Told::*, *};

const NEWCOMER: ParticipantId = ParticipantId(7);

fn asking(entry: Entry) -> Joining {
    Joining { entry, implicit_request: true, granted_offered: true }
}

#[test]
fn the_originator_is_granted_before_anyone_answers() {
    for granted_offered in [true, false] {
        let mut scene = Scene::empty(config(Mode::Single));
        let chief = Participant { audio_ssrc: Some(7), ..crew(CHIEF) };
        let answer = scene.join(CHIEF, chief, Joining { granted_offered, ..asking(Entry::Originator) });
        assert_eq!(answer, Answer { implicit_request: true, granted: granted_offered, audio_ssrc: Some(7) });
        assert_eq!(scene.told(CHIEF), [Granted]);

        scene.join(ENGINE, crew(ENGINE), Joining::INVITED);
        assert_eq!(scene.told(ENGINE), [Taken(CHIEF)]);
    }
}

#[test]
fn mc_granted_alone_asks_for_nothing() {
    let mut scene = Scene::empty(config(Mode::Single));
    let answer = scene.join(CHIEF, crew(CHIEF), Joining { implicit_request: false, ..asking(Entry::Originator) });
    assert_eq!((answer, scene.told(CHIEF)), (Answer::default(), vec![Idle]));
}

#[test]
fn a_late_caller_gets_an_idle_floor() {
    let mut scene = Scene::idle();
    assert!(scene.join(NEWCOMER, crew(NEWCOMER), asking(Entry::Late)).granted);
    assert_eq!(scene.told(CHIEF), [Taken(NEWCOMER)]);
}

#[test]
fn a_late_caller_queues_and_does_not_preempt() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(LADDER, 5);
    let answer = scene.join(NEWCOMER, crew(NEWCOMER), asking(Entry::Late));
    assert!(answer.implicit_request && !answer.granted);
    let info = scene.only_message(NEWCOMER).queue_info.unwrap();
    assert_eq!((info.position, info.priority), (1, PREEMPTIVE - 1));
    assert_eq!((scene.told(ENGINE), scene.told(LADDER)), (vec![], vec![Position(1), Position(2)]));
}

#[test]
fn a_late_caller_that_cannot_queue_is_told_who_talks() {
    for (mode, queueing) in [(Mode::Single, false), (Mode::AudioCutIn, true)] {
        let mut scene = Scene::taken(mode);
        let answer = scene.join(NEWCOMER, Participant { queueing, ..crew(NEWCOMER) }, asking(Entry::Late));
        assert_eq!((answer, scene.told(NEWCOMER)), (Answer::default(), vec![Taken(ENGINE)]));
    }
}

#[test]
fn joining_a_chat_does_not_open_the_microphone() {
    let mut scene = Scene::idle();
    assert_eq!(scene.join(NEWCOMER, crew(NEWCOMER), asking(Entry::ChatOrRejoin)), Answer::default());
    assert_eq!((scene.told(NEWCOMER), scene.open_gates()), (vec![Idle], vec![]));
}

#[test]
fn joining_in_an_emergency_preempts() {
    let mut scene = Scene::taken(Mode::Single);
    let mayday = Participant { precedence: Urgency::Emergency, ..Participant::new(user(NEWCOMER)) };
    assert!(scene.join(NEWCOMER, mayday, asking(Entry::ChatOrRejoin)).implicit_request);
    scene.release(ENGINE);
    assert_eq!(scene.told(ENGINE), [Revoke(RevokeCause::Preempted), Taken(NEWCOMER)]);
}

#[test]
fn a_colliding_audio_ssrc_is_replaced() {
    let mut scene = Scene::idle();
    scene.change(CHIEF, |chief| chief.audio_ssrc = Some(7));
    let answer = scene.join(NEWCOMER, Participant { audio_ssrc: Some(7), ..crew(NEWCOMER) }, asking(Entry::Late));
    assert!(answer.audio_ssrc.is_some_and(|ssrc| ssrc != 7));
    assert_eq!(scene.only_message(NEWCOMER).audio_ssrc, answer.audio_ssrc);
}

#[test]
fn the_state_is_sent_again_when_the_ack_arrives() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(LADDER, 0);
    scene.forget();
    for (id, state) in [(ENGINE, Granted), (LADDER, Position(1)), (MEDIC, Taken(ENGINE))] {
        scene.act(|server, now| server.resend_state(now, id));
        assert_eq!(scene.told(id), [state]);
    }
}

#[test]
fn a_talker_who_leaves_hands_the_floor_on_and_hears_no_more() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(LADDER, 0);
    scene.press(MEDIC, 0);
    scene.forget();
    scene.leave(LADDER);
    scene.leave(ENGINE);
    assert_eq!(scene.told(MEDIC), [Position(1), Granted]);
    scene.wait(60_000);
    assert_eq!((scene.told(ENGINE), scene.told(LADDER)), (vec![], vec![]));
}

#[test]
fn two_thousand_participants_each_get_one_message_for_a_grant() {
    let mut scene = Scene::empty(config(Mode::Single));
    let ids = || (0..2000).map(ParticipantId);
    ids().for_each(|id| _ = scene.join(id, crew(id), Joining::INVITED));
    scene.forget();
    scene.press(CHIEF, 0);
    assert!(ids().skip(1).all(|id| scene.told(id) == [Taken(CHIEF)]));
}
