//! A tap interface. Unlike DPDK's own, it can wake a sleeping thread and needs no signals.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

use interfaces::netlink;

use super::shared::interface_index;

/// The interface, with its address and routes, disappears when its last handle is dropped.
pub struct Tap {
    device: File,
    index: u32,
}

impl Tap {
    pub fn create(name: &str, mac: [u8; 6], mtu: u16) -> io::Result<Self> {
        let device = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
        // SAFETY: the structure holds only integers and pointers, for which zero is valid.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
            *slot = byte as libc::c_char;
        }
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_TUN_EXCL) as libc::c_short;
        // SAFETY: TUNSETIFF reads and writes one `ifreq`.
        if unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, &mut request) } < 0 {
            return Err(io::Error::last_os_error());
        }
        let index = interface_index(name)?;
        netlink::bring_up(index, &[(libc::IFLA_ADDRESS, &mac), (libc::IFLA_MTU, &u32::from(mtu).to_ne_bytes())])?;
        Ok(Self { device, index })
    }

    /// Another handle, for another thread. The interface lasts as long as any handle.
    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { device: self.device.try_clone()?, index: self.index })
    }

    pub fn set_mtu(&self, mtu: u16) -> io::Result<()> {
        netlink::bring_up(self.index, &[(libc::IFLA_MTU, &u32::from(mtu).to_ne_bytes())])
    }

    pub fn add_address(&self, address: IpAddr, prefix_len: u8) -> io::Result<()> {
        netlink::add_address(self.index, address, prefix_len)
    }

    pub fn add_default_route(&self, router: IpAddr) -> io::Result<()> {
        netlink::add_default_route(self.index, router)
    }

    /// Gives the kernel one frame, made of these parts.
    pub fn send(&self, parts: [&[u8]; 2]) -> bool {
        (&self.device).write_vectored(&parts.map(IoSlice::new)).is_ok()
    }

    /// The next frame that the kernel sends, if there is one.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let length = (&self.device).read(buffer).ok()?;
        buffer.get(..length)
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }
}
