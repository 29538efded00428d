//! What was acknowledged survives a restart, and nothing is acknowledged before it is stored.

mod format;

use std::time::Duration;

use mcptt::Input;
use mcptt::config::Right;
use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;

use crate::{aliases, regrouping};

pub(crate) const MOMENT: Duration = Duration::from_millis(300);
const YEAR: Duration = Duration::from_secs(365 * 86_400);

fn affiliated(net: &Net) -> Vec<String> {
    net.core.groups().swap_remove(0).affiliated
}

#[test]
fn a_handset_that_says_nothing_more_is_still_reached() {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net.publish_settings(engine, Answer::Manual).assert_ok();
    net.affiliate(ladder, &[]).assert_ok();
    let (users, sent) = (format!("{:?}", net.core.users(net.now)), net.sent.len());
    net.restart(Duration::ZERO);
    net.restart(Duration::ZERO);
    assert_eq!((format!("{:?}", net.core.users(net.now)), net.sent.len()), (users, sent));

    net.call(chief).assert_ok();
    assert_eq!(net[engine].last(Method::Invite).header("Answer-Mode"), Some("Manual"));
    assert!(net[ladder].received(Method::Invite).is_empty());
    net.assert_nothing_left();
}

#[test]
fn a_response_waits_for_the_disk_and_so_do_its_repeats_and_its_notify() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    net.subscribe(chief, "presence", &id("chief")).assert_ok();
    net.disk_hangs = true;
    let publish = net.compose(chief, &net.affiliation_draft(chief, &[GROUP]));
    let outcome = net.send_request(chief, publish.as_bytes());
    net.send_bytes(chief, publish);
    assert!(net.outcome(chief, &outcome).is_pending());
    assert_eq!(net[chief].received(Method::Notify).len(), 1);

    net.disk_hangs = false;
    net.settle();
    assert_eq!(net.outcome(chief, &outcome).statuses(), [200]);
    assert!(net[chief].received(Method::Notify).len() > 1);
    net.restart(MOMENT);
    assert_eq!(affiliated(&net), [id("chief")]);
}

#[test]
fn calls_the_floor_and_alerts_do_not_wait_for_the_disk() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.disk_hangs = true;
    net.advance_secs(1);
    assert!(net.register(engine).is_pending());
    assert!(net.alert(chief, true).is_pending());
    assert_eq!(net.told(engine, Method::Message), "alert=true");
    net.call(chief).assert_ok();
    net.assert_conversation(chief, engine);
    net.hang_up(chief).assert_ok();
}

#[test]
fn a_newcomer_is_not_invited_before_it_knows_that_it_is_registered() {
    let site = Site::with(|site| site.user("medic").implicit_affiliations.push(GROUP.into()));
    let (mut net, _) = site.in_call(["chief", "engine"]);
    net.config.users[3].answer_mode = Some(mcptt::config::AnswerMode::Automatic);
    net.restart(MOMENT);
    net.disk_hangs = true;
    let medic = net.phone("medic");
    assert!(net.register(medic).is_pending());
    assert!(net[medic].requests.is_empty());
    net.disk_hangs = false;
    net.settle();
    assert!(net[medic].is_in_call());
}

#[test]
fn time_spent_down_counts_only_when_it_is_known() {
    let left = |net: &Net| net.core.users(net.now).swap_remove(0).clients.pop().map(|client| client.expires_in_s);
    let (mut net, _) = Site::default().affiliated(["chief"]);
    let granted = left(&net).unwrap();
    net.restart(Duration::from_secs(100));
    assert_eq!(left(&net), Some(granted - 100));
    net.reboot(10 * YEAR);
    assert_eq!(left(&net), Some(granted - 100));
    net.restart(Duration::from_secs(granted - 101));
    assert_eq!(left(&net), Some(1));
    net.reboot(YEAR);
    assert_eq!((left(&net), affiliated(&net).len()), (Some(300), 1), "it has had no chance to refresh");
    net.restart(YEAR);
    assert_eq!((left(&net), affiliated(&net).len()), (None, 0));
    assert_eq!(net.disk.keys().collect::<Vec<_>>(), ["Clock"]);
}

