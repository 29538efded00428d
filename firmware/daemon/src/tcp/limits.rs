//! The slots for connections that are not a server's, over TCP and TLS together.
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
pub(super) struct ConnectionLimits(Arc<Mutex<Slots>>);

#[derive(Default)]
struct Slots {
    limit: usize,
    last_serial: u64,
    /// Whether each is a stranger's.
    taken: HashMap<u64, bool>,
    /// By address, oldest first, with the way to close each.
    strangers: HashMap<IpAddr, BTreeMap<u64, Arc<Notify>>>,
    stranger_count: usize,
}

/// One connection's slot, which is free again when this is dropped.
pub(super) struct Slot {
    limits: ConnectionLimits,
    address: IpAddr,
    serial: u64,
    displaced: Arc<Notify>,
}

impl ConnectionLimits {
    pub(super) fn new(limit: usize) -> Self {
        Self(Arc::new(Mutex::new(Slots { limit, ..Slots::default() })))
    }

    /// `None` if registered handsets have every slot.
    pub(super) fn admit(&self, address: IpAddr) -> Option<Slot> {
        let mut slots = self.lock();
        if slots.strangers.get(&address).is_some_and(|own| own.len() >= MAX_STRANGERS_PER_ADDRESS) {
            slots.displace_from(address)?;
        } else if slots.taken.len() >= slots.limit || slots.stranger_count >= MAX_STRANGERS {
            let greediest = slots.strangers.iter().max_by_key(|(_, own)| (own.len(), own.keys().next().map(|it| !it)));
            let greediest = *greediest?.0;
            slots.displace_from(greediest)?;
        }
        slots.last_serial += 1;
        let slot = Slot { limits: self.clone(), address, serial: slots.last_serial, displaced: Arc::default() };
        slots.add_stranger(&slot);
        Some(slot)
    }

    fn lock(&self) -> MutexGuard<'_, Slots> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Slots {
    fn add_stranger(&mut self, slot: &Slot) {
        self.taken.insert(slot.serial, true);
        self.strangers.entry(slot.address).or_default().insert(slot.serial, slot.displaced.clone());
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

impl Slot {
    pub(super) fn is_strangers(&self) -> bool {
        self.limits.lock().taken.get(&self.serial) != Some(&false)
    }

    pub(super) fn set_registered(&self, is_registered: bool) {
        let mut slots = self.limits.lock();
        match (slots.taken.get(&self.serial), is_registered) {
            (Some(true), true) => {
                slots.remove(self.address, self.serial);
                slots.taken.insert(self.serial, false);
            }
            (Some(false), false) => slots.add_stranger(self),
            _ => {}
        }
    }

    /// Ready once the slot has been given to another connection.
    pub(super) async fn displaced(&self) {
        self.displaced.notified().await;
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.limits.lock().remove(self.address, self.serial);
    }
}
