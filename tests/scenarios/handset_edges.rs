//! Recovery must not harm a handset that is well, go round in a loop, or give a false cause.

use std::time::Duration;

use mcptt::Input;
use mcptt::status::AbsenceReason;
use sip::{Flow, Method, Request};
use talkgate_tests::sim::*;

fn long_calls() -> Site {
    Site::with(|site| site.group().hang_time = Some(Duration::from_secs(3000)))
}

/// Each request of this method that the gateway has sent to a handset, without repeats.
fn sent(net: &Net, phone: Phone, method: Method) -> Vec<Request> {
    let is_its = |it: &Request| it.method() == method && it.uri().as_str().contains(&net[phone].name);
    let mut all: Vec<_> = net.sent.iter().filter_map(|it| Request::parse(it).ok()).filter(is_its).collect();
    all.dedup();
    all
}

fn response_to(request: &Request, status: u16) -> String {
    let copy = |name| format!("{name}: {}\r\n", request.header(name).unwrap());
    format!("SIP/2.0 {status} Reason\r\n{}\r\n", ["Via", "From", "To", "Call-ID", "CSeq"].map(copy).concat())
}

fn register_with_new_call_id(net: &mut Net, phone: Phone) {
    net.register_with(phone, net.register_draft(phone).header("Call-ID", "another"), PASSWORD).assert_ok();
}

/// The chief's call rings at the engine, which answers by hand.
fn ringing() -> (Net, [Phone; 2], Outcome) {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.publish_settings(engine, Answer::Manual).assert_ok();
    net[engine].on_invite = OnInvite::Ring;
    let call = net.call(chief);
    (net, [chief, engine], call)
}

#[test]
fn a_caller_who_registers_with_a_new_call_id_while_its_call_rings_keeps_the_call() {
    let (mut net, [chief, engine], call) = ringing();
    register_with_new_call_id(&mut net, chief);
    net.advance_secs(5);
    assert!(net.outcome(chief, &call).is_pending());
    net.answer(engine);
    net.advance_secs(5);
    net.assert_conversation(chief, engine);
    assert_eq!(net[chief].dialogs.len(), 1);
}

#[test]
fn a_caller_who_restarts_while_its_call_rings_is_brought_into_it() {
    let (mut net, [chief, engine], _) = ringing();
    net.restart_handset(chief);
    net[chief].in_coverage = false;
    net.answer(engine);
    net.advance_secs(2);
    net[chief].in_coverage = true;
    net.advance_secs(1);
    net.assert_conversation(chief, engine);
}

#[test]
fn a_handset_that_refuses_a_bye_is_not_sent_it_for_ever() {
    for status in [408, 480, 503] {
        let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
        net[engine].longest_datagram = 0;
        net.hang_up(chief).assert_ok();
        for _ in 0..20 {
            let bye = sent(&net, engine, Method::Bye).pop().unwrap();
            net.send_bytes(engine, response_to(&bye, status));
            net.advance_secs(1);
        }
        assert!(sent(&net, engine, Method::Bye).len() <= 2, "{status}");
        net.assert_no_calls();
    }
}

#[test]
fn voice_from_a_handset_whose_connection_is_gone_does_not_draw_a_request_for_each_packet() {
    let (mut net, [chief, _ladder]) = long_calls().affiliated(["chief", "ladder"]);
    let (engine, visitor) = (net.phone("engine"), net.signed_on("visitor"));
    net[engine].tcp = true;
    net.sign_on(engine);
    net.affiliate(engine, &[GROUP]).assert_ok();
    net.call_user(engine, "visitor").assert_ok();
    net.press(engine);
    net[engine].tcp = false;
    net.core.handle(net.now, Input::Closed(Flow::tcp(net[engine].address)));
    net.call(chief).assert_ok();
    assert_eq!(net.carried(engine, visitor), 3);
    net.talk(engine, 150);
    let invitations = sent(&net, engine, Method::Invite).len();
    assert!(invitations <= 10, "{invitations} in 3 s");
}

/// The chief and the ladder are in a call, and the INVITE for the engine is with a SIP core.
fn invited_behind_core() -> (Net, [Phone; 3], Request) {
    let mut site = long_calls();
    site.0.sip_core = Some(Flow::udp("192.0.2.12:5070".parse().unwrap()));
    let (mut net, [chief, _ladder]) = site.affiliated(["chief", "ladder"]);
    let [core, engine] = ["core", "engine"].map(|name| net.phone(name));
    let identity = format!("<{}>", net[engine].public_identity());
    net.send(core, Draft::new("REGISTER").header("To", &identity).header("Expires", 600)).assert_ok();
    for draft in [net.settings_draft(engine, Answer::Automatic), net.affiliation_draft(engine, &[GROUP])] {
        net.send(core, draft.header("P-Asserted-Identity", &identity)).assert_ok();
    }
    net[core].on_invite = OnInvite::Stall;
    net.call(chief).assert_ok();
    let invite = net[core].last(Method::Invite).clone();
    (net, [chief, core, engine], invite)
}

