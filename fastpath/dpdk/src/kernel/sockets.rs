//! The sockets under an `af_packet` or AF_XDP port. DPDK neither tells which they are nor counts all that they drop.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};

use rustix::io::fcntl_dupfd_cloexec;

/// One for each of the port's first `queues`, which DPDK opens in that order.
pub(crate) fn packet_sockets_on(index: u32, queues: usize) -> io::Result<Vec<OwnedFd>> {
    among_descriptors(queues, |descriptor| {
        // SAFETY: zero is valid for the address, the kernel writes at most `length` bytes of it, and a descriptor that
        // is closed or no socket only makes the call fail.
        unsafe {
            let (mut address, mut length) =
                (std::mem::zeroed::<libc::sockaddr_ll>(), size_of::<libc::sockaddr_ll>() as _);
            libc::getsockname(descriptor, (&raw mut address).cast(), &mut length) == 0
                && (i32::from(address.sll_family), address.sll_ifindex) == (libc::AF_PACKET, index as i32)
        }
    })
}

/// The same for AF_XDP, whose sockets do not tell their interface. A process has one port.
pub(crate) fn xdp_sockets(queues: usize) -> io::Result<Vec<OwnedFd>> {
    among_descriptors(queues, |descriptor| {
        option::<i32, 1>(descriptor, libc::SOL_SOCKET, libc::SO_DOMAIN) == [libc::AF_XDP]
    })
}

fn among_descriptors(count: usize, is_wanted: impl Fn(RawFd) -> bool) -> io::Result<Vec<OwnedFd>> {
    let names = std::fs::read_dir("/proc/self/fd")?.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let mut found: Vec<RawFd> = names.filter_map(|name| name.parse().ok()).filter(|&it| is_wanted(it)).collect();
    found.sort_unstable();
    let found = found.get(..count).ok_or_else(|| io::Error::other("the port has no socket"))?;
    // The copies come after all of DPDK's own, so that a second search finds the same sockets.
    let after = found.last().map_or(0, |last| last + 1);
    // SAFETY: the port keeps its sockets open, and each borrow ends with this line.
    found.iter().map(|&it| Ok(fcntl_dupfd_cloexec(unsafe { BorrowedFd::borrow_raw(it) }, after)?)).collect()
}

/// The frames that found no room since the last call.
pub(crate) fn take_packet_drops(socket: &OwnedFd) -> u64 {
    let [_received, dropped]: [u32; 2] = option(socket.as_raw_fd(), libc::SOL_PACKET, libc::PACKET_STATISTICS);
    dropped.into()
}

/// The frames that have found no buffer or no room.
pub(crate) fn xdp_drops(socket: &OwnedFd) -> u64 {
    let [dropped, _, _, ring_full, ..]: [u64; 6] = option(socket.as_raw_fd(), libc::SOL_XDP, libc::XDP_STATISTICS);
    dropped + ring_full
}

/// An option that is a row of integers. They are zero if it cannot be read.
fn option<T: Into<i128> + Default + Copy, const N: usize>(socket: RawFd, level: i32, name: i32) -> [T; N] {
    let mut value = [T::default(); N];
    let mut length = size_of_val(&value) as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes, and any bytes are valid for the integers used here.
    unsafe { libc::getsockopt(socket, level, name, value.as_mut_ptr().cast(), &mut length) };
    value
}
