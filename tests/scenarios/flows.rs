//! A registered handset sends from another port, or by another transport.

use mcptt::Input;
use sip::{Flow, Method};
use talkgate_tests::sim::*;

fn address_of(net: &Net, phone: Phone) -> (String, String) {
    let user = net.core.users(net.now).into_iter().find(|user| user.id == net[phone].id()).unwrap();
    (user.clients[0].transport.clone(), user.clients[0].address.clone())
}

#[test]
fn a_call_from_a_new_port_is_challenged_and_the_handset_is_then_reached_there() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[chief].address.set_port(40000);
    let first = net.call(chief);
    first.assert_status(401);
    assert_eq!(address_of(&net, chief).1, "192.0.2.10:5070");
    net.answer_challenge(chief, first).assert_ok();
    net.assert_conversation(chief, engine);
    net.hang_up(engine).assert_ok();
    assert!(!net[chief].is_in_call());
    net.assert_nothing_left();
}

#[test]
fn a_request_in_a_dialog_follows_the_handset_to_its_new_port() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net[chief].address.set_port(40000);
    let first = net.hang_up(chief);
    net.answer_challenge(chief, first).assert_ok();
    assert!(!net[engine].is_in_call());
    net.assert_no_calls();
}

#[test]
fn a_connection_is_used_beside_the_registered_flow_and_its_end_costs_nothing() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[chief].tcp = true;
    net.send_proved(chief, net.call_draft(chief).emergency(false)).assert_ok();
    assert_eq!(address_of(&net, chief).0, "udp");
    net.reinvite(chief, |draft| draft).assert_ok();

    net[chief].tcp = false;
    net.core.handle(net.now, Input::Closed(Flow::tcp(net[chief].address)));
    net.advance_secs(20);
    net.assert_conversation(chief, engine);
    net.hang_up(chief).assert_ok();
    // A later connection from the same port must prove itself again.
    net[chief].tcp = true;
    net.call(chief).assert_status(401);
}

#[test]
fn a_handset_that_registered_by_tcp_is_reached_by_udp_once_its_connection_has_closed() {
    let (mut net, [chief]) = Site::default().affiliated(["chief"]);
    let engine = net.phone("engine");
    net[engine].tcp = true;
    net.sign_on(engine);
    net[engine].tcp = false;
    net.send_proved(engine, net.affiliation_draft(engine, &[GROUP])).assert_ok();
    net.core.handle(net.now, Input::Closed(Flow::tcp(net[engine].address)));
    net.call(chief).assert_ok();
    net.assert_conversation(chief, engine);
}

#[test]
fn a_wrong_password_moves_nothing_and_guesses_are_slowed_whatever_their_to() {
    let (mut net, [chief, _engine]) = Site::default().affiliated(["chief", "engine"]);
    net[chief].address.set_port(40000);
    let guess = |number: u32| {
        let draft = net.call_draft(chief).header("To", format!("<sip:{number}@{DOMAIN}>"));
        let mut digest = sip::digest::Client::new("unit-chief", "wrong", [1; 32]);
        assert!(digest.challenged(net.send(chief, draft.clone()).assert_status(401)));
        let again = sip::Request::parse(net.compose(chief, &draft).as_bytes()).unwrap();
        net.send_request(chief, &digest.authorize(again).to_bytes()).response().status()
    };
    assert_eq!((0..6).map(guess).collect::<Vec<_>>(), [403, 403, 403, 403, 403, 503]);
    assert_eq!(address_of(&net, chief).1, "192.0.2.10:5070");
}

#[test]
fn a_stranger_elsewhere_cannot_tell_who_is_registered() {
    let (mut net, [_chief]) = Site::default().affiliated(["chief"]);
    let stranger = net.phone("nobody");
    for (emergency, status) in [(false, 404), (true, 401)] {
        for name in ["unit-chief", "unit-engine", "unit-unknown"] {
            let draft = net.call_draft(stranger).header("From", format!("<{}>;tag=1", id(name)));
            net.send(stranger, if emergency { draft.emergency(false) } else { draft }).assert_status(status);
        }
    }
}

#[test]
fn a_large_invite_goes_by_tcp_only_where_udp_fails_and_then_without_waiting() {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    for phone in [engine, ladder] {
        net[phone].listens_on_tcp = true;
    }
    net[ladder].longest_datagram = 1300;
    net.call(chief).assert_ok();
    assert_eq!([engine, ladder].map(|phone| net[phone].is_in_call()), [true, false]);
    net.advance(std::time::Duration::from_millis(500));
    net.assert_conversation(chief, ladder);
    let transport = |net: &Net, phone: Phone| net[phone].last(Method::Invite).header("Via").unwrap()[8..11].to_owned();
    assert_eq!([engine, ladder].map(|phone| transport(&net, phone)), ["UDP", "TCP"]);

    net.core.hang_up(net.now, GROUP);
    net.advance_secs(1);
    net.call(chief).assert_ok();
    assert!(net[ladder].is_in_call());
}

#[test]
fn an_ack_counts_from_any_port_of_the_handsets_host_and_from_no_other_host() {
    for (host, stays) in [([192, 0, 2, 10], true), ([192, 0, 2, 99], false)] {
        let (mut net, [chief, _engine]) = Site::default().chat().affiliated(["chief", "engine"]);
        net[chief].acknowledges = false;
        let call = net.join_chat(chief);
        let copy = |draft: Draft, name: &&str| draft.header(name, call.assert_ok().header(name).unwrap());
        let ack = ["From", "To", "Call-ID"].iter().fold(Draft::new("ACK"), copy);
        let ack = net.compose(chief, &ack.header("CSeq", format!("{} ACK", call.request.cseq())));
        net.inject((host, 40000).into(), 5060, ack.as_bytes());
        net.advance_secs(33);
        assert_eq!(net[chief].is_in_call(), stays);
    }
}

#[test]
fn a_small_request_takes_the_handsets_connection_when_udp_fails() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    (net[chief].tcp, net[chief].longest_datagram) = (true, 0);
    net.send_proved(chief, net.call_draft(chief)).assert_ok();
    net.hang_up(engine).assert_ok();
    net.advance(std::time::Duration::from_millis(500));
    assert!(!net[chief].is_in_call());
    net.call(engine).assert_ok();
    assert_eq!((net[chief].is_in_call(), net[chief].received(Method::Ack).len()), (true, 1));
}

#[test]
fn a_late_copy_of_a_challenged_invite_makes_no_second_call() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[chief].address.set_port(40000);
    let first = net.call(chief);
    net.answer_challenge(chief, first.clone()).assert_ok();
    assert_eq!(net.send_request(chief, &first.request.to_bytes()).statuses(), [401, 401]);
    assert!(net[chief].received(Method::Bye).is_empty());
    net.assert_conversation(chief, engine);
}
