//! Connections that have both ends within the gateway, for consoles. They are as private as TLS, and count as that.

use std::net::SocketAddr;

use sip::Flow;
use tokio::io::{DuplexStream, duplex};

use super::{Connections, connection};

impl Connections {
    /// It is on the gateway's own address, at a port that no program is given unless it asks. A real connection from
    /// there would close this one before the core heard anything from it.
    pub(crate) fn free_flow_within(&self) -> Option<Flow> {
        let address = self.rules().address;
        (1..1024).map(|port| SocketAddr::new(address, port)).find(|&remote| !self.is_open(remote)).map(Flow::tls)
    }

    /// Returns the other end.
    pub(crate) fn open_within(&mut self, flow: Flow) -> DuplexStream {
        let (ours, theirs) = duplex(sip::MAX_MESSAGE);
        let (handle, task_end) = connection::pair(flow, None, self.sender.clone());
        self.spawn(flow, handle, connection::serve(Box::new(ours), task_end));
        theirs
    }
}
