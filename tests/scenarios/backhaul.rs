//! A patch while the link between two gateways fails, or one of them restarts.

use std::time::Duration;

use mcptt::config::GroupKind;
use mcptt::status::Urgency;
use talkgate_tests::sim::*;
use wire::floor::Kind;

#[test]
fn a_cut_under_a_far_talker_leaves_each_side_a_floor_and_the_patch_returns() {
    let (mut at, [chief, engine], [captain, tanker]) = Incident::merged(|_, _| {});
    at.county.press(tanker);
    at.talk(&[], &[tanker], 10);
    at.link_up = false;
    at.talk(&[], &[tanker], 400);
    at.city.press(engine);
    at.talk(&[engine], &[tanker], 50);
    assert_eq!((at.city.heard(chief, engine).len(), at.county.heard(captain, tanker).len()), (50, 459));
    assert!(at.city.core.patches()[0].problems[COUNTY].contains("cannot be reached"));

    at.link_up = true;
    at.talk(&[engine], &[tanker], 200);
    let floors = [at.city.floor_of(engine), at.county.floor_of(tanker)];
    assert_eq!(floors.iter().filter(|floor| **floor == Floor::Granted).count(), 1, "{floors:?}");
    at.city.release(engine);
    at.county.release(tanker);
    at.settle();
    at.assert_joined(chief, captain);
    assert!(at.city.core.patches()[0].problems.is_empty());
}

#[test]
fn a_request_that_is_queued_or_made_as_the_link_fails_is_answered() {
    for queued in [true, false] {
        let (mut at, [_, engine], [_, tanker]) =
            Incident::merged(|city, county| (city.group().queueing, county.group().queueing) = (true, true));
        if queued {
            at.city.press(engine);
        }
        at.settle();
        at.link_up = queued;
        at.county.press(tanker);
        at.settle();
        at.link_up = false;
        let waited = (0..100).find(|_| {
            at.advance(Duration::from_millis(100));
            at.county[tanker].floor_messages.iter().any(|message| matches!(message.kind, Kind::Granted | Kind::Deny))
        });
        assert!(waited.is_some(), "{queued}");
        assert!(!queued || at.county.floor_of(tanker) == Floor::Granted);
    }
}

#[test]
fn a_call_made_during_a_cut_starts_at_once_and_merges_after_it() {
    let mut at = Incident::with(|_, _| {});
    let ([chief, _], [captain, _]) = at.crews(["chief", "engine"], ["captain", "tanker"]);
    at.patch();
    at.link_up = false;
    at.county.call_own_group(captain).assert_ok();
    at.county.press(captain);
    assert_eq!(at.county.floor_of(captain), Floor::Granted);
    at.advance_secs(15);
    at.link_up = true;
    at.advance_secs(5);
    at.assert_joined(chief, captain);
}

#[test]
fn a_patch_returns_when_either_gateway_restarts() {
    for city_restarts in [true, false] {
        let mut configs = None;
        let mut at = Incident::with(|city, county| {
            city.add_patch("mutual-aid", &["fireground", "tac@county.example"]);
            configs = Some((city.0.clone(), county.0.clone()));
        });
        let (city, county) = configs.unwrap();
        let ([mut chief, _], [mut captain, _]) = at.crews(["chief", "engine"], ["captain", "tanker"]);
        at.city.call(chief).assert_ok();
        at.advance_secs(3);
        if city_restarts {
            at.city = Net::starting(city, [9; 32], at.city.now);
            ([chief], []) = at.crews(["chief"], []);
        } else {
            at.county = Net::starting(county, [9; 32], at.city.now);
            ([], [captain]) = at.crews([], ["captain"]);
        }
        at.advance_secs(10);
        at.assert_joined(chief, captain);
    }
}

#[test]
fn a_patch_that_is_removed_during_a_cut_is_gone_from_the_peer_after_it() {
    let (mut at, ..) = Incident::merged(|_, _| {});
    at.link_up = false;
    at.advance_secs(60);
    at.city.core.unpatch(at.city.now, PATCH).unwrap();
    at.advance_secs(60);
    at.link_up = true;
    at.advance_secs(5);
    assert_eq!(at.county.core.groups()[0].patched_into, None);
}

/// Two gateways, their crews, and a xorshift generator.
struct Run {
    at: Incident,
    crews: [[Phone; 3]; 2],
    state: u64,
    /// An emergency was declared, and no one has asked to cancel it since.
    in_trouble: bool,
}

