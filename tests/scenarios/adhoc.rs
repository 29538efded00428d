//! Ad hoc group calls on one gateway (TS 24.379 clause 17).

use std::time::Duration;

use bodies::conference::EndpointStatus;
use bodies::{ConferenceInfo, SessionType};
use mcptt::config::{Alias, Protection, Right};
use mcptt::status::{AbsenceReason, AlertKind, CallKind, EventKind, Urgency};
use sip::Method;
use talkgate_tests::sim::Asked::{Criteria, List};
use talkgate_tests::sim::*;
use wire::call_control::Kind;

use crate::group_keys::{key_of, member, opened_by, protect};
use crate::reload::reload;

const CREW: [&str; 5] = ["chief", "engine", "ladder", "medic", "visitor"];
const NO_ONE: &str = "187 can't determine the adhoc group participants";
pub(crate) const MAY_NOT_TAKE_PART: &str = "188 user is not allowed to participate in adhoc group call";
pub(crate) const MAY_NOT_CHANGE: &str = "190 user is not authorised to initiate modify adhoc group call participants";

/// The engine and the ladder are of station 4, and the medic of station 7. The ladder and the medic are captains.
pub(crate) fn label(site: &mut Site) {
    for (name, station, rank) in [("engine", "04", "Driver"), ("ladder", "4", "Captain"), ("medic", "7", "Captain")] {
        site.user(name).labels = [("Station".into(), station.into()), ("rank".into(), rank.into())].into();
    }
    let users = CREW.map(id).into();
    site.0.aliases.push(Alias { users, max_activations: None, id: id("safety-officer"), allow_takeover: false });
}

/// The users in the only call, by their short names.
pub(crate) fn in_call(net: &Net) -> Vec<String> {
    let participants = net.core.calls(net.now).into_iter().flat_map(|call| call.participants);
    let mut names: Vec<_> = participants.map(|user| user[4..user.find('@').unwrap()].to_owned()).collect();
    names.sort();
    names
}

pub(crate) fn missing(net: &Net) -> Vec<(String, AbsenceReason)> {
    net.core.calls(net.now).into_iter().flat_map(|call| call.missing).map(|it| (it.user, it.reason)).collect()
}

pub(crate) fn alerts(net: &Net) -> Vec<(AlertKind, String)> {
    net.core.alerts(net.now).into_iter().map(|alert| (alert.kind, alert.user)).collect()
}

/// Reports a position this many metres north of 45° north, 90° east.
pub(crate) fn report(net: &mut Net, phone: Phone, metres: u32) -> Outcome {
    let latitude = 4_194_304 + (f64::from(metres) / 1.193) as u32;
    let report = format!(
        r#"<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation>
        <CurrentCoordinate><longitude><threebytes>4194304</threebytes></longitude><latitude><threebytes>{latitude}</threebytes>
        </latitude></CurrentCoordinate></CurrentLocation></Report></location-info>"#
    );
    net.send(phone, Draft::mcptt("MESSAGE").part("application/vnd.3gpp.mcptt-location-info+xml", report))
}

fn three() -> (Net, [Phone; 5]) {
    let (mut net, phones) = Site::with(label).signed_on(CREW);
    net.call_adhoc(phones[0], List(&["engine", "visitor"])).assert_ok();
    (net, phones)
}

