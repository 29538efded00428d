//! A NAT for one handset's SIP, made of loopback sockets. Voice and floor messages go round it.

use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::gateway::Gateway;
use crate::process::free_port;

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
    connections: Vec<[TcpStream; 2]>,
}

impl Nat {
    pub(crate) fn start(gateway: &Gateway, user: &str) -> Self {
        let inside = free_port(gateway.host_of(user));
        let IpAddr::V4(host) = inside.ip() else { panic!("the gateway is not on loopback") };
        let public = IpAddr::V4((host.to_bits() + 100).into());
        let (listener, socket) = (TcpListener::bind(inside).unwrap(), bind(inside));
        listener.set_nonblocking(true).unwrap();
        let mappings = Arc::new(Mutex::new(Mappings {
            gateway: gateway.address,
            inside: socket,
            outside: bind(free_port(public)),
            handset: None,
            listener,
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
            self.inside.send_to(&buffer[..length], handset).unwrap();
        }
        while let Ok((inner, _)) = self.listener.accept() {
            let outer = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
            outer.bind(&SocketAddr::new(self.public(), 0).into()).unwrap();
            if outer.connect(&self.gateway.into()).is_ok() {
                let ends = [inner, outer.into()];
                ends.iter().for_each(|end| end.set_nonblocking(true).unwrap());
                self.connections.push(ends);
            }
        }
        self.connections.retain(|[inner, outer]| copy(inner, outer, &mut buffer) && copy(outer, inner, &mut buffer));
    }
}

/// False once either end has closed.
fn copy(mut from: &TcpStream, mut to: &TcpStream, buffer: &mut [u8]) -> bool {
    match from.read(buffer) {
        Ok(length) => length > 0 && to.write_all(&buffer[..length]).is_ok(),
        Err(error) => error.kind() == ErrorKind::WouldBlock,
    }
}
