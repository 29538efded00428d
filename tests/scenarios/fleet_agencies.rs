//! A fleet is one peer to another agency, although only one of its vehicles has the link.

use bodies::info::RequestType;
use mcptt::config::{Member, MutualAid, Patch, Peer, Right};
use mcptt::status::AbsenceReason;
use sip::{Flow, Method};
use talkgate_tests::sim::*;

use crate::across_priority::{cancel, upgrade};
use crate::call_back::call_back;
use crate::fleet_private::{At, assert_no_calls, from};
use crate::fleet_roaming::{arrive, radio};

const TANKER: &str = "tanker@county.example";

/// Vehicle 0 has the link to the county, whose tanker is in [`COUNTY_GROUP`]. The engine is at vehicle 1, and may join.
pub(crate) fn with_county() -> (Fleet, At, Phone) {
    let mut fleet = Fleet::together(3, |_| {});
    let (mut county, mut config, now) = (Site::county(), fleet[0].config.clone(), fleet.now());
    county.add_peer(DOMAIN, config.address);
    county.group().members.push(Member::new(&id("engine")));
    county.set_right(TANKER, Right::RequestRemoteInitiatedAmbientListening, true);
    config.peers.push(Peer { mutual_aid: MutualAid::Untrusted, ..Peer::new(COUNTY, Flow::udp(county.0.address)) });
    fleet.agencies.push(Net::starting(county.0, [8; 32], now));
    fleet[0].core.reload(now, config.clone()).unwrap();
    fleet[0].config = config;
    let tanker = fleet.agencies[0].signed_on(TANKER);
    fleet.agencies[0].affiliate(tanker, &[COUNTY_GROUP]).assert_ok();
    let engine = (1, radio(&mut fleet, 1, "engine", "one"));
    (fleet, engine, tanker)
}

fn from_county(fleet: &mut Fleet, phone: Phone, act: impl FnOnce(&mut Net, Phone) -> Outcome) -> Outcome {
    let outcome = act(&mut fleet.agencies[0], phone);
    fleet.settle();
    fleet.agencies[0].outcome(phone, &outcome)
}

fn join(fleet: &mut Fleet, who: At) {
    from(fleet, who, |net, phone| net.affiliate(phone, &[COUNTY_GROUP])).assert_ok();
}

fn call_county_group(net: &mut Net, phone: Phone) -> Outcome {
    net.send(phone, net.invite_draft(phone, "prearranged", COUNTY_GROUP))
}

fn engine_is_in_group(fleet: &Fleet) -> bool {
    fleet.agencies[0].core.group(COUNTY_GROUP).unwrap().affiliated.contains(&id("engine"))
}

#[track_caller]
fn assert_conversation(fleet: &mut Fleet, (at, phone): At, tanker: Phone) {
    let heard = |fleet: &Fleet| {
        let (ours, theirs) = (&fleet[at][phone], &fleet.agencies[0][tanker]);
        [theirs.heard(ours).len(), ours.heard(theirs).len()]
    };
    let before = heard(fleet);
    fleet[at].press(phone);
    fleet.talk(&[(at, phone)], 3);
    assert_eq!(
        [fleet[at].floor_of(phone), fleet.agencies[0].floor_of(tanker)],
        [Floor::Granted, Floor::Taken(id("engine"))]
    );
    fleet[at].release(phone);
    fleet.settle();
    fleet.agencies[0].press(tanker);
    fleet.agencies[0].send_voice(tanker);
    fleet.settle();
    assert_eq!(fleet[at].floor_of(phone), Floor::Taken(id(TANKER)));
    fleet.agencies[0].release(tanker);
    fleet.settle();
    assert_eq!(heard(fleet), [before[0] + 3, before[1] + 1]);
}

#[track_caller]
fn assert_all_ended(fleet: &Fleet) {
    assert_no_calls(fleet);
    fleet.agencies[0].assert_no_calls();
}

