//! The display names that handsets are sent.

use bodies::ConferenceInfo;
use mcptt::config::{Member, Right};
use sip::{Method, Request};
use talkgate_tests::sim::*;

const CHIEF: &str = r#"José "Pepe" O'Neil \ <B&C>, 1;tag=x"#;
const TAC: &str = "Tac <1> & Öl";

fn name(site: &mut Site) {
    (site.user("chief").name, site.group().name) = (Some(CHIEF.into()), Some(TAC.into()));
}

/// The caller's name, which both its header fields have, and the group's.
#[track_caller]
fn names_in(request: &Request) -> (Option<String>, Option<&str>) {
    assert_eq!(
        request.addresses("P-Asserted-Identity").map(|it| it.name).collect::<Vec<_>>(),
        [request.from_address().name]
    );
    (request.from_address().name, request.header("Subject"))
}

fn listed(net: &Net, phone: Phone) -> (Option<String>, Vec<Option<String>>) {
    let roster: ConferenceInfo = part_of(net[phone].last(Method::Notify));
    (roster.display_text, roster.users.into_iter().map(|user| user.display_text).collect())
}

fn watch(net: &mut Net, phone: Phone) {
    let session = net[phone].dialog().target.clone();
    net.watch_roster(phone, &session, u32::MAX);
}

#[test]
fn a_call_an_alert_and_the_roster_carry_names_as_text() {
    let (mut net, [chief, engine]) = Site::with(name).in_call(["chief", "engine"]);
    let invite = net[engine].last(Method::Invite);
    assert_eq!(names_in(invite), (Some(CHIEF.into()), Some(TAC)));
    let quoted = r#""José \"Pepe\" O'Neil \\ <B&C>, 1;tag=x" <sip:mcptt@fire.example>"#;
    assert_eq!(invite.header("P-Asserted-Identity"), Some(quoted));
    watch(&mut net, engine);
    assert_eq!(listed(&net, engine), (Some(TAC.into()), vec![Some(CHIEF.into()), None]));
    net.alert(chief, true).assert_ok();
    assert_eq!(names_in(net[engine].last(Method::Message)), (Some(CHIEF.into()), Some(TAC)));
    net.assert_conversation(chief, engine);
    net.hang_up(engine).assert_ok();
    assert!(!net[chief].is_in_call());

    net.call(engine).assert_ok();
    assert_eq!(names_in(net[chief].last(Method::Invite)), (Some(TAC.into()), Some(TAC)), "the engine has no name");
}

#[test]
fn a_private_call_names_its_caller_and_ambient_listening_nobody() {
    let mut site = Site::with(name);
    site.set_right("chief", Right::RequestRemoteInitiatedAmbientListening, true);
    let (mut net, [chief, engine, ladder]) = site.signed_on(["chief", "engine", "ladder"]);
    net.send(chief, net.private_draft(chief, PRIVATE, &["engine"]));
    assert_eq!(names_in(net[engine].last(Method::Invite)), (Some(CHIEF.into()), None));
    net.hang_up(chief);
    net.send(chief, net.ambient_draft(chief, "remote-init", "ladder")).assert_ok();
    assert_eq!(names_in(net[ladder].last(Method::Invite)), (None, None));
}

#[test]
fn a_site_without_names_sends_none() {
    let (mut net, [_, engine]) = Site::default().in_call(["chief", "engine"]);
    watch(&mut net, engine);
    assert_eq!(names_in(net[engine].last(Method::Invite)), (None, None));
    assert_eq!(listed(&net, engine), (None, vec![None, None]));
}

#[test]
fn a_neighbours_user_is_named_with_its_agency() {
    let far = Some(format!("{CHIEF} (fire.example)"));
    let mut at = Incident::with(|city, county| {
        name(city);
        county.user("captain@county.example").name = Some("Captain".into());
    });
    let ([chief, _], [captain]) = at.crews(["chief", "engine"], ["captain"]);
    at.patch();
    at.city.call(chief).assert_ok();
    at.settle();
    assert_eq!(names_in(at.county[captain].last(Method::Invite)).0, far);
    watch(&mut at.county, captain);
    watch(&mut at.city, chief);
    at.advance_secs(1);
    assert_eq!(listed(&at.county, captain).1, [Some("Captain".into()), far.clone(), None]);
    assert!(listed(&at.city, chief).1.contains(&Some("Captain (county.example)".into())));
    at.city.alert(chief, true).assert_ok();
    at.settle();
    assert_eq!(names_in(at.county[captain].last(Method::Message)).0, far);
}

#[test]
fn a_call_of_a_neighbours_group_is_named_by_that_neighbour() {
    let mut at = Incident::with(|city, _| {
        name(city);
        city.group().members.push(Member::new("sip:tanker@county.example"));
    });
    let ([chief, _], []) = at.crews(["chief", "engine"], []);
    let tanker = at.county.signed_on("tanker@county.example");
    at.county.affiliate(tanker, &[GROUP]).assert_ok();
    at.settle();
    at.city.call(chief).assert_ok();
    at.settle();
    let names = names_in(at.county[tanker].last(Method::Invite));
    assert_eq!(names, (Some(format!("{CHIEF} (fire.example)")), Some("Tac <1> & Öl (fire.example)")));
}

#[test]
fn a_roster_that_its_names_would_make_too_long_goes_without_them() {
    let names: Vec<_> = (0..150).map(|number| format!("radio{number}")).collect();
    let mut site = Site::default();
    for name in &names {
        site.add_user(name);
        site.user(name).name = Some("&".repeat(100));
        site.group().members.push(Member::new(&id(name)));
    }
    let mut net = site.start();
    let phones: Vec<_> = names.iter().map(|name| net.member_of(name, "fireground")).collect();
    net.call(phones[0]).assert_ok();
    watch(&mut net, phones[0]);
    assert_eq!(listed(&net, phones[0]).1, vec![None; 150]);
}
