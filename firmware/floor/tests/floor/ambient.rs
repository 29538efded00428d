//! Ambient listening calls (TS 24.380 4.1.1.2, 6.3.4.2.2, 6.3.4.4.2 and 6.3.5.2.2).

use floor::{Ambient, Answer, Config, DenyCause, Entry, Joining, Mode, Output, RevokeCause, Urgency};
use wire::floor::{Kind, Location, Message};

use crate::scene::*;

const LISTENER: Joining = Joining { entry: Entry::Originator, implicit_request: true, granted_offered: true };
const LISTENED_TO: Joining = Joining { entry: Entry::ListenedTo, ..Joining::INVITED };

fn call(ambient: Ambient) -> Scene {
    Scene::empty(Config { ambient: Some(ambient), ..config(Mode::Single) })
}

/// `CHIEF` listens to `ENGINE`, whose voice has started.
fn listening() -> Scene {
    let mut scene = call(Ambient::RemoteInit);
    scene.join(CHIEF, crew(CHIEF), LISTENER);
    scene.join(ENGINE, crew(ENGINE), LISTENED_TO);
    scene.voice(ENGINE);
    scene.forget();
    scene
}

#[test]
fn remote_init_grants_the_invited_side_and_asks_for_an_ack() {
    let mut scene = call(Ambient::RemoteInit);
    assert_eq!(scene.join(CHIEF, crew(CHIEF), LISTENER), Answer::default());
    scene.act(|server, now| server.resend_state(now, CHIEF));
    assert_eq!((scene.log.len(), scene.server.next_deadline()), (0, None));
    scene.press(CHIEF, PREEMPTIVE);
    assert_eq!(scene.told(CHIEF), [Told::Deny(DenyCause::ReceiveOnly)]);

    assert_eq!(scene.join(ENGINE, crew(ENGINE), LISTENED_TO), Answer::default());
    let (granted, taken) = (scene.only_message(ENGINE), scene.only_message(CHIEF));
    assert_eq!((granted.kind, granted.ack_required), (Kind::Granted, true));
    assert_eq!((taken.kind, taken.may_request), (Kind::Taken, Some(false)));
    assert_eq!(scene.open_gates(), [ENGINE]);
}

#[test]
fn local_init_grants_by_message_and_never_in_the_answer() {
    let mut scene = call(Ambient::LocalInit);
    let answer = scene.join(ENGINE, crew(ENGINE), Joining { entry: Entry::ListenedTo, ..LISTENER });
    let granted = scene.only_message(ENGINE);
    assert_eq!((granted.kind, granted.ack_required), (Kind::Granted, false));
    assert_eq!(answer, Answer { implicit_request: true, granted: false, audio_ssrc: granted.audio_ssrc });

    scene.join(CHIEF, crew(CHIEF), Joining::INVITED);
    assert_eq!(scene.told(CHIEF), [Told::Taken(ENGINE)]);
}

#[test]
fn the_grant_is_repeated_while_no_voice_comes_and_then_stands() {
    let mut scene = call(Ambient::RemoteInit);
    scene.join(ENGINE, crew(ENGINE), LISTENED_TO);
    scene.wait(60_000);
    assert_eq!(scene.told(ENGINE), [Told::Granted; 3]);
    assert_eq!((scene.open_gates(), scene.server.next_deadline()), (vec![ENGINE], None));
}

#[test]
fn no_timer_and_no_release_ends_the_turn() {
    let mut scene = listening();
    scene.talk(&[ENGINE], 100_000);
    scene.wait(100_000);
    scene.release(ENGINE);
    assert_eq!((scene.log.len(), scene.open_gates()), (0, vec![ENGINE]));

    scene.press(ENGINE, 0);
    assert_eq!(scene.only_message(ENGINE).duration, Some(30));
    scene.upgrade(ENGINE, Urgency::Emergency);
    scene.wait(100_000);
    assert_eq!(scene.open_gates(), [ENGINE]);
}

#[test]
fn nothing_gives_the_listener_the_floor() {
    let mut scene = listening();
    scene.press(CHIEF, PREEMPTIVE);
    scene.upgrade(CHIEF, Urgency::Emergency);
    scene.voice(CHIEF);
    let denied = Told::Deny(DenyCause::ReceiveOnly);
    assert_eq!(scene.told(CHIEF), [denied, denied, Told::Revoke(RevokeCause::NoPermission)]);
    scene.join(CHIEF, crew(CHIEF), LISTENED_TO);
    assert_eq!((scene.told(ENGINE), scene.open_gates(), scene.queue()), (vec![], vec![ENGINE], vec![]));

    scene.leave(ENGINE);
    scene.forget();
    scene.press(CHIEF, PREEMPTIVE);
    assert_eq!(scene.told(CHIEF), [denied]);
    scene.wait(30_000);
    assert!(scene.log.contains(&Output::Inactive));
}

#[test]
fn the_location_in_the_ack_reaches_the_listener_once() {
    let mut scene = listening();
    let location = Location::read(&[6, 0, 0, 5, 0, 0, 6]);
    let ack = Message { acknowledged: Some(Kind::Granted), location, ..message(Kind::Ack) };
    scene.send(ENGINE, &ack);
    scene.send(ENGINE, &ack);
    assert_eq!(scene.only_message(CHIEF).location, location);
    scene.send(CHIEF, &ack);
    assert_eq!(scene.told(ENGINE), []);
}

#[test]
fn nobody_is_listened_to_in_an_ordinary_call() {
    let mut scene = Scene::idle();
    scene.join(ENGINE, crew(ENGINE), Joining { entry: Entry::ListenedTo, ..LISTENER });
    assert_eq!((scene.told(ENGINE), scene.open_gates()), (vec![Told::Idle], vec![]));
}
