//! Announcements by the gateway itself, and the radio check of a handset on it.

use std::time::Duration;

use mcptt::Core;
use mcptt::announcement::{Announcement, AnnouncementId, Outcome};
use mcptt::config::{FloorMode, GroupKind};
use mcptt::status::{EventKind, Urgency};
use sip::Method;
use talkgate_tests::sim::*;

const SECOND: u16 = 50;

/// A good frame of 12.65 kbit/s starts so. Its number follows.
const START: &[u8] = b"\x14played";

fn frame(number: u16) -> Vec<u8> {
    [START, &number.to_be_bytes(), &[0; 24]].concat()
}

fn begin(net: &mut Net, groups: &[&str], frames: u16, is_urgent: bool) -> AnnouncementId {
    let (groups, frames) = (groups.iter().map(|group| id(group)), (0..frames).map(frame));
    let mut announcement = Announcement::new("a test".into(), groups.collect(), frames.collect());
    announcement.is_urgent = is_urgent;
    net.core.announce(net.now, announcement).unwrap()
}

fn finish(net: &mut Net, id: AnnouncementId) -> Vec<Outcome> {
    let mut step = || {
        net.advance(Duration::from_millis(100));
        net.core.take_announcement_outcomes(id)
    };
    (0..2000).find_map(|_| step()).expect("it never ended")
}

fn announce(net: &mut Net, groups: &[&str], frames: u16) -> Vec<Outcome> {
    let id = begin(net, groups, frames, false);
    finish(net, id)
}

/// The numbers of the announcement's frames, in the order in which a handset received them.
fn heard(handset: &Handset) -> Vec<u16> {
    let number = |packet: &Vec<u8>| packet[13..].strip_prefix(START)?.first_chunk().copied().map(u16::from_be_bytes);
    handset.rtp.iter().filter_map(number).collect()
}

fn all(frames: u16) -> Vec<u16> {
    (0..frames).collect()
}

/// Each group, with who was reached or else the fault.
fn summary(outcomes: &[Outcome]) -> Vec<String> {
    let line = |it: &Outcome| format!("{}: {}", it.group, it.fault.clone().unwrap_or_else(|| it.reached.join(" ")));
    outcomes.iter().map(|it| line(it).replace("sip:", "").replace("@fire.example", "")).collect()
}

fn cause<'a>(outcome: &'a Outcome, user: &str) -> &'a str {
    &outcome.missed.iter().find(|missed| missed.user == id(user)).expect("the user was not missed").cause
}

fn talkers(core: &Core, net_now: std::time::Instant) -> Vec<String> {
    core.calls(net_now).into_iter().flat_map(|call| call.talkers).collect()
}

#[test]
fn the_hang_time_does_not_end_the_call_while_it_waits_for_an_answer() {
    let site = Site::with(|site| site.group().hang_time = Some(Duration::from_secs(10)));
    let (mut net, [chief, _, ladder]) = site.in_call(["chief", "engine", "ladder"]);
    net.hang_up(ladder).assert_ok();
    net[ladder].in_coverage = false;
    net.advance(Duration::from_millis(9900));
    announce(&mut net, &["fireground"], SECOND);
    assert_eq!(heard(&net[chief]), all(SECOND));
    net.assert_nothing_left();
}

