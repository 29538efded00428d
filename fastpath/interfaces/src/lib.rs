//! The kernel's network interfaces: their addresses, and who else is on their link.

mod borrowed;
pub mod netlink;
mod segment;

pub use borrowed::BorrowedAddress;
pub use segment::Segment;
