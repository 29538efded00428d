//! Several stages on their real queues. The test decides which core a packet lands on, and when each core runs.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use contract::{Command, Event, LegConfig, LegId, SourceKind, Stream};

use super::keys::*;
use super::scene::*;
use crate::stage::{Arrival, Network};
use crate::thread::Engine;
use crate::{CoreEnd, Counters, Full, Outcome, Tally};

/// Records without allocating.
struct Wire {
    bytes: Vec<u8>,
    sent: Vec<(SocketAddr, std::ops::Range<usize>)>,
}

impl Network for Wire {
    fn send(&mut self, _: u16, to: SocketAddr, payload: &[u8]) {
        self.sent.push((to, self.bytes.len()..self.bytes.len() + payload.len()));
        self.bytes.extend_from_slice(payload);
    }
}

struct Cores {
    engines: Vec<Engine>,
    control: CoreEnd,
    wire: Wire,
    now: Instant,
}

impl Cores {
    /// Leg `n` is at home on core `n % cores`.
    fn call(cores: u16, legs: u16) -> Self {
        let (engines, control, _) = Engine::several(SIP_PORT, ports(), cores).unwrap();
        let wire = Wire { bytes: Vec::with_capacity(1 << 20), sent: Vec::with_capacity(1 << 14) };
        let mut all = Self { engines, control, wire, now: Instant::now() };
        (0..legs).for_each(|leg| all.join(leg));
        all.settle();
        all
    }

    fn order(&mut self, command: Command) {
        self.control.send(command).unwrap();
    }

    fn join(&mut self, leg: u16) {
        self.order(Command::OpenLeg { leg: LegId(leg), config: config(leg, ALIGNED) });
        self.order(Command::Attach { leg: LegId(leg), call: CALL, catch_up: true });
    }

    fn gate(&mut self, leg: u16, open: bool) {
        self.order(Command::SetGate { leg: LegId(leg), open });
    }

    fn poll(&mut self, core: usize) -> bool {
        let engine = &mut self.engines[core];
        let worked = engine.apply_commands(self.now, &mut self.wire);
        engine.stage.tick(self.now, &mut self.wire);
        engine.wake_core_for_news();
        worked
    }

    fn settle(&mut self) {
        while (0..self.engines.len()).filter(|&core| self.poll(core)).count() > 0 {}
    }

    /// A poll of one core in which it receives a datagram.
    fn lands(&mut self, core: usize, from: SocketAddr, to_port: u16, payload: &[u8]) -> Outcome {
        self.poll(core);
        let engine = &mut self.engines[core];
        let outcome = engine.stage.receive(Arrival { now: self.now, from, to_port, payload }, &mut self.wire);
        engine.meter.finish(outcome);
        engine.wake_core_for_news();
        outcome
    }

    fn says(&mut self, core: usize, leg: u16, stream: Stream, payload: &[u8]) -> Outcome {
        self.lands(core, handset(leg, stream), ports().port(LegId(leg), stream), payload)
    }

    fn sent_to(&self, to: SocketAddr) -> Vec<Vec<u8>> {
        let sent = self.wire.sent.iter().filter(|sent| sent.0 == to);
        sent.map(|(_, span)| self.wire.bytes[span.clone()].to_vec()).collect()
    }

    fn heard(&self, leg: u16) -> Vec<Vec<u8>> {
        self.sent_to(handset(leg, Stream::Rtp))
    }

    fn total(&self) -> Counters {
        Counters::total(&self.engines.iter().map(|engine| engine.meter.clone()).collect::<Vec<_>>())
    }
}

#[test]
fn everyone_hears_each_packet_once_wherever_it_lands() {
    for cores in 2..=crate::MAX_CORES {
        let mut all = Cores::call(cores, 10);
        all.gate(1, true);
        for sequence in 0..cores {
            all.says(sequence.into(), 1, Stream::Rtp, &speech(sequence));
            all.says(sequence.into(), 1, Stream::Rtcp, SENDER_REPORT);
            all.settle();
        }
        for leg in 0..10 {
            let count = if leg == 1 { 0 } else { cores };
            assert_eq!(all.heard(leg), (0..count).map(speech).collect::<Vec<_>>());
            assert_eq!(all.sent_to(handset(leg, Stream::Rtcp)), vec![SENDER_REPORT; count.into()]);
        }
        let total = all.total();
        assert_eq!((total.received(), total.outcome(Outcome::VoiceForwarded)), (2 * u64::from(cores), cores.into()));
        assert!(total.iter().any(|gauge| gauge == ("open_legs", 10)));
    }
}

