//! The forwarding of private calls (11.1.9, 6.3.2.5, 6.3.2.6), with callers that follow 11.1.9.2.2.

use std::time::Duration;

use bodies::info::{Outcome as Verdict, RequestType};
use bodies::redirection::{Forwarding as Asked, ForwardingReason};
use mcptt::config::{Forwarding, MAX_FORWARDINGS, Right};
use mcptt::status::{EventKind, Urgency};
use sip::Method;
use talkgate_tests::sim::*;
use wire::call_control::Kind;

use crate::across_groups::{CAPTAIN, TANKER, from_city, from_county};
use crate::aliases::with_roles;
use crate::fleet_private::{self, from, spread};
use crate::private_refusals::NO_PARTY;

pub(crate) const FORWARDED: &str = "175 call is forwarded";
const TOO_MANY: &str = "174 maximum number of allowed forwardings exceeded";
const NOT_ALLOWED: &str = "173 user not authorised to make a private call forwarding request";
/// Enough for the MESSAGE to follow the refusal.
pub(crate) const MOMENT: Duration = Duration::from_millis(100);

pub(crate) fn forward(site: &mut Site, user: &str, target: &str, after: Option<u64>) {
    let mut forwarding = Forwarding::to(&id(target));
    forwarding.after = after.map(Duration::from_secs);
    forwarding.target_is_alias = ["pump", "command"].contains(&target);
    site.user(user).forwarding = Some(forwarding);
}

fn rings(net: &mut Net, phone: Phone) {
    net.publish_settings(phone, Answer::Manual).assert_ok();
    (net[phone].on_invite, net[phone].rings_in_dialog) = (OnInvite::Ring, true);
}

#[track_caller]
fn asked(net: &Net, phone: Phone) -> Asked {
    let info = info_of(net[phone].last(Method::Message));
    assert_eq!(info.request_type, Some(RequestType::ForwardPrivateCall));
    info.redirection.unwrap().forwarding
}

/// 11.1.1.2.1.1 step 14C, for the first forwarding of a call.
fn follow_up(net: &Net, phone: Phone) -> (Draft, String) {
    let Asked { by, target, reason, original_target, target_is_alias, .. } = asked(net, phone);
    let list = if reason == Some(ForwardingReason::Immediate) { "immediate" } else { "other" };
    let draft = Draft::session(PRIVATE)
        .extension("call-to-functional-alias-ind", false)
        .extension("call-forwarding-ind", true)
        .extension("forwarding-sequence-number", 1)
        .extension(
            &format!("forwarding-{list}-list"),
            format!("<entry><uri-entry>{}</uri-entry></entry>", by.unwrap()),
        );
    let alias =
        original_target.filter(|_| target_is_alias == Some(true)).map(|it| format!("<mcpttURI>{it}</mcpttURI>"));
    (alias.into_iter().fold(draft, |draft, it| draft.extension("called-functional-alias-URI", it)), target.unwrap())
}

fn follow_with(net: &mut Net, phone: Phone, change: impl FnOnce(Draft) -> Draft) -> Outcome {
    let (draft, target) = follow_up(net, phone);
    net.send(phone, change(draft.sdp(&net[phone].offer).recipients(&[&target])))
}

pub(crate) fn follow(net: &mut Net, phone: Phone) -> Outcome {
    follow_with(net, phone, |draft| draft)
}

/// 11.1.9.2.1.
fn by_hand(caller: &str, target: &str, is_alias: bool) -> Draft {
    Draft::mcptt("MESSAGE")
        .extension("request-type", "forward-private-call-request")
        .extension("call-to-functional-alias-ind", is_alias)
        .extension("forwarding-target-orig-id", id(target))
        .extension("forwarding-reason", "manual-input")
        .recipients(&[&id(caller)])
}

/// Calls, and is told that the call is forwarded.
#[track_caller]
fn call_away(net: &mut Net, phone: Phone, called: &str) {
    net.call_user(phone, called).assert_warning(480, FORWARDED);
    net.advance(MOMENT);
}

pub(crate) fn why(net: &Net, name: &str) -> String {
    let own = net.core.refusals(net.now).into_iter().filter(|it| it.user == id(name));
    own.map(|it| it.cause + "\n").collect()
}

