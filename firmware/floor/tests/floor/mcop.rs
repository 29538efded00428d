//! The MCOP SDK: what it sends, and what it can be sent.

use std::fs;

use floor::{DenyCause, Mode, Output, ParticipantId, Profile, RevokeCause};
use wire::floor::{Kind, Message, Purpose, Source, Text};

use crate::codec::{hex, packet};
use crate::scene::{Told::*, *};

fn make_mcop(scene: &mut Scene, id: ParticipantId) {
    scene.change(id, |participant| {
        participant.profile = Profile::from_user_agent("MCOP CLIENT MCPTT/0.2");
        participant.queueing = false;
    });
}

/// The field IDs of each packet sent to `id`, read from the bytes.
fn field_ids(scene: &Scene, id: ParticipantId) -> Vec<Vec<u8>> {
    let ids = |mut fields: &[u8]| {
        let mut ids = Vec::new();
        while let [id, len, ..] = *fields {
            ids.push(id);
            fields = &fields[(2 + usize::from(len)).next_multiple_of(4)..];
        }
        ids
    };
    let of_output = |output: &Output| match output {
        Output::Send { to, packet } if *to == id => Some(ids(&packet[12..])),
        _ => None,
    };
    scene.log.iter().filter_map(of_output).collect()
}

#[test]
fn other_user_agents_get_the_standard_profile() {
    for user_agent in ["", "MC", "openMCX/1.0", "MCÖP"] {
        assert_eq!(Profile::from_user_agent(user_agent), Profile::Standard);
    }
}

#[test]
fn mcop_is_sent_only_the_fields_that_it_survives() {
    let mut scene = Scene::idle();
    make_mcop(&mut scene, MEDIC);
    scene.change(CHIEF, |chief| {
        chief.functional_alias = Some("sip:command@fire.example".into());
        chief.privacy = true;
    });
    scene.press(MEDIC, 0);
    scene.press(CHIEF, PREEMPTIVE);
    scene.release(MEDIC);
    scene.press(MEDIC, 0);
    scene.release(CHIEF);

    let [granted, revoke, taken, deny, idle] = [vec![1, 0, 13], vec![2], vec![4, 5, 8, 13], vec![2], vec![8, 13]];
    assert_eq!(field_ids(&scene, MEDIC), [granted, revoke, taken, deny, idle]);
    let messages = scene.messages(MEDIC);
    assert_eq!(messages[1].long.text(Text::RejectPhrase), None);
    assert_eq!(messages[2].long.text(Text::GrantedParty), Some("sip:anonymous@anonymous.invalid"));
    assert_eq!(messages[3].long.text(Text::RejectPhrase), Some("Another user has the floor"));
}

#[test]
fn mcop_is_told_of_one_talker_at_a_time() {
    for mode in [Mode::DualFloor, Mode::MultiTalker { max_talkers: 2 }] {
        let mut scene = Scene::taken(mode);
        make_mcop(&mut scene, ENGINE);
        make_mcop(&mut scene, MEDIC);
        scene.press(CHIEF, PREEMPTIVE);
        scene.release(CHIEF);
        assert_eq!((scene.told(ENGINE), scene.told(MEDIC)), (vec![], vec![Taken(CHIEF), Taken(ENGINE)]));
    }
}

#[test]
fn mcop_learns_of_a_cancelled_request_by_a_deny() {
    let mut scene = Scene::taken(Mode::Single);
    scene.change(MEDIC, |medic| medic.profile = Profile::Mcop);
    scene.change(CHIEF, |chief| chief.may_cancel_queued = true);
    scene.press(MEDIC, 0);
    scene.send(CHIEF, &Message { purpose: Some(Purpose::CancelRequest), ..message(Kind::QueuedFloorRequests) });
    assert_eq!(scene.told(MEDIC), [Position(1), Deny(DenyCause::Other)]);
}

#[test]
fn odd_acks_and_user_ids_from_handsets_are_harmless() {
    let mut scene = Scene::taken(Mode::Single);
    let ack_bit_kept = packet(10, "0a020000 0c021900");
    assert_eq!(Message::decode(&ack_bit_kept).unwrap().acknowledged, Some(Kind::QueuePositionInfo));
    scene.send_packet(LADDER, &ack_bit_kept);
    scene.send_packet(LADDER, &packet(10, "0606 74656c3a3131"));
    assert_eq!(scene.log, []);

    // The User ID names someone else, and counts for nothing.
    let mut request = request(PREEMPTIVE);
    request.long.set_text(Text::UserId, &user(CHIEF)).unwrap();
    scene.send(LADDER, &request);
    scene.release(ENGINE);
    assert_eq!(scene.told(ENGINE), [Revoke(RevokeCause::Preempted), Taken(LADDER)]);
}

#[test]
fn the_recorded_handset_releases_talks_again_and_releases() {
    let Some(path) = prerequisites::shared("interop/mcop/floor-packets.hex") else { return };
    let recording = fs::read_to_string(path).unwrap();
    let mut scene = Scene::taken(Mode::Single);
    make_mcop(&mut scene, ENGINE);
    let mut read = Vec::new();
    for packet in recording.lines().map(hex) {
        scene.send_packet(ENGINE, &packet);
        let message = Message::decode(&packet).unwrap();
        if message.kind == Kind::Ack {
            assert_eq!(message.source, Some(Source::Participant));
        } else {
            assert_eq!(message.encode()[..], packet);
        }
        read.push((message.kind, message.priority, message.acknowledged));
    }
    let (release, ack) = ((Kind::Release, None, None), |kind| (Kind::Ack, None, Some(kind)));
    let request = (Kind::Request, Some(7), None);
    assert_eq!(read, [release, ack(Kind::Idle), request, ack(Kind::Granted), release, ack(Kind::Taken)]);
    assert_eq!(scene.told(ENGINE), [Idle, Granted, Idle]);
}
