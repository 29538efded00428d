//! SIPp at both ends of private calls and call-backs, and tshark on the call control of a pre-established session.

use std::net::UdpSocket;

use serde_json::json;

use crate::gateway::{Driver, Family, Gateway, id};
use crate::process::{PATIENCE, eventually, in_own_network};
use crate::sipp::Sipp;
use crate::tshark;

/// The floor port in every scenario's SDP.
const FLOOR_PORT: u16 = 6010;
/// TS 24.380 8.3.2: the subtypes of Connect and Disconnect that ask for an Acknowledge.
const CONNECT: u8 = 16;
const DISCONNECT: u8 = 17;
/// TS 24.380 8.3.6, with the Reason Code "accepted".
const ACKNOWLEDGE: &[u8] = b"\x82\xcc\x00\x03\x00\x00\x00\x01MCPC\x06\x02\x00\x00";

/// Nothing was refused, and only `sessions` pre-established sessions are left.
#[track_caller]
fn assert_only_sessions(gateway: &Gateway, sessions: usize) {
    eventually("the call's dialogs and legs were gone", || {
        let status = gateway.ask("status");
        status["calls"] == 0 && status["legs"] == sessions && status["sip_dialogs"] == sessions
    });
    assert_eq!(gateway.ask("why"), json!([]));
}

#[track_caller]
fn chief_rings_ladder(chief: &Sipp<'_>, ladder: &Sipp<'_>) {
    let answering = ladder.start("answer-private-call", &[]);
    let calling = chief.start("private-call", &[("peer", "ladder"), ("mode", "Manual")]);
    answering.assert_passes();
    let messages = calling.assert_passes();
    assert!(messages.contains("SIP/2.0 180 "), "{messages}");
}

/// One MESSAGE of TS 24.379 11.1.5 arrives with these elements, and says who sent it.
#[track_caller]
fn relays(from: &Sipp<'_>, to: &Sipp<'_>, elements: &[(&str, &str)]) {
    let elements: Vec<_> = elements.iter().map(|(name, value)| format!("<{name}>{value}</{name}>")).collect();
    let taking = to.start("take-call-back", &[]);
    from.start("call-back", &[("peer", to.user), ("elements", &elements.concat())]).assert_passes();
    let messages = taking.assert_passes();
    let parties = [("mcptt-calling-user-id", from), ("mcptt-request-uri", to)]
        .map(|(name, party)| format!(">{}</mcpttURI></{name}>", id(party.user)));
    for wanted in elements.iter().chain(&parties) {
        assert!(messages.contains(wanted), "no {wanted} in {messages}");
    }
}

#[track_caller]
fn asks_for_call_back(from: &Sipp<'_>, to: &Sipp<'_>) {
    let kind = ("request-type", "private-call-call-back-request");
    relays(from, to, &[kind, ("urgency-ind", "high"), ("time-of-request", "2026-03-01T09:30:00")]);
    relays(to, from, &[("response-type", "private-call-call-back-response")]);
}

#[test]
fn sipp_makes_a_private_call_and_sipp_answers() {
    in_own_network(|| {
        let gateway = Gateway::start(Driver::Dpdk, Family::V4, "");
        let [chief, ladder] = ["chief", "ladder"].map(|user| Sipp::signed_on(&gateway, user));
        chief_rings_ladder(&chief, &ladder);
        assert_only_sessions(&gateway, 0);
    });
}

#[test]
fn sipp_asks_for_a_call_back_cancels_asks_again_and_is_called() {
    in_own_network(|| {
        let gateway = Gateway::start(Driver::Dpdk, Family::V4, "");
        let [chief, ladder] = ["chief", "ladder"].map(|user| Sipp::signed_on(&gateway, user));
        asks_for_call_back(&ladder, &chief);
        relays(&ladder, &chief, &[("request-type", "private-call-call-back-cancel-request")]);
        relays(&chief, &ladder, &[("response-type", "private-call-call-back-cancel-response")]);
        asks_for_call_back(&ladder, &chief);
        chief_rings_ladder(&chief, &ladder);
        assert_only_sessions(&gateway, 0);
    });
}

#[test]
fn sipp_is_forwarded_calls_anew_and_reports_the_outcome() {
    let gateway = Gateway::on_loopback("");
    gateway.ask(&format!("user change ladder --set forward_to={}", id("pump")));
    gateway.ask("reload");
    let [chief, ladder, pump] = ["chief", "ladder", "pump"].map(|user| Sipp::signed_on(&gateway, user));
    chief.start("call-away", &[("peer", "ladder"), ("mode", "Manual")]).assert_passes();
    let request = chief.start("take-forwarding", &[]).assert_passes();
    for (name, value) in [("forwarding-target-id", id("pump")), ("forwarded-by-mcptt-id", id("ladder"))] {
        assert!(request.contains(&format!("<{name}>{value}</{name}>")), "{request}");
    }

    let answering = pump.start("answer-private-call", &[]);
    let calling = chief.start("forwarded-call", &[("peer", "pump"), ("by", "ladder"), ("mode", "Manual")]);
    let invitation = answering.assert_passes();
    assert!(invitation.contains("<call-forwarding-ind>true<"), "{invitation}");
    calling.assert_passes();

    let outcome = "<forwarding-call-outcome>success</forwarding-call-outcome>";
    let elements = format!("<response-type>forward-private-call-response</response-type>{outcome}");
    let taking = ladder.start("take-forwarding", &[]);
    chief.start("call-back", &[("peer", "ladder"), ("elements", &elements)]).assert_passes();
    assert!(taking.assert_passes().contains(outcome));
    assert!(gateway.ask("why ladder").to_string().contains("user.forward_to"));
}

