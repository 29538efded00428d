//! Vehicles of one fleet, and a model of the link between them that keeps the real link's promises and no more.

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::{Index, IndexMut};
use std::time::{Duration, Instant};

use mcptt::config::Config;
use mcptt::fleet::{Event, Slot, Vehicle};
use mcptt::{Input, Wait};
use sip::Flow;

use super::{Crossing, Floor, GROUP, Net, Outcome, Phone, Site};

/// Marks a core's message among the datagrams that a gateway sends.
pub(super) const MESSAGE_PORT: u16 = 0;

/// How long a link is dead before its ends find that out.
pub const DETECTION: Duration = Duration::from_millis(1500);

/// How many packets [`Fleet::assert_heard_by`] sends.
pub const TURN_FRAMES: u16 = 5;

/// One vehicle's end of its link to another.
struct End {
    slot: Slot,
    meeting: u64,
    /// Set once the link is dead.
    lost_at: Option<Instant>,
}

struct InFlight {
    arrives: Instant,
    from: usize,
    to: usize,
    crossing: Crossing,
}

/// Index it for a vehicle. What a handset does goes no further than its vehicle until [`Fleet::settle`], or until time
/// is moved on here. Vehicle `n` is named `engine-n`, and its ID is the lower for a lower `n`.
pub struct Fleet {
    vehicles: Vec<Net>,
    /// Other agencies' gateways, which reach any vehicle by its real address.
    pub agencies: Vec<Net>,
    /// One way.
    pub delay: Duration,
    /// All that has crossed between vehicles, each with its sender and its receiver.
    pub crossed: Vec<(usize, usize, Crossing)>,
    /// Of each hundred floor and voice packets, how many are lost.
    pub loss: u64,
    ends: BTreeMap<(usize, usize), End>,
    in_flight: VecDeque<InFlight>,
    datagrams: u64,
    meetings: u64,
    started: Instant,
}

impl Fleet {
    /// Vehicles with the default site after `change`, all in reach of each other.
    pub fn together(count: usize, change: impl FnOnce(&mut Site)) -> Self {
        let mut fleet = Self::apart(count, change);
        fleet.meet_all();
        fleet
    }

    pub fn apart(count: usize, change: impl FnOnce(&mut Site)) -> Self {
        let (Site(config), now) = (Site::with(change), Instant::now());
        let vehicle = |at: usize| {
            let address = ([10, at as u8, 0, 1], config.address.port()).into();
            let mut net = Net::starting(Config { address, ..config.clone() }, [at as u8 + 16; 32], now);
            net.first_handset = Ipv4Addr::new(10, at as u8, 0, 10);
            net
        };
        let mut fleet = Self {
            vehicles: (0..count).map(vehicle).collect(),
            agencies: Vec::new(),
            delay: Duration::ZERO,
            crossed: Vec::new(),
            loss: 0,
            ends: BTreeMap::new(),
            in_flight: VecDeque::new(),
            datagrams: 0,
            meetings: 0,
            started: now,
        };
        (0..count).for_each(|at| fleet.tell(at, Event::Started { vehicle: identity(at) }));
        fleet
    }

    pub fn now(&self) -> Instant {
        self.vehicles[0].now
    }

    pub fn count(&self) -> usize {
        self.vehicles.len()
    }

    /// Signs these users on at a vehicle, affiliated to [`GROUP`].
    pub fn crew<const N: usize>(&mut self, at: usize, names: [&str; N]) -> [Phone; N] {
        names.map(|name| {
            let phone = self[at].signed_on(name);
            self[at].affiliate(phone, &[GROUP]).assert_ok();
            self.settle();
            phone
        })
    }

    pub fn is_linked(&self, a: usize, b: usize) -> bool {
        self.meeting(a, b).is_some()
    }

    /// A number that is new each time that the two meet.
    pub(super) fn meeting(&self, a: usize, b: usize) -> Option<u64> {
        self.ends.get(&(a, b)).filter(|end| end.lost_at.is_none()).map(|end| end.meeting)
    }

    pub fn elapsed(&self) -> Duration {
        self.now() - self.started
    }

    pub fn meet_all(&mut self) {
        (0..self.count()).for_each(|a| (0..a).for_each(|b| self.meet(a, b)));
    }

