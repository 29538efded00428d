//! Short messages on one gateway (TS 24.282 9.2.2, 12.2 and 14).

use std::time::Duration;

use bodies::Parts;
use bodies::mcdata::RequestType;
use mcptt::config::{Alias, Right};
use mcptt::messages::{self, LIFETIME, MAX_PAYLOAD, Message, Saying, State};
use mcptt::status::EventKind;
use sip::Method;
use talkgate_tests::sim::sds::{self, DELIVERED, PAYLOAD, READ, SIGNALLING, UNDELIVERED};
use talkgate_tests::sim::*;

/// These users have messaging, and are affiliated to [`GROUP`] for calls.
pub(crate) fn crew<const N: usize>(net: &mut Net, names: [&str; N]) -> [Phone; N] {
    names.map(|name| {
        let phone = net.with_messaging(name);
        net.affiliate(phone, &[GROUP]).assert_ok();
        phone
    })
}

fn started<const N: usize>(change: impl FnOnce(&mut Site), names: [&str; N]) -> (Net, [Phone; N]) {
    let mut net = Site::with(change).start();
    let phones = crew(&mut net, names);
    (net, phones)
}

pub(crate) fn to(name: &str) -> Draft {
    Draft::sds_to_user(&id(name))
}

pub(crate) fn listed(net: &Net) -> Vec<Message> {
    let (mut all, mut next) = (Vec::new(), Some(0));
    while let Some((slice, rest)) = next.map(|first| net.core.messages_from(net.now, first)) {
        all.extend(slice);
        next = rest;
    }
    all
}

/// How far the last message has come with each recipient.
pub(crate) fn states(net: &Net) -> Vec<(String, State)> {
    listed(net).pop().unwrap().recipients.into_iter().map(|it| (it.user, it.state)).collect()
}

pub(crate) fn send_own(net: &mut Net, to: &str, text: &str) -> String {
    let id = net.core.send_message(net.now, &messages::Draft::new(to, Saying::Text(text.into()))).unwrap();
    net.settle();
    id
}

#[test]
fn a_text_reaches_its_user_whole_and_both_reports_come_back_once() {
    let (mut net, [chief, engine, ladder]) = started(|_| {}, ["chief", "engine", "ladder"]);
    let text = "Wasser <marsch> & \"Stop\"\r\n--tg \u{1b}[2J 🚒";
    net.write(chief, to("engine"), 1, text).assert_status(202);

    let [got] = &net[engine].messages()[..] else { panic!("{:?}", net[engine].inbox()) };
    assert_eq!((&got.signalling, got.words()), (&sds::signalling(1), text.to_owned()));
    assert_eq!((got.info.request_type, got.from()), (Some(RequestType::OneToOne), &*id("chief")));
    assert_eq!(got.info.request_uri, Some(id("engine")));
    assert_eq!(got.request.header("P-Asserted-Service"), Some("urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"));
    assert!(got.request.header_lines("Accept-Contact").all(|tag| tag.contains("mcdata.sds")));
    assert!(net[ladder].inbox().is_empty());
    assert_eq!(states(&net), [(id("engine"), State::Received)]);

    for disposition in [DELIVERED, DELIVERED, READ] {
        net.report(engine, disposition).assert_status(202);
    }
    assert_eq!(net[chief].reports(), [(id("engine"), DELIVERED), (id("engine"), READ)]);
    assert_eq!(states(&net), [(id("engine"), State::Read)]);
    let recorded = net.events.iter().find(|it| it.event == EventKind::Message).unwrap();
    assert!(recorded.detail.as_ref().unwrap().ends_with(text) && net.log.iter().all(|line| !line.contains("marsch")));
    net.advance_secs(48 * 3600);
    assert!(listed(&net).is_empty() && net.disk.keys().all(|row| !row.starts_with("Message")));
    net.assert_nothing_left();
}

