//! What the stage needs from a driver.

use std::net::{IpAddr, SocketAddr};

use contract::LegId;

use crate::counters::Tally;

/// The longest RTP or RTCP packet that is handled.
pub(crate) const MAX_MEDIA: usize = 1500;

/// One recipient of a voice packet.
#[derive(Clone, Copy)]
pub(crate) struct Listener<'a> {
    pub(crate) from_port: u16,
    pub(crate) to: &'a SocketAddr,
    /// Replaces the packet's second octet, which holds the marker bit and the payload type.
    pub(crate) second_octet: u8,
}

pub(crate) trait Network {
    fn send(&mut self, from_port: u16, to: SocketAddr, payload: &[u8]);

    /// Sends to an address that may be forged, so that it must not use up what known ones need.
    fn send_to_stranger(&mut self, from_port: u16, to: SocketAddr, payload: &[u8]) {
        self.send(from_port, to, payload);
    }

    /// Sends a copy of an RTP packet of at most [`MAX_MEDIA`] bytes to each listener.
    fn fan_out<'a>(&mut self, packet: &[u8], listeners: impl Iterator<Item = Listener<'a>>) {
        listeners.for_each(|listener| self.send_to_listener(packet, listener));
    }

    #[inline(never)]
    fn send_to_listener(&mut self, packet: &[u8], listener: Listener<'_>) {
        let copy = &mut [0; MAX_MEDIA][..packet.len()];
        copy.copy_from_slice(packet);
        copy[1] = listener.second_octet;
        self.send(listener.from_port, *listener.to, copy);
    }

    /// Takes all of a leg's ports or none, and says why not.
    fn claim_ports(&mut self, _leg: LegId) -> Result<(), Tally> {
        Ok(())
    }

    fn release_ports(&mut self, _leg: LegId) {}
}

/// Whether an address names one port of one host. SDP can say `0.0.0.0`, which a kernel would take to mean itself.
pub(crate) fn is_unicast(address: SocketAddr) -> bool {
    let ip = address.ip();
    address.port() != 0 && !ip.is_unspecified() && !ip.is_multicast() && ip != IpAddr::from([255; 4])
}
