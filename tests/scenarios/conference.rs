//! The conference event package (10.1.3, 6.3.3.4) and a group's dynamic data (9.2.2.3.9).

use bodies::ConferenceInfo;
use bodies::pidf::GroupStatus;
use sip::Method;
use talkgate_tests::sim::*;

fn watch(net: &mut Net, phone: Phone, session_of: Phone, expires: u32) -> Outcome {
    let session = net[session_of].dialog().target.clone();
    net.watch_roster(phone, &session, expires)
}

/// The version and the users of the last NOTIFY, once those that are due have come.
fn roster(net: &mut Net, phone: Phone) -> (u32, Vec<String>) {
    net.advance_secs(1);
    let roster: ConferenceInfo = part_of(net[phone].last(Method::Notify));
    assert_eq!(roster.entity, GROUP);
    (roster.version, roster.users.into_iter().map(|user| user.entity).collect())
}

fn is_terminated(net: &Net, phone: Phone) -> bool {
    net[phone].last(Method::Notify).header("Subscription-State").unwrap().starts_with("terminated")
}

#[test]
fn a_participant_follows_the_roster_until_the_call_ends() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    watch(&mut net, chief, chief, u32::MAX).assert_ok();
    assert_eq!(roster(&mut net, chief), (1, vec![id("chief"), id("engine")]));
    let notify = net[chief].last(Method::Notify);
    assert_eq!((notify.header("Event"), notify.header("Expires")), (Some("conference"), Some("3600")));
    assert!(notify.header("P-Asserted-Identity").is_some() && notify.header("P-Preferred-Service").is_some());
    let info = info_of(notify);
    assert_eq!((info.request_uri, info.calling_group_id), (Some(id("chief")), Some(GROUP.into())));

    let ladder = net.signed_on("ladder");
    net.affiliate(ladder, &[GROUP]).assert_ok();
    assert_eq!(roster(&mut net, chief), (2, vec![id("chief"), id("engine"), id("ladder")]));
    net.hang_up(engine).assert_ok();
    assert_eq!(roster(&mut net, chief), (3, vec![id("chief"), id("ladder")]));
    net.hang_up(ladder).assert_ok();
    assert!(is_terminated(&net, chief));
    net.assert_nothing_left();
}

#[test]
fn a_fetch_gets_the_roster_once() {
    let (mut net, [chief, _engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    watch(&mut net, chief, chief, 0).assert_ok();
    net.hang_up(ladder).assert_ok();
    assert_eq!(roster(&mut net, chief).1.len(), 3);
    assert!(is_terminated(&net, chief));
}

#[test]
fn a_watcher_who_leaves_the_call_is_told_no_more() {
    let (mut net, [chief, ..]) = Site::default().in_call(["chief", "engine", "ladder"]);
    watch(&mut net, chief, chief, u32::MAX).assert_ok();
    net.hang_up(chief).assert_ok();
    net.advance_secs(1);
    assert!(is_terminated(&net, chief));
}

#[test]
fn the_roster_is_refused_with_138_and_after_the_call_with_137() {
    let (mut net, [chief, engine]) =
        Site::with(|site| site.member("engine").may_watch = false).in_call(["chief", "engine"]);
    for phone in [engine, net.signed_on("medic")] {
        watch(&mut net, phone, chief, u32::MAX)
            .assert_warning(403, "138 subscription of conference events not allowed");
    }
    net.hang_up(engine).assert_ok();
    watch(&mut net, chief, chief, u32::MAX).assert_warning(404, "137 the indicated group call does not exist");
    net.assert_nothing_left();
}

#[test]
fn group_dynamic_data_follows_affiliations_calls_and_emergencies() {
    let (mut net, [chief]) = Site::default().affiliated(["chief"]);
    net.subscribe(chief, "presence", GROUP).assert_ok();
    let data = net.last_presence(chief);
    assert_eq!((data.entity.as_str(), data.tuples.len(), data.group_call_ongoing), (GROUP, 1, Some(false)));

    let engine = net.signed_on("engine");
    net.send(engine, net.call_draft(engine).emergency(false)).assert_ok();
    net.advance_secs(1);
    let data = net.last_presence(chief);
    assert_eq!((data.group_status, data.group_call_ongoing), (Some(GroupStatus::Emergency), Some(true)));
    let (user, affiliation) = (&data.tuples[1].id, &data.tuples[1].affiliations[0]);
    assert_eq!((user, affiliation.client.as_ref()), (&id("engine"), Some(&net[engine].client_id)));
    assert!(affiliation.expires.is_some());
    net.assert_nothing_left();
}

/// 9.2.2.3.2 item 2.
#[test]
fn group_dynamic_data_names_who_changed_the_status() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    for phone in [ladder, engine] {
        net.reinvite(phone, |draft| draft.emergency(false)).assert_ok();
    }
    net.subscribe(chief, "presence", GROUP).assert_ok();
    assert_eq!(net.last_presence(chief).group_status_modified_by, Some(id("ladder")));
}

#[test]
fn group_dynamic_data_is_for_authorised_members_who_ask_for_ever() {
    let site = Site::with(|site| site.member("engine").may_watch = false);
    let (mut net, [chief, engine, visitor]) = site.signed_on(["chief", "engine", "visitor"]);
    for phone in [engine, visitor] {
        net.subscribe(phone, "presence", GROUP).assert_status(403);
    }
    let brief = Draft::new("SUBSCRIBE").header("Event", "presence").header("Expires", 60);
    let refused = net.send(chief, brief.info(uri("mcptt-request-uri", GROUP)));
    assert_eq!(refused.assert_status(423).header("Min-Expires"), Some("4294967295"));
}
