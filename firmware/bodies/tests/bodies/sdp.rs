use std::net::SocketAddr;

use bodies::{
    Body, Error, Sdp,
    sdp::{Direction, Floor, Format, Ice, Origin, Profile, Speech},
};
use wire::amr::Packing;

pub(crate) const OFFER: &str = "v=0
o=- 5 6 IN IP4 192.0.2.1
s=-
c=IN IP4 192.0.2.1
t=0 0
a=recvonly
m=video 4000 RTP/AVP 31 32
m=application 5002 UDP MCPTT
c=IN IP4 192.0.2.3
a=fmtp:MCPTT mc_queing:mc_priority=12; mc_granted;mc_floor_ssrc=4294967295;mc_ssrc=8;mc_later=1
m=audio 5000 RTP/SAVP 0 96 97 98 99 100 101 102 101
c=IN IP4 192.0.2.2
a=rtcp:6001 IN IP4 192.0.2.4
a=key-mgmt:mikey AQAF
a=rtpmap:96 AMR-WB/16000/2
a=rtpmap:97 AMR-WB/16000
a=fmtp:97 octet-align=1; crc=1
a=rtpmap:98 AMR-WB/16000
a=fmtp:98 interleaving=4
a=rtpmap:99 AMR-WB/16000
a=fmtp:99 robust-sorting=1
a=rtpmap:100 AMR/8000
a=rtpmap:102 AMR-WB/16000/1
a=rtpmap:101 amr-wb/16000
a=fmtp:101 mode-set=0,1,2; octet-align=1; crc=0
m=audio 7000 RTP/AVP 96
a=rtpmap:96 AMR-WB/16000
";