#[test]
fn it_starts_a_call_is_heard_whole_and_is_no_user_or_member() {
    let site = Site::with(|site| {
        // None of these may keep it from anyone.
        (site.group().max_participants, site.group().min_to_start) = (Some(2), 3);
        site.member("medic").affiliation_required = true;
    });
    let (mut net, [chief, engine]) = site.affiliated(["chief", "engine"]);
    let (users, groups) = (net.core.users(net.now).len(), net.core.groups());
    let playing = begin(&mut net, &["fireground"], 2 * SECOND, false);
    net.advance_secs(1);
    assert_eq!(net.floor_of(engine), Floor::Taken(id("announcement")));
    assert_eq!(talkers(&net.core, net.now), [id("announcement")]);
    let now = net.core.groups().remove(0);
    assert_eq!((&now.members, &now.affiliated), (&groups[0].members, &groups[0].affiliated));
    assert_eq!((net.core.users(net.now).len(), now.urgency), (users, Urgency::Normal));

    let outcomes = finish(&mut net, playing);
    assert_eq!(summary(&outcomes), ["fireground: chief engine"]);
    assert_eq!(cause(&outcomes[0], "ladder"), "not affiliated");
    assert_eq!([heard(&net[chief]), heard(&net[engine])], [all(2 * SECOND), all(2 * SECOND)]);
    assert!(net.events.iter().any(|it| it.event == EventKind::Talk && it.user == Some(id("announcement"))));
    assert!(net.events.iter().any(|it| it.detail.as_ref().is_some_and(|it| it.ends_with("reached all 2 affiliated"))));
    assert_eq!(net.fast_path.counters().tally(pipeline::Tally::CommandIgnored), 0);
    net.press(engine);
    assert_eq!(net.floor_of(engine), Floor::Granted, "the crew can answer");
    net.assert_nothing_left();
}

#[test]
fn it_takes_every_kind_of_floor_from_a_stuck_button_of_the_top_priority_and_keeps_it() {
    let multi = FloorMode::MultiTalker { max_talkers: 3 };
    for (mode, queueing) in [FloorMode::Single, FloorMode::Dual, FloorMode::AudioCutIn, multi]
        .into_iter()
        .zip([true, false].into_iter().cycle())
    {
        let site = Site::with(|site| {
            site.user("engine").priority = 255;
            (site.group().floor_mode, site.group().preemptive_priority, site.group().queueing) = (mode, None, queueing);
        });
        let (mut net, [chief, engine]) = site.in_call(["chief", "engine"]);
        net.press(engine);
        net.talk(engine, 5);
        let playing = begin(&mut net, &["fireground"], SECOND, false);
        net.talk(engine, 25);
        let before = net.heard(chief, engine).len();
        assert!(before < 10, "{mode:?}: {before}");
        net.press(engine);
        net.talk(engine, 25);
        assert!(net.heard(chief, engine).len() <= before + 2, "{mode:?}");
        assert_eq!(summary(&finish(&mut net, playing)), ["fireground: chief engine"], "{mode:?}");
        assert_eq!(heard(&net[chief]), all(SECOND), "{mode:?}");
    }
}

#[test]
fn it_leaves_a_running_call_with_its_queue_and_those_who_had_hung_up_as_it_found_them() {
    let mut net = Site::with(|site| site.group().queueing = true).start();
    let [chief, engine, ladder] = ["chief", "engine", "ladder"].map(|name| net.member_of(name, "fireground"));
    net[engine].offer.add("mc_queueing");
    net.call(chief).assert_ok();
    net.hang_up(ladder).assert_ok();
    net.press(chief);
    net.press(engine);
    let before = net.core.calls(net.now).remove(0);

    assert_eq!(summary(&announce(&mut net, &["fireground"], SECOND)), ["fireground: chief engine ladder"]);
    assert_eq!((heard(&net[ladder]), net.floor_of(engine)), (all(SECOND), Floor::Granted));
    net.advance_secs(2);
    let after = net.core.calls(net.now).remove(0);
    assert_eq!((after.session, after.participants, after.invited), (before.session, before.participants, vec![]));
}

#[test]
fn a_chat_group_is_called_in_and_let_go_and_a_broadcast_is_interrupted() {
    let (mut net, [chief, engine]) = Site::default().chat().affiliated(["chief", "engine"]);
    assert_eq!(summary(&announce(&mut net, &["fireground"], SECOND)), ["fireground: chief engine"]);
    net.advance_secs(1);
    net.assert_no_calls();
    net.join_chat(chief).assert_ok();
    // The first of two brings the engine in, and the second lets it go.
    begin(&mut net, &["fireground"], SECOND, false);
    announce(&mut net, &["fireground"], SECOND);
    net.advance_secs(5);
    assert_eq!((net[chief].is_in_call(), net[engine].is_in_call()), (true, false));
    assert_eq!(heard(&net[engine]), all(SECOND).repeat(3));

    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.send(chief, net.call_draft(chief).flag("broadcast-ind", true)).assert_ok();
    net.press(chief);
    announce(&mut net, &["fireground"], SECOND);
    assert_eq!(heard(&net[engine]), all(SECOND));
    assert!(net.core.calls(net.now)[0].broadcast);
}

