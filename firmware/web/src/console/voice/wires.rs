//! How a console's handset reaches the core and the fast path.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    time::Instant,
};

use handset::{Addresses, Channel, Handset, Transmit};
use pipeline::HostPorts;
use sip::Flow;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    net::{UdpSocket, UnixDatagram},
};
use wire::host::{HEADER, Header};

use crate::Shared;

/// What the daemon lends a console. The console is signed off when this is dropped.
pub struct Line {
    pub(super) flow: Flow,
    sip: DuplexStream,
    host_ports: Option<HostPorts>,
}

impl Line {
    /// `sip` is the connection that the core knows as `flow`. Under DPDK, voice needs `host_ports`.
    pub fn new(flow: Flow, sip: DuplexStream, host_ports: Option<HostPorts>) -> Self {
        Self { flow, sip, host_ports }
    }
}

pub(super) struct Wires {
    pub(super) addresses: Addresses,
    sip: DuplexStream,
    media: Media,
    shared: Shared,
    stream_buffer: Vec<u8>,
    packet_buffer: Vec<u8>,
}

enum Media {
    Kernel { audio: UdpSocket, floor: UdpSocket },
    Host { from_fast_path: UnixDatagram, _lent: HostPorts },
}

impl Wires {
    pub(super) fn open(line: Line, shared: Shared) -> io::Result<Self> {
        let Line { flow: Flow { remote, .. }, sip, host_ports } = line;
        let (media, [audio, floor]) = match host_ports {
            Some(lent) => {
                let ([_, audio, floor], socket) = (lent.ports(), lent.socket().try_clone()?);
                (Media::Host { from_fast_path: UnixDatagram::from_std(socket)?, _lent: lent }, [audio, floor])
            }
            None => {
                let (audio, floor) = (bind(&shared, remote.ip())?, bind(&shared, remote.ip())?);
                let ports = [audio.local_addr()?.port(), floor.local_addr()?.port()];
                (Media::Kernel { audio, floor }, ports)
            }
        };
        let at = |port| SocketAddr::new(remote.ip(), port);
        let addresses = Addresses { sip: remote, audio: at(audio), floor: at(floor) };
        Ok(Self { addresses, sip, media, shared, stream_buffer: vec![0; 8192], packet_buffer: vec![0; 4096] })
    }

    /// Waits until something has come, and gives it to the handset. Loses nothing if it is cancelled.
    pub(super) async fn receive(&mut self, handset: &mut Handset) -> io::Result<()> {
        tokio::select! {
            biased;
            length = self.sip.read(&mut self.stream_buffer) => match length? {
                0 => Err(io::ErrorKind::UnexpectedEof.into()),
                length => handset.handle_stream(Instant::now(), &self.stream_buffer[..length]).map_err(io::Error::other),
            },
            received = self.media.receive(self.addresses, &mut self.packet_buffer) => {
                if let Some((channel, from, packet)) = received? {
                    handset.handle_datagram(Instant::now(), channel, from, packet);
                }
                Ok(())
            }
        }
    }

    /// A datagram that finds no room is lost, as it could be on the air.
    pub(super) async fn send(&mut self, Transmit { channel, to, bytes }: Transmit) -> io::Result<()> {
        match (channel, &self.media) {
            (Channel::Sip, _) => self.sip.write_all(&bytes).await?,
            (Channel::Audio, Media::Kernel { audio: socket, .. }) | (_, Media::Kernel { floor: socket, .. }) => {
                drop(socket.send_to(&bytes, to).await);
            }
            (_, Media::Host { .. }) => {
                let from = if channel == Channel::Audio { self.addresses.audio } else { self.addresses.floor };
                self.shared.tell_core(move |core, _| core.send_from_host(from.port(), to.port(), bytes));
            }
        }
        Ok(())
    }
}

impl Media {
    /// Floor messages come before the voice that they announce.
    async fn receive<'a>(
        &self,
        own: Addresses,
        buffer: &'a mut [u8],
    ) -> io::Result<Option<(Channel, SocketAddr, &'a [u8])>> {
        match self {
            Self::Kernel { audio, floor } => {
                let (channel, socket) = tokio::select! {
                    biased;
                    ready = floor.readable() => ready.map(|()| (Channel::Floor, floor))?,
                    ready = audio.readable() => ready.map(|()| (Channel::Audio, audio))?,
                };
                Ok(socket.try_recv_from(buffer).ok().map(|(length, from)| (channel, from, &buffer[..length])))
            }
            Self::Host { from_fast_path, .. } => {
                let length = from_fast_path.recv(buffer).await?;
                Ok(buffer[..length].split_first_chunk::<HEADER>().map(|(&header, packet)| {
                    let Header { host_port, gateway_port, .. } = Header::parse(header);
                    let channel = if host_port == own.audio.port() { Channel::Audio } else { Channel::Floor };
                    (channel, SocketAddr::new(own.sip.ip(), gateway_port), packet)
                }))
            }
        }
    }
}

/// On a port that no call will need.
fn bind(shared: &Shared, address: IpAddr) -> io::Result<UdpSocket> {
    let of_calls = shared.site().core.settings().ports;
    for _ in 0..256 {
        let socket = std::net::UdpSocket::bind((address, 0))?;
        if of_calls.locate(socket.local_addr()?.port()).is_none() {
            socket.set_nonblocking(true)?;
            return UdpSocket::from_std(socket);
        }
    }
    Err(io::Error::other("media_ports leaves no port free"))
}
