//! TS 24.380 6.2.4.

use handset::{Channel, Config, Event};
use wire::floor::{Indicator, Kind, Message, Purpose, QueueInfo, Source, Text};

use crate::rig::{FLOOR, Rig, config, gateway, granted};

fn pressed() -> Rig {
    let (mut rig, _) = Rig::in_call(config());
    rig.handset.press(rig.now);
    assert_eq!(rig.floor_kinds(), [Kind::Request]);
    rig
}

fn place(position: u8) -> Message {
    Message { queue_info: Some(QueueInfo { position, priority: 0 }), ..Message::new(Kind::QueuePositionInfo, 1) }
}

#[test]
fn a_request_has_the_agreed_priority_and_ssrc_and_a_grant_is_acknowledged() {
    let (mut rig, _) = Rig::in_call(Config { floor_priority: Some(200), ..config() });
    rig.handset.press(rig.now);
    rig.wait(12);
    let grant = Message { ack_required: true, ..Message::new(Kind::Granted, 1) };
    rig.handset.handle_datagram(rig.now, Channel::Floor, gateway(FLOOR + 2), &grant.encode());
    assert_eq!(rig.events(), []);
    rig.send_floor(grant.clone());
    rig.send_floor(grant);
    assert_eq!(rig.events(), [granted(12)]);
    let [request, ack, _] = rig.floor_messages().try_into().unwrap();
    assert_eq!((request.priority, request.ssrc), (Some(5), 77));
    assert_eq!((ack.kind, ack.acknowledged, ack.source), (Kind::Ack, Some(Kind::Granted), Some(Source::Participant)));
}

#[test]
fn a_request_goes_three_times_and_a_late_grant_is_given_back() {
    let mut rig = pressed();
    rig.wait(1499);
    assert_eq!((rig.floor_kinds(), rig.events()), (vec![Kind::Request; 2], vec![]));
    rig.wait(1);
    rig.send_kind(Kind::Granted);
    rig.wait(5000);
    assert_eq!((rig.floor_kinds(), rig.events()), (vec![Kind::Release; 3], vec![Event::FloorTimedOut]));
}

#[test]
fn a_denial_ends_the_press() {
    let mut rig = pressed();
    let mut deny = Message { reject_cause: Some(1), ..Message::new(Kind::Deny, 1) };
    deny.long.set_text(Text::RejectPhrase, "taken").unwrap();
    rig.send_floor(deny);
    rig.send_kind(Kind::Idle);
    rig.wait(5000);
    assert_eq!(rig.events(), [Event::Denied { cause: Some(1), phrase: Some("taken".to_owned()) }, Event::Idle]);
    assert_eq!(rig.floor_kinds(), []);
}

#[test]
fn a_request_that_loses_a_race_is_queued_and_then_granted() {
    let mut rig = pressed();
    let mut taken = Message::new(Kind::Taken, 1);
    taken.long.set_text(Text::GrantedParty, "sip:engine7@county.example").unwrap();
    rig.send_floor(taken);
    rig.send_floor(place(1));
    rig.wait(9000);
    rig.send_kind(Kind::Granted);
    let talker = Some("sip:engine7@county.example".to_owned());
    assert_eq!(rig.events(), [Event::Taken { talker }, Event::Queued { position: Some(1) }, granted(9000)]);
    assert_eq!(rig.floor_kinds(), []);
}

#[test]
fn a_queued_request_can_be_withdrawn_or_cancelled() {
    let mut rig = pressed();
    rig.send_floor(place(QueueInfo::POSITION_UNKNOWN));
    rig.send_floor(Message {
        purpose: Some(Purpose::CancelNotification),
        ..Message::new(Kind::QueuedFloorRequests, 1)
    });
    assert_eq!(rig.events(), [Event::Queued { position: None }, Event::Unqueued]);
    rig.handset.press(rig.now);
    rig.send_floor(place(2));
    rig.handset.release(rig.now);
    assert_eq!(rig.floor_kinds(), [Kind::Request, Kind::Release]);
}

#[test]
fn a_press_just_after_a_release_is_not_lost() {
    let mut rig = Rig::talking(config());
    rig.handset.release(rig.now);
    rig.handset.press(rig.now);
    assert_eq!(rig.floor_kinds(), [Kind::Release]);
    rig.send_kind(Kind::Idle);
    assert_eq!(rig.floor_kinds(), [Kind::Request]);
}

#[test]
fn a_talker_hears_of_an_override_and_obeys_a_revoke() {
    let mut rig = Rig::talking(config());
    rig.send_kind(Kind::Taken);
    rig.send_floor(Message { indicator: Some(Indicator::DUAL_FLOOR), ..Message::new(Kind::Taken, 1) });
    assert_eq!((rig.events(), rig.handset.has_floor()), (vec![Event::Taken { talker: None }], true));
    rig.send_floor(Message { reject_cause: Some(4), ..Message::new(Kind::Revoke, 1) });
    assert_eq!((rig.events(), rig.handset.has_floor()), (vec![Event::Revoked { cause: Some(4) }], false));
    rig.send_kind(Kind::Taken);
    rig.wait(5000);
    assert_eq!(rig.floor_kinds(), [Kind::Release]);
}
