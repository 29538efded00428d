//! A handset whose password has been changed neither talks nor listens, however it was connected.

use std::time::Duration;

use mcptt::config::Password;
use talkgate_tests::sim::*;

use crate::across_groups::{self, TANKER};

fn change_password(net: &mut Net, name: &str, restarts: bool) {
    let user = net.config.users.iter_mut().find(|user| user.id == id(name)).unwrap();
    user.password = Some(Password("another".into()));
    match restarts {
        true => net.restart(Duration::ZERO),
        false => net.core.reload(net.now, net.config.clone()).unwrap(),
    }
    net.advance_secs(1);
}

#[test]
fn on_a_pre_established_session_or_over_tcp() {
    for (restarts, tcp) in [(false, false), (true, false), (false, true), (true, true)] {
        let (mut net, [chief, _]) = Site::default().affiliated(["chief", "ladder"]);
        let engine = net.phone("engine");
        net[engine].tcp = tcp;
        net.sign_on(engine);
        net.affiliate(engine, &[GROUP]).assert_ok();
        net.pre_establish(engine).assert_ok();
        net.call(chief).assert_ok();
        net.press(chief);
        net.talk(chief, 3);
        net.release(chief);
        assert_eq!(net.heard(engine, chief).len(), 3);

        // Out of coverage it gets no BYE, and so goes on as if nothing had happened.
        net[engine].in_coverage = false;
        change_password(&mut net, "engine", restarts);
        net[engine].in_coverage = true;
        for talker in [engine, chief] {
            net.press(talker);
            net.talk(talker, 3);
            net.release(talker);
        }
        assert_eq!((net.heard(chief, engine).len(), net.heard(engine, chief).len()), (0, 3));
        assert!(!net.core.user(net.now, &id("engine")).unwrap().registered);
    }
}

#[test]
fn in_a_peers_group() {
    for restarts in [false, true] {
        let (mut at, [chief, .., tanker]) = across_groups::in_call(|_, _| {});
        at.county[tanker].in_coverage = false;
        change_password(&mut at.county, TANKER, restarts);
        at.county[tanker].in_coverage = true;
        at.county.press(tanker);
        at.talk(&[], &[tanker], 3);
        at.city.press(chief);
        at.talk(&[chief], &[], 3);
        assert_eq!(at.city.floor_of(chief), Floor::Granted);
        assert_eq!([at.city[chief].heard(&at.county[tanker]), at.county[tanker].heard(&at.city[chief])], [[0; 0]; 2]);
    }
}
