//! The gateway beside another make of server, whose SIP is written out here (10.1.1.4.1.2, 10.1.1.5, 10.1.2.5).

use bodies::info::FloorState;
use bodies::{FloorRequest, LocationInfo, ResourceLists};
use mcptt::config::{GroupKind, MutualAid, Patch};
use sip::{Method, Response};
use talkgate_tests::sim::*;

const TEMPORARY: &str = "sip:incident@county.example";
const FOCUS_ASSIGNED: &str = "128 isfocus already assigned";
const REGROUPED: &str = "148 group is regrouped";
const KINDS: [GroupKind; 2] = [GroupKind::Prearranged, GroupKind::Chat];

/// The foreign server, the chief and the engine.
fn beside(aid: MutualAid, change: impl FnOnce(&mut Site)) -> (Net, [Phone; 3]) {
    let mut site = Site::with(change);
    let peer = site.add_peer(COUNTY, ([198, 51, 100, 10], 5070).into());
    (peer.mutual_aid, peer.probe) = (aid, false);
    let mut net = site.start();
    let focus = net.phone("server@county.example");
    let [chief, engine] = ["chief", "engine"].map(|name| net.member_of(name, "fireground"));
    (net, [focus, chief, engine])
}

fn invitation_to(net: &Net, focus: Phone, group: &str) -> Draft {
    let names = uri("mcptt-request-uri", group)
        + &uri("mcptt-calling-user-id", "sip:captain@county.example")
        + &uri("mcptt-calling-group-id", TEMPORARY);
    Draft::mcptt("INVITE")
        .to("sip:mcptt-ctrl@fire.example")
        .header("Contact", format!("<sip:session-1@{}>;isfocus", net[focus].address))
        .header("P-Asserted-Identity", "<sip:mcptt-ctrl@county.example>")
        .sdp(&net[focus].offer)
        .info(format!("<session-type>prearranged</session-type>{names}"))
}

fn invite(net: &mut Net, focus: Phone) -> Outcome {
    net.send(focus, invitation_to(net, focus, GROUP))
}

fn call_through(net: &mut Net, phone: Phone) -> Outcome {
    let kind = format!("{:?}", net.core.groups()[0].kind).to_lowercase();
    let draft = net.invite_draft(phone, &kind, TEMPORARY);
    net.send(phone, draft.info(format!("<associated-group-id>{GROUP}</associated-group-id>")))
}

#[test]
fn a_focus_is_refused_for_its_media_its_tags_an_emergency_and_no_mutual_aid_in_that_order() {
    for (kind, running) in KINDS.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        let (mut net, [focus, chief, _]) = beside(MutualAid::None, |site| site.group().kind = kind);
        if running {
            net.send(chief, net.own_call_draft(chief).emergency(false)).assert_ok();
        }
        let untagged = invitation_to(&net, focus, GROUP).without("Accept-Contact");
        net.send(focus, untagged.clone().sdp(net[focus].offer.to_string().replace("AMR-WB", "G722")))
            .assert_status(488);
        net.send(focus, untagged).assert_warning(403, "Accept-Contact lacks the g.3gpp.mcptt feature tag");
        if running {
            invite(&mut net, focus).assert_warning(403, "166 constituent group is in an emergency call state");
            net.reinvite(chief, |draft| draft.flag("emergency-ind", false)).assert_ok();
        }
        invite(&mut net, focus).assert_warning(403, FOCUS_ASSIGNED);
        net.assert_nothing_left();
    }
}

#[test]
fn a_trusted_focus_gets_the_affiliated_members_unless_a_call_is_running() {
    let (mut net, [focus, chief, _]) = beside(MutualAid::Trusted, |_| {});
    let outcome = invite(&mut net, focus);
    let refusal = outcome.assert_warning(403, FOCUS_ASSIGNED);
    assert!(refusal.header("P-Refused-URI-List").unwrap().contains(GROUP));
    assert_eq!(part_of::<ResourceLists, _>(refusal).uris, [id("chief"), id("engine")]);
    let unknown = net.send(focus, invitation_to(&net, focus, &id("nothing")));
    assert_eq!(unknown.assert_warning(403, FOCUS_ASSIGNED).header("P-Refused-URI-List"), None);
    net.call(chief).assert_ok();
    invite(&mut net, focus).assert_ok();
}

#[test]
fn a_focus_is_refused_a_group_that_is_unknown_disabled_or_a_template() {
    let (mut net, [focus, ..]) = beside(MutualAid::Untrusted, |site| {
        site.add_group("off", &[]).disabled = true;
        site.add_group("template", &[]).preconfigured_only = true;
    });
    for (group, status, code) in [("nothing", 404, "113"), ("off", 403, "115"), ("template", 403, "167")] {
        let outcome = net.send(focus, invitation_to(&net, focus, &id(group)));
        assert_eq!((outcome.response().status(), &outcome.warnings()[0][..3]), (status, code));
    }
}

