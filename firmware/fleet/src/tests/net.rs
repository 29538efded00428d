//! A network in virtual time, whose paths can be cut in either direction and can lose packets.

use std::{
    collections::{BTreeMap, HashSet, VecDeque},
    net::SocketAddr,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::{Channel, Config, Event, Folder, Invitation, Reach, Status, link_address, node::Node, packet::Run};

pub(super) const DOMAIN: &str = "fire.example";
/// Ethernet, IPv4 and UDP.
const HEADERS: usize = 14 + 20 + 8;

pub(super) const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// A vehicle's state folder.
pub(super) struct Disk {
    pub(super) folder: Folder,
    _dir: TempDir,
}

impl Disk {
    pub(super) fn empty() -> Self {
        let dir = tempfile::tempdir().unwrap();
        Self { folder: Folder::new(dir.path()), _dir: dir }
    }

    pub(super) fn founding(name: &str) -> Self {
        let disk = Self::empty();
        disk.folder.init(name, DOMAIN, || Ok(())).unwrap();
        disk
    }

    pub(super) fn invitation(&self, name: &str) -> Vec<u8> {
        let mut file = Vec::new();
        let deliver = |bytes: &[u8]| {
            file = bytes.to_vec();
            Ok(())
        };
        self.folder.invite(name, b"roster", deliver).unwrap();
        file
    }

    pub(super) fn joining(invitation: &[u8]) -> Self {
        let disk = Self::empty();
        disk.folder.join(&Invitation::read(invitation).unwrap(), DOMAIN, || Ok(Vec::new())).unwrap();
        disk
    }

    pub(super) fn enrol(&self, name: &str) -> Self {
        Self::joining(&self.invitation(name))
    }

    pub(super) fn copy(&self) -> Self {
        let copy = Self::empty();
        std::fs::create_dir(copy.folder.path()).unwrap();
        for entry in self.folder.path().read_dir().unwrap().flatten() {
            std::fs::copy(entry.path(), copy.folder.path().join(entry.file_name())).unwrap();
        }
        copy
    }
}

pub(super) struct Station {
    pub(super) node: Node,
    pub(super) disk: Disk,
    /// Where the network delivers to it, which is not its SIP address if it is behind a NAT.
    address: SocketAddr,
    pub(super) is_alive: bool,
    due: Instant,
    pub(super) events: Vec<Event>,
    /// The SIP addresses of the vehicles in reach, by slot.
    pub(super) slots: BTreeMap<u8, SocketAddr>,
    pub(super) bytes_sent: usize,
}

pub(super) struct Net {
    pub(super) now: Instant,
    pub(super) stations: Vec<Station>,
    /// From the first to the second.
    pub(super) cuts: HashSet<(usize, usize)>,
    pub(super) loss: f64,
    pub(super) delay: Duration,
    flying: VecDeque<(Instant, usize, usize, Vec<u8>)>,
    /// Every packet, while it is `Some`.
    pub(super) capture: Option<Vec<Vec<u8>>>,
    pub(super) rng: fastrand::Rng,
}

pub(super) fn sip(number: usize) -> SocketAddr {
    SocketAddr::from(([10, 0, 0, number as u8 + 1], 5060))
}

impl Net {
    pub(super) fn new(seed: u64) -> Self {
        let (now, rng) = (Instant::now(), fastrand::Rng::with_seed(seed));
        Self {
            now,
            stations: Vec::new(),
            cuts: HashSet::new(),
            loss: 0.0,
            delay: ms(2),
            flying: VecDeque::new(),
            capture: None,
            rng,
        }
    }

    /// Vehicles named `v0`, `v1` and so on, which the first has invited. Each knows the first one's address.
    pub(super) fn of(count: usize, seed: u64) -> Self {
        let (mut net, first) = (Self::new(seed), Disk::founding("v0"));
        let others: Vec<_> = (1..count).map(|number| first.enrol(&format!("v{number}"))).collect();
        std::iter::once(first).chain(others).for_each(|disk| _ = net.add(disk));
        net
    }

    pub(super) fn linked(count: usize, seed: u64) -> Self {
        let mut net = Self::of(count, seed);
        net.until(ms(3000), Net::is_whole);
        net.run(ms(3000));
        net.forget_events();
        net
    }

    pub(super) fn add(&mut self, disk: Disk) -> usize {
        self.add_with(disk, |_| ())
    }

    pub(super) fn add_with(&mut self, disk: Disk, adjust: impl FnOnce(&mut Config)) -> usize {
        let number = self.stations.len();
        let node = self.start(number, &disk, adjust);
        let (address, due, events, slots) = (link_address(sip(number)), self.now, Vec::new(), BTreeMap::new());
        self.stations.push(Station { node, disk, address, is_alive: true, due, events, slots, bytes_sent: 0 });
        number
    }

    fn start(&mut self, number: usize, disk: &Disk, adjust: impl FnOnce(&mut Config)) -> Node {
        let mut config = Config::new(sip(number), DOMAIN, "1.0");
        config.also_meet.extend((number > 0).then(|| sip(0)));
        adjust(&mut config);
        let identity = disk.folder.identity().unwrap().unwrap();
        let mut node = Node::new(self.now, &identity, disk.folder.trust(&identity).unwrap(), &config).unwrap();
        node.run = Run(self.rng.u32(..));
        node
    }

    /// As after a power cut, with whatever `disk` holds.
    pub(super) fn restart(&mut self, number: usize, disk: Disk) {
        let node = self.start(number, &disk, |_| ());
        let station = &mut self.stations[number];
        (station.node, station.disk, station.is_alive) = (node, disk, true);
        station.slots.clear();
    }

    pub(super) fn meet(&mut self, number: usize, others: impl IntoIterator<Item = usize>) {
        self.stations[number].node.set_meetings(self.now, others.into_iter().map(sip).collect());
    }

    /// Takes up what a command has written.
    pub(super) fn reload(&mut self, number: usize) {
        let Station { node, disk, .. } = &mut self.stations[number];
        let trust = disk.folder.trust(&disk.folder.identity().unwrap().unwrap()).unwrap();
        node.learn(self.now, trust.records().cloned());
    }

    pub(super) fn revoke(&mut self, by: usize, name: &str) {
        self.reload(by);
        let Station { node, disk, .. } = &self.stations[by];
        disk.folder.lock().unwrap().write_trust(&node.trust).unwrap();
        disk.folder.revoke(name).unwrap();
        self.reload(by);
    }

    pub(super) fn cut(&mut self, one: usize, other: usize) {
        self.cuts.extend([(one, other), (other, one)]);
    }

    pub(super) fn isolate(&mut self, one: usize) {
        (0..32).for_each(|other| self.cut(one, other));
    }

    pub(super) fn mend(&mut self, one: usize, other: usize) {
        self.cuts.retain(|cut| ![(one, other), (other, one)].contains(cut));
    }

    pub(super) fn run(&mut self, time: Duration) {
        self.run_to(self.now + time, |_| false);
    }

    /// Returns how long it took.
    #[track_caller]
    pub(super) fn until(&mut self, most: Duration, is_done: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        self.run_to(start + most, &is_done);
        assert!(
            is_done(self),
            "not within {most:?}: {:?}",
            self.stations.iter().map(|it| &it.slots).collect::<Vec<_>>()
        );
        self.now - start
    }

    fn run_to(&mut self, end: Instant, is_done: impl Fn(&Self) -> bool) {
        self.stations.iter_mut().for_each(|it| it.due = self.now);
        loop {
            while let Some((_, from, to, bytes)) = self.flying.pop_front_if(|it| it.0 <= self.now) {
                let (from, station) = (self.stations[from].address, &mut self.stations[to]);
                if station.is_alive {
                    station.node.receive(self.now, from, &bytes);
                    station.due = self.now;
                }
            }
            (0..self.stations.len()).for_each(|number| self.advance(number));
            if self.now == end || is_done(self) {
                return;
            }
            let due = self.stations.iter().filter(|it| it.is_alive).map(|it| it.due);
            let next = due.chain(self.flying.front().map(|it| it.0)).fold(end, Instant::min);
            assert!(next > self.now, "a node would keep its thread busy");
            self.now = next;
        }
    }

    fn advance(&mut self, number: usize) {
        let station = &mut self.stations[number];
        if !station.is_alive || self.now < station.due {
            return;
        }
        // QUIC may ask for a second turn at once, but not for ever.
        for _ in 0..3 {
            if station.due <= self.now {
                station.due = station.node.advance(self.now);
            }
        }
        for event in station.node.events.drain(..) {
            match &event {
                Event::Reached { slot, vehicle } => {
                    assert!(station.slots.values().all(|it| *it != vehicle.address), "it is reached twice");
                    assert_eq!(station.slots.insert(*slot, vehicle.address), None);
                }
                Event::Lost { slot, .. } => assert!(station.slots.remove(slot).is_some()),
                Event::Message { slot, .. } | Event::Datagram { slot, .. } => assert!(station.slots.contains_key(slot)),
            }
            station.events.push(event);
        }
        for (address, bytes) in std::mem::take(&mut station.node.packets) {
            self.stations[number].bytes_sent += HEADERS + bytes.len();
            self.capture.iter_mut().for_each(|it| it.push(bytes.clone()));
            let to = self.stations.iter().position(|it| it.is_alive && it.address == address);
            if let Some(to) = to.filter(|&to| !self.cuts.contains(&(number, to)) && self.rng.f64() >= self.loss) {
                self.flying.push_back((self.now + self.delay, number, to, bytes));
            }
        }
    }

    pub(super) fn slot(&self, at: usize, of: usize) -> Option<u8> {
        self.stations[at].slots.iter().find(|(_, address)| **address == sip(of)).map(|(slot, _)| *slot)
    }

    pub(super) fn are_linked(&self, one: usize, other: usize) -> bool {
        self.slot(one, other).is_some() && self.slot(other, one).is_some()
    }

    pub(super) fn is_alone(&self, number: usize) -> bool {
        self.stations[number].slots.is_empty() && (0..self.stations.len()).all(|it| self.slot(it, number).is_none())
    }

    pub(super) fn is_whole(&self) -> bool {
        self.stations.iter().all(|it| it.slots.len() == self.stations.len() - 1)
    }

    pub(super) fn send(&mut self, from: usize, to: usize, channel: Channel, bytes: impl Into<Vec<u8>>) {
        let slot = self.slot(from, to).unwrap();
        self.stations[from].node.send(self.now, slot, channel, bytes.into());
    }

    pub(super) fn send_datagram(&mut self, from: usize, to: usize, bytes: impl Into<Vec<u8>>) {
        let slot = self.slot(from, to).unwrap();
        self.stations[from].node.send_datagram(slot, bytes.into());
    }

    /// The messages and datagrams that have arrived.
    pub(super) fn received(&self, at: usize) -> Vec<&[u8]> {
        let payloads = self.stations[at].events.iter().filter_map(|event| match event {
            Event::Message { bytes, .. } | Event::Datagram { bytes, .. } => Some(bytes.as_slice()),
            _ => None,
        });
        payloads.collect()
    }

    pub(super) fn losses(&self) -> usize {
        self.stations.iter().flat_map(|it| &it.events).filter(|it| matches!(it, Event::Lost { .. })).count()
    }

    pub(super) fn forget_events(&mut self) {
        self.stations.iter_mut().for_each(|it| (it.events, it.bytes_sent) = (Vec::new(), 0));
    }

    pub(super) fn status(&self, at: usize) -> Status {
        self.stations[at].node.snapshot().status()
    }

    pub(super) fn reach(&self, at: usize, name: &str) -> Reach {
        self.status(at).vehicles.iter().find(|it| it.name == name).unwrap().link
    }

    #[track_caller]
    pub(super) fn assert_alarm(&self, at: usize, words: &str) {
        let alarms = self.status(at).alarms;
        assert!(alarms.iter().any(|it| it.contains(words)), "{alarms:?}");
    }
}
