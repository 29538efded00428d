//! What an agreement with a peer allows (6.8.2, 6.8.3), and the other warnings that pass between systems.

use mcptt::config::Service;
use sip::Method;
use talkgate_tests::sim::*;

use crate::across_groups::{CAPTAIN, TANKER, assert_nothing_left, from_city, from_county};
use crate::short_messages::to;
use crate::transfer::transfer;

const NOT_WITH: &str = "179 service not authorized with the interconnected system";
const NOT_BY: &str = "180 service not authorized by the interconnected system";

/// The city allows the county all but `barred`.
fn without(barred: Service) -> (Incident, Phone, Phone) {
    let allowed = Service::ALL.iter().map(|&(_, service)| service).filter(|&service| service != barred);
    let mut at = Incident::with(|city, county| {
        city.0.peers[0].services = Some(allowed.collect());
        city.group().members.push(mcptt::config::Member::new(&id(TANKER)));
        county.0.groups[0].members.push(mcptt::config::Member::new(&id("chief")));
    });
    let (chief, tanker) = (at.city.signed_on("chief"), at.county.signed_on(TANKER));
    (at, chief, tanker)
}

#[test]
fn private_calls_that_are_not_agreed_get_179_outward_and_180_inward() {
    let (mut at, chief, tanker) = without(Service::PrivateCalls);
    from_city(&mut at, chief, |net, phone| net.call_user(phone, TANKER)).assert_warning(403, NOT_WITH);
    from_county(&mut at, tanker, |net, phone| net.call_user(phone, "chief")).assert_warning(403, NOT_BY);
    let call_back = |user: &str| crate::call_back::call_back().recipients(&[&id(user)]);
    from_city(&mut at, chief, |net, phone| net.send(phone, call_back(TANKER))).assert_warning(403, NOT_WITH);
    from_county(&mut at, tanker, |net, phone| net.send(phone, call_back("chief"))).assert_warning(403, NOT_BY);
    assert!(at.city[chief].received(Method::Invite).is_empty() && at.county[tanker].requests.is_empty());
    let refusals = at.city.core.refusals(at.city.now);
    assert!(refusals.len() == 4 && refusals.iter().all(|it| it.setting.as_deref() == Some("peer.services")));

    from_city(&mut at, chief, |net, phone| net.affiliate(phone, &[COUNTY_GROUP])).assert_ok();
    assert_eq!(at.county.core.groups()[0].affiliated, [id("chief")]);
    assert_nothing_left(at);
}

#[test]
fn groups_that_are_not_agreed_are_refused_and_private_calls_go_on() {
    let (mut at, chief, tanker) = without(Service::Groups);
    from_city(&mut at, chief, |net, phone| net.affiliate(phone, &[COUNTY_GROUP]));
    from_county(&mut at, tanker, |net, phone| net.affiliate(phone, &[GROUP]));
    for (net, code) in [(&at.city, 179), (&at.county, 180)] {
        assert!(net.core.groups()[0].affiliated.is_empty());
        assert!(net.core.refusals(net.now).iter().any(|it| it.warning == Some(code)));
    }
    let call = |group| move |net: &mut Net, phone| net.send(phone, net.invite_draft(phone, "prearranged", group));
    from_city(&mut at, chief, call(COUNTY_GROUP)).assert_warning(403, NOT_WITH);
    from_county(&mut at, tanker, call(GROUP)).assert_warning(403, NOT_BY);
    from_city(&mut at, chief, |net, phone| net.call_user(phone, TANKER)).assert_ok();
    assert_nothing_left(at);
}

#[test]
fn a_transfer_that_is_not_agreed_is_refused() {
    let (mut at, chief, tanker) = without(Service::TransferAndForwarding);
    from_city(&mut at, chief, |net, phone| net.call_user(phone, TANKER)).assert_ok();
    from_city(&mut at, chief, |net, it| net.send(it, transfer(TANKER, "medic"))).assert_warning(403, NOT_WITH);
    from_county(&mut at, tanker, |net, it| net.send(it, transfer("chief", "medic"))).assert_warning(403, NOT_BY);
}

#[test]
fn what_the_called_side_requires_reaches_a_peers_caller() {
    let (mut at, chief, tanker) = without(Service::Messages);
    at.county.publish_settings(tanker, Answer::Manual).assert_ok();
    for (status, warning) in [
        (606, "181 called user requires to use floor control"),
        (488, "182 called user requires to not use floor control"),
        (488, "183 MCPTT codec required"),
    ] {
        at.county[tanker].on_invite = OnInvite::Refuse(status, Some(warning));
        from_city(&mut at, chief, |net, phone| net.call_user(phone, TANKER)).assert_warning(status, warning);
    }
}

#[test]
fn a_peers_offer_of_another_codec_gets_183() {
    let (mut at, chief, tanker) = without(Service::Messages);
    at.set_rewrite(|message| message.replace("AMR-WB/16000", "IMBE-X/16000"));
    from_city(&mut at, chief, |net, phone| net.call_user(phone, TANKER))
        .assert_warning(488, "183 MCPTT codec required");
    assert!(at.county[tanker].requests.is_empty());
}

#[test]
fn short_messages_that_are_not_agreed_cross_in_neither_direction() {
    let (mut at, ..) = without(Service::Messages);
    let (engine, captain) = (at.city.with_messaging("engine"), at.county.with_messaging(CAPTAIN));
    from_city(&mut at, engine, |net, phone| net.write(phone, to(CAPTAIN), 1, "one")).assert_warning(403, NOT_WITH);
    from_county(&mut at, captain, |net, phone| net.write(phone, to("engine").at(COUNTY), 2, "two"));
    at.advance_secs(5);
    assert!(at.city[engine].inbox().is_empty() && at.county[captain].inbox().is_empty());
    assert_eq!(at.county[captain].reports(), [(id("engine"), sds::UNDELIVERED)]);
}

#[test]
fn a_call_whose_caller_could_not_be_asked_to_call_anew_is_not_forwarded() {
    let (mut at, _, tanker) = without(Service::TransferAndForwarding);
    let mut config = at.city.config.clone();
    let chief = config.users.iter_mut().find(|user| user.id == id("chief")).unwrap();
    chief.forwarding = Some(mcptt::config::Forwarding::to(&id("engine")));
    at.city.core.reload(at.city.now, config).unwrap();
    at.settle();
    from_county(&mut at, tanker, |net, phone| net.call_user(phone, "chief")).assert_ok();
}
