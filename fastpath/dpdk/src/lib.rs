//! Safe ownership of DPDK's environment, ports, pools and packets, and of the kernel interfaces beside a port.
#![allow(unsafe_code)]

mod burst;
mod driver;
mod eal;
pub mod kernel;
mod port;
mod wake;
mod worker;

pub use burst::{FRAME_ROOM, RECEIVE_BURST, Receiver, Transmitter};
pub use eal::{Eal, Error};
pub use port::{Losses, Port};
pub use wake::WakeSource;
pub use worker::Workers;