pub(crate) fn recorded(net: &Net, kind: EventKind) -> Vec<String> {
    net.events.iter().filter(|it| it.event == kind).filter_map(|it| it.detail.clone()).collect()
}

#[test]
fn a_call_is_forwarded_at_once_and_the_outcome_comes_back() {
    let site = Site::with(|site| forward(site, "engine", "ladder", None));
    let (mut net, [chief, engine, ladder]) = site.signed_on(["chief", "engine", "ladder"]);
    call_away(&mut net, chief, "engine");
    assert!(net[engine].received(Method::Invite).is_empty());
    let Asked { reason, by, target, original_target, target_is_alias, .. } = asked(&net, chief);
    assert_eq!((reason, by), (Some(ForwardingReason::Immediate), Some(id("engine"))));
    assert_eq!((target, original_target, target_is_alias), (Some(id("ladder")), Some(id("ladder")), Some(false)));

    follow(&mut net, chief).assert_ok();
    net.assert_conversation(chief, ladder);
    let invited = info_of(net[ladder].last(Method::Invite));
    assert_eq!(invited.call_forwarding_ind, Some(true));
    assert_eq!(invited.redirection.unwrap().earlier[0].by, Some(id("engine")));
    // The clause and the schema spell the response differently.
    for spelling in ["forward", "forwarding"] {
        let outcome = Draft::mcptt("MESSAGE")
            .extension("response-type", format!("{spelling}-private-call-response"))
            .extension("forwarding-call-outcome", "success");
        net.send(chief, outcome.recipients(&[&id("engine")])).assert_ok();
        let told = info_of(net[engine].last(Method::Message)).redirection.unwrap();
        assert_eq!(told.forwarding_outcome, Some(Verdict::Success));
    }

    net.restart(Duration::from_secs(1));
    net.assert_conversation(chief, ladder);
    assert_eq!(net.core.calls(net.now)[0].forwarded_by, [id("engine")]);
    net.advance_secs(11);
    assert_eq!(recorded(&net, EventKind::CallForwarded).len(), 1);
    assert!(
        recorded(&net, EventKind::CallStarted).last().unwrap().ends_with(&format!("forwarded by {}", id("engine")))
    );
    crate::schemas::assert_valid(&net.sent, 1, "sent-forwarding-xml");
    net.assert_nothing_left();
}

#[test]
fn a_call_is_forwarded_when_no_handset_answers_in_time() {
    let site = Site::with(|site| forward(site, "engine", "ladder", Some(15)));
    let (mut net, [chief, engine, spare, ladder]) = site.signed_on(["chief", "engine", "engine", "ladder"]);
    [engine, spare].into_iter().for_each(|phone| rings(&mut net, phone));
    let call = net.call_user(chief, "engine");
    net.advance_secs(14);
    assert_eq!(net.outcome(chief, &call).statuses(), [180]);
    net.advance_secs(2);
    net.outcome(chief, &call).assert_warning(480, FORWARDED);
    assert_eq!([engine, spare].map(|phone| net[phone].received(Method::Cancel).len()), [1, 1]);
    assert_eq!(asked(&net, chief).reason, Some(ForwardingReason::NoAnswer));
    follow(&mut net, chief).assert_ok();
    net.assert_conversation(chief, ladder);
    net.assert_nothing_left();
}

#[test]
fn a_call_that_is_answered_declined_or_cancelled_is_not_forwarded() {
    let site = Site::with(|site| forward(site, "engine", "ladder", Some(15)));
    let (mut net, [chief, engine, dead]) = site.signed_on(["chief", "engine", "engine"]);
    rings(&mut net, engine);
    net[dead].on_invite = OnInvite::Refuse(480, None);
    let call = net.call_user(chief, "engine");
    net.answer(engine);
    net.outcome(chief, &call).assert_ok();
    net.advance_secs(20);
    net.assert_conversation(chief, engine);
    net.hang_up(chief).assert_ok();

    let call = net.call_user(chief, "engine");
    net.decline(engine, 480, Some("110 user declined the call invitation"));
    net.outcome(chief, &call).assert_warning(480, "110 user declined the call invitation");
    let call = net.call_user(chief, "engine");
    net.cancel(chief, &call).assert_ok();
    net.advance_secs(70);
    assert!(net[chief].received(Method::Message).is_empty());
    net.assert_nothing_left();
}

