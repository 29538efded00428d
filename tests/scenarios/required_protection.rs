//! What a site or a group that requires protection refuses.

use mcptt::config::{Protection, Right};
use sip::Method;
use talkgate_tests::sim::keys::spk;
use talkgate_tests::sim::*;

use crate::calls_for_help::listed;
use crate::client_keys::{NOT_VERIFIED, assert_why, crew, optional, registered};

#[test]
fn a_site_that_requires_protection_refuses_the_plain_in_words_and_still_lists_a_call_for_help() {
    let mut net = Site::with_keys(Protection::Required).start();
    crew(&mut net, ["chief"]);
    let [engine, ladder] = ["engine", "ladder"].map(|name| net.phone(name));
    let words = "this site requires protection, and the handset has uploaded no key";
    for phone in [engine, ladder] {
        net.register(phone).assert_ok();
        net.publish_settings(phone, Answer::Automatic).assert_warning(403, words);
    }
    net.alert(engine, true).assert_warning(403, words);
    net.send(ladder, net.call_draft(ladder).emergency(false).located()).assert_warning(403, words);

    // Nothing of these two can be read but that they call for help.
    let medic = registered(&mut net, "medic");
    net.alert(medic, true).assert_warning(403, NOT_VERIFIED);
    net.send(medic, net.call_draft(medic).emergency(false)).assert_warning(403, NOT_VERIFIED);
    let alerts = net.core.alerts(net.now);
    let mut found: Vec<_> = alerts.iter().map(|it| format!("{} {:?}", &it.user[4..9], it.kind)).collect();
    found.sort();
    assert_eq!(found, ["engin Alert", "ladde Emergency", "medic Alert", "medic Emergency"]);
    assert!(alerts.iter().all(|it| it.remark.as_ref().is_some_and(|it| it.contains("refused"))));

    net[medic].keys().style.signed = None;
    net.publish_settings(medic, Answer::Automatic).assert_warning(403, NOT_VERIFIED);
}

const NO_PRIVATE_KEY: &str = "this site requires protection, and the private call has no key for its voice";

#[test]
fn a_site_that_requires_protection_refuses_a_private_call_without_a_key() {
    let mut site = Site::with_keys(Protection::Required);
    site.set_right("chief", Right::RequestRemoteInitiatedAmbientListening, true);
    let mut net = site.start();
    let [chief, engine] = crew(&mut net, ["chief", "engine"]);
    for protocol in ["RTP/SAVP", "RTP/AVP"] {
        net[chief].offer.protocol = protocol;
        net.call_user(chief, "engine").assert_warning(403, NO_PRIVATE_KEY);
    }
    net.send(chief, net.ambient_draft(chief, "remote-init", "engine")).assert_warning(403, NO_PRIVATE_KEY);
    assert!(net[engine].received(Method::Invite).is_empty());

    net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine"])).assert_warning(403, NO_PRIVATE_KEY);
    assert!(!net[engine].is_in_call());
    net[engine].offer.key = Some("AQID");
    net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine"])).assert_ok();
    net.hang_up(chief).assert_ok();
    net.call_user(engine, "chief").assert_ok();
    net.hang_up(engine).assert_ok();

    let emergency = net.private_draft(chief, PRIVATE, &["engine"]).emergency(false);
    net.send(chief, emergency).assert_warning(403, NO_PRIVATE_KEY);
    assert_eq!(listed(&net), ["Emergency chief private"]);
}

#[test]
fn a_private_call_without_a_key_does_not_cross_to_or_from_a_peer_that_demands_less() {
    for kind in [PRIVATE, FIRST_TO_ANSWER] {
        let mut at = Incident::with(|one, other| {
            one.add_keys(Protection::Required);
            other.add_keys(Protection::Optional);
            (one.0.peers[0].spk, other.0.peers[0].spk) = (Some(spk()), Some(spk()));
        });
        let ([chief], captain) = (crew(&mut at.city, ["chief"]), at.county.signed_on("captain@county.example"));
        let call = at.city.send(chief, at.city.private_draft(chief, kind, &["captain@county.example"]));
        at.advance_secs(1);
        at.city.outcome(chief, &call).assert_warning(403, NO_PRIVATE_KEY);
        at.county.send(captain, at.county.private_draft(captain, kind, &["chief"]));
        at.advance_secs(1);
        assert!(!at.city[chief].is_in_call() && !at.county[captain].is_in_call());
        assert_why(&at.city, NO_PRIVATE_KEY);
    }
}

#[test]
fn a_demand_that_comes_with_a_reload_puts_the_plain_out_and_says_why() {
    for is_of_group in [true, false] {
        let mut net = optional();
        let ([chief, engine], ladder) = (crew(&mut net, ["chief", "engine"]), net.signed_on("ladder"));
        net.affiliate(ladder, &[GROUP]).assert_ok();
        net.call(chief).assert_ok();
        match is_of_group {
            true => net.config.groups[0].protection = Protection::Required,
            false => net.config.keys.as_mut().unwrap().protection = Protection::Required,
        }
        net.core.reload(net.now, net.config.clone()).unwrap();
        net.settle();
        assert_eq!([engine, ladder].map(|phone| net[phone].is_in_call()), [true, false]);
        net.affiliate(ladder, &[GROUP]);
        assert!(net.call(ladder).assert_status(403).warning().unwrap().contains("requires protection"));
        assert_eq!(net.core.groups()[0].affiliated, [id("chief"), id("engine")]);
    }
}
