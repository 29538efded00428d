//! The header of a datagram between the gateway and a program on its own host, where no IP stack carries it.

pub const HEADER: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub host_port: u16,
    pub gateway_port: u16,
    /// Of the payload that follows.
    pub length: u16,
}

impl Header {
    pub fn parse([a, b, c, d, e, f]: [u8; HEADER]) -> Self {
        let [host_port, gateway_port, length] = [[a, b], [c, d], [e, f]].map(u16::from_be_bytes);
        Self { host_port, gateway_port, length }
    }

    pub fn to_bytes(self) -> [u8; HEADER] {
        let [[a, b], [c, d], [e, f]] = [self.host_port, self.gateway_port, self.length].map(u16::to_be_bytes);
        [a, b, c, d, e, f]
    }
}