#[test]
fn an_adhoc_call_by_list_needs_no_group_and_no_setting() {
    let (mut net, [chief, engine, ladder, visitor]) =
        Site::with(|site| site.0.groups.clear()).signed_on(["chief", "engine", "ladder", "visitor"]);
    let call = net.call_adhoc(chief, List(&["engine", "visitor", "engine", "chief"]));
    let answer = info_of(call.assert_ok());
    assert!(call.warnings().is_empty() && call.response().header("Contact").unwrap().contains("isfocus"));
    for phone in [engine, visitor] {
        let invited = info_of(net[phone].last(Method::Invite));
        assert_eq!((invited.session_type, invited.request_uri), (Some(SessionType::Adhoc), Some(net[phone].id())));
        assert_eq!((invited.calling_user_id, &invited.calling_group_id), (Some(id("chief")), &answer.calling_group_id));
        assert_eq!(net[phone].received(Method::Invite).len(), 1);
    }
    assert!(net[ladder].received(Method::Invite).is_empty());
    net.assert_conversation(chief, visitor);
    net.assert_conversation(engine, visitor);

    let shown = net.core.calls(net.now).remove(0);
    assert!(shown.group.is_some() && shown.group == answer.calling_group_id && shown.kind == CallKind::Adhoc);
    let start = net.events.iter().find(|event| event.event == EventKind::CallStarted).unwrap();
    assert_eq!(start.detail, Some(format!("ad hoc, to {}, {}", id("engine"), id("visitor"))));
    net.advance_secs(40);
    assert!(!net[engine].is_in_call(), "the hang time has passed");
    net.assert_nothing_left();
}

#[test]
fn adhoc_criteria_name_labels_aliases_and_groups() {
    let (mut net, [chief, .., visitor]) = Site::with(label).signed_on(CREW);
    net.activate(visitor, &["safety-officer"], false).assert_ok();
    for (criteria, others) in [
        ("station=4", &["engine", "ladder"][..]),
        (" STATION : '4' ", &["engine", "ladder"]),
        ("station=4,station=7", &["engine", "ladder", "medic"]),
        ("station=4, rank=captain", &["ladder"]),
        ("Captain", &["ladder", "medic"]),
        ("alias=safety-officer", &["visitor"]),
        ("sip:safety-officer@fire.example", &["visitor"]),
        ("Safety Officer,driver", &["engine", "visitor"]),
        ("group=fireground", &["engine", "ladder", "medic"]),
    ] {
        let answer = info_of(net.call_adhoc(chief, Criteria(criteria)).assert_ok());
        assert_eq!(in_call(&net)[1..], *others, "{criteria}");
        assert_eq!(answer.participants_criteria.as_deref(), Some(criteria.trim()));
        net.release_adhoc(chief).assert_ok();
        net.assert_no_calls();
    }
    for criteria in ["station=9", "station=", ",", "rank=4", &"4,".repeat(17)] {
        net.call_adhoc(chief, Criteria(criteria)).assert_warning(403, NO_ONE);
    }
    net.call_adhoc(chief, List(&["safety-officer"])).assert_ok();
    assert_eq!(info_of(net[visitor].last(Method::Invite)).called_functional_alias_uri, Some(id("safety-officer")));
    net.assert_nothing_left();
}

#[test]
fn whoever_comes_to_meet_adhoc_criteria_is_brought_in_and_whoever_stops_is_taken_out() {
    let (mut net, [chief, engine, medic]) = Site::with(label).signed_on(["chief", "engine", "medic"]);
    net.call_adhoc(chief, Criteria("4, safety-officer")).assert_ok();
    assert_eq!(missing(&net), [(id("ladder"), AbsenceReason::Unreachable)]);
    let ladder = net.signed_on("ladder");
    net.activate(medic, &["safety-officer"], false).assert_ok();
    net.advance_secs(1);
    assert_eq!(in_call(&net), ["chief", "engine", "ladder", "medic"]);
    net.assert_conversation(ladder, medic);

    net.hang_up(engine).assert_ok();
    net.activate(medic, &[], false).assert_ok();
    net.signed_on("visitor");
    reload(&mut net, |site| {
        site.user("visitor").labels.insert("station".into(), "4".into());
    });
    net.advance_secs(2);
    assert_eq!(in_call(&net), ["chief", "ladder", "visitor"]);
    assert!(!net[medic].is_in_call());

    net.reinvite(chief, |draft| draft.extension("call-participants-criterias", "rank=captain")).assert_ok();
    net.advance_secs(1);
    assert_eq!(in_call(&net), ["chief", "ladder", "medic"]);
    net.assert_nothing_left();
}

