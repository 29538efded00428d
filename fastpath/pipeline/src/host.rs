//! UDP ports of the gateway's own address, for a handset on the gateway itself.
//!
//! Under DPDK the kernel keeps what a program sends to that address, and the fast path has no route to it. So such a
//! handset sends by [`Command::Receive`](contract::Command::Receive), and is sent to over a pair of Unix sockets.

use std::io::{self, IoSlice};
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use wire::host::Header;

/// How many handsets can have ports at once: every console, and a few radio checks.
const HANDSETS: usize = 35;
/// For SIP, voice and floor messages.
const PORTS: u16 = 3;

pub(crate) struct Host {
    places: Vec<Place>,
}

struct Place {
    first_port: u16,
    is_lent: AtomicBool,
    writer: UnixDatagram,
    reader: UnixDatagram,
}

#[cfg_attr(not(feature = "dpdk"), allow(dead_code, reason = "the socket driver leaves this to the kernel"))]
impl Host {
    pub(crate) fn new(sip_port: u16) -> io::Result<Arc<Self>> {
        let free = (64_000..u16::MAX).step_by(4).filter(|&first| !(first..first + PORTS).contains(&sip_port));
        let place = |first_port| {
            let (writer, reader) = UnixDatagram::pair()?;
            writer.set_nonblocking(true).and_then(|()| reader.set_nonblocking(true))?;
            Ok(Place { first_port, is_lent: AtomicBool::new(false), writer, reader })
        };
        Ok(Arc::new(Self { places: free.take(HANDSETS).map(place).collect::<io::Result<_>>()? }))
    }

    /// Returns whether a handset has the port, and had room. It never waits.
    pub(crate) fn send(&self, gateway_port: u16, host_port: u16, payload: &[u8]) -> bool {
        let has_port = |place: &&Place| host_port.wrapping_sub(place.first_port) < PORTS && place.is_lent.load(SeqCst);
        let (Some(place), Ok(length)) = (self.places.iter().find(has_port), payload.len().try_into()) else {
            return false;
        };
        let header = Header { host_port, gateway_port, length }.to_bytes();
        rustix::io::writev(&place.writer, &[IoSlice::new(&header), IoSlice::new(payload)]).is_ok()
    }

    pub(crate) fn lend(self: &Arc<Self>) -> Option<HostPorts> {
        let index = self.places.iter().position(|place| !place.is_lent.swap(true, SeqCst))?;
        // What the last borrower left unread.
        while self.places[index].reader.recv(&mut [0]).is_ok() {}
        Some(HostPorts { host: self.clone(), index })
    }
}

/// Three ports of the gateway's address, which are given back when this is dropped.
pub struct HostPorts {
    host: Arc<Host>,
    index: usize,
}

impl HostPorts {
    pub fn ports(&self) -> [u16; PORTS as usize] {
        [0, 1, 2].map(|offset| self.host.places[self.index].first_port + offset)
    }

    /// Has each datagram that is sent to the ports, behind a [`Header`]. It does not block.
    pub fn socket(&self) -> &UnixDatagram {
        &self.host.places[self.index].reader
    }
}

impl Drop for HostPorts {
    fn drop(&mut self) {
        self.host.places[self.index].is_lent.store(false, SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_port_that_is_lent_is_sent_to_and_its_next_borrower_gets_nothing_old() {
        let host = Host::new(64_001).unwrap();
        assert!(!host.send(5060, 64_004, b"early"));
        let mut lent: Vec<_> = std::iter::from_fn(|| host.lend()).collect();
        assert_eq!((lent.len(), lent[0].ports()), (HANDSETS, [64_004, 64_005, 64_006]));
        assert!(host.send(5060, 64_004, b"old") && !host.send(5060, 64_007, b"between"));

        lent.remove(0);
        let (next, mut buffer) = (host.lend().unwrap(), [0; 32]);
        assert!(host.send(0x0102, 64_006, b"new"));
        let length = next.socket().recv(&mut buffer).unwrap();
        assert_eq!(&buffer[..length], b"\xfa\x06\x01\x02\x00\x03new");
    }
}