#[test]
fn a_private_call_crosses_both_ways_with_its_floor_and_its_emergency() {
    for from_fleet in [true, false] {
        let (mut fleet, engine, tanker) = with_county();
        match from_fleet {
            true => from(&mut fleet, engine, |net, phone| net.call_user(phone, TANKER)),
            false => from_county(&mut fleet, tanker, |net, phone| net.call_user(phone, "engine")),
        }
        .assert_ok();
        assert_conversation(&mut fleet, engine, tanker);
        fleet.advance_secs(20);
        assert_conversation(&mut fleet, engine, tanker);
        assert!(fleet[1].log.iter().chain(&fleet.agencies[0].log).all(|line| !line.contains("not pass")));

        from_county(&mut fleet, tanker, upgrade).assert_ok();
        assert_eq!(info_of(fleet[1][engine.1].last(Method::Invite)).emergency_ind, Some(true));
        assert_eq!(fleet[1].core.alerts(fleet.now())[0].user, id(TANKER));
        from(&mut fleet, engine, cancel).assert_ok();
        assert_eq!(info_of(fleet.agencies[0][tanker].last(Method::Invite)).emergency_ind, Some(false));
        assert!((0..3).all(|at| fleet[at].core.alerts(fleet.now()).is_empty()));
        from(&mut fleet, engine, Net::hang_up).assert_ok();
        assert_all_ended(&fleet);
    }
}

#[test]
fn a_call_back_crosses_both_ways() {
    let (mut fleet, engine, tanker) = with_county();
    let to = |name| move |net: &mut Net, phone| net.send(phone, call_back().recipients(&[&id(name)]));
    from(&mut fleet, engine, to(TANKER)).assert_ok();
    from_county(&mut fleet, tanker, to("engine")).assert_ok();
    for (handset, sender) in [(&fleet[1][engine.1], TANKER), (&fleet.agencies[0][tanker], "engine")] {
        let info = info_of(handset.last(Method::Message));
        assert_eq!(
            (info.request_type, info.calling_user_id),
            (Some(RequestType::PrivateCallCallBack), Some(id(sender)))
        );
    }
    from(&mut fleet, engine, to("rescue@county.example")).assert_status(404);
    from_county(&mut fleet, tanker, to("medic")).assert_status(404);
}

#[test]
fn what_the_linked_vehicle_forbids_the_agency_holds_at_every_vehicle() {
    let (mut fleet, engine, tanker) = with_county();
    from_county(&mut fleet, tanker, |net, phone| net.send(phone, net.ambient_draft(phone, "remote-init", "engine")))
        .assert_status(403);
    assert!(fleet[1][engine.1].received(Method::Invite).is_empty());
}

#[test]
fn a_user_at_any_vehicle_joins_calls_and_alerts_the_agencys_group() {
    let (mut fleet, engine, tanker) = with_county();
    join(&mut fleet, engine);
    assert!(engine_is_in_group(&fleet));
    from_county(&mut fleet, tanker, call_county_group).assert_ok();
    assert_conversation(&mut fleet, engine, tanker);
    let session = fleet[1][engine.1].dialog().target.clone();
    from(&mut fleet, engine, |net, phone| net.watch_roster(phone, &session, 600)).assert_ok();
    assert!(String::from_utf8_lossy(fleet[1][engine.1].last(Method::Notify).body()).contains(&id(TANKER)));
    from(&mut fleet, engine, Net::hang_up).assert_ok();
    fleet.advance_secs(60);
    assert_all_ended(&fleet);

    from(&mut fleet, engine, call_county_group).assert_ok();
    assert_conversation(&mut fleet, engine, tanker);
    for raised in [true, false] {
        let alert = Draft::mcptt("MESSAGE").info(uri("mcptt-request-uri", COUNTY_GROUP)).flag("alert-ind", raised);
        from(&mut fleet, engine, |net, phone| net.send(phone, alert)).assert_ok();
        assert_eq!(info_of(fleet.agencies[0][tanker].last(Method::Message)).alert_ind, Some(raised));
        assert_eq!([0, 1].map(|at| fleet[at].core.alerts(fleet.now()).len()), [usize::from(raised); 2]);
    }
    from(&mut fleet, engine, |net, phone| net.affiliate(phone, &[])).assert_ok();
    assert!(!engine_is_in_group(&fleet) && !fleet[1][engine.1].is_in_call());
}

