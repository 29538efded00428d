//! Losing the link between two gateways, and a peer's restart, without a patch.

use std::time::Duration;

use bodies::pidf::AffiliationStatus;
use mcptt::status::Link;
use sip::Method;
use talkgate_tests::sim::*;

use crate::across_groups::*;

const UNREACHABLE: &str = "fire.example cannot be reached";

fn links(at: &Incident) -> [Link; 2] {
    [&at.city, &at.county].map(|net| net.core.peers()[0].link)
}

fn cut(at: &mut Incident) {
    at.link_up = false;
    at.advance_secs(7);
    assert_eq!(links(at), [Link::Down; 2]);
}

fn repair(at: &mut Incident) {
    at.link_up = true;
    at.advance_secs(3);
    assert_eq!(links(at), [Link::Up; 2]);
}

#[test]
fn requests_to_a_lost_peer_fail_within_seconds_and_then_at_once() {
    let (mut at, [.., captain, tanker]) = affiliated(|_, _| {});
    at.link_up = false;
    let send_all = |net: &mut Net| {
        let call_back = crate::call_back::call_back().recipients(&[&id("chief")]);
        [
            net.call(tanker),
            net.call_user(tanker, "chief"),
            net.alert(tanker, true),
            net.send(tanker, call_back),
            net.subscribe(tanker, "presence", GROUP),
        ]
    };
    let sent = send_all(&mut at.county);
    cut(&mut at);
    for outcome in sent.map(|sent| at.county.outcome(tanker, &sent)).iter().chain(&send_all(&mut at.county)) {
        outcome.assert_status(480);
        assert!(outcome.warnings()[0].ends_with(UNREACHABLE), "{:?}", outcome.warnings());
    }
    at.county.assert_no_calls();
    at.county.call_user(captain, TANKER).assert_ok();
    at.county.assert_conversation(captain, tanker);
    repair(&mut at);
    assert_nothing_left(at);
}

#[test]
fn a_lost_link_ends_trunks_and_local_members_go_on_until_the_rest_are_invited_back() {
    let (mut at, [chief, engine, _, tanker]) = in_call(|_, _| {});
    from_county(&mut at, tanker, watch_roster).assert_ok();
    at.county.press(tanker);
    at.talk(&[], &[tanker], 3);
    cut(&mut at);
    assert!(!at.county[tanker].is_in_call() && subscription_ended(&at.county, tanker));
    at.county.assert_no_calls();
    assert_eq!(at.city.core.summary().legs, 2);
    at.city.press(engine);
    at.talk(&[engine], &[], 3);
    assert_eq!(at.city.heard(chief, engine).len(), 3);
    at.city.release(engine);

    repair(&mut at);
    assert_conversation(&mut at, chief, tanker);
    assert_nothing_left(at);
}

#[test]
fn a_short_outage_and_a_slow_link_cost_no_call() {
    let (mut at, [chief, .., tanker]) = in_call(|_, _| {});
    at.link_up = false;
    at.advance_secs(3);
    (at.link_up, at.delay) = (true, Duration::from_millis(700));
    at.advance_secs(10);
    at.delay = Duration::ZERO;
    at.advance_secs(1);
    assert_conversation(&mut at, chief, tanker);
    assert_eq!(at.county[tanker].dialogs.len(), 1);
}

#[test]
fn affiliations_withdrawals_and_alerts_made_while_the_link_is_down_arrive_when_it_returns() {
    let (mut at, [chief, _, captain, tanker]) =
        affiliated(|city, _| city.group().members.push(mcptt::config::Member::new(&id(RESCUE))));
    cut(&mut at);
    let rescue = join(&mut at, RESCUE);
    at.county.subscribe(rescue, "presence", &id(RESCUE)).assert_ok();
    assert_eq!(status_of(&at, rescue), [AffiliationStatus::Affiliating]);
    at.county.affiliate(captain, &[]).assert_ok();
    at.city.alert(chief, true).assert_ok();
    at.advance_secs(60);

    repair(&mut at);
    assert_eq!((status_of(&at, rescue), affiliated_count(&at)), (vec![AffiliationStatus::Affiliated], 4));
    let alerts = [captain, tanker, rescue].map(|phone| at.county[phone].received(Method::Message).len());
    assert_eq!(alerts, [0, 1, 1]);
    assert_eq!(at.county.told(tanker, Method::Message), "alert=true");
    assert_nothing_left(at);
}

