//! The classic pcap file format, for Ethernet frames.

use std::time::Duration;

/// In the machine's own byte order, as libpcap writes it.
pub(crate) fn header() -> Vec<u8> {
    const MAGIC: u32 = 0xa1b2_c3d4;
    const VERSION: [u16; 2] = [2, 4];
    const LONGEST_FRAME: u32 = 0xffff;
    const ETHERNET: u32 = 1;
    let (version, rest) = (VERSION.map(u16::to_ne_bytes), [0, 0, LONGEST_FRAME, ETHERNET].map(u32::to_ne_bytes));
    [&MAGIC.to_ne_bytes(), version.as_flattened(), rest.as_flattened()].concat()
}

pub(crate) fn record(time: Duration, frame: &[u8]) -> Vec<u8> {
    let length = frame.len() as u32;
    let header = [time.as_secs() as u32, time.subsec_micros(), length, length].map(u32::to_ne_bytes);
    [header.as_flattened(), frame].concat()
}