#[test]
fn the_recorder_gets_each_packet_once_wherever_it_lands() {
    let mut all = Cores::call(3, 6);
    all.order(Command::Record { call: CALL, on: true });
    all.gate(1, true);
    for sequence in 0..3 {
        [1, 2].into_iter().for_each(|leg| _ = all.says(sequence.into(), leg, Stream::Rtp, &speech(sequence)));
        all.settle();
    }
    let mut copies = Vec::new();
    all.engines[0].stage.recorder.tap().drain(|label, packet, _| copies.push((label.leg, packet.to_vec())));
    assert_eq!(copies, [0, 1, 2].map(|sequence| (LegId(1), speech(sequence))));
}

#[test]
fn an_address_learned_through_any_core_is_used_for_voice_and_floor() {
    let mut all = Cores::call(3, 2);
    let nat = |port| SocketAddr::new(handset(1, Stream::Rtp).ip(), port);
    all.lands(2, nat(61_000), ports().port(LegId(1), Stream::Rtp), &[]);
    all.lands(0, nat(61_002), ports().port(LegId(1), Stream::Floor), FLOOR_REQUEST);
    all.settle();
    // The stream is taken, whichever core a rival reaches.
    let mut rivals = speech(9);
    rivals[8..12].copy_from_slice(b"else");
    all.lands(0, nat(61_004), ports().port(LegId(1), Stream::Rtp), &rivals);
    all.gate(0, true);
    all.order(Command::SendFloor { leg: LegId(1), packet: b"taken".into() });
    all.says(0, 0, Stream::Rtp, &speech(1));
    all.settle();
    assert_eq!((all.sent_to(nat(61_000)), all.sent_to(nat(61_002))), (vec![speech(1)], vec![b"taken".into()]));
    assert_eq!((all.wire.sent.len(), all.total().outcome(Outcome::WrongSource)), (2, 1));
}

#[test]
fn a_floor_message_does_not_pass_a_bunch_of_voice_on_the_way_to_their_home() {
    let mut all = Cores::call(2, 3);
    all.gate(0, true);
    (0..200).for_each(|sequence| assert_eq!(all.says(1, 0, Stream::Rtp, &speech(sequence)), Outcome::HandedOver));
    all.says(1, 0, Stream::Floor, FLOOR_REQUEST);
    all.poll(0);
    all.gate(0, false);
    all.settle();
    assert_eq!([all.heard(1).len(), all.heard(2).len()], [200; 2]);
}

#[test]
fn a_core_that_slept_through_a_talk_burst_sends_it_between_taken_and_idle() {
    let mut all = Cores::call(2, 2);
    all.gate(0, true);
    all.order(Command::SendFloor { leg: LegId(1), packet: b"taken".into() });
    (0..2).for_each(|sequence| assert_eq!(all.says(0, 0, Stream::Rtp, &speech(sequence)), Outcome::VoiceForwarded));
    all.gate(0, false);
    all.order(Command::SendFloor { leg: LegId(1), packet: b"idle".into() });
    all.order(Command::CloseLeg { leg: LegId(0) });
    all.poll(1);
    assert_eq!(all.wire.bytes, [&b"taken"[..], &speech(0), &speech(1), b"idle"].concat());
}

#[test]
fn the_first_packet_after_a_grant_passes_a_home_that_has_yet_to_open_the_gate() {
    let mut all = Cores::call(2, 2);
    all.gate(1, true);
    assert_eq!(all.says(0, 1, Stream::Rtp, &speech(0)), Outcome::HandedOver);
    all.settle();
    assert_eq!(all.heard(0), [speech(0)]);
}

#[test]
fn voice_from_a_core_that_is_behind_does_not_reach_the_next_call_of_that_number() {
    let mut all = Cores::call(2, 2);
    all.gate(0, true);
    all.settle();
    (0..2).for_each(|leg| all.order(Command::CloseLeg { leg: LegId(leg) }));
    (0..2).for_each(|leg| all.join(leg));
    all.gate(0, true);
    let (from, to_port) = (handset(0, Stream::Rtp), ports().port(LegId(0), Stream::Rtp));
    let stale = Arrival { now: all.now, from, to_port, payload: &speech(0) };
    assert_eq!(all.engines[0].stage.receive(stale, &mut all.wire), Outcome::VoiceForwarded);
    all.says(0, 0, Stream::Rtp, &speech(1));
    all.settle();
    assert_eq!(all.heard(1), [speech(1)]);
}

