//! Short messages across a fleet, and to and from a peer.

use std::time::Duration;

use mcptt::config::Member;
use mcptt::messages::{LIFETIME, State};
use talkgate_tests::sim::sds::{DELIVERED, READ, UNDELIVERED};
use talkgate_tests::sim::*;

use crate::across_groups::{CAPTAIN, TANKER, from_city, from_county, shared_group};
use crate::short_messages::{crew, listed, send_own, states, to};

fn aboard<const N: usize>(fleet: &mut Fleet, at: usize, names: [&str; N]) -> [Phone; N] {
    let phones = crew(&mut fleet[at], names);
    fleet.settle();
    phones
}

#[test]
fn a_groups_message_reaches_each_vehicle_once_and_every_vehicle_knows_who_has_read_it() {
    let mut fleet = Fleet::together(3, |_| {});
    let ([chief], [engine], [ladder]) =
        (aboard(&mut fleet, 0, ["chief"]), aboard(&mut fleet, 1, ["engine"]), aboard(&mut fleet, 2, ["ladder"]));
    fleet.crew(2, ["medic"]);
    fleet[0].write(chief, Draft::sds_to_group(GROUP), 1, "one").assert_status(202);
    fleet.settle();
    fleet[1].report(engine, READ).assert_status(202);
    fleet.advance_secs(120);

    assert_eq!([fleet[1][engine].inbox(), fleet[2][ladder].inbox()], [["one"], ["one"]]);
    assert_eq!(fleet[0][chief].reports(), [(id("medic"), UNDELIVERED), (id("engine"), READ)]);
    let expected = [(id("engine"), State::Read), (id("ladder"), State::Received), (id("medic"), State::NoMessaging)];
    (0..3).for_each(|at| assert_eq!(states(&fleet[at]), expected));
}

#[test]
fn a_message_follows_its_user_though_the_senders_vehicle_has_gone_and_the_report_follows_later() {
    let mut fleet = Fleet::together(3, |_| {});
    let ([chief], [away]) = (aboard(&mut fleet, 0, ["chief"]), aboard(&mut fleet, 1, ["engine"]));
    fleet[1][away].in_coverage = false;
    fleet[0].write(chief, to("engine"), 1, "one").assert_status(202);
    fleet.advance_secs(60);
    fleet.cut_off(0);
    fleet.advance_secs(10);
    let [engine] = aboard(&mut fleet, 2, ["engine"]);
    fleet[2].report(engine, DELIVERED).assert_status(202);
    fleet.settle();
    fleet.restart(2);
    fleet.advance_secs(10);
    fleet.meet_all();
    fleet[1][away].in_coverage = true;
    fleet.advance_secs(120);
    let [again] = aboard(&mut fleet, 0, ["engine"]);

    assert_eq!(fleet[2][engine].inbox(), ["one"]);
    assert!(fleet[1][away].inbox().is_empty() && fleet[0][again].inbox().is_empty());
    assert_eq!(fleet[0][chief].reports(), [(id("engine"), DELIVERED)]);
}

#[test]
fn what_was_sent_while_vehicles_were_apart_is_delivered_when_they_meet() {
    let mut fleet = Fleet::together(2, |_| {});
    let ([chief], [engine]) = (aboard(&mut fleet, 0, ["chief"]), aboard(&mut fleet, 1, ["engine"]));
    fleet.cut(0, 1);
    fleet.advance_secs(10);
    fleet[0].write(chief, Draft::sds_to_group(GROUP), 1, "one").assert_status(202);
    fleet[0].write(chief, to("engine"), 2, "two").assert_status(202);
    let own = send_own(&mut fleet[0], GROUP, "three");
    assert!(listed(&fleet[0])[1].recipients[0].cause.as_ref().unwrap().contains("engine-1, which is out of reach"));
    fleet.meet(0, 1);
    fleet.advance_secs(5);
    assert_eq!(fleet[1][engine].inbox(), ["one", "two", "three"]);

    let operator = fleet[1][engine].messages()[2].from().to_owned();
    fleet[1].write(engine, Draft::sds_to_user(&operator), 3, "here").assert_status(202);
    fleet.settle();
    assert_eq!(fleet[0].core.message(fleet.now(), &own).unwrap().replies[0].content.to_string(), "here");
}

