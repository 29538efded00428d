//! One floor across three gateways (6.5.4 and 6.5.5).

use floor::{DenyCause, Entry, Joining, Mode, Output, ParticipantId, Profile, RevokeCause, Urgency};
use wire::floor::{Indicator, Kind, Message, Purpose, Source, Text, TrackInfo};

use crate::convoy::*;
use crate::scene::{Told::*, *};

fn tracked(mut message: Message, reference: u32) -> Message {
    let track = TrackInfo { queueing: true, participant_type: "crew", references: &[reference.to_be_bytes()] };
    message.long.set_track_info(track).unwrap();
    message
}

#[test]
fn everyone_is_told_once_of_a_talker_on_any_gateway() {
    let mut convoy = Convoy::merged(Mode::Single);
    for talker in USERS {
        convoy.press(talker, 5);
        convoy.talk(&[talker], 10_000);
        convoy.assert_talkers(&[talker]);
        convoy.release(talker);
        convoy.assert_talkers(&[]);
        for id in USERS {
            assert_eq!(convoy.told(id), [if id == talker { Granted } else { Taken(talker) }, Idle]);
        }
    }
}

#[test]
fn the_queue_is_one_across_legs() {
    let mut convoy = Convoy::merged(Mode::Single);
    for (id, priority) in [(CHIEF, 5), (CITY_1, 5), (COUNTY_1, 5), (CITY_2, 5), (ENGINE, 5), (COUNTY_2, 9)] {
        convoy.press(id, priority);
    }
    convoy.talk(&[CHIEF], 20_000);
    let order = [COUNTY_2, CITY_1, COUNTY_1, CITY_2, ENGINE];
    assert_eq!(convoy.server(0).queue_names(), order.map(user));
    assert_eq!(convoy.told(CITY_2), [Taken(CHIEF), Position(3), Position(4)]);
    convoy.home(CITY_2).send(CITY_2, &message(Kind::QueuePositionRequest));
    convoy.exchange();
    assert_eq!(convoy.told(CITY_2), [Position(4)]);

    let mut talker = CHIEF;
    for next in order {
        convoy.release(talker);
        convoy.assert_talkers(&[next]);
        assert!(!convoy.told(talker).contains(&Idle));
        talker = next;
    }
}

#[test]
fn pre_emption_and_emergency_cross_legs() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.press(CITY_1, 5);
    convoy.press(COUNTY_1, u8::MAX);
    assert_eq!(convoy.told(CITY_1), [Granted, Revoke(RevokeCause::Preempted)]);
    convoy.assert_talkers(&[CITY_1]);
    convoy.release(CITY_1);
    convoy.assert_talkers(&[COUNTY_1]);

    convoy.home(CITY_2).change(CITY_2, |user| (user.max_priority, user.queueing) = (Some(0), false));
    let answer = convoy.home(CITY_2).upgrade(CITY_2, Urgency::Emergency);
    assert!(answer.implicit_request && !answer.granted);
    convoy.exchange();
    convoy.talk(&[COUNTY_1], 3000);
    convoy.assert_talkers(&[CITY_2]);
}

#[test]
fn a_talker_that_declares_an_emergency_is_no_longer_pre_empted() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.press(CITY_1, 5);
    convoy.press(CHIEF, u8::MAX);
    convoy.home(CITY_1).upgrade(CITY_1, Urgency::Emergency);
    convoy.exchange();
    convoy.talk(&[CITY_1], 10_000);
    convoy.assert_talkers(&[CITY_1]);
}

