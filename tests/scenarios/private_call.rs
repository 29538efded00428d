//! On-demand private calls, with and without floor control (11.1.1 to 11.1.4).

use std::time::Duration;

use bodies::info::ReleaseReason;
use bodies::{Body, LocationInfo, Parts, SessionType};
use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;

/// The engine's handset is set to answer by hand, and rings.
fn manual(site: Site) -> (Net, [Phone; 2]) {
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    net.publish_settings(engine, Answer::Manual).assert_ok();
    net[engine].on_invite = OnInvite::Ring;
    (net, [chief, engine])
}

#[test]
fn a_private_call_carries_voice_both_ways_and_either_end_ends_it() {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    for (leaver, other) in [(chief, engine), (engine, chief)] {
        let draft = net.private_draft(chief, PRIVATE, &["engine"]).info(uri("mcptt-calling-user-id", &id("medic")));
        let call = net.send(chief, draft);
        assert_eq!(call.assert_ok().header("P-Asserted-Identity"), Some("<sip:mcptt@fire.example>"));
        let invite = net[engine].last(Method::Invite);
        assert!(invite.header("Contact").unwrap().contains("isfocus"));
        let info = info_of(invite);
        assert_eq!((info.session_type, info.calling_group_id), (Some(SessionType::Private), None));
        assert_eq!((info.calling_user_id, info.request_uri), (Some(id("chief")), Some(id("engine"))));
        net.assert_conversation(chief, engine);
        net.hang_up(leaver).assert_ok();
        assert!(!net[other].is_in_call());
        net.assert_no_calls();
    }
    assert!(net[ladder].rtp.is_empty() && net[ladder].received(Method::Invite).is_empty());
    net.assert_nothing_left();
}

#[test]
fn a_private_caller_talks_at_once_and_a_slow_answerer_misses_nothing() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    net[chief].offer.add("mc_implicit_request");
    assert_eq!(net.call_user(chief, "engine").assert_ok().header("P-Answer-State"), Some("Unconfirmed"));
    net.talk(chief, 5);
    net.answer(engine);
    net.advance_secs(1);
    assert_eq!(net.heard(engine, chief), [0, 1, 2, 3, 4]);
    net.assert_nothing_left();
}

#[test]
fn without_floor_control_both_are_heard_at_once_and_silence_ends_nothing() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net[chief].offer.floor = None;
    net.call_user(chief, "engine").assert_ok();
    assert_eq!((net.gateway_sdp(chief).floor, net.gateway_sdp(engine).floor), (None, None));
    for _ in 0..2 {
        assert_eq!((net.carried(chief, engine), net.carried(engine, chief)), (3, 3));
        net.advance_secs(120);
    }
    assert!(net[chief].floor_messages.is_empty() && net[engine].floor_messages.is_empty());
    net.hang_up(engine).assert_ok();
    net.assert_no_calls();
    net.assert_nothing_left();
}

/// 11.1.1.3.1.1 step 18, 11.1.1.3.2 steps 12 and 13, and 6.3.2.2.5.2 step 1.
#[test]
fn commencement_follows_the_forced_mode_then_the_asked_one_then_the_settings() {
    use Answer::{Automatic, Manual};
    // The setting, Answer-Mode and Priv-Answer-Mode; then the two as passed on, and whether the caller need not wait.
    for (setting, asked, forced, expected) in [
        (Automatic, None, None, (Some("Auto"), None, true)),
        (Manual, None, None, (Some("Manual"), None, false)),
        (Automatic, Some("Manual"), None, (Some("Manual"), None, false)),
        (Automatic, Some("Auto"), None, (Some("Auto"), None, true)),
        (Manual, Some("Auto"), None, (Some("Auto"), None, false)),
        (Manual, Some("Manual"), Some("Auto"), (None, Some("Auto"), true)),
        (Automatic, None, Some("Manual"), (Some("Auto"), None, true)),
    ] {
        let site = Site::with(|site| site.set_right("chief", Right::ForceAutoAnswer, true));
        let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
        net.publish_settings(engine, setting).assert_ok();
        net[engine].on_invite = OnInvite::Stall;
        let mut draft = net.private_draft(chief, PRIVATE, &["engine"]);
        for (name, value) in [("Answer-Mode", asked), ("Priv-Answer-Mode", forced)] {
            draft = value.into_iter().fold(draft, |draft, value| draft.header(name, value));
        }
        let answered = !net.send(chief, draft).is_pending();
        let invite = net[engine].last(Method::Invite);
        let seen = (invite.header("Answer-Mode"), invite.header("Priv-Answer-Mode"), answered);
        assert_eq!(seen, expected, "{setting:?} {asked:?} {forced:?}");
        net.assert_nothing_left();
    }
}

