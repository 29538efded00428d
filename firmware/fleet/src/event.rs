//! What a link reports, and what it is given to send.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

/// Between `Reached` and `Lost`, the messages of each channel arrive whole, once and in order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Slots are given out in rotation, so that what was meant for a lost vehicle does not go to the next.
    Reached {
        slot: u8,
        vehicle: Vehicle,
    },
    /// With `farewell`, one end closed the link. Without it, the vehicle fell silent.
    Lost {
        slot: u8,
        farewell: bool,
    },
    Message {
        slot: u8,
        channel: Channel,
        bytes: Vec<u8>,
    },
    Datagram {
        slot: u8,
        bytes: Vec<u8>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Vehicle {
    /// Made from its key and its address, so it outlasts a restart and no two boxes in reach share one.
    pub id: u64,
    pub name: String,
    /// Its SIP address and port.
    pub address: SocketAddr,
    pub release: String,
    /// The ID of the dead vehicle whose address it has taken. It then has the key and the name of its host.
    pub stands_in_for: Option<u64>,
}

/// An earlier channel is served before a later one, and none waits for another's lost packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Channel {
    Calls,
    Takeover,
    Roster,
}

/// What a vehicle tells the others of itself, for the operator.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    /// The version of its roster.
    pub roster: String,
    pub handsets: u32,
}

impl Summary {
    pub fn new(roster: String, handsets: u32) -> Self {
        Self { roster, handsets }
    }
}
