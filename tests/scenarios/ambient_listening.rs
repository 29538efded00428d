//! Ambient listening (11.1.6), and its audit trail.

use std::time::Duration;

use bodies::info::{AmbientType, ReleaseReason};
use mcptt::config::Right;
use mcptt::status::AuditEvent::{self, Ended, Refused, Requested, Started};
use sip::{Message, Method};
use talkgate_tests::sim::*;
use wire::call_control::Kind;

use crate::private_refusals::NO_AMBIENT;

/// The chief may listen to others, and the engine may have itself listened to. Listening lasts two minutes at most.
pub(crate) fn permitting() -> Site {
    Site::with(|site| {
        site.set_right("chief", Right::RequestRemoteInitiatedAmbientListening, true);
        site.set_right("engine", Right::RequestLocallyInitiatedAmbientListening, true);
        site.0.private_call_limit = Some(Duration::from_secs(120));
    })
}

pub(crate) fn listen(net: &mut Net, chief: Phone) -> Outcome {
    net.send(chief, net.ambient_draft(chief, "remote-init", "engine"))
}

fn may_release<Start>(message: &Message<Start>) -> bool {
    message.header("Feature-Caps").is_some_and(|caps| caps.contains("+g.3gpp.mcptt.ambient-listening-call-release"))
}

fn events(net: &Net) -> Vec<AuditEvent> {
    net.audit.iter().map(|record| record.event).collect()
}

#[track_caller]
fn assert_one_way(net: &mut Net, listened_to: Phone, listener: Phone) {
    assert_eq!(
        (net.floor_of(listened_to), net.floor_of(listener)),
        (Floor::Granted, Floor::Taken(net[listened_to].id()))
    );
    assert_eq!(net.carried(listened_to, listener), 3);
    net.press(listener);
    assert_eq!(net.floor_of(listener), Floor::Denied(5));
    assert_eq!((net.carried(listener, listened_to), net.carried(listened_to, listener)), (0, 3));
}

#[test]
fn remote_listening_is_forced_silent_one_way_and_on_record() {
    let (mut net, [chief, engine]) = permitting().signed_on(["chief", "engine"]);
    net.publish_settings(engine, Answer::Manual).assert_ok();
    net[chief].offer.add("mc_implicit_request");
    assert!(may_release(listen(&mut net, chief).assert_ok()));
    let invite = net[engine].last(Method::Invite);
    assert_eq!(
        (invite.header("Priv-Answer-Mode"), invite.header("Alert-Info")),
        (Some("Auto"), Some("<file:///dev/null>"))
    );
    assert_eq!((info_of(invite).ambient_listening_type, may_release(invite)), (Some(AmbientType::RemoteInit), false));
    assert_one_way(&mut net, engine, chief);
    net.advance_secs(100);
    assert_eq!(net.carried(engine, chief), 3);
    net.hang_up(chief).assert_ok();
    assert!(!net[engine].is_in_call());
    assert_eq!(events(&net), [Requested, Started, Ended]);
    for record in &net.audit {
        assert_eq!(
            [&record.initiator, &record.listener, &record.listened_to],
            [&id("chief"), &id("chief"), &id("engine")]
        );
    }
    net.assert_nothing_left();
}