#[test]
fn a_peer_that_restarts_loses_its_trunks_and_is_told_the_affiliations_again() {
    let mut config = None;
    let (mut at, [.., tanker]) = in_call(|city, _| config = Some(city.0.clone()));
    at.city = Net::starting(config.unwrap(), [9; 32], at.city.now);
    at.advance_secs(3);
    assert!(!at.county[tanker].is_in_call());
    at.county.assert_no_calls();
    let ([chief], []) = at.crews(["chief"], []);
    from_city(&mut at, chief, Net::call).assert_ok();
    assert_conversation(&mut at, chief, tanker);
    assert_nothing_left(at);
}

#[test]
fn a_withdrawal_that_overtakes_a_later_affiliation_does_not_undo_it() {
    let (mut at, [.., tanker]) = affiliated(|_, _| {});
    at.link_up = false;
    from_county(&mut at, tanker, |net, phone| net.affiliate(phone, &[])).assert_ok();
    at.link_up = true;
    from_county(&mut at, tanker, |net, phone| net.affiliate(phone, &[GROUP])).assert_ok();
    at.advance_secs(1);
    assert_eq!(affiliated_count(&at), 4);
}

#[test]
fn affiliations_that_a_restarted_peer_has_forgotten_end_and_the_rest_stay() {
    let (mut at, _) = affiliated(|_, _| {});
    at.county = Net::starting(at.county.config.clone(), [9; 32], at.county.now);
    join(&mut at, TANKER);
    at.advance_secs(13);
    assert_eq!(at.city.core.groups()[0].affiliated, ["chief", "engine", TANKER].map(id));
}

#[test]
fn what_a_peer_sets_up_before_a_probe_shows_its_restart_is_kept() {
    for before in [3, 9] {
        let (mut at, _) = affiliated(|_, _| {});
        at.advance(Duration::from_millis(before * 1000 + 500));
        at.county = Net::starting(at.county.config.clone(), [9; 32], at.county.now);
        let tanker = join(&mut at, TANKER);
        from_county(&mut at, tanker, Net::call).assert_ok();
        at.advance_secs(12);
        assert!(at.county[tanker].received(Method::Bye).is_empty(), "after {before} s");
        assert_eq!(at.city.core.groups()[0].affiliated, ["chief", "engine", TANKER].map(id));
    }
}

#[test]
fn a_gateway_that_stops_ends_the_calls_that_it_relays() {
    let (mut at, [.., tanker]) = in_call(|_, _| {});
    at.county.core.shut_down(at.county.now);
    at.settle();
    assert!(!at.county[tanker].is_in_call());
    assert_eq!(at.city.core.calls(at.city.now)[0].participants, ["chief", "engine"].map(id));
}

#[test]
fn a_peer_that_is_not_probed_keeps_its_calls_when_one_handset_is_slow() {
    let (mut at, [chief, _, captain, tanker]) =
        in_call(|city, county| (city.0.peers[0].probe, county.0.peers[0].probe) = (false, false));
    at.county[captain].in_coverage = false;
    let sent = at.city.send(chief, crate::call_back::call_back().recipients(&[&id(CAPTAIN)]));
    at.advance_secs(5);
    at.city.outcome(chief, &sent).assert_status(480);
    assert_conversation(&mut at, chief, tanker);
}

