//! How much a datagram with a forged source can make the gateway send.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt::{Input, Wait};
use sip::Method;
use talkgate_tests::sim::*;

const STRANGER: ([u8; 4], u16) = ([203, 0, 113, 77], 5070);

/// The bytes that go to the stranger for each byte of this datagram, until every repeat is over.
fn gain(net: &mut Net, to_port: u16, datagram: &[u8], patience: u64) -> f64 {
    let (stranger, mut sent) = (SocketAddr::from(STRANGER), 0);
    net.fast_path.receive(net.now, stranger, to_port, datagram);
    for _ in 0..=2 * patience {
        while let Some(event) = net.fast_path.poll_event() {
            net.core.handle(net.now, Input::FastPath(event, Wait::Unknown));
        }
        net.core.handle(net.now, Input::Timeout);
        while let Some(output) = net.core.poll_output() {
            if let mcptt::Output::FastPath(command) = output {
                net.fast_path.apply(net.now, command);
            }
        }
        let answers = std::iter::from_fn(|| net.fast_path.poll_datagram());
        sent += answers.filter(|answer| answer.to == stranger).map(|answer| answer.payload.len()).sum::<usize>();
        net.now += Duration::from_millis(500);
    }
    sent as f64 / datagram.len().max(1) as f64
}

/// The shortest request of its method, with `more` header lines.
fn terse(method: &str, uri: &str, more: &str) -> String {
    format!("{method} {uri} SIP/2.0\r\nv:SIP a\r\nf:a:b\r\nt:a:b\r\ni:1\r\nCSeq:1 {method}\r\n{more}\r\n")
}

#[test]
fn no_sip_datagram_is_answered_with_more_than_three_times_its_size() {
    let (mut net, mut worst) = (Site::default().start(), 0f64);
    let vias = format!("v:{}\r\n", "a,".repeat(500));
    let mut headers =
        vec![vias, "Require:a\r\n".into(), "x:1\r\n".into(), "l:9\r\n".into(), "Event:presence\r\n".into()];
    // Padding finds the shortest request that is answered at all.
    headers.extend((0..200).step_by(5).map(|length| format!("s:{}\r\n", "a".repeat(length))));
    for method in Method::all().map(Method::as_str).chain(["UNKNOWN"]) {
        for uri in ["sip:a", "sip:mcptt-pre@fire.example", "sip:mcptt-ctrl@fire.example"] {
            for more in &headers {
                let gain = gain(&mut net, 5060, terse(method, uri, more).as_bytes(), 35);
                assert!(gain <= 3.0, "{gain} for {method} {uri} with {more}");
                worst = worst.max(gain);
            }
        }
    }
    for scrap in [&b"\r\n\r\n"[..], b"a\r\nv:a", b"\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes"] {
        worst = worst.max(gain(&mut net, 5060, scrap, 35));
    }
    println!("the worst gain on the SIP port is {worst:.2}");
    assert!(1.0 < worst && worst <= 3.0);
}

#[test]
fn a_short_repeat_does_not_fetch_the_long_answer_to_an_earlier_request() {
    let mut net = Site::default().start();
    let long = terse("MESSAGE", "sip:a", &format!("v:{}\r\n", "a".repeat(3000)));
    assert!(gain(&mut net, 5060, long.as_bytes(), 0) > 1.0);
    assert_eq!(gain(&mut net, 5060, terse("MESSAGE", "sip:a", "").as_bytes(), 0), 0.0);
    assert!(gain(&mut net, 5060, long.as_bytes(), 0) > 1.0);
}

#[test]
fn a_strangers_invite_is_refused_once_each_time_and_a_users_until_it_acknowledges() {
    let (mut net, [visitor]) = Site::default().signed_on(["visitor"]);
    let nobody = net.phone("nobody");
    let calls = [nobody, visitor].map(|phone| {
        net[phone].acknowledges = false;
        net.call(phone)
    });
    net.advance_secs(10);
    net.send_bytes(nobody, calls[0].request.to_bytes());
    // With no 100, the stranger goes on repeating its INVITE if the refusal is lost.
    assert_eq!(net[nobody].responses.iter().map(sip::Response::status).collect::<Vec<_>>(), [404; 2]);
    assert_eq!(net.outcome(visitor, &calls[1]).statuses(), [403; 5]);
}

#[test]
fn no_media_port_answers_a_stranger_with_more_than_it_sent() {
    let (mut net, [chief, _engine]) = Site::default().in_call(["chief", "engine"]);
    let medic = net.signed_on("medic");
    let offer = crate::pre_established::with_ice(&net[medic].offer);
    net.send(medic, net.pre_establish_draft(medic).sdp(offer)).assert_ok();
    net.press(chief);
    let ufrag = net.gateway_sdp(medic).ice.clone().unwrap().ufrag;
    let datagrams = [
        Vec::new(),
        b"\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes".to_vec(),
        crate::pre_established::nomination(&ufrag, "a guess"),
        wire::floor::Message::new(wire::floor::Kind::Request, 7).encode().to_vec(),
        b"\x80\x68\x00\x01time\x00\x00\x00\x07voice".to_vec(),
        b"\x80\xc9\x00\x01\x00\x00\x00\x07".to_vec(),
    ];
    let mut worst = 0f64;
    let first_port = net.gateway_sdp(chief).speech.rtp.port();
    for port in first_port..first_port + 16 {
        for datagram in &datagrams {
            worst = worst.max(gain(&mut net, port, datagram, 0));
        }
    }
    println!("the worst gain on a media port is {worst:.2}");
    assert!(0.0 < worst && worst <= 1.0);
}
