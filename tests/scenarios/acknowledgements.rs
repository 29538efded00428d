//! The word that someone is dealing with a call for help, which must never pass for the answer to another.

use std::time::Duration;

use mcptt::Core;
use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;

use crate::across_groups::{affiliated, from_city, from_county, in_call};
use crate::calls_for_help::{alert, mayday};

/// Who has acknowledged each entry, the gravest first.
fn givers(core: &Core, now: std::time::Instant) -> Vec<String> {
    core.alerts(now).into_iter().map(|it| it.acknowledged.map_or("nobody".into(), |it| it.by)).collect()
}

fn acknowledge(net: &mut Net, by: &str) -> usize {
    let count = net.core.acknowledge(net.now, &id("engine"), by).len();
    net.settle();
    count
}

#[test]
fn it_cancels_nothing_keeps_its_first_giver_through_a_restart_and_covers_only_what_was_raised() {
    let (mut net, [engine, chief]) = Site::default().affiliated(["engine", "chief"]);
    alert(&mut net, engine).assert_ok();
    let told = net[chief].received(Method::Message).len();
    assert_eq!([acknowledge(&mut net, "ann"), acknowledge(&mut net, "bob")], [1, 0]);
    assert_eq!((net.core.summary().alerts, net[chief].received(Method::Message).len()), (1, told));
    // A button that is held repeats its alert.
    alert(&mut net, engine).assert_ok();
    net.restart(Duration::from_secs(10));
    assert_eq!(givers(&net.core, net.now), ["ann"]);
    assert_eq!(net.core.alerts(net.now)[0].acknowledged.as_ref().unwrap().age_s, 10);

    alert(&mut net, engine).assert_ok();
    assert_eq!(givers(&net.core, net.now), ["nobody"]);
    acknowledge(&mut net, "bob");
    net.call(engine).assert_ok();
    mayday(&mut net, engine).assert_ok();
    assert_eq!(givers(&net.core, net.now), ["nobody", "bob"]);
    acknowledge(&mut net, "ann");
    net.restart(Duration::ZERO);
    net.advance_secs(5);
    assert_eq!(givers(&net.core, net.now), ["ann", "bob"]);
    assert_eq!(net.core.groups()[0].urgency, Urgency::Emergency);

    net.core.hang_up(net.now, &id("fireground"));
    net.settle();
    assert_eq!(givers(&net.core, net.now), ["ann", "bob"]);
    net.send(engine, net.call_draft(engine).flag("emergency-ind", true)).assert_ok();
    assert_eq!(givers(&net.core, net.now), ["nobody", "bob"]);
}

#[test]
fn a_vehicle_that_missed_the_end_of_one_mayday_asks_again_for_the_next() {
    let mut fleet = Fleet::apart(2, |_| {});
    fleet.meet_all();
    let ([engine], [_]) = (fleet.crew(0, ["engine"]), fleet.crew(1, ["chief"]));
    let everywhere = |fleet: &Fleet| [0, 1].map(|at| givers(&fleet[at].core, fleet.now()));
    fleet.call((0, engine)).assert_ok();
    mayday(&mut fleet[0], engine).assert_ok();
    fleet.settle();
    acknowledge(&mut fleet[1], "ann");
    fleet.settle();
    fleet.cut(0, 1);
    fleet.meet(0, 1);
    assert_eq!(everywhere(&fleet), [["ann"; 2]; 2]);

    fleet.cut(0, 1);
    fleet[0].reinvite(engine, |draft| draft.flag("emergency-ind", false).flag("alert-ind", false)).assert_ok();
    mayday(&mut fleet[0], engine).assert_ok();
    fleet.meet(0, 1);
    assert_eq!(everywhere(&fleet), [["nobody"; 2]; 2]);
}

#[test]
fn a_neighbours_new_emergency_call_through_a_patch_needs_a_new_one() {
    let mut at = Incident::with(|_, _| {});
    let (_, [tanker]) = at.crews(["chief"], ["tanker"]);
    at.patch();
    for _ in 0..2 {
        at.county.send(tanker, at.county.own_call_draft(tanker).emergency(false));
        at.advance_secs(1);
        assert_eq!(givers(&at.city.core, at.city.now), ["nobody"]);
        let (now, user) = (at.city.now, at.county[tanker].id());
        at.city.core.acknowledge(now, &user, "ann");
        assert_eq!(givers(&at.city.core, now), ["ann"]);
        at.county.hang_up(tanker).assert_ok();
        at.advance_secs(1);
    }
}

