//! How a handset reaches its gateway: its address and ports, its transport, and any NAT on the way.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use crate::sim::convoy::faults::{Fault, Faults};
use crate::sim::convoy::packet::{Carrier, Datagram, PORT_BLOCK, Sip, number};
use crate::sim::convoy::plan::{SIP_PORT, User};
use crate::sim::dice::Dice;

/// RFC 3261 18.1.1.
const LARGEST_FOR_UDP: usize = 1300;

/// The blocks of ports that media takes in turn. The first is below them, and those above are for SIP.
const MEDIA_BLOCKS: u16 = 11;
const FIRST_SIP_PORT: u16 = (1 + MEDIA_BLOCKS) * PORT_BLOCK;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transport {
    Udp,
    Tcp,
    /// TCP for a large request, and UDP for the rest.
    BySize,
}

/// A change that the handset makes, and so knows of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sim::convoy) enum Move {
    SipPort,
    MediaPorts,
    Address,
    Transport,
}

/// Which of its ports a NAT changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sim::convoy) enum Rebinding {
    Sip,
    Media,
    Both,
}

pub(super) struct Access {
    user: User,
    transport: Transport,
    /// Counts its changes of address.
    network: u8,
    /// Its SIP and SDP name a private address. Otherwise they name what the gateway sees, as far as it knows.
    is_hidden: bool,
    /// There is a NAT, which lets in only what answers something that went out.
    pub(super) has_nat: bool,
    /// The SIP port and the block of media ports that it names, and those that the gateway sees.
    named: (u16, u16),
    seen: (u16, u16),
    last_port: u16,
    /// The port of its TCP connection.
    connection: Option<u16>,
    /// The transactions that use TCP.
    on_tcp: BTreeSet<u64>,
    /// The requests that the connection has carried, which TCP does not repeat.
    carried: BTreeSet<u64>,
    /// The media ports that the NAT has open.
    opened: BTreeSet<u16>,
    /// The gateway has served a request that came from where the handset is now.
    pub(super) is_known: bool,
}

impl Access {
    pub(super) fn new(user: User, faults: Faults, dice: &mut Dice) -> Self {
        let transport = dice.of([Transport::Udp, Transport::Udp, Transport::Tcp, Transport::BySize]);
        let is_hidden = dice.percent(20) && faults.has(Fault::Nats);
        let (connection, on_tcp, carried, opened) = Default::default();
        Self {
            user,
            transport: if faults.has(Fault::Tcp) { transport } else { Transport::Udp },
            network: 0,
            is_hidden,
            has_nat: is_hidden,
            named: (SIP_PORT, 0),
            seen: (SIP_PORT, is_hidden.into()),
            last_port: FIRST_SIP_PORT,
            connection,
            on_tcp,
            carried,
            opened,
            is_known: false,
        }
    }

    pub(super) fn contact(&self) -> String {
        let transport = if self.transport == Transport::Tcp { ";transport=tcp" } else { "" };
        format!("sip:{}{transport}", SocketAddr::new(self.named_host(), self.named.0))
    }

    /// Where the gateway sees its SIP over UDP come from.
    pub(super) fn udp_address(&self) -> SocketAddr {
        SocketAddr::new(self.user.host(self.network), self.seen.0)
    }

    /// What its SDP says of a line.
    pub(super) fn named_media(&self, port: u16) -> SocketAddr {
        SocketAddr::new(self.named_host(), media_port(self.named.1, port))
    }

    pub(super) fn relocate(&mut self, change: Move) {
        match change {
            Move::SipPort => {
                self.named.0 = self.new_port();
                self.seen.0 = self.named.0;
            }
            Move::MediaPorts => {
                self.rebind(Rebinding::Media);
                self.named.1 = self.seen.1;
                return;
            }
            Move::Address => {
                self.network += 1;
                self.opened.clear();
            }
            Move::Transport if self.transport == Transport::Tcp => self.transport = Transport::Udp,
            Move::Transport => self.transport = Transport::Tcp,
        }
        self.lose_place();
    }

    pub(super) fn rebind(&mut self, rebinding: Rebinding) {
        if rebinding != Rebinding::Media {
            self.seen.0 = self.new_port();
            self.lose_place();
        }
        if rebinding != Rebinding::Sip {
            self.seen.1 += 1;
            self.opened.clear();
        }
    }

