//! A seeded property test: handsets press, talk and let go over a network that loses, repeats and reorders.
//!
//! The referee sees only what reaches the server and what comes out of it.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use fastrand::Rng;
use floor::{Config, Joining, Mode, Output, Participant, ParticipantId, Profile, Urgency};
use wire::floor::{Kind, Message};

use crate::scene::*;

const HANDSETS: u16 = 6;
const TICK_MILLIS: u64 = 100;
const PRIORITIES: [u8; 6] = [0, 5, 5, 100, PREEMPTIVE, 250];

/// Precedence, whether the request is an upgrade, and priority.
type Rank = (Urgency, bool, u8);

struct Referee {
    mode: Mode,
    /// Requests that have reached the server and are neither granted, denied nor withdrawn, by arrival.
    waiting: Vec<(ParticipantId, Rank)>,
    talkers: BTreeMap<ParticipantId, Rank>,
    revoked: BTreeSet<ParticipantId>,
    contested_grants: usize,
}

impl Referee {
    fn request_arrives(&mut self, id: ParticipantId, rank: Rank) {
        let repeats = |&(other, old): &(_, Rank)| other == id && (old == rank || (old.1 && !rank.1));
        if !self.talkers.contains_key(&id) && !self.waiting.iter().any(repeats) {
            self.withdraw(id);
            self.waiting.push((id, rank));
        }
    }

    fn withdraw(&mut self, id: ParticipantId) {
        self.waiting.retain(|&(other, _)| other != id);
    }

    fn gate_opens(&mut self, id: ParticipantId) {
        let best = self.waiting.iter().map(|&(_, rank)| rank).max().expect("a grant that nobody asked for");
        let first = self.waiting.iter().find(|&&(_, rank)| rank == best).unwrap().0;
        assert_eq!(id, first, "granted out of order from {:?}", self.waiting);
        self.contested_grants += usize::from(self.waiting.len() > 1);
        self.withdraw(id);
        self.talkers.insert(id, best);
        let allowed = match self.mode {
            Mode::Single | Mode::AudioCutIn => 1,
            Mode::DualFloor if best.0 != Urgency::Normal || best.2 >= PREEMPTIVE => 2,
            Mode::DualFloor => 1,
            Mode::MultiTalker { max_talkers } => max_talkers.into(),
        };
        assert!(self.talkers.len() <= allowed, "too many talkers: {:?}", self.talkers);
    }

    fn message_leaves(&mut self, to: ParticipantId, kind: Kind) {
        match kind {
            Kind::Deny => self.withdraw(to),
            Kind::Revoke if self.talkers.contains_key(&to) => _ = self.revoked.insert(to),
            Kind::Granted => _ = self.revoked.remove(&to),
            _ => {}
        }
    }

    /// Nobody waits on an idle floor, and an emergency never waits for ordinary talkers who are left in peace.
    fn check_nobody_waits_needlessly(&self) {
        assert!(self.waiting.is_empty() || !self.talkers.is_empty(), "waiting on an idle floor: {:?}", self.waiting);
        let emergency_waits = self.waiting.iter().any(|&(_, rank)| rank.0 == Urgency::Emergency);
        if emergency_waits && self.talkers.values().all(|rank| rank.0 == Urgency::Normal) {
            assert!(!self.revoked.is_empty(), "an emergency waits behind {:?}", self.talkers);
        }
    }
}

struct Run {
    rng: Rng,
    scene: Scene,
    referee: Referee,
    tick: u32,
    /// The tick of arrival, the handset at the far end, and the message, whose kind tells its direction.
    in_flight: Vec<(u32, ParticipantId, Message)>,
    /// The handsets that believe that they have the floor.
    transmitting: BTreeSet<ParticipantId>,
}

impl Run {
    fn new(seed: u64, mode: Mode) -> Self {
        let referee =
            Referee { mode, waiting: vec![], talkers: BTreeMap::new(), revoked: BTreeSet::new(), contested_grants: 0 };
        let scene = Scene::empty(Config { max_queue: 3, ..config(mode) });
        let rng = Rng::with_seed(seed);
        let mut run = Self { rng, scene, referee, tick: 0, in_flight: vec![], transmitting: BTreeSet::new() };
        (0..HANDSETS).for_each(|id| run.rejoin(ParticipantId(id)));
        run
    }

