//! Running calls across a restart.

use std::net::SocketAddr;

use mcptt::status::{AuditEvent, Urgency};
use pipeline::control::PortPlan;
use sip::Method;
use talkgate_tests::sim::*;
use wire::call_control::Kind;
use wire::floor;

use crate::ambient_listening::{listen, permitting};
use crate::restart::MOMENT;

/// Restarts, and checks that no handset was sent any SIP for it.
#[track_caller]
fn restart_unnoticed(net: &mut Net) {
    let sent = net.sent.len();
    net.restart(MOMENT);
    assert_eq!(net.sent[sent..].iter().map(|it| String::from_utf8_lossy(it)).collect::<String>(), "");
}

#[test]
fn a_group_call_goes_on_with_an_idle_floor() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.hang_up(ladder).assert_ok();
    net.press(engine);
    let session = net.core.calls(net.now).swap_remove(0).session;
    restart_unnoticed(&mut net);
    restart_unnoticed(&mut net);
    assert_eq!([chief, engine].map(|phone| net.floor_of(phone)), [Floor::Idle, Floor::Idle]);
    assert_eq!(net.core.calls(net.now)[0].session, session);
    net.assert_conversation(chief, engine);

    let medic = net.member_of("medic", "fireground");
    net.assert_conversation(medic, chief);
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=false");
    net.hang_up(engine).assert_ok();
    net.assert_nothing_left();
}

#[test]
fn the_user_in_trouble_still_cuts_in() {
    let (mut net, [engine, chief]) = Site::default().affiliated(["engine", "chief"]);
    net.send(engine, net.call_draft(engine).emergency(false)).assert_ok();
    restart_unnoticed(&mut net);
    assert_eq!(net.urgency(), Urgency::Emergency);
    net.press(chief);
    net.press(engine);
    net.advance_secs(3);
    assert_eq!(net.floor_of(chief), Floor::Taken(id("engine")));
}

#[test]
fn a_broadcast_is_still_its_originators_alone() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.send(engine, net.call_draft(engine).flag("broadcast-ind", true)).assert_ok();
    restart_unnoticed(&mut net);
    net.press(chief);
    assert!(matches!(net.floor_of(chief), Floor::Denied(_)));
    net.press(engine);
    assert_eq!(net.carried(engine, chief), 3);
}

#[test]
fn a_chat_call_stays_up_for_one() {
    let (mut net, [chief, engine]) = Site::default().chat().affiliated(["chief", "engine"]);
    net.join_chat(chief).assert_ok();
    restart_unnoticed(&mut net);
    net.join_chat(engine).assert_ok();
    net.assert_conversation(chief, engine);
}

#[test]
fn private_calls_go_on_with_and_without_floor_control() {
    let (mut net, [chief, engine, ladder, medic]) = Site::default().signed_on(["chief", "engine", "ladder", "medic"]);
    net.call_user(chief, "engine").assert_ok();
    [ladder, medic].into_iter().for_each(|phone| net[phone].offer.floor = None);
    net.call_user(ladder, "medic").assert_ok();
    restart_unnoticed(&mut net);
    net.assert_conversation(chief, engine);
    assert_eq!((net.carried(ladder, medic), net.carried(medic, ladder), net.carried(ladder, chief)), (3, 3, 0));
    net.hang_up(engine).assert_ok();
    assert!(!net[chief].is_in_call());
    net.assert_nothing_left();
}

#[test]
fn a_pre_established_session_keeps_its_call_and_serves_the_next() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.pre_establish(engine).assert_ok();
    net.call_user(chief, "engine").assert_ok();
    restart_unnoticed(&mut net);
    net.assert_conversation(chief, engine);
    net.hang_up(chief).assert_ok();
    assert_eq!(net[engine].signals(Kind::Disconnect).len(), 1);
    restart_unnoticed(&mut net);
    net.call(chief).assert_ok();
    assert_eq!(net[engine].signals(Kind::Connect).len(), 2);
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}

