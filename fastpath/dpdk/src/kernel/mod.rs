//! The kernel's side of a port: the tap that carries what is not the gateway's own traffic, and the interface that an
//! `af_packet` port shares with the kernel.

mod arrivals;
mod shared;
pub(crate) mod sockets;
mod tap;

pub(crate) use arrivals::Arrivals;
pub use shared::{SharedInterface, interface_exists, interface_with_address};
pub(crate) use shared::{interface_mtu, is_running};
pub use tap::Tap;
