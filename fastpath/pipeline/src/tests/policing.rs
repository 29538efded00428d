//! What one source, or any number of strangers, can and cannot take from the others.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use contract::{Command, Event, LegId, MAX_SOURCES, SourceKind, Stream};
use wire::neighbour::Kind;

use super::lan::*;
use super::scene::*;
use crate::Outcome::{self, FragmentHeld, PrioritySipToCore, SipToCore, StrangerQueueFull, StrangerTooFast};
use crate::Tally;
use crate::frames::Interface;

const EMERGENCY: &str = "<emergency-ind type=\"Normal\"><mcpttBoolean>true</mcpttBoolean></emergency-ind>";

fn host(number: u32) -> SocketAddr {
    (Ipv4Addr::from_bits(0x0a00_0000 + number), 5060).into()
}

fn request(method: &str, body: &str) -> Vec<u8> {
    [sip(&format!("{method} sip:a@b SIP/2.0"), "Resource-Priority: mcpttp.15"), body.into()].concat()
}

/// An emergency, a response, a request in a dialog, and an ordinary call.
fn every_class() -> [Vec<u8>; 4] {
    let bye = sip("BYE sip:a@b SIP/2.0", "To: <sip:a@b>;tag=1");
    [request("INVITE", EMERGENCY), sip("SIP/2.0 200 OK", "i: 1"), bye, request("INVITE", "")]
}

impl Scene {
    fn knowing(sources: &[(SocketAddr, SourceKind)]) -> Self {
        let mut scene = Self::call(&[ALIGNED]);
        sources.iter().for_each(|&(source, kind)| scene.apply(Command::Know { source, standing: kind }));
        scene
    }

    fn sip_from(&mut self, from: SocketAddr, message: &[u8]) -> Outcome {
        self.path.receive(self.now, from, SIP_PORT, message)
    }

    /// Sends until a message is dropped, and returns how many were not.
    fn fill(&mut self, from: SocketAddr, message: &[u8]) -> usize {
        (0..).take_while(|_| matches!(self.sip_from(from, message), SipToCore | PrioritySipToCore)).count()
    }

    /// The senders of the next messages that the core is given.
    fn served(&mut self, count: usize) -> Vec<SocketAddr> {
        let sender = |event| if let Event::Sip { from, .. } = event { Some(from) } else { None };
        std::iter::from_fn(|| self.path.poll_event()).filter_map(sender).take(count).collect()
    }
}

#[test]
fn strangers_earn_nothing_by_what_they_claim_and_cost_known_sources_nothing() {
    let mut scene = Scene::knowing(&[(host(0), SourceKind::Handset)]);
    let claims = [&every_class()[..], &[request("REGISTER", EMERGENCY)]].concat();
    let outcomes: Vec<_> = (1..50_000).map(|n| scene.sip_from(host(n), &claims[n as usize % 5])).collect();
    assert!(outcomes.iter().all(|outcome| [SipToCore, StrangerTooFast, StrangerQueueFull].contains(outcome)));
    every_class().iter().for_each(|message| _ = scene.sip_from(host(0), message));
    assert_eq!(scene.served(4), [host(0); 4]);
}

#[test]
fn a_known_hosts_other_ports_and_a_forgotten_source_are_strangers() {
    let (mut scene, [emergency, ..]) = (Scene::knowing(&[(host(0), SourceKind::Handset); 2]), every_class());
    assert_eq!(scene.sip_from(SocketAddr::new(host(0).ip(), 5061), &emergency), SipToCore);
    for outcome in [PrioritySipToCore, SipToCore] {
        scene.apply(Command::Forget { source: host(0) });
        assert_eq!(scene.sip_from(host(0), &emergency), outcome);
    }
}

#[test]
fn one_stranger_cannot_keep_others_from_registering_whatever_its_ports() {
    let (mut scene, register) = (Scene::call(&[]), request("REGISTER", ""));
    (1..20_000).for_each(|port| _ = scene.sip_from(SocketAddr::new(host(0).ip(), port), &register));
    assert_eq!(scene.sip_from(host(0), &register), StrangerQueueFull);
    // One host in 256 has the flood's share, and which they are is secret.
    (1..=50).for_each(|number| _ = scene.sip_from(host(number), &register));
    assert!(scene.served(100).iter().filter(|&&from| from != host(0)).count() >= 40);
}