#[test]
fn an_adhoc_call_by_distance_asks_where_everyone_is() {
    let (mut net, [chief, engine, ladder]) = Site::default().signed_on(["chief", "engine", "ladder"]);
    let call = net.call_adhoc(chief, Criteria("within=500m"));
    net.advance_secs(4);
    net.outcome(chief, &call).assert_warning(403, NO_ONE);
    assert_eq!([chief, engine].map(|phone| net[phone].received(Method::Message).len()), [1, 1]);

    let call = net.call_adhoc(chief, Criteria("0.5 km"));
    for (phone, metres) in [(chief, 0), (engine, 450), (ladder, 550)] {
        report(&mut net, phone, metres).assert_ok();
    }
    net.advance(Duration::from_millis(200));
    net.outcome(chief, &call).assert_ok();
    assert_eq!(in_call(&net), ["chief", "engine"]);
    for (places, present) in [([600, 400], &["chief", "engine", "ladder"][..]), ([700, 400], &["chief", "ladder"])] {
        report(&mut net, engine, places[0]);
        report(&mut net, ladder, places[1]);
        net.advance_secs(1);
        assert_eq!(in_call(&net), present);
    }
    net.assert_nothing_left();
}

#[test]
fn an_adhoc_call_is_refused_with_the_warning_of_its_clause() {
    let site = Site::with(|site| {
        label(site);
        site.set_right("engine", Right::AdhocGroupCall, false);
        site.set_right("ladder", Right::AdhocGroupCallParticipation, false);
        site.set_right("medic", Right::PrivateCallToAnyUser, false);
        site.user("medic").may_call = vec![id("chief")];
    });
    let (mut net, [chief, engine, ladder, medic]) = site.signed_on(["chief", "engine", "ladder", "medic"]);
    for asked in [List(&["chief", "engine"]), Criteria("4")] {
        net.call_adhoc(medic, asked).assert_warning(403, "184 user not authorised to make adhoc group calls");
    }
    net.call_adhoc(engine, List(&["chief"]))
        .assert_warning(403, "185 user not authorised to initiate the adhoc group call");
    for list in [&[][..], &["chief"], &["nobody"]] {
        net.call_adhoc(chief, List(list)).assert_warning(403, NO_ONE);
    }
    let both = net.adhoc_draft(chief, List(&["engine"])).extension("call-participants-criterias", "4");
    net.send(chief, both).assert_warning(403, NO_ONE);
    net.call_adhoc(chief, List(&["safety-officer"])).assert_warning(403, "145 unable to determine called party");
    net.call_adhoc(chief, List(&["ladder"])).assert_warning(403, MAY_NOT_TAKE_PART);
    assert!(net[ladder].received(Method::Invite).is_empty());
    net.call_adhoc(chief, List(&["visitor"])).assert_status(480);
    let many = Vec::from_iter((0..200).map(|number| format!("u{number}")));
    net.call_adhoc(chief, List(&Vec::from_iter(many.iter().map(String::as_str))))
        .assert_warning(403, "189 maximum number of allowed adhoc group participants exceeded");
    net.send(chief, net.adhoc_draft(chief, List(&["engine"])).without("Accept-Contact")).assert_status(403);
    net.assert_no_calls();

    (0..4).for_each(|_| _ = net.call_adhoc(medic, List(&["chief"])).assert_ok());
    net.call_adhoc(medic, List(&["chief"])).assert_status(486);
    net.send(medic, net.adhoc_draft(medic, List(&["chief"])).adhoc_emergency()).assert_ok();

    let (mut net, [chief, _]) = Site::with(|site| site.0.adhoc_calls = false).signed_on(["chief", "engine"]);
    net.call_adhoc(chief, List(&["engine"]))
        .assert_warning(403, "186 the MCPTT system do not support adhoc group call");
}

