//! The simulator: three gateways and fifteen handsets on a bad day, all of it from one seed.
//!
//! A [storm](storm) of calls and faults is followed by a [calm](calm), in which everything must work again and then be
//! cleared away. The [judge] sees each datagram that enters or leaves a gateway. A broken rule is a panic.

mod adhoc;
mod all_clear;
mod announcing;
mod calm;
mod contact;
mod documents;
mod drills;
mod faults;
mod gateway;
mod hearing;
mod judge;
mod keying;
mod messaging;
mod mishaps;
mod network;
mod packet;
mod plan;
mod radio;
#[cfg(feature = "recorder")]
mod recording;
mod redirecting;
mod restart;
mod roles;
mod roll_call;
mod storm;
mod totals;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use self::contact::Contact;
pub use self::faults::Faults;
use self::gateway::{Effect, Gateway};
use self::hearing::Hearing;
use self::judge::Judge;
use self::keying::Keying;
use self::network::{Fate, Network};
use self::packet::{Carrier, Datagram, Packet, Traffic};
use self::plan::{Host, Plan, User, Vehicle};
use self::radio::Radio;
use self::totals::Tally;
pub use self::totals::Totals;
use crate::sim::dice::Dice;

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
    run_with(seed, detail, Faults::ALL)
}

/// The same, with no kinds of fault but these.
pub fn run_with(seed: u64, detail: Detail, faults: Faults) -> Run {
    let mut world = World::new(seed, detail, faults);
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
    contact: Contact,
    hearing: Hearing,
    letters: messaging::Letters,
    keying: Option<Keying>,

    detail: Detail,
    trace: Vec<String>,
}

