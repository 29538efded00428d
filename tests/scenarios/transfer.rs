//! The transfer of private calls (11.1.8), with handsets that follow 11.1.8.2.

use std::time::Duration;

use bodies::info::{Outcome as Verdict, RequestType};
use mcptt::config::Right;
use mcptt::status::EventKind;
use sip::Method;
use talkgate_tests::sim::*;

use crate::across_groups::{self, TANKER, from_city, from_county};
use crate::aliases::with_roles;
use crate::fleet_private::{self, from, spread};
use crate::forwarding::{FORWARDED, MOMENT, follow as follow_forwarding, forward, recorded, why};
use crate::private_refusals::NO_PARTY;

const NOT_ALLOWED: &str = "170 user not authorised to make a private call transfer request";

/// 11.1.8.2.1.
pub(crate) fn transfer(user: &str, target: &str) -> Draft {
    Draft::mcptt("MESSAGE")
        .info(uri("mcptt-called-party-id", &id(target)))
        .extension("request-type", "transfer-private-call-request")
        .recipients(&[&id(user)])
}

/// 11.1.8.2.2 and 11.1.1.2.1.1 steps 14 and 14A.
fn follow_up(net: &Net, phone: Phone) -> (Draft, String) {
    let asked = info_of(net[phone].last(Method::Message));
    assert_eq!(asked.request_type, Some(RequestType::TransferPrivateCall));
    let draft = Draft::session(PRIVATE).extension("call-transfer-ind", true);
    let replaces = asked.redirection.and_then(|it| it.replaces);
    (replaces.into_iter().fold(draft, |draft, it| draft.header("Replaces", it)), asked.called_party_id.unwrap())
}

fn follow(net: &mut Net, phone: Phone) -> Outcome {
    let (draft, target) = follow_up(net, phone);
    net.send(phone, draft.sdp(&net[phone].offer).recipients(&[&target]))
}

/// 11.1.8.2.3 step 2a.
fn announce(net: &mut Net, phone: Phone, target: &str) -> Outcome {
    net.send(phone, net.private_draft(phone, PRIVATE, &[target]).extension("transfer-announced-ind", true))
}

/// Step 3.
fn announce_in_call(net: &mut Net, phone: Phone) -> Outcome {
    net.reinvite(phone, |draft| draft.extension("transfer-announced-ind", true))
}

#[track_caller]
fn named_by(announcement: &Outcome) -> String {
    info_of(announcement.assert_ok()).redirection.unwrap().replaces.unwrap()
}

/// Checks that the handset's last INVITE replaces its dialog before, as RFC 3891 has it find that.
#[track_caller]
fn assert_replaces(handset: &Handset) {
    let (invite, old) = (handset.last(Method::Invite), &handset.dialogs[handset.dialogs.len() - 2]);
    let value = invite.header("Replaces").unwrap();
    assert!(value.starts_with(&format!("{};to-tag=callee;from-tag=", old.call_id)), "{value}");
    assert_eq!(info_of(invite).call_transfer_ind, Some(true));
    assert!(!String::from_utf8_lossy(invite.body()).contains("replaces-header-value"));
}

#[test]
fn a_call_is_transferred_unannounced_even_after_a_restart() {
    let (mut net, [chief, engine, idle, ladder]) = Site::default().signed_on(["chief", "engine", "engine", "ladder"]);
    net.call_user(engine, "chief").assert_ok();
    net.restart(Duration::from_secs(1));
    net.send(chief, transfer("engine", "ladder")).assert_ok();
    assert_eq!(info_of(net[engine].last(Method::Message)).calling_user_id, Some(id("chief")));
    assert!(net[idle].received(Method::Message).is_empty());
    follow(&mut net, engine).assert_ok();
    let outcome = Draft::mcptt("MESSAGE")
        .extension("response-type", "transfer-private-call-response")
        .extension("transfer-call-outcome", "success");
    net.send(engine, outcome.recipients(&[&id("chief")])).assert_ok();
    let told = info_of(net[chief].last(Method::Message)).redirection.unwrap();
    assert_eq!(told.transfer_outcome, Some(Verdict::Success));
    net.hang_up(chief).assert_ok();

    net.assert_conversation(engine, ladder);
    assert_eq!(net.core.calls(net.now).iter().map(|call| call.transferred).collect::<Vec<_>>(), [true]);
    net.advance_secs(11);
    assert_eq!(recorded(&net, EventKind::CallTransferred).len(), 1);
    net.assert_nothing_left();
}

