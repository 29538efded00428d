//! A handset fades and comes back, refuses for a while, or finds the call full.

use std::time::Duration;

use mcptt::config::Config;
use mcptt::status::AbsenceReason;
use sip::Method;
use talkgate_tests::sim::*;

fn long_calls() -> Site {
    Site::with(|site| site.group().hang_time = Some(Duration::from_secs(3000)))
}

/// The ladder has been out of coverage since before the call, for `seconds`.
fn missed_the_start(seconds: u64) -> (Net, [Phone; 3]) {
    let (mut net, [chief, engine, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net[ladder].in_coverage = false;
    net.call(chief).assert_ok();
    net.advance_secs(seconds);
    assert_eq!(net.absences(ladder), [AbsenceReason::Unreachable]);
    net[ladder].in_coverage = true;
    (net, [chief, engine, ladder])
}

/// The ladder has missed an upgrade for so long that the gateway has ended its session, and has given up on the BYE.
fn dropped(site: Site) -> (Net, [Phone; 3]) {
    let (mut net, [chief, engine, ladder]) = site.affiliated(["chief", "engine", "ladder"]);
    let is_chat = |config: &Config| config.groups[0].kind == mcptt::config::GroupKind::Chat;
    match is_chat(&net.config) {
        true => [chief, engine, ladder].into_iter().for_each(|phone| _ = net.join_chat(phone).assert_ok()),
        false => _ = net.call(chief).assert_ok(),
    }
    net[ladder].in_coverage = false;
    net.reinvite(chief, |draft| draft.emergency(false)).assert_ok();
    net.advance_secs(70);
    (net, [chief, engine, ladder])
}

#[test]
fn a_keep_alive_brings_it_in_within_a_second_however_long_it_was_away() {
    for seconds in [2, 10, 31, 33, 100, 1000] {
        let (mut net, [chief, _, ladder]) = missed_the_start(seconds);
        net.send_bytes(ladder, "\r\n\r\n");
        net.advance_secs(1);
        net.assert_conversation(chief, ladder);
        assert_eq!((net[ladder].dialogs.len(), net.absences(ladder)), (1, vec![]), "after {seconds} s");
    }
}

#[test]
fn one_that_sends_nothing_is_in_within_four_seconds() {
    for seconds in [2, 10, 16, 31, 33, 100, 1000] {
        let (mut net, [chief, _, ladder]) = missed_the_start(seconds);
        net.advance_secs(4);
        net.assert_conversation(chief, ladder);
    }
}

#[test]
fn a_long_absence_is_one_refusal() {
    let (net, _) = missed_the_start(1000);
    assert_eq!(net.core.summary().refusals, 1);
}

#[test]
fn a_press_on_a_dropped_leg_is_denied_and_brings_it_back() {
    let (mut net, [chief, _, ladder]) = dropped(long_calls());
    net[ladder].in_coverage = true;
    net.press(ladder);
    assert!(net[ladder].floor_messages.iter().any(|it| it.kind == wire::floor::Kind::Deny));
    assert_eq!(net[ladder].dialogs.iter().map(|it| it.ended).collect::<Vec<_>>(), [true, false]);
    net.press(chief);
    assert_eq!(net.carried(chief, ladder), 3);
    assert_eq!(net.fast_path.occupancy().legs, 3);
    net.assert_nothing_left();
}

#[test]
fn a_handset_that_missed_the_end_of_its_call_is_told_when_it_is_back() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net[engine].in_coverage = false;
    net.hang_up(chief).assert_ok();
    net.advance_secs(100);
    net[engine].in_coverage = true;
    net.press(engine);
    assert_eq!((net.floor_of(engine), net[engine].is_in_call()), (Floor::Denied(255), false));
    net.assert_no_calls();
}

#[test]
fn a_chat_participant_is_invited_back_after_the_emergency_and_a_restart_of_the_gateway() {
    let (mut net, [chief, _, ladder]) = dropped(Site::default().chat());
    net.reinvite(chief, |draft| draft.flag("emergency-ind", false)).assert_ok();
    net.restart(Duration::from_secs(1));
    net[ladder].in_coverage = true;
    net.advance_secs(4);
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_user_who_hung_up_or_declined_is_left_in_peace() {
    let (mut net, [chief, _, ladder, medic]) = long_calls().affiliated(["chief", "engine", "ladder", "medic"]);
    net[medic].on_invite = OnInvite::Ring;
    net.call(chief).assert_ok();
    net.decline(medic, 486, None);
    net.hang_up(ladder).assert_ok();
    for phone in [ladder, medic] {
        net.advance_secs(100);
        net.register(phone).assert_ok();
        assert_eq!(
            (net[phone].received(Method::Invite).len(), net.absences(phone)),
            (1, vec![AbsenceReason::Declined])
        );
    }
}

#[test]
fn a_handset_that_refuses_is_asked_again_less_and_less_often() {
    for (status, reason) in [(486, AbsenceReason::Busy), (488, AbsenceReason::Media), (500, AbsenceReason::Refused)] {
        let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
        net[ladder].on_invite = OnInvite::Refuse(status, None);
        net.call(chief).assert_ok();
        net.advance_secs(100);
        // At 0, 1, 3, 7, 15, 31, 61 and 91 s.
        assert_eq!((net[ladder].received(Method::Invite).len(), net.absences(ladder)), (8, vec![reason]));
        net[ladder].on_invite = OnInvite::Answer;
        net.advance_secs(30);
        net.assert_conversation(chief, ladder);
    }
}

#[test]
fn a_handset_that_was_busy_is_invited_when_its_other_call_ends() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    let visitor = net.signed_on("visitor");
    net.call_user(visitor, "ladder").assert_ok();
    net[ladder].on_invite = OnInvite::Refuse(486, None);
    net.call(chief).assert_ok();
    net.advance_secs(20);
    net[ladder].on_invite = OnInvite::Answer;
    net.hang_up(visitor).assert_ok();
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_place_in_a_full_call_goes_to_one_who_can_use_it() {
    let mut site = long_calls();
    site.group().max_participants = Some(3);
    let (mut net, [chief, engine, ladder, medic]) = site.affiliated(["chief", "engine", "ladder", "medic"]);
    net[ladder].in_coverage = false;
    net.call(chief).assert_ok();
    assert_eq!(net.absences(medic), [AbsenceReason::NoRoom]);
    net.advance_secs(2);
    net.assert_conversation(chief, medic);

    net[ladder].in_coverage = true;
    net.advance_secs(10);
    assert_eq!((net[ladder].is_in_call(), net.absences(ladder)), (false, vec![AbsenceReason::NoRoom]));
    net.hang_up(engine).assert_ok();
    net.advance_secs(1);
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_group_call_goes_by_sip_when_its_connect_is_not_acknowledged() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net.pre_establish(ladder).assert_ok();
    net[ladder].on_call_control = None;
    net.call(chief).assert_ok();
    net.advance_secs(1);
    net.assert_conversation(chief, ladder);
}

#[test]
fn an_invitation_that_a_live_handset_ignores_is_replaced_and_is_not_sent_again() {
    let (mut net, [chief, _, ladder]) = missed_the_start(10);
    net[ladder].longest_datagram = 100;
    net.send_bytes(ladder, "\r\n\r\n");
    net.advance_secs(2);
    let ignored = net.sent.iter().rfind(|it| it.starts_with(b"INVITE")).map(|it| sip::Request::parse(it).unwrap());
    net[ladder].longest_datagram = usize::MAX;
    net.send_bytes(ladder, "\r\n\r\n");
    net.advance_secs(40);
    assert_eq!(net[ladder].received(Method::Invite).len(), 1);
    assert_ne!(net[ladder].dialog().call_id, ignored.unwrap().call_id());
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_chat_that_starts_during_an_emergency_invites_its_members() {
    let (mut net, [chief, engine]) = Site::default().chat().affiliated(["chief", "engine"]);
    net.send(chief, net.chat_draft(chief).emergency(false)).assert_ok();
    net.core.hang_up(net.now, GROUP);
    net.settle();
    net.join_chat(chief).assert_ok();
    net.assert_conversation(engine, chief);
}

#[test]
fn a_handset_that_has_only_said_100_is_not_called_unreachable() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    net.call(chief).assert_ok();
    assert_eq!(net.absences(engine), [AbsenceReason::Ringing]);
}

#[test]
fn a_handset_behind_a_nat_is_reported_until_it_has_sent_a_packet() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].offer.host = [10, 0, 0, 7].into();
    net.call(chief).assert_ok();
    net.press(chief);
    assert_eq!((net.carried(chief, engine), net.absences(engine)), (0, vec![AbsenceReason::Media]));
    net.send_rtp(engine, &[]);
    net.reinvite(engine, |draft| draft).assert_ok();
    assert_eq!((net.carried(chief, engine), net.absences(engine)), (3, vec![]));
}

