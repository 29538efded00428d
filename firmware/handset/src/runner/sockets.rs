//! A handset's kernel sockets.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use mio::net::{TcpStream, UdpSocket};
use mio::{Interest, Registry, Token};
use socket2::{Domain, Socket, Type};
use wire::host::{HEADER, Header};

use super::stream::Stream;
use crate::{Addresses, Channel, Config, Handset, Transport};

/// Every socket is read on every wake-up, so they share one token.
pub(super) const TOKEN: Token = Token(0);
const CONNECT_LIMIT: Duration = Duration::from_secs(5);
const BOTH_WAYS: Interest = Interest::READABLE.add(Interest::WRITABLE);
const CHANNELS: [Channel; 3] = [Channel::Sip, Channel::Audio, Channel::Floor];

/// How a [`Runner`](crate::Runner) reaches the gateway, where plain UDP and TCP will not do.
#[derive(Default)]
#[non_exhaustive]
pub struct Access {
    /// For [`Transport::Tls`]: a session that has yet to begin.
    pub tls: Option<rustls::ClientConnection>,
    /// For a handset on a gateway whose UDP ports DPDK has: the connection that carries its datagrams, each behind a
    /// [`Header`], and the ports that it has for SIP, voice and floor messages.
    pub host_ports: Option<(UnixStream, [u16; 3])>,
}

pub(super) struct Sockets {
    datagram: Vec<(Channel, UdpSocket)>,
    host_ports: Option<HostPorts>,
    stream: Option<Stream>,
}

struct HostPorts {
    stream: Stream,
    /// In the order of [`CHANNELS`].
    ports: [u16; 3],
    gateway: IpAddr,
    /// The start of a datagram.
    unread: Vec<u8>,
}

impl Sockets {
    pub(super) fn open(
        config: &Config,
        ip: IpAddr,
        access: Access,
        registry: &Registry,
    ) -> io::Result<(Self, Addresses)> {
        let mut sockets = Self { datagram: Vec::new(), host_ports: None, stream: None };
        if let Some((stream, ports)) = access.host_ports {
            stream.set_nonblocking(true)?;
            let mut stream = mio::net::UnixStream::from_std(stream);
            registry.register(&mut stream, TOKEN, BOTH_WAYS)?;
            let (stream, gateway) = (Stream::new(stream), config.gateway.ip());
            sockets.host_ports = Some(HostPorts { stream, ports, gateway, unread: Vec::new() });
        }
        let any_port = SocketAddr::new(ip, 0);
        let sip = match (config.transport, access.tls) {
            (Transport::Udp, _) => sockets.bind(Channel::Sip, any_port, registry)?,
            (Transport::Tcp, _) => sockets.connect(any_port, config.gateway, None, registry)?,
            (Transport::Tls, None) => return Err(io::Error::new(ErrorKind::Unsupported, "TLS needs `Access::tls`")),
            (Transport::Tls, tls) => sockets.connect(any_port, config.gateway, tls, registry)?,
        };
        let floor = sockets.bind(Channel::Floor, any_port, registry)?;
        let audio = sockets.bind(Channel::Audio, any_port, registry)?;
        Ok((sockets, Addresses { sip, audio, floor }))
    }

    fn bind(&mut self, channel: Channel, local: SocketAddr, registry: &Registry) -> io::Result<SocketAddr> {
        if let Some(host) = &self.host_ports {
            return Ok(SocketAddr::new(host.gateway, host.ports[channel as usize]));
        }
        let mut socket = UdpSocket::bind(local)?;
        registry.register(&mut socket, TOKEN, Interest::READABLE)?;
        let bound = socket.local_addr();
        self.datagram.push((channel, socket));
        bound
    }

