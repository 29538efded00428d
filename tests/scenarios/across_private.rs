//! Private, first-to-answer and ambient listening calls, and their MESSAGEs, between users of two gateways.

use std::time::Duration;

use bodies::info::{ReleaseReason, RequestType};
use mcptt::config::Right;
use mcptt::status::AuditEvent::{self, Ended, Refused, Requested, Started};
use sip::Method;
use talkgate_tests::sim::*;

use crate::across_groups::*;
use crate::across_priority::{cancel, upgrade};

/// The chief, the engine, the captain and the tanker, in no group.
fn signed_on(change: impl FnOnce(&mut Site, &mut Site)) -> (Incident, [Phone; 4]) {
    let mut at = Incident::with(change);
    let [chief, engine] = ["chief", "engine"].map(|name| at.city.signed_on(name));
    let [captain, tanker] = [CAPTAIN, TANKER].map(|name| at.county.signed_on(name));
    (at, [chief, engine, captain, tanker])
}

fn call_tanker(net: &mut Net, phone: Phone) -> Outcome {
    net.call_user(phone, TANKER)
}

#[track_caller]
fn assert_no_calls(at: &Incident) {
    at.city.assert_no_calls();
    at.county.assert_no_calls();
}

#[test]
fn a_private_call_crosses_in_either_direction_and_either_end_releases_it() {
    let (mut at, [chief, .., tanker]) = signed_on(|_, _| {});
    from_city(&mut at, chief, call_tanker).assert_ok();
    assert_conversation(&mut at, chief, tanker);
    from_county(&mut at, tanker, Net::hang_up).assert_ok();
    assert!(!at.city[chief].is_in_call());
    from_county(&mut at, tanker, |net, phone| net.call_user(phone, "chief")).assert_ok();
    assert_conversation(&mut at, chief, tanker);
    from_county(&mut at, tanker, Net::hang_up).assert_ok();
    assert_no_calls(&at);

    at.city[chief].offer.floor = None;
    from_city(&mut at, chief, call_tanker).assert_ok();
    at.talk(&[chief], &[tanker], 2);
    assert_eq!(
        [at.city[chief].heard(&at.county[tanker]).len(), at.county[tanker].heard(&at.city[chief]).len()],
        [8, 8]
    );
    from_city(&mut at, chief, Net::hang_up).assert_ok();
    assert_nothing_left(at);
}

#[test]
fn a_ringing_call_across_gateways_is_cancelled_declined_or_times_out() {
    let (mut at, [chief, .., tanker]) = signed_on(|_, _| {});
    at.county.publish_settings(tanker, Answer::Manual).assert_ok();
    at.county[tanker].on_invite = OnInvite::Ring;
    let call = from_city(&mut at, chief, call_tanker);
    assert_eq!(call.statuses(), [180]);
    from_city(&mut at, chief, |net, phone| net.cancel(phone, &call)).assert_ok();
    assert_eq!(at.county[tanker].received(Method::Cancel).len(), 1);
    assert_no_calls(&at);

    let call = from_city(&mut at, chief, call_tanker);
    at.county.decline(tanker, 480, Some("110 user declined the call invitation"));
    at.settle();
    at.city.outcome(chief, &call).assert_warning(480, "110 user declined the call invitation");

    let call = from_city(&mut at, chief, call_tanker);
    at.advance_secs(120);
    at.city.outcome(chief, &call).assert_status(480);
    assert_nothing_left(at);
}

#[test]
fn the_callers_gateway_times_a_private_call() {
    let (mut at, [chief, .., tanker]) = signed_on(|city, _| city.0.private_call_limit = Some(Duration::from_secs(10)));
    from_city(&mut at, chief, call_tanker).assert_ok();
    at.advance_secs(9);
    assert!(at.county[tanker].is_in_call());
    at.advance_secs(2);
    assert!(!at.county[tanker].is_in_call());
    assert_no_calls(&at);
}

