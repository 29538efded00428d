//! The keys of groups: who gets them, and what a call hears while they change (TS 24.481 7.7, TS 33.180 5.7).

use std::time::Duration;

use ::keys::Key;
use bodies::GroupKeys;
use mcptt::announcement::Announcement;
use mcptt::config::{Password, Protection};
use mcptt::tokens::Scope;
use sip::Method;
use talkgate_tests::sim::documents::{diff_of, group_path, subscription, token, token_until};
use talkgate_tests::sim::security::open_voice;
use talkgate_tests::sim::*;
use wire::amr::Packing;

use crate::reload::reload;

pub(crate) fn protect(site: &mut Site) {
    site.add_keys(Protection::Optional);
    site.group().protect_media = true;
}

/// A handset with keys that is affiliated to a group, and follows its key.
pub(crate) fn member(net: &mut Net, name: &str, group: &str) -> Phone {
    let phone = net.signed_on_with_keys(name);
    net[phone].talks_in = group.into();
    net.follow_keys(phone, &[group]).assert_ok();
    net.affiliate(phone, &[group]).assert_ok();
    phone
}

pub(crate) fn key_of(net: &mut Net, phone: Phone) -> Key {
    let group = net[phone].talks_in.clone();
    net[phone].keys().key_of(&group).expect("it has no key").clone()
}

pub(crate) fn roll(net: &mut Net) {
    net.core.roll_group_key(net.now, GROUP).unwrap();
    net.settle();
}

/// How many of the packets that a handset has been sent since its capture was cleared open under `key`.
pub(crate) fn opened_by(handset: &Handset, key: &Key) -> usize {
    handset.capture.iter().filter_map(|packet| open_voice([key].into_iter(), packet)).count()
}

fn in_call<const N: usize>(names: [&str; N]) -> (Net, [Phone; N]) {
    let mut net = Site::with(protect).start();
    let phones = names.map(|name| member(&mut net, name, GROUP));
    net.call(phones[0]).assert_ok();
    (net, phones)
}

/// Plays one turn of five packets, which each listener must hear whole. Their captures then hold that turn alone.
#[track_caller]
fn assert_heard(net: &mut Net, talker: Phone, listeners: &[Phone]) {
    listeners.iter().for_each(|&phone| net[phone].capture.clear());
    net.press(talker);
    let first = net[talker].rtp_sequence;
    net.talk(talker, 5);
    net.release(talker);
    for &listener in listeners {
        assert!(net.heard(listener, talker).ends_with(&Vec::from_iter(first..first + 5)), "{}", net[listener].id());
    }
}

fn keys_in_last_notify(net: &Net, phone: Phone) -> Vec<usize> {
    let diff = diff_of(net[phone].last(Method::Notify)).expect("the NOTIFY has no xcap-diff");
    diff.group_keys.iter().map(|it| it.messages.len()).collect()
}

#[test]
fn members_get_one_key_and_their_voice_passes_untouched() {
    let (mut net, [chief, engine]) = in_call(["chief", "engine"]);
    let key = key_of(&mut net, chief);
    assert_eq!(key_of(&mut net, engine), key);
    assert_heard(&mut net, chief, &[engine]);
    let trailer = |packet: &Vec<u8>| srtp::RtpTrailer::read(packet, srtp::Layout::GROUP)?.guk_id;
    let as_spoken = net[engine].capture.iter().filter(|it| trailer(it) == Some(key.guk_id(&id("chief")).0));
    assert_eq!(as_spoken.count(), 5);

    let (call, report) = (net.core.calls(net.now).remove(0), net.core.group_keys(net.now, 0).remove(0).1);
    assert!(call.protected && call.without_key.is_empty());
    assert_eq!((report.key_id, report.holders), (Some(key.id().to_string()), 2));
    let stored = Vec::from_iter(net.disk.values().cloned()).concat() + &net.log.concat();
    let in_hex: String = key.secret().expose().iter().map(|byte| format!("{byte:02x}")).collect();
    assert!(!stored.contains(&in_hex) && !stored.contains(&serde_json::to_string(key.secret().expose()).unwrap()));
    net.assert_nothing_left();
}

