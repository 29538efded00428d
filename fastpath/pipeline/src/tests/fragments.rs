use std::time::Duration;

use wire::ethernet::UNTAGGED_HEADER;
use wire::ip::{self, Extent, Fragment};

use super::lan::*;
use super::scene::SIP_PORT;
use crate::Outcome::{self, BadFragment, DuplicateFragment, FragmentHeld, FragmentOverlap, SipToCore};
use crate::Tally;
use crate::frames::Interface;

/// The same IPv4 or IPv6 fragment at another place in its datagram.
fn moved(frame: &[u8], offset: usize, more: bool) -> Vec<u8> {
    let (header, span) =
        ip::Header::parse(u16::from_be_bytes([frame[12], frame[13]]), &frame[UNTAGGED_HEADER..]).unwrap();
    let Extent::Part(fragment) = header.extent else { panic!("not a fragment") };
    let mut frame = frame.to_vec();
    let extent = Extent::Part(Fragment { offset, more, ..fragment });
    ip::Header { extent, ..header }.write(&mut frame[UNTAGGED_HEADER..], span.len());
    frame
}

#[test]
fn datagrams_come_together_in_any_order_up_to_the_longest() {
    for (interface, longest) in [(Interface { mtu: 576, ..ipv4() }, 65_507), (ipv6(), 65_527)] {
        let mut lan = Lan::new(interface);
        let mut frames =
            [lan.frames_from(7, SIP_PORT, &invite(longest)), lan.frames_from(8, SIP_PORT, &invite(2700))].concat();
        fastrand::Rng::with_seed(3).shuffle(&mut frames);
        assert_eq!(lan.deliver_all(frames).into_iter().filter(|&outcome| outcome != FragmentHeld).count(), 2);
        let mut messages = [lan.sip_received(), lan.sip_received()];
        messages.sort();
        assert!(messages == [Some(invite(2700)), Some(invite(longest))]);
    }
}

#[test]
fn a_repeat_costs_nothing_and_a_contradiction_costs_the_datagram() {
    for interface in [ipv4(), ipv6()] {
        let mut lan = Lan::new(interface);
        let mut with = |intruder: fn(&[Vec<u8>]) -> Vec<u8>| {
            let frames = lan.frames_from(7, SIP_PORT, &invite(4001));
            lan.deliver_all(vec![frames[0].clone(), frames[2].clone(), intruder(&frames), frames[1].clone()])
                .split_off(2)
        };
        assert_eq!(with(|frames| frames[0].clone()), [DuplicateFragment, SipToCore]);
        assert_eq!(with(|frames| moved(&frames[1], 8, true)), [FragmentOverlap, FragmentHeld]);
        assert_eq!(with(|frames| moved(&frames[1], 8000, true)), [BadFragment, FragmentHeld], "past the end");
        assert_eq!(with(|frames| moved(&frames[1], 8000, false)), [BadFragment, FragmentHeld], "a second end");
        assert_eq!(with(|frames| moved(&frames[1], 65_000, true)), [BadFragment, SipToCore], "too long for IP");
        assert_eq!(with(|frames| moved(&frames[2], 8000, true)), [BadFragment, SipToCore], "a ragged length");
    }
}

#[test]
fn stray_fragments_expire_and_do_not_lock_others_out() {
    let mut lan = Lan::new(ipv4());
    let mut late = lan.frames_from(7, SIP_PORT, &invite(2700));
    lan.deliver(&mut late[0]);
    lan.wait(Duration::from_secs(3));
    assert_eq!((lan.deliver(&mut late[1]), lan.tally(Tally::ReassemblyAbandoned)), (FragmentHeld, 1));

    let mut real = lan.frames_from(7, SIP_PORT, &invite(2700));
    for (frame, outcome) in real.iter_mut().zip([FragmentHeld, SipToCore]) {
        for _ in 0..if outcome == FragmentHeld { 1000 } else { 100 } {
            let mut stray = lan.frames_from(9, SIP_PORT, &invite(1500));
            lan.deliver(&mut stray[0]);
        }
        assert_eq!(lan.deliver(frame), outcome);
    }
}

#[test]
fn a_reassembled_datagram_for_another_port_goes_to_the_kernel_whole() {
    for interface in [ipv4(), ipv6()] {
        let mut lan = Lan::new(interface);
        let frames = lan.frames_from(7, 53, &invite(2700));
        assert_eq!(lan.deliver_all(frames), [FragmentHeld, Outcome::ToKernel]);
        assert!(lan.egress.link.kernel.ends_with(&invite(2700)));
    }
}