#[test]
fn a_request_goes_upstream_within_the_rights_of_its_user() {
    let mut convoy = Convoy::merged(Mode::Single);
    let city = convoy.home(CITY_1);
    city.change(CITY_1, |user| user.max_priority = Some(7));
    let mut boast = tracked(Message { indicator: Some(Indicator::EMERGENCY), ..request(u8::MAX) }, 1);
    boast.long.set_text(Text::UserId, "sip:mayor@city.example").unwrap();
    city.send(CITY_1, &boast);
    let sent = city.only_message(UPSTREAM);
    assert_eq!((sent.ssrc, sent.priority, sent.indicator), (77, Some(7), Some(Indicator::NORMAL)));
    assert_eq!(sent.long.text(Text::UserId), Some(&*user(CITY_1)));
    assert_eq!(sent.long.track_info().unwrap().references.len(), 1);

    city.change(CITY_2, |user| user.receive_only = true);
    city.press(CITY_2, 0);
    assert_eq!((city.told(CITY_2), city.told(UPSTREAM)), (vec![Deny(DenyCause::ReceiveOnly)], vec![]));
}

#[test]
fn alias_privacy_and_profiles_hold_across_gateways() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.home(COUNTY_2).change(COUNTY_2, |user| user.profile = Profile::Mcop);
    for privacy in [false, true] {
        convoy.home(CITY_1).change(CITY_1, |user| {
            (user.functional_alias, user.audio_ssrc, user.privacy) = (Some("sip:pump@x".into()), Some(9), privacy);
        });
        convoy.press(CITY_1, 5);
        let taken = convoy.home(COUNTY_1).only_message(COUNTY_1);
        assert_eq!(taken.long.text(Text::GrantedParty), (!privacy).then_some(&*user(CITY_1)));
        assert_eq!(taken.long.text(Text::FunctionalAlias), (!privacy).then_some("sip:pump@x"));
        assert_eq!((taken.audio_ssrc, taken.long.track_info()), (Some(9), None));
        assert!(taken.indicator.unwrap().contains(Indicator::TEMPORARY_GROUP));
        let plain = convoy.home(COUNTY_2).only_message(COUNTY_2);
        assert_eq!((plain.audio_ssrc, plain.long.text(Text::FunctionalAlias)), (None, None));
        convoy.release(CITY_1);
        convoy.forget();
    }
}

#[test]
fn members_join_and_leave_a_followed_floor() {
    let (mut convoy, late) = (Convoy::merged(Mode::Single), ParticipantId(12));
    let asking = Joining { entry: Entry::Late, implicit_request: true, granted_offered: true };
    let answer = convoy.home(late).join(late, crew(late), asking);
    assert!(answer.implicit_request && !answer.granted);
    convoy.exchange();
    assert_eq!(convoy.told(late), [Granted]);
    convoy.home(COUNTY_1).join(COUNTY_1, crew(COUNTY_1), Joining::INVITED);
    assert_eq!(convoy.told(COUNTY_1), [Taken(late), Taken(late)]);
    convoy.home(late).leave(late);
    convoy.exchange();
    convoy.assert_talkers(&[]);
}

#[test]
fn several_talkers_on_different_gateways_start_and_stop_in_any_order() {
    for mode in [Mode::DualFloor, Mode::MultiTalker { max_talkers: 2 }] {
        for (first, second) in [(CITY_1, CITY_2), (CITY_1, COUNTY_1), (CHIEF, CITY_1), (CITY_1, CHIEF)] {
            for (stops, stays) in [(first, second), (second, first)] {
                let mut convoy = Convoy::merged(mode);
                convoy.press(first, 5);
                convoy.press(second, PREEMPTIVE);
                convoy.talk(&[first, second], 5000);
                convoy.assert_talkers(&[first, second]);
                convoy.release(stops);
                convoy.talk(&[stays], 5000);
                convoy.assert_talkers(&[stays]);
                convoy.release(stays);
                convoy.assert_talkers(&[]);
            }
        }
    }
}

