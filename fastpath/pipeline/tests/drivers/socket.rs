//! The socket driver. Each test has a loopback address to itself. One that binds a port again has its own process too,
//! because another test's child holds a copy of every open socket between its fork and its exec.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};

use pipeline::control::{CallId, Command, Event, LegId, Stream};
use pipeline::{Config, CoreEnd, Driver, FastPath, Full, Outcome, StartError, Tally};

use crate::call::{self, SIP_PORT, await_readable, leg_at, next_event, ports, receive, socket};
use crate::isolation::in_own_process;

fn loopback(test: u8) -> IpAddr {
    let [.., high, low] = std::process::id().to_be_bytes();
    Ipv4Addr::new(127, high | 0x80, low, test).into()
}

fn start(address: IpAddr) -> Result<(FastPath, CoreEnd), StartError> {
    pipeline::start(Config { address, sip_port: SIP_PORT, ports: ports(), driver: Driver::Socket })
}

fn plays_a_call(address: IpAddr) {
    let (fast_path, mut core) = start(address).unwrap();
    call::play(&mut core, address, &[address; 3].map(socket));
    let counters = fast_path.stop();
    assert_eq!((counters.outcome(Outcome::VoiceForwarded), counters.received()), (20, 24), "{counters:?}");
    UdpSocket::bind((address, SIP_PORT)).expect("the port is free again");
}

#[test]
fn a_call_crosses_ipv4() {
    in_own_process(|| plays_a_call(loopback(1)));
}

#[test]
fn a_call_crosses_to_another_vehicle() {
    let address = loopback(90);
    let (fast_path, mut core) = start(address).unwrap();
    call::play_across_fleet(&fast_path, &mut core, address, &socket(address));
    let counters = fast_path.stop();
    assert_eq!((counters.outcome(Outcome::VoiceForwarded), counters.tally(Tally::Sent)), (40, 40), "{counters:?}");
}

#[test]
fn a_call_crosses_ipv6() {
    match UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)) {
        Ok(_) => in_own_process(|| plays_a_call(Ipv6Addr::LOCALHOST.into())),
        Err(cause) => prerequisites::skip(format_args!("no IPv6 loopback: {cause}")),
    }
}

#[test]
fn a_taken_sip_port_and_a_foreign_address_are_one_line_each() {
    let address = loopback(2);
    let _other = UdpSocket::bind((address, SIP_PORT)).unwrap();
    let error = |address| start(address).err().unwrap().to_string();
    assert_eq!(error(address), format!("UDP port {SIP_PORT} on {address} is taken by another program"));
    assert!(error([192, 0, 2, 99].into()).starts_with("192.0.2.99 is not an address of this machine"));
}

#[test]
fn a_leg_whose_port_is_taken_is_reported_and_holds_no_other_port() {
    in_own_process(|| {
        let (address, leg) = (loopback(3), LegId(4));
        let (_fast_path, mut core) = start(address).unwrap();
        let other = UdpSocket::bind((address, ports().port(leg, Stream::Floor))).unwrap();
        core.send(Command::OpenLeg { leg, config: leg_at(other.local_addr().unwrap(), 96) }).unwrap();
        assert_eq!(next_event(&mut core), Event::PortTaken { leg });
        UdpSocket::bind((address, ports().port(leg, Stream::Rtp))).unwrap();
    });
}

#[test]
fn a_full_command_queue_gives_the_command_back_and_wakes_the_core_when_there_is_room() {
    in_own_process(|| {
        let (fast_path, mut core) = start(loopback(4)).unwrap();
        let (mut accepted, mut refusals) = (0, 0);
        while refusals < 3 {
            // Binding sockets is far slower than queueing, so the queue fills.
            let commands = [
                Command::OpenLeg { leg: LegId(0), config: leg_at((loopback(4), 9).into(), 96) },
                Command::CloseLeg { leg: LegId(0) },
                Command::Attach { leg: LegId(0), call: CallId(0), catch_up: false },
            ];
            for command in commands {
                while let Err(Full(returned)) = core.send(command.clone()) {
                    assert_eq!(returned, command);
                    refusals += 1;
                    assert_eq!(core.recv(), None);
                    await_readable(&core);
                }
            }
            accepted += 1;
        }
        assert_eq!(fast_path.stop().tally(Tally::CommandIgnored), accepted, "each Attach follows a CloseLeg");
    });
}

