//! ARP or neighbour discovery on the Ethernet segment of one of this host's addresses.
#![allow(unsafe_code)]

use std::io::{self, Read};
use std::net::{IpAddr, Ipv6Addr};
use std::os::fd::{AsFd, BorrowedFd};

use if_addrs::IfAddr;
use socket2::{Domain, SockAddr, SockFilter, Socket, Type};
use wire::ethernet::{self, Mac};
use wire::ip::{self, Addresses};
use wire::neighbour::{Kind, MAX_FRAME, Message};

const ALL_NODES: (Ipv6Addr, Mac) = (Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1), [0x33, 0x33, 0, 0, 0, 1]);
const ALL_ROUTERS: (Ipv6Addr, Mac) = (Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2), [0x33, 0x33, 0, 0, 0, 2]);

/// Passes only ICMPv6, so that voice is not copied to the socket.
const ONLY_ICMPV6: [SockFilter; 4] = [
    SockFilter::new((libc::BPF_LD | libc::BPF_B | libc::BPF_ABS) as u16, 0, 0, ethernet::UNTAGGED_HEADER as u32 + 6),
    SockFilter::new((libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K) as u16, 0, 1, ip::ICMPV6 as u32),
    SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, u32::MAX),
    SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0),
];

/// No call blocks. Its descriptor is readable while [`receive`](Self::receive) has something.
pub struct Segment {
    socket: Socket,
    pub(crate) index: u32,
    pub(crate) own: IpAddr,
    prefix_len: u8,
    mac: Mac,
}

impl Segment {
    /// `None` if `own` is on no Ethernet interface. It takes `CAP_NET_RAW`.
    pub fn of(own: IpAddr) -> io::Result<Option<Self>> {
        let found = if_addrs::get_if_addrs()?.into_iter().find(|it| it.ip() == own && !it.is_loopback());
        let Some((index, address)) = found.and_then(|it| Some((it.index?, it.addr))) else { return Ok(None) };
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        let (ether_type, prefix_len) = match address {
            IfAddr::V4(address) => (ethernet::ARP, address.prefixlen),
            IfAddr::V6(address) => socket.attach_filter(&ONLY_ICMPV6).map(|()| (ethernet::IPV6, address.prefixlen))?,
        };
        Ok(bind(&socket, index, ether_type)?.map(|mac| Self { socket, index, own, prefix_len, mac }))
    }

    /// Whether another address is in the same subnet.
    pub fn has_room_for(&self, other: IpAddr) -> bool {
        let shared_bits = match (self.own, other) {
            (IpAddr::V4(own), IpAddr::V4(other)) => (own.to_bits() ^ other.to_bits()).leading_zeros(),
            (IpAddr::V6(own), IpAddr::V6(other)) => (own.to_bits() ^ other.to_bits()).leading_zeros(),
            _ => return false,
        };
        other != self.own && shared_bits >= self.prefix_len.into()
    }

    /// Asks who has `address`.
    pub fn ask(&self, address: IpAddr) -> io::Result<()> {
        self.send(Kind::Query, (self.own, address), self.mac, ethernet::BROADCAST)
    }

    /// Tells the routers and `hosts` that `address` is at this interface.
    ///
    /// Under IPv6 it tells no others. An owner that is just bringing the address up would take that for a duplicate,
    /// and give the address up for good. A host learns from being asked for its own address (RFC 4861 7.2.3).
    pub fn claim(&self, address: IpAddr, hosts: &[IpAddr]) -> io::Result<()> {
        if address.is_ipv4() {
            return self.announce(address, self.mac);
        }
        self.send(Kind::Answer, (address, ALL_ROUTERS.0.into()), self.mac, ALL_ROUTERS.1)?;
        for &host in hosts.iter().filter(|&&host| self.has_room_for(host)) {
            // One that finds no room is told the next time.
            let _ = self.send(Kind::Query, (address, host), self.mac, ethernet::BROADCAST);
        }
        Ok(())
    }

    /// Tells every host that `address` is at `mac`.
    pub fn announce(&self, address: IpAddr, mac: Mac) -> io::Result<()> {
        match address {
            IpAddr::V4(_) => self.send(Kind::Query, (address, address), mac, ethernet::BROADCAST),
            IpAddr::V6(_) => self.send(Kind::Answer, (address, ALL_NODES.0.into()), mac, ALL_NODES.1),
        }
    }

    /// Says that the address which `query` asks for is at this interface.
    pub fn answer(&self, query: &Message) -> io::Result<()> {
        self.send(Kind::Answer, (query.addresses.destination(), query.sender()), self.mac, query.mac)
    }

    fn send(&self, kind: Kind, (sender, other): (IpAddr, IpAddr), mac: Mac, to: Mac) -> io::Result<()> {
        let addresses = Addresses::new(sender, other).ok_or(io::ErrorKind::InvalidInput)?;
        let mut frame = [0; MAX_FRAME];
        let length = Message { kind, addresses, mac }.write(to, None, &mut frame).len();
        // A switch must not learn another host's place from this frame.
        frame[6..12].copy_from_slice(&self.mac);
        self.socket.send(&frame[..length]).map(drop)
    }

    /// Reads one frame. `None` if it is no other host's message, and `WouldBlock` if there is none.
    pub fn receive(&self) -> io::Result<Option<Message>> {
        let mut frame = [0; 256];
        let length = (&self.socket).read(&mut frame)?;
        Ok(parse(&frame[..length]).filter(|message| message.mac != self.mac))
    }
}

impl AsFd for Segment {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn parse(frame: &[u8]) -> Option<Message> {
    let (link, start) = ethernet::Header::parse(frame)?;
    let packet = &frame[start..];
    if link.ether_type == ethernet::ARP {
        return Message::parse_arp(packet);
    }
    let (header, payload) = ip::Header::parse(link.ether_type, packet).ok()?;
    Message::parse_discovery(link.source, &header, &packet[payload])
}

/// Returns the interface's address, if it is an Ethernet one.
fn bind(socket: &Socket, index: u32, ether_type: u16) -> io::Result<Option<Mac>> {
    // SAFETY: the storage is zeroed, has room for any address, and gets a whole one of the length that is given.
    let ((), address) = unsafe {
        SockAddr::try_init(|storage, length| {
            let link = &mut *storage.cast::<libc::sockaddr_ll>();
            (link.sll_family, link.sll_protocol) = (libc::AF_PACKET as u16, ether_type.to_be());
            (link.sll_ifindex, *length) = (index as i32, size_of::<libc::sockaddr_ll>() as _);
            Ok(())
        })
    }?;
    socket.bind(&address)?;
    let mut bound = socket.local_addr()?.as_storage();
    // SAFETY: a packet socket's name has this type.
    let link = unsafe { bound.view_as::<libc::sockaddr_ll>() };
    Ok(link.sll_addr.first_chunk().copied().filter(|_| link.sll_hatype == libc::ARPHRD_ETHER))
}