#[test]
fn a_focus_starts_a_call_whose_members_are_invited_in_the_temporary_groups_name() {
    for kind in KINDS {
        let (mut net, [focus, chief, _]) = beside(MutualAid::Untrusted, |site| site.group().kind = kind);
        let outcome = invite(&mut net, focus);
        let answer = info_of(outcome.assert_ok());
        assert_eq!((answer.called_party_id.as_deref(), answer.floor_state), (Some(GROUP), Some(FloorState::Idle)));
        assert!(!outcome.response().header("Contact").unwrap().contains("isfocus"));
        assert_eq!(net[chief].is_in_call(), kind == GroupKind::Prearranged);
        if kind == GroupKind::Prearranged {
            let told = info_of(net[chief].last(Method::Invite));
            assert_eq!([told.calling_group_id, told.associated_group_id].map(Option::unwrap), [TEMPORARY, GROUP]);
        }
        net.hang_up(focus).assert_ok();
        net.assert_nothing_left();
    }
}

#[test]
fn a_focus_gets_183_and_waits_for_required_members() {
    let (mut net, [focus, _, engine]) = beside(MutualAid::Untrusted, |site| site.member("engine").required = true);
    net[engine].on_invite = OnInvite::Ring;
    let outcome = invite(&mut net, focus);
    assert!(outcome.statuses().iter().all(|&status| status == 183));
    let progress = outcome.responses.iter().find(|response| response.status() == 183).unwrap();
    assert_eq!(info_of(progress).required, Some(true));
    // TNG1 is the focus's to run.
    net.advance_secs(20);
    assert!(net.outcome(focus, &outcome).is_pending());
    net.answer(engine);
    net.outcome(focus, &outcome).assert_ok();
}

#[test]
fn a_focus_is_answered_for_members_who_answer_by_themselves_and_else_gets_the_best_refusal() {
    for mode in [Answer::Automatic, Answer::Manual] {
        let (mut net, [focus, chief, engine]) = beside(MutualAid::Untrusted, |_| {});
        for phone in [chief, engine] {
            net.publish_settings(phone, mode).assert_ok();
            net[phone].on_invite = OnInvite::Ring;
        }
        let outcome = invite(&mut net, focus);
        net.decline(chief, 603, None);
        net.decline(engine, 486, None);
        let expected = if mode == Answer::Manual { vec![183, 603] } else { vec![200] };
        assert_eq!(net.outcome(focus, &outcome).statuses(), expected);
        net.assert_no_calls();
    }
}

#[test]
fn a_running_call_reports_its_talker_follows_the_focus_and_splits_on_bye() {
    for kind in KINDS {
        let (mut net, [focus, chief, engine]) = beside(MutualAid::Untrusted, |site| site.group().kind = kind);
        net.call_own_group(chief).assert_ok();
        net.call_own_group(engine).assert_ok();
        net.press(engine);
        assert_eq!(info_of(invite(&mut net, focus).assert_ok()).floor_state, Some(FloorState::Taken));
        let report = net[focus].last(Method::Info);
        assert_eq!(report.header("Info-Package"), Some("g.3gpp.mcptt-floor-request"));
        assert_eq!(part_of::<FloorRequest, _>(report).user, id("engine"));
        assert_eq!(info_of(report).request_uri.as_deref(), Some(TEMPORARY));

        net.release(engine);
        net.press(chief);
        assert!(net[focus].floor_messages.last().unwrap().long.track_info().is_some());
        assert_ne!(net.floor_of(chief), Floor::Granted);
        net.hang_up(focus).assert_ok();
        assert_eq!(net.floor_of(chief), Floor::Granted);
    }
}

#[test]
fn a_patch_takes_a_group_out_of_the_call_that_a_peer_has_merged_it_into() {
    let (mut net, [focus, chief, engine]) =
        beside(MutualAid::Untrusted, |site| _ = site.add_group("command", &["visitor"]));
    let visitor = net.member_of("visitor", "command");
    invite(&mut net, focus).assert_ok();
    net.core.patch(net.now, Patch { id: PATCH.into(), groups: vec![GROUP.into(), id("command")] }).unwrap();
    net.advance_secs(2);
    assert!(!net[focus].is_in_call());
    net.assert_conversation(chief, visitor);
    net.assert_conversation(visitor, engine);
}

#[test]
fn a_call_to_a_temporary_group_is_checked_here_and_answered_with_148() {
    let (mut net, [focus, chief, engine]) =
        beside(MutualAid::Untrusted, |site| site.member("medic").may_initiate = false);
    let [medic, ladder] = ["medic", "ladder"].map(|name| net.signed_on(name));
    call_through(&mut net, medic).assert_warning(403, "119 user is not authorised to initiate the group call");
    call_through(&mut net, ladder).assert_warning(403, "120 user is not affiliated to this group");
    call_through(&mut net, chief).assert_warning(200, REGROUPED);
    let sent = net[focus].last(Method::Invite);
    assert!(sent.header("Contact").unwrap().contains("isfocus") && net[engine].is_in_call());
    let info = info_of(sent);
    let named = [info.request_uri, info.calling_group_id, info.calling_user_id].map(Option::unwrap);
    assert_eq!(named, [TEMPORARY, GROUP, &id("chief")]);

    let (mut net, [focus, chief, _]) = beside(MutualAid::Untrusted, |site| site.group().kind = GroupKind::Chat);
    let visitor = net.signed_on("visitor");
    call_through(&mut net, visitor).assert_warning(403, "106 user not authorised to join chat group");
    call_through(&mut net, chief).assert_warning(200, REGROUPED);
    assert!(net[focus].is_in_call());
}

