//! Finding the fleet's vehicles on this vehicle's own network, by mDNS.

use std::{
    collections::BTreeMap,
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
const BETWEEN_REMINDERS: Duration = Duration::from_secs(60);
const MOST_LISTED: usize = 256;
const MOST_ADDRESSES_EACH: usize = 4;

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
            let mut listed = Listed::new(Instant::now(), prefix, own);
            while !events.is_disconnected() {
                let event = events.recv_deadline(listed.due).ok();
                listed.follow(Instant::now(), event).into_iter().for_each(&found);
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

/// The fleet's services that mDNS holds. It reports each once, however often it is announced, so without reminders
/// a vehicle that could not be linked at first would be forgotten while it is still there.
struct Listed {
    prefix: String,
    own: SocketAddr,
    services: BTreeMap<String, Vec<SocketAddr>>,
    due: Instant,
}

impl Listed {
    fn new(now: Instant, prefix: String, own: SocketAddr) -> Self {
        Self { prefix, own, services: BTreeMap::new(), due: now + BETWEEN_REMINDERS }
    }

    /// Returns the addresses to report.
    fn follow(&mut self, now: Instant, event: Option<ServiceEvent>) -> Vec<SocketAddr> {
        let mut found = Vec::new();
        match event {
            Some(ServiceEvent::ServiceResolved(service)) if service.get_fullname().starts_with(&self.prefix) => {
                let others = Mdns::addresses(&service, self.own.ip()).filter(|it| *it != self.own);
                found.extend(others.take(MOST_ADDRESSES_EACH));
                if self.services.len() < MOST_LISTED {
                    self.services.insert(service.get_fullname().to_owned(), found.clone());
                }
            }
            Some(ServiceEvent::ServiceRemoved(_, name)) => _ = self.services.remove(&name),
            _ => {}
        }
        if self.due <= now {
            self.due = now + BETWEEN_REMINDERS;
            found.extend(self.services.values().flatten());
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vehicle_is_reported_again_for_as_long_as_mdns_lists_it() {
        let [own, other] = [1, 2].map(|host| SocketAddr::from(([192, 0, 2, host], 5069)));
        let resolved = |name| {
            let service = Mdns::service(SERVICE, name, "host", other, &[]).unwrap();
            Some(ServiceEvent::ServiceResolved(Box::new(service.as_resolved_service())))
        };
        let now = Instant::now();
        let mut listed = Listed::new(now, "ours-".into(), own);
        assert_eq!(listed.follow(now, resolved("theirs-1")), []);
        assert_eq!(listed.follow(now, resolved("ours-1")), [other]);
        assert_eq!(listed.follow(now, None), []);
        assert_eq!(listed.follow(listed.due, None), [other]);
        let removed = ServiceEvent::ServiceRemoved(SERVICE.into(), format!("ours-1.{SERVICE}"));
        assert_eq!(listed.follow(listed.due, Some(removed)), []);
    }
}
