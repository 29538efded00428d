//! `challenge_every_request`. A request without credentials stands for one from a forged address.

use sip::digest::Client;
use sip::{Request, Response};
use talkgate_tests::sim::*;

/// The Authorization that `name` would give for a request like the one that was challenged.
fn credentials(name: &str, password: &str, challenged: &Outcome) -> String {
    let mut digest = Client::new(format!("unit-{name}"), password, [1; 32]);
    assert!(digest.challenged(challenged.assert_status(401)));
    digest.authorize(challenged.request.clone()).header("Authorization").unwrap().to_owned()
}

/// Sends a request, checks that it is challenged, and sends it again with the answer.
fn prove(net: &mut Net, phone: Phone, draft: Draft, send: impl Fn(&mut Net, Phone, Draft) -> Outcome) -> Outcome {
    let challenged = send(net, phone, draft.clone());
    let proof = credentials(&net[phone].name, PASSWORD, &challenged);
    send(net, phone, draft.header("Authorization", proof))
}

fn in_call() -> (Net, [Phone; 2]) {
    let mut net = Site::with(|site| site.0.challenge_every_request = true).start();
    let phones = ["chief", "engine"].map(|name| net.phone(name));
    for phone in phones {
        net.register(phone).assert_ok();
        for draft in [net.settings_draft(phone, Answer::Automatic), net.affiliation_draft(phone, &[GROUP])] {
            prove(&mut net, phone, draft, Net::send).assert_ok();
        }
    }
    let invite = net.call_draft(phones[0]);
    prove(&mut net, phones[0], invite, Net::send).assert_ok();
    (net, phones)
}

#[test]
fn no_request_counts_without_the_password_and_none_leaves_a_trace() {
    let (mut net, phones) = in_call();
    let before = net.core.summary();
    for phone in phones {
        for method in ["BYE", "INVITE", "UPDATE", "REFER", "INFO", "MESSAGE", "PRACK", "OPTIONS", "SUBSCRIBE"] {
            // A dialog that took note of this CSeq would refuse its handset from then on.
            let forged = Draft::new(method).header("CSeq", format!("2000000000 {method}"));
            net.send_in_call(phone, forged).assert_status(401);
        }
        for method in ["INVITE", "PUBLISH", "SUBSCRIBE", "MESSAGE", "REFER", "OPTIONS"] {
            net.send(phone, Draft::mcptt(method)).assert_status(401);
        }
    }
    assert_eq!(net.core.summary(), before);
    let reinvite = net.reinvite_draft(phones[1]);
    prove(&mut net, phones[1], reinvite, Net::send_in_call).assert_ok();
    prove(&mut net, phones[0], Draft::new("BYE"), Net::send_in_call).assert_ok();
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn credentials_work_once_but_a_retransmission_gets_its_answer_again() {
    let (mut net, [chief, _]) = in_call();
    let update = prove(&mut net, chief, Draft::new("UPDATE"), Net::send_in_call);
    assert_eq!(net.send_request(chief, &update.request.to_bytes()).statuses(), [200, 200]);
    let copied = update.request.header("Authorization").unwrap();
    net.send_in_call(chief, Draft::new("UPDATE").header("Authorization", copied)).assert_status(401);
    net.send_in_call(chief, Draft::new("BYE").header("Authorization", copied)).assert_status(403);
    assert_eq!(net.core.summary().calls, 1);
}

#[test]
fn another_user_on_the_same_flow_cannot_end_the_call() {
    let (mut net, [chief, _]) = in_call();
    net[chief].name = "visitor".into();
    net.register(chief).assert_ok();
    let bye = Draft::new("BYE").header("P-Preferred-Identity", format!("<{}>", net[chief].public_identity()));
    prove(&mut net, chief, bye, Net::send_in_call).assert_status(403);
    assert_eq!(net.core.summary().calls, 1);
}

#[test]
fn a_subscription_is_ended_only_with_the_password() {
    let (mut net, [chief, _]) = in_call();
    let subscribe = Draft::new("SUBSCRIBE").header("Event", "presence").info(uri("mcptt-request-uri", &id("chief")));
    let accepted: Response = prove(&mut net, chief, subscribe.clone(), Net::send).assert_ok().clone();
    let copy = |draft: Draft, name| draft.header(name, accepted.header(name).unwrap());
    let end = ["From", "To", "Call-ID"].into_iter().fold(subscribe, copy).header("Expires", 0);
    let dialogs = net.core.summary().sip_dialogs;
    prove(&mut net, chief, end, Net::send).assert_ok();
    assert_eq!(net.core.summary().sip_dialogs, dialogs - 1);
}

#[test]
fn a_stranger_is_still_told_why_and_peers_are_not_challenged() {
    let (mut net, _) = in_call();
    let stranger = net.phone("ladder");
    net.call(stranger).assert_warning(404, "141 user unknown to the participating function");

    let mut at =
        Incident::with(|city, county| [city, county].into_iter().for_each(|it| it.0.challenge_every_request = true));
    let captain = at.county.phone("captain@county.example");
    at.county.register(captain).assert_ok();
    let affiliation = at.county.affiliation_draft(captain, &[GROUP]);
    prove(&mut at.county, captain, affiliation, Net::send).assert_ok();
    at.settle();
    let crossed = |start: &[u8]| at.crossed.iter().any(|crossing| crossing.payload.starts_with(start));
    assert!(crossed(b"PUBLISH") && !crossed(b"SIP/2.0 401"));
}

#[test]
fn debug_shows_neither_credentials_nor_bodies() {
    let (mut net, [chief, _]) = in_call();
    let draft = net.settings_draft(chief, Answer::Manual).info(text("mcptt-access-token", "sesame"));
    let request: Request = prove(&mut net, chief, draft, Net::send).request;
    let credentials = sip::digest::Credentials::parse(request.header("Authorization").unwrap()).unwrap();
    let shown = format!("{request:?} {credentials:?}");
    assert!(
        shown.contains("poc-settings") && !shown.contains("response") && !shown.contains("115, 101, 115"),
        "{shown}"
    );
}