#[test]
fn local_listening_sends_the_callers_voice_and_either_end_may_release_it() {
    let (mut net, [chief, engine]) = permitting().signed_on(["chief", "engine"]);
    net[engine].offer.add("mc_implicit_request");
    assert!(may_release(net.send(engine, net.ambient_draft(engine, "local-init", "chief")).assert_ok()));
    let invite = net[chief].last(Method::Invite);
    assert_eq!(
        (invite.header("Priv-Answer-Mode"), invite.header("Alert-Info"), may_release(invite)),
        (Some("Auto"), None, true)
    );
    assert_one_way(&mut net, engine, chief);
    net.hang_up(chief).assert_ok();
    assert_eq!(events(&net), [Requested, Started, Ended]);
    let record = &net.audit[1];
    assert_eq!(
        [&record.initiator, &record.listener, &record.listened_to],
        [&id("engine"), &id("chief"), &id("engine")]
    );
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn each_kind_of_listening_needs_its_own_right_and_a_refusal_is_on_record() {
    let (mut net, [chief, engine, ladder]) = permitting().signed_on(["chief", "engine", "ladder"]);
    for (phone, kind) in
        [(chief, "local-init"), (engine, "remote-init"), (ladder, "local-init"), (ladder, "remote-init")]
    {
        net.send(phone, net.ambient_draft(phone, kind, "medic")).assert_warning(403, NO_AMBIENT);
    }
    net.send(chief, net.private_draft(chief, AMBIENT, &["engine"])).assert_warning(403, NO_AMBIENT);
    assert_eq!(events(&net), [Refused; 5]);
    net.assert_nothing_left();
}

#[test]
fn a_private_call_cannot_be_dressed_as_ambient_listening() {
    let (mut net, [engine, ladder]) = permitting().signed_on(["engine", "ladder"]);
    let draft = net.private_draft(ladder, PRIVATE, &["engine"]).extension("ambient-listening-type", "remote-init");
    net.send(ladder, draft.header("Alert-Info", "<file:///dev/null>")).assert_ok();
    let invite = net[engine].last(Method::Invite);
    assert_eq!((invite.header("Alert-Info"), info_of(invite).ambient_listening_type), (None, None));
    assert_eq!(net.carried(engine, ladder), 0);
    net.assert_nothing_left();
}

#[test]
fn listening_that_the_handset_refuses_gets_480_and_never_starts() {
    let mut site = permitting();
    site.0.media_buffering = false;
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Refuse(486, None);
    listen(&mut net, chief).assert_status(480);
    assert_eq!(events(&net), [Requested, Ended]);
    net.assert_nothing_left();
}

/// 11.1.6.4.3.
#[test]
fn the_listener_alone_is_told_why_the_gateway_ends_the_listening() {
    type Trigger = fn(&mut Net, [Phone; 2]);
    let triggers: [(Trigger, _); 6] = [
        (|net, _| net.advance_secs(120), ReleaseReason::PrivateCallExpiry),
        (|net, _| assert!(net.core.stop_listening_to(net.now, &id("engine"))), ReleaseReason::AdministratorAction),
        (|net, [_, ladder]| drop(net.call_user(ladder, "engine")), ReleaseReason::CallForListenedTo),
        (|net, [_, ladder]| drop(net.call(ladder)), ReleaseReason::CallForListenedTo),
        (|net, [engine, _]| drop(net.call_user(engine, "ladder")), ReleaseReason::CallByListenedTo),
        (|net, [engine, _]| drop(net.call(engine)), ReleaseReason::CallByListenedTo),
    ];
    for (trigger, reason) in triggers {
        let (mut net, [engine, ladder]) = permitting().affiliated(["engine", "ladder"]);
        let chief = net.signed_on("chief");
        listen(&mut net, chief).assert_ok();
        trigger(&mut net, [engine, ladder]);
        net.settle();
        assert_eq!([chief, engine].map(|phone| net.release_reason(phone, Method::Bye)), [Some(reason), None]);
        assert_eq!(events(&net), [Requested, Started, Ended]);
        assert!(net.audit[2].reason.is_some() && !net.core.stop_listening_to(net.now, &id("engine")));
        net.assert_nothing_left();
    }
}

/// 11.1.6.3.1.3, 11.1.6.3.1.4 and 11.1.6.3.2.3.
#[test]
fn listening_by_refer_ends_by_refer_or_with_an_info_that_has_the_reason() {
    let (mut net, [chief]) = permitting().pre_established(["chief"]);
    let engine = net.signed_on("engine");
    let draft = Draft::session(AMBIENT).extension("ambient-listening-type", "remote-init");
    assert!(may_release(net.refer(chief, draft.clone(), &["engine"]).assert_ok()));
    assert_eq!(net[engine].last(Method::Invite).header("Priv-Answer-Mode"), Some("Auto"));
    assert_one_way(&mut net, engine, chief);
    net.leave_by_refer(chief).assert_ok();
    assert!(!net[engine].is_in_call());

    net.refer(chief, draft, &["engine"]).assert_ok();
    net.advance_secs(120);
    assert_eq!(net[chief].last(Method::Info).header("Info-Package"), Some("g.3gpp.mcptt-info"));
    assert_eq!(net.release_reason(chief, Method::Info), Some(ReleaseReason::PrivateCallExpiry));
    assert_eq!(net[chief].signals(Kind::Disconnect).len(), 1);
    assert_eq!(events(&net), [Requested, Started, Ended].repeat(2));
    net.assert_only_sessions(1);
    net.assert_nothing_left();
}

/// 11.1.6.4.1 step 9.
#[test]
fn an_earlier_emergency_does_not_lift_the_time_limit_on_listening() {
    let (mut net, [chief, _engine]) = permitting().signed_on(["chief", "engine"]);
    net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]).emergency(false)).assert_ok();
    net.hang_up(chief).assert_ok();
    listen(&mut net, chief).assert_ok();
    net.advance_secs(120);
    net.assert_no_calls();
    net.assert_nothing_left();
}