#[test]
fn the_sender_is_told_once_of_an_expiry_that_every_vehicle_finds() {
    let mut fleet = Fleet::together(2, |site| site.0.max_expires = LIFETIME * 2);
    let [chief] = aboard(&mut fleet, 0, ["chief"]);
    fleet[0].write(chief, to("engine"), 1, "one");
    fleet.advance(LIFETIME - Duration::from_secs(5));
    fleet[0].sign_on(chief);
    fleet.advance_secs(60);
    assert_eq!(fleet[0][chief].reports(), [(id("engine"), UNDELIVERED)]);
}

/// The chief and the engine in the city, the captain and the tanker in the county, all in the city's group.
fn two_agencies() -> (Incident, [Phone; 4]) {
    let mut at = shared_group(|_, county| county.group().members.push(Member::new(&id("engine"))));
    let [chief, engine] = crew(&mut at.city, ["chief", "engine"]);
    let [captain, tanker] = [CAPTAIN, TANKER].map(|name| at.county.with_messaging(name));
    at.county.affiliate(captain, &[GROUP]);
    at.county.affiliate_for_data(tanker, &[GROUP]).assert_ok();
    at.settle();
    (at, [chief, engine, captain, tanker])
}

#[test]
fn a_text_and_its_reports_cross_to_a_peer_and_wait_out_a_dead_link() {
    let (mut at, [chief, .., tanker]) = two_agencies();
    at.link_up = false;
    from_city(&mut at, chief, |net, phone| net.write(phone, to(TANKER), 1, "one")).assert_status(202);
    at.advance_secs(300);
    at.link_up = true;
    at.advance_secs(90);
    assert_eq!(
        (at.county[tanker].inbox(), states(&at.city)),
        (vec!["one".into()], vec![(id(TANKER), State::PassedOn)])
    );
    from_county(&mut at, tanker, |net, phone| net.report(phone, READ)).assert_status(202);
    assert_eq!(at.city[chief].reports(), [(id(TANKER), READ)]);

    from_city(&mut at, chief, |net, phone| net.write(phone, to("nobody@county.example"), 2, "two"));
    assert_eq!(at.city[chief].reports()[1], (id("nobody@county.example"), UNDELIVERED));
    assert!(listed(&at.city)[1].recipients[0].cause.as_ref().unwrap().contains("there is no user"));
}

#[test]
fn a_peers_members_write_and_read_in_our_group() {
    let (mut at, [chief, engine, captain, tanker]) = two_agencies();
    let write = |net: &mut Net, phone| net.write(phone, Draft::sds_to_group(GROUP).at(COUNTY), 1, "one");
    from_county(&mut at, captain, write).assert_status(202);
    assert_eq!([at.city[chief].inbox(), at.city[engine].inbox(), at.county[tanker].inbox()], [["one"]; 3]);
    assert_eq!(at.county[tanker].messages()[0].info.calling_group_id.as_deref(), Some(GROUP));
    from_city(&mut at, chief, |net, phone| net.report(phone, READ));
    from_county(&mut at, tanker, |net, phone| net.report(phone, DELIVERED));
    assert_eq!(at.county[captain].reports(), [(id("chief"), READ), (id(TANKER), DELIVERED)]);
    assert!(at.county[captain].inbox().is_empty());
    assert!(states(&at.city).contains(&(id(TANKER), State::Delivered)));

    from_city(&mut at, engine, |net, phone| net.write(phone, Draft::sds_to_group(GROUP), 2, "two"));
    from_county(&mut at, tanker, |net, phone| net.report(phone, READ));
    assert_eq!((at.county[captain].inbox(), at.city[engine].reports()), (vec!["two".into()], vec![(id(TANKER), READ)]));

    let refused =
        from_city(&mut at, chief, |net, phone| net.write(phone, Draft::sds_to_group(COUNTY_GROUP), 3, "three"));
    refused.assert_warning(403, "116 user is not part of the MCData group");
    assert!(at.city[chief].reports().is_empty());
}

