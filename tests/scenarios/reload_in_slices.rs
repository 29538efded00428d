//! A reload of a large site holds up no press, and nothing is decided on a mixture of the old site and the new.

use mcptt::config::Right;
use mcptt::{Input, Wait};
use sip::{Flow, Method};
use talkgate_tests::sim::*;
use wire::floor::{Kind, Message};

/// As many as the core deals with in one turn.
const SLICE: usize = 16;
const CROWD: usize = 100;

fn crowd() -> Vec<String> {
    (0..CROWD).map(|number| format!("crowd{number}")).collect()
}

/// The crowd is signed on and affiliated to a group of its own. It comes first in the site, so a reload reaches it first.
fn crowded(mut site: Site) -> Net {
    let names = crowd();
    names.iter().for_each(|name| site.add_user(name));
    site.add_group("crowd", &names.iter().map(String::as_str).collect::<Vec<_>>());
    site.0.users.rotate_right(CROWD);
    site.0.groups.rotate_right(1);
    let mut net = site.start();
    names.iter().for_each(|name| _ = net.member_of(name, "crowd"));
    net
}

fn in_call(site: Site) -> (Net, [Phone; 3]) {
    let mut net = crowded(site);
    let phones = ["chief", "engine", "ladder"].map(|name| net.member_of(name, "fireground"));
    net.call(phones[0]).assert_ok();
    (net, phones)
}

/// `change` sees the site without the crowd.
fn begin_reload(net: &mut Net, keeps_crowd: bool, change: impl FnOnce(&mut Site)) {
    let mut site = Site(net.config.clone());
    let (users, mut group) = (site.0.users.drain(..CROWD).collect::<Vec<_>>(), site.0.groups.remove(0));
    change(&mut site);
    if keeps_crowd {
        site.0.users.extend(users);
    } else {
        group.members.clear();
    }
    site.0.groups.push(group);
    net.config = site.0;
    let prepared = net.core.site_in_use().prepare_reload(net.config.clone()).unwrap();
    assert!(net.core.begin_reload(net.now, prepared));
}

/// The registrations and affiliations that there are.
fn held(net: &Net) -> usize {
    net.core.summary().registrations + net.core.groups().iter().map(|group| group.affiliated.len()).sum::<usize>()
}

#[test]
fn a_small_edit_takes_one_turn_and_stores_nothing_else() {
    let (mut net, _) = in_call(Site::default());
    begin_reload(&mut net, true, |site| {
        site.add_user("tanker");
        site.user("engine").priority = 20;
    });
    assert!(!net.core.is_reloading());
    assert!(net.core.take_changes(net.now).is_empty());
}

#[test]
fn each_turn_deals_with_a_slice_of_the_users_and_nothing_is_stored_until_the_last() {
    let mut net = crowded(Site::default());
    let mut counts = vec![held(&net)];
    begin_reload(&mut net, false, |_| {});
    while net.core.is_reloading() {
        assert!(net.core.changes_deadline().is_none() && net.core.take_changes(net.now).is_empty());
        assert!(net.core.next_deadline().is_some_and(|at| at <= net.now));
        counts.push(held(&net));
        net.core.handle(net.now, Input::Timeout);
    }
    counts.push(held(&net));
    assert_eq!((counts[0], counts[counts.len() - 1]), (2 * CROWD, 0));
    assert!(counts.windows(2).all(|pair| pair[0] - pair[1] <= SLICE), "{counts:?}");
    net.settle();
    net.assert_nothing_left();
}

#[test]
fn a_press_is_granted_before_the_reload_goes_on() {
    let (mut net, [_, engine, _]) = in_call(Site::default());
    begin_reload(&mut net, false, |site| site.user("engine").priority = 20);
    let before = held(&net);
    let (from, to) = (net[engine].offer.floor_port(), net.gateway_sdp(engine).floor.unwrap().address.port());
    let request = Message::new(Kind::Request, net[engine].offer.ssrc).encode();
    net.fast_path.receive(net.now, (net[engine].address.ip(), from).into(), to, &request);
    let event = net.fast_path.poll_event().unwrap();
    net.core.handle(net.now, Input::FastPath(event, Wait::Unknown));
    assert_eq!(net.core.calls(net.now)[0].talkers, [id("engine")]);
    assert_eq!((net.core.is_reloading(), held(&net)), (true, before));
}

#[test]
fn a_handset_that_has_lost_its_identity_gains_no_right_to_talk() {
    let (mut net, [_, engine, _]) = in_call(Site::with(|site| site.member("engine").receive_only = true));
    begin_reload(&mut net, false, |site| {
        site.member("engine").receive_only = false;
        site.user("engine").sip = id("another-unit");
    });
    net.press(engine);
    assert!(net[engine].floor_messages.iter().all(|message| message.kind != Kind::Granted));
    assert!(!net[engine].is_in_call());
}

