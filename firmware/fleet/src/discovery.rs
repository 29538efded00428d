//! Finding the fleet's vehicles on this vehicle's own network, by mDNS.

use std::{
    net::SocketAddr,
    thread,
    time::{Duration, Instant},
};

use anyhow::Result;
use mdns_sd::{ServiceEvent, ServiceInfo};

use crate::{mdns::Mdns, packet::Run};

const SERVICE: &str = "_talkgate._udp.local.";
/// mDNS sends each announcement twice, a second apart. Left alone it would soon fall silent, and two networks that are
/// joined with no event on any interface would not notice.
const BETWEEN_ANNOUNCEMENTS: Duration = Duration::from_secs(2);

pub(crate) struct Discovery {
    mdns: Mdns,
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
        let (mdns, service) = (Mdns::on(own.ip())?, Mdns::service(SERVICE, &format!("{prefix}{run}"), &run, own, &[])?);
        mdns.0.register(service.clone())?;
        let events = mdns.0.browse(SERVICE)?;
        thread::Builder::new().name("fleet-search".into()).spawn(move || {
            while let Ok(event) = events.recv() {
                if let ServiceEvent::ServiceResolved(service) = event
                    && service.get_fullname().starts_with(&prefix)
                {
                    Mdns::addresses(&service, own.ip()).filter(|it| *it != own).for_each(&found);
                }
            }
        })?;
        Ok(Self { mdns, service, announced: Instant::now() })
    }

    /// Returns when to call it again.
    pub(crate) fn keep_announcing(&mut self, now: Instant) -> Instant {
        if self.announced + BETWEEN_ANNOUNCEMENTS <= now {
            self.announced = now;
            // It fails only if the daemon's queue is full, and the next one will do as well.
            let _ = self.mdns.0.register(self.service.clone());
        }
        self.announced + BETWEEN_ANNOUNCEMENTS
    }
}
