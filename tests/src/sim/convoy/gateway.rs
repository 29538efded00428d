//! One gateway: the real core on the real fast-path stage, its disk and its power supply.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use mcptt::config::{Config, Recording};
use mcptt::keys::Done;
use mcptt::{Changes, Core, Input, Output, Saved, Wait};
use pipeline::{InMemory, Outcome};
use sip::Flow;

use super::packet::{Carrier, Datagram};
use crate::sim::dice::Dice;
use crate::sim::keys::{Workers, provide};

const KEY_JOB: Duration = Duration::from_millis(4);

pub(super) struct Gateway {
    pub(super) config: Config,
    dice: Dice,
    /// When the date was [`Gateway::FIRST_DATE`].
    epoch: Instant,
    power: Power,
    disk: BTreeMap<String, String>,
    /// When the last changes on the disk were taken from the core.
    stored_as_of: Instant,
    /// The counters are then read after each command, which is slow.
    is_traced: bool,
}

enum Power {
    On(Box<Running>),
    Off { until: Instant, outage: Outage },
}

pub(super) struct Running {
    pub(super) core: Core,
    pub(super) fast_path: InMemory,
    #[cfg(feature = "recorder")]
    pub(super) recorder: super::recording::Recorder,
    writing: Option<Batch>,
    /// A key job, with when it is done.
    performing: Option<(Instant, Done)>,
    /// The far ends of its TCP connections.
    connections: BTreeSet<SocketAddr>,
}

struct Batch {
    changes: Changes,
    taken: Instant,
    done: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outage {
    /// The daemon dies, and the next can tell how long ago.
    Crash,
    /// The next cannot tell.
    PowerCut,
    EmptyDisk,
}

/// What a gateway does that can be seen from outside.
pub(super) enum Effect {
    Sent(Datagram),
    Logged(String),
    /// Keys have been sealed, each for a user.
    Sealed(Vec<(keys::Key, String)>),
    Started(Outage),
    BeganBatch,
    StoredBatch,
}

impl Gateway {
    const FIRST_DATE: Duration = Duration::from_secs(1_800_000_000);

    pub(super) fn new(mut config: Config, dice: Dice, now: Instant, is_traced: bool) -> Self {
        let mut recording = Recording::default();
        (recording.private_calls, recording.adhoc_calls, recording.ambient_listening) = (true, true, true);
        config.recording = cfg!(feature = "recorder").then_some(recording);
        let power = Power::Off { until: now, outage: Outage::EmptyDisk };
        Self { config, dice, epoch: now, power, disk: BTreeMap::new(), stored_as_of: now, is_traced }
    }

    pub(super) fn running(&mut self) -> Option<&mut Running> {
        match &mut self.power {
            Power::On(running) => Some(running),
            Power::Off { .. } => None,
        }
    }

    /// Whether it has power and, for TCP, the connection.
    pub(super) fn takes(&mut self, datagram: &Datagram) -> bool {
        let needs_connection = matches!(datagram.carrier, Carrier::Tcp | Carrier::Reset);
        self.running().is_some_and(|running| !needs_connection || running.connections.contains(&datagram.from))
    }

    /// Returns false if the datagram has come to a closed port.
    pub(super) fn receive(&mut self, now: Instant, Datagram { from, to, carrier, payload }: &Datagram) -> bool {
        let Some(Running { core, fast_path, connections, .. }) = self.running() else { return false };
        match carrier {
            Carrier::Udp => return fast_path.receive(now, *from, to.port(), payload) != Outcome::PortClosed,
            Carrier::NewTcp | Carrier::Tcp => {
                connections.insert(*from);
                core.handle(now, Input::Message(Flow::tcp(*from), payload, Wait::Unknown));
            }
            Carrier::Reset => {
                connections.remove(from);
                core.handle(now, Input::Closed(Flow::tcp(*from)));
            }
        }
        true
    }

    /// A batch that is being written is kept whole or lost whole. If there is one, returns whether it is kept.
    pub(super) fn stop(&mut self, outage: Outage, until: Instant) -> Option<bool> {
        let batch = self.running().and_then(|running| running.writing.take());
        self.power = Power::Off { until, outage };
        batch.map(|batch| self.dice.percent(50).then(|| self.store(batch)).is_some())
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        match &self.power {
            Power::On(running) => {
                let Running { core, fast_path, writing, performing, .. } = &**running;
                let disk = writing.as_ref().map_or_else(|| core.changes_deadline(), |batch| Some(batch.done));
                [core.next_deadline(), fast_path.next_deadline(), disk, performing.as_ref().map(|it| it.0)]
                    .into_iter()
                    .flatten()
                    .min()
            }
            Power::Off { until, .. } => Some(*until),
        }
    }