#[test]
fn a_user_who_is_signed_off_or_out_of_coverage_has_not_answered() {
    let site = Site::with(|site| forward(site, "engine", "ladder", Some(15)));
    let (mut net, [chief]) = site.signed_on(["chief"]);
    call_away(&mut net, chief, "engine");
    assert_eq!(asked(&net, chief).reason, Some(ForwardingReason::NoAnswer));

    // It answers by itself, for which a caller is otherwise answered ahead of it.
    let engine = net.signed_on("engine");
    net[engine].in_coverage = false;
    let call = net.call_user(chief, "engine");
    assert!(call.is_pending());
    net.advance_secs(16);
    net.outcome(chief, &call).assert_warning(480, FORWARDED);
    assert_eq!(net[chief].received(Method::Message).len(), 2);
    net.assert_nothing_left();
}

#[test]
fn forwarding_takes_the_right_and_leaves_other_kinds_of_call_alone() {
    let site = Site::with(|site| {
        ["engine", "medic"].into_iter().for_each(|user| forward(site, user, "ladder", None));
        site.set_right("medic", Right::CallForwarding, false);
    });
    let (mut net, [chief, engine, medic]) = site.affiliated(["chief", "engine", "medic"]);
    net.call_user(chief, "medic").assert_ok();
    net.assert_conversation(chief, medic);
    net.hang_up(chief).assert_ok();
    net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine", "visitor"])).assert_ok();
    net.hang_up(chief).assert_ok();
    net.call(chief).assert_ok();
    assert_eq!(net[engine].received(Method::Invite).len(), 2);
    net.assert_nothing_left();
}

#[test]
fn a_ringing_call_is_forwarded_by_hand_and_only_the_calling_handset_is_asked() {
    let site = Site::with(|site| site.set_right("medic", Right::CallForwardManualInput, false));
    let (mut net, [chief, idle, engine, spare, ladder, medic]) =
        site.signed_on(["chief", "chief", "engine", "engine", "ladder", "medic"]);
    [engine, spare, medic].into_iter().for_each(|phone| rings(&mut net, phone));
    net.send(engine, by_hand("chief", "ladder", false)).assert_warning(403, NOT_ALLOWED);
    net.call_user(chief, "medic");
    net.send(medic, by_hand("chief", "ladder", false)).assert_warning(403, NOT_ALLOWED);
    net.decline(medic, 486, None);

    for is_refusal_first in [false, true] {
        let call = net.call_user(chief, "engine");
        if is_refusal_first {
            net.decline(engine, 480, Some(FORWARDED));
        }
        net.send(engine, by_hand("chief", "ladder", false)).assert_ok();
        if !is_refusal_first {
            net.decline(engine, 480, Some(FORWARDED));
        }
        net.outcome(chief, &call).assert_warning(480, FORWARDED);
        let Asked { reason, by, .. } = asked(&net, chief);
        assert_eq!((reason, by), (Some(ForwardingReason::ManualInput), Some(id("engine"))));
        follow(&mut net, chief).assert_ok();
        net.assert_conversation(chief, ladder);
        net.hang_up(chief).assert_ok();
    }
    assert_eq!(net[spare].received(Method::Cancel).len(), 2);
    assert!(net[idle].received(Method::Message).is_empty());
    net.assert_nothing_left();
}