fn engine_in_an_emergency() -> (Net, [Phone; 2]) {
    let (mut net, phones) = Site::with(|site| site.user("engine").priority = 255).in_call(["chief", "engine"]);
    net.reinvite(phones[1], |draft| draft.emergency(true)).assert_ok();
    net.press(phones[1]);
    (net, phones)
}

#[test]
fn it_waits_for_a_user_in_an_emergency_and_starts_again_after_a_long_one() {
    let (mut net, [chief, engine]) = engine_in_an_emergency();
    let playing = begin(&mut net, &["fireground"], 2 * SECOND, false);
    net.talk(engine, 3 * SECOND);
    assert_eq!((heard(&net[chief]), net.heard(chief, engine)), (vec![], all(3 * SECOND)));
    assert!(net.core.take_announcement_notices(playing)[0].text.contains("waits for a user in an emergency"));
    net.release(engine);
    net.advance_secs(1);
    net.press(engine);
    net.advance(Duration::from_millis(20));
    assert_eq!(net.floor_of(engine), Floor::Granted, "with no grace period to wait through");
    net.talk(engine, 6 * SECOND);
    net.release(engine);

    let first = heard(&net[chief]);
    assert_eq!(finish(&mut net, playing)[0].interruptions, 1);
    assert!(!first.is_empty());
    assert_eq!(heard(&net[chief]), [first, all(2 * SECOND)].concat());
}

#[test]
fn an_urgent_one_takes_the_floor_from_an_emergency_which_stands_and_from_another_announcement() {
    let (mut net, [chief, engine]) = engine_in_an_emergency();
    let ordinary = begin(&mut net, &["fireground"], 10, false);
    let urgent = begin(&mut net, &["fireground"], SECOND, true);
    net.talk(engine, 25);
    net.press(engine);
    net.talk(engine, 40);
    assert_eq!(heard(&net[chief]), all(SECOND));
    assert!(net.heard(chief, engine).len() < 5);
    assert!(finish(&mut net, urgent)[0].heard && finish(&mut net, ordinary)[0].heard);
    assert_eq!(heard(&net[chief]), [all(SECOND), all(10)].concat());
    assert_eq!((net.urgency(), net.core.groups().remove(0).alerts), (Urgency::Emergency, vec![id("engine")]));
}

#[test]
fn neither_the_talk_time_nor_the_calls_longest_duration_cuts_it() {
    let site = Site::with(|site| site.group().max_duration = Some(Duration::from_secs(20)));
    let (mut net, [chief, _]) = site.in_call(["chief", "engine"]);
    assert_eq!(announce(&mut net, &["fireground"], 70 * SECOND)[0].interruptions, 0);
    assert_eq!(heard(&net[chief]), all(70 * SECOND));
    assert!(net.events.iter().all(|it| it.event != EventKind::StuckButton));
}

#[test]
fn a_slow_handset_loses_no_first_words_and_each_that_missed_it_has_its_cause() {
    let (mut net, [chief, engine, ladder, medic]) = Site::default().affiliated(["chief", "engine", "ladder", "medic"]);
    (net[engine].on_invite, net[ladder].in_coverage) = (OnInvite::Stall, false);
    net[medic].on_invite = OnInvite::Refuse(486, None);
    let playing = begin(&mut net, &["fireground"], 3 * SECOND, false);
    net.advance_secs(4);
    net.answer(engine);
    let outcomes = finish(&mut net, playing);
    assert_eq!(summary(&outcomes), ["fireground: chief engine"]);
    assert_eq!([heard(&net[chief]), heard(&net[engine])], [all(3 * SECOND), all(3 * SECOND)]);
    assert!(cause(&outcomes[0], "ladder").contains("out of coverage"));
    assert!(cause(&outcomes[0], "medic").contains("486"), "{outcomes:?}");
    let why = net.core.refusals(net.now);
    assert!(why.iter().any(|it| it.user == id("ladder") && it.cause.contains("announcement was missed")));

    let mut net = Site::default().start();
    let [_, engine] = ["chief", "engine"].map(|name| net.member_of(name, "fireground"));
    net[engine].on_invite = OnInvite::Stall;
    let playing = begin(&mut net, &["fireground"], 10 * SECOND, false);
    net.advance_secs(8);
    net.answer(engine);
    assert!(cause(&finish(&mut net, playing)[0], "engine").contains("missed the first 6."));
}

