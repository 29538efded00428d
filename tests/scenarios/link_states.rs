//! What each gateway says of a link that is set up wrongly, and how a peer comes and goes.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt::config::{Config, MutualAid, Patch};
use mcptt::status::{Link, LinkCondition as State};
use pipeline::control::PortPlan;
use sip::Flow;
use talkgate_tests::sim::*;

const ADD_THE_CITY: &str =
    "On county.example, run: talkgate peer add fire.example --address 192.0.2.1:5060 --mutual-aid untrusted";

#[track_caller]
fn assert_says(net: &Net, (state, link): (State, Link), words: &str) {
    let peer = net.core.peers().swap_remove(0);
    assert_eq!((peer.state, peer.link), (state, link), "{peer:?}");
    assert!(peer.problem.as_ref().is_some_and(|it| it.contains(words)), "{peer:?}");
}

#[track_caller]
fn assert_up(at: &Incident) {
    for peer in [&at.city, &at.county].map(|net| net.core.peers().swap_remove(0)) {
        assert_eq!((peer.state, peer.link, peer.problem, peer.media_problem), (State::Up, Link::Up, None, None));
    }
}

fn reload(net: &mut Net, change: impl FnOnce(&mut Config)) {
    change(&mut net.config);
    net.core.reload(net.now, net.config.clone()).unwrap();
}

fn is_media(crossing: &Crossing) -> bool {
    crossing.to.port() != 5060
}

const REFUSED: (State, Link) = (State::Refused, Link::Down);

#[test]
fn a_sound_link_is_up_and_its_checks_are_small_and_hold_no_port() {
    let mut at = Incident::with(|_, _| {});
    assert_up(&at);
    at.crossed.clear();
    at.advance_secs(60);
    assert_up(&at);
    let (pings, probes): (Vec<_>, Vec<_>) = at.crossed.iter().partition(|it| is_media(it));
    // Each side checks six times, with six pings.
    assert_eq!(pings.iter().map(|it| it.payload.len()).collect::<Vec<_>>(), [20; 2 * 6 * 6]);
    assert!(probes.len() <= 2 * 2 * 30 && probes.iter().all(|it| it.payload.len() < 600));
    assert_eq!([&at.city, &at.county].map(|net| net.fast_path.occupancy().legs), [0; 2]);
}

#[test]
fn a_peer_that_does_not_list_us_is_refused_until_it_does_and_the_patch_then_takes() {
    let mut listed = Vec::new();
    let mut at = Incident::with(|_, county| listed = std::mem::take(&mut county.0.peers));
    let ([chief, _], [captain]) = at.crews(["chief", "engine"], ["captain"]);
    assert_says(&at.city, REFUSED, ADD_THE_CITY);
    at.patch();
    assert_eq!(Some(&at.city.core.patches()[0].problems[COUNTY]), at.city.core.peers()[0].problem.as_ref());

    at.advance_secs(1);
    reload(&mut at.county, |config| config.peers = listed);
    at.settle();
    assert_up(&at);
    assert!(at.city.core.patches()[0].problems.is_empty());
    at.city.call(chief).assert_ok();
    at.settle();
    at.assert_joined(chief, captain);
    let recorded: Vec<_> = at.city.events.iter().filter_map(|it| it.detail.as_deref()).collect();
    assert_eq!(recorded.iter().filter(|it| it.ends_with(ADD_THE_CITY)).count(), 1);
    assert!(recorded.contains(&"county.example accepts this gateway, and media pass"));
}

#[test]
fn a_wrong_address_port_or_transport_is_named_on_both_sides() {
    let address = |text: &str| text.parse::<SocketAddr>().unwrap();
    for (flow, words) in [
        (Flow::udp(address("192.0.2.99:5060")), "or is listed there at another address"),
        (Flow::udp(address("192.0.2.1:5062")), "at port 5062, so it is not a peer there. On county.example, run:"),
        (Flow::tcp(address("192.0.2.1:5060")), "talkgate peer change fire.example --transport udp"),
    ] {
        let mut at = Incident::with(|_, county| county.0.peers[0].flow = flow);
        at.advance_secs(3);
        assert_says(&at.city, REFUSED, words);
        let remedy = "run here: talkgate peer change fire.example --address 192.0.2.1:5060 --transport udp";
        assert_says(&at.county, (State::Unknown, Link::Unknown), remedy);
    }
}

