//! The other vehicles of a fleet, as peers. Each slot has an entry, whether or not a vehicle is in it.

use std::net::SocketAddr;

use contract::Slot;
use sip::Flow;

use super::PeerIndex;
use crate::config::{Config, MutualAid, Peer};

/// What a vehicle is called where its name is not at hand.
pub(crate) const ANOTHER_VEHICLE: &str = "another vehicle";

/// Far above the site file's peers.
const FIRST: usize = 1 << 20;

impl PeerIndex {
    /// Stands for a vehicle that is lost. No vehicle ever has its slot, so it can never be reached.
    pub(crate) const ABSENT_VEHICLE: Self = Self(FIRST + Slot::COUNT);

    pub(crate) fn of_vehicle(slot: Slot) -> Self {
        Self(FIRST + usize::from(slot.0))
    }

    pub(crate) fn vehicle(self) -> Option<Slot> {
        u8::try_from(self.0.checked_sub(FIRST)?).ok().map(Slot)
    }

    pub(crate) fn of_vehicle_on(flow: Flow) -> Option<Self> {
        Slot::at(flow.remote.ip()).map(Self::of_vehicle)
    }
}

/// The identities are the same on every vehicle, whatever its site file gives other peers to call.
pub(super) fn entries(config: &Config) -> Vec<Peer> {
    let entry = |slot: Slot| Peer {
        domain: ANOTHER_VEHICLE.to_owned(),
        mutual_aid: MutualAid::Untrusted,
        probe: false,
        allow_ambient_listening: true,
        ..Peer::new(&config.domain, Flow::udp(SocketAddr::new(slot.address(config.address.ip()), Slot::SIP_PORT)))
    };
    let absent = Peer { domain: "the vehicle that has the link to the agency".to_owned(), ..entry(Slot(0)) };
    Slot::all().map(entry).chain([absent]).collect()
}