#[test]
fn the_called_user_raises_a_private_emergency_only_with_its_own_gateways_leave() {
    let (mut at, [chief, engine, captain, tanker]) =
        signed_on(|_, county| county.set_right(TANKER, Right::EmergencyPrivateCall, false));
    from_city(&mut at, chief, call_tanker).assert_ok();
    from_county(&mut at, tanker, upgrade).assert_status(403);
    from_city(&mut at, engine, |net, phone| net.call_user(phone, CAPTAIN)).assert_ok();
    from_county(&mut at, captain, upgrade).assert_ok();
    assert_eq!(info_of(at.city[engine].last(Method::Invite)).emergency_ind, Some(true));
    from_city(&mut at, engine, cancel).assert_ok();
    assert_eq!(info_of(at.county[captain].last(Method::Invite)).emergency_ind, Some(false));
    assert_conversation(&mut at, engine, captain);
}

#[test]
fn a_first_to_answer_call_rings_at_both_gateways() {
    let (mut at, [chief, engine, captain, tanker]) = signed_on(|_, _| {});
    at.city[engine].on_invite = OnInvite::Ring;
    [captain, tanker].into_iter().for_each(|phone| at.county[phone].on_invite = OnInvite::Ring);
    let ring =
        |net: &mut Net, phone| net.send(phone, net.private_draft(phone, FIRST_TO_ANSWER, &["engine", CAPTAIN, TANKER]));
    let call = from_city(&mut at, chief, ring);
    at.county.answer_together(&[tanker, captain]);
    at.settle();
    assert_eq!(info_of(at.city.outcome(chief, &call).assert_ok()).called_party_id, Some(id(CAPTAIN)));
    assert_eq!(at.city[engine].received(Method::Cancel).len(), 1);
    assert_eq!(at.county.release_reason(tanker, Method::Bye), Some(ReleaseReason::NotSelected));
    assert_conversation(&mut at, chief, captain);
    from_city(&mut at, chief, Net::hang_up).assert_ok();

    // The answerer's key reaches the caller, and what it encrypts is carried untouched.
    at.county[tanker].offer.key = Some("AQIDBA==");
    let call = from_city(&mut at, chief, ring);
    at.county.answer(tanker);
    at.settle();
    assert!(sdp_of(at.city.outcome(chief, &call).assert_ok()).key_mgmt.is_some());
    at.county.press(tanker);
    at.settle();
    let encrypted =
        [&[0x80, 104, 0, 1, 0, 0, 0, 0][..], &at.county[tanker].offer.ssrc.to_be_bytes(), &[0xff; 43]].concat();
    at.county.send_rtp(tanker, &encrypted);
    at.settle();
    assert_eq!(at.city[chief].rtp.last(), Some(&encrypted));
    assert_nothing_left(at);
}

#[test]
fn a_call_back_and_a_remote_private_call_are_requested_across_gateways() {
    let (mut at, [chief, .., tanker]) = signed_on(|city, county| {
        city.set_right("chief", Right::RequestRemoteInitPrivateCall, true);
        county.set_right(TANKER, Right::RequestRemoteInitPrivateCall, true);
    });
    let send = |draft: &Draft, to| {
        let draft = draft.clone().recipients(&[&id(to)]);
        move |net: &mut Net, phone| net.send(phone, draft)
    };
    for (draft, kind) in [
        (crate::call_back::call_back(), RequestType::PrivateCallCallBack),
        (crate::call_back::remote_call(), RequestType::RemotelyInitiatedPrivateCall),
    ] {
        from_city(&mut at, chief, send(&draft, TANKER)).assert_ok();
        from_county(&mut at, tanker, send(&draft, "chief")).assert_ok();
        for (message, sender) in
            [(at.county[tanker].last(Method::Message), "chief"), (at.city[chief].last(Method::Message), TANKER)]
        {
            assert_eq!(
                (info_of(message).request_type, info_of(message).calling_user_id),
                (Some(kind), Some(id(sender)))
            );
        }
        from_city(&mut at, chief, send(&draft, RESCUE)).assert_status(404);
    }
    assert_nothing_left(at);
}

fn listening(city: &mut Site, county: &mut Site) {
    city.set_right("chief", Right::RequestRemoteInitiatedAmbientListening, true);
    county.set_right(TANKER, Right::RequestLocallyInitiatedAmbientListening, true);
    county.set_right(CAPTAIN, Right::RequestRemoteInitiatedAmbientListening, true);
}

