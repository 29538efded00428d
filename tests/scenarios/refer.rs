//! Calls that are made and left by REFER (6.3.2.1.4, 6.3.2.1.7, 6.3.2.1.8.5-7, 10.1.1.3.1.2, 10.1.2.3.2.1, 11.1.1.3.1.2).

use bodies::{Body, LocationInfo, Parts};
use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;
use wire::call_control::{AnswerState, Kind, SessionKind};

use crate::private_refusals::{NO_PARTY, UNKNOWN};

/// Both are affiliated, and only the chief has a pre-established session.
fn chief_with_session(site: Site) -> (Net, [Phone; 2]) {
    let (mut net, [chief, engine]) = site.affiliated(["chief", "engine"]);
    net.pre_establish(chief).assert_ok();
    (net, [chief, engine])
}

#[test]
fn pre_established_sessions_carry_call_after_call_with_no_invite() {
    let (mut net, [chief, engine]) = Site::default().pre_established(["chief", "engine"]);
    for phone in [chief, engine] {
        net.affiliate(phone, &[GROUP]).assert_ok();
    }
    for (caller, callee, session_type, called, kind) in [
        (chief, engine, PRIVATE, "engine", SessionKind::Private),
        (engine, chief, "prearranged", "fireground", SessionKind::Prearranged),
        (chief, engine, "pre-arranged", "fireground", SessionKind::Prearranged),
        (engine, chief, PRIVATE, "chief", SessionKind::Private),
    ] {
        assert_eq!(
            net.refer(caller, Draft::session(session_type), &[called]).assert_ok().header("Refer-Sub"),
            Some("false")
        );
        let [own, other] = [caller, callee].map(|phone| net[phone].last_signal(Kind::Connect));
        assert_eq!((own.session.unwrap().kind, own.answer_state), (kind, Some(AnswerState::Unconfirmed)));
        assert_eq!((other.session, other.inviter, other.ack_required), (own.session, Some(&*net[caller].id()), true));
        assert_eq!(other.group, (kind == SessionKind::Prearranged).then_some(GROUP));
        net.assert_conversation(caller, callee);
        let left = net.leave_by_refer(caller);
        assert_eq!(
            (left.assert_ok().header("Refer-Sub"), left.response().header("Supported")),
            (Some("false"), Some("norefersub"))
        );
        assert_eq!(net[callee].last_signal(Kind::Disconnect).session, net[callee].last_signal(Kind::Connect).session);
        net.assert_only_sessions(2);
        assert_eq!(net.carried(caller, callee), 0);
    }
    for method in [Method::Invite, Method::Bye, Method::Notify] {
        assert!(net[chief].received(method).is_empty() && net[engine].received(method).is_empty());
    }
    net.assert_nothing_left();
}

#[test]
fn a_chat_is_joined_by_refer_which_affiliates() {
    let (mut net, [chief, engine]) = Site::default().chat().pre_established(["chief", "engine"]);
    net.refer(chief, Draft::session("chat"), &["fireground"]).assert_ok();
    net.send_in_call(engine, Draft::session("chat").referred(&["fireground"])).assert_ok();
    assert_eq!(net[engine].last_signal(Kind::Connect).session.unwrap().kind, SessionKind::Chat);
    assert_eq!(net.core.groups()[0].affiliated.len(), 2);
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}

#[test]
fn a_first_to_answer_refer_is_connected_only_when_someone_answers() {
    let (mut net, [chief, engine]) = chief_with_session(Site::default());
    net.refer(chief, Draft::session(FIRST_TO_ANSWER), &["engine"]).assert_warning(403, NO_PARTY);
    net[engine].on_invite = OnInvite::Ring;
    assert_eq!(net.refer(chief, Draft::session(FIRST_TO_ANSWER), &["engine", "ladder"]).statuses(), [200]);
    assert!(net[chief].call_control.is_empty());
    net.answer(engine);
    assert_eq!(net[chief].signals(Kind::Connect).len(), 1);
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}

/// 6.4.
#[test]
fn a_refer_asks_for_the_floor_as_its_sdp_says_or_else_as_its_session_does() {
    for (in_session, in_refer) in
        [(false, None), (true, None), (true, Some(false)), (false, Some(true)), (true, Some(true))]
    {
        let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
        let offer = |asks| Offer {
            floor: Some(if asks { "mc_implicit_request" } else { "mc_queueing" }.into()),
            ..net[chief].offer.clone()
        };
        let draft = in_refer.map(offer).into_iter().fold(Draft::session(PRIVATE), Draft::sdp);
        net.send(chief, net.pre_establish_draft(chief).sdp(offer(in_session))).assert_ok();
        net.refer(chief, draft, &["engine"]).assert_ok();
        let asks = in_refer.unwrap_or(in_session);
        assert_eq!((net.floor_of(chief) == Floor::Granted, net.carried(chief, engine) == 3), (asks, asks));
        net.assert_nothing_left();
    }
}

