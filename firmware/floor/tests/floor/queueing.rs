//! The queue, and a dispatcher's hand in it.

use floor::{Config, DenyCause, Joining, Mode, ParticipantId, Urgency};
use wire::floor::{CancelResult, Kind, List, Message, Purpose, QueueInfo, Text};

use crate::scene::{Told::*, *};

/// `ENGINE` talks, `LADDER` and `MEDIC` wait, and `CHIEF` is a dispatcher.
fn two_waiting() -> Scene {
    let mut scene = Scene::taken(Mode::Single);
    scene.change(CHIEF, |chief| chief.may_cancel_queued = true);
    scene.press(LADDER, 5);
    scene.press(MEDIC, 5);
    scene.forget();
    scene
}

/// Returns the reply.
fn cancel(scene: &mut Scene, by: ParticipantId, named: Option<&[ParticipantId]>) -> Message {
    let mut request = Message { purpose: Some(Purpose::CancelRequest), ..message(Kind::QueuedFloorRequests) };
    if let Some(named) = named {
        let users: Vec<_> = named.iter().copied().map(user).collect();
        request.long.set_list(List::QueuedUsers, users.iter().map(String::as_str)).unwrap();
    }
    scene.send(by, &request);
    let reply = scene.only_message(by);
    assert_eq!(reply.purpose, Some(Purpose::CancelResult));
    reply
}

#[test]
fn the_queue_is_served_by_priority_then_arrival() {
    let mut scene = two_waiting();
    scene.press(CHIEF, 6);
    for (talker, next) in [(ENGINE, CHIEF), (CHIEF, LADDER), (LADDER, MEDIC)] {
        scene.release(talker);
        assert_eq!(scene.open_gates(), [next]);
    }
    assert_eq!(scene.told(MEDIC), [Position(3), Taken(CHIEF), Position(2), Taken(LADDER), Position(1), Granted]);
}

#[test]
fn a_repeated_request_keeps_its_place_and_a_changed_one_moves() {
    let mut scene = two_waiting();
    scene.press(LADDER, 5);
    assert_eq!((scene.told(LADDER), scene.told(MEDIC)), (vec![Position(1)], vec![]));
    scene.press(LADDER, 4);
    assert_eq!((scene.told(LADDER), scene.told(MEDIC)), (vec![Position(2)], vec![Position(1)]));
}

#[test]
fn a_release_withdraws_a_queued_request() {
    let mut scene = two_waiting();
    scene.release(LADDER);
    assert_eq!((scene.told(LADDER), scene.told(MEDIC)), (vec![Taken(ENGINE)], vec![Position(1)]));
    assert_eq!(scene.queue(), [MEDIC]);
}

#[test]
fn a_position_request_is_answered_whether_queued_or_not() {
    let mut scene = two_waiting();
    for (id, position, priority) in [(MEDIC, 2, 5), (CHIEF, QueueInfo::NOT_QUEUED, 0)] {
        scene.send(id, &message(Kind::QueuePositionRequest));
        assert_eq!(scene.only_message(id).queue_info, Some(QueueInfo { position, priority }));
    }
}

#[test]
fn a_position_past_253_is_given_as_unknown() {
    let mut scene = Scene::empty(Config { max_queue: 300, ..Config::default() });
    let ids = || (0..=254).map(ParticipantId);
    ids().for_each(|id| _ = scene.join(id, crew(id), Joining::INVITED));
    ids().for_each(|id| scene.press(id, 0));
    assert_eq!(scene.told(ParticipantId(253)).last(), Some(&Position(253)));
    assert_eq!(scene.told(ParticipantId(254)).last(), Some(&Position(QueueInfo::POSITION_UNKNOWN)));
}

#[test]
fn a_full_queue_denies_all_but_a_preemptive_request() {
    let mut scene = Scene::with(Config { max_queue: 1, ..config(Mode::Single) });
    for id in [ENGINE, LADDER, MEDIC] {
        scene.press(id, 5);
    }
    assert_eq!(scene.told(MEDIC), [Taken(ENGINE), Deny(DenyCause::QueueFull)]);
    scene.press(CHIEF, PREEMPTIVE);
    assert_eq!(scene.queue(), [CHIEF, LADDER]);
}

#[test]
fn a_dispatcher_cancels_named_requests() {
    let mut scene = two_waiting();
    assert_eq!(cancel(&mut scene, CHIEF, Some(&[LADDER])).cancel_result, Some(CancelResult::Removed));
    let notice = scene.only_message(LADDER);
    assert_eq!(
        (notice.purpose, notice.long.text(Text::UserId)),
        (Some(Purpose::CancelNotification), Some(&*user(CHIEF)))
    );
    assert_eq!(scene.told(MEDIC), [Position(1)]);

    assert_eq!(cancel(&mut scene, CHIEF, Some(&[LADDER])).cancel_result, Some(CancelResult::NoneQueued));
    assert_eq!(cancel(&mut scene, CHIEF, Some(&[LADDER, MEDIC])).cancel_result, Some(CancelResult::SomeNotQueued));
    assert_eq!(cancel(&mut scene, CHIEF, None).cancel_result, Some(CancelResult::QueueEmpty));
}

#[test]
fn a_dispatcher_who_is_talking_clears_the_queue() {
    let mut scene = two_waiting();
    scene.change(ENGINE, |engine| engine.may_cancel_queued = true);
    let reply = cancel(&mut scene, ENGINE, None);
    assert_eq!((reply.cancel_result, scene.queue()), (Some(CancelResult::Removed), vec![]));
    assert!(reply.long.list(List::QueuedUsers).is_none());
}

#[test]
fn only_a_dispatcher_cancels_the_requests_of_others() {
    let mut scene = two_waiting();
    assert_eq!(cancel(&mut scene, MEDIC, None).cancel_result, Some(CancelResult::NotAuthorized));
    assert_eq!(scene.queue(), [LADDER, MEDIC]);
}

#[test]
fn an_emergency_request_cannot_be_cancelled() {
    let mut scene = two_waiting();
    scene.upgrade(MEDIC, Urgency::Emergency);
    let reply = cancel(&mut scene, CHIEF, Some(&[LADDER, MEDIC]));
    assert_eq!((reply.cancel_result, scene.queue()), (Some(CancelResult::SomeNotRemoved), vec![MEDIC]));
    assert!(reply.long.list(List::QueuedUsers).unwrap().eq([&*user(MEDIC)]));
}
