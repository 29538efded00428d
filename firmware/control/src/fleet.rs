//! What the gateway does for its fleet, besides the link itself.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FleetHealth {
    pub vehicles_in_reach: usize,
    /// The vehicle that would take over this one's address.
    pub covered_by: Option<String>,
    /// The vehicles whose addresses this one would take over.
    pub covers: Vec<String>,
    /// The vehicles whose handsets this one serves at the moment.
    pub stands_in_for: Vec<String>,
    /// Why this vehicle cannot take over an address.
    pub cannot_cover: Option<String>,
    /// Packets of voice and floor control, since the start.
    pub packets_sent: u64,
    pub packets_received: u64,
    /// Those from other vehicles that the fast path had no room for.
    pub packets_dropped: u64,
}