fn scene_with_absences() -> (Net, Phone) {
    let site = Site::with(|site| site.set_right("ladder", Right::AdhocGroupCallParticipation, false));
    let (mut net, [chief, _, _, medic]) = site.signed_on(["chief", "engine", "ladder", "medic"]);
    net[medic].on_invite = OnInvite::Refuse(486, None);
    let call = net.call_adhoc(chief, List(&["engine", "ladder", "medic", "visitor", "nobody"]));
    call.assert_warning(200, "111 group call proceeded without all required group members");
    let session = net[chief].dialog().target.clone();
    net.watch_roster(chief, &session, 3600).assert_ok();
    net.advance(Duration::from_millis(6500));
    (net, chief)
}

#[test]
fn the_caller_and_the_operator_learn_who_is_missing_from_an_adhoc_call_and_why() {
    use AbsenceReason::{Busy, Refused, Unreachable};
    let (net, chief) = scene_with_absences();
    let expected = [("ladder", Refused), ("medic", Busy), ("visitor", Unreachable), ("nobody", Refused)];
    assert_eq!(missing(&net), expected.map(|(name, reason)| (id(name), reason)));
    assert_eq!(info_of(net[chief].last(Method::Info)).non_acknowledged_users, expected.map(|(name, _)| id(name)));
    assert!(net[chief].received(Method::Info).len() <= 2, "repeated invitations are no news");

    let roster: ConferenceInfo = part_of(net[chief].last(Method::Notify));
    let of = |name| roster.users.iter().find(|user| user.entity == id(name)).unwrap();
    assert_eq!((of("engine").status, of("visitor").status), (EndpointStatus::Connected, EndpointStatus::Disconnected));
    assert_eq!(of("ladder").reason.as_deref(), Some("the user may not take part in ad hoc calls"));

    assert_eq!(net.core.absences(net.now, &id("ladder"))[0].setting.as_deref(), Some("user.deny"));
    let told = net.core.refusals(net.now);
    assert!(told.iter().any(|it| it.user == id("chief") && it.cause.starts_with(&id("visitor"))), "{told:?}");
    let noted =
        |user: &str| net.events.iter().filter(|it| it.event == EventKind::Gateway && it.user == Some(id(user))).count();
    assert_eq!(["medic", "visitor", "engine"].map(noted), [1, 1, 0]);
}

#[test]
fn people_are_added_to_an_adhoc_call_and_removed_from_it() {
    let (mut net, [chief, engine, ladder, medic, visitor]) = three();
    let session = net[visitor].dialog().target.clone();
    net.change_adhoc(chief, &["ladder"], &["visitor"]).assert_ok();
    net.advance_secs(5);
    assert_eq!(in_call(&net), ["chief", "engine", "ladder"]);
    assert!(!net[visitor].is_in_call() && missing(&net).is_empty());
    net.assert_conversation(ladder, engine);
    for phone in [visitor, medic] {
        net.rejoin_adhoc(phone, &session).assert_warning(403, MAY_NOT_TAKE_PART);
    }
    net.change_adhoc(engine, &[], &["chief"]).assert_warning(403, MAY_NOT_CHANGE);
    net.change_adhoc(chief, &["nobody"], &[]).assert_warning(403, NO_ONE);

    net.hang_up(ladder).assert_ok();
    net.change_adhoc(engine, &["visitor", "ladder"], &[]).assert_ok();
    net.advance_secs(1);
    assert_eq!(in_call(&net), ["chief", "engine", "ladder", "visitor"]);

    reload(&mut net, |site| site.set_right("engine", Right::ToModifyAdhocGroupCallParticipantsInfo, false));
    net.change_adhoc(engine, &["medic"], &[]).assert_warning(403, MAY_NOT_CHANGE);
    net.advance_secs(1);
    assert!(net[engine].is_in_call() && !net[medic].is_in_call());
    net.assert_nothing_left();
}

