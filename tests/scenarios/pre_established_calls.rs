//! Calls to a handset that has a pre-established session (6.3.2.2.5.3, 6.3.2.2.6.3, 6.3.2.2.8.2, TS 24.380 9.3.2).

use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;
use wire::call_control::{Kind, ReasonCause};

fn forcing() -> Site {
    Site::with(|site| site.set_right("chief", Right::ForceAutoAnswer, true))
}

/// Both are affiliated, and only the engine has a pre-established session.
fn engine_with_session() -> (Net, [Phone; 2]) {
    let (mut net, [chief, engine]) = forcing().affiliated(["chief", "engine"]);
    net.pre_establish(engine).assert_ok();
    (net, [chief, engine])
}

/// The chief's call rings on the engine's session.
fn ringing() -> (Net, Outcome, [Phone; 2]) {
    let (mut net, [chief, engine]) = engine_with_session();
    net.publish_settings(engine, Answer::Manual).assert_ok();
    (net[engine].on_invite, net[engine].rings_in_dialog) = (OnInvite::Ring, true);
    let call = net.call_user(chief, "engine");
    (net, call, [chief, engine])
}

fn counts(net: &Net, phone: Phone) -> [usize; 2] {
    [Kind::Connect, Kind::Disconnect].map(|kind| net[phone].signals(kind).len())
}

/// Checks that the engine's session is free, by a call that needs no INVITE.
#[track_caller]
fn assert_serves_again(mut net: Net, [chief, engine]: [Phone; 2]) {
    net.assert_only_sessions(1);
    let invites = net[engine].received(Method::Invite).len();
    net[engine].on_call_control = Some(0);
    net.publish_settings(engine, Answer::Automatic).assert_ok();
    net.call_user(chief, "engine").assert_ok();
    net.assert_conversation(chief, engine);
    assert_eq!(net[engine].received(Method::Invite).len(), invites);
    net.assert_nothing_left();
}

#[test]
fn the_caller_is_answered_unconfirmed_and_a_late_acknowledge_misses_nothing() {
    let (mut net, [chief, engine]) = engine_with_session();
    net[engine].on_call_control = None;
    net[chief].offer.add("mc_implicit_request");
    assert_eq!(net.call_user(chief, "engine").assert_ok().header("P-Answer-State"), Some("Unconfirmed"));
    net.talk(chief, 110);
    assert_eq!(counts(&net, engine), [2, 0]);
    net.acknowledge(engine, 0);
    net.advance_secs(10);
    assert_eq!((net.heard(engine, chief), counts(&net, engine)), ((0..110).collect(), [2, 0]));
    net.assert_nothing_left();
}

#[test]
fn an_unacknowledged_connect_is_sent_three_times_and_then_the_call_ends() {
    let (mut net, [chief, engine]) = engine_with_session();
    net[engine].on_call_control = None;
    net.call_user(chief, "engine").assert_ok();
    net.advance_secs(6);
    assert_eq!((counts(&net, engine), net[chief].is_in_call()), ([3, 0], false));
    assert_serves_again(net, [chief, engine]);
}

#[test]
fn a_caller_who_does_not_acknowledge_its_connect_is_taken_out_of_its_call() {
    let (mut net, [chief, engine]) = engine_with_session();
    net[engine].on_call_control = None;
    net.refer(engine, Draft::session(PRIVATE), &["chief"]).assert_ok();
    net.advance_secs(6);
    assert_eq!((counts(&net, engine), net[chief].is_in_call()), ([3, 0], false));
    assert_serves_again(net, [chief, engine]);
}

#[test]
fn an_unacknowledged_disconnect_is_sent_three_times_and_then_the_session_is_free() {
    let (mut net, [chief, engine]) = engine_with_session();
    net.call_user(chief, "engine").assert_ok();
    net[engine].on_call_control = None;
    net.hang_up(chief).assert_ok();
    net.advance_secs(10);
    assert_eq!(counts(&net, engine), [1, 3]);
    assert_serves_again(net, [chief, engine]);
}

