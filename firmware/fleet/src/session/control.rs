//! What two links say to each other, as JSON. A kind or a field that this release does not know is ignored.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::{
    Summary,
    packet::Run,
    trust::{Record, RecordId},
};

/// Raised only by a change that an older release cannot ignore.
pub(crate) const PROTOCOL: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "say", rename_all = "kebab-case")]
pub(crate) enum Control {
    Hello(Hello),
    /// The sender accepts the receiver's hello.
    Welcome,
    /// The records that the sender holds. It is sent only if the digests differ.
    Holding {
        records: Vec<RecordId>,
    },
    Record(Record),
    /// The vehicles that the sender reaches with no relay.
    Adjacent {
        vehicles: Vec<Adjacent>,
    },
    Summary(Summary),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Hello {
    pub(crate) protocol: u32,
    /// The oldest protocol that the sender can still speak.
    pub(crate) oldest_protocol: u32,
    pub(crate) release: String,
    pub(crate) fleet: u64,
    pub(crate) domain: String,
    pub(crate) run: Run,
    pub(crate) sip: SocketAddr,
    pub(crate) stands_in_for: Option<u64>,
    pub(crate) invitations: Vec<Record>,
    pub(crate) trust_digest: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Adjacent {
    pub(crate) run: Run,
    pub(crate) address: SocketAddr,
}
