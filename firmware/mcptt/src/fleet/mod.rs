//! The other vehicles of a fleet that are in reach.
//!
//! Each is a whole gateway with the same roster. Calls reach it by SIP, as they reach a peer, at the address of its
//! [`Slot`]. What SIP has no request for goes in a message, which the link carries whole, once and in order. A vehicle
//! says all that it knows when it meets another, and afterwards only what changes.

mod calls_for_help;
mod groups;
mod message;
pub(crate) mod users;

use std::collections::{BTreeMap, VecDeque};

pub use contract::Slot;

pub(crate) use self::calls_for_help::{CallForHelp, CallsForHelp, Details, HelpKind, Merged};
pub(crate) use self::groups::{Part, Patching, Standing};
pub(crate) use self::message::{FarUrgency, GroupNews, Message, SharedRegroup};

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Vehicle {
    /// No two vehicles that are in reach of each other share it.
    pub id: u64,
    pub name: String,
}

impl Vehicle {
    pub fn new(id: u64, name: &str) -> Self {
        Self { id, name: crate::journal::shortened(name) }
    }
}

/// What the link between vehicles tells the core.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// This gateway is this vehicle. It comes before any other event.
    Started {
        vehicle: Vehicle,
    },
    Reached {
        slot: Slot,
        vehicle: Vehicle,
    },
    /// Messages may have been lost. The other end finds the same.
    Lost {
        slot: Slot,
    },
    /// What the vehicle's [`Core::poll_fleet`](crate::Core::poll_fleet) gave.
    Message {
        slot: Slot,
        bytes: Vec<u8>,
    },
}

#[derive(Default)]
pub(crate) struct Fleet {
    /// `None` in a gateway that has no fleet.
    pub(crate) own: Option<Vehicle>,
    pub(crate) in_reach: BTreeMap<Slot, Vehicle>,
    pub(crate) groups: groups::Parts,
    /// It is drained after each input.
    pub(crate) outbox: VecDeque<(Slot, Vec<u8>)>,
    pub(crate) users: users::Users,
}

impl Fleet {
    pub(crate) fn is_alone(&self) -> bool {
        self.in_reach.is_empty()
    }

    pub(crate) fn name_of(&self, slot: Slot) -> &str {
        self.in_reach.get(&slot).map_or(crate::directory::ANOTHER_VEHICLE, |vehicle| &vehicle.name)
    }

    pub(crate) fn tell(&mut self, slot: Slot, message: &Message) {
        if self.in_reach.contains_key(&slot) {
            self.outbox.push_back((slot, message.encode()));
        }
    }

    pub(crate) fn tell_all(&mut self, message: &Message) {
        if !self.is_alone() {
            let bytes = message.encode();
            self.outbox.extend(self.in_reach.keys().map(|&slot| (slot, bytes.clone())));
        }
    }
}
