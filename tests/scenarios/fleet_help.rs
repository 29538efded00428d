//! Alerts and emergencies across the vehicles of a fleet.

use mcptt::config::{GroupKind, Right};
use mcptt::status::{AlertKind, Urgency};
use sip::Method;
use talkgate_tests::sim::*;

/// The chief, the engine and the ladder, each at a vehicle. Anyone may cancel.
fn one_each(is_together: bool, kind: GroupKind) -> (Fleet, [(usize, Phone); 3]) {
    let mut fleet = Fleet::apart(3, |site| {
        site.group().kind = kind;
        for name in ["chief", "engine", "ladder"] {
            site.set_right(name, Right::CancelEmergencyAlert, true);
            site.set_right(name, Right::CancelGroupEmergency, true);
        }
    });
    if is_together {
        fleet.meet_all();
    }
    let mut at = 0..;
    let radios = ["chief", "engine", "ladder"].map(|name| at.next().map(|at| (at, fleet.crew(at, [name])[0])).unwrap());
    (fleet, radios)
}

/// What each vehicle's officer sees.
fn listed(fleet: &Fleet) -> Vec<Vec<(AlertKind, String)>> {
    let of = |at: usize| fleet[at].core.alerts(fleet.now()).into_iter().map(|it| (it.kind, it.user)).collect();
    (0..fleet.count()).map(of).collect()
}

fn clear(fleet: &mut Fleet, at: usize, name: &str) {
    let now = fleet.now();
    assert!(!fleet[at].core.clear(now, &id(name)).is_empty());
    fleet.settle();
}

#[test]
fn an_alert_reaches_every_handset_and_officer_once_with_its_position_and_so_does_its_cancellation() {
    let (mut fleet, [chief, (_, engine), ladder]) = one_each(true, GroupKind::Prearranged);
    let alert = fleet[1].message_draft(engine).flag("alert-ind", true).located();
    fleet[1].send(engine, alert).assert_ok();
    fleet.settle();
    assert_eq!(listed(&fleet), vec![vec![(AlertKind::Alert, id("engine"))]; 3]);
    for (at, phone) in [chief, ladder] {
        assert_eq!(fleet[at][phone].received(Method::Message).len(), 1);
        assert_eq!(fleet[at].told(phone, Method::Message), "alert=true");
        assert_eq!(info_of(fleet[at][phone].last(Method::Message)).calling_user_id, Some(id("engine")));
        assert!(fleet[at].core.last_position(fleet.now(), &id("engine")).is_some());
    }
    clear(&mut fleet, 2, "engine");
    assert_eq!(listed(&fleet), vec![vec![]; 3]);
    for (at, phone) in [chief, (1, engine), ladder] {
        assert_eq!(fleet[at].told(phone, Method::Message), "alert=false");
    }
}

#[test]
fn an_alert_and_its_cancellation_travel_by_way_of_a_third_vehicle_and_outlast_its_restarts() {
    let (mut fleet, [(_, chief), _, (_, ladder)]) = one_each(false, GroupKind::Prearranged);
    for raised in [true, false] {
        fleet[0].alert(chief, raised).assert_ok();
        fleet.meet(0, 1);
        fleet.restart(1);
        fleet.meet(1, 2);
        fleet.cut(1, 2);
        assert_eq!(listed(&fleet), vec![Vec::from_iter(raised.then(|| (AlertKind::Alert, id("chief")))); 3]);
        assert_eq!(fleet[2].told(ladder, Method::Message), format!("alert={raised}"));
    }
}

#[test]
fn a_cancellation_made_apart_does_not_end_an_alert_that_was_raised_again() {
    let (mut fleet, [(_, chief), ..]) = one_each(true, GroupKind::Prearranged);
    fleet[0].alert(chief, true).assert_ok();
    fleet.settle();
    fleet.cut_off(0);
    clear(&mut fleet, 1, "chief");
    fleet[0].alert(chief, true).assert_ok();
    fleet.meet_all();
    assert_eq!(listed(&fleet), vec![vec![(AlertKind::Alert, id("chief"))]; 3]);
}

#[test]
fn a_vehicle_restored_from_an_old_backup_neither_revives_an_alert_nor_hides_a_new_one() {
    let (mut fleet, [(_, chief), ..]) = one_each(true, GroupKind::Prearranged);
    fleet[0].alert(chief, true).assert_ok();
    let backup = fleet[0].disk.clone();
    for raised in [false, true, false] {
        fleet[0].alert(chief, raised).assert_ok();
        fleet.settle();
    }
    for is_raised_anew in [false, true] {
        fleet[0].disk = backup.clone();
        fleet.restart(0);
        if is_raised_anew {
            fleet[0].alert(chief, true).assert_ok();
        }
        fleet.meet_all();
        assert_eq!(listed(&fleet), vec![Vec::from_iter(is_raised_anew.then(|| (AlertKind::Alert, id("chief")))); 3]);
    }
}

