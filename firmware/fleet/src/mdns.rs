//! mDNS on the one interface that has the gateway's address.

use std::net::{IpAddr, SocketAddr};

use anyhow::Result;
use mdns_sd::{IfKind, ResolvedService, ServiceDaemon, ServiceInfo};

/// Dropping it ends the thread that answers.
pub(crate) struct Mdns(pub(crate) ServiceDaemon);

impl Mdns {
    pub(crate) fn on(own: IpAddr) -> Result<Self> {
        let mdns = Self(ServiceDaemon::new()?);
        mdns.0.disable_interface(IfKind::All)?;
        mdns.0.enable_interface(IfKind::Addr(own))?;
        mdns.0.set_ip_check_interval(1)?;
        Ok(mdns)
    }

    /// The names must be random, since no time is spent on asking whether they are taken.
    pub(crate) fn service(
        kind: &str,
        name: &str,
        host: &str,
        at: SocketAddr,
        text: &[(String, String)],
    ) -> Result<ServiceInfo> {
        let mut service = ServiceInfo::new(kind, name, &format!("{host}.local."), at.ip(), at.port(), text)?;
        service.set_requires_probe(false);
        Ok(service)
    }

    /// Those that `own` can send to.
    pub(crate) fn addresses(service: &ResolvedService, own: IpAddr) -> impl Iterator<Item = SocketAddr> {
        let all = service.get_addresses().iter().map(|it| it.to_ip_addr());
        let usable = all.filter(move |it| it.is_ipv4() == own.is_ipv4() && !it.is_loopback() && !it.is_multicast());
        usable.map(|it| SocketAddr::new(it, service.get_port()))
    }
}

impl Drop for Mdns {
    fn drop(&mut self) {
        let _ = self.0.shutdown();
    }
}
