//! Emergencies, alerts and remote requests in a group that another gateway controls.

use bodies::info::RequestType;
use bodies::{LocationInfo, McpttInfo};
use mcptt::config::{GroupKind, Right};
use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;

use crate::across_groups::*;
use crate::remote_requests::{INITIATE, SELECT, ask};

pub(crate) fn upgrade(net: &mut Net, phone: Phone) -> Outcome {
    net.reinvite(phone, |draft| draft.emergency(false))
}

pub(crate) fn cancel(net: &mut Net, phone: Phone) -> Outcome {
    net.reinvite(phone, |draft| draft.flag("emergency-ind", false))
}

fn emergency_told(net: &Net, phone: Phone) -> (Option<bool>, Option<String>) {
    let McpttInfo { emergency_ind, calling_user_id, .. } = info_of(net[phone].last(Method::Invite));
    (emergency_ind, calling_user_id)
}

#[test]
fn an_emergency_is_declared_and_cancelled_from_either_gateway() {
    let (mut at, [chief, engine, captain, tanker]) = in_call(|_, _| {});
    at.city.press(engine);
    at.county[tanker].offer.add("mc_implicit_request");
    from_county(&mut at, tanker, upgrade).assert_ok();
    assert_eq!((at.city.urgency(), at.city.floor_of(engine)), (Urgency::Emergency, Floor::Revoked(4)));
    for (net, phone) in [(&at.city, chief), (&at.county, captain)] {
        assert_eq!(emergency_told(net, phone), (Some(true), Some(id(TANKER))));
        assert_eq!(net[phone].last(Method::Invite).header("Resource-Priority"), Some("mcpttp.15"));
    }
    at.city.release(engine);
    at.settle();
    assert_eq!(at.county.floor_of(tanker), Floor::Granted);
    at.county.release(tanker);
    from_county(&mut at, tanker, cancel).assert_ok();
    assert_eq!((at.city.urgency(), emergency_told(&at.county, captain).0), (Urgency::Normal, Some(false)));

    from_city(&mut at, engine, upgrade).assert_ok();
    assert_eq!(emergency_told(&at.county, tanker), (Some(true), Some(id("engine"))));
    from_city(&mut at, engine, cancel).assert_ok();
    assert_conversation(&mut at, chief, tanker);
    assert_nothing_left(at);
}

#[test]
fn emergencies_declared_at_once_at_both_ends_of_a_slow_link_both_stand() {
    let (mut at, [chief, engine, _, tanker]) = in_call(|_, _| {});
    at.delay = std::time::Duration::from_millis(300);
    let sent = upgrade(&mut at.county, tanker);
    upgrade(&mut at.city, engine).assert_ok();
    at.advance_secs(10);
    at.county.outcome(tanker, &sent).assert_ok();
    assert_eq!(emergency_told(&at.county, tanker), (Some(true), Some(id("engine"))));
    at.delay = std::time::Duration::ZERO;
    at.advance_secs(1);
    at.city.press(chief);
    at.county.press(tanker);
    at.settle();
    assert_eq!(at.city.floor_of(chief), Floor::Revoked(4));
}

#[test]
fn a_peers_correction_of_resource_priority_reaches_the_handset() {
    let (mut at, [.., tanker]) = affiliated(|city, _| city.group().kind = GroupKind::Chat);
    let unmarked =
        |net: &mut Net, phone| net.send(phone, net.chat_draft(phone).emergency(false).without("Resource-Priority"));
    from_county(&mut at, tanker, unmarked).assert_ok();
    assert_eq!(at.county[tanker].last(Method::Update).header("Resource-Priority"), Some("mcpttp.15"));
}

#[test]
fn rights_to_raise_and_cancel_are_checked_at_the_users_own_gateway() {
    let (mut at, [chief, _, captain, tanker]) = in_call(|_, county| {
        for right in [Right::EmergencyGroupCall, Right::CancelGroupEmergency, Right::ActivateEmergencyAlert] {
            county.set_right(TANKER, right, false);
        }
        county.set_right(CAPTAIN, Right::ActivateEmergencyAlert, false);
    });
    assert_eq!(indications(from_county(&mut at, tanker, upgrade).assert_status(403)), "emergency=false alert=false");
    from_county(&mut at, tanker, |net, phone| net.alert(phone, true)).assert_status(403);
    let unnamed = Draft::mcptt("INVITE").to(&at.county[tanker].dialog().target).sdp(&at.county[tanker].offer);
    from_county(&mut at, tanker, |net, phone| net.send(phone, unnamed.emergency(false))).assert_status(403);
    assert_eq!(at.city.urgency(), Urgency::Normal);

    // A call for help goes on without the alert that its user may not raise.
    from_county(&mut at, captain, |net, phone| net.reinvite(phone, |draft| draft.emergency(true)))
        .assert_warning(200, "149 SIP INFO request pending");
    assert_eq!(at.county.told(captain, Method::Info), "emergency=true alert=false");
    assert_ne!(info_of(at.city[chief].last(Method::Invite)).alert_ind, Some(true));
    from_county(&mut at, tanker, cancel).assert_status(403);
    assert_eq!(at.city.urgency(), Urgency::Emergency);
}

