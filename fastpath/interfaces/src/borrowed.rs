//! Another host's address, which this one has for a while.

use std::io;
use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use std::time::Duration;

use crate::{Segment, netlink};

/// The index of `lo` in every network namespace.
const LOOPBACK: u32 = 1;

/// It is given up when this is dropped. The kernel also removes it once it is not renewed, so it cannot outlast a crash.
///
/// An IPv6 address is put on `lo`, and [`Segment::answer`] speaks for it. The kernel would otherwise answer the owner's
/// duplicate address detection, and the owner would then never use its address.
pub struct BorrowedAddress {
    address: IpAddr,
    interface: u32,
    /// Has the interface receive the solicitations for an IPv6 address.
    _membership: Option<UdpSocket>,
}

impl BorrowedAddress {
    /// How long it lasts without [`renew`](Self::renew).
    pub const LIFETIME: Duration = Duration::from_secs(3);

    pub fn take(segment: &Segment, address: IpAddr) -> io::Result<Self> {
        let (interface, _membership) = match address {
            IpAddr::V4(_) => (segment.index, None),
            IpAddr::V6(address) => {
                let solicited_node = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0).to_bits();
                let socket = UdpSocket::bind((segment.own, 0))?;
                socket.join_multicast_v6(&(solicited_node | address.to_bits() & 0xff_ffff).into(), segment.index)?;
                (LOOPBACK, Some(socket))
            }
        };
        // Not `renew`, which would take an address that the machine has for a reason of its own.
        netlink::lease_address(interface, address, Self::LIFETIME, libc::NLM_F_EXCL)?;
        Ok(Self { address, interface, _membership })
    }

    pub fn renew(&self) -> io::Result<()> {
        netlink::lease_address(self.interface, self.address, Self::LIFETIME, libc::NLM_F_REPLACE)
    }
}

impl Drop for BorrowedAddress {
    fn drop(&mut self) {
        // If this fails, the address has gone or soon will.
        let _ = netlink::remove_address(self.interface, self.address);
    }
}
