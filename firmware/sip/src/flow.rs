//! Where messages come from and go to.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        })
    }
}

/// A path to a peer. A TCP connection is known by its remote address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Flow {
    pub remote: SocketAddr,
    pub transport: Transport,
}

impl Flow {
    pub fn udp(remote: SocketAddr) -> Self {
        Self { remote, transport: Transport::Udp }
    }

    pub fn tcp(remote: SocketAddr) -> Self {
        Self { remote, transport: Transport::Tcp }
    }

    pub fn tls(remote: SocketAddr) -> Self {
        Self { remote, transport: Transport::Tls }
    }

    pub(crate) fn is_reliable(self) -> bool {
        self.transport != Transport::Udp
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.transport, self.remote)
    }
}

/// One message to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    pub flow: Flow,
    pub bytes: Vec<u8>,
}
