//! A functional alias has the same holders at every vehicle of a fleet.

use std::time::Duration;

use bodies::alias::Status;
use mcptt::config::Right;
use talkgate_tests::sim::*;

use crate::aliases::{notified, watch, with_roles};
use crate::fleet_private::{At, assert_conversation, from, spread};
use crate::fleet_roaming::{arrive, places, radio, radio_at_once, user_at};

fn with_take_over(site: &mut Site) {
    *site = with_roles();
    ["chief", "engine"].iter().for_each(|it| site.set_right(it, Right::TakeoverFunctionalAliasOtherUser, true));
}

/// The chief and the engine watch their aliases, and may take one over.
fn with_aliases() -> (Fleet, [At; 3]) {
    let (mut fleet, crew) = spread(with_take_over);
    for ((at, phone), name) in crew.into_iter().zip(["chief", "engine"]) {
        watch(&mut fleet[at], phone, name).assert_ok();
    }
    (fleet, crew)
}

fn activate(fleet: &mut Fleet, who: At, aliases: &[&str], take_over: bool) {
    from(fleet, who, |net, phone| net.activate(phone, aliases, take_over)).assert_ok();
}

fn told(fleet: &Fleet, (at, phone): At) -> Vec<Status> {
    notified(&fleet[at], phone).into_iter().map(|(_, status)| status).collect()
}

/// Checks that every vehicle names the same holders of `command`.
#[track_caller]
fn commanders(fleet: &Fleet) -> Vec<&'static str> {
    let holds = |at, name: &str| user_at(fleet, at, name).aliases.contains(&id("command"));
    let seen = [0, 1, 2].map(|at| ["chief", "engine"].into_iter().filter(|it| holds(at, it)).collect::<Vec<_>>());
    assert!(seen.iter().all(|it| *it == seen[0]), "{seen:?}");
    seen[0].clone()
}

#[test]
fn the_limit_holds_across_vehicles_and_a_take_over_tells_the_loser() {
    let (mut fleet, [chief, engine, _]) = with_aliases();
    activate(&mut fleet, chief, &["command"], false);
    activate(&mut fleet, engine, &["command"], false);
    assert_eq!((commanders(&fleet), told(&fleet, engine)), (vec!["chief"], vec![Status::TakeOverPossible]));
    for (taker, loser, name) in [(engine, chief, "engine"), (chief, engine, "chief"), (engine, chief, "engine")] {
        activate(&mut fleet, taker, &["command"], true);
        assert_eq!(commanders(&fleet), [name]);
        assert_eq!([told(&fleet, taker), told(&fleet, loser)], [vec![Status::Activated], vec![]]);
    }
    activate(&mut fleet, engine, &[], false);
    activate(&mut fleet, chief, &["command"], false);
    assert_eq!(commanders(&fleet), ["chief"]);
}

#[test]
fn activations_that_are_made_apart_or_that_cross_leave_one_holder() {
    for is_apart in [true, false] {
        let (mut fleet, [chief, engine, _]) = with_aliases();
        fleet.delay = Duration::from_millis(100);
        if is_apart {
            fleet.cut_off(1);
            fleet.advance(DETECTION);
        }
        activate(&mut fleet, engine, &["command"], false);
        activate(&mut fleet, chief, &["command"], false);
        assert_eq!(told(&fleet, engine), [Status::Activated]);
        fleet.meet_all();
        fleet.advance_secs(1);
        assert_eq!((commanders(&fleet), told(&fleet, engine)), (vec!["chief"], vec![]));
        assert!(fleet[1].core.refusals(fleet.now()).pop().unwrap().cause.contains("a user at another vehicle"));
    }
}

#[test]
fn a_holder_outlasts_a_restart_but_gives_way_to_whoever_took_the_alias_meanwhile() {
    let (mut fleet, [chief, engine, _]) = with_aliases();
    activate(&mut fleet, chief, &["command"], false);
    fleet.restart(0);
    fleet.meet_all();
    assert_eq!(commanders(&fleet), ["chief"]);

    fleet.restart(0);
    fleet.advance(DETECTION);
    activate(&mut fleet, engine, &["command"], false);
    fleet.meet_all();
    assert_eq!((commanders(&fleet), told(&fleet, chief)), (vec!["engine"], vec![]));
}

#[test]
fn an_alias_goes_with_a_handset_that_roams() {
    let mut fleet = Fleet::together(3, |site| *site = with_roles());
    let chief = (0, radio(&mut fleet, 0, "chief", "one"));
    activate(&mut fleet, chief, &["command"], false);
    arrive(&mut fleet, 1, "chief", "one");
    assert_eq!(commanders(&fleet), ["chief"]);
    assert!(user_at(&fleet, 0, "chief").clients.is_empty());
}

#[test]
fn a_call_to_an_alias_finds_its_holders_at_other_vehicles() {
    let (mut fleet, [chief, engine, ladder]) = with_aliases();
    [engine, ladder].into_iter().for_each(|who| activate(&mut fleet, who, &["pump"], false));
    let call = |kind| move |net: &mut Net, phone| net.send(phone, net.private_draft(phone, kind, &["pump"]).to_alias());
    assert_eq!(info_of(from(&mut fleet, chief, call(PRIVATE)).assert_status(300)).request_uri, Some(id("engine")));
    fleet[1][engine.1].on_invite = OnInvite::Ring;
    from(&mut fleet, chief, call(FIRST_TO_ANSWER)).assert_ok();
    assert_eq!(fleet[1][engine.1].received(sip::Method::Cancel).len(), 1);
    assert_conversation(&mut fleet, chief, ladder);
}

#[test]
fn whatever_the_order_of_roaming_parting_and_taking_over_each_radio_stays_on_and_one_user_commands() {
    const NAMES: [&str; 2] = ["chief", "engine"];
    for seed in 0..40u64 {
        let mut state = seed;
        let mut below = |limit: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            (state >> 33) as usize % limit
        };
        let mut fleet = Fleet::together(3, with_take_over);
        let mut radios = NAMES.map(|name| (0, radio(&mut fleet, 0, name, name)));
        fleet.delay = Duration::from_millis(below(150) as u64);
        for _ in 0..30 {
            let (who, at, other) = (below(2), below(3), below(3));
            match below(8) {
                0 | 1 => radios[who] = (at, radio_at_once(&mut fleet, at, NAMES[who], NAMES[who])),
                2 | 3 => activate(&mut fleet, radios[who], &["command"], other > 0),
                4 => fleet.cut(at, other),
                5 | 6 if at != other => fleet.meet(at, other),
                7 => fleet.restart(at),
                _ => {}
            }
            fleet.advance(Duration::from_millis([1, 100, 3000][below(3)]));
            for ((at, _), name) in radios.into_iter().zip(NAMES) {
                assert_eq!(user_at(&fleet, at, name).clients.len(), 1, "seed {seed}: {name} was dropped");
            }
        }
        fleet.meet_all();
        fleet.advance_secs(5);
        assert!(commanders(&fleet).len() <= 1, "seed {seed}");
        for ((at, _), name) in radios.into_iter().zip(NAMES) {
            arrive(&mut fleet, at, name, name);
        }
        fleet.advance_secs(5);
        for ((at, _), name) in radios.into_iter().zip(NAMES) {
            assert_eq!(places(&fleet, at, name), ["here"], "seed {seed}");
        }
    }
}
