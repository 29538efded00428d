//! What carries the demo's datagrams: the far end of the ring port, and loopback sockets toward a second gateway.

use std::{
    io::ErrorKind,
    net::{IpAddr, SocketAddr, UdpSocket},
};

use anyhow::{Context, Result};
use pipeline::ring::{Delivery, FarEnd};

pub(super) struct Network {
    ring: FarEnd,
    /// The gateway behind the ring.
    on_ring: IpAddr,
    /// The gateway on kernel sockets.
    on_loopback: Option<IpAddr>,
    sockets: Vec<(SocketAddr, UdpSocket)>,
    buffer: Vec<u8>,
}

impl Network {
    pub(super) fn new(ring: FarEnd, on_ring: IpAddr) -> Self {
        Self { ring, on_ring, on_loopback: None, sockets: Vec::new(), buffer: vec![0; u16::MAX.into()] }
    }

    /// Lets `ends` exchange datagrams with a gateway on kernel sockets.
    pub(super) fn connect(&mut self, gateway: IpAddr, ends: impl IntoIterator<Item = SocketAddr>) -> Result<()> {
        self.on_loopback = Some(gateway);
        for end in ends {
            let socket = UdpSocket::bind(end).with_context(|| format!("cannot listen on {end}"))?;
            socket.set_nonblocking(true)?;
            self.sockets.push((end, socket));
        }
        Ok(())
    }

    pub(super) fn send(&mut self, from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Result<()> {
        if to.ip() == self.on_ring {
            return Ok(self.ring.send(from, to, payload)?);
        }
        let socket = self.sockets.iter().find(|(end, _)| *end == from && Some(to.ip()) == self.on_loopback);
        socket.with_context(|| format!("there is no path from {from} to {to}"))?.1.send_to(payload, to)?;
        Ok(())
    }

    /// The next datagram for a handset. What one gateway sends to the other is passed on.
    pub(super) fn recv(&mut self) -> Result<Option<Delivery>> {
        while let Some(delivery) = self.next_arrival()? {
            if ![Some(self.on_ring), self.on_loopback].contains(&Some(delivery.to.ip())) {
                return Ok(Some(delivery));
            }
            self.send(delivery.from, delivery.to, &delivery.payload)?;
        }
        Ok(None)
    }

    /// Lets the capture see what the gateway sent last.
    pub(super) fn drain_ring(&mut self) {
        while self.ring.recv().is_some() {}
    }

    fn next_arrival(&mut self) -> Result<Option<Delivery>> {
        if let Some(delivery) = self.ring.recv() {
            return Ok(Some(delivery));
        }
        for &(to, ref socket) in &self.sockets {
            match socket.recv_from(&mut self.buffer) {
                Ok((length, from)) => return Ok(Some(Delivery { from, to, payload: self.buffer[..length].to_vec() })),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error).with_context(|| format!("cannot receive on {to}")),
            }
        }
        Ok(None)
    }
}
