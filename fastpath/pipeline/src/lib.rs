//! The fast path: classify, gate and fan out, under two drivers.
//!
//! [`start`] runs it on a thread of its own. [`InMemory`] runs the same stage in virtual time.

mod allowance;
#[cfg(feature = "dpdk")]
pub mod bench;
mod config;
mod counters;
mod device;
mod error;
mod frames;
mod host;
mod load;
mod memory;
mod mirror;
mod monitor;
#[cfg(feature = "dpdk")]
mod port;
mod priority;
mod queue;
mod reception;
#[cfg(feature = "dpdk")]
pub mod ring;
mod socket;
mod stage;
mod tap;
#[cfg(test)]
mod tests;
mod thread;

pub use config::{Config, DpdkConfig, Driver, Dscp, MAX_CORES, Marking, Options, OwnAddress};
pub use contract as control;
pub use counters::{Counters, Occupancy, Outcome, Tally};
pub use error::StartError;
pub use frames::InMemoryPort;
pub use host::HostPorts;
pub use load::StageLoad;
pub use memory::{Datagram, InMemory};
pub use mirror::{Mirror, Mirrored};
pub use monitor::{PortReport, WakesBy};
pub use queue::{CoreEnd, Crossing, FleetEnd, FleetInbound, FleetOutbound, Full};
pub use reception::Reception;
pub use tap::Tap;
pub use thread::{FastPath, start, start_with};