#[test]
fn a_groups_message_goes_to_the_others_who_are_affiliated_and_says_who_has_no_messaging() {
    let (mut net, [chief, engine]) = started(|_| {}, ["chief", "engine"]);
    let (ladder, medic) = (net.signed_on("ladder"), net.with_messaging("medic"));
    net.affiliate(ladder, &[GROUP]);
    net.send_binary(
        chief,
        Draft::sds_to_group(GROUP),
        &[(SIGNALLING, sds::signalling(1)), (PAYLOAD, sds::payload(6, b"2"))],
    )
    .assert_status(202);

    let got = net[engine].messages().pop().unwrap();
    assert_eq!((got.info.request_type, got.info.calling_group_id.as_deref()), (Some(RequestType::Group), Some(GROUP)));
    assert!([chief, ladder, medic].iter().all(|&phone| net[phone].inbox().is_empty()));
    assert_eq!(net[chief].reports(), [(id("ladder"), UNDELIVERED)]);
    assert_eq!(states(&net), [(id("engine"), State::Received), (id("ladder"), State::NoMessaging)]);
    let message = net.core.message(net.now, &listed(&net)[0].id).unwrap();
    assert_eq!((message.content.status.as_deref(), message.not_affiliated), (Some("On scene"), vec![id("medic")]));

    let refused = net.write(chief, to("ladder"), 2, "hello");
    assert!(refused.assert_status(404).warning().unwrap().contains("has no messaging"));
}

#[test]
fn each_refusal_has_its_warning_and_keeps_nothing() {
    let change = |site: &mut Site| {
        site.set_right("medic", Right::TransmitData, false);
        site.member("ladder").receive_only = true;
        site.set_right("ladder", Right::PrivateCallToAnyUser, false);
        site.user("ladder").may_call = vec![id("chief")];
        site.set_right("visitor", Right::ToReceivePrivateCallFromAnyUser, false);
        site.user("visitor").callable_from = vec![id("engine")];
        site.add_group("alone", &["chief", "engine"]);
        site.add_group("closed", &["chief"]).disabled = true;
        site.add_group("template", &["chief"]).preconfigured_only = true;
    };
    let (mut net, [chief, engine, ladder, medic]) = started(change, ["chief", "engine", "ladder", "medic"]);
    let (visitor, stranger) = (net.with_messaging("visitor"), net.phone("chief"));
    net.affiliate(chief, &[GROUP, &id("alone")]);
    let group = |name: &str| Draft::sds_to_group(&id(name));
    let cases = [
        (medic, to("chief"), 403, "200 user not authorised to transmit data"),
        (
            chief,
            to("engine").recipients(&[&id("engine"), &id("ladder")]),
            403,
            "204 unable to determine targeted user for one-to-one SDS",
        ),
        (ladder, to("engine"), 403, "229 one-to-one MCData communication not authorised to the targeted user"),
        (chief, to("visitor"), 403, "230 one-to-one MCData communication not authorised from this originating user"),
        (chief, group("nowhere"), 404, "113 group document does not exist"),
        (chief, group("closed"), 403, "115 group is disabled"),
        (chief, group("template"), 403, "167 call is not allowed on the preconfigured group"),
        (visitor, group("fireground"), 403, "116 user is not part of the MCData group"),
        (ladder, group("fireground"), 403, "201 user not authorised to transmit data on this group identity"),
        (engine, group("alone"), 403, "120 user is not affiliated to this group"),
        (chief, group("alone"), 403, "198 no users are affiliated to this group"),
        (chief, Draft::sds().recipients(&[&id("engine")]), 403, "199 expected MIME bodies not in the request"),
    ];
    for (phone, draft, status, warning) in cases {
        net.write(phone, draft, 1, "hello").assert_warning(status, warning);
    }
    assert!(net.write(stranger, to("engine"), 1, "hello").response().status() >= 400);
    net.write(chief, to("nobody"), 1, "hello").assert_status(404);
    net.write(chief, to("engine"), 1, &"x".repeat(MAX_PAYLOAD + 1))
        .assert_warning(403, "203 message too large to send over signalling control plane");
    net.send_binary(chief, to("engine"), &[(SIGNALLING, sds::signalling(1))])
        .assert_warning(403, "199 expected MIME bodies not in the request");
    let cut = [(SIGNALLING, sds::signalling(1)), (PAYLOAD, sds::payload(1, b"hello")[..8].to_vec())];
    assert!(net.send_binary(chief, to("engine"), &cut).assert_status(400).warning().unwrap().contains("ends too soon"));
    assert!(listed(&net).is_empty() && net[engine].inbox().is_empty());
    assert!(net.core.refusals(net.now).iter().any(|it| it.warning == Some(200) && it.user == id("medic")));

    net.write(chief, to("engine"), 1, &"x".repeat(MAX_PAYLOAD)).assert_status(202);
    let (draft, report) = net[engine].messages()[0].report(READ);
    net.send_binary(ladder, draft, &report).assert_warning(403, "216 unable to correlate the disposition notification");
    assert!(net[chief].reports().is_empty());
}

