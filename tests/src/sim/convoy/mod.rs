//! The simulator: three gateways and fifteen handsets on a bad day, all of it from one seed.
//!
//! A [storm](storm) of calls and faults is followed by a [calm](calm), in which everything must work again and then be
//! cleared away. The [judge] sees each datagram that enters or leaves a gateway. A broken rule is a panic.

mod calm;
mod dice;
mod gateway;
mod judge;
mod network;
mod packet;
mod plan;
mod radio;
mod restart;
mod storm;
mod totals;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use self::dice::Dice;
use self::gateway::{Effect, Gateway, Outage};
use self::judge::Judge;
use self::network::Network;
use self::packet::Packet;
use self::plan::{Host, Plan, User, Vehicle};
use self::radio::Radio;
pub use self::totals::Totals;
use super::Crossing;

/// How much of a run is written down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    Nothing,
    /// A line for each action, fault, log line and datagram, except the gateways' probes.
    Lines,
    /// Every datagram, and its bytes.
    Bytes,
}

#[derive(Debug)]
pub struct Failure {
    pub seed: u64,
    pub at: Duration,
    pub cause: String,
}

pub struct Run {
    pub outcome: Result<Totals, Failure>,
    pub trace: Vec<String>,
}

pub fn run(seed: u64, detail: Detail) -> Run {
    let mut world = World::new(seed, detail);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        world.storm();
        world.calm();
    }));
    let fail = |panic: Box<dyn std::any::Any + Send>| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Failure { seed, at: world.now - world.start, cause: cause.unwrap_or("a panic").to_owned() }
    };
    Run { outcome: outcome.map(|()| world.judge.totals.clone()).map_err(fail), trace: world.trace }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, at, cause } = self;
        write!(
            f,
            "seed {seed} fails at {:.3} s: {cause}\n  replay it with: make simulate SEED={seed}",
            at.as_secs_f64()
        )
    }
}

struct World {
    start: Instant,
    now: Instant,
    dice: Dice,
    plan: Plan,
    network: Network,
    gateways: Vec<Gateway>,
    radios: Vec<Radio>,
    /// The next deadline of each gateway, and then of each handset.
    deadlines: Vec<(Option<Instant>, Host)>,
    judge: Judge,
    outages: Vec<(Vehicle, Outage)>,
    detail: Detail,
    trace: Vec<String>,
}

impl World {
    fn new(seed: u64, detail: Detail) -> Self {
        let (mut dice, now) = (Dice::new(seed), Instant::now());
        let plan = Plan::new(&mut dice);
        let hosts = Vehicle::all().map(Host::Gateway).chain(User::all().map(Host::Handset));
        Self {
            start: now,
            now,
            network: Network::new(dice.fork()),
            gateways: Vehicle::all().map(|vehicle| Gateway::new(plan.site(vehicle), dice.fork(), now)).collect(),
            radios: User::all().map(|user| Radio::new(user, dice.fork(), now)).collect(),
            deadlines: hosts.map(|host| (Some(now), host)).collect(),
            judge: Judge::new(plan, now),
            outages: Vec::new(),
            dice,
            plan,
            detail,
            trace: Vec::new(),
        }
    }

    fn note(&mut self, what: fmt::Arguments) {
        if self.detail > Detail::Nothing {
            self.trace.push(format!("{:8.3} {what}", (self.now - self.start).as_secs_f64()));
        }
    }

    /// Moves time on, from event to event.
    fn advance(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            let timers = self.deadlines.iter().filter_map(|&(at, host)| Some((at?, Some(host))));
            let next = timers.chain(self.network.next_arrival().map(|at| (at, None))).min_by_key(|&(at, _)| at);
            let Some((at, host)) = next.filter(|&(at, _)| at <= end) else { break };
            self.now = self.now.max(at);
            self.judge.pass_time(self.now);
            match host {
                Some(host) => self.serve(host),
                None => self.deliver(),
            }
        }
        self.now = end;
        self.judge.pass_time(end);
    }

    fn deliver(&mut self) {
        let Some(datagram) = self.network.take_arrival() else { return };
        let (host, packet) = (Host::at(datagram.to), Packet::read(&datagram));
        self.note_datagram("arrives", &datagram, &packet);
        match host {
            Host::Gateway(vehicle) => {
                let Some(running) = self.gateways[vehicle.0].running() else { return };
                self.judge.enters(vehicle, &datagram, &packet);
                running.fast_path.receive(self.now, datagram.from, datagram.to.port(), &datagram.payload);
            }
            Host::Handset(user) => self.radios[user.0].receive(self.now, datagram.to.port(), &packet),
        }
        self.serve(host);
    }

    /// Lets a host do all that it has to do now.
    fn serve(&mut self, host: Host) {
        let (slot, deadline) = match host {
            Host::Gateway(vehicle) => {
                while let Some(effect) = self.gateways[vehicle.0].poll(self.now) {
                    self.take_effect(vehicle, effect);
                }
                (vehicle.0, self.gateways[vehicle.0].next_deadline())
            }
            Host::Handset(user) => {
                for datagram in self.radios[user.0].poll(self.now) {
                    self.send(datagram);
                }
                (self.gateways.len() + user.0, self.radios[user.0].next_deadline())
            }
        };
        assert!(deadline.is_none_or(|deadline| deadline > self.now), "{host} does not settle");
        self.deadlines[slot].0 = deadline;
    }

    fn take_effect(&mut self, vehicle: Vehicle, effect: Effect) {
        match effect {
            Effect::Sent(datagram) => {
                let packet = Packet::read(&datagram);
                self.note_datagram("leaves", &datagram, &packet);
                self.judge.leaves(vehicle, &datagram, &packet);
                self.send(datagram);
            }
            Effect::Logged(line) => self.note(format_args!("{vehicle} logs: {line}")),
            Effect::Started(_) if self.now == self.start => {}
            Effect::Started(outage) => {
                self.note(format_args!("{vehicle} starts"));
                self.restarted(vehicle, outage);
            }
            Effect::BeganBatch => self.judge.began_batch(vehicle),
            Effect::StoredBatch => self.judge.stored_batch(vehicle),
        }
    }

    fn send(&mut self, datagram: Crossing) {
        let copy = (self.detail > Detail::Nothing).then(|| datagram.clone());
        if !self.network.send(self.now, datagram, &mut self.judge.totals)
            && let Some(lost) = copy
        {
            self.note_datagram("is lost", &lost, &Packet::read(&lost));
        }
    }

    fn note_datagram(&mut self, what: &str, Crossing { from, to, payload }: &Crossing, packet: &Packet) {
        let is_probe = matches!(packet, Packet::Sip(sip) if sip.method == "OPTIONS");
        if self.detail == Detail::Nothing || (is_probe && self.detail == Detail::Lines) {
            return;
        }
        let ends = format_args!("{}:{} > {}:{}", Host::at(*from), from.port(), Host::at(*to), to.port());
        self.note(format_args!("{what:7} {ends} {packet}"));
        match packet {
            _ if self.detail < Detail::Bytes => {}
            Packet::Sip(sip) => self.trace.push(sip.text.replace('\r', "")),
            _ => self.trace.push(format!("{payload:02x?}")),
        }
    }

    /// Has a user do something with their handset.
    fn with_radio<T>(&mut self, user: User, action: impl FnOnce(&mut Radio, Instant) -> T) -> T {
        let result = action(&mut self.radios[user.0], self.now);
        self.serve(Host::Handset(user));
        result
    }
}
