//! Chat group calls (10.1.2).

use mcptt::config::Right;
use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;

/// The chief and the engine have joined. The ladder is only affiliated.
fn two_joined() -> (Net, [Phone; 3]) {
    let (mut net, phones) = Site::default().chat().affiliated(["chief", "engine", "ladder"]);
    for &phone in &phones[..2] {
        net.join_chat(phone).assert_ok();
    }
    (net, phones)
}

#[test]
fn members_join_one_chat_session_and_no_one_is_invited() {
    let (mut net, [chief, engine, ladder]) = two_joined();
    assert_eq!(net[chief].dialog().target, net[engine].dialog().target);
    net.press(engine);
    net.talk(engine, 2);
    assert_eq!(net.heard(chief, engine), [0, 1]);
    assert!(net[ladder].requests.is_empty() && net[ladder].rtp.is_empty());

    assert!(net.join_chat(ladder).warnings().is_empty());
    assert_eq!(net.floor_of(ladder), Floor::Taken(id("engine")));
    net.assert_nothing_left();
}

#[test]
fn joining_a_chat_affiliates_and_leaves_the_microphone_shut() {
    let (mut net, [chief]) = Site::default().chat().signed_on(["chief"]);
    net.subscribe(chief, "presence", &id("chief")).assert_ok();
    net[chief].offer.add("mc_implicit_request");
    net.join_chat(chief).assert_ok();
    assert_eq!(net.last_presence(chief).tuples[0].affiliations[0].group.as_deref(), Some(GROUP));
    assert_eq!(net.floor_of(chief), Floor::Idle);
}

#[test]
fn a_chat_outlasts_silence_and_stays_up_for_its_last_participant() {
    let (mut net, [chief, engine, _]) = two_joined();
    net.advance_secs(120);
    net.hang_up(chief).assert_ok();
    assert!(net[engine].is_in_call());
    net.hang_up(engine).assert_ok();
    net.assert_no_calls();
}

#[test]
fn a_user_without_the_chat_right_gets_108() {
    let site = Site::with(|site| site.set_right("chief", Right::ChatGroupCall, false));
    let (mut net, [chief]) = site.chat().signed_on(["chief"]);
    net.join_chat(chief).assert_warning(403, "108 user not authorised to make chat group calls");
}

#[test]
fn a_member_who_may_not_join_the_chat_gets_106_and_is_not_affiliated() {
    let (mut net, [chief]) = Site::with(|site| site.member("chief").may_join = false).chat().signed_on(["chief"]);
    net.join_chat(chief).assert_warning(403, "106 user not authorised to join chat group");
    assert!(net.core.groups()[0].affiliated.is_empty());
    assert!(net.core.users(net.now)[0].clients[0].affiliations.is_empty());
}

#[test]
fn a_full_chat_gets_122() {
    let site = Site::with(|site| site.group().max_participants = Some(1));
    let (mut net, [chief, engine]) = site.chat().signed_on(["chief", "engine"]);
    net.join_chat(chief).assert_ok();
    net.join_chat(engine).assert_warning(486, "122 too many participants");
}

#[test]
fn an_emergency_in_a_chat_invites_those_who_have_not_joined() {
    let (mut net, [chief, engine, ladder]) = two_joined();
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    for phone in [chief, ladder] {
        assert_eq!(net.told(phone, Method::Invite), "emergency=true alert=false");
        assert_eq!(net[phone].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.15"));
    }
    assert!(net[ladder].is_in_call());

    net.reinvite(engine, |draft| draft.flag("emergency-ind", false).header("Resource-Priority", "mcpttp.0"))
        .assert_ok();
    assert_eq!(net.told(ladder, Method::Invite), "emergency=false");
    assert!(net[engine].received(Method::Update).is_empty());
    net.assert_nothing_left();
}

#[test]
fn imminent_peril_starts_a_chat_and_invites_the_affiliated() {
    let (mut net, [chief, engine]) = Site::default().chat().affiliated(["chief", "engine"]);
    net[engine].offer.add("mc_implicit_request");
    net.send(engine, net.chat_draft(engine).imminent_peril()).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "peril=true");
    net.talk(engine, 1);
    assert_eq!(net.heard(chief, engine), [0]);

    net.reinvite(engine, |draft| draft.flag("imminentperil-ind", false)).assert_ok();
    assert_eq!(net.urgency(), Urgency::Normal);
}

#[test]
fn a_wrong_resource_priority_in_a_chat_is_corrected_by_update() {
    let (mut net, [_, engine, _]) = two_joined();
    net.reinvite(engine, |draft| draft.emergency(false).without("Resource-Priority")).assert_ok();
    assert_eq!(net[engine].last(Method::Update).header("Resource-Priority"), Some("mcpttp.15"));

    let medic = net.signed_on("medic");
    net.join_chat(medic).assert_ok();
    assert_eq!(net[medic].last(Method::Update).header("Resource-Priority"), Some("mcpttp.15"));

    net.reinvite(engine, |draft| draft.flag("emergency-ind", false)).assert_ok();
    assert_eq!(net[engine].last(Method::Update).header("Resource-Priority"), Some("mcpttp.0"));
}

/// 10.1.2.4.1.1 step 14b.
#[test]
fn a_user_who_calls_for_help_again_is_announced_again() {
    let (mut net, [chief, engine]) = Site::default().chat().affiliated(["chief", "engine"]);
    net.send(engine, net.chat_draft(engine).emergency(false)).assert_ok();
    net.hang_up(chief).assert_ok();
    net.hang_up(engine).assert_ok();
    net[chief].requests.clear();
    net.send(engine, net.chat_draft(engine).emergency(false)).assert_ok();
    assert!(net[chief].requests.iter().any(|request| info_of(request).emergency_ind == Some(true)));
}
