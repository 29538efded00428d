//! The DPDK driver on the ports that need no privilege.

use std::net::SocketAddr;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use pipeline::control::{Command, Event};
use pipeline::ring::{self, Delivery};

use crate::call::{PATIENCE, next_event, ports, request};
use crate::isolation::in_own_process;

fn crosses_the_ring(gateway: &str, handset: &str) {
    let (gateway, handset): (SocketAddr, SocketAddr) = (gateway.parse().unwrap(), handset.parse().unwrap());
    let (capture, captured) = mpsc::channel();
    let capture = move |frame: &[u8]| capture.send(frame.len()).unwrap();
    let (fast_path, mut core, mut far) = ring::start(gateway.ip(), gateway.port(), ports(), capture).unwrap();

    far.send(handset, gateway, &request(2700)).unwrap();
    assert_eq!(next_event(&mut core), Event::Sip { from: handset, message: request(2700) });
    core.send(Command::SendSip { to: handset, message: request(4000) }).unwrap();
    let started = Instant::now();
    let mut polls = std::iter::repeat_with(|| {
        std::thread::sleep(Duration::from_millis(1));
        far.recv()
    });
    let delivery = polls.find(|delivery| delivery.is_some() || started.elapsed() > PATIENCE).flatten();
    assert_eq!(delivery, Some(Delivery { from: gateway, to: handset, payload: request(4000) }));

    let lengths: Vec<_> = captured.try_iter().collect();
    assert_eq!(lengths.len(), 7, "two fragments in, a query and its answer, three fragments out");
    assert!(lengths.iter().all(|&length| length <= 1514));
    fast_path.stop();
}

#[test]
fn fragments_cross_a_ring_over_ipv4() {
    in_own_process(|| crosses_the_ring("192.0.2.1:5060", "192.0.2.7:5070"));
}

#[test]
fn fragments_cross_a_ring_over_ipv6() {
    in_own_process(|| crosses_the_ring("[2001:db8::1]:5060", "[2001:db8::7]:5070"));
}

#[test]
fn the_benchmark_counts_one_frame_for_each_listener_of_each_packet() {
    in_own_process(|| {
        assert!(pipeline::bench::fanout(0, Duration::ZERO).is_err());
        let report = pipeline::bench::fanout(7, Duration::from_millis(500)).unwrap();
        assert!(report.rx_packets > 64 && report.tx_failed == 0, "{report:?}");
        // Each of the two snapshots may fall inside a burst of 32.
        assert!(report.tx_packets.abs_diff(7 * report.rx_packets) <= 2 * 7 * 32, "{report:?}");
    });
}