#[test]
fn the_answer_to_a_challenge_passes_a_flood_of_forged_registrations() {
    let mut scene = Scene::call(&[]);
    let answer = sip("REGISTER sip:b SIP/2.0", "Authorization: Digest cnonce=\"own\", nonce=\"secret\"");
    let message = sip("SIP/2.0 401 Unauthorized", "WWW-Authenticate: Digest nonce=\"secret\"");
    scene.apply(Command::SendSip { to: host(0), message });
    (1..20_000).for_each(|number| _ = scene.sip_from(host(number), &answer));
    assert_eq!(scene.sip_from(host(0), &request("REGISTER", "")), StrangerQueueFull);
    assert_eq!((scene.sip_from(host(0), &answer), scene.served(1)), (SipToCore, vec![host(0)]));
}

#[test]
fn a_known_source_that_floods_every_class_shuts_out_nobody() {
    let neighbour = SocketAddr::new(host(0).ip(), 5062);
    let mut scene = Scene::knowing(&[(host(0), SourceKind::Server), (neighbour, SourceKind::Handset)]);
    every_class().iter().for_each(|message| _ = scene.fill(host(0), message));
    every_class().iter().for_each(|message| _ = scene.sip_from(neighbour, message));
    scene.sip_from(host(1), &request("REGISTER", ""));
    let served = scene.served(90);
    assert_eq!([neighbour, host(1)].map(|from| served.iter().filter(|&&it| it == from).count()), [4, 1]);
}

#[test]
fn a_server_gets_more_room_and_more_turns_than_a_handset() {
    let sources = [(host(0), SourceKind::Server), (host(1), SourceKind::Handset)];
    let call = request("INVITE", "");
    assert_eq!(sources.map(|(from, _)| Scene::knowing(&sources).fill(from, &call)), [3641, 2049]);
    let mut scene = Scene::knowing(&sources);
    (0..200).for_each(|number| _ = scene.sip_from(host(number % 2), &call));
    assert_eq!(scene.served(90).iter().filter(|&&from| from == host(0)).count(), 80);
}

#[test]
fn a_source_that_the_core_keeps_up_with_has_no_limit() {
    let (mut scene, call) = (Scene::knowing(&[(host(0), SourceKind::Handset)]), request("INVITE", ""));
    for _ in 0..20_000 {
        assert_eq!((scene.sip_from(host(0), &call), scene.served(1).len()), (SipToCore, 1));
        assert!(!scene.path.backlog().unwrap().crowded);
    }
}

#[test]
fn an_emergency_overtakes_its_own_sources_flood_and_a_floor_message_overtakes_both() {
    let mut scene = Scene::knowing(&[(host(0), SourceKind::Handset)]);
    let queued = scene.fill(host(0), &request("INVITE", ""));
    scene.served(10);
    scene.sip_from(host(0), &request("INVITE", EMERGENCY));
    scene.send(0, Stream::Floor, FLOOR_REQUEST);
    assert!(matches!((scene.path.poll_event(), scene.path.backlog()), (Some(Event::Floor { .. }), None)));
    assert_eq!(scene.path.poll_event(), Some(Event::Sip { from: host(0), message: request("INVITE", EMERGENCY) }));
    scene.served(queued - 10);
    assert!(scene.path.backlog().unwrap().crowded, "the last of the flood");
}

#[test]
fn urgency_is_read_from_the_mcptt_information() {
    let cases = [
        ("INVITE", "<m:imminentperil-ind> 1 </m:imminentperil-ind>", PrioritySipToCore),
        ("REFER", "%3Cemergency-ind%3E%3CmcpttBoolean%3Etrue%3C", PrioritySipToCore),
        ("MESSAGE", "<alert-ind>false</alert-ind>", PrioritySipToCore),
        ("INVITE", "<emergency-ind>false</emergency-ind><broadcast-ind>true</broadcast-ind>", SipToCore),
        ("INVITE", "<alert-ind>0</alert-ind><broadcast-ind>true</broadcast-ind>", SipToCore),
    ];
    let mut scene = Scene::knowing(&[(host(0), SourceKind::Handset)]);
    for (method, body, outcome) in cases {
        assert_eq!(scene.sip_from(host(0), &request(method, body)), outcome, "{body}");
    }
}