#[test]
fn messages_wait_in_order_for_a_handset_that_is_out_of_coverage() {
    let (mut net, [chief, engine]) = started(|_| {}, ["chief", "engine"]);
    net[engine].in_coverage = false;
    net.write(chief, to("engine"), 1, "one").assert_status(202);
    net.write(chief, Draft::sds_to_group(GROUP), 2, "two").assert_status(202);
    net.advance_secs(600);
    net.write(chief, to("engine"), 3, "three").assert_status(202);
    assert_eq!(net.core.messages_waiting(net.now, Some(&id("engine"))), 3);

    // It says nothing on its return.
    net[engine].in_coverage = true;
    net.advance_secs(15);
    assert_eq!(net[engine].inbox(), ["one", "two", "three"]);
    net.advance_secs(600);
    assert_eq!((net[engine].inbox().len(), net[chief].reports()), (3, vec![]));
}

#[test]
fn a_message_that_tcp_delivers_after_its_transaction_is_not_sent_again() {
    let (mut net, [chief]) = started(|_| {}, ["chief"]);
    let engine = net.phone("engine");
    (net[engine].tcp, net[engine].has_messaging) = (true, true);
    net.sign_on(engine);
    net[engine].in_coverage = false;
    net.write(chief, to("engine"), 1, "one").assert_status(202);
    let held = net.sent.iter().rev().find(|sent| sent.starts_with(b"MESSAGE ")).unwrap();
    let held = sip::Request::parse(held).unwrap();
    net.advance_secs(40);

    net[engine].in_coverage = true;
    let copied = ["Via", "From", "To", "Call-ID", "CSeq"].map(|it| format!("{it}: {}\r\n", held.header(it).unwrap()));
    net.send_bytes(engine, format!("SIP/2.0 200 OK\r\n{}Content-Length: 0\r\n\r\n", copied.concat()));
    net.advance_secs(100);
    assert_eq!((net[engine].inbox(), states(&net)), (vec![], vec![(id("engine"), State::Received)]));
    net.write(chief, to("engine"), 2, "two").assert_status(202);
    assert_eq!(net[engine].inbox(), ["two"]);
}

