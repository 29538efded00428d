//! The DPDK driver on a veth, with the kernel of another namespace as the handsets' network stack.

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};

use pipeline::{Config, CoreEnd, DpdkConfig, Driver, FastPath, StartError};

use crate::call::{self, PATIENCE, SIP_PORT, ports, receive, request, socket};
use crate::namespace::{Namespace, in_own_network, run};

pub(crate) fn settings(device: &str, prefix_len: u8) -> DpdkConfig {
    let eal = ["--no-pci", "--no-huge", "-m", "128", "--no-shconf", "--vdev", device];
    DpdkConfig::new(eal.map(String::from).into(), prefix_len)
}

fn start(address: &str, settings: DpdkConfig) -> Result<(FastPath, CoreEnd), StartError> {
    let driver = Driver::Dpdk(settings);
    pipeline::start(Config { address: address.parse().unwrap(), sip_port: SIP_PORT, ports: ports(), driver })
}

/// Moves `h0` to a new namespace and sets it up there.
pub(crate) fn handsets_network(setup: &[&str]) -> Namespace {
    let far = Namespace::new();
    run(&format!("ip link set h0 netns {}", far.id()));
    far.enter(|| ["ip link set h0 up"].iter().chain(setup).for_each(|line| drop(run(line))));
    far
}

fn over_veth(gateway: &str, settings: DpdkConfig, handset: &str, setup: &[&str]) {
    run("ip link add g0 type veth peer name h0");
    let far = handsets_network(setup);
    let started = start(gateway, settings).unwrap();
    serves(started, &far, gateway.parse().unwrap(), handset.parse().unwrap());
    assert_eq!(run("cat /proc/sys/net/ipv6/conf/g0/disable_ipv6"), "0\n", "the interface is given back as it was");
}

fn serves((fast_path, mut core): (FastPath, CoreEnd), far: &Namespace, gateway: IpAddr, handset: IpAddr) {
    let listener = TcpListener::bind((gateway, SIP_PORT)).expect("the address is usable at once");
    let handsets = far.enter(|| [handset; 3].map(socket));
    call::play(&mut core, gateway, &handsets);
    call::play_across_fleet(&fast_path, &mut core, gateway, &handsets[0]);

    for size in [56, 4000] {
        let report = far.enter(|| run(&format!("ping -n -c 3 -i 0.01 -w 20 -s {size} {gateway}")));
        assert!(!report.contains("DUP"), "{report}");
    }

    let kernel_service = socket(gateway);
    for length in [100, 5000] {
        handsets[0].send_to(&request(length), kernel_service.local_addr().unwrap()).unwrap();
        assert_eq!(receive(&kernel_service).0, request(length));
    }

    let client = far.enter(|| TcpStream::connect_timeout(&(gateway, SIP_PORT).into(), PATIENCE).unwrap());
    let (server, bulk) = (listener.accept().unwrap().0, request(2 << 20));
    for (mut sender, mut receiver) in [(&client, &server), (&server, &client)] {
        let mut copy = vec![0; bulk.len()];
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        sender.set_write_timeout(Some(PATIENCE)).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| sender.write_all(&bulk).unwrap());
            receiver.read_exact(&mut copy).unwrap();
        });
        assert!(copy == bulk);
    }

    let unreachables = far.enter(|| run("nstat -asz IcmpInDestUnreachs Icmp6InDestUnreachs"));
    assert_eq!(unreachables.split_whitespace().filter(|word| *word == "0").count(), 2, "{unreachables}");
    let counters = fast_path.stop();
    let faults = ["drop_bad_frame", "drop_bad_checksum", "drop_frame_too_long", "send_unresolved", "send_no_route"];
    assert!(counters.iter().all(|(name, count)| count == 0 || !faults.contains(&name)), "{counters:?}");
    assert!(UdpSocket::bind((gateway, 0)).is_err(), "the tap goes with the fast path");
}

pub(crate) const AF_PACKET: &str = "net_af_packet0,iface=g0";

#[test]
fn ipv4_with_the_veths_offloads_left_on() {
    in_own_network(|| {
        over_veth("192.0.2.1", settings(AF_PACKET, 24), "192.0.2.7", &["ip addr add 192.0.2.7/24 dev h0"])
    });
}