#[test]
fn an_emergency_call_invites_every_vehicle_s_members_in_the_caller_s_name_and_is_cancelled_from_another() {
    for (kind, session_type) in [(GroupKind::Prearranged, "prearranged"), (GroupKind::Chat, "chat")] {
        let (mut fleet, radios @ [chief, engine, (_, ladder)]) = one_each(true, kind);
        let call = fleet[2].invite_draft(ladder, session_type, GROUP).flag("emergency-ind", true);
        fleet[2].send(ladder, call);
        fleet.settle();
        assert_eq!(listed(&fleet), vec![vec![(AlertKind::Emergency, id("ladder"))]; 3]);
        for (at, phone) in [chief, engine] {
            let info = info_of(fleet[at][phone].last(Method::Invite));
            assert_eq!((info.emergency_ind, info.calling_user_id), (Some(true), Some(id("ladder"))), "{kind:?}");
        }
        fleet.assert_heard_by((2, ladder), &radios);

        fleet[1].reinvite(engine.1, |draft| draft.flag("emergency-ind", false)).assert_ok();
        fleet.settle();
        assert_eq!(listed(&fleet), vec![vec![]; 3]);
        for (at, phone) in [chief, (2, ladder)] {
            assert_eq!(
                (fleet[at].urgency(), fleet[at].told(phone, Method::Invite)),
                (Urgency::Normal, "emergency=false".into())
            );
        }
    }
}

#[test]
fn a_user_in_an_emergency_takes_the_floor_from_the_chief_at_another_vehicle() {
    let (mut fleet, [chief, engine, ladder]) = one_each(true, GroupKind::Prearranged);
    fleet.call(chief).assert_ok();
    fleet[0].press(chief.1);
    fleet[2].reinvite(ladder.1, |draft| draft.flag("emergency-ind", true)).assert_ok();
    fleet.settle();
    fleet[2].press(ladder.1);
    fleet.talk(&[chief], 200);
    assert_eq!(fleet[1].floor_of(engine.1), Floor::Taken(id("ladder")));
}

#[test]
fn clearing_one_user_leaves_the_emergency_of_another_at_every_vehicle() {
    let (mut fleet, [chief, engine, ladder]) = one_each(true, GroupKind::Prearranged);
    fleet.call(chief).assert_ok();
    for (at, phone) in [engine, ladder] {
        fleet[at].reinvite(phone, |draft| draft.flag("emergency-ind", true)).assert_ok();
    }
    fleet.settle();
    clear(&mut fleet, 0, "engine");
    assert_eq!(listed(&fleet), vec![vec![(AlertKind::Emergency, id("ladder"))]; 3]);
    assert!((0..3).all(|at| fleet[at].urgency() == Urgency::Emergency));
    clear(&mut fleet, 1, "ladder");
    assert!((0..3).all(|at| fleet[at].urgency() == Urgency::Normal));
}

#[test]
fn an_alert_in_a_group_that_a_vehicle_does_not_have_yet_is_listed_once_it_has() {
    let (mut fleet, _) = one_each(true, GroupKind::Prearranged);
    let add_roof = |fleet: &mut Fleet, at: usize| {
        let (mut site, now) = (Site(fleet[at].config.clone()), fleet.now());
        site.add_group("roof", &["medic"]);
        fleet[at].core.reload(now, site.0).unwrap();
    };
    add_roof(&mut fleet, 0);
    let medic = fleet[0].member_of("medic", "roof");
    let alert = fleet[0].message_to(medic, &id("roof")).flag("alert-ind", true);
    fleet[0].send(medic, alert).assert_ok();
    fleet.settle();
    add_roof(&mut fleet, 1);
    assert_eq!(listed(&fleet)[1], [(AlertKind::Alert, id("medic"))]);
}

#[test]
fn an_emergency_in_a_chat_call_rings_a_lone_radio_that_has_hung_up_at_another_vehicle() {
    for lone in 0..2 {
        let (mut fleet, radios) = one_each(true, GroupKind::Chat);
        for (at, phone) in radios {
            fleet[at].join_chat(phone).assert_ok();
            fleet.settle();
        }
        fleet[lone].hang_up(radios[lone].1).assert_ok();
        fleet.settle();
        fleet[2].reinvite(radios[2].1, |draft| draft.flag("emergency-ind", true)).assert_ok();
        fleet.assert_heard_by(radios[2], &radios);
    }
}
