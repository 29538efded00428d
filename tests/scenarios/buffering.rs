//! Unconfirmed answers: the first words are kept for handsets that answer by themselves (10.1.1.4.2).

use talkgate_tests::sim::*;

/// The chief has been answered and has the floor. The engine has not answered yet.
fn slow_engine(mode: Answer) -> (Net, [Phone; 3]) {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net.publish_settings(engine, mode).assert_ok();
    net[engine].on_invite = OnInvite::Stall;
    net[ladder].on_invite = OnInvite::Stall;
    net[chief].offer.add("mc_implicit_request");
    assert_eq!(net.call(chief).assert_ok().header("P-Answer-State"), Some("Unconfirmed"));
    (net, [chief, engine, ladder])
}

#[test]
fn slow_answerers_hear_the_first_words_once_and_in_order() {
    let (mut net, [chief, engine, ladder]) = slow_engine(Answer::Automatic);
    for phone in [engine, ladder] {
        net.talk(chief, 40);
        net.answer(phone);
    }
    net.talk(chief, 40);
    net.advance_secs(3);
    for phone in [engine, ladder] {
        assert_eq!(net.heard(phone, chief), Vec::from_iter(0..120));
    }
    net.assert_nothing_left();
}

#[test]
fn a_burst_that_ended_before_the_answer_is_still_heard() {
    let (mut net, [chief, engine, _]) = slow_engine(Answer::Automatic);
    net.talk(chief, 25);
    net.release(chief);
    net.answer(engine);
    net.advance_secs(2);
    assert_eq!(net.heard(engine, chief), Vec::from_iter(0..25));
}

#[test]
fn a_caller_who_was_answered_unconfirmed_gets_the_floor_by_a_press() {
    let (mut net, [chief, engine, _]) = slow_engine(Answer::Automatic);
    net.release(chief);
    net.press(chief);
    assert_eq!(net.floor_of(chief), Floor::Granted);
    net.talk(chief, 2);
    net.answer(engine);
    net.advance_secs(1);
    assert_eq!(net.heard(engine, chief), [0, 1]);
}

#[test]
fn a_manual_or_very_late_answerer_joins_live() {
    for (mode, frames) in [(Answer::Manual, 40), (Answer::Automatic, 300)] {
        let (mut net, [chief, engine, _]) = slow_engine(mode);
        net.talk(chief, frames);
        net.answer(engine);
        net.talk(chief, 1);
        assert_eq!(net.heard(engine, chief), [frames]);
    }
}
