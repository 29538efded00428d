//! Floods and congestion: step 1 of 10.1.1.3.1.1, 10.1.1.3.2, 10.1.1.4.2 and 11.1.1.3.1.1.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use mcptt::config::Right;
use mcptt::status::Urgency;
use sip::Method;
use talkgate_tests::sim::*;

const TOO_LONG: Duration = Duration::from_millis(200);

/// Sends a request that the core reaches only after `wait`.
fn send_late(net: &mut Net, phone: Phone, draft: Draft, wait: Duration) -> Outcome {
    let sent = net.queue(phone, &draft);
    net.now += wait;
    net.settle();
    net.outcome(phone, &sent)
}

#[track_caller]
fn assert_turned_away(outcome: &Outcome) {
    assert_eq!(outcome.assert_status(500).header("Retry-After"), Some("5"));
}

/// Ten messages, each from a new address, and each claiming all that it can.
fn forged_flood(net: &mut Net, phone: Phone) -> impl FnMut(&mut Net) + use<> {
    let invite = net.compose(phone, &net.call_draft(phone).emergency(true));
    let bye = invite.replace("INVITE", "BYE").replacen("\r\nTo: ", "\r\nTo: <sip:a@b>;tag=1\r\nSubject: ", 1);
    let response = format!("SIP/2.0 200 OK\r\n{}", invite.split_once("\r\n").unwrap().1);
    let messages = [net.compose(phone, &net.register_draft(phone)), invite, bye, response];
    let mut count = 0;
    move |net| {
        for _ in 0..10 {
            count += 1;
            let from = SocketAddr::from((Ipv4Addr::from_bits(0x0a00_0000 + count), 5060));
            net.queue_from(from, messages[count as usize % messages.len()].as_bytes());
        }
    }
}

fn count(net: &Net, counter: &str) -> u64 {
    net.fast_path.counters().iter().find(|&(name, _)| name == counter).unwrap().1
}

#[test]
fn a_call_that_has_waited_too_long_gets_500_and_the_next_goes_through() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    let drafts = [net.call_draft(chief), net.private_draft(chief, PRIVATE, &["engine"])];
    for draft in drafts.into_iter().chain([net.call_draft(chief).flag("emergency-ind", false)]) {
        assert_turned_away(&send_late(&mut net, chief, draft, TOO_LONG));
    }
    assert!(net[engine].received(Method::Invite).is_empty());
    assert_eq!((net.core.is_congested(net.now), net.core.summary().congestion_refusals), (true, 3));

    let draft = net.call_draft(chief);
    send_late(&mut net, chief, draft, TOO_LONG - Duration::from_millis(1)).assert_ok();
    net.advance_secs(5);
    assert!(!net.core.is_congested(net.now));
    net.assert_nothing_left();
}

#[test]
fn authorised_urgent_calls_and_alerts_go_on_however_late() {
    type Change = fn(Draft) -> Draft;
    let urgent: [(Change, _); 2] =
        [(|draft| draft.emergency(false), Urgency::Emergency), (Draft::imminent_peril, Urgency::ImminentPeril)];
    for (change, urgency) in urgent {
        let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
        let (call, alert) = (change(net.call_draft(chief)), net.message_draft(chief).flag("alert-ind", true));
        send_late(&mut net, chief, call, TOO_LONG).assert_ok();
        assert_eq!((net.urgency(), net[engine].is_in_call()), (urgency, true));
        send_late(&mut net, chief, alert, TOO_LONG).assert_ok();
        assert_eq!(net.core.summary().alerts, 1);
    }
    let (mut net, [chief, _engine]) = Site::default().signed_on(["chief", "engine"]);
    let private = net.private_draft(chief, PRIVATE, &["engine"]).emergency(false);
    send_late(&mut net, chief, private, TOO_LONG).assert_ok();
}

#[test]
fn an_unauthorised_emergency_is_turned_away_like_any_call() {
    let site = Site::with(|site| {
        site.set_right("engine", Right::EmergencyGroupCall, false);
        site.set_right("engine", Right::EmergencyPrivateCall, false);
    });
    let (mut net, [_chief, engine]) = site.affiliated(["chief", "engine"]);
    for draft in [net.call_draft(engine), net.private_draft(engine, PRIVATE, &["chief"])] {
        assert_turned_away(&send_late(&mut net, engine, draft.emergency(false), TOO_LONG));
    }
    net.assert_no_calls();
}