#[test]
fn a_manual_private_call_rings_and_is_answered() {
    let (mut net, [chief, engine]) = manual(Site::default());
    let call = net.call_user(chief, "engine");
    assert_eq!(call.statuses(), [180]);
    net.advance_secs(45);
    net.answer(engine);
    assert_ne!(net.outcome(chief, &call).assert_ok().header("P-Answer-State"), Some("Unconfirmed"));
    net.assert_conversation(engine, chief);
    net.assert_nothing_left();
}

#[test]
fn a_declined_private_call_gets_110() {
    const DECLINED: &str = "110 user declined the call invitation";
    let (mut net, [chief, engine]) = manual(Site::default());
    for status in [480, 486, 603] {
        let call = net.call_user(chief, "engine");
        net.decline(engine, status, Some(DECLINED));
        net.outcome(chief, &call).assert_warning(status, DECLINED);
        net.assert_no_calls();
    }
    net.assert_nothing_left();
}

#[test]
fn a_refusal_after_the_unconfirmed_answer_ends_the_private_call() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Refuse(486, None);
    net.call_user(chief, "engine").assert_ok();
    assert!(!net[chief].is_in_call());
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn an_unanswered_private_call_gets_480_and_stops_ringing() {
    let (mut net, [chief, engine]) = manual(Site::default());
    let call = net.call_user(chief, "engine");
    net.advance_secs(59);
    assert!(net.outcome(chief, &call).is_pending());
    net.advance_secs(1);
    net.outcome(chief, &call).assert_status(480);
    assert_eq!(net[engine].received(Method::Cancel).len(), 1);
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn a_cancelled_private_call_stops_ringing() {
    let (mut net, [chief, engine]) = manual(Site::default());
    let call = net.call_user(chief, "engine");
    net.cancel(chief, &call).assert_ok();
    net.outcome(chief, &call).assert_status(487);
    assert_eq!(net[engine].received(Method::Cancel).len(), 1);
    net.assert_no_calls();
    net.assert_nothing_left();
}

/// 6.3.8.2.
#[test]
fn the_private_call_timer_or_the_hang_time_ends_a_private_call() {
    for (limit, lasts) in [(Some(Duration::from_secs(10)), 10), (None, 30)] {
        let (mut net, [chief, engine]) =
            Site::with(|site| site.0.private_call_limit = limit).signed_on(["chief", "engine"]);
        net.call_user(chief, "engine").assert_ok();
        net.advance_secs(lasts - 1);
        assert!(net[chief].is_in_call() && net[engine].is_in_call());
        net.advance_secs(1);
        assert!(!net[chief].is_in_call() && !net[engine].is_in_call());
        net.assert_no_calls();
        net.assert_nothing_left();
    }
}

/// 11.1.1.3.1.1 step 21: the report in the INVITE, or else the last one.
#[test]
fn a_private_callers_location_is_passed_on_only_with_the_right() {
    for allowed in [false, true] {
        let site = Site::with(|site| site.set_right("chief", Right::LocationInfoWhenTalking, allowed));
        let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
        net[chief].offer.add("mc_implicit_request");
        let draft = net.private_draft(chief, PRIVATE, &["engine"]);
        for draft in [draft.clone().located(), draft] {
            net.send(chief, draft).assert_ok();
            let invite = net[engine].last(Method::Invite);
            let parts = Parts::parse(invite.content_type(), invite.body()).unwrap();
            assert_eq!(parts.find(LocationInfo::CONTENT_TYPE).is_some(), allowed);
            net.hang_up(chief).assert_ok();
        }
        net.assert_nothing_left();
    }
}

#[test]
fn both_of_a_users_handsets_ring_and_the_one_that_answers_has_the_call() {
    let (mut net, [chief, first]) = manual(Site::default());
    let second = net.signed_on("engine");
    net.publish_settings(second, Answer::Manual).assert_ok();
    net[second].on_invite = OnInvite::Ring;
    let call = net.call_user(chief, "engine");
    net.answer(second);
    assert_eq!(net.outcome(chief, &call).statuses(), [180, 200]);
    assert_eq!(net[first].received(Method::Cancel).len(), 1);
    net.assert_conversation(chief, second);
    net.hang_up(second).assert_ok();

    let call = net.call_user(chief, "engine");
    net.decline(second, 486, None);
    net.answer(first);
    net.outcome(chief, &call).assert_ok();
    net.assert_nothing_left();
}

#[test]
fn of_two_handsets_that_answer_by_themselves_one_is_released() {
    let (mut net, [chief, first, second]) = Site::default().signed_on(["chief", "engine", "engine"]);
    net.call_user(chief, "engine").assert_ok();
    assert_eq!(net.release_reason(second, Method::Bye), Some(ReleaseReason::NotSelected));
    net.assert_conversation(chief, first);
    assert!(net[second].rtp.is_empty());
    net.assert_nothing_left();
}

#[test]
fn a_third_user_can_neither_join_nor_watch_a_private_call() {
    let (mut net, [chief, _engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net.call_user(chief, "engine").assert_ok();
    let session = net[chief].dialog().target.clone();
    net.send(ladder, net.call_draft(ladder).to(&session)).assert_status(404);
    net.watch_roster(ladder, &session, u32::MAX).assert_status(404);
    net.assert_nothing_left();
}

#[test]
fn one_callers_private_calls_do_not_keep_their_target_from_calling_for_help() {
    let (mut net, [chief, engine]) = manual(Site::default());
    net.affiliate(chief, &[GROUP]).assert_ok();
    let medic = net.signed_on("medic");
    for _ in 0..256 {
        net.call_user(medic, "engine");
    }
    net.send(engine, net.call_draft(engine).emergency(false)).assert_ok();
    net.assert_nothing_left();
}

const TOO_MANY: &str = "124 maximum number of private calls reached";

#[test]
fn a_caller_gets_124_past_eight_private_calls_or_sixteen_in_an_emergency() {
    let (mut net, [chief, _engine]) = manual(Site::default());
    let ordinary = net.private_draft(chief, PRIVATE, &["engine"]);
    for draft in [ordinary.clone(), ordinary.clone().emergency(false)] {
        (0..8).for_each(|_| assert!(net.send(chief, draft.clone()).is_pending()));
        net.send(chief, draft).assert_warning(486, TOO_MANY);
    }
    net.advance_secs(60);
    assert!(net.send(chief, ordinary).is_pending());
    net.assert_nothing_left();
}

/// The default site with `count` more users, and their names.
fn crowded(count: usize) -> (Site, Vec<String>) {
    let names: Vec<_> = (0..count).map(|number| format!("crew{number}")).collect();
    (Site::with(|site| names.iter().for_each(|name| site.add_user(name))), names)
}

#[test]
fn one_callers_first_to_answer_calls_ring_at_most_a_hundred_handsets() {
    let (site, names) = crowded(40);
    let (mut net, [chief]) = site.signed_on(["chief"]);
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    for name in &names {
        let phone = net.signed_on(name);
        net[phone].on_invite = OnInvite::Ring;
    }
    let draft = net.private_draft(chief, FIRST_TO_ANSWER, &names);
    (0..2).for_each(|_| assert!(net.send(chief, draft.clone()).is_pending()));
    net.send(chief, draft).assert_warning(486, TOO_MANY);
    net.assert_nothing_left();
}

#[test]
fn a_handset_with_all_its_sessions_in_use_still_makes_and_gets_priority_calls() {
    let (site, names) = crowded(32);
    let (mut net, [chief, engine]) = manual(site);
    for name in &names {
        let phone = net.signed_on(name);
        (0..8).for_each(|_| assert!(net.call_user(phone, "engine").is_pending()));
    }
    net.call_user(engine, "chief").assert_status(486);
    net.call_user(chief, "engine").assert_status(486);
    net.send(engine, net.private_draft(engine, PRIVATE, &["chief"]).emergency(false)).assert_ok();
    assert_eq!(net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]).emergency(false)).statuses(), [180]);
    net.assert_nothing_left();
}

#[test]
fn the_warning_of_a_180_and_the_indications_of_a_refusal_reach_the_caller() {
    let (mut net, [chief, engine]) = manual(Site::default());
    net[engine].on_invite = OnInvite::Stall;
    let call = net.call_user(chief, "engine");
    net.respond(engine, 180, Draft::new("").header("Warning", "399 phone \"175 call is forwarded\""));
    let body = flag("emergency-ind", false) + &uri("mcptt-calling-user-id", &id("medic"));
    net.respond(engine, 403, Draft::new("").info(body));
    let call = net.outcome(chief, &call);
    let ringing = call.responses.iter().find(|response| response.status() == 180).unwrap();
    assert!(ringing.header("Warning").unwrap().contains("175 call is forwarded"));
    let info = info_of(call.assert_status(403));
    assert_eq!((info.emergency_ind, info.calling_user_id), (Some(false), None));
    net.assert_nothing_left();
}