#[test]
fn a_wrong_domain_or_identity_is_named() {
    let at = Incident::with(|city, county| {
        county.0.peers.clear();
        county.add_peer("fyre.example", city.0.address);
    });
    let command = "talkgate peer change fyre.example --domain fire.example";
    assert_says(&at.city, REFUSED, &format!("On county.example, run: {command}"));
    assert_says(&at.county, REFUSED, &format!("run here: {command}"));

    let at = Incident::with(|_, county| county.0.controlling_identity = "sip:focus@county.example".into());
    assert_says(&at.city, REFUSED, "does not go by sip:mcptt-ctrl@county.example");
}

#[test]
fn a_lack_of_mutual_aid_is_a_problem_only_to_a_side_that_gives_it() {
    const REMEDY: &str = "On county.example, run: talkgate peer change fire.example --mutual-aid untrusted";
    let mut at = Incident::with(|_, county| county.0.peers[0].mutual_aid = MutualAid::None);
    assert_says(&at.city, (State::NoAid, Link::Up), REMEDY);
    assert_eq!(at.county.core.peers()[0].state, State::Up);
    at.patch();
    assert!(at.city.core.patches()[0].problems[COUNTY].ends_with(REMEDY));

    reload(&mut at.county, |config| config.peers[0].mutual_aid = MutualAid::Untrusted);
    at.advance(Duration::from_millis(500));
    assert_up(&at);
    assert!(at.city.core.patches()[0].problems.is_empty());
}

#[test]
fn blocked_media_are_found_with_no_call_and_each_side_is_told_which_way() {
    let (lost, missed) = ("media from here do not reach", "do not arrive here. On this side, let UDP from");
    for (from_city, from_county, words) in
        [(true, true, ["both ways"; 2]), (true, false, [lost, missed]), (false, true, [missed, lost])]
    {
        // Voice ports alone, floor ports alone, and both.
        for ports in [&[0][..], &[2], &[0, 2]] {
            let mut at = Incident::with(|_, _| {});
            let city = at.city.config.address.ip();
            at.set_fate(move |it| {
                let is_blocked = if it.from.ip() == city { from_city } else { from_county };
                if is_blocked && is_media(it) && ports.contains(&(it.to.port() % 4)) { vec![] } else { vec![10] }
            });
            at.advance_secs(15);
            assert_says(&at.city, (State::NoMedia, Link::Down), words[0]);
            assert_says(&at.county, (State::NoMedia, Link::Down), words[1]);
            assert!(at.city.core.peers()[0].media_problem.is_some());
            at.set_fate(|_| vec![10]);
            at.advance_secs(3);
            assert_up(&at);
        }
    }
}

#[test]
fn a_link_is_never_up_before_its_media_have_passed() {
    let mut listed = Vec::new();
    let mut at = Incident::with(|city, _| listed = std::mem::take(&mut city.0.peers));
    at.set_fate(|it| if is_media(it) { vec![] } else { vec![0] });
    reload(&mut at.city, |config| config.peers = listed);
    at.advance_secs(3);
    assert_says(&at.city, (State::Checking, Link::Unknown), "media are being tested");
    at.advance_secs(2);
    assert_says(&at.city, (State::NoMedia, Link::Down), "in to ports 20000 to 29999");
}

#[test]
fn loss_and_short_cuts_are_not_taken_for_blocked_media() {
    let mut at = Incident::with(|_, _| {});
    let mut state = 7_u64;
    at.set_fate(move |_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        if (state >> 33) % 10 < 3 { vec![] } else { vec![50 + (state >> 40) % 300] }
    });
    for step in 0..6000 {
        at.link_up = step % 170 > 35;
        at.advance(Duration::from_millis(100));
        assert!([&at.city, &at.county].iter().all(|net| net.core.peers()[0].state != State::NoMedia), "{step}");
    }
}