#[test]
fn a_sip_cores_100_does_not_show_that_the_handset_has_its_invitation() {
    let (net, [_, _, engine], _) = invited_behind_core();
    assert_eq!(net.absences(engine), [AbsenceReason::Unreachable]);
}

#[test]
fn a_handset_that_the_sip_core_could_not_reach_is_invited_at_its_next_request() {
    for status in [408, 480, 503] {
        let (mut net, [_, core, engine], _) = invited_behind_core();
        net[core].on_invite = OnInvite::Refuse(status, None);
        net.decline(core, status, None);
        net.advance_secs(35);
        assert_eq!(net.absences(engine), [AbsenceReason::Unreachable]);
        net[core].on_invite = OnInvite::Answer;
        let identity = format!("<{}>", net[engine].public_identity());
        net.send(core, Draft::new("OPTIONS").header("P-Asserted-Identity", identity)).assert_ok();
        assert_eq!(net.absences(engine), []);
    }
}

#[test]
fn a_reload_that_makes_room_invites_whoever_was_left_out() {
    for limit in [Some(3), None] {
        let mut site = long_calls();
        site.group().max_participants = Some(2);
        let (mut net, [chief, _engine, ladder]) = site.in_call(["chief", "engine", "ladder"]);
        net.advance_secs(5);
        net.config.groups[0].max_participants = limit;
        net.core.reload(net.now, net.config.clone()).unwrap();
        net.advance_secs(1);
        assert_eq!(net.absences(ladder), []);
        net.assert_conversation(chief, ladder);
    }
}

#[test]
fn an_emergency_raised_while_the_last_words_play_keeps_the_call() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    net.call(chief).assert_ok();
    net.press(chief);
    net.talk(chief, 60);
    net.hang_up(chief).assert_ok();
    net.answer(engine);
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    net.advance_secs(5);
    assert_eq!([chief, engine].map(|phone| net[phone].is_in_call()), [true; 2]);
}

#[test]
fn why_says_that_a_call_waits_for_its_minimum() {
    let site = Site::with(|site| site.group().min_to_start = 2);
    let (mut net, [chief, engine, ladder]) = site.affiliated(["chief", "engine", "ladder"]);
    net[ladder].on_invite = OnInvite::Ring;
    assert!(net.call(chief).is_pending());
    net.press(engine);
    assert_ne!(net.floor_of(engine), Floor::Granted);
    assert_eq!(net.absences(engine), [AbsenceReason::Refused]);
}

#[test]
fn a_handset_that_answers_by_itself_is_invited_again_if_it_fades_after_its_180() {
    let (mut net, [chief, _engine, ladder]) = long_calls().affiliated(["chief", "engine", "ladder"]);
    net[ladder].on_invite = OnInvite::Ring;
    net.call(chief).assert_ok();
    (net[ladder].in_coverage, net[ladder].on_invite) = (false, OnInvite::Answer);
    net.advance_secs(200);
    net[ladder].in_coverage = true;
    net.send_bytes(ladder, "\r\n\r\n");
    net.advance_secs(2);
    assert_eq!(net.absences(ladder), []);
    net.assert_conversation(chief, ladder);
}

fn one_handset_each() -> Site {
    let mut site = long_calls();
    site.user("engine").max_authorisations = Some(1);
    site
}

#[test]
fn a_handset_that_is_not_signed_in_signs_no_one_out_by_its_keep_alive() {
    let (mut net, [chief, live]) = one_handset_each().in_call(["chief", "engine"]);
    let spare = net.phone("engine");
    net.register(spare).assert_ok();
    net[live].in_coverage = false;
    net.send(spare, Draft::new("OPTIONS"));
    net.advance_secs(2);
    net[live].in_coverage = true;
    assert_eq!(net.core.summary().calls, 1);
    net.assert_conversation(chief, live);
}

#[test]
fn a_handset_keeps_its_place_whatever_it_answers_to_the_probe() {
    for status in [480, 486, 503] {
        let (mut net, [chief, live]) = one_handset_each().in_call(["chief", "engine"]);
        net[live].longest_datagram = 0;
        let spare = net.phone("engine");
        net.register(spare).assert_ok();
        net[live].longest_datagram = usize::MAX;
        net.send_bytes(live, response_to(&sent(&net, live, Method::Options)[0], status));
        net.advance_secs(2);
        assert!(net[live].is_in_call(), "{status}");
        net.assert_conversation(chief, live);
    }
}

#[test]
fn a_spares_repeated_request_is_not_challenged_while_it_waits() {
    let mut site = long_calls();
    site.user("engine").max_calls = Some(1);
    let (mut net, [_chief, dead, _ladder]) = site.in_call(["chief", "engine", "ladder"]);
    let spare = net.signed_on("engine");
    net[spare].on_invite = OnInvite::Refuse(486, None);
    net.affiliate(spare, &[GROUP]).assert_ok();
    net.config.challenge_every_request = true;
    net.restart(Duration::from_secs(1));
    net[dead].in_coverage = false;
    let call = net.send_proved(spare, net.call_draft(spare));
    net.advance(Duration::from_millis(500));
    net.send_bytes(spare, call.request.to_bytes());
    net.advance_secs(2);
    assert_eq!(net.outcome(spare, &call).statuses(), [200]);
}

