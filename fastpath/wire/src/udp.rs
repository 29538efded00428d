//! UDP datagrams (RFC 768), and the checksums that a kernel leaves for hardware to finish.

use crate::checksum::Sum;
use crate::ip::{self, Addresses};

pub const HEADER: usize = 8;
pub const CHECKSUM_AT: usize = 6;
const TCP_CHECKSUM_AT: usize = 16;

/// A view of a datagram whose length field is possible.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a>(&'a [u8]);

impl<'a> Datagram<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let header = bytes.first_chunk::<HEADER>()?;
        let length = usize::from(u16::from_be_bytes([header[4], header[5]]));
        bytes.get(..length).filter(|_| length >= HEADER).map(Self)
    }

    pub fn source_port(self) -> u16 {
        u16::from_be_bytes([self.0[0], self.0[1]])
    }

    pub fn destination_port(self) -> u16 {
        u16::from_be_bytes([self.0[2], self.0[3]])
    }

    pub fn payload(self) -> &'a [u8] {
        &self.0[HEADER..]
    }

    /// Only IPv4 lets a sender leave the checksum out.
    #[inline]
    pub fn is_intact(self, addresses: Addresses) -> bool {
        match self.0[CHECKSUM_AT..HEADER] {
            [0, 0] => matches!(addresses, Addresses::V4(..)),
            _ => (addresses.pseudo_header(ip::UDP, self.0.len()) + Sum::of(self.0)).is_valid(),
        }
    }
}

/// A header with zero for its checksum, and the sum of it and its pseudo-header.
pub fn header(addresses: Addresses, source_port: u16, destination_port: u16, payload: usize) -> ([u8; HEADER], Sum) {
    let mut header = [0; HEADER];
    let words = [source_port, destination_port, (HEADER + payload) as u16, 0];
    header.copy_from_slice(words.map(u16::to_be_bytes).as_flattened());
    (header, addresses.pseudo_header(ip::UDP, HEADER + payload) + Sum::of(&header))
}

/// Completes a UDP or TCP checksum that holds just the pseudo-header's sum, as it does after crossing a veth.
///
/// Damage that leaves exactly that value is as unlikely as damage that the checksum misses.
pub fn finish_offloaded_checksum(addresses: Addresses, protocol: u8, segment: &mut [u8]) {
    let at = match protocol {
        ip::UDP => CHECKSUM_AT,
        ip::TCP => TCP_CHECKSUM_AT,
        _ => return,
    };
    let unfinished = addresses.pseudo_header(protocol, segment.len()).fold().to_be_bytes();
    if segment.get(at..at + 2) == Some(&unfinished) {
        let checksum = Sum::of(segment).finish();
        segment[at..at + 2].copy_from_slice(&checksum);
    }
}
