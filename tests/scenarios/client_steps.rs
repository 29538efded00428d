//! Requests and responses as the client clauses of TS 24.379, and the RFCs behind them, have handsets write them.

use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;

#[test]
fn the_option_tags_of_recipient_lists_are_understood() {
    let (mut net, [chief, _engine]) = Site::default().signed_on(["chief", "engine"]);
    let invite = net.private_draft(chief, PRIVATE, &["engine"]).header("Require", "recipient-list-invite");
    net.send(chief, invite).assert_ok();
    net.send(chief, call_back().header("Require", "recipient-list-message")).assert_ok();
}

fn call_back() -> Draft {
    Draft::mcptt("MESSAGE").extension("request-type", "private-call-call-back-request").recipients(&[&id("engine")])
}

#[test]
fn automatic_is_an_answer_mode_and_needs_the_right() {
    for (allowed, status) in [(true, 200), (false, 403)] {
        let site = Site::with(|site| site.set_right("chief", Right::AutomaticCommencement, allowed));
        let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
        net.publish_settings(engine, Answer::Manual).assert_ok();
        let invite = net.private_draft(chief, PRIVATE, &["engine"]).header("Answer-Mode", "Automatic");
        net.send(chief, invite).assert_status(status);
        let modes: Vec<_> = net[engine].received(Method::Invite).iter().map(|it| it.header("Answer-Mode")).collect();
        assert_eq!(modes, if allowed { vec![Some("Auto")] } else { vec![] });
    }
}

#[test]
fn a_first_to_answer_call_to_an_alias_rings_only_those_whom_the_caller_may_call() {
    let mut site = crate::aliases::with_roles();
    site.set_right("chief", Right::PrivateCallToAnyUser, false);
    site.user("chief").may_call = vec![id("ladder")];
    let (mut net, [chief, engine, ladder]) = site.signed_on(["chief", "engine", "ladder"]);
    net.activate(engine, &["pump"], false).assert_ok();
    let draft = net.private_draft(chief, FIRST_TO_ANSWER, &["pump"]).to_alias();
    assert!(net.send(chief, draft.clone()).warnings()[0].starts_with("153 "));
    net.activate(ladder, &["pump"], false).assert_ok();
    net.send(chief, draft).assert_ok();
    assert_eq!([engine, ladder].map(|phone| net[phone].received(Method::Invite).len()), [0, 1]);
}

#[test]
fn a_handsets_refusal_of_a_message_is_passed_on_unless_it_would_mislead() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    for (given, passed_on) in [(400, 400), (500, 500), (501, 501), (604, 604), (302, 480), (401, 480), (503, 480)] {
        net[engine].on_message = given;
        net.send(chief, call_back()).assert_status(passed_on);
    }
}

#[test]
fn a_warning_in_the_called_handsets_200_reaches_the_caller() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Ring;
    let call = net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]).header("Answer-Mode", "Manual"));
    let answer = Draft::new("").sdp(&net[engine].offer).header("Warning", "399 h \"122 too many participants\"");
    net.respond(engine, 200, answer);
    net.outcome(chief, &call).assert_warning(200, "122 too many participants");
}

#[test]
fn a_value_from_a_later_release_does_not_stop_an_emergency() {
    for name in ["request-type", "response-type", "release-reason", "urgency-ind"] {
        let (mut net, [chief, _engine]) = Site::default().affiliated(["chief", "engine"]);
        net.send(chief, net.call_draft(chief).emergency(false).extension(name, "of-a-later-release")).assert_ok();
    }
}

#[test]
fn a_re_invite_with_no_offer_ends_a_hold() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net[engine].offer.direction = "inactive";
    net.reinvite(engine, |draft| draft).assert_ok();
    net.press(chief);
    assert_eq!(net.carried(chief, engine), 0);

    (net[engine].offer.direction, net[engine].acknowledges) = ("sendrecv", false);
    net[engine].offer.rtp_port = 6000;
    let resumed = net.send_in_call(engine, Draft::new("INVITE"));
    assert_eq!(sdp_of(resumed.assert_ok()).speech.direction, bodies::sdp::Direction::SendRecv);
    let ack = Draft::new("ACK").header("CSeq", format!("{} ACK", resumed.request.cseq())).sdp(&net[engine].offer);
    net.send_in_call(engine, ack);
    assert_eq!(net.carried(chief, engine), 3);
}

#[test]
fn an_answer_in_a_reliable_provisional_response_need_not_be_repeated() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    net.call_user(chief, "engine").assert_ok();
    net.respond(engine, 183, Draft::new("").header("Require", "100rel").header("RSeq", 7).sdp(&net[engine].offer));
    assert_eq!(net[engine].received(Method::Prack).len(), 1);
    net.respond(engine, 200, Draft::new(""));
    net.press(chief);
    assert_eq!((net.carried(chief, engine), net[engine].received(Method::Bye).len()), (3, 0));
}

#[test]
fn the_answer_to_the_gateways_session_refresh_is_adopted() {
    let (mut net, [chief, engine]) = Site::default().chat().affiliated(["chief", "engine"]);
    net.join_chat(chief).assert_ok();
    net.send(engine, net.chat_draft(engine).header("Allow", "INVITE, ACK, BYE, CANCEL")).assert_ok();
    net[engine].offer.rtp_port = 6000;
    net.advance_secs(901);
    assert_eq!(net[engine].received(Method::Invite).len(), 1);
    net.assert_conversation(chief, engine);
}

#[test]
fn a_response_goes_to_the_source_port_even_without_rport() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    net.send(chief, Draft::new("OPTIONS").header("Via", "SIP/2.0/UDP 192.0.2.10:9999;branch=z9hG4bK-1")).assert_ok();
}

#[test]
fn a_control_character_in_a_header_is_refused() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    for (name, statuses) in [("Chief", vec![200]), ("Chief\\\x1b", vec![400])] {
        let request = net.compose(chief, &Draft::new("OPTIONS").header("Reply-To", format!("\"{name}\" <sip:a@b>")));
        net[chief].responses.clear();
        net.send_bytes(chief, request);
        assert_eq!(net[chief].responses.iter().map(sip::Response::status).collect::<Vec<_>>(), statuses);
    }
}
