//! The prearranged group call (10.1.1): set-up, commencement modes, leaving and release.

use bodies::SessionType;
use mcptt::Input;
use sip::Method;
use talkgate_tests::sim::*;

/// The chief, and two members who answer by hand.
fn manual_crew() -> (Net, [Phone; 3]) {
    let (mut net, phones) = Site::default().affiliated(["chief", "engine", "ladder"]);
    for &phone in &phones[1..] {
        net.publish_settings(phone, Answer::Manual).assert_ok();
        net[phone].on_invite = OnInvite::Ring;
    }
    (net, phones)
}

#[test]
fn a_call_invites_the_affiliated_members_and_no_others() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    let ladder = net.signed_on("ladder");
    let outcome = net.send(chief, net.call_draft(chief).header("Answer-Mode", "Manual").header("Supported", "timer"));

    let accepted = outcome.assert_ok();
    let focus = accepted.contacts().next().unwrap();
    assert!(["isfocus", "+g.3gpp.mcptt", "+g.3gpp.icsi-ref"].iter().all(|tag| focus.param(tag).is_some()));
    assert_eq!(accepted.header("P-Asserted-Identity"), Some("<sip:mcptt@fire.example>"));
    assert!(
        accepted.has_token("Require", "timer")
            && accepted.header("Session-Expires").unwrap().ends_with("refresher=uac")
    );
    assert!(accepted.has_token("Supported", "tdialog") && accepted.has_token("Supported", "norefersub"));

    let invite = net[engine].last(Method::Invite);
    assert_eq!(invite.to_address().uri.as_str(), net[engine].public_identity());
    assert_eq!(invite.contacts().next().unwrap().uri, focus.uri);
    assert_eq!(invite.header("Answer-Mode"), Some("Auto"));
    assert!(invite.has_token("Supported", "timer") && invite.header("Session-Expires").is_some());
    let info = info_of(invite);
    assert_eq!(info.session_type, Some(SessionType::Prearranged));
    let named = [info.request_uri, info.calling_user_id, info.calling_group_id].map(Option::unwrap);
    assert_eq!(named, [id("engine"), id("chief"), GROUP.into()]);
    assert!(net[ladder].requests.is_empty());
    net.assert_nothing_left();
}

#[test]
fn automatic_commencement_answers_the_caller_unconfirmed() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    assert_eq!(net.call(chief).assert_ok().header("P-Answer-State"), Some("Unconfirmed"));
}

#[test]
fn without_buffering_the_caller_waits_for_a_real_answer() {
    let (mut net, [chief, engine]) = Site::with(|site| site.0.media_buffering = false).affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    let call = net.call(chief);
    assert!(call.is_pending());
    net.answer(engine);
    assert_eq!(net.outcome(chief, &call).assert_ok().header("P-Answer-State"), None);
}

#[test]
fn manual_commencement_rings_once_and_waits_for_the_first_answer() {
    let (mut net, [chief, engine, ladder]) = manual_crew();
    let call = net.call(chief);
    assert_eq!(call.statuses(), [180]);
    assert_eq!(net[engine].last(Method::Invite).header("Answer-Mode"), Some("Manual"));

    net.answer(ladder);
    assert_eq!(net.outcome(chief, &call).statuses(), [180, 200]);
    net.answer(engine);
    assert_eq!(net.core.calls(net.now)[0].participants.len(), 3);
    net.assert_nothing_left();
}

#[test]
fn a_caller_that_requires_it_gets_its_ringing_reliably() {
    let (mut net, [chief, ..]) = manual_crew();
    let call = net.send(chief, net.call_draft(chief).header("Require", "100rel"));
    let ringing = call.responses.last().unwrap();
    let prack = Draft::new("PRACK")
        .header("RAck", format!("{} {} INVITE", ringing.header("RSeq").unwrap(), ringing.cseq()))
        .to(ringing.contacts().next().unwrap().uri.as_str());
    let prack =
        ["From", "To", "Call-ID"].iter().fold(prack, |draft, name| draft.header(name, ringing.header(name).unwrap()));
    net.send(chief, prack).assert_ok();
}