#[test]
fn only_a_member_with_a_token_for_groups_gets_the_key() {
    let mut net = Site::with(protect).start();
    let [visitor, chief] = ["visitor", "chief"].map(|name| net.signed_on_with_keys(name));
    net.follow_keys(visitor, &[GROUP]).assert_status(403);
    net.follow_keys(chief, &[&id("unknown")]).assert_status(403);
    let selector = [GroupKeys::selector_of(GROUP)];
    let narrow = token_until(&net.core.site_in_use(), &id("chief"), &[Scope::Configuration], u32::MAX.into());
    net.send(chief, subscription(&narrow, &selector)).assert_status(403);
    net.send(visitor, subscription(&token(&net.core, &id("chief")), &selector)).assert_status(403);
    let many = Vec::from_iter((0..13).map(|number| GroupKeys::selector_of(&id(&format!("g{number}")))));
    net.send(chief, subscription(&token(&net.core, &id("chief")), &many)).assert_status(413);
    assert!(net[visitor].keys().group_keys.is_empty() && net[chief].keys().group_keys.is_empty());
}

#[test]
fn the_subscribe_is_answered_once_its_notify_can_carry_the_key() {
    for expires in [3600, 0] {
        let mut net = Site::with(protect).start();
        let chief = net.signed_on_with_keys("chief");
        net.key_jobs_hang = true;
        let paths = [GroupKeys::selector_of(GROUP), group_path(GROUP)];
        let sent = net.send(chief, subscription(&token(&net.core, &id("chief")), &paths).header("Expires", expires));
        net.advance_secs(3);
        assert!(net.outcome(chief, &sent).is_pending() && net[chief].received(Method::Notify).is_empty());

        // The key that was being sealed meanwhile is never sent.
        roll(&mut net);
        net.key_jobs_hang = false;
        net.settle();
        net.outcome(chief, &sent).assert_ok();
        assert_eq!((net[chief].received(Method::Notify).len(), keys_in_last_notify(&net, chief)), (1, vec![1]));
        assert_eq!(diff_of(net[chief].last(Method::Notify)).unwrap().documents.len(), 1);
        net.affiliate(chief, &[GROUP]).assert_ok();
        assert_eq!(net.core.group_keys(net.now, 0)[0].1.holders, 1);
    }
}

#[test]
fn whoever_is_shut_out_cannot_open_the_next_turn() {
    let ways: [fn(&mut Net); 4] = [
        |net| reload(net, |site| site.group().members.retain(|member| member.id != id("ladder"))),
        |net| reload(net, |site| site.user("ladder").password = Some(Password("another".into()))),
        |net| _ = net.core.set_disabled(net.now, &id("ladder"), true),
        |net| {
            reload(net, |site| {
                site.group().members.retain(|member| member.id != id("ladder"));
                site.0.users.retain(|user| user.id != id("ladder"));
            })
        },
    ];
    for shut_out in ways {
        let (mut net, [chief, engine, ladder]) = in_call(["chief", "engine", "ladder"]);
        assert_heard(&mut net, chief, &[engine, ladder]);
        let old = key_of(&mut net, ladder);
        assert_eq!(opened_by(&net[engine], &old), 5);

        shut_out(&mut net);
        net.settle();
        assert_heard(&mut net, chief, &[engine]);
        assert_eq!((opened_by(&net[engine], &old), net[ladder].keys().group_keys[GROUP].len()), (0, 1));
        assert!(net.events.iter().any(|it| it.detail.as_ref().is_some_and(|it| it.contains("its key is replaced"))));
    }
}