#[test]
fn an_alert_and_its_cancellation_cross_in_both_directions() {
    let (mut at, [chief, _, captain, tanker]) = affiliated(|_, _| {});
    let located = |net: &mut Net, phone| net.send(phone, net.message_draft(phone).flag("alert-ind", true).located());
    from_county(&mut at, tanker, located).assert_ok();
    for message in [at.city[chief].last(Method::Message), at.county[captain].last(Method::Message)] {
        assert_eq!((indications(message), info_of(message).calling_user_id), ("alert=true".into(), Some(id(TANKER))));
        assert!(matches!(part_of(message), LocationInfo::Report(_)));
    }
    assert_eq!(info_of(at.county[tanker].last(Method::Message)).alert_ind_rcvd, Some(true));
    from_county(&mut at, tanker, |net, phone| net.alert(phone, false)).assert_ok();
    assert_eq!(at.city.told(chief, Method::Message), "alert=false");
    from_city(&mut at, chief, |net, phone| net.alert(phone, true)).assert_ok();
    assert_eq!(at.county.told(tanker, Method::Message), "alert=true");
    assert_nothing_left(at);
}

fn commanding(city: &mut Site, county: &mut Site) {
    for (site, name, target) in [(city, "chief", TANKER), (county, CAPTAIN, "engine")] {
        site.user(name).remote_group_selection = vec![id(target)];
        site.set_right(name, Right::RequestRemoteInitGroupCall, true);
    }
}

#[test]
fn remote_requests_cross_in_both_directions_and_their_outcomes_come_back() {
    let (mut at, [chief, engine, captain, tanker]) = affiliated(commanding);
    for (request, kind) in
        [(SELECT, RequestType::GroupSelectionChange), (INITIATE, RequestType::RemotelyInitiatedGroupCall)]
    {
        from_city(&mut at, chief, |net, phone| ask(net, phone, TANKER, request)).assert_ok();
        from_county(&mut at, captain, |net, phone| ask(net, phone, "engine", request)).assert_ok();
        for (message, sender) in
            [(at.county[tanker].last(Method::Message), "chief"), (at.city[engine].last(Method::Message), CAPTAIN)]
        {
            assert_eq!(
                (info_of(message).request_type, info_of(message).calling_user_id),
                (Some(kind), Some(id(sender)))
            );
        }
    }
    at.county[tanker].on_message = 486;
    from_city(&mut at, chief, |net, phone| ask(net, phone, TANKER, SELECT)).assert_status(486);
    from_county(&mut at, tanker, |net, phone| ask(net, phone, "engine", INITIATE)).assert_status(403);
}

/// Most of what can cross, in one scene.
pub(crate) fn busy_scene() -> (Incident, [Phone; 4]) {
    let (mut at, phones @ [chief, _, captain, tanker]) = in_call(|city, county| {
        commanding(city, county);
        city.set_right("chief", Right::RequestRemoteInitiatedAmbientListening, true);
    });
    from_county(&mut at, tanker, watch_roster).assert_ok();
    from_county(&mut at, captain, |net, phone| net.subscribe(phone, "presence", GROUP)).assert_ok();
    from_county(&mut at, tanker, |net, phone| net.reinvite(phone, |draft| draft.emergency(true).located())).assert_ok();
    from_county(&mut at, tanker, cancel).assert_ok();
    from_county(&mut at, tanker, |net, phone| net.alert(phone, false)).assert_ok();
    from_county(&mut at, captain, |net, phone| ask(net, phone, "engine", SELECT)).assert_ok();
    from_county(&mut at, captain, Net::hang_up).assert_ok();
    from_county(&mut at, captain, Net::call).assert_ok();
    let call_back = crate::call_back::call_back().recipients(&[&id(TANKER)]);
    from_city(&mut at, chief, |net, phone| net.send(phone, call_back)).assert_ok();
    from_city(&mut at, chief, |net, phone| net.send(phone, net.ambient_draft(phone, "remote-init", TANKER)))
        .assert_ok();
    assert!(at.county.core.stop_listening_to(at.county.now, &id(TANKER)));
    from_county(&mut at, captain, |net, phone| net.call_user(phone, "engine")).assert_ok();
    (at, phones)
}

#[test]
fn every_xml_body_that_crosses_is_valid() {
    let (at, _) = busy_scene();
    let sip = at.crossed.into_iter().filter(|sent| sent.to.port() == 5060).map(|sent| sent.payload);
    // Recipient lists and filters have no schema here.
    let has_schemas = |text: &str| !text.contains("<resource-lists") && !text.contains("<filter-set");
    let checked: Vec<_> = sip.filter(|bytes| has_schemas(&String::from_utf8_lossy(bytes))).collect();
    crate::schemas::assert_valid(&checked, 4, "crossed-xml");
}