#[test]
fn silence_is_down_even_if_the_peers_own_probes_arrive() {
    let mut at = Incident::with(|_, _| {});
    let city = at.city.config.address.ip();
    at.set_fate(move |it| if it.from.ip() == city { vec![] } else { vec![0] });
    at.advance_secs(10);
    assert_says(&at.city, (State::Down, Link::Down), "Its own probes do arrive");
    assert_says(&at.county, (State::Down, Link::Down), "fire.example does not answer at 192.0.2.1:5060 over udp");
}

#[test]
fn a_gateway_with_few_ports_keeps_them_for_calls() {
    let at = Incident::with(|_, county| county.0.ports = PortPlan::new(30000, 30031).unwrap());
    for net in [&at.city, &at.county] {
        assert_says(net, (State::Answers, Link::Up), "too few free `media_ports`");
    }
}

/// The county answers probes as an earlier release does, which does not know their header field.
fn with_earlier_release(change: impl FnOnce(&mut Site, &mut Site)) -> Incident {
    let mut listed = Vec::new();
    let mut at = Incident::with(|city, county| {
        change(city, county);
        listed = std::mem::take(&mut city.0.peers);
        county.0.peers.iter_mut().for_each(|peer| peer.probe = false);
    });
    at.set_rewrite(|text| text.replace("Talkgate-Link:", "Unknown-Field:"));
    reload(&mut at.city, |config| config.peers = listed);
    at.settle();
    at
}

#[test]
fn an_earlier_release_works_and_what_is_not_known_of_it_is_said() {
    let mut at = with_earlier_release(|_, _| {});
    assert_says(&at.city, (State::Answers, Link::Up), "it is unknown whether county.example accepts this gateway");
    assert!(!at.crossed.iter().any(|it| is_media(it) && it.from.ip() == at.city.config.address.ip()));
    let ([chief, _], [captain]) = at.crews(["chief", "engine"], ["captain"]);
    at.patch();
    at.city.call(chief).assert_ok();
    at.settle();
    at.assert_joined(chief, captain);

    let mut listed = Vec::new();
    let mut at = with_earlier_release(|_, county| listed = std::mem::take(&mut county.0.peers));
    at.patch();
    at.advance_secs(60);
    assert_says(&at.city, REFUSED, ADD_THE_CITY);
    reload(&mut at.county, |config| config.peers = listed);
    at.advance_secs(10);
    assert_eq!(at.city.core.peers()[0].state, State::Answers);
}

#[test]
fn a_stranger_gets_one_short_answer_that_is_the_same_whoever_it_claims_to_be() {
    let mut at = Incident::with(|_, _| {});
    let answers = [COUNTY, "town.example"].map(|domain| {
        let probe = format!(
            "OPTIONS sip:mcptt-ctrl@fire.example SIP/2.0\r\nVia: SIP/2.0/UDP 203.0.113.9;branch=z9hG4bK1\r\n\
             From: <sip:a@b>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\
             Talkgate-Link: ask;domain={domain};port=5060;check=1;media=\"203.0.113.9:4000\";heard=0\r\n\r\n"
        );
        at.city.sent.clear();
        at.city.inject("203.0.113.9:5060".parse().unwrap(), 5060, probe.as_bytes());
        assert_eq!((at.city.sent.len(), at.city.fast_path.occupancy().legs), (1, 0));
        at.city.inject("203.0.113.9:5060".parse().unwrap(), 5060, probe.replace("Talkgate-", "Other-").as_bytes());
        assert!(at.city.sent[0].len() < at.city.sent[1].len(), "it is shorter than the answer to any other OPTIONS");
        String::from_utf8(at.city.sent.remove(0)).unwrap()
    });
    assert!(answers[0] == answers[1] && answers[0].contains("Talkgate-Link: unlisted\r\n"), "{answers:?}");
    assert_up(&at);
}

#[test]
fn a_removed_peer_is_left_with_no_patch_or_call_even_if_the_notice_is_lost() {
    for (city_removes, is_lost) in [(true, false), (true, true), (false, false), (false, true)] {
        let (mut at, [chief, engine], [captain, tanker]) = Incident::merged(|_, _| {});
        at.set_fate(move |it| {
            let is_notice = it.payload.starts_with(b"MESSAGE") || it.payload.starts_with(b"BYE");
            if is_lost && is_notice { vec![] } else { vec![0] }
        });
        reload(if city_removes { &mut at.city } else { &mut at.county }, |config| config.peers.clear());
        at.advance_secs(if is_lost { 2 } else { 0 });
        assert_eq!(at.county.core.groups()[0].patched_into, None, "{city_removes} {is_lost}");
        assert_eq!(at.city.core.patches().is_empty(), city_removes);
        assert_eq!([&at.city, &at.county].map(|net| net.core.summary().legs), [2; 2]);
        at.city.assert_conversation(chief, engine);
        at.county.assert_conversation(captain, tanker);
    }
}

