//! Roll calls: on one gateway, across a fleet, and with a peer's members.

use std::time::Duration;

use mcptt::config::Member as Listed;
use mcptt::messages;
use mcptt::roll_call::{Action, DURATION, MAX_KEPT, MAX_RUNNING, Means, Member, Order, Receipt, RollCall, State};
use mcptt::status::EventKind;
use sip::Method;
use talkgate_tests::sim::sds::{DELIVERED, READ};
use talkgate_tests::sim::*;

use crate::across_groups::{self, CAPTAIN, TANKER, from_county};
use crate::group_keys;
use crate::short_messages::{crew, to};

/// Long enough for the question to be spoken.
const SPOKEN_S: u64 = 7;

fn order_for(net: &mut Net, group: &str, action: Action) -> Result<Receipt, String> {
    let receipt = net.core.order_roll_call(net.now, &Order::new(group, action));
    net.settle();
    receipt
}

fn order(net: &mut Net, action: Action) -> Receipt {
    order_for(net, GROUP, action).unwrap()
}

fn view(net: &mut Net) -> RollCall {
    let id = order(net, Action::Show).id;
    RollCall::gather(|after| net.core.roll_call(net.now, &id, after.as_deref()).ok_or(())).unwrap()
}

fn member(net: &mut Net, name: &str) -> Member {
    view(net).members.into_iter().find(|it| it.user == id(name)).unwrap()
}

/// In the order of their IDs.
fn those(net: &mut Net, state: State) -> String {
    let members = view(net).members.into_iter().filter(|it| it.state == state);
    let mut names: Vec<_> = members.map(|it| it.user[4..].split('@').next().unwrap().to_owned()).collect();
    names.sort();
    names.join(" ")
}

fn tap(net: &mut Net, phone: Phone) {
    net.press(phone);
    net.release(phone);
}

/// The question is remembered as any short message is.
fn assert_nothing_left(mut net: Net) {
    net.advance_secs(48 * 3600);
    net.assert_nothing_left();
}

fn recorded(net: &Net, kind: EventKind) -> Vec<&str> {
    net.events.iter().filter(|it| it.event == kind).filter_map(|it| it.detail.as_deref()).collect()
}

