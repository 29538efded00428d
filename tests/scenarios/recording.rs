//! What the recorder is given is what listeners heard, under the right talker and groups.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt::announcement::Announcement;
use mcptt::config::{FloorMode, Recording};
use mcptt::status::{CallKind, Urgency};
use recordings::{About, Packet, Sorter, Step};
use talkgate_tests::sim::*;

use crate::ambient_listening::{listen, permitting};

fn of_groups(names: &[&str]) -> Recording {
    let mut recording = Recording::default();
    recording.groups = Some(names.iter().map(|name| id(name)).collect());
    recording
}

fn record_all(site: &mut Site) {
    site.0.recording = Some(Recording::default());
}

/// Each burst since this was last asked, with the sequence numbers of its packets.
fn bursts(net: &mut Net) -> Vec<(About, Vec<u16>)> {
    let (mut packets, mut all) = (Vec::new(), BTreeMap::<_, (_, Vec<_>)>::new());
    net.fast_path.tap().drain(|label, bytes, _| packets.push(Packet { label, bytes: bytes.to_vec(), key: None }));
    let notes = std::iter::from_fn(|| net.core.poll_recording()).collect();
    for step in Sorter::default().sort(net.now, notes, packets) {
        match step {
            Step::Describe { burst, about, .. } => all.entry(burst).or_default().0 = Some(*about),
            Step::Voice { burst, packet } => {
                all.entry(burst).or_default().1.push(u16::from_be_bytes([packet.bytes[2], packet.bytes[3]]))
            }
            _ => {}
        }
    }
    all.into_values().map(|(about, sequences)| (about.unwrap(), sequences)).collect()
}

/// The same with only each talker's name.
fn talk(net: &mut Net) -> Vec<(String, Vec<u16>)> {
    let name = |about: About| about.user.unwrap_or_default().replace("sip:", "").replace("@fire.example", "");
    bursts(net).into_iter().map(|(about, sequences)| (name(about), sequences)).collect()
}

fn said(name: &str, sequences: impl IntoIterator<Item = u16>) -> (String, Vec<u16>) {
    (name.to_owned(), sequences.into_iter().collect())
}

#[test]
fn only_what_the_floor_lets_through_is_kept_and_each_press_is_a_burst() {
    let (mut net, [chief, engine, ladder]) = Site::with(record_all).in_call(["chief", "engine", "ladder"]);
    net.talk(engine, 2);
    net.release(engine);
    for _ in 0..2 {
        net.press(engine);
        net.talk(engine, 3);
        net.talk(chief, 1);
        net.release(chief);
        net.release(engine);
    }
    net.press(engine);
    net.talk(engine, 2);
    net.press(chief);
    net.talk(engine, 1);
    net.release(engine);
    net.talk(engine, 1);
    net.talk(chief, 4);
    assert_eq!([net.heard(ladder, engine), net.heard(ladder, chief)], [Vec::from_iter(2..11), Vec::from_iter(2..6)]);
    assert_eq!(
        talk(&mut net),
        [said("engine", 2..5), said("engine", 5..8), said("engine", 8..11), said("chief", 2..6)]
    );
    net.assert_nothing_left();
}

#[test]
fn a_group_that_is_not_listed_leaves_nothing_and_a_reload_takes_up_a_running_turn() {
    let site = Site::with(|site| site.0.recording = Some(of_groups(&["roof"])));
    let (mut net, [chief, _]) = site.in_call(["chief", "engine"]);
    net.press(chief);
    for (recording, kept) in [
        (Some(of_groups(&["roof"])), vec![]),
        (Some(of_groups(&["fireground"])), vec![said("chief", 3..6)]),
        (None, vec![]),
    ] {
        net.config.recording = recording;
        net.core.reload(net.now, net.config.clone()).unwrap();
        net.settle();
        net.talk(chief, 3);
        assert_eq!((net.core.calls(net.now)[0].recorded, talk(&mut net)), (!kept.is_empty(), kept));
    }
}