#[test]
fn mutated_sip_from_a_peer_panics_nothing_and_leaves_no_call() {
    const WORDS: [&str; 10] = [
        "fire.example",
        "county.example",
        "mcptt-ctrl",
        "mcptt-term",
        "prearranged",
        "private",
        "true",
        "false",
        "chief",
        "tanker",
    ];
    let (mut at, _) = crate::across_priority::busy_scene();
    let is_sample = |sent: &&Crossing| sent.to.port() == 5060 && !sent.payload.starts_with(b"OPTIONS");
    let samples: Vec<_> = at.crossed.iter().filter(is_sample).cloned().collect();
    let mut state = 0x2545_f491_4f6c_dd1d_u64;
    let mut below = move |limit: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % limit
    };
    let refusals = |at: &Incident| at.city.core.summary().refusals + at.county.core.summary().refusals;
    let before = refusals(&at);
    for round in 0..3000 {
        let Crossing { from, to, payload } = &samples[below(samples.len())];
        // A new branch and a higher sequence number keep it from being taken for a repeat.
        let mut text = String::from_utf8_lossy(payload).replace("z9hG4bK", &format!("z9hG4bK{round}"));
        text = text.replacen("CSeq: ", &format!("CSeq: {}", round + 1), 1);
        if text.lines().any(|line| line.starts_with("To:") && !line.contains("tag=")) {
            text = text.replacen("Call-ID: ", &format!("Call-ID: {round}"), 1);
        }
        for _ in 0..below(4) {
            let [old, new] = [(); 2].map(|()| WORDS[below(WORDS.len())]);
            text = text.replacen(old, new, 1 + below(3));
        }
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        let kept = head.lines().filter(|line| !line.starts_with("Content-Length") && below(40) > 0);
        let head: String = kept.flat_map(|line| [line, "\r\n"]).collect();
        let mut bytes = format!("{head}Content-Length: {}\r\n\r\n{body}", body.len()).into_bytes();
        for _ in 0..below(3) {
            let position = below(bytes.len());
            bytes[position] = below(128) as u8;
        }
        let net = if to.ip() == at.county.core.peers()[0].address.parse::<std::net::SocketAddr>().unwrap().ip() {
            &mut at.city
        } else {
            &mut at.county
        };
        net.inject(*from, to.port(), &bytes);
        at.advance(Duration::from_millis(50));
    }
    assert!(refusals(&at) > before + 100, "the mutations do not reach the procedures");
    at.city.sign_off_all();
    at.county.sign_off_all();
    at.advance_secs(120);
    at.city.assert_no_calls();
    at.county.assert_no_calls();
}

#[test]
fn the_groups_gateway_says_why_a_peers_user_is_not_in_its_call() {
    let (mut at, [.., tanker]) = in_call(|_, _| {});
    let reasons = |at: &Incident| -> Vec<_> {
        at.city.core.absences(at.city.now, &id(TANKER)).iter().map(|it| it.reason).collect()
    };
    assert_eq!((reasons(&at), at.city.core.groups_of_guest(&id(TANKER))), (vec![], vec![GROUP.to_owned()]));
    at.county.hang_up(tanker);
    at.settle();
    assert_eq!(reasons(&at), [mcptt::status::AbsenceReason::Declined]);
}

#[test]
fn a_user_whose_own_gateway_restarts_from_its_disk_is_invited_back() {
    let (mut at, [chief, .., tanker]) = in_call(|_, _| {});
    at.advance_secs(1);
    at.county.restart(Duration::ZERO);
    at.advance_secs(5);
    assert_conversation(&mut at, chief, tanker);
}

#[test]
fn a_ringing_invitation_that_the_link_or_a_stopping_peer_ends_is_made_again() {
    for stops in [true, false] {
        let (mut at, [chief, .., tanker]) = affiliated(|_, _| {});
        at.county.publish_settings(tanker, Answer::Manual).assert_ok();
        at.county[tanker].on_invite = OnInvite::Ring;
        from_city(&mut at, chief, Net::call).assert_ok();
        at.county[tanker].on_invite = OnInvite::Answer;
        if stops {
            at.county.core.suspend(at.county.now);
            at.settle();
            at.county.restart(Duration::ZERO);
        } else {
            cut(&mut at);
        }
        at.link_up = true;
        at.advance_secs(5);
        assert!(at.county[tanker].is_in_call(), "{stops}");
    }
}