    /// Each takes its lowest free slot, so the two ends differ and slots are used again.
    pub fn meet(&mut self, a: usize, b: usize) {
        if self.is_linked(a, b) {
            return;
        }
        self.collect();
        self.lose(a, b);
        self.lose(b, a);
        self.meetings += 1;
        for (at, other) in [(a, b), (b, a)] {
            let is_free = |slot: &Slot| self.ends.iter().all(|(&(from, _), end)| from != at || end.slot != *slot);
            let slot = Slot::all().find(is_free).expect("a slot is free");
            self.ends.insert((at, other), End { slot, meeting: self.meetings, lost_at: None });
            self.tell(at, Event::Reached { slot, vehicle: identity(other) });
        }
        self.settle();
    }

    /// Nothing crosses from now on. The two find that out after [`DETECTION`].
    pub fn cut(&mut self, a: usize, b: usize) {
        let lost_at = self.now() + DETECTION;
        for pair in [(a, b), (b, a)] {
            self.ends.entry(pair).and_modify(|end| _ = end.lost_at.get_or_insert(lost_at));
            self.in_flight.retain(|it| (it.from, it.to) != pair);
        }
    }

    pub fn cut_off(&mut self, at: usize) {
        (0..self.count()).for_each(|other| self.cut(at, other));
    }

    /// The vehicle's process dies and starts again at once, from what it has stored, with no vehicle in reach.
    pub fn restart(&mut self, at: usize) {
        self.cut_off(at);
        self.ends.retain(|&(from, _), _| from != at);
        self[at].restart(Duration::ZERO);
        self.tell(at, Event::Started { vehicle: identity(at) });
        self.settle();
    }

    /// Runs until nothing more happens without time passing.
    pub fn settle(&mut self) {
        for _ in 0..1_000_000 {
            let now = self.now();
            let is_due = |end: &End| end.lost_at.is_some_and(|at| at <= now);
            let lost: Vec<_> = self.ends.iter().filter(|(_, end)| is_due(end)).map(|(&pair, _)| pair).collect();
            lost.into_iter().for_each(|(at, other)| self.lose(at, other));
            self.vehicles.iter_mut().chain(&mut self.agencies).for_each(Net::settle);
            let has_sent = self.collect();
            match self.in_flight.pop_front_if(|it| it.arrives <= now) {
                Some(in_flight) => self.deliver(in_flight),
                None if has_sent => {}
                None => return,
            }
        }
        panic!("the fleet does not settle");
    }

    pub fn advance(&mut self, duration: Duration) {
        let end = self.now() + duration;
        self.settle();
        while self.now() < end {
            let deadlines = self.vehicles.iter().chain(&self.agencies).filter_map(Net::next_deadline);
            let losses = self.ends.values().filter_map(|end| end.lost_at);
            let next = deadlines.chain(losses).chain(self.in_flight.front().map(|it| it.arrives)).min();
            let now = next.map_or(end, |next| next.clamp(self.now(), end));
            self.vehicles.iter_mut().chain(&mut self.agencies).for_each(|net| net.now = now);
            self.settle();
        }
    }

    pub fn advance_secs(&mut self, seconds: u64) {
        self.advance(Duration::from_secs(seconds));
    }

    /// These handsets, each with its vehicle, send `frames` packets of voice, with or without the floor.
    pub fn talk(&mut self, talkers: &[(usize, Phone)], frames: u16) {
        for _ in 0..frames {
            talkers.iter().for_each(|&(at, phone)| self[at].send_voice(phone));
            self.advance(Duration::from_millis(20));
        }
    }

    pub fn id(&self, (at, phone): (usize, Phone)) -> String {
        self[at][phone].id()
    }

    /// Calls [`GROUP`], and lets the other vehicles answer.
    pub fn call(&mut self, (at, phone): (usize, Phone)) -> Outcome {
        self.settle();
        let sent = self[at].call(phone);
        self.settle();
        self[at].outcome(phone, &sent)
    }

    pub fn heard(&self, listener: (usize, Phone), talker: (usize, Phone)) -> Vec<u16> {
        self[listener.0][listener.1].heard(&self[talker.0][talker.1])
    }