#[test]
fn a_group_that_cannot_hear_it_fails_alone() {
    let site = Site::with(|site| {
        site.add_group("empty", &["ladder"]);
        site.add_group("secret", &["medic"]).protect_media = true;
        site.add_group("busy", &["engine"]);
    });
    let mut net = site.start();
    let [chief, engine, _] = [("chief", "fireground"), ("engine", "busy"), ("medic", "secret")]
        .map(|(name, group)| net.member_of(name, group));
    net[engine].on_invite = OnInvite::Refuse(486, None);
    let outcomes = announce(&mut net, &["empty", "secret", "busy", "fireground", "fireground"], SECOND);
    let expected = [
        "busy: no handset answered",
        "empty: nobody is affiliated to it",
        "fireground: chief",
        "secret: its voice is encrypted, and the gateway has no key",
    ];
    assert_eq!(summary(&outcomes), expected);
    assert_eq!(heard(&net[chief]), all(SECOND));
    net.advance_secs(1);
    net.assert_no_calls();
}

#[test]
fn patched_groups_of_any_kinds_hear_it_once_whichever_are_named() {
    for (kind, named) in [GroupKind::Prearranged, GroupKind::Chat]
        .into_iter()
        .flat_map(|kind| [&["roof"][..], &["fireground", "roof"], &["all"]].map(|named| (kind, named)))
    {
        let mut site = Site::default();
        site.add_group("roof", &["ladder"]).kind = kind;
        site.add_patch("all", &["fireground", "roof"]);
        let mut net = site.start();
        let phones = [net.member_of("chief", "fireground"), net.member_of("ladder", "roof")];
        assert_eq!(summary(&announce(&mut net, named, 40 * SECOND)), ["fireground: chief", "roof: ladder"]);
        assert_eq!(phones.map(|phone| heard(&net[phone])), [all(40 * SECOND), all(40 * SECOND)], "{kind:?} {named:?}");
        net.assert_nothing_left();
    }
}

#[test]
fn a_patch_that_ends_in_the_middle_costs_neither_group_a_word() {
    let mut site = Site::default();
    site.add_group("roof", &["ladder"]);
    site.add_patch("all", &["fireground", "roof"]);
    let mut net = site.start();
    let phones = [net.member_of("chief", "fireground"), net.member_of("ladder", "roof")];
    let playing = begin(&mut net, &["all"], 3 * SECOND, false);
    net.advance_secs(2);
    net.core.unpatch(net.now, &id("all")).unwrap();
    assert_eq!(summary(&finish(&mut net, playing)), ["fireground: chief", "roof: ladder"]);
    for phone in phones {
        assert_eq!(heard(&net[phone]).into_iter().collect::<std::collections::BTreeSet<_>>().len(), 150);
    }
}

#[test]
fn the_far_side_of_a_patch_hears_all_of_a_long_one_whichever_gateway_runs_the_floor() {
    for from_city in [true, false] {
        let (mut at, [chief, engine], [captain, tanker]) = Incident::merged(|_, _| {});
        at.delay = Duration::from_millis(30);
        let (own, group) =
            if from_city { (&mut at.city, "fireground") } else { (&mut at.county, "tac@county.example") };
        let playing = begin(own, &[group], 40 * SECOND, false);
        // The far side has a stuck button, which was first.
        let (city, county): (&[_], &[_]) = if from_city { (&[], &[tanker]) } else { (&[engine], &[]) };
        city.iter().for_each(|&phone| at.city.press(phone));
        county.iter().for_each(|&phone| at.county.press(phone));
        at.talk(city, county, SECOND);
        at.advance_secs(50);
        for mut frames in [heard(&at.city[chief]), heard(&at.county[captain])] {
            frames.sort_unstable();
            assert!(frames.len() <= 2025, "at most one overlap: {}", frames.len());
            frames.dedup();
            assert_eq!(frames, all(40 * SECOND), "{from_city}");
        }
        let own = if from_city { &mut at.city } else { &mut at.county };
        let outcomes = own.core.take_announcement_outcomes(playing).unwrap();
        assert_eq!(
            outcomes.iter().map(|it| (it.far_side, it.heard)).collect::<Vec<_>>(),
            [(false, true), (true, true)]
        );
    }
}