/// The length stays as it is.
fn as_chief(message: &str) -> String {
    message.replace("tanker@county.example<", "chief@fire.example   <")
}

/// Why the last message has not reached those whom it has not.
fn causes(net: &Net) -> String {
    listed(net).pop().unwrap().recipients.into_iter().filter_map(|it| it.cause).collect()
}

#[test]
fn a_peer_cannot_write_in_the_name_of_our_user() {
    let (mut at, [_, engine, _, tanker]) = two_agencies();
    at.set_rewrite(as_chief);
    from_county(&mut at, tanker, |net, phone| net.write(phone, to("engine").at(COUNTY), 1, "one"));
    assert!(at.city[engine].inbox().is_empty() && listed(&at.city).is_empty());
    assert!(causes(&at.county).contains("answered 403"), "{}", causes(&at.county));
}

#[test]
fn a_message_crosses_to_an_agency_from_a_vehicle_that_has_no_link_to_it() {
    let (mut fleet, _, _) = crate::fleet_agencies::with_county();
    let ([ladder], captain) = (aboard(&mut fleet, 2, ["ladder"]), fleet.agencies[0].with_messaging(CAPTAIN));
    fleet[2].write(ladder, to(CAPTAIN), 1, "one").assert_status(202);
    fleet.settle();
    fleet.agencies[0].report(captain, READ);
    fleet.agencies[0].write(captain, to("ladder").at(COUNTY), 2, "two");
    fleet.settle();
    assert_eq!([fleet.agencies[0][captain].inbox(), fleet[2][ladder].inbox()], [["one"], ["two"]]);
    assert_eq!(fleet[2][ladder].reports(), [(id(CAPTAIN), READ)]);
}

#[test]
fn a_peers_group_passes_on_only_what_our_user_has_sent_it() {
    let mut at =
        shared_group(|_, county| county.group().members.extend(["chief", "engine"].map(|it| Member::new(&id(it)))));
    let ([chief, engine], tanker) = (crew(&mut at.city, ["chief", "engine"]), at.county.with_messaging(TANKER));
    at.county.affiliate(tanker, &[COUNTY_GROUP]);
    at.city.affiliate(engine, &[COUNTY_GROUP]);
    at.settle();
    let write = |net: &mut Net, phone| net.write(phone, Draft::sds_to_group(COUNTY_GROUP), 1, "one");
    from_city(&mut at, chief, write).assert_status(403);
    at.city.affiliate(chief, &[COUNTY_GROUP]);
    at.settle();
    from_city(&mut at, chief, write).assert_status(202);
    assert_eq!([at.city[engine].inbox(), at.county[tanker].inbox()], [["one"]; 2]);

    at.set_rewrite(as_chief);
    from_county(&mut at, tanker, |net, phone| net.write(phone, Draft::sds_to_group(COUNTY_GROUP).at(COUNTY), 2, "two"));
    assert_eq!((at.city[engine].inbox().len(), listed(&at.city).len()), (1, 1));
    assert!(causes(&at.county).contains("has sent no such message"), "{}", causes(&at.county));

    at.set_rewrite(|message| message.replace("engine@fire.example<", "ladder@fire.example<"));
    from_county(&mut at, tanker, |net, phone| net.write(phone, Draft::sds_to_group(COUNTY_GROUP).at(COUNTY), 3, "for"));
    assert_eq!(at.city[chief].inbox(), ["for"]);
    assert_eq!(at.city.core.messages_waiting(at.city.now, Some(&id("ladder"))), 0);
}
