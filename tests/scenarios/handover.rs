//! A running gateway takes on handsets that another has served at its address.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt::Saved;
use sip::Flow;
use talkgate_tests::sim::*;

fn stored_handsets(net: &Net) -> (Saved, BTreeMap<Flow, Saved>) {
    Saved { rows: net.disk.clone(), downtime: Some(Duration::ZERO) }.split_by_handset()
}

/// Returns the rows that were left out.
fn restart_without_last_handset(net: &mut Net) -> Saved {
    let (rest, mut handsets) = stored_handsets(net);
    let (_, last) = handsets.pop_last().unwrap();
    net.disk = handsets.into_values().chain([rest]).flat_map(|part| part.rows).collect();
    net.restart(Duration::ZERO);
    last
}

fn adopt(net: &mut Net, handset: &Saved) {
    net.core.adopt_handset(net.now, handset);
    net.settle();
}

#[test]
fn a_handset_that_is_adopted_late_leaves_its_old_dialog_and_joins_the_running_call() {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net.call(chief).assert_ok();
    let late = restart_without_last_handset(&mut net);
    assert_eq!((net.core.reachable_handsets(), net.core.summary().legs), (2, 2));

    adopt(&mut net, &late);
    assert_eq!((net.core.reachable_handsets(), net.core.summary().legs), (3, 3));
    assert_eq!([sip::Method::Bye, sip::Method::Invite].map(|method| net[ladder].received(method).len()), [1, 2]);
    net.press(ladder);
    assert_eq!(net.floor_of(ladder), Floor::Granted);
    assert!(net[engine].is_in_call());
}

#[test]
fn a_handset_that_is_adopted_gets_the_bye_that_it_missed() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net[engine].in_coverage = false;
    net.hang_up(chief).assert_ok();
    net.advance_secs(60);
    let faded = restart_without_last_handset(&mut net);
    net[engine].in_coverage = true;
    net.advance_secs(5);
    assert!(net[engine].is_in_call());

    adopt(&mut net, &faded);
    assert!(!net[engine].is_in_call());
}

#[test]
fn what_comes_back_replaces_what_was_held_and_leaves_the_talker_alone() {
    let (mut net, [chief, _, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    let (_, affiliated) = stored_handsets(&net).1.pop_last().unwrap();
    net.affiliate(ladder, &[]).assert_ok();
    net.call(chief).assert_ok();
    net.press(chief);
    assert!(!net[ladder].is_in_call());

    adopt(&mut net, &affiliated);
    assert_eq!((net.core.summary().registrations, net.floor_of(chief)), (3, Floor::Granted));
    assert!(net[ladder].is_in_call());
}

#[test]
fn a_user_who_was_disabled_meanwhile_is_not_adopted() {
    let (mut net, [chief]) = Site::default().affiliated(["chief"]);
    let (_, handset) = stored_handsets(&net).1.pop_last().unwrap();
    net.core.set_disabled(net.now, &net[chief].id(), true);
    adopt(&mut net, &handset);
    assert_eq!(net.core.summary().registrations, 0);
}