#[test]
fn a_call_is_forwarded_to_whoever_else_holds_an_alias() {
    let mut site = with_roles();
    forward(&mut site, "medic", "pump", None);
    let (mut net, [engine, ladder, medic]) = site.signed_on(["engine", "ladder", "medic"]);
    net.activate(engine, &["pump"], false).assert_ok();
    net.call_user(engine, "medic").assert_ok();
    assert!(why(&net, "medic").contains("no one else holds sip:pump@"));
    net.hang_up(engine).assert_ok();
    rings(&mut net, medic);
    net.call_user(engine, "medic");
    net.send(medic, by_hand("engine", "pump", true)).assert_warning(403, NO_PARTY);
    net.decline(medic, 486, None);

    net.activate(ladder, &["pump"], false).assert_ok();
    call_away(&mut net, engine, "medic");
    let Asked { target, original_target, target_is_alias, .. } = asked(&net, engine);
    assert_eq!((target, original_target, target_is_alias), (Some(id("ladder")), Some(id("pump")), Some(true)));
    follow(&mut net, engine).assert_ok();
    assert_eq!(info_of(net[ladder].last(Method::Invite)).called_functional_alias_uri, Some(id("pump")));
    net.assert_nothing_left();
}

#[test]
fn a_forwarded_call_goes_only_where_it_was_sent_and_only_once() {
    let site = Site::with(|site| {
        forward(site, "engine", "ladder", None);
        site.set_right("chief", Right::PrivateCallToAnyUser, false);
        site.user("chief").may_call = vec![id("engine")];
    });
    let (mut net, [chief, ladder, _]) = site.signed_on(["chief", "ladder", "medic"]);
    call_away(&mut net, chief, "engine");
    follow_with(&mut net, chief, |draft| draft.recipients(&[&id("medic")])).assert_warning(403, NOT_ALLOWED);
    net.call_user(chief, "ladder").assert_status(403);
    // Step 14C has the handset repeat its answer mode so, though the chief may force no answer.
    follow_with(&mut net, chief, |draft| draft.header("Priv-Answer-Mode", "Auto")).assert_ok();
    let invite = net[ladder].last(Method::Invite);
    assert_eq!((invite.header("Priv-Answer-Mode"), invite.header("Answer-Mode")), (None, Some("Auto")));
    net.hang_up(chief).assert_ok();
    follow(&mut net, chief).assert_warning(403, NOT_ALLOWED);
    call_away(&mut net, chief, "engine");
    net.advance_secs(61);
    follow(&mut net, chief).assert_warning(403, NOT_ALLOWED);
    net.assert_nothing_left();
}

/// Calls whoever it is asked to, and says nothing of how it came to. Returns how often, and the last refusal.
fn chase(net: &mut Net, phone: Phone, first: &str) -> (usize, Outcome) {
    let mut call = net.call_user(phone, first);
    for count in 0..20 {
        net.advance_secs(2);
        call = net.outcome(phone, &call);
        if call.warnings() != [FORWARDED] {
            return (count, call);
        }
        let target = asked(net, phone).target.unwrap();
        call = net.send(phone, Draft::session(PRIVATE).sdp(&net[phone].offer).recipients(&[&target]));
    }
    panic!("the call goes round for ever");
}

#[test]
fn no_call_goes_round_in_a_circle_or_past_its_limit() {
    type Rule = (&'static str, &'static str, Option<u64>);
    let cases: [(&[Rule], usize); 5] = [
        (&[("engine", "engine", None)], 0),
        (&[("engine", "chief", None)], 0),
        (&[("engine", "ladder", None), ("ladder", "engine", None)], 1),
        (&[("engine", "ladder", Some(1)), ("ladder", "medic", Some(1))], 1),
        (&[("engine", "ladder", None), ("ladder", "medic", None), ("medic", "visitor", None)], 2),
    ];
    for (rules, forwardings) in cases {
        let site = Site::with(|site| {
            site.0.max_immediate_forwardings = 2;
            rules.iter().for_each(|&(user, target, after)| forward(site, user, target, after));
        });
        let (mut net, [chief, ladder]) = site.signed_on(["chief", "ladder"]);
        rings(&mut net, ladder);
        let (count, last) = chase(&mut net, chief, "engine");
        last.assert_warning(403, TOO_MANY);
        assert_eq!(count, forwardings, "{rules:?}");
        net.assert_nothing_left();
    }
}

