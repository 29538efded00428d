//! The raw side of the bench-test kit: its captures through the production pipeline, and its checks on voice.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Folder, assert_has};

/// The MAC address is the one that DPDK gives its first pcap port.
const AIM: &str = "--gateway 192.0.2.1 --gateway-mac 02:70:63:61:70:00 --from 192.0.2.100 --calls calls.json";
const EAL: &str = "--no-pci --no-huge -m 128 --no-shconf --vdev";
const WRITE: &str = "bench pktgen --from-mac 02:00:00:00:00:02 --datagrams 84 --seconds 1 --out .";

/// One talker and two listeners, of which one has the other packing.
pub(crate) fn kit() -> Folder {
    let leg = |leg: u16| {
        let ends = |stream: u16| {
            let offset = 4 * leg + stream;
            json!({ "handset": format!("192.0.2.7:{}", 7000 + offset), "gateway": format!("192.0.2.1:{}", 20_000 + offset) })
        };
        json!({ "user": "u", "sip": "192.0.2.7:5060", "audio": ends(0), "floor": ends(2), "payload_type": 96 + leg,
            "octet_aligned": leg < 2, "audio_ssrc": leg + 1, "floor_ssrc": leg + 1 })
    };
    let call = json!({ "group": "g", "talker": leg(0), "listeners": [leg(1), leg(2)] });
    let folder = Folder::with_site("");
    folder.write(
        "calls.json",
        json!({ "gateway": "192.0.2.1:5060", "domain": "fire.example", "calls": [call] }).to_string(),
    );
    folder.run(&format!("{WRITE} {AIM}")).success();
    folder
}

/// The counters after a second in which `net_pcap` plays a capture over and over.
fn replay(folder: &Folder, name: &str) -> Option<Value> {
    let in_own_network = || {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--net"]).current_dir(folder.path("."));
        command
    };
    let probe = in_own_network().args(["ip", "tuntap", "add", "probe", "mode", "tap"]).output();
    if !probe.is_ok_and(|output| output.status.success()) {
        prerequisites::skip("cannot make a tap in a network namespace");
        return None;
    }
    let eal = format!("{EAL} net_pcap0,rx_pcap={name}.pcap,infinite_rx=1");
    let network =
        format!("address = \"192.0.2.1\"\ndriver = \"dpdk\"\ndpdk.eal = {:?}", eal.split(' ').collect::<Vec<_>>());
    folder.write("site.toml", format!("[gateway]\ndomain = \"fire.example\"\n[network]\n{network}\n"));
    let relay = "bench relay -c site.toml --calls calls.json --seconds 1 --json".split(' ');
    let output = in_own_network().arg(env!("CARGO_BIN_EXE_talkgate")).args(relay).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    Some(serde_json::from_slice::<Value>(&output.stdout).unwrap()["counters"].take())
}

#[test]
fn each_capture_meets_its_fate_in_the_pipeline() {
    let folder = kit();
    folder.run(&format!("{WRITE} {AIM} --mix muted")).success();
    let fates: [(&str, &[&str]); 5] = [
        ("voice", &["voice_forwarded"]),
        ("mix", &["drop_gate_closed"]),
        ("floor", &["floor_to_core"]),
        ("sip", &["sip_to_core"]),
        ("junk", &["drop_not_sip", "drop_wrong_source", "fragment_held", "drop_fragment_overlap", "to_kernel"]),
    ];
    for (name, outcomes) in fates {
        let Some(counters) = replay(&folder, name) else { return };
        assert!(outcomes.iter().all(|&outcome| counters[outcome].is_u64()), "{name}: {counters}");
        let never = ["drop_bad_checksum", "drop_bad_frame", "drop_not_for_us", "repack_failed", "priority_sip_to_core"];
        assert!(never.iter().all(|&outcome| counters[outcome].is_null()), "{name}: {counters}");
        assert_eq!(counters["voice_forwarded"].is_u64(), name == "voice", "{name}: {counters}");
    }
}

#[test]
fn tshark_reads_the_captures_as_what_they_claim_to_be() {
    let folder = kit();
    let filters = [
        ("voice", "rtp.p_type == 96 && amr.wb.toc.ft == 8"),
        ("floor", "rtcp.app.name == \"MCPT\""),
        ("sip", "sip.Method in {\"REGISTER\", \"OPTIONS\"} || sdp.media"),
    ];
    for (name, filter) in filters {
        let options =
            "-d udp.port==20000,rtp -d rtp.pt==96,amr_wb -d udp.port==20002-20010,rtcp -o udp.check_checksum:TRUE";
        let filter = format!("({filter}) && udp.checksum.status == 1 && !_ws.malformed");
        let mut tshark = Command::new("tshark");
        tshark.args(options.split(' ')).args(["-Y", &filter, "-r"]).arg(folder.path(&format!("{name}.pcap")));
        if !prerequisites::has("tshark") {
            return;
        }
        let output = tshark.output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout).lines().count(), 84, "{name}: {output:?}");
    }
}

