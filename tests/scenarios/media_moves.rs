//! A handset's media move to other ports and addresses.

use std::net::SocketAddr;

use talkgate_tests::sim::*;

use crate::pre_established::{ice_check, nomination, with_ice};

const STUN_INDICATION: &[u8] = b"\x00\x11\x00\x00\x21\x12\xa4\x42twelve bytes";
const STUN_REQUEST: &[u8] = b"\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes";
const INNER: [u8; 4] = [10, 0, 0, 7];

fn keep_alive(net: &mut Net, phone: Phone, packet: &[u8]) {
    net.send_rtp(phone, packet);
    net.send_rtcp(phone, packet);
    net.send_floor_bytes(phone, packet);
}

/// The engine's SDP names its outer address, or with `is_hidden` an inner one.
fn call_through_nat(is_hidden: bool) -> (Net, [Phone; 2]) {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    if is_hidden {
        net[engine].offer.host = INNER.into();
    }
    net.call(chief).assert_ok();
    keep_alive(&mut net, engine, b"");
    net.assert_conversation(chief, engine);
    (net, [chief, engine])
}

#[test]
fn a_handset_whose_nat_rebinds_takes_the_floor_and_is_heard_at_once() {
    for (is_hidden, silence) in [(true, 0), (true, 16), (false, 0), (false, 16)] {
        let (mut net, [chief, engine]) = call_through_nat(is_hidden);
        net.advance_secs(silence);
        net[engine].offer.rtp_port = 6000;
        net.press(engine);
        assert_eq!((net.floor_of(engine), net.carried(engine, chief)), (Floor::Granted, 3));
        net.release(engine);
        net.assert_conversation(chief, engine);
        net.assert_nothing_left();
    }
}

#[test]
fn a_listener_whose_nat_rebinds_hears_again_from_its_next_keep_alive() {
    for is_hidden in [true, false] {
        let (mut net, [chief, engine]) = call_through_nat(is_hidden);
        for (port, packet) in [(6000, &b""[..]), (7000, STUN_INDICATION), (8000, STUN_REQUEST)] {
            net[engine].offer.rtp_port = port;
            keep_alive(&mut net, engine, packet);
            net.press(chief);
            assert_eq!((net.floor_of(engine), net.carried(chief, engine)), (Floor::Taken(id("chief")), 3));
            net.release(chief);
        }
        assert!(net[engine].stun.is_empty());
    }
}

#[test]
fn a_late_packet_from_the_port_that_a_re_invite_gave_up_moves_nothing() {
    let (mut net, [chief, engine]) = call_through_nat(false);
    net[engine].offer.rtp_port = 6000;
    net.send_in_call(engine, net.reinvite_draft(engine)).assert_ok();
    net[engine].offer.rtp_port = 4000;
    keep_alive(&mut net, engine, b"");
    net.talk(engine, 1);
    net[engine].offer.rtp_port = 6000;
    net.press(chief);
    assert_eq!((net.floor_of(engine), net.carried(chief, engine)), (Floor::Taken(id("chief")), 3));
}

#[test]
fn a_late_packet_moves_nothing_when_the_new_port_has_beaten_its_re_invite() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    let old = std::mem::replace(&mut net[engine].offer.rtp_port, 6000);
    net.press(engine);
    net.talk(engine, 1);
    net.reinvite(engine, |draft| draft).assert_ok();
    for port in [old, 6000] {
        net[engine].offer.rtp_port = port;
        net.talk(engine, 1);
    }
    net.release(engine);
    net.press(chief);
    assert_eq!(net.carried(chief, engine), 3);
}

#[test]
fn a_keep_alive_that_beats_the_answer_opens_the_nat() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    (net[engine].offer.host, net[engine].on_invite) = (INNER.into(), OnInvite::Stall);
    net.call(chief);
    let offer = sdp_of(net[engine].last(sip::Method::Invite));
    for (from, to) in [(4000, offer.speech.rtp), (4002, offer.floor.unwrap().address)] {
        net.inject(SocketAddr::new(net[engine].address.ip(), from), to.port(), STUN_INDICATION);
    }
    net.answer(engine);
    net.press(chief);
    assert_eq!((net.floor_of(engine), net.carried(chief, engine)), (Floor::Taken(id("chief")), 3));
    net.assert_nothing_left();
}

#[test]
fn a_keep_alive_from_another_address_moves_nothing() {
    let (mut net, [chief, engine]) = call_through_nat(true);
    let stranger = net.phone("visitor");
    net[stranger].dialogs = net[engine].dialogs.clone();
    for packet in [b"", STUN_INDICATION, STUN_REQUEST] {
        keep_alive(&mut net, stranger, packet);
    }
    net.press(chief);
    assert_eq!([stranger, engine].map(|listener| net.carried(chief, listener)), [0, 3]);
    assert!(net[stranger].stun.is_empty() && net[stranger].floor_messages.is_empty());
}

#[test]
fn a_stream_that_ice_chose_follows_only_an_authentic_check_once_ice_is_over() {
    for (wait, is_authentic, moves) in [(5, true, true), (5, false, false), (0, true, false)] {
        let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
        net.send(engine, net.pre_establish_draft(engine).sdp(with_ice(&net[engine].offer))).assert_ok();
        let ice = net.gateway_sdp(engine).ice.clone().unwrap();
        net.send_rtp(engine, &nomination(&ice.ufrag, &ice.password));
        net.call_user(chief, "engine").assert_ok();
        net.advance_secs(wait);
        (net[engine].offer.rtp_port, net[engine].offer.floor_port) = (6000, Some(4002));
        net.send_rtp(engine, STUN_INDICATION);
        net.send_rtp(engine, &ice_check(&ice.ufrag, if is_authentic { &ice.password } else { "a guess" }, false));
        net.press(chief);
        assert_eq!(net.carried(chief, engine), if moves { 3 } else { 0 });
    }
}

#[test]
fn a_press_for_a_lost_call_that_had_the_same_port_does_not_take_the_leg() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].offer.add("mc_floor_ssrc=7");
    net.call(engine).assert_ok();
    let line = net.gateway_sdp(engine).floor.expect("the call has floor control");
    let other_port = SocketAddr::new(net[engine].address.ip(), 6002);
    let press = |ssrc| wire::floor::Message::new(wire::floor::Kind::Request, ssrc).encode().to_vec();
    let talkers = |net: &Net| net.core.calls(net.now)[0].talkers.clone();

    let agreed = line.floor_ssrc.expect("the offer asks for one");
    net.inject(other_port, line.address.port(), &press(!agreed));
    assert!(talkers(&net).is_empty());
    net.press(chief);
    assert_eq!(net[engine].floor_messages.last().map(|it| it.kind), Some(wire::floor::Kind::Taken));
    net.release(chief);

    // The same port with this call's SSRC is a NAT's.
    net.inject(other_port, line.address.port(), &press(agreed));
    assert_eq!(talkers(&net), [net[engine].id()]);
}
