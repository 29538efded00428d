//! A NAT for one handset's SIP, made of loopback sockets. Voice and floor messages go round it.

use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::gateway::Gateway;
use crate::process::free_port;

/// The most that a datagram holds in one Ethernet frame.
const UNFRAGMENTED: usize = 1472;

pub(crate) struct Nat {
    /// Where the handset sends what is for the gateway.
    pub(crate) inside: SocketAddr,
    mappings: Arc<Mutex<Mappings>>,
}

struct Mappings {
    gateway: SocketAddr,
    inside: UdpSocket,
    outside: UdpSocket,
    handset: Option<SocketAddr>,
    listener: TcpListener,
    /// On the outside port, if the gateway may connect to the handset.
    forwarded_port: Option<TcpListener>,
    longest_datagram: usize,
    connections: Vec<[TcpStream; 2]>,
}

impl Nat {
    pub(crate) fn start(gateway: &Gateway, user: &str) -> Self {
        let inside = free_port(gateway.host_of(user));
        let IpAddr::V4(host) = inside.ip() else { panic!("the gateway is not on loopback") };
        let public = IpAddr::V4((host.to_bits() + 100).into());
        let (listener, socket) = (listen(inside), bind(inside));
        let mappings = Arc::new(Mutex::new(Mappings {
            gateway: gateway.address,
            inside: socket,
            outside: bind(free_port(public)),
            handset: None,
            listener,
            forwarded_port: None,
            longest_datagram: usize::MAX,
            connections: Vec::new(),
        }));
        let served = Arc::downgrade(&mappings);
        std::thread::spawn(move || {
            while served.upgrade().map(|mappings| mappings.lock().unwrap().forward()).is_some() {
                std::thread::sleep(Duration::from_millis(2));
            }
        });
        Self { inside, mappings }
    }

    /// Where the gateway sees the handset's datagrams come from.
    pub(crate) fn outside(&self) -> SocketAddr {
        self.mappings.lock().unwrap().outside.local_addr().unwrap()
    }

    /// From now on the gateway's large messages reach the handset only by TCP.
    pub(crate) fn drop_fragments_and_let_connections_in(&self) {
        let forwarded_port = Some(listen(self.outside()));
        let mut mappings = self.mappings.lock().unwrap();
        (mappings.forwarded_port, mappings.longest_datagram) = (forwarded_port, UNFRAGMENTED);
    }

    /// Forgets every connection, as it would an idle one.
    pub(crate) fn close_connections(&self) {
        self.mappings.lock().unwrap().connections.clear();
    }

    /// Takes a new port, and closes the old one and every connection.
    pub(crate) fn rebind(&self) {
        let mut mappings = self.mappings.lock().unwrap();
        mappings.outside = bind(free_port(mappings.public()));
        mappings.connections.clear();
    }
}

fn bind(address: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind(address).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket
}

fn listen(address: SocketAddr) -> TcpListener {
    let listener = TcpListener::bind(address).unwrap();
    listener.set_nonblocking(true).unwrap();
    listener
}

impl Mappings {
    fn public(&self) -> IpAddr {
        self.outside.local_addr().unwrap().ip()
    }

    fn forward(&mut self) {
        let mut buffer = vec![0; sip::MAX_MESSAGE];
        while let Ok((length, handset)) = self.inside.recv_from(&mut buffer) {
            self.handset = Some(handset);
            self.outside.send_to(&buffer[..length], self.gateway).unwrap();
        }
        while let Some((length, handset)) = self.outside.recv(&mut buffer).ok().zip(self.handset) {
            if length <= self.longest_datagram {
                self.inside.send_to(&buffer[..length], handset).unwrap();
            }
        }
        while let Ok((accepted, _)) = self.listener.accept() {
            self.connect(accepted, self.public(), self.gateway);
        }
        if let Some(((accepted, _), handset)) =
            self.forwarded_port.as_ref().and_then(|it| it.accept().ok()).zip(self.handset)
        {
            self.connect(accepted, handset.ip(), handset);
        }
        self.connections.retain(|[one, other]| copy(one, other, &mut buffer) && copy(other, one, &mut buffer));
    }

    fn connect(&mut self, accepted: TcpStream, from: IpAddr, to: SocketAddr) {
        let onward = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        onward.bind(&SocketAddr::new(from, 0).into()).unwrap();
        if onward.connect(&to.into()).is_ok() {
            let ends = [accepted, onward.into()];
            ends.iter().for_each(|end| end.set_nonblocking(true).unwrap());
            self.connections.push(ends);
        }
    }
}

/// False once either end has closed.
fn copy(mut from: &TcpStream, mut to: &TcpStream, buffer: &mut [u8]) -> bool {
    match from.read(buffer) {
        Ok(length) => length > 0 && to.write_all(&buffer[..length]).is_ok(),
        Err(error) => error.kind() == ErrorKind::WouldBlock,
    }
}