#[test]
fn words_that_are_buffered_at_the_start_of_a_call_are_kept_once() {
    let (mut net, [chief, engine]) = Site::with(record_all).affiliated(["chief", "engine"]);
    net[engine].on_invite = OnInvite::Stall;
    net[chief].offer.add("mc_implicit_request");
    net.call(chief).assert_ok();
    net.talk(chief, 20);
    net.answer(engine);
    net.talk(chief, 40);
    assert_eq!(talk(&mut net), [said("chief", net.heard(engine, chief))]);
    assert_eq!(net.heard(engine, chief).len(), 60);
}

#[test]
fn a_burst_has_its_position_and_the_emergency_that_is_declared_during_it() {
    let (mut net, [_, engine]) = Site::with(record_all).in_call(["chief", "engine"]);
    net.press(engine);
    net.talk(engine, 2);
    net.reinvite(engine, |draft| draft.emergency(true).located()).assert_ok();
    net.talk(engine, 2);
    let [(about, sequences)] = &bursts(&mut net)[..] else { panic!("it is not one burst") };
    let position = about.position.map(|it| [it.latitude, it.longitude].map(f64::round));
    assert_eq!((about.urgency, position, sequences.len()), (Urgency::Emergency, Some([45.0, 90.0]), 4));
}

#[test]
fn a_patch_is_recorded_whole_and_under_each_of_its_groups() {
    let mut site = Site::with(|site| site.0.recording = Some(of_groups(&["roof"])));
    site.add_group("roof", &["ladder"]);
    site.add_patch("all", &["fireground", "roof"]);
    let mut net = site.start();
    let [chief, ladder] = [("chief", "fireground"), ("ladder", "roof")].map(|(name, group)| net.member_of(name, group));
    net.call_own_group(chief).assert_ok();
    net.assert_conversation(chief, ladder);
    let found: Vec<_> =
        bursts(&mut net).into_iter().map(|(about, sequences)| (about.user, about.groups, sequences)).collect();
    let expected = [(chief, ladder, ["fireground", "roof", "all"]), (ladder, chief, ["roof", "fireground", "all"])];
    assert_eq!(
        found,
        expected.map(|(talker, other, groups)| (
            Some(net[talker].id()),
            groups.map(id).to_vec(),
            net.heard(other, talker)
        ))
    );
}

#[test]
fn both_gateways_of_a_patch_name_the_others_talkers_even_if_the_voice_comes_first() {
    let (mut at, [chief, engine], [captain, _]) =
        Incident::merged(|city, county| [city, county].into_iter().for_each(record_all));
    at.set_fate(|crossing| vec![if crossing.floor_message().is_some() { 70 } else { 0 }]);
    for talker in [chief, engine] {
        at.city.press(talker);
        at.talk(&[talker], &[], 10);
        at.city.release(talker);
        at.advance_secs(1);
    }
    at.county.press(captain);
    at.advance_secs(1);
    at.talk(&[], &[captain], 10);
    let expected = [said("chief", 0..10), said("engine", 0..10), said("captain@county.example", 0..10)];
    assert_eq!(at.county[captain].heard(&at.city[engine]), expected[1].1);
    assert_eq!([talk(&mut at.city), talk(&mut at.county)], [expected.clone(), expected]);
}

#[test]
fn two_who_talk_at_once_are_told_apart_at_every_vehicle() {
    let mut fleet = Fleet::together(2, |site| {
        record_all(site);
        site.group().floor_mode = FloorMode::MultiTalker { max_talkers: 2 };
    });
    let ([chief, medic], [engine, ladder]) = (fleet.crew(0, ["chief", "medic"]), fleet.crew(1, ["engine", "ladder"]));
    fleet.call((0, chief)).assert_ok();
    for pair in [[(1, engine), (1, ladder)], [(0, chief), (0, medic)]] {
        pair.iter().for_each(|&(at, phone)| fleet[at].press(phone));
        fleet.advance_secs(1);
        fleet.talk(&pair, 5);
        pair.iter().for_each(|&(at, phone)| fleet[at].release(phone));
        fleet.advance_secs(1);
    }
    for at in 0..2 {
        assert_eq!(
            talk(&mut fleet[at]),
            ["engine", "ladder", "chief", "medic"].map(|name| said(name, 0..5)),
            "at {at}"
        );
    }
}