#[test]
fn a_subscription_goes_on_in_its_dialog_and_is_not_notified_of_a_restart() {
    let (mut net, [chief]) = Site::default().affiliated(["chief"]);
    net.subscribe(chief, "presence", &id("chief")).assert_ok();
    let first = net[chief].last(Method::Notify).clone();
    net.reboot(MOMENT);
    assert_eq!(net[chief].received(Method::Notify).len(), 1);

    net.affiliate(chief, &[]).assert_ok();
    let last = net[chief].last(Method::Notify);
    assert_eq!((last.call_id(), last.header("From")), (first.call_id(), first.header("From")));
    assert!(last.cseq() > first.cseq());
    assert!(net.last_presence(chief).tuples[0].affiliations.is_empty());
    net.assert_nothing_left();
}

#[test]
fn the_site_file_has_the_last_word() {
    let (mut net, [_, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net.subscribe(engine, "presence", &id("engine")).assert_ok();
    net.config.users.retain(|user| user.id != id("ladder"));
    net.config.users.reverse();
    net.config.groups[0].members.retain(|member| member.id == id("chief"));
    net.restart(MOMENT);
    assert_eq!((affiliated(&net), net.core.summary().registrations), (vec![id("chief")], 2));
    assert!(net.last_presence(engine).tuples[0].affiliations.is_empty());
    net.affiliate(ladder, &[GROUP]).assert_status(404);
}

#[test]
fn an_emergency_and_its_alert_outlast_their_call_and_a_restart() {
    let (mut net, [engine, chief]) = Site::default().affiliated(["engine", "chief"]);
    net.send(engine, net.call_draft(engine).emergency(true).located()).assert_ok();
    net.hang_up(engine).assert_ok();
    net.reboot(MOMENT);
    assert_eq!((net.urgency(), net.core.groups().swap_remove(0).alerts), (Urgency::Emergency, vec![id("engine")]));
    assert_eq!(net.told(chief, Method::Message), "emergency=true alert=true");

    let medic = net.member_of("medic", "fireground");
    part_of::<bodies::LocationInfo, _>(net[medic].last(Method::Message));
    net.alert(engine, false).assert_ok();
    net.restart(MOMENT);
    assert!(net.core.groups()[0].alerts.is_empty());
}

#[test]
fn an_alias_stays_with_its_holder() {
    let (mut net, [chief, engine]) = aliases::with_roles().signed_on(["chief", "engine"]);
    net.activate(engine, &["command"], false).assert_ok();
    net.restart(MOMENT);
    let call = net.send(chief, net.private_draft(chief, PRIVATE, &["command"]).to_alias());
    assert_eq!(info_of(call.assert_status(300)).request_uri, Some(id("engine")));
}

#[test]
fn the_operators_patch_stays_and_one_taken_out_of_the_site_file_goes() {
    let mut net = Site::with(|site| {
        for name in ["roof", "water", "rehab"] {
            site.add_group(name, &["ladder", "medic"]);
        }
        site.add_patch("configured", &["water", "rehab"]);
    })
    .start();
    let (chief, ladder) = (net.member_of("chief", "fireground"), net.member_of("ladder", "roof"));
    net.core.patch(net.now, mcptt::config::Patch { id: PATCH.into(), groups: vec![GROUP.into(), id("roof")] }).unwrap();
    net.settle();
    net.config.patches.clear();
    net.restart(MOMENT);
    assert_eq!(net.core.patches().into_iter().map(|patch| patch.id).collect::<Vec<_>>(), [PATCH]);
    net.call(chief).assert_ok();
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_user_regroup_stays_and_its_users_are_not_told_twice() {
    let mut at = regrouping::incident();
    let ([chief, engine], []) = at.crews(["chief", "engine"], []);
    let create = regrouping::request("create", regrouping::REGROUP, "user", &["chief", "engine"]);
    regrouping::ask(&mut at, chief, create).assert_ok();
    let net = &mut at.city;
    net.restart(MOMENT);
    assert_eq!(net[engine].received(Method::Message).len(), 1);
    net.send(chief, net.invite_draft(chief, "prearranged", regrouping::REGROUP)).assert_ok();
    net.restart(MOMENT);
    net.assert_conversation(chief, engine);
}

#[test]
fn what_a_peer_was_promised_is_kept_without_its_help() {
    let mut at = Incident::with(|_, county| county.group().members.push(mcptt::config::Member::new(&id("engine"))));
    let engine = at.city.signed_on("engine");
    at.city.affiliate(engine, &[COUNTY_GROUP]).assert_ok();
    at.patch();
    at.link_up = false;
    at.county.restart(Duration::ZERO);
    let group = at.county.core.groups().swap_remove(0);
    assert_eq!((group.affiliated, group.patched_into), (vec![id("engine")], Some(PATCH.into())));

    at.city.affiliate(engine, &[]).assert_ok();
    at.settle();
    at.city.restart(Duration::ZERO);
    at.link_up = true;
    at.advance_secs(5);
    assert!(affiliated(&at.county).is_empty(), "the withdrawal was kept too");
}

#[test]
fn a_row_that_makes_no_sense_costs_only_itself() {
    let (mut net, _) = Site::default().in_call(["chief", "engine", "ladder"]);
    let whole = net.disk.clone();
    for key in whole.keys() {
        net.disk = whole.clone();
        net.disk.insert(key.clone(), r#"{"client":{"id":"#.into());
        net.restart(MOMENT);
        assert_eq!(net.core.unreadable_rows(), 1);
        assert!(affiliated(&net).len() >= 2, "{key}");
    }
}

#[test]
fn a_registration_lasts_only_as_long_as_the_identity_that_it_proved() {
    let (mut net, [_, engine, _]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.config.users[1].sip = id("unit-spare");
    net.restart(MOMENT);
    assert_eq!(affiliated(&net), [id("chief"), id("ladder")]);
    assert!(!net[engine].is_in_call());
}

#[test]
fn a_sip_cores_registrations_come_back_only_while_it_is_the_sites() {
    let flow = sip::Flow::udp("192.0.2.10:5070".parse().unwrap());
    let mut net = Site::with(|site| site.0.sip_core = Some(flow)).start();
    let (core, identity) = (net.phone("core"), format!("<{}>", id("unit-chief")));
    net.send(core, Draft::new("REGISTER").header("To", &identity).header("Expires", 600)).assert_ok();
    net.restart(MOMENT);
    let chief = net.phone("chief");
    net.send(core, net.affiliation_draft(chief, &[GROUP]).header("P-Asserted-Identity", identity)).assert_ok();
    net.config.sip_core = None;
    net.restart(MOMENT);
    assert_eq!(net.core.summary().registrations, 0);
}

#[test]
fn a_watcher_is_told_of_a_handset_that_expired_while_the_gateway_was_down() {
    let site = Site::with(|site| site.set_right("chief", Right::RequestAffiliatedGroups, true));
    let (mut net, [chief, engine]) = site.affiliated(["chief", "engine"]);
    net.register_with(engine, net.register_draft(engine).header("Expires", 60), PASSWORD).assert_ok();
    net.subscribe(chief, "presence", &id("engine")).assert_ok();
    net.restart(Duration::from_secs(61));
    assert_eq!((affiliated(&net), net.last_presence(chief).tuples.len()), (vec![id("chief")], 0));
}

/// The clock's row is written last, so it is the first that a damaged file loses.
#[test]
fn registrations_expire_even_if_the_clock_is_lost() {
    let mut net = Site::default().start();
    net.advance(YEAR);
    net.member_of("chief", "fireground");
    net.disk.remove("Clock");
    net.reboot(MOMENT);
    assert_eq!(affiliated(&net), [id("chief")]);
    net.assert_nothing_left();
}

#[test]
fn a_large_state_is_gathered_over_several_turns_and_stored_at_once() {
    let names: Vec<_> = (0..140).map(|number| format!("unit{number}")).collect();
    let mut net = Site::with(|site| names.iter().for_each(|name| site.add_user(name))).start();
    let phones: Vec<_> = names.iter().map(|name| net.phone(name)).collect();
    phones.iter().for_each(|&phone| _ = net.register(phone).assert_ok());
    net.core.save_everything(net.now);
    assert!(net.core.take_changes(net.now).is_empty(), "the floor gets a turn");
    net.core.handle(net.now, Input::Saved);

    net.disk_hangs = true;
    let leave = net.register_with(phones[0], net.register_draft(phones[0]).header("Expires", 0), PASSWORD);
    assert!(leave.is_pending());
    (net.disk_hangs, net.disk) = (false, Default::default());
    net.settle();
    net.outcome(phones[0], &leave).assert_ok();
    net.restart(MOMENT);
    assert_eq!(net.core.summary().registrations, 139);
}

#[test]
fn a_peer_is_told_of_a_handset_that_did_not_come_back() {
    let mut at = Incident::with(|_, county| county.group().members.push(mcptt::config::Member::new(&id("engine"))));
    let engine = at.city.signed_on("engine");
    at.city.affiliate(engine, &[COUNTY_GROUP]).assert_ok();
    at.settle();
    assert_eq!(affiliated(&at.county), [id("engine")]);
    at.city.config.users[1].sip = id("unit-spare");
    at.city.restart(Duration::ZERO);
    at.advance_secs(5);
    assert!(affiliated(&at.county).is_empty());
}