    /// Runs until it has an effect, or nothing more happens without time passing.
    pub(super) fn poll(&mut self, now: Instant) -> Option<Effect> {
        let Running { core, fast_path, writing, performing, connections, .. } = match self.power {
            Power::On(ref mut running) => &mut **running,
            Power::Off { until, outage } => return (until <= now).then(|| self.start(now, outage)),
        };
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= now);
        for _ in 0..100_000 {
            if let Some(output) = core.poll_output() {
                match output {
                    Output::FastPath(command) if self.is_traced => {
                        let ignored = |path: &InMemory| path.counters().tally(pipeline::Tally::CommandIgnored);
                        let before = ignored(fast_path);
                        fast_path.apply(now, command.clone());
                        if ignored(fast_path) > before {
                            return Some(Effect::Logged(format!("the fast path ignores {command:?}")));
                        }
                    }
                    Output::FastPath(command) => fast_path.apply(now, command),
                    Output::Log(line) => return Some(Effect::Logged(line.text)),
                    Output::Audit(record) => return Some(Effect::Logged(format!("{record:?}"))),
                    Output::Tcp { to, message: payload } if connections.contains(&to) => {
                        return Some(Effect::Sent(Datagram {
                            from: self.config.address_toward(to.ip()),
                            to,
                            carrier: Carrier::Tcp,
                            payload,
                        }));
                    }
                    // No handset listens for connections.
                    Output::Tcp { to, .. } => core.handle(now, Input::Closed(Flow::tcp(to))),
                    other => panic!("a gateway with no TLS asks for {other:?}"),
                }
            } else if let Some(datagram) = fast_path.poll_datagram() {
                let from = SocketAddr::new(self.config.address_toward(datagram.to.ip()).ip(), datagram.from_port);
                return Some(Effect::Sent(Datagram {
                    from,
                    to: datagram.to,
                    carrier: Carrier::Udp,
                    payload: datagram.payload,
                }));
            } else if let Some(event) = fast_path.poll_event() {
                core.handle(now, Input::FastPath(event, Wait::Unknown));
            } else if let Some((_, done)) = performing.take_if(|(at, _)| *at <= now) {
                core.handle(now, Input::Key(done));
            } else if let Some(job) = performing.is_none().then(|| core.take_key_job()).flatten() {
                let workers = Workers::new(&self.config, false);
                *performing = Some((now + KEY_JOB, job.perform(&workers)));
                return Some(Effect::Sealed(workers.sealed.take()));
            } else if is_due(core.next_deadline()) {
                core.handle(now, Input::Timeout);
            } else if is_due(fast_path.next_deadline()) {
                fast_path.tick(now);
            } else if let Some(batch) = writing.take_if(|batch| batch.done <= now) {
                core.handle(now, Input::Saved);
                self.store(batch);
                return Some(Effect::StoredBatch);
            } else if writing.is_none() && is_due(core.changes_deadline()) {
                let delay = if self.dice.percent(70) { self.dice.millis(1..30) } else { self.dice.millis(30..400) };
                *writing = Some(Batch { changes: core.take_changes(now), taken: now, done: now + delay });
                return Some(Effect::BeganBatch);
            } else {
                return None;
            }
        }
        panic!("{} does not settle", self.config.domain);
    }

    fn store(&mut self, batch: Batch) {
        batch.changes.apply_to(&mut self.disk);
        self.stored_as_of = batch.taken;
    }

    fn start(&mut self, now: Instant, outage: Outage) -> Effect {
        if outage == Outage::EmptyDisk {
            self.disk.clear();
        }
        let date = SystemTime::UNIX_EPOCH + Self::FIRST_DATE + (now - self.epoch);
        let saved =
            Saved { rows: self.disk.clone(), downtime: (outage == Outage::Crash).then(|| now - self.stored_as_of) };
        let mut core = Core::restore(self.config.clone(), self.dice.key(), now, date, saved);
        core.set_own_keys(crate::sim::documents::own_keys());
        provide(&mut core, now);
        assert_eq!(core.unreadable_rows(), 0, "{} cannot read what it has stored", self.config.domain);
        let fast_path = InMemory::new(self.config.address.port(), self.config.ports);
        self.power = Power::On(Box::new(Running {
            core,
            fast_path,
            #[cfg(feature = "recorder")]
            recorder: Default::default(),
            writing: None,
            performing: None,
            connections: BTreeSet::new(),
        }));
        Effect::Started(outage)
    }
}
