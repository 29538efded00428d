//! Every vehicle of a fleet knows where a user last was, and how long ago.

use bodies::LocationInfo;
use sip::Method;
use talkgate_tests::sim::*;

use crate::fleet_private::{At, from, spread};
use crate::fleet_roaming::take_messages;

fn report(fleet: &mut Fleet, who: At) {
    from(fleet, who, |net, phone| net.send(phone, Draft::mcptt("MESSAGE").located())).assert_ok();
}

fn age_at(fleet: &Fleet, at: usize, name: &str) -> Option<u64> {
    let position = fleet[at].core.last_position(fleet.now(), &id(name))?;
    assert_eq!((position.latitude.round(), position.longitude.round()), (45.0, 90.0));
    Some(position.age_s)
}

#[test]
fn a_position_crosses_with_its_true_age_also_to_a_vehicle_that_comes_later() {
    let (mut fleet, [_, engine, _]) = spread(|_| {});
    fleet.cut_off(2);
    report(&mut fleet, engine);
    fleet.advance_secs(25);
    assert_eq!([age_at(&fleet, 0, "engine"), age_at(&fleet, 2, "engine")], [Some(25), None]);
    fleet.meet_all();
    assert_eq!(age_at(&fleet, 2, "engine"), Some(25));
}

#[test]
fn the_position_of_a_user_who_needs_help_crosses_at_once() {
    let (mut fleet, [_, engine, _]) = spread(|_| {});
    report(&mut fleet, engine);
    fleet.advance_secs(4);
    from(&mut fleet, engine, |net, phone| {
        net.send(phone, net.private_draft(phone, PRIVATE, &["chief"]).emergency(true))
    })
    .assert_ok();
    assert_eq!([age_at(&fleet, 0, "engine"), age_at(&fleet, 2, "engine")], [Some(4); 2]);
    report(&mut fleet, engine);
    assert_eq!(fleet[0].core.alerts(fleet.now())[0].location.unwrap().age_s, 0);
}

#[test]
fn a_user_at_another_vehicle_is_located() {
    let (mut fleet, [_, engine, _]) = spread(|_| {});
    let now = fleet.now();
    assert_eq!(fleet[0].core.locate(now, &id("engine")), Some(1));
    fleet.settle();
    assert!(matches!(part_of(fleet[1][engine.1].last(Method::Message)), LocationInfo::Request { .. }));
    report(&mut fleet, engine);
    assert_eq!(age_at(&fleet, 0, "engine"), Some(0));
}

#[test]
fn many_handsets_that_report_often_cost_the_link_little_and_each_has_its_turn() {
    let names: Vec<_> = (0..64).map(|n| format!("crew-{n}")).collect();
    let mut fleet = Fleet::together(2, |site| names.iter().for_each(|name| site.add_user(name)));
    let crew: Vec<_> = names.iter().map(|name| (1, fleet[1].signed_on(name))).collect();
    for _ in 0..8 {
        crew.iter().for_each(|&who| report(&mut fleet, who));
        fleet.advance_secs(5);
    }
    let bits_per_second = take_messages(&mut fleet, 1, "positions").iter().sum::<usize>() * 8 / 40;
    println!("positions: {bits_per_second} bit/s");
    assert!(bits_per_second < 2000, "{bits_per_second}");
    assert!(names.iter().all(|name| age_at(&fleet, 0, name).is_some()));
}
