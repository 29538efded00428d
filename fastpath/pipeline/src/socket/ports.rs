//! The sockets of the SIP port and of each open leg, at each of the gateway's addresses.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::OwnedFd;

use contract::{LegId, PortPlan, Stream};
use rustix::net::sockopt;

use super::bound::{BoundSocket, Token};
use crate::config::Marking;
use crate::counters::Tally;
use crate::error::StartError;

pub(super) const STREAMS: [Stream; 3] = [Stream::Rtp, Stream::Rtcp, Stream::Floor];
/// Room for the answers of a whole group, which arrive together.
const SIP_SOCKET_BUFFER: usize = 4 << 20;

pub(super) struct Bound {
    pub(super) sip_port: u16,
    pub(super) ports: PortPlan,
    /// At most one of each IP version.
    pub(super) addresses: Vec<AtAddress>,
}

pub(super) struct AtAddress {
    pub(super) address: IpAddr,
    sip: BoundSocket,
    legs: Box<[Option<[BoundSocket; 3]>]>,
}

impl Bound {
    pub(super) fn of_version(&self, is_ipv4: bool) -> Option<&AtAddress> {
        self.addresses.iter().find(|own| own.address.is_ipv4() == is_ipv4)
    }

    pub(super) fn at(&self, Token { port, is_ipv4 }: Token) -> Option<&BoundSocket> {
        let own = self.of_version(is_ipv4)?;
        if port == self.sip_port {
            return Some(&own.sip);
        }
        let (leg, stream) = self.ports.locate(port)?;
        Some(&own.legs[usize::from(leg.0)].as_ref()?[stream as usize])
    }

    /// At every address, since a new offer can move a leg to the other IP version.
    pub(super) fn claim(&mut self, epoll: &OwnedFd, leg: LegId, marking: Marking) -> Result<(), Tally> {
        let claimed = self.addresses.iter_mut().try_for_each(|own| {
            let [rtp, rtcp, floor] = STREAMS.map(|stream| {
                let address = SocketAddr::new(own.address, self.ports.port(leg, stream));
                // A link that is down may have lost its address. The leg works once that is back.
                BoundSocket::bind(epoll, address, marking.of(Some(stream)), true).map_err(|cause| match cause.kind() {
                    ErrorKind::AddrInUse => Tally::LegPortTaken,
                    _ => Tally::LegSocketFailed,
                })
            });
            own.legs[usize::from(leg.0)] = Some([rtp?, rtcp?, floor?]);
            Ok(())
        });
        claimed.inspect_err(|_| self.release(leg))
    }

    pub(super) fn release(&mut self, leg: LegId) {
        self.addresses.iter_mut().for_each(|own| own.legs[usize::from(leg.0)] = None);
    }
}

impl AtAddress {
    pub(super) fn open(epoll: &OwnedFd, at: SocketAddr, ports: PortPlan, marking: Marking) -> Result<Self, StartError> {
        let sip = BoundSocket::bind(epoll, at, marking.sip, false).map_err(|cause| match cause.kind() {
            ErrorKind::AddrInUse => StartError::PortTaken(at),
            ErrorKind::AddrNotAvailable => StartError::AddressNotLocal(at.ip()),
            ErrorKind::PermissionDenied => StartError::PortForbidden(at.port()),
            _ => StartError::System { action: "open the SIP socket", cause },
        })?;
        // Without privilege the kernel caps these at its own limits, which only matters under load.
        let _ = sockopt::set_socket_recv_buffer_size_force(&sip, SIP_SOCKET_BUFFER)
            .or_else(|_| sockopt::set_socket_recv_buffer_size(&sip, SIP_SOCKET_BUFFER));
        let _ = sockopt::set_socket_send_buffer_size_force(&sip, SIP_SOCKET_BUFFER)
            .or_else(|_| sockopt::set_socket_send_buffer_size(&sip, SIP_SOCKET_BUFFER));
        Ok(Self { address: at.ip(), sip, legs: (0..ports.legs()).map(|_| None).collect() })
    }
}
