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
    #[error("cannot {action}: {cause}")]
    System { action: &'static str, cause: io::Error },
}

impl StartError {
    pub(crate) fn system<E: Into<io::Error>>(action: &'static str) -> impl FnOnce(E) -> Self {
        move |cause| Self::System { action, cause: cause.into() }
    }
}
