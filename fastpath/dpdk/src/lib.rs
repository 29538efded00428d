//! Safe ownership of DPDK's environment, ports, pools and packets, and of the kernel interfaces beside a port.
#![allow(unsafe_code)]

mod burst;
mod eal;
pub mod kernel;
mod port;
mod worker;

pub use burst::{FRAME_ROOM, RECEIVE_BURST, Receiver, Transmitter};
pub use eal::{Eal, Error};
pub use port::Port;
pub use worker::Workers;
