//! What calls put on record, and what `talkgate why` learns from the floor.

use std::time::Duration;

use mcptt::status::{Access, EventKind};
use talkgate_tests::sim::*;

fn bursts(net: &Net) -> Vec<(String, u64)> {
    let talk = net.events.iter().filter(|it| it.event == EventKind::Talk);
    talk.map(|it| (it.user.clone().unwrap(), it.duration_ms.unwrap())).collect()
}

fn accesses(net: &mut Net) -> Vec<(Access, u128)> {
    let now = net.now;
    std::iter::from_fn(|| net.core.poll_access()).map(|(access, since)| (access, (now - since).as_millis())).collect()
}

fn settings_for(net: &Net, name: &str) -> Vec<String> {
    let own = net.core.refusals(net.now).into_iter().filter(|it| it.user == id(name));
    own.map(|it| format!("{} {}", it.request, it.setting.unwrap_or_default())).collect()
}

#[test]
fn an_emergency_call_is_on_record_from_start_to_all_clear() {
    let (mut net, [engine, chief]) = Site::default().in_call(["engine", "chief"]);
    net.press(chief);
    net.talk(chief, 50);
    net.release(chief);
    net.reinvite(engine, |draft| draft.emergency(true)).assert_ok();
    net.press(engine);
    net.talk(engine, 25);
    net.hang_up(chief).assert_ok();
    net.send(engine, net.message_draft(engine).flag("emergency-ind", false).flag("alert-ind", false)).assert_ok();

    use EventKind::*;
    assert!(net.events.drain(..2).all(|it| it.event == SignOn));
    let kinds: Vec<_> = net.events.iter().map(|it| it.event).collect();
    assert_eq!(kinds, [CallStarted, Talk, Alert, Emergency, Talk, CallEnded, AlertCancelled, AllClear]);
    assert_eq!(bursts(&net), [(id("chief"), 1000), (id("engine"), 500)]);
    assert_eq!(net.events[5].duration_ms, Some(1500));
    assert!(net.events[..6].iter().all(|it| it.group.as_deref() == Some(GROUP) && it.call == net.events[0].call));
}

#[test]
fn each_side_of_a_patch_records_every_talker_once() {
    let (mut at, [_, engine], [captain, _]) = Incident::merged(|_, _| {});
    at.assert_joined(engine, captain);
    for net in [&at.city, &at.county] {
        assert_eq!(bursts(net), [(id("engine"), 60), (id("captain@county.example"), 60)]);
    }
}

#[test]
fn access_time_counts_the_backhaul_and_not_the_queue() {
    let (mut at, [chief, _], [_, tanker]) = Incident::merged(|_, _| {});
    assert_eq!((accesses(&mut at.city), accesses(&mut at.county)), (vec![(Access::Call, 0)], vec![]));
    at.delay = Duration::from_millis(40);
    at.county.press(tanker);
    at.advance(2 * at.delay);
    assert_eq!(accesses(&mut at.county), [(Access::Floor, 80)]);

    at.city.press_at(chief, 1);
    at.county.release(tanker);
    at.advance(2 * at.delay);
    assert_eq!((at.city.floor_of(chief), accesses(&mut at.city)), (Floor::Granted, vec![]));
}

#[test]
fn why_explains_a_denial_a_silent_talker_and_voice_out_of_turn() {
    let site = Site::with(|site| site.member("medic").receive_only = true);
    let (mut net, [chief, engine, medic]) = site.in_call(["chief", "engine", "medic"]);
    net.press(medic);
    net.press(chief);
    net.talk(engine, 2);
    net.release(engine);
    net.advance_secs(5);
    assert_eq!(settings_for(&net, "medic"), ["floor group.receive_only"]);
    assert_eq!(settings_for(&net, "engine"), ["voice "]);
    assert_eq!(settings_for(&net, "chief"), ["voice floor.t1_end_of_media"]);
}

#[test]
fn neither_strangers_nor_a_noisy_handset_hide_a_users_refusal() {
    let (mut net, [visitor, engine]) = Site::default().signed_on(["visitor", "engine"]);
    net.call(visitor).assert_status(403);
    let stranger = net.phone("nobody");
    for _ in 0..520 {
        net.advance(Duration::from_millis(100));
        net.send(stranger, net.message_draft(stranger));
        net.affiliate(engine, &[&id("no-such-group")]);
    }
    assert_eq!((settings_for(&net, "visitor").len(), settings_for(&net, "engine").len()), (1, 16));
    assert_eq!(net.core.refusals(net.now).len(), 1 + 16 + 256);
}

#[test]
fn a_press_that_was_denied_does_not_count_toward_a_later_grant() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    net.press(chief);
    net.press(engine);
    assert!(matches!(net.floor_of(engine), Floor::Denied(_)));
    net.release(chief);
    net.advance_secs(10);
    accesses(&mut net);
    net[engine].offer.add("mc_implicit_request");
    net.reinvite(engine, |draft| draft.emergency(false)).assert_ok();
    assert_eq!(net.carried(engine, chief), 3);
    assert_eq!(accesses(&mut net).into_iter().find(|&(_, wait)| wait > 0), None);
}