#[test]
fn the_far_side_hears_it_when_the_patchs_hang_time_ends_as_it_waits_for_an_answer() {
    let (mut at, [chief, _], [captain, tanker]) = Incident::merged(|city, county| {
        city.group().hang_time = Some(Duration::from_secs(10));
        county.group().hang_time = Some(Duration::from_secs(10));
    });
    let rescue = at.county.member_of("rescue@county.example", "tac@county.example");
    at.county.hang_up(rescue).assert_ok();
    at.county[rescue].in_coverage = false;
    at.county.press(tanker);
    at.settle();
    at.county.release(tanker);
    at.advance(Duration::from_millis(9500));
    begin(&mut at.county, &["tac@county.example"], SECOND, false);
    at.advance_secs(5);
    assert_eq!([heard(&at.city[chief]), heard(&at.county[captain])], [all(SECOND), all(SECOND)]);
}

#[test]
fn a_far_side_that_is_cut_off_is_reported_and_the_near_one_hears_it() {
    let mut at = Incident::with(|_, _| {});
    let ([chief], [captain]) = at.crews(["chief"], ["captain"]);
    at.patch();
    for link_up in [true, false] {
        at.link_up = link_up;
        let playing = begin(&mut at.city, &["fireground"], SECOND, false);
        at.advance_secs(60);
        let outcomes = at.city.core.take_announcement_outcomes(playing).unwrap();
        assert_eq!(outcomes.iter().map(|it| it.heard).collect::<Vec<_>>(), [true, link_up]);
    }
    assert_eq!([heard(&at.city[chief]), heard(&at.county[captain])], [all(SECOND).repeat(2), all(SECOND)]);
}

#[test]
fn whatever_ends_it_early_frees_the_floor_and_leaves_the_call() {
    let endings: [fn(&mut Net, AnnouncementId); 4] = [
        |net, id| net.core.cancel_announcement(net.now, id),
        |net, id| {
            assert_eq!(net.core.revoke(net.now, GROUP), 1);
            assert!(summary(&finish(net, id))[0].contains("cut off after 0.8 s: the operator took the floor"));
        },
        |net, _| net.restart(Duration::from_secs(1)),
        |net, _| {
            net.core.suspend(net.now);
            net.settle();
            net.restart(Duration::from_secs(1));
        },
    ];
    for end in endings {
        let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
        let playing = begin(&mut net, &["fireground"], 10 * SECOND, false);
        net.advance_secs(1);
        end(&mut net, playing);
        net.advance_secs(1);
        let call = net.core.calls(net.now).remove(0);
        assert_eq!((call.participants, call.initiator), (vec![id("chief"), id("engine")], id("announcement")));
        assert_eq!((net.floor_of(chief), net.fast_path.occupancy().legs), (Floor::Idle, 2));
        assert!(heard(&net[engine]).len() < 45 && net[engine].received(Method::Bye).is_empty());
        net.assert_nothing_left();
    }
}

