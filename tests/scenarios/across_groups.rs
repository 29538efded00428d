//! County users in a group that the city controls: affiliation, calls, the floor and voice.

use bodies::ConferenceInfo;
use bodies::pidf::AffiliationStatus;
use mcptt::config::{GroupKind, Member, Right};
use sip::Method;
use talkgate_tests::sim::*;
use wire::amr::Packing;
use wire::call_control::Kind;
use wire::floor::{Location, Message};

pub(crate) const CAPTAIN: &str = "captain@county.example";
pub(crate) const TANKER: &str = "tanker@county.example";
pub(crate) const RESCUE: &str = "rescue@county.example";

/// The captain, with priority 200, and the tanker, with 10, are members of the city's group.
pub(crate) fn shared_group(change: impl FnOnce(&mut Site, &mut Site)) -> Incident {
    Incident::with(|city, county| {
        for (name, priority) in [(CAPTAIN, 200), (TANKER, 10)] {
            city.group().members.push(Member { priority: Some(priority), ..Member::new(&id(name)) });
        }
        change(city, county);
    })
}

/// The chief, the engine, the captain and the tanker, all affiliated to the city's group.
pub(crate) fn affiliated(change: impl FnOnce(&mut Site, &mut Site)) -> (Incident, [Phone; 4]) {
    let mut at = shared_group(change);
    let ([chief, engine], []) = at.crews(["chief", "engine"], []);
    let [captain, tanker] = [CAPTAIN, TANKER].map(|name| join(&mut at, name));
    (at, [chief, engine, captain, tanker])
}

/// The same, in a call that the chief made.
pub(crate) fn in_call(change: impl FnOnce(&mut Site, &mut Site)) -> (Incident, [Phone; 4]) {
    let (mut at, phones) = affiliated(change);
    from_city(&mut at, phones[0], Net::call).assert_ok();
    (at, phones)
}

pub(crate) fn join(at: &mut Incident, name: &str) -> Phone {
    let phone = at.county.signed_on(name);
    from_county(at, phone, |net, phone| net.affiliate(phone, &[GROUP])).assert_ok();
    phone
}

/// Has a handset of the city send a request, and returns its outcome once both gateways have settled.
pub(crate) fn from_city(at: &mut Incident, phone: Phone, send: impl FnOnce(&mut Net, Phone) -> Outcome) -> Outcome {
    let sent = send(&mut at.city, phone);
    at.settle();
    at.city.outcome(phone, &sent)
}

pub(crate) fn from_county(at: &mut Incident, phone: Phone, send: impl FnOnce(&mut Net, Phone) -> Outcome) -> Outcome {
    let sent = send(&mut at.county, phone);
    at.settle();
    at.county.outcome(phone, &sent)
}

/// Checks that a handset of the city and one of the county each in turn get the floor and are heard by the other.
#[track_caller]
pub(crate) fn assert_conversation(at: &mut Incident, near: Phone, far: Phone) {
    let heard =
        |at: &Incident| [at.county[far].heard(&at.city[near]).len(), at.city[near].heard(&at.county[far]).len()];
    let before = heard(at);
    at.city.press(near);
    at.settle();
    assert_eq!((at.city.floor_of(near), at.county.floor_of(far)), (Floor::Granted, Floor::Taken(at.city[near].id())));
    at.talk(&[near], &[], 3);
    at.city.release(near);
    at.settle();
    at.county.press(far);
    at.settle();
    assert_eq!((at.county.floor_of(far), at.city.floor_of(near)), (Floor::Granted, Floor::Taken(at.county[far].id())));
    at.talk(&[], &[far], 3);
    at.county.release(far);
    at.settle();
    assert_eq!(heard(at), before.map(|count| count + 3));
}

/// Signs every handset off, and checks that neither gateway holds anything but its last probes.
#[track_caller]
pub(crate) fn assert_nothing_left(mut at: Incident) {
    at.city.sign_off_all();
    at.county.sign_off_all();
    at.advance_secs(40);
    for net in [&at.city, &at.county] {
        net.assert_no_calls();
        let summary = net.core.summary();
        assert_eq!((summary.registrations, summary.sip_dialogs), (0, 0));
        // Each probe that was answered is kept for 32 seconds, in case it is repeated.
        assert!(summary.sip_transactions <= 20, "{summary:?}");
        assert!(net.core.groups().iter().all(|group| group.affiliated.is_empty()));
    }
}

pub(crate) fn status_of(at: &Incident, phone: Phone) -> Vec<AffiliationStatus> {
    let tuples = at.county.last_presence(phone).tuples;
    tuples[0].affiliations.iter().filter_map(|affiliation| affiliation.status).collect()
}

