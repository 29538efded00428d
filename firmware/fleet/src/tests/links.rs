//! Meeting, parting and relaying. Each seed gives the lead of a link to other vehicles.

use super::net::{Disk, Net, ms, sip};
use crate::{
    Channel, Event, Reach, Summary, link_address,
    packet::{Packet, Run},
};

#[test]
fn a_cut_link_is_lost_and_returns_in_time() {
    let mut net = Net::linked(2, 1);
    for round in 0..20 {
        net.cut(0, 1);
        net.until(ms(1650), |net| net.is_alone(0));
        assert!(matches!(net.stations[0].events.last(), Some(Event::Lost { farewell: false, .. })));
        net.run(ms(round * 370));
        net.mend(0, 1);
        net.until(ms(1100), Net::is_whole);
        net.run(ms(100 + round * 53));
    }
}

#[test]
fn vehicles_meet_again_after_an_hour_apart() {
    let mut net = Net::linked(2, 2);
    net.cut(0, 1);
    net.run(ms(3_600_000));
    net.mend(0, 1);
    net.until(ms(1300), Net::is_whole);
}

#[test]
fn a_restart_is_lost_and_then_reached_with_the_same_id() {
    for seed in 0..4 {
        let mut net = Net::linked(2, seed);
        let (id, disk) = (net.stations[1].node.vehicle.id, net.stations[1].disk.copy());
        net.restart(1, disk);
        net.until(ms(2000), Net::is_whole);
        let events = &net.stations[0].events;
        assert!(matches!(&events[..], [Event::Lost { .. }, Event::Reached { vehicle, .. }] if vehicle.id == id));
        assert_eq!(net.status(0).alarms, [""; 0]);
    }
}

#[test]
fn a_reset_or_an_overflow_is_seen_at_both_ends() {
    let mut net = Net::linked(2, 3);
    for (round, at) in [0, 1].into_iter().enumerate() {
        net.send(at, 1 - at, Channel::Roster, vec![0; (16 << 20) + 1]);
        net.until(ms(100), |net| net.losses() == 2 * (round + 1));
        net.until(ms(300), Net::is_whole);
    }
}

#[test]
fn streams_that_are_opened_without_end_close_the_link() {
    let mut net = Net::linked(2, 13);
    for _ in 0..20 {
        let Some(slot) = net.slot(0, 1) else { break };
        let quic = &mut net.stations[0].node.session_in(slot).quic;
        while let Some(id) = quic.streams().open(quinn_proto::Dir::Uni) {
            quic.send_stream(id).finish().unwrap();
        }
        net.run(ms(50));
    }
    assert!(net.losses() > 0);
}

#[test]
fn a_link_that_is_full_of_voice_moves_to_a_relay() {
    // Sixteen talkers fill the congestion window, which holds back the probes.
    for (talkers, most_losses) in [(8, 0), (16, 2)] {
        let mut net = Net::linked(3, 8);
        net.cut(1, 2);
        for _ in 0..100 {
            for _ in 0..if net.are_linked(1, 2) { talkers } else { 0 } {
                net.send_datagram(1, 2, [0; 90]);
                net.send_datagram(2, 1, [0; 90]);
            }
            net.run(ms(20));
        }
        assert!(net.is_whole() && net.reach(1, "v2") == Reach::Relayed && net.losses() <= most_losses, "{talkers}");
    }
}

#[test]
fn sixteen_vehicles_meet_in_time_and_idle_under_ten_kilobits() {
    // Two groups of eight come together.
    let mut net = Net::of(16, 4);
    (8..16).for_each(|one| (0..8).for_each(|other| net.cut(one, other)));
    (9..16).for_each(|one| net.meet(one, [8]));
    net.run(ms(3100));
    net.cuts.clear();
    net.until(ms(1300), Net::is_whole);
    net.run(ms(3000));
    net.forget_events();
    assert!(net.status(7).vehicles[1..].iter().all(|it| it.link == Reach::Direct));
    net.run(ms(20_000));
    let most = net.stations.iter().map(|it| it.bytes_sent * 8 / 20).max().unwrap();
    println!("{most} bit/s");
    assert!(most < 9_000, "{most} bit/s");

    net.stations[5].is_alive = false;
    net.until(ms(1650), |net| (0..16).all(|it| net.slot(it, 5).is_none()));
    net.run(ms(3000));
    assert_eq!(net.losses(), 15);
}

#[test]
fn lost_packets_and_a_slow_path_lose_no_vehicle_and_no_message() {
    for (count, delay) in [(2, 2), (2, 300), (4, 20)] {
        let mut net = Net::of(count, 5);
        (net.delay, net.loss) = (ms(delay), 0.05);
        net.until(ms(20_000), Net::is_whole);
        let sent: Vec<_> = (0..100).map(|number| vec![number; usize::from(number) * 50]).collect();
        for message in &sent {
            net.send(0, 1, Channel::Calls, message.clone());
            net.run(ms(6000));
        }
        assert_eq!(net.losses(), 0, "{count} vehicles, {delay} ms");
        assert!(net.received(1) == sent);
    }
}

