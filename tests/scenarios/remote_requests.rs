//! What one user asks of another's handset: a change of selected group (10.1.4), a group call (10.1.5) and an
//! affiliation (9.2.2.2.3, 9.2.2.2.8).

use bodies::AffiliationCommand;
use bodies::info::{self, RequestType};
use mcptt::config::Right;
use sip::Method;
use talkgate_tests::sim::*;

pub(crate) const SELECT: &str = "<request-type>group-selection-change-request</request-type>";
pub(crate) const INITIATE: &str =
    "<request-type>remotely-initiated-group-call-request</request-type><notify-remote-user>true</notify-remote-user>";
const NOT_AFFILIATED: &str = "120 user is not affiliated to this group";

/// The chief has every right over the engine and the visitor.
pub(crate) fn commanded() -> Site {
    Site::with(|site| {
        site.user("chief").remote_group_selection = vec![id("engine"), id("visitor")];
        for right in [
            Right::RequestRemoteInitGroupCall,
            Right::RequestToAffiliateOtherUsers,
            Right::RecommendToAffiliateOtherUsers,
        ] {
            site.set_right("chief", right, true);
        }
    })
}

pub(crate) fn ask(net: &mut Net, from: Phone, to: &str, extension: &str) -> Outcome {
    net.send(from, net.message_draft(from).info(format!("<anyExt>{extension}</anyExt>")).recipients(&[&id(to)]))
}

pub(crate) fn recommend(net: &mut Net, from: Phone, to: &str) -> Outcome {
    let command = format!(
        r#"<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>{GROUP}</group></affiliate></command-list>"#
    );
    let draft = Draft::mcptt("MESSAGE").info(uri("mcptt-request-uri", &id(to)));
    net.send(from, draft.part("application/vnd.3gpp.mcptt-affiliation-command+xml", command))
}

#[test]
fn a_selected_group_is_changed_and_the_outcome_comes_back() {
    let (mut net, [chief, engine]) = commanded().signed_on(["chief", "engine"]);
    ask(&mut net, chief, "engine", SELECT).assert_ok();
    let asked = info_of(net[engine].last(Method::Message));
    assert_eq!((asked.request_type, asked.affiliation_required), (Some(RequestType::GroupSelectionChange), Some(true)));
    let named = [asked.request_uri, asked.calling_user_id, asked.calling_group_id].map(Option::unwrap);
    assert_eq!(named, [&id("engine"), &id("chief"), GROUP]);

    net.affiliate(engine, &[GROUP]).assert_ok();
    let reply = "<response-type>group-selection-change-response</response-type>\
        <selected-group-change-outcome>success</selected-group-change-outcome>";
    ask(&mut net, engine, "chief", reply).assert_ok();
    assert_eq!(info_of(net[chief].last(Method::Message)).selected_group_change_outcome, Some(info::Outcome::Success));

    ask(&mut net, chief, "engine", SELECT).assert_ok();
    assert_eq!(info_of(net[engine].last(Method::Message)).affiliation_required, None);
    net.assert_nothing_left();
}

#[test]
fn a_change_of_group_is_refused_with_155_120_or_the_handsets_answer() {
    let (mut net, [chief, _ladder, _visitor]) = commanded().signed_on(["chief", "ladder", "visitor"]);
    ask(&mut net, chief, "ladder", SELECT)
        .assert_warning(403, "155 user not authorised to change user's selected group");
    ask(&mut net, chief, "visitor", SELECT).assert_warning(403, NOT_AFFILIATED);
    ask(&mut net, chief, "engine", SELECT).assert_status(404);
    let engine = net.signed_on("engine");
    net[engine].on_message = 486;
    ask(&mut net, chief, "engine", SELECT).assert_status(486);
    net.assert_nothing_left();
}