#[test]
fn a_call_that_the_temporary_group_refuses_goes_on_by_itself() {
    let (mut net, [focus, chief, engine]) = beside(MutualAid::Untrusted, |_| {});
    net[focus].on_invite = OnInvite::Refuse(403, None);
    call_through(&mut net, chief).assert_ok();
    net.press(engine);
    assert_eq!(net.floor_of(chief), Floor::Taken(id("engine")));
}

#[test]
fn the_members_that_a_trusting_peer_lists_are_invited_one_by_one_and_once() {
    let (mut net, [server, chief, _]) = beside(MutualAid::Untrusted, |_| {});
    net.core.patch(net.now, Patch { id: PATCH.into(), groups: vec![GROUP.into(), COUNTY_GROUP.into()] }).unwrap();
    net[server].on_invite = OnInvite::Stall;
    net.call(chief).assert_ok();
    net[server].on_invite = OnInvite::Answer;

    let invite = net[server].last(Method::Invite);
    let copied = ["Via", "From", "Call-ID", "CSeq"].map(|name| format!("{name}: {}\r\n", invite.header(name).unwrap()));
    let list = r#"<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
        <entry uri="sip:captain@county.example"/><entry uri="sip:tanker@county.example"/></list></resource-lists>"#;
    let refusal = format!(
        "SIP/2.0 403 Forbidden\r\n{}To: {};tag=1\r\nWarning: 399 county \"{FOCUS_ASSIGNED}\"\r\n\
         P-Refused-URI-List: <{COUNTY_GROUP}>;members=<cid:list>\r\nContent-ID: <list>\r\n\
         Content-Type: application/resource-lists+xml\r\nContent-Length: {}\r\n\r\n{list}",
        copied.concat(),
        invite.header("To").unwrap(),
        list.len()
    );
    assert_eq!(Response::parse(refusal.as_bytes()).unwrap().status(), 403);
    net.send_bytes(server, refusal);
    net.advance_secs(6);
    net.press(chief);
    net.talk(chief, 2);
    let invited: Vec<_> =
        net[server].received(Method::Invite).iter().map(|it| info_of(it).request_uri.unwrap()).collect();
    assert_eq!(invited, [COUNTY_GROUP, "sip:captain@county.example", "sip:tanker@county.example"]);
    assert_eq!(net.heard(server, chief), [0, 0, 1, 1]);
}

#[test]
fn the_answer_mode_of_a_focus_reaches_the_members() {
    let (mut net, [focus, chief, _]) = beside(MutualAid::Untrusted, |_| {});
    net.send(focus, invitation_to(&net, focus, GROUP).header("Answer-Mode", "Manual"));
    assert_eq!(net[chief].last(Method::Invite).header("Answer-Mode"), Some("Manual"));
}

#[test]
fn the_report_of_a_talker_has_the_location_that_the_talker_has_made_known() {
    let shares = |site: &mut Site| site.set_right("engine", mcptt::config::Right::LocationInfoWhenTalking, true);
    let (mut net, [focus, chief, engine]) = beside(MutualAid::Untrusted, shares);
    net.call_own_group(chief).assert_ok();
    let mut request = wire::floor::Message::new(wire::floor::Kind::Request, net[engine].offer.ssrc);
    request.location = wire::floor::Location::read(&[6, 0x40, 0, 0, 0xc0, 0, 0]);
    net.send_floor(engine, &request);
    invite(&mut net, focus).assert_ok();
    let LocationInfo::Report(report) = part_of(net[focus].last(Method::Info)) else { panic!("it is no report") };
    assert_eq!(report.coordinate.map(|at| (at.latitude, at.longitude)), Some((45.0, -90.0)));
}

#[test]
fn members_warnings_reach_the_focus_in_its_183_and_its_200() {
    const WARNING: &str = "110 user declined the call invitation";
    let (mut net, [focus, chief, engine]) = beside(MutualAid::Untrusted, |_| {});
    for phone in [chief, engine] {
        net.publish_settings(phone, Answer::Manual).assert_ok();
        net[phone].on_invite = OnInvite::Stall;
    }
    let invited = invite(&mut net, focus);
    let warning = || Draft::new("").header("Warning", format!("399 handset \"{WARNING}\""));
    net.respond(chief, 183, warning());
    let progress = net[focus].responses.last().unwrap();
    assert!(progress.status() == 183 && progress.header("Warning").is_some_and(|it| it.contains(WARNING)));
    net.respond(engine, 200, warning().sdp(&net[engine].offer));
    net.outcome(focus, &invited).assert_warning(200, WARNING);
}