pub(crate) fn affiliated_count(at: &Incident) -> usize {
    at.city.core.groups()[0].affiliated.len()
}

pub(crate) fn watch_roster(net: &mut Net, phone: Phone) -> Outcome {
    net.watch_roster(phone, &net[phone].dialog().target.clone(), u32::MAX)
}

pub(crate) fn subscription_ended(net: &Net, phone: Phone) -> bool {
    net[phone].last(Method::Notify).header("Subscription-State").unwrap().starts_with("terminated")
}

#[test]
fn a_peers_member_affiliates_and_withdraws_and_anyone_else_is_refused() {
    let mut at = shared_group(|_, _| {});
    let [tanker, rescue] = [TANKER, RESCUE].map(|name| join(&mut at, name));
    for (phone, name) in [(tanker, TANKER), (rescue, RESCUE)] {
        at.county.subscribe(phone, "presence", &id(name)).assert_ok();
    }
    assert_eq!((status_of(&at, tanker), status_of(&at, rescue)), (vec![AffiliationStatus::Affiliated], vec![]));
    assert_eq!(affiliated_count(&at), 1);
    assert!(at.county.core.refusals(at.county.now)[0].cause.contains("is not a member"));

    from_county(&mut at, tanker, |net, phone| net.affiliate(phone, &[])).assert_ok();
    assert_eq!((status_of(&at, tanker), affiliated_count(&at)), (vec![], 0));
    assert_nothing_left(at);
}

#[test]
fn a_group_call_is_made_from_either_gateway_with_voice_in_either_packing() {
    let (mut at, [chief, engine, captain, tanker]) = affiliated(|_, _| {});
    at.county[tanker].offer.packing = Packing::BandwidthEfficient;
    at.city[engine].offer.packing = Packing::BandwidthEfficient;
    from_city(&mut at, chief, Net::call).assert_ok();
    let invite = at.county[tanker].last(Method::Invite);
    let info = info_of(invite);
    assert_eq!((info.calling_user_id, info.calling_group_id), (Some(id("chief")), Some(GROUP.into())));
    let types: Vec<_> = sdp_of(invite).speech.formats.iter().map(|format| format.payload_type).collect();
    assert_eq!(types, [104, 96]);
    assert_conversation(&mut at, chief, tanker);
    assert_conversation(&mut at, engine, captain);
    assert_eq!(at.county[captain].heard(&at.county[tanker]).len(), 3);
    at.advance_secs(120);
    at.city.assert_no_calls();
    at.county.assert_no_calls();

    // The payload type changes with the caller.
    at.city[chief].rtp.clear();
    at.county[tanker].rtp.clear();
    at.county[tanker].offer.add("mc_implicit_request");
    from_county(&mut at, tanker, Net::call).assert_ok();
    assert_eq!((at.county.floor_of(tanker), at.city.floor_of(chief)), (Floor::Granted, Floor::Taken(id(TANKER))));
    at.county.release(tanker);
    at.settle();
    assert_conversation(&mut at, chief, tanker);
    assert_nothing_left(at);
}

#[test]
fn a_peers_refusal_of_a_group_call_reaches_the_handset_with_its_warning() {
    let (mut at, [.., tanker]) = affiliated(|_, _| {});
    let rescue = at.county.signed_on(RESCUE);
    from_county(&mut at, rescue, Net::call).assert_warning(403, "116 user is not part of the MCPTT group");
    from_county(&mut at, tanker, |net, phone| net.send(phone, net.invite_draft(phone, "prearranged", &id("none"))))
        .assert_warning(404, "113 group document does not exist");
    at.county.assert_no_calls();
    at.city.assert_no_calls();
}

#[test]
fn joining_a_peers_chat_affiliates_at_both_gateways() {
    let mut at = shared_group(|city, _| city.group().kind = GroupKind::Chat);
    let (chief, tanker) = (at.city.signed_on("chief"), at.county.signed_on(TANKER));
    at.county.subscribe(tanker, "presence", &id(TANKER)).assert_ok();
    from_county(&mut at, tanker, Net::join_chat).assert_ok();
    from_city(&mut at, chief, Net::join_chat).assert_ok();
    assert_eq!((status_of(&at, tanker), affiliated_count(&at)), (vec![AffiliationStatus::Affiliated], 2));
    assert_conversation(&mut at, chief, tanker);
    assert_nothing_left(at);
}

