//! Soft handsets on kernel sockets make a call across a veth.

use std::ops::Range;

use handset::{Call, Event, Frame, Handset, Packing, Runner, Transport};
use serde_json::json;

use crate::gateway::{Driver, Family, GROUP, Gateway, id};
use crate::process::{PATIENCE, eventually, in_own_network};
use crate::tshark;

#[track_caller]
fn expect(handset: &Runner, wanted: &Event) {
    handset.wait_for(PATIENCE, |event| event == wanted).unwrap();
}

#[track_caller]
fn takes_floor(name: &str, talker: &Runner, listeners: [&Runner; 2]) {
    talker.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
    for listener in listeners {
        expect(listener, &Event::Taken { talker: Some(id(name)) });
    }
}

/// The listeners hear these frames, and have heard nothing else since they were last asked.
#[track_caller]
fn is_heard(talker: &Runner, numbers: Range<u32>, listeners: [&Runner; 2]) {
    let frames: Vec<_> = numbers.map(Frame::numbered).collect();
    talker.act(|handset, now| handset.speak(now, frames.clone()));
    for listener in listeners {
        let heard: Vec<_> = listener.listen(PATIENCE, frames.len()).into_iter().map(|voice| voice.frame).collect();
        assert_eq!(heard, frames);
    }
}

fn talks_out_of_turn(gateway: &Gateway, intruder: &Runner) {
    let dropped = || gateway.ask("status")["fast_path"]["drop_gate_closed"].as_u64().unwrap();
    let before = dropped();
    for number in 900..905 {
        intruder.act(|handset, now| handset.send_frame(now, &Frame::numbered(number)));
    }
    eventually("the gate dropped the intruder's frames", || dropped() == before + 5);
}

/// The chief's INVITE and the one to the ladder each took more than one IP packet.
fn invites_were_fragmented(gateway: &Gateway) {
    let filter = "sip.Method == INVITE && udp && (ip.fragment.count > 1 || ipv6.fragment.count > 1)";
    let mut reader = tshark::reader(&gateway.path("veth.pcap"), filter, "sip.r-uri.user");
    // The file is still being written, so tshark may find its last packet cut short.
    eventually("the capture showed both INVITEs in fragments", || {
        let called = String::from_utf8(reader.output().unwrap().stdout).unwrap();
        ["mcptt", "ladder"].iter().all(|user| called.lines().any(|line| line == *user))
    });
}

fn call(driver: Driver, family: Family) {
    call_on_cores(1, driver, family);
}

/// Returns the gateway's last status.
pub(crate) fn call_on_cores(cores: u16, driver: Driver, family: Family) -> serde_json::Value {
    let mut gateway = Gateway::on_cores(cores, driver, family, "");
    let _capture = gateway.capture();

    let chief = &gateway.handset("chief", |config| config.payload_type = 114);
    let ladder = &gateway.handset("ladder", |config| config.packing = Packing::OctetAligned);
    let pump = &gateway.handset("pump", |config| config.transport = Transport::Tcp);
    assert_eq!(gateway.ask("status")["driver"], if driver == Driver::Dpdk { "dpdk" } else { "socket" });
    assert_eq!(gateway.ask("users pump")[0]["clients"][0]["transport"], "tcp");

    chief.act(|handset, now| handset.call(now, Call::prearranged(GROUP).talking()));
    takes_floor("chief", chief, [ladder, pump]);
    is_heard(chief, 0..25, [ladder, pump]);
    talks_out_of_turn(&gateway, ladder);
    std::thread::scope(|scope| {
        scope.spawn(|| gateway.ping());
        is_heard(chief, 25..50, [ladder, pump]);
    });

    pump.act(Handset::press);
    expect(pump, &Event::Queued { position: Some(1) });
    chief.act(Handset::release);
    takes_floor("pump", pump, [chief, ladder]);
    talks_out_of_turn(&gateway, chief);
    is_heard(pump, 100..125, [chief, ladder]);

    pump.act(Handset::release);
    expect(ladder, &Event::Idle);
    ladder.act(Handset::press);
    takes_floor("ladder", ladder, [chief, pump]);
    is_heard(ladder, 200..225, [chief, pump]);
    assert_eq!(gateway.ask("calls")[0]["talkers"], json!([id("ladder")]));

    invites_were_fragmented(&gateway);

    let status = gateway.ask("status");
    gateway.daemon.interrupt();
    for handset in [chief, ladder, pump] {
        expect(handset, &Event::CallEnded);
        assert_eq!(handset.listen(PATIENCE, 0), []);
    }
    assert_eq!(gateway.daemon.wait().code(), Some(0));
    assert!(gateway.daemon.log().lines().all(|line| line.contains(" INFO ")));
    assert!(!gateway.path("state/control.sock").exists());
    status
}

#[test]
fn dpdk_over_ipv4() {
    in_own_network(|| call(Driver::Dpdk, Family::V4));
}

#[test]
fn dpdk_over_ipv6() {
    in_own_network(|| call(Driver::Dpdk, Family::V6));
}

#[test]
fn socket_over_ipv4() {
    in_own_network(|| call(Driver::Socket, Family::V4));
}

#[test]
fn socket_over_ipv6() {
    in_own_network(|| call(Driver::Socket, Family::V6));
}

#[test]
fn dpdk_over_both_ip_versions() {
    in_own_network(|| drop(call_on_cores(2, Driver::Dpdk, Family::Both)));
}

#[test]
fn socket_over_both_ip_versions() {
    in_own_network(|| call(Driver::Socket, Family::Both));
}