#[test]
fn a_refused_connect_is_disconnected_with_its_cause() {
    for (reason, cause) in [(1, Some(ReasonCause::Busy)), (2, None)] {
        let (mut net, [chief, engine]) = engine_with_session();
        net[engine].on_call_control = Some(reason);
        net.call_user(chief, "engine");
        assert_eq!((net[engine].last_signal(Kind::Disconnect).reason_cause, net[chief].is_in_call()), (cause, false));
        assert_serves_again(net, [chief, engine]);
    }
}

#[test]
fn manual_commencement_rings_by_reinvite_and_connects_after_the_answer() {
    let (mut net, call, [chief, engine]) = ringing();
    let reinvite = net[engine].last(Method::Invite);
    assert_eq!(
        (reinvite.call_id(), info_of(reinvite).calling_user_id),
        (&*net[engine].dialog().call_id, Some(id("chief")))
    );
    assert_eq!(reinvite.header("Answer-Mode"), None);
    assert_eq!((call.statuses(), counts(&net, engine)), (vec![180], [0, 0]));
    net.answer(engine);
    assert_eq!((net.outcome(chief, &call).statuses(), counts(&net, engine)), (vec![180, 200], [1, 0]));
    net.assert_conversation(chief, engine);
    net.leave_by_refer(engine).assert_ok();
    assert_serves_again(net, [chief, engine]);
}

#[test]
fn a_ringing_reinvite_that_is_declined_cancelled_or_unanswered_leaves_the_session() {
    for status in [603, 487, 480] {
        let (mut net, call, [chief, engine]) = ringing();
        match status {
            603 => net.decline(engine, status, None),
            487 => drop(net.cancel(chief, &call)),
            _ => net.advance_secs(60),
        }
        net.outcome(chief, &call).assert_status(status);
        assert_eq!(net[engine].received(Method::Cancel).len(), usize::from(status != 603));
        assert_serves_again(net, [chief, engine]);
    }
}

#[test]
fn ending_the_session_while_a_groups_call_rings_on_it_does_not_decline_the_call() {
    let (mut net, [chief, engine]) = engine_with_session();
    net.publish_settings(engine, Answer::Manual).assert_ok();
    (net[engine].on_invite, net[engine].rings_in_dialog) = (OnInvite::Ring, true);
    net.call(chief);
    net[engine].on_invite = OnInvite::Answer;
    net.hang_up(engine).assert_ok();
    net.advance_secs(1);
    assert_eq!(net.absences(engine), []);
    net.assert_conversation(chief, engine);
}

#[test]
fn an_emergency_or_a_priv_answer_mode_replaces_the_session() {
    let drafts: [fn(&Net, Phone) -> Draft; 5] = [
        |net, chief| net.private_draft(chief, PRIVATE, &["engine"]).emergency(false),
        |net, chief| net.private_draft(chief, PRIVATE, &["engine"]).header("Priv-Answer-Mode", "Auto"),
        |net, chief| net.private_draft(chief, FIRST_TO_ANSWER, &["engine", "ladder"]),
        |net, chief| net.call_draft(chief).emergency(false),
        |net, chief| net.call_draft(chief).imminent_peril(),
    ];
    for draft in drafts {
        let (mut net, [chief, engine]) = forcing().affiliated(["chief", "engine"]);
        let set_up = net.pre_establish(engine);
        let (old, before) = (net[engine].dialog().clone(), net.gateway_sdp(engine).clone());
        net.send(chief, draft(&net, chief)).assert_ok();
        let (own, gateways) = (set_up.request.from_address(), set_up.response().to_address());
        let replaces = net[engine].last(Method::Invite).header("Replaces").unwrap();
        assert!(replaces.starts_with(&format!("{};", old.call_id)));
        assert_eq!((sip::param(replaces, "to-tag"), sip::param(replaces, "from-tag")), (own.tag(), gateways.tag()));
        let speech = &net.gateway_sdp(engine).speech;
        assert_eq!((speech.rtp, &speech.formats), (before.speech.rtp, &before.speech.formats));
        net.send_in_dialog(engine, &old, Draft::new("BYE")).assert_ok();
        net.assert_conversation(chief, engine);
        assert_eq!(counts(&net, engine), [0, 0]);
        net.hang_up(chief).assert_ok();
        net.assert_no_calls();
        net.assert_nothing_left();
    }
}