#[test]
fn a_message_and_its_report_wait_for_users_who_are_not_signed_on_through_restarts() {
    let (mut net, [chief]) = started(|_| {}, ["chief"]);
    net.disk_hangs = true;
    let sent = net.write(chief, to("engine"), 1, "one");
    assert!(sent.is_pending(), "it is not stored yet");
    net.disk_hangs = false;
    net.settle();
    net.outcome(chief, &sent).assert_status(202);

    net.restart(Duration::from_secs(5));
    // The sender has missed the response, and sends it anew.
    net.write(chief, to("engine"), 1, "one").assert_status(202);
    net[chief].in_coverage = false;
    let engine = net.with_messaging("engine");
    net.report(engine, READ).assert_status(202);
    net.reboot(Duration::from_secs(60));
    net[chief].in_coverage = true;
    net.advance_secs(60);
    net.restart(Duration::from_secs(1));
    net.advance_secs(60);
    assert_eq!((net[engine].inbox(), net[chief].reports()), (vec!["one".to_owned()], vec![(id("engine"), READ)]));

    net.write(chief, to("engine"), 1, "other words under the same ID").assert_status(202);
    assert_eq!(net[engine].inbox().len(), 2);
}

#[test]
fn the_sender_is_told_when_a_message_expires_and_it_is_never_delivered() {
    let (mut net, [chief]) = started(|site| site.0.max_expires = LIFETIME * 2, ["chief"]);
    net.write(chief, to("engine"), 1, "one").assert_status(202);
    net.advance(LIFETIME - Duration::from_secs(1));
    net.sign_on(chief);
    assert!(net[chief].reports().is_empty());
    net.advance_secs(2);
    assert_eq!(
        (net[chief].reports(), states(&net)),
        (vec![(id("engine"), UNDELIVERED)], vec![(id("engine"), State::Expired)])
    );
    assert!(net.events.iter().any(|it| it.event == EventKind::MessageUndelivered));
    let engine = net.with_messaging("engine");
    assert!(net[engine].inbox().is_empty());
}

#[test]
fn no_more_wait_for_a_user_or_from_one_than_the_limits() {
    let (mut net, [chief]) = started(|_| {}, ["chief"]);
    net.is_quiet = true;
    for number in 0..200 {
        net.write(chief, to(["engine", "ladder"][number as usize % 2]), number, "text").assert_status(202);
    }
    assert!(net.write(chief, to("engine"), 200, "text").assert_status(480).warning().unwrap().contains("100 messages"));
    assert!(net.write(chief, to("medic"), 201, "text").assert_status(486).warning().unwrap().contains("200 messages"));
    let engine = net.with_messaging("engine");
    assert_eq!(net[engine].inbox().len(), 100);
    net.write(chief, to("medic"), 201, "text").assert_status(202);
}

#[test]
fn old_messages_of_a_group_give_way_to_new_ones() {
    let (mut net, [chief, engine]) = started(|_| {}, ["chief", "engine"]);
    (net.is_quiet, net[engine].in_coverage) = (true, false);
    for number in 0..100 {
        net.write(chief, Draft::sds_to_group(GROUP), number, "old").assert_status(202);
    }
    net.write(chief, to("engine"), 100, "new").assert_status(202);
    assert_eq!(net[chief].reports(), [(id("engine"), UNDELIVERED)]);
    assert_eq!(listed(&net)[0].recipients[0].state, State::Refused);
    net[engine].in_coverage = true;
    net.advance_secs(15);
    assert_eq!(net[engine].inbox().last().unwrap(), "new");
}

#[test]
fn a_failed_message_is_not_accepted_again_and_nor_is_one_in_anothers_name() {
    let (mut net, [chief, engine]) = started(|_| {}, ["chief", "engine"]);
    net[engine].on_message = 403;
    net.write(chief, to("engine"), 1, "one").assert_status(202);
    assert!(net.write(chief, to("engine"), 1, "one").assert_status(403).warning().unwrap().contains("has failed"));

    for (number, name, status) in [(2, "ladder", 403), (3, "chief", 202)] {
        let named = [&sds::signalling(number)[..], &[0x51, 0, id(name).len() as u8], id(name).as_bytes()].concat();
        let bodies = [(SIGNALLING, named), (PAYLOAD, sds::payload(1, b"two"))];
        net.send_binary(chief, to("engine"), &bodies).assert_status(status);
    }
}

