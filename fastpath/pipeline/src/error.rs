//! Why the fast path did not start.

use std::io;
use std::net::{IpAddr, SocketAddr};

/// Displays as one line that names the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error("UDP port {} on {} is taken by another program", .0.port(), .0.ip())]
    PortTaken(SocketAddr),
    #[error("{0} is not an address of this machine (`ip address` lists them)")]
    AddressNotLocal(IpAddr),
    #[error("no permission to use UDP port {0}: a port below 1024 needs root or CAP_NET_BIND_SERVICE")]
    PortForbidden(u16),
    #[error("this build has no DPDK: set driver = \"socket\", or build without --no-default-features")]
    BuiltWithoutDpdk,
    /// A DPDK setting that cannot work.
    #[error("{0}")]
    BadSetting(String),
    #[error("there is no network interface called {0:?} (`ip link` lists them)")]
    NoSuchInterface(String),
    #[error("{address} is already on {interface}: remove it there, because the gateway gives it to its tap")]
    AddressInUse { address: IpAddr, interface: String },
    #[error("no permission to create the tap {0}: run as root, or with CAP_NET_ADMIN and CAP_NET_RAW")]
    TapForbidden(String),
    #[error("an interface called {0} already exists: is another gateway running?")]
    TapExists(String),
    /// DPDK itself refused.
    #[error("{0}")]
    Dpdk(String),
    #[error("cannot {action}: {cause}")]
    System { action: &'static str, cause: io::Error },
}

impl StartError {
    pub(crate) fn system<E: Into<io::Error>>(action: &'static str) -> impl FnOnce(E) -> Self {
        move |cause| Self::System { action, cause: cause.into() }
    }
}
