//! Who takes part, and how their handsets differ.

use std::{fmt, net::SocketAddr, time::Duration};

use anyhow::Result;
use handset::{Addresses, Config, Handset, Packing};

pub(super) const SITE: &str = include_str!("site.toml");
pub(super) const GROUP: &str = "sip:fireground@fire.example";

/// Every handset uses the same ports, so that one rule for each lets a dissector read the capture.
pub(super) const AUDIO_PORT: u16 = 16_000;
pub(super) const FLOOR_PORT: u16 = 16_002;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Chief,
    Ladder,
    Pump,
}

impl Unit {
    pub(super) const ALL: [Self; 3] = [Self::Chief, Self::Ladder, Self::Pump];

    pub(super) fn others(self) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |&other| other != self)
    }

    pub(super) fn id(self) -> String {
        format!("sip:{self}@fire.example")
    }

    pub(super) fn packing(self) -> Packing {
        if self == Self::Ladder { Packing::OctetAligned } else { Packing::BandwidthEfficient }
    }

    pub(super) fn handset(self, gateway: SocketAddr) -> Result<Handset> {
        // Only the caller chooses its number. The others take the one that their packing is offered under.
        let payload_type = 114;
        // A handset that cannot queue is denied a busy floor.
        let queueing = self != Self::Pump;
        // The ring loses nothing, so a repeat would only draw a second answer from a slow gateway.
        let floor_retry = Duration::from_secs(5);
        let config = Config {
            payload_type,
            floor_retry,
            packing: self.packing(),
            queueing,
            ..Config::new(self.id().parse()?, "demo", gateway)
        };
        let at = |port| SocketAddr::from(([192, 0, 2, 11 + self as u8], port));
        let mut seed = [0; 32];
        getrandom::fill(&mut seed)?;
        Ok(Handset::new(config, Addresses { sip: at(5060), audio: at(AUDIO_PORT), floor: at(FLOOR_PORT) }, seed))
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Chief => "chief",
            Self::Ladder => "ladder",
            Self::Pump => "pump",
        })
    }
}
