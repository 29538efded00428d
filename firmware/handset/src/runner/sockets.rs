//! A handset's kernel sockets.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use mio::net::{TcpStream, UdpSocket};
use mio::{Interest, Registry, Token};
use socket2::{Domain, Socket, Type};

use crate::{Addresses, Channel, Config, Handset, Transport};

/// Every socket is read on every wake-up, so they share one token.
pub(super) const TOKEN: Token = Token(0);
const CONNECT_LIMIT: Duration = Duration::from_secs(5);
/// A connection that leaves more than this unsent counts as lost.
const MAX_UNSENT: usize = 1 << 20;

pub(super) struct Sockets {
    datagram: Vec<(Channel, UdpSocket)>,
    stream: Option<TcpStream>,
    unsent: Vec<u8>,
}

impl Sockets {
    pub(super) fn open(config: &Config, ip: IpAddr, registry: &Registry) -> io::Result<(Self, Addresses)> {
        let mut sockets = Self { datagram: Vec::new(), stream: None, unsent: Vec::new() };
        let any_port = SocketAddr::new(ip, 0);
        let sip = match config.transport {
            Transport::Udp => sockets.bind(Channel::Sip, any_port, registry)?,
            Transport::Tcp => sockets.connect(any_port, config.gateway, registry)?,
            Transport::Tls => return Err(io::Error::new(ErrorKind::Unsupported, "the handset does not speak TLS")),
        };
        let floor = sockets.bind(Channel::Floor, any_port, registry)?;
        let audio = sockets.bind(Channel::Audio, any_port, registry)?;
        Ok((sockets, Addresses { sip, audio, floor }))
    }

    fn bind(&mut self, channel: Channel, local: SocketAddr, registry: &Registry) -> io::Result<SocketAddr> {
        let mut socket = UdpSocket::bind(local)?;
        registry.register(&mut socket, TOKEN, Interest::READABLE)?;
        let bound = socket.local_addr();
        self.datagram.push((channel, socket));
        bound
    }

    fn connect(&mut self, local: SocketAddr, gateway: SocketAddr, registry: &Registry) -> io::Result<SocketAddr> {
        let socket = Socket::new(Domain::for_address(gateway), Type::STREAM, None)?;
        socket.bind(&local.into())?;
        socket.connect_timeout(&gateway.into(), CONNECT_LIMIT)?;
        socket.set_tcp_nodelay(true)?;
        socket.set_nonblocking(true)?;
        let stream = self.stream.insert(TcpStream::from_std(socket.into()));
        registry.register(stream, TOKEN, Interest::READABLE | Interest::WRITABLE)?;
        stream.local_addr()
    }

    /// Gives the handset all that has arrived. Floor messages come before the voice that they announce.
    pub(super) fn receive(&mut self, handset: &mut Handset, buffer: &mut [u8]) {
        while let Some(stream) = &mut self.stream {
            match stream.read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Ok(length) if length > 0 && handset.handle_stream(Instant::now(), &buffer[..length]).is_ok() => {}
                _ => self.disconnect(handset),
            }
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
            match self.datagram.iter().find(|(channel, _)| *channel == transmit.channel) {
                Some((_, socket)) => drop(socket.send_to(&transmit.bytes, transmit.to)),
                None if self.stream.is_some() => self.unsent.extend(transmit.bytes),
                None => {}
            }
        }
        while let Some(stream) = self.stream.as_mut().filter(|_| !self.unsent.is_empty()) {
            match stream.write(&self.unsent) {
                Err(error) if error.kind() == ErrorKind::WouldBlock && self.unsent.len() <= MAX_UNSENT => break,
                Ok(length) if length > 0 => drop(self.unsent.drain(..length)),
                _ => self.disconnect(handset),
            }
        }
    }

    fn disconnect(&mut self, handset: &mut Handset) {
        self.stream = None;
        self.unsent.clear();
        handset.handle_disconnect(Instant::now());
    }
}