/// Keeps the fast path's thread binding sockets, so that what the test sends next finds it behind.
fn keep_busy(core: &mut CoreEnd, address: IpAddr) {
    for _ in 0..100 {
        core.send(Command::OpenLeg { leg: LegId(9), config: leg_at((address, 9).into(), 96) }).unwrap();
        core.send(Command::CloseLeg { leg: LegId(9) }).unwrap();
    }
}

fn await_ports(core: &mut CoreEnd) {
    while !core.ports_are_ready() {
        await_readable(core);
        while core.recv().is_some() {}
    }
}

/// Opens leg 0 for a talker and leg 1 for a listener, behind other work.
fn open_call(core: &mut CoreEnd, address: IpAddr, handsets: &[UdpSocket; 2]) {
    keep_busy(core, address);
    for (leg, handset) in (0..).map(LegId).zip(handsets) {
        core.send(Command::OpenLeg { leg, config: leg_at(handset.local_addr().unwrap(), 96) }).unwrap();
        core.send(Command::Attach { leg, call: CallId(0), catch_up: false }).unwrap();
    }
    core.send(Command::SetGate { leg: LegId(0), open: true }).unwrap();
    await_ports(core);
}

fn voice(sequence: u8) -> [u8; 14] {
    [0x80, 96, 0, sequence, 0, 0, 0, 0, 0, 0, 0, 7, 0xf0, 0x7c]
}

#[test]
fn a_frame_that_is_sent_as_soon_as_the_ports_are_ready_is_heard() {
    in_own_process(|| {
        let (address, handsets) = (loopback(7), [loopback(7); 2].map(socket));
        let (_fast_path, mut core) = start(address).unwrap();
        for sequence in 0..20 {
            open_call(&mut core, address, &handsets);
            handsets[0].send_to(&voice(sequence), (address, ports().port(LegId(0), Stream::Rtp))).unwrap();
            assert_eq!(receive(&handsets[1]).0, voice(sequence));
            (0..2).for_each(|leg| core.send(Command::CloseLeg { leg: LegId(leg) }).unwrap());
        }
    });
}

#[test]
fn voice_that_waits_in_its_socket_is_forwarded_before_its_gate_or_its_call_is_closed() {
    in_own_process(|| {
        let (address, handsets) = (loopback(8), [loopback(8); 2].map(socket));
        let (_fast_path, mut core) = start(address).unwrap();
        let [talker, listener] = [0, 1].map(LegId);
        let endings = [
            Command::SetGate { leg: talker, open: false },
            Command::Detach { leg: talker },
            Command::CloseLeg { leg: talker },
            Command::CloseLeg { leg: listener },
        ];
        for ending in endings.iter().cycle().take(20) {
            open_call(&mut core, address, &handsets);
            keep_busy(&mut core, address);
            for sequence in 0..100 {
                handsets[0].send_to(&voice(sequence), (address, ports().port(talker, Stream::Rtp))).unwrap();
            }
            core.send(ending.clone()).unwrap();
            (0..100).for_each(|sequence| assert_eq!(receive(&handsets[1]).0, voice(sequence), "{ending:?}"));
        }
    });
}

#[test]
fn a_datagram_that_cannot_be_sent_does_not_hold_up_the_next_even_at_a_stop() {
    let (fast_path, mut core) = start(loopback(5)).unwrap();
    let handset = socket(loopback(5));
    let to = handset.local_addr().unwrap();
    for message in [vec![0; 70_000], b"BYE".into()] {
        core.send(Command::SendSip { to, message }).unwrap();
    }
    let counters = fast_path.stop();
    assert_eq!((counters.tally(Tally::SendFailed), counters.tally(Tally::Sent)), (1, 1));
    assert_eq!(receive(&handset).0, b"BYE");
}

#[cfg(not(feature = "dpdk"))]
#[test]
fn a_build_without_dpdk_says_so() {
    let driver = Driver::Dpdk(pipeline::DpdkConfig::new(Vec::new(), 24));
    let result = pipeline::start(Config { address: loopback(6), sip_port: SIP_PORT, ports: ports(), driver });
    assert!(matches!(result, Err(StartError::BuiltWithoutDpdk)));
}