/// 11.1.2.3.1.
#[test]
fn a_refer_makes_a_call_without_floor_control_and_the_next_has_it_again() {
    let (mut net, [chief, engine]) = chief_with_session(Site::default());
    let offer = Offer { floor: Some("mc_no_floor_ctrl".into()), ..net[chief].offer.clone() };
    net.refer(chief, Draft::session(PRIVATE).sdp(offer), &["engine"]).assert_ok();
    assert_eq!(net.gateway_sdp(engine).floor, None);
    assert_eq!((net.carried(chief, engine), net.carried(engine, chief)), (3, 3));
    net.hang_up(engine).assert_ok();
    net.refer(chief, Draft::session(PRIVATE), &["engine"]).assert_ok();
    assert_eq!(net.carried(chief, engine), 0);
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}

#[test]
fn a_priority_call_by_refer_is_followed_by_a_reinvite_with_its_priority() {
    for (session_type, called) in [(PRIVATE, "engine"), ("prearranged", "fireground")] {
        let (mut net, [chief, engine]) = chief_with_session(Site::default());
        net.refer(chief, Draft::session(session_type).emergency(false), &[called]).assert_ok();
        assert_eq!(net.told(engine, Method::Invite), "emergency=true alert=false");
        let [reinvite] = net[chief].received(Method::Invite)[..] else { panic!("there is not exactly one re-INVITE") };
        assert_eq!(
            (reinvite.call_id(), reinvite.header("Resource-Priority")),
            (&*net[chief].dialog().call_id, Some("mcpttp.15"))
        );
        net.assert_conversation(chief, engine);
        net.assert_nothing_left();
    }
}

/// 6.3.2.1.8.6.
#[test]
fn after_149_the_reinvite_of_a_refer_carries_what_the_info_says() {
    let site = Site::with(|site| site.set_right("chief", Right::ActivateEmergencyAlert, false));
    let (mut net, [chief, _engine]) = chief_with_session(site);
    net.refer(chief, Draft::session(PRIVATE).emergency(true), &["engine"]).assert_ok();
    assert_eq!(net[chief].last_signal(Kind::Connect).warning, Some("149 SIP INFO request pending"));
    assert_eq!([Method::Invite, Method::Info].map(|method| net[chief].received(method).len()), [1, 0]);
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=false");
    net.assert_nothing_left();
}

#[test]
fn a_group_refer_is_refused_with_109_108_103_142_or_for_its_priority() {
    let mut site = Site::default();
    site.set_right("engine", Right::PrearrangedGroupCall, false);
    site.set_right("engine", Right::ChatGroupCall, false);
    site.set_right("chief", Right::EmergencyGroupCall, false);
    site.user("ladder").max_calls = Some(0);
    let (mut net, [chief, engine, ladder]) = site.pre_established(["chief", "engine", "ladder"]);
    let foreign = ["sip:group@elsewhere.example"];
    for (session_type, barred) in [
        ("prearranged", "109 user not authorised to make prearranged group calls"),
        ("chat", "108 user not authorised to make chat group calls"),
    ] {
        let draft = Draft::session(session_type);
        net.refer(engine, draft.clone(), &foreign).assert_warning(403, barred);
        net.refer(ladder, draft.clone(), &foreign)
            .assert_warning(486, "103 maximum simultaneous MCPTT group calls reached");
        net.refer(chief, draft.clone().emergency(false), &foreign).assert_status(403);
        net.refer(chief, draft, &foreign).assert_warning(404, "142 unable to determine the controlling function");
    }
    net.assert_nothing_left();
}

/// TS 24.380 9.3.2.4.11.
#[test]
fn a_refusal_after_the_refers_200_comes_as_a_disconnect() {
    let (mut net, [chief]) = Site::default().pre_established(["chief"]);
    net.refer(chief, Draft::session("prearranged"), &["fireground"]).assert_ok();
    assert_eq!(net[chief].last_signal(Kind::Disconnect).warning, Some("120 user is not affiliated to this group"));
    net.refer(chief, Draft::session(PRIVATE), &["engine"]).assert_ok();
    assert_eq!([Kind::Connect, Kind::Disconnect].map(|kind| net[chief].signals(kind).len()), [0, 2]);
    net.assert_only_sessions(1);
    net.assert_nothing_left();
}

#[test]
fn a_refer_needs_its_list_no_subscription_and_a_free_session_of_its_own() {
    let (mut net, [chief, engine]) = chief_with_session(Site::default());
    let refer = Draft::session(PRIVATE).referred(&["engine"]);
    net.send_refer(chief, refer.clone().header("Refer-To", "<sip:engine@fire.example>")).assert_warning(403, NO_PARTY);
    assert_eq!(
        net.send_refer(chief, refer.clone().without("Refer-Sub")).assert_status(421).header("Require"),
        Some("norefersub")
    );
    let session = net[chief].dialog().target.clone();
    net.send(engine, refer.clone().to(&session)).assert_status(404);
    net.send_refer(chief, refer.clone()).assert_ok();
    net.send_refer(chief, refer.clone()).assert_status(486);

    let leave = refer.header("Refer-To", format!("<{};method=BYE>", net[engine].dialog().target)).to(&session);
    let stranger = net.phone("ladder");
    net.send(stranger, leave.clone()).assert_warning(403, UNKNOWN);
    net.send(engine, leave).assert_status(404);
    net.assert_conversation(chief, engine);
    net.assert_nothing_left();
}