#[test]
fn the_table_of_sources_is_bounded_and_its_turnover_allocates_nothing() {
    let (mut scene, most) = (Scene::call(&[]), u32::from(MAX_SOURCES));
    let know = |number| Command::Know { source: host(number), standing: SourceKind::Handset };
    let heap = allocation_counter::measure(|| {
        (0..=most).for_each(|number| scene.apply(know(number)));
        for number in 0..2 * most {
            scene.apply(Command::Forget { source: host(number) });
            scene.apply(know(number + most));
        }
    });
    assert_eq!((heap.count_total, scene.path.counters().tally(Tally::SourceShortage)), (0, 1));
}

#[test]
fn neither_strangers_nor_another_known_host_can_evict_a_known_hosts_fragments() {
    let mut lan = Lan::new(ipv4());
    [7, 8]
        .into_iter()
        .for_each(|host| lan.apply(Command::Know { source: lan.host(host), standing: SourceKind::Handset }));
    let mut real = lan.frames_from(7, SIP_PORT, &invite(2700));
    lan.deliver(&mut real[0]);
    for host in (8..250).chain([8; 500]).cycle().take(2000) {
        let mut stray = lan.frames_from(host, SIP_PORT, &invite(1500));
        assert_eq!(lan.deliver(&mut stray[0]), FragmentHeld);
    }
    assert_eq!((lan.deliver(&mut real[1]), lan.sip_received()), (SipToCore, Some(invite(2700))));
}

#[test]
fn the_screen_drops_only_what_could_change_nothing() {
    for interface in every_interface() {
        let mut lan = Lan::new(interface);
        lan.join(7, ALIGNED);
        lan.apply(Command::SetGate { leg: LegId(7), open: false });
        let (port, check) = (ports().port(LegId(7), Stream::Rtp), b"\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes");
        let cases: [(_, _, &[u8], _); 8] = [
            (7, port, &speech(1), Outcome::GateClosed),
            (7, port, &speech(2), Outcome::GateClosed),
            (7, port, &rtp(97, 3, b"other"), Outcome::WrongPayloadType),
            (7, port, RECEIVER_REPORT, Outcome::RtcpAbsorbed),
            (9, port, &speech(1), Outcome::WrongSource),
            (9, port, check, Outcome::StunToCore),
            (9, SIP_PORT, check, Outcome::StunAnswered),
            (9, SIP_PORT, &speech(1), Outcome::NotSip),
        ];
        for _ in 0..2 {
            for (host, to_port, payload, outcome) in cases {
                let frames = lan.frames_from(host, to_port, payload);
                assert_eq!(lan.deliver_all(frames), [outcome]);
            }
            let events = std::iter::from_fn(|| lan.core.recv());
            assert_eq!(events.filter(|event| matches!(event, Event::Voice { .. })).count(), 1);
            lan.wait(Duration::from_millis(100));
        }
    }
}

/// The same IPv6 packet as TCP.
fn as_tcp(mut frame: Vec<u8>) -> Vec<u8> {
    frame[wire::ethernet::UNTAGGED_HEADER + 6] = wire::ip::TCP;
    frame
}

#[test]
fn junk_udp_costs_no_tcp_and_strangers_tcp_costs_no_known_hosts() {
    let mut lan = Lan::new(ipv6());
    lan.apply(Command::Know { source: lan.host(7), standing: SourceKind::Handset });
    let [junk, own] = [9, 7].map(|host| lan.frames_from(host, 22, b"junk").remove(0));
    let mut passed =
        |frame: Vec<u8>| lan.deliver_all(vec![frame; 5000]).into_iter().filter(|&end| end == Outcome::ToKernel).count();
    assert_eq!([junk.clone(), as_tcp(junk), as_tcp(own)].map(&mut passed), [256, 4096, 4096]);
}

#[test]
fn answers_to_forged_addresses_leave_room_to_find_a_known_handset() {
    let mut lan = Lan::new(Interface { prefix_len: 0, ..ipv4() });
    lan.apply(Command::Know { source: lan.host(7), standing: SourceKind::Handset });
    for to in (1..3000).map(host).chain([lan.host(7)]) {
        lan.apply(Command::SendSip { to, message: invite(100) });
    }
    assert_eq!(lan.sent().len(), 1024 + 1, "queries");
    lan.wait(Duration::from_millis(1));
    drop(lan.sent());
    lan.deliver(&mut lan.resolution(Kind::Answer, 7, mac(7)));
    assert!(lan.sent()[0].ends_with(&invite(100)));
}