#[test]
fn a_member_who_returns_gets_a_key_that_no_handset_has_retired() {
    let (mut net, [chief, ladder]) = in_call(["chief", "ladder"]);
    let before = net.config.clone();
    reload(&mut net, |site| site.group().members.retain(|member| member.id != id("ladder")));
    assert_eq!(keys_in_last_notify(&net, ladder), [0]);
    net.restart(Duration::from_secs(1));
    reload(&mut net, |site| site.0 = before);
    let held = net[chief].keys().group_keys[GROUP].clone();
    assert_eq!(held.len(), 3);
    assert!(held.is_sorted_by(|earlier, later| earlier.1 < later.1), "{held:?}");
    assert_eq!(key_of(&mut net, ladder), held[2].0);
}

#[test]
fn a_change_that_leaves_the_audience_alone_keeps_the_key() {
    let (mut net, [chief, _]) = in_call(["chief", "engine"]);
    let jobs = net.key_jobs;
    reload(&mut net, |site| {
        site.group().members.reverse();
        site.user("engine").priority = 99;
        site.user("visitor").password = None;
    });
    net.core.set_disabled(net.now, &id("visitor"), true);
    net.settle();
    assert_eq!(net.key_jobs, jobs);
    net.restart(Duration::from_secs(1));
    net.advance_secs(6);
    assert_eq!(net[chief].keys().group_keys[GROUP].len(), 1);
    assert_eq!(net.core.handsets_without_key().count(), 0);
}

#[test]
fn a_roll_in_mid_sentence_loses_no_word_whoever_gets_the_key_first() {
    for slow in 0..2 {
        let (mut net, phones @ [chief, engine, ladder]) = in_call(["chief", "engine", "ladder"]);
        net.press(chief);
        let first = net[chief].rtp_sequence;
        net.talk(chief, 5);
        // This one misses its NOTIFY, and the first repeats of it.
        net[phones[slow]].in_coverage = false;
        roll(&mut net);
        net[phones[slow]].in_coverage = true;
        assert_ne!(key_of(&mut net, phones[slow]), key_of(&mut net, ladder));
        net.talk(chief, 400);
        for listener in [engine, ladder] {
            assert_eq!(net.heard(listener, chief), Vec::from_iter(first..first + 405));
        }
        assert_eq!(key_of(&mut net, phones[slow]), key_of(&mut net, ladder));
        assert_eq!(net.core.handsets_without_key().count(), 0);
    }
}

#[test]
fn a_talker_who_keeps_to_the_old_key_is_soon_passed_on_under_the_new() {
    let (mut net, [chief, engine]) = in_call(["chief", "engine"]);
    let old = net[chief].keys().group_keys.clone();
    roll(&mut net);
    net[chief].keys().group_keys = old;
    net.advance_secs(6);
    assert_heard(&mut net, chief, &[engine]);
    let old = key_of(&mut net, chief);
    assert_eq!(opened_by(&net[engine], &old), 0);
}

#[test]
fn a_handset_that_was_away_for_a_roll_gets_the_key_when_it_is_heard_again() {
    for restarts in [false, true] {
        let mut net = Site::with(protect).start();
        let [chief, engine] = ["chief", "engine"].map(|name| member(&mut net, name, GROUP));
        net[engine].in_coverage = false;
        roll(&mut net);
        net.advance_secs(40);
        assert_eq!(net.core.group_keys(net.now, 0)[0].1.without_key, [id("engine")]);
        if restarts {
            net.restart(Duration::from_secs(1));
            net.advance_secs(40);
        }
        net[engine].in_coverage = true;
        net.call(chief).assert_ok();
        assert_heard(&mut net, chief, &[engine]);
        assert_eq!(key_of(&mut net, engine), key_of(&mut net, chief));
        net.assert_nothing_left();
    }
}

#[test]
fn one_that_was_away_for_long_is_sent_the_key_freshly_sealed() {
    let mut net = Site::with(protect).start();
    let engine = member(&mut net, "engine", GROUP);
    net[engine].in_coverage = false;
    roll(&mut net);
    net.advance_secs(400);
    net[engine].in_coverage = true;
    net.register(engine).assert_ok();
    net.advance_secs(4);
    let diff = diff_of(net[engine].last(Method::Notify)).unwrap();
    let sealed_at = ::keys::Message::parse(&diff.group_keys[0].messages[0].1).unwrap().time();
    assert!(sealed_at >= talkgate_tests::sim::keys::START + 400);
    assert_eq!(net.core.group_keys(net.now, 0)[0].1.holders, 1);
}