#[test]
fn a_report_that_is_owed_outlasts_later_messages() {
    let (mut net, [chief, engine]) = started(|_| {}, ["chief", "engine"]);
    net.write(chief, to("engine"), 1, "one").assert_status(202);
    (net.is_quiet, net[chief].in_coverage) = (true, false);
    net.report(engine, READ).assert_status(202);
    net.signed_on("ladder");
    for _ in 0..2000 {
        send_own(&mut net, &id("ladder"), "more");
    }
    assert_eq!(listed(&net).len(), 2000);
    net[chief].in_coverage = true;
    net.advance_secs(15);
    assert_eq!(net[chief].reports(), [(id("engine"), READ)]);
}

#[test]
fn a_handset_that_cannot_take_a_message_is_tried_again_and_one_that_will_not_is_reported() {
    let (mut net, [chief, engine, ladder]) = started(|_| {}, ["chief", "engine", "ladder"]);
    net[engine].on_message = 486;
    net[ladder].on_message = 415;
    net.write(chief, Draft::sds_to_group(GROUP), 1, "one");
    assert_eq!(net[chief].reports(), [(id("ladder"), UNDELIVERED)]);
    net[engine].on_message = 200;
    net.advance_secs(61);
    assert_eq!(states(&net), [(id("engine"), State::Received), (id("ladder"), State::Refused)]);

    // 12.2.2.1 step 5.
    for round in 0..3 {
        net.report(engine, UNDELIVERED).assert_status(200);
        net.advance_secs(59);
        assert_eq!((net[engine].inbox().len(), net[chief].reports().len()), (2 + round, 1));
        net.advance_secs(2);
    }
    net.report(engine, UNDELIVERED);
    assert_eq!(net[chief].reports()[1..], [(id("engine"), UNDELIVERED)]);
}

#[test]
fn a_message_that_the_path_drops_does_not_hold_up_the_next() {
    let (mut net, [chief, engine]) = started(|_| {}, ["chief", "engine"]);
    net[engine].longest_datagram = 3000;
    net.write(chief, to("engine"), 1, &"x".repeat(3000));
    net.write(chief, to("engine"), 2, "short");
    net.advance_secs(100);
    assert_eq!(net[engine].inbox(), ["short"]);
}

#[test]
fn each_of_a_users_handsets_gets_it_and_one_that_moves_gets_it_at_once() {
    let (mut net, [chief, portable, mobile]) = started(|_| {}, ["chief", "engine", "engine"]);
    net.write(chief, to("engine"), 1, "one");
    assert_eq!([net[portable].inbox(), net[mobile].inbox()], [["one"], ["one"]]);

    net[chief].in_coverage = false;
    net.write(mobile, to("chief"), 2, "two");
    net[chief].in_coverage = true;
    net[chief].address.set_port(5999);
    net.register(chief).assert_ok();
    assert_eq!(net[chief].inbox(), ["two"]);
    net.advance_secs(120);
    assert_eq!(net[chief].inbox(), ["two"]);
}

