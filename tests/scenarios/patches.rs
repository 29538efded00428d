//! Patches, within a gateway and between two (6.3.4, 10.1.1.5, 10.1.2.5).

use std::time::Duration;

use bodies::ConferenceInfo;
use mcptt::config::{GroupKind, MutualAid, Patch};
use mcptt::status::CallKind;
use sip::Method;
use talkgate_tests::sim::*;

/// The chief on the fireground, the ladder on the roof and the medic in triage, patched by the site file.
fn three_groups(kinds: [GroupKind; 3]) -> (Net, [Phone; 3]) {
    let mut site = Site::default();
    site.group().kind = kinds[0];
    site.add_group("roof", &["ladder"]).kind = kinds[1];
    site.add_group("triage", &["medic"]).kind = kinds[2];
    site.add_patch("all", &["fireground", "roof", "triage"]);
    let mut net = site.start();
    let phones = [("chief", "fireground"), ("ladder", "roof"), ("medic", "triage")];
    let phones = phones.map(|(name, group)| net.member_of(name, group));
    (net, phones)
}

fn queueing(city: &mut Site, county: &mut Site) {
    (city.group().queueing, county.group().queueing) = (true, true);
}

#[test]
fn two_running_calls_merge_keep_one_talker_and_part() {
    let mut at = Incident::with(|_, _| {});
    let ([chief, engine], [captain, tanker]) = at.crews(["chief", "engine"], ["captain", "tanker"]);
    at.city.call(chief).assert_ok();
    at.county.send(captain, at.county.invite_draft(captain, "prearranged", COUNTY_GROUP)).assert_ok();
    at.city.press(engine);
    at.county.press(tanker);
    at.talk(&[engine], &[tanker], 5);

    at.patch();
    at.talk(&[engine], &[tanker], 10);
    assert_eq!(at.city.floor_of(engine), Floor::Granted);
    assert_eq!(at.county.floor_of(captain), Floor::Taken(id("engine")));
    assert_eq!(at.county[captain].heard(&at.city[engine]), (5..15).collect::<Vec<_>>());
    assert_eq!(at.county[captain].heard(&at.county[tanker]), (0..5).collect::<Vec<_>>());

    at.city.release(engine);
    at.county.release(tanker);
    at.settle();
    at.county.press(tanker);
    at.talk(&[], &[tanker], 1);
    at.talk(&[], &[tanker], 3);
    assert_eq!(at.city.floor_of(chief), Floor::Taken(id("tanker@county.example")));
    assert_eq!(at.city[chief].heard(&at.county[tanker]), [16, 17, 18]);

    at.city.core.unpatch(at.city.now, PATCH).unwrap();
    at.settle();
    at.city.press(engine);
    assert_eq!((at.city.floor_of(engine), at.county.floor_of(tanker)), (Floor::Granted, Floor::Granted));
}

#[test]
fn groups_of_any_kinds_in_one_box_share_one_floor_and_turns_outlast_t1() {
    for mix in 0..8 {
        let kinds = [1, 2, 4].map(|bit| if mix & bit == 0 { GroupKind::Prearranged } else { GroupKind::Chat });
        let (mut net, phones) = three_groups(kinds);
        for phone in phones {
            if !net[phone].is_in_call() {
                let outcome = net.call_own_group(phone);
                assert_eq!((outcome.response().status(), outcome.warnings()), (200, vec![]), "{kinds:?}");
            }
        }
        for talker in phones {
            net.press(talker);
            net.talk(talker, 300);
            assert_eq!(net.floor_of(talker), Floor::Granted, "{kinds:?}");
            for listener in phones.into_iter().filter(|&phone| phone != talker) {
                assert_eq!(net.floor_of(listener), Floor::Taken(net[talker].id()), "{kinds:?}");
                assert_eq!(net.heard(listener, talker), (0..300).collect::<Vec<_>>(), "{kinds:?}");
            }
            assert!(net.heard(talker, talker).is_empty());
            net.release(talker);
        }
        net.assert_nothing_left();
    }
}

#[test]
fn two_groups_in_one_box_merge_and_part_under_a_talker() {
    let site = Site::with(|site| site.add_group("roof", &["ladder", "medic"]).queueing = false);
    let (mut net, [chief, engine]) = site.in_call(["chief", "engine"]);
    let [ladder, medic] = ["ladder", "medic"].map(|name| net.member_of(name, "roof"));
    net.press(engine);
    net.core.patch(net.now, Patch { id: PATCH.into(), groups: vec![GROUP.into(), id("roof")] }).unwrap();
    net.settle();
    net.talk(engine, 5);
    assert_eq!(info_of(net[ladder].last(Method::Invite)).calling_group_id, Some(id("roof")));

    net.core.unpatch(net.now, PATCH).unwrap();
    net.settle();
    net.press(medic);
    net.talk(engine, 5);
    net.talk(medic, 5);
    let heard = [(chief, engine), (ladder, engine), (ladder, medic), (chief, medic)];
    assert_eq!(heard.map(|(listener, talker)| net.heard(listener, talker).len()), [10, 5, 5, 0]);
    net.assert_nothing_left();
}