#[test]
fn one_who_leaves_an_adhoc_call_can_rejoin_and_only_its_caller_can_end_it() {
    let (mut net, [chief, engine, _, _, visitor]) = three();
    let session = net[engine].dialog().target.clone();
    net.release_adhoc(engine).assert_ok();
    net.restart_handset(engine);
    net.advance_secs(5);
    assert_eq!(in_call(&net), ["chief", "visitor"]);
    assert_eq!(info_of(net.rejoin_adhoc(engine, &session).assert_ok()).session_type, Some(SessionType::Adhoc));

    net.hang_up(chief).assert_ok();
    net.assert_conversation(engine, visitor);
    net.rejoin_adhoc(chief, &session).assert_ok();
    net.release_adhoc(chief).assert_ok();
    assert!(!net[engine].is_in_call() && !net[visitor].is_in_call());
    net.rejoin_adhoc(engine, &session).assert_status(404);
    net.assert_nothing_left();
}

#[test]
fn a_handset_is_invited_back_to_an_adhoc_call_after_a_fade_or_a_reboot() {
    let (mut net, [chief, engine, _, medic, visitor]) = three();
    net[engine].restart();
    net.sign_on(engine);
    net.advance_secs(2);
    net.assert_conversation(chief, engine);

    net[medic].in_coverage = false;
    net.change_adhoc(chief, &["medic"], &[]).assert_ok();
    for _ in 0..5 {
        net.advance_secs(20);
        net.assert_conversation(chief, visitor);
    }
    assert_eq!(net.absences(medic), [AbsenceReason::Unreachable]);
    net[medic].in_coverage = true;
    net.register(medic).assert_ok();
    net.advance(Duration::from_millis(500));
    net.assert_conversation(chief, medic);
    net.assert_nothing_left();
}

#[test]
fn an_adhoc_call_survives_a_restart_with_its_criteria_and_who_has_left() {
    let (mut net, [chief, engine, ladder, medic]) = Site::with(label).signed_on(["chief", "engine", "ladder", "medic"]);
    net.send(chief, net.adhoc_draft(chief, Criteria("4,safety-officer")).adhoc_emergency()).assert_ok();
    net.hang_up(ladder).assert_ok();
    net.advance_secs(2);
    net.restart(Duration::from_secs(2));
    net.activate(medic, &["safety-officer"], false).assert_ok();
    net.advance_secs(3);
    assert_eq!(in_call(&net), ["chief", "engine", "medic"]);
    assert_eq!(info_of(net[medic].last(Method::Invite)).adhoc_emergency_ind, Some(true));
    assert_eq!(alerts(&net), [(AlertKind::Emergency, id("chief"))]);
    net.assert_conversation(engine, medic);
}

#[test]
fn an_adhoc_emergency_is_listed_until_it_is_cancelled() {
    let (mut net, [chief, engine, ladder]) = Site::default().signed_on(["chief", "engine", "ladder"]);
    net.send(engine, net.adhoc_draft(engine, List(&["chief", "ladder"])).adhoc_emergency()).assert_ok();
    let invite = net[chief].last(Method::Invite);
    assert_eq!((info_of(invite).adhoc_emergency_ind, indications(invite)), (Some(true), String::new()));
    assert_eq!(invite.header("Resource-Priority"), Some("mcpttp.15"));
    assert_eq!(alerts(&net), [(AlertKind::Emergency, id("engine"))]);
    net.reinvite(engine, |draft| draft.extension("adhoc-emergency-ind", false)).assert_ok();
    assert_eq!((info_of(net[chief].last(Method::Invite)).adhoc_emergency_ind, alerts(&net)), (Some(false), vec![]));

    net.reinvite(chief, Draft::imminent_peril).assert_ok();
    assert_eq!(net.told(ladder, Method::Invite), "peril=true");
    net.reinvite(ladder, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.told(chief, Method::Invite), "emergency=true alert=false peril=false");
    assert_eq!(net.core.calls(net.now)[0].urgency, Urgency::Emergency);
    net.change_adhoc(engine, &[], &["ladder"]).assert_warning(403, MAY_NOT_CHANGE);
    net.release_adhoc(engine).assert_ok();
    net.assert_conversation(ladder, chief);

    net.advance_secs(40);
    net.assert_no_calls();
    let alert = net.core.alerts(net.now).remove(0);
    assert_eq!((alert.user, alert.remark.as_deref()), (id("ladder"), Some("the ad hoc call has ended")));
    net.core.clear(net.now, &alert.group.unwrap());
    assert!(alerts(&net).is_empty());
}

