//! One scenario that every driver must pass, with handsets on kernel sockets.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::time::Duration;

use pipeline::control::{CallId, Command, Event, Format, LegConfig, LegId, PortPlan, Slot, Stream};
use pipeline::{CoreEnd, Crossing, FastPath};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use wire::amr::Packing;

pub(crate) const SIP_PORT: u16 = 15_060;
pub(crate) const PATIENCE: Duration = Duration::from_secs(20);
const FLOOR_RELEASE: &[u8] = b"\x84\xcc\x00\x02\x00\x00\x00\x07MCPT";

pub(crate) fn ports() -> PortPlan {
    PortPlan::new(16_000, 16_099).unwrap()
}

pub(crate) fn await_readable(core: &impl AsFd) {
    let patience = Timespec::try_from(PATIENCE).unwrap();
    // DPDK's tap port signals its process when a frame arrives.
    let woken = rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(core, PollFlags::IN)], Some(&patience)));
    assert_eq!(woken, Ok(1), "the core was not woken");
}

/// Waits on the descriptor, so a lost wake-up fails the test.
pub(crate) fn next_event(core: &mut CoreEnd) -> Event {
    loop {
        match core.recv() {
            Some(event) => return event,
            None => await_readable(core),
        }
    }
}

pub(crate) fn socket(address: IpAddr) -> UdpSocket {
    let socket = UdpSocket::bind((address, 0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

pub(crate) fn receive(socket: &UdpSocket) -> (Vec<u8>, SocketAddr) {
    let mut bytes = vec![0; 1 << 16];
    let (length, from) = loop {
        match socket.recv_from(&mut bytes) {
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            received => break received.expect("a datagram"),
        }
    };
    (bytes[..length].to_vec(), from)
}

pub(crate) fn request(length: usize) -> Vec<u8> {
    let mut message = b"INVITE sip:mcptt@example.org SIP/2.0\r\nCall-ID: 1\r\n\r\n".to_vec();
    message.extend((message.len()..length).map(|index| (index % 251) as u8));
    message
}

pub(crate) fn leg_at(address: SocketAddr, payload_type: u8) -> LegConfig {
    let format = Format::AmrWb { payload_type, packing: Packing::OctetAligned };
    LegConfig { rtp: address, rtcp: address, floor: Some(address), signalling: address.ip(), format, listens: true }
}

/// SIP both ways in one, two and many fragments, then a floor message each way and a talk burst.
pub(crate) fn play(core: &mut CoreEnd, gateway: IpAddr, handsets: &[UdpSocket; 3]) {
    let addresses = handsets.each_ref().map(|handset| handset.local_addr().unwrap());
    let sip = SocketAddr::new(gateway, SIP_PORT);
    for length in [2700, 101, 60_001] {
        core.send(Command::SendSip { to: addresses[0], message: request(length) }).unwrap();
        assert_eq!(receive(&handsets[0]), (request(length), sip));
        handsets[0].send_to(&request(length), sip).unwrap();
        assert_eq!(next_event(core), Event::Sip { from: addresses[0], message: request(length) });
    }

    let port = |leg, stream| SocketAddr::new(gateway, ports().port(LegId(leg), stream));
    for (leg, address) in (0..).map(LegId).zip(addresses) {
        core.send(Command::OpenLeg { leg, config: leg_at(address, 96 + leg.0 as u8) }).unwrap();
        core.send(Command::Attach { leg, call: CallId(0), catch_up: false }).unwrap();
    }
    core.send(Command::SendFloor { leg: LegId(0), packet: FLOOR_RELEASE.into() }).unwrap();
    assert_eq!(receive(&handsets[0]), (FLOOR_RELEASE.into(), port(0, Stream::Floor)));
    handsets[0].send_to(FLOOR_RELEASE, port(0, Stream::Floor)).unwrap();
    assert!(matches!(next_event(core), Event::Floor { leg: LegId(0), .. }));

    // Nothing waits for the gate to open, just as when the grant travels over TCP.
    core.send(Command::SetGate { leg: LegId(0), open: true }).unwrap();
    for sequence in 0..20 {
        let voice =
            |payload_type| [&[0x80, payload_type, 0, sequence][..], &[7; 8], &[0xf0, 0x44], &[sequence; 60]].concat();
        handsets[0].send_to(&voice(96), port(0, Stream::Rtp)).unwrap();
        assert_eq!(receive(&handsets[1]), (voice(97), port(1, Stream::Rtp)));
        assert_eq!(receive(&handsets[2]), (voice(98), port(2, Stream::Rtp)));
    }
    assert_eq!(next_event(core), Event::Voice { leg: LegId(0) });

    // The talker's next datagram is this one, so none of its voice came back. Closing must not lose it.
    core.send(Command::SendFloor { leg: LegId(0), packet: FLOOR_RELEASE.into() }).unwrap();
    (0..3).for_each(|leg| core.send(Command::CloseLeg { leg: LegId(leg) }).unwrap());
    assert_eq!(receive(&handsets[0]).0, FLOOR_RELEASE);
    assert_eq!(core.recv(), None);
}

/// A handset and another vehicle hear each other. Both sides sleep between packets, so a lost wake-up fails.
pub(crate) fn play_across_fleet(fast_path: &FastPath, core: &mut CoreEnd, gateway: IpAddr, handset: &UdpSocket) {
    let (mut inbound, mut outbound) = fast_path.take_fleet_end().unwrap().open((gateway, 15_062).into());
    let (slot, legs) = (Slot(3), [LegId(4), LegId(5)]);
    for (leg, address) in legs.into_iter().zip([handset.local_addr().unwrap(), (slot.address(gateway), 7000).into()]) {
        core.send(Command::OpenLeg { leg, config: leg_at(address, 96) }).unwrap();
        core.send(Command::Attach { leg, call: CallId(1), catch_up: false }).unwrap();
        core.send(Command::SetGate { leg, open: true }).unwrap();
    }
    let [near, far] = legs.map(|leg| ports().port(leg, Stream::Rtp));
    let mut payload = Vec::new();
    for sequence in 0..20 {
        let voice = [&[0x80, 96, 0, sequence][..], &[7; 8], &[0xf0, 0x44], &[sequence; 60]].concat();
        assert!(inbound.receive(Crossing::new(slot, 7000, far), &voice));
        assert_eq!(receive(handset), (voice.clone(), (gateway, near).into()));
        assert_eq!(outbound.next(&mut payload), None);
        handset.send_to(&voice, (gateway, near)).unwrap();
        let crossing = loop {
            await_readable(&outbound);
            if let Some(crossing) = outbound.next(&mut payload) {
                break crossing;
            }
        };
        assert_eq!((crossing, &payload), (Crossing::new(slot, far, 7000), &voice));
    }
    legs.into_iter().for_each(|leg| core.send(Command::CloseLeg { leg }).unwrap());
}
