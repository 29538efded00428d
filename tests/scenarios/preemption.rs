//! Every media leg is in use, and a priority call comes.

use mcptt::config::Right;
use mcptt::status::AbsenceReason;
use pipeline::control::PortPlan;
use talkgate_tests::sim::*;

const COMMAND: &str = "sip:command@fire.example";

/// The chief, the engine and the ladder hold all three legs. The medic and the visitor are in another group.
fn out_of_legs(change: impl FnOnce(&mut Site)) -> (Net, [Phone; 5]) {
    let mut site = Site::with(change);
    site.0.ports = (20000..20100).filter_map(|last| PortPlan::new(20000, last)).find(|it| it.legs() == 3).unwrap();
    site.add_group("command", &["medic", "visitor"]);
    let (mut net, [chief, engine, ladder]) = site.in_call(["chief", "engine", "ladder"]);
    let [medic, visitor] = ["medic", "visitor"].map(|name| net.signed_on(name));
    for phone in [medic, visitor] {
        net.affiliate(phone, &[COMMAND]).assert_ok();
    }
    (net, [chief, engine, ladder, medic, visitor])
}

#[test]
fn an_emergency_takes_the_legs_of_an_ordinary_call() {
    for private in [false, true] {
        let (mut net, [_, _, _, medic, visitor]) = out_of_legs(|_| {});
        let draft = match private {
            true => net.private_draft(medic, PRIVATE, &["visitor"]),
            false => net.invite_draft(medic, "prearranged", COMMAND),
        };
        net.send(medic, draft.clone()).assert_status(500);
        net.send(medic, draft.emergency(false)).assert_ok();
        net.assert_conversation(medic, visitor);
        let told = net.core.refusals(net.now).into_iter().filter(|it| it.cause.contains("taken for a priority call"));
        assert_eq!(told.map(|it| it.user).collect::<Vec<_>>(), [id("ladder"), id("engine")]);
        net.assert_nothing_left();
    }
}

#[test]
fn the_talker_and_the_senior_stay_and_the_one_who_made_way_is_invited_back() {
    let (mut net, [chief, engine, ladder, medic, visitor]) = out_of_legs(|site| site.user("engine").priority = 50);
    net.affiliate(visitor, &[]).assert_ok();
    net.press(ladder);
    net.send(medic, net.call_draft(medic).emergency(false)).assert_ok();
    net.advance_secs(1);
    assert_eq!([chief, engine, ladder, medic].map(|phone| net[phone].is_in_call()), [true, false, true, true]);
    assert_eq!(net.absences(engine), [AbsenceReason::NoRoom]);
    net.hang_up(ladder).assert_ok();
    net.advance_secs(2);
    assert!(net[engine].is_in_call());
}

#[test]
fn neither_an_equal_call_nor_a_user_without_the_right_takes_a_leg() {
    let (mut net, [chief, engine, ladder, medic, visitor]) =
        out_of_legs(|site| site.set_right("visitor", Right::EmergencyGroupCall, false));
    net.send(visitor, net.invite_draft(visitor, "prearranged", COMMAND).emergency(false)).assert_status(500);
    net.reinvite(chief, |draft| draft.emergency(false)).assert_ok();
    net.send(medic, net.invite_draft(medic, "prearranged", COMMAND).emergency(false)).assert_status(500);
    assert_eq!([chief, engine, ladder].map(|phone| net[phone].is_in_call()), [true; 3]);
}

#[test]
fn any_call_may_have_the_legs_of_handsets_that_missed_their_bye() {
    let (mut net, [chief, engine, ladder, medic, visitor]) = out_of_legs(|_| {});
    for phone in [chief, engine, ladder] {
        net[phone].in_coverage = false;
    }
    net.core.hang_up(net.now, GROUP);
    net.send(medic, net.invite_draft(medic, "prearranged", COMMAND)).assert_ok();
    net.assert_conversation(medic, visitor);
}