#[test]
fn a_peers_user_enters_late_and_rejoins_by_the_session_identity() {
    let mut at = shared_group(|_, _| {});
    let ([chief, _], []) = at.crews(["chief", "engine"], []);
    from_city(&mut at, chief, Net::call).assert_ok();
    let tanker = join(&mut at, TANKER);
    assert_conversation(&mut at, chief, tanker);

    let session = at.county[tanker].dialog().target.clone();
    let rejoin = |net: &mut Net, phone| net.send(phone, net.call_draft(phone).to(&session));
    from_county(&mut at, tanker, Net::hang_up).assert_ok();
    from_county(&mut at, tanker, Net::register).assert_ok();
    at.county.assert_no_calls();
    from_county(&mut at, tanker, rejoin).assert_ok();
    assert_eq!(at.county[tanker].dialog().target, session);
    assert_conversation(&mut at, chief, tanker);
    at.advance_secs(120);
    from_county(&mut at, tanker, rejoin).assert_warning(404, "137 the indicated group call does not exist");
    assert_nothing_left(at);
}

#[test]
fn a_handset_that_its_own_gateway_lost_is_invited_back() {
    let (mut at, [chief, ..]) = affiliated(|city, _| city.group().members.push(Member::new(&id(RESCUE))));
    let rescue = join(&mut at, RESCUE);
    at.county[rescue].on_invite = OnInvite::Refuse(480, None);
    at.city.call(chief);
    at.settle();
    // It joins, and never acknowledges its 200.
    at.county[rescue].acknowledges = false;
    from_county(&mut at, rescue, Net::call).assert_ok();
    at.advance_secs(20);
    at.city.press(chief);
    at.advance_secs(15);
    assert!(!at.county[rescue].is_in_call());

    at.county[rescue].on_invite = OnInvite::Answer;
    from_county(&mut at, rescue, Net::register).assert_ok();
    assert!(at.county[rescue].is_in_call());
}

#[test]
fn a_peers_roster_and_group_data_are_followed() {
    let (mut at, [_, engine, captain, tanker]) = in_call(|_, _| {});
    from_county(&mut at, tanker, watch_roster).assert_ok();
    from_county(&mut at, captain, |net, phone| net.subscribe(phone, "presence", GROUP)).assert_ok();
    let data = at.county.last_presence(captain);
    assert_eq!((data.tuples.len(), data.group_call_ongoing), (4, Some(true)));
    from_city(&mut at, engine, Net::hang_up).assert_ok();
    at.advance_secs(1);
    let roster: ConferenceInfo = part_of(at.county[tanker].last(Method::Notify));
    let users: Vec<_> = roster.users.into_iter().map(|user| user.entity).collect();
    assert_eq!(users, ["chief", CAPTAIN, TANKER].map(id));

    at.advance_secs(120);
    assert!(subscription_ended(&at.county, tanker));
    assert_eq!(at.county.last_presence(captain).group_call_ongoing, Some(false));
    assert_nothing_left(at);
}

#[test]
fn a_peers_floor_denies_queues_pre_empts_and_revokes() {
    let (mut at, [chief, engine, captain, tanker]) = affiliated(|city, _| city.group().queueing = true);
    at.county[tanker].offer.add("mc_queueing");
    from_city(&mut at, chief, Net::call).assert_ok();
    at.city.press(engine);
    at.county.press_at(captain, 1);
    at.county.press(tanker);
    at.talk(&[engine], &[], 1);
    assert_eq!(
        [captain, tanker].map(|phone| at.county.floor_of(phone)),
        [Floor::Denied(1), Floor::Queued { position: 1 }]
    );

    at.city.release(engine);
    at.settle();
    assert_eq!(at.county.floor_of(tanker), Floor::Granted);
    at.county.press(captain);
    at.settle();
    assert_eq!(at.county.floor_of(tanker), Floor::Revoked(4));
    at.county.release(tanker);
    at.settle();
    at.talk(&[], &[captain, tanker], 3);
    assert_eq!(at.city.floor_of(chief), Floor::Taken(id(CAPTAIN)));
    assert_eq!([captain, tanker].map(|phone| at.city[chief].heard(&at.county[phone]).len()), [3, 0]);
}

#[test]
fn a_floor_priority_is_the_lower_of_what_the_two_gateways_allow() {
    for (in_group, at_home) in [(200, 10), (10, 200)] {
        let (mut at, [_, engine, _, tanker]) = in_call(|city, county| {
            city.member(TANKER).priority = Some(in_group);
            county.user(TANKER).priority = at_home;
        });
        at.city.press(engine);
        at.county.press(tanker);
        at.settle();
        assert_eq!((at.city.floor_of(engine), at.county.floor_of(tanker)), (Floor::Granted, Floor::Denied(1)));
    }
}

