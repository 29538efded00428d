//! What tshark makes of the frames that the gateway sends.

use std::io::Write;
use std::process::{Command as Process, Stdio};
use std::time::Duration;

use contract::{Command, LegId, Stream};
use pcap_file::pcap::{PcapPacket, PcapWriter};
use wire::neighbour::Kind;

use super::lan::*;
use super::repacking::both_packings;
use super::scene::*;
use crate::frames::Interface;
use crate::{Dscp, Marking};

/// One line of `fields` for each frame, or `None` if tshark is not installed.
fn dissect(frames: &[Vec<u8>], options: &[&str], fields: &str) -> Option<Vec<String>> {
    if !prerequisites::has("tshark") {
        return None;
    }
    let mut capture = PcapWriter::new(Vec::new()).unwrap();
    for frame in frames {
        capture.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame).unwrap()).unwrap();
    }
    let mut tshark = Process::new("tshark");
    tshark.args(["-n", "-r", "-", "-T", "fields", "-E", "separator=/s", "-d", "udp.port==20000-20399,rtp"]);
    tshark.args(["-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"]).args(options);
    tshark.args(fields.split(' ').chain(["_ws.expert.message"]).flat_map(|field| ["-e", field]));
    let mut tshark = tshark.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    tshark.stdin.take().unwrap().write_all(&capture.into_inner()).unwrap();
    let output = tshark.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let lines = String::from_utf8(output.stdout).unwrap();
    Some(lines.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect())
}

#[test]
fn tshark_reads_queries_fragments_and_fanned_out_voice_with_good_checksums() {
    let (mut frames, mut expected) = (Vec::new(), Vec::new());
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        let message = sip("MESSAGE sip:a@b SIP/2.0", &format!("Subject: {}\r\nContent-Length: 0", "x".repeat(2600)));
        lan.apply(Command::SendSip { to: lan.host(8), message });
        lan.deliver(&mut lan.resolution(Kind::Answer, 8, mac(8)));
        lan.join(7, ALIGNED);
        lan.join(8, EFFICIENT);
        for sequence in [1, 250] {
            lan.send_to_leg(7, Stream::Rtp, &speech(sequence));
        }
        frames.extend(lan.sent());

        // A status of 1 is a good checksum.
        let (vlan, host) = (interface.vlan.map_or(String::new(), |id| format!("{id} ")), lan.host(8).ip());
        let (query, ip) =
            if host.is_ipv4() { ("", format!("1 {host}")) } else { ("ff02::1:ff00:8 1 ", host.to_string()) };
        expected.extend([format!("{vlan}{query}{host}"), format!("{vlan}{ip}"), format!("{vlan}{ip} 1 5060 MESSAGE")]);
        expected.extend([1, 250].map(|sequence| format!("{vlan}{ip} 1 20032 114 {sequence}")));
    }
    let fields = "vlan.id ip.checksum.status ip.dst ipv6.dst icmpv6.checksum.status icmpv6.nd.ns.target_address \
                  arp.dst.proto_ipv4 udp.checksum.status udp.srcport sip.Method rtp.p_type rtp.seq";
    if let Some(lines) = dissect(&frames, &[], fields) {
        assert_eq!(lines, expected);
    }
}

#[test]
fn tshark_finds_each_kinds_dscp_in_every_fragment_and_its_class_in_the_vlan_tag() {
    let [voice, floor, signalling] = [46, 34, 27].map(|value| Dscp::new(value).unwrap());
    let (mut frames, mut expected) = (Vec::new(), Vec::new());
    for interface in every_interface() {
        let mut lan = Lan::new(Interface { marking: Marking { voice, floor, sip: signalling }, ..interface });
        for host in [7, 8] {
            lan.meet(host);
            lan.join(host, ALIGNED);
        }
        lan.send_to_leg(7, Stream::Rtp, &speech(1));
        lan.send_to_leg(7, Stream::Rtcp, SENDER_REPORT);
        lan.apply(Command::SendFloor { leg: LegId(8), packet: FLOOR_REQUEST.into() });
        lan.apply(Command::SendSip { to: lan.host(8), message: vec![b'x'; 2000] });
        frames.extend(lan.sent());
        expected.extend([46, 46, 34, 27, 27].map(|dscp| {
            let class = interface.vlan.map_or(String::new(), |id| format!("{id} {} ", dscp / 8));
            format!("{class}{dscp}{}", if interface.address.is_ipv4() { " 1" } else { "" })
        }));
    }
    let fields = "vlan.id vlan.priority ip.dsfield.dscp ip.checksum.status ipv6.tclass.dscp";
    if let Some(lines) = dissect(&frames, &["--disable-protocol", "rtp", "--disable-protocol", "rtcp"], fields) {
        assert_eq!(lines, expected);
    }
}

/// tshark complains of a payload that is longer or shorter than its frames, or whose padding is not zero.
#[test]
fn tshark_reads_repacked_amr_wb() {
    let mixes: Vec<Vec<u8>> = (0..=9).map(|kind| vec![kind]).chain([vec![15], vec![8, 15, 9, 0], vec![2; 5]]).collect();
    let directions = [(0, 96, "114", "RFC 3267 BW-efficient"), (1, 114, "96", "RFC 3267 octet aligned")];
    for (talker, payload_type, heard_as, encoding) in directions {
        let mut lan = Lan::new(ipv4());
        for (host, format) in [(7, ALIGNED), (8, EFFICIENT)] {
            lan.meet(host);
            lan.join(host, format);
        }
        for kinds in &mixes {
            let payload = &both_packings(kinds, &mut fastrand::Rng::with_seed(5))[usize::from(talker)];
            lan.send_to_leg(7 + talker, Stream::Rtp, &rtp(payload_type, 1, payload));
        }
        let (decode, encoding) = (format!("rtp.pt=={heard_as},amr"), format!("amr.encoding.version:{encoding}"));
        let options = ["-d", &decode, "-o", &encoding, "-o", "amr.mode:Wideband AMR"];
        let Some(lines) = dissect(&lan.sent(), &options, "amr.wb.cmr amr.wb.toc.ft") else { return };
        let listed = |kinds: &Vec<u8>| format!("15 {}", kinds.iter().map(u8::to_string).collect::<Vec<_>>().join(","));
        assert_eq!(lines, mixes.iter().map(listed).collect::<Vec<_>>());
    }
}
