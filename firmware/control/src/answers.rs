//! The answers that are more than a type of [`mcptt::status`].

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::watch;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Applied {
    pub users: usize,
    pub groups: usize,
    /// The setting for which the gateway restarts.
    pub restart_for: Option<String>,
    /// The time left to confirm the site in.
    pub confirm_within_s: Option<u64>,
    pub notes: Vec<String>,
}

/// How far a user has come toward talking. Each flag is true if it holds of any handset.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Standing {
    pub user: String,
    pub registered: bool,
    pub authorised: bool,
    pub affiliated: Vec<String>,
    /// Nothing is known that would keep a call from the user.
    pub reachable: bool,
    /// What is amiss, in words.
    pub findings: Vec<String>,
    /// The running calls that a handset of the user is not hearing, or cannot talk in. Each is also a finding.
    #[serde(default)]
    pub absences: Vec<mcptt::status::Absence>,
    /// The steps of each handset that has signed in over HTTPS or has tried to, the latest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sign_in: Vec<crate::SignIn>,
    /// The groups of `affiliated` whose voice this gateway keeps, and then in words the other kinds of call that it keeps.
    /// `None` without `[recording]`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recorded: Option<Vec<String>>,
}

/// The latest waits of one kind, from the request's arrival until the answer leaves the core.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessTime {
    pub access: mcptt::status::Access,
    pub count: usize,
    pub p50_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub max_ms: Option<f64>,
    pub kpi: String,
    pub limit_ms: u32,
    /// The share of waits that must be within the limit.
    pub limit_percent: u32,
    pub is_met: Option<bool>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peer {
    #[serde(flatten)]
    pub core: mcptt::status::Peer,
    /// Why the last TCP or TLS connection to it failed, until one works.
    pub connection_error: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub pid: u32,
    /// Changes with each start.
    #[serde(default)]
    pub run: u64,
    pub uptime_s: u64,
    pub domain: String,
    pub address: String,
    pub driver: String,
    #[serde(flatten)]
    pub core: mcptt::status::Summary,
    /// A request has lately been refused for want of time or room.
    #[serde(default)]
    pub congested: bool,
    /// What is wrong and needs the operator, though the gateway serves.
    #[serde(default)]
    pub alarms: Vec<Alarm>,
    pub tcp_connections: usize,
    pub peers_down: Vec<String>,
    /// Those that have never answered a probe.
    pub peers_unknown: Vec<String>,
    /// What `peers` says of each that is not up, by domain.
    #[serde(default)]
    pub peer_problems: BTreeMap<String, String>,
    pub fast_path: BTreeMap<String, u64>,
    /// The same counters for each of the fast path's threads.
    #[serde(default)]
    pub fast_path_cores: Vec<BTreeMap<String, u64>>,
    /// DPDK's packet buffers. The socket driver has none.
    pub mbufs_in_use: Option<usize>,
    pub mbufs_total: Option<usize>,
    #[serde(default)]
    pub stages: Vec<watch::Stage>,
    #[serde(default)]
    pub port: Option<Port>,
    /// The control core and the fast path run ahead of all ordinary threads.
    #[serde(default)]
    pub real_time: bool,
    /// `None` without `[recording]`.
    #[serde(default)]
    pub recording: Option<Recording>,
}

/// How the recorder fares. The counts are since the start.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Recording {
    /// What it is given reaches the disk.
    pub working: bool,
    /// Rises whenever a burst's start, new details or end can be found on the disk.
    pub changes: u64,
    pub bursts: u64,
    /// Packets of voice that should have been kept, and were not.
    pub lost_packets: u64,
    /// What the recordings take, held ones included.
    pub bytes: u64,
    /// The limit in force for those that are not held.
    pub max_bytes: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Port {
    /// DPDK's name for the port's driver. This and `mtu` are absent under the socket driver.
    pub dpdk_driver: Option<String>,
    pub mtu: Option<u16>,
    /// How an idle fast path learns of a packet: `interrupt`, `socket` or `polling`.
    pub wakes_by: String,
}

impl Port {
    pub fn new(dpdk_driver: Option<String>, mtu: Option<u16>, wakes_by: &str) -> Self {
        Self { dpdk_driver, mtu, wakes_by: wakes_by.into() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Alarm {
    /// A fixed word for programs, such as `storage`.
    pub kind: String,
    pub text: String,
}

/// A part of a list. A reload between two pages makes no entry come twice, and none that stays is missed.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Page<T> {
    /// Fewer than were asked for if they are large.
    pub items: Vec<T>,
    /// The cursor of the next page, unless this is the last. It is good until the gateway restarts.
    pub next: Option<String>,
}

impl<T> Page<T> {
    pub fn new(items: Vec<T>, next: Option<String>) -> Self {
        Self { items, next }
    }
}
