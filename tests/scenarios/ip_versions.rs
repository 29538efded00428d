//! IPv4 and IPv6 handsets on one gateway.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use sip::Method;
use talkgate_tests::sim::*;
use wire::call_control::Kind;

const SECOND: IpAddr = ipv6(1);

const fn ipv6(host: u16) -> IpAddr {
    IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host))
}

/// The chief uses IPv4, and the engine IPv6.
fn mixed_crew() -> (Net, [Phone; 2]) {
    let (mut net, [chief]) = Site::with(|site| site.0.second_address = Some(SECOND)).affiliated(["chief"]);
    let engine = net.phone_at("engine", ipv6(11));
    net.sign_on(engine);
    net.affiliate(engine, &[GROUP]).assert_ok();
    (net, [chief, engine])
}

#[track_caller]
fn assert_heard(net: &mut Net, talker: Phone, listener: Phone) {
    let before = net.heard(listener, talker).len();
    net.press(talker);
    net.talk(talker, 5);
    net.release(talker);
    assert_eq!(net.heard(listener, talker).len(), before + 5);
}

/// No message to a handset names the address that it cannot reach, apart from the realm's and the users' names.
#[track_caller]
fn assert_never_told(net: &Net, phone: Phone, address: &str) {
    let requests = net[phone].requests.iter().map(|it| it.to_bytes());
    for message in requests.chain(net[phone].responses.iter().map(|it| it.to_bytes())) {
        let text = String::from_utf8_lossy(&message).into_owned();
        assert!(![":", "\r", "]"].iter().any(|end| text.contains(&format!("{address}{end}"))), "{text}");
    }
}

#[test]
fn handsets_of_both_versions_share_a_call_and_each_is_told_the_address_that_it_can_reach() {
    for caller in [0, 1] {
        let (mut net, crew @ [chief, engine]) = mixed_crew();
        net.call(crew[caller]).assert_ok();
        assert_eq!(net.gateway_sdp(engine).speech.rtp.ip(), SECOND);
        assert_eq!(net.gateway_sdp(chief).speech.rtp.ip(), net.config.address.ip());
        assert_heard(&mut net, chief, engine);
        assert_heard(&mut net, engine, chief);

        net.restart(Duration::from_secs(1));
        assert_heard(&mut net, engine, chief);
        assert_heard(&mut net, chief, engine);
        net.hang_up(chief).assert_ok();
        assert_eq!(net[engine].received(Method::Bye).len(), 1);
        assert_never_told(&net, engine, "192.0.2.1");
        assert_never_told(&net, chief, "2001:db8::1");
    }
}

#[test]
fn an_answer_has_the_ip_version_of_its_offer_whatever_carried_it() {
    let (mut net, [chief, _]) = mixed_crew();
    net.call(chief).assert_ok();
    net[chief].offer.host = ipv6(12);
    let answer = sdp_of(net.send_in_call(chief, net.reinvite_draft(chief)).assert_ok());
    assert_eq!((answer.speech.rtp.ip(), answer.floor.unwrap().address.ip()), (SECOND, SECOND));
}

#[test]
fn a_connect_names_a_session_that_its_handset_can_reach() {
    let (mut net, [chief, engine]) = mixed_crew();
    net.pre_establish(engine).assert_ok();
    net.call(chief).assert_ok();
    let session = net[engine].last_signal(Kind::Connect).session.unwrap().uri.to_owned();
    assert!(session.contains("@[2001:db8::1]:5060"), "{session}");
    assert_heard(&mut net, chief, engine);
}

#[test]
fn a_redirection_to_the_holder_of_an_alias_names_an_address_that_its_handset_can_reach() {
    let mut site = crate::aliases::with_roles();
    site.0.second_address = Some(SECOND);
    let (mut net, [chief, ladder]) = site.signed_on(["chief", "ladder"]);
    let engine = net.phone_at("engine", ipv6(11));
    net.sign_on(engine);
    net.activate(ladder, &["pump"], false).assert_ok();
    for (phone, address) in [(chief, "@192.0.2.1:5060"), (engine, "@[2001:db8::1]:5060")] {
        let redirected = net.send(phone, net.private_draft(phone, PRIVATE, &["pump"]).to_alias());
        let contact = redirected.assert_status(300).header("Contact").unwrap();
        assert!(contact.contains(address), "{contact}");
    }
}

#[test]
fn without_a_second_address_the_other_version_is_refused_and_the_setting_is_named() {
    let (mut net, [chief, _]) = Site::default().affiliated(["chief", "engine"]);
    net[chief].offer.host = ipv6(12);
    net.call(chief).assert_status(488);
    assert_eq!(net.core.refusals(net.now).pop().unwrap().setting.as_deref(), Some("network.second_address"));
}
