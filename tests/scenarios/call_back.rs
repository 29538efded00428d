//! Call-back requests (11.1.5) and remotely initiated private calls (11.1.7).

use bodies::McpttInfo;
use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;

use crate::private_refusals::{NO_PARTY, UNKNOWN};

fn request(kind: &str) -> Draft {
    Draft::mcptt("MESSAGE").extension("request-type", format!("{kind}-request"))
}

fn reply(kind: &str) -> Draft {
    Draft::mcptt("MESSAGE").extension("response-type", format!("{kind}-response"))
}

pub(crate) fn call_back() -> Draft {
    request("private-call-call-back")
        .extension("urgency-ind", "high")
        .extension("time-of-request", "2027-01-15T08:00:00")
}

pub(crate) fn remote_call() -> Draft {
    request("remotely-initiated-private-call").extension("notify-remote-user", true)
}

/// Sends a MESSAGE, and checks that it arrives in its sender's name with each of `values`.
#[track_caller]
fn assert_relayed(net: &mut Net, from: Phone, to: Phone, draft: Draft, values: &[&str]) {
    let draft = draft.info(uri("mcptt-calling-user-id", &id("medic"))).recipients(&[&net[to].id()]);
    net.send(from, draft).assert_ok();
    let message = net[to].last(Method::Message);
    let McpttInfo { calling_user_id, request_uri, .. } = info_of(message);
    assert_eq!((calling_user_id, request_uri), (Some(net[from].id()), Some(net[to].id())));
    assert_eq!(message.header("P-Asserted-Service"), Some("urn:urn-7:3gpp-service.ims.icsi.mcptt"));
    let body = String::from_utf8_lossy(message.body());
    assert!(values.iter().all(|value| body.contains(&format!(">{value}<"))), "{body}");
}

#[test]
fn a_call_back_is_requested_and_cancelled_and_each_is_replied_to() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    assert_relayed(
        &mut net,
        chief,
        engine,
        call_back(),
        &["private-call-call-back-request", "high", "2027-01-15T08:00:00"],
    );
    assert_relayed(&mut net, engine, chief, reply("private-call-call-back"), &["private-call-call-back-response"]);
    let cancel = "private-call-call-back-cancel";
    assert_relayed(&mut net, chief, engine, request(cancel), &[&format!("{cancel}-request")]);
    assert_relayed(&mut net, engine, chief, reply(cancel), &[&format!("{cancel}-response")]);
    net.assert_nothing_left();
}

#[test]
fn a_private_call_is_initiated_remotely_and_the_outcome_comes_back() {
    let site = Site::with(|site| site.set_right("chief", Right::RequestRemoteInitPrivateCall, true));
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    assert_relayed(&mut net, chief, engine, remote_call(), &["remotely-initiated-private-call-request", "true"]);
    net.call_user(engine, "chief").assert_ok();
    let outcome = reply("remotely-initiated-private-call").extension("remotely-initiated-call-outcome", "success");
    assert_relayed(&mut net, engine, chief, outcome, &["remotely-initiated-private-call-response", "success"]);
    net.assert_nothing_left();
}

#[test]
fn the_invite_of_a_remotely_initiated_private_call_says_that_it_is_one() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    let draft = net
        .private_draft(engine, PRIVATE, &["chief"])
        .extension("remotely-initiated-call-request-ind", "<mcpttBoolean>true</mcpttBoolean>");
    net.send(engine, draft).assert_ok();
    assert_eq!(info_of(net[chief].last(Method::Invite)).remotely_initiated_call_request_ind, Some(true));
    net.assert_nothing_left();
}

#[test]
fn a_call_back_or_a_remote_initiation_is_refused_in_the_order_of_its_steps() {
    for (draft, right, warning) in [
        (
            call_back(),
            Right::RequestPrivateCallCallBack,
            "151 user not authorised to make a private call call-back request",
        ),
        (
            request("private-call-call-back-cancel"),
            Right::CancelPrivateCallCallBack,
            "152 user not authorised to make a private call call-back cancel request",
        ),
        (
            remote_call(),
            Right::RequestRemoteInitPrivateCall,
            "158 user not authorised to request a remotely initiated private call",
        ),
    ] {
        let mut site = Site::with(|site| site.set_right("chief", right, true));
        site.set_right("ladder", right, false);
        let (mut net, [chief, ladder]) = site.signed_on(["chief", "ladder"]);
        let (engine, untagged) = (net.phone("engine"), draft.clone().without("Accept-Contact"));
        net.send(engine, untagged.clone()).assert_warning(404, UNKNOWN);
        net.send(ladder, untagged.clone()).assert_warning(403, warning);
        assert!(
            !net.send(chief, untagged).assert_status(403).header("Warning").is_some_and(|text| text.contains(NO_PARTY))
        );
        net.send(chief, draft.clone()).assert_warning(403, NO_PARTY);
        net.send(chief, draft.clone().recipients(&[&id("engine"), &id("ladder")])).assert_warning(403, NO_PARTY);
        let draft = draft.recipients(&[&id("engine")]);
        net.send(chief, draft.clone()).assert_status(404);
        net.sign_on(engine);
        net[engine].on_message = 486;
        net.send(chief, draft).assert_status(486);
        net.assert_nothing_left();
    }
}
