//! The drivers on their own threads, against the kernel's network stack.

mod call;
mod isolation;
#[cfg(feature = "dpdk")]
mod link;
#[cfg(feature = "dpdk")]
mod namespace;
#[cfg(feature = "dpdk")]
mod port;
#[cfg(feature = "dpdk")]
mod ring;
mod session;
mod socket;
#[cfg(feature = "dpdk")]
mod veth;
