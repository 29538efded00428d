//! A handset's key: its upload and renewal, and the XML under it (6.6, 7.3.1A, 7.3.7).

use std::time::Duration;

use ::keys::{Envelope, Key, Parameters, Purpose, Root, Secret};
use base64::Engine;
use bodies::protection::{Derivation, Style};
use mcptt::config::Protection;
use mcptt::status::ClientProtection;
use sip::{Flow, Method};
use talkgate_tests::sim::documents::{diff_of, profile_folder, subscription, token};
use talkgate_tests::sim::keys::{ROOT, START, key_set};
use talkgate_tests::sim::*;

use crate::calls_for_help::listed;
use crate::fleet_roaming::register;

pub(crate) const NOT_VERIFIED: &str = "139 integrity protection check failed";
const NOT_DECRYPTED: &str = "140 unable to decrypt XML content";
const SERVER: &str = "sip:mcptt@fire.example";
const YEAR: u64 = 365 * 86_400;

pub(crate) fn optional() -> Net {
    Site::with_keys(Protection::Optional).start()
}

pub(crate) fn crew<const N: usize>(net: &mut Net, names: [&str; N]) -> [Phone; N] {
    names.map(|name| {
        let phone = net.signed_on_with_keys(name);
        net.affiliate(phone, &[GROUP]).assert_ok();
        phone
    })
}

pub(crate) fn registered(net: &mut Net, name: &str) -> Phone {
    let phone = net.protected_phone(name);
    net.register(phone).assert_ok();
    phone
}

fn protection(net: &Net, name: &str) -> Option<ClientProtection> {
    net.core.user(net.now, &id(name))?.clients.pop()?.protection
}

#[track_caller]
fn assert_uses_its_key(net: &mut Net, phone: Phone) {
    let key = net[phone].keys().csk().id().to_string();
    assert_eq!(protection(net, &net[phone].name).map(|it| it.key_id), Some(key));
}

#[track_caller]
pub(crate) fn assert_why(net: &Net, words: &str) {
    let causes: Vec<_> = net.core.refusals(net.now).into_iter().map(|it| it.cause).collect();
    assert!(causes.last().is_some_and(|cause| cause.contains(words)), "{causes:?}");
}

fn is_on_record(net: &Net, words: &str) -> bool {
    net.events.iter().any(|event| event.detail.as_ref().is_some_and(|detail| detail.contains(words)))
}

/// The request as the handset would protect it, changed on the way.
fn send_changed(net: &mut Net, phone: Phone, draft: &Draft, change: impl FnOnce(String) -> String) -> Outcome {
    let plain = net.compose(phone, draft);
    let message = String::from_utf8(net[phone].keys().protect_sip(plain.as_bytes())).unwrap();
    net.send_unprotected(phone, change(message).as_bytes())
}

fn send_plain(net: &mut Net, phone: Phone, draft: &Draft) -> Outcome {
    let message = net.compose(phone, draft);
    net.send_unprotected(phone, message.as_bytes())
}

#[track_caller]
pub(crate) fn assert_no_id_in<'a>(packets: impl IntoIterator<Item = &'a Vec<u8>>) {
    for packet in packets {
        let text = String::from_utf8_lossy(packet);
        for name in ["chief", "engine", "captain", "fireground", "tac", "nowhere"] {
            assert!(![":", "%3A"].iter().any(|colon| text.contains(&format!("sip{colon}{name}"))), "{text}");
        }
    }
}

#[test]
fn no_id_can_be_read_in_what_a_protected_handset_is_sent_and_a_plain_one_shares_its_call() {
    let mut net = optional();
    let [chief, engine] = crew(&mut net, ["chief", "engine"]);
    let ladder = net.signed_on("ladder");
    net.affiliate(ladder, &[GROUP]).assert_ok();
    net.subscribe(chief, "presence", &id("chief")).assert_ok();
    net.send(chief, subscription(&token(&net.core, &id("chief")), &[profile_folder(&id("chief"))])).assert_ok();
    assert!(diff_of(net[chief].last(Method::Notify)).unwrap().documents[0].path.contains("chief"));
    net.send(chief, net.call_draft(chief).emergency(true).located()).assert_ok();
    net.watch_roster(engine, &net[engine].dialog().target.clone(), 3600).assert_ok();
    net.assert_conversation(chief, ladder);
    let refused = net.send(engine, net.affiliation_draft(engine, &[]).to("sip:mcptt@nowhere.example"));
    assert!(refused.warnings()[0].starts_with("(hidden) is not"), "{:?}", refused.warnings());
    for phone in [engine, ladder] {
        assert_eq!(info_of(net[phone].last(Method::Invite)).calling_user_id, Some(id("chief")));
    }
    // What is still on its way when a handset has gone is protected too.
    net.sign_off_all();
    assert_no_id_in(net[chief].capture.iter().chain(&net[engine].capture));
    assert!(is_on_record(&net, "uploads the key"));
    net.assert_nothing_left();
}