#[test]
fn a_chat_patch_comes_back_with_the_first_press_after_its_hang_time() {
    let (mut net, phones @ [chief, ladder, _]) = three_groups([GroupKind::Chat; 3]);
    for phone in phones {
        net.call_own_group(phone).assert_ok();
    }
    net.advance_secs(120);
    net.press(ladder);
    net.talk(ladder, 5);
    assert_eq!((net.floor_of(chief), net.heard(chief, ladder).len()), (Floor::Taken(id("ladder")), 5));
}

#[test]
fn a_site_files_patch_joins_two_local_groups_and_a_peers() {
    let mut at = Incident::with(|city, _| {
        city.add_group("roof", &["ladder"]);
        city.add_patch("mutual-aid", &["fireground", "roof", "tac@county.example"]);
    });
    let ([chief], [tanker]) = at.crews(["chief"], ["tanker"]);
    let ladder = at.city.member_of("ladder", "roof");
    let call = at.county.call_own_group(tanker);
    at.settle();
    at.county.outcome(tanker, &call).assert_ok();
    at.assert_joined(chief, tanker);
    at.assert_joined(ladder, tanker);
    assert_eq!(at.city.heard(ladder, chief).len(), 3);

    at.county.press(tanker);
    at.talk(&[], &[tanker], 400);
    let calls = at.city.core.calls(at.city.now);
    assert!(calls.len() == 3 && calls.iter().all(|call| call.talkers == [id("tanker@county.example")]), "{calls:?}");
    assert_eq!((calls[2].kind, calls[2].participants.len()), (CallKind::Temporary, 3));
    assert_eq!(calls[0].participants, [&id("chief"), PATCH]);
    assert_eq!(at.county.core.groups()[0].patched_into.as_deref(), Some(PATCH));
    assert!(at.city.core.patches()[0].problems.is_empty() && at.county.core.patches().is_empty());
}

#[test]
fn calls_made_on_both_sides_at_once_become_one() {
    for head_start in [0, 30, 70, 120] {
        let mut at = Incident::with(|_, _| {});
        let ([chief], [captain]) = at.crews(["chief"], ["captain"]);
        at.patch();
        at.delay = Duration::from_millis(80);
        at.county.call_own_group(captain);
        at.advance(Duration::from_millis(head_start));
        if !at.city[chief].is_in_call() {
            at.city.call(chief);
        }
        at.advance_secs(2);
        assert_eq!(at.crossed.iter().any(|crossing| crossing.payload.starts_with(b"SIP/2.0 491")), head_start < 80);
        at.assert_joined(chief, captain);
    }
}

#[test]
fn a_side_with_nobody_affiliated_is_called_again_when_someone_talks() {
    let mut at = Incident::with(|_, _| {});
    let ([chief, _], []) = at.crews(["chief", "engine"], []);
    at.patch();
    at.city.call(chief).assert_ok();
    at.advance_secs(6);
    let ([], [tanker]) = at.crews([], ["tanker"]);
    at.assert_joined(chief, tanker);
}

#[test]
fn a_side_whose_members_hung_up_is_left_alone_for_half_a_minute() {
    let (mut at, [chief, engine], county) = Incident::merged(|_, _| {});
    at.county.hang_up(county[0]);
    at.county.hang_up(county[1]);
    at.advance_secs(20);
    at.city.press(engine);
    at.city.release(engine);
    at.advance_secs(11);
    at.county.assert_no_calls();
    at.assert_joined(chief, county[0]);
}

#[test]
fn a_lone_chat_member_is_denied_while_the_rest_of_the_patch_is_out_of_reach() {
    let mut at = Incident::with(|_, county| county.group().kind = GroupKind::Chat);
    let ([_], [tanker]) = at.crews(["chief"], ["tanker"]);
    at.patch();
    at.link_up = false;
    at.county.call_own_group(tanker).assert_ok();
    at.advance_secs(20);
    at.county.press(tanker);
    assert_eq!(at.county.floor_of(tanker), Floor::Denied(3));
}

#[test]
fn requests_queue_and_preempt_across_a_patch() {
    let (mut at, [_, engine], [captain, tanker]) = Incident::merged(queueing);
    at.city.press(engine);
    at.county.press(tanker);
    at.talk(&[engine], &[], 5);
    assert_eq!(at.county.floor_of(tanker), Floor::Queued { position: 1 });
    at.county.press(captain);
    at.settle();
    assert!(matches!(at.city.floor_of(engine), Floor::Revoked(_)));
    at.city.release(engine);
    at.settle();
    assert_eq!(at.county.floor_of(captain), Floor::Granted);
    at.county.release(captain);
    at.settle();
    assert_eq!(at.county.floor_of(tanker), Floor::Granted);
    assert_eq!(at.city.floor_of(engine), Floor::Taken(id("tanker@county.example")));
}

