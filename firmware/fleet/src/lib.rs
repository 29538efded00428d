//! Trust and links between the vehicles of a fleet. It knows nothing of MCPTT, rosters or the site file.
//!
//! A [`Folder`] holds a vehicle's key and what it knows of the others, and makes the operator's changes. A [`Link`]
//! finds the vehicles in reach, reports them as [`Event`]s, and carries messages and datagrams to them.
//! `docs/design/fleet-link.md` gives the reasons.

mod discovery;
mod enrolment;
mod event;
mod folder;
mod format;
mod identity;
mod keeper;
mod key;
mod link;
mod mdns;
pub mod neighbours;
mod node;
mod packet;
mod sealed;
mod session;
mod status;
#[cfg(test)]
mod tests;
mod text;
mod trust;

use std::net::SocketAddr;

pub use enrolment::{Invitation, Revoked};
pub use event::{Channel, Event, Summary, Vehicle};
pub use folder::Folder;
pub use identity::Identity;
pub use link::{Config, Link};
pub use sealed::Opened;
pub use status::{Meeting, Reach, Status, VehicleStatus};

/// How many vehicles can be in reach at once. Every slot is below it.
const SLOTS: u8 = 32;

/// The UDP port of the links of a gateway that has this SIP port.
pub fn link_port(sip_port: u16) -> u16 {
    // An odd distance, because gateways and handsets that share an address mostly take even ports.
    const DISTANCE: u16 = 9;
    sip_port.checked_add(DISTANCE).unwrap_or_else(|| sip_port - DISTANCE)
}

fn link_address(sip: SocketAddr) -> SocketAddr {
    SocketAddr::new(sip.ip(), link_port(sip.port()))
}
