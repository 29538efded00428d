use contract::{Command, Stream};
use wire::checksum::Sum;
use wire::ip::{self, Addresses};
use wire::neighbour::Kind;

use super::lan::*;
use super::scene::{ALIGNED, SIP_PORT, speech};
use crate::Outcome;
use crate::frames::Interface;

fn sip_frame(lan: &mut Lan) -> Vec<u8> {
    lan.frames_from(7, SIP_PORT, &invite(101)).remove(0)
}

#[test]
fn the_checksum_matches_the_example_of_rfc_1071() {
    assert_eq!(Sum::of(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]).fold(), 0xddf2);
}

#[test]
fn ethernet_padding_is_ignored_and_damage_is_caught() {
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        let mut frame = sip_frame(&mut lan);
        assert_eq!(lan.deliver(&mut [&frame[..], &[0x55; 9]].concat()), Outcome::SipToCore);
        assert_eq!(lan.sip_received(), Some(invite(101)));
        let last = frame.len() - 1;
        assert_eq!(lan.deliver(&mut frame[..last]), Outcome::BadFrame);
        frame[last] ^= 1;
        assert_eq!(lan.deliver(&mut frame), Outcome::BadChecksum);
    }
}

#[test]
fn a_missing_udp_checksum_is_allowed_only_over_ipv4() {
    for (interface, at, outcome) in [(ipv4(), 40, Outcome::SipToCore), (ipv6(), 60, Outcome::BadChecksum)] {
        let mut lan = Lan::new(interface);
        let mut frame = sip_frame(&mut lan);
        frame[at..at + 2].fill(0);
        assert_eq!(lan.deliver(&mut frame), outcome);
    }
}

#[test]
fn an_unfinished_checksum_is_accepted_only_from_a_kernel() {
    for (fed_by_kernel, outcome) in [(true, Outcome::SipToCore), (false, Outcome::BadChecksum)] {
        let mut lan = Lan::new(Interface { fed_by_kernel, ..ipv4() });
        let mut frame = sip_frame(&mut lan);
        let addresses = Addresses::new(lan.host(7).ip(), lan.interface.address).unwrap();
        frame[40..42].copy_from_slice(&addresses.pseudo_header(ip::UDP, 109).fold().to_be_bytes());
        assert_eq!(lan.deliver(&mut frame), outcome);
    }
}

#[test]
fn other_stations_and_other_vlans_are_not_ours() {
    let (mut plain, mut tagged) = (Lan::new(ipv4()), Lan::new(Interface { vlan: Some(42), ..ipv4() }));
    let (mut plain_frame, mut tagged_frame) = (sip_frame(&mut plain), sip_frame(&mut tagged));
    assert_eq!(
        (plain.deliver(&mut tagged_frame), tagged.deliver(&mut plain_frame)),
        (Outcome::NotForUs, Outcome::NotForUs)
    );
    tagged_frame[14..16].copy_from_slice(&[0xa0, 0]);
    assert_eq!(plain.deliver(&mut tagged_frame), Outcome::SipToCore, "a tag with only a priority");
    plain_frame[5] ^= 2;
    assert_eq!(plain.deliver(&mut plain_frame), Outcome::NotForUs);
}

#[test]
fn the_gateways_own_address_counts_from_its_host_and_never_from_the_port() {
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        let forged = lan.frames_from(1, SIP_PORT, &invite(101));
        assert_eq!((lan.deliver_all(forged), lan.sip_received()), (vec![Outcome::WrongSource], None));
        lan.apply(Command::Receive { from: lan.host(1), to_port: SIP_PORT, payload: invite(101) });
        assert_eq!(lan.sip_received(), Some(invite(101)));
    }
}

#[test]
fn ipv4_options_and_ipv6_extension_headers_are_skipped() {
    let mut lan = Lan::new(ipv4());
    let mut frame = sip_frame(&mut lan);
    frame.splice(34..34, [1, 1, 1, 0]);
    (frame[14], frame[17], frame[24], frame[25]) = (0x46, frame[17] + 4, 0, 0);
    let checksum = Sum::of(&frame[14..38]).finish();
    frame[24..26].copy_from_slice(&checksum);
    assert_eq!(lan.deliver(&mut frame), Outcome::SipToCore);

    let mut lan = Lan::new(ipv6());
    let mut frame = sip_frame(&mut lan);
    let (hop_by_hop, routing) = ([43, 0, 1, 4, 0, 0, 0, 0], [44, 0, 253, 0, 0, 0, 0, 0]);
    let (atomic_fragment, options) = ([60, 0, 0, 0, 1, 2, 3, 4], [17, 0, 1, 4, 0, 0, 0, 0]);
    frame.splice(54..54, [hop_by_hop, routing, atomic_fragment, options].concat());
    (frame[19], frame[20]) = (frame[19] + 32, 0);
    assert_eq!(lan.deliver(&mut frame), Outcome::SipToCore);
    frame[65] = 1;
    assert_eq!(lan.deliver(&mut frame), Outcome::ToKernel, "a segment is left");
}

#[test]
fn the_kernel_gets_a_media_port_while_its_leg_is_closed_and_sees_no_vlan() {
    let mut lan = Lan::new(Interface { vlan: Some(42), ..ipv4() });
    assert_eq!(lan.send_to_leg(7, Stream::Rtp, &speech(1)), [Outcome::ToKernel]);
    let untagged = lan.egress.link.kernel.clone();
    assert_eq!((untagged.len(), &untagged[12..15]), (116, &[0x08, 0x00, 0x45][..]));
    lan.egress.send_from_kernel(&untagged);
    assert_eq!(lan.sent(), [[&untagged[..12], &[0x81, 0, 0, 42], &untagged[12..]].concat()]);
    lan.join(7, ALIGNED);
    assert_eq!(lan.send_to_leg(7, Stream::Rtp, &speech(1)), [Outcome::NoListener]);
}

#[test]
fn the_port_finishes_checksums_only_of_whole_datagrams() {
    let mut lan = Lan::new(Interface { finishes_checksums: true, ..ipv6() });
    lan.meet(7);
    for length in [1452, 1453] {
        lan.apply(Command::SendSip { to: lan.host(7), message: invite(length) });
    }
    assert_eq!((lan.sent().len(), &lan.egress.link.offloads[..]), (3, &[(14, 40)][..]));
}

#[test]
fn a_flood_for_the_kernel_is_cut_off_without_costing_sip_or_address_resolution() {
    for interface in [ipv4(), ipv6()] {
        let mut lan = Lan::new(interface);
        let (mut junk, mut sip) = (lan.frames_from(9, 53, b"junk").remove(0), sip_frame(&mut lan));
        assert_eq!((0..5000).filter(|_| lan.deliver(&mut junk) == Outcome::KernelTooFast).count(), 5000 - 256);
        assert_eq!(lan.deliver(&mut lan.resolution(Kind::Query, 7, mac(7))), Outcome::ToKernel);
        assert_eq!(lan.deliver(&mut sip), Outcome::SipToCore);
    }
}

#[test]
fn a_kernels_frame_that_is_too_long_for_the_port_is_counted() {
    let mut lan = Lan::new(ipv4());
    let frame = lan.frames_from(7, 53, &[0; 1000]).remove(0);
    for (mtu, sent, refused) in [(1028, 1, 0), (1027, 0, 1)] {
        lan.egress.set_mtu(mtu);
        lan.egress.send_from_kernel(&frame);
        assert_eq!((lan.sent().len(), lan.tally(crate::Tally::SendFailed)), (sent, refused));
    }
}
