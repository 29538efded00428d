//! Floor control, call control, RTP, RTCP, AMR-WB and STUN. The input is one datagram, read as each of them.

use std::net::SocketAddr;

use wire::amr::{self, Packing};
use wire::floor::{self, Kind, List, Text, TrackInfo};
use wire::{call_control, rtcp, rtp, stun};

use super::{MOST_AMPLIFICATION, samples};
use crate::sim::{GROUP, speech_frame};

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let mut taken = floor::Message { sequence: Some(1), audio_ssrc: Some(7), ..floor::Message::new(Kind::Taken, 7) };
    let track = TrackInfo { queueing: true, participant_type: "chief", references: &[[0, 0, 0, 1]] };
    let long = &mut taken.long;
    let set = [
        long.set_text(Text::GrantedParty, "sip:a@a.example"),
        long.set_list(List::GrantedUsers, ["sip:a@a.example", "sip:b@a.example"]),
        long.set_ssrcs([1, 2]),
        long.set_track_info(track),
    ];
    assert_eq!(set, [Ok(()); 4]);
    let session = call_control::Session { kind: call_control::SessionKind::Chat, uri: GROUP };
    let connect = call_control::Message {
        session: Some(session),
        group: Some(GROUP),
        pck_message: Some(b"key"),
        ..call_control::Message::new(call_control::Kind::Connect, 7)
    };
    let request = floor::Message { priority: Some(5), ..floor::Message::new(Kind::Request, 7) };
    vec![
        taken.encode().to_vec(),
        [samples::SENDER_REPORT, &request.encode()].concat(),
        connect.encode().expect("it is short").to_vec(),
        samples::voice(),
        speech_frame(1, Packing::BandwidthEfficient),
        samples::STUN_KEEP_ALIVE.to_vec(),
        samples::ice_check(),
    ]
}

pub(super) fn run(datagram: &[u8]) {
    for message in floor::Message::decode_all(datagram).flatten() {
        assert_eq!(floor::Message::decode(&message.encode()), Ok(message));
    }
    if let Some(message) = call_control::Message::decode(datagram)
        && let Ok(written) = message.encode()
    {
        assert_eq!(call_control::Message::decode(&written), Some(message));
    }

    assert_eq!(rtcp::packets(datagram).collect::<Vec<_>>().concat(), datagram);
    let _ = (rtcp::is_well_framed(datagram), rtcp::ssrc(datagram));
    if let Some(packet) = rtp::Packet::parse(datagram) {
        let mut copy = datagram.to_vec();
        packet.copy_header(&mut copy).expect("the header does not fit where it came from");
        let copied = rtp::Packet::parse(&copy).expect("the copied header cannot be read");
        assert_eq!((copied.ssrc(), copied.payload_type()), (packet.ssrc(), packet.payload_type()));
        packet.payload().into_iter().for_each(repack);
    }
    repack(datagram);
    extract(datagram);

    for from in ["192.0.2.10:4000", "[2001:db8::10]:4000"] {
        answer_stun(datagram, from.parse().expect("it is an address"));
    }
}

/// Only padding is lost between the packings, and what the output held before does not show.
fn repack(payload: &[u8]) {
    let convert = |payload: &[u8], from, fill| {
        let mut output = vec![fill; 1500];
        amr::repack(payload, from, &mut output).map(|length| output[..length].to_vec())
    };
    for from in [Packing::OctetAligned, Packing::BandwidthEfficient] {
        let Ok(there) = convert(payload, from, 0) else { continue };
        let back = convert(&there, from.other(), 0xff).unwrap_or_else(|error| {
            assert!(payload.len() > 1500, "{error:?}");
            payload.to_vec()
        });
        assert!(back.len() <= payload.len());
        assert_eq!(convert(&back, from, 0xff), Ok(there));
    }
}

/// A payload that can be repacked comes apart into as many as it lists, each of one frame.
fn extract(payload: &[u8]) {
    for packing in [Packing::OctetAligned, Packing::BandwidthEfficient] {
        let is_sound = payload.len() <= 1000 && amr::repack(payload, packing, &mut [0; 1500]).is_ok();
        for index in 0..amr::frames(payload, packing, 16).unwrap_or(1) {
            let mut output = [0xff; 1500];
            match amr::extract(payload, packing, index, &mut output) {
                Ok(length) => assert_eq!(amr::frames(&output[..length], packing, 16), Some(1)),
                Err(error) => assert!(!is_sound, "{error:?}"),
            }
        }
    }
}

fn answer_stun(datagram: &[u8], from: SocketAddr) {
    let keep_alive = stun::answer(datagram, from, &mut [0; stun::MAX_ANSWER]).map(<[u8]>::to_vec);
    let agent = ice::Agent::new(samples::ICE_UFRAG, samples::ICE_PASSWORD);
    let checks = [datagram.to_vec(), with_fingerprint(datagram)];
    let replies = checks.iter().filter_map(|check| agent.answer(check, from)).map(|reply| reply.packet);
    for answer in keep_alive.into_iter().chain(replies) {
        assert!(stun::message_type(&answer).is_some() && answer[4..20] == datagram[4..20]);
        assert!(answer.len() <= MOST_AMPLIFICATION * datagram.len());
    }
}

/// Adds the FINGERPRINT (RFC 8489 14.7) without which the agent reads no further, and which no mutation would find.
fn with_fingerprint(message: &[u8]) -> Vec<u8> {
    let mut sealed = message.to_vec();
    if let Some(attributes) = message.len().checked_sub(20).filter(|_| message.starts_with(&[0, 1])) {
        sealed[2..4].copy_from_slice(&(attributes as u16).wrapping_add(8).to_be_bytes());
        let add = |crc: u32, &byte| (0..8).fold(crc ^ u32::from(byte), |crc, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320));
        let crc = !sealed.iter().fold(!0, add);
        sealed.extend([0x8028_0004, crc ^ 0x5354_554e].map(u32::to_be_bytes).concat());
    }
    sealed
}
