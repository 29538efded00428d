//! What this gateway tells its neighbours, which is nothing until its operator makes an offer.

use std::net::SocketAddr;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::{DOMAIN, GROUP, LONGEST_GROUP, MOST_GROUPS, SERVICE};
use crate::{Folder, format::Stored, key::random, mdns::Mdns};

const FILE: &str = "offer.json";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Offer {
    /// As a neighbour would type them before `@DOMAIN`.
    pub groups: Vec<String>,
}

impl Stored for Offer {
    const KIND: &str = "list of groups offered for aid";
}

impl Offer {
    pub fn new(groups: Vec<String>) -> Result<Self> {
        ensure!(groups.len() <= MOST_GROUPS, "at most {MOST_GROUPS} groups can be offered");
        for group in &groups {
            ensure!(
                group.len() <= LONGEST_GROUP,
                "{group} is too long to be offered; the limit is {LONGEST_GROUP} bytes"
            );
        }
        Ok(Self { groups })
    }
}

impl Folder {
    pub fn offer(&self) -> Result<Option<Offer>> {
        self.read(FILE)
    }

    pub fn set_offer(&self, offer: Option<&Offer>) -> Result<()> {
        match offer {
            Some(offer) => self.lock()?.write(FILE, offer),
            None if self.path().join(FILE).exists() => self.lock()?.remove(FILE),
            None => Ok(()),
        }
    }
}

/// Answers the neighbours' searches until it is dropped.
#[derive(Default)]
pub struct Advertiser(Option<(Offer, Mdns)>);

impl Advertiser {
    /// Does nothing if the offer is as before, or if `sip` is a loopback address.
    pub fn advertise(&mut self, sip: SocketAddr, domain: &str, offer: Option<Offer>) -> Result<()> {
        if self.0.as_ref().map(|(present, _)| present) == offer.as_ref() {
            return Ok(());
        }
        self.0 = None;
        let Some(offer) = offer.filter(|_| !sip.ip().is_loopback()) else { return Ok(()) };
        let groups = offer.groups.iter().enumerate().map(|(number, name)| (format!("{GROUP}{number}"), name.clone()));
        let text: Vec<_> = std::iter::once((DOMAIN.to_owned(), domain.to_owned())).chain(groups).collect();
        let (mdns, name) = (Mdns::on(sip.ip())?, format!("{:08x}", u32::from_be_bytes(random()?)));
        mdns.0.register(Mdns::service(SERVICE, &name, &name, sip, &text)?)?;
        self.0 = Some((offer, mdns));
        Ok(())
    }
}