#[test]
fn an_adhoc_call_for_help_that_reaches_no_one_is_listed_once() {
    let site = Site::with(|site| site.set_right("chief", Right::EmergencyAdhocGroupCall, false));
    let (mut net, [chief, engine]) = site.signed_on(["chief", "engine"]);
    let refused = net.send(chief, net.adhoc_draft(chief, List(&["engine"])).adhoc_emergency());
    assert_eq!(info_of(refused.assert_status(403)).adhoc_emergency_ind, Some(false));
    assert!(alerts(&net).is_empty());
    for asked in [Criteria("station=9"), List(&["medic"]), List(&[])] {
        assert!(net.send(engine, net.adhoc_draft(engine, asked).adhoc_emergency()).response().status() >= 400);
        assert_eq!(alerts(&net), [(AlertKind::Emergency, id("engine"))]);
    }
    let both = net.adhoc_draft(engine, List(&["chief"])).adhoc_emergency().flag("imminentperil-ind", true);
    net.send(engine, both).assert_warning(403, "150 invalid combinations of data received in MIME body");
}

#[test]
fn an_adhoc_call_is_placed_rejoined_and_ended_by_refer() {
    for asked in [List(&["engine", "ladder"]), Criteria("station=4")] {
        let (mut net, [chief, engine, ladder]) = Site::with(label).pre_established(["chief", "engine", "ladder"]);
        net.send_refer(chief, net.adhoc_refer_draft(chief, Criteria("9"))).assert_warning(403, NO_ONE);
        let group = info_of(net.send_refer(chief, net.adhoc_refer_draft(chief, asked)).assert_ok()).calling_group_id;
        for phone in [chief, engine] {
            assert_eq!(net[phone].last_signal(Kind::Connect).group, Some(group.as_deref().unwrap()));
            assert!(net[phone].received(Method::Invite).is_empty());
        }
        net.assert_conversation(chief, ladder);

        let session = net[engine].last_signal(Kind::Connect).session.unwrap().uri.to_owned();
        net.leave_by_refer(engine).assert_ok();
        assert_eq!(in_call(&net), ["chief", "ladder"]);
        assert_eq!(info_of(net.rejoin_adhoc_by_refer(engine, &session).assert_ok()).calling_group_id, group);
        net.assert_conversation(engine, ladder);
        net.change_adhoc(chief, &[], &["ladder"]).assert_ok();
        net.advance_secs(1);
        assert_eq!(net[ladder].signals(Kind::Disconnect).len(), 1);
        net.release_adhoc_by_refer(chief, &session).assert_ok();
        net.assert_only_sessions(3);
    }
}

pub(crate) fn protected_draft(net: &mut Net, phone: Phone, asked: Asked) -> Draft {
    net[phone].offer.protocol = "RTP/SAVP";
    net.adhoc_draft(phone, asked).extension("end-to-end-security", true)
}

