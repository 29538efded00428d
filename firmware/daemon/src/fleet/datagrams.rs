//! Voice and floor control between the fast path and the link. On the link each packet follows its two UDP ports.

use std::{
    io,
    os::unix::net::UnixStream,
    sync::{Mutex, PoisonError, atomic::Ordering::Relaxed},
    thread::{self, JoinHandle},
};

use fleet::Link;
use pipeline::{Crossing, FleetInbound, FleetOutbound, control::Slot};
use rustix::event::{PollFd, PollFlags, poll};

use super::health::{Health, SharedHealth};

fn pack(crossing: Crossing, payload: &[u8]) -> Vec<u8> {
    [&crossing.from_port.to_be_bytes(), &crossing.to_port.to_be_bytes(), payload].concat()
}

fn unpack(slot: u8, bytes: &[u8]) -> Option<(Crossing, &[u8])> {
    let (&[a, b, c, d], payload) = bytes.split_first_chunk()?;
    Some((Crossing::new(Slot(slot), u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])), payload))
}

/// Only the link's thread takes the lock. It lets a link that failed to start give the fast path's end back.
pub(super) fn receive(inbound: &Mutex<FleetInbound>, health: &Health, slot: u8, bytes: &[u8]) {
    let mut inbound = inbound.lock().unwrap_or_else(PoisonError::into_inner);
    let is_taken = unpack(slot, bytes).is_some_and(|(crossing, payload)| inbound.receive(crossing, payload));
    if is_taken { &health.received } else { &health.dropped }.fetch_add(1, Relaxed);
}

/// A thread that does nothing but take the fast path's packets to the link. Dropping this ends it.
pub(super) struct Sending(Option<(UnixStream, JoinHandle<()>)>);

impl Sending {
    pub(super) fn start(mut outbound: FleetOutbound, link: Link, health: SharedHealth) -> io::Result<Self> {
        let (running, stopped) = UnixStream::pair()?;
        let thread = thread::Builder::new().name("fleet-voice".into()).spawn(move || {
            let mut payload = Vec::new();
            loop {
                while let Some(crossing) = outbound.next(&mut payload) {
                    link.send_datagram(crossing.slot.0, pack(crossing, &payload));
                    health.sent.fetch_add(1, Relaxed);
                }
                let mut sources = [PollFd::new(&stopped, PollFlags::IN), PollFd::new(&outbound, PollFlags::IN)];
                if poll(&mut sources, None).is_ok() && !sources[0].revents().is_empty() {
                    return;
                }
            }
        })?;
        Ok(Self(Some((running, thread))))
    }
}

impl Drop for Sending {
    fn drop(&mut self) {
        if let Some((running, thread)) = self.0.take() {
            drop(running);
            // A panic has already been printed.
            let _ = thread.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_keeps_its_ports_and_one_without_them_is_refused() {
        let bytes = pack(Crossing::new(Slot(1), 0x0102, 0x0304), b"voice");
        assert_eq!(bytes, b"\x01\x02\x03\x04voice");
        assert_eq!(unpack(7, &bytes), Some((Crossing::new(Slot(7), 0x0102, 0x0304), &b"voice"[..])));
        assert_eq!(unpack(7, &bytes[..3]), None);
    }
}