#[test]
fn a_bye_that_says_that_contact_was_lost_is_no_hang_up() {
    for (reason, is_lost) in
        [("SIP;cause=408", true), ("RELEASE_CAUSE;cause=5", true), ("RELEASE_CAUSE;cause=1", false)]
    {
        let (mut net, [_, _, ladder]) = long_calls().in_call(["chief", "engine", "ladder"]);
        net.send_in_call(ladder, Draft::new("BYE").header("Reason", reason)).assert_ok();
        net.advance_secs(1);
        let expected = if is_lost { (2, vec![]) } else { (1, vec![AbsenceReason::Declined]) };
        assert_eq!((net[ladder].received(Method::Invite).len(), net.absences(ladder)), expected, "{reason}");
    }
}

#[test]
fn one_that_is_lost_from_the_call_again_and_again_is_back_within_two_seconds_each_time() {
    let (mut net, [chief, _, ladder]) = long_calls().in_call(["chief", "engine", "ladder"]);
    for _ in 0..5 {
        net.send_in_call(ladder, Draft::new("BYE").header("Reason", "SIP;cause=408")).assert_ok();
        net.advance_secs(2);
        net.assert_conversation(chief, ladder);
    }
}

#[test]
fn one_that_has_given_up_its_own_invite_when_the_answer_comes_is_invited() {
    let (mut net, [chief, _, ladder]) = long_calls().in_call(["chief", "engine", "ladder"]);
    net[ladder].acknowledges = false;
    net.call(ladder).assert_ok();
    net[ladder].restart();
    net.advance_secs(2);
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_manual_handset_that_rings_out_without_a_180_is_not_rung_again() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net.publish_settings(ladder, Answer::Manual).assert_ok();
    net[ladder].on_invite = OnInvite::Stall;
    net.call(chief).assert_ok();
    net.advance_secs(200);
    assert_eq!((net[ladder].received(Method::Invite).len(), net.absences(ladder)), (1, vec![AbsenceReason::Ringing]));
}