#[test]
fn only_the_originator_talks_in_a_broadcast_across_a_patch() {
    let mut at = Incident::with(|_, _| {});
    let ([chief], [captain, tanker]) = at.crews(["chief"], ["captain", "tanker"]);
    at.patch();
    at.county.send(tanker, at.county.own_call_draft(tanker).info("<broadcast-ind>true</broadcast-ind>"));
    at.settle();
    at.city.press(chief);
    at.county.press(captain);
    at.settle();
    assert_eq!([at.city.floor_of(chief), at.county.floor_of(captain)], [Floor::Denied(5), Floor::Denied(5)]);
    at.county.press(tanker);
    at.settle();
    at.talk(&[], &[tanker], 5);
    assert_eq!(at.city[chief].heard(&at.county[tanker]).len(), 5);
    at.county.hang_up(tanker);
    at.settle();
    at.city.assert_no_calls();
    at.county.assert_no_calls();
}

#[test]
fn the_hang_time_ends_both_sides_and_talk_on_either_keeps_both() {
    let (mut at, [chief, _], [_, tanker]) = Incident::merged(|_, _| {});
    for _ in 0..3 {
        at.advance_secs(20);
        at.county.press(tanker);
        at.talk(&[], &[tanker], 2);
        at.county.release(tanker);
    }
    assert!(at.city[chief].is_in_call());
    at.advance_secs(31);
    at.city.assert_no_calls();
    at.county.assert_no_calls();
}

#[test]
fn each_side_sees_the_whole_roster() {
    let (mut at, [chief, engine], [captain, _]) = Incident::merged(|_, _| {});
    at.city.watch_roster(chief, &at.city[chief].dialog().target.clone(), 600).assert_ok();
    let draft = Draft::mcptt("SUBSCRIBE").to(&at.county[captain].dialog().target).header("Event", "conference");
    at.county.send(captain, draft.header("Expires", 600).info(uri("mcptt-request-uri", COUNTY_GROUP))).assert_ok();
    let rosters = |at: &mut Incident| {
        at.advance_secs(2);
        [&at.city[chief], &at.county[captain]]
            .map(|handset| part_of::<ConferenceInfo, _>(handset.last(Method::Notify)).users.len())
    };
    assert_eq!(rosters(&mut at), [4, 4]);
    at.city.hang_up(engine);
    assert_eq!(rosters(&mut at), [3, 3]);
    let notified = at.county[captain].requests.len();
    at.advance_secs(5);
    assert_eq!(at.county[captain].requests.len(), notified);
    at.city.core.unpatch(at.city.now, PATCH).unwrap();
    at.advance_secs(1);
    assert_eq!(part_of::<ConferenceInfo, _>(at.county[captain].last(Method::Notify)).users.len(), 2);
}

#[test]
fn a_trusted_peer_that_agreed_to_a_patch_merges_as_a_group() {
    let (mut at, [chief, _], [captain, _]) =
        Incident::merged(|_, county| county.0.peers[0].mutual_aid = MutualAid::Trusted);
    assert_eq!(at.city.core.calls(at.city.now)[1].participants, [GROUP, COUNTY_GROUP]);
    at.assert_joined(chief, captain);
}

#[test]
fn rival_patches_of_the_same_groups_make_no_loop_and_one_wins_when_the_other_goes() {
    let mut at = Incident::with(|city, county| {
        city.add_patch("mutual-aid", &["fireground", "tac@county.example"]);
        county.add_patch("rival@county.example", &["tac@county.example", "fireground"]);
    });
    let ([chief, _], [captain, _]) = at.crews(["chief", "engine"], ["captain", "tanker"]);
    at.city.call(chief).assert_ok();
    at.county.call_own_group(captain).assert_ok();
    at.advance_secs(1);
    assert!(at.city.core.patches()[0].problems[COUNTY].contains("148"));
    at.county.core.unpatch(at.county.now, "sip:rival@county.example").unwrap();
    at.advance_secs(10);
    at.assert_joined(chief, captain);
}

#[test]
fn the_first_member_of_a_far_group_hears_a_turn_that_began_before_it_signed_in() {
    let mut at = Incident::with(|_, _| {});
    let ([chief, _engine], []) = at.crews(["chief", "engine"], []);
    at.patch();
    at.city.call(chief).assert_ok();
    at.city.press(chief);
    at.talk(&[chief], &[], 10);
    let captain = at.county.signed_on("captain@county.example");
    at.county.affiliate(captain, &[COUNTY_GROUP]).assert_ok();
    at.talk(&[chief], &[], 100);
    assert_eq!(at.county[captain].heard(&at.city[chief]).last(), Some(&109));
}

#[test]
fn both_sides_of_a_patch_say_that_the_link_is_down_for_as_long_as_it_is() {
    let (mut at, [chief, _], [captain, _]) = Incident::merged(|_, _| {});
    for (is_up, reasons) in [(false, vec![mcptt::status::AbsenceReason::Link]), (true, vec![])] {
        at.link_up = is_up;
        at.advance_secs(12);
        assert_eq!([at.city.absences(chief), at.county.absences(captain)], [reasons.clone(), reasons]);
    }
    let recorded: Vec<_> = at.city.events.iter().filter_map(|event| event.detail.as_deref()).collect();
    assert!(
        recorded.contains(&"county.example does not answer") && recorded.contains(&"the link to county.example is up")
    );
}
