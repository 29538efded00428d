//! First-to-answer calls (11.1.1.3.1.1, 11.1.1.4).

use bodies::SessionType;
use bodies::info::ReleaseReason;
use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;

const CREW: [&str; 3] = ["engine", "ladder", "medic"];

/// The chief has called the crew, whose handsets ring.
fn ringing(site: Site, change: fn(Draft) -> Draft) -> (Net, Outcome, [Phone; 4]) {
    let (mut net, phones) = site.signed_on(["chief", "engine", "ladder", "medic"]);
    phones.iter().for_each(|&phone| net[phone].on_invite = OnInvite::Ring);
    let call = net.send(phones[0], change(net.private_draft(phones[0], FIRST_TO_ANSWER, &CREW)));
    (net, call, phones)
}

fn chief_may_call(names: &[&str]) -> Site {
    Site::with(|site| {
        site.set_right("chief", Right::PrivateCallToAnyUser, false);
        site.user("chief").may_call = names.iter().map(|name| id(name)).collect();
    })
}

#[test]
fn the_first_answer_wins_and_the_rest_stop_ringing() {
    let (mut net, call, [chief, engine, ladder, medic]) = ringing(Site::default(), |draft| draft);
    assert_eq!(call.statuses(), [183]);
    for phone in [engine, ladder, medic] {
        let invite = net[phone].last(Method::Invite);
        assert_eq!(invite.header("Priv-Answer-Mode"), Some("Manual"));
        let info = info_of(invite);
        assert_eq!((info.session_type, info.request_uri), (Some(SessionType::FirstToAnswer), Some(net[phone].id())));
    }
    net.answer(ladder);
    assert_eq!(info_of(net.outcome(chief, &call).assert_ok()).called_party_id, Some(id("ladder")));
    assert!([engine, medic].iter().all(|&phone| net[phone].received(Method::Cancel).len() == 1));
    net.assert_conversation(chief, ladder);
    net.hang_up(ladder).assert_ok();
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn of_two_answers_at_once_the_second_is_not_selected_and_hears_nothing() {
    let (mut net, call, [chief, engine, ladder, _medic]) = ringing(Site::default(), |draft| draft);
    net.answer_together(&[engine, ladder]);
    assert_eq!(net.outcome(chief, &call).statuses(), [183, 200]);
    assert_eq!(net.release_reason(ladder, Method::Bye), Some(ReleaseReason::NotSelected));
    net.assert_conversation(chief, engine);
    assert!(net[ladder].rtp.is_empty() && net[ladder].floor_messages.is_empty());
    assert_eq!(net.core.summary().legs, 2);
    net.assert_nothing_left();
}

#[test]
fn a_first_to_answer_call_fails_only_when_all_have_declined() {
    let (mut net, call, [chief, crew @ ..]) = ringing(Site::default(), |draft| draft);
    for phone in crew {
        assert!(net.outcome(chief, &call).is_pending());
        net.decline(phone, 603, None);
    }
    net.outcome(chief, &call).assert_status(603);
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn a_cancelled_first_to_answer_call_stops_all_ringing() {
    let (mut net, call, [chief, crew @ ..]) = ringing(Site::default(), |draft| draft);
    net.cancel(chief, &call).assert_ok();
    assert_eq!(crew.map(|phone| net[phone].received(Method::Cancel).len()), [1; 3]);
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn only_those_whom_the_caller_may_call_ring_and_one_alone_gets_a_private_call() {
    for (allowed, kind) in [(&CREW[..2], SessionType::FirstToAnswer), (&CREW[..1], SessionType::Private)] {
        let (net, _, [_chief, crew @ ..]) = ringing(chief_may_call(allowed), |draft| draft);
        let rung = crew.iter().filter(|&&phone| !net[phone].received(Method::Invite).is_empty());
        assert_eq!(rung.map(|&phone| &*net[phone].name).collect::<Vec<_>>(), allowed);
        assert_eq!(info_of(net[crew[0]].last(Method::Invite)).session_type, Some(kind));
        net.assert_nothing_left();
    }
}

#[test]
fn a_first_to_answer_call_works_without_floor_control() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net[chief].offer.floor = None;
    net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &CREW)).assert_ok();
    assert_eq!((net.carried(chief, engine), net.carried(engine, chief)), (3, 3));
    net.assert_nothing_left();
}

/// The end of 11.1.1.4.2.
#[test]
fn a_first_to_answer_emergency_stands_with_its_answerer_unless_the_key_fails() {
    for key_fails in [false, true] {
        let (mut net, _, [chief, engine, ladder, _]) = ringing(Site::default(), |draft| draft.emergency(false));
        assert_eq!(net.told(ladder, Method::Invite), "emergency=true alert=false");
        net.answer(engine);
        let failed = Draft::new("BYE").extension("release-reason", "authentication of the MIKEY-SAKE I_MESSAGE failed");
        net.send_in_call(chief, if key_fails { failed } else { Draft::new("BYE") }).assert_ok();
        assert_eq!(net.release_reason(engine, Method::Bye), key_fails.then_some(ReleaseReason::MikeyFailed));
        for (phone, name, urgent) in [(engine, "engine", !key_fails), (ladder, "ladder", false)] {
            net.call_user(chief, name);
            assert_eq!(net[phone].last(Method::Invite).header("Resource-Priority").is_some(), urgent);
        }
        net.assert_nothing_left();
    }
}

#[test]
fn a_first_to_answer_call_to_one_user_does_not_get_round_their_list_of_callers() {
    let mut site = Site::with(|site| site.set_right("engine", Right::ToReceivePrivateCallFromAnyUser, false));
    site.user("engine").callable_from = vec![id("medic")];
    let (mut net, [chief, _engine]) = site.signed_on(["chief", "engine"]);
    net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine"])).assert_status(403);
    net.assert_nothing_left();
}

#[test]
fn voice_under_the_first_answerers_key_is_never_repacked() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    (net[engine].offer.key, net[engine].offer.packing) = (Some("AQIDBA=="), wire::amr::Packing::BandwidthEfficient);
    let call = net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine"]));
    call.assert_status(488);
    net[engine].offer.packing = net[chief].offer.packing;
    net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine", "ladder"])).assert_ok();
    net.assert_conversation(chief, engine);
    for phone in [chief, engine] {
        net[phone].offer.packing = wire::amr::Packing::BandwidthEfficient;
        net.reinvite(phone, |draft| draft).assert_status(488);
    }
    net.assert_nothing_left();
}
