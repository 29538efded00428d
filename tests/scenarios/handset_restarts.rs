//! A handset loses power and signs in again, knowing none of its sessions.

use mcptt::status::{AbsenceReason, EventKind};
use sip::Method;
use talkgate_tests::sim::*;

#[test]
fn it_is_invited_back_into_its_call_at_once_and_the_record_says_so() {
    for moves in [false, true] {
        let (mut net, [chief, engine, _ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
        if moves {
            net[engine].address.set_port(5071);
        }
        net.restart_handset(engine);
        net.assert_conversation(chief, engine);
        assert_eq!((net.absences(engine), net.core.summary().legs), (vec![], 3));
        let of_engine = net.events.iter().filter(|it| it.user == Some(id("engine")) && it.event != EventKind::Talk);
        let expected = [EventKind::SignOn, EventKind::MemberLost, EventKind::MemberBack];
        // Without an instance, a handset on a new port is known only by its client ID.
        assert!(moves || of_engine.map(|it| it.event).eq(expected));
        net.assert_nothing_left();
    }
}

#[test]
fn a_call_of_two_waits_for_it() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net.restart_handset(engine);
    assert!(net[chief].received(Method::Bye).is_empty());
    net.assert_conversation(chief, engine);
}

#[test]
fn it_is_invited_back_into_a_chat_call_but_one_that_never_joined_is_not() {
    let (mut net, [chief, engine, ladder]) = Site::default().chat().affiliated(["chief", "engine", "ladder"]);
    for phone in [chief, engine] {
        net.join_chat(phone).assert_ok();
    }
    for phone in [engine, ladder] {
        net.restart_handset(phone);
    }
    net.assert_conversation(chief, engine);
    assert_eq!((net[ladder].is_in_call(), net.absences(ladder)), (false, vec![AbsenceReason::NotJoined]));
}

#[test]
fn one_that_is_known_only_by_its_client_id_is_invited_back_into_a_chat_call() {
    let (mut net, [chief, engine]) = Site::default().chat().affiliated(["chief", "engine"]);
    net[engine].client_id = "urn:uuid:0b1c7a52-5d0e-4f6b-9a43-2c8e1f7d6b90".into();
    net.affiliate(engine, &[GROUP]).assert_ok();
    for phone in [chief, engine] {
        net.join_chat(phone).assert_ok();
    }
    net[engine].address.set_port(5071);
    net.restart_handset(engine);
    net.assert_conversation(chief, engine);
    assert_eq!(net.core.summary().registrations, 2);
}

#[test]
fn one_that_was_ringing_rings_again() {
    let (mut net, [chief, engine, _ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net[engine].on_invite = OnInvite::Ring;
    net.call(chief).assert_ok();
    assert_eq!(net.absences(engine), [AbsenceReason::Ringing]);
    net.restart_handset(engine);
    net.answer(engine);
    net.assert_conversation(chief, engine);
}

#[test]
fn a_refresh_of_the_registration_disturbs_nothing() {
    let (mut net, [_chief, engine]) = Site::default().in_call(["chief", "engine"]);
    let before = net[engine].requests.len();
    net.register(engine).assert_ok();
    assert_eq!(net[engine].requests.len(), before);
}

#[test]
fn its_dead_pre_established_session_swallows_no_call() {
    for (establishes_again, emergency) in [(false, false), (true, false), (false, true), (true, true)] {
        let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
        net.pre_establish(engine).assert_ok();
        net.restart_handset(engine);
        if establishes_again {
            net.pre_establish(engine).assert_ok();
        }
        assert_eq!(net.core.summary().legs, usize::from(establishes_again));
        let draft = net.call_draft(chief);
        net.send(chief, if emergency { draft.emergency(false) } else { draft }).assert_ok();
        net.assert_conversation(chief, engine);
        net.assert_nothing_left();
    }
}

#[test]
fn an_emergency_whose_replaces_gets_481_is_tried_again_without() {
    for private in [false, true] {
        let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
        net.pre_establish(engine).assert_ok();
        net[engine].restart();
        let draft = if private { net.private_draft(chief, PRIVATE, &["engine"]) } else { net.call_draft(chief) };
        net.send(chief, draft.emergency(false)).assert_ok();
        let replaces: Vec<_> =
            net[engine].received(Method::Invite).iter().map(|it| it.header("Replaces").is_some()).collect();
        assert_eq!(replaces, [true, false]);
        net.assert_conversation(chief, engine);
        net.assert_nothing_left();
    }
}

#[test]
fn an_upgrade_that_finds_the_session_gone_becomes_an_invitation() {
    let (mut net, [chief, engine, _ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net[engine].restart();
    net.reinvite(chief, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(
        (net[engine].is_in_call(), net.told(engine, Method::Invite).as_str()),
        (true, "emergency=true alert=false")
    );
}

#[test]
fn a_call_of_two_waits_through_two_refusals_and_no_more() {
    for (seconds, lasts) in [(2, true), (8, false)] {
        let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
        net[engine].restart();
        net[engine].on_invite = OnInvite::Refuse(486, None);
        net.register(engine).assert_ok();
        net.advance_secs(seconds);
        net[engine].on_invite = OnInvite::Answer;
        net.advance_secs(8);
        assert_eq!([chief, engine].map(|phone| net[phone].is_in_call()), [lasts; 2]);
    }
}

#[test]
fn an_initiator_who_restarts_has_not_left() {
    let site = Site::with(|site| site.group().release_when_initiator_leaves = true);
    let (mut net, [chief, engine, _ladder]) = site.in_call(["chief", "engine", "ladder"]);
    net.restart_handset(chief);
    net.assert_conversation(chief, engine);
    net.hang_up(chief).assert_ok();
    net.assert_no_calls();
}
