//! One of the driver's sockets.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use rustix::event::epoll;
use rustix::net::{self, AddressFamily, SocketFlags, SocketType, sockopt};

use super::batch::Received;
use crate::config::Dscp;
use crate::counters::{Meter, Tally};

/// A socket that overflowed has more than this waiting, in datagrams or else in bytes. Below both it is not asked.
const FEW_DATAGRAMS: usize = 8;
const FEW_BYTES: usize = 8 << 10;

pub(super) struct BoundSocket {
    socket: OwnedFd,
    /// The kernel's count of drops, as far as it has been passed on.
    counted_drops: Cell<u32>,
}

impl BoundSocket {
    pub(super) fn bind(epoll: &OwnedFd, address: SocketAddr, dscp: Dscp, even_if_absent: bool) -> io::Result<Self> {
        let family = if address.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
        let socket = net::socket_with(family, SocketType::DGRAM, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK, None)?;
        match address {
            SocketAddr::V4(_) => sockopt::set_ip_tos(&socket, dscp.octet())?,
            SocketAddr::V6(_) => sockopt::set_ipv6_tclass(&socket, dscp.octet().into())?,
        }
        match net::bind(&socket, &address) {
            Err(rustix::io::Errno::ADDRNOTAVAIL) if even_if_absent => {
                sockopt::set_ip_freebind(&socket, true)?;
                net::bind(&socket, &address)?;
            }
            bound => bound?,
        }
        watch(epoll, &socket, Token { port: address.port(), is_ipv4: address.is_ipv4() })?;
        Ok(Self { socket, counted_drops: Cell::new(0) })
    }

    /// Replaces `batch` with what waits, and counts what there was no room for.
    pub(super) fn receive(&self, batch: &mut Received, meter: &Meter) {
        batch.fill(self);
        let (datagrams, bytes) = batch.iter().fold((0, 0), |sum, (_, payload)| (sum.0 + 1, sum.1 + payload.len()));
        if (datagrams >= FEW_DATAGRAMS || bytes >= FEW_BYTES)
            && let Some(drops) = self.drops()
        {
            meter.add(Tally::ReceiveOverflow, drops.wrapping_sub(self.counted_drops.replace(drops)) as usize);
        }
    }

    fn drops(&self) -> Option<u32> {
        let mut figures = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
        let (socket, mut length) = (self.socket.as_raw_fd(), size_of_val(&figures) as libc::socklen_t);
        // SAFETY: the kernel writes at most `length` bytes, and any bytes are valid.
        let code = unsafe {
            libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_MEMINFO, figures.as_mut_ptr().cast(), &mut length)
        };
        figures.last().copied().filter(|_| code == 0)
    }
}

impl AsFd for BoundSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// How the driver and epoll know a socket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Token {
    pub(super) port: u16,
    pub(super) is_ipv4: bool,
}

impl Token {
    pub(super) fn of(event: &epoll::Event) -> Self {
        let data = event.data.u64();
        Self { port: data as u16, is_ipv4: data >> 16 != 0 }
    }
}

pub(super) fn watch(epoll: &OwnedFd, source: impl AsFd, token: Token) -> rustix::io::Result<()> {
    let data = u64::from(token.port) | u64::from(token.is_ipv4) << 16;
    epoll::add(epoll, source, epoll::EventData::new_u64(data), epoll::EventFlags::IN)
}
