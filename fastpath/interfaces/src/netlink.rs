//! The few rtnetlink requests that set up an interface.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

const CREATE: i32 = libc::NLM_F_CREATE | libc::NLM_F_EXCL;
/// Behind any default route that the machine already has.
const ROUTE_METRIC: u32 = 4096;

/// Sends a request and waits for the kernel's verdict.
fn request(kind: u16, flags: i32, fixed: &[&[u8]], attributes: &[(u16, &[u8])]) -> io::Result<()> {
    let mut body = fixed.concat();
    for (kind, value) in attributes {
        body.extend([&(4 + value.len() as u16).to_ne_bytes(), &kind.to_ne_bytes(), *value].concat());
        body.resize(body.len().next_multiple_of(4), 0);
    }
    let (length, flags) = (16 + body.len() as u32, (libc::NLM_F_REQUEST | libc::NLM_F_ACK | flags) as u16);
    let message = [&length.to_ne_bytes()[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], &body].concat();

    let socket = rustix::net::socket_with(AddressFamily::NETLINK, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
    rustix::net::send(&socket, &message, SendFlags::empty())?;
    let mut answer = [0; 20];
    rustix::net::recv(&socket, &mut answer, RecvFlags::empty())?;
    let [.., a, b, c, d] = answer;
    match i32::from_ne_bytes([a, b, c, d]) {
        0 => Ok(()),
        code => Err(io::Error::from_raw_os_error(-code)),
    }
}

fn family_and_octets(address: IpAddr) -> (u8, Vec<u8>) {
    match address {
        IpAddr::V4(address) => (libc::AF_INET as u8, address.octets().into()),
        IpAddr::V6(address) => (libc::AF_INET6 as u8, address.octets().into()),
    }
}

pub fn bring_up(index: u32, attributes: &[(u16, &[u8])]) -> io::Result<()> {
    let up = (libc::IFF_UP as u32).to_ne_bytes();
    request(libc::RTM_NEWLINK, 0, &[&[0; 4], &index.to_ne_bytes(), &up, &up], attributes)
}

/// Skips IPv6's duplicate address detection, during which nothing could bind the address.
pub fn add_address(index: u32, address: IpAddr, prefix_len: u8) -> io::Result<()> {
    let (family, octets) = family_and_octets(address);
    let fixed = [family, prefix_len, libc::IFA_F_NODAD as u8, libc::RT_SCOPE_UNIVERSE];
    request(libc::RTM_NEWADDR, CREATE, &[&fixed, &index.to_ne_bytes()], &[(libc::IFA_LOCAL, &octets)])
}

/// Adds an address with no subnet, which the kernel removes after `lifetime` and never chooses as a source.
pub(crate) fn lease_address(index: u32, address: IpAddr, lifetime: Duration, flags: i32) -> io::Result<()> {
    // Preferred and valid, and two times that the kernel fills in.
    let times = [0, lifetime.as_secs() as u32, 0, 0].map(u32::to_ne_bytes).concat();
    change_host_address(libc::RTM_NEWADDR, libc::NLM_F_CREATE | flags, index, address, &[(libc::IFA_CACHEINFO, &times)])
}

pub(crate) fn remove_address(index: u32, address: IpAddr) -> io::Result<()> {
    change_host_address(libc::RTM_DELADDR, 0, index, address, &[])
}

fn change_host_address(kind: u16, flags: i32, index: u32, address: IpAddr, more: &[(u16, &[u8])]) -> io::Result<()> {
    let (family, octets) = family_and_octets(address);
    let fixed = [family, 8 * octets.len() as u8, libc::IFA_F_NODAD as u8, libc::RT_SCOPE_UNIVERSE];
    request(kind, flags, &[&fixed, &index.to_ne_bytes()], &[&[(libc::IFA_LOCAL, &octets[..])], more].concat())
}

pub fn add_default_route(index: u32, router: IpAddr) -> io::Result<()> {
    let (family, octets) = family_and_octets(router);
    let fixed = [family, 0, 0, 0, libc::RT_TABLE_MAIN, libc::RTPROT_STATIC, libc::RT_SCOPE_UNIVERSE, libc::RTN_UNICAST];
    let attributes: [(u16, &[u8]); 3] = [
        (libc::RTA_GATEWAY, &octets),
        (libc::RTA_OIF, &index.to_ne_bytes()),
        (libc::RTA_PRIORITY, &ROUTE_METRIC.to_ne_bytes()),
    ];
    request(libc::RTM_NEWROUTE, libc::NLM_F_CREATE | libc::NLM_F_APPEND, &[&fixed, &[0; 4]], &attributes)
}
