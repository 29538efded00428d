//! What carries the handsets' datagrams: kernel sockets, or a DPDK port.

use std::{
    net::{IpAddr, SocketAddr, UdpSocket},
    num::NonZero,
    os::fd::OwnedFd,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use rustix::{
    buffer::spare_capacity,
    event::{PollFd, PollFlags, Timespec, epoll, poll},
    process::{Resource, getrlimit, setrlimit},
};

use super::{FloodPlan, FloodReport, roster::Seats};
use crate::bench::legs::HeldCalls;

/// Kernel sockets, or with arguments for DPDK its first port, once `peer` has answered there.
#[cfg_attr(not(feature = "dpdk"), expect(unused_variables))]
pub(super) fn open(eal: &[String], seats: Seats, peer: IpAddr) -> Result<Box<dyn Network>> {
    // By default the kernel may add 50 µs to each sleep, which would count as the peer's latency.
    let _ = rustix::thread::set_current_timer_slack(NonZero::new(1));
    Ok(match eal {
        [] => Box::new(Sockets::open(seats)?),
        #[cfg(feature = "dpdk")]
        eal => Box::new(super::port::Port::open(eal, seats, peer)?),
        #[cfg(not(feature = "dpdk"))]
        _ => anyhow::bail!("this build has no DPDK: build without --no-default-features"),
    })
}

pub(super) struct Arrival {
    pub(super) handset: usize,
    pub(super) from: SocketAddr,
    pub(super) bytes: Vec<u8>,
    pub(super) at: Instant,
}

pub(super) trait Network {
    /// False if the datagram could not go.
    fn send(&mut self, handset: usize, to: SocketAddr, bytes: &[u8]) -> bool;
    /// Hands over what has arrived, or a bounded part of it.
    fn receive(&mut self, take: &mut dyn FnMut(Arrival));
    /// May return early.
    fn wait(&mut self, longest: Duration);

    /// The same for a program that has nothing else to do, and so should cost the machine little.
    fn rest(&mut self, longest: Duration) {
        self.wait(longest);
    }

    /// Only a port can speak for strangers, and the command line asks no other to.
    fn start_flood(&mut self, _: &FloodPlan, _: HeldCalls, _registered: Vec<(String, SocketAddr)>) -> Result<()> {
        Ok(())
    }

    fn stop_flood(&mut self) -> Option<FloodReport> {
        None
    }
}

struct Sockets {
    sockets: Vec<UdpSocket>,
    epoll: OwnedFd,
    ready: Vec<epoll::Event>,
    buffer: Vec<u8>,
}

impl Sockets {
    fn open(seats: Seats) -> Result<Self> {
        let mut limit = getrlimit(Resource::Nofile);
        limit.current = limit.maximum;
        // If the limit stays too low, a bind below says so.
        let _ = setrlimit(Resource::Nofile, limit);
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        let open = |handset| {
            let seat = seats.of(handset);
            let socket = UdpSocket::bind(seat).with_context(|| format!("cannot put a handset on {seat}"))?;
            socket.set_nonblocking(true)?;
            epoll::add(&epoll, &socket, epoll::EventData::new_u64(handset as u64), epoll::EventFlags::IN)?;
            Ok(socket)
        };
        let sockets = (0..seats.handsets).map(open).collect::<Result<_>>()?;
        Ok(Self { sockets, epoll, ready: Vec::with_capacity(256), buffer: vec![0; sip::MAX_MESSAGE] })
    }
}

impl Network for Sockets {
    fn send(&mut self, handset: usize, to: SocketAddr, bytes: &[u8]) -> bool {
        self.sockets[handset].send_to(bytes, to).is_ok()
    }

    fn receive(&mut self, take: &mut dyn FnMut(Arrival)) {
        // What an interruption leaves is still there next time.
        let _ = epoll::wait(&self.epoll, spare_capacity(&mut self.ready), Some(&Timespec::default()));
        for handset in self.ready.drain(..).map(|event| event.data.u64() as usize) {
            if let Ok((length, from)) = self.sockets[handset].recv_from(&mut self.buffer) {
                take(Arrival { handset, from, bytes: self.buffer[..length].to_vec(), at: Instant::now() });
            }
        }
    }

    /// `epoll_wait` would round up to a millisecond.
    fn wait(&mut self, longest: Duration) {
        let _ = poll(&mut [PollFd::new(&self.epoll, PollFlags::IN)], Timespec::try_from(longest).ok().as_ref());
    }
}