    fn connect(
        &mut self,
        local: SocketAddr,
        gateway: SocketAddr,
        mut tls: Option<rustls::ClientConnection>,
        registry: &Registry,
    ) -> io::Result<SocketAddr> {
        let mut socket = Socket::new(Domain::for_address(gateway), Type::STREAM, None)?;
        socket.bind(&local.into())?;
        socket.connect_timeout(&gateway.into(), CONNECT_LIMIT)?;
        socket.set_tcp_nodelay(true)?;
        socket.set_read_timeout(Some(CONNECT_LIMIT))?;
        while let Some(tls) = tls.as_mut().filter(|tls| tls.is_handshaking()) {
            tls.complete_io(&mut socket).map_err(|error| match error.kind() {
                ErrorKind::WouldBlock => io::Error::new(ErrorKind::TimedOut, "the TLS handshake got no answer"),
                kind => io::Error::new(kind, format!("the TLS handshake failed: {error}")),
            })?;
        }
        socket.set_nonblocking(true)?;
        let mut stream = TcpStream::from_std(socket.into());
        registry.register(&mut stream, TOKEN, BOTH_WAYS)?;
        let bound = stream.local_addr();
        self.stream = Some(match tls {
            Some(tls) => Stream::new(rustls::StreamOwned::new(tls, stream)),
            None => Stream::new(stream),
        });
        bound
    }

    /// Gives the handset all that has arrived. Floor messages come before the voice that they announce.
    pub(super) fn receive(&mut self, handset: &mut Handset, buffer: &mut [u8]) {
        while let Some(stream) = &mut self.stream {
            match stream.read(buffer) {
                Ok(None) => break,
                Ok(Some(bytes)) if handset.handle_stream(Instant::now(), bytes).is_ok() => {}
                _ => self.disconnect(handset),
            }
        }
        if self.host_ports.as_mut().is_some_and(|host| host.receive(handset, buffer).is_err()) {
            self.disconnect(handset);
        }
        for (channel, socket) in &self.datagram {
            while let Ok((length, from)) = socket.recv_from(buffer) {
                handset.handle_datagram(Instant::now(), *channel, from, &buffer[..length]);
            }
        }
    }

    /// Sends all that the handset has to send. A datagram that the kernel refuses is lost, as it could be on the air.
    pub(super) fn send(&mut self, handset: &mut Handset) {
        while let Some(transmit) = handset.poll_transmit() {
            let socket = self.datagram.iter().find(|(channel, _)| *channel == transmit.channel);
            let stream = self.stream.as_mut().filter(|_| transmit.channel == Channel::Sip);
            match (socket, stream, &mut self.host_ports) {
                (Some((_, socket)), ..) => drop(socket.send_to(&transmit.bytes, transmit.to)),
                (_, Some(stream), _) => stream.unsent.extend(transmit.bytes),
                (.., Some(host)) => host.queue(transmit.channel, transmit.to.port(), &transmit.bytes),
                _ => {}
            }
        }
        let mut streams = self.stream.iter_mut().chain(self.host_ports.as_mut().map(|host| &mut host.stream));
        if streams.try_for_each(Stream::flush).is_err() {
            self.disconnect(handset);
        }
    }

    fn disconnect(&mut self, handset: &mut Handset) {
        (self.stream, self.host_ports) = (None, None);
        handset.handle_disconnect(Instant::now());
    }
}

impl HostPorts {
    fn queue(&mut self, channel: Channel, gateway_port: u16, payload: &[u8]) {
        if let Ok(length) = payload.len().try_into() {
            let header = Header { host_port: self.ports[channel as usize], gateway_port, length };
            self.stream.unsent.extend(header.to_bytes().iter().chain(payload));
        }
    }

    fn receive(&mut self, handset: &mut Handset, buffer: &mut [u8]) -> io::Result<()> {
        while let Some(bytes) = self.stream.read(buffer)? {
            self.unread.extend_from_slice(bytes);
            while let Some(header) = self.unread.first_chunk().copied().map(Header::parse)
                && let Some(payload) = self.unread[HEADER..].get(..header.length.into())
            {
                if let Some(at) = self.ports.iter().position(|&port| port == header.host_port) {
                    let from = SocketAddr::new(self.gateway, header.gateway_port);
                    handset.handle_datagram(Instant::now(), CHANNELS[at], from, payload);
                }
                self.unread.drain(..HEADER + usize::from(header.length));
            }
        }
        Ok(())
    }
}