#[test]
fn a_talker_who_is_to_leave_does_not_keep_the_floor_from_one_who_could_have_preempted() {
    let (mut net, [chief, engine, _]) = in_call(Site::default());
    net.press(engine);
    begin_reload(&mut net, false, |site| {
        site.user("chief").priority = 10;
        site.user("engine").sip = id("another-unit");
    });
    net.press(chief);
    let refusals = [Kind::Deny, Kind::QueuePositionInfo];
    assert!(net[chief].floor_messages.iter().all(|message| !refusals.contains(&message.kind)));
    assert_eq!(net.floor_of(chief), Floor::Granted);
}

#[test]
fn a_press_in_a_patch_meets_the_new_site_in_the_other_group_too() {
    let mut net = crowded(Site::with(|site| {
        site.add_group("roof", &["ladder", "medic"]);
        site.add_patch("both", &["fireground", "roof"]);
    }));
    let [engine, _] = ["engine", "chief"].map(|name| net.member_of(name, "fireground"));
    let [ladder, _] = ["ladder", "medic"].map(|name| net.member_of(name, "roof"));
    net.call(engine).assert_ok();
    net.press(ladder);
    begin_reload(&mut net, false, |site| site.0.groups[1].members.retain(|member| member.id != id("ladder")));
    net.press(engine);
    let refusals = [Kind::Deny, Kind::QueuePositionInfo];
    assert!(net[engine].floor_messages.iter().all(|message| !refusals.contains(&message.kind)));
    assert_eq!(net.floor_of(engine), Floor::Granted);
}

#[test]
fn sip_waits_for_the_whole_reload_and_is_then_served() {
    let mut net = crowded(Site::default());
    let [chief, engine, ladder] = ["chief", "engine", "ladder"].map(|name| net.member_of(name, "fireground"));
    let requests = [chief, engine].map(|phone| (phone, net.compose(phone, &net.call_draft(phone))));
    // Under neither site may this handset call as the chief's new identity.
    let requests = requests.map(|(phone, text)| (phone, text.replace("unit-chief", "another-unit")));
    begin_reload(&mut net, false, |site| site.user("chief").sip = id("another-unit"));
    for (phone, text) in requests {
        net.core.handle(net.now, Input::Message(Flow::udp(net[phone].address), text.as_bytes(), Wait::Unknown));
    }
    assert!(net.core.is_reloading() && net.core.calls(net.now).is_empty());
    net.settle();
    assert_eq!(net.core.calls(net.now)[0].initiator, id("engine"));
    assert!(net[ladder].is_in_call() && !net[chief].is_in_call() && net[chief].received(Method::Invite).is_empty());
}

#[test]
fn too_much_waiting_sip_and_an_operators_command_each_finish_the_reload() {
    let mut net = crowded(Site::default());
    begin_reload(&mut net, false, |_| {});
    let (stranger, junk) = (Flow::udp(([203, 0, 113, 1], 5060).into()), vec![0; 60_000]);
    (0..150).for_each(|_| net.core.handle(net.now, Input::Message(stranger, &junk, Wait::Unknown)));
    assert_eq!(held(&net), 0);

    let mut net = crowded(Site::default());
    begin_reload(&mut net, false, |_| {});
    net.core.hang_up(net.now, GROUP);
    assert_eq!((net.core.is_reloading(), held(&net)), (false, 0));
}

#[test]
fn what_is_stored_after_a_reload_is_the_whole_state() {
    let (mut net, [chief, engine, _]) =
        in_call(Site::with(|site| site.set_right("chief", Right::RequestAffiliatedGroups, true)));
    net.subscribe(chief, "presence", &id("engine")).assert_ok();
    net.alert(engine, true).assert_ok();
    begin_reload(&mut net, false, |site| {
        site.0.users.retain(|user| user.id != id("engine"));
        site.group().members.retain(|member| member.id != id("engine"));
    });
    net.settle();
    let stored = net.disk.clone();
    net.core.save_everything(net.now);
    net.settle();
    assert_eq!(stored, net.disk);
}

#[test]
fn a_reload_that_another_has_overtaken_changes_nothing() {
    let mut net = Site::default().start();
    let stale = net.core.site_in_use().prepare_reload(Site::with(|site| site.add_user("tanker")).0).unwrap();
    net.core.reload(net.now, net.config.clone()).unwrap();
    assert!(!net.core.begin_reload(net.now, stale));
    assert_eq!(net.core.users(net.now).len(), 5);
}
