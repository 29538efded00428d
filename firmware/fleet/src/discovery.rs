//! Finding the fleet's vehicles on this vehicle's own network, by mDNS.

use std::{
    net::SocketAddr,
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use mdns_sd::{IfKind, ServiceDaemon, ServiceEvent, ServiceInfo};

use crate::packet::Run;

const SERVICE: &str = "_talkgate._udp.local.";
/// mDNS sends each announcement twice, a second apart. Left alone it would soon fall silent, and two networks that are
/// joined with no event on any interface would not notice.
const BETWEEN_ANNOUNCEMENTS: Duration = Duration::from_secs(2);

pub(crate) struct Discovery {
    daemon: ServiceDaemon,
    service: ServiceInfo,
    announced: Instant,
}

impl Discovery {
    /// Uses only the interface that has `own`, the link's address.
    pub(crate) fn start(
        own: SocketAddr,
        fleet: u64,
        run: Run,
        found: impl Fn(SocketAddr) + Send + 'static,
    ) -> Result<Self> {
        // A new name for each run makes a restart news to the others. It tells a stranger nothing.
        let (prefix, run) = (format!("{:08x}-", fleet as u32), format!("{:08x}", run.0));
        let (instance, host) = (format!("{prefix}{run}"), format!("{run}.local."));
        let mut service = ServiceInfo::new(SERVICE, &instance, &host, own.ip(), own.port(), None)?;
        service.set_requires_probe(false);
        let discovery = Self { daemon: ServiceDaemon::new()?, service, announced: Instant::now() };
        let daemon = &discovery.daemon;
        daemon.disable_interface(IfKind::All)?;
        daemon.enable_interface(IfKind::Addr(own.ip()))?;
        daemon.set_ip_check_interval(1)?;
        daemon.register(discovery.service.clone())?;
        let events = daemon.browse(SERVICE)?;
        thread::Builder::new().name("fleet-search".into()).spawn(move || {
            while let Ok(event) = events.recv() {
                if let ServiceEvent::ServiceResolved(service) = event
                    && service.get_fullname().starts_with(&prefix)
                {
                    let addresses =
                        service.get_addresses().iter().map(|it| SocketAddr::new(it.to_ip_addr(), service.get_port()));
                    addresses
                        .filter(|it| *it != own && it.is_ipv4() == own.is_ipv4() && !it.ip().is_loopback())
                        .for_each(&found);
                }
            }
        })?;
        Ok(discovery)
    }

    /// Returns when to call it again.
    pub(crate) fn keep_announcing(&mut self, now: Instant) -> Instant {
        if self.announced + BETWEEN_ANNOUNCEMENTS <= now {
            self.announced = now;
            // It fails only if the daemon's queue is full, and the next one will do as well.
            let _ = self.daemon.register(self.service.clone());
        }
        self.announced + BETWEEN_ANNOUNCEMENTS
    }
}

impl Drop for Discovery {
    fn drop(&mut self) {
        let _ = self.daemon.shutdown();
    }
}
