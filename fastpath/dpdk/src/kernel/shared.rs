//! The interface under an `af_packet` port, which the kernel goes on receiving from.

use std::ffi::CStr;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::PathBuf;

use interfaces::netlink;
use rustix::event::epoll::EventFlags;
use rustix::net::{AddressFamily, RecvFlags, SocketFlags, SocketType, netdevice, sockopt};

use super::Arrivals;
use super::sockets::packet_sockets_on;

const UNTAGGED_HEADER: usize = 14;
const LONG_FRAME_BUFFER: usize = 4 << 20;

fn any_socket() -> rustix::io::Result<OwnedFd> {
    rustix::net::socket_with(AddressFamily::UNIX, SocketType::DGRAM, SocketFlags::CLOEXEC, None)
}

pub(super) fn interface_index(name: &str) -> io::Result<u32> {
    Ok(netdevice::name_to_index(any_socket()?, name)?)
}

pub fn interface_exists(name: &str) -> bool {
    interface_index(name).is_ok()
}

/// Whether an interface exists, is up and has a carrier.
pub(crate) fn is_running(index: u32) -> bool {
    // SAFETY: the kernel has filled in this member.
    ask(index, libc::SIOCGIFFLAGS)
        .is_some_and(|it| i32::from(unsafe { it.ifr_ifru.ifru_flags }) & libc::IFF_RUNNING != 0)
}

pub(crate) fn interface_mtu(index: u32) -> Option<u16> {
    // SAFETY: the kernel has filled in this member.
    ask(index, libc::SIOCGIFMTU).map(|it| u16::try_from(unsafe { it.ifr_ifru.ifru_mtu }).unwrap_or(u16::MAX))
}

fn ask(index: u32, question: libc::c_ulong) -> Option<libc::ifreq> {
    let socket = any_socket().ok()?;
    // SAFETY: the structure holds only integers and pointers, for which zero is valid. Each call reads and writes one
    // `ifreq`: the first fills in the name that the second reads.
    unsafe {
        let mut request: libc::ifreq = std::mem::zeroed();
        request.ifr_ifru.ifru_ifindex = index as _;
        let answered = libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFNAME, &mut request) == 0
            && libc::ioctl(socket.as_raw_fd(), question, &mut request) == 0;
        answered.then_some(request)
    }
}

/// The name of the first interface for which `wanted` accepts that name and one of its addresses.
pub fn interface_with_address(wanted: impl Fn(&str, IpAddr) -> bool) -> Option<String> {
    let mut list = std::ptr::null_mut();
    // SAFETY: on success the list is valid until it is freed. Each name is terminated, and each address that is not
    // null has the type that its family says.
    unsafe {
        if libc::getifaddrs(&mut list) != 0 {
            return None;
        }
        let found = std::iter::successors(list.as_ref(), |entry| entry.ifa_next.as_ref()).find_map(|entry| {
            let address: IpAddr = match i32::from(entry.ifa_addr.as_ref()?.sa_family) {
                libc::AF_INET => {
                    Ipv4Addr::from((*entry.ifa_addr.cast::<libc::sockaddr_in>()).sin_addr.s_addr.to_ne_bytes()).into()
                }
                libc::AF_INET6 => {
                    Ipv6Addr::from((*entry.ifa_addr.cast::<libc::sockaddr_in6>()).sin6_addr.s6_addr).into()
                }
                _ => return None,
            };
            let name = CStr::from_ptr(entry.ifa_name).to_string_lossy();
            wanted(&name, address).then(|| name.into_owned())
        });
        libc::freeifaddrs(list);
        found
    }
}

/// Makes up for what an `af_packet` port lacks, for as long as this lives.
///
/// - The kernel is kept from acting on the port's frames. It would answer every ping twice, and every SIP request
///   with "port unreachable".
/// - Frames that the port cuts short can be had whole. Offloads make such frames, and so does the port itself, which
///   has the kernel reassemble IPv4.
/// - The file descriptor becomes readable when a frame arrives.
pub struct SharedInterface {
    socket: OwnedFd,
    arrivals: Arrivals,
    /// The settings that were changed, and their old values.
    changed: Vec<(PathBuf, String)>,
}