fn floor_socket(gateway: &Gateway, user: &str) -> UdpSocket {
    let floor = UdpSocket::bind((gateway.host_of(user), FLOOR_PORT)).unwrap();
    floor.set_read_timeout(Some(PATIENCE)).unwrap();
    floor
}

/// SIPp speaks no RTCP, so the test answers for it. Returns the message.
fn acknowledge(floor: &UdpSocket, subtype: u8) -> Vec<u8> {
    let mut packet = [0; 1500];
    loop {
        let (length, gateway) = floor.recv_from(&mut packet).unwrap();
        if packet[..length].get(8..12) == Some(b"MCPC") && packet[0] & 0x1f == subtype {
            floor.send_to(ACKNOWLEDGE, gateway).unwrap();
            return packet[..length].to_vec();
        }
    }
}

#[test]
fn sipp_makes_and_ends_a_private_call_by_refer() {
    in_own_network(|| {
        let gateway = Gateway::start(Driver::Dpdk, Family::V4, "");
        let [chief, ladder] = ["chief", "ladder"].map(|user| Sipp::signed_on(&gateway, user));
        let floor = floor_socket(&gateway, "chief");
        let messages = chief.start("pre-establish", &[]).assert_passes();
        let answer = &messages[messages.find("SIP/2.0 200 ").unwrap()..];
        let after = |start, end| answer.split_once(start).unwrap().1.split(end).next().unwrap();
        let tag = |field| after(field, '\r').split_once(";tag=").unwrap().1;
        let dialog = format!("{};local-tag={};remote-tag={}", after("Call-ID: ", '\r'), tag("From: "), tag("To: "));
        let (session, dialog) = (("session", after("Contact: <", '>')), ("dialog", dialog.as_str()));

        let answering = ladder.start("answer-private-call", &[]);
        chief.start("refer-private-call", &[session, dialog, ("peer", "ladder")]).assert_passes();
        let connect = acknowledge(&floor, CONNECT);
        let call = wire::call_control::Message::decode(&connect).unwrap().session.unwrap().uri;
        chief.start("refer-release", &[session, dialog, ("call", call)]).assert_passes();
        answering.assert_passes();
        assert_only_sessions(&gateway, 1);
    });
}

/// A filter for one field of TS 24.380 8.3.3.
fn has_field(field: u8, value: &[u8]) -> String {
    let octets = [&[field, value.len() as u8], value].concat();
    let octets: Vec<_> = octets.iter().map(|octet| format!("{octet:02x}")).collect();
    format!("udp.payload contains {}", octets.join(":"))
}

/// tshark 4.0 frames these messages but does not read their fields, so those are found by their octets.
#[test]
fn tshark_reads_the_connect_and_disconnect_of_a_call_to_a_pre_established_session() {
    in_own_network(|| {
        let gateway = Gateway::start(Driver::Dpdk, Family::V4, "");
        let [chief, ladder] = ["chief", "ladder"].map(|user| Sipp::signed_on(&gateway, user));
        let floor = floor_socket(&gateway, "ladder");
        ladder.start("pre-establish", &[]).assert_passes();

        let _capture = gateway.capture();
        let calling = chief.start("private-call", &[("peer", "ladder"), ("mode", "Auto")]);
        acknowledge(&floor, CONNECT);
        acknowledge(&floor, DISCONNECT);
        calling.assert_passes();
        assert_only_sessions(&gateway, 1);

        let reader = |filter: &str, fields| {
            let mut reader = tshark::reader(&gateway.path("veth.pcap"), &format!("!icmp && {filter}"), fields);
            reader.args(["-d", &format!("udp.port=={FLOOR_PORT},rtcp")]);
            reader
        };
        // A stalled machine makes the gateway repeat itself.
        let distinct = |reader: &mut _| {
            let mut rows = tshark::rows(reader);
            rows.dedup();
            rows
        };
        let sent = format!("rtcp.app.name == \"MCPC\" && udp.dstport == {FLOOR_PORT}");
        eventually("the capture held the Disconnect", || {
            let mut reader = reader(&format!("{sent} && rtcp.app.subtype == {DISCONNECT}"), "frame.number");
            !reader.output().unwrap().stdout.is_empty()
        });
        assert_eq!(distinct(&mut reader("sip.Method == INVITE", "sip.r-uri.user")), ["mcptt"]);
        let session = distinct(&mut reader("sip.Status-Code == 200 && sip.CSeq.method == INVITE", "sip.contact.uri"));
        let [session] = &session[..] else { panic!("the caller was given {session:?}") };

        let private_session = has_field(1, &[b"\x01", session.as_bytes()].concat());
        let inviter = has_field(5, id("chief").as_bytes());
        let framed = |field| distinct(&mut reader(&format!("{sent} && {field}"), "rtcp.app.subtype rtcp.length_check"));
        assert_eq!(framed(private_session), [format!("{CONNECT} 1"), format!("{DISCONNECT} 1")]);
        assert_eq!(framed(inviter), [format!("{CONNECT} 1")]);
    });
}