#[test]
fn a_bulky_channel_delays_neither_calls_nor_voice() {
    let mut net = Net::linked(2, 6);
    net.delay = ms(20);
    net.send(0, 1, Channel::Roster, vec![7; 2 << 20]);
    net.run(ms(1000));
    net.send(0, 1, Channel::Calls, "invite");
    net.send_datagram(0, 1, "voice");
    net.run(ms(25));
    let mut received = net.received(1);
    received.sort();
    assert_eq!(received, [&b"invite"[..], b"voice"]);
    net.until(ms(10_000), |net| net.received(1).last().is_some_and(|it| it.len() == 2 << 20));
}

#[test]
fn a_datagram_that_is_longer_than_a_packet_arrives() {
    let mut net = Net::linked(2, 7);
    net.send_datagram(0, 1, vec![1; 3000]);
    net.run(ms(20));
    assert!(matches!(&net.stations[1].events[..], [Event::Datagram { bytes, .. }] if bytes.len() == 3000));
}

fn chain(length: usize, seed: u64) -> Net {
    let mut net = Net::of(length, seed);
    for one in 0..length {
        (one + 2..length).for_each(|other| net.cut(one, other));
        net.meet(one, one.checked_sub(1));
    }
    net.until(ms(1500), Net::is_whole);
    net
}

#[test]
fn the_ends_of_a_chain_talk_through_a_middle_that_cannot_listen() {
    for seed in 0..3 {
        let mut net = chain(5, seed);
        net.capture = Some(Vec::new());
        net.send(0, 4, Channel::Calls, "mayday mayday");
        net.send_datagram(4, 0, "mayday heard");
        net.run(ms(30_000));
        assert_eq!((net.received(4), net.received(0)), (vec![&b"mayday mayday"[..]], vec![&b"mayday heard"[..]]));
        assert!((1..4).all(|middle| net.received(middle).is_empty()));
        assert!(net.capture.take().unwrap().iter().all(|packet| packet.windows(6).all(|it| it != b"mayday")));
        assert_eq!(net.status(0).vehicles.iter().find(|it| it.name == "v4").unwrap().through, ["v1", "v2", "v3"]);
        assert_eq!(net.losses(), 0);

        net.stations[2].is_alive = false;
        net.until(ms(2300), |net| [0, 1, 3, 4].iter().all(|&it| net.stations[it].slots.len() == 1));
    }
}

#[test]
fn a_link_that_fails_one_way_or_both_goes_through_a_third_and_comes_back() {
    for cuts in [&[(1, 2)][..], &[(2, 1)], &[(1, 2), (2, 1)]] {
        for is_busy in [false, true] {
            let mut net = Net::linked(3, 8);
            net.cuts.extend(cuts);
            for number in 0..200 {
                if is_busy {
                    net.send(1, 2, Channel::Calls, [number]);
                    net.send_datagram(2, 1, [number]);
                }
                net.run(ms(20));
            }
            net.run(ms(20_000));
            assert_eq!((net.reach(1, "v2"), net.reach(2, "v1")), (Reach::Relayed, Reach::Relayed));
            if is_busy {
                assert_eq!(net.received(2).concat(), Vec::from_iter(0..200));
                assert!(net.received(1).len() > 130, "{cuts:?}: {}", net.received(1).len());
            }
            net.cuts.clear();
            net.run(ms(4000));
            assert_eq!((net.reach(1, "v2"), net.reach(2, "v1")), (Reach::Direct, Reach::Direct));
            assert_eq!(net.losses(), 0, "{cuts:?}");
        }
    }
}

#[test]
fn a_one_way_link_with_no_third_is_no_link() {
    for cut in [(0, 1), (1, 0)] {
        let mut net = Net::linked(2, 9);
        net.cuts.insert(cut);
        net.until(ms(3200), |net| net.is_alone(0));
        net.forget_events();
        net.run(ms(10_000));
        assert!(net.stations.iter().all(|it| it.events.is_empty()));
    }
}

#[test]
fn another_relay_takes_over_from_one_that_dies() {
    for seed in 0..4 {
        let mut net = Net::of(4, seed);
        net.cut(2, 3);
        net.run(ms(3000));
        let relay = usize::from(net.status(2).vehicles.iter().any(|it| it.through == ["v1"]));
        net.stations[relay].is_alive = false;
        net.send(2, 3, Channel::Calls, "still here");
        net.until(ms(2500), |net| net.received(3) == [b"still here"]);
        net.run(ms(10_000));
        assert_eq!(net.losses(), 3);
    }
}