#[test]
fn a_patch_does_not_call_them_back_when_a_crash_has_emptied_their_call() {
    let mut at = Incident::with(|_, _| {});
    let ([chief, engine], [captain, _]) = at.crews(["chief", "engine"], ["captain", "tanker"]);
    at.patch();
    at.county.call_own_group(captain).assert_ok();
    at.settle();
    at.county.hang_up(captain).assert_ok();
    at.advance_secs(1);
    begin(&mut at.county, &["tac@county.example"], 10 * SECOND, false);
    at.advance_secs(2);
    assert!(at.county[captain].is_in_call());
    at.county.disk.retain(|_, row| !row.starts_with(r#"{"session""#) || !row.contains("tanker"));
    at.county.restart(Duration::ZERO);
    at.advance_secs(5);
    assert!(at.city[chief].is_in_call() && at.city[engine].is_in_call());
    assert!(!at.county[captain].is_in_call());
    at.advance_secs(60);
    at.county.assert_no_calls();
}

#[test]
fn those_who_were_called_in_leave_after_a_crash_in_the_middle() {
    for site in [Site::default(), Site::default().chat()] {
        let is_chat = site.0.groups[0].kind == GroupKind::Chat;
        let (mut net, phones @ [chief, engine, ladder]) = site.affiliated(["chief", "engine", "ladder"]);
        if is_chat {
            [chief, engine].into_iter().for_each(|phone| _ = net.join_chat(phone).assert_ok());
        } else {
            net.call(chief).assert_ok();
            net.hang_up(ladder).assert_ok();
        }
        begin(&mut net, &["fireground"], 10 * SECOND, false);
        net.advance_secs(2);
        assert!(net[ladder].is_in_call());
        net.restart(Duration::from_secs(1));
        net.advance_secs(5);
        assert_eq!(phones.map(|phone| net[phone].is_in_call()), [true, true, false], "chat: {is_chat}");
        net.assert_nothing_left();
    }
}

#[test]
fn an_emergency_at_the_peer_that_runs_the_floor_does_not_keep_an_evacuation_from_the_crew_here() {
    // The top priority ties with the announcer's.
    let (mut at, [chief, engine], [captain, _]) = Incident::merged(|city, _| city.user("engine").priority = 255);
    at.delay = Duration::from_millis(30);
    at.city.reinvite(engine, |draft| draft.emergency(true)).assert_ok();
    at.city.press(engine);
    at.talk(&[engine], &[], SECOND);
    let playing = begin(&mut at.county, &["tac@county.example"], 12 * SECOND, true);
    at.talk(&[engine], &[], 5 * SECOND);
    assert!(!heard(&at.county[captain]).is_empty());
    let notices = at.county.core.take_announcement_notices(playing);
    assert!(notices.len() == 1 && notices[0].text.contains("warn the other side"), "{notices:?}");

    at.talk(&[engine], &[], 13 * SECOND);
    assert_eq!((heard(&at.county[captain]), heard(&at.city[chief])), (all(12 * SECOND), vec![]));
    let outcomes = at.county.core.take_announcement_outcomes(playing).unwrap();
    assert!(outcomes[0].heard && summary(&outcomes)[1].contains("did not give up the floor"), "{outcomes:?}");
    assert_eq!(at.county.floor_of(captain), Floor::Taken(id("engine")), "the mayday is heard again");
    at.city.release(engine);
    at.advance_secs(1);
    at.assert_joined(chief, captain);
}

#[test]
fn a_long_one_is_no_stuck_button_or_mayday_on_either_gateway() {
    let (mut at, ..) = Incident::merged(|_, _| {});
    begin(&mut at.county, &["tac@county.example"], 70 * SECOND, true);
    for _ in 0..80 {
        at.advance_secs(1);
        for net in [&at.city, &at.county] {
            assert_eq!((net.core.alerts(net.now), net.core.groups()[0].urgency), (vec![], Urgency::Normal));
        }
    }
    assert!(at.city.events.iter().chain(&at.county.events).all(|it| it.event != EventKind::StuckButton));
}

#[test]
fn a_radio_check_cannot_take_its_privileges_onto_the_network() {
    let (mut net, [_]) = Site::with(|site| site.add_user("radio-check")).affiliated(["chief"]);
    let phone = net.phone("radio-check");
    let on_network = net[phone].address;
    (net[phone].address, net[phone].tcp) = ((net.config.address.ip(), 6000).into(), true);
    net.core.vouch_for(sip::Transport::Tcp, 6000, &id("radio-check"), GROUP).unwrap();
    net.sign_on(phone);
    net.affiliate(phone, &[GROUP]);
    net[phone].address = on_network;
    net.sign_on(phone);
    assert_eq!(net.call(phone).response().status(), 403);
    net.core.stop_vouching_for(net.now, sip::Transport::Tcp, 6000);
    assert_eq!(net.core.groups().remove(0).affiliated, [id("chief")]);
}

#[test]
fn only_the_radio_check_user_on_the_port_that_is_vouched_for_checks_a_group_that_does_not_list_it() {
    let (mut net, [chief]) = Site::with(|site| site.add_user("radio-check")).affiliated(["chief"]);
    let own = net.config.address.ip();
    let try_at = |net: &mut Net, name: &str, port: u16, vouched: u16| {
        let phone = net.phone(name);
        // The simulator knows a UDP handset by its IP address alone.
        (net[phone].address, net[phone].tcp) = ((own, port).into(), true);
        // Each gets a Call-ID of its own.
        (6000..port).for_each(|_| net[phone].restart());
        net.core.vouch_for(sip::Transport::Tcp, vouched, &id(name), GROUP).unwrap();
        net.sign_on(phone);
        net.affiliate(phone, &[GROUP]);
        (phone, net.call(phone).response().status())
    };
    assert_eq!(try_at(&mut net, "visitor", 6000, 6000).1, 403);
    assert_eq!(try_at(&mut net, "radio-check", 6001, 6002).1, 403);
    assert_eq!(try_at(&mut net, "radio-check", 6003, 6003).1, 200);
    assert_eq!(net.core.calls(net.now)[0].initiator, id("radio-check"));
    assert_eq!(net.core.groups()[0].members.len(), 4);

    net.core.stop_vouching_for(net.now, sip::Transport::Tcp, 6003);
    net.advance_secs(1);
    assert_eq!((net.core.groups().remove(0).affiliated, net[chief].is_in_call()), (vec![id("chief")], false));
}

#[test]
fn an_announcement_from_any_vehicle_reaches_every_vehicle_of_a_fleet() {
    for (kind, announcer) in
        [GroupKind::Prearranged, GroupKind::Chat].into_iter().flat_map(|it| [0, 1, 2].map(|at| (it, at)))
    {
        let mut fleet = Fleet::together(3, |site| site.group().kind = kind);
        let radios = [(0, fleet.crew(0, ["chief"])[0]), (1, fleet.crew(1, ["engine"])[0])];
        fleet.delay = Duration::from_millis(5);
        let id = begin(&mut fleet[announcer], &["fireground"], SECOND, true);
        fleet.advance_secs(10);
        for (at, phone) in radios {
            assert_eq!(heard(&fleet[at][phone]), all(SECOND), "{kind:?} from {announcer} to {at}");
        }
        let outcomes = fleet[announcer].core.take_announcement_outcomes(id).expect("it has ended");
        assert_eq!(outcomes.len(), 2, "{outcomes:?}");
        assert!(
            outcomes.iter().all(|it| it.heard && it.missed.iter().all(|it| !it.user.contains("engine"))),
            "{outcomes:?}"
        );
    }
}

#[test]
fn an_announcement_names_the_vehicle_that_did_not_get_it() {
    let mut fleet = Fleet::together(2, |_| {});
    fleet.crew(0, ["chief"]);
    let [engine] = fleet.crew(1, ["engine"]);
    fleet[1][engine].on_invite = OnInvite::Refuse(486, None);
    fleet.delay = Duration::from_millis(5);
    let id = begin(&mut fleet[0], &["fireground"], SECOND, true);
    fleet.advance_secs(10);
    let outcomes = fleet[0].core.take_announcement_outcomes(id).expect("it has ended");
    assert_eq!(summary(&outcomes), ["fireground: chief", "fireground at engine-1: the vehicle was not in the call"]);

    fleet.cut(0, 1);
    fleet.advance_secs(60);
    let id = begin(&mut fleet[0], &["fireground"], SECOND, true);
    fleet.advance_secs(10);
    let outcomes = fleet[0].core.take_announcement_outcomes(id).expect("it has ended");
    assert_eq!(summary(&outcomes), ["fireground: chief", "fireground at engine-1: the vehicle is out of reach"]);
}