#[test]
fn an_emergency_declared_again_within_its_call_needs_a_new_one_at_every_vehicle() {
    let mut fleet = Fleet::apart(2, |_| {});
    fleet.meet_all();
    let ([engine, ladder], [_]) = (fleet.crew(0, ["engine", "ladder"]), fleet.crew(1, ["chief"]));
    let everywhere = |fleet: &Fleet| [0, 1].map(|at| givers(&fleet[at].core, fleet.now()));
    fleet.call((0, engine)).assert_ok();
    let mut told = Vec::new();
    for _ in 0..2 {
        fleet[0].reinvite(engine, |draft| draft.emergency(false)).assert_ok();
        fleet.settle();
        assert_eq!(everywhere(&fleet), [["nobody"]; 2]);
        acknowledge(&mut fleet[1], "ann");
        fleet.settle();
        fleet[0].reinvite(engine, |draft| draft).assert_ok();
        fleet.settle();
        assert_eq!(everywhere(&fleet), [["ann"]; 2]);
        told.push([Method::Invite, Method::Message].map(|method| fleet[0][ladder].received(method).len()));
    }
    assert_eq!(told[0], told[1], "the other handsets are told once");
}

#[test]
fn an_emergency_declared_again_within_a_patched_call_needs_a_new_one_at_both_agencies() {
    for is_of_city in [true, false] {
        let mut at = Incident::with(|_, _| {});
        let ([chief], [tanker]) = at.crews(["chief"], ["tanker"]);
        at.patch();
        at.county.send(tanker, at.county.own_call_draft(tanker));
        at.advance_secs(1);
        for _ in 0..2 {
            let (net, phone) = if is_of_city { (&mut at.city, chief) } else { (&mut at.county, tanker) };
            let user = net[phone].id();
            net.reinvite(phone, |draft| draft.emergency(false));
            at.advance_secs(1);
            for net in [&mut at.city, &mut at.county] {
                assert_eq!(givers(&net.core, net.now), ["nobody"]);
                net.core.acknowledge(net.now, &user, "ann");
            }
            at.advance_secs(6);
            assert_eq!([&at.city, &at.county].map(|net| givers(&net.core, net.now)), [["ann"]; 2]);
        }
    }
}

#[test]
fn our_user_who_calls_for_help_again_in_a_peers_group_needs_a_new_one() {
    let declare = |net: &mut Net, phone| net.reinvite(phone, |draft| draft.emergency(false));
    for call_for_help in [declare, alert] {
        let (mut at, [.., tanker]) = in_call(|_, _| {});
        for _ in 0..2 {
            from_county(&mut at, tanker, call_for_help).assert_ok();
            assert_eq!(givers(&at.county.core, at.county.now), ["nobody"]);
            let (now, user) = (at.county.now, at.county[tanker].id());
            at.county.core.acknowledge(now, &user, "ann");
            from_county(&mut at, tanker, call_for_help).assert_ok();
            at.advance_secs(6);
            assert_eq!(givers(&at.county.core, at.county.now), ["ann"]);
        }
    }
}

#[test]
fn a_peers_new_emergency_call_needs_a_new_one_and_a_late_entry_does_not() {
    let (mut at, [_, engine, _, tanker]) = affiliated(|_, _| {});
    for _ in 0..2 {
        from_city(&mut at, engine, |net, it| net.send(it, net.call_draft(it).emergency(false))).assert_ok();
        assert_eq!(givers(&at.county.core, at.county.now), ["nobody"]);
        acknowledge(&mut at.county, "ann");
        at.advance_secs(6);
        let invitations = at.county[tanker].received(Method::Invite).len();
        for groups in [&[][..], &[GROUP]] {
            from_county(&mut at, tanker, |net, it| net.affiliate(it, groups)).assert_ok();
        }
        assert_eq!(at.county[tanker].received(Method::Invite).len(), invitations + 1);
        assert_eq!(givers(&at.county.core, at.county.now), ["ann"]);
        at.city.core.hang_up(at.city.now, &id("fireground"));
        at.advance_secs(6);
    }
}
