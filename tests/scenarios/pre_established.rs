//! Setting up, modifying and releasing a pre-established session (clause 8).

use std::net::SocketAddr;

use bytecodec::EncodeExt;
use sip::Method;
use stun_codec::rfc5245::attributes::{IceControlling, Priority, UseCandidate};
use stun_codec::rfc5389::attributes::{Fingerprint, MessageIntegrity, Username};
use stun_codec::rfc5389::methods::BINDING;
use stun_codec::{Message, MessageClass, MessageEncoder, TransactionId, define_attribute_enums};
use talkgate_tests::sim::*;

define_attribute_enums!(
    Any,
    AnyDecoder,
    AnyEncoder,
    [Username, MessageIntegrity, Fingerprint, Priority, UseCandidate, IceControlling]
);

pub(crate) fn nomination(gateway_ufrag: &str, password: &str) -> Vec<u8> {
    ice_check(gateway_ufrag, password, true)
}

pub(crate) fn ice_check(gateway_ufrag: &str, password: &str, nominates: bool) -> Vec<u8> {
    let mut check = Message::<Any>::new(MessageClass::Request, BINDING, TransactionId::new([9; 12]));
    check.add_attribute(Username::new(format!("{gateway_ufrag}:hand")).unwrap());
    check.add_attribute(Priority::new(1));
    check.add_attribute(IceControlling::new(1));
    if nominates {
        check.add_attribute(UseCandidate::new());
    }
    check.add_attribute(MessageIntegrity::new_short_term_credential(&check, password).unwrap());
    check.add_attribute(Fingerprint::new(&check).unwrap());
    MessageEncoder::new().encode_into_bytes(check).unwrap()
}

pub(crate) fn with_ice(offer: &Offer) -> String {
    offer.to_string().replace("t=0 0\r\n", "t=0 0\r\na=ice-ufrag:hand\r\na=ice-pwd:handsetpasswordof22chars\r\n")
}

#[test]
fn a_pre_established_session_is_set_up_waits_and_is_released() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    let outcome = net.pre_establish(chief);
    assert_eq!(outcome.assert_ok().header("P-Asserted-Identity"), Some("<sip:mcptt@fire.example>"));
    assert!(outcome.response().header_values("Supported").any(|tag| tag == "norefersub"));
    let first = net[chief].dialog().clone();
    net.pre_establish(chief).assert_ok();
    assert_ne!(net[chief].dialog().target, first.target);
    net.advance_secs(600);
    net.assert_only_sessions(2);
    assert!(net[chief].floor_messages.is_empty() && net[chief].call_control.is_empty());
    net.hang_up(chief).assert_ok();
    net.send_in_dialog(chief, &first, Draft::new("BYE")).assert_ok();
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn a_pre_established_session_is_refused_to_strangers_without_the_codec_and_past_eight() {
    let mut net = Site::default().start();
    let chief = net.phone("chief");
    let no_codec =
        net.pre_establish_draft(chief).sdp(net[chief].offer.to_string().replace("AMR-WB/16000", "PCMU/8000"));
    net.send(chief, no_codec.clone()).assert_warning(403, "100 function not allowed due to user authorisation");
    net.sign_on(chief);
    net.send(chief, no_codec.clone().to("sip:unallocated@fire.example")).assert_status(404);
    net.send(chief, no_codec).assert_status(488);
    for _ in 0..8 {
        net.pre_establish(chief).assert_ok();
    }
    net.pre_establish(chief).assert_status(403);
    net.assert_nothing_left();
}

#[test]
fn a_pre_established_session_is_modified_by_reinvite_or_update() {
    for method in ["INVITE", "UPDATE"] {
        let (mut net, [chief, engine]) = Site::default().pre_established(["chief", "engine"]);
        let no_codec = net[engine].offer.to_string().replace("AMR-WB/16000", "PCMU/8000");
        net.send_in_call(engine, Draft::new(method).sdp(no_codec)).assert_status(488);
        (net[engine].offer.rtp_port, net[engine].offer.payload_type) = (6000, 99);
        let modified = net.send_in_call(engine, Draft::new(method).sdp(&net[engine].offer));
        assert_eq!(modified.assert_ok().contacts().next().unwrap().uri.as_str(), net[engine].dialog().target);
        net.refer(chief, Draft::session(PRIVATE), &["engine"]).assert_ok();
        net.assert_conversation(chief, engine);
        net.assert_nothing_left();
    }
}

#[test]
fn voice_goes_where_an_authentic_ice_check_nominates() {
    for authentic in [false, true] {
        let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
        let answer = net.send(engine, net.pre_establish_draft(engine).sdp(with_ice(&net[engine].offer)));
        assert_eq!(String::from_utf8_lossy(answer.assert_ok().body()).matches("a=candidate:").count(), 3);
        let (ice, port) = (net.gateway_sdp(engine).ice.clone().unwrap(), net.gateway_sdp(engine).speech.rtp.port());
        assert!(ice.lite);
        (net[engine].offer.rtp_port, net[engine].offer.floor_port) = (6000, Some(4002));
        let check = nomination(&ice.ufrag, if authentic { &ice.password } else { "another password" });
        net.inject(SocketAddr::new(net[engine].address.ip(), 6000), port, &check);
        assert_eq!(net[engine].stun[0][..2], if authentic { [1, 0x01] } else { [1, 0x11] });
        net.call_user(chief, "engine").assert_ok();
        net.press(chief);
        assert_eq!(net.carried(chief, engine), if authentic { 3 } else { 0 });
        net.assert_nothing_left();
    }
}

/// 8.4.2.1 step 1.
#[test]
fn releasing_a_pre_established_session_ends_or_cancels_its_call() {
    for (on_invite, ending) in [(OnInvite::Answer, Method::Bye), (OnInvite::Ring, Method::Cancel)] {
        let (mut net, [chief]) = Site::default().pre_established(["chief"]);
        let engine = net.signed_on("engine");
        net[engine].on_invite = on_invite;
        net.refer(chief, Draft::session(PRIVATE).header("Answer-Mode", "Manual"), &["engine"]).assert_ok();
        net.hang_up(chief).assert_ok();
        assert_eq!(net[engine].received(ending).len(), 1);
        net.assert_no_calls();
        net.assert_nothing_left();
    }
}

#[test]
fn stopping_the_gateway_releases_pre_established_sessions_in_use_or_not() {
    let (mut net, phones) = Site::default().pre_established(["chief", "engine", "ladder"]);
    net.refer(phones[0], Draft::session(PRIVATE), &["engine"]).assert_ok();
    net.core.shut_down(net.now);
    net.settle();
    assert_eq!(phones.map(|phone| net[phone].received(Method::Bye).len()), [1; 3]);
    net.assert_no_calls();
    net.assert_nothing_left();
}

/// 8.2.2 step 7.
#[test]
fn a_pre_established_session_gets_500_when_the_ports_run_out() {
    let ports = pipeline::control::PortPlan::new(20000, 20015).unwrap();
    let (mut net, [chief]) = Site::with(|site| site.0.ports = ports).signed_on(["chief"]);
    for _ in 0..ports.legs() {
        net.pre_establish(chief).assert_ok();
    }
    net.pre_establish(chief).assert_status(500);
    net.assert_nothing_left();
}