#[test]
fn a_dispatcher_cancels_requests_on_other_gateways() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.home(CITY_1).change(CITY_1, |user| user.may_cancel_queued = true);
    convoy.press(CHIEF, 5);
    convoy.press(COUNTY_1, 5);
    for (id, waiting) in [(CITY_2, vec![user(COUNTY_1)]), (CITY_1, vec![])] {
        convoy
            .home(id)
            .send(id, &Message { purpose: Some(Purpose::CancelRequest), ..message(Kind::QueuedFloorRequests) });
        convoy.talk(&[CHIEF], 5000);
        assert_eq!(convoy.told(id), [Taken(CHIEF), Other(Kind::QueuedFloorRequests)]);
        assert_eq!(convoy.server(0).queue_names(), waiting);
    }
}

#[test]
fn a_dead_link_leaves_no_far_talker_and_no_request_unanswered() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.press(CHIEF, 5);
    convoy.linked[CITY] = false;
    convoy.press(CITY_1, 5);
    convoy.talk(&[CHIEF], 6000);
    assert_eq!(convoy.told(CITY_2), [Taken(CHIEF), Idle]);
    assert_eq!(convoy.told(CITY_1), [Taken(CHIEF), Deny(DenyCause::Other), Idle]);
}

#[test]
fn a_gateway_that_missed_the_end_of_a_turn_is_told_again_and_never_dropped() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.press(CITY_1, 5);
    convoy.linked[CITY] = false;
    convoy.press(CHIEF, PREEMPTIVE);
    convoy.talk(&[CITY_1], 3500);
    assert_eq!(convoy.heard(), [CHIEF, CITY_1]);
    convoy.linked[CITY] = true;
    convoy.talk(&[CITY_1, CHIEF], 100);
    convoy.assert_talkers(&[CHIEF]);

    let hub = &mut convoy.gateways[0];
    hub.talk(&[leg(CITY), CHIEF], 20_000);
    assert!(hub.told(leg(CITY)).iter().all(|told| *told == Taken(CHIEF)));
    assert!(!hub.log.contains(&Output::Drop { participant: leg(CITY) }));
}

#[test]
fn the_controlling_server_gets_its_acks_and_an_unwanted_grant_back() {
    let mut convoy = Convoy::merged(Mode::Single);
    let granted = tracked(Message { ack_required: true, ..message(Kind::Granted) }, 99);
    convoy.gateways[CITY].send(UPSTREAM, &granted);
    let [ack, release] = convoy.gateways[CITY].messages(UPSTREAM).try_into().unwrap();
    assert_eq!((ack.source, ack.acknowledged), (Some(Source::NonControllingFunction), Some(Kind::Granted)));
    assert_eq!((release.kind, release.long.track_info()), (Kind::Release, granted.long.track_info()));
    assert_eq!(convoy.heard(), []);
}

#[test]
fn a_lone_leg_has_the_floor_within_its_priority_and_is_not_told_of_its_own_talker() {
    let mut hub = Scene::empty(config(Mode::Single));
    hub.join(leg(CITY), constituent(CITY), Joining::INVITED);
    hub.change(leg(CITY), |leg| leg.max_priority = Some(7));
    hub.forget();
    hub.send(leg(CITY), &tracked(request(u8::MAX), 1));
    let granted = hub.only_message(leg(CITY));
    assert_eq!((granted.kind, granted.priority), (Kind::Granted, Some(7)));
    hub.leave(leg(CITY));
    assert_eq!((hub.told(leg(CITY)), hub.open_gates()), (vec![], vec![]));
}

#[test]
fn the_users_of_one_leg_are_bounded_and_the_idle_make_room() {
    let mut hub = Scene::idle();
    hub.join(leg(CITY), constituent(CITY), Joining::INVITED);
    (0..256).for_each(|user| hub.send(leg(CITY), &tracked(request(PREEMPTIVE), user)));
    hub.forget();
    hub.send(leg(CITY), &tracked(request(PREEMPTIVE), 256));
    assert_eq!(hub.told(leg(CITY)), [Deny(DenyCause::NoResources)]);
    hub.send(leg(CITY), &tracked(message(Kind::Release), 255));
    hub.send(leg(CITY), &tracked(request(PREEMPTIVE), 256));
    assert_eq!(hub.queue().len(), 255);
}
