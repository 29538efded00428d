//! The fast path's side of everything, under an allocator that counts.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use contract::{Command, Format, LegConfig, LegId, SourceKind, Stream};
use wire::neighbour::Kind;

use super::keys::*;
use super::lan::*;
use super::scene::*;
use crate::socket::SocketDriver;
use crate::thread::{Engine, Poll};
use crate::{Config, Driver, Outcome};

/// Allocations, and allocations less frees.
pub(super) fn heap_use(work: impl FnOnce()) -> (u64, i64) {
    let counts = allocation_counter::measure(work);
    (counts.count_total, counts.count_current)
}

#[test]
fn the_counter_sees_allocations_and_frees() {
    let old = std::hint::black_box(vec![1]);
    assert_eq!(heap_use(|| drop(std::hint::black_box(vec![1]))), (1, 0));
    assert_eq!(heap_use(|| drop(old)), (0, -1));
}

#[test]
fn a_whole_call_in_frames_neither_allocates_nor_frees() {
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        let port = |stream| ports().port(LegId(7), stream);
        let mut frames = vec![lan.resolution(Kind::Answer, 8, mac(8)), lan.resolution(Kind::Query, 9, mac(9))];
        frames.extend(lan.frames_from(7, SIP_PORT, &invite(2700)));
        frames.extend(lan.frames_from(7, SIP_PORT, &sip("CANCEL sip:a@b SIP/2.0", "i: 1")));
        frames.extend(lan.frames_from(7, 53, &invite(2700)));
        frames.extend(lan.frames_from(7, port(Stream::Floor), FLOOR_REQUEST));
        frames.extend(lan.frames_from(7, port(Stream::Rtcp), SENDER_REPORT));
        frames.extend((0..900).flat_map(|sequence| lan.frames_from(7, port(Stream::Rtp), &speech(sequence))));

        lan.core.send(Command::Know { source: lan.host(7), standing: SourceKind::Handset }).unwrap();
        lan.core.send(Command::Buffer { call: CALL, on: true }).unwrap();
        lan.core.send(Command::Record { call: CALL, on: true }).unwrap();
        lan.queue_join(7, ALIGNED);
        lan.queue_join(8, EFFICIENT);
        lan.core.send(Command::SendSip { to: lan.host(8), message: invite(60_000) }).unwrap();
        lan.core.send(Command::SendFloor { leg: LegId(7), packet: FLOOR_REQUEST.into() }).unwrap();
        let mirror = lan.engine.stage.copier.mirror().clone();
        let channel = mirror.open().unwrap();
        (0..=u16::MAX).for_each(|port| mirror.choose(channel, port, true));
        let mut outcomes = Vec::with_capacity(frames.len());
        let talking = heap_use(|| {
            lan.apply_commands();
            outcomes.extend(frames.iter_mut().map(|frame| lan.deliver(frame)));
            lan.engine.wake_core_for_news();
        });
        lan.queue_join(9, EFFICIENT);
        let catching_up = heap_use(|| {
            lan.apply_commands();
            lan.wait(Duration::from_secs(5));
        });
        (7..10).for_each(|leg| lan.core.send(Command::CloseLeg { leg: LegId(leg) }).unwrap());
        assert_eq!([talking, catching_up, heap_use(|| lan.apply_commands())], [(0, 0); 3]);

        use Outcome::*;
        outcomes.dedup();
        let sip_and_kernel = [ToKernel, FragmentHeld, SipToCore, PrioritySipToCore, FragmentHeld, ToKernel];
        assert_eq!(outcomes, [&sip_and_kernel[..], &[FloorToCore, RtcpForwarded, VoiceForwarded]].concat());
        assert!(lan.sent().len() > 900 + 750 + 40, "live voice, the catch-up and the long message went out");
    }
}

#[test]
fn protected_voice_of_any_length_crosses_in_frames_with_no_allocation() {
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        for (host, key) in [(7, 1), (8, 1), (9, 2)] {
            lan.meet(host);
            lan.queue_join(host, Format::Protected);
            voice_keys(host.into(), ALIGNED, &[key]).into_iter().for_each(|it| lan.core.send(it).unwrap());
        }
        lan.core.send(Command::Record { call: CALL, on: true }).unwrap();
        assert_eq!(heap_use(|| lan.apply_commands()), (0, 0));
        for length in 1..120 {
            lan.sent();
            let packet = rtp(96, length, &vec![length as u8; length.into()]);
            let sealed = sealed_voice(1, 7, &packet);
            let mut frame = lan.frames_from(7, ports().port(LegId(7), Stream::Rtp), &sealed).remove(0);
            assert_eq!(heap_use(|| _ = lan.deliver(&mut frame)), (0, 0));
            let heard: Vec<_> = lan.sent().iter().map(|frame| frame[frame.len() - sealed.len()..].to_vec()).collect();
            assert_eq!((heard.len(), &heard[0], opened_voice(2, &heard[1])), (2, &sealed, packet));
        }
    }
}

#[test]
fn the_socket_driver_neither_allocates_nor_frees() {
    let [.., high, low] = std::process::id().to_be_bytes();
    let address = Ipv4Addr::new(127, high | 0x80, low, 100).into();
    let (mut engine, mut core, _) = Engine::new(SIP_PORT, ports()).unwrap();
    let config = Config { address, sip_port: SIP_PORT, ports: ports(), driver: Driver::Socket };
    let mut driver = SocketDriver::open(&config, Default::default(), &engine).unwrap();
    let handset = UdpSocket::bind((address, 0)).unwrap();
    let at = handset.local_addr().unwrap();
    for (leg, format) in [(LegId(0), ALIGNED), (LegId(1), EFFICIENT)] {
        let config = LegConfig { rtp: at, rtcp: at, floor: Some(at), signalling: address, format, listens: true };
        core.send(Command::OpenLeg { leg, config }).unwrap();
        core.send(Command::Attach { leg, call: CALL, catch_up: false }).unwrap();
    }
    core.send(Command::SetGate { leg: LegId(0), open: true }).unwrap();
    (0..30).for_each(|_| core.send(Command::SendSip { to: at, message: invite(60_000) }).unwrap());
    assert_eq!(heap_use(|| driver.poll(&mut engine)), (0, 0));

    handset.send_to(&invite(2700), (address, SIP_PORT)).unwrap();
    handset.send_to(FLOOR_REQUEST, (address, ports().port(LegId(0), Stream::Floor))).unwrap();
    handset.send_to(&speech(1), (address, ports().port(LegId(0), Stream::Rtp))).unwrap();
    while engine.meter.read().received() < 3 {
        assert_eq!(heap_use(|| driver.poll(&mut engine)), (0, 0));
    }
    let ends = [Outcome::SipToCore, Outcome::FloorToCore, Outcome::VoiceForwarded];
    assert_eq!(ends.map(|outcome| engine.meter.read().outcome(outcome)), [1; 3]);
}
