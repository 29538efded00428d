//! Recognises STUN (RFC 5389), and answers the binding keep-alive of a SIP flow over UDP (RFC 5626 4.4.2).

use core::net::{IpAddr, SocketAddr};

const HEADER: usize = 20;
const COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];

/// The longest answer: a header and an IPv6 XOR-MAPPED-ADDRESS.
pub const MAX_ANSWER: usize = HEADER + 24;

pub const BINDING_REQUEST: u16 = 0x0001;
pub const BINDING_SUCCESS: u16 = 0x0101;
pub const BINDING_INDICATION: u16 = 0x0011;

/// The message type, if the datagram is one whole STUN message.
#[inline]
pub fn message_type(datagram: &[u8]) -> Option<u16> {
    let (header, attributes) = datagram.split_first_chunk::<HEADER>()?;
    let length = usize::from(u16::from_be_bytes([header[2], header[3]]));
    let is_stun = header[0] >> 6 == 0 && header[4..8] == COOKIE && length == attributes.len();
    is_stun.then_some(u16::from_be_bytes([header[0], header[1]]))
}

/// Writes the success response to a binding request, or returns `None` if `request` is something else.
pub fn answer<'a>(request: &[u8], from: SocketAddr, output: &'a mut [u8; MAX_ANSWER]) -> Option<&'a [u8]> {
    let header = request.first_chunk::<HEADER>().filter(|_| message_type(request) == Some(BINDING_REQUEST))?;
    let (family, address): (u8, &[u8]) = match from.ip() {
        IpAddr::V4(ip) => (1, &ip.octets()),
        IpAddr::V6(ip) => (2, &ip.octets()),
    };
    let size = address.len() as u8;
    let [high, low] = from.port().to_be_bytes();
    output[..4].copy_from_slice(&[1, 1, 0, 8 + size]);
    output[4..HEADER].copy_from_slice(&header[4..]);
    output[HEADER..28].copy_from_slice(&[0, 0x20, 0, 4 + size, 0, family, high ^ COOKIE[0], low ^ COOKIE[1]]);
    for ((masked, octet), mask) in output[28..].iter_mut().zip(address).zip(&header[4..]) {
        *masked = octet ^ mask;
    }
    Some(&output[..28 + address.len()])
}