    /// The handset has lost power, or the gateway knows it by a flow that it no longer has.
    pub(super) fn lose_place(&mut self) {
        (self.connection, self.is_known) = (None, false);
        self.carried.clear();
    }

    /// Tells the gateway that the connection is closed.
    pub(super) fn close(&mut self) -> Option<Datagram> {
        self.connection.take().map(|port| self.datagram(port, SIP_PORT, Carrier::Reset, Vec::new()))
    }

    pub(super) fn doubt_connection(&mut self) {
        self.is_known &= self.transport != Transport::Tcp;
    }

    /// Returns whether that was the flow of its registration.
    pub(super) fn connection_ended(&mut self) -> bool {
        self.doubt_connection();
        self.connection = None;
        self.carried.clear();
        self.transport == Transport::Tcp
    }

    pub(super) fn is_on_tcp(&self) -> bool {
        self.transport == Transport::Tcp
    }

    /// Takes what the SIP endpoint has written for UDP.
    pub(super) fn send_sip(&mut self, bytes: Vec<u8>) -> Option<Datagram> {
        let sip = Sip::read(&bytes);
        let is_request = sip.as_ref().is_some_and(|sip| sip.status.is_none());
        let branch = sip.as_ref().map(Sip::branch);
        let is_large = self.transport == Transport::BySize && is_request && bytes.len() > LARGEST_FOR_UDP;
        if self.transport != Transport::Tcp && !is_large && branch.is_none_or(|it| !self.on_tcp.contains(&it)) {
            return Some(self.datagram(self.seen.0, SIP_PORT, Carrier::Udp, bytes));
        }
        let payload = match sip.filter(|_| is_request) {
            Some(sip) if sip.method != "ACK" && !self.carried.insert(number(sip.text)) => return None,
            Some(sip) => {
                [sip.text.replacen("SIP/2.0/UDP", "SIP/2.0/TCP", 1).as_bytes(), &bytes[sip.text.len()..]].concat()
            }
            None => bytes,
        };
        self.on_tcp.extend(branch.filter(|_| is_large));
        let carrier = if self.connection.is_some() { Carrier::Tcp } else { Carrier::NewTcp };
        let port = self.connection.unwrap_or_else(|| self.new_port());
        self.connection = Some(port);
        Some(self.datagram(port, SIP_PORT, carrier, payload))
    }

    pub(super) fn send_media(&mut self, port: u16, to: u16, payload: Vec<u8>) -> Datagram {
        self.opened.insert(port);
        self.datagram(media_port(self.seen.1, port), to, Carrier::Udp, payload)
    }

    /// Whether this end of a datagram is where the handset is now.
    pub(super) fn is_at(&self, own: SocketAddr, datagram: &Datagram) -> bool {
        let port = own.port() % PORT_BLOCK;
        own.ip() == self.user.host(self.network)
            && match datagram.carrier {
                Carrier::Udp if datagram.is_sip() => own.port() == self.seen.0 && self.transport != Transport::Tcp,
                Carrier::Udp => {
                    own.port() == media_port(self.seen.1, port) && (!self.has_nat || self.opened.contains(&port))
                }
                _ => self.connection == Some(own.port()),
            }
    }

    pub(super) fn note_sip(&mut self, sip: &Sip, carrier: Carrier) {
        let is_main_flow = (carrier == Carrier::Udp) != (self.transport == Transport::Tcp);
        self.is_known |= is_main_flow && sip.status == Some(200) && sip.method != "CANCEL";
        if carrier != Carrier::Udp && sip.status.is_none() && !is_main_flow {
            self.on_tcp.insert(sip.branch());
        }
    }

    fn named_host(&self) -> IpAddr {
        if self.is_hidden { self.user.private_host(self.network) } else { self.user.host(self.network) }
    }

    fn new_port(&mut self) -> u16 {
        self.last_port += 1;
        self.last_port
    }

    fn datagram(&self, from: u16, to: u16, carrier: Carrier, payload: Vec<u8>) -> Datagram {
        let own = self.user.host(self.network);
        let gateway = self.user.home().address_toward(own);
        Datagram { from: SocketAddr::new(own, from), to: SocketAddr::new(gateway, to), carrier, payload }
    }
}

fn media_port(block: u16, port: u16) -> u16 {
    (1 + block % MEDIA_BLOCKS) * PORT_BLOCK + port
}