#[test]
fn voice_from_a_peers_other_port_is_not_relayed() {
    let (mut at, [chief, .., tanker]) = in_call(|_, _| {});
    at.crossed.clear();
    at.city.press(chief);
    at.talk(&[chief], &[], 1);
    let is_voice = |it: &&Crossing| it.from.ip() == at.city.config.address.ip() && it.to.port().is_multiple_of(4);
    let voice: Vec<_> = at.crossed.iter().filter(is_voice).filter(|it| it.to.port() != 5060).cloned().collect();
    assert_eq!(voice.len(), 2);

    for (shift, heard) in [(400, 1), (0, 2)] {
        for Crossing { from, to, payload } in &voice {
            at.county.inject((from.ip(), from.port() + shift).into(), to.port(), payload);
        }
        assert_eq!(at.county[tanker].rtp.len(), heard);
    }
}

#[test]
fn a_user_whose_withdrawal_is_lost_is_not_brought_into_the_groups_call() {
    let (mut at, [chief, .., captain, tanker]) = affiliated(|_, _| {});
    at.set_fate(|it| if it.payload.starts_with(b"PUBLISH") { Vec::new() } else { vec![0] });
    from_county(&mut at, tanker, |net, phone| net.affiliate(phone, &[])).assert_ok();
    from_city(&mut at, chief, Net::call).assert_ok();
    at.advance_secs(5);
    assert_eq!([captain, tanker].map(|phone| at.county[phone].is_in_call()), [true, false]);
}

#[test]
fn affiliations_that_a_peer_has_lost_end_though_both_gateways_restart() {
    for (loses_disk, left) in [(true, 2), (false, 4)] {
        let (mut at, _) = affiliated(|_, _| {});
        at.advance_secs(1);
        at.link_up = false;
        if loses_disk {
            at.county.disk.clear();
        }
        at.county.restart(Duration::ZERO);
        at.city.restart(Duration::ZERO);
        at.link_up = true;
        at.advance_secs(15);
        assert_eq!(at.city.core.groups()[0].affiliated.len(), left);
    }
}

#[test]
fn a_call_that_was_given_up_in_a_cut_does_not_reach_the_peer_afterwards() {
    let (mut at, [.., tanker]) = affiliated(|_, _| {});
    at.link_up = false;
    let call = at.county.call(tanker);
    cut(&mut at);
    at.county.outcome(tanker, &call).assert_status(480);
    repair(&mut at);
    at.advance_secs(30);
    assert!(!at.crossed.iter().any(|it| it.payload.starts_with(b"INVITE")));
}

#[test]
fn an_alert_that_fails_leaves_an_affiliation_that_was_asked_for_meanwhile() {
    for (asks, affiliated) in [(true, 1), (false, 0)] {
        let mut at = shared_group(|_, _| {});
        let tanker = at.county.signed_on(TANKER);
        at.advance_secs(1);
        at.link_up = false;
        let alert = at.county.alert(tanker, true);
        if asks {
            at.county.affiliate(tanker, &[GROUP]).assert_ok();
        }
        cut(&mut at);
        at.county.outcome(tanker, &alert).assert_status(480);
        at.advance_secs(30);
        repair(&mut at);
        assert_eq!(at.city.core.groups()[0].affiliated.len(), affiliated);
    }
}

#[test]
fn the_end_of_the_call_that_kept_a_user_busy_does_not_affiliate_it_to_a_group_that_it_has_left() {
    let (mut at, [chief, .., captain, tanker]) = affiliated(|_, _| {});
    at.county.call_user(captain, TANKER).assert_ok();
    at.county[tanker].on_invite = OnInvite::Refuse(486, None);
    from_city(&mut at, chief, Net::call).assert_ok();
    at.county[tanker].on_invite = OnInvite::Answer;
    from_county(&mut at, tanker, |net, phone| net.affiliate(phone, &[])).assert_ok();
    assert_eq!(affiliated_count(&at), 3);
    at.county.hang_up(tanker).assert_ok();
    at.advance_secs(2);
    assert_eq!((affiliated_count(&at), at.county[tanker].is_in_call()), (3, false));
}
