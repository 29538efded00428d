//! A veth that goes down and up under each driver, and what a watchdog sees of the fast path.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use pipeline::control::{Command, LegId};
use pipeline::{Config, DpdkConfig, Driver, FastPath, Tally};

use crate::call::{self, PATIENCE, SIP_PORT, leg_at, ports, receive, request, socket};
use crate::namespace::{in_own_network, run};
use crate::veth::{AF_PACKET, handsets_network, settings};

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
fn keeps_polling(fast_path: &FastPath) {
    let before = fast_path.heartbeats();
    eventually(|| fast_path.heartbeats().iter().zip(&before).all(|(now, before)| *now > before + 2));
}

fn survives_both_ends_going_down(driver: Driver, gateway: &str, handset: &str, suffix: &str) {
    let (give_far, give_near) =
        (format!("ip addr replace {handset}{suffix} h0"), format!("ip addr replace {gateway}{suffix} g0"));
    let (gateway, handset): (IpAddr, IpAddr) = (gateway.parse().unwrap(), handset.parse().unwrap());
    run("ip link add g0 type veth peer name h0");
    let far = handsets_network(&[&give_far]);
    let cores = if let Driver::Dpdk(settings) = &driver { settings.cores } else { 1 };
    let is_socket = driver == Driver::Socket;
    // Setting an interface down flushes its IPv6 addresses, which the machine's network manager puts back.
    let bring_up = || {
        run("ip link set g0 up");
        far.enter(|| ["ip link set h0 up", &give_far].map(run));
        is_socket.then(|| run(&give_near));
    };
    bring_up();
    let (fast_path, mut core) =
        pipeline::start(Config { address: gateway, sip_port: SIP_PORT, ports: ports(), driver }).unwrap();
    assert_eq!(fast_path.heartbeats().len(), usize::from(cores));
    assert_eq!(fast_path.buffers().is_none(), is_socket);
    let (handsets, bystander) = far.enter(|| ([handset; 3].map(socket), socket(handset)));
    let to = bystander.local_addr().unwrap();

    for own_end in [true, false] {
        eventually(|| fast_path.link_is_up() == Some(true));
        call::play(&mut core, gateway, &handsets);
        if own_end {
            run("ip link set g0 down")
        } else {
            far.enter(|| run("ip link set h0 down"))
        };
        eventually(|| fast_path.link_is_up() == Some(false));
        // More than any ring holds.
        (0..1500).for_each(|_| core.send(Command::SendSip { to, message: request(100) }).unwrap());
        core.send(Command::OpenLeg { leg: LegId(9), config: leg_at(to, 96) }).unwrap();
        keeps_polling(&fast_path);
        core.send(Command::CloseLeg { leg: LegId(9) }).unwrap();
        assert_eq!(fast_path.counters().tally(Tally::LegSocketFailed), 0, "the core would never use that leg again");

        bring_up();
        eventually(|| fast_path.link_is_up() == Some(true));
        let probe = far.enter(|| socket(handset));
        probe.set_nonblocking(true).unwrap();
        eventually(|| {
            core.send(Command::SendSip { to: probe.local_addr().unwrap(), message: request(60) }).unwrap();
            probe.peek(&mut [0]).is_ok()
        });
        assert_eq!(receive(&probe).0, request(60));
        far.enter(|| run(&format!("ping -n -c 1 -w 20 {gateway}")));
    }
    call::play(&mut core, gateway, &handsets);
    keeps_polling(&fast_path);
    eventually(|| fast_path.buffers().is_none_or(|(in_use, total)| in_use == 0 && total > 1000));
}

fn over_ipv4(driver: Driver) {
    in_own_network(|| survives_both_ends_going_down(driver, "192.0.2.1", "192.0.2.7", "/24 dev"));
}

fn over_ipv6(driver: Driver) {
    in_own_network(|| survives_both_ends_going_down(driver, "2001:db8::1", "2001:db8::7", "/64 nodad dev"));
}

#[test]
fn sockets_over_ipv4() {
    over_ipv4(Driver::Socket);
}

#[test]
fn sockets_over_ipv6() {
    over_ipv6(Driver::Socket);
}

#[test]
fn a_port_over_ipv6() {
    over_ipv6(Driver::Dpdk(settings(AF_PACKET, 64)));
}

#[test]
fn a_port_with_two_cores_over_ipv4() {
    over_ipv4(Driver::Dpdk(DpdkConfig { cores: 2, ..settings("net_af_packet0,iface=g0,qpairs=2", 24) }));
}