#[test]
fn a_group_call_on_a_pre_established_session_is_connected_again_in_case_its_disconnect_was_not_stored() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.pre_establish(engine).assert_ok();
    net.call(chief).assert_ok();
    restart_unnoticed(&mut net);
    net.advance_secs(10);
    let connects = net[engine].signals(Kind::Connect);
    assert_eq!(connects.len(), 2);
    assert_eq!((connects[1].session, connects[1].group), (connects[0].session, connects[0].group));
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}

#[test]
fn a_call_over_tcp_waits_for_its_handset_to_connect_again() {
    let (mut net, [chief, ladder]) = Site::default().affiliated(["chief", "ladder"]);
    let contact = r#"<sip:x@handset.invalid;ob>;+sip.instance="<urn:uuid:1>""#;
    let register = |net: &Net, phone| net.register_draft(phone).header("Contact", contact);
    let [engine, medic] = ["engine", "medic"].map(|name| {
        let phone = net.phone(name);
        net[phone].tcp = true;
        net.register_with(phone, register(&net, phone), PASSWORD).assert_ok();
        net.publish_settings(phone, Answer::Automatic).assert_ok();
        net.affiliate(phone, &[GROUP]).assert_ok();
        phone
    });
    net.config.groups[0].hang_time = Some(std::time::Duration::from_secs(600));
    net.call(chief).assert_ok();
    net.restart(MOMENT);
    net[medic].in_coverage = false;
    net[engine].address.set_port(6000);
    net.register_with(engine, register(&net, engine), PASSWORD).assert_ok();
    net.advance_secs(120);
    assert_eq!(net.core.calls(net.now)[0].participants, [chief, ladder, engine].map(|phone| net[phone].id()));
    net.hang_up(engine).assert_ok();
}

#[test]
fn a_call_whose_ports_have_moved_is_ended_with_bye() {
    let (mut net, phones) = Site::default().in_call(["chief", "engine"]);
    net.config.ports = PortPlan::new(40_000, 40_999).unwrap();
    net.restart(MOMENT);
    assert_eq!(phones.map(|phone| net[phone].received(Method::Bye).len()), [1, 1]);
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn a_bye_that_a_handset_has_missed_outlasts_restarts() {
    // The BYE is still being repeated, or has been given up.
    for seconds in [1, 60] {
        let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
        net[engine].in_coverage = false;
        net.hang_up(chief).assert_ok();
        net.advance_secs(seconds);
        for _ in 0..2 {
            net.restart(MOMENT);
            net.advance_secs(60);
        }
        net[engine].in_coverage = true;
        assert!(net[engine].is_in_call());

        net.press(engine);
        assert!(net[engine].floor_messages.iter().any(|it| it.kind == floor::Kind::Deny), "after {seconds} s");
        assert!(!net[engine].is_in_call(), "after {seconds} s");
        net.assert_nothing_left();
    }
}

#[test]
fn a_user_who_is_removed_during_a_restart_still_gets_the_bye_that_was_owed() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net[engine].in_coverage = false;
    net.hang_up(chief).assert_ok();
    net.config.users.retain(|user| user.id != id("engine"));
    net.config.groups[0].members.retain(|member| member.id != id("engine"));
    net[engine].in_coverage = true;
    net.restart(MOMENT);
    assert!(!net[engine].is_in_call());
}

#[test]
fn a_press_in_a_call_that_was_lost_does_not_capture_the_next() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.disk_hangs = true;
    net.call(chief).assert_ok();
    let (lost_port, lost_offer) = (net.gateway_sdp(engine).speech.rtp.port(), net[engine].offer.clone());
    net.restart(MOMENT);
    net[engine].offer.rtp_port += 4;
    net.call(chief).assert_ok();

    let from = SocketAddr::new(net[engine].address.ip(), lost_offer.floor_port());
    net.inject(from, lost_port + 2, &floor::Message::new(floor::Kind::Request, lost_offer.ssrc).encode());
    assert_eq!(net.floor_of(chief), Floor::Idle);
    net.assert_conversation(chief, engine);
}