#[test]
fn an_mcdata_client_signs_on_and_affiliates_without_disturbing_the_handsets_calls() {
    let (mut net, [chief]) = started(|site| _ = site.add_group("command", &["chief", "engine"]), ["chief"]);
    let (engine, command) = (net.signed_on("engine"), id("command"));
    net.affiliate(engine, &[GROUP]);
    net.affiliate(chief, &[GROUP, &command]);
    let settings = net.data_settings_draft(engine, "token");
    let tag = net.send(engine, settings).assert_ok().header("SIP-ETag").unwrap().to_owned();
    let subscribe = Draft::mcdata("SUBSCRIBE").header("Event", "presence").header("Expires", u32::MAX);
    net.send(engine, subscribe.part(sds::INFO, sds::info(&sds::uri("mcdata-request-uri", &id("engine"))))).assert_ok();
    net.affiliate_for_data(engine, &[&command, &id("nowhere")]).assert_ok();

    let notice = net[engine].last(Method::Notify);
    assert!(String::from_utf8_lossy(notice.body()).contains("urn:3gpp:ns:mcdataPresInfo:1.0"));
    let document = net.last_presence(engine);
    let groups: Vec<_> = document.tuples[0].affiliations.iter().map(|it| it.group.clone().unwrap()).collect();
    assert_eq!((groups, document.p_id.as_deref()), (vec![command.clone(), GROUP.into()], Some("data-1")));
    assert_eq!(net.core.group(&command).unwrap().affiliated, [id("chief")]);

    net.restart(Duration::from_secs(1));
    net.write(chief, Draft::sds_to_group(&command), 1, "one").assert_status(202);
    net.affiliate_for_data(engine, &[]).assert_ok();
    net.write(chief, Draft::sds_to_group(&command), 2, "two").assert_status(403);
    net.write(chief, Draft::sds_to_group(GROUP), 3, "three").assert_status(202);
    let log_off =
        Draft::new("PUBLISH").header("Event", "poc-settings").header("SIP-If-Match", tag).header("Expires", 0);
    net.send(engine, log_off).assert_ok();
    net.write(chief, to("engine"), 4, "four").assert_status(202);
    assert_eq!(net[engine].inbox(), ["one", "three"]);
    net.call(chief).assert_ok();
    assert!(net[engine].is_in_call());

    net.send(engine, net.data_settings_draft(engine, "token")).assert_ok();
    assert_eq!(net[engine].inbox(), ["one", "three", "four"]);
}

#[test]
fn a_message_to_an_alias_is_redirected_to_its_holder() {
    let alias = id("commander");
    let add = |site: &mut Site| {
        let users = vec![id("chief")];
        site.0.aliases.push(Alias { id: alias.clone(), users, max_activations: None, allow_takeover: false });
    };
    let (mut net, [chief, engine]) = started(add, ["chief", "engine"]);
    let indication = "<anyExt><call-to-functional-alias-ind>true</call-to-functional-alias-ind></anyExt>";
    let draft =
        to("commander").part(sds::INFO, sds::info(&format!("<request-type>one-to-one-sds</request-type>{indication}")));
    net.write(engine, draft.clone(), 1, "one").assert_warning(403, "145 unable to determine called party");
    net.activate(chief, &["commander"], false).assert_ok();
    let outcome = net.write(engine, draft, 1, "one");
    let response = outcome.assert_status(300);
    let info: bodies::mcdata::McdataInfo =
        Parts::parse(response.content_type(), response.body()).unwrap().get().unwrap().unwrap();
    assert_eq!(info.request_uri, Some(id("chief")));

    let called = format!("<anyExt>{}</anyExt>", sds::uri("called-functional-alias-URI", &alias));
    let info = sds::info(&format!("<request-type>one-to-one-sds</request-type>{called}"));
    net.write(engine, to("chief").part(sds::INFO, info.clone()), 2, "two").assert_status(202);
    net.write(chief, to("engine").part(sds::INFO, info), 3, "three").assert_status(202);
    let shown = [chief, engine].map(|phone| net[phone].messages()[0].info.called_functional_alias_uri.clone());
    assert_eq!(shown, [Some(alias), None]);
}

#[test]
fn a_client_that_has_logged_off_is_no_recipient() {
    let (mut net, [chief, engine]) = started(|_| {}, ["chief", "engine"]);
    let published = net.send(engine, net.data_settings_draft(engine, "token"));
    let tag = published.assert_ok().header("SIP-ETag").unwrap().to_owned();
    let leave = Draft::mcdata("PUBLISH").header("Event", "poc-settings").header("SIP-If-Match", tag);
    net.send(engine, leave.header("Expires", 0)).assert_ok();
    let refused = net.write(chief, Draft::sds_to_group(GROUP), 1, "one");
    refused.assert_warning(403, "198 no users are affiliated to this group");
}