/// D.3.
#[test]
fn a_refresh_does_not_tell_a_remotely_listened_to_handset_that_it_may_release() {
    let (mut net, [chief, engine]) = permitting().signed_on(["chief", "engine"]);
    listen(&mut net, chief).assert_ok();
    assert!(!may_release(net.reinvite(engine, |draft| draft).assert_ok()));
    net.assert_nothing_left();
}

#[test]
fn listening_that_the_controlling_function_refuses_is_on_record() {
    let (mut net, [chief, _engine]) = permitting().signed_on(["chief", "engine"]);
    net.send(chief, net.ambient_draft(chief, "remote-init", "engine").emergency(false)).assert_status(403);
    assert_eq!(events(&net), [Refused]);
    net.assert_nothing_left();
}

#[test]
fn a_caller_who_is_barred_from_the_listened_to_user_does_not_end_the_listening() {
    let mut site = permitting();
    site.set_right("engine", Right::ToReceivePrivateCallFromAnyUser, false);
    site.user("engine").callable_from = vec![id("chief")];
    let (mut net, [chief, engine, ladder]) = site.signed_on(["chief", "engine", "ladder"]);
    listen(&mut net, chief).assert_ok();
    net.call_user(ladder, "engine").assert_status(403);
    assert_eq!(net.carried(engine, chief), 3);
    net.assert_nothing_left();
}

#[test]
fn listening_leaves_an_earlier_emergency_standing() {
    let (mut net, [chief, engine]) = permitting().signed_on(["chief", "engine"]);
    net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]).emergency(false)).assert_ok();
    net.hang_up(chief).assert_ok();
    listen(&mut net, chief).assert_ok();
    net.hang_up(chief).assert_ok();
    net.call_user(chief, "engine").assert_ok();
    assert_eq!(net[engine].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.15"));
    net.assert_nothing_left();
}

#[test]
fn one_users_refusals_cannot_flood_the_audit_log_and_those_left_out_are_counted() {
    let (mut net, [engine, ladder]) = permitting().signed_on(["engine", "ladder"]);
    for _ in 0..50 {
        listen(&mut net, ladder).assert_warning(403, NO_AMBIENT);
    }
    assert_eq!(events(&net), [Refused; 10]);
    listen(&mut net, engine).assert_warning(403, NO_AMBIENT);
    net.advance_secs(600);
    listen(&mut net, ladder).assert_warning(403, NO_AMBIENT);
    assert_eq!(events(&net), [Refused; 12]);
    assert!(net.audit[11].reason.as_ref().unwrap().starts_with("(earlier refusals left out: 40) "));
    net.assert_nothing_left();
}

#[test]
fn an_unanswered_info_after_listening_does_not_keep_its_user_from_calling_for_help() {
    let (mut net, [chief]) = permitting().pre_established(["chief"]);
    let engine = net.signed_on("engine");
    net.refer(chief, Draft::session(AMBIENT).extension("ambient-listening-type", "remote-init"), &["engine"]);
    net[chief].in_coverage = false;
    assert!(net.core.stop_listening_to(net.now, &id("engine")));
    net.settle();
    net[chief].in_coverage = true;
    net.refer(chief, Draft::session(PRIVATE), &["engine"]).assert_status(486);
    net.refer(chief, Draft::session(PRIVATE).emergency(false), &["engine"]).assert_ok();
    net.advance_secs(2);
    assert_eq!((net[chief].received(Method::Info).len(), net[chief].signals(Kind::Disconnect).len()), (1, 0));
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}