impl SharedInterface {
    /// Takes the interface for the families of `addresses`, unless the machine has an address of one of them on it.
    ///
    /// Returns one for each of the port's first `queues`. The first gives the interface back.
    pub fn take(index: u32, addresses: &[IpAddr], queues: usize) -> io::Result<Vec<Self>> {
        let name = netdevice::index_to_name(any_socket()?, index)?;
        let competes = |other| match other {
            IpAddr::V4(_) => addresses.iter().any(IpAddr::is_ipv4),
            IpAddr::V6(other) => addresses.iter().any(IpAddr::is_ipv6) && !other.is_unicast_link_local(),
        };
        if interface_with_address(|interface, other| interface == name && competes(other)).is_some() {
            let advice = "remove that address, or use the socket driver";
            return Err(io::Error::other(format!("the kernel has an address of its own on {name}; {advice}")));
        }
        netlink::bring_up(index, &[])?;

        let sockets = packet_sockets_on(index, queues)?;
        let mut all = sockets.into_iter().map(Self::watch).collect::<io::Result<Vec<_>>>()?;

        let keep_kernel_off = |address: &IpAddr| {
            // On an interface with no address, the reverse path filter drops all of IPv4.
            let (family, setting) = if address.is_ipv4() { ("ipv4", "rp_filter") } else { ("ipv6", "disable_ipv6") };
            let path = PathBuf::from(format!("/proc/sys/net/{family}/conf/{name}/{setting}"));
            // A container may forbid this. The gateway then still works, with the kernel's answers beside its own.
            let old = std::fs::read_to_string(&path).ok().filter(|_| std::fs::write(&path, "1").is_ok())?;
            Some((path, old))
        };
        if let Some(first) = all.first_mut() {
            first.changed = addresses.iter().filter_map(keep_kernel_off).collect();
        }
        Ok(all)
    }

    fn watch(socket: OwnedFd) -> io::Result<Self> {
        keep_long_frames(&socket)?;
        // Binding to an interface that was down leaves an error, which would fail the first read.
        let _ = sockopt::socket_error(&socket);
        Ok(Self { arrivals: Arrivals::of(&socket)?, socket, changed: Vec::new() })
    }

    /// Makes the descriptor unreadable until another frame arrives. Poll the port after this.
    pub fn clear_arrivals(&self) {
        if self.arrivals.clear().is_some_and(|flags| flags.contains(EventFlags::ERR)) {
            // The interface was set down. Left there, the error would fail the first send or read once it is up.
            let _ = sockopt::socket_error(&self.socket);
        }
    }

    /// The whole of a frame that the port delivered `cut` short.
    pub fn complete<'a>(&self, cut: &[u8], link_header: usize, buffer: &'a mut [u8]) -> Option<&'a mut [u8]> {
        // The socket's copy has no VLAN tag. Copies that do not match belong to frames that nobody asked for.
        let tag = link_header.checked_sub(UNTAGGED_HEADER)?;
        let length = loop {
            let length = tag + rustix::net::recv(&self.socket, buffer.get_mut(tag..)?, RecvFlags::DONTWAIT).ok()?.0;
            if buffer.get(link_header..length)?.starts_with(cut.get(link_header..)?) {
                break length;
            }
        };
        buffer[..link_header].copy_from_slice(&cut[..link_header]);
        Some(&mut buffer[..length])
    }
}

impl AsFd for SharedInterface {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.arrivals.as_fd()
    }
}

impl Drop for SharedInterface {
    fn drop(&mut self) {
        for (path, old) in &self.changed {
            // The interface may be gone.
            let _ = std::fs::write(path, old);
        }
    }
}

/// Has the kernel queue a whole copy of each frame that is too long for the socket's ring.
fn keep_long_frames(socket: &OwnedFd) -> io::Result<()> {
    sockopt::set_socket_recv_buffer_size_force(socket, LONG_FRAME_BUFFER)
        .or_else(|_| sockopt::set_socket_recv_buffer_size(socket, LONG_FRAME_BUFFER))?;
    let on: libc::c_int = 1;
    // SAFETY: the option is one integer, which outlives the call.
    let code = unsafe {
        let (value, length) = ((&raw const on).cast(), size_of_val(&on) as _);
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_PACKET, libc::PACKET_COPY_THRESH, value, length)
    };
    if code == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