#[test]
fn a_member_who_has_been_removed_gets_a_bye_and_no_more_voice() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.config.groups[0].members.retain(|member| member.id != id("engine"));
    net.restart(MOMENT);
    assert!(!net[engine].is_in_call());
    net.assert_conversation(chief, ladder);
    assert!(net[engine].rtp.is_empty());
}

#[test]
fn ambient_listening_is_ended_and_that_is_on_record() {
    let (mut net, [chief, engine]) = permitting().signed_on(["chief", "engine"]);
    listen(&mut net, chief).assert_ok();
    net.restart(MOMENT);
    assert!(!net[chief].is_in_call() && !net[engine].is_in_call());
    assert_eq!(net.audit.last().map(|record| record.event), Some(AuditEvent::Ended));
    net.assert_nothing_left();
}

#[test]
fn a_roster_goes_on_with_a_higher_version() {
    let version =
        |net: &Net, phone: Phone| part_of::<bodies::ConferenceInfo, _>(net[phone].last(Method::Notify)).version;
    let (mut net, [chief, _]) = Site::default().in_call(["chief", "engine"]);
    let session = net[chief].dialog().target.clone();
    net.watch_roster(chief, &session, 3600).assert_ok();
    let before = version(&net, chief);
    net.restart(MOMENT);
    assert!(version(&net, chief) > before);
    net.assert_nothing_left();
}

#[test]
fn a_patched_call_goes_on_locally_and_merges_again() {
    for restarts_city in [true, false] {
        let (mut at, city, county) = Incident::merged(|_, _| {});
        let (net, [one, other]) = if restarts_city { (&mut at.city, city) } else { (&mut at.county, county) };
        let invites = net[other].received(Method::Invite).len();
        net.restart(std::time::Duration::ZERO);
        net.assert_conversation(one, other);
        assert_eq!(net[other].received(Method::Invite).len(), invites);
        let later = at.city.now.max(at.county.now);
        (at.city.now, at.county.now) = (later, later);
        at.advance_secs(8);
        at.assert_joined(city[1], county[1]);
    }
}

#[test]
fn a_call_outlasts_the_membership_of_the_user_who_began_it() {
    let (mut net, [_, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.config.groups[0].members.remove(0);
    net.restart(MOMENT);
    restart_unnoticed(&mut net);
    net.assert_conversation(engine, ladder);
    let medic = net.member_of("medic", "fireground");
    assert_eq!(info_of(net[medic].last(Method::Invite)).calling_user_id, Some(id("chief")));
    net.assert_conversation(medic, engine);
    net.assert_nothing_left();
}

#[test]
fn protected_voice_still_passes_untouched() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    (net[chief].offer.protocol, net[engine].offer.protocol) = ("RTP/SAVP", "RTP/SAVP");
    net.call(chief).assert_ok();
    restart_unnoticed(&mut net);
    net.press(chief);
    let packet = [&[0x80, 104, 0, 1, 0, 0, 0, 0][..], &net[chief].offer.ssrc.to_be_bytes(), &[0xff; 50]].concat();
    net.send_rtp(chief, &packet);
    assert_eq!(net[engine].rtp, [packet]);
}

#[test]
fn a_caller_who_never_had_the_answer_is_invited_after_a_restart() {
    let (mut net, [chief, engine, _ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net[chief].acknowledges = false;
    net.call(chief).assert_ok();
    net.advance_secs(1);
    net[chief].restart();
    net.restart(MOMENT);
    net.advance_secs(2);
    net.assert_conversation(engine, chief);
}

#[test]
fn a_session_that_its_handset_no_longer_has_is_found_after_a_restart() {
    let (mut net, [chief, engine, _ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.advance_secs(2);
    net[engine].restart();
    net.restart(MOMENT);
    net.advance_secs(2);
    net.assert_conversation(chief, engine);
}