    fn rejoin(&mut self, id: ParticipantId) {
        let profile = if self.rng.bool() { Profile::Mcop } else { Profile::Standard };
        let participant = Participant { queueing: self.rng.u8(..4) > 0, profile, ..crew(id) };
        self.referee.withdraw(id);
        self.scene.join(id, participant, Joining::INVITED);
        self.observe();
    }

    fn declare_emergency(&mut self, id: ParticipantId) {
        let rank = (Urgency::Emergency, true, u8::MAX);
        self.referee.request_arrives(id, rank);
        self.referee.talkers.entry(id).and_modify(|talking| *talking = rank);
        self.scene.upgrade(id, Urgency::Emergency);
        self.observe();
    }

    /// One packet in five is lost, one in five is doubled, and each copy takes up to 800 ms.
    fn transmit(&mut self, id: ParticipantId, message: &Message) {
        for _ in 0..[0, 1, 1, 1, 2][self.rng.usize(..5)] {
            self.in_flight.push((self.tick + self.rng.u32(1..=8), id, message.clone()));
        }
    }

    fn observe(&mut self) {
        for output in mem::take(&mut self.scene.log) {
            match output {
                Output::Gate { participant, open: true } => self.referee.gate_opens(participant),
                Output::Gate { participant, open: false } => {
                    self.referee.talkers.remove(&participant);
                    self.referee.revoked.remove(&participant);
                }
                Output::Send { to, packet } => {
                    let message = Message::decode(&packet).unwrap();
                    self.referee.message_leaves(to, message.kind);
                    self.transmit(to, &message);
                }
                _ => {}
            }
        }
        self.scene.forget();
        self.referee.check_nobody_waits_needlessly();
    }

    fn deliver(&mut self, id: ParticipantId, arrived: &Message) {
        match arrived.kind {
            Kind::Request => {
                let precedence = self.scene.server.participant(id).unwrap().precedence;
                self.referee.request_arrives(id, (precedence, false, arrived.priority.unwrap()));
            }
            Kind::Release => self.referee.withdraw(id),
            Kind::Granted => {
                self.transmitting.insert(id);
                return;
            }
            Kind::Revoke if self.rng.bool() => return self.let_go(id),
            _ => return,
        }
        self.scene.send(id, arrived);
        self.observe();
    }

    fn let_go(&mut self, id: ParticipantId) {
        self.transmitting.remove(&id);
        self.transmit(id, &message(Kind::Release));
    }

    fn act_at_random(&mut self) {
        let id = ParticipantId(self.rng.u16(..HANDSETS));
        match self.rng.u8(..200) {
            0..40 => {
                let priority = PRIORITIES[self.rng.usize(..PRIORITIES.len())];
                self.transmit(id, &request(priority));
            }
            40..55 => self.let_go(id),
            // It drives out of coverage.
            55..58 => _ = self.transmitting.remove(&id),
            58..61 => self.rejoin(id),
            61 if self.scene.server.participant(id).unwrap().precedence == Urgency::Normal => {
                self.declare_emergency(id)
            }
            _ => {}
        }
    }

    fn advance(&mut self) {
        self.tick += 1;
        let mut due: Vec<_> = self.in_flight.extract_if(.., |(arrival, ..)| *arrival <= self.tick).collect();
        self.rng.shuffle(&mut due);
        due.iter().for_each(|(_, id, message)| self.deliver(*id, message));
        self.transmitting.iter().for_each(|&id| self.scene.voice(id));
        self.scene.wait(TICK_MILLIS);
        self.observe();
    }
}

#[test]
fn loss_duplication_and_reordering_never_break_the_floor() {
    // Each handset may hold the floor once more: until T1 with no voice, and then for T2 and T3.
    const TICKS_TO_DRAIN: u32 = (HANDSETS as u32 + 1) * 370;
    for mode in [Mode::Single, Mode::DualFloor, Mode::AudioCutIn, Mode::MultiTalker { max_talkers: 3 }] {
        let mut contested_grants = 0;
        for seed in 0..30 {
            println!("{mode:?}, seed {seed}");
            let mut run = Run::new(seed, mode);
            for _ in 0..800 {
                run.act_at_random();
                run.advance();
            }
            let give_up = run.tick + TICKS_TO_DRAIN;
            while !run.in_flight.is_empty() || !run.referee.talkers.is_empty() {
                assert!(run.tick < give_up, "the floor never became idle");
                run.advance();
            }
            assert_eq!(run.scene.queue(), []);
            contested_grants += run.referee.contested_grants;
        }
        assert!(mode == Mode::AudioCutIn || contested_grants > 100, "{mode:?}: {contested_grants} contested grants");
    }
}