#[test]
fn a_replaced_session_that_its_handset_keeps_is_ended_and_the_call_goes_on() {
    let (mut net, [chief, engine]) = engine_with_session();
    net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]).emergency(false)).assert_ok();
    for _ in 0..2 {
        net.advance_secs(20);
        net.assert_conversation(chief, engine);
    }
    assert_eq!(net[engine].dialogs.iter().map(|dialog| dialog.ended).collect::<Vec<_>>(), [true, false]);
    net.assert_nothing_left();
}

#[test]
fn a_refused_replacement_leaves_the_session() {
    let (mut net, [chief, engine]) = engine_with_session();
    net[engine].on_invite = OnInvite::Refuse(486, None);
    net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]).header("Priv-Answer-Mode", "Auto"));
    assert_serves_again(net, [chief, engine]);
}

/// 6.3.2.2.5.1 step 2.
#[test]
fn other_media_or_a_session_in_use_get_an_on_demand_session() {
    let changes: [fn(&mut Net, Phone); 2] =
        [|net, chief| net[chief].offer.protocol = "RTP/SAVP", |net, chief| drop(net.call(chief))];
    for change in changes {
        let (mut net, [chief, engine]) = engine_with_session();
        change(&mut net, chief);
        let before = counts(&net, engine);
        net.call_user(chief, "engine").assert_ok();
        let invite = net[engine].last(Method::Invite);
        assert_eq!((invite.header("Replaces"), invite.to_address().tag()), (None, None));
        assert_eq!(counts(&net, engine), before);
        net.assert_nothing_left();
    }
}

/// 11.1.1.3.1.3 and 10.1.2.3.2.2.
#[test]
fn a_call_on_pre_established_sessions_is_upgraded_by_reinvite() {
    let (mut net, [chief, engine]) = Site::default().pre_established(["chief", "engine"]);
    net.refer(chief, Draft::session(PRIVATE), &["engine"]).assert_ok();
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=false");
    net.assert_conversation(engine, chief);
    net.leave_by_refer(engine).assert_ok();
    net.assert_only_sessions(2);
    net.assert_nothing_left();
}

#[test]
fn a_call_that_rings_on_a_session_does_not_keep_its_user_from_calling_for_help() {
    let (mut net, call, [chief, engine]) = ringing();
    net[engine].rings_in_dialog = false;
    net.refer(engine, Draft::session("prearranged"), &["fireground"]).assert_status(486);
    net.refer(engine, Draft::session("prearranged").emergency(false), &["fireground"]).assert_ok();
    net.outcome(chief, &call).assert_status(486);
    assert_eq!((net[engine].received(Method::Cancel).len(), counts(&net, engine)), (1, [1, 0]));
    net.assert_conversation(engine, chief);
    net.assert_nothing_left();
}

#[test]
fn a_call_that_would_replace_a_session_gives_way_to_a_call_for_help() {
    let (mut net, [chief, engine]) = engine_with_session();
    net[engine].on_invite = OnInvite::Ring;
    let call = net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine", "ladder"]));
    assert!(net[engine].last(Method::Invite).header("Replaces").is_some());
    net.refer(engine, Draft::session("prearranged").emergency(false), &["fireground"]).assert_ok();
    assert!(!net.outcome(chief, &call).response().is_success());
    assert_eq!((net[engine].received(Method::Cancel).len(), counts(&net, engine)), (1, [1, 0]));
    net.assert_conversation(engine, chief);
    net.assert_nothing_left();
}

#[test]
fn leaving_by_refer_cancels_the_reinvite_that_rings() {
    let (mut net, call, [chief, engine]) = ringing();
    let session = net[engine].last(Method::Invite).contacts().next().unwrap().uri.to_string();
    net.leave_session_by_refer(engine, &session).assert_ok();
    net.outcome(chief, &call).assert_status(480);
    assert_eq!(net[engine].received(Method::Cancel).len(), 1);
    assert_serves_again(net, [chief, engine]);
}

