//! What a pre-established session needs of a leg: it outlives calls, and passes acknowledgments and ICE checks on.

use std::iter;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use pipeline::control::*;
use pipeline::{Datagram, InMemory, Outcome, Tally};
use wire::{call_control, floor};

const SIP_PORT: u16 = 5060;
const STREAMS: [Stream; 3] = [Stream::Rtp, Stream::Rtcp, Stream::Floor];
const VOICE: &[u8] = &[0x80, 96, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7, 0xf4];
const CHIEF: LegId = LegId(0);
const ENGINE: LegId = LegId(1);

fn address(host: u8, port: u16) -> SocketAddr {
    ([192, 0, 2, host], port).into()
}

fn config(LegId(leg): LegId) -> LegConfig {
    let [rtp, rtcp, floor] = [4000, 4001, 4002].map(|port| address(leg as u8 + 1, port));
    LegConfig { rtp, rtcp, floor: Some(floor), signalling: rtp.ip(), format: Format::Protected, listens: true }
}

fn stun(kind: u8, length: usize) -> Vec<u8> {
    let [high, low] = (length as u16 - 20).to_be_bytes();
    [0, kind, high, low, 0x21, 0x12, 0xa4, 0x42].into_iter().chain(iter::repeat(0)).take(length).collect()
}

fn press() -> Vec<u8> {
    floor::Message::new(floor::Kind::Request, 7).encode().to_vec()
}

fn call_control(kind: call_control::Kind, reason_code: Option<u16>) -> Vec<u8> {
    call_control::Message { reason_code, ..call_control::Message::new(kind, 7) }.encode().unwrap().to_vec()
}

struct Gateway {
    path: InMemory,
    ports: PortPlan,
    now: Instant,
}

impl Gateway {
    /// `CHIEF` and `ENGINE` are in a call with their gates open.
    fn new() -> Self {
        let ports = PortPlan::new(20_000, 20_400).unwrap();
        let mut gateway = Self { path: InMemory::new(SIP_PORT, ports), ports, now: Instant::now() };
        for leg in [CHIEF, ENGINE] {
            gateway.open(leg, config(leg));
            gateway.attach(leg);
            gateway.apply(Command::SetGate { leg, open: true });
        }
        gateway
    }

    fn apply(&mut self, command: Command) {
        self.path.apply(self.now, command);
    }

    fn open(&mut self, leg: LegId, config: LegConfig) {
        self.apply(Command::OpenLeg { leg, config });
    }

    fn attach(&mut self, leg: LegId) {
        self.apply(Command::Attach { leg, call: CallId(0), catch_up: true });
    }

    fn receive(&mut self, from: SocketAddr, leg: LegId, stream: Stream, payload: &[u8]) -> Outcome {
        self.path.receive(self.now, from, self.ports.port(leg, stream), payload)
    }

    fn events(&mut self) -> Vec<Event> {
        iter::from_fn(|| self.path.poll_event()).collect()
    }

    /// Where the chief's voice goes.
    fn hearers(&mut self) -> Vec<SocketAddr> {
        while self.path.poll_datagram().is_some() {}
        self.receive(config(CHIEF).rtp, CHIEF, Stream::Rtp, VOICE);
        iter::from_fn(|| self.path.poll_datagram()).map(|datagram| datagram.to).collect()
    }
}

#[test]
fn a_detached_leg_is_out_of_the_call_and_keeps_its_learned_address() {
    let (mut gateway, behind_nat) = (Gateway::new(), address(2, 61_000));
    assert_eq!(gateway.receive(behind_nat, ENGINE, Stream::Rtp, VOICE), Outcome::VoiceForwarded);
    gateway.apply(Command::Detach { leg: ENGINE });
    assert_eq!(gateway.hearers(), []);

    gateway.attach(ENGINE);
    assert_eq!(gateway.hearers(), [behind_nat]);
    assert_eq!(gateway.receive(behind_nat, ENGINE, Stream::Rtp, VOICE), Outcome::GateClosed);
}

#[test]
fn detaching_stops_catch_up_and_the_last_leg_frees_the_call() {
    let mut gateway = Gateway::new();
    gateway.apply(Command::Detach { leg: ENGINE });
    gateway.apply(Command::Buffer { call: CallId(0), on: true });
    gateway.hearers();
    gateway.attach(ENGINE);
    assert!(gateway.path.next_deadline().is_some());

    [ENGINE, CHIEF].into_iter().for_each(|leg| gateway.apply(Command::Detach { leg }));
    gateway.apply(Command::Buffer { call: CallId(0), on: false });
    let left = gateway.path.occupancy();
    assert_eq!((gateway.path.next_deadline(), left.legs, left.calls, left.buffers), (None, 2, 0, 0));
}

#[test]
fn acknowledgments_and_floor_messages_of_one_datagram_arrive_in_order() {
    use call_control::Kind::{Acknowledge, Connect};
    let (mut gateway, from) = (Gateway::new(), config(CHIEF).floor.unwrap());
    let datagram =
        [call_control(Acknowledge, Some(1)), press(), call_control(Connect, None), call_control(Acknowledge, None)]
            .concat();
    assert_eq!(gateway.receive(address(99, 4002), CHIEF, Stream::Floor, &datagram), Outcome::WrongSource);
    assert_eq!(gateway.receive(from, CHIEF, Stream::Floor, &datagram), Outcome::FloorToCore);
    let pressed = Event::Floor { leg: CHIEF, message: floor::Message::decode(&press()).unwrap().into() };
    let acknowledged = |reason| Event::CallControl { leg: CHIEF, reason };
    assert_eq!(gateway.events(), [acknowledged(Some(1)), pressed.clone(), acknowledged(None)]);

    assert_eq!(gateway.receive(from, CHIEF, Stream::Floor, &press().repeat(100)), Outcome::FloorTooFast);
    assert_eq!(gateway.events(), vec![pressed; 16]);
}