#[test]
fn a_handset_with_group_keys_alone_is_signed_off_when_a_key_server_goes() {
    let mut net = Site::with(protect).start();
    let [chief, _] = ["chief", "engine"].map(|name| net.signed_on(name));
    net.follow_keys(chief, &[GROUP]).assert_ok();
    let mut registered_with = |servers: &[&str]| {
        net.core.set_key_servers(net.now, &Vec::from_iter(servers.iter().map(|it| it.to_string())));
        net.settle();
        ["chief", "engine"].map(|name| net.core.user(net.now, &id(name)).unwrap().registered)
    };
    assert_eq!(registered_with(&[talkgate_tests::sim::keys::KMS, "new.example"]), [true, true]);
    assert_eq!(registered_with(&["new.example"]), [false, true]);
}

#[test]
fn a_protected_call_goes_on_through_a_restart_and_a_roll_just_after_it() {
    let (mut net, [chief, engine]) = in_call(["chief", "engine"]);
    net.restart(Duration::from_secs(1));
    assert_heard(&mut net, chief, &[engine]);
    net[engine].in_coverage = false;
    roll(&mut net);
    net[engine].in_coverage = true;
    assert_heard(&mut net, chief, &[engine]);
}

#[test]
fn handsets_that_are_ahead_of_the_stored_state_come_back_to_the_gateways_key() {
    let (mut net, [chief, _]) = in_call(["chief", "engine"]);
    let before = net.disk.clone();
    roll(&mut net);
    net.disk = before;
    net.restart(Duration::from_secs(5));
    let ladder = member(&mut net, "ladder", GROUP);
    assert_eq!(key_of(&mut net, chief), key_of(&mut net, ladder));
    assert_heard(&mut net, chief, &[ladder]);
}

#[test]
fn a_newcomer_does_not_wait_behind_a_roll_for_a_crowd() {
    let mut net = Site::with(protect).start();
    let [chief, ladder] = ["chief", "ladder"].map(|name| net.signed_on_with_keys(name));
    (0..50).for_each(|_| _ = net.follow_keys(chief, &[GROUP]).assert_ok());
    net.key_jobs_hang = true;
    roll(&mut net);
    net.follow_keys(ladder, &[GROUP]);
    net.key_jobs_hang = false;
    net.sent.clear();
    net.settle();
    let notifies = Vec::from_iter(net.sent.iter().filter(|message| message.starts_with(b"NOTIFY")));
    let is_ladders = |message: &&Vec<u8>| String::from_utf8_lossy(message).contains("unit-ladder");
    assert_eq!((notifies.len(), notifies.iter().position(is_ladders)), (51, Some(32)));
}

#[test]
fn a_handset_in_the_call_without_the_key_is_shown_until_it_has_it() {
    let (mut net, [chief, _]) = in_call(["chief", "engine"]);
    let ladder = net.signed_on_with_keys("ladder");
    net.affiliate(ladder, &[GROUP]).assert_ok();
    assert_eq!(net.core.calls(net.now)[0].without_key, [id("ladder")]);
    assert!(net.core.absences(net.now, &id("ladder"))[0].cause.contains("has not taken the group's present key"));
    assert_eq!(net.core.handsets_without_key().count(), 0);
    net.advance_secs(5);
    assert_eq!(Vec::from_iter(net.core.handsets_without_key()), [(&*id("ladder"), GROUP)]);
    let is_its = |it: &&mcptt::status::Event| it.detail.as_ref().is_some_and(|it| it.contains("has not taken"));
    assert_eq!(net.events.iter().filter(is_its).count(), 1);

    net.follow_keys(ladder, &[GROUP]).assert_ok();
    assert!(net.core.absences(net.now, &id("ladder")).is_empty() && net.core.handsets_without_key().count() == 0);
    assert_heard(&mut net, chief, &[ladder]);
}