#[test]
fn each_handset_is_answered_as_it_protects() {
    let mut styles =
        [Derivation::Direct, Derivation::ForUser, Derivation::Direct, Derivation::ForUser].map(Style::full);
    (styles[1].signed, styles[2].encrypted, styles[3]) = (None, None, Style::default());
    for style in styles {
        let mut net = optional();
        let ([chief], engine) = (crew(&mut net, ["chief"]), registered(&mut net, "engine"));
        net[engine].keys().style = style;
        let upload = net[engine].keys().upload.as_mut().unwrap();
        *upload = base64::prelude::BASE64_STANDARD.encode(&upload).into();
        net.publish_settings(engine, Answer::Automatic).assert_ok();
        net.affiliate(engine, &[GROUP]).assert_ok();
        net.call(chief).assert_ok();
        let received = net[engine].keys().style_received;
        assert_eq!((received.encrypted, received.signed), (style.encrypted, style.signed));
        let shown = protection(&net, "engine").unwrap();
        assert_eq!((shown.xml_encrypted, shown.xml_signed), (style.encrypted.is_some(), style.signed.is_some()));
        net.assert_conversation(chief, engine);
    }
}

#[test]
fn requests_wait_for_a_key_that_is_opened_once_and_only_after_the_password() {
    let mut net = Site::with_keys(Protection::Required).start();
    let chief = net.protected_phone("chief");
    let draft = net.register_draft(chief).info(text("mcptt-access-token", "token") + &text("mcptt-client-id", "c"));
    net.register_with(chief, draft.clone(), "a guess").assert_status(403);
    assert_eq!(net.key_jobs, 0);
    net.register_with(chief, draft, PASSWORD).assert_ok();
    net.publish_settings(chief, Answer::Automatic).assert_ok();
    assert_uses_its_key(&mut net, chief);

    let engine = registered(&mut net, "engine");
    net.key_jobs_hang = true;
    let settings = net.publish_settings(engine, Answer::Automatic);
    let follows = net.send(engine, subscription(&token(&net.core, &id("engine")), &[profile_folder(&id("engine"))]));
    let affiliation = net.affiliate(engine, &[GROUP]);
    net.send_request(engine, &settings.request.to_bytes());
    assert!([&settings, &follows, &affiliation].iter().all(|sent| net.outcome(engine, sent).is_pending()));
    net.key_jobs_hang = false;
    net.settle();
    assert_eq!([settings, follows, affiliation].map(|sent| net.outcome(engine, &sent).statuses()), [[200]; 3]);
    assert_eq!(net.key_jobs, 2);
}

#[test]
fn only_so_many_of_one_users_requests_wait() {
    let mut net = optional();
    let [chief, engine] = ["chief", "engine"].map(|name| registered(&mut net, name));
    net.key_jobs_hang = true;
    let waiting = (0..100).take_while(|_| net.publish_settings(engine, Answer::Automatic).is_pending()).count();
    assert_eq!((waiting, net[engine].responses.last().unwrap().header("Retry-After")), (80, Some("5")));
    assert!(net.publish_settings(chief, Answer::Automatic).is_pending());
}

