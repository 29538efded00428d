//! What tshark reads in the packets that the server and the codec write.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use floor::{Connect, Mode, Output, PreEstablished, SessionKind, Timers, Urgency};
use wire::floor::{Kind, List, Location, Message, Text, TrackInfo};

use crate::convoy::*;
use crate::pre_established::{invitation, sent};
use crate::scene::*;

const PORT: u16 = 5004;

/// A capture of raw IPv4, with one UDP datagram for each packet.
fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    const LINKTYPE_RAW: u32 = 101;
    let mut file = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 0xffff, LINKTYPE_RAW].map(u32::to_be_bytes).concat();
    for packet in packets {
        let len = 28 + packet.len() as u16;
        file.extend([0, 0, len.into(), len.into()].map(u32::to_be_bytes).concat());
        let ip = [0x4500, len, 0, 0, 0x4011, 0, 0x7f00, 1, 0x7f00, 1];
        file.extend(ip.into_iter().chain([PORT, PORT, len - 20, 0]).flat_map(u16::to_be_bytes));
        file.extend(packet);
    }
    file
}

/// Checks that each packet dissects with no complaint, and shows the given floor `field=value` pairs in order.
fn assert_dissected(packets: &[Vec<u8>], expected: &[&str]) {
    let wanted = |name: &str| {
        name == "rtcp.app.subtype" || (name.contains(".mcptt.") && !name.contains("len") && !name.ends_with("fld_id"))
    };
    assert_shown(wanted, packets, expected);
}