#[test]
fn late_listeners_catch_up_on_every_core_with_only_the_current_burst() {
    let mut all = Cores::call(3, 2);
    all.order(Command::Buffer { call: CALL, on: true });
    all.gate(1, true);
    all.says(1, 1, Stream::Rtp, &speech(999));
    all.gate(1, false);
    all.gate(0, true);
    for sequence in 0..60 {
        if sequence == 20 {
            (2..5).for_each(|leg| all.join(leg));
            all.order(Command::Buffer { call: CALL, on: false });
        }
        all.says(usize::from(sequence % 3), 0, Stream::Rtp, &speech(sequence));
        for _ in 0..4 {
            all.settle();
            all.now += FRAME_TIME / 4;
        }
    }
    (1..5).for_each(|leg| assert_eq!(all.heard(leg), (0..60).map(speech).collect::<Vec<_>>(), "leg {leg}"));
    assert!(all.engines.iter().all(|engine| engine.stage.occupancy().buffers == 0));
}

#[test]
fn nothing_is_relayed_to_a_core_whose_listeners_are_on_hold() {
    let mut all = Cores::call(2, 2);
    all.gate(0, true);
    all.order(Command::OpenLeg { leg: LegId(1), config: LegConfig { listens: false, ..config(1, ALIGNED) } });
    assert_eq!(all.says(0, 0, Stream::Rtp, &speech(0)), Outcome::NoListener);
    assert_eq!(all.total().tally(Tally::Relayed), 0);
}

#[test]
fn a_press_on_any_core_comes_before_sip_and_a_cancel_stays_behind_its_invite() {
    let (mut all, from) = (Cores::call(2, 2), SocketAddr::from(([192, 0, 2, 100], 5060)));
    all.order(Command::Know { source: from, standing: SourceKind::Handset });
    let messages = ["INVITE sip:a@b SIP/2.0", "CANCEL sip:a@b SIP/2.0"].map(|start| sip(start, "i: 1"));
    all.lands(1, from, SIP_PORT, &messages[0]);
    all.lands(0, from, SIP_PORT, &messages[1]);
    (0..2).for_each(|leg| _ = all.says(0, leg, Stream::Floor, FLOOR_REQUEST));
    all.settle();
    let events: Vec<_> = std::iter::from_fn(|| all.control.recv()).collect();
    assert!(matches!(events[..2], [Event::Floor { .. }, Event::Floor { .. }]), "{events:?}");
    assert_eq!(events[2..], messages.map(|message| Event::Sip { from, message }));
}

#[test]
fn no_core_reports_on_a_leg_after_it_is_closed() {
    let mut all = Cores::call(2, 2);
    assert_eq!(all.says(1, 1, Stream::Floor, FLOOR_REQUEST), Outcome::FloorToCore);
    all.order(Command::CloseLeg { leg: LegId(1) });
    assert_eq!(all.control.recv(), None);
}

#[test]
fn strangers_who_fill_the_way_to_a_core_cost_no_press_voice_or_invite() {
    let (mut all, known) = (Cores::call(2, 1), SocketAddr::from(([192, 0, 2, 100], 5060)));
    let stranger = SocketAddr::from(([198, 51, 100, 1], 9));
    all.order(Command::Know { source: known, standing: SourceKind::Handset });
    for port in [SIP_PORT, ports().port(LegId(0), Stream::Rtp), ports().port(LegId(0), Stream::Floor)] {
        let last = (0..5000).map(|_| all.lands(1, stranger, port, FLOOR_REQUEST)).last();
        assert_eq!(last, Some(Outcome::HandoverQueueFull));
    }
    all.says(1, 0, Stream::Floor, FLOOR_REQUEST);
    all.says(1, 0, Stream::Rtp, &speech(0));
    all.lands(1, known, SIP_PORT, &sip("INVITE sip:a@b SIP/2.0", "i: 1"));
    all.poll(0);
    let ends = [Outcome::FloorToCore, Outcome::GateClosed, Outcome::SipToCore];
    assert_eq!(ends.map(|outcome| all.total().outcome(outcome)), [1; 3]);
}