#[test]
fn a_protected_adhoc_call_names_for_each_handset_a_group_whose_key_it_has() {
    let site = Site::with(|site| {
        protect(site);
        site.add_user("stranger");
        site.add_group("staging", &["visitor", "chief"]).protect_media = true;
    });
    let mut net = site.start();
    let [chief, engine, ladder] = ["chief", "engine", "ladder"].map(|name| member(&mut net, name, GROUP));
    let visitor = member(&mut net, "visitor", &id("staging"));
    let [stranger, _] = ["stranger", "medic"].map(|name| net.signed_on(name));
    net.pre_establish(ladder).assert_ok();
    let draft = protected_draft(&mut net, chief, List(&["engine", "ladder", "visitor", "stranger", "medic"]));
    assert_eq!(info_of(net.send(chief, draft).assert_ok()).preconfigured_group_id.as_deref(), Some(GROUP));
    let named =
        [engine, ladder, visitor].map(|it| info_of(net[it].last(Method::Invite)).preconfigured_group_id.unwrap());
    assert_eq!(named, [GROUP, GROUP, &id("staging")]);

    net.assert_conversation(chief, visitor);
    for phone in [engine, ladder, visitor] {
        let key = key_of(&mut net, phone);
        assert!(opened_by(&net[phone], &key) >= 3 && net.heard(phone, chief).len() == 3);
    }
    assert!(net[stranger].received(Method::Invite).is_empty());
    assert_eq!(missing(&net), ["stranger", "medic"].map(|name| (id(name), AbsenceReason::Media)));

    net.advance_secs(2);
    net.restart(Duration::from_secs(1));
    net.advance_secs(2);
    net.assert_conversation(engine, visitor);
}

#[test]
fn an_adhoc_call_is_never_plain_where_protection_is_asked_for_or_required() {
    let mut net = Site::with_keys(Protection::Required).start();
    let [chief, _] = ["chief", "engine"].map(|name| member(&mut net, name, GROUP));
    net.call_adhoc(chief, List(&["engine"])).assert_status(403);
    let visitor = net.signed_on_with_keys("visitor");
    let draft = protected_draft(&mut net, visitor, List(&["engine"]));
    net.send(visitor, draft).assert_status(488);

    net.pre_establish(chief).assert_ok();
    let refer = net.adhoc_refer_draft(chief, List(&["engine"])).extension("end-to-end-security", true);
    assert_eq!(info_of(net.send_refer(chief, refer).assert_ok()).preconfigured_group_id.as_deref(), Some(GROUP));
    assert!(net.core.calls(net.now)[0].protected);
}

#[test]
fn a_large_roster_is_searched_in_slices_for_an_adhoc_call() {
    let site = Site::with(|site| {
        (0..2500).for_each(|number| site.add_user(&format!("u{number}")));
        site.0.users.iter_mut().skip(1100).for_each(|user| user.labels = [("shift".into(), "B".into())].into());
    });
    let (mut net, [chief, last]) = site.signed_on(["chief", "u2499"]);
    let call = net.call_adhoc(chief, Criteria("shift=b"));
    assert!(call.is_pending());
    net.advance(Duration::from_millis(100));
    net.outcome(chief, &call).assert_ok();
    net.assert_conversation(chief, last);
    assert_eq!(missing(&net).len(), 199);
}

#[test]
fn every_xml_body_of_an_adhoc_call_is_valid() {
    let (mut net, chief) = scene_with_absences();
    net.reinvite(chief, Draft::adhoc_emergency).assert_ok();
    net.release_adhoc(chief).assert_ok();
    let mut keyed = Site::with(|site| [protect, label].iter().for_each(|change| change(site))).start();
    let [chief, _] = ["chief", "engine"].map(|name| keyed.signed_on(name));
    let draft = protected_draft(&mut keyed, chief, Criteria("4, &lt;&amp;")).extension("user-requested-priority", 3);
    keyed.send(chief, draft).assert_ok();
    crate::schemas::assert_valid(&[net.sent, keyed.sent].concat(), 2, "sent-adhoc-xml");
}

fn change_criteria(net: &mut Net, phone: Phone, criteria: &str) -> Outcome {
    net.reinvite(phone, |draft| draft.extension("call-participants-criterias", criteria))
}