fn at(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn parse(text: &str) -> Result<Sdp, Error> {
    Sdp::parse(text.as_bytes())
}

#[test]
fn an_offer_gives_its_usable_formats_in_order_and_its_addresses() {
    let Sdp { origin, speech, floor, key_mgmt, .. } = parse(OFFER).unwrap();
    assert_eq!(origin, Origin { session_id: 5, version: 6 });
    assert_eq!((speech.rtp, speech.rtcp), (at("192.0.2.2:5000"), at("192.0.2.4:6001")));
    assert_eq!((speech.profile, speech.direction), (Profile::Savp, Direction::RecvOnly));
    let formats: Vec<_> = speech.formats.iter().map(|format| (format.payload_type, format.packing)).collect();
    assert_eq!(formats, [(101, Packing::OctetAligned), (102, Packing::BandwidthEfficient)]);
    assert_eq!(key_mgmt.as_deref(), Some("mikey AQAF"));
    let expected = Floor {
        queueing: true,
        priority: Some(12),
        granted: true,
        ssrc: Some(8),
        floor_ssrc: Some(u32::MAX),
        ..Floor::new(at("192.0.2.3:5002"))
    };
    assert_eq!(floor, Some(expected));
}

#[test]
fn an_answer_mirrors_every_m_line_and_keeps_the_chosen_parameters() {
    let offer = parse(OFFER).unwrap();
    let speech = offer.speech.answer(at("198.51.100.1:20000"), &offer.speech.formats[0]);
    let floor = Floor { implicit_request: true, priority: Some(3), ..Floor::new(at("198.51.100.1:20002")) };
    let expected = "v=0
o=- 1 2 IN IP4 198.51.100.1
s=-
c=IN IP4 198.51.100.1
t=0 0
m=video 0 RTP/AVP 31
m=application 20002 udp MCPTT
a=fmtp:MCPTT mc_priority=3;mc_implicit_request
m=audio 20000 RTP/SAVP 101
i=speech
a=rtpmap:101 AMR-WB/16000/1
a=fmtp:101 octet-align=1;mode-set=0,1,2;crc=0
a=sendonly
m=audio 0 RTP/AVP 96
";
    let origin = Origin { session_id: 1, version: 2 };
    assert_eq!(offer.answer(origin, speech.clone(), Some(floor)).to_string(), expected.replace('\n', "\r\n"));
    assert!(offer.answer(origin, speech, None).to_string().contains("m=application 0 udp MCPTT\r\nm=audio"));
}

#[test]
fn an_answer_has_no_floor_that_was_not_offered() {
    for floor_line in ["", "m=application 0 udp MCPTT\n"] {
        let text = format!("v=0\nc=IN IP4 192.0.2.1\nm=audio 2 RTP/AVP 96\na=rtpmap:96 AMR-WB/16000\n{floor_line}");
        let offer = parse(&text).unwrap();
        let answer = offer.answer(Origin::default(), offer.speech.clone(), Some(Floor::new(at("192.0.2.9:4"))));
        assert_eq!(answer.floor, None);
        assert_eq!(answer.to_string().matches("m=").count(), text.matches("m=").count());
    }
}

#[test]
fn an_ipv6_offer_is_read_back_whole() {
    let formats = vec![Format::new(96, Packing::BandwidthEfficient), Format::new(97, Packing::OctetAligned)];
    let speech = Speech {
        rtcp: at("[2001:db8::1]:9"),
        ssrc: Some(7),
        ptime: Some(20),
        maxptime: Some(240),
        ..Speech::new(at("[2001:db8::1]:20000"), formats)
    };
    let floor = Floor { queueing: true, no_floor_ctrl: true, ..Floor::new(at("[2001:db8::2]:20002")) };
    let offer = Sdp { key_mgmt: crate::some("mikey AQAF"), ..Sdp::offer(Origin::default(), speech, Some(floor)) };
    let text = offer.to_string();
    assert!(text.contains("c=IN IP6 2001:db8::1\r\n") && text.contains("m=audio 20000 RTP/AVP 96 97\r\ni=speech\r\n"));
    assert_eq!(Sdp { lines: Vec::new(), ..parse(&text).unwrap() }, offer);
}

#[test]
fn a_peers_text_cannot_add_a_line() {
    let offer = parse(&OFFER.replace("crc=0", "x=1\ra=inactive")).unwrap();
    assert!(offer.to_string().split("\r\n").all(|line| !line.contains(['\r', '\n'])));
}

#[test]
fn an_unusable_description_is_refused_with_its_cause() {
    assert_eq!(parse("v=0\nc=IN IP4 192.0.2.1\nm=audio 2 RTP/AVP 0\n"), Err(Error::NoSpeech));
    assert_eq!(parse("v=0\nm=audio 0 RTP/AVP 96\na=rtpmap:96 AMR-WB/16000\n"), Err(Error::NoSpeech));
    let message = |from, to| parse(&OFFER.replace(from, to)).unwrap_err().to_string();
    assert_eq!(message("v=0", "v=1"), "SDP line 1: the description does not start with v=0");
    assert_eq!(
        message("192.0.2.2", "192.0.2.256"),
        "SDP line 12: the address is neither an IP address nor a host name"
    );
    assert_eq!(message("5000", "65536"), "SDP line 11: the port is not a number from 0 to 65535");
    assert_eq!(message("=12", "=high"), "SDP line 10: an mc_ parameter is not a number");
    assert!(message("c=", "b=").contains("no c-line"));
}

#[test]
fn ice_is_read_from_the_nearest_level_and_not_answered() {
    let ice = |ufrag: &str, lite| Some(Ice { ufrag: ufrag.into(), password: "secret".into(), lite });
    let after = |text: &str, line: &str, added: &str| text.replace(line, &format!("{line}\n{added}"));
    let session = after(OFFER, "t=0 0", "a=ice-lite\na=ice-ufrag:session\na=ice-pwd:secret");
    let floor = after(OFFER, "UDP MCPTT", "a=ice-ufrag:floor\na=ice-pwd:secret");
    assert_eq!(parse(&session).unwrap().ice, ice("session", true));
    assert_eq!(parse(&floor).unwrap().ice, ice("floor", false));
    assert_eq!(parse(&after(OFFER, "t=0 0", "a=ice-ufrag:alone")).unwrap().ice, None);

    let offer = parse(&after(&session, "mikey AQAF", "a=ice-ufrag:speech")).unwrap();
    assert_eq!(offer.ice, ice("speech", true));
    let answer = offer.answer(Origin::default(), offer.speech.clone(), offer.floor).to_string();
    assert!(!answer.contains("a=ice") && !answer.contains("a=candidate"));
}

#[test]
fn ice_is_written_with_a_host_candidate_for_each_component() {
    let speech = Speech::new(at("192.0.2.1:5000"), vec![Format::new(96, Packing::OctetAligned)]);
    let ice = Some(Ice { ufrag: "user".into(), password: "0123456789abcdefghijkl".into(), lite: true });
    let text =
        Sdp { ice, ..Sdp::offer(Origin::default(), speech, Some(Floor::new(at("[2001:db8::1]:5002")))) }.to_string();
    let wanted = |line: &&str| ["m=", "a=ice", "a=candidate"].iter().any(|start| line.starts_with(start));
    let expected = [
        "a=ice-lite",
        "a=ice-ufrag:user",
        "a=ice-pwd:0123456789abcdefghijkl",
        "m=audio 5000 RTP/AVP 96",
        "a=candidate:1 1 UDP 2130706431 192.0.2.1 5000 typ host",
        "a=candidate:1 2 UDP 2130706430 192.0.2.1 5001 typ host",
        "m=application 5002 udp MCPTT",
        "a=candidate:3 1 UDP 2130706431 2001:db8::1 5002 typ host",
    ];
    assert_eq!(text.lines().filter(wanted).collect::<Vec<_>>(), expected);
}

#[test]
fn a_host_name_is_kept_beside_an_unspecified_address_and_written_back() {
    for host in ["192.0.2.2", "192.0.2.3", "192.0.2.4"] {
        let named = parse(&OFFER.replace(&format!("IP4 {host}"), "IP6 radio-7.example")).unwrap();
        let addresses = [named.speech.rtp, named.floor.unwrap().address, named.speech.rtcp];
        assert_eq!(addresses.iter().filter(|it| it.ip().is_unspecified() && it.is_ipv6()).count(), 1);
        assert_eq!(named.host_name.as_deref(), Some("radio-7.example"));
        assert_eq!(parse(&named.to_string()), Ok(named));
    }
    assert_eq!(parse(&OFFER.replace("192.0.2.2", "0.0.0.0")).unwrap().host_name, None);
}

#[test]
fn a_mode_set_is_read_leniently_and_replaced_alone() {
    let format = |list: &str| Format {
        parameters: vec![format!("mode-set={list}"), "max-red=0".into()],
        ..Format::new(96, Packing::OctetAligned)
    };
    assert_eq!(format("8,0,x,9,70000,2").modes().to_string(), "0,2,8");
    assert_eq!(format("").modes().to_string(), "0,1,2,3,4,5,6,7,8");
    assert_eq!(format("0,1").modes().shared(format("7").modes()), None);
    let mut narrowed = format("0,1,2");
    narrowed.set_modes(format("1").modes());
    assert_eq!(narrowed.parameters, ["max-red=0", "mode-set=1"]);
}
