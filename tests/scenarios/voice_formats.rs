//! Handsets that negotiate their voice differently from ours.

use std::time::Duration;

use sip::Method;
use talkgate_tests::sim::*;
use wire::amr::Packing::{BandwidthEfficient, OctetAligned};

use crate::across_groups::{self, from_city};

/// The chief calls the engine, which answers with its own SDP as `change` leaves it.
fn answered_with(change: impl FnOnce(String) -> String) -> (Net, [Phone; 2]) {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    net.call(chief);
    answer_with(&mut net, engine, change);
    (net, [chief, engine])
}

fn answer_with(net: &mut Net, phone: Phone, change: impl FnOnce(String) -> String) {
    let answer = change(net[phone].offer.to_string());
    net.respond(phone, 200, Draft::new("").sdp(answer));
}

/// Sends a packet to the port that the gateway's invitation named.
fn speak(net: &mut Net, phone: Phone, payload_type: u8, payload: &[u8]) {
    let to = sdp_of(net[phone].last(Method::Invite)).speech.rtp.port();
    let packet = [&[0x80, payload_type, 0, 1, 0, 0, 0, 0][..], &net[phone].offer.ssrc.to_be_bytes(), payload].concat();
    net.inject((net[phone].address.ip(), net[phone].offer.rtp_port).into(), to, &packet);
}

fn press_as_invited(net: &mut Net, phone: Phone) {
    let to = sdp_of(net[phone].last(Method::Invite)).floor.unwrap().address.port();
    let request = wire::floor::Message::new(wire::floor::Kind::Request, net[phone].offer.ssrc);
    net.inject((net[phone].address.ip(), net[phone].offer.floor_port()).into(), to, &request.encode());
    assert_eq!(net.floor_of(phone), Floor::Granted);
}

fn with_modes(modes: &str) -> impl Fn(String) -> String {
    move |sdp| sdp.replace("octet-align=1", &format!("octet-align=1;mode-set={modes}"))
}

/// The mode set of each offer that the handset has been sent inside its call.
fn modes_offered(net: &Net, phone: Phone) -> Vec<String> {
    let offers = net[phone].received(Method::Invite).into_iter().filter(|it| it.to_address().tag().is_some());
    offers.map(|offer| sdp_of(offer).speech.formats[0].modes().to_string()).collect()
}

fn causes(net: &Net, name: &str) -> String {
    net.core.absences(net.now, &id(name)).into_iter().map(|absence| absence.cause).collect()
}

#[test]
fn an_answerer_that_keeps_both_payload_types_is_heard_under_either() {
    let both =
        |sdp: String| sdp.replace("RTP/AVP 104", "RTP/AVP 104 96").replace("i=speech", "a=rtpmap:96 AMR-WB/16000");
    let (mut net, [chief, engine]) = answered_with(both);
    press_as_invited(&mut net, engine);
    speak(&mut net, engine, 104, &speech_frame(1, OctetAligned));
    speak(&mut net, engine, 96, &speech_frame(1, BandwidthEfficient));
    speak(&mut net, engine, 101, &speech_frame(1, OctetAligned));
    assert_eq!(net.heard(chief, engine), [1, 1]);
}

#[test]
fn an_answerer_that_renumbers_hears_under_its_number_and_is_heard_under_either() {
    // The offer gives 96 to the other packing.
    for own in [110, 96] {
        let (mut net, [chief, engine]) = answered_with(|sdp| sdp.replace("104", &own.to_string()));
        net[engine].offer.payload_type = own;
        press_as_invited(&mut net, engine);
        for payload_type in [104, own] {
            speak(&mut net, engine, payload_type, &speech_frame(1, OctetAligned));
        }
        net.advance_secs(5);
        net.press(chief);
        net.talk(chief, 1);
        assert_eq!((net.heard(chief, engine), net.heard(engine, chief)), (vec![1, 1], vec![0]));
    }
}

#[test]
fn a_host_name_stands_for_the_address_that_signals_even_after_a_restart() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    let named = net[chief].offer.to_string().replace(&net[chief].address.ip().to_string(), "chief.radio.example");
    net.send(chief, net.call_draft(chief).sdp(named)).assert_ok();
    for _ in 0..2 {
        net.press(engine);
        assert_eq!((net.floor_of(chief), net.carried(engine, chief)), (Floor::Taken(id("engine")), 3));
        net.release(engine);
        assert_eq!(causes(&net, "chief"), "");
        net.restart(Duration::from_secs(1));
    }
}