#[test]
fn forwarding_by_hand_has_the_same_bounds() {
    let names: Vec<_> = (0..=MAX_FORWARDINGS).map(|number| format!("relief{number}")).collect();
    let site = Site::with(|site| names.iter().for_each(|name| site.add_user(name)));
    let (mut net, [chief]) = site.signed_on(["chief"]);
    for (number, name) in names.iter().enumerate() {
        let phone = net.signed_on(name);
        rings(&mut net, phone);
        if number == 0 {
            net.call_user(chief, name)
        } else {
            follow(&mut net, chief)
        };
        net.send(phone, by_hand("chief", &names[0], false)).assert_warning(403, TOO_MANY);
        match names.get(number + 1) {
            Some(next) => net.send(phone, by_hand("chief", next, false)).assert_ok().status(),
            None => net.send(phone, by_hand("chief", "medic", false)).assert_warning(403, TOO_MANY).status(),
        };
        net.decline(phone, 480, Some(FORWARDED));
    }
    net.assert_nothing_left();
}

#[test]
fn a_handset_that_ignores_or_refuses_the_request_is_reported() {
    for (status, words) in
        [(200, "was asked to call sip:ladder@fire.example and has not"), (415, "did not get through")]
    {
        let site = Site::with(|site| forward(site, "engine", "ladder", None));
        let (mut net, [chief]) = site.signed_on(["chief"]);
        net[chief].on_message = status;
        call_away(&mut net, chief, "engine");
        assert!(why(&net, "chief").contains("forwards the call to sip:ladder@"));
        net.advance_secs(10);
        assert!(["chief", "engine"].iter().all(|user| why(&net, user).contains(words)), "{}", why(&net, "chief"));
        assert!(recorded(&net, EventKind::CallForwarded).iter().any(|it| it.contains(words)));
        net.assert_nothing_left();
    }
}

#[test]
fn an_emergency_rings_the_user_called_before_it_is_forwarded() {
    let site = Site::with(|site| {
        forward(site, "engine", "ladder", None);
        forward(site, "medic", "chief", None);
        site.user("chief").emergency_recipient = Some(id("engine"));
    });
    let (mut net, [chief, engine, ladder]) = site.signed_on(["chief", "engine", "ladder"]);
    net[engine].on_invite = OnInvite::Ring;
    let call = net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]).emergency(false));
    assert_eq!(net[engine].last(Method::Invite).header("Answer-Mode"), Some("Manual"));
    net.advance_secs(11);
    net.outcome(chief, &call).assert_warning(480, FORWARDED);
    assert_eq!(net.core.alerts(net.now).len(), 1, "the officer must still see it");
    follow_with(&mut net, chief, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.core.calls(net.now)[0].urgency, Urgency::Emergency);
    net.assert_conversation(chief, ladder);
}

#[test]
fn an_emergency_that_cannot_be_forwarded_goes_on_ringing() {
    // To the caller, to a user who is not signed on, and to one who takes no calls from the caller.
    for target in ["chief", "medic", "ladder"] {
        let site = Site::with(|site| {
            forward(site, "engine", target, Some(5));
            site.user("ladder").callable_from = vec![id("engine")];
            site.set_right("ladder", Right::ToReceivePrivateCallFromAnyUser, false);
        });
        let (mut net, [chief, engine, _]) = site.signed_on(["chief", "engine", "ladder"]);
        rings(&mut net, engine);
        let call = net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]).emergency(false));
        net.advance_secs(30);
        net.answer(engine);
        net.outcome(chief, &call).assert_ok();
    }
}

#[test]
fn a_call_is_forwarded_on_pre_established_sessions() {
    let site = Site::with(|site| forward(site, "engine", "ladder", Some(5)));
    let (mut net, [chief, engine, ladder]) = site.pre_established(["chief", "engine", "ladder"]);
    rings(&mut net, engine);
    net.refer(chief, Draft::session(PRIVATE), &["engine"]).assert_ok();
    net.advance_secs(5);
    assert_eq!(net[chief].last_signal(Kind::Disconnect).warning, Some(FORWARDED));
    assert!(net[chief].received(Method::Message).is_empty(), "the session must be free first");
    net.advance(MOMENT);
    let (draft, target) = follow_up(&net, chief);
    net.refer(chief, draft, &[&target]).assert_ok();
    net.assert_conversation(chief, ladder);
    net.leave_by_refer(chief).assert_ok();
    net.assert_only_sessions(3);
}

