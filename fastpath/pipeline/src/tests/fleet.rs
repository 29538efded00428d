//! Packets to and from the other vehicles of a fleet, in frames.

use std::net::SocketAddr;

use contract::{Command, Event, LegConfig, LegId, Slot, SourceKind, Stream};
use wire::ip::Addresses;

use super::allocation::heap_use;
use super::lan::*;
use super::scene::*;
use crate::{Crossing, FleetInbound, FleetOutbound, Outcome, Tally};

const LINK_PORT: u16 = 5062;
const SLOT: Slot = Slot(2);
const VEHICLE: LegId = LegId(3);

fn open(lan: &mut Lan) -> (FleetInbound, FleetOutbound) {
    lan.engine.fleet_end.take().unwrap().open((lan.interface.address, LINK_PORT).into())
}

/// Host 7 and a vehicle are in a call, and the vehicle's gate is closed.
fn call_with_vehicle(lan: &mut Lan) {
    lan.meet(7);
    lan.join(7, ALIGNED);
    let at = SocketAddr::new(SLOT.address(lan.interface.address), 7000);
    let config = LegConfig { rtp: at, rtcp: at, floor: Some(at), signalling: at.ip(), format: ALIGNED, listens: true };
    lan.apply(Command::OpenLeg { leg: VEHICLE, config });
    lan.apply(Command::Attach { leg: VEHICLE, call: CALL, catch_up: false });
}

fn from_vehicle(stream: Stream) -> Crossing {
    Crossing::new(SLOT, 7000, ports().port(VEHICLE, stream))
}

#[test]
fn voice_and_floor_cross_by_the_link_alone_and_allocate_nothing() {
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        let (mut inbound, mut outbound) = open(&mut lan);
        call_with_vehicle(&mut lan);
        let mut frames = lan.frames_from(7, ports().port(LegId(7), Stream::Rtp), &speech(1));
        lan.core.send(Command::SendFloor { leg: VEHICLE, packet: FLOOR_REQUEST.into() }).unwrap();
        assert!(inbound.receive(from_vehicle(Stream::Floor), FLOOR_REQUEST));
        let work = || {
            lan.apply_commands();
            assert_eq!(lan.deliver(&mut frames[0]), Outcome::VoiceForwarded);
        };
        assert_eq!(heap_use(work), (0, 0));

        assert!(matches!(lan.core.recv(), Some(Event::Floor { leg: VEHICLE, .. })));
        let (mut payload, to) = (Vec::new(), |stream| Crossing::new(SLOT, ports().port(VEHICLE, stream), 7000));
        assert_eq!((outbound.next(&mut payload), &payload[..]), (Some(to(Stream::Floor)), FLOOR_REQUEST));
        assert_eq!((outbound.next(&mut payload), &payload[2..]), (Some(to(Stream::Rtp)), &speech(1)[2..]));
        assert_eq!((outbound.next(&mut payload), lan.sent().len()), (None, 0));
    }
}

#[test]
fn voice_from_the_link_keeps_its_place_among_the_commands() {
    let mut lan = Lan::new(ipv4());
    let (mut inbound, _outbound) = open(&mut lan);
    call_with_vehicle(&mut lan);
    lan.apply(Command::SetGate { leg: LegId(7), open: false });
    let voice = speech(1);
    lan.core.send(Command::SetGate { leg: VEHICLE, open: true }).unwrap();
    assert!(inbound.receive(from_vehicle(Stream::Rtp), &voice));
    lan.apply_commands();
    assert!(inbound.receive(from_vehicle(Stream::Rtp), &voice));
    lan.apply(Command::SetGate { leg: VEHICLE, open: false });
    assert_eq!(lan.sent().len(), 2);
}

#[test]
fn a_link_that_takes_nothing_loses_its_own_packets_and_holds_up_nobody() {
    let mut lan = Lan::new(ipv4());
    let _link = open(&mut lan);
    call_with_vehicle(&mut lan);
    for sequence in 0..5000 {
        assert_eq!(lan.send_to_leg(7, Stream::Rtp, &speech(sequence)), [Outcome::VoiceForwarded]);
    }
    assert_eq!([Tally::Sent, Tally::SendFailed].map(|tally| lan.tally(tally)), [4096, 904]);
}

#[test]
fn a_vehicles_address_is_refused_from_the_network_only_in_a_fleet() {
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        let forged = Addresses::new(SLOT.address(interface.address), interface.address).unwrap();
        let frames = lan.frames_between(forged, 7, SIP_PORT, &invite(200));
        assert_eq!(lan.deliver_all(frames.clone()), [Outcome::SipToCore]);
        let _link = open(&mut lan);
        assert_eq!(lan.deliver_all(frames), [Outcome::WrongSource]);
    }
}

#[test]
fn floods_leave_room_for_the_link_and_for_a_vehicle_that_is_stood_in_for() {
    let mut lan = Lan::new(ipv4());
    let _link = open(&mut lan);
    lan.apply(Command::Know { source: lan.host(7), standing: SourceKind::Server });
    for (host, port) in [(7, 9), (8, LINK_PORT)] {
        let frames = lan.frames_from(host, port, b"junk");
        assert_eq!(lan.deliver_all(vec![frames[0].clone(); 5000]).pop(), Some(Outcome::KernelTooFast));
    }
    let stood_in_for = Addresses::new(lan.host(7).ip(), lan.host(2).ip()).unwrap();
    for frames in [lan.frames_from(7, LINK_PORT, b"voice"), lan.frames_between(stood_in_for, 7, 20_000, b"voice")] {
        assert_eq!(lan.deliver_all(vec![frames[0].clone(); 2000]), [Outcome::ToKernel; 2000]);
    }
}
