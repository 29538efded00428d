//! The fast path: classify, gate and fan out, under two drivers.
//!
//! [`start`] runs it on a thread of its own. [`InMemory`] runs the same stage in virtual time.

mod config;
pub mod control;
mod counters;
mod error;
mod memory;
mod queue;
mod socket;
mod stage;
mod thread;

pub use config::{Config, DpdkConfig, Driver};
pub use counters::{Counters, Occupancy, Outcome, Tally};
pub use error::StartError;
pub use memory::{Datagram, InMemory};
pub use queue::{CoreEnd, Full};
pub use thread::{FastPath, start};