#[test]
fn a_check_on_any_port_goes_to_the_core_and_teaches_nothing() {
    let (mut gateway, from, leg) = (Gateway::new(), address(2, 61_000), ENGINE);
    for stream in STREAMS {
        let packet = stun(1, MAX_STUN_LEN);
        assert_eq!(gateway.receive(from, leg, stream, &packet), Outcome::StunToCore);
        assert_eq!(gateway.receive(from, leg, stream, &stun(1, MAX_STUN_LEN + 4)), Outcome::MediaTooLong);
        assert_eq!(gateway.receive(from, leg, stream, &stun(3, 20)), Outcome::BadStun);
        assert_eq!(gateway.events(), [Event::Stun { leg, stream, from, packet }]);

        gateway.apply(Command::SendStun { leg, stream, to: from, packet: vec![1] });
        let answer = Datagram { from_port: gateway.ports.port(leg, stream), to: from, payload: vec![1] };
        assert_eq!(gateway.path.poll_datagram(), Some(answer));
    }
    assert_eq!(gateway.hearers(), [config(ENGINE).rtp]);
}

#[test]
fn a_closed_leg_has_no_checks_and_sends_no_answers() {
    let (mut gateway, from, leg, stream) = (Gateway::new(), address(2, 61_000), ENGINE, Stream::Rtp);
    gateway.receive(from, leg, stream, &stun(1, 20));
    gateway.apply(Command::CloseLeg { leg });
    assert_eq!(gateway.receive(from, leg, stream, &stun(1, 20)), Outcome::PortClosed);
    gateway.apply(Command::SendStun { leg, stream, to: from, packet: vec![1] });
    gateway.apply(Command::Nominate { leg, stream, address: from });
    gateway.apply(Command::Detach { leg });
    assert_eq!((gateway.events(), gateway.path.poll_datagram()), (vec![], None));
    assert_eq!(gateway.path.counters().tally(Tally::CommandIgnored), 3);
}

#[test]
fn a_stranger_cannot_spend_the_handsets_allowance_of_checks() {
    let (mut gateway, check) = (Gateway::new(), stun(1, 100));
    let flood = |gateway: &mut Gateway, from| {
        (0..100).filter(|_| gateway.receive(from, ENGINE, Stream::Rtp, &check) == Outcome::StunToCore).count()
    };
    assert_eq!((flood(&mut gateway, address(99, 1)), flood(&mut gateway, address(2, 1))), (32, 32));
    gateway.now += Duration::from_millis(100);
    assert_eq!(flood(&mut gateway, address(99, 1)), 5);
}

#[test]
fn a_flood_of_checks_allocates_nothing_and_holds_up_neither_floor_nor_sip() {
    let (mut gateway, check) = (Gateway::new(), stun(1, 100));
    let legs = (0..100).map(LegId);
    legs.clone().for_each(|leg| gateway.open(leg, config(leg)));
    let allocations = allocation_counter::measure(|| {
        legs.cycle().take(3000).for_each(|leg| _ = gateway.receive(address(200, 1), leg, Stream::Floor, &check));
    });
    assert_eq!(allocations.count_total, 0);
    assert!(gateway.path.counters().outcome(Outcome::StunQueueFull) > 0);

    gateway.path.receive(gateway.now, address(1, SIP_PORT), SIP_PORT, b"\r\n\r\n");
    gateway.receive(config(CHIEF).floor.unwrap(), CHIEF, Stream::Floor, &press());
    assert!(matches!(gateway.events()[..3], [Event::Floor { .. }, Event::Stun { .. }, Event::Sip { .. }]));
}

#[test]
fn a_nominated_address_is_the_only_one_until_the_sdp_names_another() {
    let (mut gateway, relay, declared) = (Gateway::new(), address(77, 50_000), config(ENGINE));
    assert_eq!(gateway.receive(relay, ENGINE, Stream::Rtp, VOICE), Outcome::WrongSource);
    gateway.apply(Command::Nominate { leg: ENGINE, stream: Stream::Rtp, address: relay });
    for config in [declared, LegConfig { rtp: relay, ..declared }] {
        gateway.open(ENGINE, config);
        gateway.now += Duration::from_secs(60);
        for other in [declared.rtp, address(77, 50_002)] {
            assert_eq!(gateway.receive(other, ENGINE, Stream::Rtp, VOICE), Outcome::WrongSource);
        }
        assert_eq!(gateway.receive(relay, ENGINE, Stream::Rtp, VOICE), Outcome::VoiceForwarded);
        assert_eq!(gateway.hearers(), [relay]);
    }
    assert_eq!(gateway.receive(relay, ENGINE, Stream::Floor, &press()), Outcome::WrongSource);

    gateway.open(ENGINE, declared);
    assert_eq!(gateway.hearers(), [declared.rtp]);
}