#[test]
fn a_talkers_location_leaves_its_gateway_only_with_the_right() {
    for allowed in [false, true] {
        let (mut at, [chief, .., tanker]) =
            affiliated(|_, county| county.set_right(TANKER, Right::LocationInfoWhenTalking, allowed));
        let shown = |at: &Incident| {
            let location = at.city[chief].floor_messages.last().unwrap().location;
            location.is_some_and(|location| location != Location::NOT_PROVIDED)
        };
        at.county[tanker].offer.add("mc_implicit_request");
        from_county(&mut at, tanker, |net, phone| net.send(phone, net.call_draft(phone).located())).assert_ok();
        let crossed = at.crossed.iter().any(|sent| String::from_utf8_lossy(&sent.payload).contains("location-info"));
        assert_eq!((crossed, shown(&at)), (allowed, allowed));

        at.county.release(tanker);
        let location = Location::read(&[6, 1, 2, 3, 4, 5, 6]);
        at.county.send_floor(tanker, &Message { location, ..Message::new(wire::floor::Kind::Request, 1) });
        at.settle();
        assert_eq!((at.city.floor_of(chief), shown(&at)), (Floor::Taken(id(TANKER)), allowed));
    }
}

#[test]
fn pre_established_sessions_serve_calls_across_gateways_and_then_local_ones() {
    let (mut at, [chief, _, captain, tanker]) = affiliated(|_, _| {});
    at.city.pre_establish(chief).assert_ok();
    at.county.pre_establish(tanker).assert_ok();
    let by_refer = |net: &mut Net, phone| net.refer(phone, Draft::session("prearranged"), &[GROUP]);
    from_city(&mut at, chief, by_refer).assert_ok();
    assert_eq!(at.county[tanker].last_signal(Kind::Connect).group, Some(GROUP));
    assert_conversation(&mut at, chief, tanker);
    from_county(&mut at, tanker, Net::leave_by_refer).assert_ok();
    from_county(&mut at, tanker, by_refer).assert_ok();
    assert_conversation(&mut at, chief, tanker);
    at.advance_secs(120);
    at.city.assert_only_sessions(1);
    at.county.assert_only_sessions(1);

    // The gate that stood open toward the peer is shut again.
    at.county.call_user(captain, TANKER).assert_ok();
    assert_eq!(at.county.carried(tanker, captain), 0);
    at.county.release(tanker);
    at.county.assert_conversation(captain, tanker);
    assert!(at.county[tanker].received(Method::Invite).is_empty());
    assert_nothing_left(at);
}

#[test]
fn a_relayed_client_that_negotiated_no_priority_pre_empts_nobody() {
    let (mut at, [_, engine, captain, _]) = affiliated(|_, _| {});
    at.county[captain].offer.floor = Some("mc_queueing".into());
    from_county(&mut at, captain, Net::call).assert_ok();
    at.city.press(engine);
    at.county.press(captain);
    at.settle();
    assert_eq!(
        (at.city.floor_of(engine), at.county.floor_of(captain)),
        (Floor::Granted, Floor::Queued { position: 1 })
    );
}

#[test]
fn a_user_whom_the_peer_takes_out_of_its_group_is_told_and_why_says_so() {
    let may_not_watch = |city: &mut Site, _: &mut Site| city.member(CAPTAIN).may_watch = false;
    let (mut at, [_, _, captain, tanker]) = affiliated(may_not_watch);
    for (phone, name) in [(captain, CAPTAIN), (tanker, TANKER)] {
        at.county.subscribe(phone, "presence", &id(name)).assert_ok();
    }
    crate::reload::reload(&mut at.city, |site| site.group().members.retain(|member| member.id != id(CAPTAIN)));
    at.settle();
    let groups = |phone| at.county.last_presence(phone).tuples[0].affiliations.len();
    assert_eq!([captain, tanker].map(groups), [0, 1]);
    let refused = at.county.core.refusals(at.county.now).pop().unwrap();
    assert!(refused.user == id(CAPTAIN) && refused.cause.contains("not a member"), "{refused:?}");
}

#[test]
fn an_affiliation_that_the_first_notify_lacks_is_published_once_more() {
    let mut at = shared_group(|_, _| {});
    at.set_rewrite(|text| match text.starts_with("NOTIFY") {
        true => text.replace("id=\"sip:captain", "id=\"sip:another"),
        false => text.to_owned(),
    });
    join(&mut at, CAPTAIN);
    at.advance_secs(30);
    assert_eq!(at.crossed.iter().filter(|sent| sent.payload.starts_with(b"PUBLISH")).count(), 2);
}
