//! A call for help that gets nowhere is listed wherever it is refused, and only its own user or the operator ends it.

use std::time::Duration;

use mcptt::config::Right;
use mcptt::status::Urgency;
use talkgate_tests::sim::*;

use crate::across_groups::{self, TANKER, from_county};
use crate::calls_for_help::{THERE, alert, clear, listed, mayday, position};

const NO_VOICE: &str =
    "v=0\r\no=- 1 1 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\n";

#[track_caller]
fn assert_refused(net: &Net, outcome: &Outcome, entry: &str) {
    assert!(outcome.response().status() >= 400);
    assert_eq!((listed(net), position(net)), (vec![entry.to_owned()], THERE));
    assert!(net.core.alerts(net.now)[0].remark.as_ref().is_some_and(|it| it.contains("refused")));
}

fn call_with_no_voice(net: &mut Net, phone: Phone) -> Outcome {
    let draft = Draft::session("prearranged").info(uri("mcptt-request-uri", GROUP)).sdp(NO_VOICE);
    net.send(phone, draft.emergency(false).located())
}

fn at_affiliation_limit() -> Site {
    Site::with(|site| {
        site.add_group("roof", &["engine"]);
        site.user("engine").max_affiliations = Some(1);
    })
}

#[test]
fn an_alert_or_a_call_past_the_limit_on_affiliations_is_listed() {
    for (way, kind) in [("MESSAGE", "Alert"), ("INVITE", "Emergency"), ("REFER", "Emergency")] {
        let mut net = at_affiliation_limit().start();
        let engine = net.member_of("engine", "roof");
        let call = net.call_draft(engine).emergency(false).located();
        let outcome = match way {
            "MESSAGE" => alert(&mut net, engine),
            "INVITE" => net.send(engine, call),
            _ => {
                net.pre_establish(engine).assert_ok();
                net.refer(engine, call, &[GROUP])
            }
        };
        assert_refused(&net, &outcome, &format!("{kind} engine fireground"));
    }
}

#[test]
fn a_call_with_an_unusable_offer_is_listed_however_often_it_is_tried() {
    let (mut net, [engine, visitor]) = Site::default().signed_on(["engine", "visitor"]);
    call_with_no_voice(&mut net, visitor);
    for _ in 0..2 {
        let outcome = call_with_no_voice(&mut net, engine);
        assert_refused(&net, &outcome, "Emergency engine fireground");
    }
}

#[test]
fn an_upgrade_with_an_unusable_offer_is_listed() {
    let (mut net, [_, engine]) = Site::default().in_call(["chief", "engine"]);
    let outcome = net.send_in_call(engine, Draft::mcptt("INVITE").sdp(NO_VOICE).emergency(false).located());
    assert_refused(&net, &outcome, "Emergency engine fireground");
}

#[test]
fn a_call_to_a_session_or_a_group_that_is_gone_is_listed() {
    let (mut net, [_, engine]) = Site::default().in_call(["chief", "engine"]);
    let session = net[engine].dialog().target.clone();
    net.advance_secs(600);
    let outcome = net.send(engine, net.call_draft(engine).to(&session).emergency(false).located());
    assert_refused(&net, &outcome, "Emergency engine fireground");
    clear(&mut net, "engine");
    let outcome = net.send(engine, net.invite_draft(engine, "prearranged", &id("gone")).emergency(false).located());
    assert_refused(&net, &outcome, "Emergency engine gone");
}

#[test]
fn a_private_call_to_a_barred_user_or_an_alias_that_nobody_holds_is_listed() {
    let (mut net, [engine, _]) = Site::with(|site| {
        site.set_right("engine", Right::PrivateCallToAnyUser, false);
        site.user("engine").may_call = vec![id("ladder")];
    })
    .signed_on(["engine", "chief"]);
    let outcome = net.send(engine, net.private_draft(engine, PRIVATE, &["chief"]).emergency(false).located());
    assert_refused(&net, &outcome, "Emergency engine private");

    let (mut net, [engine]) = crate::aliases::with_roles().signed_on(["engine"]);
    let draft = net.private_draft(engine, FIRST_TO_ANSWER, &["command"]).to_alias();
    let outcome = net.send(engine, draft.emergency(false).located());
    assert_refused(&net, &outcome, "Emergency engine private");
}

#[test]
fn a_warning_of_peril_during_anothers_emergency_is_listed() {
    let (mut net, [_, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.reinvite(engine, |it| it.emergency(false)).assert_ok();
    for phone in [engine, ladder] {
        net.reinvite(phone, Draft::imminent_peril).assert_ok();
    }
    assert_eq!(listed(&net), ["Emergency engine fireground", "ImminentPeril ladder fireground"]);
}

#[test]
fn a_refused_emergency_outlasts_the_end_of_what_the_group_knew_of() {
    for end in ["peril", "cancel", "clear", "limit"] {
        let (mut net, [chief, ladder]) = Site::with(|site| {
            site.group().max_participants = Some(2);
            site.0.emergency_time_limit = Some(Duration::from_secs(5));
        })
        .in_call(["chief", "ladder"]);
        for phone in [chief, ladder] {
            net.reinvite(phone, |it| if end == "peril" { it.imminent_peril() } else { it.emergency(false) });
        }
        let engine = net.signed_on("engine");
        net.send(engine, net.call_draft(engine).emergency(false)).assert_status(486);
        match end {
            "peril" => _ = net.reinvite(chief, |it| it.flag("imminentperil-ind", false)).assert_ok(),
            "cancel" => _ = net.reinvite(chief, |it| it.flag("emergency-ind", false)).assert_ok(),
            "clear" => _ = ["chief", "ladder"].map(|user| clear(&mut net, user)),
            _ => net.advance_secs(6),
        }
        assert_eq!(
            (net.urgency(), listed(&net)),
            (Urgency::Normal, vec!["Emergency engine fireground".into()]),
            "{end}"
        );
    }
}

#[test]
fn its_user_ends_a_refused_emergency_from_within_a_later_call() {
    let (mut net, [engine]) = Site::default().signed_on(["engine"]);
    assert!(
        net.send(engine, net.private_draft(engine, PRIVATE, &["chief"]).emergency(false)).response().status() >= 400
    );
    assert_eq!(listed(&net), ["Emergency engine private"]);
    net.signed_on("chief");
    net.call_user(engine, "chief").assert_ok();
    net.reinvite(engine, |it| it.flag("emergency-ind", false)).assert_ok();
    assert_eq!(listed(&net), [""; 0]);
}

#[test]
fn an_emergency_that_never_reached_a_peers_group_outlasts_anothers_and_ends_when_its_user_cancels() {
    let (mut at, [chief, .., tanker]) = across_groups::affiliated(|_, _| {});
    at.link_up = false;
    at.advance_secs(30);
    from_county(&mut at, tanker, |net, it| net.send(it, net.call_draft(it).emergency(false)));
    at.link_up = true;
    at.advance_secs(30);
    across_groups::from_city(&mut at, chief, Net::call).assert_ok();
    across_groups::from_city(&mut at, chief, mayday).assert_ok();
    assert_eq!(clear(&mut at.city, "chief"), 2);
    at.advance_secs(600);
    assert_eq!(listed(&at.county), [format!("Emergency {TANKER} fireground")]);
    from_county(&mut at, tanker, |net, it| net.send(it, net.message_draft(it).flag("emergency-ind", false)))
        .assert_ok();
    assert_eq!(listed(&at.county), [""; 0]);
}