#[test]
fn a_key_that_cannot_be_believed_is_refused_and_why_says_what_is_wrong() {
    let csk = Key::derive(Purpose::Csk, b"another", &[]);
    let seal =
        |key, to, time, signer: &::keys::KeySet| Envelope::new(key, to, ROOT.certificate(), time).seal(signer).unwrap();
    let own = key_set(&id("engine"), START);
    let mut changed = seal(&csk, SERVER, START, &own);
    changed[30] ^= 1;
    let mut expired = Parameters::default();
    expired.expiry = START - 1;
    let period = ROOT.certificate().periods().at(START);
    let foreign = Root::new("kms.county.example", &Secret::new([1; 32])).issue(&id("engine"), period);
    let gmk = Key::derive(Purpose::Gmk, b"another", &[]);
    for (upload, words) in [
        (seal(&csk, SERVER, START, &key_set(&id("chief"), START)), "signed by sip:chief@fire.example"),
        (seal(&csk, "sip:mcptt@county.example", START, &own), "sealed for \"sip:mcptt@county.example\""),
        (seal(&csk, SERVER, START - YEAR, &key_set(&id("engine"), START - YEAR)), "its clock said 2026-01-15"),
        (seal(&csk, SERVER, START, &foreign), "\"kms.county.example\" is not known"),
        (seal(&gmk, SERVER, START, &own), "is not the ID of a CSK"),
        (
            Envelope::new(&csk, SERVER, ROOT.certificate(), START).with_parameters(expired).seal(&own).unwrap(),
            "expired",
        ),
        (changed, "signature is wrong"),
        (b"nonsense".to_vec(), "cannot be read"),
    ] {
        let mut net = optional();
        let engine = registered(&mut net, "engine");
        net[engine].keys().use_key(csk.clone());
        net[engine].keys().upload = Some(upload);
        net.publish_settings(engine, Answer::Automatic).assert_warning(403, NOT_DECRYPTED);
        assert_why(&net, words);
        assert!(is_on_record(&net, words) && protection(&net, "engine").is_none());
    }

    // A gateway that has lost the date still serves its crew.
    let mut net = optional();
    let engine = registered(&mut net, "engine");
    net.core.handle(net.now, mcptt::Input::Date(std::time::UNIX_EPOCH));
    net.publish_settings(engine, Answer::Automatic).assert_ok();
    assert_why(&net, "the gateway's says 1970-01-01");
}

#[test]
fn xml_that_is_changed_stripped_or_under_anothers_key_does_nothing() {
    let mut net = optional();
    let [chief, _engine] = crew(&mut net, ["chief", "engine"]);
    let call = net.call_draft(chief);
    send_changed(&mut net, chief, &call, |it| it.replace("prearranged", "prearrangeD"))
        .assert_warning(403, NOT_VERIFIED);
    send_changed(&mut net, chief, &call, |it| it.replace("signed+xml", "signed+txt")).assert_warning(403, NOT_VERIFIED);
    send_plain(&mut net, chief, &call).assert_warning(403, NOT_VERIFIED);
    assert_why(&net, "must sign");

    // Its upload is no secret, and does not make the XML beside it the handset's.
    net[chief].keys().style = Style::default();
    net.publish_settings(chief, Answer::Manual).assert_warning(403, NOT_VERIFIED);

    let spare = net.signed_on_with_keys("chief");
    let borrowed = net[chief].keys().csk().clone();
    net[spare].keys().use_key(borrowed);
    net.call(spare).assert_warning(403, NOT_VERIFIED);
    assert_why(&net, "does not hold the key");
    net.assert_no_calls();
}

#[test]
fn a_handset_that_only_encrypts_gets_140() {
    let mut net = optional();
    let chief = registered(&mut net, "chief");
    net[chief].keys().style.signed = None;
    let upload = net[chief].keys().upload.as_mut().unwrap();
    *upload = base64::prelude::BASE64_STANDARD.encode(&upload).into();
    // It encrypts no element whose name it does not know.
    let draft = net.settings_draft(chief, Answer::Automatic).info(text("mcptt-access-tokeN", "token"));
    send_changed(&mut net, chief, &draft, |it| it.replace("tokeN", "token")).assert_warning(403, NOT_DECRYPTED);
    assert_why(&net, "only one of");

    net.publish_settings(chief, Answer::Automatic).assert_ok();
    let call = net.call_draft(chief);
    let swap = |it: String| {
        let at = it.find("<CipherValue>").unwrap() + 20;
        format!("{}{}{}", &it[..at], if &it[at..=at] == "A" { "B" } else { "A" }, &it[at + 1..])
    };
    send_changed(&mut net, chief, &call, swap).assert_warning(403, NOT_DECRYPTED);
    send_plain(&mut net, chief, &call).assert_warning(403, NOT_DECRYPTED);
}

