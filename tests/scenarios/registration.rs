//! The registrar, service authorisation and settings (7.3).

use bodies::{Body, PocSettings, settings::AnswerMode};
use mcptt::Input;
use sip::{Flow, Method};
use talkgate_tests::sim::*;

#[test]
fn a_challenge_offers_md5_first_and_then_sha_256() {
    let mut net = Site::default().start();
    let chief = net.phone("chief");
    let challenge = net.send(chief, net.register_draft(chief));
    let offers: Vec<_> = challenge.assert_status(401).header_lines("WWW-Authenticate").collect();
    assert!(offers.len() == 2 && offers[0].contains("=MD5") && offers[1].contains("=SHA-256"), "{offers:?}");

    let registered = net.register(chief);
    assert_eq!(registered.assert_ok().contacts().next().unwrap().expires(), Some(3600));
    assert!(net.core.users(net.now)[0].registered);
    net.assert_nothing_left();
}

#[test]
fn a_wrong_password_and_an_unknown_user_look_alike_from_outside() {
    let mut net = Site::default().start();
    let (chief, stranger) = (net.phone("chief"), net.phone("nobody"));
    assert!(net.register_with(chief, net.register_draft(chief), "guess").assert_status(403).warning().is_none());
    assert!(net.register(stranger).assert_status(403).warning().is_none());
    let causes: Vec<_> = net.core.refusals(net.now).into_iter().map(|refused| refused.cause).collect();
    assert_eq!(causes, ["the password is wrong", "no user has this SIP identity"]);
    assert_eq!(net.core.summary().registrations, 0);
}

#[test]
fn a_replayed_register_registers_no_one() {
    let mut net = Site::default().start();
    let (chief, thief) = (net.phone("chief"), net.phone("visitor"));
    let credentials = net.register(chief).request.header("Authorization").unwrap().to_owned();
    let replay = net.register_draft(chief).header("Authorization", credentials);
    net.send(thief, replay.clone()).assert_status(401);
    net.send(chief, replay).assert_status(401);
    assert_eq!(net.core.summary().registrations, 1);
}

#[test]
fn one_users_credentials_do_not_register_another() {
    let mut net = Site::default().start();
    let (chief, engine) = (net.phone("chief"), net.phone("engine"));
    net.register_with(engine, net.register_draft(chief), PASSWORD).assert_status(403);
}

#[test]
fn requests_count_only_from_the_registered_flow() {
    let (mut net, [chief, _engine]) = Site::default().affiliated(["chief", "engine"]);
    let impostor = net.signed_on("visitor");
    let identity = format!("<{}>", net[chief].public_identity());
    let forged =
        net.call_draft(impostor).header("From", format!("{identity};tag=1")).header("P-Asserted-Identity", identity);
    net.send(impostor, forged).assert_warning(404, "141 user unknown to the participating function");
}

#[test]
fn an_expired_registration_takes_its_affiliation_and_its_call_with_it() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    net.register_with(engine, net.register_draft(engine).header("Expires", 10), PASSWORD).assert_ok();
    net.call(chief).assert_ok();
    net.advance_secs(11);
    assert_eq!(net.core.groups()[0].affiliated, [id("chief")]);
    assert!(!net[engine].is_in_call());
    net.assert_no_calls();
}