#[test]
fn an_announced_transfer_replaces_the_call_that_announced_it() {
    for is_in_call in [false, true] {
        let (mut net, [chief, engine, ladder]) = Site::default().signed_on(["chief", "engine", "ladder"]);
        net.call_user(engine, "chief").assert_ok();
        let announcement = match is_in_call {
            true => {
                net.call_user(chief, "ladder").assert_ok();
                announce_in_call(&mut net, chief)
            }
            false => announce(&mut net, chief, "ladder"),
        };
        let spare = net.signed_on("ladder");
        let request = transfer("engine", "ladder").extension("replaces-header-value", named_by(&announcement));
        net.send(chief, request).assert_ok();
        follow(&mut net, engine).assert_ok();
        assert_replaces(&net[ladder]);
        assert!(net[spare].received(Method::Invite).is_empty());
        net.assert_conversation(engine, ladder);
        crate::schemas::assert_valid(&net.sent, 1, &format!("sent-transfer-{is_in_call}-xml"));
        net.assert_nothing_left();
    }
}

#[test]
fn a_transfer_replaces_nothing_but_a_private_call_that_still_runs() {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net.call(chief).assert_ok();
    let group_call = net[ladder].last(Method::Invite);
    let of_group = format!("{};{};callee", group_call.call_id(), group_call.from_address().tag().unwrap());
    net.call_user(engine, "chief").assert_ok();
    let ended = named_by(&announce(&mut net, chief, "ladder"));
    net.hang_up(chief).assert_ok();
    for value in [of_group, ended] {
        net.send(chief, transfer("engine", "ladder").extension("replaces-header-value", value)).assert_ok();
        follow(&mut net, engine).assert_ok();
        assert_eq!(net[ladder].last(Method::Invite).header("Replaces"), None);
    }
    let running = named_by(&announce(&mut net, chief, "ladder"));
    net.send(engine, net.private_draft(engine, PRIVATE, &["ladder"]).header("Replaces", running)).assert_ok();
    assert_eq!(net[ladder].last(Method::Invite).header("Replaces"), None);
}

#[test]
fn a_transfer_takes_the_right_a_listed_target_and_a_call() {
    let mut site = with_roles();
    site.set_right("engine", Right::CallTransfer, false);
    site.set_right("chief", Right::CallTransferToAnyUser, false);
    site.user("chief").may_transfer_to = vec![id("medic"), id("engine"), id("pump")];
    site.user("chief").may_transfer_to_aliases = vec![id("command")];
    let (mut net, [chief, engine, _]) = site.signed_on(["chief", "engine", "medic"]);
    net.send(chief, transfer("engine", "medic")).assert_warning(403, NOT_ALLOWED);
    net.send(chief, transfer("visitor", "medic")).assert_status(404);
    net.call_user(engine, "chief").assert_ok();
    net.send(engine, transfer("chief", "medic")).assert_warning(403, NOT_ALLOWED);
    net.send(chief, transfer("engine", "ladder")).assert_warning(403, NOT_ALLOWED);
    net.send(chief, transfer("engine", "pump").to_alias()).assert_warning(403, NOT_ALLOWED);
    net.send(chief, transfer("engine", "command").to_alias()).assert_warning(403, NO_PARTY);
    net.send(chief, transfer("engine", "engine")).assert_warning(403, NO_PARTY);
    net.send(chief, transfer("engine", "medic").recipients(&[&id("engine"), &id("medic")]))
        .assert_warning(403, NO_PARTY);
    net.send(chief, transfer("engine", "medic").without("Accept-Contact")).assert_status(403);
    assert!(net[engine].received(Method::Message).is_empty());

    net.send(chief, transfer("engine", "medic")).assert_ok();
    net.advance_secs(10);
    assert!(why(&net, "chief").contains("was asked to call sip:medic@fire.example and has not"));
    net.assert_nothing_left();
}