/// Turns the talker's frames into what the gateway would send the first listener, and lets `spoil` at the third.
fn hear(options: &str, spoil: impl Fn(&mut [u8])) -> (Option<i32>, [u64; 3]) {
    const FILE_HEADER: usize = 24;
    const RECORD_HEADER: usize = 16;
    let folder = kit();
    let mut capture = std::fs::read(folder.path("voice.pcap")).unwrap();
    for (index, record) in capture[FILE_HEADER..].chunks_mut(RECORD_HEADER + 116).enumerate() {
        let frame = &mut record[RECORD_HEADER..];
        frame[26..34].rotate_left(4);
        frame[34..38].copy_from_slice([20_004u16, 7004].map(u16::to_be_bytes).as_flattened());
        frame[43] = 97;
        if index == 2 {
            spoil(frame);
        }
        let addresses = wire::ip::Addresses::V4([192, 0, 2, 1].into(), [192, 0, 2, 7].into());
        frame[40..42].fill(0);
        let sum = addresses.pseudo_header(wire::ip::UDP, 82) + wire::checksum::Sum::of(&frame[34..]);
        frame[40..42].copy_from_slice(&sum.finish());
    }
    folder.write("heard.pcap", capture);
    let outcome = folder.run(&format!(
        "bench send {AIM} --mix voice --rate 10 --seconds 0.1 --json{options} -- {EAL} net_pcap0,rx_pcap=heard.pcap"
    ));
    let report: Value = serde_json::from_str(&outcome.stdout).expect(&outcome.stderr);
    (outcome.code, ["voice_heard", "voice_wrong", "voice_disordered"].map(|key| report[key].as_u64().unwrap()))
}

#[test]
fn the_generator_finds_one_wrong_bit_in_the_voice() {
    assert_eq!(hear("", |_| {}), (Some(0), [84, 0, 0]));
    // The listener's port, the payload type, the sequence number, the SSRC and the speech.
    for octet in [37, 43, 45, 53, 100] {
        assert_eq!(hear("", |frame| frame[octet] ^= 2), (Some(1), [83, 1, 0]), "octet {octet}");
    }
    assert_eq!(hear(" --unchecked", |frame| frame[100] ^= 2), (Some(0), [84, 0, 0]));
}

#[test]
fn the_generator_sends_only_where_it_is_told() {
    let folder = kit();
    let send = |options: &str| folder.run(&format!("bench send {options} -- {EAL} net_null0"));
    assert_eq!(send("--from 192.0.2.9 --mix junk").code, Some(2));
    assert_eq!(send("--gateway 192.0.2.1 --from 192.0.2.9 --mix junk --seconds inf").code, Some(2));
    for (options, cause) in [
        ("--gateway 192.0.2.1 --from 192.0.2.9 --mix voice", "voice needs a call"),
        ("--gateway 224.0.0.1 --from 192.0.2.9 --mix junk", "not the address of one gateway"),
        ("--gateway 192.0.2.20 --from 192.0.2.9 --sources 12 --mix junk", "include the gateway's"),
        ("--gateway 192.0.2.2 --from 192.0.2.9 --calls calls.json --mix voice", "not those of 192.0.2.2"),
    ] {
        assert_has(&send(options).failure(1), cause);
    }
}

/// Plain files stand in for `/proc/net/pktgen`, so this shows what the kernel is told and not what it does.
#[test]
fn the_kernels_pktgen_is_aimed_at_the_gateway_and_shares_the_rate() {
    let folder = kit();
    let run = |threads: &str| {
        folder.write("pgctrl", "");
        folder.write("kpktgend_0", threads);
        let mut script = Command::new("bash");
        script.arg(folder.path("kernel-pktgen.sh")).args(["test0", "junk", "7000"]).env("PKTGEN", folder.path("."));
        script.output().unwrap().status.success()
    };
    assert!(!run("Running: \nStopped: eth9@0 \n") && folder.read("pgctrl").is_empty());
    assert!(run("Running: \nStopped: \n"));
    assert_eq!(folder.read("pgctrl"), "start\n");
    assert!(folder.read("kpktgend_0").ends_with("add_device test0@2\nrem_device_all\n"));
    for line in ["pkt_size 116", "dst_max 192.0.2.1", "dst_mac 02:70:63:61:70:00", "udp_dst_min 5060", "ratep 4000"] {
        assert_has(&folder.read("test0@0"), &format!("{line}\n"));
    }
}