    /// Plays one turn, of which each of the other `listeners` must hear all, and know the talker.
    #[track_caller]
    pub fn assert_heard_by(&mut self, talker @ (at, phone): (usize, Phone), listeners: &[(usize, Phone)]) {
        self.settle();
        self[at].press(phone);
        self.settle();
        assert_eq!(self[at].floor_of(phone), Floor::Granted, "{talker:?}");
        let first = self[at][phone].rtp_sequence;
        self.talk(&[talker], TURN_FRAMES);
        for &listener in listeners.iter().filter(|&&listener| listener != talker) {
            assert_eq!(self[listener.0].floor_of(listener.1), Floor::Taken(self.id(talker)), "{listener:?}");
            let heard = self.heard(listener, talker);
            assert!(heard.ends_with(&Vec::from_iter(first..first + TURN_FRAMES)), "{listener:?} heard {heard:?}");
        }
        self[at].release(phone);
        self.settle();
    }

    /// Lets every registration and timer run out, and checks that no vehicle holds anything afterwards.
    pub fn assert_nothing_left(mut self) {
        self.advance_secs(2 * 3600);
        self.vehicles.into_iter().for_each(Net::assert_nothing_left);
    }

    fn tell(&mut self, at: usize, event: Event) {
        let net = &mut self[at];
        net.core.handle(net.now, Input::Fleet(event));
        net.settle();
    }

    fn lose(&mut self, at: usize, other: usize) {
        if let Some(End { slot, .. }) = self.ends.remove(&(at, other)) {
            self.tell(at, Event::Lost { slot });
            self.collect();
        }
    }

    /// Takes what every gateway has sent. Returns whether any of it has reached another by its real address.
    fn collect(&mut self) -> bool {
        let mut direct: Vec<_> = self.agencies.iter_mut().flat_map(|net| std::mem::take(&mut net.outbound)).collect();
        for from in 0..self.count() {
            for crossing in std::mem::take(&mut self[from].outbound) {
                let Some(slot) = Slot::at(crossing.to.ip()) else {
                    direct.push(crossing);
                    continue;
                };
                let is_its = |end: &End| end.slot == slot && end.lost_at.is_none();
                let to = self.ends.iter().find(|(pair, end)| pair.0 == from && is_its(end)).map(|(pair, _)| pair.1);
                let arrives = self.now() + self.delay;
                self.in_flight.extend(to.map(|to| InFlight { arrives, from, to, crossing }));
            }
        }
        let has_sent = !direct.is_empty();
        for Crossing { from, to, payload } in direct {
            let is_agency = |address: SocketAddr| self.agencies.iter().any(|net| net.gateway.ip() == address.ip());
            let involves_agency = is_agency(from) || is_agency(to);
            if let Some(net) = self.vehicles.iter_mut().chain(&mut self.agencies).find(|it| it.gateway.ip() == to.ip())
            {
                assert!(involves_agency, "{from} has sent to {to} outside the fleet's link");
                net.inject(from, to.port(), &payload);
            }
        }
        has_sent
    }

    fn deliver(&mut self, InFlight { from, to, crossing, .. }: InFlight) {
        let slot = self.ends[&(to, from)].slot;
        let source = |port| SocketAddr::new(slot.address(crossing.from.ip()), port);
        match crossing.to.port() {
            MESSAGE_PORT => self.tell(to, Event::Message { slot, bytes: crossing.payload.clone() }),
            Slot::SIP_PORT => {
                let (net, flow) = (&mut self[to], Flow::udp(source(Slot::SIP_PORT)));
                net.core.handle(net.now, Input::Message(flow, &crossing.payload, Wait::Unknown));
            }
            port => {
                self.datagrams += 1;
                if self.datagrams.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(24) % 100 < self.loss {
                    return;
                }
                self[to].inject(source(crossing.from.port()), port, &crossing.payload);
            }
        }
        self.crossed.push((from, to, crossing));
    }
}

fn identity(at: usize) -> Vehicle {
    Vehicle::new(at as u64 + 1, &format!("engine-{at}"))
}

impl Index<usize> for Fleet {
    type Output = Net;

    fn index(&self, at: usize) -> &Net {
        &self.vehicles[at]
    }
}

impl IndexMut<usize> for Fleet {
    fn index_mut(&mut self, at: usize) -> &mut Net {
        &mut self.vehicles[at]
    }
}