fn patched_with_a_visitor() -> (Net, [Phone; 3]) {
    let change = |site: &mut Site| {
        site.add_group("staging", &["visitor"]);
        site.add_patch("all", &["fireground", "staging"]);
    };
    let (mut net, [engine, ladder]) = started(change, ["engine", "ladder"]);
    let visitor = net.with_messaging("visitor");
    net.affiliate(visitor, &[&id("staging")]);
    (net, [engine, ladder, visitor])
}

#[test]
fn the_operator_writes_to_a_patch_and_sees_each_report_and_reply() {
    let (mut net, [engine, ladder, visitor]) = patched_with_a_visitor();
    let sent = send_own(&mut net, &id("all"), "Report in");
    let got = net[visitor].messages().pop().unwrap();
    assert_eq!((got.words(), got.info.calling_group_id.clone()), ("Report in".into(), Some(id("staging"))));
    net.report(engine, READ).assert_status(202);
    net.report(ladder, DELIVERED).assert_status(202);
    net.write(visitor, Draft::sds_to_user(got.from()), 1, "Here").assert_status(202);

    let message = net.core.message(net.now, &sent).unwrap();
    assert_eq!((message.tally.read, message.tally.got, message.not_affiliated), (1, 2, vec![id("chief"), id("medic")]));
    let replies: Vec<_> = message.replies.iter().map(|it| (it.from.clone(), it.content.to_string())).collect();
    assert_eq!(replies, [(id("visitor"), "Here".to_owned())]);
    assert_eq!(net[visitor].reports(), [(got.from().to_owned(), DELIVERED)]);

    let status = |words: &str| messages::Draft::new(GROUP, Saying::Status(words.into()));
    assert!(net.core.send_message(net.now, &status("asleep")).unwrap_err().contains("2 On scene"));
    net.core.send_message(net.now, &status("on-scene")).unwrap();
    net.settle();
    assert_eq!(net[engine].messages().pop().unwrap().payload, Some(sds::payload(6, b"2")));
}

#[test]
fn a_message_to_one_group_of_a_patch_is_taken_and_stays_in_that_group() {
    let (mut net, [engine, ladder, visitor]) = patched_with_a_visitor();
    net.write(engine, Draft::sds_to_group(GROUP), 1, "Water on").assert_status(202);
    assert_eq!([ladder, visitor].map(|phone| net[phone].messages().len()), [1, 0]);
}

#[test]
fn a_status_is_not_sent_to_a_patch_in_one_of_whose_groups_it_means_something_else() {
    let change = |site: &mut Site| {
        site.add_group("staging", &["visitor"]);
        site.group().statuses = vec![(1, "En route".into()), (2, "In decon".into())];
        site.add_patch("all", &["fireground", "staging"]);
    };
    let (mut net, [engine]) = started(change, ["engine"]);
    let status = |words: &str| messages::Draft::new(&id("all"), Saying::Status(words.into()));
    for words in ["On scene", "Out of service"] {
        assert!(net.core.send_message(net.now, &status(words)).unwrap_err().contains(GROUP));
    }
    net.core.send_message(net.now, &status("En route")).unwrap();
    net.settle();
    let got: Vec<_> = net[engine].messages().into_iter().map(|it| it.payload).collect();
    assert_eq!(got, [Some(sds::payload(6, b"1"))]);
}

#[test]
fn an_emergency_alert_of_mcdata_is_listed_for_the_officer() {
    let (mut net, [engine]) = started(|_| {}, ["engine"]);
    let alert = sds::uri("mcdata-request-uri", GROUP) + "<alert-ind><mcdataBoolean>true</mcdataBoolean></alert-ind>";
    net.send(engine, Draft::mcdata("MESSAGE").part(sds::INFO, sds::info(&alert)));
    assert_eq!(net.core.alerts(net.now).iter().map(|it| it.user.clone()).collect::<Vec<_>>(), [id("engine")]);
}