#[test]
fn an_affiliation_that_the_agency_refuses_is_refused() {
    let (mut fleet, ..) = with_county();
    let [ladder] = fleet.crew(2, ["ladder"]);
    join(&mut fleet, (2, ladder));
    assert!(fleet[2].core.user(fleet.now(), &id("ladder")).unwrap().clients[0].affiliations.is_empty());
}

#[test]
fn a_handset_is_back_in_the_agencys_call_after_parting_restarting_and_roaming() {
    let (mut fleet, engine, tanker) = with_county();
    join(&mut fleet, engine);
    from_county(&mut fleet, tanker, call_county_group).assert_ok();
    fleet.cut(0, 1);
    fleet.advance(DETECTION);
    assert!(!engine_is_in_group(&fleet) && !fleet[1][engine.1].is_in_call());
    assert_eq!(fleet[1].absences(engine.1), [AbsenceReason::Link]);
    from(&mut fleet, engine, |net, phone| net.call_user(phone, TANKER)).assert_status(480);

    let talk_again = |fleet: &mut Fleet, who: At| {
        fleet.meet_all();
        fleet.advance_secs(12);
        assert!(engine_is_in_group(fleet));
        if !fleet.agencies[0][tanker].is_in_call() {
            from_county(fleet, tanker, call_county_group).assert_ok();
        }
        assert_conversation(fleet, who, tanker);
        assert_eq!(fleet[who.0].absences(who.1), []);
    };
    talk_again(&mut fleet, engine);
    for restarted in [1, 0] {
        fleet.restart(restarted);
        talk_again(&mut fleet, engine);
    }
    for at in [2, 0] {
        let moved = (at, arrive(&mut fleet, at, "engine", "one"));
        talk_again(&mut fleet, moved);
    }
}

#[test]
fn an_agency_that_is_gone_is_refused_at_once_and_why_says_so() {
    let (mut fleet, engine, _) = with_county();
    let mut county = fleet.agencies.remove(0);
    fleet.advance_secs(10);
    join(&mut fleet, engine);
    fleet.advance_secs(100);
    from(&mut fleet, engine, |net, phone| net.call_user(phone, TANKER)).assert_status(480);
    let why = fleet[1].core.absences(fleet.now(), &id("engine")).remove(0).cause;
    assert_eq!(why, "county.example, which runs the group, cannot be reached by engine-0");

    county.now = fleet.now();
    fleet.agencies.push(county);
    fleet.advance_secs(5);
    assert!(engine_is_in_group(&fleet));
    assert_eq!(fleet[1].absences(engine.1), []);
}

#[test]
fn two_vehicles_that_each_take_the_other_to_have_the_link_make_no_loop() {
    let (mut fleet, engine, _) = with_county();
    let (now, claim) = (fleet.now(), br#"{"users":{"agencies":[{"domain":"state.example","is_up":true}]}}"#);
    for at in [0, 1] {
        let message = mcptt::fleet::Event::Message { slot: mcptt::fleet::Slot(0), bytes: claim.to_vec() };
        fleet[at].core.handle(now, mcptt::Input::Fleet(message));
    }
    fleet.crossed.clear();
    let far = "trooper@state.example";
    assert!(from(&mut fleet, engine, |net, phone| net.call_user(phone, far)).response().status() >= 400);
    from(&mut fleet, engine, |net, phone| net.send(phone, call_back().recipients(&[&id(far)]))).assert_status(404);
    let count = |start: &[u8]| fleet.crossed.iter().filter(|(.., it)| it.payload.starts_with(start)).count();
    assert_eq!([count(b"INVITE"), count(b"MESSAGE")], [1, 1]);
}

#[test]
fn a_patch_with_the_agency_is_made_only_at_the_vehicle_that_has_the_link() {
    let (mut fleet, ..) = with_county();
    let (now, patch) = (fleet.now(), Patch { id: PATCH.into(), groups: vec![GROUP.into(), COUNTY_GROUP.into()] });
    assert!(fleet[1].core.patch(now, patch).unwrap_err().contains("only at the vehicle that has its agency as a peer"));
}