#[test]
fn a_subscription_to_documents_is_protected_as_it_was_asked_for() {
    let mut net = optional();
    let [chief] = crew(&mut net, ["chief"]);
    let draft = subscription(&token(&net.core, &id("chief")), &[profile_folder(&id("chief"))]);
    send_plain(&mut net, chief, &draft).assert_ok();
    assert!(net[chief].keys().style_received.is_plain());

    // A key of its own, which replaces no other.
    let service = protection(&net, "chief");
    net[chief].keys().make_key(1);
    net.send(chief, draft).assert_ok();
    let own = base64::prelude::BASE64_STANDARD.encode(net[chief].keys().csk().id().to_bytes());
    assert!(String::from_utf8_lossy(net[chief].capture.last().unwrap()).contains(&format!("key-id={own}")));
    assert_eq!(protection(&net, "chief"), service);
}

#[test]
fn a_key_is_renewed_from_either_end_in_the_middle_of_a_call_and_outlasts_a_restart() {
    let mut net = optional();
    let [chief, engine] = crew(&mut net, ["chief", "engine"]);
    net.call(chief).assert_ok();
    net[chief].keys().make_key(1);
    net.publish_settings(chief, Answer::Automatic).assert_ok();
    assert_eq!(net.core.renew_client_keys(net.now, &id("engine")), Some(1));
    net.settle();
    for restarts in [false, true] {
        if restarts {
            net.restart(Duration::from_secs(1));
        }
        for phone in [chief, engine] {
            assert_eq!(net[phone].keys().csks.len(), 2);
            assert_uses_its_key(&mut net, phone);
            net.alert(phone, restarts).response();
        }
        net.assert_conversation(chief, engine);
    }
    assert_eq!((net.key_jobs, listed(&net).len()), (4, 2));

    net.advance_secs(40);
    net[chief].keys().csks.pop();
    net.affiliate(chief, &[GROUP]).assert_warning(403, NOT_VERIFIED);
}

#[test]
fn a_key_that_expires_is_renewed_and_one_that_cannot_be_stays_in_use() {
    for (takes_new_keys, answer) in [(true, 200), (false, 488), (false, 200)] {
        let mut net = optional();
        let engine = registered(&mut net, "engine");
        let (mut parameters, keys) = (Parameters::default(), net[engine].keys());
        parameters.expiry = START + 900;
        let envelope = Envelope::new(keys.csk(), SERVER, ROOT.certificate(), START).with_parameters(parameters);
        keys.upload = envelope.seal(&key_set(&id("engine"), START)).ok();
        (keys.takes_new_keys, net[engine].on_message) = (takes_new_keys, answer);
        net.publish_settings(engine, Answer::Automatic).assert_ok();
        net.advance_secs(299);
        assert!(net[engine].received(Method::Message).is_empty());
        net.advance_secs(60);
        assert_eq!(net[engine].received(Method::Message).len(), 1);
        net.affiliate(engine, &[GROUP]).assert_ok();
        assert_eq!(is_on_record(&net, "could not be renewed"), !takes_new_keys);
        assert_uses_its_key(&mut net, engine);
    }
}

#[test]
fn a_handset_that_restarts_may_have_another_key_or_none() {
    let mut net = optional();
    let [chief, engine, _ladder] = crew(&mut net, ["chief", "engine", "ladder"]);
    net[engine].restart();
    net.register(engine).assert_ok();
    net.call(chief);
    assert!(net.core.refusals(net.now).iter().any(|it| it.cause.contains("must upload its key again")));
    net.publish_settings(engine, Answer::Automatic).assert_ok();
    net.advance_secs(1);
    net.assert_conversation(chief, engine);

    net[engine].restart();
    net[engine].security = None;
    net.sign_on(engine);
    net.advance_secs(1);
    assert!(protection(&net, "engine").is_none() && is_on_record(&net, "goes on without a key"));
    net.assert_conversation(chief, engine);
}

#[test]
fn a_handset_that_registers_with_a_new_key_waits_out_no_back_off() {
    let mut net = optional();
    let [chief, engine, _ladder] = crew(&mut net, ["chief", "engine", "ladder"]);
    net[engine].restart();
    net.call(chief).assert_ok();
    net.advance_secs(8);
    assert!(!net[engine].is_in_call());
    let draft = net.register_draft(engine).info(text("mcptt-client-id", &net[engine].client_id));
    net.register_with(engine, draft, PASSWORD).assert_ok();
    net.advance_secs(1);
    net.assert_conversation(chief, engine);
}