fn listen_to_tanker(net: &mut Net, phone: Phone) -> Outcome {
    net.send(phone, net.ambient_draft(phone, "remote-init", TANKER))
}

fn events(net: &Net) -> Vec<AuditEvent> {
    net.audit.iter().map(|record| record.event).collect()
}

#[test]
fn ambient_listening_across_gateways_is_one_way_and_on_record_at_both() {
    for remote in [true, false] {
        let (mut at, [chief, .., tanker]) = signed_on(listening);
        match remote {
            true => from_city(&mut at, chief, listen_to_tanker),
            false => {
                at.county[tanker].offer.add("mc_implicit_request");
                from_county(&mut at, tanker, |net, phone| {
                    net.send(phone, net.ambient_draft(phone, "local-init", "chief"))
                })
            }
        }
        .assert_ok();
        at.talk(&[chief], &[tanker], 3);
        assert_eq!(
            [at.city[chief].heard(&at.county[tanker]).len(), at.county[tanker].heard(&at.city[chief]).len()],
            [3, 0]
        );
        from_city(&mut at, chief, Net::hang_up).assert_ok();
        for net in [&at.city, &at.county] {
            assert_eq!(events(net), [Requested, Started, Ended]);
            assert!(net.audit.iter().all(|record| record.listener == id("chief") && record.listened_to == id(TANKER)));
        }
        assert_no_calls(&at);
    }
}

#[test]
fn a_peer_listens_only_if_the_site_lets_it_but_may_offer_to_be_listened_to() {
    let (mut at, [chief, .., tanker]) = signed_on(|city, county| {
        listening(city, county);
        [city, county].into_iter().for_each(|site| site.0.peers[0].allow_ambient_listening = false);
    });
    from_city(&mut at, chief, listen_to_tanker)
        .assert_warning(403, "154 user not authorised to make ambient listening call");
    assert_eq!(events(&at.county), [Requested, Refused]);
    assert_no_calls(&at);
    from_county(&mut at, tanker, |net, phone| net.send(phone, net.ambient_draft(phone, "local-init", "chief")))
        .assert_ok();
}

#[test]
fn refused_listening_is_on_record_at_the_called_users_gateway() {
    let (mut at, [chief, ..]) = signed_on(|city, county| {
        listening(city, county);
        county.set_right(TANKER, Right::PrivateCallParticipation, false);
    });
    from_city(&mut at, chief, listen_to_tanker)
        .assert_warning(403, "127 user not authorised to be called in private call");
    assert_eq!(events(&at.county), [Requested, Refused]);
}

#[test]
fn the_listened_to_users_gateway_ends_a_peers_listening_and_only_the_listener_is_told_why() {
    for reason in
        [ReleaseReason::AdministratorAction, ReleaseReason::CallForListenedTo, ReleaseReason::CallByListenedTo]
    {
        let (mut at, [chief, _, captain, tanker]) = signed_on(listening);
        from_city(&mut at, chief, listen_to_tanker).assert_ok();
        match reason {
            ReleaseReason::AdministratorAction => assert!(at.county.core.stop_listening_to(at.county.now, &id(TANKER))),
            ReleaseReason::CallForListenedTo => drop(at.county.call_user(captain, TANKER).assert_ok()),
            _ => drop(at.county.call_user(tanker, CAPTAIN).assert_ok()),
        }
        at.settle();
        assert_eq!(
            (at.city.release_reason(chief, Method::Bye), at.county.release_reason(tanker, Method::Bye)),
            (Some(reason), None)
        );
        assert_eq!([events(&at.city), events(&at.county)], [[Requested, Started, Ended]; 2]);
    }
}

#[test]
fn a_call_from_a_peer_ends_local_listening() {
    let (mut at, [chief, _, captain, _]) = signed_on(listening);
    from_county(&mut at, captain, listen_to_tanker).assert_ok();
    from_city(&mut at, chief, call_tanker).assert_ok();
    assert_eq!(at.county.release_reason(captain, Method::Bye), Some(ReleaseReason::CallForListenedTo));
}