#[test]
fn cancel_stops_every_handset_ringing() {
    let (mut net, [chief, engine, ladder]) = manual_crew();
    let call = net.call(chief);
    net.cancel(chief, &call).assert_ok();
    net.outcome(chief, &call).assert_status(487);
    assert!([engine, ladder].iter().all(|&phone| net[phone].received(Method::Cancel).len() == 1));
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn when_all_decline_the_caller_learns_why() {
    let (mut net, [chief, engine, ladder]) = manual_crew();
    let call = net.call(chief);
    net.decline(engine, 480, Some("110 user declined the call invitation"));
    assert!(net.outcome(chief, &call).is_pending());
    net.decline(ladder, 500, None);
    net.outcome(chief, &call).assert_warning(480, "110 user declined the call invitation");
    net.assert_no_calls();
}

#[test]
fn a_call_that_no_one_answers_ends_with_480() {
    let (mut net, [chief, engine, _]) = manual_crew();
    let call = net.call(chief);
    net.advance_secs(61);
    net.outcome(chief, &call).assert_status(480);
    assert_eq!(net[engine].received(Method::Cancel).len(), 1);
    net.assert_nothing_left();
}

#[test]
fn an_unconfirmed_call_that_no_one_confirms_is_released() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Refuse(486, None);
    net.call(chief).assert_ok();
    assert!(!net[chief].is_in_call());
    net.assert_no_calls();
}

#[test]
fn two_members_who_press_together_end_up_in_one_call() {
    let (mut net, [chief, engine]) = Site::with(|site| site.0.media_buffering = false).affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    let first = net.call(chief);
    net.call(engine).assert_warning(200, "123 MCPTT session already exists");
    net.outcome(chief, &first).assert_ok();
    assert_eq!(net[engine].received(Method::Cancel).len(), 1);
    assert_eq!(net.core.summary().legs, 2);
    net.press(engine);
    assert_eq!(net.floor_of(chief), Floor::Taken(id("engine")));
    net.assert_nothing_left();
}

#[test]
fn the_call_outlasts_its_initiator_and_ends_when_one_is_left() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.hang_up(chief).assert_ok();
    assert!(net[engine].is_in_call() && net[ladder].is_in_call());
    net.hang_up(engine).assert_ok();
    assert!(!net[ladder].is_in_call());
    net.assert_no_calls();
}

#[test]
fn a_group_may_end_its_call_when_the_initiator_leaves() {
    let site = Site::with(|site| site.group().release_when_initiator_leaves = true);
    let (mut net, [chief, ..]) = site.in_call(["chief", "engine", "ladder"]);
    net.hang_up(chief).assert_ok();
    net.assert_no_calls();
}

#[test]
fn a_silent_call_ends_after_its_hang_time() {
    let site = Site::with(|site| site.group().hang_time = Some(std::time::Duration::from_secs(10)));
    let (mut net, [chief, engine]) = site.in_call(["chief", "engine"]);
    net.advance_secs(9);
    net.press(engine);
    net.release(engine);
    net.advance_secs(9);
    assert!(net[chief].is_in_call());
    net.advance_secs(2);
    assert!(!net[chief].is_in_call() && !net[engine].is_in_call());
    net.assert_no_calls();
}

#[test]
fn the_session_timer_finds_a_handset_that_has_vanished() {
    let site = Site::with(|site| site.group().hang_time = Some(std::time::Duration::from_secs(3000)));
    let (mut net, [_chief, engine, ladder]) = site.in_call(["chief", "engine", "ladder"]);
    net[ladder].in_coverage = false;
    net.advance_secs(1800);
    assert_eq!(net.core.calls(net.now)[0].participants, [id("chief"), id("engine")]);
    assert!(!net[engine].received(Method::Update).is_empty());
}

#[test]
fn stopping_the_gateway_ends_its_calls() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net.core.shut_down(net.now);
    net.settle();
    assert!(!net[chief].is_in_call() && !net[engine].is_in_call());
    net.assert_no_calls();
}

#[test]
fn a_large_group_is_invited_in_slices_between_which_floors_are_served() {
    let names: Vec<_> = (0..100).map(|number| format!("member{number}")).collect();
    let mut site = Site::default();
    names.iter().for_each(|name| site.add_user(name));
    site.add_group("all", &names.iter().map(String::as_str).collect::<Vec<_>>());
    let (mut net, [chief, _engine]) = site.in_call(["chief", "engine"]);
    let members: Vec<_> = names.iter().map(|name| net.signed_on(name)).collect();
    for &member in &members {
        net.affiliate(member, &[&id("all")]).assert_ok();
    }

    // The core is driven by hand for one slice.
    let invite = net.compose(members[0], &net.invite_draft(members[0], "prearranged", &id("all")));
    let from = net[members[0]].address;
    let event = pipeline::control::Event::Sip { from, message: invite.into() };
    net.core.handle(net.now, Input::FastPath(event, mcptt::Wait::Unknown));
    net.core.handle(net.now, Input::Timeout);
    let invited = net.core.summary().legs - 3;
    assert!((1..=16).contains(&invited), "{invited}");

    net.press(chief);
    assert_eq!(net.floor_of(chief), Floor::Granted);
    assert!(members.iter().all(|&member| net[member].is_in_call()));
}