/// 11.1.1.3.1.2 step 3.
#[test]
fn a_user_who_has_logged_off_makes_no_call_by_refer() {
    let (mut net, [chief, engine]) = chief_with_session(Site::default());
    let tag = net.publish_settings(chief, Answer::Automatic).assert_ok().header("SIP-ETag").unwrap().to_owned();
    let log_off = Draft::new("PUBLISH").header("Event", "poc-settings").header("Expires", 0);
    net.send(chief, log_off.header("SIP-If-Match", tag)).assert_ok();
    net.refer(chief, Draft::session(PRIVATE), &["engine"]).assert_warning(404, UNKNOWN);
    assert!(!net.send_in_call(chief, Draft::session(PRIVATE).referred(&["engine"])).response().is_success());
    assert!(net[engine].received(Method::Invite).is_empty());
    net.assert_nothing_left();
}

const KEY: &str = "AQIDBA==";

#[test]
fn the_key_of_one_call_by_refer_reaches_its_callee_and_not_the_next() {
    let (mut net, [chief, engine]) = chief_with_session(Site::default());
    let ladder = net.signed_on("ladder");
    let keyed = Offer { key: Some(KEY), ..net[chief].offer.clone() };
    net.refer(chief, Draft::session(PRIVATE).sdp(&keyed), &["engine"]).assert_ok();
    assert!(net.gateway_sdp(engine).key_mgmt.is_some());
    net.send_in_call(chief, Draft::new("INVITE").sdp(&keyed)).assert_ok();
    net.leave_by_refer(chief).assert_ok();
    net.refer(chief, Draft::session(PRIVATE), &["ladder"]).assert_ok();
    assert_eq!(net.gateway_sdp(ladder).key_mgmt, None);
    net.assert_nothing_left();
}

#[test]
fn a_refer_whose_sdp_is_unusable_is_refused_and_not_made_without_its_key() {
    let (mut net, [chief, _engine]) = chief_with_session(Site::default());
    let unusable =
        Offer { key: Some(KEY), ..net[chief].offer.clone() }.to_string().replace("AMR-WB/16000", "PCMU/8000");
    net.refer(chief, Draft::session(PRIVATE).sdp(unusable), &["engine"]).assert_status(488);
    net.assert_nothing_left();
}

/// 6.3.2.1.8.7.
#[test]
fn the_first_answerers_key_comes_in_a_reinvite_or_in_the_200() {
    let (mut net, [chief, engine]) = chief_with_session(Site::default());
    net[engine].offer.key = Some(KEY);
    net.refer(chief, Draft::session(FIRST_TO_ANSWER), &["engine", "ladder"]).assert_ok();
    assert!(sdp_of(net[chief].last(Method::Invite)).key_mgmt.unwrap().contains(KEY));
    let invited = net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine", "ladder"]));
    assert!(sdp_of(invited.assert_ok()).key_mgmt.unwrap().contains(KEY));
    net.assert_nothing_left();
}

/// 11.1.1.3.1.2 step 19b.
#[test]
fn the_location_in_a_refer_is_passed_on_only_with_the_right() {
    for allowed in [false, true] {
        let (mut net, [chief, engine]) =
            chief_with_session(Site::with(|site| site.set_right("chief", Right::LocationInfoWhenTalking, allowed)));
        net.send_refer(chief, Draft::session(PRIVATE).referred(&["engine"]).located()).assert_ok();
        let invite = net[engine].last(Method::Invite);
        let parts = Parts::parse(invite.content_type(), invite.body()).unwrap();
        assert_eq!(parts.find(LocationInfo::CONTENT_TYPE).is_some(), allowed);
        net.assert_nothing_left();
    }
}

/// RFC 3264 8.
#[test]
fn the_sdp_version_rises_when_the_first_answerers_key_comes_and_when_it_goes() {
    let (mut net, [chief, engine]) = chief_with_session(Site::default());
    let version = net.gateway_sdp(chief).origin.version;
    let described = |net: &Net| (net.gateway_sdp(chief).origin.version, net.gateway_sdp(chief).key_mgmt.is_some());
    net[engine].offer.key = Some(KEY);
    net.refer(chief, Draft::session(FIRST_TO_ANSWER), &["engine", "ladder"]).assert_ok();
    assert_eq!(described(&net), (version + 1, true));
    net.leave_by_refer(chief).assert_ok();
    net[engine].offer.key = None;
    net.refer(chief, Draft::session(PRIVATE).emergency(false), &["engine"]).assert_ok();
    assert_eq!(described(&net), (version + 2, false));
    net.assert_nothing_left();
}
