//! Packet codecs that need no allocator.
#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

#[macro_use]
mod coded;

pub mod amr;
mod app;
pub mod call_control;
pub mod checksum;
pub mod dscp;
pub mod ethernet;
pub mod floor;
pub mod host;
pub mod ip;
pub mod neighbour;
pub mod rtcp;
pub mod rtp;
pub mod sip;
pub mod stun;
pub mod udp;