#[test]
fn an_announcement_and_a_call_on_pre_established_sessions_are_kept() {
    let (mut net, [chief, engine]) = Site::with(record_all).pre_established(["chief", "engine"]);
    [chief, engine].into_iter().for_each(|phone| drop(net.affiliate(phone, &[GROUP])));
    net.refer(chief, Draft::session("prearranged"), &["fireground"]).assert_ok();
    net.assert_conversation(chief, engine);
    let frames = vec![[&[0x14][..], &[7; 32]].concat(); 25];
    net.core.announce(net.now, Announcement::new("a test".into(), vec![GROUP.into()], frames)).unwrap();
    net.advance(Duration::from_secs(5));
    let kept = talk(&mut net);
    assert_eq!(kept[..2], [said("chief", net.heard(engine, chief)), said("engine", net.heard(chief, engine))]);
    assert!(matches!(&kept[2..], [(name, packets)] if name.contains("announce") && packets.len() == 25), "{kept:?}");
}

#[test]
fn private_and_ad_hoc_calls_and_ambient_listening_are_kept_only_if_each_is_named() {
    let kinds = [CallKind::Private, CallKind::Adhoc, CallKind::AmbientListening];
    for named in [None, Some(0), Some(1), Some(2)] {
        let (mut site, mut recording) = (permitting(), Recording::default());
        [recording.private_calls, recording.adhoc_calls, recording.ambient_listening] =
            [0, 1, 2].map(|it| named == Some(it));
        site.0.recording = Some(recording);
        for right in [mcptt::config::Right::AdhocGroupCall, mcptt::config::Right::AdhocGroupCallParticipation] {
            ["chief", "engine"].into_iter().for_each(|name| site.set_right(name, right, true));
        }
        let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
        for kind in kinds {
            match kind {
                CallKind::Private => net.call_user(chief, "engine"),
                CallKind::Adhoc => net.call_adhoc(chief, Asked::List(&["engine"])),
                _ => listen(&mut net, chief),
            };
            net.press(engine);
            assert_eq!(net.carried(engine, chief), 3, "{kind:?}");
            net.hang_up(chief);
            net.advance_secs(40);
        }
        let kept: Vec<_> =
            bursts(&mut net).into_iter().map(|(about, packets)| (about.kind, about.user, packets.len())).collect();
        assert_eq!(kept, Vec::from_iter(named.map(|at| (kinds[at], Some(id("engine")), 3))));
    }
}

#[test]
fn without_floor_control_each_side_has_a_burst_of_its_own() {
    let mut recording = Recording::default();
    recording.private_calls = true;
    let (mut net, [chief, engine]) =
        Site::with(|site| site.0.recording = Some(recording)).signed_on(["chief", "engine"]);
    net[chief].offer.floor = None;
    net.call_user(chief, "engine").assert_ok();
    (0..3).for_each(|_| [chief, engine].into_iter().for_each(|phone| net.talk(phone, 1)));
    assert_eq!(talk(&mut net), [said("chief", net.heard(engine, chief)), said("engine", 0..3)]);
}

#[test]
fn a_far_talker_whose_voice_has_another_ssrc_than_was_named_is_marked_as_inferred() {
    let (mut at, _, [captain, tanker]) = Incident::merged(|city, _| record_all(city));
    for (talker, changes) in [(captain, 0), (tanker, 1)] {
        at.county.press(talker);
        at.advance_secs(1);
        let granted = at.county[talker].floor_messages.iter().rev().find_map(|message| message.audio_ssrc);
        at.county[talker].offer.ssrc = granted.unwrap() ^ changes;
        at.talk(&[], &[talker], 3);
        at.county.release(talker);
        at.advance_secs(1);
    }
    let kept: Vec<_> =
        bursts(&mut at.city).into_iter().map(|(about, _)| (about.user.unwrap(), about.inferred)).collect();
    assert_eq!(kept, [(at.county[captain].id(), false), (at.county[tanker].id(), true)]);
}
