//! Listing the neighbours. What they say of themselves is unproven.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use mdns_sd::ServiceEvent;
use serde::Serialize;

use super::{DOMAIN, GROUP, MOST_GROUPS, SERVICE};
use crate::{mdns::Mdns, text::tame};

/// Long enough for mDNS to ask twice.
const LISTENING: Duration = Duration::from_millis(1600);
const MOST_NEIGHBOURS: usize = 256;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Neighbour {
    pub domain: String,
    /// Its SIP address and port.
    pub address: SocketAddr,
    pub groups: Vec<String>,
}

/// Takes a moment. It asks only on the interface that has the address `own`.
pub fn search(own: IpAddr) -> Result<Vec<Neighbour>> {
    ensure!(!own.is_loopback(), "this gateway's address is {own}, where no neighbour can be looked for");
    let mdns = Mdns::on(own)?;
    let (events, end, mut found) = (mdns.0.browse(SERVICE)?, Instant::now() + LISTENING, BTreeMap::new());
    while let Ok(event) = events.recv_deadline(end)
        && Instant::now() < end
        && found.len() < MOST_NEIGHBOURS
    {
        let ServiceEvent::ServiceResolved(service) = event else { continue };
        let text = |key: &str| service.get_property_val_str(key).map(tame);
        let (Some(domain), Some(address)) = (text(DOMAIN), Mdns::addresses(&service, own).min()) else { continue };
        let groups: Vec<_> = (0..MOST_GROUPS).map_while(|number| text(&format!("{GROUP}{number}"))).collect();
        // A gateway that is waiting to pair is there twice, once with no groups.
        let listed: &mut Vec<_> = found.entry((domain, address)).or_default();
        if listed.is_empty() {
            *listed = groups;
        }
    }
    Ok(found.into_iter().map(|((domain, address), groups)| Neighbour { domain, address, groups }).collect())
}
