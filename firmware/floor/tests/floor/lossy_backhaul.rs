//! A seeded property test: calls merge and part, and users press and talk, over links that lose, repeat and reorder.

use std::collections::BTreeSet;

use fastrand::Rng;
use floor::{Claim, Mode, ParticipantId, Urgency};
use wire::floor::Kind;

use crate::convoy::*;
use crate::scene::*;

/// A talker from before a merge has two seconds, and one that is revoked has T3. Losses add to both.
const LONGEST_OVERLAP_TICKS: u32 = 60;

struct Run {
    rng: Rng,
    convoy: Convoy,
    /// Whether the servers know that the links may fail.
    is_supervised: bool,
    tick: u32,
    in_flight: Vec<(u32, Crossing)>,
    infos: Vec<(u32, usize, Vec<Claim>)>,
    /// Users who have pressed, and who send voice whatever they are told.
    pressing: BTreeSet<ParticipantId>,
    /// Each pair that is heard together in the temporary group, and since when.
    overlaps: Vec<([ParticipantId; 2], u32)>,
    overlapping_ticks: u32,
    far_talk_ticks: u32,
}

impl Run {
    fn new(seed: u64, mode: Mode) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            convoy: Convoy::apart(mode),
            is_supervised: seed % 2 == 1,
            tick: 0,
            in_flight: vec![],
            infos: vec![],
            pressing: BTreeSet::new(),
            overlaps: vec![],
            overlapping_ticks: 0,
            far_talk_ticks: 0,
        }
    }

    fn act_at_random(&mut self) {
        let (id, gateway) = (USERS[self.rng.usize(..USERS.len())], self.rng.usize(CITY..=COUNTY));
        let following = self.convoy.server(gateway).is_merged();
        let home = self.convoy.home(id);
        match self.rng.u8(..200) {
            0..20 => {
                home.press(id, [0, 5, 5, PREEMPTIVE, 250][self.rng.usize(..5)]);
                self.pressing.insert(id);
            }
            20..32 => {
                home.release(id);
                self.pressing.remove(&id);
            }
            32..35 => _ = self.pressing.remove(&id),
            35..38 => _ = home.join(id, crew(id), floor::Joining::INVITED),
            38 => _ = home.upgrade(id, Urgency::Emergency),
            39 if following => self.convoy.split(gateway),
            40..46 if !following => {
                let claims = self.convoy.connect(gateway);
                if self.is_supervised {
                    self.convoy.gateways[0].act(|server, now| server.supervise(now, leg(gateway)));
                    self.convoy.gateways[gateway].act(|server, now| server.supervise(now, UPSTREAM));
                }
                self.infos.push((self.tick + self.rng.u32(..10), gateway, claims));
            }
            _ => {}
        }
    }

    /// One packet in five is lost, one in five is doubled, and each copy takes up to 400 ms.
    fn advance(&mut self) {
        self.tick += 1;
        for crossing in self.convoy.crossings() {
            for _ in 0..[0, 1, 1, 1, 2][self.rng.usize(..5)] {
                self.in_flight.push((self.tick + self.rng.u32(..4), crossing.clone()));
            }
        }
        for (_, (gateway, leg, message)) in self.in_flight.extract_if(.., |(arrival, _)| *arrival <= self.tick) {
            self.convoy.gateways[gateway].send(leg, &message);
        }
        for (_, gateway, claims) in self.infos.extract_if(.., |(arrival, ..)| *arrival <= self.tick) {
            self.convoy.report(gateway, &claims);
        }
        self.pressing.iter().for_each(|&id| self.convoy.voice(id));
        self.convoy.gateways.iter_mut().for_each(|scene| scene.wait(100));
    }

    fn check_one_lasting_talker(&mut self) {
        let mut heard = self.convoy.heard();
        heard.retain(|id| self.pressing.contains(id));
        heard.retain(|id| id.0 < 10 || self.convoy.server(usize::from(id.0 / 10)).is_following());
        self.far_talk_ticks += u32::from(heard.iter().any(|id| id.0 >= 10));
        self.overlapping_ticks += u32::from(heard.len() > 1);
        let pairs = heard.iter().flat_map(|&one| heard.iter().map(move |&other| [one, other]));
        let since = |pair| self.overlaps.iter().find(|(old, _)| *old == pair).map_or(self.tick, |&(_, since)| since);
        self.overlaps = pairs.filter(|[one, other]| one < other).map(|pair| (pair, since(pair))).collect();
        for (pair, since) in &self.overlaps {
            assert!(self.tick - since < LONGEST_OVERLAP_TICKS, "{pair:?} have both talked since tick {since}");
        }
    }

    fn is_quiet(&self) -> bool {
        self.convoy.gateways.iter().all(|scene| scene.server.talkers().len() == 0 && scene.queue().is_empty())
    }
}

#[test]
fn a_lossy_backhaul_never_leaves_two_lasting_talkers_or_a_floor_that_is_stuck() {
    // Each user may hold the floor once more: until T1 with no voice, and then for T2 and T3.
    const TICKS_TO_DRAIN: u32 = (USERS.len() as u32 + 1) * 370;
    let (mut far_talk_ticks, mut overlapping_ticks) = (0, 0);
    for mode in [Mode::Single, Mode::AudioCutIn, Mode::DualFloor, Mode::MultiTalker { max_talkers: 3 }] {
        for seed in 0..25 {
            println!("{mode:?}, seed {seed}");
            let mut run = Run::new(seed, mode);
            for _ in 0..1000 {
                run.act_at_random();
                run.advance();
                if matches!(mode, Mode::Single | Mode::AudioCutIn) {
                    run.check_one_lasting_talker();
                }
            }
            let give_up = run.tick + TICKS_TO_DRAIN;
            while !run.is_quiet()
                || run.in_flight.iter().any(|(_, (.., message))| message.kind == Kind::Request)
                || !run.infos.is_empty()
            {
                assert!(run.tick < give_up, "the floor never became idle");
                run.advance();
            }
            run.convoy.talk(&[], 10_000);
            run.convoy.press(CITY_1, 0);
            assert_eq!(run.convoy.heard(), [CITY_1]);
            far_talk_ticks += run.far_talk_ticks;
            overlapping_ticks += run.overlapping_ticks;
        }
    }
    println!("{far_talk_ticks} ticks of far talk, {overlapping_ticks} of overlap");
    assert!(overlapping_ticks > 0 && overlapping_ticks < far_talk_ticks / 5);
}