fn assert_shown(wanted: fn(&str) -> bool, packets: &[Vec<u8>], expected: &[&str]) {
    if !prerequisites::has("tshark") {
        return;
    }
    let mut tshark = Command::new("tshark")
        .args(["-n", "-r", "-", "-d", &format!("udp.port=={PORT},rtcp"), "-T", "pdml"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    tshark.stdin.take().unwrap().write_all(&pcap(packets)).unwrap();
    let pdml = String::from_utf8(tshark.wait_with_output().unwrap().stdout).unwrap();

    let attribute = |line: &str, name| Some(line.split_once(name)?.1.split_once('"')?.0.to_owned());
    let shown = |line| {
        let name = attribute(line, " name=\"")?;
        let short = name.rsplit('.').next()?;
        wanted(&name).then(|| format!("{short}={}", attribute(line, " show=\"").unwrap_or_default()))
    };
    let read: Vec<_> = pdml
        .split("<packet>")
        .skip(1)
        .inspect(|packet| assert!(!packet.contains("_ws.expert") && !packet.contains("_ws.malformed"), "{packet}"))
        .map(|packet| packet.lines().filter_map(shown).collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(read, expected);
}

#[test]
fn tshark_reads_the_fields_that_we_meant() {
    let mut scene = Scene::idle();
    scene.change(ENGINE, |engine| {
        engine.audio_ssrc = Some(101);
        engine.functional_alias = Some("sip:pump@x".into());
    });
    scene.change(MEDIC, |medic| medic.audio_ssrc = Some(103));
    let mut tracked = request(9);
    tracked.long.set_text(Text::UserId, "sip:medic@x").unwrap();
    let track = TrackInfo { queueing: true, participant_type: "medic", references: &[[0, 0, 1, 2]] };
    tracked.long.set_track_info(track).unwrap();

    scene.send(ENGINE, &Message { location: Location::read(&[6, 0, 0, 5, 0, 0, 6]), ..request(10) });
    scene.press(MEDIC, 9);
    scene.release(ENGINE);
    scene.press(CHIEF, PREEMPTIVE);
    [CHIEF, ENGINE, LADDER].into_iter().for_each(|id| scene.leave(id));
    scene.send(MEDIC, &Message { ack_required: true, ..message(Kind::Release) });
    scene.send(MEDIC, &tracked);

    let sent = scene.log.iter().filter_map(|output| match output {
        Output::Send { to: MEDIC, packet } => Some(packet.clone()),
        _ => None,
    });
    let packets: Vec<_> = [tracked.encode().to_vec()].into_iter().chain(sent).collect();
    let track = "queueing_cap=1 participant_type=medic floor_participant_ref=258";
    assert_dissected(
        &packets,
        &[
            &format!("subtype=0 priority=9 user_id=sip:medic@x {track}"),
            "subtype=2 granted_partys_id=sip:unit1@fire.example perm_to_req_floor=1 msg_seq_num=5 floor_ind=33792 \
             rtcp=101 func_alias=sip:pump@x loc_type=6 lat=5 long=6",
            "subtype=9 queue_pos_inf=1 queue_pri_lev=9 floor_ind=33792",
            "subtype=1 duration=30 rtcp=103 priority=9 floor_ind=33792",
            "subtype=6 floor_revoke=4 floor_ind=33792",
            "subtype=10 source=2 msg_type=4",
            "subtype=5 msg_seq_num=7 floor_ind=33792",
            &format!("subtype=3 floor_deny=3 rej_phrase=Nobody else is in the call {track} floor_ind=33792"),
        ],
    );
}

/// Two lists are left out, because tshark 4.0 differs from the text. It reads two spare octets in List of SSRCs, where
/// 8.2.3.18 has one, and padding after each item of List of Locations, where 8.2.3.22 pads only the whole.
#[test]
fn tshark_reads_the_multi_talker_lists() {
    let mut taken = message(Kind::Taken);
    taken.long.set_list(List::GrantedUsers, ["sip:a@x", "sip:bb@x"]).unwrap();
    taken.long.set_list(List::FunctionalAliases, ["sip:c@x", "sip:dd@x"]).unwrap();
    let mut release = Message { audio_ssrc: Some(7), ..message(Kind::ReleaseMultiTalker) };
    release.long.set_text(Text::UserId, "sip:a@x").unwrap();
    assert_dissected(
        &[taken.encode().to_vec(), release.encode().to_vec()],
        &[
            "subtype=2 num_users=2 user_id=sip:a@x user_id=sip:bb@x num_fa=2 func_alias=sip:c@x func_alias=sip:dd@x",
            "subtype=15 user_id=sip:a@x rtcp=7",
        ],
    );
}

/// The Connect and Disconnect of a group call, and those of a private call that the client refuses.
fn call_control_packets() -> Vec<Vec<u8>> {
    let (mut session, now) = (PreEstablished::new(9, Timers::default()), Instant::now());
    session.connect(now, &invitation());
    session.disconnect(now, Some("110 user declined the call invitation"));
    session.connect(now, &Connect { session: "sip:p@gw".into(), kind: SessionKind::Private, ..Connect::default() });
    session.handle_acknowledge(now, Some(2));
    (0..4).map(|_| sent(&mut session)).collect()
}

/// tshark 4.0 does not read their fields, whose bytes are checked in `call_control_codec`.
#[test]
fn tshark_frames_connect_and_disconnect() {
    let wanted = |name: &str| matches!(name, "rtcp.app.subtype" | "rtcp.app.name" | "rtcp.length_check");
    let expected = ["subtype=16 name=MCPC length_check=1", "subtype=17 name=MCPC length_check=1"];
    assert_shown(wanted, &call_control_packets(), &expected.repeat(2));
}

#[test]
fn tshark_reads_the_track_info_between_gateways() {
    let mut convoy = Convoy::merged(Mode::Single);
    convoy.home(CITY_1).change(CITY_1, |user| (user.audio_ssrc, user.precedence) = (Some(101), Urgency::Emergency));
    convoy.press(CITY_1, 9);
    convoy.release(CITY_1);

    let sent = [(CITY, UPSTREAM), (0, leg(CITY))].into_iter().flat_map(|(gateway, leg)| {
        convoy.gateways[gateway].log.iter().filter_map(move |output| match output {
            Output::Send { to, packet } if *to == leg => Some(packet.clone()),
            _ => None,
        })
    });
    let track = format!("queueing_cap=1 participant_type=unknown floor_participant_ref={}", SERVER_SSRC ^ 10);
    assert_dissected(
        &sent.collect::<Vec<_>>(),
        &[
            &format!("subtype=0 priority=9 user_id=sip:unit10@fire.example {track} floor_ind=4096 loc_type=0 rtcp=101"),
            &format!("subtype=4 user_id=sip:unit10@fire.example {track}"),
            &format!("subtype=1 duration=30 rtcp=101 priority=9 {track} floor_ind=34048"),
            // The Source that offers checks stays, since this leg is not supervised and so never counts as heard.
            "subtype=5 msg_seq_num=6 floor_ind=34048 source=2",
        ],
    );
}