#[test]
fn a_call_is_forwarded_between_handsets_with_keys() {
    let mut site = Site::with_keys(mcptt::config::Protection::Optional);
    forward(&mut site, "engine", "ladder", None);
    let mut net = site.start();
    let [chief, ladder] = ["chief", "ladder"].map(|name| net.signed_on_with_keys(name));
    call_away(&mut net, chief, "engine");
    assert!(String::from_utf8_lossy(net[chief].capture.last().unwrap()).contains("EncryptedData"));
    follow(&mut net, chief).assert_ok();
    net.assert_conversation(chief, ladder);
}

#[test]
fn a_call_is_forwarded_across_a_fleet_once() {
    for after in [None, Some(5)] {
        let (mut fleet, [chief, engine, ladder]) = spread(|site| forward(site, "engine", "ladder", after));
        rings(&mut fleet[engine.0], engine.1);
        let call = fleet_private::call(&mut fleet, chief, "engine");
        fleet.advance_secs(6);
        fleet[chief.0].outcome(chief.1, &call).assert_warning(480, FORWARDED);
        assert_eq!(fleet[engine.0][engine.1].received(Method::Cancel).len(), usize::from(after.is_some()));
        assert_eq!(fleet[chief.0][chief.1].received(Method::Message).len(), 1);
        from(&mut fleet, chief, follow).assert_ok();
        fleet_private::assert_conversation(&mut fleet, chief, ladder);
        fleet.assert_nothing_left();
    }
    let (mut fleet, [chief, engine, ladder]) = spread(|_| {});
    rings(&mut fleet[engine.0], engine.1);
    let call = fleet_private::call(&mut fleet, chief, "engine");
    from(&mut fleet, engine, |net, phone| net.send(phone, by_hand("chief", "ladder", false))).assert_ok();
    fleet[engine.0].decline(engine.1, 480, Some(FORWARDED));
    fleet.settle();
    fleet[chief.0].outcome(chief.1, &call).assert_warning(480, FORWARDED);
    from(&mut fleet, chief, follow).assert_ok();
    fleet_private::assert_conversation(&mut fleet, chief, ladder);
}

#[test]
fn a_peers_call_is_forwarded_and_a_circle_through_both_systems_ends() {
    for after in [None, Some(5)] {
        let mut at = Incident::with(|city, county| {
            forward(county, TANKER, "engine", after);
            forward(county, CAPTAIN, "medic", after);
            forward(city, "medic", CAPTAIN, None);
        });
        let [chief, engine] = ["chief", "engine"].map(|name| at.city.signed_on(name));
        let [tanker, spare] = [TANKER; 2].map(|name| at.county.signed_on(name));
        [tanker, spare].into_iter().for_each(|phone| rings(&mut at.county, phone));
        let call = from_city(&mut at, chief, |net, phone| net.call_user(phone, TANKER));
        at.advance_secs(6);
        at.city.outcome(chief, &call).assert_warning(480, FORWARDED);
        follow(&mut at.city, chief).assert_ok();
        at.city.assert_conversation(chief, engine);
        at.city.hang_up(chief).assert_ok();

        call_away(&mut at.city, chief, "medic");
        from_city(&mut at, chief, follow).assert_warning(403, TOO_MANY);
        crate::across_groups::assert_nothing_left(at);
    }
}

#[test]
fn a_peers_user_forwards_by_hand() {
    let mut at = Incident::with(|_, _| {});
    let chief = at.city.signed_on("chief");
    let [tanker, captain] = [TANKER, CAPTAIN].map(|name| at.county.signed_on(name));
    rings(&mut at.county, tanker);
    let call = from_city(&mut at, chief, |net, phone| net.call_user(phone, TANKER));
    from_county(&mut at, tanker, |net, phone| net.send(phone, by_hand("chief", CAPTAIN, false))).assert_ok();
    at.county.decline(tanker, 480, Some(FORWARDED));
    at.settle();
    at.city.outcome(chief, &call).assert_warning(480, FORWARDED);
    from_city(&mut at, chief, follow).assert_ok();
    crate::across_groups::assert_conversation(&mut at, chief, captain);
    assert_eq!([&at.city, &at.county].map(|net| recorded(net, EventKind::CallForwarded).len()), [1, 1]);
}
