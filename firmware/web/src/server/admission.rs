//! Shares the server among the addresses of its clients.
//!
//! A full server refuses nobody. It closes the stalest connection of the address that has most, so whoever hoards
//! connections loses only their own.

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Instant,
};

use tokio::sync::{Notify, Semaphore};

use super::limits::{LARGE_ANSWERS_OF_ONE, LARGE_BODIES, LARGE_BODIES_OF_ONE, Limits, REQUESTS_OF_ONE};
use crate::{
    allowance::Allowance,
    counters::{Counters, Limit},
    locked,
};

/// Twice the most connections, so that forgetting the addresses with none always makes room.
const MOST_ADDRESSES: usize = 4096;

pub(super) struct Admission {
    pub(super) limits: Limits,
    pub(super) counters: Arc<Counters>,
    pub(super) large_bodies: Semaphore,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    addresses: HashMap<IpAddr, Address>,
    open: usize,
    /// Those that have left `addresses`, and are never closed to make room.
    lasting: usize,
    last_key: u64,
}

#[derive(Default)]
struct Address {
    /// The one that has been quiet longest is first. Notifying one closes it.
    connections: BTreeMap<u64, Arc<Notify>>,
    new_connections: Allowance,
    requests: Allowance,
    turns: Arc<Turns>,
}

/// What the connections of one address queue for, so that those of other addresses never queue behind them all.
pub(super) struct Turns {
    pub(super) handshakes: Semaphore,
    pub(super) requests: Semaphore,
    pub(super) large_bodies: Semaphore,
    pub(super) large_answers: Arc<Semaphore>,
}

impl Default for Turns {
    fn default() -> Self {
        Self {
            handshakes: Semaphore::new(1),
            requests: Semaphore::new(REQUESTS_OF_ONE),
            large_bodies: Semaphore::new(LARGE_BODIES_OF_ONE),
            large_answers: Arc::new(Semaphore::new(LARGE_ANSWERS_OF_ONE)),
        }
    }
}

/// One connection's place, which it gives up when this is dropped.
pub(super) struct Place {
    pub(super) admission: Arc<Admission>,
    pub(super) turns: Arc<Turns>,
    address: IpAddr,
    key: Mutex<u64>,
    is_lasting: AtomicBool,
    lost: Arc<Notify>,
}

impl Admission {
    pub(super) fn new(limits: Limits, counters: Arc<Counters>) -> Arc<Self> {
        Arc::new(Self { limits, counters, large_bodies: Semaphore::new(LARGE_BODIES), table: Mutex::default() })
    }

    /// `None` if the address connects too often.
    pub(super) fn admit(self: &Arc<Self>, address: IpAddr, now: Instant) -> Option<Place> {
        let mut table = locked(&self.table);
        if table.addresses.len() >= MOST_ADDRESSES {
            table.addresses.retain(|_, it| !it.connections.is_empty());
        }
        let (key, lost) = (table.next_key(), Arc::new(Notify::new()));
        let own = table.addresses.entry(address).or_default();
        if !own.new_connections.take(self.limits.connection_rate, now) {
            self.counters.of(Limit::ConnectionRate).add();
            return None;
        }
        own.connections.insert(key, lost.clone());
        let (turns, has_too_many) = (own.turns.clone(), own.connections.len() > self.limits.connections_of_one);
        table.open += 1;
        if has_too_many || table.open > self.limits.connections {
            table.close_one();
            self.counters.of(Limit::Connections).add();
        }
        self.counters.accepted.add();
        self.counters.open.set(table.open + table.lasting);
        Some(Place {
            admission: self.clone(),
            turns,
            address,
            key: Mutex::new(key),
            is_lasting: AtomicBool::new(false),
            lost,
        })
    }
}

impl Table {
    fn next_key(&mut self) -> u64 {
        self.last_key += 1;
        self.last_key
    }

    /// Returns whether it was there.
    fn remove(&mut self, address: IpAddr, key: u64) -> bool {
        let was_there = self.addresses.get_mut(&address).and_then(|own| own.connections.remove(&key)).is_some();
        self.open -= usize::from(was_there);
        was_there
    }

    fn close_one(&mut self) {
        let stalest = |it: &Address| std::cmp::Reverse(it.connections.keys().next().copied());
        let greediest = self.addresses.values_mut().max_by_key(|it| (it.connections.len(), stalest(it)));
        if let Some((_, lost)) = greediest.and_then(|it| it.connections.pop_first()) {
            lost.notify_one();
            self.open -= 1;
        }
    }
}

impl Place {
    /// Ready when the connection must close, to make room.
    pub(super) async fn is_lost(&self) {
        self.lost.notified().await;
    }

    /// Keeps the connection from being closed to make room. Returns false if too many are kept.
    pub(super) fn make_lasting(&self) -> bool {
        let (mut table, key) = (locked(&self.admission.table), locked(&self.key));
        let has_room = table.lasting < self.admission.limits.lasting_connections;
        let is_kept = has_room && table.remove(self.address, *key);
        table.lasting += usize::from(is_kept);
        self.is_lasting.fetch_or(is_kept, Relaxed);
        is_kept
    }

    /// Returns whether the address may make another request.
    pub(super) fn begin_request(&self, now: Instant) -> bool {
        let (mut table, mut key) = (locked(&self.admission.table), locked(&self.key));
        let fresh = table.next_key();
        let Some(own) = table.addresses.get_mut(&self.address) else { return false };
        if let Some(lost) = own.connections.remove(&key) {
            *key = fresh;
            own.connections.insert(fresh, lost);
        }
        own.requests.take(self.admission.limits.request_rate, now)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let (mut table, key) = (locked(&self.admission.table), locked(&self.key));
        table.remove(self.address, *key);
        table.lasting -= usize::from(self.is_lasting.load(Relaxed));
        self.admission.counters.open.set(table.open + table.lasting);
    }
}