#[test]
fn a_stalled_core_holds_up_commands_but_not_the_others_voice_and_then_recovers() {
    let mut all = Cores::call(2, 3);
    all.gate(0, true);
    let buffer = || Command::Buffer { call: CALL, on: false };
    while all.control.send(buffer()).is_ok() {
        all.poll(0);
    }
    let close = Command::CloseLeg { leg: LegId(2) };
    assert_eq!(all.control.send(close.clone()), Err(Full(close.clone())));
    (0..9000).for_each(|sequence| _ = all.says(0, 0, Stream::Rtp, &speech(sequence)));
    assert_eq!((all.heard(2).len(), all.total().tally(Tally::RelayFailed)), (9000, 9000 - 8192));

    all.settle();
    all.order(close);
    all.settle();
    assert!(all.engines.iter().all(|engine| engine.stage.occupancy().legs == 2));
}

#[test]
fn a_core_is_woken_for_what_it_is_handed_and_does_not_sleep_on_it() {
    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    let mut all = Cores::call(2, 2);
    let is_rung = |all: &Cores| {
        let timeout = Timespec::try_from(Duration::ZERO).unwrap();
        poll(&mut [PollFd::new(&all.engines[1].core, PollFlags::IN)], Some(&timeout)) == Ok(1)
    };
    assert!(all.engines[1].may_sleep() && !is_rung(&all));
    all.says(0, 1, Stream::Floor, FLOOR_REQUEST);
    assert!(is_rung(&all) && !all.engines[1].may_sleep());
}

#[test]
fn handing_over_and_relaying_neither_allocate_nor_free() {
    let (mut all, voice, invite) = (Cores::call(2, 4), speech(0), super::lan::invite(60_000));
    all.order(Command::Buffer { call: CALL, on: true });
    all.gate(1, true);
    let counts = allocation_counter::measure(|| {
        all.lands(1, handset(0, Stream::Rtp), SIP_PORT, &invite);
        all.says(0, 1, Stream::Floor, FLOOR_REQUEST);
        all.says(0, 1, Stream::Rtcp, SENDER_REPORT);
        (0..100).for_each(|_| _ = all.says(0, 1, Stream::Rtp, &voice));
        all.settle();
    });
    assert_eq!((counts.count_total, counts.count_current, all.wire.sent.len()), (0, 0, 303));
}

#[test]
fn a_press_cannot_be_replayed_on_a_leg_that_another_core_serves() {
    let mut cores = Cores::call(2, 2);
    [0, 1].into_iter().for_each(|leg| cores.order(control_keys(leg, 1, None)));
    let press = sealed_control(1, 0, FLOOR_REQUEST);
    assert_eq!(cores.says(1, 0, Stream::Floor, &press), Outcome::HandedOver);
    cores.settle();
    assert_eq!(cores.says(1, 1, Stream::Floor, &press), Outcome::BadFloor);
    assert_eq!((cores.total().outcome(Outcome::FloorToCore), cores.total().tally(Tally::FloorReplayed)), (1, 1));
}

#[test]
fn every_core_seals_a_packet_alike_and_none_allocates_for_keys() {
    let mut cores = Cores::call(3, 0);
    cores.order(Command::Buffer { call: CALL, on: true });
    let join = |cores: &mut Cores, leg, key| {
        cores.order(control_keys(leg, 1, None));
        cores.order(Command::OpenLeg { leg: LegId(leg), config: config(leg, contract::Format::Protected) });
        voice_keys(leg, ALIGNED, &[key]).into_iter().for_each(|command| cores.order(command));
        cores.order(Command::Attach { leg: LegId(leg), call: CALL, catch_up: true });
    };
    [1, 1, 2, 2, 2].into_iter().zip(0..).for_each(|(key, leg)| join(&mut cores, leg, key));
    cores.gate(0, true);
    let (press, voice) = (sealed_control(1, 0, FLOOR_REQUEST), sealed_voice(1, 0, &speech(1)));
    let talking = super::allocation::heap_use(|| {
        cores.settle();
        cores.says(1, 0, Stream::Floor, &press);
        cores.says(2, 0, Stream::Rtp, &voice);
        cores.settle();
    });
    join(&mut cores, 5, 2);
    let catching_up = super::allocation::heap_use(|| cores.settle());
    (0..6).for_each(|leg| cores.order(Command::CloseLeg { leg: LegId(leg) }));
    assert_eq!([talking, catching_up, super::allocation::heap_use(|| cores.settle())], [(0, 0); 3]);

    assert_eq!((cores.heard(1), cores.total().outcome(Outcome::FloorToCore)), (vec![voice], 1));
    assert_eq!(opened_voice(2, &cores.heard(2)[0]), speech(1));
    assert!((3..6).all(|leg| cores.heard(leg) == cores.heard(2)));
}