#[test]
fn a_crew_with_no_messaging_hears_the_question_and_answers_by_a_press_even_one_that_is_denied() {
    let (mut net, [chief, engine, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    order(&mut net, Action::Start);
    net.advance_secs(2);
    assert!(view(&mut net).speaking);
    tap(&mut net, engine);
    net.advance_secs(SPOKEN_S);
    assert!([chief, engine, ladder].iter().all(|&phone| net[phone].rtp.len() > 200));
    tap(&mut net, chief);

    let roll = view(&mut net);
    assert_eq!((roll.speaking, &roll.faults[..]), (false, &[][..]));
    assert_eq!((&roll.members[0].user, &roll.members[0].notes[..]), (&id("ladder"), &["no messaging".to_owned()][..]));
    assert!(roll.members.is_sorted_by_key(|it| it.state));
    assert_eq!([State::Missing, State::Answered].map(|it| those(&mut net, it)), ["ladder", "chief engine"]);
    assert_eq!(member(&mut net, "medic").notes, ["not signed on"]);
    let answer = member(&mut net, "engine").answer.unwrap();
    assert_eq!((answer.by, answer.after_s), (Means::Press, 2));
    assert_eq!(net.core.roll_calls_awaiting(net.now, &id("ladder")), [GROUP]);

    net.advance(DURATION);
    net.call(ladder).assert_ok();
    assert_eq!((view(&mut net).remaining_s, those(&mut net, State::Missing)), (None, "ladder".into()));
    assert_eq!((recorded(&net, EventKind::RollCall).len(), recorded(&net, EventKind::RollCallAnswered).len()), (2, 2));
    assert!(
        recorded(&net, EventKind::RollCallMissed).contains(&"sip:ladder@fire.example did not answer the roll call")
    );
    assert_nothing_left(net);
}

#[test]
fn a_report_is_no_answer_and_a_message_is_if_it_is_to_the_operator_or_the_group_and_new() {
    let mut net = Site::default().start();
    let [chief, engine, ladder, medic] = crew(&mut net, ["chief", "engine", "ladder", "medic"]);
    net.write(ladder, Draft::sds_to_group(GROUP), 1, "earlier").assert_status(202);
    net.advance_secs(1);
    order(&mut net, Action::Start);
    assert!(net[ladder].inbox()[0].starts_with("Roll call."));
    [DELIVERED, READ].into_iter().for_each(|report| _ = net.report(ladder, report));
    net.write(medic, to("chief"), 2, "something else").assert_status(202);
    net.write(chief, to("talkgate"), 3, "here").assert_status(202);
    net.write(engine, Draft::sds_to_group(GROUP), 4, "here too").assert_status(202);
    net.advance_secs(1);
    net.write(engine, to("talkgate"), 5, "low on air").assert_status(202);
    net.advance_secs(1);

    assert_eq!([State::Missing, State::Answered].map(|it| those(&mut net, it)), ["ladder medic", "chief engine"]);
    assert_eq!(member(&mut net, "ladder").message, Some(messages::State::Read));
    let answer = member(&mut net, "engine").answer.unwrap();
    assert_eq!((answer.by, answer.after_s, answer.words.as_deref()), (Means::Message, 0, Some("low on air")));
}

#[test]
fn the_press_that_starts_a_call_is_an_answer_unless_it_is_an_emergency_or_on_another_group() {
    let site = Site::with(|site| {
        site.add_group("staging", &["ladder"]);
    });
    let (mut net, [chief, engine, ladder]) = site.affiliated(["chief", "engine", "ladder"]);
    order(&mut net, Action::Start);
    net.advance_secs(120);
    net.assert_no_calls();
    [chief, engine, ladder].into_iter().for_each(|phone| net[phone].offer.add("mc_implicit_request"));
    net.affiliate(ladder, &[GROUP, &id("staging")]).assert_ok();
    let draft = net.invite_draft(ladder, "prearranged", &id("staging"));
    net.send(ladder, draft).assert_status(480);
    net.call(chief).assert_ok();
    net.hang_up(engine);
    let draft = net.call_draft(engine).flag("emergency-ind", true);
    net.send(engine, draft).assert_ok();
    tap(&mut net, engine);

    assert_eq!(those(&mut net, State::Answered), "chief");
    let first = view(&mut net).members.remove(0);
    assert_eq!((first.user, first.state, first.needs_help), (id("engine"), State::Missing, true));
}

#[test]
fn a_stuck_button_is_no_answer_until_it_is_pressed_and_let_go() {
    let (mut net, [_, engine, _]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.press(engine);
    net.talk(engine, 31 * 50);
    order(&mut net, Action::Start);
    net.advance_secs(SPOKEN_S);
    net.press(engine);
    let stuck = member(&mut net, "engine");
    assert!(stuck.state == State::Missing && stuck.notes[0].contains("stuck"), "{stuck:?}");
    net.talk(engine, 10);
    net.release(engine);
    assert_eq!(those(&mut net, State::Answered), "engine");
}

#[test]
fn a_call_that_a_handset_makes_at_anothers_request_is_no_answer_and_nor_is_its_press() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    order(&mut net, Action::Start);
    net.advance_secs(120);
    net[engine].offer.add("mc_implicit_request");
    let asked =
        net.call_draft(engine).extension("remotely-initiated-call-request-ind", "<mcpttBoolean>true</mcpttBoolean>");
    net.send(engine, asked).assert_ok();
    [engine, chief].into_iter().for_each(|phone| tap(&mut net, phone));
    assert_eq!(those(&mut net, State::Answered), "chief");
}

#[test]
fn a_programs_message_is_no_answer() {
    let mut net = Site::default().start();
    let [chief, engine] = crew(&mut net, ["chief", "engine"]);
    order(&mut net, Action::Start);
    let with_application = [&sds::signalling(1)[..38], &[0x22, 7]].concat();
    let (text, binary) = (sds::payload(1, b"210 bar"), sds::payload(2, &[210]));
    for (phone, signalling, payload) in [(chief, with_application, text), (engine, sds::signalling(2), binary)] {
        let parts = [(sds::SIGNALLING, signalling), (sds::PAYLOAD, payload)];
        net.send_binary(phone, Draft::sds_to_group(GROUP), &parts).assert_status(202);
    }
    net.advance_secs(1);
    assert_eq!(those(&mut net, State::Missing), "chief engine");
}

#[test]
fn letting_go_of_a_press_from_before_is_no_answer() {
    let (mut net, [_, engine, _]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.press(engine);
    order(&mut net, Action::Start);
    net.advance_secs(1);
    net.release(engine);
    assert_eq!(those(&mut net, State::Answered), "");
}

#[test]
fn a_protected_group_hears_the_question_sealed_and_answers_by_a_press() {
    let mut net = Site::with(group_keys::protect).start();
    let [chief, engine] = ["chief", "engine"].map(|name| group_keys::member(&mut net, name, GROUP));
    order(&mut net, Action::Start);
    net.advance_secs(SPOKEN_S);
    let key = group_keys::key_of(&mut net, engine);
    assert!(group_keys::opened_by(&net[engine], &key) > 200);
    tap(&mut net, chief);
    assert_eq!([State::Missing, State::Answered].map(|it| those(&mut net, it)), ["engine", "chief"]);
}

#[test]
fn one_who_drops_out_stays_missing_and_comes_first_with_last_contact_and_position() {
    let (mut net, [chief, _, ladder]) = Site::default().affiliated(["chief", "engine", "ladder"]);
    net.send(ladder, Draft::mcptt("MESSAGE").located()).assert_ok();
    net[ladder].in_coverage = false;
    net.advance_secs(100);
    order(&mut net, Action::Start);
    net.advance_secs(60);
    assert!(
        net[chief].received(Method::Message).iter().any(|it| String::from_utf8_lossy(it.body()).contains("<Request"))
    );
    let first = view(&mut net).members.remove(0);
    assert_eq!(
        (&first.user, first.contact_s, first.position.map(|it| it.age_s)),
        (&id("ladder"), Some(160), Some(160))
    );
    assert!(first.notes.iter().any(|it| it.starts_with("was not played the question")), "{first:?}");

    net.affiliate(chief, &[]).assert_ok();
    net.advance_secs(10);
    let chief = member(&mut net, "chief");
    assert_eq!((chief.state, &*chief.notes[0]), (State::Missing, "has left the group"));
}

#[test]
fn asking_again_finds_the_running_one_a_repeat_keeps_its_answers_and_a_new_one_does_not() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    assert!(order_for(&mut net, GROUP, Action::Show).unwrap_err().contains("no roll call"));
    assert!(order_for(&mut net, &id("chief"), Action::Start).is_err());
    let first = order(&mut net, Action::Start);
    net.advance_secs(SPOKEN_S);
    tap(&mut net, chief);
    let again = order(&mut net, Action::Start);
    assert_eq!((&again.id, again.changed), (&first.id, false));

    let frames = net[engine].rtp.len();
    assert_eq!(order(&mut net, Action::Repeat).id, first.id);
    net.advance_secs(SPOKEN_S);
    assert_eq!((net[engine].rtp.len(), those(&mut net, State::Answered)), (2 * frames, "chief".into()));
    assert_ne!(order(&mut net, Action::New).id, first.id);
    assert_eq!(those(&mut net, State::Answered), "");
    order(&mut net, Action::End);
    net.advance_secs(SPOKEN_S);
    assert!(net[engine].rtp.len() < 2 * frames + 10);
    assert!(order_for(&mut net, GROUP, Action::Repeat).unwrap_err().contains("is over"));
    assert_nothing_left(net);
}

#[test]
fn it_goes_on_through_a_restart_and_can_be_looked_at_after_a_reboot() {
    let (mut net, phones @ [chief, engine, _]) = Site::default().pre_established(["chief", "engine", "ladder"]);
    phones.into_iter().for_each(|phone| _ = net.affiliate(phone, &[GROUP]));
    order(&mut net, Action::Start);
    net.advance_secs(SPOKEN_S);
    tap(&mut net, chief);
    net.restart(Duration::from_secs(2));
    net.advance_secs(1);
    tap(&mut net, engine);
    let roll = view(&mut net);
    assert_eq!((roll.age_s, roll.tally.answered, roll.tally.missing), (SPOKEN_S + 3, 2, 1));
    assert!(roll.faults[0].contains("restarted"));

    net.reboot(DURATION);
    net.advance_secs(1);
    assert!(view(&mut net).faults[1].contains("unknown time"));
    assert_eq!((view(&mut net).remaining_s, those(&mut net, State::Missing)), (None, "ladder".into()));
}

#[test]
fn so_many_run_and_are_kept_and_a_large_group_is_listed_whole() {
    let names: Vec<_> = (0..=MAX_RUNNING).map(|number| format!("group{number}")).collect();
    let site = Site::with(|site| {
        names.iter().for_each(|name| _ = site.add_group(name, &["chief"]));
        let users: Vec<_> = (0..256).map(|number| format!("user{number}")).collect();
        users.iter().for_each(|name| site.add_user(name));
        site.0.groups[0].members = users.iter().map(|name| Listed::new(&id(name))).collect();
    });
    let mut net = site.start();
    let first = order(&mut net, Action::Start).id;
    assert_eq!(view(&mut net).tally.absent, 256);
    let started = names.iter().filter(|name| order_for(&mut net, &id(name), Action::Start).is_ok()).count();
    assert_eq!(started, MAX_RUNNING - 1);
    for _ in 0..MAX_KEPT {
        net.advance_secs(1);
        order(&mut net, Action::New);
    }
    assert!(net.core.roll_call(net.now, &first, None).is_none());
    assert!(!order_for(&mut net, &id(&names[0]), Action::Start).unwrap().changed);
    assert_nothing_left(net);
}

#[test]
fn every_vehicle_plays_it_and_has_every_answer_even_those_given_while_it_was_cut_off() {
    let mut fleet = Fleet::together(3, |_| {});
    let ([_], [engine], [ladder, _]) =
        (fleet.crew(0, ["chief"]), fleet.crew(1, ["engine"]), fleet.crew(2, ["ladder", "medic"]));
    order(&mut fleet[0], Action::Start);
    fleet.advance_secs(SPOKEN_S);
    assert!(fleet[1][engine].rtp.len() > 200 && fleet[2][ladder].rtp.len() > 200);
    tap(&mut fleet[1], engine);
    fleet.settle();
    fleet.cut_off(2);
    fleet.advance_secs(5);
    tap(&mut fleet[2], ladder);
    let far = member(&mut fleet[0], "ladder");
    assert!(far.state == State::Missing && far.notes[0].ends_with("is out of reach"), "{far:?}");
    assert!(far.vehicle.is_some() && far.contact_s.is_some_and(|age| age <= SPOKEN_S + 5), "{far:?}");

    fleet.restart(0);
    fleet.meet_all();
    fleet.advance_secs(5);
    for at in 0..3 {
        let lists = [State::Missing, State::Answered].map(|it| those(&mut fleet[at], it));
        assert_eq!(lists, ["chief medic", "engine ladder"], "at {at}");
    }
    order(&mut fleet[1], Action::End);
    fleet.advance_secs(1);
    (0..3).for_each(|at| assert_eq!(view(&mut fleet[at]).remaining_s, None));
}

#[test]
fn a_vehicle_that_comes_late_takes_part() {
    let mut fleet = Fleet::apart(2, |_| {});
    let ([_], [engine]) = (fleet.crew(0, ["chief"]), fleet.crew(1, ["engine"]));
    let first = order(&mut fleet[0], Action::Start);
    fleet.advance_secs(60);
    fleet.meet_all();
    fleet.advance_secs(6);
    assert_eq!(those(&mut fleet[0], State::Missing), "chief engine");
    assert_eq!(order(&mut fleet[1], Action::Repeat).id, first.id);
    fleet.advance_secs(SPOKEN_S);
    tap(&mut fleet[1], engine);
    fleet.settle();
    assert_eq!(those(&mut fleet[0], State::Answered), "engine");
}

#[test]
fn a_peers_members_hear_it_and_answer_by_a_press_or_a_message() {
    let mut at = across_groups::shared_group(|_, _| {});
    let [captain, tanker] = [CAPTAIN, TANKER].map(|name| at.county.with_messaging(name));
    [captain, tanker].into_iter().for_each(|phone| _ = at.county.affiliate(phone, &[GROUP]));
    at.settle();
    order(&mut at.city, Action::Start);
    at.advance_secs(SPOKEN_S);
    assert!(at.county[captain].rtp.len() > 200);
    from_county(&mut at, tanker, |net, phone| net.report(phone, DELIVERED));
    assert_eq!(those(&mut at.city, State::Missing), "captain tanker");
    tap(&mut at.county, captain);
    from_county(&mut at, tanker, |net, phone| net.write(phone, to("talkgate").at(COUNTY), 1, "here"));
    at.advance_secs(1);
    assert_eq!(those(&mut at.city, State::Answered), "captain tanker");
    assert!(order_for(&mut at.county, GROUP, Action::Start).unwrap_err().contains("only it knows the members"));
}

#[test]
fn a_patch_lists_its_own_groups_members_and_says_that_a_peers_are_missing_from_the_list() {
    let mut at = across_groups::shared_group(|_, _| {});
    let ([chief, _], [tanker]) = at.crews(["chief", "engine"], ["tanker"]);
    at.patch();
    let id = order_for(&mut at.city, PATCH, Action::Start).unwrap().id;
    at.advance_secs(SPOKEN_S);
    tap(&mut at.city, chief);
    tap(&mut at.county, tanker);
    at.advance_secs(1);
    let roll = RollCall::gather(|after| at.city.core.roll_call(at.city.now, &id, after.as_deref()).ok_or(())).unwrap();
    assert_eq!((roll.tally.answered, roll.tally.missing), (1, 1));
    assert_eq!(roll.faults, [format!("{COUNTY_GROUP} is a peer's, so its members are not listed")]);
}