impl World {
    fn new(seed: u64, detail: Detail, faults: Faults) -> Self {
        let (mut dice, now) = (Dice::new(seed), Instant::now());
        let plan = Plan::new(seed, &mut dice, faults);
        let hosts = Vehicle::all().map(Host::Gateway).chain(User::all().map(Host::Handset));
        Self {
            start: now,
            now,
            network: Network::new(dice.fork(), plan.faults),
            gateways: Vehicle::all()
                .map(|vehicle| Gateway::new(plan.site(vehicle), dice.fork(), now, detail > Detail::Nothing))
                .collect(),
            radios: User::all().map(|user| Radio::new(user, &plan, dice.fork(), now)).collect(),
            deadlines: hosts.map(|host| (Some(now), host)).collect(),
            judge: Judge::new(plan, now),
            contact: Contact::new(now),
            hearing: Hearing::new(now),
            letters: Default::default(),
            keying: plan.faults.has(faults::Fault::Keys).then(|| Keying::new(Dice::new(!seed))),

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
            if let Some(sweep) =
                self.hearing.next_sweep.filter(|&sweep| sweep <= next.map_or(end, |(at, _)| at.min(end)))
            {
                self.now = self.now.max(sweep);
                self.require_hearing();
                continue;
            }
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
        let opened = self.opened(&datagram);
        let (host, packet) = (Host::at(datagram.to), Packet::read(opened.as_ref().unwrap_or(&datagram)));
        self.note_datagram("arrives", &datagram, &packet);
        match host {
            Host::Gateway(vehicle) if self.gateways[vehicle.0].takes(&datagram) => {
                self.enter(vehicle, &datagram, &packet)
            }
            Host::Gateway(_) if matches!(datagram.carrier, Carrier::NewTcp | Carrier::Tcp) => {
                self.send(Datagram {
                    from: datagram.to,
                    to: datagram.from,
                    carrier: Carrier::Reset,
                    payload: Vec::new(),
                });
            }
            Host::Gateway(_) => {}
            Host::Handset(user) if self.keying.is_none() => self.reach(user, &datagram, &packet),
            Host::Handset(user) => match self.radios[user.0].open(self.now, &datagram) {
                Ok(own) => self.reach(user, &own, &Packet::read(&own)),
                Err(why) => self.note(format_args!("{user} cannot open it: {why}")),
            },
        }
        self.serve(host);
    }

    fn reach(&mut self, user: User, datagram: &Datagram, packet: &Packet) {
        match self.radios[user.0].receive(self.now, datagram, packet) {
            Ok(Some(group)) => self.hearing.settle(user, Some(group)),
            Ok(None) => {}
            Err(why) => self.note(format_args!("{user} cannot decode it: {why:?}")),
        }
    }

    fn enter(&mut self, vehicle: Vehicle, datagram: &Datagram, packet: &Packet) {
        if self.is_replay(vehicle, datagram) {
            self.gateways[vehicle.0].receive(self.now, datagram);
            return;
        }
        let sender = Host::at(datagram.from).user();
        let is_current = sender.is_none_or(|user| self.radios[user.0].is_source_of(datagram));
        if matches!(datagram.carrier, Carrier::NewTcp | Carrier::Tcp) {
            self.judge.totals.count(Tally::OverTcp);
        }
        let is_known = is_current && sender.is_none_or(|user| self.radios[user.0].has_settled_in());
        self.judge.enters(vehicle, datagram, packet, is_known);
        let is_noticed = self.gateways[vehicle.0].receive(self.now, datagram) && datagram.carrier != Carrier::Reset;
        #[cfg(feature = "recorder")]
        self.judge_recording(vehicle, datagram, packet);
        if let Some(user) = sender.filter(|_| is_current && is_noticed) {
            self.contact.hear(user, self.now, datagram.is_sip() || !self.radios[user.0].is_on_tcp());
        }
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
                if let Some((keying, keys)) = self.keying.as_mut().zip(self.radios[user.0].keys.as_ref()) {
                    keying.learn(keys.security.csk(), &user.id());
                }
                for datagram in self.radios[user.0].poll(self.now) {
                    self.note_handsets_nonce(&datagram);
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
                let opened = self.opened(&datagram);
                let packet = Packet::read(opened.as_ref().unwrap_or(&datagram));
                self.note_datagram("leaves", &datagram, &packet);
                self.judge_protection(vehicle, &datagram, &packet, opened.is_some());
                self.judge.leaves(vehicle, &datagram, &packet);
                if let Packet::Voice(frame) = packet
                    && let Some(group) = self.judge.passes_straight_on(vehicle, &datagram, frame)
                {
                    self.note_voice(vehicle, group, frame.talker);
                }
                self.send(datagram);
            }
            Effect::Logged(line) => self.note(format_args!("{vehicle} logs: {line}")),
            Effect::Sealed(keys) => {
                keys.iter().for_each(|(key, user)| self.keying.iter_mut().for_each(|it| it.learn(key, user)))
            }
            Effect::Started(_) if self.now == self.start => {}
            Effect::Started(outage) => {
                self.note(format_args!("{vehicle} starts"));
                self.restarted(vehicle, outage);
            }
            Effect::BeganBatch => self.judge.began_batch(vehicle),
            Effect::StoredBatch => self.judge.stored_batch(vehicle),
        }
    }

    fn send(&mut self, datagram: Datagram) {
        let fate = self.network.send(self.now, &datagram, &mut self.judge.totals);
        if fate == Fate::Passes {
            return;
        }
        let datagram = self.opened(&datagram).unwrap_or(datagram);
        self.contact.note_fate(self.now, &datagram, fate);
        if fate == Fate::Lost {
            if let Some(user) = Host::at(datagram.to).user().filter(|_| datagram.traffic() == Traffic::Voice) {
                self.hearing.settle(user, None);
            }
            self.note_datagram("is lost", &datagram, &Packet::read(&datagram));
        }
    }

    fn note_datagram(&mut self, what: &str, Datagram { from, to, carrier, payload }: &Datagram, packet: &Packet) {
        let is_probe = matches!(packet, Packet::Sip(sip) if sip.method == "OPTIONS")
            && Host::at(*from).user().or(Host::at(*to).user()).is_none();
        if self.detail == Detail::Nothing || (is_probe && self.detail == Detail::Lines) {
            return;
        }
        let ends = format_args!("{}:{} > {}:{}", Host::at(*from), from.port(), Host::at(*to), to.port());
        let carrier = if *carrier == Carrier::Udp { "" } else { "TCP " };
        self.note(format_args!("{what:7} {ends} {carrier}{packet}"));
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