#[test]
fn stale_adhoc_criteria_that_come_with_another_request_are_no_change() {
    let (mut net, [chief, engine, ..]) = Site::with(label).signed_on(CREW);
    net.call_adhoc(chief, Criteria("station=4")).assert_ok();
    change_criteria(&mut net, engine, "station=4,station=7").assert_ok();
    let stale = |draft: Draft| draft.extension("call-participants-criterias", "station=4");
    net.reinvite(chief, |draft| stale(draft).recipients(&[&(id("visitor") + ";method=INVITE")])).assert_ok();
    net.reinvite(chief, |draft| stale(draft).adhoc_emergency()).assert_ok();
    net.reinvite(chief, |draft| stale(draft).extension("adhoc-emergency-ind", false)).assert_ok();
    net.advance_secs(2);
    assert_eq!(in_call(&net), CREW);
    change_criteria(&mut net, chief, "station=4").assert_ok();
    net.advance_secs(2);
    assert_eq!(in_call(&net), ["chief", "engine", "ladder", "visitor"]);
}

#[test]
fn adhoc_criteria_take_no_one_out_by_a_slip_or_during_an_emergency() {
    let (mut net, [chief, engine, ..]) = Site::with(label).signed_on(CREW);
    net.call_adhoc(chief, Criteria("station=4")).assert_ok();
    change_criteria(&mut net, chief, "staton=7").assert_warning(403, NO_ONE);
    change_criteria(&mut net, chief, "station=7, within=5m").assert_ok();
    net.advance_secs(5);
    assert_eq!(in_call(&net), ["chief", "engine", "ladder"]);

    net.reinvite(engine, Draft::adhoc_emergency).assert_ok();
    change_criteria(&mut net, chief, "station=7").assert_ok();
    net.advance_secs(2);
    assert_eq!(in_call(&net), ["chief", "engine", "ladder", "medic"]);
    net.reinvite(engine, |draft| draft.extension("adhoc-emergency-ind", false)).assert_ok();
    net.advance_secs(2);
    assert_eq!(in_call(&net), ["chief", "medic"]);
}

#[test]
fn an_old_position_takes_no_one_out_of_an_adhoc_call() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    [chief, engine].into_iter().for_each(|phone| _ = report(&mut net, phone, 0));
    net.call_adhoc(chief, Criteria("200m")).assert_ok();
    for _ in 0..4 {
        net.advance_secs(20);
        net.assert_conversation(chief, engine);
    }
    report(&mut net, chief, 900);
    net.advance_secs(2);
    assert_eq!(in_call(&net), ["chief", "engine"]);
}

pub(crate) fn shut_out_all_but_the_ladder(site: &mut Site) {
    site.set_right("chief", Right::ToReceivePrivateCallFromAnyUser, false);
    site.user("chief").callable_from = vec![id("ladder")];
}

pub(crate) const NOT_FROM_THIS_USER: &str = "159 user not authorised to be called by this originating user";

#[test]
fn an_adhoc_call_is_no_way_round_a_list_of_callers_or_the_right_to_group_calls() {
    let site = Site::with(|site| {
        shut_out_all_but_the_ladder(site);
        site.set_right("engine", Right::PrearrangedGroupCall, false);
    });
    let (mut net, [chief, engine, ladder]) = site.in_call(["chief", "engine", "ladder"]);
    let session = net[engine].dialog().target.clone();
    net.hang_up(engine).assert_ok();
    net.rejoin_adhoc(engine, &session).assert_status(404);
    net.hang_up(chief).assert_ok();

    net.call_adhoc(engine, List(&["chief"])).assert_warning(403, NOT_FROM_THIS_USER);
    net.call_adhoc(ladder, List(&["chief"])).assert_ok();
    net.send(engine, net.adhoc_draft(engine, List(&["chief"])).adhoc_emergency()).assert_ok();
}
