//! Ways to try a gateway out with soft handsets and generated traffic.
//!
//! [`mod@bench`] loads and measures one, [`radio`] makes a test call through a running one, and `demo` plays calls on
//! gateways of its own. The demo and the raw traffic need the `dpdk` feature. [`announce`] makes the sound that a
//! gateway plays to its groups.

pub mod announce;
mod audio;
pub mod bench;
#[cfg(feature = "dpdk")]
pub mod demo;
pub mod radio;