#[test]
fn flapping_links_keep_the_order_of_messages_and_end_whole() {
    for seed in 0..6 {
        let mut net = Net::linked(4, seed);
        net.loss = 0.02;
        let mut counts = [[0_u32; 32]; 4];
        for _ in 0..120 {
            let cut = (net.rng.usize(..4), net.rng.usize(..4));
            if !net.cuts.remove(&cut) {
                net.cuts.insert(cut);
            }
            for (station, counts) in net.stations.iter_mut().zip(&mut counts) {
                for (slot, count) in (0..).zip(counts) {
                    *count = if station.slots.contains_key(&slot) { *count + 1 } else { 0 };
                    station.node.send(net.now, slot, Channel::Calls, count.to_be_bytes().into());
                }
            }
            let time = net.rng.u64(..900);
            net.run(ms(time));
        }
        net.cuts.clear();
        net.run(ms(8000));
        assert!(net.is_whole() && net.losses() > 0, "seed {seed}");
        for station in &net.stations {
            let mut last = [0; 32];
            for event in &station.events {
                match event {
                    Event::Lost { slot, .. } => last[usize::from(*slot)] = 0,
                    Event::Message { slot, bytes, .. } => {
                        last[usize::from(*slot)] += 1;
                        assert_eq!(bytes[..], u32::to_be_bytes(last[usize::from(*slot)]), "seed {seed}");
                    }
                    _ => {}
                }
            }
        }
    }
}

#[test]
fn a_stand_in_is_a_vehicle_of_its_own() {
    let mut net = Net::linked(3, 10);
    let (dead, host) = (net.stations[2].node.vehicle.id, net.stations[0].disk.copy());
    net.stations[2].is_alive = false;
    net.until(ms(1650), |net| net.losses() == 2);
    net.stations.pop();
    net.add_with(host, |config| config.stands_in_for = Some(dead));
    net.until(ms(300), Net::is_whole);
    let id = net.stations[2].node.vehicle.id;
    assert!(id != dead && id != net.stations[0].node.vehicle.id);
    let status = net.status(1);
    let stand_in = status.vehicles.iter().find(|it| it.address == Some(sip(2))).unwrap();
    assert_eq!((stand_in.name.as_str(), stand_in.stands_in_for.as_deref()), ("v0", Some("v2")));
    assert_eq!(status.alarms, [""; 0]);
}

#[test]
fn a_summary_reaches_those_in_reach_and_those_who_come() {
    let mut net = Net::linked(2, 11);
    net.stations[1].node.publish(net.now, Summary::new("abc".into(), 7));
    let late = net.stations[0].disk.enrol("late");
    net.add(late);
    net.run(ms(1000));
    for at in [0, 2] {
        let seen = net.status(at).vehicles.into_iter().find(|it| it.name == "v1").unwrap();
        assert_eq!(
            (seen.roster.as_deref(), seen.handsets, seen.release.as_deref()),
            (Some("abc"), Some(7), Some("1.0"))
        );
    }
}

#[test]
fn another_fleet_or_domain_is_refused_in_plain_words() {
    for seed in 0..4 {
        let mut net = Net::of(1, seed);
        let moved = net.stations[0].disk.enrol("moved");
        net.add_with(moved, |config| config.domain = "police.example".into());
        net.add(Disk::founding("stranger"));
        net.meet(2, [0]);
        net.run(ms(30_000));
        assert!(net.stations.iter().all(|it| it.events.is_empty()));
        net.assert_alarm(0, "SIP domain");
        net.assert_alarm(1, "SIP domain");
        net.assert_alarm(2, "10.0.0.1:5060 is refused: it belongs to another fleet");
    }
}

#[test]
fn damaged_and_repeated_packets_change_nothing() {
    let mut net = Net::of(3, 12);
    net.cut(1, 2);
    net.capture = Some(Vec::new());
    net.until(ms(1500), Net::is_whole);
    net.send(1, 2, Channel::Calls, "once");
    net.run(ms(2000));
    let mut packets = net.capture.take().unwrap();
    let own = net.stations[0].node.run;
    packets.push(
        Packet::Relayed { path: vec![net.stations[1].node.run, own, own, Run(0)], next: 1, quic: &[] }.to_bytes(),
    );
    for packet in packets {
        let mut damaged = packet[..net.rng.usize(1..=packet.len())].to_vec();
        let place = net.rng.usize(..damaged.len().min(24));
        damaged[place] = net.rng.u8(..);
        for (station, bytes) in net.stations.iter_mut().flat_map(|it| [(it, [&packet, &damaged])]) {
            for (from, bytes) in [1, 9].into_iter().flat_map(|from| bytes.map(|it| (from, it))) {
                station.node.receive(net.now, link_address(sip(from)), bytes);
            }
        }
        net.run(ms(5));
    }
    net.run(ms(10_000));
    assert!(net.is_whole());
    assert_eq!((net.losses(), net.received(2)), (0, vec![&b"once"[..]]));
}
