//! The places for connections that are not a server's, over TCP and TLS together.
//!
//! A connection is a stranger's until a handset registers over it. When there is no room, the oldest stranger of the
//! address that has the most gives way. So strangers can keep nobody out, and a registered handset is never displaced.

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use tokio::sync::Notify;

/// Each may hold a handshake or a message of 64 KiB, and its unread answers.
pub(super) const MAX_STRANGERS: usize = 1024;
/// Enough for the handsets behind one NAT to come back together.
pub(super) const MAX_STRANGERS_PER_ADDRESS: usize = 256;

#[derive(Clone)]
pub(super) struct Room(Arc<Mutex<Places>>);

#[derive(Default)]
struct Places {
    limit: usize,
    last_serial: u64,
    /// Whether each is a stranger's.
    taken: HashMap<u64, bool>,
    /// By address, oldest first, with the way to close each.
    strangers: HashMap<IpAddr, BTreeMap<u64, Arc<Notify>>>,
    stranger_count: usize,
}

/// One connection's place, which is free again when this is dropped.
pub(super) struct Place {
    room: Room,
    address: IpAddr,
    serial: u64,
    displaced: Arc<Notify>,
}

impl Room {
    pub(super) fn new(limit: usize) -> Self {
        Self(Arc::new(Mutex::new(Places { limit, ..Places::default() })))
    }

    /// `None` if registered handsets have every place.
    pub(super) fn admit(&self, address: IpAddr) -> Option<Place> {
        let mut places = self.lock();
        if places.strangers.get(&address).is_some_and(|own| own.len() >= MAX_STRANGERS_PER_ADDRESS) {
            places.displace_from(address)?;
        } else if places.taken.len() >= places.limit || places.stranger_count >= MAX_STRANGERS {
            let greediest = places.strangers.iter().max_by_key(|(_, own)| (own.len(), own.keys().next().map(|it| !it)));
            let greediest = *greediest?.0;
            places.displace_from(greediest)?;
        }
        places.last_serial += 1;
        let place = Place { room: self.clone(), address, serial: places.last_serial, displaced: Arc::default() };
        places.add_stranger(&place);
        Some(place)
    }

    fn lock(&self) -> MutexGuard<'_, Places> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Places {
    fn add_stranger(&mut self, place: &Place) {
        self.taken.insert(place.serial, true);
        self.strangers.entry(place.address).or_default().insert(place.serial, place.displaced.clone());
        self.stranger_count += 1;
    }

    fn remove(&mut self, address: IpAddr, serial: u64) -> Option<Arc<Notify>> {
        self.taken.remove(&serial);
        let own = self.strangers.get_mut(&address)?;
        let displaced = own.remove(&serial)?;
        if own.is_empty() {
            self.strangers.remove(&address);
        }
        self.stranger_count -= 1;
        Some(displaced)
    }

    fn displace_from(&mut self, address: IpAddr) -> Option<()> {
        let oldest = *self.strangers.get(&address)?.keys().next()?;
        self.remove(address, oldest).map(|displaced| displaced.notify_one())
    }
}

impl Place {
    pub(super) fn is_strangers(&self) -> bool {
        self.room.lock().taken.get(&self.serial) != Some(&false)
    }

    pub(super) fn set_registered(&self, is_registered: bool) {
        let mut places = self.room.lock();
        match (places.taken.get(&self.serial), is_registered) {
            (Some(true), true) => {
                places.remove(self.address, self.serial);
                places.taken.insert(self.serial, false);
            }
            (Some(false), false) => places.add_stranger(self),
            _ => {}
        }
    }

    /// Ready once the place has been given to another connection.
    pub(super) async fn displaced(&self) {
        self.displaced.notified().await;
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.room.lock().remove(self.address, self.serial);
    }
}
