use std::time::Duration;

use contract::{Command, SourceKind, Stream};
use wire::neighbour::Kind;

use super::lan::*;
use super::scene::{ALIGNED, speech};
use crate::frames::Interface;
use crate::{Outcome, Tally};

fn send(lan: &mut Lan, host: u8, length: usize) {
    lan.apply(Command::SendSip { to: lan.host(host), message: invite(length) });
}

fn destinations(lan: &mut Lan) -> Vec<[u8; 6]> {
    lan.sent().iter().map(|frame| *frame.first_chunk().unwrap()).collect()
}

#[test]
fn packets_wait_in_order_for_the_answer_which_the_kernel_sees_too() {
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        send(&mut lan, 7, 2700);
        send(&mut lan, 7, 100);
        assert_eq!((lan.sent().len(), lan.tally(Tally::NeighbourQueries)), (1, 1));
        assert_eq!(lan.deliver(&mut lan.resolution(Kind::Answer, 7, mac(7))), Outcome::ToKernel);
        let frames = lan.sent();
        assert!(frames.len() == 3 && frames.iter().all(|frame| frame.starts_with(&mac(7))));
        assert!(frames[2].ends_with(&invite(100)));
    }
}

#[test]
fn a_silent_host_is_asked_again_and_given_up_without_crowding_out_another() {
    let mut lan = Lan::new(ipv4());
    (0..3000).for_each(|_| send(&mut lan, 7, 100));
    send(&mut lan, 8, 100);
    lan.deliver(&mut lan.resolution(Kind::Answer, 8, mac(8)));
    assert_eq!(destinations(&mut lan).last(), Some(&mac(8)));
    lan.wait(Duration::from_secs(10));
    assert_eq!((destinations(&mut lan), lan.tally(Tally::Unresolved)), (vec![[0xff; 6]; 3], 3000));
}

#[test]
fn an_answer_that_nobody_asked_for_makes_no_entry() {
    let mut lan = Lan::new(ipv4());
    lan.deliver(&mut lan.resolution(Kind::Answer, 7, mac(9)));
    send(&mut lan, 7, 100);
    assert_eq!(destinations(&mut lan), [[0xff; 6]]);
}

#[test]
fn discovery_that_crossed_a_router_is_not_believed() {
    let mut lan = Lan::new(ipv6());
    send(&mut lan, 7, 100);
    let mut answer = lan.resolution(Kind::Answer, 7, mac(7));
    answer[21] = 254;
    lan.deliver(&mut answer);
    assert_eq!(destinations(&mut lan), [[0x33, 0x33, 0xff, 0, 0, 7]]);
}

#[test]
fn voice_goes_on_while_an_old_entry_is_checked_and_follows_a_new_address_at_once() {
    let mut lan = Lan::new(ipv4());
    for host in [7, 8] {
        lan.meet(host);
        lan.join(host, ALIGNED);
    }
    let speak = |lan: &mut Lan| {
        lan.send_to_leg(7, Stream::Rtp, &speech(1));
        destinations(lan)
    };
    assert_eq!(speak(&mut lan), [mac(8)]);
    lan.wait(Duration::from_secs(600));
    assert_eq!(speak(&mut lan), [mac(8)], "an idle entry is not asked for");
    lan.wait(Duration::from_millis(300));
    assert_eq!(speak(&mut lan), [[0xff; 6], mac(8)]);
    lan.deliver(&mut lan.resolution(Kind::Answer, 8, mac(88)));
    assert_eq!(speak(&mut lan), [mac(88)]);
}

#[test]
fn only_a_router_reaches_beyond_the_prefix() {
    let send_far =
        |lan: &mut Lan| lan.apply(Command::SendSip { to: ([198, 51, 100, 7], 5060).into(), message: invite(99) });
    let mut lan = Lan::new(ipv4());
    send_far(&mut lan);
    send(&mut lan, 1, 100);
    assert_eq!((lan.sent().len(), lan.tally(Tally::NoRoute)), (0, 2));

    let mut lan = Lan::new(Interface { router: Some([192, 0, 2, 254].into()), ..ipv4() });
    lan.meet(254);
    send_far(&mut lan);
    assert_eq!(destinations(&mut lan), [mac(254)]);
}

#[test]
fn the_table_is_bounded_and_recovers() {
    let mut lan = Lan::new(Interface { prefix_len: 0, ..ipv4() });
    for host in 0..30_000 {
        let to = (std::net::Ipv4Addr::from_bits(0x0a00_0000 + host), 5060).into();
        let known = Command::Know { source: to, standing: SourceKind::Handset };
        for command in [known, Command::SendSip { to, message: invite(30) }, Command::Forget { source: to }] {
            lan.core.send(command).unwrap();
        }
        assert_eq!(allocation_counter::measure(|| lan.apply_commands()).count_total, 0);
        lan.sent();
    }
    assert_eq!(lan.tally(Tally::NeighbourQueries), 24_576);
    for _ in 0..12 {
        lan.wait(Duration::from_millis(250));
        lan.sent();
    }
    assert_eq!(lan.tally(Tally::Unresolved), 30_000);
    lan.meet(7);
    send(&mut lan, 7, 100);
    assert_eq!(destinations(&mut lan), [mac(7)]);
}

#[test]
fn each_ip_version_has_its_own_source_address_and_router() {
    let (own, router, far) = ("2001:db8::1".parse().unwrap(), "fe80::1".parse().unwrap(), "[2001:db8:9::9]:4000");
    let second_address = Some(crate::OwnAddress { router: Some(router), ..crate::OwnAddress::new(own, 64) });
    let mut lan = Lan::new(Interface { second_address, ..ipv4() });
    crate::stage::Network::send(&mut lan.egress, 5060, far.parse().unwrap(), b"ping");
    let addresses = wire::ip::Addresses::new(own, router).unwrap();
    let query = wire::neighbour::Message { kind: Kind::Query, addresses, mac: GATEWAY_MAC };
    let mut room = [0; wire::neighbour::MAX_FRAME];
    assert_eq!(lan.sent(), [query.write(wire::ethernet::BROADCAST, None, &mut room).to_vec()]);

    // The IPv4 side has no router.
    crate::stage::Network::send(&mut lan.egress, 5060, "198.51.100.9:4000".parse().unwrap(), b"ping");
    assert_eq!((lan.sent().len(), lan.tally(Tally::NoRoute)), (0, 1));
}