#[test]
fn a_group_call_is_initiated_remotely_and_the_outcome_comes_back() {
    let (mut net, [chief, engine]) = commanded().affiliated(["chief", "engine"]);
    ask(&mut net, chief, "engine", INITIATE).assert_ok();
    let asked = info_of(net[engine].last(Method::Message));
    assert_eq!(
        (asked.request_type, asked.notify_remote_user),
        (Some(RequestType::RemotelyInitiatedGroupCall), Some(true))
    );

    net.call(engine).assert_ok();
    let reply = "<response-type>remotely-initiated-group-call-response</response-type>\
        <remotely-initiated-call-outcome>success</remotely-initiated-call-outcome>";
    ask(&mut net, engine, "chief", reply).assert_ok();
    assert_eq!(info_of(net[chief].last(Method::Message)).remotely_initiated_call_outcome, Some(info::Outcome::Success));
}

/// 10.1.5.4 step 7.
#[test]
fn a_remotely_initiated_call_keeps_its_requested_priority() {
    let (mut net, [chief, engine]) = commanded().affiliated(["chief", "engine"]);
    let request = format!("{INITIATE}<ric-app-level-priority>mcpttp.7</ric-app-level-priority>");
    ask(&mut net, chief, "engine", &request).assert_ok();
    assert!(String::from_utf8_lossy(net[engine].last(Method::Message).body()).contains(">mcpttp.7<"));
}

#[test]
fn a_remotely_initiated_call_is_refused_with_157_120_or_167() {
    let (mut net, [chief, engine]) = commanded().signed_on(["chief", "engine"]);
    ask(&mut net, engine, "chief", INITIATE)
        .assert_warning(403, "157 user not authorised to request a remotely initiated group call");
    ask(&mut net, chief, "engine", INITIATE).assert_warning(403, NOT_AFFILIATED);

    let mut site = commanded();
    site.group().preconfigured_only = true;
    let (mut net, [chief, _engine]) = site.affiliated(["chief", "engine"]);
    for request in [INITIATE, SELECT] {
        ask(&mut net, chief, "engine", request)
            .assert_warning(403, "167 call is not allowed on the preconfigured group");
    }
}

#[test]
fn a_request_for_no_one_gets_145() {
    let (mut net, [chief]) = commanded().affiliated(["chief"]);
    net.send(chief, net.message_draft(chief).info(format!("<anyExt>{INITIATE}</anyExt>")))
        .assert_warning(403, "145 unable to determine called party");
}

#[test]
fn a_commander_affiliates_another_user_in_mandatory_mode() {
    let (mut net, [chief, engine]) = commanded().signed_on(["chief", "engine"]);
    net.send(engine, net.affiliation_draft(chief, &[GROUP])).assert_status(403);
    net.subscribe(engine, "presence", &id("chief")).assert_status(403);

    for phone in [chief, engine] {
        net.subscribe(phone, "presence", &id("engine")).assert_ok();
    }
    net.send(chief, net.affiliation_draft(engine, &[GROUP])).assert_ok();
    for phone in [chief, engine] {
        assert_eq!(net.last_presence(phone).tuples[0].affiliations[0].group.as_deref(), Some(GROUP));
    }
    assert_eq!(net.core.groups()[0].affiliated, [id("engine")]);
}

#[test]
fn a_commander_recommends_an_affiliation_in_negotiated_mode() {
    let (mut net, [chief, engine]) = commanded().signed_on(["chief", "engine"]);
    recommend(&mut net, engine, "chief").assert_status(403);
    recommend(&mut net, chief, "engine").assert_ok();
    let message = net[engine].last(Method::Message);
    assert_eq!(part_of::<AffiliationCommand, _>(message).affiliate, [GROUP]);
    assert_eq!(info_of(message).calling_user_id, Some(id("chief")));
    assert!(net.core.groups()[0].affiliated.is_empty());
}

#[test]
fn the_invite_of_a_remotely_initiated_group_call_says_that_it_is_one() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    let plain = net.call_draft(engine);
    let asked = plain.clone().extension("remotely-initiated-call-request-ind", "<mcpttBoolean>true</mcpttBoolean>");
    for (draft, told) in [(asked, Some(true)), (plain, None)] {
        net.send(engine, draft).assert_ok();
        assert_eq!(info_of(net[chief].last(Method::Invite)).remotely_initiated_call_request_ind, told);
        net.hang_up(engine).assert_ok();
    }
    net.assert_nothing_left();
}
