//! One talker at a time, and what the messages carry.

use floor::{Config, DenyCause, Ending, Entry, Event, Joining, Mode, Output, ParticipantId, RevokeCause, Urgency};
use wire::floor::{Indicator, Kind, Location, MediaFlow, Message, Source, Text, TrackInfo};

use crate::scene::{Told::*, *};

#[test]
fn a_press_on_an_idle_floor_is_granted_and_a_release_frees_it() {
    let mut scene = Scene::idle();
    scene.press(ENGINE, 5);
    assert_eq!(scene.log[0], Output::Gate { participant: ENGINE, open: true });
    scene.release(ENGINE);

    assert_eq!(scene.told(ENGINE), [Granted, Idle]);
    assert_eq!(scene.told(CHIEF), [Taken(ENGINE), Idle]);
    assert_eq!(scene.open_gates(), []);
    scene.log.retain(|output| matches!(output, Output::Event(_)));
    let events = [
        Event::Granted { participant: ENGINE, priority: 5 },
        Event::Ended { participant: ENGINE, ending: Ending::Released },
        Event::Idle,
    ];
    assert_eq!(scene.log, events.map(Output::Event));
}

#[test]
fn granted_and_taken_describe_the_talker() {
    let mut scene = Scene::idle();
    scene.change(ENGINE, |engine| {
        engine.functional_alias = Some("sip:pump@fire.example".into());
        engine.audio_ssrc = Some(77);
        engine.max_priority = Some(9);
    });
    scene.change(CHIEF, |chief| chief.floor_ssrc = Some(4242));
    let location = Location::read(&[6, 1, 2, 3, 4, 5, 6]);
    scene.send(ENGINE, &Message { location, ..request(50) });

    let granted = scene.only_message(ENGINE);
    assert_eq!((granted.duration, granted.priority, granted.audio_ssrc), (Some(30), Some(9), Some(77)));
    assert_eq!((granted.ssrc, granted.indicator), (SERVER_SSRC, Some(Indicator::NORMAL | Indicator::QUEUEING)));
    let taken = scene.only_message(CHIEF);
    assert_eq!((taken.ssrc, taken.may_request, taken.audio_ssrc), (4242, Some(true), Some(77)));
    assert_eq!((taken.location, taken.long.text(Text::FunctionalAlias)), (location, Some("sip:pump@fire.example")));
    scene.release(ENGINE);
    assert_eq!(scene.only_message(CHIEF).sequence, Some(taken.sequence.unwrap() + 1));
}

#[test]
fn coordinates_with_an_altitude_reach_the_listeners() {
    let mut scene = Scene::idle();
    let locations = [&[6, 1, 2, 3, 4, 5, 6][..], &[7, 0, 90]].map(|bytes| Location::read(bytes).unwrap());
    let mut request = request(0);
    request.long.set_locations(locations).unwrap();
    scene.send(ENGINE, &request);
    assert!(scene.only_message(CHIEF).long.locations().unwrap().eq(locations));
}

#[test]
fn privacy_withholds_identity_alias_and_location() {
    let mut scene = Scene::idle();
    scene.change(ENGINE, |engine| {
        engine.privacy = true;
        engine.functional_alias = Some("sip:pump@fire.example".into());
    });
    scene.send(ENGINE, &Message { location: Location::read(&[5, 1]), ..request(0) });
    let taken = scene.only_message(CHIEF);
    assert_eq!((taken.long, taken.location), (Default::default(), Some(Location::NOT_PROVIDED)));
}

#[test]
fn an_identity_too_long_for_its_field_does_not_stop_the_grant() {
    let mut scene = Scene::idle();
    scene.change(ENGINE, |engine| engine.mcptt_id = "x".repeat(300));
    scene.press(ENGINE, 0);
    assert_eq!((scene.told(ENGINE), scene.told(CHIEF)), (vec![Granted], vec![Other(Kind::Taken)]));
}

#[test]
fn a_client_that_cannot_queue_is_denied_while_another_talks() {
    let mut scene = Scene::taken(Mode::Single);
    scene.change(LADDER, |ladder| ladder.queueing = false);
    scene.press(LADDER, 100);
    assert_eq!(scene.told(LADDER), [Deny(DenyCause::AnotherHasPermission)]);
    assert_eq!((scene.open_gates(), scene.queue()), (vec![ENGINE], vec![]));
}

#[test]
fn the_only_participant_is_denied() {
    let mut scene = Scene::idle();
    [ENGINE, LADDER, MEDIC].into_iter().for_each(|id| scene.leave(id));
    scene.press(CHIEF, 0);
    scene.upgrade(CHIEF, Urgency::Emergency);
    assert_eq!(scene.told(CHIEF), [Deny(DenyCause::OnlyOneParticipant); 2]);
}

