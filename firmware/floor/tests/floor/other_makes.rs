//! Supervised legs to servers that know only TS 24.380: they number only Floor Idle and Floor Taken, and answer no check.

use floor::{Joining, LinkFault, Mode, RevokeCause};
use wire::floor::{Kind, Message, Text};

use crate::convoy::{CITY, constituent, leg};
use crate::scene::{Told::*, *};

fn state(kind: Kind, number: u16) -> Message {
    Message { sequence: Some(number), ..message(kind) }
}

fn reply(kind: Kind, to: &Message) -> Message {
    let mut reply = message(kind);
    reply.long.set_track_info(to.long.track_info().unwrap()).unwrap();
    reply
}

/// What has gone upstream, other than checks.
fn sent(scene: &mut Scene) -> Vec<Message> {
    scene.messages(UPSTREAM).into_iter().filter(|message| message.kind != Kind::Ack).collect()
}

fn only_sent(scene: &mut Scene, kind: Kind) -> Message {
    let [message] = sent(scene).try_into().expect("exactly one message");
    assert_eq!(message.kind, kind);
    message
}

fn faults(scene: &Scene) -> Vec<LinkFault> {
    scene.server.link_faults().map(|(_, fault)| fault).collect()
}

/// The numbers are about to wrap round.
fn following() -> Scene {
    let mut scene = Scene::idle();
    scene.act(|server, now| server.follow(now, UPSTREAM, None));
    scene.act(|server, now| server.supervise(now, UPSTREAM));
    scene.send(UPSTREAM, &state(Kind::Idle, u16::MAX));
    scene.forget();
    scene
}

fn granted() -> (Scene, Message) {
    let mut scene = following();
    scene.press(ENGINE, 5);
    let granted = reply(Kind::Granted, &only_sent(&mut scene, Kind::Request));
    scene.send(UPSTREAM, &granted);
    assert_eq!(scene.told(ENGINE), [Granted]);
    (scene, granted)
}

#[test]
fn a_silent_server_is_followed_for_as_long_as_nobody_waits_for_it() {
    let mut scene = following();
    scene.wait(60_000);
    assert!(scene.server.is_following() && faults(&scene).is_empty() && sent(&mut scene).is_empty());
}

#[test]
fn a_repeated_or_older_idle_or_taken_ends_no_turn() {
    let (mut scene, _) = granted();
    scene.talk(&[ENGINE], 1500);
    scene.send(UPSTREAM, &state(Kind::Idle, u16::MAX));
    scene.send(UPSTREAM, &state(Kind::Taken, u16::MAX - 1));
    assert_eq!(scene.open_gates(), [ENGINE, UPSTREAM]);
    scene.send(UPSTREAM, &state(Kind::Idle, 0));
    assert_eq!(scene.open_gates(), [UPSTREAM]);
}

#[test]
fn an_idle_that_a_grant_may_have_overtaken_is_put_to_the_server() {
    for stands in [true, false] {
        let (mut scene, granted) = granted();
        scene.talk(&[ENGINE], 200);
        scene.send(UPSTREAM, &state(Kind::Idle, 0));
        let request = only_sent(&mut scene, Kind::Request);
        scene.send(UPSTREAM, &if stands { granted } else { reply(Kind::Deny, &request) });
        scene.talk(&[ENGINE], 400);
        assert_eq!(scene.open_gates().contains(&ENGINE), stands);
        assert_eq!(scene.told(ENGINE), if stands { vec![] } else { vec![Revoke(RevokeCause::Preempted)] });
    }
}

#[test]
fn a_release_is_repeated_until_it_is_acknowledged_or_its_user_presses_again() {
    for presses in [true, false] {
        let (mut scene, _) = granted();
        scene.release(ENGINE);
        assert!(only_sent(&mut scene, Kind::Release).ack_required);
        scene.wait(200);
        let release = only_sent(&mut scene, Kind::Release);
        match presses {
            true => scene.press(ENGINE, 5),
            false => scene.send(UPSTREAM, &Message { acknowledged: Some(Kind::Release), ..reply(Kind::Ack, &release) }),
        }
        scene.wait(1000);
        assert!(sent(&mut scene).iter().all(|message| message.kind != Kind::Release));
    }
}

#[test]
fn an_unanswered_request_is_served_here_until_the_server_answers_again() {
    let mut scene = following();
    scene.press(ENGINE, 5);
    scene.wait(1600);
    assert_eq!((scene.told(ENGINE), faults(&scene)), (vec![Granted], vec![LinkFault::Floor]));
    let probe = sent(&mut scene).pop().unwrap();
    scene.send(UPSTREAM, &state(Kind::Idle, 0));
    assert!(probe.kind == Kind::Release && !scene.server.is_following());

    scene.send(UPSTREAM, &Message { sequence: Some(1), ..reply(Kind::Idle, &probe) });
    assert_eq!((scene.open_gates(), faults(&scene)), (vec![ENGINE, UPSTREAM], vec![]));
    only_sent(&mut scene, Kind::Request);
}

#[test]
fn a_request_may_wait_for_a_revoked_talker_while_the_server_answers_for_its_queue() {
    let mut scene = following();
    scene.press(ENGINE, PREEMPTIVE);
    for _ in 0..30 {
        scene.wait(100);
        for asked in sent(&mut scene).iter().filter(|message| message.kind == Kind::QueuePositionRequest) {
            scene.send(UPSTREAM, &reply(Kind::QueuePositionInfo, asked));
        }
    }
    assert_eq!((scene.told(ENGINE), faults(&scene)), (vec![], vec![]));
}

#[test]
fn a_denial_keeps_its_cause_and_phrase() {
    let mut scene = following();
    scene.press(ENGINE, 5);
    let mut deny = Message { reject_cause: Some(99), ..reply(Kind::Deny, &only_sent(&mut scene, Kind::Request)) };
    deny.long.set_text(Text::RejectPhrase, "Command only").unwrap();
    scene.send(UPSTREAM, &deny);
    let told = &scene.messages(ENGINE)[0];
    assert_eq!((told.reject_cause, told.long.text(Text::RejectPhrase)), (Some(99), Some("Command only")));
}

#[test]
fn a_non_controlling_function_is_asked_for_one_ack_and_then_left_in_peace() {
    let mut hub = Scene::empty(config(Mode::Single));
    hub.join(leg(CITY), constituent(CITY), Joining::INVITED);
    hub.act(|server, now| server.supervise(now, leg(CITY)));
    hub.wait(2000);
    assert!(hub.messages(leg(CITY)).last().unwrap().ack_required);
    assert_eq!(faults(&hub), [LinkFault::Floor]);
    hub.send(leg(CITY), &Message { acknowledged: Some(Kind::Idle), ..message(Kind::Ack) });
    hub.wait(20_000);
    assert_eq!((hub.told(leg(CITY)), faults(&hub)), (vec![], vec![]));
}