#[test]
fn a_removed_peers_affiliations_end_on_both_sides_and_do_not_return_with_it() {
    let mut at = Incident::with(|city, county| {
        city.group().members.push(mcptt::config::Member::new("sip:tanker@county.example"));
        county.group().members.push(mcptt::config::Member::new(&id("engine")));
    });
    let (engine, tanker) = (at.city.signed_on("engine"), at.county.signed_on("tanker@county.example"));
    at.city.affiliate(engine, &[COUNTY_GROUP]).assert_ok();
    at.county.affiliate(tanker, &[GROUP]).assert_ok();
    at.settle();
    let affiliated = |at: &Incident| [&at.city, &at.county].map(|net| net.core.groups()[0].affiliated.len());
    assert_eq!(affiliated(&at), [1, 1]);
    let before = at.city.config.clone();
    reload(&mut at.city, |config| (config.peers, _) = (Vec::new(), config.groups[0].members.pop()));
    at.settle();
    assert_eq!(affiliated(&at), [0, 0]);
    assert!(at.city.core.users(at.city.now).iter().flat_map(|it| &it.clients).all(|it| it.affiliations.is_empty()));

    reload(&mut at.city, |config| *config = before);
    at.advance_secs(3);
    // The tanker's handset still asks for its group, and the engine's was told that it had left.
    assert_eq!(affiliated(&at), [1, 0]);
}

#[test]
fn neighbours_come_and_go_without_end_while_a_patch_with_another_runs() {
    let (mut at, [chief, _], [captain, _]) = Incident::merged(|_, _| {});
    for number in 0..200 {
        let peer =
            mcptt::config::Peer::new(&format!("town{number}.example"), Flow::udp(([203, 0, 113, number], 5060).into()));
        reload(&mut at.city, |config| config.peers = vec![peer, config.peers.pop().unwrap()]);
        at.settle();
    }
    let domains: Vec<_> = at.city.core.peers().into_iter().map(|peer| peer.domain).collect();
    assert_eq!(domains, [COUNTY, "town199.example"]);
    at.assert_joined(chief, captain);
}

#[test]
fn a_patch_goes_on_among_the_groups_that_are_left() {
    let mut at = Incident::with(|city, _| _ = city.add_peer("town.example", "203.0.113.1:5060".parse().unwrap()));
    let ([chief, _], [captain]) = at.crews(["chief", "engine"], ["captain"]);
    let groups = vec![GROUP.into(), COUNTY_GROUP.into(), "sip:ops@town.example".into()];
    at.city.core.patch(at.city.now, Patch { id: PATCH.into(), groups }).unwrap();
    at.settle();
    at.city.call(chief).assert_ok();
    at.settle();
    reload(&mut at.city, |config| _ = config.peers.pop());
    at.advance_secs(1);
    assert_eq!(at.city.core.patches()[0].groups, [GROUP, COUNTY_GROUP]);
    at.assert_joined(chief, captain);
}

#[test]
fn mutual_aid_that_is_withdrawn_parts_the_calls_and_returns_with_the_patch() {
    let (mut at, [chief, _], [captain, tanker]) = Incident::merged(|_, _| {});
    reload(&mut at.county, |config| config.peers[0].mutual_aid = MutualAid::None);
    at.advance_secs(3);
    assert_eq!((at.county.core.groups()[0].patched_into.clone(), at.county.core.summary().legs), (None, 2));
    assert!(at.city.core.patches()[0].problems[COUNTY].contains("no mutual aid"));
    at.county.assert_conversation(captain, tanker);
    reload(&mut at.county, |config| config.peers[0].mutual_aid = MutualAid::Untrusted);
    at.advance_secs(3);
    at.assert_joined(chief, captain);
}
