//! What a real network asks of both drivers: marks, the link's MTU, counted losses, and sleep that a packet ends.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use pipeline::control::{CallId, Command, LegId, Stream};
use pipeline::{Config, CoreEnd, Driver, FastPath, Outcome, Tally, WakesBy};

use crate::call::{self, SIP_PORT, leg_at, ports, receive, request, socket};
use crate::link::eventually;
use crate::namespace::{Namespace, in_own_network, run};
use crate::veth::{AF_PACKET, handsets_network, settings};

const AF_XDP: &str = "net_af_xdp0,iface=g0";
const IPV4: [&str; 2] = ["192.0.2.1", "192.0.2.7"];
const IPV6: [&str; 2] = ["2001:db8::1", "2001:db8::7"];

struct Bench {
    fast_path: FastPath,
    core: CoreEnd,
    gateway: IpAddr,
    handsets: [UdpSocket; 3],
    far: Namespace,
}

impl Bench {
    /// With no `device`, the socket driver.
    fn on_veth(device: Option<&str>, [gateway, handset]: [&str; 2], mtu: u16) -> Self {
        run(&format!("ip link add g0 up mtu {mtu} type veth peer name h0 mtu {mtu}"));
        let (prefix_len, flags) = if gateway.contains(':') { (64, "nodad") } else { (24, "") };
        let far = handsets_network(&[&format!("ip addr add {handset}/{prefix_len} dev h0 {flags}")]);
        device.is_none().then(|| run(&format!("ip addr add {gateway}/{prefix_len} dev g0 {flags}")));
        let driver = device.map_or(Driver::Socket, |device| Driver::Dpdk(settings(device, prefix_len)));
        Self::new(start(gateway, driver), far, [gateway, handset])
    }

    fn new((fast_path, core): (FastPath, CoreEnd), far: Namespace, [gateway, handset]: [&str; 2]) -> Self {
        let handsets = far.enter(|| [handset.parse().unwrap(); 3].map(socket));
        Self { fast_path, core, gateway: gateway.parse().unwrap(), handsets, far }
    }

    fn play_a_call(&mut self) {
        call::play(&mut self.core, self.gateway, &self.handsets);
    }

    fn sip_reaches_a_handset(&mut self, length: usize) {
        let to = self.handsets[0].local_addr().unwrap();
        self.core.send(Command::SendSip { to, message: request(length) }).unwrap();
        assert_eq!(receive(&self.handsets[0]).0, request(length));
    }
}

fn start(address: &str, driver: Driver) -> (FastPath, CoreEnd) {
    pipeline::start(Config { address: address.parse().unwrap(), sip_port: SIP_PORT, ports: ports(), driver }).unwrap()
}

fn ask_for_marks(socket: &UdpSocket) {
    let socket = socket2::SockRef::from(socket);
    socket.set_recv_tos_v4(true).unwrap();
    let _ = socket.set_recv_tclass_v6(true);
}

/// The DSCP of the next datagram, as the receiver's kernel read it.
#[allow(unsafe_code)]
fn next_mark(socket: &UdpSocket) -> u8 {
    let mut notes = [0u64; 8];
    // qemu-user does not pass on a call that has no buffer.
    let mut byte = 0u8;
    let mut buffer = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
    // SAFETY: zero is valid for the header, and the kernel writes at most the stated lengths. The first of the
    // notes is then checked to be there.
    unsafe {
        let mut header: libc::msghdr = std::mem::zeroed();
        (header.msg_control, header.msg_controllen) = (notes.as_mut_ptr().cast(), size_of_val(&notes));
        (header.msg_iov, header.msg_iovlen) = (&raw mut buffer, 1);
        assert!(libc::recvmsg(socket.as_raw_fd(), &mut header, 0) >= 0 && header.msg_controllen > 0);
        *libc::CMSG_DATA(libc::CMSG_FIRSTHDR(&header)) >> 2
    }
}

fn marks_voice_floor_and_sip(device: Option<&str>, addresses: [&str; 2]) {
    in_own_network(|| {
        let mut bench = Bench::on_veth(device, addresses, 1500);
        let (listener, to) = (&bench.handsets[1], bench.handsets[1].local_addr().unwrap());
        ask_for_marks(listener);
        for (leg, handset) in (0..2).map(LegId).zip(&bench.handsets) {
            bench.core.send(Command::OpenLeg { leg, config: leg_at(handset.local_addr().unwrap(), 96) }).unwrap();
            bench.core.send(Command::Attach { leg, call: CallId(0), catch_up: false }).unwrap();
        }
        bench.core.send(Command::SetGate { leg: LegId(0), open: true }).unwrap();
        bench.core.send(Command::SendSip { to, message: request(2700) }).unwrap();
        assert_eq!(next_mark(listener), 40);
        bench.core.send(Command::SendFloor { leg: LegId(1), packet: vec![0; 12] }).unwrap();
        assert_eq!(next_mark(listener), 46);
        let voice = [0x80, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7, 0xf0, 0x7c];
        bench.handsets[0].send_to(&voice, (bench.gateway, ports().port(LegId(0), Stream::Rtp))).unwrap();
        assert_eq!(next_mark(listener), 46);
    });
}