#[test]
fn handsets_with_other_payload_types_and_packings_share_a_protected_call() {
    let mut net = Site::with(protect).chat().start();
    let [chief, engine] = ["chief", "engine"].map(|name| member(&mut net, name, GROUP));
    (net[engine].offer.payload_type, net[engine].offer.packing) = (111, Packing::BandwidthEfficient);
    [chief, engine].into_iter().for_each(|phone| _ = net.join_chat(phone).assert_ok());
    assert_heard(&mut net, chief, &[engine]);
    assert_heard(&mut net, engine, &[chief]);
}

#[test]
fn a_plain_call_ends_when_its_group_becomes_protected() {
    let (mut net, [chief, engine]) = Site::with_keys(Protection::Optional).in_call(["chief", "engine"]);
    reload(&mut net, |site| site.user("chief").priority = 201);
    assert_heard(&mut net, chief, &[engine]);
    reload(&mut net, |site| site.group().protect_media = true);
    assert!(!net[chief].is_in_call() && !net[engine].is_in_call());
}

#[test]
fn an_announcement_is_sealed_and_reports_a_handset_without_the_key_as_missed() {
    for has_call in [false, true] {
        let mut net = Site::with(protect).start();
        let [chief, engine] = ["chief", "engine"].map(|name| member(&mut net, name, GROUP));
        let ladder = net.signed_on_with_keys("ladder");
        net.affiliate(ladder, &[GROUP]).assert_ok();
        if has_call {
            net.call(chief).assert_ok();
        }
        let frame = [&b"\x14played"[..], &[0; 26]].concat();
        let playing =
            net.core.announce(net.now, Announcement::new("a test".into(), vec![GROUP.into()], vec![frame; 20]));
        net.advance_secs(4);
        let outcome = net.core.take_announcement_outcomes(playing.unwrap()).unwrap().remove(0);
        assert_eq!(outcome.reached, [id("chief"), id("engine")], "{outcome:?}");
        assert!(outcome.missed.iter().any(|it| it.user == id("ladder") && it.cause.contains("has not taken")));

        let played = |packets: &[Vec<u8>]| packets.iter().filter(|it| it.windows(6).any(|it| it == b"played")).count();
        assert_eq!([&net[engine].rtp, &net[engine].capture, &net[ladder].rtp].map(|it| played(it)), [20, 0, 0]);
    }
}

#[test]
fn a_handset_that_refused_invitations_while_it_started_waits_out_no_back_off_after_fetching_its_key() {
    let mut net = Site::with(protect).start();
    let [chief, ladder, _] = ["chief", "ladder", "engine"].map(|name| member(&mut net, name, GROUP));
    net.call(chief).assert_ok();
    net[ladder].restart();
    net.register(ladder).assert_ok();
    net.advance_secs(9);
    assert!(!net[ladder].is_in_call());
    net.restart_handset(ladder);
    net.follow_keys(ladder, &[GROUP]).assert_ok();
    net.advance_secs(1);
    assert!(net[ladder].is_in_call());
}

#[test]
fn a_handset_that_restarts_is_brought_back_once_it_has_fetched_its_key_or_has_had_the_time_to() {
    for fetches in [true, false] {
        let mut net = Site::with(protect).start();
        let [chief, ladder] = ["chief", "ladder"].map(|name| member(&mut net, name, GROUP));
        net.call(chief).assert_ok();
        net.press(chief);
        net.restart_handset(ladder);
        net.talk(chief, 25);
        assert!(!net[ladder].is_in_call());
        if fetches {
            net.follow_keys(ladder, &[GROUP]).assert_ok();
            net.talk(chief, 15);
            net.release(chief);
            net.advance_secs(3);
            assert_eq!(net.heard(ladder, chief), (0..40).collect::<Vec<_>>());
        } else {
            net.talk(chief, 90);
        }
        assert!(net[ladder].is_in_call());
    }
}
