//! TS 24.379 7.2 and 9.2.1.

use std::time::Duration;

use bodies::pidf::AffiliationStatus;
use bodies::{Body, McpttInfo, PocSettings, Presence};
use handset::{AnswerMode, Config, Event, Procedure, Refusal, Transport};
use sip::digest::Credentials;
use sip::{Method, Request, Response, SubscriptionId};

use crate::rig::{GROUP, Rig, config, part};

fn challenge(more: &str) -> Response {
    Response::new(401)
        .with("WWW-Authenticate", format!("Digest realm=\"county.example\", nonce=\"n\", qop=\"auth\"{more}"))
}

fn published(etag: &str, expires: u32) -> Response {
    Response::new(200).with("SIP-ETag", etag).with("Expires", expires)
}

/// Returns the settings PUBLISH and the subscription.
fn log_on(rig: &mut Rig, registration: u32, settings: u32) -> (Request, SubscriptionId) {
    rig.handset.log_on(rig.now);
    rig.serve(Method::Register, challenge(""));
    let register = rig.serve(Method::Register, Response::new(200).with("Expires", registration));
    let credentials = Credentials::parse(register.header("Authorization").unwrap()).unwrap();
    assert!(credentials.username() == "chief" && credentials.proves("REGISTER", "secret"));
    assert_eq!(register.contacts().next().unwrap().param("+g.3gpp.mcptt"), Some(""));
    let publish = rig.serve(Method::Publish, published("settings", settings));
    let sip::Event::Subscribe { subscription, .. } = rig.at_gateway() else { panic!("no SUBSCRIBE came") };
    rig.gateway.accept_subscription(rig.now, subscription, Duration::from_secs(3600), Response::new(200));
    assert_eq!(rig.events(), [Event::Registered, Event::Authorised]);
    (publish, subscription)
}

#[test]
fn it_logs_on_affiliates_and_logs_off_over_either_transport() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let mut rig = Rig::new(Config { transport, answer_mode: AnswerMode::Manual, ..config() });
        rig.handset.affiliate(rig.now, &[GROUP, "tel:g101"]);
        let (publish, subscription) = log_on(&mut rig, 600, 3600);
        let settings = part::<PocSettings>(&publish).entities.remove(0);
        assert_eq!((publish.uri().as_str(), publish.expires()), ("sip:mcptt@county.example", Some(u32::MAX)));
        assert_eq!(settings.answer_mode, Some(AnswerMode::Manual));
        assert_eq!(part::<McpttInfo>(&publish).client_id, Some(settings.id));

        let mut presence: Presence = part(&rig.serve(Method::Publish, published("groups", 3600)));
        presence.tuples[0].affiliations[0].status = Some(AffiliationStatus::Affiliated);
        presence.tuples[0].affiliations[1].status = Some(AffiliationStatus::Affiliating);
        let notify = Request::in_dialog(Method::Notify).with_body(Presence::CONTENT_TYPE, presence.to_bytes());
        rig.gateway.notify(rig.now, subscription, notify);
        assert_eq!(rig.events(), [Event::Affiliated(vec![GROUP.to_owned()])]);

        rig.handset.log_off(rig.now);
        assert!(matches!(rig.at_gateway(), sip::Event::SubscriptionEnded { .. }));
        let removal = rig.serve(Method::Publish, published("", 0));
        assert_eq!((removal.expires(), removal.header("SIP-If-Match")), (Some(0), Some("settings")));
        assert_eq!(rig.serve(Method::Register, Response::new(200)).expires(), Some(0));
        assert_eq!(
            (rig.events(), rig.handset.next_deadline().is_some()),
            (vec![Event::LoggedOff], transport == Transport::Udp)
        );
        rig.wait(40_000);
        assert_eq!(rig.handset.next_deadline(), None);
    }
}

#[test]
fn the_registration_is_refreshed_through_a_stale_nonce_and_a_423() {
    let mut rig = Rig::new(config());
    log_on(&mut rig, 60, 3600);
    rig.wait(30_000);
    let refresh = rig.serve(Method::Register, challenge(", stale=true"));
    assert!(refresh.header("Authorization").unwrap().contains("nc=00000002"));
    rig.serve(Method::Register, Response::new(423).with("Min-Expires", 900));
    let last = rig.serve(Method::Register, Response::new(200));
    assert_eq!((last.expires(), last.call_id(), last.cseq()), (Some(900), refresh.call_id(), 5));
    assert_eq!(rig.events(), []);
}

#[test]
fn settings_that_the_gateway_forgot_are_published_afresh() {
    let mut rig = Rig::new(config());
    log_on(&mut rig, 600, 20);
    rig.wait(10_000);
    assert_eq!(rig.serve(Method::Publish, Response::new(412)).header("SIP-If-Match"), Some("settings"));
    assert_eq!(rig.serve(Method::Publish, published("new", 20)).header("SIP-If-Match"), None);
    assert_eq!(rig.events(), []);
}

#[test]
fn a_wrong_password_is_tried_once_and_a_busy_gateway_again() {
    let mut rig = Rig::new(config());
    rig.handset.log_on(rig.now);
    rig.serve(Method::Register, Response::new(503));
    rig.wait(10_000);
    rig.serve(Method::Register, challenge(""));
    rig.serve(Method::Register, challenge(""));
    let failed = |status| Event::Failed(Procedure::Registration, Refusal { status, warning: None });
    assert_eq!((rig.events(), rig.handset.next_deadline()), (vec![failed(503), failed(401)], None));
}

#[test]
fn a_refused_token_is_reported_with_its_warning() {
    let mut rig = Rig::new(Config { access_token: Some("token".to_owned()), ..config() });
    rig.handset.log_on(rig.now);
    rig.serve(Method::Register, Response::new(200));
    let publish = rig.serve(Method::Publish, Response::new(403).with_warning("gw", "101 service authorisation failed"));
    assert_eq!(part::<McpttInfo>(&publish).access_token.unwrap(), "token");
    let [Event::Registered, Event::Failed(Procedure::Authorisation, refusal)] = &rig.events()[..] else { panic!() };
    assert_eq!(refusal.to_string(), "403 101 service authorisation failed");
}
