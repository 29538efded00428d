//! The operator's all-clear reaches handsets that no procedure of a group would tell.

use sip::Method;
use talkgate_tests::sim::*;

use crate::across_groups::{self, TANKER, from_county};
use crate::calls_for_help::{alert, clear, mayday};

/// What the handset's MESSAGEs say, once the first `known` are left out.
fn told_since(net: &Net, phone: Phone, known: usize) -> Vec<String> {
    net[phone].received(Method::Message).into_iter().skip(known).map(indications).collect()
}

/// What it is told when it is heard again.
fn come_back(net: &mut Net, phone: Phone) -> Vec<String> {
    let known = net[phone].received(Method::Message).len();
    net[phone].in_coverage = true;
    net.send_bytes(phone, "\r\n\r\n");
    net.advance_secs(1);
    told_since(net, phone, known)
}

#[test]
fn handsets_that_were_out_of_coverage_are_told_once_when_they_are_back() {
    let (mut net, [_, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    mayday(&mut net, engine).assert_ok();
    [engine, ladder].into_iter().for_each(|phone| net[phone].in_coverage = false);
    clear(&mut net, "engine");
    net.advance_secs(300);
    for phone in [engine, ladder] {
        assert_eq!(come_back(&mut net, phone), ["alert=false", "emergency=false"]);
        let cancelled = info_of(net[phone].received(Method::Message).into_iter().nth_back(1).unwrap());
        assert_eq!(cancelled.originated_by, Some(id("engine")));
        assert_eq!(come_back(&mut net, phone), [""; 0]);
    }
    net.sent.retain(|message| message != b"\r\n");
    crate::schemas::assert_valid(&net.sent, 2, "sent-late-all-clear-xml");
}

#[test]
fn an_all_clear_that_was_missed_ends_no_later_call_for_help() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    mayday(&mut net, engine).assert_ok();
    net[ladder].in_coverage = false;
    clear(&mut net, "engine");
    alert(&mut net, engine).assert_ok();
    net.reinvite(chief, |it| it.emergency(false)).assert_ok();
    net.advance_secs(70);
    let told = come_back(&mut net, ladder);
    assert!(!told.is_empty() && told.iter().all(|it| !it.contains("false")), "{told:?}");
}

#[test]
fn a_radio_that_was_off_is_told_of_its_own_when_it_signs_on() {
    let (mut net, [engine]) = Site::default().affiliated(["engine"]);
    alert(&mut net, engine).assert_ok();
    for expected in [&["alert=false"][..], &[]] {
        net.advance_secs(100);
        net.register_with(engine, net.register_draft(engine).header("Expires", 0), PASSWORD).assert_ok();
        clear(&mut net, "engine");
        let known = net[engine].received(Method::Message).len();
        net.sign_on(engine);
        assert_eq!(told_since(&net, engine, known), expected);
    }
}

#[test]
fn the_user_is_told_although_the_call_was_refused_or_the_peer_is_out_of_reach() {
    let (mut net, [engine]) = Site::with(|site| site.group().min_affiliated = 3).signed_on(["engine"]);
    net.send(engine, net.call_draft(engine).emergency(false));
    clear(&mut net, "engine");
    assert_eq!(told_since(&net, engine, 0), ["emergency=false"]);

    let (mut at, [.., tanker]) = across_groups::affiliated(|_, _| {});
    from_county(&mut at, tanker, alert).assert_ok();
    at.link_up = false;
    at.advance_secs(30);
    clear(&mut at.county, TANKER);
    assert_eq!(at.county.told(tanker, Method::Message), "alert=false");
}