#[test]
fn leaving_by_refer_declines_a_groups_call_that_rings() {
    let (mut net, [chief, engine]) = engine_with_session();
    net.member_of("ladder", "fireground");
    net.publish_settings(engine, Answer::Manual).assert_ok();
    (net[engine].on_invite, net[engine].rings_in_dialog) = (OnInvite::Ring, true);
    net.call(chief).assert_ok();
    let session = net[engine].last(Method::Invite).contacts().next().unwrap().uri.to_string();
    net.leave_session_by_refer(engine, &session).assert_ok();
    net.advance_secs(5);
    assert_eq!(net[engine].received(Method::Invite).len(), 1);
    assert_eq!(net.absences(engine), [mcptt::status::AbsenceReason::Declined]);
}

#[test]
fn a_private_calls_key_goes_in_the_connect_or_in_the_offer_that_rings() {
    let (mut net, [chief, engine]) = engine_with_session();
    net[chief].offer.key = Some("AQID");
    net.call_user(chief, "engine").assert_ok();
    assert_eq!(net[engine].last_signal(Kind::Connect).pck_message, Some(&[1, 2, 3][..]));
    assert!(net[engine].received(Method::Invite).is_empty());
    net.assert_conversation(chief, engine);
    net.hang_up(chief).assert_ok();

    net.publish_settings(engine, Answer::Manual).assert_ok();
    net.call_user(chief, "engine").assert_ok();
    assert_eq!(sdp_of(net[engine].last(Method::Invite)).key_mgmt.as_deref(), Some("mikey AQID"));
    assert_eq!((counts(&net, engine), net[engine].last_signal(Kind::Connect).pck_message), ([2, 1], None));
    net.hang_up(chief).assert_ok();

    net[chief].offer.key = None;
    assert_serves_again(net, [chief, engine]);
}

#[test]
fn a_key_that_no_connect_can_carry_gets_a_session_of_its_own() {
    for key in ["not base64", "AAAA".repeat(400).leak()] {
        let (mut net, [chief, engine]) = engine_with_session();
        net[chief].offer.key = Some(key);
        net.call_user(chief, "engine").assert_ok();
        assert_eq!(sdp_of(net[engine].last(Method::Invite)).key_mgmt, Some(format!("mikey {key}")));
        assert_eq!(counts(&net, engine), [0, 0]);
    }
}

#[test]
fn a_connect_whose_key_the_handset_does_not_believe_gives_the_caller_136() {
    let (mut net, [chief, engine]) =
        Site::with_keys(mcptt::config::Protection::Optional).signed_on(["chief", "engine"]);
    net.pre_establish(engine).assert_ok();
    (net[chief].offer.key, net[engine].on_call_control) = (Some("AQID"), Some(3));
    net.call_user(chief, "engine").assert_warning(488, "136 authentication of the MIKEY-SAKKE I_MESSAGE failed");
    assert_eq!(net[engine].last_signal(Kind::Disconnect).reason_cause, Some(ReasonCause::KeyNotAuthentic));
}

#[test]
fn a_connect_says_when_a_call_has_no_floor_control_and_the_next_call_has_it_again() {
    let (mut net, [chief, engine]) = engine_with_session();
    let speech_alone = Some(wire::call_control::MediaStreams { audio: 1, control: 0 });
    let floor = net[chief].offer.floor.take();
    net.call_user(chief, "engine").assert_ok();
    assert_eq!(net[engine].last_signal(Kind::Connect).media_streams, speech_alone);
    assert_eq!([net.carried(chief, engine), net.carried(engine, chief)].map(|frames| frames > 0), [true; 2]);
    net.hang_up(chief).assert_ok();

    net[chief].offer.floor = floor;
    let mut offer = net[engine].offer.clone();
    offer.add("mc_no_floor_ctrl");
    net.refer(engine, Draft::session(PRIVATE).sdp(&offer), &["chief"]).assert_ok();
    assert_eq!((counts(&net, engine)[0], net[engine].last_signal(Kind::Connect).media_streams), (2, speech_alone));
    net.leave_by_refer(engine).assert_ok();

    net.call_user(chief, "engine").assert_ok();
    assert_eq!((counts(&net, engine)[0], net[engine].last_signal(Kind::Connect).media_streams), (3, None));
    net.assert_conversation(chief, engine);
}