#[test]
fn ending_a_pre_established_session_declines_no_call_whose_connect_was_lost() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net.pre_establish(ladder).assert_ok();
    net[ladder].on_call_control = None;
    net.call(chief).assert_ok();
    net.hang_up(ladder).assert_ok();
    net.advance_secs(1);
    net.assert_conversation(chief, ladder);
}

#[test]
fn an_invitation_that_gets_through_late_rings_for_the_whole_time() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    let limit = net.config.no_answer_timeout;
    (net[ladder].in_coverage, net[ladder].on_invite) = (false, OnInvite::Ring);
    net.call(chief).assert_ok();
    net.advance_secs(10);
    net[ladder].in_coverage = true;
    net.advance(limit - Duration::from_secs(1));
    assert!(net[ladder].received(Method::Cancel).is_empty());
    net.answer(ladder);
    net.assert_conversation(chief, ladder);
}

#[test]
fn one_that_an_alert_affiliates_is_invited_to_the_running_call() {
    let (mut net, [chief, _]) = long_calls().in_call(["chief", "engine"]);
    let ladder = net.signed_on("ladder");
    net.advance_secs(10);
    net.alert(ladder, true).assert_ok();
    net.advance_secs(1);
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_handset_that_ends_a_session_which_it_took_to_be_free_has_not_hung_up() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net.pre_establish(ladder).assert_ok();
    net.call(chief).assert_ok();
    net.refer(ladder, Draft::session(PRIVATE), &["visitor"]).assert_status(486);
    net.hang_up(ladder).assert_ok();
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_packet_on_a_leg_that_is_newer_than_a_missed_invitation_has_it_repeated() {
    let (mut net, [chief, _, ladder]) = missed_the_start(0);
    let visitor = net.signed_on("visitor");
    net[ladder].in_coverage = true;
    net.call_user(ladder, "visitor").assert_ok();
    net[ladder].in_coverage = false;
    net.advance_secs(4);
    net[ladder].in_coverage = true;
    let invitations = net[ladder].received(Method::Invite).len();
    net.press(ladder);
    assert_eq!(net[ladder].received(Method::Invite).len(), invitations + 1);
    assert!(net[visitor].is_in_call());
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_user_who_has_picked_up_and_missed_the_connect_gets_it_again_without_a_second_ring() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net.publish_settings(ladder, Answer::Manual).assert_ok();
    net.pre_establish(ladder).assert_ok();
    (net[ladder].on_invite, net[ladder].rings_in_dialog) = (OnInvite::Ring, true);
    net.call(chief).assert_ok();
    let accepted = net[ladder].on_call_control.take();
    net.answer(ladder);
    net[ladder].on_call_control = accepted;
    net.advance(Duration::from_millis(1100));
    assert_eq!((net.absences(ladder), net[ladder].received(Method::Invite).len()), (vec![], 1));
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_handset_that_does_not_confirm_its_call_after_a_restart_is_reported() {
    let (mut net, [chief, engine]) = long_calls().in_call(["chief", "engine"]);
    net[engine].in_coverage = false;
    net.restart(Duration::ZERO);
    net.advance_secs(2);
    assert_eq!((net.absences(engine), net.absences(chief)), (vec![AbsenceReason::Unreachable], vec![]));
    net[engine].in_coverage = true;
    net.advance_secs(4);
    assert_eq!(net.absences(engine), []);
}

#[test]
fn a_late_acknowledge_of_a_disconnect_does_not_stand_for_a_lost_connect() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net.pre_establish(ladder).assert_ok();
    let accepted = net[ladder].on_call_control.take();
    // No one has this name, so a Disconnect follows.
    net.refer(ladder, Draft::session(PRIVATE), &["nobody"]).assert_ok();
    net.refer(ladder, Draft::session("prearranged"), &["fireground"]).assert_ok();
    let connects = |net: &Net| net[ladder].signals(wire::call_control::Kind::Connect).len();
    assert_eq!(connects(&net), 1);

    net[ladder].on_call_control = accepted;
    net.acknowledge(ladder, 0);
    assert_eq!(connects(&net), 2);
    net.advance_secs(10);
    assert_eq!(connects(&net), 2);
    net.assert_conversation(ladder, chief);
}

#[test]
fn a_user_whose_connects_do_not_get_through_is_rung_again_within_two_seconds() {
    let (mut net, [chief, _, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net.publish_settings(ladder, Answer::Manual).assert_ok();
    net.pre_establish(ladder).assert_ok();
    (net[ladder].on_invite, net[ladder].rings_in_dialog, net[ladder].on_call_control) = (OnInvite::Ring, true, None);
    net.call(chief).assert_ok();
    net.answer(ladder);
    net.advance_secs(2);
    net.answer(ladder);
    net.assert_conversation(chief, ladder);
}