#[test]
fn plain_xml_takes_no_key_away_long_after_a_restart_or_a_move() {
    let mut fleet = Fleet::apart(2, |site| site.add_keys(Protection::Optional));
    fleet.meet_all();
    let [chief] = crew(&mut fleet[1], ["chief"]);
    fleet[1][chief].restart();
    fleet[1].register(chief).assert_ok();
    let before = fleet[0].protected_phone("engine");
    register(&mut fleet, 0, before, "e");
    fleet[0].publish_settings(before, Answer::Automatic).assert_ok();
    fleet.advance_secs(5);
    let after = fleet[1].phone("engine");
    fleet[1][after].security = fleet[0][before].security.take();
    register(&mut fleet, 1, after, "e");
    fleet.advance_secs(61);
    for (phone, name) in [(chief, "chief"), (after, "engine")] {
        let draft = fleet[1].affiliation_draft(phone, &[GROUP]);
        send_plain(&mut fleet[1], phone, &draft).assert_warning(403, NOT_VERIFIED);
        assert!(protection(&fleet[1], name).is_some());
    }
}

#[test]
fn a_token_that_was_sent_in_clear_is_good_for_keys_only_where_its_user_is() {
    let mut net = Site::with_keys(Protection::Required).start();
    let [chief] = crew(&mut net, ["chief"]);
    let (token, home) = (token(&net.core, &id("chief")), net[chief].offer.host);
    let is_refused = |net: &Net, token: &str, from| net.core.may_be_overheard(&id("chief"), token, from);
    let (draft, elsewhere) = (subscription(&token, &[profile_folder(&id("chief"))]), [203, 0, 113, 9].into());
    net.send(chief, draft.clone()).assert_ok();
    assert!(!is_refused(&net, &token, elsewhere));

    send_plain(&mut net, chief, &draft).assert_ok();
    for made_up in 0..40 {
        send_plain(&mut net, chief, &subscription(&format!("{made_up}{token}"), &[profile_folder(&id("chief"))]));
    }
    assert!(is_refused(&net, &token, elsewhere) && is_refused(&net, &format!("{token}A"), elsewhere));
    assert!(!is_refused(&net, &token, home));
    let moved = net.protected_phone("chief");
    let there = net[moved].offer.host;
    assert!(is_refused(&net, &token, there));
    net.register(moved).assert_ok();
    assert!(!is_refused(&net, &token, there));
}

#[test]
fn a_handset_keeps_its_key_at_the_next_vehicle_or_is_told_to_upload_it() {
    for is_linked in [true, false] {
        let mut fleet = Fleet::apart(2, |site| site.add_keys(Protection::Required));
        if is_linked {
            fleet.meet_all();
        }
        let [chief] = crew(&mut fleet[1], ["chief"]);
        let before = fleet[0].protected_phone("engine");
        register(&mut fleet, 0, before, "e");
        fleet[0].publish_settings(before, Answer::Automatic).assert_ok();
        fleet[0].affiliate(before, &[GROUP]).assert_ok();
        fleet.advance_secs(5);
        let after = fleet[1].phone("engine");
        fleet[1][after].security = fleet[0][before].security.take();
        register(&mut fleet, 1, after, "e");
        fleet.advance_secs(5);
        if !is_linked {
            fleet[1].affiliate(after, &[GROUP]).assert_warning(403, NOT_VERIFIED);
            fleet[1].publish_settings(after, Answer::Automatic).assert_ok();
            fleet[1].affiliate(after, &[GROUP]).assert_ok();
        }
        fleet.call((1, chief)).assert_ok();
        fleet.assert_heard_by((1, after), &[(1, chief)]);
        assert_no_id_in(&fleet[1][after].capture);
    }
}

#[test]
fn a_handset_whose_key_server_is_revoked_is_signed_off() {
    let mut net = optional();
    let [chief, engine] = crew(&mut net, ["chief", "engine"]);
    net.call(chief).assert_ok();
    net.core.set_key_servers(net.now, &["kms-2.fire.example".to_owned()]);
    net.settle();
    assert!(!net[engine].is_in_call() && is_on_record(&net, "must sign in and fetch new keys"));
    assert_eq!(net.core.summary().registrations, 0);
}