#[test]
fn a_handset_that_reconnects_keeps_its_affiliation_and_its_call() {
    let mut net = Site::default().start();
    let (chief, engine) = (net.signed_on("chief"), net.phone("engine"));
    net[engine].tcp = true;
    let register =
        net.register_draft(engine).header("Contact", r#"<sip:x@handset.invalid;ob>;+sip.instance="<urn:uuid:1>""#);
    net.register_with(engine, register.clone(), PASSWORD).assert_ok();
    net.publish_settings(engine, Answer::Automatic).assert_ok();
    for phone in [chief, engine] {
        net.affiliate(phone, &[GROUP]).assert_ok();
    }
    net.call(chief).assert_ok();
    assert!(net[engine].dialog().target.contains("transport=tcp"));

    net.core.handle(net.now, Input::Closed(Flow::tcp(net[engine].address)));
    net[engine].address.set_port(41000);
    net.register_with(engine, register, PASSWORD).assert_ok();
    assert_eq!(net.core.summary().registrations, 2);
    net.hang_up(chief).assert_ok();
    assert_eq!(net[engine].received(Method::Bye).len(), 1);
    net.assert_nothing_left();
}

#[test]
fn the_token_may_come_in_the_register() {
    let mut net = Site::default().start();
    let chief = net.phone("chief");
    let register =
        net.register_draft(chief).info(text("mcptt-access-token", "t") + &text("mcptt-client-id", "radio-1"));
    net.register_with(chief, register, PASSWORD).assert_ok();
    assert_eq!(net.core.users(net.now)[0].clients[0].client_id.as_deref(), Some("radio-1"));

    let settings =
        net.send(chief, net.settings_draft(chief, Answer::Manual).info(uri("mcptt-request-uri", &id("chief"))));
    assert_eq!(settings.assert_ok().expires(), Some(3600));
    assert_eq!(net.core.users(net.now)[0].clients[0].answer_mode.as_deref(), Some("manual"));
}

#[test]
fn another_users_mcptt_id_gets_101_with_a_token_and_141_without() {
    let (mut net, [engine]) = Site::default().signed_on(["engine"]);
    let draft = net.settings_draft(engine, Answer::Automatic).info(uri("mcptt-request-uri", &id("chief")));
    net.send(engine, draft.clone()).assert_warning(404, "141 user unknown to the participating function");
    net.send(engine, draft.info(text("mcptt-access-token", "t")))
        .assert_warning(403, "101 service authorisation failed");
}

#[test]
fn a_second_handset_is_told_of_the_first_and_a_third_gets_164() {
    let (mut net, [_first]) = Site::with(|site| site.user("chief").max_authorisations = Some(2)).signed_on(["chief"]);
    let (second, third) = (net.phone("chief"), net.phone("chief"));
    assert_eq!(info_of(net.register(second).assert_ok()).multiple_devices_ind, Some(true));
    assert_eq!(info_of(net.publish_settings(second, Answer::Automatic).assert_ok()).multiple_devices_ind, Some(true));
    net.register(third).assert_ok();
    net.publish_settings(third, Answer::Automatic)
        .assert_warning(486, "164 maximum number of service authorizations reached");
}

#[test]
fn a_restarted_handset_takes_the_place_of_its_former_self() {
    let site = Site::with(|site| site.user("engine").max_authorisations = Some(1));
    let (mut net, [_chief, before, _ladder]) = site.in_call(["chief", "engine", "ladder"]);
    net[before].in_coverage = false;
    let after = net.phone("engine");
    net[after].client_id = net[before].client_id.clone();
    net.sign_on(after);
    net.affiliate(after, &[GROUP]).assert_ok();
    assert!(net[after].is_in_call());
    assert_eq!(net.core.summary().legs, 3);
    net.assert_nothing_left();
}

#[test]
fn logging_off_removes_the_binding_until_the_next_authorisation() {
    let (mut net, [chief, _engine]) = Site::default().affiliated(["chief", "engine"]);
    let published = net.publish_settings(chief, Answer::Automatic);
    let follow_up = |tag: &str| Draft::new("PUBLISH").header("Event", "poc-settings").header("SIP-If-Match", tag);
    net.send(chief, follow_up("wrong")).assert_status(412);
    let refreshed = net.send(chief, follow_up(published.assert_ok().header("SIP-ETag").unwrap()));
    net.send(chief, follow_up(refreshed.assert_ok().header("SIP-ETag").unwrap()).header("Expires", 0)).assert_ok();

    net.call(chief).assert_warning(404, "141 user unknown to the participating function");
    assert_eq!(net.core.groups()[0].affiliated, [id("engine")]);
    net.publish_settings(chief, Answer::Automatic).assert_ok();
    net.affiliate(chief, &[GROUP]).assert_ok();
    net.call(chief).assert_ok();
}

#[test]
fn a_user_follows_its_own_settings_and_no_one_elses() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    net.subscribe(chief, "poc-settings", &id("engine")).assert_status(403);
    net.subscribe(chief, "poc-settings", &id("chief")).assert_ok();
    net.publish_settings(chief, Answer::Manual).assert_ok();
    let mode = |notify: &&sip::Request| PocSettings::parse(notify.body()).unwrap().entities[0].answer_mode.unwrap();
    let modes: Vec<_> = net[chief].received(Method::Notify).iter().map(mode).collect();
    assert_eq!(modes, [AnswerMode::Automatic, AnswerMode::Manual]);
    net.assert_nothing_left();
}

#[test]
fn what_is_not_served_gets_the_status_that_says_so() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    assert!(net.send(chief, Draft::new("OPTIONS")).assert_ok().has_token("Allow", "PUBLISH"));
    net.send(chief, Draft::new("SUBSCRIBE").header("Event", "xcap-diff")).assert_status(489);
    net.send(chief, Draft::new("PUBLISH").header("Event", "dialog")).assert_status(489);
    net.send(chief, Draft::new("MESSAGE").part("text/plain", "hello")).assert_status(415);
    net.send(chief, net.call_draft(chief).header("Require", "precondition")).assert_status(420);
    net.send(chief, net.call_draft(chief).to("sip:voicemail@fire.example")).assert_status(404);
    net.send(chief, net.call_draft(chief).info("<unclosed>")).assert_status(400);
    net.assert_nothing_left();
}