#[test]
fn sockets_mark_ipv4() {
    marks_voice_floor_and_sip(None, IPV4);
}

#[test]
fn sockets_mark_ipv6() {
    marks_voice_floor_and_sip(None, IPV6);
}

#[test]
fn a_port_marks_ipv4() {
    marks_voice_floor_and_sip(Some(AF_PACKET), IPV4);
}

#[test]
fn a_port_marks_ipv6() {
    marks_voice_floor_and_sip(Some(AF_PACKET), IPV6);
}

#[test]
fn the_mtu_follows_a_link_that_is_narrower_than_the_setting() {
    in_own_network(|| {
        let mut bench = Bench::on_veth(Some(AF_PACKET), IPV4, 1400);
        bench.play_a_call();
        for (link, used) in [(900, 900), (9000, 1500)] {
            run(&format!("ip link set g0 mtu {link}"));
            bench.far.enter(|| run(&format!("ip link set h0 mtu {link}")));
            eventually(|| bench.fast_path.port().mtu == Some(used));
            assert!(run("ip link show talkgate0").contains(&format!(" mtu {used} ")));
            bench.sip_reaches_a_handset(2700);
        }
    });
}

#[test]
fn frames_that_the_port_takes_and_does_not_send_are_counted() {
    in_own_network(|| {
        let mut bench = Bench::on_veth(Some(AF_PACKET), IPV4, 1500);
        bench.sip_reaches_a_handset(100);
        run("ip link set g0 down");
        let to = bench.handsets[0].local_addr().unwrap();
        bench.core.send(Command::SendSip { to, message: request(100) }).unwrap();
        eventually(|| bench.fast_path.counters().tally(Tally::LostInPort) > 0 && bench.fast_path.port().link_is_down);
    });
}

/// Each datagram is either seen or counted as lost. Commands keep the thread from its port meanwhile.
fn counts_what_it_had_no_room_for(device: Option<&str>) {
    in_own_network(|| {
        let mut bench = Bench::on_veth(device, IPV4, 1500);
        let (leg, at) = (LegId(0), bench.handsets[0].local_addr().unwrap());
        bench.core.send(Command::OpenLeg { leg, config: leg_at(at, 96) }).unwrap();
        bench.sip_reaches_a_handset(100);
        let (to, mut sent) = (SocketAddr::new(bench.gateway, ports().port(leg, Stream::Rtp)), 0);
        eventually(|| {
            let nobody = SocketAddr::new(at.ip(), 9);
            while bench.core.queue(Command::SendSip { to: nobody, message: vec![0; 200] }).is_ok() {}
            bench.core.flush();
            sent += (0..3000).filter(|_| bench.handsets[0].send_to(b"junk", to).is_ok()).count() as u64;
            bench.fast_path.counters().tally(Tally::ReceiveOverflow) > 0
        });
        eventually(|| {
            let counters = bench.fast_path.counters();
            counters.outcome(Outcome::BadRtp) + counters.tally(Tally::ReceiveOverflow) >= sent
        });
    });
}

#[test]
fn sockets_count_what_they_had_no_room_for() {
    counts_what_it_had_no_room_for(None);
}

#[test]
fn af_packet_counts_what_it_had_no_room_for() {
    counts_what_it_had_no_room_for(Some(AF_PACKET));
}

#[test]
fn af_xdp_counts_what_it_had_no_room_for() {
    counts_what_it_had_no_room_for(Some(AF_XDP));
}

#[test]
fn af_xdp_is_woken_by_its_socket() {
    in_own_network(|| {
        let mut bench = Bench::on_veth(Some(AF_XDP), IPV4, 1500);
        bench.play_a_call();
        assert_eq!(bench.fast_path.port().wakes_by, WakesBy::Socket);
    });
}

/// DPDK's tap is the one virtual port with receive interrupts.
#[test]
fn a_port_with_interrupts_comes_to_rely_on_them() {
    in_own_network(|| {
        let started = start(IPV4[0], Driver::Dpdk(settings("net_tap0,iface=h0", 24)));
        let far = handsets_network(&["ip link set h0 address 02:00:00:00:00:07", "ip addr add 192.0.2.7/24 dev h0"]);
        let mut bench = Bench::new(started, far, IPV4);
        eventually(|| {
            bench.far.enter(|| run("ping -n -c 1 -w 20 192.0.2.1"));
            bench.fast_path.port().wakes_by == WakesBy::Interrupt
        });
        bench.play_a_call();
    });
}