#[test]
fn users_behind_a_sip_core_have_their_own_keys() {
    let mut site = Site::with_keys(Protection::Required);
    site.0.sip_core = Some(Flow::udp("192.0.2.10:5070".parse().unwrap()));
    let mut net = site.start();
    let core = net.phone("core");
    let [chief, engine] = ["chief", "engine"].map(|name| net.protected_phone(name));
    let relay = |net: &mut Net, phone: Phone, draft: Draft| {
        let plain =
            net.compose(phone, &draft.header("P-Asserted-Identity", format!("<{}>", net[phone].public_identity())));
        net[phone].keys().protect_sip(plain.as_bytes())
    };
    for phone in [chief, engine] {
        let upload = net[phone].keys().upload.as_mut().unwrap();
        *upload = base64::prelude::BASE64_STANDARD.encode(&upload).into();
        let own = net.register_draft(phone).info(text("mcptt-access-token", "token"));
        let own = String::from_utf8(relay(&mut net, phone, own)).unwrap();
        let register = Draft::new("REGISTER").header("To", format!("<{}>", net[phone].public_identity()));
        net.send(core, register.part("message/sip", own)).assert_ok();
        assert_uses_its_key(&mut net, phone);
        let draft = net.affiliation_draft(phone, &[GROUP]);
        let affiliation = relay(&mut net, phone, draft);
        net.send_request(core, &affiliation).assert_ok();
    }
    let draft = net.message_draft(chief).flag("alert-ind", true);
    let alert = relay(&mut net, chief, draft);
    net.send_request(core, &alert).assert_ok();
    let to_engine = net[core].received(Method::Message).into_iter().find(|it| it.uri().as_str().contains("engine"));
    let sent = to_engine.unwrap().to_bytes();
    assert!(net[chief].keys().open_sip(&sent).is_err());
    let opened = sip::Request::parse(&net[engine].keys().open_sip(&sent).unwrap()).unwrap();
    assert_eq!(info_of(&opened).calling_user_id, Some(id("chief")));
}

/// Each in a gateway, handsets and peers that all have keys.
#[test]
fn the_procedures_run_protected_as_they_run_plain() {
    let modules = ["aliases", "call_back", "conference", "emergency", "location", "refer", "remote_requests"];
    let mut command = std::process::Command::new("env");
    command.args(prerequisites::test_program()).env("TALKGATE_PROTECT_ALL", "1");
    let output = command.args(modules.map(|it| format!("{it}::"))).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && modules.iter().all(|it| report.contains(&format!("test {it}::"))), "{report}");
}

#[test]
fn a_callee_that_cannot_open_a_private_calls_key_has_its_136_relayed() {
    const REFUSAL: &str = "136 authentication of the MIKEY-SAKKE I_MESSAGE failed";
    let mut net = optional();
    let [chief, engine] = crew(&mut net, ["chief", "engine"]);
    net[engine].on_invite = OnInvite::Refuse(488, Some(REFUSAL));
    net[chief].offer.key = Some("AQID");
    for answer in [Answer::Automatic, Answer::Manual] {
        net.publish_settings(engine, answer).assert_ok();
        net.call_user(chief, "engine").assert_warning(488, REFUSAL);
    }
    assert_why(&net, "its keys or a clock may be wrong");
}

#[test]
fn an_encrypted_call_for_help_is_served_before_a_flood() {
    let mut net = optional();
    let [chief] = crew(&mut net, ["chief"]);
    net.pre_establish(chief).assert_ok();
    let call = net.call_draft(chief);
    let drafts =
        [call.clone(), call.clone().emergency(false), call.referred(&[GROUP]).header("Resource-Priority", "mcpttp.15")];
    let claims = drafts.map(|draft| {
        let plain = net.compose(chief, &draft);
        wire::sip::claims_urgency(&net[chief].keys().protect_sip(plain.as_bytes()))
    });
    assert_eq!(claims, [false, true, true]);
}

#[test]
fn the_operator_is_shown_a_message_opened() {
    let mut net = optional();
    let [chief, engine] = crew(&mut net, ["chief", "engine"]);
    net.call(chief).assert_ok();
    let invite = net[engine].capture.iter().find(|it| it.starts_with(b"INVITE")).unwrap();
    let shown = |phone: Phone| net.core.opened_sip_message(Flow::udp(net[phone].address), true, invite);
    let opened = sip::Request::parse(&shown(engine).unwrap()).unwrap();
    assert!(info_of(&opened).calling_user_id == Some(id("chief")) && opened.header("Talkgate-Note").is_some());
}