#[test]
fn a_call_is_transferred_to_an_alias_whose_holder_forwards_it() {
    let mut site = with_roles();
    forward(&mut site, "ladder", "medic", None);
    let (mut net, [chief, engine, ladder, medic]) = site.signed_on(["chief", "engine", "ladder", "medic"]);
    [engine, ladder].into_iter().for_each(|phone| drop(net.activate(phone, &["pump"], false)));
    net.send(chief, net.private_draft(chief, FIRST_TO_ANSWER, &["engine", "visitor"])).assert_ok();
    net.send(chief, transfer("engine", "pump").to_alias()).assert_ok();
    assert_eq!(follow_up(&net, engine).1, id("ladder"));
    follow(&mut net, engine).assert_warning(480, FORWARDED);
    net.advance(MOMENT);
    follow_forwarding(&mut net, engine).assert_ok();
    net.assert_conversation(engine, medic);
    net.assert_nothing_left();
}

#[test]
fn a_call_is_transferred_on_pre_established_sessions() {
    let (mut net, [chief, engine, ladder]) = Site::default().pre_established(["chief", "engine", "ladder"]);
    net.refer(engine, Draft::session(PRIVATE), &["chief"]).assert_ok();
    net.send(chief, transfer("engine", "ladder")).assert_ok();
    net.leave_by_refer(engine).assert_ok();
    let (draft, target) = follow_up(&net, engine);
    net.refer(engine, draft, &[&target]).assert_ok();
    net.assert_conversation(engine, ladder);
    net.leave_by_refer(engine).assert_ok();
    net.assert_only_sessions(3);
}

#[test]
fn a_transfer_is_announced_across_a_fleet() {
    let (mut fleet, [chief, engine, ladder]) = spread(|_| {});
    fleet_private::call(&mut fleet, engine, "chief").assert_ok();
    let named = named_by(&from(&mut fleet, chief, |net, phone| announce(net, phone, "ladder")));
    assert_eq!(named_by(&from(&mut fleet, chief, announce_in_call)), named);
    let request = transfer("engine", "ladder").extension("replaces-header-value", named);
    from(&mut fleet, chief, |net, phone| net.send(phone, request)).assert_ok();
    from(&mut fleet, engine, follow).assert_ok();
    assert_replaces(&fleet[ladder.0][ladder.1]);
    fleet_private::assert_conversation(&mut fleet, engine, ladder);
    fleet.assert_nothing_left();
}

#[test]
fn a_transfer_is_announced_in_a_call_that_a_peer_controls() {
    let mut at = Incident::with(|_, _| {});
    let [chief, engine] = ["chief", "engine"].map(|name| at.city.signed_on(name));
    let tanker = at.county.signed_on(TANKER);
    at.city.call_user(engine, "chief").assert_ok();
    from_county(&mut at, tanker, |net, phone| net.call_user(phone, "chief")).assert_ok();
    let named = named_by(&from_city(&mut at, chief, announce_in_call));
    at.city.send(chief, transfer("engine", TANKER).extension("replaces-header-value", named)).assert_ok();
    from_city(&mut at, engine, follow).assert_ok();
    let replaced = at.county[tanker].last(Method::Invite).header("Replaces").unwrap();
    assert!(replaced.starts_with(&at.county[tanker].dialogs[0].call_id));
    across_groups::assert_conversation(&mut at, engine, tanker);

    from_county(&mut at, tanker, |net, phone| net.send(phone, transfer("engine", "chief"))).assert_ok();
    follow(&mut at.city, engine).assert_ok();
    across_groups::assert_nothing_left(at);
}