#[test]
fn calls_follow_a_handset_from_a_port_where_its_last_user_is_still_registered() {
    let (mut net, [chief, _ladder]) = long_calls().affiliated(["chief", "ladder"]);
    let radio = net.signed_on("visitor");
    net[radio].name = "engine".into();
    net.restart_handset(radio);
    net.call(chief).assert_ok();
    net[radio].address.set_port(40000);
    net.register(radio).assert_ok();
    net.reinvite(chief, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.told(radio, Method::Invite), "emergency=true alert=false");
    net.hang_up(radio).assert_ok();
    net.assert_nothing_left();
}

#[test]
fn an_emergency_call_to_a_group_of_others_takes_no_ones_ports() {
    let mut site = long_calls();
    let plan = |last| pipeline::control::PortPlan::new(20000, last);
    site.0.ports = (20000..20100).filter_map(plan).find(|it| it.legs() == 3).unwrap();
    let (mut net, phones) = site.in_call(["chief", "engine", "ladder"]);
    let visitor = net.signed_on("visitor");
    assert!(!net.send(visitor, net.call_draft(visitor).emergency(false)).response().is_success());
    assert_eq!(phones.map(|phone| net[phone].received(Method::Bye).len()), [0; 3]);
}

#[test]
fn a_caller_is_refused_once_everyone_has_failed_however_the_retries_overlap() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    let ladder = net.signed_on("ladder");
    for phone in [engine, ladder] {
        net.publish_settings(phone, Answer::Manual).assert_ok();
    }
    net[engine].in_coverage = false;
    let call = net.call(chief);
    net.advance(Duration::from_millis(300));
    net[ladder].longest_datagram = 1000;
    net.affiliate(ladder, &[GROUP]).assert_ok();
    net.advance_secs(40);
    net.outcome(chief, &call).assert_status(480);
    net.assert_no_calls();
}

#[test]
fn why_says_that_only_its_caller_talks_in_a_broadcast() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.send(chief, net.call_draft(chief).info("<broadcast-ind>true</broadcast-ind>")).assert_ok();
    net.press(engine);
    assert_ne!(net.floor_of(engine), Floor::Granted);
    assert_eq!([chief, engine].map(|phone| net.absences(phone)), [vec![], vec![AbsenceReason::Refused]]);
}

#[test]
fn a_private_call_outlasts_a_refusal_of_the_check() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    net.call_user(chief, "engine").assert_ok();
    net[engine].longest_datagram = 0;
    net.publish_settings(engine, Answer::Automatic);
    net[engine].longest_datagram = usize::MAX;
    let update = sent(&net, engine, Method::Update).pop().unwrap();
    net.send_bytes(engine, response_to(&update, 403));
    assert!(net[chief].is_in_call());
}

#[test]
fn a_spares_private_call_waits_for_no_one_and_displaces_no_one() {
    let mut site = long_calls();
    site.group().max_participants = Some(50);
    let (mut net, [chief, engine]) = site.in_call(["chief", "engine"]);
    let (spare, _visitor) = (net.signed_on("engine"), net.signed_on("visitor"));
    net[engine].in_coverage = false;
    net.call_user(spare, "visitor").assert_ok();
    net.advance_secs(2);
    assert!(net[chief].is_in_call());
}

#[test]
fn a_caller_does_not_wait_for_ever_for_a_handset_that_ignores_every_invitation() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.publish_settings(engine, Answer::Manual).assert_ok();
    net[engine].longest_datagram = 100;
    let call = net.call(chief);
    for _ in 0..40 {
        net.send_bytes(engine, "\r\n\r\n");
        net.advance_secs(1);
    }
    net.outcome(chief, &call).assert_status(480);
}

#[test]
fn a_handset_that_restarts_on_a_new_port_gets_back_into_a_call_of_two_or_a_chat() {
    for (is_chat, in_register) in [(false, false), (true, false), (false, true), (true, true)] {
        let site = if is_chat { Site::default().chat() } else { Site::default() };
        let (mut net, [chief, engine]) = site.affiliated(["chief", "engine"]);
        match is_chat {
            true => [chief, engine].into_iter().for_each(|phone| _ = net.join_chat(phone).assert_ok()),
            false => _ = net.call(chief).assert_ok(),
        }
        net[engine].address.set_port(5071);
        net[engine].restart();
        // 7.3.2 has the client ID in the REGISTER, and 7.3.3 in the PUBLISH.
        let (plain, client_id) = (net.register_draft(engine), text("mcptt-client-id", &net[engine].client_id));
        net.register_with(engine, if in_register { plain.info(client_id) } else { plain }, PASSWORD).assert_ok();
        net.publish_settings(engine, Answer::Automatic).assert_ok();
        assert_eq!((net[chief].is_in_call(), net.absences(engine)), (true, vec![]), "chat: {is_chat}");
        net.assert_conversation(chief, engine);
        net.assert_nothing_left();
    }
}
