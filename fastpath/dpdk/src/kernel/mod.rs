//! The kernel's side of a port: the tap that carries what is not the gateway's own traffic, and the interface that an
//! `af_packet` port shares with the kernel.

mod netlink;
mod shared;
mod tap;

pub(crate) use shared::is_running;
pub use shared::{SharedInterface, interface_exists, interface_with_address};
pub use tap::Tap;