#[test]
fn requests_inside_a_running_call_go_on_however_late() {
    let (mut net, [_chief, engine, _ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    for draft in [net.reinvite_draft(engine), Draft::new("BYE")] {
        net.work(1, |net| drop(net.queue(engine, &Draft::new("OPTIONS"))));
        let sent = net.send_in_call(engine, draft);
        assert!(sent.is_pending());
        net.now += TOO_LONG;
        net.recover();
        net.outcome(engine, &sent).assert_ok();
    }
}

#[test]
fn a_peers_late_call_gets_500_unless_it_is_an_emergency() {
    for emergency in [false, true] {
        let mut incident = Incident::with(|_, _| {});
        let ([chief], [captain]) = incident.crews(["chief"], ["captain"]);
        let draft = incident.county.private_draft(captain, PRIVATE, &["chief"]);
        let call = incident.county.send(captain, if emergency { draft.emergency(false) } else { draft });
        incident.city.work(1, |net| drop(net.queue(chief, &Draft::new("OPTIONS"))));
        incident.settle();
        incident.city.now += TOO_LONG;
        incident.county.now = incident.city.now;
        incident.city.recover();
        incident.settle();
        incident.county.outcome(captain, &call).assert_status(if emergency { 200 } else { 500 });
        assert_eq!(incident.city.core.summary().congestion_refusals, u64::from(!emergency));
    }
}

#[test]
fn a_forged_flood_at_ten_times_the_cores_rate_costs_no_call_floor_or_voice() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    let mut flood = forged_flood(&mut net, chief);
    net.work(1000, &mut flood);
    assert!(count(&net, "drop_stranger_queue_full") > 1000 && count(&net, "drop_stranger_too_fast") > 1000);

    let call = net.queue(chief, &net.call_draft(chief));
    net.work(6, &mut flood);
    net.outcome(chief, &call).assert_ok();
    for talker in [chief, engine] {
        net.press(talker);
        net.work(1, &mut flood);
        assert_eq!(net.floor_of(talker), Floor::Granted);
        net.talk(talker, 10);
        net.release(talker);
    }
    assert_eq!([net.heard(engine, chief).len(), net.heard(chief, engine).len()], [10; 2]);
    assert_eq!(net.core.summary().congestion_refusals, 0);
}

#[test]
fn a_handset_that_floods_is_refused_but_not_its_emergency_or_anyone_else() {
    let (mut net, [chief, engine, _ladder, medic]) = Site::default().affiliated(["chief", "engine", "ladder", "medic"]);
    let ordinary = net.private_draft(engine, PRIVATE, &["nobody"]).header("Resource-Priority", "mcpttp.15");
    let flood = |net: &mut Net| (0..10).for_each(|_| drop(net.queue(engine, &ordinary)));
    net.work(1200, flood);
    assert!(count(&net, "drop_sip_queue_full") > 0 && net.core.is_congested(net.now));

    let others = net.queue(chief, &net.private_draft(chief, PRIVATE, &["medic"]));
    let own = net.queue(engine, &net.call_draft(engine).emergency(true));
    net.work(30, flood);
    net.outcome(chief, &others).assert_ok();
    net.outcome(engine, &own).assert_ok();
    assert!(net[medic].is_in_call() && net.urgency() == Urgency::Emergency);
}

#[test]
fn the_fast_path_knows_a_handset_for_as_long_as_it_is_registered() {
    let mut net = Site::default().start();
    let chief = net.phone("chief");
    for port in [5070, 6000] {
        net[chief].address.set_port(port);
        let register =
            net.register_draft(chief).header("Contact", "<sip:unit-chief@handset>;+sip.instance=\"<urn:x:1>\"");
        net.register_with(chief, register, PASSWORD).assert_ok();
        assert_eq!(count(&net, "open_sources"), 1, "the old flow is forgotten");
    }
    let before = count(&net, "priority_sip_to_core");
    net.alert(chief, true);
    assert!(count(&net, "priority_sip_to_core") > before, "the new flow is known");
    net.advance_secs(2 * 3600);
    assert_eq!(count(&net, "open_sources"), 0);
}

#[test]
fn a_flood_of_refusals_is_counted_whole_and_logged_in_part() {
    let mut net = Site::default().start();
    let stranger = net.phone("chief");
    for (calls, pause) in [(200, 1), (1, 0)] {
        (0..calls).for_each(|_| _ = net.call(stranger).assert_status(404));
        net.advance_secs(pause);
    }
    assert_eq!((net.core.summary().refusals, net.log.len()), (201, 52));
    assert_eq!(net.log[50], "refusals left out of the log: 150");
}