#[test]
fn a_listener_is_sent_no_more_in_a_packet_than_its_maxptime() {
    let frames = [1, 2].map(|seed| speech_frame(seed, OctetAligned));
    let packet =
        [&[0x80, 104, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7, 0xf0, 0x94, 0x14], &frames[0][2..], &frames[1][2..]].concat();
    for (maxptime, expected) in [(20, frames.to_vec()), (39, frames.to_vec()), (40, vec![packet[12..].to_vec()])] {
        let (mut net, [chief, engine]) =
            answered_with(|sdp| sdp.replace("i=speech", &format!("a=maxptime:{maxptime}")));
        net.press(chief);
        net.send_rtp(chief, &packet);
        assert_eq!(net[engine].rtp.iter().map(|packet| &packet[12..]).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn srtp_which_cannot_be_split_is_held_to_one_frame_in_a_packet() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    [chief, engine].into_iter().for_each(|phone| net[phone].offer.protocol = "RTP/SAVP");
    net.call(chief).assert_ok();
    assert_eq!([chief, engine].map(|phone| net.gateway_sdp(phone).speech.maxptime), [Some(20); 2]);
}

#[test]
fn the_others_are_offered_the_modes_that_an_answerer_takes_once() {
    let (mut net, [chief, engine]) = answered_with(with_modes("2,0,1"));
    net.press(chief);
    assert_eq!(net.carried(chief, engine), 3);
    assert_eq!([chief, engine].map(|phone| modes_offered(&net, phone)), [vec!["0,1,2"], vec![]]);
    assert_eq!(causes(&net, "engine"), "");
    net.assert_nothing_left();
}

#[test]
fn the_others_are_offered_the_modes_that_a_late_caller_takes() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.hang_up(ladder).assert_ok();
    let offer = with_modes("0,1")(net[ladder].offer.to_string());
    let answer = sdp_of(net.send(ladder, net.call_draft(ladder).sdp(offer)).assert_ok());
    assert_eq!(answer.speech.formats[0].modes().to_string(), "0,1");
    assert_eq!([chief, engine].map(|phone| modes_offered(&net, phone)), [["0,1"], ["0,1"]]);
}

#[test]
fn a_listeners_modes_reach_the_talkers_behind_another_gateway() {
    for is_in_city in [true, false] {
        let (mut at, [chief, engine, captain, tanker]) = across_groups::affiliated(|_, _| {});
        let (net, narrow) = if is_in_city { (&mut at.city, engine) } else { (&mut at.county, tanker) };
        net[narrow].on_invite = OnInvite::Stall;
        from_city(&mut at, chief, Net::call).assert_ok();
        answer_with(if is_in_city { &mut at.city } else { &mut at.county }, narrow, with_modes("0,1"));
        at.advance_secs(1);
        assert_eq!([modes_offered(&at.city, chief), modes_offered(&at.county, captain)], [["0,1"], ["0,1"]]);
        at.assert_joined(chief, captain);
    }
}

#[test]
fn in_a_large_call_only_a_talker_is_offered_fewer_modes() {
    let names: Vec<_> = (0..40).map(|number| format!("crew{number}")).collect();
    let mut site = Site::default();
    names.iter().for_each(|name| site.add_user(name));
    site.add_group("all", &names.iter().map(String::as_str).collect::<Vec<_>>());
    let mut net = site.start();
    let phones: Vec<_> = names.iter().map(|name| net.signed_on(name)).collect();
    for &phone in &phones {
        net.affiliate(phone, &[&id("all")]).assert_ok();
    }
    net[phones[39]].on_invite = OnInvite::Stall;
    net.send(phones[0], net.invite_draft(phones[0], "prearranged", &id("all"))).assert_ok();
    answer_with(&mut net, phones[39], with_modes("2"));
    net.press(phones[5]);
    let asked: Vec<_> = phones.iter().filter(|&&phone| !modes_offered(&net, phone).is_empty()).collect();
    assert_eq!(asked, [&phones[5]]);
}

#[test]
fn a_talker_that_refuses_fewer_modes_is_still_heard_and_not_asked_again_and_why_says_so() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    (net[chief].rings_in_dialog, net[chief].on_invite) = (true, OnInvite::Refuse(488, None));
    net.call(chief);
    answer_with(&mut net, engine, with_modes("0,1"));
    net.press(chief);
    assert_eq!((net.carried(chief, engine), modes_offered(&net, chief)), (3, vec!["0,1".into()]));
    assert!(causes(&net, "engine").contains("takes only the AMR-WB modes 0,1,"), "{}", causes(&net, "engine"));
    assert_eq!(causes(&net, "chief"), "");
}

#[test]
fn why_names_what_a_handsets_own_sdp_keeps_it_from() {
    let changes = [
        ("a=sendrecv", "a=sendrecv", ""),
        ("a=sendrecv", "a=inactive", "on hold"),
        ("a=sendrecv", "a=sendonly", "on hold"),
        ("a=sendrecv", "a=recvonly", "only receives"),
        ("m=application 4002", "m=application 0", "refused floor control"),
        ("c=IN IP4 192.0.2.11", "c=IN IP4 0.0.0.0", "gives no address"),
        ("RTP/AVP", "RTP/SAVP", "SRTP"),
    ];
    for (old, new, cause) in changes {
        let (net, _) = answered_with(|sdp| sdp.replace(old, new));
        let said = causes(&net, "engine");
        assert!(said.contains(cause) && said.is_empty() == cause.is_empty(), "{new}: {said}");
    }
}

#[test]
fn an_emergency_that_follows_an_offer_of_fewer_modes_does_not_bring_the_others_back() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    let ladder = net.signed_on("ladder");
    (net[engine].on_invite, net[engine].rings_in_dialog) = (OnInvite::Stall, true);
    let offer = with_modes("0,1")(net[ladder].offer.to_string());
    net.send(ladder, net.call_draft(ladder).emergency(false).sdp(offer)).assert_ok();
    net[engine].rings_in_dialog = false;
    net.answer(engine);
    assert_eq!([chief, engine].map(|phone| modes_offered(&net, phone)), [["0,1", "0,1"], ["0,1", "0,1"]]);
}