impl Run {
    fn below(&mut self, limit: u64) -> u64 {
        self.state ^= self.state << 13;
        self.state ^= self.state >> 7;
        self.state ^= self.state << 17;
        self.state % limit
    }

    fn net(&mut self, side: usize) -> &mut Net {
        if side == 0 { &mut self.at.city } else { &mut self.at.county }
    }

    fn act(&mut self) {
        let (side, who, action) = (self.below(2) as usize, self.below(3) as usize, self.below(20));
        let phone = self.crews[side][who];
        let in_call = self.net(side)[phone].is_in_call();
        let net = self.net(side);
        match action {
            0..=4 if in_call => net.press(phone),
            5..=7 if in_call => net.release(phone),
            8 if in_call => drop(net.hang_up(phone)),
            9 if in_call => self.in_trouble |= net.reinvite(phone, |draft| draft.emergency(false)).statuses() == [200],
            10 if in_call => {
                net.reinvite(phone, |draft| draft.flag("emergency-ind", false));
                self.in_trouble = false;
            }
            0..=11 if !in_call => drop(net.call_own_group(phone)),
            12..=14 => self.at.link_up = action > 12,
            15 if self.at.city.core.patches().is_empty() => self.at.patch(),
            15 => self.at.city.core.unpatch(self.at.city.now, PATCH).unwrap(),
            _ => {}
        }
        let longest = [20, 200, 1000, 5000][self.below(4) as usize];
        let pause = Duration::from_millis(self.below(longest));
        self.at.advance(pause);
    }
}

#[test]
fn random_presses_calls_cuts_and_patches_end_with_a_working_floor_and_nothing_held() {
    for seed in 1..=12_u64 {
        println!("seed {seed}");
        let mut at = Incident::with(|city, county| {
            for (site, bit) in [(city, 1), (county, 2)] {
                site.group().kind = if seed & bit == 0 { GroupKind::Prearranged } else { GroupKind::Chat };
                site.group().queueing = seed & 4 == 0;
            }
        });
        let (city, county) = at.crews(["chief", "engine", "ladder"], ["captain", "tanker", "rescue"]);
        at.patch();
        at.delay = Duration::from_millis(seed % 5 * 20);
        let mut run =
            Run { at, crews: [city, county], in_trouble: false, state: seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) };
        (0..80).for_each(|_| run.act());

        run.at.link_up = true;
        if run.at.city.core.patches().is_empty() {
            run.at.patch();
        }
        run.at.advance_secs(25);
        // So that the hang time does not run out during the checks.
        if run.at.city[city[0]].is_in_call() {
            run.at.city.press(city[0]);
            run.at.city.release(city[0]);
        }
        run.at.advance_secs(2);
        for (side, phone) in [(0, city[0]), (1, county[0])] {
            if !run.net(side)[phone].is_in_call() {
                run.net(side).call_own_group(phone);
                run.at.advance_secs(2);
            }
        }
        let mut at = run.at;
        at.assert_joined(city[0], county[0]);
        assert!(!run.in_trouble || [at.city.urgency(), at.county.urgency()] == [Urgency::Emergency; 2]);
        at.city.reinvite(city[0], |draft| draft.emergency(false)).assert_ok();
        at.advance_secs(6);
        at.city.reinvite(city[0], |draft| draft.flag("emergency-ind", false)).assert_ok();
        at.advance_secs(1);
        assert_eq!([at.city.urgency(), at.county.urgency()], [Urgency::Normal; 2]);

        for (net, crew) in [(&mut at.city, city), (&mut at.county, county)] {
            for phone in crew {
                net.affiliate(phone, &[]).assert_ok();
            }
        }
        at.advance_secs(70);
        for net in [&at.city, &at.county] {
            net.assert_no_calls();
            assert_eq!(net.core.summary().sip_dialogs, 0);
        }
    }
}

#[test]
fn an_invitation_that_a_working_link_keeps_losing_is_not_left_to_back_off() {
    let mut at = Incident::with(|_, _| {});
    let ([chief], [captain]) = at.crews(["chief"], ["captain"]);
    at.patch();
    let mut to_lose = 6;
    at.set_fate(move |crossing| {
        let is_lost = to_lose > 0 && crossing.payload.starts_with(b"INVITE ");
        to_lose -= u8::from(is_lost);
        if is_lost { vec![] } else { vec![0] }
    });
    at.city.call(chief);
    // RFC 3261 alone would send the seventh copy after 31.5 s.
    at.advance_secs(12);
    assert!(at.county[captain].is_in_call());
}