#[test]
fn ipv4_on_a_port_with_long_ring_frames() {
    let settings = settings("net_af_packet0,iface=g0,framesz=16384,blocksz=16384,framecnt=128", 24);
    in_own_network(|| over_veth("192.0.2.1", settings, "192.0.2.7", &["ip addr add 192.0.2.7/24 dev h0"]));
}

#[test]
fn ipv6_with_the_veths_offloads_left_on() {
    let setup = ["ip addr add 2001:db8::7/64 dev h0 nodad"];
    in_own_network(|| over_veth("2001:db8::1", settings(AF_PACKET, 64), "2001:db8::7", &setup));
}

#[test]
fn ipv4_through_a_router_with_a_small_mtu_and_offloads_off() {
    let setup = [
        "ethtool -K h0 tx off",
        "ip link set h0 mtu 1000",
        "sysctl -w net.ipv4.conf.h0.arp_ignore=2",
        "ip addr add 192.0.2.254/24 dev h0",
        "ip addr add 198.51.100.7/32 dev h0",
    ];
    let settings = DpdkConfig { router: Some([192, 0, 2, 254].into()), mtu: 1000, ..settings(AF_PACKET, 24) };
    in_own_network(|| over_veth("192.0.2.1", settings, "198.51.100.7", &setup));
}

#[test]
fn ipv6_through_a_link_local_router() {
    let setup = [
        "ip addr add fe80::1/64 dev h0 nodad",
        "ip addr add 2001:db8:7::7/128 dev h0 nodad",
        "ip route add 2001:db8::/64 dev h0",
    ];
    let settings = DpdkConfig { router: "fe80::1".parse().ok(), ..settings(AF_PACKET, 64) };
    in_own_network(|| over_veth("2001:db8::1", settings, "2001:db8:7::7", &setup));
}

/// DPDK's tap is the one virtual port that offers checksum offload.
#[test]
fn a_port_that_offloads_checksums() {
    in_own_network(|| {
        let started = start("192.0.2.1", settings("net_tap0,iface=h0", 24)).unwrap();
        let far = handsets_network(&["ip link set h0 address 02:00:00:00:00:07", "ip addr add 192.0.2.7/24 dev h0"]);
        serves(started, &far, [192, 0, 2, 1].into(), [192, 0, 2, 7].into());
    });
}

#[test]
fn two_cores_over_ipv4() {
    let settings = DpdkConfig { cores: 2, ..settings("net_af_packet0,iface=g0,qpairs=2", 24) };
    in_own_network(|| over_veth("192.0.2.1", settings, "192.0.2.7", &["ip addr add 192.0.2.7/24 dev h0"]));
}

#[test]
fn three_cores_over_ipv6() {
    let settings = DpdkConfig { cores: 3, ..settings("net_af_packet0,iface=g0,qpairs=3", 64) };
    in_own_network(|| over_veth("2001:db8::1", settings, "2001:db8::7", &["ip addr add 2001:db8::7/64 dev h0 nodad"]));
}

/// DPDK's tap also accepts the settings for RSS, though it is the kernel that spreads its frames.
#[test]
fn two_cores_on_a_port_that_is_polled() {
    in_own_network(|| {
        let started = start("192.0.2.1", DpdkConfig { cores: 2, ..settings("net_tap0,iface=h0", 24) }).unwrap();
        let far = handsets_network(&["ip link set h0 address 02:00:00:00:00:07", "ip addr add 192.0.2.7/24 dev h0"]);
        serves(started, &far, [192, 0, 2, 1].into(), [192, 0, 2, 7].into());
    });
}

fn refusal_of_two_cores(device: &str, more: &[&str]) -> String {
    run("ip link add g0 type veth peer name h0");
    let mut settings = DpdkConfig { cores: 2, ..settings(device, 24) };
    settings.eal.extend(more.iter().map(|argument| argument.to_string()));
    refusal("192.0.2.1", settings)
}

#[test]
fn too_few_queues_are_named() {
    let line = "cores is 2, but the net_af_packet port has 1 queue each way: give its --vdev qpairs=2";
    in_own_network(|| assert_eq!(refusal_of_two_cores(AF_PACKET, &[]), line));
}

#[test]
fn queues_that_the_kernel_would_fill_and_no_core_read_are_named() {
    let line = "cores is 2, but the net_af_packet port has 3 queues each way: give its --vdev qpairs=2";
    in_own_network(|| assert_eq!(refusal_of_two_cores("net_af_packet0,iface=g0,qpairs=3", &[]), line));
}

