//! Which Ethernet address each next hop has, and the frames that wait to find out.

use std::collections::HashMap;
use std::net::IpAddr;

use wire::ethernet::Mac;

use super::FRAME_ROOM;

const NEIGHBOURS: usize = 24_576;
/// Ages count sweeps, which come four times a second. An entry in use is checked again after half a minute.
const FRESH_SWEEPS: u16 = 120;
/// The sweeps of a check at which the query is repeated, and the one at which the neighbour is given up.
const QUERY_AT: [u8; 3] = [1, 4, 8];
const GIVE_UP_AT: u8 = 12;

const HELD_FRAMES: usize = 2048;
/// Enough for the longest datagram. Being a small share, it keeps one dead host from crowding out the others.
const HELD_FOR_ONE: usize = 128;

#[derive(Default)]
struct Neighbour {
    mac: Option<Mac>,
    age: u16,
    /// Sweeps since it was asked for, while it has not answered.
    unanswered: Option<u8>,
    held: usize,
}

pub(super) enum Lookup {
    Known(Mac),
    /// Send a query now.
    New,
    Pending,
    TableFull,
}

struct Held {
    hop: IpAddr,
    slot: usize,
    length: usize,
}

pub(super) struct Neighbours {
    table: HashMap<IpAddr, Neighbour>,
    /// In the order of sending.
    held: Vec<Held>,
    free_slots: Vec<usize>,
    slots: Box<[u8]>,
}

impl Neighbours {
    pub(super) fn new() -> Self {
        Self {
            // A map that is at most half full tidies itself in place instead of growing.
            table: HashMap::with_capacity(2 * NEIGHBOURS + 2),
            held: Vec::with_capacity(HELD_FRAMES),
            free_slots: (0..HELD_FRAMES).rev().collect(),
            slots: vec![0; HELD_FRAMES * FRAME_ROOM].into(),
        }
    }

    /// A stale address is used while it is being checked, so ageing never delays a packet.
    pub(super) fn look_up(&mut self, hop: IpAddr) -> Lookup {
        if let Some(neighbour) = self.table.get_mut(&hop) {
            if neighbour.age >= FRESH_SWEEPS {
                neighbour.unanswered.get_or_insert(0);
            }
            return neighbour.mac.map_or(Lookup::Pending, Lookup::Known);
        }
        if self.table.len() == NEIGHBOURS {
            return Lookup::TableFull;
        }
        self.table.insert(hop, Neighbour { unanswered: Some(0), ..Neighbour::default() });
        Lookup::New
    }

    /// Updates an entry, or with `create` adds one while there is plenty of room. Returns whether anything changed.
    pub(super) fn learn(&mut self, hop: IpAddr, mac: Mac, create: bool, mut send: impl FnMut(&[u8])) -> bool {
        if !(self.table.contains_key(&hop) || create && self.table.len() < NEIGHBOURS / 2) {
            return false;
        }
        let old =
            std::mem::replace(self.table.entry(hop).or_default(), Neighbour { mac: Some(mac), ..Neighbour::default() });
        if old.held > 0 {
            for Held { slot, length, .. } in self.held.extract_if(.., |held| held.hop == hop) {
                let frame = &mut self.slots[slot * FRAME_ROOM..][..length];
                frame[..mac.len()].copy_from_slice(&mac);
                send(frame);
                self.free_slots.push(slot);
            }
        }
        old.mac.is_some_and(|old| old != mac)
    }

    /// Whether sending to `hop` would leave half the room for waiting frames. That bounds queries for it too.
    pub(super) fn can_spare(&self, hop: IpAddr) -> bool {
        self.free_slots.len() > HELD_FRAMES / 2 || self.table.get(&hop).is_some_and(|hop| hop.mac.is_some())
    }

    pub(super) fn can_hold(&self, hop: IpAddr, frames: usize) -> bool {
        frames <= self.free_slots.len() && self.table.get(&hop).is_some_and(|hop| hop.held + frames <= HELD_FOR_ONE)
    }

    /// Room for a frame that is sent when `hop` answers.
    pub(super) fn hold(&mut self, hop: IpAddr, length: usize) -> Option<&mut [u8]> {
        let neighbour = self.table.get_mut(&hop)?;
        let slot = self.free_slots.pop()?;
        neighbour.held += 1;
        self.held.push(Held { hop, slot, length });
        Some(&mut self.slots[slot * FRAME_ROOM..][..length])
    }

    /// Ages every entry and repeats queries. Returns how many held frames were given up.
    pub(super) fn sweep(&mut self, mut query: impl FnMut(IpAddr)) -> usize {
        let crowded = self.table.len() > NEIGHBOURS * 7 / 8;
        self.table.retain(|&hop, neighbour| {
            neighbour.age = neighbour.age.saturating_add(1);
            let Some(sweeps) = &mut neighbour.unanswered else { return !crowded || neighbour.age <= FRESH_SWEEPS };
            *sweeps += 1;
            if QUERY_AT.contains(sweeps) {
                query(hop);
            }
            *sweeps < GIVE_UP_AT
        });
        let waiting = self.held.len();
        let orphans = self.held.extract_if(.., |held| !self.table.contains_key(&held.hop));
        self.free_slots.extend(orphans.map(|held| held.slot));
        waiting - self.held.len()
    }
}