#[test]
fn a_receive_only_member_is_denied_whether_the_floor_is_idle_or_taken() {
    let mut scene = Scene::idle();
    scene.change(MEDIC, |medic| medic.receive_only = true);
    scene.press(MEDIC, 255);
    assert_eq!(scene.told(MEDIC), [Deny(DenyCause::ReceiveOnly)]);
    scene.press(ENGINE, 0);
    assert_eq!(scene.only_message(MEDIC).may_request, Some(false));
    scene.press(MEDIC, 255);
    assert_eq!(scene.told(MEDIC), [Deny(DenyCause::ReceiveOnly)]);
}

#[test]
fn losing_the_right_to_talk_ends_a_turn_and_a_queued_request() {
    let mut scene = Scene::taken(Mode::Single);
    scene.press(LADDER, 0);
    scene.change(LADDER, |ladder| ladder.receive_only = true);
    scene.change(ENGINE, |engine| engine.receive_only = true);
    assert_eq!(scene.told(LADDER), [Position(1), Deny(DenyCause::ReceiveOnly)]);
    assert_eq!(scene.told(ENGINE), [Revoke(RevokeCause::NoPermission)]);
}

#[test]
fn only_the_originator_talks_in_a_broadcast() {
    let mut scene = Scene::with(Config { broadcast: true, ..config(Mode::Single) });
    scene.join(
        CHIEF,
        crew(CHIEF),
        Joining { entry: Entry::Originator, implicit_request: true, granted_offered: false },
    );
    let taken = scene.only_message(ENGINE);
    assert_eq!((taken.may_request, taken.indicator), (Some(false), Some(Indicator::BROADCAST | Indicator::QUEUEING)));

    scene.press(ENGINE, 255);
    scene.leave(CHIEF);
    scene.press(ENGINE, 255);
    assert_eq!(scene.told(ENGINE), [Deny(DenyCause::ReceiveOnly), Idle, Deny(DenyCause::ReceiveOnly)]);

    let new_leg = ParticipantId(9);
    scene.join(new_leg, crew(CHIEF), Joining { entry: Entry::ChatOrRejoin, ..Joining::INVITED });
    scene.press(new_leg, 0);
    assert_eq!(scene.open_gates(), [new_leg]);
}

#[test]
fn a_repeated_request_gets_the_grant_again_with_the_time_left() {
    let mut scene = Scene::taken(Mode::Single);
    scene.talk(&[ENGINE], 10_000);
    scene.press(ENGINE, 99);
    let granted = scene.only_message(ENGINE);
    assert_eq!((granted.kind, granted.duration, granted.priority), (Kind::Granted, Some(20), Some(5)));
    assert_eq!(scene.told(CHIEF), []);
}

#[test]
fn a_release_is_acknowledged_on_request_and_answered_in_every_state() {
    let mut scene = Scene::taken(Mode::Single);
    let release = Message { ack_required: true, ..message(Kind::Release) };
    scene.send(LADDER, &release);
    assert_eq!(scene.told(LADDER), [Other(Kind::Ack), Taken(ENGINE)]);
    scene.send(ENGINE, &release);
    let ack = &scene.messages(ENGINE)[0];
    assert_eq!((ack.source, ack.acknowledged), (Some(Source::ControllingFunction), Some(Kind::Release)));
    scene.send(ENGINE, &release);
    assert_eq!(scene.told(ENGINE), [Other(Kind::Ack), Idle]);
}

#[test]
fn messages_with_no_procedure_and_from_strangers_are_discarded() {
    let mut scene = Scene::idle();
    for kind in [Kind::Granted, Kind::Taken, Kind::Idle, Kind::Revoke, Kind::Ack, Kind::QueuePositionRequest] {
        scene.send(ENGINE, &message(kind));
    }
    scene.press(ParticipantId(99), 0);
    scene.voice(ParticipantId(99));
    scene.voice(ENGINE);
    assert_eq!(scene.log, []);
}

#[test]
fn track_info_comes_back_in_replies_and_decides_queueing() {
    let mut scene = Scene::taken(Mode::Single);
    for (queueing, reply) in [(false, Kind::Deny), (true, Kind::QueuePositionInfo)] {
        let track = TrackInfo { queueing, participant_type: "crew1", references: &[[0, 0, 0, 7]] };
        let mut request = request(0);
        request.long.set_track_info(track).unwrap();
        scene.send(LADDER, &request);
        let message = scene.only_message(LADDER);
        assert_eq!((message.kind, message.long.track_info()), (reply, Some(track)));
    }
    scene.release(ENGINE);
    assert_eq!(scene.only_message(LADDER).long.track_info().unwrap().references, [[0, 0, 0, 7]]);
}

#[test]
fn a_listener_pauses_and_resumes_its_voice() {
    let mut scene = Scene::taken(Mode::Single);
    for flow in [MediaFlow::Stop, MediaFlow::Stop, MediaFlow::Resume] {
        scene.send(MEDIC, &Message { media_flow: Some(flow), ..message(Kind::UnicastMediaFlowControl) });
    }
    assert_eq!(scene.log, [false, true].map(|on| Output::Listening { participant: MEDIC, on }));
}