#[test]
fn too_few_lcores_are_named() {
    in_own_network(|| {
        let lcores = format!("0@{}", rustix::thread::sched_getcpu());
        let line = refusal_of_two_cores("net_null0", &["--lcores", &lcores]);
        assert!(line.starts_with("cores is 2, but the EAL arguments name only 1"), "{line}");
    });
}

fn refusal(address: &str, settings: DpdkConfig) -> String {
    let line = start(address, settings).err().expect("a refusal").to_string();
    assert!(!line.contains('\n'), "{line}");
    line
}

#[test]
fn mistakes_are_named_before_dpdk_starts() {
    in_own_network(|| {
        let good = settings(AF_PACKET, 24);
        assert_eq!(
            refusal("192.0.2.1", good.clone()),
            r#"there is no network interface called "g0" (`ip link` lists them)"#
        );
        run("ip link add g0 type veth peer name h0");
        run("ip addr add 192.0.2.9/24 dev g0");
        let changed = |change: fn(&mut DpdkConfig)| {
            let mut settings = good.clone();
            change(&mut settings);
            refusal("192.0.2.1", settings)
        };
        assert!(changed(|settings| settings.prefix_len = 33).starts_with("prefix_len is 33"));
        assert!(changed(|settings| settings.mtu = 9000).starts_with("mtu is 9000"));
        assert!(changed(|settings| settings.cores = 0).starts_with("cores is 0"));
        assert!(changed(|settings| settings.vlan = Some(4095)).starts_with("vlan is 4095"));
        assert!(changed(|settings| settings.router = Some([198, 51, 100, 1].into())).starts_with("the router"));
        assert!(changed(|settings| settings.tap = "a/b".into()).starts_with("the tap's name"));
        assert!(changed(|settings| settings.tap = "h0".into()).contains("already exists"));
        assert!(refusal("127.0.0.1", good.clone()).contains("cannot be the address"));
        assert!(refusal("192.0.2.9", good.clone()).starts_with("192.0.2.9 is already on g0"));
        assert!(refusal("192.0.2.1", good.clone()).contains("the kernel has an address of its own on g0"));
        assert!(refusal("192.0.2.1", good).contains("only once"));
    });
}

#[test]
fn a_thread_without_privilege_is_told_what_the_tap_needs() {
    in_own_network(|| {
        let mut sets = rustix::thread::capabilities(None).unwrap();
        sets.effective = rustix::thread::CapabilitySet::empty();
        rustix::thread::set_capabilities(None, sets).unwrap();
        assert!(
            refusal("192.0.2.1", settings("net_null0", 24)).starts_with("no permission to create the tap talkgate0")
        );
    });
}

#[test]
fn an_unknown_eal_argument_is_named() {
    in_own_network(|| {
        let line = refusal("192.0.2.1", DpdkConfig::new(vec!["--no-pci".into(), "--no-such-thing".into()], 24));
        assert!(line.starts_with("DPDK did not start") && line.contains("--no-such-thing"), "{line}");
    });
}

#[test]
fn having_no_port_is_named() {
    in_own_network(|| {
        let mut settings = settings("", 24);
        settings.eal.truncate(5);
        let line = refusal("192.0.2.1", settings);
        assert!(line.starts_with("DPDK found no network port: bind a NIC"), "{line}");
    });
}

#[test]
fn the_socket_driver_drops_what_the_network_sends_from_a_vehicles_address() {
    in_own_network(|| {
        let (gateway, forged) = ([127, 0, 0, 1].into(), [240, 0, 0, 1].into());
        ["ip link set lo up", "ip addr add 240.0.0.1/32 dev lo"].into_iter().for_each(|line| drop(run(line)));
        let config = Config { address: gateway, sip_port: SIP_PORT, ports: ports(), driver: Driver::Socket };
        let (fast_path, mut core) = pipeline::start(config).unwrap();
        let _link = fast_path.take_fleet_end().unwrap().open((gateway, 15_062).into());
        let [_, honest] = [forged, gateway].map(|address| {
            let sender = socket(address);
            sender.send_to(&request(100), (gateway, SIP_PORT)).unwrap();
            sender.local_addr().unwrap()
        });
        assert_eq!(call::next_event(&mut core), pipeline::control::Event::Sip { from: honest, message: request(100) });
        assert_eq!(fast_path.stop().outcome(pipeline::Outcome::WrongSource), 1);
    });
}
