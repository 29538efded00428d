//! A vehicle's secrets, and its place in a fleet.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::{
    format::{Stored, base64},
    key::PrivateKey,
};

#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    pub(crate) name: String,
    pub(crate) fleet: u64,
    pub(crate) key: PrivateKey,
    /// The whole fleet has it. It keeps a sealed file from whoever finds the stick, and proves nothing.
    #[serde(with = "base64")]
    pub(crate) file_key: [u8; 32],
}

impl Stored for Identity {
    const KIND: &str = "vehicle's key";
}

impl Identity {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn fleet_id(&self) -> String {
        format!("{:016x}", self.fleet)
    }

    /// Of its key.
    pub fn fingerprint(&self) -> String {
        self.key.public().fingerprint()
    }

    /// The [`Vehicle::id`](crate::Vehicle::id) of a gateway that runs with this key at this SIP address.
    pub fn vehicle_id(&self, sip: SocketAddr) -> u64 {
        self.key.public().vehicle_id(sip)
    }
}

impl std::fmt::Debug for Identity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Identity").field("name", &self.name).finish_non_exhaustive()
    }
}
